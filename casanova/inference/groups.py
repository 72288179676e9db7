"""``adjust="groups"``: the most probable groups of one family of means, for any model."""

from collections.abc import Mapping

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.groupings.sorted_means import group_sorted_means
from casanova.linear.estimates import Estimates
from casanova.linear.grid import Factors
from casanova.models.fitted import Fitted


def count_replicates(fit: Fitted, compared: Factors, by: Mapping[int, int] | None = None) -> int:
    """Count the independent observations behind a comparison of the levels of some factors.

    These are the rows, unless the factors were applied to whole units, such as main plots or
    subjects. `by` maps each factor that is held fixed to the number of its level. If such a factor
    interacts with the compared ones, only the rows at that level count.
    """
    design, cells = fit.design, fit.design.cells
    used = np.ones(len(cells.y), bool)
    for f, level in (by or {}).items():
        if any(
            f in term.variables and set(compared) & set(term.variables) for term in design.terms
        ):
            used &= cells.codes[f] == level
    counts = [int(cells.count[used].sum())]
    levels = design.grid.keys(compared, [cells.codes[f] for f in compared], len(used))[used]
    for unit in (*cells.random, *([] if cells.series is None else [cells.series])):
        units = len(np.unique(unit[used]))
        if np.unique([unit[used], levels], axis=1).shape[1] == units:
            counts.append(units)
    return min(counts)


def same_group(
    fit: Fitted,
    means: Estimates,
    *,
    se: Floats,
    statistic: Floats,
    df: Floats,
    tukey: Bools,
    replicates: int,
    alpha: float,
) -> Bools:
    """Mark the pairs of means that share a group, where the groups agree with the tests.

    A mean that the data leave undetermined is in no group, and is not marked even with itself.

    Parameters
    ----------
    fit : Fitted
    means : Estimates
        Means whose differences are estimable, in any order.
    se, statistic, df : (means, means) arrays
        The standard error, t ratio and degrees of freedom of each difference. Their diagonals
        are ignored.
    tukey : (means, means) array
        Marks the pairs that Tukey's test at `alpha` does not separate.
    replicates : int
        From `count_replicates`.
    alpha : float
        The level of the test that all the means are equal.
    """
    # Differences can be estimable where the means are not, so the centred values stand in.
    values = np.where(np.isfinite(means.value) | ~means.estimable, means.centred, means.value)
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    group = np.full(len(values), np.nan)
    group[order] = 0
    if len(order) < 2:
        return group[:, None] == group
    own, pairs = np.ix_(order, order), ~np.eye(len(order), dtype=bool)
    values, variances = _finite_stand_ins(
        values[order], np.where(pairs, se[own] ** 2, 0), np.abs(statistic[own])
    )
    # In an exact fit, rounding error must not pass for a difference.
    rounding = np.diff(values, prepend=values[0]) <= 1e-12 * fit.spread
    values = values[np.maximum.accumulate(np.where(rounding, 0, np.arange(len(order))))]
    # Where the pairs have different df, their harmonic mean serves for the joint tests.
    known = df[own][pairs & (df[own] > 0)]
    inverse_df = float(np.mean(1 / known)) if len(known) else 1 / fit.df

    def differ() -> bool:
        """Tell whether the model's own test rejects the equality of all the means."""
        return fit.test(means.take(order).apply(lambda rows: rows[1:] - rows[0])).pvalue <= alpha

    group[order] = group_sorted_means(
        values,
        variances,
        ~tukey[own] & ~np.isnan(statistic[own]),
        df=1 / inverse_df if inverse_df else np.inf,
        units=replicates,
        must_split=differ,
    )
    return group[:, None] == group


def _finite_stand_ins(means: Floats, variances: Floats, statistic: Floats) -> tuple[Floats, Floats]:
    """Return sorted means and the variances of their differences, with no infinite mean left.

    A level whose counts are all zero has a mean of minus infinity on the log scale. It has no
    standard error, but the deviance still compares it with the other levels. It is replaced by a
    finite mean whose t ratio with the lowest finite level is the signed root of that deviance.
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
