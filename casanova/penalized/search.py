"""Lower the partition BIC by local search."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from casanova.arrays import Floats
from casanova.linear.criteria import log_partitions
from casanova.penalized.loss import Loss, Refit
from casanova.penalized.partitions import regroup
from casanova.penalized.space import Partition

# How many of the steps that look best, for each factor, get an exact refit.
TRIED = 3
# With interactions, the search must beat the path by this much. Smaller gains are more often
# wrong merges than right ones on the GASH paper's designs.
MARGIN = 2.0
Steps = Callable[[Loss, Refit, int], Iterable[Partition]]


def _rating(loss: Loss, refit: Refit) -> tuple[float, int]:
    """Order refits by score, then by size, with those that may not be selected last."""
    return refit.score if loss.admissible(refit.ssr, refit.rank) else np.inf, refit.rank


def _segmentations(loss: Loss, current: Refit, f: int) -> Iterator[Partition]:
    """Yield the best groupings of an additive factor's sorted partial-residual means."""
    from casanova.solvers.segments import Segments

    space, problem = loss.space, loss.problem
    own, ordinal = space.profile(f)[0][:, 0], f in space.options.ordinal
    weight = space.level_weights(loss.sample, f)
    shift = problem.hessian[own] @ (problem.ols - current.effects) / weight
    means = current.effects[own] + shift
    order = np.arange(len(own)) if ordinal else np.argsort(means)
    segments = Segments(means[order], weight[order])
    ssr = max(current.ssr - weight @ shift**2, 0) + segments.within[1:]
    rank = current.rank - len(np.unique(current.partition[f])) + np.arange(1, len(own) + 1)
    scores = loss.information("bic", ssr, rank) + 2 * log_partitions(len(own), ordinal)[1:]
    for runs in np.argsort(scores)[:TRIED] + 1:
        yield regroup(space, current.partition, f, segments.labels(runs)[np.argsort(order)])


def _profiles(loss: Loss, effects: Floats, f: int) -> Floats:
    """Return a point for each level, such that distances measure the loss of fit from merging."""
    space = loss.space
    coef = space.sum_to_zero(np.pad(effects, (0, sum(space.sizes) - space.size)))
    own = space.profile(f, pinned=False)[0]
    scale = np.sqrt(len(own) / np.array(space.sizes))[space.piece_of]
    return np.append((coef * scale)[: space.size], 0.0)[own]


def _distances(points: Floats, centres: Floats) -> Floats:
    return (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T


def _merges(loss: Loss, current: Refit, f: int, tried: int = TRIED) -> Iterator[Partition]:
    """Yield merges of two groups, ranked by Ward's distance, which is exact if balanced."""
    space, groups = loss.space, current.partition[f]
    first, second = (groups[side] for side in space.levels[f].pairs(f in space.options.ordinal))
    first, second = np.divmod(
        np.unique(
            (np.minimum(first, second) * len(groups) + np.maximum(first, second))[first != second]
        ),
        len(groups),
    )
    weight = np.bincount(groups, space.level_weights(loss.sample, f))
    points = _profiles(loss, current.effects, f)
    cost = _distances(points, points)[first, second] / (1 / weight[first] + 1 / weight[second])
    for pair in np.argsort(cost)[:tried]:
        yield regroup(
            space, current.partition, f, np.where(groups == second[pair], first[pair], groups)
        )


def _moves(loss: Loss, current: Refit, f: int) -> Iterator[Partition]:
    """Yield merges, and each level moved to the nearest other group or set apart."""
    yield from _merges(loss, current, f)
    space, groups = loss.space, current.partition[f]
    distance = _distances(_profiles(loss, loss.problem.ols, f), _profiles(loss, current.effects, f))
    allowed = np.zeros(distance.shape, bool)
    first, second = space.levels[f].pairs(f in space.options.ordinal)
    allowed[first, second] = allowed[second, first] = groups[first] != groups[second]
    for level in np.flatnonzero(np.bincount(groups)[groups] > 1):
        nearest = groups[np.argmin(np.where(allowed[level], distance[level], np.inf))]
        for target in (-1, nearest) if allowed[level].any() else (-1,):
            yield regroup(
                space,
                current.partition,
                f,
                np.where(np.arange(len(groups)) == level, target, groups),
            )


def _descend(loss: Loss, current: Refit, steps: Steps) -> Refit:
    """Cycle over the factors, taking the best step of each while the exact refit improves."""
    while True:
        start = current
        for f in loss.space.merging:
            options = [current, *map(loss.refit, steps(loss, current, f))]
            current = min(options, key=lambda refit: _rating(loss, refit))
        if current is start:
            return current


def _agglomerate(loss: Loss) -> Refit:
    """Merge greedily from the full partition to the null one, and return the best on the way."""
    visited = [loss.refit(loss.space.singletons)]
    while options := [
        loss.refit(p) for f in loss.space.merging for p in _merges(loss, visited[-1], f, 1)
    ]:
        last = visited[-1]
        visited.append(
            min(options, key=lambda new: (new.ssr - last.ssr) / max(last.rank - new.rank, 0.5))
        )
    return min(visited, key=lambda refit: _rating(loss, refit))


def improve(loss: Loss, partition: Partition) -> Refit:
    """Return the best partition that local search finds, starting from the path's best."""
    start = loss.refit(partition)
    if loss.space.additive:
        return _descend(loss, start, _segmentations)
    # With interactions the path can miss the right partition altogether.
    found = [_descend(loss, refit, _moves) for refit in (start, _agglomerate(loss))]
    best = min(found, key=lambda refit: _rating(loss, refit))
    return best if _rating(loss, best)[0] < _rating(loss, start)[0] - MARGIN else start
