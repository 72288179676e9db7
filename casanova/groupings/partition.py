"""The one type for a grouping of the levels of every factor, and its basic operations."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from casanova.arrays import Ints
from casanova.groupings.graph import LevelGraph
from casanova.linear.grid import Grid

# For each factor, an array that labels every level by the first level of its group. So (0 1 0 1 1,)
# stands for the groups {0, 2} and {1, 3, 4} of one factor, and equal partitions have equal arrays.
# Many partitions, such as those along a path, are held as arrays with a row for each.
Partition = tuple[Ints, ...]


class MergeRules(Protocol):
    """The factors of a model, and which of their levels may merge."""

    @property
    def grid(self) -> Grid:
        """The levels of the factors, and how they are nested."""

    @property
    def graphs(self) -> list[LevelGraph]:
        """For each factor, the pairs of levels that may merge."""

    @property
    def merging(self) -> list[int]:
        """The factors whose levels may merge at all."""


def parent_levels(rules: MergeRules, f: int) -> list[tuple[int, Ints]]:
    """List each factor that `f` is nested in, with that factor's level for each level of `f`."""
    grid, graphs = rules.grid, rules.graphs
    return [(g, grid.project(graphs[f].given, graphs[g].given)) for g in grid.parents[f]]


def _first_alike(keys: Sequence[Ints]) -> Ints:
    """Label each level by the first level that agrees with it in all the `keys`, row by row."""
    order = np.lexsort(keys)
    rows = np.arange(len(order))[:, None]
    new = np.zeros(order.shape, bool)
    for key in keys:
        ordered = key[rows, order]
        new[:, 1:] |= ordered[:, 1:] != ordered[:, :-1]
    run = np.maximum.accumulate(new * np.arange(order.shape[1]), axis=1)
    first = np.empty_like(order)
    first[rows, order] = order[rows, run]
    return first


def from_keys(rules: MergeRules, keys: Sequence[Sequence[Ints]]) -> Partition:
    """Return the partitions in which levels share a group if they agree in all their keys.

    Each factor has a list of keys, and each key is a (partitions, levels) array. The key 7 4 7 4 4
    gives the groups 0 1 0 1 1. For an ordinal factor, whose groups must be connected, it gives
    0 1 2 3 3. All that is nested in merged levels becomes one group: with b1 and b2 in each of a1
    and a2, merging a1 with a2 gives b the groups 0 0 0 0.
    """
    done: dict[int, Ints] = {}
    for f in sorted(range(len(keys)), key=lambda f: len(rules.grid.parents[f])):
        graph = rules.graphs[f]
        own = graph.connect(list(keys[f]))
        if parents := parent_levels(rules, f):
            siblings = _first_alike([*own, np.broadcast_to(graph.parent, own[0].shape)])
            within = graph.position[siblings]
            own = [within]
            for g, level in parents:
                above = done[g][:, level]
                sizes = np.array([np.bincount(row, minlength=len(row)) for row in done[g]])
                within[np.take_along_axis(sizes, above, axis=1) > 1] = 0
                own.append(above)
        done[f] = _first_alike(own)
    return tuple(done[f] for f in range(len(keys)))


def regroup(rules: MergeRules, partition: Partition, f: int, labels: Ints) -> Partition:
    """Return the partition in which factor `f` is grouped by `labels` instead."""
    keys = [[(labels if g == f else groups)[None]] for g, groups in enumerate(partition)]
    return tuple(groups[0] for groups in from_keys(rules, keys))


def count(groups: Ints) -> Ints:
    """Count the groups of one factor."""
    return (groups == np.arange(groups.shape[-1])).sum(axis=-1)


def is_dropped(rules: MergeRules, partition: Partition, f: int) -> bool:
    """Tell whether a factor has one group or, if it is nested, one in each group of its parents."""
    parents = [partition[g][level].tolist() for g, level in parent_levels(rules, f)]
    return int(count(partition[f])) == max(len(set(zip(*parents, strict=True))), 1)


def log_ways(rules: MergeRules, partition: Partition) -> float:
    """Return the log of the number of partitions with as many groups in each factor as this one."""
    return float(sum(rules.graphs[f].log_ways(partition[f]) for f in rules.merging))
