"""How often each rule finds the true groups, and whether the probabilities can be trusted.

``python -m benchmarks.recovery`` prints the tables of docs/accuracy.md.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import casanova
from benchmarks import designs
from benchmarks.measuring import show

RULES = {"posterior": "Posterior", "bic": "BIC", "pbic": "pbic"}
TESTS = {"groups": "Groups of means", "scott-knott": "Scott-Knott", "tukey": "Tukey"}
SETS = {
    "additive": (designs.ADDITIVE, RULES | TESTS),
    "crossed": (designs.CROSSED, RULES),
    "other": (designs.OTHER, RULES),
    "graphs": (designs.GRAPHS, RULES),
    "structured": (
        designs.STRUCTURED,
        {"posterior": "Posterior", "bic": "BIC", "groups": TESTS["groups"], "tukey": "Tukey"},
    ),
}


def _is_right(letters: pd.Series, truth: np.ndarray) -> bool:
    """Tell whether two levels share a letter exactly when they are equal."""
    own = [set(text) for text in letters.sort_index()]
    return np.array_equal([[bool(a & b) for a in own] for b in own], truth[:, None] == truth)


def _trial(
    design: designs.Design | designs.StructuredDesign,
    methods: dict[str, str],
    rng: np.random.Generator,
) -> list[bool]:
    formula, data, truth = design.draw(rng)
    model, right = casanova.penalized_anova(formula, data, **design.options), []
    for method in methods:
        if method in RULES:
            fit = model.fit(method)
            found = {
                name: pd.Series({level: (k,) for k, own in enumerate(groups) for level in own})
                for name, groups in fit.groups.items()
            }
        else:
            # The rules come first, and each of their fits holds the same classical one.
            found = {name: fit.ols.letters(name, adjust=method) for name in truth}
        right.append(all(_is_right(found[name], truth[name]) for name in truth))
    return right


def recovery(name: str, sets: int, seed: int) -> None:
    """Print the per cent of data sets in which every factor's groups are exactly right."""
    chosen, methods = SETS[name]
    shares = {}
    for at, (title, design) in enumerate(chosen.items()):
        rng = np.random.default_rng([seed, list(SETS).index(name), at])
        shares[title] = 100 * np.mean([_trial(design, methods, rng) for _ in range(sets)], axis=0)
    shares["Mean"] = np.mean(list(shares.values()), axis=0)
    rows = [[title, *(f"{share:.1f}" for share in own)] for title, own in shares.items()]
    show(f"Exactly right, per cent of {sets}: {name}", rows, ["Design", *methods.values()])


def calibration(sets: int, seed: int) -> None:
    """Compare probabilities and intervals with the truth, over random one-way designs."""
    rng, tables = np.random.default_rng([seed, len(SETS)]), []
    for _ in range(sets):
        heights = rng.normal(0, rng.uniform(1, 3), rng.integers(1, 6))
        means = rng.choice(heights, rng.integers(4, 21))
        level = np.arange(len(means)).repeat(rng.integers(3, 11))
        data = pd.DataFrame({"a": level, "y": means[level] + rng.standard_normal(len(level))})
        pairs = (
            casanova.penalized_anova("y ~ C(a)", data).fit("posterior").posterior().pairwise("a")
        )
        true = means[pairs["level1"]] - means[pairs["level2"]]
        covered = (pairs["lower"] <= true) & (true <= pairs["upper"])
        tables.append(pairs.assign(equal=true == 0, covered=covered))
    pairs = pd.concat(tables)
    bins = pairs.groupby(np.minimum(5 * pairs["p_equal"], 4).astype(int).to_numpy())
    rows = [
        [f"{k / 5:.1f} to {k / 5 + 0.2:.1f}", f"{len(own):,}"]
        + [f"{own[name].mean():.3f}" for name in ("p_equal", "equal")]
        for k, own in bins
    ]
    heads = ["Probability of equality", "Pairs", "Mean probability", "Share equal"]
    show(f"Calibration over {sets} designs", rows, heads)
    print(f"95% intervals held the true difference for {pairs['covered'].mean():.1%} of the pairs.")


def main() -> None:
    """Run the parts asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*SETS, "calibration"])
    parser.add_argument("--sets", type=int, default=1000, help="data sets for each design")
    parser.add_argument("--seed", type=int, default=2027)
    args = parser.parse_args()
    warnings.simplefilter("ignore", casanova.CasanovaWarning)
    for name in args.only or [*SETS, "calibration"]:
        if name in SETS:
            recovery(name, args.sets, args.seed)
        else:
            calibration(args.sets, args.seed)


if __name__ == "__main__":
    main()
