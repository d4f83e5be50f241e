"""When the search for σ has done enough. Nothing here can make a bound false."""

import math

_FEWEST = 40  # iterations between two certificates, which cost about as many
_LOOSENESS = 0.25  # the gap that is allowed, beside a step's part in bound². The gap overstates what is left.
_FLAT, _LAG = 0.05, 4.0  # from a good start, the bound settles long before the gap closes


class Patience:
    """Watches one search.

    Args:
        across: The cells along the mesh. News travels one in each iteration.
        inherited: The part of bound² that this search cannot lower.
        noise: A gap that is only round-off.
        is_warm: Whether σ starts near its goal. From zero, the bound falls slowly at first.
    """

    def __init__(self, across: int, inherited: float, noise: float, is_warm: bool) -> None:
        self._long = 200 + 20 * across
        self._inherited, self._noise, self._is_warm = inherited, noise, is_warm
        self._gaps: list[tuple[int, float]] = []
        self._last_square = math.inf

    @staticmethod
    def first_pause(expected: int) -> int:
        return max(int(0.6 * expected), _FEWEST)

    @staticmethod
    def next_pause(count: int) -> int:
        return count + max(count // 2, _FEWEST)

    def is_spent(self, count: int, bound: float, gap: float) -> bool:
        """After `count` iterations, when bound² could still fall by about `gap`."""
        square = bound * bound
        added, fall = square - self._inherited, self._last_square - square
        self._gaps.append((count, gap))
        self._last_square = square
        if self._is_warm and abs(fall) < _FLAT * added and gap < _LAG * added:
            return True
        # Where v is exact, the bound would fall for ever. So the longer the search, the less it asks.
        overdue = count / self._long
        enough = _LOOSENESS * added + self._noise + 1e-5 * overdue**4 * self._gaps[0][1]
        return not gap > enough or (overdue > 1 and self._stalls())

    def _stalls(self) -> bool:
        """Whether the later three quarters of the search have taken less than a fifth off its gap."""
        early = [gap for count, gap in self._gaps if count <= self._gaps[-1][0] / 4]
        return bool(early) and min(gap for _, gap in self._gaps) > 0.8 * min(early)
