"""Timers, and a fresh one-thread process for each measurement."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

from tabulate import tabulate


def seconds(call: Callable[[], Any], budget: float = 2.0) -> float:
    """Return the median CPU time of as many calls as fit in `budget` seconds; at least one."""
    times: list[float] = []
    while not times or sum(times) < budget:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return statistics.median(times)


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


def isolated(function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` in a new process with one thread."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, args)


def duration(value: float) -> str:
    """Write seconds to three figures."""
    return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def show(title: str, rows: list[list], headers: list[str]) -> None:
    """Print a Markdown table."""
    table = tabulate(rows, headers, tablefmt="github", disable_numparse=True)
    print(f"### {title}\n\n{table}\n", flush=True)
