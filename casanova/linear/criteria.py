"""The Gaussian likelihood and the criteria built on it, as statsmodels defines them."""

import functools
from typing import Any

import numpy as np

from casanova.arrays import Floats


def log_likelihood(ssr: Any, nobs: float, log_weight: float = 0.0) -> Any:
    """Return the log likelihood at the best error variance; infinite for an exact fit."""
    with np.errstate(divide="ignore"):
        return -nobs / 2 * (np.log(2 * np.pi * np.asarray(ssr) / nobs) + 1) + log_weight / 2


def information(name: str, ssr: Any, rank: Any, nobs: float, log_weight: float = 0.0) -> Any:
    """Return "aic", "bic" or "gcv". A fit that leaves no residual df scores infinity."""
    left = np.asarray(nobs - rank, float)
    if name == "gcv":
        value = nobs * ssr / np.maximum(left, 1) ** 2
    else:
        price = 2.0 if name == "aic" else np.log(nobs)
        value = price * rank - 2 * log_likelihood(ssr, nobs, log_weight)
    return np.where(left > 0, value, np.inf)


@functools.lru_cache(maxsize=128)
def log_partitions(levels: int, ordinal: bool) -> Floats:
    """Return the log of the number of ways to form k groups, at index k.

    These are Stirling numbers of the second kind or, if only neighbours merge, binomials.
    """
    row = np.full(levels + 1, -np.inf)
    row[1] = 0.0
    joins = np.zeros(levels) if ordinal else np.log(np.arange(1, levels + 1))
    for _ in range(levels - 1):
        row[1:] = np.logaddexp(row[1:] + joins, row[:-1])
    row.flags.writeable = False
    return row
