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
class Disc(Cube):
    """The disc in that square. It is meshed by bending the square, so its rim must be among the edges."""


@dataclass(frozen=True)
class Sphere:
    """The unit sphere, meshed as a blown-up cube. `side` is the arc across one face."""

    dimension: int = 2
    side: float = math.pi / 2


@dataclass(frozen=True)
class Straight:
    """Points, or lines across the whole domain, at these places along each axis."""

    places: tuple[tuple[float, ...], ...]

    def crossings(self, axis: int) -> tuple[float, ...]:
        return self.places[axis]


@dataclass(frozen=True)
class Round:
    """Concentric circles or spheres. The mesh is bent up to `reach` from their centre, along each axis."""

    radii: tuple[float, ...]
    reach: float
    centre: tuple[float, float, float] = (0, 0, 0)

    def crossings(self, axis: int) -> tuple[float, ...]:
        return tuple(self.centre[axis] + side * r for r in (0, *self.radii, self.reach) for side in (-1, 1))


type Edge = Straight | Round


@dataclass(frozen=True)
class Definition:
    """A domain, an exact flow on it, and the settings to compute it with.

    Attributes:
        edges: Where the solution jumps or kinks, for a mesh that follows them.
        diffusion: The viscosity of a Bingham fluid, whose yield stress is one.
        source: The drop in pressure along its channel.
    """

    domain: Cube | Sphere
    solution: Solution
    events: Mapping[str, Event]
    t_end: float
    resolution: int
    dirichlet: bool = True
    norm: int = 2
    dt_per_h: float = math.sqrt(2) / 10
    edges: tuple[Edge, ...] = ()
    diffusion: float | None = None
    source: float | None = None
