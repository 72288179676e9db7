"""The groupings that are allowed, and their prior weights.

A group of s levels has the weight (s - 1)!, which is the Chinese-restaurant prior. Where only
neighbours may merge there are fewer ways to split a group, and its weight is
1 (1 + d) (1 + 2d) ... (1 + (s - 2) d). The density d is 1 if all levels are neighbours, and 0 in a
chain. Each group of a sparse graph also pays for the choice of where to cut.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from casanova.arrays import Bools, Ints
from casanova.groupings.graph import LevelGraph
from casanova.groupings.partition import MergeRules, Partition, from_keys, parent_levels

# Each group of a chain pays this share of the log of the number of places to cut it. A smaller
# share splits noise into groups, and a larger one merges levels that all differ.
CUT_SHARE = 0.75


class FactorPrior:
    """The prior on the groupings of one factor.

    Attributes
    ----------
    merges : bool
        False for a factor whose levels must all stay apart.
    above : sequence
        Each factor that this one is nested in, with its level for each level of this one.
    siblings : array
        The number of levels within each parent. A factor that is not nested has one parent.
    first : array
        Added to each level's label, this numbers the groups of all the parents together.
    reward : array
        Twice the log weight of a group of each size, from zero up.
    group_cost : float
        What each group adds to the score, beyond the penalty for its degrees of freedom.
    """

    def __init__(self, graph: LevelGraph, merges: bool, above: Sequence[tuple[int, Ints]]) -> None:
        self.graph, self.merges, self.above = graph, merges, above
        self.siblings = np.bincount(graph.parent)
        self.first = (self.siblings.cumsum() - self.siblings)[graph.parent]
        self.reward, self.group_cost = np.zeros(len(graph) + 1), 0.0
        self.reward[2:] = 2 * np.log1p(graph.density * np.arange(len(graph) - 1)).cumsum()
        if not graph.complete:
            cuts = max(np.bincount(graph.component).max() - 1, 1)
            self.group_cost = 2 * CUT_SHARE * (1 - graph.density) * math.log(cuts)

    def count(self) -> float:
        """Return an upper bound on the length of `listing`; infinity for a very long one."""
        if not self.merges:
            return 1.0
        if len(self.graph) - len(self.siblings) > 30:
            return math.inf
        bell = [1]
        for n in range(self.siblings.max()):
            bell.append(sum(math.comb(n, k) * b for k, b in enumerate(bell)))
        chain = self.graph.ordinal
        return math.prod(
            2.0 ** (n - 1) if chain else float(bell[n]) for n in self.siblings.tolist()
        )

    def listing(self) -> Ints:
        """List the factor's allowed groupings."""
        graph = self.graph
        if not self.merges:
            return graph.position[None]
        rows = np.zeros((1, len(graph)), np.int64)
        for level in np.flatnonzero(graph.position):
            top = rows[:, :level][:, graph.parent[:level] == graph.parent[level]].max(axis=1)
            low = top * graph.ordinal
            options = top + 2 - low
            rows = np.repeat(rows, options, axis=0)
            start = np.repeat(np.cumsum(options) - options - low, options)
            rows[:, level] = np.arange(len(rows)) - start
        return rows[graph.connected(rows + self.first)]


class Prior:
    """The prior on the groupings of all the factors.

    Levels may merge only if all that is nested in each of them is one group.

    Attributes
    ----------
    where : list of slices
        The levels of each factor in a packed partition. They begin at `starts`.
    whole : array
        The packed partition of the full model, in which all levels are apart.
    below : list
        For each factor, those nested in it, each with the parent level of each of its levels.
    """

    def __init__(self, rules: MergeRules) -> None:
        self._rules = rules
        self.factors = factors = [
            FactorPrior(graph, f in rules.merging, parent_levels(rules, f))
            for f, graph in enumerate(rules.graphs)
        ]
        self.starts = np.array([0, *itertools.accumulate(len(factor.graph) for factor in factors)])
        self.where = [slice(*ends) for ends in itertools.pairwise(self.starts.tolist())]
        self.merging = [f for f, factor in enumerate(factors) if factor.merges]
        self.whole = np.concatenate([factor.graph.position for factor in factors])
        self.below: list[list[tuple[int, Ints]]] = [[] for _ in factors]
        for f, factor in enumerate(factors):
            for g, level in factor.above:
                self.below[g].append((f, level))

    def pack(self, partition: Partition) -> Ints:
        """Return the packed form of a partition."""
        labels = np.empty(len(self.whole), np.int64)
        for groups, factor, where in zip(partition, self.factors, self.where, strict=True):
            for parent in range(len(factor.siblings)):
                own = factor.graph.parent == parent
                labels[where][own] = np.unique(groups[own], return_inverse=True)[1]
        return labels

    def unpack(self, labels: Ints) -> Partition:
        """Return the partition of a packed one, or the partitions of some rows of them."""
        if labels.ndim == 2:
            return from_keys(self._rules, [[labels[:, where].astype(int)] for where in self.where])
        if any(factor.above for factor in self.factors):
            return tuple(groups[0] for groups in self.unpack(labels[None]))
        # Labels rise in the order of their first levels, which a binary search therefore finds.
        return tuple(
            np.maximum.accumulate(labels[at]).searchsorted(labels[at]) for at in self.where
        )

    def relatives(self, f: int) -> list[int]:
        """List a factor, those that it is nested in, and those that are nested in it."""
        return [f, *(g for g, _ in (*self.factors[f].above, *self.below[f]))]

    def with_apart(self, labels: Ints, *factors: int) -> Ints:
        """Undo all merges of some factors."""
        labels = labels.copy()
        for f in factors:
            labels[self.where[f]] = self.factors[f].graph.position
        return labels

    def with_merged(self, labels: Ints, *factors: int) -> Ints:
        """Merge all that may merge in some factors, and in those nested in them."""
        labels = labels.copy()
        for f in {*factors, *(g for top in factors for g, _ in self.below[top])}:
            graph = self.factors[f].graph
            labels[self.where[f]] = 0 if graph.edges is None else graph.component
        return labels

    def groups(self, labels: Ints, f: int) -> Ints:
        """Return a factor's groups, numbered so that groups in different parents differ."""
        return labels[..., self.where[f]] + self.factors[f].first

    def kept(self, labels: Ints) -> Bools:
        """Tell whether each factor stays in the model, because some of its siblings differ."""
        return np.maximum.reduceat(labels, self.starts[:-1], axis=-1) > 0

    def locked(self, rows: Ints, f: int) -> Bools:
        """Mark the levels that must stay in one group, because their parent has merged."""
        locked = np.zeros((len(rows), len(self.factors[f].graph)), bool)
        for g, level in self.factors[f].above:
            groups = self.groups(rows, g)
            groups += groups.shape[1] * np.arange(len(rows))[:, None]
            locked |= np.bincount(groups.ravel())[groups[:, level]] > 1
        return locked

    def blocked(self, labels: Ints, f: int) -> Bools:
        """Mark the levels that cannot merge, because those nested in them differ."""
        blocked = np.zeros(len(self.factors[f].graph), bool)
        for g, level in self.below[f]:
            blocked[level[labels[self.where[g]] > 0]] = True
        return blocked

    def respect_nesting(self, rows: Ints) -> Bools:
        """Tell for each row whether all that is nested in each merged level is one group."""
        kept = np.ones(len(rows), bool)
        for f in self.merging:
            if self.factors[f].above:
                kept &= ~(self.locked(rows, f) & (rows[:, self.where[f]] > 0)).any(axis=1)
        return kept

    def count(self) -> float:
        """Return an upper bound on the number of groupings."""
        return math.prod(factor.count() for factor in self.factors)

    def listing(self) -> Ints:
        """List every allowed grouping, in packed form."""
        tables = [factor.listing() for factor in self.factors]
        index = np.indices([len(rows) for rows in tables]).reshape(len(tables), -1)
        rows = np.hstack([rows[chosen] for rows, chosen in zip(tables, index, strict=True)])
        return rows[self.respect_nesting(rows)]
