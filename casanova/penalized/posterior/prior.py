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
from casanova.penalized.penalty.graph import LevelGraph

# The share of the log number of places to cut that each group of a chain pays. Less splits noise,
# and more merges levels that all differ.
CUT = 0.75


class FactorPrior:
    """One factor's groupings.

    Attributes
    ----------
    merges : bool
        False for a factor that is kept whole.
    above : sequence
        Each factor that this one is nested in, with its level for each level of this one.
    first : array
        What to add to each level's label to number the groups across parents.
    reward : array
        Twice the log weight of a group of each size, from zero up.
    toll : float
        What each group adds to the score, beyond its df.
    """

    def __init__(
        self, graph: LevelGraph, merges: bool = True, above: Sequence[tuple[int, Ints]] = ()
    ) -> None:
        self.graph, self.merges, self.above = graph, merges, above
        self.siblings = np.bincount(graph.parent)
        self.first = (self.siblings.cumsum() - self.siblings)[graph.parent]
        self.reward, self.toll = np.zeros(len(graph) + 1), 0.0
        self.reward[2:] = 2 * np.log1p(graph.density * np.arange(len(graph) - 1)).cumsum()
        if not graph.complete:
            cuts = max(np.bincount(graph.component).max() - 1, 1)
            self.toll = 2 * CUT * (1 - graph.density) * math.log(cuts)

    def count(self) -> float:
        """Return the length of `listing`, or infinity for a very long one."""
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
        """List labellings, among which are all the connected ones."""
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
        return rows


class Prior:
    """The groupings of all factors. Levels merge only if what is nested in each is one group."""

    def __init__(self, factors: Sequence[FactorPrior]) -> None:
        self.factors = factors
        self.starts = np.array([0, *itertools.accumulate(len(factor.graph) for factor in factors)])
        self.where = [slice(*ends) for ends in itertools.pairwise(self.starts.tolist())]
        self.merging = [f for f, factor in enumerate(factors) if factor.merges]
        self.whole = np.concatenate([factor.graph.position for factor in factors])
        self.below: list[list[tuple[int, Ints]]] = [[] for _ in factors]
        for f, factor in enumerate(factors):
            for g, level in factor.above:
                self.below[g].append((f, level))

    def relatives(self, f: int) -> list[int]:
        """Return a factor with those above and below it."""
        return [f, *(g for g, _ in (*self.factors[f].above, *self.below[f]))]

    def with_whole(self, labels: Ints, *factors: int) -> Ints:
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
        """Return a factor's groups, numbered across its parents."""
        return labels[..., self.where[f]] + self.factors[f].first

    def kept(self, labels: Ints) -> Bools:
        """Tell for each factor whether some siblings differ."""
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
        """Tell which labellings keep the rule for nested factors."""
        kept = np.ones(len(rows), bool)
        for f in self.merging:
            if self.factors[f].above:
                kept &= ~(self.locked(rows, f) & (rows[:, self.where[f]] > 0)).any(axis=1)
        return kept

    def count(self) -> float:
        """Return a bound on the number of groupings."""
        return math.prod(factor.count() for factor in self.factors)

    def listing(self) -> Ints:
        """List every allowed labelling."""
        tables = []
        for factor in self.factors:
            rows = factor.listing()
            tables.append(rows[factor.graph.connected(rows + factor.first)])
        index = np.indices([len(rows) for rows in tables]).reshape(len(tables), -1)
        rows = np.hstack([rows[chosen] for rows, chosen in zip(tables, index, strict=True)])
        return rows[self.respect_nesting(rows)]
