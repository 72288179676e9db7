"""Find one point of a long path without following all of it.

This is a branch-and-bound search. An information criterion is a *misfit*, such as minus twice the
log likelihood, which grows with `lam`, plus a *charge* for the df. Approximate solutions, called
*probes*, cut the path into stretches. Within a stretch the misfit is at least that at its start,
and the charge is taken to be at least the smaller of those at its ends. Their sum bounds the
criterion from below. For 100 varieties at 10 sites::

    lam       0      1.0     1.3     1.8     2.7
    misfit    7,302  9,450   10,040  10,760  11,740
    charge    8,006  3,600   1,600   400     160
    bound        10,902  11,050  10,440  10,920

The probe at 1.8 scores 11,160. Halving the first stretch raises its bounds above that, and so on,
until the best point is known to lie beyond 1.4. There most levels have merged, so the exact path
of the collapsed problem is short. Its best point is then proved optimal in the whole problem.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.solvers.collapsing import CollapsedProblem, common_ties
from casanova.solvers.problem import Problem, Progress, SolverFailure, Trace
from casanova.solvers.splitting import Splitting

# Returns the misfit and the charge of each point.
Judge = Callable[[Trace], tuple[Floats, Floats]]

# A stretch is not halved once the ratio of its ends is this small, or if it starts with this few
# distinct effects.
NARROW = 1.04
FEW_EFFECTS = 150
MAX_PROBES = 100
# Probes are approximate, so a bound must exceed the best score by this much to rule out a stretch.
MARGIN = 2.0
ATTEMPTS = 6


class Shortcut:
    """Searches the path of `problem` by probes.

    `check` is called with each collapsed problem before it is solved, and may refuse it.
    """

    def __init__(
        self, problem: Problem, progress: Progress, check: Callable[[Problem], None]
    ) -> None:
        self.problem, self._progress, self._check = problem, progress, check
        self._rough = Splitting(problem, progress)
        penalty, ols, none = problem.penalty, problem.ols, np.zeros(len(problem.ols))
        equal = np.isinf(penalty.weights) | (penalty.norms(ols) <= 1e-10 * np.abs(ols).max())
        merged = penalty.ties(penalty.weights > 0, len(ols))
        self._probes = Trace.join(
            [
                problem.point(0.0, ols, none, penalty.ties(equal, len(ols))),
                problem.point(
                    np.inf, CollapsedProblem(problem, merged).least_squares, none, merged
                ),
            ]
        )

    def _probe(self, lam: float) -> None:
        self._keep(self._rough.solve(lam))

    def _keep(self, probe: Trace) -> None:
        """Add a probe, in order of `lam`."""
        probes = Trace.join([self._probes, probe])
        self._probes = probes.take(np.argsort(probes.lam, kind="stable"))

    def _halve(self, stretch: int) -> None:
        """Put a new probe in the middle of a stretch, on a logarithmic scale."""
        low, high = self._probes.lam[stretch : stretch + 2]
        if high < np.inf:
            self._probe(np.sqrt(low * high) if low else high / 1.5)
        else:
            # Were the path a straight line, its middle would be at this first guess.
            gain = self._probes.ssr[-1] - self._probes.ssr[0]
            self._probe(2 * low if low else gain / self.problem.t_max / 2)

    def _worth_halving(self) -> Bools:
        """Mark the stretches that are still too long to be followed exactly."""
        lam, ties = self._probes.lam, self._probes.ties
        many = np.array([len(np.unique(row)) > FEW_EFFECTS for row in ties[:-1]])
        return many & (lam[1:] > NARROW * lam[:-1]) & (len(lam) < MAX_PROBES)

    def _collapse(self, low: float) -> tuple[CollapsedProblem, float]:
        """Collapse the problem by the ties that all the probes from `low` on share.

        Also return the `lam`, at most `low`, from which those ties appear to hold.
        """
        # A probe takes levels that are about to merge for merged, so look a little earlier.
        start = low / NARROW
        if start not in self._probes.lam:
            self._probe(start)
        lam, known = self._probes.lam, self._probes.ties
        ties = common_ties(known[lam >= start])
        # Levels can part for a moment between probes. Allow for that as far as it is cheap.
        for earlier in np.flatnonzero(lam < start)[::-1]:
            if (finer := common_ties(np.array([ties, known[earlier]]))).max() > 2 * FEW_EFFECTS:
                break
            ties, start = finer, lam[earlier]
        collapsed = CollapsedProblem(self.problem, ties)
        self._check(collapsed.problem)
        return collapsed, start

    def _proved(self, point: Trace) -> Trace | None:
        """Return a point with the force that proves it optimal, or None if it is not the solution.

        A failed attempt is kept as a probe, so that the next collapsed problem is a better one.
        """
        lam = float(point.lam[0])
        force = self._rough.prove(point.effects[0], point.ties[0], lam) if lam else point.force[0]
        if force is None:
            self._keep(self._rough.point(lam, 1e-5))
            return None
        return replace(point, force=force[None])

    def _first_promising(self, judge: Judge, lowest: float | None) -> float:
        """Return the `lam` before which nothing scores below `lowest`, or below the best probe."""
        while True:
            misfit, charge = judge(self._probes)
            bound = misfit[:-1] + np.minimum(charge[:-1], charge[1:])
            bound[charge[:-1] == charge[1:]] = np.inf
            promising = bound <= ((misfit + charge).min() if lowest is None else lowest) + MARGIN
            wide = np.flatnonzero(promising & self._worth_halving())
            if not len(wide):
                return float(self._probes.lam[:-1][promising].min(initial=np.inf))
            self._halve(wide[np.argmin(bound[wide])])

    def best(self, judge: Judge) -> Trace:
        """Return the knot with the lowest score."""
        point, lowest, start = None, None, np.inf
        for _ in range(ATTEMPTS):
            # The probes' scores are rough, so the bounds are checked again with the exact score.
            low = self._first_promising(judge, lowest)
            if point is not None and low >= start:
                return point
            knots = self._probes.take([0])
            if low < np.inf:
                collapsed, start = self._collapse(low)
                found = collapsed.follow(np.zeros(0), False, self._progress)
                knots = Trace.join([knots, found.take(found.lam > start)])
            scores = np.add(*judge(knots))
            point = self._proved(knots.take([int(np.argmin(scores))]))
            lowest = None if point is None else float(scores.min())
        raise SolverFailure("the collapsed path missed the solution")

    def at(self, value: float, by_t: bool) -> Trace:
        """Return the solution at one value of `t` or of `lam`."""
        if value >= (1 - 1e-10) * self.problem.t_max if by_t else value == 0:
            return self._probes.take([0])
        low = value
        while by_t:
            above = self._probes.t[:-1] > value + 1e-3 * self.problem.t_max
            stretch = int(np.flatnonzero(above).max(initial=0))
            low = self._probes.lam[stretch]
            if not self._worth_halving()[stretch]:
                break
            self._halve(stretch)
        for _ in range(ATTEMPTS):
            found = self._collapse(low)[0].follow(np.array([value]), by_t, self._progress)
            if (point := self._proved(found)) is not None:
                return point
            low = min(low, found.lam[0] * NARROW)
        raise SolverFailure("the collapsed path missed the solution")
