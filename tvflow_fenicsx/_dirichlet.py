"""Dirichlet values for every element."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """Holds boundary facets at a value: at their nodes, or weakly on discontinuous elements.

    Weakly, u may jump to the value, and pays for that jump as for any other.

    Args:
        value: A number or one for each component, a `Constant`, a `Function` or UFL expression on the
            mesh, or a callable of x as `Function.interpolate` takes it. A flow reads it at each step.
        facets: Local indices of boundary facets, as `locate_entities_boundary` gives them. They are
            copied. None is the whole boundary.
    """

    value: Any
    facets: Any = None

    def __post_init__(self) -> None:
        is_field = isinstance(self.value, ufl.core.expr.Expr) or callable(self.value)
        if not is_field and np.asarray(self.value).dtype.kind not in "iuf":
            raise TypeError(
                "value must be real numbers, a Constant, a Function or a callable of x, "
                f"not {type(self.value).__name__}"
            )
        if self.facets is not None:
            facets = np.array(self.facets)
            if facets.size and facets.dtype.kind not in "iu":
                raise TypeError(
                    "facets must be indices of facets, such as meshtags.find(tag), "
                    f"not {type(self.facets).__name__} of {facets.dtype}"
                )
            facets = np.unique(facets).astype(np.int64)
            facets.flags.writeable = False
            object.__setattr__(self, "facets", facets)
