"""Measure how a fit's time and memory grow with rows and levels, up to the limits and past them.

Run ``python -m benchmarks.scaling``.
"""

import argparse
import contextlib
import functools

import numpy as np
import pandas as pd

import casanova
from benchmarks import workloads
from benchmarks.measuring import allocated_mib, duration, isolated, resident_mib, seconds, show

Case = tuple[str, pd.DataFrame]


def by_rows(rows: int) -> Case:
    """Return W3's 260 levels with any number of rows."""
    return workloads.additive(workloads.ADDITIVE["W3"][0], rows)


def by_levels(levels: int) -> Case:
    """Return W4 with `levels` in all, and 20 rows for each."""
    return workloads.additive([np.resize([-3, -1, 1, 3], levels - 10), np.zeros(10)], 20 * levels)


def by_shape(rows: int, columns: int) -> Case:
    """Return G3's pattern in another shape."""
    return workloads.crossed(workloads.tiled(rows, columns), 3)


def by_terms(factors: int) -> Case:
    """Return two-level factors with all their interactions, twice replicated."""
    names = [f"f{i}" for i in range(factors)]
    data = pd.DataFrame(np.indices([2] * (factors + 1)).reshape(factors + 1, -1)[1:].T, None, names)
    data["y"] = data["f0"] + np.random.default_rng(0).standard_normal(len(data))
    return "y ~ " + " * ".join(f"C({name})" for name in names), data


FITS = {
    "adaptive": lambda *case: casanova.penalized_anova(*case).fit(),
    "non-adaptive": lambda *case: casanova.penalized_anova(*case, adaptive=False).fit(),
    "pbic": lambda *case: casanova.penalized_anova(*case).fit("pbic"),
    "least squares": lambda *case: casanova.anova(*case).fit().anova_table(),
    "Clarabel, one point": lambda *case: casanova.penalized_anova(*case).fit(
        t=10.0, solver="clarabel"
    ),
}
# For each table: how its data are made, and the sizes to try with each kind of fit.
TABLES = {
    "rows": (by_rows, {"adaptive": [[10**k] for k in range(4, 8)]}),
    "levels": (
        by_levels,
        {
            "adaptive": [[250], [500], [1000], [2000], [4000], [4001]],
            "pbic": [[1000]],
            "non-adaptive": [[250], [500], [1000], [2000]],
            "Clarabel, one point": [[325], [330]],
            "least squares": [[2000], [8000], [8001]],
        },
    ),
    "cells": (
        by_shape,
        {
            "adaptive": [[20, 10], [40, 12], [60, 16], [37, 37], [120, 10], [300, 2], [50, 40]],
            "pbic": [[20, 10], [40, 12]],
        },
    ),
    "two-level factors": (
        by_terms,
        {"adaptive": [[4], [6], [7]], "least squares": [[7], [9], [10]]},
    ),
}


def measure(table: str, fit: str, size: list[int]) -> list[str]:
    """Return one row of a table."""
    for small in (by_shape(4, 3), by_levels(14)):
        FITS["adaptive"](*small)
    case, refused = TABLES[table][0](*size), True

    def call() -> None:
        nonlocal refused
        with contextlib.suppress(casanova.CasanovaError):
            assert getattr(FITS[fit](*case), "converged", True)
            refused = False

    time = duration(seconds(call, 1.0))
    memory = allocated_mib(call) if table == "rows" else resident_mib()
    label = " x ".join(f"{n:,}" for n in size)
    return [label, fit, f"refused in {time}" if refused else time, f"{memory:,.0f}"]


def main() -> None:
    """Print every table, or those named."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES)
    for table in parser.parse_args().only:
        run = functools.partial(isolated, measure, table)
        rows = [run(fit, size) for fit, sizes in TABLES[table][1].items() for size in sizes]
        memory = "fit MiB" if table == "rows" else "process MiB"
        show(table.capitalize(), rows, [table, "fit", "time", memory])


if __name__ == "__main__":
    main()
