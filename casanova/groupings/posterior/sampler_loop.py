"""Compiled Markov steps for one factor: Gibbs moves of levels, and splits and merges of groups.

A split picks two levels of a group as the seeds of two sides, and allocates the other levels to a
side one at a time, as in Dahl's sequentially allocated merge-split sampler. A merge is the reverse.
"""

import math

from casanova.arrays import Floats, Ints
from casanova.groupings.posterior.levels_loop import (
    GroupState,
    LevelEquations,
    add,
    clear,
    gain_of,
    join,
    misfit,
    move,
    read,
    score,
    write,
)
from casanova.solvers.compiled import jit, loop


@jit
def _line_up(levels: LevelEquations, state: GroupState, i: int, j: int, chance: Floats) -> int:
    """List the levels of the groups of `i` and `j` in ``state.queue``, and return their number.

    The two levels come first. The order of the others is random or, on a graph, breadth first. It
    is the same whether the levels are one group or two, which makes the step reversible.
    """
    state.queue[0], state.queue[1], found = i, j, 2
    first, second = state.label[i], state.label[j]
    if len(levels.start) == 0:
        for k in range(len(state.label)):
            if k != i and k != j and (state.label[k] == first or state.label[k] == second):
                at = 2 + int(chance[k] * (found - 1))
                state.queue[found] = state.queue[at]
                state.queue[at] = k
                found += 1
        return found
    state.mark[i] = state.mark[j] = 3
    done = 0
    while done < found:
        for e in range(levels.start[state.queue[done]], levels.start[state.queue[done] + 1]):
            k = levels.neighbour[e]
            if not state.mark[k] and (state.label[k] == first or state.label[k] == second):
                state.mark[k], state.queue[found] = 3, k
                found += 1
        done += 1
    return found


@jit
def _cost(levels: LevelEquations, state: GroupState, side: int, level: int) -> float:
    """Estimate what adding a level to side 1 or 2 costs; infinite if it has no neighbour there."""
    touches = len(levels.start) == 0
    if not touches:
        for e in range(levels.start[level], levels.start[level + 1]):
            touches |= state.mark[levels.neighbour[e]] == side
    if not touches:
        return math.inf
    row = len(state.label) + side - 1
    gain, rank = gain_of(levels, state, row, levels.equations[level])
    cost = (state.gain[row] - gain) * levels.power / levels.base
    cost += levels.per_rank * (rank - state.rank[row])
    return cost - levels.reward[state.size[row] + 1] + levels.reward[state.size[row]]


@jit
def _allocate(
    levels: LevelEquations, state: GroupState, found: int, split: bool, chance: Floats
) -> float:
    """Allocate the queued levels to two sides, and return the log probability of doing so.

    For a `split` the sides are drawn at random. For a merge they are the two present groups.
    """
    size, log_chance = len(state.label), 0.0
    clear(state, size)
    clear(state, size + 1)
    for at in range(found):
        level, side = state.queue[at], at + 1
        if at > 1:
            odds = (_cost(levels, state, 1, level) - _cost(levels, state, 2, level)) / 2
            first = 0.0 if odds > 700 else 1 / (1 + math.exp(odds))
            stays = (
                chance[at] < first if split else state.label[level] == state.label[state.queue[0]]
            )
            side, share = (1, first) if stays else (2, 1 - first)
            if not share > 0:
                return -math.inf
            log_chance += math.log(share)
        state.mark[level] = side
        add(levels, state, size + side - 1, levels.equations[level], 1)
    return log_chance


@jit
def _split_or_merge(levels: LevelEquations, state: GroupState, chance: Floats) -> None:
    """Pick two levels. Propose to split their group between them, or to merge their groups."""
    size = len(state.label)
    i = int(chance[0] * size)
    j = (i + 1 + int(chance[1] * (size - 1))) % size
    if len(levels.start):
        degree = levels.start[i + 1] - levels.start[i]
        j = levels.neighbour[levels.start[i] + int(chance[1] * degree)] if degree else i
    if i == j or levels.merge_class[i] != levels.merge_class[j]:
        return
    group, split = state.label[i], state.label[i] == state.label[j]
    found = _line_up(levels, state, i, j, chance[3:])
    log_chance = _allocate(levels, state, found, split, chance[3 + size :])
    if log_chance > -math.inf:
        gain, rank = gain_of(levels, state, size, state.sums[size + 1])
        merge_cost = state.gain[size] + state.gain[size + 1] - gain
        apart = state.delta_rss[0] - merge_cost * split
        # The score with the sides apart, less that with them together.
        change = misfit(levels, apart) - misfit(levels, apart + merge_cost) + levels.per_group
        change += levels.per_rank * (state.rank[size] + state.rank[size + 1] - rank)
        change += levels.reward[found] - levels.reward[state.size[size]]
        change -= levels.reward[state.size[size + 1]]
        log_odds = -change / 2 - log_chance
        if split and math.log1p(-chance[2]) < log_odds:
            new = state.order[state.n_groups[0]]
            state.n_groups[0] += 1
            state.delta_rss[0], state.merge_class[new] = apart, levels.merge_class[i]
            add(levels, state, new, state.sums[size + 1], state.size[size + 1])
            add(levels, state, group, state.sums[size + 1], -state.size[size + 1])
            for at in range(found):
                if state.mark[state.queue[at]] == 2:
                    state.label[state.queue[at]] = new
        elif not split and math.log1p(-chance[2]) < -log_odds:
            join(levels, state, group, state.label[j])
    for at in range(found):
        state.mark[state.queue[at]] = 0


@loop(
    lambda levels, state, rows, moves, splits, chances, change, repeats: (
        repeats
        * len(rows)
        * (2 * moves + (1 + splits) * len(state.label))
        * (20 + len(state.square))
    )
)
def walk(
    levels: LevelEquations,
    state: GroupState,
    rows: Ints,
    moves: int,
    splits: int,
    chances: Floats,
    change: Floats,
    repeats: int,
) -> None:
    """Take some `moves` and `splits` from each grouping, in place and in random order.

    A row of `chances` holds uniform numbers: 3 for each move, and for each split 4, with 2 more for
    each level. `change` gets the change in the score of `levels`. `repeats` is the number of such
    calls that are still to come, which only decides whether compiling is worth while.
    """
    size = len(state.label)
    for r in range(len(rows)):
        read(levels, state, rows[r])
        chance, before, at, moving = chances[r], score(levels, state), 0, moves
        for left in range(moves + splits, 0, -1):
            if chance[at] * left < moving:
                move(levels, state, int(chance[at + 1] * size), chance[at + 2])
                moving, at = moving - 1, at + 3
            else:
                _split_or_merge(levels, state, chance[at + 1 :])
                at += 4 + 2 * size
        change[r] = score(levels, state) - before
        write(levels, state, state.label, rows[r])
