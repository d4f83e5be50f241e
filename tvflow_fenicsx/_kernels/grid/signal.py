"""The exact minimiser for a signal of one channel, in linear time, and the sums of its certificate."""

import numpy as np

from ..caching import Compiled


@Compiled
def minimise(data: np.ndarray, dt: float, v: np.ndarray, work: np.ndarray) -> None:
    """Each row of v becomes the minimiser of ½ Σ(v − data)² + dt Σ|v[i+1] − v[i]| for that row of data.

    This is dynamic programming, after N. Johnson. The least cost of the samples up to i, as a function of
    v[i], has an increasing, piecewise linear derivative. Passing to the next sample clips that to ±dt, which
    removes knots from both ends and adds one at each. On the way back, v[i] is v[i+1] clipped to lie between
    those two. `work` has three rows, of twice the signal's length.
    """
    length = data.shape[1]
    knots, bends, uppers = work[0], work[1], work[2]  # a bend is the change of slope at a knot
    for row in range(data.shape[0]):
        first, last = length, length - 1
        for i in range(length):
            given, end = data[row, i], dt if i else 0.0  # beyond the knots it is x − given ∓ end
            level = -dt if i < length - 1 else 0.0
            place, value, slope = given, -end, 1.0
            while first <= last and value + slope * (knots[first] - place) < level:
                value += slope * (knots[first] - place)
                place, slope, first = knots[first], slope + bends[first], first + 1
            v[row, i] = place + (level - value) / slope
            if i == length - 1:
                break
            first -= 1
            knots[first], bends[first] = v[row, i], slope
            place, value, slope = given, end, 1.0
            while first < last and value + slope * (knots[last] - place) > dt:
                value += slope * (knots[last] - place)
                place, slope, last = knots[last], slope - bends[last], last - 1
            uppers[i] = max(place + (dt - value) / slope, v[row, i])
            last += 1
            knots[last], bends[last] = uppers[i], -slope
        for i in range(length - 2, -1, -1):
            v[row, i] = min(max(v[row, i + 1], v[row, i]), uppers[i])


@Compiled
def certify(data: np.ndarray, dt: float, v: np.ndarray) -> tuple[float, float, float, float]:
    """Ψ(v), ‖v − data + dt Bᵀz‖², ‖dt Bᵀz‖² and ‖dt z‖², for a feasible z that leaves no defect.

    z is the sign of each jump. On a plateau it is what cancels the residual, as far as it may.
    """
    energy = residual = change = flux = 0.0
    length = data.shape[1]
    for row in range(data.shape[0]):
        behind = 0.0  # dt · z
        for i in range(length):
            moved, ahead = v[row, i] - data[row, i], 0.0
            if i < length - 1:
                jump = v[row, i + 1] - v[row, i]
                energy += abs(jump)
                ahead = dt if jump > 0 else -dt if jump < 0 else min(max(behind + moved, -dt), dt)
            residual += (moved + (behind - ahead)) ** 2
            change += (behind - ahead) ** 2
            flux += ahead**2
            behind = ahead
    return energy, residual, change, flux
