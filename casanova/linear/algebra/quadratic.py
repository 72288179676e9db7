"""A quadratic loss as a function of its first coefficients, with the others profiled out."""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.linear.algebra.cholesky import Cholesky


class Minimum(NamedTuple):
    """The minimum of a quadratic loss.

    Attributes
    ----------
    effects : array
        The best coefficients.
    rank : int
    null : array
        Orthonormal columns for the directions that the data do not determine.
    confounded : array
        The part of `null` that is still undetermined when the interactions are made least.
    """

    effects: Floats
    rank: int
    null: Floats
    confounded: Floats


def minimum(gram: Floats, right: Floats, basis: Floats, size: Floats, joint: Bools) -> Minimum:
    """Minimise ``b' gram b - 2 right' b`` within the span of `basis`.

    Of several solutions, take the one whose interactions, which `joint` marks, have the least sum
    of squares. `size` is the diagonal of `gram` before any cancellation, for judging the rank.
    """
    factor = Cholesky(basis.T @ gram @ basis, np.sqrt(size @ basis**2))
    effects = basis @ factor.solve(basis.T @ right)
    null = confounded = np.zeros((len(basis), 0))
    if len(factor.aliased):
        null = np.linalg.qr(basis @ factor.null_space())[0]
        shares, turn = np.linalg.eigh(null[joint].T @ null[joint])
        settled, confounded = null @ turn[:, shares > 1e-10], null @ turn[:, shares <= 1e-10]
        effects -= settled / shares[shares > 1e-10] @ (settled[joint].T @ effects[joint])
        effects -= confounded @ (confounded.T @ effects)
    return Minimum(effects=effects, rank=int(factor.rank), null=null, confounded=confounded)


class Quadratic:
    """The loss ``b' gram b - 2 right' b``, as a function of the first `cut` coefficients.

    The other coefficients are *free*: they take their best values, given the first.

    Attributes
    ----------
    hessian, right, size : arrays
        The normal equations of the first coefficients, and their diagonal before the free ones
        were solved for.
    across : array
        Profiling out the free coefficients subtracted ``across.T @ across`` from the hessian.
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
        """Append to `effects` the free coefficients that minimise the loss.

        If `basis` is given, the free coefficients lie in its span, and `effects` may hold a row for
        each of several fits.
        """
        gram, across, right = self._free
        right = (right - effects @ across.T).T
        if basis is None:
            return np.concatenate([effects, self._factor.solve(right)])
        rest = minimum(gram, right, basis, np.diag(gram), self.joint[len(self.size) :])
        return np.concatenate([effects, rest.effects.T], axis=-1)
