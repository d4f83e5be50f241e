"""What defines an example, before there is a mesh."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ._solutions import Solution

type Level = Literal["highest", "lowest", "zero"] | tuple[float, float, float]
"""A height read off a function: an extreme nodal value, zero, or the value at the node nearest a point."""


@dataclass(frozen=True)
class Event:
    """Two levels meet. A discrete function has reached it when they differ by less than `threshold`."""

    time: float
    upper: Level
    lower: Level
    threshold: float = 0.002


@dataclass(frozen=True)
class Cube:
    """The domain (low, high)ᵈ."""

    dimension: int
    low: float
    high: float

    @property
    def side(self) -> float:
        return self.high - self.low


@dataclass(frozen=True)
class Sphere:
    """The unit sphere, meshed as a blown-up cube. `side` is the arc across one face."""

    dimension: int = 2
    side: float = math.pi / 2


@dataclass(frozen=True)
class Definition:
    """A domain, an exact flow on it, and the settings to compute it with."""

    domain: Cube | Sphere
    solution: Solution
    events: Mapping[str, Event]
    t_end: float
    resolution: int
    dirichlet: bool = True
    norm: int = 2
    dt_per_h: float = math.sqrt(2) / 10
