"""The command `denoise`."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from .._runtime.parallel import collectively
from . import folder
from .context import Context
from .denoise_field import denoise_field
from .denoise_image import denoise_image
from .inputs import input_is_image

_THREADS = "OMP_NUM_THREADS"


def denoise(options: Namespace, context: Context) -> None:
    """Denoise INPUT, and write it again."""
    with collectively(context.comm):
        for path in filter(None, (options.output, options.picture)) if context.comm.rank == 0 else ():
            folder.check_writable(path.parent)
    with _threads(options.threads):
        (denoise_image if input_is_image(options, context.comm) else denoise_field)(options, context)


@contextmanager
def _threads(count: int | None) -> Iterator[None]:
    """Calls that have no argument for it take their number of threads from the environment."""
    former = os.environ.get(_THREADS)
    if count is not None:
        os.environ[_THREADS] = str(count)
    try:
        yield
    finally:
        os.environ.pop(_THREADS, None)
        os.environ.update({} if former is None else {_THREADS: former})
