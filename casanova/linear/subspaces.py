"""Submodels as subspaces of a larger fit's coordinates, each given by orthonormal rows."""

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.least_squares import LeastSquares

_CHUNK = 8_192


def span(small: LeastSquares, large: LeastSquares, unit: Ints | None = None) -> Floats:
    """Return the directions of `small`; `unit` finds each unit of `large` in it."""
    if small is large:
        return np.eye(large.rank)
    rows, weight = np.arange(len(large.fitted)), large.sample.weight
    inner = np.zeros((large.rank, small.rank))
    for part in np.split(rows, rows[_CHUNK::_CHUNK]):
        own = small.rows(part if unit is None else unit[part])
        inner += large.rows(part).T @ (weight[part, None] * own)
    return np.linalg.qr(inner)[0].T


def beyond(small: Floats, large: Floats | None = None) -> Floats:
    """Return the directions at right angles to `small`, within `large` if it is given."""
    large = np.eye(small.shape[1]) if large is None else large
    return np.linalg.qr(large @ small.T, mode="complete")[0][:, len(small) :].T @ large
