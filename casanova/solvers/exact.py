"""Choose the exact path algorithm that suits a problem."""

import numpy as np

from casanova.arrays import Floats
from casanova.solvers import active_set, fusion
from casanova.solvers.problem import Problem, Progress, Trace, silent


def _follow(
    problem: Problem, queries: Floats, by_t: bool, every_knot: bool, progress: Progress
) -> Trace:
    if problem.blocks is not None:
        return fusion.follow(problem, queries, by_t, progress)
    return active_set.follow(problem, queries, by_t, every_knot, progress)


def knots(problem: Problem, every_knot: bool = False, progress: Progress = silent) -> Trace:
    """Return the path's knots.

    With groups of several differences, only those at which a group merges or splits are kept,
    unless `every_knot` is set.
    """
    return _follow(problem, np.zeros(0), False, every_knot, progress)


def at(problem: Problem, values: Floats, by_t: bool, progress: Progress = silent) -> Trace:
    """Return the solutions at given values of `t` or of `lam`."""
    ordered = np.sort(np.asarray(values, float))
    return _follow(problem, ordered[::-1].copy() if by_t else ordered, by_t, False, progress)
