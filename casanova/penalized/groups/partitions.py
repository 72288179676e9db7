"""Read groups of levels off tied effects, and count the ways to form them."""

from collections.abc import Sequence

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.penalized.penalty.effects import EffectSpace, Partition


def _leaders(keys: Sequence[Ints]) -> Ints:
    """Label each entry of (points, levels) arrays by the first level that agrees in all of them."""
    order = np.lexsort(keys)
    rows = np.arange(len(order))[:, None]
    new = np.zeros(order.shape, bool)
    for key in keys:
        ordered = key[rows, order]
        new[:, 1:] |= ordered[:, 1:] != ordered[:, :-1]
    run = np.maximum.accumulate(new * np.arange(order.shape[1]), axis=1)
    leaders = np.empty_like(order)
    leaders[rows, order] = order[rows, run]
    return leaders


def canonical(space: EffectSpace, keys: Sequence[Sequence[Ints]]) -> Partition:
    """Turn each factor's (points, levels) keys into groups, each labelled by its first level.

    One partition thus has one spelling. The keys 7 4 7 4 4 give 0 1 0 1 1 or, for an ordinal
    factor, whose groups must be connected, 0 1 2 3 3. Whatever is nested in merged levels is one
    group: with b1 and b2 in each of a1 and a2, merging a1 with a2 gives b the groups 0 0 0 0.
    """
    grid, done = space.grid, dict[int, Ints]()
    for f in sorted(range(len(keys)), key=lambda f: len(grid.parents[f])):
        graph = space.graphs[f]
        own = graph.connect(list(keys[f]))
        if grid.parents[f]:
            within = graph.position[_leaders([*own, np.broadcast_to(graph.parent, own[0].shape)])]
            own = [within]
            for g in grid.parents[f]:
                above = done[g][:, grid.project(graph.given, space.graphs[g].given)]
                sizes = np.array([np.bincount(row, minlength=len(row)) for row in done[g]])
                within[np.take_along_axis(sizes, above, axis=1) > 1] = 0
                own.append(above)
        done[f] = _leaders(own)
    return tuple(done[f] for f in range(len(keys)))


def from_ties(space: EffectSpace, ties: Ints, effects: Floats) -> Partition:
    """Return the groups at each point of a trace."""
    keys = []
    for f, alone in enumerate(space.singletons):
        if f not in space.merging:
            keys.append([np.broadcast_to(alone, (len(ties), len(alone)))])
            continue
        own, below = space.profile(f)
        keys.append([ties[:, column] for column in own.T])
        if below.size:
            size = np.abs(np.pad(effects, ((0, 0), (0, 1))))
            clear = size[:, below].max(axis=2) <= 1e-9 * size.max()
            keys[-1].append(np.where(clear, -1, alone))
    return canonical(space, keys)


def regroup(space: EffectSpace, partition: Partition, f: int, labels: Ints) -> Partition:
    """Replace one factor's groups."""
    keys = [[(labels if g == f else groups)[None]] for g, groups in enumerate(partition)]
    return tuple(groups[0] for groups in canonical(space, keys))


def count(groups: Ints) -> Ints:
    """Count the groups of one factor."""
    return (groups == np.arange(groups.shape[-1])).sum(axis=-1)


def is_dropped(space: EffectSpace, partition: Partition, f: int) -> bool:
    """Tell whether a factor has one group or, if nested, one in each group of its parents."""
    given = space.graphs[f].given
    if not space.grid.parents[f]:
        return not partition[f].any()
    parents = [
        partition[g][space.grid.project(given, space.graphs[g].given)].tolist()
        for g in space.grid.parents[f]
    ]
    return int(count(partition[f])) == len(set(zip(*parents, strict=True)))


def log_ways(space: EffectSpace, partition: Partition) -> float:
    """Return the log of the number of partitions with as many groups in each factor."""
    return float(sum(space.graphs[f].log_ways(partition[f]) for f in space.merging))
