"""The sparse inverse Q of the part V of H that is not left to dense algebra.

V is R, and may also hold the random terms that have many small units. Rows are scaled by the root
of their weights first. There are two ways to invert V: `BlockPrecision` and `GridPrecision`.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints


class Pattern(NamedTuple):
    """Where a sparse matrix has entries, in row order, and which of its distinct values each is."""

    first: Ints
    second: Ints
    which: Ints
    pointers: Ints

    @classmethod
    def of(cls, first: Ints, second: Ints, which: Ints) -> "Pattern":
        """Sort entries by row. Every row must have one."""
        order = np.argsort(first, kind="stable")
        pointers = np.append(0, np.cumsum(np.bincount(first)))
        return cls(first[order], second[order], which[order], pointers)

    @property
    def side(self) -> int:
        """The number of rows and of columns."""
        return len(self.pointers) - 1

    def matrix(self, values: Floats) -> sparse.csr_array:
        """Return the matrix with these distinct values."""
        return sparse.csr_array((values[self.which], self.second, self.pointers), (self.side,) * 2)

    def times(self, values: Floats, matrix: Floats) -> Floats:
        """Multiply by the matrix with these distinct values, most of which may be zero."""
        if matrix.shape[1] == 1:
            return self.matrix(values) @ matrix
        used = np.flatnonzero((values != 0)[self.which])
        entries = values[self.which[used]], self.second[used], np.searchsorted(used, self.pointers)
        return sparse.csr_array(entries, (self.side,) * 2) @ matrix


class Inverted(Protocol):
    """Q at one value of the parameters. Derivatives are in all the parameters of H."""

    @property
    def values(self) -> Floats:
        """The distinct entries of Q."""

    @property
    def logdet(self) -> float:
        """The log determinant of V."""

    def gradient(self, sums: Floats) -> Floats:
        """Return the derivatives of ``logdet + sums @ values``, with `sums` held fixed."""

    def derivatives_times(self, directions: Floats, matrix: Floats) -> Sequence[Floats]:
        """Multiply a matrix by the derivative of V along each row of `directions`."""


class Precision(Protocol):
    """A way to invert V for one sample.

    Attributes
    ----------
    pattern : Pattern
        That of Q. It may have more rows than the sample: see `filled`.
    filled : int
        The number of rows, after the sample's, that only fill gaps. Each gets a fixed effect.
    """

    pattern: Pattern
    filled: int

    def at(self, parameters: Floats) -> Inverted:
        """Invert V. Raise `LinAlgError` unless it is positive definite."""
