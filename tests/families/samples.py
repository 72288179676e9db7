"""Simulated responses of every family."""

import numpy as np

from tests.helpers import codes, factorial

FAMILIES = ("binomial", "quasibinomial", "poisson", "quasipoisson", "negativebinomial", "gamma")


def trial(family, seed=0, shape=(5, 3), replicates=3, size=1.0):
    """Return an unbalanced table with a covariate, and the options of its model."""
    rng = np.random.default_rng(seed)
    data = factorial(shape, replicates).sample(frac=0.9, random_state=seed).sort_index()
    a, b, rows = codes(data["a"]), codes(data["b"]), len(data)
    data["x"], data["area"] = rng.normal(size=rows), rng.uniform(0.5, 2, rows)
    data["n"] = rng.integers(5, 15, rows)
    predictor = size * (0.8 * (a // 2) - 0.5 * (b == 0) - 0.6) + 0.2 * data["x"].to_numpy()
    mean = 4 * data["area"].to_numpy() * np.exp(predictor)
    if family.endswith("binomial") and family != "negativebinomial":
        data["y"] = rng.binomial(data["n"], 1 / (1 + np.exp(-predictor)))
        return data, {"family": family, "trials": "n"}
    if family == "gamma":
        data["y"] = rng.gamma(5, mean / 5)
    else:
        data["y"] = rng.poisson(mean if family == "poisson" else rng.gamma(3, mean / 3))
    return data, {"family": family, "exposure": "area"}
