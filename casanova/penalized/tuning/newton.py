"""The penalized path on a deviance that is not quadratic, by Newton steps around the exact solvers.

Near any point the deviance is nearly a quadratic, its *expansion* there, whose path the solvers
find exactly. A point is on the true path when it lies on the path of its own expansion. Take
Poisson totals of 10 and 20, with a penalty on the difference of their logarithms. Repeated
expansion finds that the two merge at a multiplier of 5::

    expanded about the means   the merge comes at
    10     20                  4.621, with both means 15.87
    15.87  15.87               5.000, with both means 15.02
    15.02  15.02               5.000, with both means 15.00
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats
from casanova.penalized.penalty.likelihood import Expansion
from casanova.penalized.penalty.objective import Objective
from casanova.penalized.tuning.path import Path
from casanova.report.progress import meter, track
from casanova.solvers import exact, reference
from casanova.solvers.problem import Problem, SolverFailure, Trace

STEPS = 60


class Found(NamedTuple):
    """One point of the true path, and the last expansion on the way to it."""

    point: Trace
    local: Expansion


class NewtonPath:
    """The path of a penalized problem whose loss is the exact deviance of `objective`.

    Parameters
    ----------
    objective : Objective
    problem : Problem
        Gives the penalty. Its quadratic loss is replaced by each expansion in turn.
    solver : str
    read : callable
        Turns the solvers' `Trace` into a `Path`, with the ties and the rank of each point.
    """

    def __init__(
        self, objective: Objective, problem: Problem, solver: str, read: Callable[..., Path]
    ) -> None:
        assert objective.likelihood is not None
        self._objective, self._likelihood = objective, objective.likelihood
        self._problem, self._solver, self._read = problem, solver, read
        self._last: tuple[Expansion, Trace] | None = None

    def _solve(self, local: Expansion, value: float, by_t: bool) -> Trace:
        """Solve one expansion at a value of the bound `t`, or else of the multiplier."""
        problem = self._objective.near(self._problem, local)
        value = min(value, problem.t_max) if by_t else value
        if self._solver == "auto" and problem.t_max > 0:
            return exact.at(problem, np.array([value]), by_t)
        return reference.Reference(problem, self._solver).solve(value, by_t)

    def _knots(self, local: Expansion) -> Trace:
        """Return the knots of an expansion, with the approximate deviances that it gives."""
        if self._last is None or self._last[0] is not local:
            problem = self._objective.near(self._problem, local)
            trace = exact.knots(problem, self._objective.space.options.coding == "reference")
            least = self._likelihood.approximate(local, problem.ols)
            refits = None if trace.refit_ssr is None else np.maximum(trace.refit_ssr + least, 0)
            self._last = (
                local,
                replace(trace, ssr=np.maximum(trace.ssr + least, 0), refit_ssr=refits),
            )
        return self._last[1]

    def _converge(
        self, local: Expansion, pick: Callable[[Expansion], Trace], steps: int
    ) -> tuple[Found, bool]:
        """Move to the point that `pick` takes from each expansion, and tell if that converged."""
        picked, start = list[Trace](), local

        def propose(local: Expansion) -> tuple[Floats, Callable[[Floats], float]]:
            picked[:] = [pick(local)]
            lam, penalty = float(picked[0].lam[0]), self._problem.penalty
            return picked[0].effects[0], lambda effects: 2 * lam * penalty.value(effects)

        end, local, done = self._likelihood.descend(local, propose, steps)
        if not np.isfinite(end.deviance):
            if steps == STEPS:
                raise SolverFailure("the means leave their range under this link")
            local, done = start, False
        return Found(replace(picked[0], ssr=np.array([end.deviance]), refit_ssr=None), local), done

    def _at(self, local: Expansion, value: float, by_t: bool = True) -> Found:
        """Return the point of the true path at a value of `t`, or else of the multiplier."""
        pick = functools.partial(self._solve, value=value, by_t=by_t)
        return self._converge(local, pick, STEPS)[0]

    def _knot(self, local: Expansion, index: int) -> Found:
        """Return the true knot for a knot of one expansion. Later ones are matched by their df."""
        trace = self._knots(local)
        rank, t = self._read(trace).rank[index], float(trace.t[index])
        # With an infinite estimate the true path has no end, so it stops at the bias-reduced fit.
        top = self._problem.t_max if self._likelihood.unbounded else np.inf

        def pick(local: Expansion) -> Trace:
            nonlocal t
            trace = self._knots(local)
            nearest = np.lexsort([np.abs(trace.t - t), self._read(trace).rank != rank])[:1]
            t = float(trace.t[nearest[0]])
            return trace.take(nearest) if t <= top else self._solve(local, top, True)

        found, done = self._converge(local, pick, 12)
        # Where two knots all but coincide, their order can flip at every step.
        return found if done else self._at(found.local, min(t, top))

    def at(self, values: Sequence[float] | Floats, by_t: bool) -> Trace:
        """Solve at given values of `t` or of `lam`, starting each from the last."""
        local, points = self._likelihood.start, []
        for value in track(sorted(values, reverse=by_t), len(values), "path"):
            point, local = self._at(local, float(value), by_t)
            points.append(point)
        return Trace.join(points)

    def knots(self) -> Trace:
        """Return every knot of the true path, from the full model to the smallest."""
        found = self._knot(self._likelihood.start, 0)
        points, top = [found.point], self._problem.t_max
        with meter("path") as progress:
            while (t := float(found.point.t[0])) > 0:
                ahead = self._knots(found.local).t
                index = int(np.argmax(ahead <= max(t - 1e-9 * top, 0)))
                following = self._knot(found.local, index)
                if following.point.t[0] > max(t - 1e-9 * top, 0):
                    following = self._at(found.local, float(ahead[index]))
                found = following
                points.append(found.point)
                progress(1 - t / top)
        return Trace.join(points)

    def contenders(self, scores: Callable[[Path], Floats]) -> Path:
        """Return the knots that could have the lowest score, which are seldom more than three.

        Under a log or a logit link, a change of `d` in the predictor changes the curvature by a
        factor of about ``1 + d``. So the change in deviance that an expansion gives to a knot is
        taken to be right within a factor of ``(1 + d)**2``. A knot that would lose even at the
        favourable end of that range is ruled out, without being solved exactly.
        """
        if not self._likelihood.deviance.concave:
            return self._read(self.knots())
        local, points, closed, best = self._likelihood.start, list[Trace](), list[int](), np.inf
        while True:
            trace, here = self._knots(local), local.point
            path, change = self._read(trace), trace.ssr - here.deviance
            distance = np.abs(trace.effects - here.coef[: trace.effects.shape[1]]).max(axis=1)
            factor = (1 + distance) ** 2
            hoped = here.deviance + np.where(change > 0, change / factor, change * factor)
            bound = scores(self._read(replace(trace, ssr=np.maximum(hoped, 0))))
            possible = (bound <= best) & ~np.isin(path.rank, closed)
            if not possible.any():
                return self._read(Trace.join(points), partial=True)
            index = int(np.flatnonzero(possible)[np.argmin(scores(path)[possible])])
            closed += [path.rank[index], *np.setdiff1d(path.rank, path.rank[possible])]
            point, local = self._knot(local, index)
            points.append(point)
            best = min(best, float(scores(self._read(point))[0]))
