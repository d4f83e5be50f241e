"""A random problem on a mesh: data, energy, conditions and solver, each in units of its own."""

import numpy as np
from dolfinx import fem
from oracle import Oracle

import tvflow_fenicsx as tv
from tvflow_fenicsx._solvers.multilevel import Multilevel

from .lattices import draw_lattice, pattern


class Problem:
    """`keywords` are those that `minimize` and `Flow` share.

    Attributes:
        held: Each condition's value, and the cells whose boundary facets it holds.
        unit: The size of the data's variation, and `size` the norm of a function of that size.
        lifetime: About the time in which the flow would flatten the data.
    """

    def __init__(self, dice, family, comm):
        self.dice, self.family, self.comm = dice, family, comm
        self.lattice = lattice = draw_lattice(dice.about("mesh"), family, comm)
        self.shape = (family.components,) if family.components else ()
        self.space = lattice.space(family.element, 1, self.shape)
        dice = dice.about("data")
        self.unit = dice.power("unit", -6, 6)
        self.level = self.unit * dice.pick("offset", 0, 0, 0, 1, -1e3, 1e6)
        if family.subject == "data terms":  # counts and their Dirichlet values are positive
            self.level = abs(self.level) + 2 * self.unit
        values = self.level + self.unit * self.pattern(dice, "data") * (not dice.chance("constant", 0.03))
        is_cellwise = family.element == "DG" and dice.chance("DG0", 0.5)
        self.data_space = lattice.space("DG", 0, self.shape) if is_cellwise else self.space
        self.data = lattice.function(self.data_space, values)

        coefficient, strength = self._coefficient(dice.about("coefficient"))
        diffusion = self._diffusion(dice.about("diffusion"), strength)
        self.held = []
        self.bcs = self._conditions(dice.about("conditions"))
        energy = tv.TotalVariation(coefficient, family.norm, diffusion)
        self.keywords = {"bcs": self.bcs, "energy": energy, "mass": family.mass}
        self.oracle = oracle = self._new_oracle()

        self.size = self.unit * np.sqrt(oracle.lumped.sum())
        start = oracle.constrained(oracle.values(self.data))
        spread = max(oracle.spread(start), 0.1 * self.size)
        self.lifetime = spread**2 / max(
            oracle.energy(start), 0.1 * self.size**2 / self.unit * strength / dice.notes["length"]
        )
        self.has_outliers = dice.chance("outliers", 0.12)
        if self.has_outliers:
            values[dice.random.integers(len(values), size=2), 0] += self.unit * dice.power("height", 2, 7)
            lattice.paint(self.data, values)
        self.values = values

    def pattern(self, dice, name):
        return pattern(dice, name, self.lattice.unit, self.family.components)

    def field(self, dice, name, values):
        """A coefficient that is constant on each cell, or linear with or without jumps."""
        linear = [("Lagrange", 1), ("DG", 1)] * (self.family.subject != "whole error")
        family, degree = dice.pick(name, ("DG", 0), ("DG", 0), *linear)
        return self.lattice.function(self.lattice.space(family, degree, values.shape[2:]), values)

    def weights(self, dice, name):
        """Values up to one for each vertex of each cell, at times far apart or zero."""
        shape = self.lattice.unit.shape[:2]
        values = dice.pick(f"{name} contrast", 3, 3, 100) ** -dice.random.random(shape)
        return values * (dice.random.random((shape[0], 1)) > 0.25 * dice.chance(f"{name} vanishes", 0.3))

    def _coefficient(self, dice):
        kind, d, strength = self.family.coefficient, self.family.dimension, dice.power("strength", -3, 3)
        if kind == "number":
            return (
                fem.Constant(self.lattice.domain, strength) if dice.chance("Constant", 0.3) else strength
            ), strength
        if kind == "scalar field":
            return self.field(dice, "coefficient", strength * self.weights(dice, "coefficient")), strength
        matrices = strength * (
            np.eye(d) + 0.4 * dice.random.normal(size=(*self.lattice.unit.shape[:2], d, d))
        )
        if d > 1 and dice.chance("singular", 0.2):
            matrices[..., 0, :] = 0.0
        return matrices[0, 0] if kind == "matrix" else self.field(dice, "coefficient", matrices), strength

    def _diffusion(self, dice, strength):
        if not self.family.diffusion:
            return None
        kappa = dice.power("viscosity", -3, 1) * strength * dice.notes["length"] / self.unit
        if dice.chance("diffusion varies", 0.5):
            kappa = self.field(dice, "diffusion", kappa * self.weights(dice, "diffusion"))
        return kappa

    def _conditions(self, dice):
        kinds = ["tv Function", "tv Constant", "tv number", "tv callable"]
        if self.family.element != "DG" and self.family.subject != "whole error":
            kinds += [
                "Function",
                *{0: ["Constant"], 1: []}.get(self.family.components, ["Constant", "component"]),
            ]
        if self.family.geometry == "curved" and self.family.element == "CR":
            kinds.remove("tv callable")  # the oracle does not know where those nodes lie
        kind = dice.pick("conditions", *["natural"] * len(kinds), *kinds)
        if kind == "natural":
            return []
        centres, conditions = self.lattice.unit.mean(axis=1)[:, 0], []
        parts = {"all": [centres >= 0], "one side": [centres <= max(0.4, centres.min())]}
        parts["two sides"] = [*parts["one side"], centres > max(0.7, centres.min())]
        for part in parts[dice.pick("held", *parts)]:
            facets = self.lattice.boundary_facets(part)
            if self.comm.allreduce(len(facets)):
                self.held.append((value := self._value(dice, kind), part))
                conditions.append(self._condition(kind, value, None if part.all() else facets, facets))
        self.change_conditions(dice)
        return conditions

    def _value(self, dice, kind):
        if kind.endswith("Function"):
            return fem.Function(self.space)
        if kind == "tv number":
            return self.level + self.unit * dice.random.integers(-1, 2, self.shape)
        if kind == "tv callable":
            slopes = (
                self.unit
                / dice.notes["length"]
                * dice.random.normal(size=(*self.shape, self.family.dimension))
            )
            origin = self.lattice.points[0, :, None]
            return lambda x: self.level + slopes @ (x[: len(origin)] - origin)
        return fem.Constant(self.lattice.domain, np.zeros(() if kind == "component" else self.shape))

    def _condition(self, kind, value, named, facets):
        if kind.startswith("tv"):
            return tv.Dirichlet(value, named)
        space = self.space.sub(1) if kind == "component" else self.space
        nodes = fem.locate_dofs_topological(space, self.lattice.domain.topology.dim - 1, facets)
        return fem.dirichletbc(value, nodes) if kind == "Function" else fem.dirichletbc(value, nodes, space)

    def change_conditions(self, dice):
        """Give the conditions new values in place, as a user's time loop does."""
        for value, _ in self.held:
            if isinstance(value, fem.Function):
                self.lattice.paint(value, self.level + self.unit * self.pattern(dice, "boundary values"))
            elif isinstance(value, fem.Constant):
                value.value = self.level + self.unit * dice.random.integers(-1, 2, value.value.shape)

    def change_energy(self, dice):
        """Give the coefficient and the diffusion new values in place."""
        energy = self.keywords["energy"]
        for given in (energy.coefficient, energy.diffusion):
            if isinstance(given, fem.Function):
                values = self.lattice.read(given)
                factors = dice.random.uniform(0.5, 2, (len(values), *[1] * (values.ndim - 1)))
                self.lattice.paint(given, values * factors)
            elif isinstance(given, fem.Constant):
                given.value = 1.5 * given.value
        self.oracle = self._new_oracle()

    def _new_oracle(self):
        energy = self.keywords["energy"]
        diffusion = 0.0 if energy.diffusion is None else energy.diffusion
        return Oracle(self.space, self.bcs, energy.coefficient, energy.norm, self.keywords["mass"], diffusion)

    def source(self, dice, t_end):
        values = dice.pick("variation", 0, 0.1, 1, 1) * self.pattern(dice, "source")
        values += dice.pick("mean", 0, 0, 1, -3)
        return self.lattice.function(self.data_space, values * self.unit / max(t_end, self.lifetime / 3))

    def solver(self, dice, is_tight):
        """A solver. All but the default one may give up; what they return then must still be true."""
        names = [
            "default",
            "default",
            "PrimalDual",
            "impatient",
            *["multilevel"] * (self.family.subject == "plain"),
        ]
        if self.family.assembles:
            names += ["InteriorPoint"] * 2 + ["PaperIteration"] * (not is_tight and not self.family.diffusion)
        return {
            "default": None,
            "PrimalDual": tv.PrimalDual(max_iterations=5000),
            "impatient": tv.PrimalDual(max_iterations=int(dice.random.integers(1, 30))),
            "multilevel": Multilevel(),
            "InteriorPoint": tv.InteriorPoint(),
            "PaperIteration": tv.PaperIteration(max_iterations=150),
        }[dice.pick("solver", *names)]

    def tolerances(self, dice, lowest, highest):
        rtol = dice.power("rtol", lowest, highest)
        return {"rtol": 0.0, "atol": rtol * self.size} if dice.chance("as atol", 0.2) else {"rtol": rtol}
