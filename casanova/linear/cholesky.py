"""A rank-revealing factorization of a cross-product matrix."""

import numpy as np
from scipy.linalg import lapack

from casanova.arrays import Floats


class Cholesky:
    """Pivoted Cholesky factor of a positive semi-definite matrix.

    `scale` is the size that each column would have if nothing had cancelled in it. A column
    counts as aliased when the others leave less than `tolerance` of that, in squared terms.
    """

    def __init__(self, gram: Floats, scale: Floats | None = None, tolerance: float = 1e-11) -> None:
        scale = np.sqrt(np.abs(np.diag(gram))) if scale is None else scale
        self.scale = np.where(scale > 0, scale, 1.0)
        scaled = gram / self.scale[:, None]
        scaled /= self.scale
        upper, order, self.rank = scaled, np.arange(len(gram)), 0
        # LAPACK accepts the first pivot whatever the tolerance.
        if len(gram) and np.diag(scaled).max() > tolerance:
            upper, order, self.rank, _ = lapack.dpstrf(scaled.T, tol=tolerance, overwrite_a=True)
            order = order - 1
        self.kept, self.aliased = order[: self.rank], order[self.rank :]
        self._upper = np.asfortranarray(upper[: self.rank, : self.rank])
        self._beside = upper[: self.rank, self.rank :].copy()

    def whiten(self, right: Floats) -> Floats:
        """Return z such that z'z is the quadratic form of `right` in the inverse."""
        scaled = (right[self.kept].T / self.scale[self.kept]).T
        return self._triangular(scaled, transposed=True)

    def colour(self, z: Floats) -> Floats:
        """Undo `whiten` on the side of the coefficients; aliased ones are zero."""
        solution = np.zeros((len(self.scale), *z.shape[1:]))
        solution[self.kept] = (self._triangular(z, transposed=False).T / self.scale[self.kept]).T
        return solution

    def solve(self, right: Floats) -> Floats:
        """Solve the normal equations, with aliased coefficients at zero."""
        return self.colour(self.whiten(right))

    def null_space(self) -> Floats:
        """Return columns that span the directions which the matrix does not see."""
        null = -self.colour(self._beside)
        null[self.aliased, np.arange(len(self.aliased))] = 1 / self.scale[self.aliased]
        return null

    def _triangular(self, right: Floats, transposed: bool) -> Floats:
        if right.size == 0:
            return right
        return lapack.dtrtrs(self._upper, right, trans=int(transposed))[0]
