"""Compiled least squares on a labelling, from the sparse cross-products of the full model.

Merging levels adds up rows and columns of the cross-products. In ``a + b`` with the labels
(0, 0, 1) and (0, 0), the five columns a1 a2 a3 b1 b2 become three: a1 + a2, a3, b1 + b2. The widest
block is diagonal, so it is eliminated row by row, and only the rest is held as a square.
"""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.solvers.compiled import axpy, entry, jit

# A column is aliased if those before it leave less than this share of its sum of squares.
ALIASED = 1e-10


class Tables(NamedTuple):
    """Tables of cells, end to end. The cells of the first `blocks` are the model's columns."""

    blocks: int
    start: Ints  # Each table's first cell.
    factors: Ints  # (tables, order), filled with -1.
    levels: Ints  # (cells, order): places in a labelling.
    seen: Bools  # Whether a cell has data.
    charge: Floats  # What each distinct cell of a table adds to the score.
    level_start: Ints  # Each factor's first level.
    first: Ints  # Added to a label, it numbers the groups of all parents and factors.
    reward: Floats  # At a factor's first level + size - 1: what such a group takes off the score.


class Products(NamedTuple):
    """The upper triangle of X'WX, and X'Wy. `diagonal` says that each block's own part is."""

    row: Ints
    column: Ints
    value: Floats
    right: Floats
    diagonal: bool


class Work(NamedTuple):
    """Room for one fit."""

    number: Ints  # Each cell's number in its collapsed table; -1 if that has no data.
    width: Ints  # The size of each collapsed table.
    key: Ints
    lookup: Ints  # All -1 between calls.
    radix: Ints
    size: Ints
    place: Ints  # Each column's row in the system.
    matrix: Floats
    pivot: Floats
    solution: Floats


@jit
def _number(tables: Tables, labels: Ints, work: Work) -> None:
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
            if tables.seen[cell] and work.lookup[key] < 0:
                work.lookup[key] = width
                width += 1
        work.width[t] = width
        for cell in range(tables.start[t], tables.start[t + 1]):
            work.number[cell] = work.lookup[work.key[cell]]
        for cell in range(tables.start[t], tables.start[t + 1]):
            work.lookup[work.key[cell]] = -1


@jit
def _collapse(tables: Tables, products: Products, work: Work) -> tuple[int, int]:
    """Fill the system: a row for each absorbed column, then for each other. Return both counts."""
    widest, absorbed = -1, 0
    for t in range(tables.blocks):
        if products.diagonal and work.width[t] > absorbed:
            widest, absorbed = t, work.width[t]
    total = absorbed
    for t in range(tables.blocks):
        offset = 0 if t == widest else total
        total += 0 if t == widest else work.width[t]
        for cell in range(tables.start[t], tables.start[t + 1]):
            work.place[cell] = offset + work.number[cell] if work.number[cell] >= 0 else -1
    rest, matrix, place = total - absorbed, work.matrix, work.place
    for i in range(total * (rest + 1)):
        matrix[i] = 0.0
    for i in range(total):
        work.pivot[i] = 0.0
    for e in range(len(products.value)):
        i, j = place[products.row[e]], place[products.column[e]]
        if i != j:
            matrix[min(i, j) * (rest + 1) + max(i, j) - absorbed] += products.value[e]
        else:
            work.pivot[i] += products.value[e] * (1 + (products.row[e] != products.column[e]))
    for cell in range(len(place)):
        if place[cell] >= 0:
            matrix[place[cell] * (rest + 1) + rest] += products.right[cell]
    for i in range(absorbed, total):
        matrix[i * (rest + 1) + i - absorbed] = work.pivot[i]
    return absorbed, rest


@jit
def _eliminate(work: Work, absorbed: int, rest: int) -> tuple[float, int]:
    """Make the system triangular. Return the fitted sum of squares and the rank."""
    gain, rank, matrix, stride = 0.0, 0, work.matrix, rest + 1
    for i in range(absorbed + rest):
        at = i * stride
        pivot = work.pivot[i] if i < absorbed else matrix[at + i - absorbed]
        if pivot <= ALIASED * abs(work.pivot[i]):
            work.pivot[i] = 0.0
            continue
        work.pivot[i] = pivot
        gain += matrix[at + rest] ** 2 / pivot
        rank += 1
        for j in range(max(i - absorbed + 1, 0), rest):
            if matrix[at + j] == 0:
                continue
            to, amount = (absorbed + j) * stride, -matrix[at + j] / pivot
            if stride - j > 16:
                axpy(matrix[to + j :], amount, matrix[at + j :], stride - j)
            else:
                for k in range(j, stride):
                    matrix[to + k] += amount * matrix[at + k]
    return gain, rank


@jit
def _price(tables: Tables, labels: Ints, work: Work) -> float:
    price = 0.0
    for t in range(len(work.width)):
        price += tables.charge[t] * work.width[t]
    for level in range(len(labels)):
        work.size[level] = 0
    for level in range(len(labels)):
        work.size[tables.first[level] + labels[level]] += 1
    for f in range(len(work.radix)):
        for group in range(tables.level_start[f], tables.level_start[f + 1]):
            if work.size[group]:
                price -= tables.reward[tables.level_start[f] + work.size[group] - 1]
    return price


@entry
def fit(
    tables: Tables,
    products: Products,
    work: Work,
    rows: Ints,
    found: Floats,
    noise: Floats,
    coef: Floats,
) -> None:
    """Put each labelling's fitted sum of squares, rank and price in a column of `found`.

    Each row of `coef` gets the last labelling's coefficients, plus the matching row of `noise`
    times a root of their unscaled covariance.
    """
    absorbed = rest = 0
    for r in range(len(rows)):
        _number(tables, rows[r], work)
        absorbed, rest = _collapse(tables, products, work)
        found[0, r], found[1, r] = _eliminate(work, absorbed, rest)
        found[2, r] = _price(tables, rows[r], work)
    for r in range(len(coef)):
        for i in range(absorbed + rest - 1, -1, -1):
            at, pivot = i * (rest + 1), work.pivot[i]
            value = work.matrix[at + rest] + noise[r, i] * np.sqrt(pivot)
            for j in range(max(i - absorbed + 1, 0), rest):
                value -= work.matrix[at + j] * work.solution[absorbed + j]
            work.solution[i] = value / pivot if pivot > 0 else 0.0
        for cell in range(len(work.place)):
            coef[r, cell] = work.solution[work.place[cell]] if work.place[cell] >= 0 else 0.0


@entry
def number(tables: Tables, labels: Ints, work: Work) -> None:
    """Number the cells of the collapsed tables."""
    _number(tables, labels, work)


@entry
def separate(
    products: Products,
    coef: Floats,
    level: Ints,
    slot: Ints,
    effects: Floats,
    stats: Floats,
    floor: Floats,
) -> None:
    """Give each level normal equations of its own, with all other columns held at `coef`.

    A column belongs to a `level`, or to none (-1), and is that level's coefficient `slot`. A row
    of `stats` gets the right side, then the matrix or, if there is no room, its diagonal. `floor`
    gets the largest pivot of each coefficient that counts as zero.
    """
    size = effects.shape[1]
    square = stats.shape[1] > 2 * size
    stride = size if square else 0
    for i in range(len(coef)):
        if level[i] >= 0:
            stats[level[i], slot[i]] += products.right[i]
            effects[level[i], slot[i]] = coef[i]
    for e in range(len(products.value)):
        i, j, value = products.row[e], products.column[e], products.value[e]
        for _ in range(1 if i == j else 2):
            own = level[i]
            if own >= 0:
                stats[own, slot[i]] -= value * coef[j]
                if level[j] >= 0 and (square or slot[i] == slot[j]):
                    # Correlated errors link levels. This is exact if they link all pairs alike.
                    half = value / 2 if level[j] == own else -value / 2 / (len(stats) - 1)
                    stats[own, size + slot[i] * stride + slot[j]] += half
                    stats[own, size + slot[j] * stride + slot[i]] += half
            i, j = j, i
    for own in range(len(stats)):
        for i in range(size):
            floor[i] += 1e-12 * abs(stats[own, size + i * stride + i])
            for j in range(0 if square else i, size if square else i + 1):
                stats[own, i] += stats[own, size + i * stride + j] * effects[own, j]
