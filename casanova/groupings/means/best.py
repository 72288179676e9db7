"""Which of some means are the best: shrinkage, the chance of a top place, and Hsu's contenders.

Take the means 8, 10 and 12, each with variance 1. Their sample variance is 4, of which 1 is error,
so the true means have a variance of about 3. Each deviation from 10 is then shrunk to 3/4 of its
size, which predicts 8.5, 10 and 11.5. Each prediction has an error, and the share of simulated
errors under which a level comes first is its probability of being the best.

Throughout, higher is better.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from casanova.arrays import Bools, Floats
from casanova.groupings.means.differences import difference_variances, independent_variances

# The number of draws is between these limits. The simulation error of a probability is at most
# 0.0025 with the most draws, and 0.008 with the fewest.
MOST_DRAWS, FEWEST_DRAWS = 40_000, 4_000
# Hsu's critical values are computed for this many classes of standard error.
_CLASSES = 24


class Shrunken(NamedTuple):
    """Predictions of true means under a normal prior.

    Attributes
    ----------
    values : (k,) array
    covariance : (k, k) array
        The covariance of the errors of prediction, apart from what all the errors share.
    variance : float
        The estimated variance of the true means.
    """

    values: Floats
    covariance: Floats
    variance: float


def shrink(means: Floats, own: Floats, variances: Floats) -> Shrunken:
    """Shrink means towards their average, given their `own` variances and their differences'.

    The true means are taken as a sample from a normal distribution, whose variance is estimated
    by restricted maximum likelihood (REML).

    Examples
    --------
    >>> shrink(np.array([8.0, 10, 12]), np.ones(3), 2 - 2 * np.eye(3)).values.round(6)
    array([ 8.5, 10. , 11.5])
    """
    if not variances.any():
        return Shrunken(values=means, covariance=variances, variance=float(means.var(ddof=1)))
    centred = variances - variances.mean(axis=0)
    centred -= centred.mean(axis=1)[:, None]
    # The constant is no contrast. It is given the only negative eigenvalue, and left out.
    errors, axes = linalg.eigh(-centred / 2 - variances.max() / len(means), driver="evd")
    errors, axes = errors[1:], axes[:, 1:]
    # These contrasts are independent, each with the true means' variance plus its own error's.
    contrasts, known = (means - means.mean()) @ axes, errors > 1e-12 * errors[-1]
    singular = errors[0] < -1e-8 * errors[-1] or (contrasts[~known] ** 2 > 1e-10 * errors[-1]).any()
    if singular:
        # The covariance misses some errors, as it does with fewer clusters than means.
        own = np.maximum(independent_variances(variances), 1e-8 * variances.max())
        return shrink(means, own, np.add.outer(own, own) * (1 - np.eye(len(own))))
    # What is left out is zero by the model, like the interaction among additive cells.
    contrasts, errors, axes = contrasts[known], errors[known], axes[:, known]
    variance = _reml_variance(contrasts, errors)
    weights = axes @ (contrasts / (variance + errors))
    # This is the covariance of the means times the weights, since the weights sum to zero.
    removed = (own @ weights - variances @ weights) / 2
    root = axes * np.sqrt(variance * errors / (variance + errors))
    return Shrunken(values=means - removed, covariance=root @ root.T, variance=variance)


def _reml_variance(contrasts: Floats, errors: Floats) -> float:
    """Estimate v, where independent `contrasts` have mean zero and variances ``v + errors``."""
    from scipy.optimize import brentq

    squares = contrasts**2

    def slope(variance: float) -> float:
        return float(((variance + errors - squares) / (variance + errors) ** 2).sum())

    # The likelihood can have several peaks, so each change of sign on a wide grid is followed up.
    grid = np.append(0, np.geomspace(1e-4 * errors.min(), squares.sum() + errors.max(), 120))
    falling = np.array([slope(variance) < 0 for variance in grid])
    peaks = [
        brentq(slope, grid[at], grid[at + 1], xtol=1e-14 * grid[at + 1])
        for at in np.flatnonzero(falling[:-1] & ~falling[1:])
    ]
    return min([0.0, *peaks], key=lambda v: (np.log(v + errors) + squares / (v + errors)).sum())


def unshrink(information: Floats, score: Floats, variance: float) -> tuple[Floats, Floats]:
    """Return what a random term's effects would be if they were fixed, and their covariance.

    `information` and `score` are Z'PZ and Z'Py of the mixed model, in which the term has this
    `variance`. The other variances stay as they are. A combination of the effects that the fixed
    terms absorb is estimated at zero, with the term's variance as its error.
    """
    sizes, axes = linalg.eigh(information, driver="evd")
    known = sizes > 1e-8 * sizes[-1]
    inverse = 1 / np.where(known, sizes, np.inf)
    root = axes * np.sqrt(np.where(known, np.maximum(inverse - variance, 0), variance))
    return axes @ (inverse * (score @ axes)), root @ root.T


def top_probabilities(predicted: Shrunken, top: int, seed: int) -> Floats:
    """Return each level's probability that its true mean is among the `top` highest."""
    size = len(predicted.values)
    if top >= size or not predicted.variance:
        return np.full(size, min(top / size, 1.0))
    # Sorting makes the draws independent of the levels' names.
    order = np.argsort(-predicted.values, kind="stable")
    values, covariance = predicted.values[order], predicted.covariance[np.ix_(order, order)]
    # A level has no chance if `top` others are each more than five standard errors ahead of it.
    reach = 5 * np.sqrt(difference_variances(covariance)) + 1e-9 * (values[0] - values[-1])
    live = (values[:, None] - values > reach).sum(axis=0) < top
    values, covariance = values[live] - values[0], covariance[np.ix_(live, live)]
    # A little independent noise makes the covariance regular, and shares out exact ties.
    noise = 1e-9 * np.diag(covariance).max() + 1e-20 * predicted.variance
    root = linalg.cholesky(covariance + noise * np.eye(len(values)))
    draws = int(np.clip(4e9 / len(values) ** 2, FEWEST_DRAWS, MOST_DRAWS)) // 2_000 * 2_000
    rng, wins = np.random.default_rng(seed), np.zeros(len(values))
    for _ in range(draws // 2_000):
        errors = rng.standard_normal((1_000, len(values))) @ root
        for drawn in (values + errors, values - errors):
            best = np.argpartition(-drawn, top - 1, axis=1)[:, :top]
            wins += np.bincount(best.ravel(), minlength=len(values))
    probabilities = np.zeros(size)
    probabilities[order[live]] = wins / draws
    return probabilities


def contenders(statistic: Floats, variances: Floats, df: Floats, alpha: float) -> Bools:
    """Mark the levels that are not significantly worse than the best, by Hsu's method.

    Each level in turn is the control of a one-sided Dunnett test, and is ruled out if another
    level beats it. The best level is thus ruled out with probability `alpha` at most. The critical
    values take the means as independent but for a shared part. That is exact for one-way and
    balanced designs, and is the usual approximation for others.

    Parameters
    ----------
    statistic, variances, df : (k, k) arrays
        For each column's level less each row's: the t ratio (NaN if there is no test), the
        variance and the degrees of freedom.
    alpha : float

    References
    ----------
    Hsu, J. C. (1984). Constrained simultaneous confidence intervals for multiple comparisons with
    the best. The Annals of Statistics 12, 1136-1144.
    """
    size = len(statistic)
    ratios = np.where(np.isnan(statistic) | np.eye(size, dtype=bool), -np.inf, statistic)
    rival = ratios.argmax(axis=1)
    ratio, df = ratios[np.arange(size), rival], df[np.arange(size), rival]
    raw = np.where(np.isinf(ratio), ratio < 0, special.stdtr(df, -ratio))
    # Dunnett's p-value lies between the raw one and Bonferroni's, which decide most levels.
    kept = raw * (size - 1) > alpha
    if (undecided := np.flatnonzero(kept & (raw <= alpha))).size:
        own = np.log(independent_variances(variances))
        member = np.round((own - own.min()) / max(np.ptp(own) / _CLASSES, 1e-3)).astype(int)
        member = np.unique(member, return_inverse=True)[1]
        counts = np.bincount(member)
        typical = np.exp(np.bincount(member, own) / counts)
        for each in np.unique(member[undecided]):
            levels = undecided[member[undecided] == each]
            rivals = counts - (np.arange(len(counts)) == each)
            level = _raw_alpha(typical / typical[each], rivals, np.median(df[levels]), alpha)
            kept[levels] = raw[levels] > level
    return kept


def _raw_alpha(variances: Floats, counts: Floats, df: float, alpha: float) -> float:
    """Return the raw one-sided p-value at which Dunnett's test has the level `alpha`.

    There are `counts` independent rivals of each of the `variances`, and the control has
    variance 1. The integrals are over the control's error and the estimated standard deviation.
    """
    from scipy.optimize import brentq

    control, scores = np.linspace(-7, 7, 141), np.linspace(-6, 6, 41)
    weight = np.outer(special.softmax(-(control**2) / 2), special.softmax(-(scores**2) / 2))
    sd = np.sqrt(special.chdtri(df, special.ndtr(scores)) / df) if df < 1e7 else 1 + 0 * scores
    variances = variances[:, None, None]

    def excess(log_raw: float) -> float:
        margin = -special.stdtrit(df, np.exp(log_raw)) * sd * np.sqrt(1 + variances)
        below = special.log_ndtr((control[:, None] + margin) / np.sqrt(variances))
        return float(-(weight * np.expm1(np.tensordot(counts, below, 1))).sum() - alpha)

    low, high = np.log(alpha / counts.sum()), np.log(alpha)
    if excess(low) >= 0 or excess(high) <= 0:
        return float(np.exp(low if excess(low) >= 0 else high))
    return float(np.exp(brentq(excess, low, high, xtol=1e-6)))
