"""Least squares on any grouping, from one set of cross-products."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from casanova.arrays import Bools, Floats, Ints
from casanova.penalized.posterior import collapsed_loop as loop
from casanova.penalized.posterior.prior import Prior

# About how many operations a compiled call may do, so that Ctrl-C is heard between calls.
STINT = 200_000_000


class Table(NamedTuple):
    """The cells of some factors: each factor's level in each cell, and whether it has data.

    `charge` is what each cell that stays distinct adds to the score.
    """

    factors: tuple[int, ...]
    levels: Sequence[Ints]
    seen: Bools
    charge: float = 0.0


class Collapsed:
    """Fits of the model whose columns are the cells of `blocks`.

    The tables in `counted` only add their charges. `gram` and `right` are X'WX and X'Wy.
    """

    def __init__(
        self,
        prior: Prior,
        blocks: Sequence[Table],
        counted: Sequence[Table],
        gram: Floats | sparse.coo_array,
        right: Floats,
    ) -> None:
        self.prior, self.blocks, self.all = prior, blocks, [*blocks, *counted]
        starts = [0, *itertools.accumulate(len(table.seen) for table in self.all)]
        self.where = [slice(*ends) for ends in itertools.pairwise(starts)]
        self.tables = tables = _pack(prior, self.all, starts, len(blocks))
        if isinstance(gram, np.ndarray):
            row, column = np.nonzero(gram)
            value = gram[row, column]
        else:
            row, column, value = gram.row.astype(np.int64), gram.col.astype(np.int64), gram.data
        upper = row <= column
        row, column, self.columns = row[upper], column[upper], len(right)
        # In the upper triangle, an entry is within its block if it is left of the block's end.
        end = np.repeat(starts[1 : len(blocks) + 1], [len(block.seen) for block in blocks])
        diagonal = not ((column < end[row]) & (row != column)).any()
        self.products = loop.Products(row, column, value[upper], right, diagonal)

        widths = [int(np.count_nonzero(block.seen)) for block in blocks]
        rest = sum(widths) - max(widths) * diagonal
        radix = [int(factor.siblings.max()) for factor in prior.factors]
        keys = max(math.prod(radix[f] for f in table.factors) for table in self.all)
        cells, columns = starts[-1], self.columns
        sizes = cells, len(self.all), cells, keys, len(radix), len(prior.whole), columns
        self.work = loop.Work(
            *(np.full(size, -1) for size in sizes),
            *(np.empty(size) for size in (sum(widths) * (rest + 1), columns, columns)),
        )
        self._none, self._quiet = np.zeros((0, columns)), np.zeros((1, columns))
        # About how many operations one fit takes, after most levels have merged and before.
        self.effort = 200 + 2 * len(row) + 8 * len(tables.seen) + min(rest, 30) ** 3 / 6
        # How many fits one compiled call may make.
        self.stint = 1 + int(STINT / (self.effort + rest**3 / 6))

    def fits(self, rows: Ints) -> Floats:
        """Return the fitted sums of squares, the ranks and the prices of some labellings."""
        if len(rows) > (step := self.stint):
            return np.hstack([self.fits(rows[at : at + step]) for at in range(0, len(rows), step)])
        found = np.empty((3, len(rows)))
        loop.fit(self.tables, self.products, self.work, rows, found, self._none, self._none)
        return found

    def coef(self, labels: Ints, noise: Floats | None = None) -> tuple[Floats, Floats]:
        """Return `fits` of one labelling, and coefficients for each row of normal `noise`."""
        noise = self._quiet if noise is None else noise
        found, coef = np.empty((3, 1)), np.empty(noise.shape)
        loop.fit(self.tables, self.products, self.work, labels[None], found, noise, coef)
        return found, coef

    def numbers(self, labels: Ints) -> tuple[Ints, Ints]:
        """Return each column's number in its collapsed block, or -1, and the tables' sizes."""
        loop.number(self.tables, labels, self.work)
        return self.work.number[: self.columns].copy(), self.work.width.copy()


def _pack(prior: Prior, tables: Sequence[Table], start: list[int], blocks: int) -> loop.Tables:
    order = max(len(table.factors) for table in tables)
    factors, levels = np.full((len(tables), order), -1), np.zeros((start[-1], order), np.int64)
    for t, table in enumerate(tables):
        for j, (f, level) in enumerate(zip(table.factors, table.levels, strict=True)):
            factors[t, j], levels[start[t] : start[t + 1], j] = f, prior.starts[f] + level
    return loop.Tables(
        blocks,
        np.array(start),
        factors,
        levels,
        np.concatenate([table.seen for table in tables]),
        np.array([table.charge for table in tables], float),
        prior.starts,
        np.concatenate([at + p.first for at, p in zip(prior.starts, prior.factors, strict=False)]),
        np.concatenate([(p.reward[1:] - p.toll) * p.merges for p in prior.factors]),
    )
