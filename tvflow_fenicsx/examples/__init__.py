"""Problems whose total variation flow is known in closed form.

`NAMES` lists them, and `create` sets one up on a mesh:

    example = tv.examples.create("annulus")
    problem = {"bcs": example.bcs, "energy": example.energy, "source": example.source}
    flow = tv.Flow(example.u0, example.t_end, dt=example.dt, **problem)
    for step in flow:
        print(step.t, example.error(flow.u, step.t), example.reached(flow.u))
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._catalogue import DEFINITIONS as _DEFINITIONS

if _TYPE_CHECKING:
    from ._example import Example, create

__all__ = ["NAMES", "Example", "create"]

NAMES: tuple[str, ...] = tuple(_DEFINITIONS)


def __getattr__(name: str) -> object:
    # Loaded on first use, so that reading NAMES starts neither MPI nor DOLFINx.
    if name in __all__:
        return getattr(_import_module("._example", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
