"""The discrete problem written independently, cell by cell in NumPy, and solved by Clarabel."""

import basix
import clarabel
import numpy as np
import scipy.sparse as sparse
from meshes import gathered

from tvflow_fenicsx._runtime.compat import geometry_dofmap


def _all_cells(space):
    """The coordinates and the global node numbers of every cell."""
    domain = space.mesh
    count = domain.topology.index_map(domain.topology.dim).size_local
    coordinates = domain.geometry.x[geometry_dofmap(domain)[:count], : domain.geometry.dim]
    local = space.dofmap.list[:count]
    nodes = space.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)
    return zip(*(np.concatenate(domain.comm.allgather(part)) for part in (coordinates, nodes)), strict=True)


class Oracle:
    """`coefficient` is a function of one point. Vectors are in the global numbering."""

    def __init__(self, space, bcs=(), coefficient=lambda x: 1.0, norm=2, mass="consistent"):
        element = space.ufl_element().basix_element
        mapping = space.mesh.ufl_domain().ufl_coordinate_element().basix_element
        vertices = basix.geometry(element.cell_type)
        size, components = space.dofmap.index_map.size_global, space.dofmap.index_map_bs
        points, weights = basix.make_quadrature(element.cell_type, 5)
        basis = element.tabulate(0, points)[0, :, :, 0]
        at_points, at_vertices = mapping.tabulate(1, points)[..., 0], mapping.tabulate(1, vertices)[..., 0]
        derivatives = element.tabulate(1, vertices)[1:, :, :, 0]
        vertex_weight = basix.cell.volume(element.cell_type) / len(vertices)
        matrix, gradients = np.zeros((size, size)), []
        for x, nodes in _all_cells(space):
            jacobians = np.einsum("aqn,ni->qia", at_points[1:], x)
            measures = weights * np.sqrt(np.linalg.det(jacobians.transpose(0, 2, 1) @ jacobians))
            matrix[np.ix_(nodes, nodes)] += basis.T @ (measures[:, None] * basis)
            for vertex in range(len(vertices)):
                jacobian = (at_vertices[1:, vertex] @ x).T
                rows = np.zeros((x.shape[1], size))
                rows[:, nodes] = np.linalg.pinv(jacobian).T @ derivatives[:, vertex]
                weight = vertex_weight * np.sqrt(np.linalg.det(jacobian.T @ jacobian))
                gradients.append(weight * np.dot(coefficient(at_vertices[0, vertex] @ x), rows))
        if mass == "lumped":
            matrix = np.diag(matrix.sum(axis=1))
        self.mass = sparse.kron(matrix, sparse.eye(components), "csc")
        self.gradient = sparse.kron(np.vstack(gradients), sparse.eye(components), "csr")
        self.cone = len(gradients[0]) * components if norm == 2 else 1
        self.components = components
        boundary = np.full(space.dofmap.index_map.size_local * components, np.nan)
        for condition in bcs:
            condition.set(boundary)
        self.boundary = np.concatenate(space.mesh.comm.allgather(boundary))

    def energy(self, u):
        return np.linalg.norm((self.gradient @ u).reshape(-1, self.cone), axis=1).sum()

    def norm(self, u):
        return np.sqrt(u @ self.mass @ u)

    def distance(self, function, u):
        return self.norm(gathered(function) - u)

    def mean(self, u):
        lumped = (self.mass @ np.ones(len(u))).reshape(-1, self.components)
        return (lumped * u.reshape(lumped.shape)).sum(axis=0) / lumped.sum(axis=0)

    def spread(self, u):
        return self.norm((u.reshape(-1, self.components) - self.mean(u)).ravel())

    def constrained(self, u):
        return np.where(np.isnan(self.boundary), u, self.boundary)

    def minimiser(self, g, dt):
        """Minimise Σ t + ‖u − g‖²/(2 dt) over t ≥ |Bu|. Accurate to about 1e-6 for data of size one."""
        size, count = len(g), self.gradient.shape[0] // self.cone
        rows = sparse.bmat([[None, sparse.eye(count)], [self.gradient, None]], "csr")
        order = np.hstack(
            [np.arange(count)[:, None], count + np.arange(count * self.cone).reshape(count, -1)]
        )
        fixed = np.flatnonzero(~np.isnan(self.boundary))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
        solution = clarabel.DefaultSolver(
            sparse.triu(sparse.block_diag([self.mass / dt, sparse.csc_matrix((count, count))]), format="csc"),
            np.concatenate([-self.mass @ g / dt, np.ones(count)]),
            sparse.vstack([sparse.eye(size + count, format="csr")[fixed], -rows[order.ravel()]], "csc"),
            np.concatenate([self.boundary[fixed], np.zeros(order.size)]),
            [clarabel.ZeroConeT(len(fixed))] + [clarabel.SecondOrderConeT(1 + self.cone)] * count,
            settings,
        ).solve()
        assert str(solution.status) in ("Solved", "AlmostSolved")
        return np.array(solution.x[:size])

    def check_flow(self, flow, u0, source=None):
        """Run a flow beside the exactly solved Euler scheme, and hold each step to its bound."""
        truth = self.constrained(gathered(u0))
        for step in flow:
            truth = self.minimiser(truth if source is None else truth + step.dt * gathered(source), step.dt)
            assert self.distance(flow.u, truth) <= step.error_bound + 1e-6
            assert step.error_bound <= flow.tolerance
        assert flow.t == flow.t_end
