"""Compiled least squares under a grouping, from the sparse cross-products of the full model.

Merging levels adds up rows and columns of the cross-products. In ``a + b`` with the labels
(0, 0, 1) and (0, 0), the five columns a1 a2 a3 b1 b2 become three: a1 + a2, a3, b1 + b2. The
columns of one block are orthogonal, so those of the widest block are *absorbed*: they are
eliminated one by one, and only the other, *dense* columns need a square matrix.
"""

import math

from casanova.arrays import Floats, Ints
from casanova.groupings.posterior.fits_numpy import fit_all
from casanova.groupings.posterior.packed import (
    ALIASED,
    FitWorkspace,
    PackedTables,
    SparseEquations,
)
from casanova.solvers.compiled import axpy, jit, jit_or, loop


@jit
def _number(tables: PackedTables, labels: Ints, work: FitWorkspace) -> None:
    """Number each table's merged cells in the order of their first cell with data."""
    for f in range(len(work.radix)):
        top = 0
        for level in range(tables.level_start[f], tables.level_start[f + 1]):
            top = max(top, labels[level])
        work.radix[f] = top + 1
    for t in range(len(work.width)):
        width = 0
        for cell in range(tables.start[t], tables.start[t + 1]):
            key = 0
            for j in range(tables.factors.shape[1]):
                if tables.factors[t, j] >= 0:
                    key = key * work.radix[tables.factors[t, j]] + labels[tables.levels[cell, j]]
            work.key[cell] = key
            if tables.observed[cell] and work.lookup[key] < 0:
                work.lookup[key] = width
                width += 1
        work.width[t] = width
        for cell in range(tables.start[t], tables.start[t + 1]):
            work.number[cell] = work.lookup[work.key[cell]]
        for cell in range(tables.start[t], tables.start[t + 1]):
            work.lookup[work.key[cell]] = -1


@jit
def _merge_equations(
    tables: PackedTables, equations: SparseEquations, work: FitWorkspace
) -> tuple[int, int]:
    """Add up the equations of merged cells. Return the numbers of absorbed and dense columns."""
    widest, absorbed = -1, 0
    for t in range(tables.blocks):
        if equations.diagonal and work.width[t] > absorbed:
            widest, absorbed = t, work.width[t]
    total = absorbed
    for t in range(tables.blocks):
        offset = 0 if t == widest else total
        total += 0 if t == widest else work.width[t]
        for cell in range(tables.start[t], tables.start[t + 1]):
            work.place[cell] = offset + work.number[cell] if work.number[cell] >= 0 else -1
    dense, matrix, place = total - absorbed, work.matrix, work.place
    for i in range(total * (dense + 1)):
        matrix[i] = 0.0
    for i in range(total):
        work.pivot[i] = 0.0
    for e in range(len(equations.value)):
        i, j = place[equations.row[e]], place[equations.column[e]]
        if i != j:
            matrix[min(i, j) * (dense + 1) + max(i, j) - absorbed] += equations.value[e]
        else:
            work.pivot[i] += equations.value[e] * (1 + (equations.row[e] != equations.column[e]))
    for cell in range(len(place)):
        if place[cell] >= 0:
            matrix[place[cell] * (dense + 1) + dense] += equations.right[cell]
    for i in range(absorbed, total):
        matrix[i * (dense + 1) + i - absorbed] = work.pivot[i]
    return absorbed, dense


@jit
def _eliminate(work: FitWorkspace, absorbed: int, dense: int) -> tuple[float, int]:
    """Run Gaussian elimination, and return the explained sum of squares and the rank."""
    explained, rank, matrix, stride = 0.0, 0, work.matrix, dense + 1
    for i in range(absorbed + dense):
        at = i * stride
        pivot = work.pivot[i] if i < absorbed else matrix[at + i - absorbed]
        if pivot <= ALIASED * abs(work.pivot[i]):
            work.pivot[i] = 0.0
            continue
        work.pivot[i] = pivot
        explained += matrix[at + dense] * matrix[at + dense] / pivot
        rank += 1
        for j in range(max(i - absorbed + 1, 0), dense):
            if matrix[at + j] == 0:
                continue
            to, amount = (absorbed + j) * stride, -matrix[at + j] / pivot
            if stride - j > 16:
                axpy(matrix[to + j :], amount, matrix[at + j :], stride - j)
            else:
                for k in range(j, stride):
                    matrix[to + k] += amount * matrix[at + k]
    return explained, rank


@jit
def _penalty(tables: PackedTables, labels: Ints, work: FitWorkspace) -> float:
    """Return the penalty for the merged cells, less the prior's reward for each group."""
    penalty = 0.0
    for t in range(len(work.width)):
        penalty += tables.penalty[t] * work.width[t]
    for level in range(len(labels)):
        work.size[level] = 0
    for level in range(len(labels)):
        work.size[tables.first[level] + labels[level]] += 1
    for f in range(len(work.radix)):
        for group in range(tables.level_start[f], tables.level_start[f + 1]):
            if work.size[group]:
                penalty -= tables.reward[tables.level_start[f] + work.size[group] - 1]
    return penalty


@jit
def _fit_one(
    tables: PackedTables, equations: SparseEquations, work: FitWorkspace, labels: Ints, out: Floats
) -> tuple[int, int]:
    """Put a grouping's explained sum of squares, rank and penalty in `out`. Return its sizes."""
    _number(tables, labels, work)
    absorbed, dense = _merge_equations(tables, equations, work)
    out[0], out[1] = _eliminate(work, absorbed, dense)
    out[2] = _penalty(tables, labels, work)
    return absorbed, dense


@jit_or(fit_all)
def _fit_all(
    tables: PackedTables, equations: SparseEquations, work: FitWorkspace, rows: Ints, found: Floats
) -> None:
    for r in range(len(rows)):
        _fit_one(tables, equations, work, rows[r], found[:, r])


def _operations(equations: SparseEquations, work: FitWorkspace) -> float:
    """Estimate the passes through an innermost loop that one fit makes."""
    dense = len(work.matrix) / len(work.place)
    return 4 * len(equations.value) + 10 * len(work.key) + len(work.matrix) * (1 + min(dense, 30))


# NumPy takes about a hundredth as long as Python for each operation, after a cost for each column.
@loop(
    lambda tables, equations, work, rows, found: (
        40 * len(work.place) + len(rows) * _operations(equations, work) / 100
    )
)
def fit(
    tables: PackedTables, equations: SparseEquations, work: FitWorkspace, rows: Ints, found: Floats
) -> None:
    """Put each grouping's explained sum of squares, rank and penalty in a column of `found`."""
    _fit_all(tables, equations, work, rows, found)


@loop(
    lambda tables, equations, work, labels, found, noise, coef: (
        _operations(equations, work) + len(coef) * len(work.matrix)
    )
)
def solve(
    tables: PackedTables,
    equations: SparseEquations,
    work: FitWorkspace,
    labels: Ints,
    found: Floats,
    noise: Floats,
    coef: Floats,
) -> None:
    """Fit one grouping as `fit` does, and put its coefficients in each row of `coef`.

    To each row is added the matching row of `noise`, times a root of their unscaled covariance.
    """
    absorbed, dense = _fit_one(tables, equations, work, labels, found[:, 0])
    for r in range(len(coef)):
        for i in range(absorbed + dense - 1, -1, -1):
            at, pivot = i * (dense + 1), work.pivot[i]
            value = work.matrix[at + dense] + noise[r, i] * math.sqrt(pivot)
            for j in range(max(i - absorbed + 1, 0), dense):
                value -= work.matrix[at + j] * work.solution[absorbed + j]
            work.solution[i] = value / pivot if pivot > 0 else 0.0
        for cell in range(len(work.place)):
            coef[r, cell] = work.solution[work.place[cell]] if work.place[cell] >= 0 else 0.0


@loop(lambda tables, labels, work: 10 * len(work.key))
def number(tables: PackedTables, labels: Ints, work: FitWorkspace) -> None:
    """Fill ``work.number`` and ``work.width`` for one grouping."""
    _number(tables, labels, work)
