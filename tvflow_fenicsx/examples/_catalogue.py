"""The examples by name. A plateau moves at the signed length of its edge over its area."""

import math

from ._definition import Cube, Definition, Disc, Edge, Event, Round, Sphere, Straight
from ._shapes import Shape, ball, cap, everything, left_of, rectangle, ring
from ._solutions import CHEEGER_CONSTANT_OF_SQUARE, Cone, Plateaus, PlugFlow, Ramp, Solution, Square


def _extinction(time: float) -> dict[str, Event]:
    return {"extinction": Event(time, "highest", "zero")}


def _sinking(
    domain: Cube,
    shapes: tuple[Shape, ...],
    edges: tuple[Edge, ...],
    speed: float,
    resolution: int,
    norm: int = 2,
) -> Definition:
    """Sets of height one that sink at the same speed."""
    solution = Plateaus(shapes, (0, 1 / speed), ((1, 0),) * len(shapes))
    return Definition(
        domain, solution, _extinction(1 / speed), 1.2 / speed, resolution, norm=norm, edges=edges
    )


def _discs(domain: Cube, edges: tuple[Round, ...], resolution: int) -> Definition:
    """Discs or balls of one radius."""
    (radius,) = edges[0].radii
    shapes = tuple(ball(radius, edge.centre) for edge in edges)
    return _sinking(domain, shapes, edges, domain.dimension / radius, resolution)


def _levelling(
    domain: Cube | Sphere, shape: Shape, edge: Round, fall: float, rise: float, resolution: int
) -> Definition:
    """A set of height one that sinks while the rest of the domain rises to meet it."""
    time = 1 / (fall + rise)
    solution = Plateaus((shape, everything), (0, time), ((1, rise * time), (0, rise * time)))
    events = {"merge": Event(time, "highest", "lowest")}
    return Definition(domain, solution, events, 1.2 * time, resolution, dirichlet=False, edges=(edge,))


def _sides(width: float, depth: float) -> tuple[Edge, ...]:
    return (Straight(((-width / 2, width / 2), (-depth / 2, depth / 2))),)


def _bingham(domain: Cube, solution: Solution, drive: float, edges: tuple[Edge, ...] = ()) -> Definition:
    """A steady state, followed for long enough that the discrete flow settles in its own."""
    return Definition(domain, solution, {}, 1, 32, dt_per_h=1, edges=edges, diffusion=1.0, source=drive)


_ANNULUS = Definition(
    Cube(2, -1, 1),
    Plateaus((ring(1 / 4, 1 / 2), ball(1 / 2)), times=(0, 1 / 4, 3 / 4), heights=((4, 2, 0), (0, 2, 0))),
    {
        "merge": Event(1 / 4, "highest", (0, 0, 0), threshold=0.02),
        "extinction": Event(3 / 4, "highest", "zero", threshold=0.005),
    },
    t_end=0.8,
    resolution=64,
    edges=(Round((1 / 4, 1 / 2), reach=1),),
)

_FOUR_PLATEAUS = Definition(
    Cube(1, 0, 4),
    Plateaus(
        (left_of(1), left_of(3 / 2), left_of(5 / 2), everything),
        times=(0, 1 / 4, 2 / 3, 5 / 4),
        heights=(
            (0, 1 / 4, 2 / 3, 5 / 4),
            (3, 2, 13 / 9, 5 / 4),
            (2, 2, 13 / 9, 5 / 4),
            (1, 7 / 6, 13 / 9, 5 / 4),
        ),
    ),
    {
        "first merge": Event(1 / 4, "highest", (2, 0, 0)),
        "second merge": Event(2 / 3, "highest", (4, 0, 0)),
        "third merge": Event(5 / 4, "highest", "lowest"),
    },
    t_end=1.5,
    resolution=256,
    dirichlet=False,
    edges=(Straight(((1, 3 / 2, 5 / 2),)),),
)

_THREE_DISCS = tuple(
    Round((0.2,), reach=0.3, centre=(math.sin(angle) / math.sqrt(3), math.cos(angle) / math.sqrt(3), 0))
    for angle in (0, 2 * math.pi / 3, -2 * math.pi / 3)
)

_UNIT_BALL = (Round((1,), reach=1.5),)

DEFINITIONS = {
    "annulus": _ANNULUS,
    "disc": _discs(Cube(2, -1.5, 1.5), _UNIT_BALL, resolution=96),
    "three-discs": _discs(Cube(2, -1, 1), _THREE_DISCS, resolution=64),
    "ball": _discs(Cube(3, -1.5, 1.5), _UNIT_BALL, resolution=24),
    "cone": Definition(
        Cube(2, -1.5, 1.5), Cone(), _extinction(3 / 16), 0.225, resolution=96, edges=_UNIT_BALL
    ),
    "square": Definition(
        Cube(2, -1, 1),
        Square(),
        _extinction(1 / CHEEGER_CONSTANT_OF_SQUARE),
        t_end=0.32,
        resolution=64,
        edges=_sides(1, 1),
    ),
    "box": _sinking(
        Cube(2, -1, 1), (rectangle(1, 1 / 2),), _sides(1, 1 / 2), speed=2 * (1 + 2), resolution=64, norm=1
    ),
    "natural-disc": _levelling(
        Cube(2, -1, 1), ball(1 / 2), Round((1 / 2,), reach=1), 4, math.pi / (4 - math.pi / 4), resolution=64
    ),
    "cap": _levelling(
        Sphere(),
        cap(math.pi / 3),
        Round((math.pi / 3,), reach=math.pi),
        math.sqrt(3),
        1 / math.sqrt(3),
        resolution=32,
    ),
    "plateaus": _FOUR_PLATEAUS,
    "monotone": Definition(
        Cube(1, 0, 1), Ramp(), {}, t_end=5, resolution=32, dt_per_h=1 / 32, edges=(Straight(((1 / 2,),)),)
    ),
    "bingham-pipe": _bingham(Disc(2, -1, 1), PlugFlow(4), drive=4, edges=(Round((1 / 2, 1), reach=1),)),
    # The largest drive under which nothing moves.
    "bingham-duct": _bingham(
        Cube(2, 0, 1), Plateaus((everything,), (0,), ((0,),)), CHEEGER_CONSTANT_OF_SQUARE
    ),
}
