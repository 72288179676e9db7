"""Sums of squares between submodels of a factorial, from one factorization.

Nine factors have 511 terms, and refitting twice for each takes a minute. Instead give every main
effect and interaction, called a *table* here, its own sum-to-zero columns.

In ``a * b * c`` the type 2 test of ``a:b`` asks what it adds once ``a:b:c`` is gone. Take the
covariance of those two tables' coefficients, in the order::

    a:b:c, a:b

and whiten the coefficients by its Cholesky factor. The squares of the first part add up to the
cost of dropping ``a:b:c``, and those of the second to the further cost of dropping ``a:b``.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from casanova.arrays import Bools, Floats, Ints
from casanova.linear.algebra.cholesky import Cholesky
from casanova.linear.grid import Block
from casanova.linear.sample import Sample

MAX_ENTRIES = 20_000_000
# If a column is nearer than this to being aliased, refitting is used, since it is more accurate.
TOLERANCE = 1e-5


def _coded(sample: Sample, sizes: Sequence[int], tables: Sequence[Block]) -> list[Floats]:
    """Return each table's (df, rows) columns, times the root of the weights."""
    contrasts = [linalg.helmert(n)[:, code] for n, code in zip(sizes, sample.codes, strict=True)]
    known: dict[Block, Floats] = {}
    for table in sorted(tables, key=lambda table: len(table.factors)):
        if table.factors:
            lower = known[Block(table.factors[:-1], table.product)]
            known[table] = (lower[:, None] * contrasts[table.factors[-1]]).reshape(
                -1, len(sample.y)
            )
        else:
            known[table] = (np.sqrt(sample.weight) * sample.product(table.product))[None]
    return [known[table] for table in tables]


class Factorial:
    """The coefficients of a full-rank model, their covariance, and the table that owns each."""

    def __init__(self, coef: Floats, cov: Floats, owner: Ints) -> None:
        self._coef, self._cov, self._owner = coef, cov, owner
        # Type 1 drops the tables from the last to the first, so one factor serves all its tests.
        self._backwards = self._whitened(np.arange(len(coef))[::-1])[::-1]

    @classmethod
    def of(
        cls, sample: Sample, sizes: Sequence[int], tables: Sequence[Block], rank: int
    ) -> "Factorial | None":
        """Fit crossed `tables`, unless they are too many or, as with empty cells, aliased."""
        widths = [int(np.prod([sizes[f] - 1 for f in table.factors])) for table in tables]
        if sum(widths) != rank or rank * len(sample.y) > MAX_ENTRIES:
            return None
        columns = np.vstack(_coded(sample, sizes, tables))
        factor = Cholesky(columns @ columns.T, tolerance=TOLERANCE)
        if factor.rank < rank:
            return None
        y, root = np.sqrt(sample.weight) * sample.y, factor.root()
        coef = factor.solve(columns @ y)
        coef += factor.solve(columns @ (y - coef @ columns))
        return cls(coef, root @ root.T, np.repeat(np.arange(len(tables)), widths))

    def _whitened(self, order: Ints) -> Floats:
        """Whiten the coefficients in `order`, each given those before it."""
        lower = np.linalg.cholesky(self._cov[np.ix_(order, order)])
        return lapack.dtrtrs(lower.T, self._coef[order], trans=1)[0]

    def gain(self, smaller: Bools, larger: Bools) -> tuple[float, int]:
        """Return the sum of squares and the df that the `larger` tables add to the `smaller`."""
        absent = np.flatnonzero(~larger[self._owner])
        added = np.flatnonzero((larger & ~smaller)[self._owner])
        if not len(added):
            return 0.0, 0
        order = np.concatenate([absent, added])
        if added[0] + len(order) == len(self._coef) and (absent > added[-1]).all():
            z = self._backwards[added]
        else:
            z = self._whitened(order)[len(absent) :]
        return float(z @ z), len(added)
