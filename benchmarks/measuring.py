"""The timer that every benchmark uses, and a new one-thread process for each measurement."""

import gc
import multiprocessing
import os
import resource
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, TypeVar

from tabulate import tabulate

from benchmarks import workloads
from casanova.solvers import compiled

Result = TypeVar("Result")
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
MOST_CALLS = 50


def timed(call: Callable[[], Result]) -> tuple[Result, float]:
    """Return the result of one call, and its CPU time in seconds."""
    start = time.process_time()
    result = call()
    return result, time.process_time() - start


def seconds(call: Callable[[], Any], budget: float = 2.0, warm_up: bool = True) -> float:
    """Return the median CPU time of as many calls as fit in `budget` seconds; at least one.

    With `warm_up`, a first call that is not timed pays for imports and for compiling.
    """
    if warm_up:
        call()
    times: list[float] = []
    while not times or (sum(times) < budget and len(times) < MOST_CALLS):
        gc.collect()
        times.append(timed(call)[1])
    return statistics.median(times)


def reference_seconds() -> float:
    """Time the *reference fit*: statsmodels' OLS of 100 varieties by 10 sites, in 3 replicates.

    Targets without a closer peer are multiples of it, so that they hold on any machine.
    """
    import statsmodels.formula.api as smf

    case = workloads.make("100 x 10 table")
    return seconds(lambda: smf.ols(*case).fit(), 6.0, warm_up=False)


def allocated_mib(call: Callable[[], Any]) -> float:
    """Return the most that Python and NumPy hold during a call, beyond what they held before."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def resident_mib() -> float:
    """Return this process's peak resident memory so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _with_compiled_loops(function: Callable[..., Any], *args: Any) -> Any:
    with compiled.forced(True):
        return function(*args)


def isolated(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` in a new process with one thread.

    Its loops are compiled from the first call, as they are once a process has done enough work.
    `benchmarks.first_run` measures the time before that.
    """
    os.environ.update(ONE_THREAD)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_compiled_loops, (function, *args))


def duration(value: float) -> str:
    """Write seconds to three figures."""
    return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def show(title: str, rows: list[list], headers: list[str]) -> None:
    """Print a Markdown table."""
    table = tabulate(rows, headers, tablefmt="github", disable_numparse=True)
    print(f"### {title}\n\n{table}\n", flush=True)


def verdict(met: bool) -> str:
    """Write whether a target was met, for the last column of a table."""
    return "yes" if met else "NO"
