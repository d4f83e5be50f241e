"""What one solve minimises, and what a solver must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._terms.certificate import Certificate
from .._terms.quadratic import Quadratic
from .._terms.term import DataTerm


@dataclass(frozen=True)
class Objective:
    """Minimise Ψ(u) + term(u) under the frame's conditions.

    Attributes:
        excess: How many times further from the minimiser a certificate is than it may be.
    """

    frame: Frame
    term: DataTerm[Any]
    excess: Callable[[Any], float]

    @property
    def quadratic(self) -> Quadratic:
        """The term, for solvers that serve no other."""
        assert isinstance(self.term, Quadratic)
        return self.term

    def certify(self, v: Field, z: Dual) -> Certificate:
        """The best of the term's certificates."""
        self.frame.hold(v)
        return min(self.term.certificates(self.frame, v, z), key=self.excess)


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `failure` is None, or says why the solver gave up."""

    certificate: Certificate
    iterations: int
    failure: str | None = None


class Session(ABC):
    """A solver at work on one problem. It may learn from one solve for the next."""

    @abstractmethod
    def iterate(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        """Improve (v, z) in place, and end with their certificate. `warm` says that they are a good guess."""

    def solve(self, step: Objective, v: Field, z: Dual, warm: bool) -> Outcome:
        """Leave the certified pair in (v, z), and Bᵀz in the operator's `flux`."""
        step.frame.hold(v)
        outcome = self.iterate(step, v, z, warm)
        if outcome.certificate.is_level:
            v.local.fill(0.0)
        return outcome


class Solver(ABC):
    """The settings of a solver. They never change, so one object serves any number of problems."""

    @abstractmethod
    def _start(self, frame: Frame) -> Session: ...

    @property
    def _meets_tolerance(self) -> bool:
        return True

    @property
    def _extrapolates(self) -> bool:
        """Whether a flow should start it from the last two states, and not from the last one."""
        return True
