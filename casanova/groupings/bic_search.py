"""Lower the partition BIC by local search, starting from the best partition on a path.

The search takes the factors in turn. For each, it proposes a few new groupings by a cheap
approximation, fits them exactly, and keeps the best. It stops when a whole round changes nothing.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.partition import MergeRules, Partition, count, regroup
from casanova.groupings.segments import Segments
from casanova.solvers.problem import Progress

# For each factor, this many of the most promising changes get an exact fit.
TRIED = 3
# With interactions, the search must beat the path by this much. Smaller gains are more often
# wrong merges than right ones on the GASH paper's designs.
MARGIN = 2.0


class Refit(NamedTuple):
    """The unpenalized fit of a partition. Its `score` is the partition BIC."""

    partition: Partition
    effects: Floats
    deviance: float
    rank: int
    score: float


class SearchedModel(Protocol):
    """What the search needs to know of a model."""

    @property
    def rules(self) -> MergeRules:
        """Which levels may merge."""

    def refit(self, partition: Partition) -> Refit:
        """Fit a partition without the penalty."""

    def rating(self, refit: Refit) -> tuple[float, int]:
        """Return a key that sorts the best fit first."""

    def bic(self, deviance: Floats, rank: Ints) -> Floats:
        """Return the ordinary BIC of fits with these deviances and ranks."""

    def level_weights(self, f: int) -> Floats:
        """Return the total weight of the rows at each level of a factor."""

    def level_points(self, effects: Floats | None, f: int) -> Floats:
        """Return a point for each level, such that distances measure the loss of fit by merging.

        The points are those of the given `effects`, or else those of the full model.
        """

    def freed_effects(self, effects: Floats, f: int) -> tuple[Floats, Floats, float]:
        """Fit each level of an additive factor apart, with the other `effects` held fixed.

        Return the levels' new effects, their weights, and the fall in deviance.
        """


Proposals = Callable[[SearchedModel, Refit, int], Iterable[Partition]]


def _best_runs(
    model: SearchedModel, current: Refit, f: int, progress: Progress
) -> Iterator[Partition]:
    """Yield the best ways to cut the sorted effects of an additive factor into runs."""
    graph = model.rules.graphs[f]
    effects, weight, fall = model.freed_effects(current.effects, f)
    if (order := graph.line(effects)) is None:
        yield from _moves(model, current, f)
        return
    segments = Segments(effects[order], weight[order], progress)
    deviance = max(current.deviance - fall, 0) + segments.within[1:]
    rank = current.rank - count(current.partition[f]) + np.arange(1, len(graph) + 1)
    scores = model.bic(deviance, rank) + 2 * graph.parts[0][1][1:]
    for runs in np.argsort(scores)[:TRIED] + 1:
        yield regroup(model.rules, current.partition, f, segments.labels(runs)[np.argsort(order)])


def _squared_distances(points: Floats, centres: Floats) -> Floats:
    return (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T


def _merges(
    model: SearchedModel, current: Refit, f: int, tried: int = TRIED
) -> Iterator[Partition]:
    """Yield the best merges of two groups by Ward's distance, which is exact if balanced."""
    groups = current.partition[f]
    first, second = model.rules.graphs[f].merges(groups)
    weight = np.bincount(groups, model.level_weights(f))
    points = model.level_points(current.effects, f)
    distance = _squared_distances(points, points)[first, second]
    for pair in np.argsort(distance / (1 / weight[first] + 1 / weight[second]))[:tried]:
        merged = np.where(groups == second[pair], first[pair], groups)
        yield regroup(model.rules, current.partition, f, merged)


def _moves(model: SearchedModel, current: Refit, f: int) -> Iterator[Partition]:
    """Yield the best merges, and then each level set apart or moved to the nearest other group."""
    yield from _merges(model, current, f)
    groups = current.partition[f]
    distance = _squared_distances(
        model.level_points(None, f), model.level_points(current.effects, f)
    )
    allowed = model.rules.graphs[f].neighbours() & (groups[:, None] != groups)
    for level in np.flatnonzero(np.bincount(groups)[groups] > 1):
        nearest = groups[np.argmin(np.where(allowed[level], distance[level], np.inf))]
        for target in (-1, nearest) if allowed[level].any() else (-1,):
            moved = np.where(np.arange(len(groups)) == level, target, groups)
            yield regroup(model.rules, current.partition, f, moved)


def _descend(
    model: SearchedModel, current: Refit, proposals: Proposals, progress: Progress
) -> Refit:
    """Take the best proposal for each factor in turn, until none improves the exact fit."""
    while True:
        start = current
        for f in model.rules.merging:
            options = [current]
            for partition in proposals(model, current, f):
                options.append(model.refit(partition))
                progress(None)
            current = min(options, key=model.rating)
        if current is start:
            return current


def _agglomerate(model: SearchedModel, progress: Progress) -> Refit:
    """Merge greedily, from all levels apart to all together, and return the best fit on the way."""
    rules = model.rules
    visited = [model.refit(tuple(np.arange(len(graph)) for graph in rules.graphs))]

    def deviance_per_df(new: Refit) -> float:
        return (new.deviance - visited[-1].deviance) / max(visited[-1].rank - new.rank, 0.5)

    while options := [
        model.refit(merged) for f in rules.merging for merged in _merges(model, visited[-1], f, 1)
    ]:
        progress(None)
        visited.append(min(options, key=deviance_per_df))
    return min(visited, key=model.rating)


def improve(
    model: SearchedModel, partition: Partition, additive: bool, progress: Progress
) -> Refit:
    """Return the best fit found from `partition`. An `additive` model has only main effects."""
    start = model.refit(partition)
    if additive:
        return _descend(model, start, functools.partial(_best_runs, progress=progress), progress)
    # With interactions the path can miss the right partition altogether.
    starts = (start, _agglomerate(model, progress))
    best = min((_descend(model, refit, _moves, progress) for refit in starts), key=model.rating)
    return best if model.rating(best)[0] < model.rating(start)[0] - MARGIN else start
