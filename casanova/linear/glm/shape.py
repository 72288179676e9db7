"""The shape of the negative binomial, by maximum likelihood."""

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.linear.glm.families import Family
from casanova.linear.glm.irls import Maximum, Space, fit_glm
from casanova.linear.sample import Sample

# A shape this many times the largest mean adds nothing that data could show to the variance.
POISSON_FROM = 1e5


def best_shape(counts: Floats, tally: Floats, cells: Sample, mean: Floats) -> float:
    """Return the best shape at given means; infinite if the counts vary no more than Poisson's.

    Of the rows it needs only the total weight, `tally`, of each distinct count.
    """
    from scipy.optimize import brentq

    def score(log_shape: float) -> float:
        shape = np.exp(log_shape)
        rows = tally @ (special.digamma(counts + shape) - special.digamma(shape))
        return float(
            rows + cells.weight @ ((mean - cells.y) / (shape + mean) - np.log1p(mean / shape))
        )

    # Far out the score is rounding error, so the search starts from the moment estimate.
    excess = cells.within.sum() + cells.weight @ ((cells.y - mean) ** 2 - cells.y)
    limit = np.log(POISSON_FROM * max(mean.max(), 1.0))
    if excess <= 0 or not counts.any():
        return np.inf
    low = high = min(np.log(cells.weight @ mean**2 / excess), limit)
    while score(high) > 0:
        if (high := high + 1) > limit:
            return np.inf
    while score(low) <= 0:
        low -= 1
    return float(np.exp(brentq(score, low, high, xtol=1e-13)))


def fit_glm_with_shape(
    family: Family, rows: Sample, cells: Sample, space: Space
) -> tuple[Family, Maximum]:
    """Alternate between the means and the shape, from Poisson's fit. They are nearly orthogonal."""
    counts, which = np.unique(rows.y, return_inverse=True)
    tally = np.asarray(np.bincount(which, rows.weight), float)
    family = family.with_shape(np.inf)
    found = fit_glm(family, cells, space)
    for _ in range(100):
        if not np.isfinite(found.deviance):
            break
        mean, before = family.mean(cells.with_offset(found.predictor)), family.shape
        family = family.with_shape(best_shape(counts, tally, cells, mean))
        found = fit_glm(family, cells, space, found.predictor)
        if np.isclose(1 / family.shape, 1 / before, 1e-9, 1e-9 / max(mean.max(), 1.0)):
            return family, found
    return family, found._replace(converged=False)
