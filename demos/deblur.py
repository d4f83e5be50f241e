"""Undo a blur that is given as a PyLops operator.

The photograph is scikit-image's `camera` (Lav Varshney; CC0).
"""

from mpi4py import MPI

import numpy as np
import pylops
import skimage.data
from _pixels import show
from _report import Report

import tvflow_fenicsx as tv

report = Report(__doc__)
clean = (
    skimage.data.camera()[80:144, 200:264] if report.quick else skimage.data.camera()[40:296, 140:396]
) / 255
bell = np.exp(-(np.arange(-7, 8) ** 2) / 8)
blur = pylops.signalprocessing.Convolve2D(clean.shape, np.outer(bell, bell) / bell.sum() ** 2, offset=(7, 7))
blurred = blur @ clean + np.random.default_rng(0).normal(0, 0.005, clean.shape)

sharp, proof = tv.reconstruct(blur, blurred, 3e-4, on=clean.shape, comm=MPI.COMM_WORLD, full_output=True)

show(report, "deblur", clean, {"Blurred, with noise": blurred, "Reconstructed": sharp}, proof)
