"""The fits of `fits_loop`, for many groupings at once in NumPy, so that they need no compiling.

Every sum is taken in the same order as there, so both forms agree to the last bit. Each grouping's
equations are padded with zeros to a common size, which changes no result.
"""

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.posterior.packed import (
    ALIASED,
    FitWorkspace,
    PackedTables,
    SparseEquations,
)

# About how many numbers the largest temporary array may hold.
_CHUNK = 200_000


def fit_all(
    tables: PackedTables, equations: SparseEquations, work: FitWorkspace, rows: Ints, found: Floats
) -> None:
    """Put each grouping's explained sum of squares, rank and penalty in a column of `found`."""
    each = max(len(work.matrix), len(equations.value), len(work.lookup), len(work.key))
    step = max(_CHUNK // each, 1)
    for at in range(0, len(rows), step):
        part = rows[at : at + step]
        number, width = _number(tables, part, len(work.lookup))
        found[:2, at : at + step] = _eliminate(*_merge_equations(tables, equations, number, width))
        found[2, at : at + step] = _penalty(tables, part, width)


def _sum_by(place: Ints, values: Floats, size: int) -> Floats:
    """Add `values` into `size` bins for each row of `place`, in order. Negative places are lost."""
    count = len(place)
    bins = np.where(place < 0, size, place) + (size + 1) * np.arange(count)[:, None]
    sums = np.bincount(
        bins.ravel(), np.broadcast_to(values, place.shape).ravel(), count * (size + 1)
    )
    return np.asarray(sums, float).reshape(count, size + 1)[:, :size]


def _number(tables: PackedTables, rows: Ints, n_keys: int) -> tuple[Ints, Ints]:
    """Number each table's merged cells in the order of their first cell with data."""
    radix = np.maximum.reduceat(rows, tables.level_start[:-1], axis=1) + 1
    each = np.arange(len(rows))[:, None]
    number = np.empty((len(rows), tables.start[-1]), np.int64)
    width = np.empty((len(rows), len(tables.penalty)), np.int64)
    for t, factors in enumerate(tables.factors):
        cells = slice(tables.start[t], tables.start[t + 1])
        key = np.zeros_like(number[:, cells])
        for j, f in enumerate(factors[factors >= 0]):
            key = key * radix[:, [f]] + rows[:, tables.levels[cells, j]]
        size, observed = key.shape[1], np.flatnonzero(tables.observed[cells])
        first = np.full(len(rows) * n_keys, size)
        key += n_keys * each
        np.minimum.at(first, key[:, observed].ravel(), np.tile(observed, len(rows)))
        first = first[key]
        count = np.cumsum(first == np.arange(size), axis=1)
        number[:, cells] = np.where(first < size, count[each, np.minimum(first, size - 1)] - 1, -1)
        width[:, t] = count[:, -1]
    return number, width


def _merge_equations(
    tables: PackedTables, equations: SparseEquations, number: Ints, width: Ints
) -> tuple[Floats, Floats]:
    """Return each grouping's matrix with its right side, and the diagonal of its equations."""
    width = width[:, : tables.blocks]
    widest = (np.arange(tables.blocks) == width.argmax(axis=1)[:, None]) & equations.diagonal
    absorbed, others = int((width * widest).max()), width * ~widest
    dense = int(others.sum(axis=1).max())
    offset = np.where(widest, 0, absorbed + others.cumsum(axis=1) - others)
    offset = np.repeat(offset, np.diff(tables.start[: tables.blocks + 1]), axis=1)
    number = number[:, : len(equations.right)]
    place, total = np.where(number >= 0, offset + number, -1), absorbed + dense

    i, j = place[:, equations.row], place[:, equations.column]
    doubled = equations.value * (1 + (equations.row != equations.column))
    diagonal = _sum_by(np.where(i == j, i, -1), doubled, total)
    entry = np.where(i == j, -1, np.minimum(i, j) * (dense + 1) + np.maximum(i, j) - absorbed)
    matrix = _sum_by(entry, equations.value, total * (dense + 1)).reshape(-1, total, dense + 1)
    matrix[:, :, dense] = _sum_by(place, equations.right, total)
    matrix[:, np.arange(absorbed, total), np.arange(dense)] = diagonal[:, absorbed:]
    # With the groupings along the last axis, each step of the elimination reads memory in order.
    return matrix.transpose(1, 2, 0).copy(), diagonal.T.copy()


def _eliminate(matrix: Floats, diagonal: Floats) -> tuple[Floats, Floats]:
    """Run Gaussian elimination, and return the explained sums of squares and the ranks."""
    dense = matrix.shape[1] - 1
    absorbed = len(matrix) - dense
    explained, rank = np.zeros((2, matrix.shape[2]))
    for i, row in enumerate(matrix):
        pivot = diagonal[i] if i < absorbed else row[i - absorbed]
        kept = pivot > ALIASED * np.abs(diagonal[i])
        pivot = np.where(kept, pivot, np.inf)
        explained += row[dense] * row[dense] / pivot
        rank += kept
        j = max(i - absorbed + 1, 0)
        matrix[absorbed + j :, j:] += (-row[j:dense] / pivot)[:, None] * row[j:]
    return explained, rank


def _penalty(tables: PackedTables, rows: Ints, width: Ints) -> Floats:
    """Return the penalty for the merged cells, less the prior's reward for each group."""
    size = _sum_by(tables.first + rows, np.ones(1), rows.shape[1]).astype(np.int64)
    start = np.repeat(tables.level_start[:-1], np.diff(tables.level_start))
    rewards = np.where(size > 0, tables.reward[start + size - 1], 0)
    return np.add.accumulate(np.hstack([tables.penalty * width, -rewards]), axis=1)[:, -1]
