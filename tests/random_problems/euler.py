"""One implicit Euler step by Clarabel, with a proof of its accuracy that does not rely on Clarabel's."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from .cone_program import ConeProgram, Norms

_FAR = 1e3  # a gradient this many times beyond the step's reach keeps its direction


@dataclass(frozen=True)
class Truth:
    """A computed solution.

    Attributes:
        error: A bound on its distance from the exact minimiser.
        drift: With `residual`, what it adds to the distance from the flow that is exact in time.
        rounding: The part of `error` that storing u makes.
    """

    u: np.ndarray
    error: float
    drift: float
    residual: float
    rounding: float = 0.0


def euler_step(mass, stiffness, norms, start, force, dt, free):
    """Minimise norms(d) + ½dᵀKd − forceᵀd + ‖d‖²/(2 dt) over the changes d that equal `start` where not free.

    `norms` is centred at the old state. Returns the change.
    """
    hessian = (mass / dt + stiffness).tocsr()
    inner, change = hessian[free][:, free].tocsc(), start.copy()
    matrix, sizes = norms.matrix[:, free], norms.row_sizes()
    if not free.any():
        return Truth(change, 0.0, 0.0, 0.0)
    factor, diagonal = splu(inner), inner.diagonal()
    change[free] += factor.solve((force - hessian @ change)[free])
    reach = (abs(matrix).T @ np.ones(matrix.shape[0]) / diagonal).max()
    moving = Norms(matrix, norms.offset, norms.size).row_sizes() > 0

    # Solve for a correction of size one. Outliers would cost Clarabel its digits, so their terms are linear.
    for _ in range(4):
        y = norms.at(change)
        lengths = np.linalg.norm(y, axis=1)
        z = y / np.where(lengths > 0, lengths, 1.0)[:, None]
        near = moving & (lengths < _FAR * reach * sizes)
        z[near] = 0.0
        slope = (hessian @ change - force)[free] + matrix.T @ z.ravel()
        unit = min(reach, (lengths[near] / sizes[near]).max(initial=0.0)) or reach
        if near.any():
            cost = sizes[near].sum()
            scaled = Norms(matrix / cost, y.ravel() / (unit * cost), norms.size).only(near)
            x, (z[near],), _ = ConeProgram(inner * (unit / cost), slope / cost, [scaled]).solve()
            change[free] += unit * x
        else:
            change[free] -= factor.solve(slope)
        if (near == moving).all():
            break

    # ∂Ψ is monotone, so ‖e‖² ≤ defect + residual·‖e‖ in the norm of the Hessian.
    defect = norms.defect(change, z)
    left = (hessian @ change - force)[free] + matrix.T @ z.ravel()
    residual = math.sqrt(abs(left @ factor.solve(left)))
    error = math.sqrt(dt) * (residual / 2 + math.sqrt(residual**2 / 4 + defect))
    drift = dt * (norms.defect(start, z) + defect + (change - start) @ stiffness @ (change - start) / 2)
    in_mass = math.sqrt(abs(left @ splu(sparse.csc_matrix(mass[free][:, free])).solve(left)))
    return Truth(change, error, drift, dt * in_mass)
