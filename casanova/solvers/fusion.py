"""The exact path when every group is one difference within a factor, as in CAS."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.solvers import fusion_loop
from casanova.solvers.bordered import Bordered
from casanova.solvers.bordered_loop import BorderState
from casanova.solvers.fusion_loop import FusionState
from casanova.solvers.problem import Problem, Progress, Trace
from casanova.solvers.recording import FULL, PAUSED, PathRecord, record, turns


def _invert(s: FusionState) -> None:
    """Compute the inverse and the unpenalized fit for the present groups from scratch."""
    groups, levels = int(s.counts[fusion_loop.GROUPS]), len(s.ols)
    if groups == levels:
        owner = np.argsort(s.label)
        s.inverse[:] = np.linalg.inv(s.hessian)[np.ix_(owner, owner)]
        s.response[:] = owner[:, None] == np.arange(levels)
        s.base[:], s.grad0[:] = s.ols[owner], 0.0
        return
    sums = sparse.csr_array((np.ones(levels), (s.label, np.arange(levels))))
    rows = sums @ s.hessian
    inverse = np.linalg.inv(sums @ rows.T)
    s.inverse[:groups, :groups] = (inverse + inverse.T) / 2
    s.response[:groups] = s.inverse[:groups, :groups] @ rows
    s.base[:groups] = s.response[:groups] @ s.ols
    s.grad0[:] = s.hessian @ (s.ols - s.base[s.label])


def _with_sum_penalty(curvature: Floats, blocks: Ints) -> Floats:
    """Add a quadratic penalty on the sum of each factor's effects.

    The loss does not depend on those sums, so this makes the hessian invertible, and the effects of
    the solution sum to zero.
    """
    hessian = curvature.copy()
    for first, last in pairwise(blocks):
        block = hessian[first:last, first:last]
        block += block.trace() / len(block) ** 2
    return hessian


def _border_state(form: Bordered | None) -> BorderState:
    """Allocate the arrays of a bordered hessian. They are empty if the hessian is dense."""
    if form is None:
        table = np.zeros((0, 0))
        form = Bordered(
            blocks=np.zeros(1, int),
            inside=slice(0, 0),
            diagonal=np.zeros(0),
            cross=table,
            corner=table,
        )
    levels, width = int(form.blocks[-1]), len(form.corner)
    length = len(form.diagonal) + width
    return BorderState(
        first=form.inside.start,
        outside=np.delete(np.arange(length), form.inside),
        diagonal=form.diagonal,
        cross=form.cross,
        corner=form.corner,
        schur=np.zeros((width, width)),
        lower=np.zeros((width, width)),
        slot=np.zeros(width, np.int64),
        group_slot=np.zeros(levels, np.int64),
        weight=np.zeros(levels),
        long=np.zeros((4, length)),
        short=np.zeros((2, width)),
    )


def _final_groups(problem: Problem) -> int:
    """Return the number of groups at the end of the path: one for each connected set of levels."""
    assert problem.blocks is not None
    sizes, penalty = np.diff(problem.blocks), problem.penalty
    if 2 * len(penalty.plus) == sizes @ (sizes - 1):
        return len(sizes)
    return len(np.unique(penalty.ties(penalty.weights >= 0, len(problem.ols))[:-1]))


def _start(problem: Problem) -> tuple[FusionState, Bordered | None]:
    """Set up the path at ``lam = 0``, where only levels with an infinite weight are merged."""
    assert problem.blocks is not None
    penalty, levels, form = problem.penalty, len(problem.ols), problem.bordered
    factor = np.repeat(np.arange(len(problem.blocks) - 1), np.diff(problem.blocks))
    if form is None:
        hessian, place = _with_sum_penalty(problem.curvature, problem.blocks), np.arange(levels)
    else:
        # Sorting the levels by their effects keeps each group's pairs close together in memory.
        hessian, place = np.zeros((0, 0)), np.lexsort([problem.ols, factor])
        form = form.reordered(place)
    ols, index = problem.ols[place], np.argsort(place).astype(np.int32)
    weights, plus, minus = np.zeros((levels, levels)), index[penalty.plus], index[penalty.minus]
    weights[plus, minus] = weights[minus, plus] = penalty.weights

    _, leader, label = np.unique(problem.held[place], return_index=True, return_inverse=True)
    order = np.lexsort([ols[leader], factor[leader]])
    above, after, head = np.full((3, levels), -1)
    same = factor[leader[order[:-1]]] == factor[leader[order[1:]]]
    above[order[:-1][same]] = order[1:][same]
    for k, a in enumerate(label.tolist()):
        after[k], head[a] = head[a], k
    rank = np.argsort(order)[label].astype(float)
    flow = rank[:, None] - rank
    np.multiply(np.sign(flow, out=flow), weights, out=flow, where=flow != 0)
    net, pull, base, slope, grad0, grad1 = np.zeros((6, levels))
    inverse, response = np.zeros((2, *hessian.shape))
    state = FusionState(
        hessian=hessian,
        ols=ols,
        weights=weights,
        flow=flow,
        net=net,
        pull=pull,
        label=label,
        head=head,
        after=after,
        above=above,
        inverse=inverse,
        response=response,
        base=base,
        slope=slope,
        grad0=grad0,
        grad1=grad1,
        work=np.zeros((4, levels)),
        nodes=np.zeros((3, levels), np.int64),
        counts=np.array([len(leader), 1, 0, _final_groups(problem)]),
        scalars=np.zeros(2),
        place=place,
    )
    return state, form


def follow(problem: Problem, queries: Floats, by_t: bool, progress: Progress) -> Trace:
    """Return every knot or, if there are `queries`, the solution at each."""
    state, form = _start(problem)
    border, levels, status = _border_state(form), len(state.ols), FULL
    steps = turns(state.hessian.size + 200 * levels + len(border.corner) ** 3)

    def advance(out: PathRecord) -> int:
        nonlocal status
        if status == FULL:  # Start afresh, before rounding error can build up.
            if form is None:
                _invert(state)
            else:
                border.schur[:] = form.schur(state.label)
            state.scalars[fusion_loop.PEAK] = np.inf
        status = fusion_loop.advance(state, border, out, queries, by_t, steps)
        if status == PAUSED:
            progress(1 - state.counts[fusion_loop.GROUPS] / levels)
        return status

    out = record(advance, levels, len(queries), ahead=False)
    lam, t, extra, refit = out.table.T
    return Trace(
        lam=lam,
        t=np.maximum(t, 0),
        ssr=problem.ssr + np.maximum(extra, 0) * (lam > 0),
        effects=out.effects if form is None else form.centre(out.effects),
        force=out.force,
        ties=out.ties,
        refit_ssr=problem.ssr + np.maximum(refit, 0),
    )
