"""Compiled ways to propose good groupings of one factor."""

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.penalized.posterior.clusters_loop import (
    Levels,
    State,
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
from casanova.solvers.compiled import entry, jit

# Shares of the prior's reward under which groupings are proposed. With all of it alone, a
# rejected grouping would be mended by peeling off single levels.
SHARES = (1.0, 0.5, 0.0)
# The error variances that are tried.
VARIANCES = 16
MOST_RUNS = VARIANCES * len(SHARES) + 1
# Beyond this many levels, means within a quarter of a standard error are cut as one.
BIN_FROM = 300
# No moves are tried from a proposal that scores this much more than another.
HOPELESS = 25.0


@jit
def _bin(levels: Levels, order: Ints, work: Floats, bins: Ints) -> int:
    """Put each bin's weight, mean, number of levels and kin in `work`. Return their number."""
    count, weights = 0, 0.0
    for level in order:
        weights += levels.stats[level, 1]
    width = np.sqrt(levels.base / levels.power * len(order) / weights) / 4
    for level in order:
        weight = levels.stats[level, 1]
        mean, at = levels.stats[level, 0] / weight, count - 1
        joins = count > 0 and len(order) > BIN_FROM and len(levels.start) == 0
        if joins and work[3, at] == levels.kin[level] and mean - work[1, at] < width / 2:
            work[0, at], work[2, at] = work[0, at] + weight, work[2, at] + 1
            work[1, at] += (mean - work[1, at]) * weight / work[0, at]
        else:
            work[0, count], work[1, count], work[2, count] = weight, mean, 1
            work[3, count] = levels.kin[level]
            count += 1
        bins[level] = count - 1
    return count


@jit
def _cut(levels: Levels, work: Floats, count: int, slope: float, share: float) -> None:
    """Find the best runs of bins by dynamic programming, and put each bin's run in `work[4]`."""
    best, cut, price = work[4], work[5], levels.per_group + levels.per_rank
    # No run can be best whose levels each cost more than standing alone would.
    most = price + levels.reward[-1] - levels.reward[-2]
    best[0] = 0.0
    for end in range(1, count + 1):
        best[end], cut[end] = np.inf, end - 1
        weight = mean = within = size = 0.0
        for at in range(end - 1, -1, -1):
            step, part = work[1, at] - mean, work[0, at] / (weight + work[0, at])
            within, mean = within + step * step * weight * part, mean + step * part
            weight, size = weight + work[0, at], size + work[2, at]
            if work[3, at] != work[3, end - 1] or slope * within > most * size:
                break
            value = best[at] + slope * within + price - share * levels.reward[int(size)]
            if value < best[end]:
                best[end], cut[end] = value, at
    while count:
        for at in range(int(cut[count]), count):
            best[at] = cut[count]
        count = int(cut[count])


@jit
def _is_new(rows: Ints, last: int) -> bool:
    """Tell whether a row differs from all before it."""
    for r in range(last):
        at = 0
        while at < rows.shape[1] and rows[r, at] == rows[last, at]:
            at += 1
        if at == rows.shape[1]:
            return False
    return True


@entry
def runs(levels: Levels, order: Ints, finer: bool, work: Floats, bins: Ints, rows: Ints) -> int:
    """Cut the levels' means, in `order`, into runs. Return how many `rows` hold distinct cuts.

    The log of the residual sum of squares lies below its tangents, so the best grouping is also
    the best at one fixed variance. Each variance that a grouping could have is tried; smaller
    ones give `finer` groupings.
    """
    count, found = _bin(levels, order, work, bins), 0
    weight = total = squares = 0.0
    for at in range(count):
        weight, total = weight + work[0, at], total + work[0, at] * work[1, at]
        squares += work[0, at] * work[1, at] ** 2
    span = np.log1p(max(squares - total**2 / weight, 0) / levels.base)
    steps = VARIANCES if finer else min(2 + int(5 * span), VARIANCES)
    for step in range(steps):
        times = 1.2 ** (step + 1.0) if finer else np.exp(-span * step / (steps - 1))
        for share in SHARES:
            _cut(levels, work, count, times * levels.power / levels.base, share)
            for level in range(len(bins)):
                rows[found, level] = int(work[4, bins[level]])
            found += _is_new(rows, found)
    # Keeping the factor has a cost of its own, so dropping it is always a candidate.
    for at in range(len(order)):
        same = at > 0 and levels.kin[order[at]] == levels.kin[order[at - 1]]
        rows[found, order[at]] = rows[found, order[at - 1]] if same else at
    return found + _is_new(rows, found)


@jit
def _merge(levels: Levels, state: State, group: int, other: int) -> tuple[float, float]:
    """Return the rise in the residual sum of squares, and the df saved, if two groups merge."""
    gain, rank = gain_of(levels, state, group, state.sums[other])
    return state.gain[group] + state.gain[other] - gain, state.rank[group] + state.rank[
        other
    ] - rank


@entry
def agglomerate(
    levels: Levels, state: State, nearest: Ints, distance: Floats, steps: Floats, budget: int
) -> bool:
    """Merge the closest groups, from single levels on, trying about `budget` pairs.

    Each group's `nearest` is -2 before the first call, and -1 once it is out of date. After k
    merges, row k of `steps` gets the two groups, and the changes so far in the residual sum of
    squares, the df, the score without reward, and the reward. Return whether no merge is left.
    """
    size, slope = len(nearest), levels.power / levels.base
    if nearest[0] == -2:
        for i in range(size):
            nearest[i] = i
        load(levels, state, nearest)
        for i in range(size):
            nearest[i], distance[i] = -1, -np.inf
    while budget > 0:
        group = state.order[0]
        for at in range(state.groups[0]):
            group = state.order[at] if distance[state.order[at]] < distance[group] else group
        budget -= state.groups[0]
        if distance[group] == np.inf:
            return True
        other = nearest[group]
        if other < 0:
            # A group's number is one of its levels.
            distance[group] = np.inf
            for at in range(partners(levels, state, group, True)):
                rise, saved = _merge(levels, state, group, state.option[at])
                if slope * rise - levels.per_rank * saved < distance[group]:
                    nearest[group] = state.option[at]
                    distance[group] = slope * rise - levels.per_rank * saved
            continue
        done, first, second = size - state.groups[0] + 1, state.size[group], state.size[other]
        step, reward = steps[done], levels.reward
        step[0], step[1] = group, other
        step[3] = steps[done - 1, 3] + _merge(levels, state, group, other)[1]
        step[5] = steps[done - 1, 5] + reward[first + second] - reward[first] - reward[second]
        join(levels, state, group, other)
        step[2], nearest[group], distance[group] = state.rise[0], -1, -np.inf
        step[4] = misfit(levels, step[2]) - levels.per_rank * step[3] - levels.per_group * done
        # Merging seldom brings a group closer to a third, so old distances serve as lower bounds.
        for at in range(state.groups[0]):
            if nearest[state.order[at]] == group or nearest[state.order[at]] == other:
                nearest[state.order[at]] = -1
    return False


@entry
def replay(steps: Floats, counts: Ints, rows: Ints) -> None:
    """Fill each row with the groups after a number of `steps`."""
    for r in range(len(rows)):
        for i in range(rows.shape[1]):
            rows[r, i] = i
        for at in range(counts[r], 0, -1):
            rows[r, int(steps[at, 1])] = rows[r, int(steps[at, 0])]


@jit
def _best_merge(levels: Levels, state: State) -> bool:
    """Make the merge that lowers the score most, if any does."""
    lowest, first, second = misfit(levels, state.rise[0]) - 1e-9, -1, -1
    for i in range(len(state.label)):
        state.queue[state.label[i]] = i
    for at in range(state.groups[0]):
        group = state.order[at]
        for k in range(partners(levels, state, state.queue[group], True)):
            other = state.option[k]
            if other < group:
                continue
            rise, saved = _merge(levels, state, group, other)
            value = (
                misfit(levels, state.rise[0] + rise) - levels.per_rank * saved - levels.per_group
            )
            value += levels.reward[state.size[group]] + levels.reward[state.size[other]]
            value -= levels.reward[state.size[group] + state.size[other]]
            if value < lowest:
                lowest, first, second = value, group, other
    if first >= 0:
        join(levels, state, first, second)
    return first >= 0


@entry
def improve(
    levels: Levels, state: State, found: Ints, rows: Ints, rises: Floats, budget: int
) -> int:
    """Add each of `found` to the two labellings in `rows`, as it is and after moves and merges.

    Each may try about `budget` of those. Return the number of rows, whose `rises` are filled in.
    """
    count, size, lowest = 2, found.shape[1], np.inf
    for r in range(count):
        read(levels, state, rows[r])
        rises[r] = state.rise[0]
    for moving in (False, True):
        for r in range(len(found)):
            load(levels, state, found[r])
            lowest = min(lowest, score(levels, state))
            changed, left = moving and score(levels, state) < lowest + HOPELESS, budget
            while changed and left > size * state.groups[0]:
                left -= size * state.groups[0]
                changed = False
                for level in range(size):
                    changed |= move(levels, state, level, -1.0)
                changed = changed or _best_merge(levels, state)
            write(levels, state, state.label, rows[count])
            rises[count] = state.rise[0]
            count += _is_new(rows, count)
    return count


@entry
def spell(levels: Levels, state: State, found: Ints, rows: Ints) -> None:
    """Put each row of groups into its labelling."""
    for r in range(len(rows)):
        write(levels, state, found[r], rows[r])
