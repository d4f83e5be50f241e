"""The energy that users choose."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """The energy Ψ(u) = ∫|A∇u|, by the vertex quadrature rule.

    Args:
        coefficient: A. A scalar ≥ 0 or a d×d matrix, with d the geometric dimension: numbers, a
            `Function`, a `Constant` or a UFL expression. None is 1.
        norm: 2 for the Euclidean norm (Frobenius, if u is a vector), 1 for the sum of absolute values.
    """

    coefficient: Any = None
    norm: int = 2

    def __post_init__(self) -> None:
        if isinstance(self.norm, bool) or self.norm not in (1, 2):
            raise ValueError(f"norm must be 2 or 1, not {self.norm!r}")
        if self.coefficient is None or isinstance(self.coefficient, ufl.core.expr.Expr):
            return
        values = np.asarray(self.coefficient)
        if values.dtype.kind not in "iuf":
            raise TypeError(
                "coefficient must be a real number or matrix, a Function or a UFL expression, "
                f"not {type(self.coefficient).__name__}"
            )
        if not np.isfinite(values).all():
            raise ValueError("coefficient must be finite, but holds NaN or infinity")
        if values.ndim == 0 and values < 0:
            raise ValueError(f"coefficient must not be negative, but is {values}")
