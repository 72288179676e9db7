"""Time mixed models against MixedLM, and count how often split plots are grouped right.

Run ``python -m benchmarks.mixed``. The exit status is 1 if a target is missed.
"""

import argparse
import functools
import sys
import warnings

import numpy as np
import pandas as pd

import casanova
from benchmarks.measuring import duration, isolated, resident_mib, seconds, show, verdict
from benchmarks.workloads import effect_of, table

# The levels of a, b and the random u, and the factors whose effects vary with u.
WORKLOADS = {
    "split plot": ((3, 4, 6), "a"),
    "varieties at sites": ((100, 3, 20), "ab"),
    "2,000 subjects": ((4, 3, 2_000), "ab"),
    "20,000 subjects": ((4, 3, 20_000), "ab"),
}
# How many times faster than MixedLM the fit and its table must be.
SPEEDUPS = {"split plot": 1, "varieties at sites": 5, "2,000 subjects": 20}
MOST_MIB = 500
# Ten times the subjects may take this many times as long.
MOST_GROWTH = 13
# The effects on whole plots, and the share of data sets that the posterior rule must get right.
WHOLE_PLOTS = {(0, 0, 0, 0, 0): 0.90, (0, 0, 0, 3.5, 3.5): 0.75}
RULES = ("bic", "pbic", "posterior")


def workload(name: str, seed: int = 0) -> tuple[str, pd.DataFrame]:
    """Return a formula and data. A tenth of the rows are lost, so the design is unbalanced."""
    (shape, varying), rng = WORKLOADS[name], np.random.default_rng(seed)
    data = table(**dict(zip("abu", shape, strict=True)))
    data["y"] = data["a"] % 4 + (data["b"] > 0) + rng.standard_normal(len(data))
    terms = [["u"], *(["u", factor] for factor in varying)]
    for term in terms:
        data["y"] += effect_of(data, term, rng)
    formula = " + ".join(["y ~ C(a) + C(b)", *(f"(1 | {':'.join(term)})" for term in terms)])
    return formula, data.sample(frac=0.9, random_state=rng).sort_index()


def _table(formula: str, data: pd.DataFrame, df_method: str) -> pd.DataFrame:
    return casanova.anova(formula, data).fit(df_method=df_method).anova_table()


def measure(name: str) -> tuple[int, float, float, float, float]:
    """Return the rows, the time by each df method, the peak memory, and MixedLM's time."""
    formula, data = workload(name)
    ours = [
        seconds(functools.partial(_table, formula, data, method))
        for method in ("satterthwaite", "kenward-roger")
    ]
    resident, theirs = resident_mib(), np.nan
    if name in SPEEDUPS:
        from statsmodels.formula.api import mixedlm

        warnings.simplefilter("ignore")
        parts = {factor: f"0 + C({factor})" for factor in WORKLOADS[name][1]}
        theirs = seconds(
            lambda: mixedlm("y ~ C(a) + C(b)", data, "1", parts, groups="u").fit(), warm_up=False
        )
    return len(data), ours[0], ours[1], resident, theirs


def speed() -> bool:
    """Print the times, and tell whether the targets were met."""
    found, rows = {name: isolated(measure, name) for name in WORKLOADS}, []
    for name, (nobs, ours, adjusted, resident, theirs) in found.items():
        if name in SPEEDUPS:
            met = theirs / ours >= SPEEDUPS[name]
            versus = [duration(theirs), f"{theirs / ours:.1f} times faster"]
        else:
            met = (growth := ours / found["2,000 subjects"][1]) <= MOST_GROWTH
            versus = ["", f"{growth:.1f} times that of 2,000"]
        own = [name, f"{nobs:,}", duration(ours), duration(adjusted), f"{resident:.0f}"]
        rows.append([*own, *versus, verdict(met and resident < MOST_MIB)])
    headers = ["workload", "rows", "Satterthwaite", "Kenward-Roger", "process MiB", "MixedLM"]
    show("The fit and its table, in CPU time", rows, [*headers, "ratio", "met"])
    return all(row[-1] == "yes" for row in rows)


def split_plot(whole: tuple[float, ...], seed: int) -> pd.DataFrame:
    """Return six blocks, with `a` on whole plots. Blocks and whole plots have an sd of 1.5."""
    rng = np.random.default_rng(seed)
    block, a, b = np.indices((6, len(whole), 6)).reshape(3, -1)
    error = rng.standard_normal(6)[block] + rng.standard_normal((6, len(whole)))[block, a]
    y = np.array(whole)[a] + 1.2 * (b > 2) + 1.5 * error + rng.standard_normal(len(a))
    return pd.DataFrame({"y": y, "block": block, "a": a, "b": b})


def _right(whole: tuple[float, ...], seed: int) -> list[bool]:
    """Tell whether each rule groups the whole plots right: with their error, then without."""
    data, effects = split_plot(whole, seed), np.array(whole)
    truth = sorted(np.flatnonzero(effects == value).tolist() for value in set(whole))
    models = [
        casanova.penalized_anova("y ~ C(a) + C(b) + (1 | block / a)", data),
        casanova.penalized_anova("y ~ C(a) + C(b) + C(block)", data, unpenalized="block"),
    ]
    return [sorted(model.fit(rule).groups["a"]) == truth for model in models for rule in RULES]


def recovery(draws: int) -> bool:
    """Print the shares, and tell whether the targets were met."""
    rows = []
    for whole, target in WHOLE_PLOTS.items():
        shares = np.mean([_right(whole, seed) for seed in range(draws)], axis=0)
        met = verdict(shares[len(RULES) - 1] >= target)
        rows.append([str(list(whole)), *(f"{100 * share:.1f}" for share in shares), met])
    headers = ["whole-plot effects", *RULES, *(f"{rule}, one error" for rule in RULES), "met"]
    show(f"Per cent of {draws} split plots with the whole-plot groups right", rows, headers)
    return all(row[-1] == "yes" for row in rows)


def main() -> int:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("speed", "recovery"))
    parser.add_argument("--draws", type=int, default=400)
    args = parser.parse_args()
    parts = {"speed": speed, "recovery": functools.partial(recovery, args.draws)}
    met = [run() for name, run in parts.items() if args.only in (None, name)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
