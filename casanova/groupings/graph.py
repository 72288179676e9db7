"""Say which levels of a factor may merge, and count the groupings that this allows.

The levels are the nodes of a graph, whose edges join the pairs that may merge. A group must be
connected. By default every pair is an edge. An ordinal factor is a chain, so low - mid - high
allows {low, mid} but not {low, high}. With adjacency= the user lists the edges. Levels of a nested
factor are joined only to their *siblings*, which have the same parent.
"""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from casanova.arrays import Bools, Floats, Ints
from casanova.linear.grid import Factors, Grid


@functools.lru_cache(maxsize=128)
def log_partitions(earlier: tuple[int, ...]) -> Floats:
    """Return the log of the number of ways to form k connected groups, at index k.

    Levels are added one at a time, and `earlier` gives each level's number of neighbours among the
    levels before it. A new level either starts a group or joins a group that it touches. If all
    pairs are neighbours it touches all k groups, which gives the Stirling numbers of the second
    kind. In a chain or a tree it touches one, which gives binomial coefficients. For any other
    graph the number of groups touched is interpolated, so the count is approximate.
    """
    row, others = np.full(len(earlier) + 1, -np.inf), np.arange(len(earlier))
    row[1] = 0.0
    for before, touched in enumerate(earlier[1:], 1):
        joins = np.log(1 + others * (touched - 1) / max(before - 1, 1))
        row[1:] = np.logaddexp(row[1:] + joins, row[:-1])
    row.flags.writeable = False
    return row


def _distinct(labels: Ints) -> Ints:
    """Count the different labels along the last axis."""
    return 1 + np.count_nonzero(np.diff(np.sort(labels)), axis=-1)


def _adjacency(first: Ints, second: Ints, size: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(first), bool), (first, second)), (size, size))


@dataclass(frozen=True)
class LevelGraph:
    """The levels of one factor, and the pairs of them that may merge.

    Attributes
    ----------
    given : tuple
        The factor with any that it is nested in. ``grid.cells(given)`` lists the levels.
    parent, position : arrays
        The parent cell of each level, and the level's place among its siblings.
    ordinal : bool
        Whether only successive siblings may merge.
    edges : (2, pairs) array or None
        The only pairs that may merge, if the user listed them.
    """

    given: Factors
    parent: Ints
    position: Ints
    ordinal: bool = False
    edges: Ints | None = None

    @classmethod
    def of(cls, grid: Grid, f: int, ordinal: bool, edges: Ints | None) -> "LevelGraph":
        """Return the graph of factor `f`."""
        given = grid.closed([f])
        parent, position = np.zeros(grid.sizes[f], int), np.arange(grid.sizes[f])
        if len(given) > 1:
            parent = grid.siblings(given, f)
            order = np.argsort(parent, kind="stable")
            position = np.argsort(order) - np.searchsorted(parent[order], parent)
        return cls(given, parent, position, ordinal, edges)

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def complete(self) -> bool:
        """Whether any two siblings may merge."""
        return not self.ordinal and self.edges is None

    @property
    def n_pairs(self) -> int:
        """The number of pairs that may merge."""
        members = np.bincount(self.parent)
        return int(members @ (members - 1) // 2) if self.complete else len(self.pairs()[0])

    def pairs(self) -> tuple[Ints, Ints]:
        """Return the pairs that may merge, with the lower level first."""
        if self.edges is not None:
            return self.edges[0], self.edges[1]
        if self.ordinal:
            order = np.lexsort([self.position, self.parent])
            inner = self.position[order[1:]] > 0
            return order[:-1][inner], order[1:][inner]
        first, second = np.nonzero(self.position[:, None] < self.position)
        related = self.parent[first] == self.parent[second]
        return first[related], second[related]

    def neighbours(self) -> Bools:
        """Return a levels-by-levels table that marks the pairs that may merge."""
        table, (first, second) = np.zeros((len(self), len(self)), bool), self.pairs()
        table[first, second] = table[second, first] = True
        return table

    @cached_property
    def links(self) -> tuple[Ints, Ints]:
        """The neighbours of each level, as the two arrays `starts` and `others`.

        Those of level i are ``others[starts[i]:starts[i + 1]]``. Both arrays are empty if any two
        siblings may merge.
        """
        if self.complete:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        level, other = np.hstack([self.pairs(), self.pairs()[::-1]]).astype(np.int64)
        order = np.argsort(level, kind="stable")
        return level[order].searchsorted(np.arange(len(self) + 1)), other[order]

    @cached_property
    def component(self) -> Ints:
        """The connected component of each level. No grouping is coarser than these."""
        return self.parent if self.edges is None else self.connect([self.parent[None]])[0][0]

    @cached_property
    def density(self) -> float:
        """How many pairs may merge, on a scale from 0 for a chain or a tree to 1 for all."""
        if self.complete:
            return 1.0
        tree = np.bincount(self.component) - 1
        return float(2 * (self.n_pairs - tree.sum()) / max(tree @ (tree - 1), 1))

    def connected(self, groups: Ints) -> Bools:
        """Tell, for each row of group labels, whether all its groups are connected."""
        if self.complete:
            return np.ones(len(groups), bool)
        return _distinct(self.connect([groups])[0]) == _distinct(groups)

    def merges(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return the pairs of groups that may merge, because they hold neighbouring levels."""
        first, second = (groups[side] for side in self.pairs())
        keys = np.minimum(first, second) * len(self) + np.maximum(first, second)
        return np.divmod(np.unique(keys[first != second]), len(self))

    def line(self, means: Floats) -> Ints | None:
        """Return an order of the levels in which the best groups are runs; None for a map."""
        if self.edges is not None:
            return None
        return np.arange(len(self)) if self.ordinal else np.argsort(means)

    def connect(self, keys: list[Ints]) -> list[Ints]:
        """Split groups into their connected parts.

        Each key has a row of labels for every point of a path, and levels that agree in all the
        keys form a group. The result has the same form. For an ordinal factor, the labels 0 1 0 0
        become 0 1 2 2.
        """
        if self.complete:
            return keys
        if self.ordinal:
            order = np.lexsort([self.position, self.parent])
            steps = np.any([np.diff(key[:, order], prepend=0) != 0 for key in keys], axis=0)
            return [np.cumsum(steps, axis=1)[:, np.argsort(order)]]
        from scipy.sparse.csgraph import connected_components

        first, second = self.pairs()
        point, edge = np.nonzero(np.all([key[:, first] == key[:, second] for key in keys], axis=0))
        start = point * len(self)
        joined = _adjacency(start + first[edge], start + second[edge], keys[0].size)
        return [connected_components(joined, directed=False)[1].reshape(keys[0].shape)]

    @cached_property
    def parts(self) -> list[tuple[Ints, Floats]]:
        """The levels of each connected component, with the component's `log_partitions`."""
        if self.edges is None:
            parts = [np.flatnonzero(self.parent == parent) for parent in np.unique(self.parent)]
            steps = [(1,) * len(p) if self.ordinal else tuple(range(len(p))) for p in parts]
        else:
            from scipy.sparse.csgraph import breadth_first_order

            joined = _adjacency(*self.pairs(), len(self))
            joined, roots = joined + joined.T, np.unique(self.component, return_index=True)[1]
            parts = [breadth_first_order(joined, root, return_predecessors=False) for root in roots]
            steps = [tuple(sparse.tril(joined[p][:, p]).getnnz(axis=1).tolist()) for p in parts]
        return list(zip(parts, map(log_partitions, steps), strict=True))

    def log_ways(self, groups: Ints) -> Floats:
        """Return the log of the number of groupings that have as many groups as `groups` has.

        Groups are counted within each connected component. `groups` may have a row for each point
        of a path.
        """
        return np.sum([ways[_distinct(groups[..., part])] for part, ways in self.parts], axis=0)
