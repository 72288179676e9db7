"""Run the exact solvers or the reference solver over a path."""

from collections.abc import Sequence

import numpy as np

from casanova.arrays import Floats
from casanova.design import limits
from casanova.penalized.loss import Loss
from casanova.penalized.path import Path
from casanova.report.progress import track
from casanova.solvers import exact, reference
from casanova.solvers.problem import Problem, Trace

MAX_REFERENCE_DIFFERENCES = 50_000
GRID_POINTS = 100


class Engine:
    """Solves one problem with one solver, "auto" being the exact path."""

    def __init__(self, loss: Loss, problem: Problem, solver: str) -> None:
        self.loss, self.problem = loss, problem
        # With nothing to shrink there is no path, and the reference solver answers at once.
        self.exact = solver == "auto" and problem.t_max > 0
        if not self.exact:
            if problem.t_max > 0:
                size = len(problem.penalty.plus)
                limits.check_size(
                    "penalized differences",
                    size,
                    MAX_REFERENCE_DIFFERENCES,
                    loss.space.design.formula,
                    f'That is too many for {solver}. Use solver="auto".',
                )
            self._reference = reference.Reference(problem, solver)

    def _solve(self, values: Sequence[float] | Floats, by_t: bool) -> Trace:
        if self.exact:
            return exact.at(self.problem, np.asarray(values), by_t)
        points = track(values, len(values), self._reference.name)
        return Trace.join([self._reference.solve(float(value), by_t) for value in points])

    def at(self, values: Sequence[float] | Floats, by_t: bool = True) -> Path:
        """Solve at given values of `t`, or of `lam`."""
        return Path(self.loss, self.problem, self._solve(values, by_t))

    def path(self, grid: int | tuple[float, ...] | None, criterion: str) -> Path:
        """Return the knots, or the user's values of `t`, or a grid that holds the best point."""
        if isinstance(grid, tuple):
            return self.at(grid)
        if self.problem.t_max == 0:
            return self.at([0.0])
        values = np.linspace(0, self.problem.t_max, grid or GRID_POINTS)
        if not self.exact:
            return self._refine(self.at(values), criterion)
        trace = exact.knots(self.problem, every_knot=self.loss.space.options.coding == "reference")
        path = Path(self.loss, self.problem, trace)
        return (
            path if grid is None else self.at(np.union1d(values, trace.t[[path.best(criterion)]]))
        )

    def _refine(self, path: Path, criterion: str) -> Path:
        """Bisect every interval that could hide a better point, down to the knot inside it.

        Within an interval the fit is no better than at its upper end, and the df are taken to be
        no fewer than at either end. Where refits are scored, any new partition could be better.
        """
        for _ in range(25):  # Enough halvings to reach the finest width below.
            trace, rank = path.trace, path.rank
            if criterion == "pbic" or self.loss.scores_refits:
                counts = np.array([(g[1:] != g[:-1]).any(axis=1) for g in path.groups]).any(axis=0)
                promising = counts & (trace.t[:-1] - trace.t[1:] > 1e-4 * self.problem.t_max)
            else:
                fewest = np.minimum(rank[:-1], rank[1:])
                bound = self.loss.score(criterion, trace.ssr[:-1], fewest)
                promising = (rank[:-1] != rank[1:]) & (bound < path.scores(criterion).min())
            promising &= trace.t[:-1] - trace.t[1:] > 1e-7 * self.problem.t_max
            if not promising.any():
                break
            middle = (trace.t[:-1] + trace.t[1:])[promising] / 2
            path = Path(self.loss, self.problem, Trace.join([trace, self._solve(middle, True)]))
        return path
