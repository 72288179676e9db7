"""Random designs, and least squares on dense indicator matrices to check them against."""

import numpy as np
import pandas as pd

from tests.helpers import factorial


def random_data(seed, shape=(3, 2, 3), empty=0):
    """Return one to three rows a cell, with covariates x and z, and weights w."""
    rng = np.random.default_rng(seed)
    cells = factorial(shape)
    counts = rng.integers(1, 4, len(cells))
    counts[rng.choice(len(cells), empty, replace=False)] = 0
    data = cells.loc[cells.index.repeat(counts)].sample(frac=1, random_state=seed)
    data.index = rng.permutation(len(data)) + 100
    size = len(data)
    data = data.assign(x=rng.normal(3, 1, size), z=rng.normal(size=size))
    signal = sum(
        pd.get_dummies(data[name]).to_numpy() @ rng.normal(size=data[name].nunique())
        for name in cells
    )
    return data.assign(w=rng.uniform(0.3, 3, size), y=signal + data.x / 2 + rng.normal(size=size))


def columns(data, terms, constant=True):
    """Return the over-parameterised design matrix of terms such as "a:x"."""
    parts = [np.ones((len(data), int(constant)))]
    for term in terms:
        part = np.ones((len(data), 1))
        for name in term.split(":"):
            numeric = pd.api.types.is_numeric_dtype(data[name])
            values = (data[[name]] if numeric else pd.get_dummies(data[name])).to_numpy(float)
            part = (part[:, :, None] * values[:, None, :]).reshape(len(data), -1)
        parts.append(part)
    return np.hstack(parts)


def solve(matrix, y, weight=None):
    """Return the residual sum of squares and the rank."""
    root = np.sqrt(np.ones(len(y)) if weight is None else np.asarray(weight))
    matrix, y = matrix * root[:, None], np.asarray(y) * root
    coef, _, rank, _ = np.linalg.lstsq(matrix, y, rcond=1e-10)
    return ((y - matrix @ coef) ** 2).sum(), rank


def holds(larger, smaller):
    return set(smaller.split(":")) < set(larger.split(":"))
