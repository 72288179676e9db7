"""Time whole calls, from formula and DataFrame to results, against peers in the same run.

Run ``python -m benchmarks.speed``, with ECOS installed. It prints the tables of
docs/performance.md, then any target that was missed, in which case the exit status is 1.
"""

import argparse
import functools
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import casanova
from benchmarks import workloads
from benchmarks.measuring import (
    allocated_mib,
    duration,
    isolated,
    reference_seconds,
    resident_mib,
    seconds,
    show,
    timed,
)

# The peer, and how many times faster than it the fit must be.
PEERS = {
    "three small factors": ("ECOS grid", 30),
    "five factors": ("ECOS grid", 100),
    "260 levels": ("OLS", 20),
    "1,000 varieties": ("OLS", 2),
    "ten million rows": ("groupby", 1 / 1.5),
    "8 x 4 table": ("ECOS grid", 20),
    "20 x 10 table": ("ECOS grid", 50),
    "40 x 12 table": ("ECOS grid", 50),
    "Tukey": ("pairwise_tukeyhsd", 100),
}
# Where 100 conic solves take minutes, this many are timed and scaled up.
SAMPLED = {"20 x 10 table": 10, "40 x 12 table": 5}
# The most that a fit of a large trial may take, in reference fits (see `reference_seconds`).
TRIALS = {
    ("100 x 10 table", "BIC"): 5,
    ("4,000 varieties", "BIC"): 10,
    ("100 x 10 table", "posterior"): 0.2,
    ("500 x 30 table", "posterior"): 10,
    ("20,000 varieties", "posterior"): 10,
    ("500 x 30 table", "classical"): 10,
    ("20,000 varieties", "classical"): 10,
}
MOST_MIB = 2048
# A large trial's summary may take as long as this many fits.
SUMMARY_FITS = 3


def ecos_grid(formula: str, data: pd.DataFrame, points: int) -> float:
    """Time 100 values of `t` on the cross-product form, which is given for free."""
    import cvxpy as cp

    problem = casanova.penalized_anova(formula, data).fit()._labelled.objective.problem
    penalty, size = problem.penalty, len(problem.ols)

    def build() -> tuple[Any, Any]:
        upper = np.linalg.cholesky(problem.hessian + problem.constraints.T @ problem.constraints).T
        upper[np.abs(upper) < 1e-12] = 0.0
        effects, norms, t = cp.Variable(size), cp.Variable(len(penalty.weights)), cp.Parameter()
        differences = penalty.matrix(size) @ effects
        if len(penalty.plus) == len(penalty.weights):
            limits = [penalty.weights @ cp.abs(differences) <= t]
        else:
            bound = norms[penalty.per_row(np.arange(len(penalty.weights)))]
            limits = [differences <= bound, -differences <= bound, penalty.weights @ norms <= t]
        program = cp.Problem(
            cp.Minimize(cp.norm(upper @ effects - upper @ problem.ols)),
            [*limits, problem.constraints @ effects == 0],
        )
        t.value = 0.0
        program.get_problem_data("ECOS")
        return program, t

    def solve() -> None:
        for t.value in (np.arange(points) + 0.5) / points * problem.t_max:
            program.solve(solver="ECOS")

    (program, t), building = timed(build)
    return building + timed(solve)[1] * 100 / points


def peer_seconds(name: str, formula: str, data: pd.DataFrame) -> float:
    """Time a workload's peer."""
    import statsmodels.formula.api as smf
    from statsmodels.stats.multicomp import pairwise_tukeyhsd

    if PEERS[name][0] == "ECOS grid":
        if name not in SAMPLED:
            ecos_grid(formula, data, 2)
        return ecos_grid(formula, data, SAMPLED.get(name, 100))
    factors = list(data.columns.drop("y"))
    peers = {
        "OLS": lambda: smf.ols(formula, data).fit(),
        "groupby": lambda: data.groupby(factors, observed=True)["y"].agg(["count", "mean", "var"]),
        "pairwise_tukeyhsd": lambda: pairwise_tukeyhsd(data["y"], data["a"]),
    }
    return seconds(peers[PEERS[name][0]], warm_up=False)


def _tukey(formula: str, data: pd.DataFrame) -> pd.DataFrame:
    return casanova.anova(formula, data).fit().pairwise("a")


def _classical(formula: str, data: pd.DataFrame, **options: Any) -> Any:
    results = casanova.anova(formula, data, **options).fit()
    results.anova_table()
    results.means("a")
    return results


def _tuned(criterion: str, formula: str, data: pd.DataFrame, **options: Any) -> Any:
    results = casanova.penalized_anova(formula, data, **options).fit(criterion)
    assert results.converged and results.groups
    return results


FITS = {
    "classical": _classical,
    "BIC": functools.partial(_tuned, "bic"),
    "posterior": functools.partial(_tuned, "posterior"),
}


def _peer_row(name: str) -> tuple[list[str], bool]:
    tukey = name == "Tukey"
    case = workloads.crossed(np.arange(50) / 25, 10) if tukey else workloads.make(name)
    call = functools.partial(_tukey if tukey else FITS["BIC"], *case)
    ours, resident, allocated = seconds(call), resident_mib(), allocated_mib(call)
    (peer, target), theirs = PEERS[name], peer_seconds(name, *case)
    row = [f"{name}: {workloads.describe(*case)}", duration(ours), peer, duration(theirs)]
    met = theirs / ours >= target and (allocated if name == "ten million rows" else resident) < 1024
    return [*row, f"{theirs / ours:,.1f}", f"{allocated:,.0f}", f"{resident:,.0f}"], met


def peers() -> Iterator[str]:
    """Print the table of fits by BIC against their peers, and yield what missed its target."""
    found = {name: isolated(_peer_row, name) for name in PEERS}
    headers = ["workload", "casanova", "peer", "peer's time", "times faster", "fit MiB"]
    show("Against peers", [row for row, _ in found.values()], [*headers, "process MiB"])
    for name, (_, met) in found.items():
        if not met:
            yield f"{name} must be {PEERS[name][1]:.3g} times faster than its peer, in 1 GiB."


def _trial(name: str, fit: str) -> tuple[str, float, float, float]:
    case = workloads.make(name)
    ours, resident, results = seconds(lambda: FITS[fit](*case)), resident_mib(), FITS[fit](*case)
    return (
        workloads.describe(*case),
        ours,
        resident,
        seconds(lambda: str(results.summary()), 0, warm_up=False),
    )


def trials() -> Iterator[str]:
    """Print the table of large trials, and yield what missed its target."""
    reference, rows, missed = isolated(reference_seconds), [], []
    for (name, fit), most in TRIALS.items():
        design, ours, resident, summary = isolated(_trial, name, fit)
        times = [duration(ours), f"{ours / reference:.2g}", f"{resident:,.0f}", duration(summary)]
        rows.append([f"{name}: {design}", fit, *times])
        if ours > most * reference or resident > MOST_MIB:
            missed.append(
                f"{name}, {fit}, must take at most {most} reference fits and {MOST_MIB} MiB."
            )
        if summary > SUMMARY_FITS * ours:
            missed.append(f"The summary of {name}, {fit}, must take at most {SUMMARY_FITS} fits.")
    headers = ["workload", "fit", "time", "reference fits", "process MiB", "summary()"]
    show(f"Large trials; a reference fit takes {duration(reference)}", rows, headers)
    yield from missed


def _factorial(factors: int, typ: int) -> tuple[float, float]:
    import statsmodels.formula.api as smf
    from statsmodels.stats.anova import anova_lm

    case = workloads.two_levels(factors)
    return (
        seconds(lambda: casanova.anova(*case).fit().anova_table(typ)),
        seconds(lambda: anova_lm(smf.ols(*case).fit(), typ=typ)),
    )


def factorials() -> Iterator[str]:
    """Print the table of models with many terms, and yield what was slower than statsmodels."""
    found = {(k, typ): isolated(_factorial, k, typ) for k in (7, 9) for typ in (1, 2, 3)}
    rows = [
        [f"2^{k}, {2**k - 1} terms", typ, duration(ours), duration(theirs), f"{theirs / ours:.1f}"]
        for (k, typ), (ours, theirs) in found.items()
    ]
    show("Many terms", rows, ["factorial", "type", "casanova", "statsmodels", "times faster"])
    for (k, typ), (ours, theirs) in found.items():
        if ours > theirs:
            yield f"The type {typ} table of 2^{k} must take no longer than statsmodels'."


def _sized(kind: str, scale: int) -> tuple[str, pd.DataFrame, dict]:
    if kind == "more rows":
        return *workloads.varieties(100, 20 * scale), {}
    if kind == "with interaction":
        return *workloads.crossed(workloads.tiled(20 * scale, 10), 3), {}
    formula, data = workloads.varieties(100 * scale)
    if kind == "random sites":
        return "y ~ C(a) + (1 | b)", data, {}
    if kind == "counts":
        counts = np.random.default_rng(0).poisson(np.exp(2 + data["a"].cat.codes % 4 / 3))
        return formula, data.assign(y=counts), {"family": "poisson"}
    return formula, data, {}


def _grown(kind: str, fit: str, scale: int) -> float:
    formula, data, options = _sized(kind, scale)
    return seconds(lambda: FITS[fit](formula, data, **options), 1.0)


def growth() -> Iterator[str]:
    """Print each kind of model at a usual size and at ten times that. There are no targets."""
    rows = []
    for kind in ("more rows", "additive", "with interaction", "random sites", "counts"):
        pairs = [[isolated(_grown, kind, fit, scale) for scale in (1, 10)] for fit in FITS]
        rows.append([kind, *(" to ".join(map(duration, pair)) for pair in pairs)])
    show("Ten times the size", rows, ["model", *FITS])
    yield from ()


def main() -> int:
    """Print the tables, then the targets that were missed."""
    tables = {table.__name__: table for table in (peers, trials, factorials, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    missed = [line for name in parser.parse_args().only for line in tables[name]()]
    print("\n".join(f"MISSED: {line}" for line in missed))
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
