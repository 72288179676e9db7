"""Seeded random designs for the property tests of the solvers."""

import numpy as np
import pandas as pd

import casanova
from tests.helpers import codes, factorial

KINDS = ("unbalanced", "confounded", "tied", "single rows", "covariates", "weights", "empty cells")


def _rows(rng, kind, shape):
    cells = factorial(shape)
    if kind == "tied":
        return factorial(shape, 2)
    counts = rng.integers(1, 6, len(cells))
    a, b = codes(cells["a"]), codes(cells["b"])
    if kind == "confounded":
        counts = np.where(a % shape[1] == b, 25, 1)
    if kind == "empty cells":
        counts[(rng.random(len(cells)) < 0.25) & (a > 0) & (b > 0)] = 0
    return cells.loc[cells.index.repeat(counts)].reset_index(drop=True)


def random_case(seed, interactions):
    """Return a formula, data and options. Consecutive seeds run through the kinds."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = 3 if rng.random() < 0.35 else 2
    shape = rng.integers(2, (4 if count == 3 else 6) if interactions else 9, count)
    data = _rows(rng, kind, shape)
    if kind == "single rows" and not interactions:
        data = data[(data["a"] != "a00") | (data.index == 0)].copy()
    names = list(data.columns)
    y = sum(rng.integers(-1, 2, n)[codes(data[f])] for f, n in zip(names, shape, strict=True))
    if interactions:
        y = y + rng.integers(-1, 2, (2, 2))[codes(data["a"]) % 2, codes(data["b"]) % 2]
    y = y + (rng.integers(0, 2, len(y)) if kind == "tied" else rng.standard_normal(len(y)))
    formula, options = "y ~ " + (" * " if interactions else " + ").join(names), {}
    if kind == "covariates":
        data["x"] = 50 + 10 * rng.standard_normal(len(y)) + 5 * codes(data["a"])
        y, formula = y + 0.1 * data["x"], formula + " + x"
    if kind == "weights":
        options["weights"] = rng.lognormal(0, 1, len(y))
    options["adaptive"] = bool(rng.random() < 0.5)
    if rng.random() < 0.2:
        options["ordinal"] = ["a"]
        data["a"] = pd.Categorical(data["a"], ordered=True)
    if rng.random() < 0.15:
        options["unpenalized"] = ["b"]
    if interactions:
        options["penalty"] = ("gash", "gash", "naive", "interaction")[rng.integers(4)]
        options["coding"] = "reference" if rng.random() < 0.3 else "effect"
        if options["penalty"] == "gash" and rng.random() < 0.2:
            options["interaction_bound"] = "shared"
    return formula, data.assign(y=y), options


def random_model(seed, interactions):
    formula, data, options = random_case(seed, interactions)
    return casanova.penalized_anova(formula, data, **options), data
