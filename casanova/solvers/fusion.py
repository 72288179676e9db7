"""The exact path when every group is one difference within a factor, as in CAS."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from casanova.arrays import Floats
from casanova.solvers import fusion_loop
from casanova.solvers.problem import Problem, Trace
from casanova.solvers.recording import Record, record


def _factorise(s: fusion_loop.State) -> None:
    """Compute the inverse and the unpenalized fit for the present groups, from nothing."""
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


def _start(problem: Problem) -> fusion_loop.State:
    assert problem.blocks is not None
    penalty, levels = problem.penalty, len(problem.ols)
    factor = np.repeat(np.arange(len(problem.blocks) - 1), np.diff(problem.blocks))
    # The loss ignores a shift of a whole factor. Charging for one keeps its effects summing to 0.
    hessian = problem.curvature.copy()
    for first, last in pairwise(problem.blocks):
        block = hessian[first:last, first:last]
        block += block.trace() / len(block) ** 2
    weights = np.zeros((levels, levels))
    weights[penalty.plus, penalty.minus] = weights[penalty.minus, penalty.plus] = penalty.weights

    _, leader, label = np.unique(problem.held[:-1], return_index=True, return_inverse=True)
    order = np.lexsort([problem.ols[leader], factor[leader]])
    above, after, head = np.full((3, levels), -1)
    same = factor[leader[order[:-1]]] == factor[leader[order[1:]]]
    above[order[:-1][same]] = order[1:][same]
    for k, a in enumerate(label.tolist()):
        after[k], head[a] = head[a], k
    rank = np.argsort(order)[label].astype(float)
    flow = np.sign(rank[:, None] - rank)
    np.multiply(flow, weights, out=flow, where=flow != 0)
    net, pull, base, slope, grad0, grad1 = np.zeros((6, levels))
    inverse, response = np.zeros((2, levels, levels))
    return fusion_loop.State(
        *(hessian, problem.ols.copy(), weights, flow, net, pull, label, head, after, above),
        *(inverse, response, base, slope, grad0, grad1),
        work=np.zeros((4, levels)),
        nodes=np.zeros((3, levels), np.int64),
        counts=np.array([len(leader), 1, 0]),
        lam=np.zeros(1),
    )


def follow(problem: Problem, queries: Floats, by_t: bool) -> Trace:
    """Return every knot or, if there are `queries`, the solution at each."""
    state = _start(problem)

    def advance(out: Record) -> int:
        _factorise(state)
        return fusion_loop.advance(state, out, queries, by_t)

    out = record(advance, len(problem.ols), len(queries), ahead=False)
    lam, t, extra, refit = out.table.T
    return Trace(
        lam,
        np.maximum(t, 0),
        problem.ssr + np.maximum(extra, 0) * (lam > 0),
        out.effects,
        out.force,
        out.ties,
        refit_ssr=problem.ssr + np.maximum(refit, 0),
    )
