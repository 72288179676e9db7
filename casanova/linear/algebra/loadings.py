"""Loadings that are too large to hold densely, and the limit on what may be dense.

The *loadings* of some estimates are a matrix R such that their covariance is proportional to R R'.
With a factor of thousands of levels, most of the columns of R are sparse.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError

MAX_DENSE = 150_000_000
# Up to this many entries, a dense array is as quick as `Loadings`.
SMALL = 250_000


def check_dense(
    rows: int,
    columns: int,
    what: str = "This result",
    remedy: str = "Ask for fewer levels at once, or fit a subset of the levels.",
) -> None:
    """Refuse a dense matrix that is too large, before it is allocated."""
    if int(rows) * int(columns) > MAX_DENSE:
        raise CasanovaError(
            f"{what} needs a matrix of {rows:,} by {columns:,} numbers, above the limit of "
            f"{MAX_DENSE:,} in all. {remedy}"
        )


@dataclass(frozen=True, eq=False)
class Loadings(NDArrayOperatorsMixin):
    """A matrix whose many first columns, `head`, are sparse, and whose last, `tail`, are dense.

    Picking rows and subtracting keep that form, and a product with an array uses it. Any other
    arithmetic works on a dense copy, within `MAX_DENSE`.
    """

    head: sparse.csr_array
    tail: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.tail), self.head.shape[1] + self.tail.shape[1]

    @property
    def T(self) -> Floats:
        """The dense transpose."""
        return np.asarray(self).T

    def __len__(self) -> int:
        return len(self.tail)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple):
            return np.asarray(self)[index]
        if isinstance(index, int | np.integer):
            return np.asarray(self[[index]])[0]
        return Loadings(self.head[index], self.tail[index])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        check_dense(*self.shape)
        dense, head = np.zeros(self.shape, dtype), self.head.tocoo()
        dense[head.row, head.col] = head.data
        dense[:, head.shape[1] :] = self.tail
        return dense

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        first, last = inputs[0], inputs[-1]
        both = isinstance(first, Loadings) and isinstance(last, Loadings)
        if ufunc is np.subtract and both and first.shape == last.shape:
            return Loadings(first.head - last.head, first.tail - last.tail)
        if ufunc is np.matmul and first is self:
            last, split = np.asarray(last), self.head.shape[1]
            return self.head @ last[:split] + self.tail @ last[split:]
        if ufunc is np.matmul:
            check_dense(len(np.atleast_2d(first)), self.shape[1])
            return np.concatenate([first @ self.head, first @ self.tail], axis=-1)
        if options.get("out", [None])[0] is self:
            del options["out"]
        dense = [np.asarray(item) if isinstance(item, Loadings) else item for item in inputs]
        return getattr(ufunc, method)(*dense, **options)


def combined(weights: sparse.csr_array, root: Floats | Loadings) -> Floats | Loadings:
    """Return ``weights @ root``, which is dense if `root` is or if it is small."""
    if not isinstance(root, Loadings):
        check_dense(weights.shape[0], root.shape[1])
        return weights @ root
    check_dense(weights.shape[0], root.tail.shape[1])
    result = Loadings(weights @ root.head, weights @ root.tail)
    return result if len(result) * result.shape[1] > SMALL else np.asarray(result)


def lengths(root: Floats | Loadings) -> Floats:
    """Return the length of each row."""
    if not isinstance(root, Loadings):
        return np.linalg.norm(root, axis=1)
    return np.sqrt(root.head.power(2).sum(axis=1) + np.einsum("ij,ij->i", root.tail, root.tail))


def outer(root: Floats | Loadings) -> Floats:
    """Return ``root @ root.T``."""
    check_dense(len(root), len(root))
    if not isinstance(root, Loadings):
        return root @ root.T
    product = column_products(root.head.T.tocsr())
    product += root.tail @ root.tail.T
    return product


def column_products(matrix: Floats | sparse.csr_array) -> Floats:
    """Return ``matrix.T @ matrix`` as an array."""
    if isinstance(matrix, np.ndarray):
        return matrix.T @ matrix
    rows, columns = matrix.shape
    # A dense product does some fifty times as many multiplications in a second.
    if 50 * (np.diff(matrix.indptr) ** 2.0).sum() < rows * columns**2:
        return (matrix.T @ matrix).toarray()
    total, step = np.zeros((columns, columns)), 4_000_000 // max(columns, 1)
    for start in range(0, rows, step):
        part = matrix[start : start + step].toarray()
        total += part.T @ part
    return total
