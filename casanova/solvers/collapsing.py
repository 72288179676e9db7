"""A problem restricted to the fits in which given effects are equal.

If varieties 1 and 2 are tied, the pairs (1, 3) and (2, 3) hold the same differences. They become
one group with the sum of their weights, and the pair (1, 2) goes. So 100 varieties in 15 groups
leave 105 of 4,950 pairs. Wherever the solution has those ties, both problems have the same one.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from casanova.arrays import Floats, Ints
from casanova.solvers import active_set
from casanova.solvers.problem import Penalty, Problem, Progress, Trace


def common_ties(ties: Ints) -> Ints:
    """Return the ties that every row of `ties` has."""
    return np.unique(ties, axis=1, return_inverse=True)[1].ravel()


def _collapse_penalty(penalty: Penalty, label: Ints) -> Penalty:
    """Rewrite a penalty for one effect per label, merging the groups that become identical."""
    width = int(label.max()) + 1
    low, high = np.sort([label[penalty.plus], label[penalty.minus]], axis=0)
    group = penalty.per_row(np.arange(len(penalty.weights)))
    group, rows = np.divmod(np.unique(((group * width + low) * width + high)[low < high]), width**2)
    weights: dict[bytes, float] = {}
    for first, last in pairwise([*np.flatnonzero(np.diff(group, prepend=-1)), len(rows)]):
        key = rows[first:last].tobytes()
        weights[key] = weights.get(key, 0.0) + penalty.weights[group[first]]
    plus, minus = np.divmod(np.frombuffer(b"".join(weights), rows.dtype), width)
    starts = np.cumsum([0, *(len(key) // rows.itemsize for key in weights)])
    return Penalty(plus=plus, minus=minus, starts=starts, weights=np.array(list(weights.values())))


class CollapsedProblem:
    """The `whole` problem with one effect for each label in `ties`.

    The ties must include those that infinite weights impose.

    Attributes
    ----------
    problem : Problem
        The smaller problem.
    least_squares : array
        Its least-squares fit, as effects of the whole problem.
    """

    def __init__(self, whole: Problem, ties: Ints) -> None:
        self._whole = whole
        # The label of zero comes last.
        self._label = np.unique(np.where(ties == ties[-1], len(ties), ties), return_inverse=True)[1]
        members = (np.ones(len(ties)), (self._label, np.arange(len(ties))))
        sums = sparse.csr_array(members)[:-1, :-1]
        hessian, ridge = sums @ (sums @ whole.hessian).T, sums @ whole.ridge
        constraints = (sums @ whole.constraints.T).T
        basis = linalg.null_space(constraints, 1e-10) if len(hessian) else hessian
        curvature = basis.T @ (hessian + ridge @ ridge.T) @ basis
        ols = basis @ np.linalg.solve(curvature, basis.T @ (sums @ (whole.curvature @ whole.ols)))
        self.least_squares = self._expand(ols[None])[0]
        self.problem = Problem(
            hessian=hessian,
            ridge=ridge,
            basis=basis,
            constraints=constraints,
            ols=ols,
            ssr=float(whole.ssr_at(self.least_squares)),
            total=whole.total,
            penalty=_collapse_penalty(whole.penalty, self._label),
            blocks=None,
        )

    def _expand(self, effects: Floats) -> Floats:
        """Turn rows of collapsed effects into effects of the whole problem."""
        return np.pad(effects, ((0, 0), (0, 1)))[:, self._label[:-1]]

    def follow(self, queries: Floats, by_t: bool, progress: Progress) -> Trace:
        """Like `active_set.follow`, but give points of the whole problem, without their force."""
        problem = self.problem
        if problem.t_max > 0:
            trace = active_set.follow(problem, queries, by_t, False, progress)
        else:
            lam = float(queries[0]) if len(queries) and not by_t else 0.0
            trace = problem.point(lam, problem.ols, problem.ols, np.arange(len(problem.ols) + 1))
        assert trace.ahead is not None
        effects = self._expand(trace.effects)
        return replace(
            trace,
            ssr=self._whole.ssr_at(effects),
            effects=effects,
            force=np.zeros_like(effects),
            ties=trace.ties[:, self._label],
            ahead=self._expand(trace.ahead),
        )
