"""Compile the inner loops with numba where it exists, and run them as Python where not.

Importing this module imports numba, so the solvers import their loops on first use.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from casanova.arrays import Floats

try:
    import numba
except ImportError:
    numba = None  # type: ignore[assignment, unused-ignore]

Function = TypeVar("Function", bound=Callable[..., Any])

# How a loop ends: the path is complete, its buffers need emptying, or it makes no progress.
DONE, PAUSED, STALLED = 0, 1, 2
# Knots closer than this, relative to lam, are one knot.
SAME_KNOT = 1e-10


_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # The loops allocate nothing, and counting references to every array of a state is slow.
    "_nrt": False,
}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


def entry(function: Function) -> Function:
    """Compile a loop that Python calls, and keep the result on disk for later processes."""
    if numba is None:
        return function
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**_OPTIONS)(function)


def jit(function: Function) -> Function:
    """Compile a function that only compiled code calls; it is cached as part of its caller."""
    if numba is None:
        return function
    return numba.njit(**_INNER)(function)


def jit_or(vectorised: Callable[..., Any]) -> Callable[[Function], Function]:
    """Like `jit`, but without numba use `vectorised` in place of the loop."""
    return lambda function: vectorised if numba is None else jit(function)


@jit_or(lambda y, a, x, n: np.add(y[:n], a * x[:n], out=y[:n]))
def axpy(y: Floats, a: float, x: Floats, n: int) -> None:
    """Add `a` times the first `n` entries of `x` to `y`."""
    for i in range(n):
        y[i] += a * x[i]


@jit_or(np.dot)
def dot(x: Floats, y: Floats) -> float:
    """Return the inner product."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@jit_or(lambda x: np.abs(x).max(initial=0.0))
def largest(x: Floats) -> float:
    """Return the largest absolute value."""
    top = 0.0
    for i in range(len(x)):
        top = max(top, abs(x[i]))
    return top


def _rotate(x: Floats, y: Floats, cos: float, sin: float) -> None:
    x[:], y[:] = cos * x + sin * y, cos * y - sin * x


@jit_or(_rotate)
def rotate(x: Floats, y: Floats, cos: float, sin: float) -> None:
    """Apply a plane rotation in place."""
    for i in range(len(x)):
        x[i], y[i] = cos * x[i] + sin * y[i], cos * y[i] - sin * x[i]


@jit
def query_position(query: float, by_t: bool, t0: float, t1: float) -> float:
    """Return the `lam` of a requested point on a segment where ``t = t0 - lam * t1``."""
    if not by_t:
        return query
    return (t0 - query) / t1 if t1 > 0 else 0.0
