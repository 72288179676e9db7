"""Fit a design of 260 levels to Parquet files that no engine may load whole.

Run ``python -m benchmarks.parquet``. Each engine gets a fresh process. The files take about 1 GB
in a temporary folder, and are deleted afterwards. The exit status is 1 if an engine misses the
memory target or gives another answer than the others.
"""

import argparse
import contextlib
import json
import math
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from benchmarks import workloads

ENGINES = ("polars", "duckdb", "dask", "dask-cluster")
FILE_ROWS = 1_000_000
TARGET_MIB = 2048


def write(folder: Path, rows: int) -> str:
    """Write the rows a file at a time, with the factors as plain text; return the formula."""
    effects = workloads.ADDITIVE["ten million rows"][0]
    for seed, start in enumerate(range(0, rows, FILE_ROWS)):
        formula, part = workloads.additive(effects, min(FILE_ROWS, rows - start), seed)
        part = part.astype(dict.fromkeys(part.columns.drop("y"), str))
        part.to_parquet(folder / f"{seed:04}.parquet", index=False)
    return formula


@contextlib.contextmanager
def scan(engine: str, pattern: str) -> Iterator[Any]:
    """Open the files lazily, with the engine's default settings."""
    if engine == "polars":
        import polars

        yield polars.scan_parquet(pattern)
    elif engine == "duckdb":
        import duckdb

        yield duckdb.read_parquet(pattern)
    elif engine == "dask":
        import dask.dataframe

        yield dask.dataframe.read_parquet(pattern)
    else:
        import dask.dataframe
        from dask.distributed import Client, LocalCluster

        local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
        cluster = LocalCluster(2, threads_per_worker=1, silence_logs="ERROR", **local)
        with cluster, Client(cluster):
            yield dask.dataframe.read_parquet(pattern)


def fit(engine: str, folder: str, formula: str) -> dict[str, Any]:
    """Fit in this process, and return the time and the answer."""
    import casanova

    with scan(engine, str(Path(folder, "*.parquet"))) as table:
        start = time.perf_counter()
        results = casanova.penalized_anova(formula, table).fit()
        seconds = time.perf_counter() - start
    return {"seconds": seconds, "rows": results.nobs, "ssr": results.ssr, "groups": results.groups}


def measure(engine: str, folder: str, formula: str) -> dict[str, Any]:
    """Fit in a fresh process. Add the CPU time and peak resident memory of it and its workers."""
    command = [sys.executable, "-m", "benchmarks.parquet", "--fit", engine, folder, formula]
    child = psutil.Popen(command, stdout=subprocess.PIPE)
    peak, cpu, done = 0, {}, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.02):
            with contextlib.suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
                cpu.update({process.pid: sum(process.cpu_times()[:2]) for process in family})

    threading.Thread(target=watch, daemon=True).start()
    output = child.communicate()[0]
    done.set()
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return {**json.loads(output), "mib": peak / 2**20, "cpu": sum(cpu.values())}


def main() -> int:
    """Print a line for each engine."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000_000)
    parser.add_argument("--engines", nargs="+", choices=ENGINES, default=ENGINES)
    parser.add_argument("--fit", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.fit:
        print(json.dumps(fit(*args.fit)))
        return 0
    runs, passed = [], True
    with tempfile.TemporaryDirectory() as folder:
        formula = write(Path(folder), args.rows)
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
        print(f"{formula}: {args.rows:,} rows, {size / 2**20:,.0f} MiB of Parquet")
        print(f"{'engine':<14}{'seconds':>8}{'CPU s':>8}{'peak MiB':>10}  {'groups':<12}verdict")
        for engine in args.engines:
            runs.append(run := measure(engine, folder, formula))
            same = run["groups"] == runs[0]["groups"] and run["rows"] == args.rows
            same = same and math.isclose(run["ssr"], runs[0]["ssr"], rel_tol=1e-9)
            verdict = "differs" if not same else "ok" if run["mib"] < TARGET_MIB else "over 2 GiB"
            passed = passed and verdict == "ok"
            counts = ", ".join(str(len(groups)) for groups in run["groups"].values())
            figures = f"{run['seconds']:8.1f}{run['cpu']:8.1f}{run['mib']:10,.0f}"
            print(f"{engine:<14}{figures}  {counts:<12}{verdict}", flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
