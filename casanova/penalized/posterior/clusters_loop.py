"""Compiled moves of one factor's levels between groups, with the rest of the model held still.

Each level has normal equations A x = b of its own, and a group has their sums. A group *gains*
b'x, so merging raises the residual sum of squares by the gains of the parts less that of the whole.
Two levels of 4 rows with means 1 and 3 have (A, b) = (4, 4) and (4, 12), and gain 4 and 36.
Together they have (8, 16) and gain 32: the merge costs 8. So a move touches only two groups.
"""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.solvers.compiled import jit


class Levels(NamedTuple):
    """The levels, and a score of ``power * log(1 + rise / base)`` plus the groups' prices."""

    stats: Floats  # A row for each level: b, then A or its diagonal.
    floor: Floats  # For each coefficient, the largest pivot that counts as zero.
    origin: int  # Where the levels start in a labelling.
    parent: Ints
    first: Ints  # Added to a label, it numbers the groups across parents.
    kin: Ints  # Levels merge only if they agree in this.
    start: Ints  # Where each level's neighbours start; empty if any levels may merge.
    neighbour: Ints
    tree: bool
    reward: Floats
    power: float
    base: float
    per_group: float
    per_rank: float


class State(NamedTuple):
    """Groups, in rows that `order` lists with those in use first. Three more rows are spare."""

    label: Ints
    sums: Floats
    square: Floats
    groups: Ints  # The number of groups, alone in an array.
    rise: Floats  # Likewise the rise in the residual sum of squares.
    size: Ints
    kin: Ints
    order: Ints
    place: Ints  # The inverse of `order`.
    option: Ints
    mark: Ints  # All zero between calls.
    queue: Ints
    gain: Floats
    rank: Floats
    cost: Floats


@jit
def gain_of(levels: Levels, state: State, group: int, other: Floats) -> tuple[float, float]:
    """Return the gain and the rank of a group's equations plus `other`."""
    size, sums, gain, rank = len(levels.floor), state.sums, 0.0, 0.0
    if len(other) == 2 * size:
        for i in range(size):
            pivot = sums[group, size + i] + other[size + i]
            if pivot > levels.floor[i]:
                gain += (sums[group, i] + other[i]) ** 2 / pivot
                rank += 1
        return gain, rank
    square = state.square
    for i in range(len(other)):
        square[i] = sums[group, i] + other[i]
    for i in range(size):
        at = size * (i + 1)
        pivot = square[at + i]
        if pivot > levels.floor[i]:
            gain += square[i] ** 2 / pivot
            rank += 1
            for j in range(i + 1, size):
                amount = square[at + j] / pivot
                if amount != 0:
                    square[j] -= amount * square[i]
                    for k in range(j, size):
                        square[size * (j + 1) + k] -= amount * square[at + k]
    return gain, rank


@jit
def misfit(levels: Levels, rise: float) -> float:
    """Return the part of the score that the fit gives."""
    return levels.power * np.log1p(max(rise / levels.base, -0.999))


@jit
def clear(state: State, group: int) -> None:
    """Empty a row."""
    for i in range(state.sums.shape[1]):
        state.sums[group, i] = 0.0
    state.size[group], state.gain[group], state.rank[group] = 0, 0.0, 0.0


@jit
def add(levels: Levels, state: State, group: int, stats: Floats, size: int) -> float:
    """Add the equations of `size` levels to a row, or take them out. Return the change in gain."""
    before = state.gain[group]
    state.size[group] += size
    if state.size[group] == 0:
        clear(state, group)
        return -before
    for i in range(len(stats)):
        state.sums[group, i] += stats[i] if size > 0 else -stats[i]
    state.gain[group], state.rank[group] = gain_of(levels, state, group, state.sums[-1])
    return state.gain[group] - before


@jit
def release(state: State, group: int) -> None:
    """Take an empty group out of use."""
    state.groups[0] -= 1
    last, at = state.order[state.groups[0]], state.place[group]
    state.order[at], state.place[last] = last, at
    state.order[state.groups[0]], state.place[group] = group, state.groups[0]


@jit
def load(levels: Levels, state: State, labels: Ints) -> None:
    """Set the state to a grouping, whose labels are below the number of levels."""
    size, zero = len(state.label), len(state.size) - 1
    clear(state, zero)
    state.rise[0], state.groups[0] = 0.0, size
    for i in range(size):
        clear(state, i)
        state.order[i] = state.place[i] = i
        state.label[i], state.kin[labels[i]] = labels[i], levels.kin[i]
    for i in range(size):
        state.rise[0] += gain_of(levels, state, zero, levels.stats[i])[0]
        state.size[labels[i]] += 1
        for j in range(levels.stats.shape[1]):
            state.sums[labels[i], j] += levels.stats[i, j]
    for group in range(size - 1, -1, -1):
        if state.size[group]:
            state.gain[group], state.rank[group] = gain_of(levels, state, group, state.sums[zero])
            state.rise[0] -= state.gain[group]
        else:
            release(state, group)


@jit
def score(levels: Levels, state: State) -> float:
    """Return the score of the state, up to a constant."""
    total = misfit(levels, state.rise[0])
    for at in range(state.groups[0]):
        group = state.order[at]
        total += levels.per_group + levels.per_rank * state.rank[group]
        total -= levels.reward[state.size[group]]
    return total


@jit
def _holds_together(levels: Levels, state: State, level: int) -> bool:
    """Tell whether a level's group would stay connected without it."""
    group, links = state.label[level], 0
    for e in range(levels.start[level], levels.start[level + 1]):
        if state.label[levels.neighbour[e]] == group:
            state.queue[0] = levels.neighbour[e]
            links += 1
    if links < 2 or levels.tree:
        return links < 2
    state.mark[level] = state.mark[state.queue[0]] = 1
    done, found = 0, 1
    while done < found:
        for e in range(levels.start[state.queue[done]], levels.start[state.queue[done] + 1]):
            other = levels.neighbour[e]
            if state.label[other] == group and not state.mark[other]:
                state.mark[other], state.queue[found] = 1, other
                found += 1
        done += 1
    state.mark[level] = 0
    for at in range(found):
        state.mark[state.queue[at]] = 0
    return found == state.size[group] - 1


@jit
def partners(levels: Levels, state: State, level: int, with_group: bool) -> int:
    """List in `option` the groups that a level, or else its whole group, may join."""
    found, own = 0, state.label[level] if with_group else -1
    if len(levels.start) == 0:
        for at in range(state.groups[0]):
            group = state.order[at]
            if group != own and state.kin[group] == levels.kin[level]:
                state.option[found] = group
                found += 1
        return found
    for i in range(0 if with_group else level, len(state.label) if with_group else level + 1):
        if i == level or state.label[i] == own:
            for e in range(levels.start[i], levels.start[i + 1]):
                group = state.label[levels.neighbour[e]]
                if group != own and not state.mark[group] and state.kin[group] == levels.kin[level]:
                    state.mark[group], state.option[found] = 1, group
                    found += 1
    for at in range(found):
        state.mark[state.option[at]] = 0
    return found


@jit
def move(levels: Levels, state: State, level: int, chance: float) -> bool:
    """Draw a level's group by a uniform `chance`, or take the best if that is negative."""
    if len(levels.start) and not _holds_together(levels, state, level):
        return False
    old, stats = state.label[level], levels.stats[level]
    gain, rank = gain_of(levels, state, len(state.size) - 1, stats)
    rise = state.rise[0] - add(levels, state, old, stats, -1) - gain
    if state.size[old] == 0:
        release(state, old)
    found = partners(levels, state, level, False)
    state.option[found], best = state.order[state.groups[0]], 0
    for at in range(found + 1):
        group, size = state.option[at], state.size[state.option[at]]
        joint, joint_rank = gain_of(levels, state, group, stats) if size else (gain, rank)
        cost = misfit(levels, rise + gain + state.gain[group] - joint)
        cost += levels.per_rank * (joint_rank - state.rank[group]) + levels.per_group * (size == 0)
        state.cost[at] = (
            cost - levels.reward[size + 1] + levels.reward[size] - 1e-9 * (group == old)
        )
        best = at if state.cost[at] < state.cost[best] else best
    if chance >= 0:
        lowest, total = state.cost[best], 0.0
        for at in range(found + 1):
            total += np.exp((lowest - state.cost[at]) / 2)
            state.cost[at] = total
        best = 0
        while best < found and state.cost[best] <= chance * total:
            best += 1
    new = state.option[best]
    state.groups[0] += best == found
    state.label[level], state.kin[new] = new, levels.kin[level]
    state.rise[0] = rise + gain - add(levels, state, new, stats, 1)
    return new != old


@jit
def join(levels: Levels, state: State, group: int, other: int) -> None:
    """Merge `other` into `group`."""
    state.rise[0] += state.gain[other]
    state.rise[0] -= add(levels, state, group, state.sums[other], state.size[other])
    clear(state, other)
    release(state, other)
    for i in range(len(state.label)):
        if state.label[i] == other:
            state.label[i] = group


@jit
def read(levels: Levels, state: State, labels: Ints) -> None:
    """Set the state to the factor's groups in a labelling."""
    for i in range(len(state.label)):
        state.option[i] = labels[levels.origin + i] + levels.first[i]
    load(levels, state, state.option)


@jit
def write(levels: Levels, state: State, groups: Ints, labels: Ints) -> None:
    """Put groups of the factor into a labelling."""
    number, used = state.option, state.queue
    for i in range(len(number)):
        number[i], used[i] = -1, 0
    for i in range(len(state.label)):
        if number[groups[i]] < 0:
            number[groups[i]] = used[levels.parent[i]]
            used[levels.parent[i]] += 1
        labels[levels.origin + i] = number[groups[i]]
