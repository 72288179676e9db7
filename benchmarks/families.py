"""Time tuned fits of counts and proportions, and count how often they find the true groups.

Run ``python -m benchmarks.families``. The exit status is 1 if a target is missed.
"""

import argparse
import functools
import statistics
import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import casanova
from benchmarks import workloads
from benchmarks.measuring import allocated_mib, duration, isolated, seconds, show, timed, verdict

FAMILIES = ("poisson", "binomial")
RULES = ("bic", "pbic", "posterior")
# How many times faster than one GLM fit a tuned fit of 260 levels must be.
SPEEDUP = 5
# Ten million rows of 0 and 1 may take this many times the time and the memory of normal ones.
MOST_COST = 2
# The share of small data sets that the posterior rule must get exactly right.
LEAST_EXACT = 0.82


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
    """Time a tuned fit of 260 levels, and one fit by statsmodels' GLM."""
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    formula, data = wide("260 levels", family)
    ours = seconds(functools.partial(_tuned, formula, data, family=family))
    kind = getattr(sm.families, family.title())()
    theirs = seconds(lambda: smf.glm(formula, data, family=kind).fit(), warm_up=False)
    ratio = theirs / ours
    return [family, duration(ours), duration(theirs), f"{ratio:.0f}", verdict(ratio >= SPEEDUP)]


def against_normal() -> list[list[str]]:
    """Measure ten million rows, with a normal response and with one of 0 and 1."""
    found = []
    for family in ("gaussian", "binomial"):
        formula, data = (
            workloads.make("ten million rows")
            if family == "gaussian"
            else wide("ten million rows", family)
        )
        call = functools.partial(_tuned, formula, data, family=family)
        found.append((seconds(call), allocated_mib(call)))
    shown = (("time", duration), ("memory", "{:,.0f} MiB".format))
    return [
        [name, spell(own), spell(normal), f"{own / normal:.2f}", verdict(own <= MOST_COST * normal)]
        for (name, spell), normal, own in zip(shown, *found, strict=True)
    ]


def recovery(family: str, draws: int) -> list[str]:
    """Give each rule's share of data sets with every group right, and its median time."""
    truth = {"a": [[0, 1], [2, 3, 4, 5], [6, 7]], "b": [[0, 1, 2, 3]], "c": [[0, 1, 2]]}
    row, exact = [family], 0.0
    for rule in RULES:
        right, times = [], []
        for seed in range(draws):
            data, options = small(family, seed)
            groups, taken = timed(
                functools.partial(_tuned, "y ~ C(a) + C(b) + C(c)", data, rule, **options)
            )
            times.append(taken)
            right.append({name: sorted(found) for name, found in groups.items()} == truth)
        exact = float(np.mean(right))
        row.append(f"{100 * exact:.1f}% in {duration(statistics.median(times))}")
    return [*row, verdict(exact >= LEAST_EXACT)]


def main() -> int:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ("recovery", "glm", "rows")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--draws", type=int, default=400)
    args, rows = parser.parse_args(), []
    if "recovery" in args.only:
        rows += (table := [isolated(recovery, family, args.draws) for family in FAMILIES])
        show("Every group right", table, ["family", *RULES, "met"])
    if "glm" in args.only:
        rows += (table := [isolated(against_glm, family) for family in FAMILIES])
        show(
            "260 levels, against statsmodels",
            table,
            ["family", "tuned fit", "one GLM fit", "times faster", "met"],
        )
    if "rows" in args.only:
        rows += (table := isolated(against_normal))
        show("Ten million rows", table, ["", "0 and 1", "normal", "ratio", "met"])
    return int(any(row[-1] != "yes" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
