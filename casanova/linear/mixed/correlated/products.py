"""The cross-products T'QT of fixed columns T, for many values of the entries of Q."""

import numpy as np
from scipy import sparse

from casanova.arrays import Floats
from casanova.linear.mixed.correlated.precision import Pattern

_CHUNK = 4_000_000


class PatternProducts:
    """The linear map from the distinct entries of Q to T'QT, and its transpose.

    If the entries are far fewer than the rows, the map is tabulated. The rows are then reduced to
    cross-products once, and the cost of an evaluation does not depend on their number.
    """

    def __init__(self, pattern: Pattern, columns: sparse.csr_array) -> None:
        self._pattern, self._columns = pattern, columns
        self._distinct, self._width = int(pattern.which.max()) + 1, columns.shape[1]
        self._table = None
        small = len(pattern.which) <= 20_000 or 8 * self._distinct <= len(pattern.which)
        if small and self._width <= 200 and self._distinct * self._width <= _CHUNK:
            self._table = self._tabulate()
            self._transposed = self._table.T

    def _tabulate(self) -> sparse.csr_array:
        pattern, width = self._pattern, self._width
        table = sparse.csr_array((self._distinct * width, width))
        for start in range(0, len(pattern.which), step := _CHUNK // 8):
            part = slice(start, start + step)
            left, right = self._columns[pattern.first[part]], self._columns[pattern.second[part]]
            index = left.indices + width * np.repeat(pattern.which[part], np.diff(left.indptr))
            shape = left.shape[0], table.shape[0]
            table = table + sparse.csr_array((left.data, index, left.indptr), shape).T @ right
        return sparse.csr_array(table.reshape((self._distinct, width * width)))

    def gram(self, values: Floats) -> Floats:
        """Return T'QT."""
        if self._table is not None:
            return (self._transposed @ values).reshape(self._width, self._width)
        return (self._columns.T @ (self._pattern.matrix(values) @ self._columns)).toarray()

    def sums(self, middle: Floats) -> Floats:
        """Sum the entries of ``T @ middle @ T.T`` over the places of each distinct entry of Q."""
        if self._table is not None:
            return self._table @ middle.ravel()
        pattern, columns, found = self._pattern, self._columns, []
        rows = max(1, min(_CHUNK // self._width, _CHUNK * pattern.side // 4 // len(pattern.first)))
        for start in range(0, pattern.side, rows):
            stop = min(start + rows, pattern.side)
            left = columns[start:stop] @ middle
            part = slice(pattern.pointers[start], pattern.pointers[stop])
            right = columns[pattern.second[part]]
            entry = np.repeat(np.arange(right.shape[0]), np.diff(right.indptr))
            products = left[pattern.first[part][entry] - start, right.indices] * right.data
            found.append(np.bincount(entry, products, right.shape[0]))
        return np.asarray(np.bincount(pattern.which, np.concatenate(found), self._distinct), float)
