"""The values that covariance parameters may take, and Newton steps that stay among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from casanova.arrays import Bools, Floats, Ints

# An eigenvalue below this share of the largest, or of 1, is zero. It is the conic solver's error.
SINGULAR = 1e-8


def triangular(lower: Floats, right: Floats, transposed: bool = False) -> Floats:
    """Solve a triangular system, without the checks that cost more than a small one does."""
    return lapack.dtrtrs(lower, right, lower=1, trans=int(transposed))[0] if right.size else right


def symmetric_index(side: int) -> Ints:
    """Give each entry of a symmetric matrix its place in the lower triangle, read row by row."""
    index = np.zeros((side, side), int)
    index[np.tril_indices(side)] = np.arange(side * (side + 1) // 2)
    return np.maximum(index, index.T)


def spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues of a covariance matrix, with the negligible at zero, and vectors."""
    values, vectors = np.linalg.eigh(matrix)
    return np.where(values > SINGULAR * max(values[-1], 1e-3), values, 0.0), vectors


@dataclass(frozen=True)
class Domain:
    """Bounds on each parameter, and sets of parameters that must form a covariance matrix.

    Attributes
    ----------
    bounds : (2, parameters) array
        The lower and the upper bounds.
    margins : (2, parameters) array
        How far a parameter must stay from each bound. A random term's variance can be zero, so it
        has no margin. A correlation of 1 makes R singular, so it has one, and a step goes at most
        nine tenths of the way there.
    matrices : tuple of square arrays
        The places of parameters that form a positive semi-definite matrix.
    """

    bounds: Floats
    margins: Floats
    matrices: tuple[Ints, ...] = ()

    @classmethod
    def box(cls, low: Floats, high: Floats | float = np.inf) -> Self:
        """Return bounds that the parameters may reach."""
        return cls(np.array(np.broadcast_arrays(low, high), float), np.zeros((2, len(low))))

    @classmethod
    def join(cls, parts: Sequence["Domain"]) -> Self:
        """Return the domain of several sets of parameters, one after another."""
        starts = np.cumsum([0, *(part.size for part in parts)])
        return cls(
            bounds=np.hstack([np.zeros((2, 0)), *(part.bounds for part in parts)]),
            margins=np.hstack([np.zeros((2, 0)), *(part.margins for part in parts)]),
            matrices=tuple(
                index + start
                for part, start in zip(parts, starts, strict=False)
                for index in part.matrices
            ),
        )

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.bounds.shape[1]

    @property
    def limits(self) -> Floats:
        """The lowest and the highest value of each parameter."""
        return self.bounds + self.margins * [[1], [-1]]

    def narrowed(self, parameter: int, low: float, high: float) -> Self:
        """Return the domain with other bounds on one parameter."""
        bounds = self.bounds.copy()
        bounds[:, parameter] = low, high
        return replace(self, bounds=bounds)

    def at_limit(self, parameters: Floats) -> Bools:
        """Mark the parameters that are at their lowest or highest value."""
        low, high = self.limits
        return (parameters <= low) | (parameters >= high)

    def on_boundary(self, parameters: Floats) -> bool:
        """Tell whether a parameter is at a limit, or a covariance matrix is singular."""
        singular = (not spectrum(parameters[index])[0][0] for index in self.matrices)
        return bool(self.at_limit(parameters).any()) or any(singular)

    def clip(self, parameters: Floats) -> Floats:
        """Remove the rounding error that leaves a parameter just off its limit."""
        parameters = parameters.copy()
        for limit, margin, side in zip(self.limits, self.margins, (1, -1), strict=True):
            reached = side * (parameters - limit) <= 1e-6 * margin
            parameters[reached] = limit[reached]
        for index in self.matrices:
            values, vectors = spectrum(parameters[index])
            if not values[0]:
                parameters[index] = vectors * values @ vectors.T
        return parameters

    def room(self, parameters: Floats) -> Floats:
        """Return the distance of each parameter from a bound at which R is singular."""
        return np.where(self.margins > 0, np.abs(self.bounds - parameters), np.inf).min(axis=0)

    def interior(self, parameters: Floats, steps: Floats) -> Floats:
        """Move off the boundary just enough for each parameter to take a step either way."""
        parameters = np.clip(parameters, self.bounds[0] + steps, self.bounds[1] - steps)
        for index in self.matrices:
            lack = 2 * steps[index].max() - np.linalg.eigvalsh(parameters[index])[0]
            parameters[np.diag(index)] += max(lack, 0.0)
        return parameters

    def step(self, curvature: Floats, gradient: Floats, parameters: Floats, free: Bools) -> Floats:
        """Minimise a quadratic over the steps of the `free` parameters that stay in the domain.

        Raises `LinAlgError` unless the curvature is positive definite.
        """
        step, curvature = np.zeros(self.size), curvature[np.ix_(free, free)]
        if not (np.diag(curvature) > 0).all():
            raise np.linalg.LinAlgError
        size = np.sqrt(np.diag(curvature))
        curvature, slope = curvature / np.outer(size, size), gradient[free] / size
        lower = np.linalg.cholesky(curvature)
        whitened = triangular(lower, slope)
        # The problem is solved in units of each parameter's standard error.
        scaled = -triangular(lower, whitened, transposed=True)
        gaps = self.bounds - parameters
        low, high = self.limits - parameters
        low = np.where(self.margins[0] > 0, np.maximum(low, 0.9 * gaps[0]), low)[free]
        high = np.where(self.margins[1] > 0, np.minimum(high, 0.9 * gaps[1]), high)[free]
        box = low * size, high * size
        if (scaled < box[0]).any() or (scaled > box[1]).any():
            from scipy.optimize import lsq_linear

            scaled = lsq_linear(lower.T, -whitened, box, method="bvls", tol=1e-14).x
        step[free] = scaled / size
        if any(np.linalg.eigvalsh((parameters + step)[m])[0] < 0 for m in self.matrices):
            to_step = np.eye(self.size)[:, free] / size
            cones = [(parameters[index], to_step[index]) for index in self.matrices]
            scaled = _conic_step(curvature, slope, box, cones)
        reached = [scaled <= box[0] + 1e-9 * np.abs(scaled), scaled >= box[1]]
        step[free] = np.select(reached, [low, high], scaled / size)
        return step

    def tangent(self, parameters: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Return the directions in which a maximum is free to move, and their added curvature.

        A parameter at a limit stays there. A singular covariance matrix keeps its rank. The
        matrices of one rank form a curved surface, along which the gradient adds curvature.
        """
        free = ~self.at_limit(parameters)
        directions, bends = [], []
        for index in self.matrices:
            free[index] = False
            values, vectors = spectrum(parameters[index])
            # The gradient as a symmetric matrix, turned to its own axes within the null space.
            slope = gradient[index] * (1 + np.eye(len(index))) / 2
            null = vectors[:, values == 0]
            pressures, turn = np.linalg.eigh(null.T @ slope @ null)
            vectors[:, values == 0] = null @ turn
            for b in np.flatnonzero(values):
                for a in range(b + 1):
                    product = np.outer(vectors[:, a], vectors[:, b])
                    directions.append(np.zeros(self.size))
                    directions[-1][index] = product + product.T
                    bends.append(0.0 if values[a] else 2 * max(pressures[a], 0) / values[b])
        basis = np.vstack([np.eye(self.size)[free], *directions]).T
        return basis, np.concatenate([np.zeros(free.sum()), bends])


def _conic_step(
    curvature: Floats,
    slope: Floats,
    box: tuple[Floats, Floats],
    matrices: Sequence[tuple[Floats, Floats]],
) -> Floats:
    """Minimise a quadratic in a box, with each ``matrix + change @ step`` semi-definite."""
    import clarabel

    limits = np.concatenate([-box[0], box[1]])
    finite = np.isfinite(limits)
    rows = [np.vstack([-np.eye(len(slope)), np.eye(len(slope))])[finite]]
    right, cones = [limits[finite]], [clarabel.NonnegativeConeT(int(finite.sum()))]
    for matrix, change in matrices:
        # Clarabel takes a triangle, with the entries off the diagonal times the root of 2.
        i, j = np.tril_indices(len(matrix))
        factor = np.where(i == j, 1.0, np.sqrt(2)) / np.abs(change).max()
        rows.append(-change[i, j] * factor[:, None])
        right.append(matrix[i, j] * factor)
        cones.append(clarabel.PSDTriangleConeT(len(matrix)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    problem = (
        sparse.csc_matrix(np.triu(curvature)),
        slope,
        sparse.csc_matrix(np.vstack(rows)),
        np.concatenate(right),
    )
    # The solver can stall on its way to the tightest tolerance.
    for tolerance, reach in ((1e-12, 0.99), (1e-10, 0.9), (1e-8, 0.5)):
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        settings.max_step_fraction = reach
        solution = clarabel.DefaultSolver(*problem, cones, settings).solve()
        # Staying still is feasible and scores zero, so a true solution is no worse.
        if str(solution.status).endswith("Solved") and solution.obj_val < 1e-7:
            return np.array(solution.x)
    raise np.linalg.LinAlgError
