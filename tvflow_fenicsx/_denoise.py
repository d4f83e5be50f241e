"""TV denoising of NumPy arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import precision
from ._errors import ConvergenceError
from ._fitting.picture import Axes, Picture, checked_axes, checked_picture
from ._fitting.pixels import Job, combined, denoise_picture, is_plain, require_known
from ._runtime.checks import non_negative, positive
from ._runtime.parallel import collectively, everywhere, require_agreement
from ._runtime.threads import thread_count
from ._terms.gap import Proof

BYTES_PER_VALUE = {axes: size + 16 for axes, size in precision.BYTES_PER_VALUE.items()}
"""The peak memory for each pixel and channel, with the image and the result, by the number of axes."""

BYTES_PER_FITTED_VALUE = {1: 250, 2: 290, 3: 570}
"""The same with `known`, `fidelity` or `bounds`."""


@dataclass(frozen=True)
class Report:
    """What is proved about an array.

    Attributes:
        error_bound: A bound on the root of the sum of squares, over all values, of the distance to the exact
            minimiser. It is infinite where no distance follows: for holes, "l1", "poisson" and operators.
        tolerance: What `rtol` asked of `error_bound`, or of `gap` if that is infinite.
        gap: A bound on how far `objective` lies above its minimum.
        objective: The value minimised.
        iterations: The number that the solver took; the most for any slice.
    """

    error_bound: float
    tolerance: float
    gap: float
    objective: float
    iterations: int


def answer(result: np.ndarray, proof: Proof, full_output: bool, advice: str = "raise rtol") -> Any:
    """What a call on arrays returns or raises."""
    if proof.failure is not None:
        raise ConvergenceError(proof.complaint(advice), result)
    numbers = float(proof.error_bound), float(proof.tolerance), float(proof.gap), float(proof.objective)
    return (result, Report(*numbers, proof.iterations)) if full_output else result


def denoise(
    image: ArrayLike,
    weight: float,
    *,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    rtol: float = 1e-2,
    comm: MPI.Comm | None = None,
    known: ArrayLike | None = None,
    fidelity: str = "l2",
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    norm: int = 2,
    axes: int | Sequence[int] | None = None,
    threads: int | None = None,
    full_output: bool = False,
) -> Any:
    """Minimise ½ Σ(u − image)² + weight · TV(u), to within rtol · ‖image − mean‖, which is proved.

    Args:
        image: An array of any numeric type. Integers are scaled to floats as scikit-image does. A complex
            number is two coupled channels. The masked values of a masked array are unknown.
        weight: Larger values remove more. It is the weight of scikit-image's `denoise_tv_chambolle`.
        spacing: The distance between pixels: one for all axes, or one for each of `axes`, or one for each
            axis but the channels'. By default 1.
        channel_axis: The axis of the colour channels, if any. They are coupled, so their edges align.
        rtol: The tolerance. With `known`, `fidelity` or `bounds`, the gap must fall to rtol² times the
            objective of the best constant.
        comm: Its ranks share the work. Each passes the whole image, and gets the whole result.
        known: True, or a factor of the data term, where a value counts. The others are not read, and are
            filled in. It has the image's shape, with or without the channel axis.
        fidelity: "l2" for ½(u − image)², "l1" for |u − image|, or "poisson" for u − image · log u.
        bounds: (low, high) for the result, in its units: numbers, arrays or None.
        norm: 2 for the Euclidean norm of the gradient, 1 for the sum of its absolute values.
        axes: The one, two or three axes to smooth along. Each slice along the others is a problem of its
            own. By default all but the channels'.
        threads: The most that it may use. By default OMP_NUM_THREADS, or else all cores.
        full_output: Whether to return a `Report` too.

    Returns:
        A new array of the same shape, or (array, report). It has 32-bit floats for input with floats of up
        to 32 bits, and 64-bit ones otherwise.

    Raises:
        ConvergenceError: If the tolerance is not reached.
    """
    layout, term = (channel_axis, axes, spacing), (known, fidelity, bounds, norm)
    return _denoise(image, weight, layout, term, rtol, comm, threads, full_output, slab=False)


def denoise_slab(
    image: ArrayLike,
    weight: float,
    *,
    comm: MPI.Comm,
    spacing: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    rtol: float = 1e-2,
    known: ArrayLike | None = None,
    fidelity: str = "l2",
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    norm: int = 2,
    axes: int | Sequence[int] | None = None,
    threads: int | None = None,
) -> tuple[np.ndarray, Report]:
    """`denoise`, where each rank passes and gets only its slab of the first axis but the channels'."""
    layout, term = (channel_axis, axes, spacing), (known, fidelity, bounds, norm)
    return _denoise(image, weight, layout, term, rtol, comm, threads, True, slab=True)


def checked_comm(comm: Any) -> MPI.Comm:
    if comm is not None and not isinstance(comm, MPI.Intracomm):
        raise TypeError(f"comm must be an MPI communicator or None, not {type(comm).__name__}")
    return MPI.COMM_SELF if comm is None else comm


def refuse_unused(subject: str, **keywords: Any) -> None:
    """For calls that take arrays and functions: name a keyword that was given for the other kind."""
    for name, value in keywords.items():
        if value is not None:
            raise TypeError(f"{name} has no meaning for {subject}; leave it out")


def _denoise(
    image: Any,
    weight: float,
    layout: tuple[Any, ...],
    term: tuple[Any, Any, Any, Any],
    rtol: float,
    comm: Any,
    threads: int | None,
    full_output: bool,
    slab: bool,
) -> Any:
    comm = checked_comm(comm)
    slab = slab and comm.size > 1
    with collectively(comm):
        image = np.asanyarray(image)
        axes = checked_axes(image.shape, *layout)
        picture = checked_picture(image, axes, *term, may_be_empty=slab)
        weight, rtol, threads = non_negative("weight", weight), positive("rtol", rtol), thread_count(threads)
    cut = int(axes.channel == 0)
    if comm.size > 1:
        form = replace(axes, shape=(*axes.shape[:cut], *axes.shape[cut + 1 :]))
        contents = {"the image's type": image.dtype} if slab else picture.fingerprints()
        settings = {"weight": weight, "spacing": axes.steps, "channel_axis": axes.channel, "axes": form}
        require_agreement(
            comm, **contents, **settings, rtol=rtol, fidelity=picture.fidelity.name, norm=picture.norm
        )
    result, target = _new_result(image, axes, picture)
    job = Job(weight, rtol, comm, everywhere(comm, is_plain(picture)), threads, slab, bool(full_output))
    if slab and cut in axes.independent:  # each rank has whole slices
        with collectively(comm):
            proof = _solve(picture, target, replace(job, comm=MPI.COMM_SELF, slab=False))
        proof = combined(comm.allgather(proof))
    else:
        proof = _solve(picture, target, job)
    return answer(result, proof, full_output)


def _solve(picture: Picture, target: np.ndarray, job: Job) -> Proof:
    if not job.is_plain:
        require_known(picture, job.comm)
    return denoise_picture(picture, target, job)


def _new_result(image: np.ndarray, axes: Axes, picture: Picture) -> tuple[np.ndarray, np.ndarray]:
    """The array to return, and a view of it that is arranged as the picture is."""
    is_short = picture.values.dtype.kind == "f" and picture.values.dtype.itemsize <= 4
    if image.dtype.kind == "c":
        target = np.empty(picture.values.shape, np.float32 if is_short else np.float64)
        return axes.restore(target.view(np.complex64 if is_short else np.complex128)), target
    result = np.empty(image.shape, np.float32 if is_short else np.float64)
    return result, axes.arrange(result)
