"""What a criterion is. As it stands, the class serves AIC, BIC and GCV."""

from dataclasses import dataclass

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.penalized.groups import partitions
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.options import PenaltyOptions
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.path import Path
from casanova.penalized.tuning.solver import PathSolver

GRID_POINTS = 100


@dataclass(frozen=True)
class Criterion:
    """A rule that chooses one fit.

    Attributes
    ----------
    name, title : str
        Its spelling in ``fit``, and in print.
    reads : tuple of str
        The options of ``fit`` that are its own.
    on_knots : bool
        Whether any path gives its values, so that it is a column of each.
    refits : bool
        Whether its effects are the unpenalized ones of the groups that it finds.
    relative : bool
        Whether it is on the scale of a variance, not of a log likelihood.
    needs_path : bool
        Whether it chooses on the path, which takes dense matrices over all effects.
    """

    name: str
    title: str
    reads: tuple[str, ...] = ()
    on_knots: bool = True
    refits: bool = False
    relative: bool = False
    needs_path: bool = True

    def applies(self, options: PenaltyOptions) -> bool:
        """Tell whether it serves a penalty. One that refits can only judge groups."""
        return options.by_partition or not self.refits

    def describe(self, options: TuningOptions, scorer: Scorer) -> str:
        """Name it, with its settings."""
        return self.title + ", fixed variance" * scorer.fixed_variance

    def notes(self, fit: TunedFit) -> list[str]:
        """Return what a summary should say of its fit."""
        return []

    def values(self, path: Path) -> Floats:
        """Return its column in the table of a path."""
        return path.objective.model.information(self.name, path.trace.ssr, path.rank)

    def scores(self, path: Path) -> Floats:
        """Return what is minimised: infinite at the points that may not be selected."""
        deviance, rank = path.refits[1:] if path.scorer.by_refit else (path.trace.ssr, path.rank)
        scores = path.scorer.score(self.name, deviance, rank)
        return np.where(path.scorer.admissible(deviance, rank), scores, np.inf)

    def score_of(self, fit: TunedFit) -> float:
        """Return the score of any fit."""
        scored = fit.scored()
        return float(fit.scorer.score(self.name, scored.deviance, scored.rank))

    def best(self, path: Path) -> int:
        """Return the point with the lowest score. A tie goes to the one with fewest groups."""
        scores = self.scores(path)
        lowest = scores.min()
        slack = 1e-12 * lowest if self.relative else 1e-11 * path.objective.nobs
        tied: list[int] = np.flatnonzero(scores <= lowest + slack).tolist()
        if len(tied) == 1:
            return tied[0]
        return min(tied, key=lambda at: np.sum([partitions.count(g) for g in path.partition(at)]))

    def path(self, solver: PathSolver, grid: int | tuple[float, ...] | None) -> Path:
        """Return the knots, or the user's values of `t`, or a grid that holds the best point."""
        if isinstance(grid, tuple):
            return solver.at(grid)
        if solver.problem.t_max == 0:
            return solver.at([0.0])
        values = np.linspace(0, solver.problem.t_max, grid or GRID_POINTS)
        if solver.exact:
            path = solver.knots()
            if grid is None:
                return path
            return solver.at(np.union1d(values, path.trace.t[[self.best(path)]]))
        path = solver.at(values)
        for _ in range(25):  # Enough halvings to reach the finest width in `_promising`.
            if not (promising := self._promising(path)).any():
                break
            path = solver.extend(path, (path.trace.t[:-1] + path.trace.t[1:])[promising] / 2)
        return path

    def _promising(self, path: Path) -> Bools:
        """Mark the intervals of a grid that could hide a better point.

        Within an interval the fit is no better than at its upper end, and the df are taken to be
        no fewer than at either end. Where refits are scored, any new partition could be better.
        """
        rank, width = path.rank, -np.diff(path.trace.t) / path.problem.t_max
        if self.refits or path.scorer.by_refit:
            changes = np.any([(g[1:] != g[:-1]).any(axis=1) for g in path.groups], axis=0)
            return changes & (width > 1e-4)
        bound = path.scorer.score(self.name, path.trace.ssr[:-1], np.minimum(rank[:-1], rank[1:]))
        return (rank[:-1] != rank[1:]) & (bound < self.scores(path).min()) & (width > 1e-7)

    def along(self, solver: PathSolver, options: TuningOptions) -> tuple[Path, int]:
        """Return a path, and the point of it to take."""
        if solver.newton and solver.exact and options.grid is None:
            found = solver.newton.contenders(self.scores)
            return found, self.best(found)
        by_refit = self.refits or solver.scorer.by_refit
        path = solver.contenders(self._parts) if options.grid is None and not by_refit else None
        path = path or self.path(solver, options.grid)
        return path, self.best(path)

    def _parts(self, path: Path) -> tuple[Floats, Floats]:
        """Split the scores into a misfit and a charge for the df, on the scale of a deviance."""

        def score(deviance: Floats | float, rank: Ints | int) -> Floats:
            value = path.scorer.score(self.name, deviance, rank)
            return path.objective.nobs * np.log(value) if self.relative else value

        total = path.problem.total
        return score(path.trace.ssr, 0), score(total, path.rank) - score(total, 0)

    def finish(self, fit: TunedFit) -> TunedFit:
        """Improve on the path's best point, if it can."""
        return fit

    def choose(self, scorer: Scorer, options: TuningOptions) -> TunedFit:
        """Return its fit."""
        solvers = (PathSolver(scorer, mix, options.solver) for mix in scorer.objective.mixtures)
        found = [self.along(solver, options) for solver in solvers]
        if len(found) > 1:
            found.sort(key=lambda pair: self.scores(pair[0])[pair[1]])
        return self.finish(TunedFit.at(*found[0], options.solver))


class Resampled(Criterion):
    """A criterion that works on the rows, and leaves its values in the path's `extra`."""

    def values(self, path: Path) -> Floats:
        """Return its column in the table of a path."""
        return path.extra[self.name]

    def scores(self, path: Path) -> Floats:
        """Return what is minimised: infinite at the points that may not be selected."""
        admissible = path.scorer.admissible(path.trace.ssr, path.rank)
        return np.where(admissible, self.values(path), np.inf)

    def score_of(self, fit: TunedFit) -> float:
        """Return the score of its own fit."""
        assert fit.path is not None
        return float(self.values(fit.path)[fit.point])

    def path(self, solver: PathSolver, grid: int | tuple[float, ...] | None) -> Path:
        """Return the user's values of `t` or, since it changes between knots, those and a grid."""
        if isinstance(grid, tuple):
            return solver.at(grid)
        t_max = solver.problem.t_max
        spaced = np.linspace(0, t_max, grid or GRID_POINTS)
        knots = solver.knots().trace.t if solver.exact else spaced
        knots = knots[:: 1 + len(knots) // 500]
        spaced = spaced[np.abs(spaced[:, None] - knots).min(axis=1) > 1e-9 * t_max]
        return solver.at(np.union1d(spaced, np.append(knots, 0.0)))
