"""A small variety trial with three traits in two years."""

import itertools

import numpy as np
import pandas as pd

FORMULA = "yield + height + np.log(weeds) ~ variety + C(block)"
VARIETIES = ["V1", "V2", "V3", "V10", "V11"]


def trial(varieties=VARIETIES):
    rows = itertools.product([2021, 2022], range(1, 4), varieties)
    data, rng = pd.DataFrame(rows, columns=["year", "block", "variety"]), np.random.default_rng(0)
    effect = np.resize([0.0, 0.1, 2.0, 2.1, 4.0][: len(varieties)], len(data))
    data["yield"] = 7 + effect + 0.2 * data["block"] + rng.normal(0, 0.3, len(data))
    data["height"] = 900 - 40 * effect + rng.normal(0, 30, len(data))
    data["weeds"] = rng.poisson(np.exp(3.5 + 0.3 * effect))
    return data
