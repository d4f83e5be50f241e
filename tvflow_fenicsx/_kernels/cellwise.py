"""What is computed on each block of cells: the fused dual step, and the sums of the certificate."""

from .block import Block, Nodal
from .energies import Energy, energy_of
from .lanes import Lanes, Memory, squared, total


def _energy(block: Block) -> Energy:
    _, components, rows = block.layout.dual_shape
    return energy_of(block.layout.norm, components * rows)


def dual_step(
    block: Block, v: Memory, z: Memory, out: Memory, step: Lanes, relaxation: Lanes, dt: Lanes
) -> None:
    """z' = project(z + s Bv);  out += Mv + dt Bᵀ(2z' − z);  z += relaxation · (z' − z)."""
    _dual_step(block, v, z, out, step * block.slot(block.layout.slots - 1), relaxation, dt)


def steered_step(
    block: Block, v: Memory, z: Memory, out: Memory, steps: Memory, relaxation: Lanes, dt: Lanes
) -> None:
    """The same, with each cell's s given."""
    _dual_step(block, v, z, out, block.own(steps), relaxation, dt)


def _dual_step(
    block: Block, v: Memory, z: Memory, out: Memory, step: Lanes, relaxation: Lanes, dt: Lanes
) -> None:
    single, energy = block.layout.single, _energy(block)
    relaxation = relaxation.in_precision(single)

    def moves(part: Block, values: Nodal) -> dict:
        return {key: (value * step).in_precision(single) for key, value in part.differences(values).items()}

    def ascend(part: Block, point: int, moves: dict) -> tuple[list[Memory], list[Lanes], list[Lanes]]:
        places = part.dual(z, point)
        old = [place.load() for place in places]
        return places, old, [a + b for a, b in zip(old, part.gradient(point, moves, single), strict=True)]

    def squares_of(part: Block) -> list[Lanes]:
        scaled = moves(part, part.gather(v))
        return [squared(ascend(part, point, scaled)[2]) for point in part.points]

    squares = block.summed(squares_of) if block.is_looped and energy.couples else None
    with block.by_component() as part:
        values = part.gather(v)
        scaled, reflected = moves(part, values), []
        for point in part.points:
            places, old, ascended = ascend(part, point, scaled)
            square = squares[point] if squares else squared(ascended)
            new = energy.proximal(ascended, square, step.in_precision(single))
            changes = [a - b for a, b in zip(new, old, strict=True)]
            for place, before, change in zip(places, old, changes, strict=True):
                place.store(before + relaxation * change)
            reflected.append([a + b * 2.0 for a, b in zip(old, changes, strict=True)])
        part.scatter(out, part.mass(values), part.transpose(reflected, single, dt))


def pairing(block: Block, v: Memory, z: Memory, mass_v: Memory, flux: Memory, sums: Memory) -> None:
    """mass_v += Mv;  flux += Bᵀz;  sums += (Ψ(v), Ψ(v) + Ψ*(z) − zᵀBv, Ψ*(z)), by chunk and lane."""
    sums = sums.at(block.chunk, 3 * block.layout.width)
    layout, energy = block.layout, _energy(block)
    share, rounding = 1 / layout.components if block.is_looped else 1.0, 2e-6 if layout.single else 2e-12

    def both(part: Block, point: int, differences: dict) -> tuple[list[Lanes], list[Lanes]]:
        g = part.gradient(point, differences, False)
        return g, [place.load().in_precision(False) for place in part.dual(z, point)]

    def squares_of(part: Block) -> list[Lanes]:
        differences = part.differences(part.gather(v))
        return [squared(entries) for point in part.points for entries in both(part, point, differences)]

    squares = block.summed(squares_of) if block.is_looped and energy.couples else None
    with block.by_component() as part:
        values = part.gather(v)
        differences, paired = part.differences(values), []
        for point in part.points:
            g, dual = both(part, point, differences)
            at_point = squares[2 * point : 2 * point + 2] if squares else [squared(g), squared(dual)]
            paired.append(energy.pair(g, dual, at_point, share, rounding))
        duals, *columns = zip(*paired, strict=True)
        for number, column in enumerate(columns):
            if column[0] is not None:
                sums.at(number, layout.width).add(total(column))
        part.scatter(mass_v, part.mass(values))
        part.scatter(flux, part.transpose(duals, False, 1.0))


def mass_product(block: Block, v: Memory, mass_v: Memory) -> None:
    """mass_v += Mv."""
    with block.by_component() as part:
        part.scatter(mass_v, part.mass(part.gather(v)))
