"""Plain loops over the unknowns that a rank owns, primal and dual."""

import numpy as np
from numba.extending import register_jitable

from .caching import Compiled
from .team import Shared


def parts_for(size: int) -> int:
    """Into how many parts to cut a plain loop."""
    return min(max(size // 16384 * 2, 1), 64)


@register_jitable(_nrt=False)
def share_of(size: int, part: int, parts: int) -> range:
    """Unsigned, so that indexing needs no test for a negative number."""
    return range(np.uint64(size * part // parts), np.uint64(size * (part + 1) // parts))


@Compiled
def primal_step(
    v: np.ndarray, out: np.ndarray, load: np.ndarray, inverse_mass: np.ndarray, step: float
) -> None:
    """v −= step · M_L⁻¹(out − load), and clear `out` for the next sweep."""
    for i in range(load.size):
        v[i] -= step * inverse_mass[i] * (out[i] - load[i])
        out[i] = 0.0
    out[load.size :] = 0.0


@Shared
def shared_primal_step(part: int, arguments: tuple) -> None:
    """The same for threads, without ghosts."""
    parts, v, out, load, inverse_mass, step = arguments
    for i in share_of(load.size, part, parts):
        v[i] -= step * inverse_mass[i] * (out[i] - load[i])
        out[i] = 0.0


@Compiled
def residual_squares(
    mass_v: np.ndarray, flux: np.ndarray, load: np.ndarray, inverse_mass: np.ndarray, dt: float
) -> tuple[float, float, float]:
    """‖Mv − (load − dt · flux)‖² in the norm of M_L⁻¹, the same for v = 0, and ‖dt · flux‖²."""
    of_iterate = of_zero = of_flux = 0.0
    for i in range(load.size):
        remaining = load[i] - dt * flux[i]
        of_iterate += inverse_mass[i] * (mass_v[i] - remaining) ** 2
        of_zero += inverse_mass[i] * remaining**2
        of_flux += inverse_mass[i] * (dt * flux[i]) ** 2
    return of_iterate, of_zero, of_flux


@Compiled
def checksum(bits: np.ndarray) -> np.uint64:
    """Of 64-bit words. Each counts by its place, and its high bits also act on low ones."""
    total = np.uint64(0)
    for i in range(bits.size):
        word = bits[i] ^ (bits[i] >> np.uint64(31))
        word = (word + np.uint64(i)) * np.uint64(0x9E3779B97F4A7C15)
        total += (word ^ (word >> np.uint64(29))) * np.uint64(2 * i + 1)
    return total


@Compiled
def copy_dual(blocks: np.ndarray, cells: np.ndarray, rows: np.ndarray, values: np.ndarray, out: bool) -> None:
    """Copy blocks[block, point, :, lane] out to values[rows[cell, point]], or else in from there."""
    points, size, width = blocks.shape[1:]
    for block in range(blocks.shape[0]):
        own = cells[block * width : (block + 1) * width]
        for point in range(points):
            for lane in range(own.size):
                row = np.uint32(rows[np.uint32(own[lane]), point])  # unsigned: no test for index < 0
                if out and size == 2:  # the usual case, without a loop
                    values[row, 0] = blocks[block, point, 0, lane]
                    values[row, 1] = blocks[block, point, 1, lane]
                    continue
                for entry in range(size):
                    if out:
                        values[row, entry] = blocks[block, point, entry, lane]
                    else:
                        blocks[block, point, entry, lane] = values[row, entry]
