"""The reference grid: the combinations of levels over which marginal means are averaged.

Crossed factors have every combination, whether or not it was observed. A nested factor has only the
levels that were observed within each level of the factors that it is nested in, its parents.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.linear.sample import cell_keys, number_cells

Factors = tuple[int, ...]


class Block(NamedTuple):
    """The columns of one term in the design matrix.

    There is an indicator for each cell of `factors`, multiplied by the covariate columns in
    `product`.
    """

    factors: Factors
    product: tuple[int, ...] = ()


def find_parents(n_factors: int, blocks: Sequence[Block]) -> tuple[Factors, ...]:
    """Return each factor's parents. `a` is a parent of `b` if `b` only appears with `a`.

    Factors that only ever appear together, as in ``y ~ a:b``, are crossed.
    """
    company = [
        set.intersection(*(set(block.factors) for block in blocks if f in block.factors))
        for f in range(n_factors)
    ]
    return tuple(
        tuple(g for g in sorted(company[f]) if f not in company[g]) for f in range(n_factors)
    )


class Grid:
    """The reference grid of a model.

    Parameters
    ----------
    sizes : sequence of int
        The number of levels of each factor.
    parents : sequence of tuple
        The factors that each one is nested in.
    codes : sequence of arrays
        The observed levels, which say what a nested factor holds within its parents.
    """

    def __init__(
        self, sizes: Sequence[int], parents: Sequence[Factors], codes: Sequence[Ints]
    ) -> None:
        self.sizes = tuple(sizes)
        self.parents = tuple(parents)
        self.nested = any(self.parents)
        self._nests: dict[int, tuple[Ints, Ints]] = {}
        self._cells: dict[Factors, Ints] = {}
        for f, above in enumerate(self.parents):
            if above:
                chosen = [codes[g] for g in (*above, f)]
                shape = [self.sizes[g] for g in (*above, f)]
                member = number_cells(chosen, shape, len(codes[f]))[1]
                keys = cell_keys([code[member] for code in chosen[:-1]], shape[:-1], len(member))
                self._nests[f] = keys, codes[f][member]

    def closed(self, factors: Sequence[int]) -> Factors:
        """Return the factors together with their parents, sorted."""
        return tuple(sorted({g for f in factors for g in (f, *self.parents[f])}))

    def free(self, factors: Factors) -> Factors:
        """Return those of `factors` that are not a parent of another one of them."""
        return tuple(f for f in factors if not any(f in self.parents[g] for g in factors))

    def subsets(self, factors: Factors) -> Iterator[Factors]:
        """Yield the subsets in which every nested factor has its parents, smallest first."""
        for size in range(len(factors) + 1):
            for subset in itertools.combinations(factors, size):
                if not self.nested or self.closed(subset) == subset:
                    yield subset

    def n_cells(self, factors: Factors) -> int:
        """Count the cells, without listing them where the factors are crossed."""
        bound = self.closed([f for f in factors if self.parents[f]])
        crossed = math.prod(self.sizes[f] for f in factors if f not in bound)
        return crossed * (self.cells(bound).shape[1] if bound else 1)

    def cells(self, factors: Factors) -> Ints:
        """List the cells as a (factors, cells) array, in the order of `keys`."""
        if len(factors) == 1 and not self.parents[factors[0]]:
            return np.arange(self.sizes[factors[0]], dtype=np.int64)[None]
        if factors not in self._cells:
            order = sorted(factors, key=lambda f: len(self.parents[f]))
            cells = np.zeros((0, 1), np.int64)
            for position, f in enumerate(order):
                start, count = self._children(f, tuple(order[:position]), cells)
                place = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count - start, count)
                levels = self._nests[f][1][place] if self.parents[f] else place
                cells = np.vstack([np.repeat(cells, count, axis=1), levels])
            if self.nested and factors:
                cells = cells[[order.index(f) for f in factors]]
                cells = cells[:, np.lexsort(cells[::-1])]
            self._cells[factors] = cells
        return self._cells[factors]

    def _children(self, f: int, factors: Factors, cells: Ints) -> tuple[Ints, Ints]:
        """For each cell, return the first index and the number of the levels of `f` in it."""
        if not self.parents[f]:
            return np.zeros(cells.shape[1], np.int64), np.full(cells.shape[1], self.sizes[f])
        keys = self.keys(self.parents[f], [cells[factors.index(g)] for g in self.parents[f]])
        start = np.searchsorted(self._nests[f][0], keys)
        return start, np.searchsorted(self._nests[f][0], keys, side="right") - start

    def keys(self, factors: Factors, codes: Sequence[Ints] | Ints, length: int = 1) -> Ints:
        """Give each combination of levels a number, in sorted order, last factor fastest."""
        length = len(codes[0]) if factors else length
        return cell_keys(list(codes), [self.sizes[f] for f in factors], length)

    def locate(self, factors: Factors, codes: Sequence[Ints] | Ints, length: int = 1) -> Ints:
        """Find combinations of levels among `cells(factors)`; -1 where there is no such cell."""
        keys = self.keys(factors, codes, length)
        if not any(self.parents[f] for f in factors):
            return keys
        return lookup(self.keys(factors, self.cells(factors)), keys)

    def project(self, factors: Factors, onto: Factors) -> Ints:
        """For each cell of `factors`, return its cell among those of the subset `onto`."""
        if onto == factors or not onto:
            return np.arange(self.n_cells(factors)) * bool(onto)
        cells = self.cells(factors)
        return self.locate(onto, [cells[factors.index(f)] for f in onto], cells.shape[1])

    def shares(self, factors: Factors, given: Factors) -> Floats:
        """Return each cell's weight in an equal-weight average within a cell of `given`."""
        cells = self.cells(factors)
        share = np.ones(cells.shape[1])
        for f in factors:
            if f not in given:
                share /= self._children(f, factors, cells)[1]
        return share

    def siblings(self, factors: Factors, f: int) -> Ints:
        """Label the cells of `factors` so that those differing only in `f` share a label."""
        return self.project(factors, tuple(g for g in factors if g != f))

    def average(self, factors: Factors, f: int, values: Floats) -> Floats:
        """Average `values`, whose first axis runs over the cells, over the levels of `f`."""
        if not self.nested:
            table = values.reshape(*(self.sizes[g] for g in factors), *values.shape[1:])
            mean = table.sum(axis=factors.index(f)) / self.sizes[f]
            return mean.reshape(len(values) // self.sizes[f], *values.shape[1:])
        label = self.siblings(factors, f)
        share = 1 / np.bincount(label)[label]
        shape = (self.n_cells(tuple(g for g in factors if g != f)), len(label))
        return sparse.csr_array((share, (label, np.arange(len(label)))), shape=shape) @ values

    def centre(self, factors: Factors, values: Floats) -> Floats:
        """Turn values for the cells into effects that sum to zero over each factor.

        A parent of another factor is not summed over, since the nested levels differ between its
        own levels.
        """
        for f in self.free(factors):
            values = values - self.average(factors, f, values)[self.siblings(factors, f)]
        return values


def lookup(known: Ints, keys: Ints) -> Ints:
    """Find `keys` in the sorted array `known`; -1 where absent."""
    place = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return np.where(known[place] == keys, place, -1)
