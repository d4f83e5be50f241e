"""`denoise` on a random array."""

from itertools import product

import numpy as np
import scipy.sparse as sparse
from oracle import Oracle

from tvflow_fenicsx._denoise import denoise_certified

from .lattices import pattern
from .ledger import require


class PixelOracle(Oracle):
    """Each pixel has mass one, and the mean of its 2^d one-sided gradients. Nothing flows over the border."""

    def __init__(self, shape, components, spacing, norm=2):
        self._size, self.components, d = int(np.prod(shape)), components, len(shape)
        self.cone = d * components if norm == 2 else 1
        pixels, identity = np.indices(shape).reshape(d, -1), sparse.eye(self._size, format="csr")
        differences = []
        for sides, axis in product(product((-1, 1), repeat=d), range(d)):
            moved = np.ravel_multi_index(
                pixels + sides[axis] * np.eye(d, dtype=int)[axis, :, None], shape, "clip"
            )
            differences.append((identity[moved] - identity) / (spacing[axis] * 2**d))
        by_pixel = np.arange(len(differences) * self._size).reshape(-1, self._size).T.ravel()
        self.gradient = self._fewer = self._blocked(sparse.vstack(differences, "csr")[by_pixel])
        self.lumped, self.mass = np.ones(self._size * components), self._blocked(identity)
        self.stiffness, self.boundary = 0 * self.mass, np.nan * self.lumped
        self._read_jumps({}, {})


def check_denoise(dice, family, comm, ledger):
    d, random = family.dimension, dice.random
    shape = tuple(random.integers(2, {1: 120, 2: 11, 3: 5}[d], d).tolist())
    if dice.chance("long rows", 0.3):
        shape = tuple(random.permutation([*np.minimum(shape[1:], 5 - d), random.integers(15, 36)]).tolist())
    dice.notes["shape"] = shape
    x = (np.indices(shape).reshape(d, -1).T / shape)[None]
    unit, values = dice.power("unit", -6, 6), pattern(dice, "data", x, family.components)[0]
    dtype = dice.pick("type", "float64", "float64", "float32", "uint8", "int16")
    if dtype.startswith("float"):
        if dice.chance("outliers", 0.15):
            values[random.integers(len(values))] += dice.power("height", 2, 7 if dtype == "float64" else 3)
        stored = (
            unit * (values + dice.pick("offset", 0, 0, -10, 1e6 if dtype == "float64" else 100))
        ).astype(dtype)
        g = stored.astype(float).ravel()
    else:
        top, unit = np.iinfo(dtype).max, 0.1
        stored = np.clip(top * (0.5 + unit * values), 0, top).astype(dtype)
        g = stored.ravel() / top
    spacing = dice.power("length", -3, 3) * dice.pick("anisotropy", 1, 1, 5) ** random.random(d)
    weight, rtol = unit * spacing.min() * dice.power("weight", -2.5, 1.5), dice.power("rtol", -4, -0.5)
    channel_axis = int(random.integers(d + 1)) if family.components else None
    image = (
        stored.reshape(shape)
        if channel_axis is None
        else np.moveaxis(stored.reshape(*shape, -1), -1, channel_axis)
    )

    report = denoise_certified(
        image, weight, spacing=spacing, channel_axis=channel_axis, rtol=rtol, comm=comm
    )
    found = report.image
    u = (found if channel_axis is None else np.moveaxis(found, channel_axis, -1)).astype(float).ravel()
    oracle, size = PixelOracle(shape, values.shape[1], spacing), unit * np.sqrt(len(g))
    truth = oracle.solve(g, weight)
    doubt = truth.error + 1e-12 * size
    ledger.hold("denoise: error_bound", oracle.norm(u - truth.u), doubt, report.error_bound, 1e-5 * size)
    require(report.error_bound <= report.tolerance, "error_bound exceeds tolerance")
    asked = rtol * oracle.spread(g) + 4 * np.finfo(found.dtype).eps * oracle.norm(g)
    require(report.tolerance <= asked * (1 + 1e-6), f"the tolerance is {report.tolerance}, not {asked}")
