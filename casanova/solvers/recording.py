"""Buffers in which the compiled loops record a path, and the driver that empties them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.solvers.compiled import jit
from casanova.solvers.problem import SolverFailure

# How a call of a loop ends: the path is complete, the call has taken its share of steps, the
# buffers are full, or the path is stuck.
DONE, PAUSED, FULL, STALLED = 0, 1, 2, 3
# Knots closer than this, relative to lam, are one knot.
SAME_KNOT = 1e-10
# Entries of `PathRecord.counts`.
POINTS, ANSWERED = 0, 1
# A loop returns to Python after reading about this many numbers.
SLICE = 50_000_000


class PathRecord(NamedTuple):
    """The points of the path so far, one in each row.

    `table` holds `lam`, `t`, and how far the residual sum of squares exceeds that of least squares,
    first for the penalized fit and then for the refit of its groups. `counts` holds the number of
    points and the number of queries answered. The other arrays are as in `Trace`.
    """

    table: Floats
    effects: Floats
    force: Floats
    ahead: Floats
    ties: Ints
    counts: Ints


@jit
def query_position(query: float, by_t: bool, t0: float, t1: float) -> float:
    """Return the `lam` of a requested point on a segment where ``t = t0 - lam * t1``."""
    if not by_t:
        return query
    return (t0 - query) / t1 if t1 > 0 else 0.0


def turns(work: int) -> int:
    """Return how many steps take about a twentieth of a second, if each reads `work` numbers."""
    return max(SLICE // work, 1)


def record(
    advance: Callable[[PathRecord], int], size: int, queries: int, ahead: bool
) -> PathRecord:
    """Call `advance` until the path of `size` effects is complete, with new buffers as they fill.

    Between calls Python can show progress and notice Ctrl-C.
    """
    rows = queries + 4 if queries else size + 50 + size // 20
    counts = np.zeros(2, np.int64)
    parts: list[list[np.ndarray]] = [[] for _ in range(5)]
    status = FULL
    while status != DONE:
        out = PathRecord(
            table=np.empty((rows, 4)),
            effects=np.empty((rows, size)),
            force=np.empty((rows, size)),
            ahead=np.empty((rows, size * ahead)),
            ties=np.empty((rows, size + 1), np.int32),
            counts=counts,
        )
        counts[POINTS] = 0
        while (status := advance(out)) == PAUSED:
            pass
        if status == STALLED:
            raise SolverFailure("the path made no progress")
        for part, array in zip(parts, out, strict=False):
            part.append(array[: counts[POINTS]])
    # Join one array at a time, so that a long path is never in memory twice.
    for part in parts:
        part[:] = [np.concatenate(part)] if len(part) > 1 else part
    return PathRecord._make([*(part[0] for part in parts), counts])
