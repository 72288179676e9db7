"""Gather rows into independent sets, which share no random unit and no series of residuals.

Under ``(1 | block / variety)`` those are the blocks. Under ``(1 | subject) + (1 | item)`` every
row is linked to every other, and there is only one.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from casanova.arrays import Bools, Floats, Ints
from casanova.linear import resampling
from casanova.linear.sample import Sample


def constant_within(unit: Ints, values: Ints | Floats) -> bool:
    """Tell whether `values` are the same in all the rows of each unit."""
    own = np.zeros(unit.max() + 1, values.dtype)
    own[unit] = values
    return bool((own[unit] == values).all())


def linked_units(units: Sequence[Ints]) -> list[Ints]:
    """Given each row's unit in several terms, label the units so that those that meet are alike."""
    starts = np.cumsum([0, *(unit.max() + 1 for unit in units)])
    if len(units) == 1:
        return [np.arange(starts[1])]
    nodes = [unit + start for unit, start in zip(units, starts, strict=False)]
    # Linking each unit of a row to one of them joins them all.
    ends = np.concatenate(nodes[:-1]), np.tile(nodes[-1], len(nodes) - 1)
    graph = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (starts[-1],) * 2)
    return np.split(connected_components(graph, directed=False)[1], starts[1:-1])


class Clusters(NamedTuple):
    """The independent sets of rows.

    Attributes
    ----------
    of_row : (rows,) array
        The cluster that each row is in.
    sample, sizes
        One row for each cluster, with the factors that are constant within clusters, and the
        numbers of levels of those factors. Folds are balanced over them.
    """

    of_row: Ints
    sample: Sample
    sizes: list[int]

    @classmethod
    def of(cls, rows: Sample, sizes: Sequence[int]) -> Self:
        """Find the clusters of a sample."""
        units = [*rows.random, *([] if rows.series is None else [rows.series])]
        linked = linked_units(units)[0][units[0]]
        _, member, cluster = np.unique(linked, return_index=True, return_inverse=True)
        between = [f for f, code in enumerate(rows.codes) if constant_within(cluster, code)]
        mean = np.bincount(cluster, rows.y) / np.bincount(cluster)
        codes = [rows.codes[f][member] for f in between]
        sample = Sample.of_rows(codes, np.empty((0, len(mean))), mean, None)
        return cls(cluster, sample, [sizes[f] for f in between])

    @property
    def number(self) -> int:
        """The number of clusters."""
        return len(self.sample.y)

    def folds(self, rows: Sample, count: int, rng: np.random.Generator) -> Ints:
        """Give each row its cluster's fold, or -1 if holding it out would lose a level."""
        fold = resampling.folds(self.sample, self.sizes, min(count, self.number), rng)
        for code in rows.codes:
            low, high = np.full((2, code.max() + 1), [[count], [-1]])
            np.minimum.at(low, code, fold[self.of_row])
            np.maximum.at(high, code, fold[self.of_row])
            holder = np.zeros(len(low), int)
            holder[code] = self.of_row
            fold[holder[(low == high) & (low >= 0)]] = -1
        return fold[self.of_row]

    def split(self, fraction: float, rng: np.random.Generator) -> Bools:
        """Mark the rows of about `fraction` of the clusters."""
        return resampling.split(self.sample, self.sizes, fraction, rng)[self.of_row]
