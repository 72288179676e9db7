"""Submodels as subspaces of a larger fit's coordinates, each given by orthonormal rows."""

import numpy as np
from scipy import linalg, sparse

from casanova.arrays import Floats, Ints
from casanova.linear.algebra.loadings import check_dense
from casanova.linear.least_squares import LeastSquares


def span(small: LeastSquares, large: LeastSquares, row_in_small: Ints | None = None) -> Floats:
    """Return the directions in the coordinates of `large` that the submodel `small` can fit.

    If the two fits pool the data differently, `row_in_small` gives, for each row of the sample of
    `large`, the row of the sample of `small` that contains it.
    """
    check_dense(large.rank, small.rank)
    if small.rank == large.rank:
        return np.eye(large.rank)
    columns = small.independent_columns
    if row_in_small is not None:
        columns = columns[row_in_small]
    inner = large.coordinates(sparse.diags_array(np.array(large.sample.weight)) @ columns)
    return np.linalg.qr(inner)[0].T


def beyond(small: Floats, large: Floats | None = None) -> Floats:
    """Return the directions orthogonal to the subspace `small`, within `large` if it is given."""
    if large is None or len(large) == large.shape[1]:
        return _complement(small.T).T
    return _complement(large @ small.T).T @ large


def _complement(columns: Floats) -> Floats:
    """Return orthonormal columns that are orthogonal to some linearly independent `columns`."""
    size, used = columns.shape
    last = np.eye(size, size - used, -used, order="F")
    if used in (0, size):
        return last
    # Applying the Householder reflections to the last columns alone spares forming all of Q.
    (reflections, factors), _ = linalg.qr(columns, mode="raw", check_finite=False)
    work = 64 * (size + 65)
    return linalg.lapack.dormqr("L", "N", reflections, factors, last, work, overwrite_c=True)[0]
