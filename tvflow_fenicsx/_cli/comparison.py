"""A flow beside the exact solution of its example."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

from dolfinx import fem

from ..examples._example import Example


def is_exact_for(example: Example, options: Namespace) -> bool:
    """Whether the options leave the example's problem as it is."""
    changes = (options.dirichlet, options.coefficient, options.diffusion, options.source)
    return all(change is None for change in changes) and options.norm == example.energy.norm


class Comparison:
    """The first time of each event, and the largest L² error over the steps.

    Args:
        notes: Those of a checkpoint, to go on from.
        start: The time of that checkpoint.
    """

    def __init__(self, example: Example, notes: Mapping[str, Any], start: float) -> None:
        self._example = example
        self._events: dict[str, float | None] = dict.fromkeys(example.events) | notes.get("events", {})
        # Some checkpoints hold no error. It is then measured from their time on.
        self._largest = notes.get("largest_error") or {"value": 0.0, "t": start, "since": start}

    def look_at(self, u: fem.Function, t: float) -> None:
        """Collective."""
        if None in self._events.values():
            self._events |= {name: t for name in self._example.reached(u) if self._events[name] is None}
        if (error := self._example.error(u, t)) > self._largest["value"]:
            self._largest |= {"value": error, "t": t}

    def notes(self) -> dict[str, Any]:
        """What a checkpoint must keep."""
        return {"events": self._events, "largest_error": self._largest}

    def summary(self) -> dict[str, Any]:
        events = {name: {"t": t, "exact": self._example.events[name]} for name, t in self._events.items()}
        return self.notes() | {"events": events}

    def lines(self) -> Iterator[str]:
        for name, t in self._events.items():
            found = "not reached" if t is None else f"t = {t:.4f}"
            yield f"{name}: {found} (exact: {self._example.events[name]:.4f})"
        value, t, since = (self._largest[key] for key in ("value", "t", "since"))
        span = f" from t = {since:.4g} on" if since else ""
        yield f"largest L2 distance from the exact solution{span}: {value:.3g}, at t = {t:.4g}"
