"""``adjust="groups"``: the most probable groups of one family of means, for any model."""

from collections.abc import Mapping

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.groupings.means.differences import finite_stand_ins
from casanova.groupings.means.sorted_means import group_sorted_means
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


def sorted_values(means: Estimates) -> tuple[Floats, Ints]:
    """Sort means whose differences are estimable, and return them with their positions.

    The values are right up to a constant, which need not be estimable. They may be infinite. A
    mean that is the sum of two opposite infinities is left out.
    """
    values = np.where(np.isfinite(means.value) | ~means.estimable, means.centred, means.value)
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    return values[order], order


def common_df(df: Floats, fit: Fitted) -> float:
    """Return one df for comparisons that each have their own: the harmonic mean."""
    inverse = float(np.mean(1 / df[df > 0])) if (df > 0).any() else 1 / fit.df
    return 1 / inverse if inverse else np.inf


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
    values, order = sorted_values(means)
    group = np.full(len(means.size), np.nan)
    group[order] = 0
    if len(order) < 2:
        return group[:, None] == group
    own, pairs = np.ix_(order, order), ~np.eye(len(order), dtype=bool)
    values, variances = finite_stand_ins(
        values, np.where(pairs, se[own] ** 2, 0), np.abs(statistic[own])
    )
    # In an exact fit, rounding error must not pass for a difference.
    rounding = np.diff(values, prepend=values[0]) <= 1e-12 * fit.spread
    values = values[np.maximum.accumulate(np.where(rounding, 0, np.arange(len(order))))]

    def differ() -> bool:
        """Tell whether the model's own test rejects the equality of all the means."""
        return fit.test(means.take(order).apply(lambda rows: rows[1:] - rows[0])).pvalue <= alpha

    group[order] = group_sorted_means(
        values,
        variances,
        ~tukey[own] & ~np.isnan(statistic[own]),
        df=common_df(df[own][pairs], fit),
        units=replicates,
        must_split=differ,
    )
    return group[:, None] == group
