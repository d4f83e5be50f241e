"""What is computed on each block of cells: the fused dual step, and the sums of the certificate."""

import sys

from .block import Block
from .lanes import Lanes, Memory, total


def _project(z: list[Lanes], norm: int) -> list[Lanes]:
    """The nearest point of the dual norm's unit ball."""
    if norm == 1 or len(z) == 1:
        return [entry.at_least(-1.0).at_most(1.0) for entry in z]
    shrink = 1.0 / total(entry * entry for entry in z).at_least(1.0).sqrt()
    return [entry * shrink for entry in z]


def dual_step(
    block: Block, v: Memory, z: Memory, out: Memory, step: Lanes, relaxation: Lanes, dt: Lanes
) -> None:
    """z' = project(z + s Bv);  out += Mv + dt Bᵀ(2z' − z);  z += relaxation · (z' − z)."""
    single = block.layout.single
    values = block.gather(v)
    step = step * block.slot(block.layout.slots - 1)
    moves = {key: (value * step).in_precision(single) for key, value in block.differences(values).items()}
    relaxation = relaxation.in_precision(single)
    reflected = []
    for point in block.points:
        places = block.dual(z, point)
        old = [place.load() for place in places]
        ascended = [a + b for a, b in zip(old, block.gradient(point, moves, single), strict=True)]
        new = _project(ascended, block.layout.norm)
        changes = [a - b for a, b in zip(new, old, strict=True)]
        for place, before, change in zip(places, old, changes, strict=True):
            place.store(before + relaxation * change)
        reflected.append([a + b * 2.0 for a, b in zip(old, changes, strict=True)])
    block.scatter(out, block.mass(values), block.transpose(reflected, single, dt))


def _pair_in_ball(g: list[Lanes], z: list[Lanes], rounding: float) -> tuple[list[Lanes], Lanes, Lanes]:
    """A feasible z, |g| and |g| − z·g.

    The difference would cancel, so it is summed as (|g − |g|z|²/|g| + |g|(1 − |z|²)) / 2. A z that is
    outside the ball, or within rounding of its surface, is moved onto the surface.
    """
    square = total(entry * entry for entry in z)
    shrink = square.choose(">", 1.0 - rounding, 1.0 / square.at_least(0.5).sqrt(), 1.0)
    slack = square.choose(">", 1.0 - rounding, 0.0, 1.0 - square)
    z = [entry * shrink for entry in z]
    length = total(entry * entry for entry in g).sqrt()
    misses = [a - length * b for a, b in zip(g, z, strict=True)]
    misalignment = total(miss * miss for miss in misses) / length.at_least(sys.float_info.min)
    return z, length, (misalignment + length * slack) * 0.5


def _pair_in_box(g: list[Lanes], z: list[Lanes]) -> tuple[list[Lanes], Lanes, Lanes]:
    """A feasible z, |g|₁ and |g|₁ − z·g."""
    z = _project(z, 1)
    signs = [entry.choose("<", 0.0, -1.0, 1.0) for entry in g]
    length = total(entry * sign for entry, sign in zip(g, signs, strict=True))
    return z, length, total(a * (sign - b) for a, b, sign in zip(g, z, signs, strict=True))


def pairing(block: Block, v: Memory, z: Memory, mass_v: Memory, flux: Memory, sums: Memory) -> None:
    """mass_v += Mv;  flux += Bᵀz;  sums += (Ψ(v), Ψ(v) − zᵀBv), lane by lane."""
    layout = block.layout
    values = block.gather(v)
    differences = block.differences(values)
    paired = []
    for point in block.points:
        g = block.gradient(point, differences, False)
        dual = [place.load().in_precision(False) for place in block.dual(z, point)]
        if layout.norm == 1 or len(g) == 1:
            paired.append(_pair_in_box(g, dual))
        else:
            paired.append(_pair_in_ball(g, dual, 2e-6 if layout.single else 2e-12))
    duals, lengths, defects = zip(*paired, strict=True)
    sums.add(total(lengths))
    sums.at(layout.width).add(total(defects))
    block.scatter(mass_v, block.mass(values))
    block.scatter(flux, block.transpose(duals, False, 1.0))


def mass_product(block: Block, v: Memory, mass_v: Memory) -> None:
    """mass_v += Mv."""
    block.scatter(mass_v, block.mass(block.gather(v)))
