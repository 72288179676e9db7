"""Buffers in which the compiled loops record a path, and the driver that empties them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.solvers.compiled import DONE, STALLED
from casanova.solvers.problem import SolverFailure


class Record(NamedTuple):
    """Points so far.

    `table` holds lam, t, the rise in RSS, that of the refit, and whether the point has its own
    state. `counts` holds the numbers of points, of states, and of queries answered.
    """

    table: Floats
    effects: Floats
    force: Floats
    ahead: Floats
    ties: Ints
    counts: Ints


def record(advance: Callable[[Record], int], size: int, queries: int) -> Record:
    """Call `advance` until the path is complete. Between calls Python can take an interrupt."""
    states = queries + 4 if queries else size + 50
    out = Record(
        np.empty((states if queries else 20 * states, 5)),
        np.empty((states, size)),
        np.empty((states, size)),
        np.empty((states, size)),
        np.empty((states, size + 1), np.int32),
        np.zeros(3, np.int64),
    )
    parts = []
    while True:
        status = advance(out)
        if status == STALLED:
            raise SolverFailure("the path made no progress")
        points, stored = out.counts[:2]
        arrays = [out.table[:points], *(array[:stored] for array in out[1:5])]
        if status == DONE and not parts:
            return Record(*arrays, out.counts)  # type: ignore[call-arg]
        parts.append([array.copy() for array in arrays])
        out.counts[:2] = 0
        if status == DONE:
            return Record(*map(np.concatenate, zip(*parts, strict=True)), out.counts)  # type: ignore[call-arg]
