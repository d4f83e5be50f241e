"""What the package has claimed, against what the oracle has found."""

from collections import Counter, defaultdict


class FalseClaim(AssertionError):
    pass


def require(holds, claim):
    if not holds:
        raise FalseClaim(claim)


def require_held(oracle, u, unit):
    """A formula for the Dirichlet values may round differently for the oracle."""
    misses = abs(oracle.constrained(u) - u)
    require((misses <= 1e-12 * unit + 1e-15 * abs(u)).all(), "u does not have the Dirichlet values")


class Ledger:
    """The record of many problems.

    Attributes:
        sharpest: By kind of bound, the largest proved ratio of a true error to it, and the seed.
        undecided: Bounds that lie within the oracle's own error of the true error, where that is over a
            hundredth of the bound. They are neither confirmed nor refuted.
    """

    def __init__(self):
        self.seed, self.checked, self.undecided, self.events = None, Counter(), Counter(), Counter()
        self.sharpest = defaultdict(lambda: (0.0, None))

    def gave_up(self, who, error):
        """Only the default solver must converge. The others have low limits, or no fallback."""
        if who is None:
            raise error
        self.events[f"{who if isinstance(who, str) else type(who).__name__} gave up"] += 1

    def hold(self, kind, error, doubt, bound, negligible=0.0):
        """Fail if the true error, which is within `doubt` of `error`, is certainly above the bound."""
        require(
            error - doubt <= bound, f"{kind} is {bound:.6g}, but the true error is {error:.6g} ± {doubt:.2g}"
        )
        self.checked[kind] += 1
        self.undecided[kind] += not is_decided(error, doubt, bound, negligible)
        if bound > 0 and (error - doubt) / bound > self.sharpest[kind][0]:
            self.sharpest[kind] = (error - doubt) / bound, self.seed

    def __str__(self):
        lines = [f"{'bound':<34}{'checked':>8}{'undecided':>11}   largest error/bound"]
        for kind, count in sorted(self.checked.items()):
            ratio, seed = self.sharpest[kind]
            lines.append(f"{kind:<34}{count:>8}{self.undecided[kind]:>11}   {ratio:.6f} (seed {seed})")
        return "\n".join(lines + [f"{event}: {count}" for event, count in sorted(self.events.items())])


def is_decided(error, doubt, bound, negligible=0.0):
    return error + doubt <= bound or error - doubt > bound or doubt <= max(0.01 * bound, negligible)
