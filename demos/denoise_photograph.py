"""Denoise a colour photograph with several weights. The best is close to the noise level.

The photograph is scikit-image's `astronaut` (NASA; public domain).
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
import skimage.data
from matplotlib.figure import Figure

import tvflow_fenicsx as tv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a small part of the photograph")
parser.add_argument("-o", "--output", type=Path, default="output", metavar="DIR", help="default: output")
options = parser.parse_args()
comm = MPI.COMM_WORLD

# Every rank holds the whole image, and so needs the same noise.
noise_level = 0.1
clean = skimage.data.astronaut() / 255
clean = clean[70:170, 170:270] if options.quick else clean
noisy = clean + np.random.default_rng(0).normal(0, noise_level, clean.shape)


def distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.sqrt(np.mean((first - second) ** 2)))


results = {
    weight: tv.denoise(noisy, weight, channel_axis=-1, comm=comm) for weight in (0.05, 0.1, 0.15, 0.2, 0.4)
}

psnr = {weight: -20 * np.log10(distance(image, clean)) for weight, image in ({0: noisy} | results).items()}
best = max(results, key=psnr.__getitem__)

if comm.rank == 0:
    print("weight  removed  PSNR (dB)")
    for weight, image in ({0: noisy} | results).items():
        mark = "  <- best" if weight == best else ""
        print(f"{weight:6.2f}  {distance(image, noisy):7.4f}  {psnr[weight]:9.2f}{mark}")

    options.output.mkdir(parents=True, exist_ok=True)
    tv.io.write_image(
        options.output / "denoised.png", np.rint(255 * results[best].clip(0, 1)).astype(np.uint8)
    )
    panels = {
        "original": clean,
        f"noisy: {psnr[0]:.1f} dB": noisy,
        f"weight {best}: {psnr[best]:.1f} dB": results[best],
    }
    figure = Figure(figsize=(12, 4.3), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(image.clip(0, 1))
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(options.output / "denoise_photograph.png")
