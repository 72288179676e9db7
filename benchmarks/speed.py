"""Time a tuned fit, from formula and DataFrame to results, against a peer in the same run.

Run ``python -m benchmarks.speed``, with ECOS installed. The exit status is 1 if a target is missed.
"""

import argparse
import functools
import sys
import time

import numpy as np
import pandas as pd

import casanova
from benchmarks import workloads
from benchmarks.measuring import allocated_mib, duration, isolated, resident_mib, seconds, show

# The peer, and how many times faster than it the fit must be.
TARGETS = {
    "W1": ("ECOS grid", 30),
    "W2": ("ECOS grid", 100),
    "W3": ("OLS", 20),
    "W4": ("OLS", 2),
    "W5": ("groupby", 1 / 1.5),
    "G1": ("ECOS grid", 20),
    "G2": ("ECOS grid", 50),
    "G3": ("ECOS grid", 50),
    "Tukey": ("pairwise_tukeyhsd", 100),
}
# Where 100 conic solves take minutes, this many are timed and scaled up.
SAMPLED = {"G2": 10, "G3": 5}


def ecos_grid(formula: str, data: pd.DataFrame, points: int) -> float:
    """Time 100 values of `t` on the cross-product form, which is given for free."""
    import cvxpy as cp

    problem = casanova.penalized_anova(formula, data).fit()._labelled.objective.problem
    penalty, size = problem.penalty, len(problem.ols)
    start = time.perf_counter()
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
    compiled = time.perf_counter()
    for t.value in (np.arange(points) + 0.5) / points * problem.t_max:
        program.solve(solver="ECOS")
    return compiled - start + (time.perf_counter() - compiled) * 100 / points


def peer_seconds(name: str, formula: str, data: pd.DataFrame) -> float:
    """Time a workload's peer."""
    import statsmodels.formula.api as smf
    from statsmodels.stats.multicomp import pairwise_tukeyhsd

    if TARGETS[name][0] == "ECOS grid":
        if name not in SAMPLED:
            ecos_grid(formula, data, 2)
        return ecos_grid(formula, data, SAMPLED.get(name, 100))
    factors = list(data.columns.drop("y"))
    peers = {
        "OLS": lambda: smf.ols(formula, data).fit(),
        "groupby": lambda: data.groupby(factors, observed=True)["y"].agg(["count", "mean", "var"]),
        "pairwise_tukeyhsd": lambda: pairwise_tukeyhsd(data["y"], data["a"]),
    }
    return seconds(peers[TARGETS[name][0]])


def _tukey(formula: str, data: pd.DataFrame) -> pd.DataFrame:
    return casanova.anova(formula, data).fit().pairwise("a")


def _tuned(formula: str, data: pd.DataFrame) -> dict:
    results = casanova.penalized_anova(formula, data).fit()
    assert results.converged
    return results.groups


def measure(name: str) -> list[str]:
    """Return one row of the table."""
    tukey = name == "Tukey"
    formula, data = workloads.crossed(np.arange(50) / 25, 10) if tukey else workloads.make(name)
    call = functools.partial(_tukey if tukey else _tuned, formula, data)
    call()
    ours, resident, allocated = seconds(call), resident_mib(), allocated_mib(call)
    (peer, target), theirs = TARGETS[name], peer_seconds(name, formula, data)
    met = theirs / ours >= target and (allocated if name == "W5" else resident) < 1024
    return [
        *(name, duration(ours), peer, duration(theirs) + ", scaled" * (name in SAMPLED)),
        *(f"{theirs / ours:,.1f}", f"{target:.3g}", f"{allocated:,.0f}", f"{resident:,.0f}"),
        "yes" if met else "NO",
    ]


def main() -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=TARGETS)
    rows = [isolated(measure, name) for name in parser.parse_args().only]
    headers = ["workload", "casanova", "peer", "peer's time", "times faster", "target"]
    show("Speed", rows, [*headers, "fit MiB", "process MiB", "met"])
    return int(any(row[-1] != "yes" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
