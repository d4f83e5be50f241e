"""The whole error of a minimiser."""

import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

from dolfinx import fem

from .._energy import TotalVariation
from .._terms.certificate import Certificate
from .estimate import Estimate, estimate_from
from .prover import Prover, Stride


def _distance(defects: Sequence[float], residual: float) -> float:
    """The root of e² = dt ε + e · residual."""
    return residual / 2 + math.hypot(residual / 2, math.sqrt(defects[0]))


def minimiser_error(
    u: fem.Function,
    g: fem.Function,
    dt: float,
    energy: TotalVariation,
    bcs: Sequence[Any],
    certificate: Certificate | None = None,
    dual: fem.Function | None = None,
) -> Estimate:
    """Bound the distance from any u to the minimiser of Ψ(w) + ‖w − g‖²/(2 dt) in BV. Collective.

    The solve's `certificate` serves only to tell the solver's share, and its `dual` to start the search.
    """
    prover = Prover(u.function_space, energy, bcs)
    v, data = prover.joints.corner_values(u), prover.joints.corner_values(g)
    step = Stride(dt, (prover.proof.variation(v, prover.boundary),), v, v - data)
    found = prover.best(step, _distance, dt, dual)
    parts, solver = found.shared_out(found.bound * found.residual, certificate)
    if certificate is not None:
        solver += dt * certificate.defect
    return estimate_from(prover.shapes, found.bound, parts + found.defects[0], 0.0, solver)
