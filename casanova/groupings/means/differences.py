"""Means that are known through the variances of their differences.

What all the means share, such as the effect of a random block, cancels in every comparison. So a
table of the variances of the pairwise differences holds all that grouping and ranking need.
"""

import numpy as np

from casanova.arrays import Floats


def independent_variances(variances: Floats) -> Floats:
    """Find variances for independent means whose differences have about the given `variances`.

    The answer is exact if the means are independent but for a part that they all share.

    Examples
    --------
    >>> independent_variances(np.array([[0.0, 3, 4], [3, 0, 5], [4, 5, 0]]))
    array([1., 2., 3.])
    """
    size = len(variances)
    variances = np.where(np.isnan(variances), np.nanmax(variances), variances)
    if size < 3 or not variances.any():
        return np.full(size, variances.max() / 2)
    own = (variances.sum(axis=1) - variances.sum() / (2 * size - 2)) / (size - 2)
    return np.maximum(own, 1e-4 * np.where(variances > 0, variances, variances.max()).min(axis=1))


def difference_variances(covariance: Floats) -> Floats:
    """Return the variance of the difference of each pair, given a covariance matrix."""
    own = np.diag(covariance)
    return np.maximum(own[:, None] + own - 2 * covariance, 0)


def finite_stand_ins(means: Floats, variances: Floats, statistic: Floats) -> tuple[Floats, Floats]:
    """Return sorted means and the variances of their differences, with no infinite mean left.

    A level whose counts are all zero has a mean of minus infinity on the log scale. It has no
    standard error, but the deviance still compares it with the other levels: `statistic` holds
    the root of that deviance for each pair. The level is given a finite mean whose t ratio with
    the lowest finite level equals that root.
    """
    side = np.where(np.isinf(means), np.sign(means), 0)
    if not side.any():
        return means, variances
    finite = side == 0
    values, variances = np.where(finite, means, 0.0), variances.copy()
    for sign in np.unique(side[~finite]):
        own, others = np.flatnonzero(side == sign), np.flatnonzero(side != sign)
        if not len(others):
            return values, np.zeros_like(variances)
        nearest = others[0 if sign < 0 else -1]
        usual = variances[nearest, finite & (variances[nearest] > 0)]
        variance = float(usual.min()) if len(usual) else 1.0
        ratio = np.clip(np.nan_to_num(statistic[own, nearest], nan=100), 1e-3, 100)
        distance = ratio.max() * np.sqrt(variance)
        values[own] = values[nearest] + sign * distance
        # Each stand-in is the nearest mean plus an independent error.
        extra = (distance / ratio) ** 2
        variances[own] = extra[:, None] + (variances[nearest] if finite.any() else 0)
        variances[np.ix_(own, own)] = np.add.outer(extra, extra) * (1 - np.eye(len(own)))
        variances[:, own] = variances[own].T
    return values, variances
