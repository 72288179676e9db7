"""Run the exact solvers or the reference solver at points of a path."""

from collections.abc import Sequence

import numpy as np

from casanova.arrays import Floats
from casanova.design import limits
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.objective import Shares
from casanova.penalized.tuning.path import Path
from casanova.report.progress import meter, track
from casanova.solvers import exact, reference
from casanova.solvers.problem import Trace

MAX_REFERENCE_DIFFERENCES = 50_000


class PathSolver:
    """Solves one mixture of an objective's penalties. The `name` "auto" is the exact path."""

    def __init__(self, scorer: Scorer, shares: Shares, name: str) -> None:
        self.scorer, self.shares, self.name = scorer, shares, name
        self.problem = problem = scorer.objective.mixed(shares)
        # With nothing to shrink there is no path, and the reference solver answers at once.
        self.exact = name == "auto" and problem.t_max > 0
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

    def _path(self, trace: Trace) -> Path:
        return Path(self.scorer, self.shares, self.problem, trace)

    def at(self, values: Sequence[float] | Floats, by_t: bool = True) -> Path:
        """Solve at given values of `t`, or of `lam`."""
        if self.exact:
            with meter("path") as progress:
                return self._path(exact.at(self.problem, np.asarray(values), by_t, progress))
        points = track(values, len(values), self._reference.name)
        return self._path(Trace.join([self._reference.solve(float(v), by_t) for v in points]))

    def knots(self) -> Path:
        """Follow the whole exact path."""
        every_knot = self.scorer.space.options.coding == "reference"
        with meter("path") as progress:
            return self._path(exact.knots(self.problem, every_knot, progress))

    def extend(self, path: Path, values: Floats) -> Path:
        """Add values of `t` to a path."""
        return self._path(Trace.join([path.trace, self.at(values).trace]))
