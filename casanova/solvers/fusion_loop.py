"""The inner loop of the exact CAS path.

Take two levels with means 1 and 3, one row each, and a weight of 1 on their difference. The penalty
pulls each towards the other with a force of `lam`, so their values are 1 + lam and 3 - lam. At the
knot lam = 1 they meet at 2, and from there on they are one group.

In general, between knots the groups and their order are fixed, and group `a` has the value
``base[a] - lam * slope[a]``. Within a group, the pairs of levels hold it together against the
levels' residual gradients, and each pair can carry at most `lam` times its weight. That is a
maximum-flow problem (Hoefling, 2010). A knot comes when two neighbouring groups meet and merge, or
when no such flow exists, and the group splits. Two levels cross by merging and then splitting.

Each knot is a rank-one update of the inverse cross-product matrix or, where one factor has most of
the levels, of the far smaller matrix in `bordered_loop`.
"""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.solvers import bordered_loop
from casanova.solvers.bordered_loop import BorderState
from casanova.solvers.compiled import axpy, dot, jit, largest, loop
from casanova.solvers.flow import route
from casanova.solvers.recording import (
    ANSWERED,
    DONE,
    FULL,
    PAUSED,
    POINTS,
    SAME_KNOT,
    STALLED,
    PathRecord,
    query_position,
)

# The entries of `FusionState.counts`: the number of groups, whether a knot awaits recording, the
# steps since `lam` last grew, and the number of groups at the end of the path.
GROUPS, PENDING, IDLE, FEWEST = 0, 1, 2, 3
# The entries of `FusionState.scalars`: `lam`, and the largest slope since the last `_resum`.
LAM, PEAK = 0, 1


class FusionState(NamedTuple):
    """The state of the path, in arrays that are changed in place.

    Levels are numbered `k` and `m`, and groups `a` and `b`. H is the hessian, and Z holds the
    indicators of the groups. With a bordered hessian, `hessian`, `inverse` and `response` are
    empty.
    """

    hessian: Floats
    ols: Floats
    weights: Floats  # The weight of each pair of levels.
    flow: Floats  # The Lagrange multiplier of each pair, divided by lam.
    net: Floats  # Row sums of `flow`.
    pull: Floats  # The part of `net` that comes from other groups.
    label: Ints  # The group of each level.
    head: Ints  # A group's levels form a linked list through `after`.
    after: Ints
    above: Ints  # The next larger group of the same factor, or -1.
    inverse: Floats  # The inverse of Z'HZ.
    response: Floats  # inverse @ Z'H.
    base: Floats
    slope: Floats
    grad0: Floats  # The residual gradient of the levels is grad0 + lam * grad1.
    grad1: Floats
    work: Floats  # Scratch space, as is `nodes`.
    nodes: Ints
    counts: Ints
    scalars: Floats
    place: Ints  # Where each level goes in the record.


@jit
def _members(s: FusionState, a: int, into: Ints) -> int:
    """List the levels of group `a` in `into`, and count them."""
    size, k = 0, s.head[a]
    while k >= 0:
        into[size] = k
        size, k = size + 1, s.after[k]
    return size


@jit
def _join_weight(s: FusionState, first: Ints, second: Ints) -> float:
    """Return the total weight of the pairs between two sets of levels."""
    total = 0.0
    for k in first:
        for m in second:
            total += s.weights[k, m]
    return total


@jit
def _set_pull(s: FusionState, upper: Ints, lower: Ints, change: float) -> None:
    """Put the flow from the levels `upper` to the levels `lower` at its bound.

    `change` is 1 as the two sets split, which adds their pairs to `pull`, and -1 as they merge.
    """
    for k in upper:
        for m in lower:
            w = s.weights[k, m]
            s.pull[k] += change * w
            s.pull[m] -= change * w
            s.net[k] += w - s.flow[k, m]
            s.net[m] -= w - s.flow[k, m]
            s.flow[k, m], s.flow[m, k] = w, -w


@jit
def _add_force(s: FusionState, a: int, amount: float) -> None:
    """Update the slopes and the gradient for an extra force on group `a`."""
    axpy(s.slope, amount, s.inverse[a], s.counts[GROUPS])
    axpy(s.grad1, amount, s.response[a], len(s.ols))


@jit
def _resum(s: FusionState) -> None:
    """Recompute all that depends on the forces, since huge weights leave rounding error behind."""
    total = s.work[0]
    for k in range(len(s.ols)):
        s.pull[k] = s.net[k] = s.slope[k] = s.grad1[k] = total[k] = 0.0
    for k in range(len(s.ols)):
        for m in range(len(s.ols)):
            s.net[k] += s.flow[k, m]
            if s.label[k] != s.label[m]:
                s.pull[k] += s.flow[k, m]
        total[s.label[k]] += s.pull[k]
    for a in range(s.counts[GROUPS] if len(s.hessian) else 0):
        _add_force(s, a, total[a])


@jit
def _update(s: FusionState, scale: float, step0: float, step1: float) -> None:
    """Apply a rank-one update, whose vectors over groups and levels are the first work rows."""
    groups, levels = s.counts[GROUPS], len(s.ols)
    v, h = s.work[0], s.work[1]
    for a in range(groups):
        axpy(s.inverse[a], scale * v[a], v, groups)
        axpy(s.response[a], scale * v[a], h, levels)
    axpy(s.base, scale * step0, v, groups)
    axpy(s.grad0, -scale * step0, h, levels)
    axpy(s.slope, scale * step1, v, groups)
    axpy(s.grad1, scale * step1, h, levels)


@jit
def _copy_group(s: FusionState, source: int, target: int, groups: int) -> None:
    """Copy the entries of the group `source` to the group `target`."""
    for a in range(groups):
        s.inverse[target, a] = s.inverse[source, a]
    for a in range(groups):
        s.inverse[a, target] = s.inverse[a, source]
    for k in range(len(s.ols)):
        s.response[target, k] = s.response[source, k]
    s.base[target], s.slope[target] = s.base[source], s.slope[source]


@jit
def _tie(s: FusionState, a: int, b: int) -> None:
    """Update the inverse as `b` joins `a`, and the last group takes the number `b`."""
    groups = s.counts[GROUPS]
    for c in range(groups):
        s.work[0, c] = s.inverse[b, c] - s.inverse[a, c]
    for k in range(len(s.ols)):
        s.work[1, k] = s.response[b, k] - s.response[a, k]
    give = s.work[0, b] - s.work[0, a]
    _update(s, -1 / give, s.base[b] - s.base[a], s.slope[b] - s.slope[a])
    _copy_group(s, groups - 1, b, groups)


@jit
def _enrol(s: FusionState, levels: Ints, a: int) -> None:
    """Add some levels to group `a`."""
    for k in levels:
        s.label[k], s.after[k] = a, s.head[a]
        s.head[a] = k


@jit
def _meet(s: FusionState, border: BorderState, a: int) -> bool:
    """Merge group `a` with the next larger one; if no pair joins them, swap them instead.

    Return whether they merged.
    """
    b, groups = s.above[a], s.counts[GROUPS]
    lower, upper = (
        s.nodes[0, : _members(s, a, s.nodes[0])],
        s.nodes[1, : _members(s, b, s.nodes[1])],
    )
    weight = _join_weight(s, lower, upper)
    if weight == 0:
        for c in range(groups):
            if s.above[c] == a:
                s.above[c] = b
        s.above[a], s.above[b] = s.above[b], a
        return False
    _set_pull(s, upper, lower, -1.0)
    if len(s.hessian):
        _tie(s, a, b)
    else:
        bordered_loop.regroup(border, lower, upper, 1.0)
    _enrol(s, upper, a)
    s.above[a] = s.above[b]
    last = groups - 1
    s.counts[GROUPS] = last
    if b != last:
        s.head[b], s.above[b] = -1, s.above[last]
        _enrol(s, s.nodes[0, : _members(s, last, s.nodes[0])], b)
        for c in range(last):
            if s.above[c] == last:
                s.above[c] = b
    return True


@jit
def _untie(s: FusionState, upper: Ints, a: int, b: int, weight: float) -> None:
    """Update the inverse as the levels `upper` leave `a` for the new group `b`."""
    levels = len(s.ols)
    v, h, sums = s.work[0], s.work[1], s.work[2]
    for k in range(levels):
        v[k] = h[k] = sums[k] = 0.0
    step0 = step1 = own = 0.0
    for k in upper:
        axpy(h, 1.0, s.hessian[k], levels)
        step0 += s.grad0[k]
        step1 += s.pull[k] - s.grad1[k]
    for k in range(levels):
        sums[s.label[k]] += h[k]
    for c in range(b):
        axpy(v, -sums[c], s.inverse[c], b)
        axpy(h, -sums[c], s.response[c], levels)
    for k in upper:
        own += h[k]
    v[b] = v[a] + 1.0
    _copy_group(s, a, b, b + 1)
    _update(s, 1 / own, step0, step1)
    _add_force(s, b, weight)
    _add_force(s, a, -weight)


@jit
def _split(s: FusionState, border: BorderState, lower: Ints, upper: Ints) -> None:
    """Move the levels `upper` out of their group, into a new one just above it."""
    a, b = s.label[lower[0]], s.counts[GROUPS]
    s.counts[GROUPS] = b + 1
    if len(s.hessian):
        _untie(s, upper, a, b, _join_weight(s, lower, upper))
    else:
        bordered_loop.regroup(border, lower, upper, -1.0)
    s.above[a], s.above[b] = b, s.above[a]
    s.head[a] = s.head[b] = -1
    _enrol(s, lower, a)
    _enrol(s, upper, b)
    _set_pull(s, upper, lower, 1.0)


@jit
def _route_group(s: FusionState, levels: Ints, lam: float) -> int:
    """Look for a flow that holds a group together at `lam`. The result is that of `route`."""
    excess, size = s.work[3], 0.0
    for k in levels:
        excess[k] = s.grad0[k] / lam + s.grad1[k] - s.net[k]
        size = max(size, abs(s.grad0[k]) / lam + abs(s.grad1[k]) + abs(s.pull[k]))
    return route(s.weights, s.flow, s.net, excess, levels, s.nodes[1], 1e-12 * size)


@jit
def _first_split(s: FusionState, end: float) -> tuple[float, int, int]:
    """Find the first `lam`, up to `end`, at which a group splits.

    Return that `lam`, the number of levels in the lower part, and the size of the group, which is
    zero if none splits. The group's levels are left in the last row of `nodes`.

    The values of `lam` at which a group holds together form an interval, so only `end` needs a
    check. If a cut is overloaded there, the check moves back to where that overload begins.
    """
    lam, found, size = s.scalars[LAM], 0, 0
    for a in range(s.counts[GROUPS]):
        if s.after[s.head[a]] < 0:
            continue
        levels = s.nodes[0, : _members(s, a, s.nodes[0])]
        while end > lam:
            cut = _route_group(s, levels, end)
            if cut == len(levels):
                break
            capacity = _join_weight(s, levels[cut:], levels[:cut])
            fixed, rate, scale = 0.0, -capacity, capacity
            for k in levels[cut:]:
                fixed += s.grad0[k]
                rate += s.grad1[k] - s.pull[k]
                scale += abs(s.grad0[k]) / end + abs(s.grad1[k]) + abs(s.pull[k])
            if not fixed / end + rate > 1e-10 * scale:
                break
            end = max(lam, -fixed / rate) if rate > 0 else lam
            found, size = cut, len(levels)
            for i in range(size):
                s.nodes[2, i] = levels[i]
    return end, found, size


@jit
def _write(s: FusionState, out: PathRecord, lam: float) -> None:
    """Fill the next row of the record, which can be written again until it is committed."""
    row = out.counts[POINTS]
    for a in range(s.counts[GROUPS]):
        if lam > 0 and s.after[s.head[a]] >= 0:
            _route_group(s, s.nodes[0, : _members(s, a, s.nodes[0])], lam)
    t = extra = refit = 0.0
    for k in range(len(s.ols)):
        a = s.label[k]
        value = s.base[a] - lam * s.slope[a]
        t += s.pull[k] * value
        extra += (s.grad0[k] + lam * s.grad1[k]) * (s.ols[k] - value)
        refit += s.grad0[k] * (s.ols[k] - s.base[a])
        i = s.place[k]
        out.effects[row, i], out.ties[row, i], out.force[row, i] = value, a, lam * s.net[k]
    out.ties[row, len(s.ols)] = len(s.ols)
    out.table[row, 0], out.table[row, 1] = lam, t
    out.table[row, 2], out.table[row, 3] = extra, refit


@jit
def _commit(s: FusionState, out: PathRecord) -> None:
    """Keep the row of the record that was written last."""
    out.counts[POINTS] += 1
    s.counts[PENDING] = 0


def _steps_left(s: FusionState, *others: object) -> float:
    """Estimate the work of the rest of the path: each merge passes over the levels many times."""
    return 80.0 * s.counts[GROUPS] * len(s.ols)


@loop(_steps_left)
def advance(
    s: FusionState,
    border: BorderState,
    out: PathRecord,
    queries: Floats,
    by_t: bool,
    max_steps: int,
) -> int:
    """Take up to `max_steps` steps along the path, and return a status from `recording`.

    The knots are recorded or, if there are `queries`, the solution at each of them.
    """
    knots, levels = len(queries) == 0, len(s.ols)
    for _ in range(max_steps):
        if out.counts[POINTS] + 3 >= len(out.table):
            return FULL
        lam, groups = s.scalars[LAM], s.counts[GROUPS]
        if not len(s.hessian):
            heads = s.head[:groups]
            bordered_loop.settle(
                border, s.label, heads, s.ols, s.pull, s.base, s.slope, s.grad0, s.grad1
            )
        fastest = largest(s.slope[:groups])
        s.scalars[PEAK] = max(s.scalars[PEAK], fastest)
        if s.scalars[PEAK] > 1e4 * fastest:
            _resum(s)
            s.scalars[PEAK] = 0.0
            continue
        if knots and s.counts[PENDING]:
            _write(s, out, lam)
        # Find the two neighbouring groups that meet first, unless a group splits before that.
        end, meeting, apart = np.inf, groups, groups > s.counts[FEWEST]
        for a in range(groups if apart else 0):
            b = s.above[a]
            if b >= 0 and s.slope[b] - s.slope[a] > 1e-12 * fastest:
                when = max(lam, (s.base[b] - s.base[a]) / (s.slope[b] - s.slope[a]))
                if when < end:
                    end, meeting = when, a
        if apart and end == np.inf:
            return STALLED
        cut = size = 0
        if lam * (1 + SAME_KNOT) < end < np.inf:
            end, cut, size = _first_split(s, end)

        # Several merges and splits can share one knot, so record only when `lam` moves on.
        if end > lam * (1 + SAME_KNOT):
            s.counts[IDLE] = 0
            if knots and s.counts[PENDING]:
                _commit(s, out)
            while out.counts[ANSWERED] < len(queries):
                for k in range(levels):
                    s.work[0, k], s.work[1, k] = s.base[s.label[k]], s.slope[s.label[k]]
                t0, t1 = dot(s.pull, s.work[0]), dot(s.pull, s.work[1]) if apart else 0.0
                at = query_position(queries[out.counts[ANSWERED]], by_t, t0, t1)
                if at >= end * (1 + SAME_KNOT if size else 1 - SAME_KNOT):
                    break
                _write(s, out, max(at, lam))
                _commit(s, out)
                out.counts[ANSWERED] += 1
            if not apart or (not knots and out.counts[ANSWERED] == len(queries)):
                return DONE
            s.counts[PENDING] = 0
        s.counts[IDLE] += 1
        if s.counts[IDLE] > 100 + levels**2:
            return STALLED
        s.scalars[LAM] = end

        if size:
            if knots and s.counts[IDLE] == 1 and not s.counts[PENDING]:
                _write(s, out, end)
                _commit(s, out)
            _split(s, border, s.nodes[2, :cut], s.nodes[2, cut:size])
        elif _meet(s, border, meeting):
            s.counts[PENDING] = 1
    return PAUSED
