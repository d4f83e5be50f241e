"""The choices that cost seconds of compiling. Neighbouring seeds share them."""

from dataclasses import dataclass

from .dice import Dice
from .shapes import Shape

SEEDS_IN_A_FAMILY = 50
_CELLS = ("interval", "triangle", "quadrilateral", "tetrahedron", "pixel", "hexahedron", "triangle")


@dataclass(frozen=True)
class Family:
    """`dimension` is that of the space around the mesh, or the number of an array's axes.

    Attributes:
        geometry: "aligned" with the axes, "sheared" as a whole, "distorted" node by node, or "curved".
        components: 0 for scalar data.
        coefficient: "number", "scalar field", "matrix" or "matrix field".
        assembles: Whether the solvers that need compiled forms are asked for.
        subject: The "plain" L² problem, other "data terms", an "operator" or the "whole error".
    """

    cell: str
    dimension: int
    geometry: str = "aligned"
    element: str = "Lagrange"
    components: int = 0
    mass: str = "lumped"
    norm: int = 2
    coefficient: str = "number"
    assembles: bool = False
    diffusion: bool = False
    subject: str = "plain"


def family_of(seed):
    number = seed // SEEDS_IN_A_FAMILY
    dice, cell = Dice(number, "family"), _CELLS[number % len(_CELLS)]
    components = dice.pick("components", 0, 0, 0, 0, 1, 2, 2, 3)
    if cell == "pixel":
        subject = dice.pick("subject", "plain", "plain", "data terms", "data terms", "operator")
        axes, norm = dice.pick("axes", 1, 2, 2, 3), dice.pick("norm", 2, 2, 1)
        return Family(cell, axes, components=components, norm=norm, subject=subject)
    shape = Shape(cell)
    own, subjects = shape.dimension, ["plain"] * 6 + ["data terms"] * 3 + ["operator"]
    subject = dice.pick("subject", *subjects, *["whole error"] * 3 * shape.is_simplex)
    is_proved = subject == "whole error"
    has_midpoints = shape.is_simplex and own > 1 and not is_proved
    element = dice.pick("element", "Lagrange", "Lagrange", "DG", "DG", *["CR"] * has_midpoints)
    geometries = ["aligned", "sheared", "distorted", "distorted", *["curved"] * (not is_proved)]
    return Family(
        cell,
        dimension=dice.pick("dimension", own, own, *range(own, 4)),
        geometry=dice.pick("geometry", *geometries),
        element=element,
        components=min(components, 2) if own == 3 else components,
        mass=dice.pick("mass", "consistent", "consistent", "lumped"),
        norm=dice.pick("norm", 2, 2, 1),
        coefficient=dice.pick("coefficient", *["number", "scalar field"] * 2, "matrix", "matrix field"),
        assembles=dice.chance("assembles", 0.5),
        diffusion=dice.chance("diffusion", 0.4) and element != "DG" and not is_proved,
        subject=subject,
    )
