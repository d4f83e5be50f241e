"""`denoise` and `reconstruct` on a random array."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
import scipy.sparse as sparse
from oracle import Oracle
from pixel_oracle import variation

import tvflow_fenicsx as tv

from .fitting import Fit, draw_bounds, draw_operator
from .lattices import pattern
from .ledger import require

# Small arrays take the paths of large ones with these thresholds.
_AS_IF_LARGE = {
    "coarser grids": {
        "_arrays.descent._SMALLEST_START": 20,
        "_arrays.descent._WORTH_A_START": 0,
        "_arrays.descent._WORTH_A_CYCLE": 0,
        "_arrays.multigrid._SMALL": 10,
    },
    "many parts": {"_kernels.grid.launch._PART_VALUES": 1},
}


class PixelOracle(Oracle):
    """The oracle of an array, in which each pixel has mass one."""

    def __init__(self, shape, components, spacing, norm=2):
        self._size, self.components = int(np.prod(shape)), components
        norms, identity = variation((*shape, components), spacing, norm), sparse.eye(self._size, format="csr")
        self.gradient, self._fewer, self.cone = norms.matrix, None, norms.size
        self.lumped, self.mass = np.ones(self._size * components), self._blocked(identity)
        self.stiffness, self.boundary = 0 * self.mass, np.nan * self.lumped
        self._read_jumps({}, {})


class _Picture:
    """A random array, as users hold it in `image` and as the oracle does in `g`."""

    def __init__(self, dice, family):
        d, random = family.dimension, dice.random
        # A kernel is compiled for each length of the rows, so there are few of those.
        longest = int(random.integers(2, 120)) if d == 1 else dice.pick("longest", 9 if d == 2 else 4, 19)
        others = random.integers(
            1 + (d == 3), min(longest, 90 // longest if d == 2 else 60 // longest) + 1, d - 1
        )
        shape = tuple(random.permutation([longest, *others]).tolist())
        self.shape = dice.notes["shape"] = shape
        x = (np.indices(shape).reshape(d, -1).T / shape)[None]
        self.unit, values = dice.power("unit", -6, 6), pattern(dice, "data", x, family.components)[0]
        dtype = dice.pick("type", "float64", "float64", "float32", "uint8", "int16")
        if dtype.startswith("float"):
            if dice.chance("outliers", 0.15):
                values[random.integers(len(values))] += dice.power(
                    "height", 2, 7 if dtype == "float64" else 3
                )
            self.level = self.unit * dice.pick("offset", 0, 0, 10, 1e6 if dtype == "float64" else 100)
            stored = (self.level + self.unit * values).astype(dtype)
            self.g = stored.astype(float).ravel()
        else:
            top, self.level, self.unit = np.iinfo(dtype).max, 0.5, 0.1
            stored = np.clip(top * (self.level + self.unit * values), 0, top).astype(dtype)
            self.g = stored.ravel() / top
        self.channel_axis = int(random.integers(d + 1)) if family.components else None
        self.image = self.arranged(stored)
        self.spacing = dice.power("length", -3, 3) * dice.pick("anisotropy", 1, 1, 5) ** random.random(d)
        self.oracle = PixelOracle(shape, values.shape[1], self.spacing, family.norm)
        self.keywords = {"spacing": self.spacing, "channel_axis": self.channel_axis, "norm": family.norm}

    def arranged(self, vector):
        if self.channel_axis is None:
            return vector.reshape(self.shape)
        return np.moveaxis(vector.reshape(*self.shape, -1), -1, self.channel_axis)

    def vector(self, array):
        return (
            (array if self.channel_axis is None else np.moveaxis(array, self.channel_axis, -1))
            .astype(float)
            .ravel()
        )

    def bounds(self, dice):
        """As users give them, and as two vectors."""
        given = draw_bounds(
            dice,
            self.level,
            self.unit,
            lambda offset: offset + self.unit * dice.random.random(self.image.shape),
        )
        sides = [
            default if side is None else side for side, default in zip(given, (-np.inf, np.inf), strict=True)
        ]
        return given, *(self.vector(np.broadcast_to(side, self.image.shape)) for side in sides)


def check_picture(dice, family, comm, ledger):
    check = {"plain": _check_plain, "data terms": _check_data_terms, "operator": _check_reconstruct}
    with ExitStack() as patches:
        for name, thresholds in _AS_IF_LARGE.items():
            if dice.about(name).chance(name, 0.4):
                for target, value in thresholds.items():
                    patches.enter_context(mock.patch(f"tvflow_fenicsx.{target}", value))
        check[family.subject](_Picture(dice, family), dice, comm, ledger)


def _check_plain(picture, dice, comm, ledger):
    oracle, g, size = picture.oracle, picture.g, picture.unit * np.sqrt(len(picture.g))
    weight = picture.unit * picture.spacing.min() * dice.power("weight", -2.5, 1.5)
    rtol, threads = dice.power("rtol", -4, -0.5), dice.pick("threads", 1, 2, 3)
    found, report = tv.denoise(
        picture.image, weight, rtol=rtol, comm=comm, threads=threads, full_output=True, **picture.keywords
    )
    u, truth = picture.vector(found), oracle.solve(g, weight)
    doubt = truth.error + 1e-12 * size
    ledger.hold("denoise: error_bound", oracle.norm(u - truth.u), doubt, report.error_bound, 1e-5 * size)
    fit = Fit(oracle, "l2", g, oracle.lumped / weight, -np.inf, np.inf, picture.unit)
    ledger.hold(
        "denoise: gap",
        fit.objective(u) - fit.objective(truth.u),
        fit.round_off(u),
        report.gap / weight,
        np.inf,
    )
    require(report.error_bound <= report.tolerance, "error_bound exceeds tolerance")
    asked = rtol * oracle.spread(g) + 4 * np.finfo(found.dtype).eps * oracle.norm(g)
    require(report.tolerance <= asked * (1 + 1e-6), f"the tolerance is {report.tolerance}, not {asked}")


def _check_data_terms(picture, dice, comm, ledger):
    fidelity, image, g = dice.pick("fidelity", "l2", "l2", "l1", "poisson"), picture.image, picture.g
    if fidelity == "poisson":
        image, g, picture.level = np.maximum(image, 0), np.maximum(g, 0), max(picture.level, picture.unit)
    bounds, low, high = picture.bounds(dice)
    slope = {"l2": picture.unit, "l1": 1.0, "poisson": picture.unit / (picture.unit + picture.level)}[
        fidelity
    ]
    weight = slope * picture.spacing.min() * dice.power("weight", -1.5, 1)
    kind, known = dice.pick("known", "all", "holes", "weights", "both"), np.ones_like(g)
    if kind in ("weights", "both"):
        known = dice.pick("contrast", 3, 100) ** -dice.random.random(len(g))
    if kind in ("holes", "both"):
        known[picture.oracle.components :] *= dice.random.random(len(g) - picture.oracle.components) > 0.4
        if image.dtype.kind == "f":
            image = np.where(picture.arranged(known) > 0, image, np.nan)
    keywords = picture.keywords | {
        "fidelity": fidelity,
        "bounds": bounds,
        "rtol": dice.power("rtol", -2.7, -0.5),
    }
    if kind != "all":
        keywords["known"] = picture.arranged(known > 0 if kind == "holes" else known)
    found, report = tv.denoise(image, weight, comm=comm, full_output=True, **keywords)
    fit = Fit(picture.oracle, fidelity, g, known / weight, low, high, picture.unit)
    fit.check(ledger, "denoise", picture.vector(found), report, True, weight, np.finfo(found.dtype).eps)


def _check_reconstruct(picture, dice, _comm, ledger):
    g, shape = picture.g, picture.image.shape
    matrix = draw_operator(dice, len(g))
    measured = matrix @ (g + 0.1 * picture.unit * dice.random.normal(size=len(g)))
    bounds, low, high = picture.bounds(dice)
    weight, rtol = (
        picture.unit * picture.spacing.min() * dice.power("weight", -2, 0.5),
        dice.power("rtol", -2.3, -0.5),
    )
    theirs = matrix[:, picture.arranged(np.arange(len(g))).ravel()]
    found, report = tv.reconstruct(
        theirs, measured, weight, on=shape, bounds=bounds, rtol=rtol, full_output=True, **picture.keywords
    )
    seen = matrix / np.sqrt(weight), measured / np.sqrt(weight)
    fit = Fit(picture.oracle, "operator", g, 0 * g, low, high, picture.unit, seen)
    fit.check(ledger, "reconstruct an array", picture.vector(found), report, True, weight)
