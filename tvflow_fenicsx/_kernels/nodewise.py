"""Loops over the unknowns that a rank owns."""

import numpy as np

from .caching import Compiled


@Compiled
def primal_step(
    v: np.ndarray, out: np.ndarray, load: np.ndarray, inverse_mass: np.ndarray, step: float
) -> None:
    """v −= step · M_L⁻¹(out − load), and clear `out` for the next sweep."""
    for i in range(load.size):
        v[i] -= step * inverse_mass[i] * (out[i] - load[i])
        out[i] = 0.0
    out[load.size :] = 0.0


@Compiled
def residual_squares(
    mass_v: np.ndarray, flux: np.ndarray, load: np.ndarray, inverse_mass: np.ndarray, dt: float
) -> tuple[float, float]:
    """‖Mv − (load − dt · flux)‖² in the norm of M_L⁻¹, and the same for v = 0."""
    of_iterate = of_zero = 0.0
    for i in range(load.size):
        remaining = load[i] - dt * flux[i]
        of_iterate += inverse_mass[i] * (mass_v[i] - remaining) ** 2
        of_zero += inverse_mass[i] * remaining**2
    return of_iterate, of_zero


@Compiled
def unpack_blocks(blocks: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out[rows[block, entry group, lane]] = blocks[block, entry group, :, lane], but for rows below zero."""
    for block in range(blocks.shape[0]):
        for lane in range(blocks.shape[3]):
            for group in range(blocks.shape[1]):
                row = rows[block, group, lane]
                if row >= 0:
                    for entry in range(blocks.shape[2]):
                        out[row, entry] = blocks[block, group, entry, lane]
