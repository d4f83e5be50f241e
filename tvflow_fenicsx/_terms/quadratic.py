"""The data term ‖u − g‖²/(2 dt) in the norm of M."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame
from .._kernels.nodewise import residual_squares
from .._runtime import interrupt
from .._runtime.parallel import reduced
from .certificate import Certificate
from .term import DataTerm


@dataclass(frozen=True)
class Quadratic(DataTerm[Certificate]):
    """The data enter through their covector, the load r = Mg."""

    load: np.ndarray
    dt: float

    def certificates(self, frame: Frame, v: Field, z: Dual) -> Sequence[Certificate]:
        """Those of (0, z) and of (v, z), in one reduction.

        Past extinction no iterate is flat enough for a long step, but the constant itself has ε = Ψ*(z).
        """
        operator = frame.operator
        sums = operator.pair(v, z)
        squares = residual_squares(
            operator.mass_v.owned, operator.flux.owned, self.load, frame.inverse_mass, self.dt
        )
        energy, defect, of_iterate, of_level, of_flux, conjugate, stop = reduced(
            operator.comm, [*sums, *squares, operator.conjugate, interrupt.requested()]
        ).tolist()
        if stop:
            raise interrupt.Interrupted
        least_mass = operator.mass_range[0]  # ‖·‖² in M⁻¹ is at most that in M_L⁻¹, divided by this
        iterate = Certificate(
            self.dt, energy, defect, math.sqrt(of_iterate / least_mass), False, math.sqrt(of_flux)
        )
        level = Certificate(self.dt, 0.0, conjugate, math.sqrt(of_level / least_mass), True, iterate.change)
        return (level, iterate) if frame.admits_level else (iterate,)
