"""The duality gap of a nodewise term.

Where the weight is zero, or the fidelity grows only linearly, the conjugate φ* is infinite at most duals.
Unless bounds make it finite, the dual is first repaired in the holes and then scaled into the domain of φ*.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._runtime import interrupt
from .._runtime.parallel import everywhere, reduced
from .fidelities import L1, L2
from .gap import NOISE, GapCertificate, GapTolerance
from .nodewise import Nodewise, at
from .repair import Repair
from .statistics import value_range
from .term import DataTerm

_WEAK = 1e-3  # of the mean weight: below it a node cannot take up an error in the divergence


class NodewiseProof(DataTerm[GapCertificate]):
    """Certifies the iterates of one solve, and keeps the best lower bound on the minimum.

    Attributes:
        reference: The best constant, clipped to the bounds and with the Dirichlet values.
        dt: One over the mean weight.
        latest: The last certificate of an iterate.
    """

    def __init__(self, term: Nodewise, rtol: float, atol: float) -> None:
        self.term, self._operator, self._comm = term, term.operator, term.operator.comm
        self.latest: GapCertificate | None = None
        self._lower_bound, self._penalty = 0.0, 1.0
        least, mean, largest = term.weights
        self.dt = 1 / mean if mean > 0 else 1.0
        self._has_weak = least <= _WEAK * mean
        width = float(np.diff(value_range(self._comm, term.tamed))[0])
        bottom, top = value_range(self._comm, term.low)[0], value_range(self._comm, term.high)[1]
        # Bounds that are far away make the gap finite, but not small.
        is_boxed = self._operator.layout.single or top - bottom <= 10 * width
        self._is_direct = not term.has_outliers and (is_boxed or (term.fidelity is L2 and not self._has_weak))
        spread = term.frame.scale / math.sqrt(self._operator.volume)
        self._reach = math.inf if self._is_direct else max(width / 2, spread)

        self.reference = self._operator.new_field()
        term.feasible(term.constant, self.reference)
        energy = 0.0
        is_flat = term.frame.floats.all() and np.array_equal(self.reference.owned, term.constant)
        if not everywhere(self._comm, is_flat):
            energy = float(
                reduced(self._comm, self._operator.pair(self.reference, self._operator.new_dual())[0])
            )
        misfit = term.misfit(self.reference.owned)
        self._of_reference = GapCertificate(energy, misfit, math.inf, 0.0, math.inf, math.inf, True)
        ordinary = term.without_outliers().misfit(self.reference.owned) if term.has_outliers else misfit
        level = np.linalg.norm(term.frame.level) + max(np.abs(value_range(self._comm, term.constant)))
        size = term.frame.scale + level * math.sqrt(self._operator.volume)
        self.tolerance = GapTolerance(
            rtol,
            atol,
            reference=energy + misfit,
            ordinary=energy + min(ordinary, misfit),
            is_quadratic=term.fidelity is L2,
            energy_share=10.0 if least == 0 or term.fidelity is L1 else 0.01 * (term.convexity < largest),
            convexity=term.convexity,
            resolution=NOISE * (float(size) * self._operator.steepness + term.least_misfit + energy),
            of_walls=energy,
        )

    def certificates(self, frame: Frame, v: Field, z: Dual) -> Sequence[GapCertificate]:
        """Those of the iterate and of the reference. A costly proof waits until it is likely to succeed."""
        return self._certify(v, z, insist=False)

    def final(self, v: Field, z: Dual) -> GapCertificate:
        """The best that can be proved, whatever it costs."""
        return min(self._certify(v, z, insist=True), key=lambda found: found.gap)

    def estimate(self, v: Field, z: Dual) -> float:
        """Defect plus imbalance, to compare states by."""
        defect = self._operator.pair(v, z)[1]
        imbalance = self.term.sums(v.owned, self._operator.flux.owned, 1.0, self._reach)[1]
        return float(reduced(self._comm, defect + imbalance))

    def moved(self, found: GapCertificate, v: Field, z: Dual) -> GapCertificate:
        """The certificate of a state that rounding has made of the certified one."""
        energy = float(reduced(self._comm, self._operator.pair(v, z)[0]))
        return found.moved(energy, self.term.misfit(v.owned))

    def _certify(self, v: Field, z: Dual, insist: bool) -> tuple[GapCertificate, GapCertificate]:
        term, flux = self.term, self._operator.flux.owned
        local = [*self._operator.pair(v, z), *term.sums(v.owned, flux, 1.0, self._reach)]
        energy, defect, misfit, imbalance, stop = reduced(
            self._comm, [*local, interrupt.requested()]
        ).tolist()
        if stop:
            raise interrupt.Interrupted
        misfit = max(misfit - term.least_misfit, 0.0)
        guess = defect + imbalance
        found = GapCertificate(energy, misfit, math.inf, defect, imbalance, guess * self._penalty)
        above = self._of_reference.distance - found.distance
        level = replace(self._of_reference, forecast=max(above + found.forecast, 0.0))
        if self._is_direct:
            found = self._proved(found, guess)
        elif insist or min(map(self.tolerance.excess, (found, level))) <= 1:
            found = self._proved(found, self._scaled_gap(v, energy, defect))
            if self._has_weak and self.tolerance.excess(found) > 1:
                found = self._proved(found, self._repaired_gap(v, z, energy))
            if guess > 0:
                self._penalty = max(min(found.gap / guess, 10 * self._penalty), 1.0)
        self.latest = found.above(self._lower_bound)
        return self.latest, self._of_reference.above(self._lower_bound)

    def _proved(self, found: GapCertificate, gap: float) -> GapCertificate:
        gap = min(gap, found.gap)
        self._lower_bound = max(self._lower_bound, found.lower_bound(gap) - NOISE * self.term.least_misfit)
        return replace(found, gap=gap, forecast=gap)

    def _scaled_gap(self, v: Field, energy: float, defect: float) -> float:
        """The gap of the dual in the operator's `flux`, once it is scaled into the domain of φ*."""
        strain = 0.0 if self.term.fidelity is L2 else self.term.strain(self._operator.flux.owned)
        factor = 1.0 if strain < 1 - NOISE else (1 - NOISE) / max(strain, 1.0)
        nodal = float(reduced(self._comm, self.term.sums(v.owned, self._operator.flux.owned, factor)[1]))
        return factor * defect + (1 - factor) * energy + nodal  # ε is convex in z

    @cached_property
    def _repair(self) -> Repair:
        return Repair(self._operator)

    def _repaired_gap(self, v: Field, z: Dual, energy: float) -> float:
        """Give the nodes of little or no weight the very divergence that makes v optimal there."""
        term, repair = self.term, self._repair
        threshold = _WEAK * term.weights[1]
        weak = np.flatnonzero(
            np.broadcast_to((term.weight <= threshold) & (term.low < term.high), v.owned.shape)
        )
        mass, weight, values = at(term.mass, weak), at(term.weight, weak), v.owned[weak]
        flux = repair.begin(v, z)
        slopes = -flux[weak] / mass
        wanted = weight * term.fidelity.slope(
            values, term.data[weak], slopes / np.where(weight > 0, weight, 1)
        )
        wanted = np.where(values <= at(term.low, weak), np.minimum(slopes, wanted), wanted)
        wanted = np.where(values >= at(term.high, weak), np.maximum(slopes, wanted), wanted)
        right, inverse, diagonal = (np.zeros(v.owned.size) for _ in range(3))
        right[weak], inverse[weak] = mass * (slopes - wanted), 1 / mass
        if term.fidelity is L2:  # a square takes up a part, in proportion to its weight
            diagonal[weak] = 0.1 * mass * weight / max(threshold, math.ulp(0.0))
        accuracy = repair.round_off / 4
        if term.convexity > 0:
            size = float(reduced(self._comm, np.abs(right).sum()))
            accuracy = max(accuracy, 0.1 * size * math.sqrt(term.convexity / threshold))
        repair.add(right, inverse.__mul__, diagonal, accuracy)
        shrink, defect = repair.finish(v)
        allowance = 0.0
        misses = flux[weak] + shrink * mass * wanted
        exact = weight == 0 if term.fidelity is L2 else np.full(weak.size, True)
        leftover = float(reduced(self._comm, np.abs(misses[exact]).sum()))
        if leftover <= repair.round_off:
            flux[weak[exact]] = (-shrink * mass * wanted)[exact]
            allowance = leftover * float(np.diff(value_range(self._comm, v.owned))[0])
        return self._scaled_gap(v, energy, defect) + allowance
