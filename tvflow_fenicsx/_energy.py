"""The energy that users choose."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """The energy Ψ(u) = ∫|A∇u| + ½∫κ|∇u|², by the vertex quadrature rule.

    On discontinuous elements it also holds the jumps, each times the smaller |An| of its two sides.

    Args:
        coefficient: A. A scalar ≥ 0 or a d×d matrix, with d the geometric dimension: numbers, a
            `Function`, a `Constant` or a UFL expression. None is 1.
        norm: 2 for the Euclidean norm (Frobenius, if u is a vector), 1 for the sum of absolute values.
        diffusion: κ, a scalar ≥ 0 that is given as A is. None leaves that term out.
    """

    coefficient: Any = None
    norm: int = 2
    diffusion: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.norm, bool) or self.norm not in (1, 2):
            raise ValueError(f"norm must be 2 or 1, not {self.norm!r}")
        _check("coefficient", self.coefficient, "a real number or matrix")
        _check("diffusion", self.diffusion, "a real number")


def _check(name: str, given: Any, numbers: str) -> None:
    if given is None or isinstance(given, ufl.core.expr.Expr):
        return
    values = np.asarray(given)
    if values.dtype.kind not in "iuf":
        raise TypeError(
            f"{name} must be {numbers}, a Function or a UFL expression, not {type(given).__name__}"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    if values.ndim == 0 and values < 0:
        raise ValueError(f"{name} must not be negative, but is {values}")
