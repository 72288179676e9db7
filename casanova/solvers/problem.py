"""The optimization problem that every solver takes, and the trace that every solver returns.

Over the effects `e` in the span of `basis`, minimise

    (e - ols)' hessian (e - ols) / 2  +  lam * sum over groups of weight * max|e[plus] - e[minus]|

Index ``len(e)`` stands for the number zero, so a single effect can be penalized too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from casanova.arrays import Bools, Floats, Ints
from casanova.solvers.bordered import Bordered

# A fit is optimal if its duality gap is below this share of the total sum of squares.
GAP_TOLERANCE = 1e-8

# Solvers call this many times a second, with the share of their work that is done if they know it.
Progress = Callable[[float | None], None]


def silent(share: float | None) -> None:
    """Show no progress."""


class SolverFailure(Exception):
    """A solver gave up. Callers fall back to another, or report it."""


@dataclass(frozen=True)
class Penalty:
    """Groups of differences ``e[plus] - e[minus]``, with a weight for each group.

    Group `g` has the differences from ``starts[g]`` to ``starts[g + 1]``. An infinite weight holds
    a group at zero along the whole path.
    """

    plus: Ints
    minus: Ints
    starts: Ints
    weights: Floats

    @classmethod
    def join(cls, parts: Sequence["Penalty"]) -> "Penalty":
        """Return the sum of several penalties."""
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(len(part.plus) for part in parts)])
        starts = [part.starts[:-1] + offset for part, offset in zip(parts, offsets, strict=False)]
        return cls(
            plus=np.concatenate([part.plus for part in parts]),
            minus=np.concatenate([part.minus for part in parts]),
            starts=np.concatenate([*starts, offsets[-1:]]),
            weights=np.concatenate([part.weights for part in parts]),
        )

    @property
    def finite_weights(self) -> Floats:
        """The weights, with zero for the groups that are held at zero."""
        return np.where(np.isinf(self.weights), 0.0, self.weights)

    def differences(self, effects: Floats) -> Floats:
        """Return the value of every difference."""
        padded = np.append(effects, 0.0)
        values = padded[self.plus]
        values -= padded[self.minus]
        return values

    def norms(self, effects: Floats) -> Floats:
        """Return each group's largest absolute difference."""
        size = np.abs(self.differences(effects))
        return (
            size if len(size) == len(self.weights) else np.maximum.reduceat(size, self.starts[:-1])
        )

    def value(self, effects: Floats) -> float:
        """Return the weighted sum of the groups' norms."""
        return float(self.finite_weights @ self.norms(effects))

    def squared_lengths(self, root: Floats) -> Floats:
        """Return each difference's variance, if the effects have covariance ``root @ root.T``."""
        cov, plus, minus = np.pad(root @ root.T, (0, 1)), self.plus, self.minus
        return np.abs(cov[plus, plus] + cov[minus, minus] - 2 * cov[plus, minus])

    def per_row(self, values: Floats | Bools | Ints) -> np.ndarray:
        """Repeat one value for each group, once for each of its differences."""
        return np.repeat(values, np.diff(self.starts))

    def matrix(self, size: int) -> sparse.csr_array:
        """Return the matrix that takes `size` effects to the differences."""
        rows = np.tile(np.arange(len(self.plus)), 2)
        signs = np.repeat([1.0, -1.0], len(self.plus))
        columns = np.concatenate([self.plus, self.minus])
        return sparse.csr_array((signs, (rows, columns)), (len(self.plus), size + 1))[:, :size]

    def ties(self, zero: Bools, size: int) -> Ints:
        """Return the ties among the effects and zero, if the groups marked in `zero` are merged."""
        if not zero.any():
            return np.arange(size + 1)
        from scipy.sparse.csgraph import connected_components

        rows = self.per_row(zero)
        edges = (np.ones(rows.sum()), (self.plus[rows], self.minus[rows]))
        return connected_components(sparse.csr_matrix(edges, (size + 1, size + 1)), directed=False)[
            1
        ]


def snap(effects: Floats, ties: Ints) -> Floats:
    """Replace tied effects by their mean, or by zero if they are tied to it."""
    label = ties[:-1]
    snapped = np.bincount(label, effects)[label] / np.bincount(label)[label]
    snapped[label == ties[-1]] = 0.0
    return snapped


@dataclass(frozen=True)
class Problem:
    """A penalized least-squares problem in cross-product form.

    Attributes
    ----------
    hessian : (effects, effects) array
        X'WX, with the unpenalized columns partialled out.
    ridge : (effects, any) array
        ``ridge @ ridge.T`` is added to the hessian, to settle effects that are not estimable.
    basis, constraints : arrays
        The allowed effects are the span of `basis`, which is the null space of `constraints`. If
        `basis` is None, it is computed when it is needed.
    ols, ssr, total
        The least-squares effects, their residual sum of squares, and the total sum of squares.
    blocks : array or None
        Where each factor's effects start, if every group is one difference within a factor.
    bordered : Bordered or None
        The hessian in a form that is quick to solve with, if one factor has most of the levels.
    """

    hessian: Floats
    ridge: Floats
    basis: Floats | None
    constraints: Floats
    ols: Floats
    ssr: float
    total: float
    penalty: Penalty
    blocks: Ints | None
    bordered: Bordered | None = None

    @cached_property
    def curvature(self) -> Floats:
        """The hessian with its ridge."""
        return self.hessian + self.ridge @ self.ridge.T if self.ridge.size else self.hessian

    @cached_property
    def held(self) -> Ints:
        """The ties that infinite weights impose."""
        return self.penalty.ties(np.isinf(self.penalty.weights), len(self.ols))

    @cached_property
    def root(self) -> Floats:
        """The matrix J for which the allowed effects are ``ols + J @ x``, at a loss of x'x / 2."""
        basis = self.basis
        if basis is None or np.isinf(self.penalty.weights).any():
            basis = self.tied_basis(self.held)
        if not basis.size:
            return basis
        lower = np.linalg.cholesky(basis.T @ self.curvature @ basis)
        return linalg.solve_triangular(lower, basis.T, lower=True, check_finite=False).T

    @cached_property
    def t_max(self) -> float:
        """The penalty at the least-squares fit."""
        return self.penalty.value(self.ols)

    def with_penalty(self, penalty: Penalty) -> "Problem":
        """Return the same loss under another penalty."""
        return replace(self, penalty=penalty)

    def _indicators(self, ties: Ints) -> Floats:
        labels = np.unique(ties[ties != ties[-1]])
        return (ties[:-1, None] == labels).astype(float)

    def tied_basis(self, ties: Ints) -> Floats:
        """Return columns that span the allowed effects with these ties."""
        indicators = self._indicators(ties)
        if not indicators.size:
            return indicators
        return indicators @ linalg.null_space(self.constraints @ indicators, 1e-10)

    def tied_dimension(self, ties: Ints) -> int:
        """Return the number of columns of `tied_basis`, without forming it."""
        sums = sparse.csr_array((np.ones(len(self.ols)), (ties[:-1], np.arange(len(self.ols)))))
        live = np.unique(ties[ties != ties[-1]])
        reduced = (sums @ self.constraints.T)[live]
        return len(live) - int((np.linalg.eigvalsh(reduced.T @ reduced) > 1e-8).sum())

    def ssr_at(self, effects: Floats) -> Floats:
        """Return the residual sum of squares at each row of `effects`."""
        change = effects - self.ols
        return self.ssr + np.maximum(((change @ self.hessian) * change).sum(axis=-1), 0)

    def point(self, lam: float, effects: Floats, force: Floats, ties: Ints) -> "Trace":
        """Return a trace that holds one solution."""
        t, row = self.penalty.value(effects), effects[None]
        return Trace(
            lam=np.array([lam]),
            t=np.array([t if t > 1e-12 * self.t_max else 0.0]),
            ssr=self.ssr_at(row),
            effects=row,
            force=force[None],
            ties=ties[None],
            ahead=row,
        )

    def gap(self, effects: Floats, lam: float, force: Floats) -> float:
        """Return the duality gap, which bounds how far the objective is above its minimum.

        `force` must be D'u, where D takes the effects to the differences, and the multipliers u of
        each group have absolute values that sum to at most `lam` times its weight.
        """
        unbalanced = self.curvature @ (self.ols - effects) - force
        if self.bordered is None:
            loss = float(np.sum((self.root.T @ unbalanced) ** 2))
        else:
            loss = float(unbalanced @ self.bordered.solve(unbalanced, self.held[:-1]))
        return float(loss / 2 + abs(lam * self.penalty.value(effects) - force @ effects))

    def is_optimal(self, effects: Floats, lam: float, force: Floats) -> bool:
        """Tell whether the duality gap is negligible."""
        return self.gap(effects, lam, force) <= GAP_TOLERANCE * self.total


@dataclass(frozen=True)
class Trace:
    """Points on a solution path, in order of increasing `lam`.

    Attributes
    ----------
    lam, t, ssr : (points,) arrays
    effects, force : (points, effects) arrays
        The solution, and the force that proves it optimal.
    ties : (points, effects + 1) array
        Equal labels mark equal effects; the last column is the label of zero.
    ahead : (points, effects) array or None
        The solution at a slightly larger `lam`, where effects that only cross here differ again.
    refit_ssr : (points,) array or None
        The residual sum of squares of least squares on the same groups, if the solver gives it.
    """

    lam: Floats
    t: Floats
    ssr: Floats
    effects: Floats
    force: Floats
    ties: Ints
    ahead: Floats | None = None
    refit_ssr: Floats | None = None

    def take(self, points: Ints | Bools | list[int]) -> "Trace":
        """Return some of the points."""
        arrays = {name: array[points] for name, array in vars(self).items() if array is not None}
        return Trace(**arrays)

    @classmethod
    def join(cls, parts: Sequence["Trace"]) -> "Trace":
        """Merge traces, and sort their points."""
        arrays = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(cls)
            if getattr(parts[0], field.name) is not None
        }
        return cls(**arrays).take(np.lexsort([arrays["lam"], -arrays["t"]]))
