"""The package's own exception."""

from typing import Any


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance.

    Attributes:
        result: The best result so far, with the bound that it does meet: a `Result` from `minimize` or
            from the failed step of a `Flow`, and the array from `denoise`. `RegularizedFlow`, which has no
            bound, gives its last iterate as a `Function`.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
