"""Least squares under any grouping, from the cross-products of the full model."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from casanova.arrays import Bools, Floats, Ints
from casanova.groupings.posterior import fits_loop
from casanova.groupings.posterior.packed import FitWorkspace, PackedTables, SparseEquations
from casanova.groupings.posterior.prior import Prior

# About how many operations one compiled call may do. Python hears Ctrl-C only between calls.
OPERATIONS_PER_CALL = 200_000_000


class CellTable(NamedTuple):
    """The cells of some factors.

    Attributes
    ----------
    factors : tuple of int
    levels : sequence of (cells,) arrays
        For each of those factors, its level in each cell.
    observed : (cells,) array
        Whether each cell has data.
    penalty : float
        What each observed cell adds to the score, once cells that merge are counted as one.
    """

    factors: tuple[int, ...]
    levels: Sequence[Ints]
    observed: Bools
    penalty: float = 0.0


class GroupedLeastSquares:
    """Fits a linear model in which the cells that a grouping merges share one coefficient.

    Parameters
    ----------
    prior : Prior
    blocks : sequence of CellTable
        The model has one column for each cell of these tables.
    counted : sequence of CellTable
        Tables that add no columns, but whose cells are counted for the penalty.
    gram, right : arrays
        X'WX and X'Wy of those columns.

    Attributes
    ----------
    tables : list of CellTable
        The blocks, and then the counted tables.
    where : list of slices
        The cells of each table, among those of all.
    effort : float
        About how many operations one fit takes, once most levels have merged.
    batch : int
        How many fits one compiled call may make.
    """

    def __init__(
        self,
        prior: Prior,
        blocks: Sequence[CellTable],
        counted: Sequence[CellTable],
        gram: Floats | sparse.coo_array,
        right: Floats,
    ) -> None:
        self.prior, self.blocks, self.tables = prior, blocks, [*blocks, *counted]
        starts = [0, *itertools.accumulate(len(table.observed) for table in self.tables)]
        self.where = [slice(*ends) for ends in itertools.pairwise(starts)]
        self._packed = _pack(prior, self.tables, starts, len(blocks))
        self.n_columns = columns = len(right)
        self.equations = _upper_triangle(gram, right, starts[: len(blocks) + 1])

        widths = [int(np.count_nonzero(block.observed)) for block in blocks]
        dense = sum(widths) - max(widths) * self.equations.diagonal
        radix = [int(factor.siblings.max()) for factor in prior.factors]
        keys = max(math.prod(radix[f] for f in table.factors) for table in self.tables)
        self._work = FitWorkspace(
            number=np.full(starts[-1], -1),
            width=np.full(len(self.tables), -1),
            key=np.full(starts[-1], -1),
            lookup=np.full(keys, -1),
            radix=np.full(len(radix), -1),
            size=np.full(len(prior.whole), -1),
            place=np.full(columns, -1),
            matrix=np.empty(sum(widths) * (dense + 1)),
            pivot=np.empty(columns),
            solution=np.empty(columns),
        )
        self.effort = 200 + 2 * len(self.equations.row) + 8 * starts[-1] + min(dense, 30) ** 3 / 6
        self.batch = 1 + int(OPERATIONS_PER_CALL / (self.effort + dense**3 / 6))

    def fit(self, rows: Ints) -> Floats:
        """Return the explained sums of squares, the ranks and the penalties, as three rows.

        The penalty is that of the tables' cells, less twice the log of the prior's weight.
        """
        found = []
        for at in range(0, max(len(rows), 1), self.batch):
            part = rows[at : at + self.batch]
            found.append(np.empty((3, len(part))))
            fits_loop.fit(self._packed, self.equations, self._work, part, found[-1])
        return np.hstack(found) if len(found) > 1 else found[0]

    def solve(self, labels: Ints, noise: Floats | None = None) -> tuple[Floats, Floats]:
        """Return `fit` of one grouping, and a row of coefficients for each row of `noise`.

        Standard normal noise gives draws with the coefficients' unscaled covariance. Without
        noise there is one row, which holds the estimates.
        """
        noise = np.zeros((1, self.n_columns)) if noise is None else noise
        found, coef = np.empty((3, 1)), np.empty(noise.shape)
        fits_loop.solve(self._packed, self.equations, self._work, labels, found, noise, coef)
        return found, coef

    def merged_cells(self, labels: Ints) -> tuple[Ints, Ints]:
        """Number the merged cells within each block, and count them in each table.

        A column has the number -1 if all the cells that it merges with are empty.
        """
        fits_loop.number(self._packed, labels, self._work)
        return self._work.number[: self.n_columns].copy(), self._work.width.copy()


def _upper_triangle(
    gram: Floats | sparse.coo_array, right: Floats, starts: list[int]
) -> SparseEquations:
    """List the entries on and above the diagonal of `gram`, whose blocks begin at `starts`."""
    if isinstance(gram, np.ndarray):
        row, column = np.nonzero(gram)
        value = gram[row, column]
    else:
        row, column, value = gram.row.astype(np.int64), gram.col.astype(np.int64), gram.data
    upper = row <= column
    row, column = row[upper], column[upper]
    # In the upper triangle, an entry is within its row's block if it is left of the block's end.
    end = np.repeat(starts[1:], np.diff(starts))
    diagonal = not ((column < end[row]) & (row != column)).any()
    return SparseEquations(
        row=row, column=column, value=value[upper], right=right, diagonal=diagonal
    )


def _pack(prior: Prior, tables: Sequence[CellTable], start: list[int], blocks: int) -> PackedTables:
    """Put the tables and the prior into flat arrays."""
    order = max(len(table.factors) for table in tables)
    factors, levels = np.full((len(tables), order), -1), np.zeros((start[-1], order), np.int64)
    for t, table in enumerate(tables):
        for j, (f, level) in enumerate(zip(table.factors, table.levels, strict=True)):
            factors[t, j], levels[start[t] : start[t + 1], j] = f, prior.starts[f] + level
    firsts = zip(prior.starts, prior.factors, strict=False)
    return PackedTables(
        blocks=blocks,
        start=np.array(start),
        factors=factors,
        levels=levels,
        observed=np.concatenate([table.observed for table in tables]),
        penalty=np.array([table.penalty for table in tables], float),
        level_start=prior.starts,
        first=np.concatenate([at + factor.first for at, factor in firsts]),
        reward=np.concatenate([(p.reward[1:] - p.group_cost) * p.merges for p in prior.factors]),
    )
