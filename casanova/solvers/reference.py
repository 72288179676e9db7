"""The reference solver: one conic program per point, through cvxpy.

In the answer of an interior-point solver, merged levels are only nearly equal. That answer shows
which groups are zero, and which differences tie for the largest in the other groups. With those
equalities imposed the penalty is linear, and the problem is solved again, exactly.
"""

import warnings
from functools import cached_property
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.solvers.problem import Problem, SolverFailure, Trace

_SETTINGS = {
    "ecos": {"abstol": 1e-11, "reltol": 1e-11, "feastol": 1e-11, "max_iters": 300},
    "clarabel": {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
}


def available() -> list[str]:
    """Return the installed conic solvers, the preferred one first."""
    return [name for name in _SETTINGS if find_spec(name)]


class _Solution(NamedTuple):
    effects: Floats
    ties: Ints
    lam: float


class Reference:
    """Solves `problem` at any `t` or `lam`, compiling each of the two forms once."""

    def __init__(self, problem: Problem, name: str) -> None:
        self.problem, self.name = problem, name
        self._rows = problem.penalty.matrix(len(problem.ols))
        self._weights = problem.penalty.finite_weights
        self._group = problem.penalty.per_row(np.arange(len(self._weights)))
        self._target = problem.root.T @ (problem.curvature @ problem.ols)
        # The programs measure the loss, the effects and the penalty in units that make them 1.
        self._loss = float(np.linalg.norm(self._target))
        self._scale = float(np.abs(problem.ols).max())

    @cached_property
    def _programs(self) -> dict[str, Any]:
        """The programs for a given `t` and a given `lam`, with their parameter and variables."""
        import cvxpy as cp

        problem = self.problem
        live = self._weights > 0
        rows = live[self._group]
        x, effects = cp.Variable(problem.root.shape[1]), cp.Variable(len(problem.ols))
        norms, value = cp.Variable(int(live.sum())), cp.Parameter(nonneg=True)
        differences = self._rows[np.flatnonzero(rows)] @ effects
        bound = norms[(np.cumsum(live) - 1)[self._group[rows]]]
        shared = [
            differences <= bound,
            -differences <= bound,
            effects == (problem.ols + self._loss * problem.root @ x) / self._scale,
        ]
        penalty = (self._weights[live] * self._scale / problem.t_max) @ norms
        return {
            "t": cp.Problem(cp.Minimize(cp.norm(x)), [*shared, penalty <= value]),
            "lam": cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 + value * penalty), shared),
            "value": value,
            "effects": effects,
            "rows": rows,
        }

    def _run(self, value: float, by_t: bool) -> tuple[Floats, float, Floats]:
        """Return the solver's effects, `lam`, and the multiplier of each row."""
        import cvxpy as cp

        programs, t_max = self._programs, self.problem.t_max
        program = programs["t" if by_t else "lam"]
        programs["value"].value = value / t_max if by_t else value * t_max / self._loss**2
        with warnings.catch_warnings():
            # Our duality gap decides whether the fit converged, whatever the solver reports.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            try:
                program.solve(solver=self.name.upper(), **_SETTINGS[self.name])
            except cp.SolverError:
                raise SolverFailure(f"{self.name} failed") from None
        if program.status not in ("optimal", "optimal_inaccurate"):
            raise SolverFailure(f"{self.name} ended as {program.status}")
        unit = self._loss**2 * (program.value if by_t else 1.0)
        lam = unit * float(program.constraints[3].dual_value) / t_max if by_t else value
        above, below = (constraint.dual_value for constraint in program.constraints[:2])
        multipliers = np.zeros(len(self._group))
        multipliers[programs["rows"]] = unit * (above - below) / self._scale
        return programs["effects"].value * self._scale, lam, multipliers

    def _on_face(self, rough: Floats, tolerance: float, value: float, by_t: bool) -> _Solution:
        """Solve exactly, keeping the zeros and tied maxima that `rough` has within tolerance."""
        problem, penalty = self.problem, self.problem.penalty
        differences, norms = penalty.differences(rough), penalty.norms(rough)
        zero = ((norms <= tolerance) & (self._weights > 0)) | np.isinf(penalty.weights)
        top = np.flatnonzero(np.abs(differences) >= norms[self._group] - tolerance)
        key = top[np.searchsorted(top, penalty.starts[:-1])]
        signed = self._rows.multiply(np.sign(differences)[:, None]).tocsr()
        tied = top[(~zero & (self._weights > 0))[self._group[top]]]
        equal = signed[tied] - signed[key[self._group[tied]]]
        ties = penalty.ties(zero, len(rough))
        basis = problem.tied_basis(ties)
        sizes, vectors = np.linalg.eigh(basis.T @ ((equal.T @ equal) @ basis))
        basis = basis @ vectors[:, sizes < 1e-9]
        drive = signed[key].T @ np.where(zero, 0.0, self._weights)
        right = basis.T @ np.column_stack([problem.curvature @ problem.ols, drive])
        base, slope = (basis @ np.linalg.solve(basis.T @ problem.curvature @ basis, right)).T
        lam = value
        if by_t:
            lam = (drive @ base - value) / (drive @ slope) if drive @ slope > 0 else np.nan
        return _Solution(base - lam * slope, ties, float(lam))

    def _objective(self, effects: Floats, lam: float) -> float:
        problem, change = self.problem, effects - self.problem.ols
        return float(change @ problem.curvature @ change / 2 + lam * problem.penalty.value(effects))

    def solve(self, value: float, by_t: bool) -> Trace:
        """Return the solution at one value of `t` or `lam`."""
        problem, penalty = self.problem, self.problem.penalty
        if problem.t_max == 0 or (value >= problem.t_max * (1 - 1e-12) if by_t else value == 0):
            ties = penalty.ties(penalty.norms(problem.ols) <= 1e-12 * self._scale, len(problem.ols))
            best = _Solution(problem.ols, ties, 0.0 if by_t else value)
            return self._trace(best, np.zeros(len(self._group)))
        # At t = 0 every large lam is a multiplier. The smallest is the limit from above.
        rough, lam, multipliers = self._run(
            max(value, 1e-6 * problem.t_max) if by_t else value, by_t
        )
        best = _Solution(rough, problem.held, lam)
        if by_t and value == 0:
            return self._trace(self._on_face(rough, np.inf, lam, False), multipliers)
        slack = 1e-15 * self._loss**2
        lowest = self._objective(rough, lam) + 1e-9 * self._loss**2
        for tolerance in 10.0 ** np.arange(-3, -9, -1):
            candidate = self._on_face(rough, tolerance * self._scale, value, by_t)
            if candidate.lam >= 0 and (score := self._objective(candidate.effects, lam)) < lowest:
                best, lowest = candidate, score - slack
        return self._trace(best, multipliers)

    def _force(self, point: _Solution, multipliers: Floats) -> Floats:
        """Adjust the solver's approximate multipliers, so that they prove the exact point optimal.

        In a group that is not zero, only the largest differences have multipliers, and their
        absolute values sum to exactly `lam` times the weight.
        """
        penalty, group = self.problem.penalty, self._group
        differences, norms = penalty.differences(point.effects), penalty.norms(point.effects)
        apart, signs = norms > 1e-6 * self._scale, np.sign(differences)
        largest = np.abs(differences) >= norms[group] - 1e-8 * self._scale
        pushing = signs * largest * np.maximum(signs * multipliers, 1e-100)
        multipliers = np.where(apart[group], pushing, multipliers)
        used, budget = np.bincount(group, np.abs(multipliers)), point.lam * self._weights
        share = budget / np.maximum(np.where(apart, used, np.maximum(used, budget)), 1e-150)
        return self._rows.T @ (multipliers * share[group])

    def _trace(self, point: _Solution, multipliers: Floats) -> Trace:
        force = self._force(point, multipliers)
        return self.problem.point(point.lam, point.effects, force, point.ties)
