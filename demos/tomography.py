"""Reconstruct the Shepp–Logan phantom from 18 projections, beside filtered back-projection."""

from mpi4py import MPI

import numpy as np
from _pixels import show
from _report import Report
from scipy import sparse
from skimage import data, transform

import tvflow_fenicsx as tv

report = Report(__doc__)
size, angles = 40 if report.quick else 128, np.arange(18) * 10.0
phantom = transform.resize(data.shepp_logan_phantom(), (size, size), order=0, anti_aliasing=False)


def projection(degrees: float) -> sparse.coo_array:
    """Parallel rays. Each pixel falls on the two nearest bins of the detector."""
    y, x = np.indices((size, size)).reshape(2, -1) - size // 2
    place = x * np.cos(np.radians(degrees)) - y * np.sin(np.radians(degrees)) + size
    left, pixels = place.astype(int), np.arange(size**2)
    shares = np.concatenate([left + 1 - place, place - left])
    return sparse.coo_array((shares, (np.r_[left, left + 1], np.tile(pixels, 2))), (2 * size, size**2))


radon = sparse.vstack([projection(angle) for angle in angles], "csr")
sinogram = radon @ phantom.ravel() + np.random.default_rng(0).normal(0, 0.002 * size, radon.shape[0])

image, proof = tv.reconstruct(
    radon, sinogram, 0.01 * size, on=phantom.shape, bounds=(0, None), comm=MPI.COMM_WORLD, full_output=True
)

filtered = transform.iradon(sinogram.reshape(len(angles), -1).T, angles, size)
show(report, "tomography", phantom, {"Filtered back-projection": filtered, "Reconstructed": image}, proof)
