"""The cosine transform of a pixel grid. It makes the Laplacian diagonal, and a convolution nearly so."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from scipy import fft

from .._runtime.parallel import everywhere


class Cosines:
    """Every rank transforms the whole array. All of it is collective.

    Args:
        steps: The spacing along each axis to transform.
        own: The indices along the first axis that this rank owns.

    Attributes:
        laplacian: The eigenvalues of BᵀSB, which lie in [0, 1).
    """

    def __init__(
        self, comm: MPI.Comm, shape: tuple[int, ...], steps: Mapping[int, float], own: np.ndarray
    ) -> None:
        self._comm, self._shape, self._axes = comm, shape, tuple(steps)
        self._own = slice(own[0], own[-1] + 1) if own.size else slice(0)
        indices, shares = (
            np.indices(shape, sparse=True),
            (min(steps.values()) / np.array([*steps.values()])) ** 2,
        )
        self.laplacian = np.zeros((1,) * len(shape))
        for axis, share in zip(steps, shares / shares.sum(), strict=True):
            self.laplacian = self.laplacian + share * np.sin(np.pi / 2 * indices[axis] / shape[axis]) ** 2
        self._inverse = 1 / np.where(self.laplacian > 0, self.laplacian, np.inf)

    def _whole(self, owned: np.ndarray) -> np.ndarray:
        return (np.concatenate(self._comm.allgather(owned)) if self._comm.size > 1 else owned).reshape(
            self._shape
        )

    def waves(self, owned: np.ndarray) -> np.ndarray:
        """The coefficients in an orthonormal basis, in the type of the values."""
        return fft.dctn(self._whole(owned), axes=self._axes, norm="ortho")

    def values(self, waves: np.ndarray) -> np.ndarray:
        """The inverse of `waves`, whose argument it overwrites."""
        return fft.idctn(waves, axes=self._axes, norm="ortho", overwrite_x=True)[self._own].reshape(-1)

    def inverse_laplacian(self, owned: np.ndarray) -> np.ndarray:
        waves = self.waves(owned)
        waves *= self._inverse
        return self.values(waves)

    def impulse(self) -> np.ndarray:
        """One at the central pixel of each channel."""
        values = np.zeros(self._shape)
        values[*(n // 2 if axis in self._axes else slice(None) for axis, n in enumerate(self._shape))] = 1.0
        return values[self._own].reshape(-1)

    def is_even(self, response: np.ndarray) -> bool:
        """Whether the response to `impulse` is symmetric about it, as that of a convolution's AᵀA is."""
        around = [slice(1 - n % 2 if axis in self._axes else 0, None) for axis, n in enumerate(self._shape)]
        kernel = self._whole(response)[*around]
        return everywhere(
            self._comm, np.linalg.norm(kernel - np.flip(kernel, self._axes)) < 0.2 * np.linalg.norm(kernel)
        )

    def gains(self, response: np.ndarray) -> np.ndarray:
        """For each cosine, the most by which the convolution with this kernel multiplies one of its waves."""
        lengths = [2 * self._shape[axis] for axis in self._axes]
        gains = np.abs(fft.rfftn(self._whole(response), lengths, self._axes))
        for axis in self._axes:
            numbers = np.arange(self._shape[axis])
            mirrored = numbers if axis == self._axes[-1] else -numbers
            gains = np.maximum(gains.take(numbers, axis), gains.take(mirrored, axis))
        return gains
