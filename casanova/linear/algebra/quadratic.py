"""A quadratic loss as a function of its first coefficients, with the others at their best."""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.linear.algebra.cholesky import Cholesky


class Minimum(NamedTuple):
    """The best coefficients, with orthonormal columns for what the data leave open.

    `confounded` is the part of `null` that making interactions small does not settle.
    """

    effects: Floats
    rank: int
    null: Floats
    confounded: Floats


def minimum(gram: Floats, right: Floats, basis: Floats, size: Floats, joint: Bools) -> Minimum:
    """Solve within the span of `basis`; of several solutions, take the least `joint` part."""
    factor = Cholesky(basis.T @ gram @ basis, np.sqrt(size @ basis**2))
    effects = basis @ factor.solve(basis.T @ right)
    null = confounded = np.zeros((len(basis), 0))
    if len(factor.aliased):
        null = np.linalg.qr(basis @ factor.null_space())[0]
        shares, turn = np.linalg.eigh(null[joint].T @ null[joint])
        settled, confounded = null @ turn[:, shares > 1e-10], null @ turn[:, shares <= 1e-10]
        effects -= settled / shares[shares > 1e-10] @ (settled[joint].T @ effects[joint])
        effects -= confounded @ (confounded.T @ effects)
    return Minimum(effects, int(factor.rank), null, confounded)


class Quadratic:
    """The loss ``b' gram b - 2 right' b``, in the first `cut` coefficients. The rest are *free*.

    Attributes
    ----------
    hessian, right, size : arrays
        The normal equations of the first coefficients, and their diagonal before the free ones
        were solved for.
    across : array
        Solving for the free ones took ``across.T @ across`` off the hessian.
    joint : array
        Marks the coefficients, first or free, that are interactions.
    """

    def __init__(self, gram: Floats, right: Floats, cut: int, joint: Bools) -> None:
        self.joint, self.size = joint, np.diag(gram)[:cut].copy()
        self._free = gram[cut:, cut:].copy(), gram[cut:, :cut].copy(), right[cut:]
        self._factor = Cholesky(self._free[0])
        across, known = self._factor.whiten(self._free[1]), self._factor.whiten(right[cut:])
        self.across, self.hessian = across, gram[:cut, :cut] - across.T @ across
        self.right = right[:cut] - across.T @ known
        self.free_rank = int(self._factor.rank)

    def within(self, basis: Floats) -> Minimum:
        """Minimise over the span of `basis`. The rank counts the free coefficients too."""
        found = minimum(self.hessian, self.right, basis, self.size, self.joint[: len(self.size)])
        return found._replace(rank=found.rank + self.free_rank)

    def complete(self, effects: Floats, basis: Floats | None = None) -> Floats:
        """Append the best free coefficients: any best ones, or those in the span of `basis`.

        With a basis, `effects` may hold a row for each of several fits.
        """
        gram, across, right = self._free
        right = (right - effects @ across.T).T
        if basis is None:
            return np.concatenate([effects, self._factor.solve(right)])
        rest = minimum(gram, right, basis, np.diag(gram), self.joint[len(self.size) :])
        return np.concatenate([effects, rest.effects.T], axis=-1)
