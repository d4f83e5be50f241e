"""The primal-dual iteration on a pixel grid, and the sums of its certificate.

Each of a pixel's 2^d quadrants takes the backward or the forward difference along each axis as its gradient,
and has a dual vector of its own. `reaches` are the reciprocal spacings of the axes.
"""

import sys
from collections.abc import Sequence
from itertools import product

from ..lanes import Lanes, squared, total
from .site import QUANTA, WIDTH, Array, Site, fused, inverse_root, load, store

type Quadrants = list[list[Lanes]]  # [quadrant][axis]


def _snap(z: Array) -> float:
    """How far below one its rounding can leave the square of a dual that lies on the sphere."""
    return 2.5 / QUANTA if z.is_quantised else 2e-6 if z.single else 2e-12


def _gradients(site: Site, v: Array, factors: Sequence[Lanes], single: bool) -> Quadrants:
    pairs = zip(site.differences_of(v, single), factors, strict=True)
    return [list(sides) for sides in product(*((back * f, forth * f) for (back, forth), f in pairs))]


def _duals(site: Site, z: Array) -> Quadrants:
    size = len(site.variant.axes)
    return [[load(site.dual(z, size * q + a)) for a in range(size)] for q in range(2**size)]


def _add_flux(site: Site, out: Array, duals: Quadrants, factors: Sequence[Lanes]) -> None:
    """The transpose of `_gradients`, averaged over the quadrants."""
    sides, fluxes = list(product((0, 1), repeat=len(factors))), []
    for axis, factor in enumerate(factors):
        back, forth = (
            total(dual[axis] for dual, at in zip(duals, sides, strict=True) if at[axis] == side)
            * (factor * (1 / len(sides)))
            for side in (0, 1)
        )
        fluxes.append((back, forth))
    site.add_transposed(out, fluxes)


def dual_step(
    site: Site,
    v: Array,
    z: Array,
    out: Array,
    steps: Array,
    step: Lanes,
    relaxation: Lanes,
    dt: Lanes,
    *reaches: Lanes,
) -> None:
    """z' = project(z + step · steps · ∇v);  out += dt Bᵀ(2z' − z);  z += relaxation · (z' − z)."""
    single, radius, size = v.single, QUANTA if z.is_quantised else 1.0, len(reaches)
    own_step = site[steps].load().in_precision(single)
    factors = [own_step * (step * reach * radius).in_precision(single) for reach in reaches]

    def ascend(channel: Site) -> tuple[Quadrants, Quadrants]:
        old = _duals(channel, z)
        pairs = zip(old, _gradients(channel, v, factors, single), strict=True)
        return old, [[a + b for a, b in zip(*pair, strict=True)] for pair in pairs]

    squares = [site.variable(single) for _ in range(2**size)]
    for channel in site.channels():
        channel.dual(z, 0).prefetch(site.dual_size * WIDTH // (1 + z.is_quantised))
        for square, vector in zip(squares, ascend(channel)[1], strict=True):
            square.add(squared(vector))
    shrinks = [inverse_root(square.load().at_least(radius**2)) * radius for square in squares]
    for channel in site.channels():
        reflected: Quadrants = []
        for quadrant, (olds, ascended) in enumerate(zip(*ascend(channel), strict=True)):
            reflected.append([])
            for axis, (old, new) in enumerate(zip(olds, ascended, strict=True)):
                if site.variant.norm == 2:
                    change = new * shrinks[quadrant] - old
                else:
                    change = new.at_least(-radius).at_most(radius) - old
                store(channel.dual(z, size * quadrant + axis), old + relaxation.in_precision(single) * change)
                reflected[-1].append(fused(change, 2.0, old))
        _add_flux(channel, out, reflected, [(dt * r * (1 / radius)).in_precision(single) for r in reaches])


def primal_step(site: Site, v: Array, data: Array, out: Array, step: Lanes, keep: Lanes) -> None:
    """v −= step · out;  out = keep · (v − data), to which the next sweep adds."""
    for channel in site.channels():
        moved = channel[v].load() - step.in_precision(v.single) * channel[out].load()
        channel[v].store(moved)
        channel[out].store((moved - channel[data].load()) * keep.in_precision(v.single))


def pairing(site: Site, v: Array, z: Array, flux: Array, *reaches: Lanes) -> list[Lanes]:
    """flux += Bᵀz, and the sums Ψ(v) and Ψ(v) − zᵀBv, in 64 bits and with z made feasible."""
    unit, count = 1 / QUANTA if z.is_quantised else 1.0, 2 ** len(reaches)

    def read(channel: Site) -> tuple[Quadrants, Quadrants]:
        duals = [[entry.in_precision(False) * unit for entry in dual] for dual in _duals(channel, z)]
        return _gradients(channel, v, reaches, False), duals

    energy, defect = site.variable(False), site.variable(False)
    if site.variant.norm == 1:
        for channel in site.channels():
            gradients, duals = read(channel)
            duals = [[entry.at_least(-1.0).at_most(1.0) for entry in dual] for dual in duals]
            for gradient, dual in zip(gradients, duals, strict=True):
                for g, entry in zip(gradient, dual, strict=True):
                    sign = g.choose("<", 0.0, -1.0, 1.0)
                    energy.add(g * sign)
                    defect.add(g * (sign - entry))
            _add_flux(channel, flux, duals, reaches)
        return [energy.load() * (1 / count), defect.load() * (1 / count)]

    squares, norms, misses = ([site.variable(False) for _ in range(count)] for _ in range(3))
    for channel in site.channels():
        channel.dual(z, 0).prefetch(site.dual_size * WIDTH // (1 + z.is_quantised))
        for square, norm, gradient, dual in zip(squares, norms, *read(channel), strict=True):
            square.add(squared(gradient))
            norm.add(squared(dual))
    lengths = [square.load().sqrt() for square in squares]
    shrinks, slacks = zip(*(_into_ball(norm.load(), _snap(z)) for norm in norms), strict=True)
    for channel in site.channels():
        gradients, duals = read(channel)
        duals = [[entry * shrink for entry in dual] for dual, shrink in zip(duals, shrinks, strict=True)]
        for miss, length, gradient, dual in zip(misses, lengths, gradients, duals, strict=True):
            miss.add(squared([g - length * entry for g, entry in zip(gradient, dual, strict=True)]))
        _add_flux(channel, flux, duals, reaches)
    # |g| − z·g would cancel. It equals (|g − |g|z|²/|g| + |g|(1 − |z|²)) / 2.
    for miss, length, slack in zip(misses, lengths, slacks, strict=True):
        defect.add(miss.load() / length.at_least(sys.float_info.min) + length * slack)
    return [total(lengths) * (1 / count), defect.load() * (0.5 / count)]


def _into_ball(square: Lanes, snap: float) -> tuple[Lanes, Lanes]:
    """A factor for z, and 1 − |z|² after it. A z near or outside the sphere ends just inside it.

    The factor (3 − s)/2 is the tangent of 1/√s at s = 1, and never exceeds it.
    """
    excess = square.at_most(3.0) - 1.0
    factor = excess.choose(">", -snap, 1.0 - excess * 0.5, 1.0)
    return factor, excess.choose(">", -snap, excess * excess * (0.75 - excess * 0.25), 0.0 - excess)


def residuals(site: Site, v: Array, data: Array, flux: Array, dt: Lanes) -> list[Lanes]:
    """The sums of the squares of v − data + dt · flux, of the same for v = 0, and of dt · flux."""
    sums = [site.variable(False) for _ in range(3)]
    for channel in site.channels():
        value, given, divergence = (channel[field].load().in_precision(False) for field in (v, data, flux))
        change = dt * divergence
        for into, term in zip(sums, (value - given + change, change - given, change), strict=True):
            into.add(term * term)
    return [into.load() for into in sums]


def inherit(site: Site, v: Array, z: Array, coarse_v: Array, coarse_z: Array, *halved: Lanes) -> None:
    """Interpolate v linearly, and copy each aggregate's dual. `halved` is 1 or 0 for each axis."""

    def parent_value(at: Site, shift: int) -> Lanes:
        return at.spread(at.parent()[coarse_v], shift)

    for channel in site.channels():
        value = parent_value(channel, 0)
        for (back, forth), half in zip(channel.differences(parent_value), halved, strict=True):
            value = value + (forth - back) * (half * 0.25).in_precision(v.single)
        channel[v].store(site.inside(value))
        for entry in range(site.dual_size):
            store(channel.dual(z, entry), site.inside(site.spread(channel.parent().dual(coarse_z, entry))))
