"""The base class of the rules that choose one fit. Unchanged, it serves AIC, BIC and GCV."""

from dataclasses import dataclass

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.groupings.partition import count
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.options import PenaltyOptions
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.path import Path
from casanova.penalized.tuning.solver import PathSolver

GRID_POINTS = 100


@dataclass(frozen=True)
class Criterion:
    """A rule that chooses one fit, usually the point of the penalty's path with the lowest score.

    Attributes
    ----------
    name, title : str
        The criterion as ``fit`` spells it, and as a summary prints it.
    reads : tuple of str
        The options of ``fit`` that only this criterion uses.
    on_knots : bool
        Whether it can be computed at the knots of any path, so that `results.path` lists it.
    refits : bool
        Whether it reports the unpenalized effects of the groups that it finds.
    relative : bool
        Whether its scores are on the scale of a variance, and not of a log likelihood.
    needs_path : bool
        Whether it chooses along the path, which needs matrices of effects by effects.
    """

    name: str
    title: str
    reads: tuple[str, ...] = ()
    on_knots: bool = True
    refits: bool = False
    relative: bool = False
    needs_path: bool = True

    def applies(self, options: PenaltyOptions) -> bool:
        """Tell whether it works with a penalty. One that refits can judge only groups."""
        return options.by_partition or not self.refits

    def describe(self, options: TuningOptions, scorer: Scorer) -> str:
        """Name the criterion and its settings, for a summary."""
        return self.title + ", fixed variance" * scorer.fixed_variance

    def notes(self, fit: TunedFit) -> list[str]:
        """Return what a summary should say about a fit that this criterion chose."""
        return []

    def values(self, path: Path) -> Floats:
        """Return the criterion at each point of a path, as `results.path` lists it."""
        return path.objective.model.information(self.name, path.trace.ssr, path.rank)

    def scores(self, path: Path) -> Floats:
        """Return the score to minimise at each point; infinite where it may not be chosen."""
        deviance, rank = path.refits[1:] if path.scorer.by_refit else (path.trace.ssr, path.rank)
        scores = path.scorer.score(self.name, deviance, rank)
        return np.where(path.scorer.admissible(deviance, rank), scores, np.inf)

    def score_of(self, fit: TunedFit) -> float:
        """Return the score of one fit, which need not lie on a path."""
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
        return min(tied, key=lambda at: np.sum([count(g) for g in path.partition(at)]))

    def path(self, solver: PathSolver, grid: int | tuple[float, ...] | None) -> Path:
        """Solve at the points among which the criterion chooses.

        Those are the user's values of `t` if `grid` lists them, and otherwise the knots of the
        path. If `grid` is a number, or the solver cannot find knots, they are evenly spaced values
        with the best point added.
        """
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
        for _ in range(25):  # Enough halvings to reach the narrowest interval of `_promising`.
            if not (promising := self._promising(path)).any():
                break
            path = solver.extend(path, (path.trace.t[:-1] + path.trace.t[1:])[promising] / 2)
        return path

    def _promising(self, path: Path) -> Bools:
        """Mark the intervals between grid points in which a better point could lie.

        Inside an interval, the deviance is at least that at the larger `t`, and the df are taken to
        be at least the fewer of those at the two ends. That gives a lower bound on the score. Where
        refits are scored there is no such bound, so every interval in which the groups change is
        marked.
        """
        rank, width = path.rank, -np.diff(path.trace.t) / path.problem.t_max
        if self.refits or path.scorer.by_refit:
            changes = np.any([(g[1:] != g[:-1]).any(axis=1) for g in path.groups], axis=0)
            return changes & (width > 1e-4)
        bound = path.scorer.score(self.name, path.trace.ssr[:-1], np.minimum(rank[:-1], rank[1:]))
        return (rank[:-1] != rank[1:]) & (bound < self.scores(path).min()) & (width > 1e-7)

    def along(self, solver: PathSolver, options: TuningOptions) -> tuple[Path, int]:
        """Solve one problem, and return its path with the number of the chosen point."""
        if solver.newton and solver.exact and options.grid is None:
            found = solver.newton.contenders(self.scores)
            return found, self.best(found)
        by_refit = self.refits or solver.scorer.by_refit
        path = solver.contenders(self._parts) if options.grid is None and not by_refit else None
        path = path or self.path(solver, options.grid)
        return path, self.best(path)

    def _parts(self, path: Path) -> tuple[Floats, Floats]:
        """Split each point's score into its lack of fit and its charge for the df."""

        def score(deviance: Floats | float, rank: Ints | int) -> Floats:
            value = path.scorer.score(self.name, deviance, rank)
            return path.objective.nobs * np.log(value) if self.relative else value

        total = path.problem.total
        return score(path.trace.ssr, 0), score(total, path.rank) - score(total, 0)

    def finish(self, fit: TunedFit) -> TunedFit:
        """Return the final fit, given the best point of the path. By default it is that point."""
        return fit

    def choose(self, scorer: Scorer, options: TuningOptions) -> TunedFit:
        """Return the fit that this criterion chooses."""
        solvers = (PathSolver(scorer, mix, options.solver) for mix in scorer.objective.mixtures)
        found = [self.along(solver, options) for solver in solvers]
        if len(found) > 1:
            found.sort(key=lambda pair: self.scores(pair[0])[pair[1]])
        return self.finish(TunedFit.at(*found[0], options.solver))


class Resampled(Criterion):
    """A criterion that resamples the rows, and stores its values in the path's `extra`."""

    def values(self, path: Path) -> Floats:
        """Return the criterion at each point of a path, as `results.path` lists it."""
        return path.extra[self.name]

    def scores(self, path: Path) -> Floats:
        """Return the score to minimise at each point; infinite where it may not be chosen."""
        admissible = path.scorer.admissible(path.trace.ssr, path.rank)
        return np.where(admissible, self.values(path), np.inf)

    def score_of(self, fit: TunedFit) -> float:
        """Return the score of a fit that this criterion chose."""
        assert fit.path is not None
        return float(self.values(fit.path)[fit.point])

    def path(self, solver: PathSolver, grid: int | tuple[float, ...] | None) -> Path:
        """Solve at the user's values of `t`, or else at both the knots and an even grid.

        The knots alone would not do, since these criteria can have their minimum between two.
        """
        if isinstance(grid, tuple):
            return solver.at(grid)
        t_max = solver.problem.t_max
        spaced = np.linspace(0, t_max, grid or GRID_POINTS)
        knots = solver.knots().trace.t if solver.exact else spaced
        knots = knots[:: 1 + len(knots) // 500]
        spaced = spaced[np.abs(spaced[:, None] - knots).min(axis=1) > 1e-9 * t_max]
        return solver.at(np.union1d(spaced, np.append(knots, 0.0)))
