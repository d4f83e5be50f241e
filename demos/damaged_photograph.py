"""Restore a photograph with holes, with outliers, with few photons, and with noise of unknown size.

The photograph is scikit-image's `camera` (Lav Varshney; CC0).
"""

import numpy as np
import skimage.data
from _pixels import show
from _report import Report

import tvflow_fenicsx as tv

report, random = Report(__doc__), np.random.default_rng(0)
clean = (
    skimage.data.camera()[80:144, 200:264] if report.quick else skimage.data.camera()[40:296, 140:396]
) / 255
y, x = np.indices(clean.shape)

known = (np.sin(x / 7 + 3 * np.sin(y / 23)) < 0.9) & (random.random(clean.shape) > 0.3)
filled, proof = tv.denoise(clean * known, 0.005, known=known, full_output=True)
show(report, "holes", clean, {"With holes": clean * known, "Filled": filled}, proof)

spoilt = np.where(random.random(clean.shape) < 0.2, random.integers(0, 2, clean.shape), clean)
mended, proof = tv.denoise(spoilt, 0.6, fidelity="l1", full_output=True)
show(report, "outliers", clean, {"A fifth spoilt": spoilt, "L¹": mended}, proof)

counts = random.poisson(30 * clean) / 30
weight = tv.choose_weight(counts, fidelity="poisson")
rates, proof = tv.denoise(counts, weight, fidelity="poisson", bounds=(0, 1), full_output=True)
show(report, "counts", clean, {"Up to 30 photons": counts, "Poisson, within [0, 1]": rates}, proof)

noisy = clean + random.normal(0, 0.08, clean.shape)
weight, noise = tv.choose_weight(noisy, full_output=True)
smooth, proof = tv.denoise(noisy, weight, full_output=True)
show(
    report,
    "chosen_weight",
    clean,
    {f"Noise found: {noise:.3f}": noisy, f"Weight: {weight:.3f}": smooth},
    proof,
)
