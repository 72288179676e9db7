"""Rank-revealing factorizations of a cross-product matrix."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from casanova.arrays import Floats
from casanova.linear.algebra.loadings import Loadings, column_products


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

    def root(self) -> Floats:
        """Return the matrix that `colour` multiplies by."""
        return self.colour(np.eye(self.rank))

    def null_space(self) -> Floats:
        """Return columns that span the directions which the matrix does not see."""
        null = -self.colour(self._beside)
        null[self.aliased, np.arange(len(self.aliased))] = 1 / self.scale[self.aliased]
        return null

    def _triangular(self, right: Floats, transposed: bool) -> Floats:
        if right.size == 0:
            return right
        return lapack.dtrtrs(self._upper, right, trans=int(transposed))[0]


class Absorbed:
    """The same for cross-products in which a run of columns, `inside`, has a diagonal block.

    In ``variety + site`` no row belongs to two varieties. With 20,000 varieties and 10 sites::

        | D   C |    D: the 20,000 weights of the varieties
        | C'  B |    C: the weight of each variety at each site

    Taking each variety's mean out of the site columns leaves them the 10 by 10 cross-products
    B - C'C/D, and only those are factorized. The first 20,000 coordinates are the varieties' plain
    means times the root of D; the other 9 belong to the sites within varieties.

    Parameters
    ----------
    inside : slice
    diagonal, cross, rest : array, sparse array, array
        D, which is positive, C and B. `rest` is overwritten.
    scale : array
        As in `Cholesky`, for all the columns.
    """

    def __init__(
        self, inside: slice, diagonal: Floats, cross: sparse.csr_array, rest: Floats, scale: Floats
    ) -> None:
        self.scale = np.where(scale > 0, scale, 1.0)
        self._inside, self._outside = inside, np.delete(np.arange(len(scale)), inside)
        self._unit = diagonal**-0.5
        self._cross = sparse.diags_array(self._unit) @ cross
        rest -= column_products(self._cross)
        self._rest = Cholesky(rest, scale[self._outside])
        self.rank = len(diagonal) + self._rest.rank
        self.kept = np.append(np.arange(len(scale))[inside], self._outside[self._rest.kept])

    def whiten(self, right: Floats) -> Floats:
        """Return z such that z'z is the quadratic form of `right` in the inverse."""
        head = (right[self._inside].T * self._unit).T
        tail = self._rest.whiten(right[self._outside] - self._cross.T @ head)
        return np.concatenate([head, tail])

    def colour(self, z: Floats) -> Floats:
        """Undo `whiten` on the side of the coefficients; aliased ones are zero."""
        split = len(self._unit)
        return self._complete(self._rest.colour(z[split:]), z[:split])

    def solve(self, right: Floats) -> Floats:
        """Solve the normal equations, with aliased coefficients at zero."""
        return self.colour(self.whiten(right))

    def root(self) -> Loadings:
        """Return the matrix that `colour` multiplies by."""
        shape = len(self.scale), len(self._unit)
        head = sparse.diags_array(self._unit, offsets=-self._inside.start, shape=shape)
        return Loadings(head.tocsr(), self._complete(self._rest.root()))

    def null_space(self) -> Floats:
        """Return columns that span the directions which the matrix does not see."""
        return self._complete(self._rest.null_space())

    def _complete(self, outside: Floats, head: Floats | float = 0.0) -> Floats:
        """Add the absorbed coefficients to the others."""
        solution = np.empty((len(self.scale), *outside.shape[1:]))
        solution[self._outside] = outside
        solution[self._inside] = ((head - self._cross @ outside).T * self._unit).T
        return solution
