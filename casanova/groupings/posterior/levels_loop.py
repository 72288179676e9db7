"""Compiled moves of one factor's levels between groups, with the rest of the model held fixed.

Each level has normal equations A x = b of its own, and a group has their sums. The *gain* of a
group is the sum of squares that it explains, b'x. Merging groups raises the residual sum of squares
by their gains less the gain of the merged group. Two levels of 4 rows with means 1 and 3 have
(A, b) = (4, 4) and (4, 12), and gains of 4 and 36. Together they have (8, 16) and a gain of 32, so
the merge costs 8. Moving a level therefore changes the equations of only two groups.
"""

import math
from typing import NamedTuple

from casanova.arrays import Floats, Ints
from casanova.groupings.posterior.packed import SparseEquations
from casanova.solvers.compiled import jit, loop


class LevelEquations(NamedTuple):
    """The levels of one factor, and how to score a grouping of them.

    The score is ``power * log(1 + delta_rss / base)``, where `delta_rss` is the increase in the
    residual sum of squares. Each group adds `per_group`, and `per_rank` times its rank, and takes
    off the `reward` for its size.
    """

    equations: Floats  # A row for each level: b, and then A or its diagonal.
    floor: Floats  # For each coefficient, the largest pivot that counts as zero.
    origin: int  # Where the factor's levels start in a packed partition.
    parent: Ints  # The parent of each level, if the factor is nested.
    first: Ints  # Added to a level's label, this numbers the groups of all parents together.
    merge_class: Ints  # Levels may merge only if they have the same class.
    start: Ints  # Where each level's neighbours start. It is empty if any two levels may merge.
    neighbour: Ints
    tree: bool  # Whether the graph of neighbours has no cycle.
    reward: Floats
    power: float
    base: float
    per_group: float
    per_rank: float


class GroupState(NamedTuple):
    """A grouping of the levels, with the summed equations of each group.

    There is a row for every possible group, and three spare rows. The first two of those hold the
    sides of a proposed split, and the last is always zero.
    """

    label: Ints  # The group of each level.
    sums: Floats  # The sum of the equations of each group's levels.
    square: Floats  # Scratch space for solving one group's equations.
    n_groups: Ints  # The number of groups, in an array of one so that a loop can change it.
    delta_rss: Floats  # Likewise, the increase in the residual sum of squares.
    size: Ints  # The number of levels in each group.
    merge_class: Ints  # The class of each group's levels.
    order: Ints  # The groups, with those in use first.
    place: Ints  # The position of each group in `order`.
    option: Ints  # Scratch space: the groups that a level may join.
    mark: Ints  # Scratch space, which is all zero between calls.
    queue: Ints  # Scratch space: a list of levels.
    gain: Floats  # The sum of squares that each group explains.
    rank: Floats  # The rank of each group's equations.
    cost: Floats  # Scratch space: the score of each option.


@loop(lambda full, coef, level, slot, effects, out, floor: 10 * len(full.value) + out.size)
def separate(
    full: SparseEquations,
    coef: Floats,
    level: Ints,
    slot: Ints,
    effects: Floats,
    equations: Floats,
    floor: Floats,
) -> None:
    """Give each level normal equations of its own, with all other columns held at `coef`.

    Each column of the `full` equations belongs to one `level`, or to none (-1), and is that level's
    coefficient number `slot`. A level's row of `equations` gets the right side, and then the matrix
    or, if there is no room, its diagonal. `effects` gets each level's part of `coef`, and `floor`
    the largest pivot of each coefficient that counts as zero.
    """
    size = effects.shape[1]
    square = equations.shape[1] > 2 * size
    stride = size if square else 0
    for i in range(len(coef)):
        if level[i] >= 0:
            equations[level[i], slot[i]] += full.right[i]
            effects[level[i], slot[i]] = coef[i]
    for e in range(len(full.value)):
        i, j, value = full.row[e], full.column[e], full.value[e]
        for _ in range(1 if i == j else 2):
            own = level[i]
            if own >= 0:
                equations[own, slot[i]] -= value * coef[j]
                if level[j] >= 0 and (square or slot[i] == slot[j]):
                    # Correlated errors link levels. This is exact if they link all pairs alike.
                    half = value / 2 if level[j] == own else -value / 2 / (len(equations) - 1)
                    equations[own, size + slot[i] * stride + slot[j]] += half
                    equations[own, size + slot[j] * stride + slot[i]] += half
            i, j = j, i
    for own in range(len(equations)):
        for i in range(size):
            floor[i] += 1e-12 * abs(equations[own, size + i * stride + i])
            for j in range(0 if square else i, size if square else i + 1):
                equations[own, i] += equations[own, size + i * stride + j] * effects[own, j]


@jit
def gain_of(
    levels: LevelEquations, state: GroupState, group: int, other: Floats
) -> tuple[float, float]:
    """Return the gain and the rank of a group, if the equations `other` were added to it."""
    size, sums, gain, rank = len(levels.floor), state.sums, 0.0, 0.0
    if len(other) == 2 * size:
        for i in range(size):
            pivot = sums[group, size + i] + other[size + i]
            if pivot > levels.floor[i]:
                right = sums[group, i] + other[i]
                gain += right * right / pivot
                rank += 1
        return gain, rank
    square = state.square
    for i in range(len(other)):
        square[i] = sums[group, i] + other[i]
    for i in range(size):
        at = size * (i + 1)
        pivot = square[at + i]
        if pivot > levels.floor[i]:
            gain += square[i] * square[i] / pivot
            rank += 1
            for j in range(i + 1, size):
                amount = square[at + j] / pivot
                if amount != 0:
                    square[j] -= amount * square[i]
                    for k in range(j, size):
                        square[size * (j + 1) + k] -= amount * square[at + k]
    return gain, rank


@jit
def misfit(levels: LevelEquations, delta_rss: float) -> float:
    """Return what an increase in the residual sum of squares adds to the score."""
    return levels.power * math.log1p(max(delta_rss / levels.base, -0.999))


@jit
def clear(state: GroupState, group: int) -> None:
    """Empty a group."""
    for i in range(state.sums.shape[1]):
        state.sums[group, i] = 0.0
    state.size[group], state.gain[group], state.rank[group] = 0, 0.0, 0.0


@jit
def add(
    levels: LevelEquations, state: GroupState, group: int, equations: Floats, size: int
) -> float:
    """Add the equations of `size` levels to a group, and return the change in its gain.

    If `size` is negative, the levels are taken out of the group instead.
    """
    before = state.gain[group]
    state.size[group] += size
    if state.size[group] == 0:
        clear(state, group)
        return -before
    for i in range(len(equations)):
        state.sums[group, i] += equations[i] if size > 0 else -equations[i]
    state.gain[group], state.rank[group] = gain_of(levels, state, group, state.sums[-1])
    return state.gain[group] - before


@jit
def release(state: GroupState, group: int) -> None:
    """Take an empty group out of use."""
    state.n_groups[0] -= 1
    last, at = state.order[state.n_groups[0]], state.place[group]
    state.order[at], state.place[last] = last, at
    state.order[state.n_groups[0]], state.place[group] = group, state.n_groups[0]


@jit
def load(levels: LevelEquations, state: GroupState, labels: Ints) -> None:
    """Set the state to a grouping, whose labels are below the number of levels."""
    size, zero = len(state.label), len(state.size) - 1
    clear(state, zero)
    state.delta_rss[0], state.n_groups[0] = 0.0, size
    for i in range(size):
        clear(state, i)
        state.order[i] = state.place[i] = i
        state.label[i], state.merge_class[labels[i]] = labels[i], levels.merge_class[i]
    for i in range(size):
        state.delta_rss[0] += gain_of(levels, state, zero, levels.equations[i])[0]
        state.size[labels[i]] += 1
        for j in range(levels.equations.shape[1]):
            state.sums[labels[i], j] += levels.equations[i, j]
    for group in range(size - 1, -1, -1):
        if state.size[group]:
            state.gain[group], state.rank[group] = gain_of(levels, state, group, state.sums[zero])
            state.delta_rss[0] -= state.gain[group]
        else:
            release(state, group)


@jit
def score(levels: LevelEquations, state: GroupState) -> float:
    """Return the score of the state, up to a constant."""
    total = misfit(levels, state.delta_rss[0])
    for at in range(state.n_groups[0]):
        group = state.order[at]
        total += levels.per_group + levels.per_rank * state.rank[group]
        total -= levels.reward[state.size[group]]
    return total


@jit
def _holds_together(levels: LevelEquations, state: GroupState, level: int) -> bool:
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
def partners(levels: LevelEquations, state: GroupState, level: int, with_group: bool) -> int:
    """List in ``state.option`` the groups that a level may join, and return their number.

    If `with_group` is true, list those that the level's whole group may merge with.
    """
    found, own = 0, state.label[level] if with_group else -1
    if len(levels.start) == 0:
        for at in range(state.n_groups[0]):
            group = state.order[at]
            if group != own and state.merge_class[group] == levels.merge_class[level]:
                state.option[found] = group
                found += 1
        return found
    for i in range(0 if with_group else level, len(state.label) if with_group else level + 1):
        if i == level or state.label[i] == own:
            for e in range(levels.start[i], levels.start[i + 1]):
                group = state.label[levels.neighbour[e]]
                if (
                    group != own
                    and not state.mark[group]
                    and state.merge_class[group] == levels.merge_class[level]
                ):
                    state.mark[group], state.option[found] = 1, group
                    found += 1
    for at in range(found):
        state.mark[state.option[at]] = 0
    return found


@jit
def move(levels: LevelEquations, state: GroupState, level: int, chance: float) -> bool:
    """Move a level to a group drawn from its conditional distribution (a Gibbs step).

    `chance` is a uniform random number. If it is negative, the best group is taken instead. Return
    whether the level changed its group.
    """
    if len(levels.start) and not _holds_together(levels, state, level):
        return False
    old, equations = state.label[level], levels.equations[level]
    gain, rank = gain_of(levels, state, len(state.size) - 1, equations)
    delta_rss = state.delta_rss[0] - add(levels, state, old, equations, -1) - gain
    if state.size[old] == 0:
        release(state, old)
    found = partners(levels, state, level, False)
    state.option[found], best = state.order[state.n_groups[0]], 0
    for at in range(found + 1):
        group, size = state.option[at], state.size[state.option[at]]
        joint, joint_rank = gain_of(levels, state, group, equations) if size else (gain, rank)
        cost = misfit(levels, delta_rss + gain + state.gain[group] - joint)
        cost += levels.per_rank * (joint_rank - state.rank[group]) + levels.per_group * (size == 0)
        state.cost[at] = (
            cost - levels.reward[size + 1] + levels.reward[size] - 1e-9 * (group == old)
        )
        best = at if state.cost[at] < state.cost[best] else best
    if chance >= 0:
        lowest, total = state.cost[best], 0.0
        for at in range(found + 1):
            total += math.exp((lowest - state.cost[at]) / 2)
            state.cost[at] = total
        best = 0
        while best < found and state.cost[best] <= chance * total:
            best += 1
    new = state.option[best]
    state.n_groups[0] += best == found
    state.label[level], state.merge_class[new] = new, levels.merge_class[level]
    state.delta_rss[0] = delta_rss + gain - add(levels, state, new, equations, 1)
    return new != old


@jit
def join(levels: LevelEquations, state: GroupState, group: int, other: int) -> None:
    """Merge the group `other` into `group`."""
    state.delta_rss[0] += state.gain[other]
    state.delta_rss[0] -= add(levels, state, group, state.sums[other], state.size[other])
    clear(state, other)
    release(state, other)
    for i in range(len(state.label)):
        if state.label[i] == other:
            state.label[i] = group


@jit
def read(levels: LevelEquations, state: GroupState, labels: Ints) -> None:
    """Set the state to the factor's groups in a packed partition."""
    for i in range(len(state.label)):
        state.option[i] = labels[levels.origin + i] + levels.first[i]
    load(levels, state, state.option)


@jit
def write(levels: LevelEquations, state: GroupState, groups: Ints, labels: Ints) -> None:
    """Put the factor's `groups` into the packed partition `labels`."""
    number, used = state.option, state.queue
    for i in range(len(number)):
        number[i], used[i] = -1, 0
    for i in range(len(state.label)):
        if number[groups[i]] < 0:
            number[groups[i]] = used[levels.parent[i]]
            used[levels.parent[i]] += 1
        labels[levels.origin + i] = number[groups[i]]
