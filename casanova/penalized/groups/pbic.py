"""Lower the partition BIC by local search."""

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from casanova.arrays import Floats
from casanova.penalized.groups.partitions import regroup
from casanova.penalized.groups.scores import Refit, Scorer
from casanova.penalized.penalty.effects import Partition
from casanova.report.progress import meter
from casanova.solvers.problem import Progress

# How many of the steps that look best, for each factor, get an exact refit.
TRIED = 3
# With interactions, the search must beat the path by this much. Smaller gains are more often
# wrong merges than right ones on the GASH paper's designs.
MARGIN = 2.0
Steps = Callable[[Scorer, Refit, int], Iterable[Partition]]


def _rating(scorer: Scorer, refit: Refit) -> tuple[float, int]:
    """Order refits by score, then by size, with those that may not be selected last."""
    return refit.score if scorer.admissible(refit.deviance, refit.rank) else np.inf, refit.rank


def _segmentations(
    scorer: Scorer, current: Refit, f: int, progress: Progress
) -> Iterator[Partition]:
    """Yield the best groupings of an additive factor's sorted partial-residual means."""
    from casanova.solvers.segments import Segments

    space, problem = scorer.space, scorer.objective.problem
    own, graph = space.profile(f)[0][:, 0], space.graphs[f]
    weight = scorer.objective.quadratic.size[own]
    shift = problem.hessian[own] @ (problem.ols - current.effects) / weight
    means = current.effects[own] + shift
    if (order := graph.line(means)) is None:
        yield from _moves(scorer, current, f)
        return
    segments = Segments(means[order], weight[order], progress)
    ssr = max(current.deviance - weight @ shift**2, 0) + segments.within[1:]
    rank = current.rank - len(np.unique(current.partition[f])) + np.arange(1, len(own) + 1)
    scores = scorer.score("bic", ssr, rank) + 2 * graph.parts[0][1][1:]
    for runs in np.argsort(scores)[:TRIED] + 1:
        yield regroup(space, current.partition, f, segments.labels(runs)[np.argsort(order)])


def _profiles(scorer: Scorer, effects: Floats, f: int) -> Floats:
    """Return a point for each level, such that distances measure the loss of fit from merging."""
    space = scorer.space
    coef = space.sum_to_zero(np.pad(effects, (0, sum(space.sizes) - space.size)))
    own = space.profile(f, pinned=False)[0]
    scale = np.sqrt(len(own) / np.array(space.sizes))[space.piece_of]
    return np.append((coef * scale)[: space.size], 0.0)[own]


def _distances(points: Floats, centres: Floats) -> Floats:
    return (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * points @ centres.T


def _merges(scorer: Scorer, current: Refit, f: int, tried: int = TRIED) -> Iterator[Partition]:
    """Yield merges of two groups, ranked by Ward's distance, which is exact if balanced."""
    space, groups = scorer.space, current.partition[f]
    first, second = space.graphs[f].merges(groups)
    weight = np.bincount(groups, space.level_weights(scorer.objective.cells, f))
    points = _profiles(scorer, current.effects, f)
    cost = _distances(points, points)[first, second] / (1 / weight[first] + 1 / weight[second])
    for pair in np.argsort(cost)[:tried]:
        yield regroup(
            space, current.partition, f, np.where(groups == second[pair], first[pair], groups)
        )


def _moves(scorer: Scorer, current: Refit, f: int) -> Iterator[Partition]:
    """Yield merges, and each level moved to the nearest other group or set apart."""
    yield from _merges(scorer, current, f)
    space, groups = scorer.space, current.partition[f]
    distance = _distances(
        _profiles(scorer, scorer.objective.problem.ols, f), _profiles(scorer, current.effects, f)
    )
    allowed = space.graphs[f].neighbours() & (groups[:, None] != groups)
    for level in np.flatnonzero(np.bincount(groups)[groups] > 1):
        nearest = groups[np.argmin(np.where(allowed[level], distance[level], np.inf))]
        for target in (-1, nearest) if allowed[level].any() else (-1,):
            yield regroup(
                space,
                current.partition,
                f,
                np.where(np.arange(len(groups)) == level, target, groups),
            )


def _descend(scorer: Scorer, current: Refit, steps: Steps, progress: Progress) -> Refit:
    """Cycle over the factors, taking the best step of each while the exact refit improves."""
    while True:
        start = current
        for f in scorer.space.merging:
            options = [current]
            for partition in steps(scorer, current, f):
                options.append(scorer.refit(partition))
                progress(None)
            current = min(options, key=lambda refit: _rating(scorer, refit))
        if current is start:
            return current


def _agglomerate(scorer: Scorer, progress: Progress) -> Refit:
    """Merge greedily from the full partition to the null one, and return the best on the way."""
    visited = [scorer.refit(scorer.space.singletons)]
    while options := [
        scorer.refit(p) for f in scorer.space.merging for p in _merges(scorer, visited[-1], f, 1)
    ]:
        progress(None)
        last = visited[-1]
        visited.append(
            min(
                options,
                key=lambda new: (new.deviance - last.deviance) / max(last.rank - new.rank, 0.5),
            )
        )
    return min(visited, key=lambda refit: _rating(scorer, refit))


def improve(scorer: Scorer, partition: Partition) -> Refit:
    """Return the best partition that local search finds, starting from the path's best."""
    start = scorer.refit(partition)
    with meter("partition search") as progress:
        if scorer.space.additive:
            steps = functools.partial(_segmentations, progress=progress)
            return _descend(scorer, start, steps, progress)
        # With interactions the path can miss the right partition altogether.
        starts = (start, _agglomerate(scorer, progress))
        found = [_descend(scorer, refit, _moves, progress) for refit in starts]
    best = min(found, key=lambda refit: _rating(scorer, refit))
    return best if _rating(scorer, best)[0] < _rating(scorer, start)[0] - MARGIN else start
