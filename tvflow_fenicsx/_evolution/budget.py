"""How much error a run may have gathered by now."""

import math
from typing import NamedTuple

import numpy as np

from .._discretisation.frame import Frame
from .._terms.certificate import Certificate
from .._terms.tolerance import resolution

PATH_FACTOR = 14.0  # half of it goes to a run of one step, which is then solved as `minimize` solves it
ORDINARY_PATH_FACTOR = 160.0  # with a dt, for data without outliers: a step still has to beat its own input
_SIZE_FACTOR = 2.0  # a source that moves the solution freely does not feel this limit
_IDLE_SHARE = 1e-3  # of the push of a source that moves nothing
_EPSILON = math.ulp(1.0)


class Budget(NamedTuple):
    """atol + rtol · scale, for two scales. No number ever falls, so what was spent stays covered.

    The frame's scale may say little. A lasting source inflates it beside the `size` of the solution, and an
    outlier beside the `visible` change.

    Attributes:
        size: The largest norm of u − level so far, or the first scale of the data.
        idle_push: The integral of the source's norm for as long as it `is_idle`: has moved next to nothing.
        drifted: How far a source has moved the level, back and forth.
        path: The sum of the changes that the energy has made.
        visible: `factor` times the path, with a forecast up to the next stop if the steps are chosen.
        rounding: The largest error of adding the level back.
        floor: The least distance that round-off lets the steps certify.
        spendable: The tolerance for the scale of the data, less what rounding takes or will take.
        whole: That tolerance itself.
    """

    rtol: float
    atol: float
    size: float
    idle_push: float = 0.0
    is_idle: bool = True
    drifted: float = 0.0
    path: float = 0.0
    visible: float = 0.0
    rounding: float = 0.0
    floor: float = 0.0
    spendable: float = 0.0
    whole: float = 0.0
    factor: float = PATH_FACTOR

    @classmethod
    def first(cls, frame: Frame, rtol: float, atol: float) -> "Budget":
        return cls(rtol, atol, frame.scale, whole=frame.tolerance(rtol, atol))

    @property
    def near(self) -> float:
        """The tolerance for the visible change. Rounding comes on top."""
        return max(self.atol + (self.rtol and self.rtol * self.visible), self.floor)

    @property
    def tolerance(self) -> float:
        return min(self.whole, self.near + self.rounding)

    @property
    def is_limited(self) -> bool:
        return math.isfinite(self.size)

    def misses_growth(self, frame: Frame) -> bool:
        """Whether a larger `size` would raise the scale."""
        return _SIZE_FACTOR * self.size < frame.scale

    def is_complete(self, frame: Frame) -> bool:
        """Whether neither limit holds the scale below the frame's, so that time alone changes nothing."""
        return self.visible >= frame.scale and not self.misses_growth(frame)

    def unlimited(self) -> "Budget":
        """With the frame's scale alone, from now on."""
        return self._replace(size=math.inf, visible=math.inf)

    def scale(self, frame: Frame) -> float:
        """That of the data."""
        return min(frame.scale, max(_SIZE_FACTOR * self.size, _IDLE_SHARE * self.idle_push))

    def driven(self, push: float, drift: float) -> "Budget":
        """With what a source does in a step: to the level, `drift`, and to the rest, `push`."""
        is_idle = self.is_idle and (push == 0 or self.size <= _IDLE_SHARE * (self.idle_push + push))
        idle_push = self.idle_push + is_idle * push
        factor = PATH_FACTOR if push else self.factor  # the source may have outliers of its own
        return self._replace(
            is_idle=is_idle, idle_push=idle_push, drifted=self.drifted + drift, factor=factor
        )

    def jolted(self, written: float) -> "Budget":
        """With a change of the Dirichlet values of this norm."""
        return self._replace(size=max(self.size, written), factor=PATH_FACTOR)

    def until(self, frame: Frame, t: float, size: float, drift_to_come: float) -> "Budget":
        """For a step that ends at t, in that frame, with a solution of that size."""
        grown = self._replace(size=max(self.size, size))
        scale = grown.scale(frame)
        floor = 8 * resolution(frame.moved(np.zeros(1), scale - frame.scale), t) + 64 * _EPSILON * frame.scale
        unit = _EPSILON * math.sqrt(frame.operator.volume * frame.operator.mass_range[1])
        level = max(float(np.linalg.norm(frame.level)), self.drifted)
        rounding = max(self.rounding, frame.rounding, unit * level if self.drifted else 0.0)
        asked = min(self.atol + self.rtol * frame.scale, max(self.atol + self.rtol * scale, floor))
        whole = max(asked, 2 * rounding)
        reserve = min(rounding + unit * drift_to_come + 1e-9 * whole, whole / 2)
        spendable = max(self.spendable, whole - reserve)
        whole = max(whole, math.nextafter(spendable + rounding, 0))
        return grown._replace(rounding=rounding, floor=floor, spendable=spendable, whole=whole)

    def after(self, found: Certificate, scale: float, ahead: float) -> "Budget":
        """With a step's change, and that of the time `ahead` if a state of this scale shrank as a whole."""
        speed = found.energy / scale if scale > 0 else 0.0
        path = self.path + max(found.change, found.dt * speed)
        return self._replace(path=path, visible=max(self.visible, self.factor * (path + ahead * speed)))
