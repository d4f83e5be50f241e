"""The stages of a V-cycle for A = mass + Σ weight · (difference along an edge)², all in 32 bits.

`weights` has a channel for each axis, with the weight of the edge to the next pixel. A coarser grid sums
aggregates of up to 2^d pixels, which makes its A the Galerkin product. The finest grid saves their memory:
if `reaches` are given, `weights` holds each pixel's step c, and the Laplacian is Bᵀ c ∇.
"""

from collections.abc import Callable, Sequence

from ..lanes import Lanes, total
from .site import Array, Site

_DAMPING = 0.8  # below one, Jacobi's iteration converges for any weights


def point_steps(
    site: Site, v: Array, steps: Array, softness: Lanes, yielding: Lanes, *reaches: Lanes
) -> None:
    """steps = 1/(softness + yielding · |∇v|): long on plateaus, and short on edges."""
    square = site.variable(v.single)
    for channel in site.channels():
        for (back, forth), reach in zip(channel.differences_of(v, v.single), reaches, strict=True):
            square.add((back * back + forth * forth) * (reach * reach * 0.5).in_precision(v.single))
    slope = square.load().sqrt() * yielding.in_precision(v.single)
    site[steps].store(1.0 / (softness.in_precision(True) + slope.in_precision(True)))


def _edges(site: Site, weights: Array, reaches: Sequence[Lanes]) -> list[tuple[Lanes, Lanes]]:
    """The weights behind and ahead, along each axis. Those past the border are arbitrary."""
    edges = []
    for number, axis in enumerate(site.variant.axes):
        own = site.in_channel(0 if reaches else number)
        here, behind = own[weights].load(), own.moved(axis, -1)[weights].load()
        if reaches:  # half of the quadrants at an edge belong to each of its ends
            factor = (reaches[number] * reaches[number] * 0.5).in_precision(True)
            edges.append(((here + behind) * factor, (here + own.moved(axis, 1)[weights].load()) * factor))
        else:
            edges.append((behind, here))
    return edges


def coarsen(
    site: Site,
    mass: Array,
    weights: Array,
    smoother: Array,
    coarse_mass: Array,
    coarse_weights: Array,
    *reaches: Lanes,
) -> None:
    """Fill in the smoother of this grid, and the A of the next."""
    own_mass, diagonal = site.inside(site[mass].load()), []
    site.collect(coarse_mass, own_mass)
    for number, (behind, ahead) in enumerate(_edges(site, weights, reaches)):
        axis = site.variant.axes[number]
        ahead = site.inside(site.on_edge(axis, 1, ahead))
        diagonal.append(site.on_edge(axis, -1, behind) + ahead)
        site.in_channel(number).collect(coarse_weights, ahead, across=axis)
    site[smoother].store(site.inside(1.0 / (own_mass + total(diagonal) * (1 / _DAMPING))))


def _smoothed(site: Site, shift: int, smoother: Array, load: Array) -> Lanes:
    """One Jacobi step from zero. It is cheaper to repeat than to store."""
    return site.in_channel(0)[smoother].at(shift).load() * site[load].at(shift).load().in_precision(True)


def _remainder(
    site: Site,
    mass: Array,
    edges: list[tuple[Lanes, Lanes]],
    load: Array,
    guess: Callable[[Site, int], Lanes],
) -> Lanes:
    """load − A · guess."""
    remainder = site[load].load().in_precision(True) - site.in_channel(0)[mass].load() * guess(site, 0)
    for (behind, ahead), (back, forth) in zip(edges, site.differences(guess), strict=True):
        remainder = remainder - behind * back + ahead * forth
    return remainder


def descend(
    site: Site, mass: Array, weights: Array, smoother: Array, load: Array, coarse_load: Array, *reaches: Lanes
) -> None:
    """Smooth, and hand what remains to the next grid."""

    def guess(at: Site, shift: int) -> Lanes:
        return _smoothed(at, shift, smoother, load)

    edges = _edges(site, weights, reaches)
    for channel in site.channels():
        channel.collect(coarse_load, _remainder(channel, mass, edges, load, guess))


def ascend(
    site: Site,
    mass: Array,
    weights: Array,
    smoother: Array,
    load: Array,
    coarse_answer: Array,
    target: Array,
    keep: Lanes,
    factor: Lanes,
    *reaches: Lanes,
) -> None:
    """Add the next grid's answer, and smooth again:  target = keep · target + factor · this grid's answer."""

    def guess(at: Site, shift: int) -> Lanes:
        return _smoothed(at, shift, smoother, load) + at.spread(at.parent()[coarse_answer], shift)

    edges = _edges(site, weights, reaches)
    for channel in site.channels():
        remainder = _remainder(channel, mass, edges, load, guess)
        answer = site.inside(guess(channel, 0) + site[smoother].load() * remainder)
        terms = (keep, channel[target].load()), (factor, answer)
        channel[target].store(
            total(a.in_precision(target.single) * b.in_precision(target.single) for a, b in terms)
        )
