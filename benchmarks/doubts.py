"""How often each doubt is raised, on sound data and on data with the fault that it looks for.

Run ``python -m benchmarks.doubts``. The exit status is 1 if a doubt is raised on more than 5% of
the data sets of any sound design, beyond what the simulation's own error explains.
"""

import argparse
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import casanova
from benchmarks.measuring import show
from benchmarks.workloads import effect_of

DOUBTS = ["missing_error_term", "outlier", "unequal_variances", "sphericity"]
MOST_FALSE_ALARMS = 0.05
Trial = tuple[str, pd.DataFrame, dict[str, Any]]
Draw = Callable[[np.random.Generator], Trial]


def design(
    formula: str,
    sizes: dict[str, int],
    sd: dict[str, float] | None = None,
    *,
    replicates: int = 1,
    lost: float = 0.0,
    response: Callable[[pd.DataFrame, np.random.Generator], Any] | None = None,
    **options: Any,
) -> Draw:
    """Describe a full factorial whose first factor has an effect.

    `sd` gives the standard deviation of each random term. `response` turns the column "mean" into
    the response, by default by adding standard normal errors. A share of the rows is `lost`.
    """

    def draw(rng: np.random.Generator) -> Trial:
        codes = np.indices(tuple(sizes.values())).reshape(len(sizes), -1).repeat(replicates, axis=1)
        data = pd.DataFrame(dict(zip(sizes, codes, strict=True)))
        data["mean"] = 0.5 * (codes[0] % 3)
        for term, size in (sd or {}).items():
            data["mean"] += size * effect_of(data, term.split(":"), rng)
        data["y"] = response(data, rng) if response else rng.normal(data["mean"])
        return formula, data[rng.random(len(data)) >= lost], options

    return draw


def _drifting(data: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    steps = pd.Series(rng.standard_normal(len(data)))
    return data["mean"] + steps.groupby(data["subject"]).cumsum()


def _mistyped(data: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    y = rng.normal(7 + data["mean"])
    y[rng.choice(len(y), 2, replace=False)] *= 100
    return y


def _counts(level: float) -> Callable[[pd.DataFrame, np.random.Generator], Any]:
    return lambda data, rng: rng.poisson(level * np.exp(data["mean"]))


_ONE_WAY, _BLOCKS = "y ~ C(a)", "y ~ C(a) + C(block)"
_WITHIN = "y ~ C(a) * C(b) + (1 | id)"
_OVER_TIME = "y ~ C(day) + (1 | subject)"
_SPLIT = {"a": 3, "b": 4, "block": 6}
SOUND = {
    "one-way, 3 x 4 rows": design(_ONE_WAY, {"a": 3}, replicates=4),
    "one-way, unbalanced": design(_ONE_WAY, {"a": 8}, replicates=12, lost=0.4),
    "one-way, whole numbers": design(
        _ONE_WAY,
        {"a": 20},
        replicates=3,
        response=lambda d, rng: rng.normal(d["mean"], 0.7).round(),
    ),
    "one-way, t errors on 5 df": design(
        _ONE_WAY, {"a": 6}, replicates=10, response=lambda d, rng: d["mean"] + rng.standard_t(5, 60)
    ),
    "8 varieties in 4 blocks": design(_BLOCKS, {"a": 8, "block": 4}, {"block": 1}),
    "factorial in blocks": design("y ~ C(a) * C(b) + C(block)", _SPLIT, {"block": 1}),
    "split plot": design(
        "y ~ C(a) * C(b) + (1 | block / a)", _SPLIT, {"block": 1, "block:a": 1}, lost=0.1
    ),
    "2 x 3 within 20 subjects": design(_WITHIN, {"a": 2, "b": 3, "id": 20}, {"id": 2}),
    "the same, 3 rows each": design(_WITHIN, {"a": 2, "b": 3, "id": 20}, {"id": 2}, replicates=3),
    "15 subjects on 6 days": design(
        _OVER_TIME, {"day": 6, "subject": 15}, {"subject": 1}, lost=0.03
    ),
    "8 subjects on 12 days": design(_OVER_TIME, {"day": 12, "subject": 8}, {"subject": 1}),
    "one slope for 20 subjects": design("y ~ x + (1 | id)", {"x": 3, "id": 20}, {"id": 1}),
    "varieties at sites": design("y ~ C(a) + (1 | site)", {"a": 20, "site": 6}, {"site": 2}),
    "Poisson, near 0.5": design(
        _BLOCKS, {"a": 6, "block": 4}, replicates=4, response=_counts(0.3), family="poisson"
    ),
    "binary": design(
        _BLOCKS,
        {"a": 4, "block": 5},
        replicates=10,
        response=lambda d, rng: rng.binomial(1, 0.05 + 0.3 * d["mean"]),
        family="binomial",
    ),
    "gamma, shape 1": design(
        _ONE_WAY,
        {"a": 5},
        replicates=20,
        response=lambda d, rng: rng.exponential(np.exp(d["mean"])),
        family="gamma",
    ),
    "Poisson split plot": design(
        "y ~ C(a) + C(b) + (1 | block / a)",
        _SPLIT,
        {"block": 0.4, "block:a": 0.4},
        response=_counts(5),
        family="poisson",
    ),
}
FAULTY = {
    "subjects differ in an effect": design(
        _WITHIN, {"a": 2, "b": 3, "id": 20}, {"id": 2, "id:a": 1}
    ),
    "subsamples as replicates": design(_BLOCKS, {"a": 5, "block": 4}, {"block:a": 1}, replicates=4),
    "split plot as a factorial": design("y ~ C(a) * C(b) + (1 | block)", _SPLIT, {"block:a": 1}),
    "two values times 100": design(_BLOCKS, {"a": 8, "block": 4}, response=_mistyped),
    "a third of the levels 4 times as noisy": design(
        _ONE_WAY,
        {"a": 6},
        replicates=10,
        response=lambda d, rng: rng.normal(d["mean"], np.where(d["a"] % 3, 1, 4)),
    ),
    "subjects drift": design(_OVER_TIME, {"day": 6, "subject": 15}, response=_drifting, lost=0.03),
}


def shares(draw: Draw, sets: int, rng: np.random.Generator) -> list[float]:
    """Return the share of data sets on which each of `DOUBTS` is raised."""
    raised: Counter[str] = Counter()
    for _ in range(sets):
        formula, data, options = draw(rng)
        raised.update(casanova.anova(formula, data, **options).fit().doubts.index)
    return [raised[name] / sets for name in DOUBTS]


def main() -> int:
    """Print a table for the sound designs, and one for the faulty."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=500, help="data sets for each design")
    parser.add_argument("--seed", type=int, default=2027)
    args = parser.parse_args()
    warnings.simplefilter("ignore", casanova.CasanovaWarning)
    rng, found = np.random.default_rng(args.seed), {}
    for kind, designs in {"Sound": SOUND, "Faulty": FAULTY}.items():
        found[kind] = {name: shares(draw, args.sets, rng) for name, draw in designs.items()}
        rows = [[name, *(f"{100 * s:.1f}" for s in own)] for name, own in found[kind].items()]
        show(f"{kind} data: per cent of {args.sets} with each doubt", rows, ["design", *DOUBTS])
    limit = MOST_FALSE_ALARMS + np.sqrt(MOST_FALSE_ALARMS / args.sets)
    return int(np.max(list(found["Sound"].values())) > limit)


if __name__ == "__main__":
    sys.exit(main())
