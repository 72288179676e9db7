"""Data with random terms, and their covariance written out over the rows."""

import numpy as np
import pandas as pd

import casanova

OATS = casanova.datasets.load("oats")
SPLIT_PLOT = "yield ~ variety * nitrogen + (1 | block / variety)"
ADDITIVE = "y ~ C(a) + C(b) + (1 | block / a)"


def split_plot(seed, whole=(0, 0, 0, 3.5), blocks=6, kept=1.0):
    rng = np.random.default_rng(seed)
    block, a, b = np.indices((blocks, len(whole), 4)).reshape(3, -1)
    error = rng.standard_normal(blocks)[block] + rng.standard_normal((blocks, len(whole)))[block, a]
    y = np.array(whole)[a] + 1.5 * (b > 1) + 1.5 * error + rng.standard_normal(len(a))
    data = pd.DataFrame({"y": y, "block": block, "a": a, "b": b})
    return data.sample(frac=kept, random_state=rng).sort_index()


def repeated(seed, subjects=16, drift=True):
    rng = np.random.default_rng(seed)
    subject, day = np.indices((subjects, 6)).reshape(2, -1)
    errors = rng.standard_normal((subjects, 6))
    y = (errors.cumsum(axis=1) if drift else errors) + 2 * rng.standard_normal((subjects, 1))
    return pd.DataFrame({"y": y.ravel(), "subject": subject, "group": subject % 2, "day": day})


def relative_covariance(results, data, weights=1.0):
    variances = results.variance_components / results.scale
    total = np.eye(len(data)) / weights
    for term, ratio in variances.drop("Residual").items():
        unit = data.groupby(term.split(":")).ngroup().to_numpy()
        total += ratio * (unit[:, None] == unit)
    return total
