"""Run the inner loops as plain Python, and compile them with numba once that repays the wait.

Compiling takes many seconds, and even loading compiled code from numba's cache takes half a
second, while the loops of a small analysis finish in a few hundredths of a second as Python. So
each loop starts as Python, and the time that it takes is added up over the process:

- Once all the loops together pass `LOAD_AFTER` seconds, any loop that an earlier process compiled
  is loaded from the cache. If there is none, numba is not even imported.
- Once a loop that is not in the cache passes `COMPILE_AFTER` seconds, it is compiled and cached.

The expected time of the next call counts too, so a large problem does not start as Python.

The switch can come in the middle of a bootstrap, so both forms must round alike, to the last bit.
For that reason numba's ``fastmath`` is off, and a loop takes `log` and `exp` from `math`, because
NumPy's versions round differently from those of compiled code.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from casanova.arrays import Floats
from casanova.exceptions import warn
from casanova.solvers import cache

Function = TypeVar("Function", bound=Callable[..., Any])

LOAD_AFTER = 0.4
# This is less than compiling takes, because every later process gains from the cache.
COMPILE_AFTER = 3.0
# About how long Python takes for one pass through an innermost loop.
SECONDS_PER_STEP = 5e-7
COMPILING = (
    "casanova is compiling its solver. This takes some seconds, and is saved for later runs."
)

# Division by zero gives infinity, as it does for NumPy's numbers.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
# These options are private to numba, so a loop is compiled without them if they are refused. The
# first turns off the counting of references to arrays, which a loop that allocates nothing does
# not need. With that counting, the posterior search and sampler take three to five times as long.
_PRIVATE: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}


class _Process:
    """What all the loops of this process share."""

    def __init__(self) -> None:
        self.python_seconds = 0.0
        self.forced: bool | None = None
        self.announced = False
        self.lock = threading.RLock()
        # Functions that compiled code may call and that numba has not been told of yet. Each pair
        # holds the function that Python calls, and the one to compile in its place.
        self.helpers: list[tuple[Callable[..., Any], Callable[..., Any]]] = []

    def import_numba(self) -> Any:
        """Import numba, and tell it of the helper functions."""
        import numba.extending

        overload: Any = numba.extending.overload
        while self.helpers:
            python, loop = self.helpers.pop()
            overload(python, jit_options=_OPTIONS, strict=False)(_returning(loop))
        return numba

    def announce_compiling(self) -> None:
        """Explain the wait once, if a person is watching in a terminal or a notebook."""
        with suppress(AttributeError, ValueError):  # Standard error is missing or closed.
            if not self.announced and (sys.stderr.isatty() or "ipykernel" in sys.modules):
                print(COMPILING, file=sys.stderr, flush=True)
                self.announced = True


_process = _Process()


def _returning(function: Function) -> Callable[..., Function]:
    return lambda *types: function


def _dispatchers(function: Callable[..., Any]) -> Iterator[Any]:
    """Yield numba's forms of `function`, each for use when the one before it has failed."""
    numba = _process.import_numba()
    with suppress(Exception):  # No folder is writable, or there is no source to read.
        stamped = cache.stamped(function, numba.__version__)
        cached = numba.njit(cache=True, **_OPTIONS, **_PRIVATE)(stamped)
        cache.remove_outdated(cached)
        yield cached
        if not cached.signatures:
            cached.recompile()  # Empties a damaged cache, so that later processes find a sound one.
        yield cached
    yield numba.njit(**_OPTIONS, **_PRIVATE)(function)
    yield numba.njit(**_OPTIONS)(function)


class Loop:
    """A function that runs as Python at first, and as compiled code once that is worth while."""

    def __init__(self, function: Callable[..., Any], steps: Callable[..., float]) -> None:
        update_wrapper(self, function)
        self.function, self.steps = function, steps
        self.python_seconds = 0.0
        self.dispatcher: Any = None  # numba's form of the function.
        self._dispatchers = _dispatchers(function)
        self._cached = self._compiled = self._failed = False

    def __call__(self, *args: Any) -> Any:
        """Run the loop in whichever form is expected to be quicker."""
        while self._should_compile(args):
            try:
                return self.dispatcher(*args)
            except Exception as error:
                if self._raised_by_loop(error, args):
                    raise
                with _process.lock:
                    self._next_dispatcher(error)
        start = time.thread_time()
        with np.errstate(all="ignore"):
            result = self.function(*args)
        seconds = time.thread_time() - start
        self.python_seconds += seconds
        _process.python_seconds += seconds
        return result

    @cached_property
    def _may_be_cached(self) -> bool:
        with suppress(OSError):
            return cache.may_be_cached(self.function)
        return False

    def _should_compile(self, args: tuple[Any, ...]) -> bool:
        if self._failed or _process.forced is False:
            return False
        if self._compiled:
            return True
        expected = np.inf if _process.forced else SECONDS_PER_STEP * self.steps(*args)
        if _process.python_seconds + expected < LOAD_AFTER:
            return False
        worth_compiling = self.python_seconds + expected > COMPILE_AFTER
        if not (worth_compiling or self._may_be_cached):
            return False
        with _process.lock:
            # From here on numba is paid for, so every other cached loop may as well be loaded.
            _process.python_seconds = np.inf
            if self.dispatcher is None and not self._failed:
                self._next_dispatcher(None)
            if self._failed or not (self._cached or worth_compiling):
                return False
            if not self._cached:
                _process.announce_compiling()
            _process.import_numba()  # Helpers may have been defined since the last time.
            self._compiled = True
        return True

    def _next_dispatcher(self, error: Exception | None) -> None:
        """Move on to the next way of compiling. If none is left, stay with Python and warn."""
        try:
            self.dispatcher = next(self._dispatchers)
            self._cached = cache.is_cached(self.dispatcher)
            return
        except StopIteration:
            pass
        except Exception as broken:  # A broken install raises more than ImportError.
            error = broken
        self._failed = True
        # Some platforms have no numba, and that is no fault.
        if not isinstance(error, ModuleNotFoundError):
            reason = f"{type(error).__name__}: {error}".splitlines()[0]
            warn(
                f"numba could not compile the solver ({reason}), so it runs as Python. The results "
                "are the same, but large models are far slower. Reinstalling numba may help."
            )

    def _raised_by_loop(self, error: Exception, args: tuple[Any, ...]) -> bool:
        """Tell an error of the loop, which may have changed its arrays, from an error of numba."""
        if not hasattr(self.dispatcher, "signatures"):  # NUMBA_DISABLE_JIT is set.
            return True
        with suppress(Exception):
            types = tuple(map(_process.import_numba().typeof, args))
            return not isinstance(error, OSError) and types in self.dispatcher.signatures
        return False


def loop(steps: Callable[..., float]) -> Callable[[Function], Function]:
    """Mark a loop that Python calls, so that it is compiled once it has enough work.

    `steps` takes the same arguments as the loop, and estimates how many passes through an
    innermost loop that call will make. Within a factor of three is close enough. The loop takes
    its arguments by position, and must not allocate an array.
    """

    def wrap(function: Function) -> Function:
        return cast(Function, Loop(function, steps))

    return wrap


@contextmanager
def forced(compiled: bool) -> Iterator[None]:
    """Run every loop as compiled code, or every loop as Python, for a test or a benchmark."""
    before, _process.forced = _process.forced, compiled
    try:
        yield
    finally:
        _process.forced = before


def jit(function: Function) -> Function:
    """Let a compiled loop call `function`. For Python the function stays as it is."""
    return jit_or(function)(function)


def jit_or(vectorised: Callable[..., Any]) -> Callable[[Function], Function]:
    """Like `jit`, but Python calls `vectorised`, which must round exactly as the function does."""

    def register(function: Function) -> Function:
        with _process.lock:
            _process.helpers.append((vectorised, function))
        return cast(Function, vectorised)

    return register


@jit_or(lambda y, a, x, n: np.add(y[:n], a * x[:n], out=y[:n]))
def axpy(y: Floats, a: float, x: Floats, n: int) -> None:
    """Add `a` times the first `n` entries of `x` to `y`, as the BLAS routine of this name does."""
    for i in range(n):
        y[i] += a * x[i]


def _dot(x: Floats, y: Floats) -> float:
    products, whole = x * y, len(x) - len(x) % 4
    a, b, c, d = np.add.reduce(products[:whole].reshape(-1, 4)).tolist() if whole else [0.0] * 4
    for product in products[whole:].tolist():
        a += product
    return np.float64((a + b) + (c + d))


@jit_or(_dot)
def dot(x: Floats, y: Floats) -> float:
    """Return the inner product. Four running sums keep the processor busy in a fixed order."""
    a = b = c = d = 0.0
    for block in range(len(x) // 4):
        i = 4 * block
        a += x[i] * y[i]
        b += x[i + 1] * y[i + 1]
        c += x[i + 2] * y[i + 2]
        d += x[i + 3] * y[i + 3]
    for i in range(len(x) - len(x) % 4, len(x)):
        a += x[i] * y[i]
    return (a + b) + (c + d)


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
    """Apply a plane (Givens) rotation to two vectors, in place."""
    for i in range(len(x)):
        x[i], y[i] = cos * x[i] + sin * y[i], cos * y[i] - sin * x[i]
