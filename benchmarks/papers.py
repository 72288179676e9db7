"""Rerun the simulations of the two papers, and that of designs without replicates.

``python -m benchmarks.papers`` prints the tables of docs/papers.md and docs/accuracy.md. The
files in ``published/`` hold the figures of Bondell and Reich (2009, Tables 1-3, in per cent) and of
Post and Bondell (Tables 3-5).
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import casanova
from benchmarks import workloads
from benchmarks.measuring import show
from benchmarks.workloads import EXAMPLE_1, EXAMPLE_2, THETA_1, THETA_2

Simulate = Callable[..., pd.DataFrame]

CAS_METHODS = {
    **{
        f"{kind} {name.upper()}": {"adaptive": kind == "Adaptive", "criterion": name}
        for kind in ("Standard", "Adaptive")
        for name in ("aic", "gcv", "bic", "fsr")
    },
    **{f"Tukey {alpha}": {"adjust": "tukey", "alpha": alpha} for alpha in (0.05, 0.35)},
}
GASH_METHODS = {
    "GASH": {"coding": "reference"},
    "Naive": {"coding": "reference", "penalty": "naive"},
    "Unadjusted": {"coding": "reference", "adjust": "none"},
    "Bonferroni": {"coding": "reference", "adjust": "bonferroni"},
    "BH": {"coding": "reference", "adjust": "bh"},
}
# The effects, the noise, the methods, and the paper's data sets. The CAS paper does not state the
# last; its percentages move in steps of 0.5.
STUDIES = {
    "cas_1": (EXAMPLE_1, 1.0, CAS_METHODS, 200),
    "cas_2": (EXAMPLE_1, 1.0, CAS_METHODS, 200),
    "cas_3": (EXAMPLE_2, 1.0, CAS_METHODS, 200),
    "gash_3": (np.zeros((8, 4)), 4.0, GASH_METHODS, 300),
    # These reference levels give the paper's counts of non-zero components, 68 and 61.
    "gash_4": (THETA_1[:, [2, 0, 1, 3]], 1.0, GASH_METHODS, 300),
    "gash_5": (THETA_2[::-1], 1.0, GASH_METHODS, 300),
}


def reproduce(name: str, simulate: Simulate, draws: int) -> None:
    """Print our figures with the published ones in brackets, in bold if three errors apart."""
    effects, sd, methods, their_draws = STUDIES[name]
    published = pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv", index_col=[0, 1])
    ours = pd.concat(
        simulate(
            effects, replicates=times, sd=sd, methods={m: methods[m] for m in part.index.unique(1)}
        )
        for times, part in published.groupby(level=0)
    )
    cells = {}
    for measure, theirs in published.items():
        percent = name.startswith("cas")
        digits = 1 if percent or "significant" in measure or "collapsed" in measure else 3
        mine, error = ((100 if percent else 1) * ours[measure + end] for end in ("", "_se"))
        if measure in ("exact", "factors"):
            # Our own error is zero at 0 or 100 per cent, so take that of the pooled share.
            pooled = (draws * mine + their_draws * theirs.to_numpy()) / (draws + their_draws)
            error = np.sqrt(pooled * ((100 if percent else 1) - pooled) / draws)
        # Both runs have Monte Carlo error, and the published figure is rounded.
        allowed = 3 * error * np.sqrt(1 + draws / their_draws) + 0.5 * 10.0**-digits
        cells[measure] = [
            "{0}{1:.{3}f}{0} ({2:.{3}f})".format("**" * bool(abs(a - b) > limit), a, b, digits)
            for a, b, limit in zip(mine, theirs, allowed, strict=True)
        ]
    table = pd.DataFrame(cells, published.index)
    title = name.upper().replace("_", " Table ")
    parts = {"": table}
    if table.shape[1] > 6:
        levels, components = table.iloc[:, ::2], table.iloc[:, 1::2]
        parts = {", levels": levels, ", components": components.set_axis(levels.columns, axis=1)}
    for suffix, part in parts.items():
        part = part.reset_index()
        show(title + suffix, part.to_numpy().tolist(), list(part.columns))


def _unreplicated_means() -> dict[str, np.ndarray]:
    a, b = np.array(EXAMPLE_1["a"], float), np.array([-1.5, -0.5, 0.5, 1.5])
    additive = a[:, None] + b
    return {
        "none, and no main effects": 0 * additive,
        "none": additive,
        "product of the main effects": additive + 0.5 * np.outer(a, b),
        "one cell, by 6 sd": additive + 6 * np.outer(np.eye(8)[6], np.eye(4)[1]),
        "two sets of rows cross, by 2 sd": additive + 2 * np.outer([1, -1] * 4, [1, -1, -1, 1]),
    }


def unreplicated(draws: int, seed: int) -> None:
    """Print how often an interaction is reported in an 8 x 4 table with one row per cell."""
    rules = {
        "GASH": {},
        "GASH, shared bound": {"interaction_bound": "shared"},
        "interaction-only": {"penalty": "interaction"},
    }
    rows = []
    for truth, means in _unreplicated_means().items():
        found = []
        for draw in range(draws):
            formula, data = workloads.crossed(means, 1, seed * draws + draw)
            fits = [casanova.penalized_anova(formula, data, **o).fit() for o in rules.values()]
            tukey = casanova.anova("y ~ a + b", data).fit().nonadditivity().pvalue
            found.append([*(len(fit.interactions) > 0 for fit in fits), tukey <= 0.05])
        rows.append([truth, *(f"{value:.1f}" for value in 100 * np.mean(found, axis=0))])
    show("Per cent with an interaction", rows, ["true interaction", *rules, "Tukey, 1 df"])


def main() -> None:
    """Print every table, or those named."""
    known = [*STUDIES, "unreplicated"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=known, default=known)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    simulate = functools.partial(
        casanova.simulate, draws=args.draws, seed=args.seed, n_jobs=args.jobs
    )
    for name in args.tables:
        if name == "unreplicated":
            unreplicated(args.draws, args.seed)
        else:
            reproduce(name, simulate, args.draws)


if __name__ == "__main__":
    main()
