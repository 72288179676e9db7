"""Solve a penalized problem at its knots or at given points, with the solver that suits it."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from casanova.arrays import Floats
from casanova.design import limits
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.objective import Shares
from casanova.penalized.penalty.weights import check_path
from casanova.penalized.tuning.newton import NewtonPath
from casanova.penalized.tuning.path import Path
from casanova.report.progress import meter, track
from casanova.solvers import exact, reference
from casanova.solvers.problem import SolverFailure, Trace
from casanova.solvers.shortcut import Shortcut

MAX_REFERENCE_DIFFERENCES = 50_000
# When effects times differences exceeds this, the whole path takes over a second, and it is
# quicker to solve at a few single points.
LONG_PATH = 3_000_000


class PathSolver:
    """Solves an objective whose penalties are added with the multipliers `shares`.

    The solver `name` is "auto" for the package's exact algorithms, or that of a conic solver.

    Attributes
    ----------
    exact : bool
        Whether the exact algorithms are used.
    long : bool
        Whether the path is so long that single points are found directly, without following it.
    newton : NewtonPath or None
        For a deviance that is not quadratic, what solves it as a series of quadratic problems.
    """

    def __init__(self, scorer: Scorer, shares: Shares, name: str) -> None:
        self.scorer, self.shares, self.name = scorer, shares, name
        self.problem = problem = scorer.objective.mixed(shares)
        # With nothing to shrink there is no path, and the reference solver answers at once.
        self.exact = name == "auto" and problem.t_max > 0
        self.long = (
            self.exact
            and problem.blocks is None
            and scorer.space.options.by_partition
            and len(problem.ols) * len(problem.penalty.plus) > LONG_PATH
        )
        if not self.exact:
            if problem.t_max > 0:
                limits.check_size(
                    "penalized differences",
                    len(problem.penalty.plus),
                    MAX_REFERENCE_DIFFERENCES,
                    scorer.space.design.formula,
                    f'That is too many for {name}. Use solver="auto".',
                )
            self._reference = reference.Reference(problem, name)
        curved = scorer.objective.likelihood is not None
        self.newton = NewtonPath(scorer.objective, problem, name, self._path) if curved else None
        if curved and self.exact:
            check_path(problem)

    def _path(self, trace: Trace, partial: bool = False) -> Path:
        return Path(self.scorer, self.shares, self.problem, trace, partial)

    def _by_shortcut(self, find: Callable[[Shortcut], Trace]) -> Path | None:
        """Find one point of a long path directly. Return None if the path must be followed."""
        if self.long:
            with suppress(SolverFailure, np.linalg.LinAlgError), meter("search") as progress:
                return self._path(find(Shortcut(self.problem, progress, check_path)), partial=True)
        return None

    def contenders(self, parts: Callable[[Path], tuple[Floats, Floats]]) -> Path | None:
        """Find the knot with the lowest score without following the path, or return None.

        `parts` gives the two parts of each point's score: its lack of fit, and its charge for the
        df.
        """
        # The search needs df that only fall along the path. Without adaptive weights, or under
        # reference coding, they also rise.
        steady = self.scorer.objective.adaptive and self.scorer.space.options.coding == "effect"
        if not (steady and self.problem.ssr):
            return None
        return self._by_shortcut(lambda search: search.best(lambda at: parts(self._path(at))))

    def at(self, values: Sequence[float] | Floats, by_t: bool = True) -> Path:
        """Solve at the given values of `t` or, if `by_t` is false, of `lam`."""
        if self.newton:
            return self._path(self.newton.at(values, by_t))
        if len(values) == 1 and (path := self._by_shortcut(lambda s: s.at(values[0], by_t))):
            return path
        if self.exact:
            check_path(self.problem)
            with meter("path") as progress:
                return self._path(exact.at(self.problem, np.asarray(values), by_t, progress))
        points = track(values, len(values), self._reference.name)
        return self._path(Trace.join([self._reference.solve(float(v), by_t) for v in points]))

    def knots(self) -> Path:
        """Follow the whole exact path."""
        if self.newton:
            return self._path(self.newton.knots())
        every_knot = self.scorer.space.options.coding == "reference"
        check_path(self.problem)
        with meter("path") as progress:
            return self._path(exact.knots(self.problem, every_knot, progress))

    def extend(self, path: Path, values: Floats) -> Path:
        """Add values of `t` to a path."""
        return self._path(Trace.join([path.trace, self.at(values).trace]))
