"""Indicator columns for a list of blocks, and linear functions of their coefficients.

A linear function has one entry for each column of the design matrix. An empty cell has no column,
so a function that gives weight to one is not estimable, unless that weight cancels in a difference.
To keep track of this, `ABSENT` more entries hold the weight times a fingerprint of the empty cell.

Take ``a:b + c`` with no data in the cells a2:b2 and a3:b2. Each has a fingerprint, the cosine and
sine of an angle made from its number; say (0.6, 0.8) and (-1, 0)::

                      a1:b1 ... c1  c2 | fingerprint
    a2:b2 at c1         0   ...  1   0 |  0.6  0.8
    a2:b2 at c2         0   ...  0   1 |  0.6  0.8
    a3:b2 at c2         0   ...  0   1 | -1    0

The first row less the second is c1 - c2, with nothing left on the right: it is estimable. The
second less the third leaves (1.6, 0.8), so it is not. Two columns serve any number of empty cells.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.linear.grid import Block, Factors, Grid, lookup

ABSENT = 2
Functions: TypeAlias = sparse.csr_array
# Indicator columns, as the functions here take them: each block's cells, values and size.
Columns = tuple[Sequence[Ints], Sequence[Floats | None], Sequence[int]]


def cross_products(
    cells: Sequence[Ints], values: Sequence[Floats | None], sizes: Sequence[int], weight: Floats
) -> Floats:
    """Return X'WX without forming the design matrix X.

    Each block of X is given by the column that each row falls in (`cells`), the row's entry there
    (`values`, or None for ones), and the number of columns (`sizes`).
    """
    starts = np.cumsum([0, *sizes])
    gram = np.zeros((starts[-1], starts[-1]))
    for i, first in enumerate(values):
        rows = slice(starts[i], starts[i + 1])
        left = weight if first is None else weight * first
        for j in range(i + 1):
            second = values[j]
            both = left if second is None else left * second
            if i == j:
                np.fill_diagonal(gram[rows, rows], np.bincount(cells[i], both, sizes[i]))
                continue
            table = np.bincount(cells[i] * sizes[j] + cells[j], both, sizes[i] * sizes[j])
            columns = slice(starts[j], starts[j + 1])
            gram[rows, columns] = table.reshape(sizes[i], sizes[j])
            gram[columns, rows] = gram[rows, columns].T
    return gram


def indicators(
    cells: Sequence[Ints], values: Sequence[Floats | None], sizes: Sequence[int], length: int
) -> Functions:
    """Return X as a sparse matrix with `length` rows. See `cross_products` for the arguments."""
    starts = np.cumsum([0, *sizes])
    columns, entries = np.empty((length, len(cells)), np.int64), np.empty((length, len(cells)))
    for b, (cell, value) in enumerate(zip(cells, values, strict=True)):
        columns[:, b], entries[:, b] = starts[b] + cell, 1.0 if value is None else value
    pointers = np.arange(length + 1) * len(cells)
    return Functions((entries.ravel(), columns.ravel(), pointers), shape=(length, starts[-1]))


def transpose_times(
    cells: Sequence[Ints], values: Sequence[Floats | None], sizes: Sequence[int], vector: Floats
) -> Floats:
    """Return X' times a vector."""
    return np.concatenate(
        [
            np.bincount(cell, vector if value is None else vector * value, size)
            for cell, value, size in zip(cells, values, sizes, strict=True)
        ]
    )


def times(
    cells: Sequence[Ints], values: Sequence[Floats | None], sizes: Sequence[int], coef: Floats
) -> Floats:
    """Return X times coefficients."""
    total, start = np.zeros(len(cells[0])), 0
    for cell, value, size in zip(cells, values, sizes, strict=True):
        part = coef[start : start + size][cell]
        total += part if value is None else part * value
        start += size
    return total


class Basis:
    """The columns of a design matrix, one for each observed cell of each block.

    `keys` holds each block's observed cells, as sorted keys of the grid.
    """

    def __init__(self, grid: Grid, blocks: Sequence[Block], keys: Sequence[Ints]) -> None:
        self.grid = grid
        self.blocks = tuple(blocks)
        self.keys = tuple(keys)
        self.sizes = [len(known) for known in keys]
        self.starts = np.cumsum([0, *self.sizes])
        self.width = int(self.starts[-1]) + ABSENT

    def encode(self, b: int, keys: Ints) -> Functions:
        """Return the linear functions that each select one cell's coefficient in block `b`."""
        rows, columns, entries = self._entries(b, keys)
        return Functions((entries, (rows, columns)), shape=(len(keys), self.width))

    def _entries(self, b: int, keys: Ints) -> tuple[Ints, Ints, Floats]:
        """Return the rows, columns and entries of `encode`."""
        place = lookup(self.keys[b], keys)
        here, gone = np.flatnonzero(place >= 0), np.flatnonzero(place < 0)
        phase = np.sqrt(keys[gone] + 2.0 + b * np.pi) * 1e3
        rows = np.concatenate([here, gone, gone])
        last = np.full(len(gone), self.width - 1)
        columns = np.concatenate([self.starts[b] + place[here], last - 1, last])
        return rows, columns, np.concatenate([np.ones(len(here)), np.cos(phase), np.sin(phase)])

    def at_rows(self, codes: Sequence[Ints], numerics: Floats) -> Functions:
        """Return the linear functions that predict at given levels and covariate values."""
        length = numerics.shape[1]
        total = Functions((length, self.width))
        for b, (factors, product) in enumerate(self.blocks):
            keys = self.grid.keys(factors, [codes[f] for f in factors], length)
            value = numerics[list(product)].prod(axis=0)
            total = total + sparse.diags_array(value) @ self.encode(b, keys)
        return total

    def marginal(self, given: Factors, multipliers: Sequence[float]) -> Functions:
        """Return the marginal mean of each cell of the factors `given`, as linear functions.

        Each block is averaged over its other factors with equal weights, and multiplied by its
        entry in `multipliers`, which is the value at which its covariates are held.
        """
        length = self.grid.n_cells(given)
        parts = [self._averages(b, given, m) for b, m in enumerate(multipliers) if m != 0]
        if not parts:
            return Functions((length, self.width))
        # Making a sparse matrix takes longer than all the arithmetic, so only one is made.
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        return Functions((entries, (rows, columns)), shape=(length, self.width))

    def _averages(self, b: int, given: Factors, multiplier: float) -> tuple[Ints, Ints, Floats]:
        """Return the rows, columns and entries that block `b` adds to `marginal`."""
        grid, factors = self.grid, self.blocks[b].factors
        common = tuple(f for f in factors if f in given)
        group, share = grid.project(factors, common), multiplier * grid.shares(factors, common)
        cell, columns, entries = self._entries(b, grid.keys(factors, grid.cells(factors)))
        # Entries of one group and column are added up first, and come out sorted by group.
        places, place = np.unique(group[cell] * self.width + columns, return_inverse=True)
        entries = np.asarray(np.bincount(place, entries * share[cell]), float)
        bounds = np.searchsorted(places, np.arange(grid.n_cells(common) + 1) * self.width)
        wanted = grid.project(given, common)
        start, count = bounds[wanted], np.diff(bounds)[wanted]
        taken = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count - start, count)
        return np.repeat(np.arange(len(wanted)), count), places[taken] % self.width, entries[taken]

    def coded(
        self, product: tuple[int, ...], rows: Mapping[int, Floats], rest: Mapping[int, Floats]
    ) -> Functions:
        """Return regression coefficients under a contrast coding, as linear functions.

        A coefficient is a weighted sum of cell means, whose weights are a product with one term for
        each factor. `rows` has a (coefficients, levels) matrix for each factor of the coefficients'
        term, the first varying fastest. `rest` has one row of weights for every other factor: under
        treatment coding, it selects the reference level. Only the blocks whose covariates are
        `product` take part.
        """
        shape = [len(rows[f]) for f in sorted(rows)]
        total = Functions((int(np.prod(shape)), self.width))
        for b, block in enumerate(self.blocks):
            if block.product != product:
                continue
            parts = [Functions(np.ones((1, 1)))]
            for f in sorted({*rows, *block.factors}):
                weights = rows[f] if f in rows else rest[f]
                if f not in block.factors:
                    weights = weights.sum(axis=1, keepdims=True).round(12)
                parts.append(Functions(weights))
            table = functools.reduce(functools.partial(sparse.kron, format="csr"), parts)
            total = total + Functions(table) @ self.encode(b, np.arange(table.shape[1]))
        axes = [sorted(rows).index(f) for f in reversed(list(rows))]
        return total[np.arange(total.shape[0]).reshape(shape).transpose(axes).ravel()]
