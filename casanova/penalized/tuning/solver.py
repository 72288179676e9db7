"""Run the exact solvers or the reference solver at points of a path."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from casanova.solvers.shortcut import Shortcut

MAX_REFERENCE_DIFFERENCES = 50_000
# Beyond this many effects times differences, the path takes about a second, and probes are quicker.
LONG_PATH = 3_000_000


class PathSolver:
    """Solves one mixture of an objective's penalties. The `name` "auto" is the exact path."""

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

    def _by_shortcut(self, find: Callable[["Shortcut"], Trace]) -> Path | None:
        """Find one point of a long path, or return None if all of it must be followed."""
        if self.long:
            from casanova.solvers.shortcut import Shortcut  # It loads numba.

            with suppress(SolverFailure, np.linalg.LinAlgError), meter("search") as progress:
                return self._path(find(Shortcut(self.problem, progress, check_path)), partial=True)
        return None

    def contenders(self, parts: Callable[[Path], tuple[Floats, Floats]]) -> Path | None:
        """Find the knot with the least sum of the two `parts` of a score, if that is quick."""
        # Without adaptive weights, or under reference coding, the df rise and fall along the path.
        steady = self.scorer.objective.adaptive and self.scorer.space.options.coding == "effect"
        if not (steady and self.problem.ssr):
            return None
        return self._by_shortcut(lambda search: search.best(lambda at: parts(self._path(at))))

    def at(self, values: Sequence[float] | Floats, by_t: bool = True) -> Path:
        """Solve at given values of `t`, or of `lam`."""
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
