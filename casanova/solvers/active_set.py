"""The exact path for any groups of differences: GASH, Naive and the interaction penalties."""

import numpy as np

from casanova.arrays import Floats
from casanova.solvers import active_set_loop
from casanova.solvers.active_set_loop import ActiveSetState
from casanova.solvers.problem import Problem, Progress, Trace
from casanova.solvers.recording import PAUSED, PathRecord, record, turns


def _start(problem: Problem) -> ActiveSetState:
    """Set up the path at ``lam = 0``, with each group's largest difference as its key."""
    penalty, root = problem.penalty, problem.root
    size, free, groups = len(root), root.shape[1], len(penalty.weights)
    frame = np.zeros((free, size + 1))
    frame[:, :size] = root.T
    values = penalty.differences(problem.ols)
    tops = np.flatnonzero(np.abs(values) == penalty.per_row(penalty.norms(problem.ols)))
    row = tops[np.searchsorted(tops, penalty.starts[:-1])]
    base, slope = np.zeros((2, size + 1))
    drive, mu0, mu1 = np.zeros((3, free))
    atom, owner = np.zeros((2, free), np.int64)
    reach = np.sqrt((root**2).sum(axis=1).max())
    # Unsigned indices spare the loop a test for negative ones.
    return ActiveSetState(
        plus=penalty.plus.astype(np.uint32),
        minus=penalty.minus.astype(np.uint32),
        starts=penalty.starts.astype(np.int64),
        weights=penalty.finite_weights,
        frame=frame,
        upper=np.zeros((free, free)),
        target=root.T @ (problem.curvature @ problem.ols),
        drive=drive,
        base=base,
        slope=slope,
        mu0=mu0,
        mu1=mu1,
        key=2 * row + (values[row] < 0),
        atom=atom,
        owner=owner,
        barred=np.full(groups, -1),
        merged=np.zeros(groups, np.int64),
        work=np.zeros((2, max(size + 1, groups))),
        counts=np.zeros(5, np.int64),
        scalars=np.array([0.0, np.abs(problem.ols).max(), reach, 0.0]),
    )


def follow(
    problem: Problem, queries: Floats, by_t: bool, every_knot: bool, progress: Progress
) -> Trace:
    """Return the knots at which groups change or, if there are `queries`, the solution at each."""
    state = _start(problem)
    steps = turns(state.frame.size + len(state.plus))

    def advance(out: PathRecord) -> int:
        status = active_set_loop.advance(state, out, queries, by_t, every_knot, steps)
        if status == PAUSED:
            effects = state.base - state.scalars[active_set_loop.LAM] * state.slope
            progress(1 - problem.penalty.value(effects[:-1]) / problem.t_max)
        return status

    out = record(advance, len(problem.ols), len(queries), ahead=True)
    lam, t = out.table[:, 0], out.table[:, 1]
    ssr = np.where(lam > 0, problem.ssr_at(out.effects), problem.ssr)
    return Trace(
        lam=lam, t=t, ssr=ssr, effects=out.effects, force=out.force, ties=out.ties, ahead=out.ahead
    )
