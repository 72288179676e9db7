"""Compile the inner loops with numba where it works, and run them as Python where not.

Importing this module imports numba, so the solvers import their loops on first use.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from casanova.arrays import Floats
from casanova.exceptions import warn
from casanova.solvers import cache


def _warn_uncompiled(error: Exception) -> None:
    reason = f"{type(error).__name__}: {error}".splitlines()[0]
    warn(
        f"numba could not compile the solver ({reason}), so it runs as Python. The results are "
        "the same, but large models are far slower. Reinstalling numba may help."
    )


try:
    import numba
    import numba.extending
except Exception as error:  # A broken install raises more than ImportError.
    numba = None  # type: ignore[assignment, unused-ignore]
    if not isinstance(error, ModuleNotFoundError):
        _warn_uncompiled(error)

Function = TypeVar("Function", bound=Callable[..., Any])

# How a loop ends: the path is complete, its turns are up, its buffers are full, or it is stuck.
DONE, PAUSED, FULL, STALLED = 0, 1, 2, 3
# Knots closer than this, relative to lam, are one knot.
SAME_KNOT = 1e-10

_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
# The loops allocate nothing, and counting references to every array of a state is slow. numba
# does not promise to keep these options. A called function inherits `_nrt` from its caller.
_PRIVATE: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}


def _compilers(function: Callable[..., Any]) -> Iterator[Any]:
    """Yield ways to compile `function`, each for when the one before has failed."""
    with suppress(Exception):  # No folder is writable, or there is no source to read.
        cached = numba.njit(cache=True, **_OPTIONS, **_PRIVATE)(cache.stamped(function))
        cache.remove_outdated(cached.py_func, cached.stats.cache_path)
        yield cached
        if not cached.signatures:
            cached.recompile()  # Empties a damaged cache, so that later processes find a sound one.
        yield cached
    yield numba.njit(**_OPTIONS, **_PRIVATE)(function)
    yield numba.njit(**_OPTIONS)(function)


def _has_run(loop: Any, error: Exception, args: tuple[Any, ...]) -> bool:
    """Tell an error of the loop itself, which may have changed its arrays, from one of numba."""
    if not hasattr(loop, "signatures"):
        return True
    with suppress(Exception):
        return not isinstance(error, OSError) and tuple(map(numba.typeof, args)) in loop.signatures
    return False


def entry(function: Function) -> Function:
    """Compile a loop that Python calls, and keep the result on disk for later processes.

    The loop takes its arguments by position, and allocates no array.
    """
    if numba is None:
        return function
    ways = _compilers(function)

    @wraps(function)
    def call(*args: Any) -> Any:
        while True:
            loop = caller.loop
            try:
                return loop(*args)
            except Exception as error:
                if _has_run(loop, error, args):
                    raise
                caller.loop = next(ways, function)
                if caller.loop is function:
                    _warn_uncompiled(error)

    caller: Any = call
    caller.loop = next(ways)
    return cast(Function, call)


def jit(function: Function) -> Function:
    """Let compiled code call `function`, which stays as it is for Python."""
    return jit_or(function)(function)


def jit_or(vectorised: Callable[..., Any]) -> Callable[[Function], Function]:
    """Like `jit`, but where the caller is not compiled use `vectorised` in place of the loop."""

    def register(function: Function) -> Function:
        if numba is not None:
            overload: Any = numba.extending.overload
            overload(vectorised, jit_options=_OPTIONS, strict=False)(lambda *args: function)
        return cast(Function, vectorised)

    return register


@jit_or(lambda y, a, x, n: np.add(y[:n], a * x[:n], out=y[:n]))
def axpy(y: Floats, a: float, x: Floats, n: int) -> None:
    """Add `a` times the first `n` entries of `x` to `y`."""
    for i in range(n):
        y[i] += a * x[i]


@jit_or(lambda x, y: x @ y)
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
