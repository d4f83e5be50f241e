"""The table and the figure of a demo that restores a picture."""

import numpy as np
from _plots import panels
from _report import Report

import tvflow_fenicsx as tv


def show(
    report: Report, name: str, clean: np.ndarray, images: dict[str, np.ndarray], proof: tv.Report
) -> None:
    """`proof` is that of the last image."""
    rows = [
        {"image": title, "PSNR (dB)": -10 * np.log10(np.mean((image - clean) ** 2))}
        for title, image in images.items()
    ]
    rows[-1] |= {"objective": proof.objective, "gap": proof.gap, "iterations": proof.iterations}
    report.table(name, rows)
    figure, axes = panels(1, 1 + len(images), width=2.7, height=2.9)
    for panel, (title, image) in zip(axes, ({"Original": clean} | images).items(), strict=True):
        panel.imshow(image, cmap="gray", clim=(0, 1))
        panel.set(title=title, xticks=[], yticks=[])
    report.figure(name, figure)
