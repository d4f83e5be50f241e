"""The Q1 scheme on a uniform grid of a square, from Kronecker products, solved by Clarabel."""

import clarabel
import numpy as np
from scipy import sparse


class Grid:
    def __init__(self, low, high, cells):
        self.h = h = (high - low) / cells
        self.line = np.linspace(low, high, cells + 1)
        self.x, self.y = (a.ravel() for a in np.meshgrid(self.line, self.line))
        self.boundary = np.isin(self.x, (low, high)) | np.isin(self.y, (low, high))
        ends = [sparse.eye(cells, cells + 1, k) for k in (0, 1)]
        slope, middle = (ends[1] - ends[0]) / h, (ends[1] + ends[0]) / 2
        stiffness = h * slope.T @ slope
        mass = h * middle.T @ middle + h**2 / 12 * stiffness
        self.mass = sparse.kron(mass, mass, "csc")
        self.stiffness = sparse.kron(mass, stiffness, "csc") + sparse.kron(stiffness, mass, "csc")
        # The gradient at each of the four corners of each cell.
        self._dx = sparse.vstack([sparse.kron(j, slope) for j in ends for _ in ends], "csr")
        self._dy = sparse.vstack([sparse.kron(slope, i) for _ in ends for i in ends], "csr")

    def variation(self, u):
        return self.h**2 / 4 * np.hypot(self._dx @ u, self._dy @ u).sum()

    def minimise(self, quadratic, linear, dirichlet):
        """The minimiser of Ψ(u) + ½ uᵀ quadratic u − linearᵀu, with zero boundary values or none."""
        free = np.flatnonzero(~self.boundary) if dirichlet else np.arange(len(self.x))
        points = self._dx.shape[0]
        cones = sparse.bmat(
            [[None, sparse.eye(points)], [self._dx[:, free], None], [self._dy[:, free], None]], "csr"
        )[np.arange(3 * points).reshape(3, -1).T.ravel()]
        hessian = sparse.block_diag(
            [sparse.csr_matrix(quadratic)[free][:, free], sparse.csr_matrix((points, points))]
        )
        cost = np.concatenate([-linear[free], np.full(points, self.h**2 / 4)])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        kinds = [clarabel.SecondOrderConeT(3)] * points
        solution = clarabel.DefaultSolver(
            sparse.triu(hessian, format="csc"), cost, -cones.tocsc(), np.zeros(3 * points), kinds, settings
        ).solve()
        assert "Solved" in str(solution.status)
        u = np.zeros(len(self.x))
        u[free] = solution.x[: len(free)]
        return u

    def step(self, u, dt):
        return self.minimise(self.mass / dt, self.mass @ u / dt, dirichlet=True)

    def flow(self, u, extinct):
        """Times and states of steps of √2 h/10, until the height is below `extinct`."""
        dt, states = np.sqrt(2) * self.h / 10, [u]
        while states[-1].max() >= extinct:
            states.append(self.step(states[-1], dt))
        return dt * np.arange(1, len(states)), np.array(states[1:])

    def errors(self, times, states, exact):
        """L² distances to exact(x, y, t), by the midpoint rule on a much finer grid."""
        edges = np.linspace(self.line[0], self.line[-1], 961)
        fine = (edges[1:] + edges[:-1]) / 2
        hats = np.maximum(1 - np.abs(fine[:, None] - self.line) / self.h, 0)
        return [
            np.linalg.norm(hats @ u.reshape(len(self.line), -1) @ hats.T - exact(fine, fine[:, None], t))
            * (edges[1] - edges[0])
            for t, u in zip(times, states, strict=True)
        ]
