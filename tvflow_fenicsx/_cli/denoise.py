"""The command `denoise`."""

from argparse import Namespace

from .._runtime.parallel import collectively
from . import folder
from .context import Context
from .denoise_field import denoise_field
from .denoise_image import denoise_image
from .inputs import input_is_image


def denoise(options: Namespace, context: Context) -> None:
    """Denoise INPUT, and write it again."""
    with collectively(context.comm):
        for path in filter(None, (options.output, options.picture)) if context.comm.rank == 0 else ():
            folder.check_writable(path.parent)
    (denoise_image if input_is_image(options, context.comm) else denoise_field)(options, context)
