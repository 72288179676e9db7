"""Compiled ways to propose good groupings of one factor.

Where each level has a single effect, the best groups are runs of the sorted effects, which `runs`
finds. Otherwise `agglomerate` merges the closest groups in turn. `improve` then refines either.
"""

import math

from casanova.arrays import Floats, Ints
from casanova.groupings.posterior.levels_loop import (
    GroupState,
    LevelEquations,
    gain_of,
    join,
    load,
    misfit,
    move,
    partners,
    read,
    score,
    write,
)
from casanova.solvers.compiled import jit, loop

# Groupings are proposed under each of these shares of the prior's reward for large groups. With
# the whole reward alone, a grouping that fails its F test would only shed single levels.
REWARD_SHARES = (1.0, 0.5, 0.0)
# The most error variances under which runs are proposed.
N_VARIANCES = 16
MOST_RUNS = N_VARIANCES * len(REWARD_SHARES) + 1
# With more levels than this, means within a quarter of a standard error are binned together.
BIN_FROM = 300
# A proposal that scores this much more than another is not worth improving.
HOPELESS = 25.0


@jit
def _bin(levels: LevelEquations, order: Ints, work: Floats, bins: Ints) -> int:
    """Gather the levels, in `order`, into bins of nearly equal means, and return their number.

    The first four rows of `work` get each bin's weight, mean, number of levels and merge class.
    `bins` gets the bin of each level.
    """
    count, weights = 0, 0.0
    for level in order:
        weights += levels.equations[level, 1]
    width = math.sqrt(levels.base / levels.power * len(order) / weights) / 4
    for level in order:
        weight = levels.equations[level, 1]
        mean, at = levels.equations[level, 0] / weight, count - 1
        joins = count > 0 and len(order) > BIN_FROM and len(levels.start) == 0
        if joins and work[3, at] == levels.merge_class[level] and mean - work[1, at] < width / 2:
            work[0, at], work[2, at] = work[0, at] + weight, work[2, at] + 1
            work[1, at] += (mean - work[1, at]) * weight / work[0, at]
        else:
            work[0, count], work[1, count], work[2, count] = weight, mean, 1
            work[3, count] = levels.merge_class[level]
            count += 1
        bins[level] = count - 1
    return count


@jit
def _cut(levels: LevelEquations, work: Floats, count: int, slope: float, share: float) -> None:
    """Cut the bins into the best runs by dynamic programming, and label them in ``work[4]``.

    The runs minimise `slope` times their sum of squares, plus their costs, less a `share` of their
    rewards.
    """
    best, cut, group_cost = work[4], work[5], levels.per_group + levels.per_rank
    # A run cannot be the best if its levels each cost more than they would on their own.
    most = group_cost + levels.reward[-1] - levels.reward[-2]
    best[0] = 0.0
    for end in range(1, count + 1):
        best[end], cut[end] = math.inf, end - 1
        weight = mean = within = size = 0.0
        for at in range(end - 1, -1, -1):
            step, part = work[1, at] - mean, work[0, at] / (weight + work[0, at])
            within, mean = within + step * step * weight * part, mean + step * part
            weight, size = weight + work[0, at], size + work[2, at]
            if work[3, at] != work[3, end - 1] or slope * within > most * size:
                break
            value = best[at] + slope * within + group_cost - share * levels.reward[int(size)]
            if value < best[end]:
                best[end], cut[end] = value, at
    while count:
        for at in range(int(cut[count]), count):
            best[at] = cut[count]
        count = int(cut[count])


@jit
def _is_new(rows: Ints, last: int) -> bool:
    """Tell whether the row `last` differs from all the rows before it."""
    for r in range(last):
        at = 0
        while at < rows.shape[1] and rows[r, at] == rows[last, at]:
            at += 1
        if at == rows.shape[1]:
            return False
    return True


@loop(lambda levels, order, *others: 30 * len(order) * min(len(order), BIN_FROM))
def runs(
    levels: LevelEquations, order: Ints, finer: bool, work: Floats, bins: Ints, rows: Ints
) -> int:
    """Cut the levels' means, in `order`, into runs. Return how many `rows` were filled.

    The log of the residual sum of squares lies below its tangents, so the best grouping is also
    the best under some fixed error variance. The variances that groupings can have are therefore
    tried in turn. With `finer`, smaller variances are tried, which give more groups.
    """
    count, found = _bin(levels, order, work, bins), 0
    weight = total = squares = 0.0
    for at in range(count):
        weight, total = weight + work[0, at], total + work[0, at] * work[1, at]
        squares += work[0, at] * (work[1, at] * work[1, at])
    span = math.log1p(max(squares - total * total / weight, 0) / levels.base)
    steps = N_VARIANCES if finer else min(2 + int(5 * span), N_VARIANCES)
    for step in range(steps):
        times = 1.2 ** (step + 1.0) if finer else math.exp(-span * step / (steps - 1))
        for share in REWARD_SHARES:
            _cut(levels, work, count, times * levels.power / levels.base, share)
            for level in range(len(bins)):
                rows[found, level] = int(work[4, bins[level]])
            found += _is_new(rows, found)
    # A split factor pays an extra cost, so a single group is always a candidate.
    for at in range(len(order)):
        same = at > 0 and levels.merge_class[order[at]] == levels.merge_class[order[at - 1]]
        rows[found, order[at]] = rows[found, order[at - 1]] if same else at
    return found + _is_new(rows, found)


@jit
def _merge(
    levels: LevelEquations, state: GroupState, group: int, other: int
) -> tuple[float, float]:
    """Return the residual sum of squares that merging two groups adds, and the df it saves."""
    gain, rank = gain_of(levels, state, group, state.sums[other])
    delta_rss = state.gain[group] + state.gain[other] - gain
    return delta_rss, state.rank[group] + state.rank[other] - rank


@loop(lambda levels, state, *others: 10 * len(state.label) * levels.equations.size)
def agglomerate(
    levels: LevelEquations,
    state: GroupState,
    nearest: Ints,
    distance: Floats,
    steps: Floats,
    budget: int,
) -> bool:
    """Merge the closest two groups again and again, and return whether no merge is left.

    A call tries about `budget` pairs, and the next call carries on. `nearest` and `distance` hold
    each group's closest partner. `nearest` is -2 before the first call, and -1 where it is out of
    date. After k merges, row k of `steps` gets the two groups last merged, and the changes so far
    in the residual sum of squares, the df, the score without its reward, and the reward.
    """
    size, slope = len(nearest), levels.power / levels.base
    if nearest[0] == -2:
        for i in range(size):
            nearest[i] = i
        load(levels, state, nearest)
        for i in range(size):
            nearest[i], distance[i] = -1, -math.inf
    while budget > 0:
        group = state.order[0]
        for at in range(state.n_groups[0]):
            group = state.order[at] if distance[state.order[at]] < distance[group] else group
        budget -= state.n_groups[0]
        if distance[group] == math.inf:
            return True
        other = nearest[group]
        if other < 0:
            # A group's number is one of its levels.
            distance[group] = math.inf
            for at in range(partners(levels, state, group, True)):
                delta_rss, saved = _merge(levels, state, group, state.option[at])
                if slope * delta_rss - levels.per_rank * saved < distance[group]:
                    nearest[group] = state.option[at]
                    distance[group] = slope * delta_rss - levels.per_rank * saved
            continue
        done, first, second = size - state.n_groups[0] + 1, state.size[group], state.size[other]
        step, reward = steps[done], levels.reward
        step[0], step[1] = group, other
        step[3] = steps[done - 1, 3] + _merge(levels, state, group, other)[1]
        step[5] = steps[done - 1, 5] + reward[first + second] - reward[first] - reward[second]
        join(levels, state, group, other)
        step[2], nearest[group], distance[group] = state.delta_rss[0], -1, -math.inf
        step[4] = misfit(levels, step[2]) - levels.per_rank * step[3] - levels.per_group * done
        # Merging seldom brings a group closer to a third, so old distances serve as lower bounds.
        for at in range(state.n_groups[0]):
            if nearest[state.order[at]] == group or nearest[state.order[at]] == other:
                nearest[state.order[at]] = -1
    return False


@loop(lambda steps, counts, rows: 2 * rows.size)
def replay(steps: Floats, counts: Ints, rows: Ints) -> None:
    """Fill each row with the groups after the first `counts[row]` merges of `agglomerate`."""
    for r in range(len(rows)):
        for i in range(rows.shape[1]):
            rows[r, i] = i
        for at in range(counts[r], 0, -1):
            rows[r, int(steps[at, 1])] = rows[r, int(steps[at, 0])]


@jit
def _best_merge(levels: LevelEquations, state: GroupState) -> bool:
    """Make the merge that lowers the score most, if any does."""
    lowest, first, second = misfit(levels, state.delta_rss[0]) - 1e-9, -1, -1
    for i in range(len(state.label)):
        state.queue[state.label[i]] = i
    for at in range(state.n_groups[0]):
        group = state.order[at]
        for k in range(partners(levels, state, state.queue[group], True)):
            other = state.option[k]
            if other < group:
                continue
            delta_rss, saved = _merge(levels, state, group, other)
            value = (
                misfit(levels, state.delta_rss[0] + delta_rss)
                - levels.per_rank * saved
                - levels.per_group
            )
            value += levels.reward[state.size[group]] + levels.reward[state.size[other]]
            value -= levels.reward[state.size[group] + state.size[other]]
            if value < lowest:
                lowest, first, second = value, group, other
    if first >= 0:
        join(levels, state, first, second)
    return first >= 0


@loop(lambda levels, state, found, *others: 60 * len(found) * levels.equations.size)
def improve(
    levels: LevelEquations, state: GroupState, found: Ints, rows: Ints, deltas: Floats, budget: int
) -> int:
    """Append each of `found` to `rows`, both as it is and after greedy moves and merges.

    `rows` starts with two packed partitions, and no duplicate is added. About `budget` moves are
    tried for each proposal. `deltas` gets each row's increase in the residual sum of squares.
    Return the number of rows that are filled.
    """
    count, size, lowest = 2, found.shape[1], math.inf
    for r in range(count):
        read(levels, state, rows[r])
        deltas[r] = state.delta_rss[0]
    for moving in (False, True):
        for r in range(len(found)):
            load(levels, state, found[r])
            lowest = min(lowest, score(levels, state))
            changed, left = moving and score(levels, state) < lowest + HOPELESS, budget
            while changed and left > size * state.n_groups[0]:
                left -= size * state.n_groups[0]
                changed = False
                for level in range(size):
                    changed |= move(levels, state, level, -1.0)
                changed = changed or _best_merge(levels, state)
            write(levels, state, state.label, rows[count])
            deltas[count] = state.delta_rss[0]
            count += _is_new(rows, count)
    return count


@loop(lambda levels, state, found, rows: 3 * found.size)
def write_all(levels: LevelEquations, state: GroupState, found: Ints, rows: Ints) -> None:
    """Put each row of groups in `found` into the packed partition in the same row of `rows`."""
    for r in range(len(rows)):
        write(levels, state, found[r], rows[r])
