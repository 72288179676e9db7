"""Rank-revealing factorizations of a cross-product matrix."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from casanova.arrays import Floats
from casanova.linear.algebra.loadings import Loadings, column_products

TOLERANCE = 1e-11


class Cholesky:
    """Pivoted Cholesky factor of a positive semi-definite matrix.

    `scale` is the length that each column would have before any cancellation. A column counts as
    aliased when its squared residual from the other columns is below `tolerance` times its squared
    scale. `kept` and `aliased` list the columns of each kind.
    """

    def __init__(
        self, gram: Floats, scale: Floats | None = None, tolerance: float = TOLERANCE
    ) -> None:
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
        """Return z such that z'z is ``right' G^- right``, where G is the matrix."""
        scaled = (right[self.kept].T / self.scale[self.kept]).T
        return self._triangular(scaled, transposed=True)

    def colour(self, z: Floats) -> Floats:
        """Turn whitened coordinates into coefficients, of which the aliased ones are zero."""
        solution = np.zeros((len(self.scale), *z.shape[1:]))
        solution[self.kept] = (self._triangular(z, transposed=False).T / self.scale[self.kept]).T
        return solution

    def solve(self, right: Floats) -> Floats:
        """Solve the normal equations, with aliased coefficients at zero."""
        return self.colour(self.whiten(right))

    def root(self) -> Floats:
        """Return R such that R R' is a generalized inverse. `colour` multiplies by it."""
        return self.colour(np.eye(self.rank))

    def null_space(self) -> Floats:
        """Return columns that span the null space of the matrix."""
        null = -self.colour(self._beside)
        null[self.aliased, np.arange(len(self.aliased))] = 1 / self.scale[self.aliased]
        return null

    def _triangular(self, right: Floats, transposed: bool) -> Floats:
        if right.size == 0:
            return right
        return lapack.dtrtrs(self._upper, right, trans=int(transposed))[0]


def schur_complement(diagonal: Floats, cross: Floats | sparse.csr_array, rest: Floats) -> Floats:
    """Return B - C'C/D for the blocks of `Absorbed`. `rest`, which is B, is overwritten."""
    rest -= column_products(sparse.diags_array(diagonal**-0.5) @ cross)
    return rest


class Absorbed:
    """Like `Cholesky`, for cross-products in which the columns `inside` have a diagonal block.

    In ``variety + site`` no row belongs to two varieties. With 20,000 varieties and 10 sites::

        | D   C |    D: the 20,000 weights of the varieties
        | C'  B |    C: the weight of each variety at each site

    Taking each variety's mean out of the site columns leaves them the 10 by 10 cross-products
    B - C'C/D, and only those are factorized. The first 20,000 coordinates are the varieties' plain
    means times the root of D; the other 9 belong to the sites within varieties.

    Parameters
    ----------
    inside : slice
    diagonal, cross, rest : arrays
        D, which is positive; C, which may be sparse; and B, which is overwritten.
    scale, tolerance : array, float
        As in `Cholesky`, for all the columns.
    """

    def __init__(
        self,
        inside: slice,
        diagonal: Floats,
        cross: Floats | sparse.csr_array,
        rest: Floats,
        scale: Floats,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.scale = np.where(scale > 0, scale, 1.0)
        self._inside, self._outside = inside, np.delete(np.arange(len(scale)), inside)
        self._inverse_root = diagonal**-0.5
        self._cross = sparse.diags_array(self._inverse_root) @ cross
        self._rest = Cholesky(
            schur_complement(diagonal, cross, rest), scale[self._outside], tolerance
        )
        self.rank = len(diagonal) + self._rest.rank
        self.kept = np.append(np.arange(len(scale))[inside], self._outside[self._rest.kept])

    def whiten(self, right: Floats) -> Floats:
        """Return z such that z'z is ``right' G^- right``, where G is the matrix."""
        head = (right[self._inside].T * self._inverse_root).T
        tail = self._rest.whiten(right[self._outside] - self._cross.T @ head)
        return np.concatenate([head, tail])

    def colour(self, z: Floats) -> Floats:
        """Turn whitened coordinates into coefficients, of which the aliased ones are zero."""
        split = len(self._inverse_root)
        return self._complete(self._rest.colour(z[split:]), z[:split])

    def solve(self, right: Floats) -> Floats:
        """Solve the normal equations, with aliased coefficients at zero."""
        return self.colour(self.whiten(right))

    def root(self) -> Loadings:
        """Return R such that R R' is a generalized inverse. `colour` multiplies by it."""
        shape = len(self.scale), len(self._inverse_root)
        head = sparse.diags_array(self._inverse_root, offsets=-self._inside.start, shape=shape)
        return Loadings(head.tocsr(), self._complete(self._rest.root()))

    def null_space(self) -> Floats:
        """Return columns that span the null space of the matrix."""
        return self._complete(self._rest.null_space())

    def _complete(self, outside: Floats, head: Floats | float = 0.0) -> Floats:
        """Solve for the absorbed coefficients given the `outside` ones, and return them all."""
        solution = np.empty((len(self.scale), *outside.shape[1:]))
        solution[self._outside] = outside
        solution[self._inside] = ((head - self._cross @ outside).T * self._inverse_root).T
        return solution
