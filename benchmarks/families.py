"""Time tuned fits of counts and proportions, and count how often they find the true groups.

Run ``python -m benchmarks.families``. The exit status is 1 if a target is missed.
"""

import argparse
import functools
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import casanova
from benchmarks import workloads
from benchmarks.measuring import allocated_mib, duration, isolated, show

FAMILIES = ("poisson", "binomial")
RULES = ("bic", "pbic", "posterior")
# How many times faster than one GLM fit a tuned fit of W3 must be.
SPEEDUP = 5
# How many times the time and the memory of the normal W5 its rows of 0 and 1 may take.
MOST_COST = 2
# The share of small data sets that the posterior rule must get exactly right.
LEAST_EXACT = 0.82


def cpu_seconds(call: Callable[[], Any], times: int = 5) -> float:
    """Return the median CPU time of a call."""
    found = []
    for _ in range(times):
        start = time.process_time()
        call()
        found.append(time.process_time() - start)
    return statistics.median(found)


def wide(name: str, family: str) -> tuple[str, pd.DataFrame]:
    """Return a workload's design, with half its effects on the link scale."""
    (formula, data), rng = workloads.make(name), np.random.default_rng(1)
    listed: Any = workloads.ADDITIVE[name][0]
    effects = zip(listed, "abc", strict=True)
    predictor = sum(np.asarray(values)[data[f].cat.codes] for values, f in effects) / 2
    if family == "poisson":
        return formula, data.assign(y=rng.poisson(np.exp(predictor)))
    return formula, data.assign(y=rng.binomial(1, special.expit(predictor)))


def small(family: str, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the CAS paper's first example as counts near 5, or as successes in 10 trials."""
    rng = np.random.default_rng(seed)
    a, b, c = np.indices((8, 4, 3)).reshape(3, -1).repeat(2, axis=1)
    effect, data = np.array(workloads.EXAMPLE_1["a"])[a], pd.DataFrame({"a": a, "b": b, "c": c})
    if family == "poisson":
        return data.assign(y=rng.poisson(5 * np.exp(0.5 * effect))), {"family": family}
    y = rng.binomial(10, special.expit(0.7 * effect))
    return data.assign(y=y), {"family": family, "trials": 10}


def _tuned(formula: str, data: pd.DataFrame, rule: str = "bic", **options: Any) -> dict:
    results = casanova.penalized_anova(formula, data, **options).fit(rule)
    assert results.converged
    return results.groups


def against_glm(family: str) -> list[str]:
    """Time W3's design."""
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    formula, data = wide("W3", family)
    ours = cpu_seconds(functools.partial(_tuned, formula, data, family=family))
    kind = getattr(sm.families, family.title())()
    theirs = cpu_seconds(lambda: smf.glm(formula, data, family=kind).fit(), 1)
    ratio = theirs / ours
    return [family, duration(ours), duration(theirs), f"{ratio:.0f}", _met(ratio >= SPEEDUP)]


def against_normal() -> list[list[str]]:
    """Measure W5's ten million rows, with a normal response and with one of 0 and 1."""
    found = []
    for family in ("gaussian", "binomial"):
        formula, data = workloads.make("W5") if family == "gaussian" else wide("W5", family)
        call = functools.partial(_tuned, formula, data, family=family)
        found.append((cpu_seconds(call), allocated_mib(call)))
    shown = (("time", duration), ("memory", "{:,.0f} MiB".format))
    return [
        [name, spell(own), spell(normal), f"{own / normal:.2f}", _met(own <= MOST_COST * normal)]
        for (name, spell), normal, own in zip(shown, *found, strict=True)
    ]


def recovery(family: str, draws: int) -> list[str]:
    """Give each rule's share of data sets with every group right, and its median time."""
    truth = {"a": [[0, 1], [2, 3, 4, 5], [6, 7]], "b": [[0, 1, 2, 3]], "c": [[0, 1, 2]]}
    row, exact = [family], 0.0
    for rule in RULES:
        right, times = [], []
        for seed in range(draws):
            (data, options), start = small(family, seed), time.process_time()
            groups = _tuned("y ~ C(a) + C(b) + C(c)", data, rule, **options)
            times.append(time.process_time() - start)
            right.append({name: sorted(found) for name, found in groups.items()} == truth)
        exact = float(np.mean(right))
        row.append(f"{100 * exact:.1f}% in {duration(statistics.median(times))}")
    return [*row, _met(exact >= LEAST_EXACT)]


def _met(condition: bool) -> str:
    return "yes" if condition else "NO"


def main() -> int:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ("recovery", "W3", "W5")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--draws", type=int, default=400)
    args, rows = parser.parse_args(), []
    if "recovery" in args.only:
        rows += (table := [isolated(recovery, family, args.draws) for family in FAMILIES])
        show("Every group right", table, ["family", *RULES, "met"])
    if "W3" in args.only:
        rows += (table := [isolated(against_glm, family) for family in FAMILIES])
        show("W3", table, ["family", "tuned fit", "one GLM fit", "times faster", "met"])
    if "W5" in args.only:
        rows += (table := isolated(against_normal))
        show("W5", table, ["", "0 and 1", "normal", "ratio", "met"])
    return int(any(row[-1] != "yes" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
