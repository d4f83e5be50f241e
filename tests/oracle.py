"""The discrete problem written independently in NumPy, and solved by Clarabel."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse
from dolfinx import fem
from meshes import gathered
from random_problems.cells import Cells
from random_problems.cone_program import Norms
from random_problems.euler import euler_step
from scipy.sparse.linalg import spsolve


def _assembled(blocks, rows, columns, shape):
    """The sum of blocks[k, i, j] at rows[k, i] and columns[k, j]."""
    rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    return sparse.csr_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())), shape)


def _stacked(blocks, columns, size):
    """The blocks[k, i, j] one below the other, at columns[k, j]."""
    rows = np.arange(blocks.shape[0] * blocks.shape[1]).reshape(blocks.shape[:2])
    return _assembled(blocks, rows, columns, (rows.size, size))


class Oracle:
    """Ψ(u) = ∫|A∇u| + ½κ|∇u|² by the vertex rule, with the jumps of a DG space, and the true L² product.

    `coefficient` and `diffusion` are numbers, functions of one point, or `Function`s of degree 0 or 1.
    `bcs` holds DOLFINx's conditions and `tv.Dirichlet`s, of which the last counts. A DG0 space stands for
    DG1. Vectors are in the global numbering; `values` gives that of a `Function`.
    """

    def __init__(self, space, bcs=(), coefficient=1.0, norm=2, mass="consistent", diffusion=0.0):
        if space.ufl_element().degree == 0:
            space = fem.functionspace(space.mesh, ("DG", 1, space.ufl_element().reference_value_shape))
        self.space, self.cells = space, Cells(space)
        self.components, self.is_dg = space.dofmap.index_map_bs, space.ufl_element().discontinuous
        self._size, self._norm, cells = space.dofmap.index_map.size_global, norm, self.cells
        dimension = space.mesh.geometry.dim
        self.cone = dimension * self.components if norm == 2 else 1

        matrix = _assembled(cells.masses, cells.nodes, cells.nodes, (self._size, self._size))
        self.lumped = np.repeat(matrix @ np.ones(self._size), self.components)
        self.mass = sparse.diags(self.lumped, format="csr") if mass == "lumped" else self._blocked(matrix)
        weights = cells.weights * cells.at_vertices(diffusion)
        blocks = np.einsum("cq,cqim,cqin->cmn", weights, cells.gradients, cells.gradients)
        self.stiffness = self._blocked(_assembled(blocks, cells.nodes, cells.nodes, matrix.shape))

        a = cells.at_vertices(coefficient)
        self._coefficient = a if a.ndim == 4 else a[:, :, None, None] * np.eye(dimension)
        blocks = cells.weights[:, :, None, None] * (self._coefficient @ cells.gradients)
        self.gradient = self._cell_rows(blocks)
        # Parallel vectors add up, which spares Clarabel most of the cones.
        self._fewer = (
            self._cell_rows(blocks.sum(axis=1)) if cells.is_straight_simplex and a.ndim == 2 else None
        )
        self.hold(bcs)

    def _blocked(self, matrix):
        return matrix if self.components == 1 else sparse.kron(matrix, sparse.eye(self.components), "csr")

    def _cell_rows(self, blocks):
        blocks = blocks.reshape(len(blocks), -1, blocks.shape[-1])
        return self._blocked(_stacked(blocks, self.cells.nodes, self._size))

    def values(self, given):
        """The vector of a `Function`, numbers, a `Constant`, or a callable of x as DOLFINx passes it."""
        cells, shape = self.cells, (*self.cells.nodes.shape, self.components)
        if isinstance(given, fem.Function):
            element = given.function_space.ufl_element()
            if element.degree > 1 or (element.element_family.name == "CR") != cells.is_crouzeix_raviart:
                given, other = fem.Function(self.space), given
                given.interpolate(other)
            at_nodes = cells.read(given).reshape(*shape[:2], -1)
        elif callable(given) and not isinstance(given, fem.Constant):
            x = cells.node_positions().reshape(cells.nodes.size, -1)
            at_nodes = np.transpose(given(np.pad(x, ((0, 0), (0, 3 - x.shape[1]))).T)).reshape(shape)
        else:
            at_nodes = getattr(given, "value", given)
        vector = np.empty((self._size, self.components))
        vector[cells.nodes] = at_nodes
        return vector.ravel()

    def hold(self, bcs):
        """Read the present values of these conditions."""
        self.boundary, walls = np.full(self._size * self.components, np.nan), {}
        needs_facets = self.is_dg or not all(isinstance(each, fem.DirichletBC) for each in bcs)
        facets = self.cells.facets() if needs_facets else {}
        for condition in bcs:
            if isinstance(condition, fem.DirichletBC):
                values = np.full(self.space.dofmap.index_map.size_local * self.components, np.nan)
                condition.set(values)
                values = np.concatenate(self.space.mesh.comm.allgather(values))
                self.boundary = np.where(np.isnan(values), self.boundary, values)
                continue
            values = self.values(condition.value).reshape(self._size, -1)
            named = facets if condition.facets is None else self.cells.facet_keys(condition.facets)
            for key in (key for key in named if len(facets[key]) == 1):
                cell, corners, _ = facets[key][0]
                if self.cells.is_crouzeix_raviart:  # a facet's node has the number of the opposite vertex
                    corners = list(set(range(len(corners) + 1)) - set(corners))
                nodes = self.cells.nodes[cell, corners]
                if self.is_dg:
                    walls[key] = values[nodes]
                else:
                    self.boundary.reshape(self._size, -1)[nodes] = values[nodes]
        self._read_jumps(facets if self.is_dg else {}, walls)
        self.is_held = bool(walls) or not np.isnan(self.boundary).all()

    def _read_jumps(self, facets, walls):
        """For each vertex of each facet: its weight, its two nodes, and the value beyond a wall."""
        weights, pairs, beyond = [], [], []
        for key, sides in facets.items():
            assert len(sides) <= 2, "the oracle knows no jumps on a branching surface"
            if len(sides) == 2 or key in walls:
                pushed = [np.einsum("qij,qj->qi", self._coefficient[c, at], n) for c, at, n in sides]
                weights += list(np.linalg.norm(pushed, self._norm, axis=2).min(axis=0))
                pairs += zip(*(self.cells.nodes[c, at] for c, at, _ in (sides[0], sides[-1])), strict=True)
                beyond += list(walls.get(key, np.zeros((len(key), self.components))))
        self._jumps = np.array(weights), np.array(pairs, int).reshape(-1, 2), np.array(beyond)

    def norms(self, u, fewer=True):
        """The first-order part of Ψ(u + d), as a function of d."""
        nodal = u.reshape(self._size, -1)
        matrix = self._fewer if fewer and self._fewer is not None else self.gradient
        offset = matrix @ self._centred(u)
        weights, pairs, beyond = self._jumps
        if len(weights):
            is_inner = pairs[:, :1] != pairs[:, 1:]
            jumps = weights[:, None] * (nodal[pairs[:, 0]] - np.where(is_inner, nodal[pairs[:, 1]], beyond))
            # Rows of zeros give a jump as many entries as a gradient has.
            blocks = np.zeros((len(weights), max(self.cone // self.components, 1), 2))
            blocks[:, 0] = weights[:, None] * np.hstack([np.ones_like(is_inner), -1.0 * is_inner])
            matrix = sparse.vstack([matrix, self._blocked(_stacked(blocks, pairs, self._size))], "csr")
            jumps = np.pad(jumps, ((0, 0), (0, (blocks.shape[1] - 1) * self.components)))
            offset = np.concatenate([offset, jumps.ravel()])
        return Norms(matrix, offset, self.cone)

    def _centred(self, u):
        nodal = u.reshape(self._size, -1)
        return (nodal - np.median(nodal, axis=0)).ravel()

    def viscous_force(self, u):
        return -(self.stiffness @ self._centred(u))

    def energy(self, u):
        return self.norms(u, fewer=False)(np.zeros_like(u)) - self._centred(u) @ self.viscous_force(u) / 2

    def norm(self, u):
        return np.sqrt(u @ self.mass @ u)

    def distance(self, function, u):
        return self.norm(gathered(function) - u)

    def mean(self, u):
        lumped = self.lumped.reshape(-1, self.components)
        return (lumped * u.reshape(lumped.shape)).sum(axis=0) / lumped.sum(axis=0)

    def spread(self, u):
        return self.norm((u.reshape(-1, self.components) - self.mean(u)).ravel())

    def constrained(self, u):
        return np.where(np.isnan(self.boundary), u, self.boundary)

    def projected(self, u):
        """The nearest state with the Dirichlet values."""
        change, free = self.constrained(u) - u, np.isnan(self.boundary)
        if change.any() and free.any():
            change[free] = -spsolve(self.mass[free][:, free].tocsc(), self.mass[free] @ change)
        return self.constrained(u + change)

    def solve(self, g, dt, source=None):
        """The `Truth` about the minimiser of Ψ(u) − (source, u) + ‖u − g‖²/(2 dt)."""
        force = self.viscous_force(g) + (0.0 if source is None else self.mass @ source)
        start, free = self.constrained(g) - g, np.isnan(self.boundary)
        found = euler_step(self.mass, self.stiffness, self.norms(g), start, force, dt, free)
        u = self.constrained(g + found.u)
        rounding = np.spacing(1.0) * self.norm(abs(u))
        return replace(found, u=u, error=found.error + rounding, rounding=rounding)

    def minimiser(self, g, dt):
        """Minimise Ψ(u) + ‖u − g‖²/(2 dt). Accurate to about 1e-6 for data of size one."""
        truth = self.solve(g, dt)
        assert truth.error <= 1e-4 * self.norm(abs(g) + abs(truth.u)), "Clarabel has failed"
        return truth.u

    def check_flow(self, flow, u0, source=None):
        """Run a flow beside the exactly solved Euler scheme, and hold each step to its bound."""
        truth = self.constrained(self.values(u0))
        for step in flow:
            truth = self.minimiser(
                truth if source is None else truth + step.dt * self.values(source), step.dt
            )
            assert self.distance(flow.u, truth) <= step.error_bound + 1e-6
            assert step.error_bound <= flow.tolerance
        assert flow.t == flow.t_end
