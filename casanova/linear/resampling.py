"""Split rows into folds, or into a training and a test part, within each cell of the design."""

from collections.abc import Sequence

import numpy as np

from casanova.arrays import Bools, Ints
from casanova.linear.sample import Sample, number_cells


def _by_cell(sample: Sample, sizes: Sequence[int], rng: np.random.Generator, start: Ints) -> Ints:
    """Shuffle the rows from the order `start`, keeping each cell together."""
    cell, member = number_cells(sample.codes, sizes, len(sample.y))
    shuffled = start[np.argsort(cell[start], kind="stable")][rng.permutation(len(cell))]
    return shuffled[np.argsort(rng.permutation(len(member))[cell[shuffled]], kind="stable")]


def folds(sample: Sample, sizes: Sequence[int], count: int, rng: np.random.Generator) -> Ints:
    """Deal each cell's rows out to `count` folds.

    If holding out a fold would lose a level, one of its rows gets -1 and is never held out.
    The folds do not depend on the order of the rows.
    """
    order = _by_cell(sample, sizes, rng, np.argsort(sample.y, kind="stable"))
    fold = np.empty(len(order), int)
    fold[order] = np.arange(len(order)) % count
    for code, size in zip(sample.codes, sizes, strict=True):
        low, high, row = np.full(size, count), np.full(size, -1), np.zeros(size, int)
        np.minimum.at(low, code, fold)
        np.maximum.at(high, code, fold)
        row[code[order]] = order
        fold[row[low == high]] = -1
    return fold


def split(sample: Sample, sizes: Sequence[int], fraction: float, rng: np.random.Generator) -> Bools:
    """Mark about `fraction` of every cell's rows.

    The split ignores the response. Otherwise a fixed seed would always hold out the same ranks,
    and tests on them would not keep their level.
    """
    order = _by_cell(sample, sizes, rng, np.arange(len(sample.y)))
    chosen = np.empty(len(order), bool)
    chosen[order] = np.diff(np.floor(np.arange(len(order) + 1) * fraction + rng.random())) > 0
    return chosen
