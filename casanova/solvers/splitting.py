"""A first-order solver for one `lam`: the alternating direction method of multipliers.

It alternates between the loss, which is one product with a fixed matrix, and the penalty, which
clips each group's differences. With the differences (3, -2, 1), a stiffness of 1 and a budget
``lam * weight`` of 2, the clip is at 1.5: the parts cut off, (1.5, -0.5, 0), use up the budget and
are the group's multipliers. A group whose budget covers all of it is clipped to zero, and merges.

The effects are only near the solution, but the multipliers always keep their bounds. So they can
prove that the exact answer of another solver is optimal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from casanova.arrays import Floats, Ints
from casanova.solvers.compiled import loop
from casanova.solvers.problem import Problem, Progress, SolverFailure, Trace, snap

# The *stiffness* of a difference is its penalty parameter in the augmented Lagrangian. Those of one
# effect sum to about this many times its curvature. Of 1 to 30, this value converged fastest.
STIFFNESS = 10.0
RELAXATION = 1.8
MAX_SWEEPS = 3_000


class _Differences(NamedTuple):
    """The penalty, as in `Penalty`, with the state of the iteration."""

    plus: Ints
    minus: Ints
    starts: Ints
    stiffness: Floats
    weights: Floats
    unclipped: Floats  # Each difference, plus its multiplier over its stiffness.
    clip: Floats  # The size at which the differences of each group are clipped.


# A solution takes hundreds of sweeps.
@loop(lambda s, *others: 1000 * len(s.plus))
def _sweep(s: _Differences, lam: float, effects: Floats, push: Floats) -> float:
    """Take the step for the penalty, by clipping every group.

    Fill `push` with the term that this adds to the right side of the next step for the loss. Return
    the weighted sum of squares of the gaps between the differences and their clipped values.
    """
    plus, minus, stiffness, unclipped = s.plus, s.minus, s.stiffness, s.unclipped
    for i in range(len(push)):
        push[i] = 0.0
    mismatch = 0.0
    for g in range(len(s.weights)):
        first, last = np.uint64(s.starts[g]), np.uint64(s.starts[g + 1])
        clip, budget, total = s.clip[g], lam * s.weights[g], 0.0
        for r in range(first, last):
            miss = effects[plus[r]] - effects[minus[r]] - min(max(unclipped[r], -clip), clip)
            unclipped[r] += RELAXATION * miss
            mismatch += stiffness[r] * miss * miss
            total += stiffness[r] * abs(unclipped[r])
        if total <= budget:
            clip = 0.0
        else:
            # Newton's method from the last clip, which is mostly right at once.
            before = -1.0
            for _ in range(s.starts[g + 1] - s.starts[g] + 2):
                above = mass = 0.0
                for r in range(first, last):
                    share = stiffness[r] * (abs(unclipped[r]) >= clip)
                    above += share * abs(unclipped[r])
                    mass += share
                if mass == before:
                    break
                clip, before = (above - budget) / mass if mass > 0 else 0.0, mass
        s.clip[g] = clip
        for r in range(first, last):
            amount = stiffness[r] * (2 * min(max(unclipped[r], -clip), clip) - unclipped[r])
            push[plus[r]] += amount
            push[minus[r]] -= amount
    return mismatch


def _inverse(matrix: Floats, constraints: Floats) -> Floats:
    """Invert `matrix` on the null space of `constraints`; only the upper triangle is filled."""
    rows = linalg.orth(constraints.T, 1e-10) if len(constraints) else constraints.T
    matrix += matrix.trace() / len(matrix) * rows @ rows.T
    upper = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
    moved = linalg.cho_solve((upper, False), rows, check_finite=False)
    inverse = lapack.dpotri(upper, overwrite_c=True)[0]
    inverse -= moved @ np.linalg.solve(rows.T @ moved, moved.T)
    return np.asarray(inverse, order="F")


class Splitting:
    """Solves `problem` approximately at any `lam`, each time starting from the last answer."""

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self._progress = problem, progress
        penalty, size = problem.penalty, len(problem.ols)
        self._matrix = penalty.matrix(size)
        rows = np.append(abs(self._matrix).sum(axis=0), 1.0)
        curvature = np.diag(problem.curvature)
        # An empty cell has next to no curvature of its own.
        each = np.append(np.maximum(curvature, np.median(curvature) / 2), 0.0) / np.maximum(rows, 1)
        stiffness = STIFFNESS * np.maximum(each[penalty.plus], each[penalty.minus])
        springs = self._matrix.T @ sparse.diags_array(stiffness) @ self._matrix
        self._inverse = _inverse(problem.curvature + springs.toarray(), problem.constraints)
        self._right = problem.curvature @ problem.ols
        self._effects, self._push = np.zeros((2, size + 1))
        self._differences = _Differences(
            plus=penalty.plus.astype(np.uint32),
            minus=penalty.minus.astype(np.uint32),
            starts=penalty.starts.astype(np.int64),
            stiffness=stiffness,
            weights=penalty.weights,
            unclipped=np.zeros(len(stiffness)),
            clip=np.zeros(len(penalty.weights)),
        )

    def _approach(self, lam: float) -> Iterator[tuple[Floats, float]]:
        """Yield the effects after every ten sweeps, with their relative primal residual.

        That is the mismatch from `_sweep`, over the rise in the loss from least squares.
        """
        effects, push = self._effects, self._push
        for _ in range(MAX_SWEEPS // 10):
            for _ in range(10):
                effects[:-1] = blas.dsymv(1.0, self._inverse, self._right + push[:-1])
                mismatch = _sweep(self._differences, lam, effects, push)
            self._progress(None)
            shrinkage = self.problem.ols - effects[:-1]
            yield effects[:-1], mismatch / float(shrinkage @ self.problem.curvature @ shrinkage)

    def _typical_shrinkage(self, effects: Floats) -> float:
        """Return how far the penalty has moved a typical effect."""
        return float(np.sqrt(np.mean((self.problem.ols - effects) ** 2)))

    def solve(self, lam: float) -> Trace:
        """Return an approximate solution."""
        if not any(mismatch <= 1e-9 for _, mismatch in self._approach(lam)):
            raise SolverFailure("the first-order solver did not converge")
        return self.point(lam, 1e-3)

    def point(self, lam: float, precision: float) -> Trace:
        """Return the last answer, in which groups within `precision` of zero count as merged."""
        penalty, effects = self.problem.penalty, self._effects[:-1].copy()
        zero = penalty.norms(effects) <= precision * self._typical_shrinkage(effects)
        ties = penalty.ties(zero | np.isinf(penalty.weights), len(effects))
        return self.problem.point(lam, effects, self._force(), ties)

    def _force(self) -> Floats:
        """Return the force of the present multipliers."""
        s = self._differences
        clip = self.problem.penalty.per_row(s.clip)
        return self._matrix.T @ (s.stiffness * (s.unclipped - np.clip(s.unclipped, -clip, clip)))

    def prove(self, effects: Floats, ties: Ints, lam: float) -> Floats | None:
        """Return the force that proves `effects` optimal, or None if the solution is elsewhere."""
        effects, shrinkage = snap(effects, ties), self._typical_shrinkage(effects)
        for found, mismatch in self._approach(lam):
            if np.abs(found - effects).max() <= 1e-5 * shrinkage:
                if self.problem.is_optimal(effects, lam, self._force()):
                    break
            elif mismatch < 1e-20:
                return None
        # Where many levels merge at once the sweeps converge slowly, so the duality gap decides.
        force = self._force()
        return force if self.problem.is_optimal(effects, lam, force) else None
