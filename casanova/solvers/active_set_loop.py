"""The inner loop of the exact path for groups of differences under a maximum norm.

A group's norm is the largest of its *atoms*: each of its differences with either sign, and zero.
One atom that attains it is the group's *key*, and carries the group's weight. Others that tie
with the key form a working set of linearly independent constraints, with multipliers that share
that weight. Between knots the solution and the multipliers are linear in `lam`. A knot comes
when another atom catches up with its key, or a multiplier falls to zero.

The rows of `frame` are directions in which the effects can move, orthonormal under the loss.
They are kept rotated so that the constraints see only the first ones, through the triangle
`upper` (Goldfarb and Idnani's factorization). A constraint has at most four entries, so a step
costs one pass over `frame` and one over the differences.
"""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Index, Ints
from casanova.solvers.compiled import axpy, dot, jit, largest, loop, rotate
from casanova.solvers.recording import (
    ANSWERED,
    DONE,
    FULL,
    PAUSED,
    POINTS,
    SAME_KNOT,
    STALLED,
    Record,
    query_position,
)

# Entries of `State.counts` and of `State.scalars`.
WORKING, STEPS, IDLE, STARTED, TURNS = 0, 1, 2, 3, 4
LAM, SCALE, REACH, PEAK = 0, 1, 2, 3
# Atom 2 r is row r, atom 2 r + 1 its negative.
ZERO = -1


class State(NamedTuple):
    """Arrays over effects, directions, rows or groups, changed in place."""

    plus: Ints
    minus: Ints
    starts: Ints
    weights: Floats
    frame: Floats
    upper: Floats
    target: Floats  # The least-squares fit in the frame.
    drive: Floats  # The keys' force in the frame.
    base: Floats  # The effects are base - lam * slope.
    slope: Floats
    mu0: Floats  # The multipliers are mu0 - lam * mu1.
    mu1: Floats
    key: Ints
    atom: Ints  # The working set, with the group of each member in `owner`.
    owner: Ints
    barred: Ints  # Twice the step at which a group last offered a dependent atom; + 1 if twice.
    merged: Ints  # Whether each group is zero on the last segment (1) and on the next (2).
    work: Floats
    counts: Ints
    scalars: Floats


@jit
def _ends(s: State, atom: int) -> tuple[Index, Index]:
    if atom == ZERO:
        return len(s.base) - 1, len(s.base) - 1
    row = atom >> 1
    first, second = np.int64(s.plus[row]), np.int64(s.minus[row])
    return (second, first) if atom & 1 else (first, second)


@jit
def _spread(s: State, force: Floats, atom: int, amount: float) -> None:
    i, j = _ends(s, atom)
    force[i] += amount
    force[j] -= amount


@jit
def _refresh(s: State) -> None:
    """Compute afresh what the steps only update."""
    force, size = s.work[0, : len(s.base)], len(s.base)
    for i in range(size):
        force[i] = s.base[i] = s.slope[i] = 0.0
    for g in range(len(s.key)):
        if s.key[g] != ZERO:
            _spread(s, force, s.key[g], s.weights[g])
    for i in range(len(s.frame)):
        s.drive[i] = dot(s.frame[i], force)
        if i >= s.counts[WORKING]:
            axpy(s.base, s.target[i], s.frame[i], size)
            axpy(s.slope, s.drive[i], s.frame[i], size)


@jit
def _add(s: State, g: int, atom: int) -> bool:
    """Tie `atom` to the key of group `g`, unless the working set already implies that."""
    m, n, size = s.counts[WORKING], len(s.frame), len(s.base)
    (a, b), (c, e) = _ends(s, atom), _ends(s, s.key[g])
    d, sums = s.work[0, :n], s.work[1]
    for i in range(n):
        d[i] = s.frame[i, a] - s.frame[i, b] - s.frame[i, c] + s.frame[i, e]
    norm = np.sqrt(dot(d[m:], d[m:]))
    if norm <= 1e-11 * s.scalars[REACH]:
        return False
    for i in range(m):
        s.upper[i, m] = d[i]
    # A Householder reflection gathers the constraint's free part into direction m.
    s.upper[m, m] = -norm if d[m] > 0 else norm
    d[m] -= s.upper[m, m]
    scale = 1 / (s.upper[m, m] * d[m])
    for j in range(size):
        sums[j] = 0.0
    for i in range(m, n):
        axpy(sums, d[i], s.frame[i], size)
    for i in range(m, n):
        axpy(s.frame[i], scale * d[i], sums, size)
    axpy(s.target[m:], scale * dot(d[m:], s.target[m:]), d[m:], n - m)
    axpy(s.drive[m:], scale * dot(d[m:], s.drive[m:]), d[m:], n - m)
    axpy(s.base, -s.target[m], s.frame[m], size)
    axpy(s.slope, -s.drive[m], s.frame[m], size)
    s.atom[m], s.owner[m] = atom, g
    s.counts[WORKING] = m + 1
    return True


@jit
def _promote(s: State, g: int) -> int:
    """Swap the key of group `g` with its first tied atom, and return that position."""
    first = 0
    while s.owner[first] != g:
        first += 1
    for j in range(first + 1, s.counts[WORKING]):
        if s.owner[j] == g:
            for i in range(first + 1):
                s.upper[i, j] -= s.upper[i, first]
    for i in range(first + 1):
        s.drive[i] += s.weights[g] * s.upper[i, first]
        s.upper[i, first] = -s.upper[i, first]
    s.key[g], s.atom[first] = s.atom[first], s.key[g]
    return first


@jit
def _drop(s: State, position: int) -> None:
    m = s.counts[WORKING] - 1
    for i in range(m + 1):
        row = s.upper[i]
        for j in range(max(position, i - 1), m):
            row[j] = row[j + 1]
    for i in range(position, m):
        s.atom[i], s.owner[i] = s.atom[i + 1], s.owner[i + 1]
        norm = np.sqrt(s.upper[i, i] ** 2 + s.upper[i + 1, i] ** 2)
        cos, sin = s.upper[i, i] / norm, s.upper[i + 1, i] / norm
        rotate(s.upper[i, i:m], s.upper[i + 1, i:m], cos, sin)
        rotate(s.frame[i], s.frame[i + 1], cos, sin)
        rotate(s.target[i : i + 1], s.target[i + 1 : i + 2], cos, sin)
        rotate(s.drive[i : i + 1], s.drive[i + 1 : i + 2], cos, sin)
    axpy(s.base, s.target[m], s.frame[m], len(s.base))
    axpy(s.slope, s.drive[m], s.frame[m], len(s.base))
    s.counts[WORKING] = m


@jit
def _next_tie(s: State, noise: float) -> tuple[float, float, int, int]:
    """Find the atom that catches up first: its padded step, its step, its group and itself.

    Padding every slack alike makes the fastest atom win among those that arrive together, which
    keeps the working set well conditioned.
    """
    now, slope, pad = s.work[0], s.slope, 1e-12 * s.scalars[SCALE]
    plus, minus = s.plus, s.minus
    for i in range(len(s.base)):
        now[i] = s.base[i] - s.scalars[LAM] * slope[i]
    best, step, group, atom = np.inf, np.inf, -1, ZERO
    for g in range(len(s.key)):
        if s.weights[g] == 0 or s.barred[g] > 2 * s.counts[STEPS]:
            continue
        # Rounding made a dependent atom seem to move. The group's others may really do so.
        still = 1e5 * noise if s.barred[g] == 2 * s.counts[STEPS] else noise
        i, j = _ends(s, s.key[g])
        top, fall = now[i] - now[j], slope[i] - slope[j]
        # When a whole group reaches zero the zero atom should win, so its slack is not padded.
        if fall > still and max(top, 0.01 * pad) < best * fall:
            best, step, group, atom = max(top, 0.01 * pad) / fall, top / fall, g, ZERO
        for row in range(s.starts[g], s.starts[g + 1]):
            rate = slope[plus[row]] - slope[minus[row]]
            if fall + abs(rate) <= still:
                continue
            value = now[plus[row]] - now[minus[row]]
            for side in range(2):
                speed, slack = fall - rate, top - value
                if speed > still and max(slack + pad, 0.1 * pad) < best * speed:
                    best = max(slack + pad, 0.1 * pad) / speed
                    step, group, atom = slack / speed, g, 2 * row + side
                rate, value = -rate, -value
    return best, step, group, atom


@jit
def _next_release(s: State) -> tuple[float, float, int, int]:
    """Find the multiplier that reaches zero first; position -1 means that of a group's key."""
    m, lam = s.counts[WORKING], s.scalars[LAM]
    for i in range(m - 1, -1, -1):
        row = s.upper[i, i + 1 : m]
        s.mu0[i] = (s.target[i] - dot(row, s.mu0[i + 1 : m])) / s.upper[i, i]
        s.mu1[i] = (s.drive[i] - dot(row, s.mu1[i + 1 : m])) / s.upper[i, i]
    key0, key1 = s.work[0], s.work[1]
    for i in range(m):
        key0[s.owner[i]], key1[s.owner[i]] = 0.0, -s.weights[s.owner[i]]
    for i in range(m):
        key0[s.owner[i]] -= s.mu0[i]
        key1[s.owner[i]] -= s.mu1[i]
    noise = 1e-13 * largest(s.mu1[:m])
    best, step, group, position = np.inf, np.inf, -1, -1
    for i in range(2 * m):
        g = s.owner[i >> 1]
        start, fall = (key0[g], key1[g]) if i & 1 else (s.mu0[i >> 1], s.mu1[i >> 1])
        value, pad = start - lam * fall, 1e-12 * lam * s.weights[g]
        if fall > noise + 1e-11 * s.weights[g] and max(value + pad, 0.1 * pad) < best * fall:
            best = max(value + pad, 0.1 * pad) / fall
            step, group, position = value / fall, g, -1 if i & 1 else i >> 1
    return best, step, group, position


@jit
def _mark_merged(s: State, still: float) -> tuple[bool, bool]:
    """Mark the groups that are zero on the next segment; tell if any changed, and if all are."""
    changed, finished, lam = False, True, s.scalars[LAM]
    for g in range(len(s.key)):
        zero = 1
        for row in range(s.starts[g], s.starts[g + 1]):
            i, j = s.plus[row], s.minus[row]
            rate = s.slope[i] - s.slope[j]
            if (
                abs(rate) > 10 * still
                or abs(s.base[i] - s.base[j] - lam * rate)
                > 1e-10 * s.scalars[SCALE] + 10 * lam * still
            ):
                zero = 0
                break
        s.merged[g] = 2 * zero + (s.merged[g] >> 1)
        changed = changed or zero != s.merged[g] & 1
        finished = finished and (zero == 1 or s.weights[g] == 0)
    return changed, finished


@jit
def _root(ties: Ints, i: Index) -> Index:
    while ties[i] != i:
        ties[i] = ties[ties[i]]
        i = ties[i]
    return i


@jit
def _write(s: State, out: Record, lam: float, end: float) -> None:
    """Record the point `lam` of the present segment, which runs to `end`."""
    point, size, start = out.counts[POINTS], len(s.base) - 1, s.scalars[LAM]
    at = lam if end < np.inf else start
    further = (start + end) / 2 if end < np.inf else start
    force, used, ties = s.work[0], s.work[1], out.ties[point]
    for i in range(size + 1):
        force[i], ties[i] = 0.0, i
    for g in range(len(s.key)):
        used[g] = 0.0
    for i in range(s.counts[WORKING]):
        g = s.owner[i]
        share = max(0.0, min(s.mu0[i] - at * s.mu1[i], at * s.weights[g] - used[g]))
        _spread(s, force, s.atom[i], share)
        used[g] += share
    for g in range(len(s.key)):
        _spread(s, force, s.key[g], at * s.weights[g] - used[g])
        if s.merged[g] >> 1 or (s.merged[g] and lam == start):
            for row in range(s.starts[g], s.starts[g + 1]):
                ties[_root(ties, np.int64(s.plus[row]))] = _root(ties, np.int64(s.minus[row]))
    for i in range(size + 1):
        ties[i] = _root(ties, i)
    for i in range(size):
        out.effects[point, i] = s.base[i] - at * s.slope[i]
        out.ahead[point, i] = s.base[i] - further * s.slope[i]
        out.force[point, i] = force[i]
    m = s.counts[WORKING]
    t = dot(s.target[m:], s.drive[m:]) - at * dot(s.drive[m:], s.drive[m:])
    out.table[point, 0], out.table[point, 1] = lam, max(t, 0.0) if end < np.inf else 0.0
    out.counts[POINTS] += 1


def _steps_left(s: State, *others: object) -> float:
    """Estimate the work of the rest of the path: each knot passes over every difference."""
    directions = len(s.frame) - s.counts[WORKING]
    return 60.0 * directions * (len(s.plus) + 5 * len(s.frame))


@loop(_steps_left)
def advance(
    s: State, out: Record, queries: Floats, by_t: bool, every_knot: bool, turns: int
) -> int:
    """Follow the path, recording where groups change or, if there are `queries`, those points."""
    for _ in range(turns):
        if out.counts[POINTS] + 2 >= len(out.effects):
            return FULL
        # After a large fall in the slope, what is left of it may be rounding error.
        fastest = largest(s.slope)
        s.scalars[PEAK] = max(s.scalars[PEAK], fastest)
        if s.counts[TURNS] % 32 == 0 or fastest < 1e-6 * s.scalars[PEAK]:
            _refresh(s)
            s.scalars[PEAK] = fastest = largest(s.slope)
        s.counts[TURNS] += 1
        lam, m = s.scalars[LAM], s.counts[WORKING]
        still = 1e-11 * fastest + 1e-14 * s.scalars[REACH] * np.sqrt(dot(s.drive, s.drive))
        tie_rank, tie_step, tie_group, atom = _next_tie(s, still)
        free_rank, free_step, free_group, position = _next_release(s)
        step = max(0.0, tie_step if tie_rank < free_rank else free_step)
        end = lam + step

        if (
            (step > SAME_KNOT * lam and step * fastest > 1e-11 * s.scalars[SCALE])
            or step == np.inf
            or step > 1e-6 * lam > 0
        ):
            s.counts[IDLE] = 0
            changed, finished = _mark_merged(s, still)
            if finished:
                end = np.inf
            elif end == np.inf:
                return STALLED
            if len(queries) == 0 and (changed or every_knot or not s.counts[STARTED]):
                _write(s, out, lam if s.counts[STARTED] else 0.0, end)
            s.counts[STARTED] = 1
            t0, t1 = dot(s.target[m:], s.drive[m:]), dot(s.drive[m:], s.drive[m:])
            while out.counts[ANSWERED] < len(queries):
                at = query_position(
                    queries[out.counts[ANSWERED]], by_t, t0, 0.0 if finished else t1
                )
                if at >= end * (1 - SAME_KNOT):
                    break
                _write(s, out, at if at > lam * (1 + SAME_KNOT) else lam, end)
                out.counts[ANSWERED] += 1
            if finished or 0 < len(queries) == out.counts[ANSWERED]:
                return DONE
        s.counts[IDLE] += 1
        if s.counts[IDLE] > 1000 + 10 * len(s.plus):
            return STALLED
        s.scalars[LAM] = end

        if tie_rank >= free_rank:
            _drop(s, position if position >= 0 else _promote(s, free_group))
        elif not _add(s, tie_group, atom):
            s.barred[tie_group] = max(2 * s.counts[STEPS], s.barred[tie_group] + 1)
            continue
        elif atom == ZERO and s.starts[tie_group + 1] - s.starts[tie_group] == 1:
            # With zero as its key a merged pair exerts no force that would have to cancel.
            before = largest(s.drive)
            _promote(s, tie_group)
            if before > 100 * largest(s.drive):
                _refresh(s)
        s.counts[STEPS] += 1
    return PAUSED
