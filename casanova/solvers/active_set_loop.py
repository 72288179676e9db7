"""The inner loop of the exact path for groups of differences under a maximum norm.

Take a group with the differences (3, -2). Its norm is 3, so at first the penalty shrinks only the
first difference. Once that has fallen to 2 the two tie, and then they shrink together, sharing the
group's weight, until both reach zero and the group merges.

This is a parametric active-set method. A group's norm is the largest of its *atoms*, which are its
differences with either sign, and zero. One atom that attains the norm is the group's *key*, and
carries the group's weight. The other atoms that tie with the key form a working set of linearly
independent constraints, whose Lagrange multipliers take shares of that weight. Between knots the
solution and the multipliers are linear in `lam`. A knot comes when another atom catches up with
its key, or when a multiplier falls to zero.

The rows of `frame` are directions in which the effects can move, orthonormal under the loss.
They are kept rotated so that the constraints involve only the first directions, through the
triangular matrix `upper` (Goldfarb and Idnani, 1983). A constraint has at most four entries, so a
step costs one pass over `frame` and one over the differences.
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
    PathRecord,
    query_position,
)

# The entries of `ActiveSetState.counts`: the size of the working set, the changes made to it, the
# steps since `lam` last grew, whether the first point is recorded, and the passes of the main loop.
WORKING, STEPS, IDLE, STARTED, PASSES = 0, 1, 2, 3, 4
# The entries of `ActiveSetState.scalars`: `lam`, the largest least-squares effect, the longest
# column of `frame`, and the largest slope since the last `_refresh`. The last three set tolerances.
LAM, SCALE, REACH, PEAK = 0, 1, 2, 3
# Atom 2 r is difference r, atom 2 r + 1 is its negative, and this atom is the number zero.
ZERO = -1


class ActiveSetState(NamedTuple):
    """The state of the path, in arrays that are changed in place."""

    plus: Ints  # These first four are as in `Penalty`.
    minus: Ints
    starts: Ints
    weights: Floats
    frame: Floats
    upper: Floats
    target: Floats  # The least-squares fit, in the coordinates of `frame`.
    drive: Floats  # The force of the keys, in the same coordinates.
    base: Floats  # The effects are base - lam * slope.
    slope: Floats
    mu0: Floats  # The multipliers are mu0 - lam * mu1.
    mu1: Floats
    key: Ints
    atom: Ints  # The working set, with the group of each member in `owner`.
    owner: Ints
    # Twice the step at which each group last proposed an atom that the working set already
    # implied, plus 1 if it did so again at that step, after which it is skipped.
    barred: Ints
    merged: Ints  # Bit 1 says that a group is zero on the last segment, and bit 2 on the next.
    work: Floats  # Scratch space.
    counts: Ints
    scalars: Floats


@jit
def _ends(s: ActiveSetState, atom: int) -> tuple[Index, Index]:
    """Return the two effects whose difference is `atom`. The last effect is always zero."""
    if atom == ZERO:
        return len(s.base) - 1, len(s.base) - 1
    row = atom >> 1
    first, second = np.int64(s.plus[row]), np.int64(s.minus[row])
    return (second, first) if atom & 1 else (first, second)


@jit
def _spread(s: ActiveSetState, force: Floats, atom: int, amount: float) -> None:
    """Add the force that `atom` exerts with the multiplier `amount`."""
    i, j = _ends(s, atom)
    force[i] += amount
    force[j] -= amount


@jit
def _refresh(s: ActiveSetState) -> None:
    """Recompute what the steps only update, to clear their rounding error."""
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
def _add(s: ActiveSetState, g: int, atom: int) -> bool:
    """Tie `atom` to the key of group `g`. Return False if the working set already implies that."""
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
def _promote(s: ActiveSetState, g: int) -> int:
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
def _drop(s: ActiveSetState, position: int) -> None:
    """Remove a constraint from the working set, and make `upper` triangular again by rotations."""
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
def _next_tie(s: ActiveSetState, noise: float) -> tuple[float, float, int, int]:
    """Find the atom that catches up with its key first.

    Return the padded and the exact increase in `lam` until then, the group, and the atom. Adding
    the same small padding to every gap makes the fastest atom win among those that arrive together,
    which keeps the working set well conditioned. Speeds below `noise` count as zero.
    """
    now, slope, pad = s.work[0], s.slope, 1e-12 * s.scalars[SCALE]
    plus, minus = s.plus, s.minus
    for i in range(len(s.base)):
        now[i] = s.base[i] - s.scalars[LAM] * slope[i]
    best, step, group, atom = np.inf, np.inf, -1, ZERO
    for g in range(len(s.key)):
        if s.weights[g] == 0 or s.barred[g] > 2 * s.counts[STEPS]:
            continue
        # Rounding error made an implied atom of this group seem to move, so ignore slow atoms.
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
def _next_release(s: ActiveSetState) -> tuple[float, float, int, int]:
    """Find the multiplier that falls to zero first.

    Return the padded and the exact increase in `lam` until then, the group, and the position in the
    working set, which is -1 for the multiplier of the group's key.
    """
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
def _mark_merged(s: ActiveSetState, still: float) -> tuple[bool, bool]:
    """Mark the groups that are zero on the next segment of the path.

    Return whether any mark changed, and whether every group is zero. Speeds below `still` count as
    zero.
    """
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
    """Return the representative of the effects that are tied to effect `i`, by union-find."""
    while ties[i] != i:
        ties[i] = ties[ties[i]]
        i = ties[i]
    return i


@jit
def _write(s: ActiveSetState, out: PathRecord, lam: float, end: float) -> None:
    """PathRecord the point `lam` of the present segment, which runs to `end`."""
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


def _steps_left(s: ActiveSetState, *others: object) -> float:
    """Estimate the work of the rest of the path: each knot passes over every difference."""
    directions = len(s.frame) - s.counts[WORKING]
    return 60.0 * directions * (len(s.plus) + 5 * len(s.frame))


@loop(_steps_left)
def advance(
    s: ActiveSetState,
    out: PathRecord,
    queries: Floats,
    by_t: bool,
    every_knot: bool,
    max_steps: int,
) -> int:
    """Take up to `max_steps` steps along the path, and return a status from `recording`.

    The knots at which groups merge or split are recorded or, if there are `queries`, the solution
    at each of them.
    """
    for _ in range(max_steps):
        if out.counts[POINTS] + 2 >= len(out.effects):
            return FULL
        # After a large fall in the slope, what is left of it may be rounding error.
        fastest = largest(s.slope)
        s.scalars[PEAK] = max(s.scalars[PEAK], fastest)
        if s.counts[PASSES] % 32 == 0 or fastest < 1e-6 * s.scalars[PEAK]:
            _refresh(s)
            s.scalars[PEAK] = fastest = largest(s.slope)
        s.counts[PASSES] += 1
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
            # Make zero the key of a merged pair, so that a huge weight leaves no rounding error.
            before = largest(s.drive)
            _promote(s, tie_group)
            if before > 100 * largest(s.drive):
                _refresh(s)
        s.counts[STEPS] += 1
    return PAUSED
