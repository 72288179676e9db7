"""Pairwise comparisons within one family of means, and the compact letters that sum them up."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats, Ints
from casanova.design import limits
from casanova.exceptions import CasanovaError
from casanova.inference.functions import t_ratio
from casanova.inference.groups import same_group
from casanova.inference.scale import Scale
from casanova.linear.estimates import Estimates
from casanova.linear.multiple.adjust import critical_value, simultaneous_pvalues, within_tukey
from casanova.linear.multiple.letters import letter_sets, letter_strings
from casanova.linear.multiple.ranges import most_for_duncan, step_down
from casanova.linear.multiple.scott_knott import scott_knott
from casanova.models.fitted import Fitted

# Scott and Knott's single error misrepresents a pair with less than this share of its variance.
_FAR_MORE_PRECISE = 0.25


def scheffe_rank(means: Estimates, contrasts: bool = True) -> int:
    """Return the dimension of all contrasts among `means`, or of all their weighted sums.

    The cells of an additive model span fewer dimensions than their number suggests.
    """
    if not means.estimable.all():
        return len(means.size) - contrasts
    return (means.apply(lambda values: values - values[0]) if contrasts else means).joint()[1]


@dataclass(frozen=True)
class Pairs:
    """Differences among `means` that are adjusted together, as one family.

    Attributes
    ----------
    first, second : (pairs,) arrays
        The positions in `means` of each pair. Its difference is the first less the second.
    diff, se, df : (pairs,) arrays
        Each difference, with its standard error and df. One number may stand for all the df.
    own_se : (means,) array or None
        The standard errors of the means, where they are not the model's.
    replicates : int or None
        The number of independent observations behind the means, where that is not all the rows.
    of_slopes : bool
        Whether `means` holds the slopes of a covariate.
    """

    fit: Fitted
    means: Estimates
    first: Ints
    second: Ints
    diff: Floats
    se: Floats
    df: Any
    _: KW_ONLY
    own_se: Floats | None = None
    replicates: int | None = None
    of_slopes: bool = False

    @classmethod
    def of(
        cls,
        fit: Fitted,
        means: Estimates,
        control: int | None = None,
        replicates: int | None = None,
        of_slopes: bool = False,
    ) -> "Pairs":
        """Compare all pairs of means, or each with the one at position `control`."""
        size = len(means.size)
        if control is None:
            remedy = 'Use by=, contrast(), or adjust="dunnett".'
            limits.check_size(
                "pairs", size * (size - 1) // 2, limits.MAX_PAIRS, fit.design.formula, remedy
            )
            first, second = np.triu_indices(size, 1)
        else:
            first, second = np.delete(np.arange(size), control), np.full(size - 1, control)
        diff, se, df = fit.differences(means, first, second)
        return cls(
            fit, means, first, second, diff, se, df, replicates=replicates, of_slopes=of_slopes
        )

    @cached_property
    def statistic(self) -> Floats:
        """The t ratio of each pair."""
        ratios = t_ratio(self.diff, self.se, self.fit.spread)
        return self.fit.completed(ratios, self.diff, self._functions)

    def _functions(self, which: Ints) -> Estimates:
        level = np.arange(len(self.means.size))
        first, second = (side[which, None] == level for side in (self.first, self.second))
        return self.means.combine(1.0 * first - second)

    @property
    def _by_deviance(self) -> Bools:
        """Mark the pairs with an infinite difference, which have a test but no standard error."""
        return np.isnan(self.se) & ~np.isnan(self.statistic)

    def _correlation(self, method: str) -> Floats | None:
        """Return the correlations between the comparisons, which only Dunnett's test needs."""
        if method != "dunnett":
            return None
        root = self.fit.root(self.means) if self.fit.covariance else self.means.root
        root = root[self.first] - root[self.second]
        root /= np.where(np.isnan(self.se), np.nan, np.linalg.norm(root, axis=1))[:, None]
        # Taking a pair without a standard error as independent of the others is conservative.
        alone = self._by_deviance
        return np.where(alone[:, None] | alone, np.eye(len(root)), root @ root.T)

    def _levels(self, method: str) -> int:
        return scheffe_rank(self.means) + 1 if method == "scheffe" else len(self.means.size)

    def pvalues(self, method: str, side: Ints | int | None = None) -> Floats:
        """Return adjusted p-values. A `side` of 1 or -1 tests only for differences of that sign."""
        if not len(self.diff):
            return self.diff
        return simultaneous_pvalues(
            self.statistic if side is None else side * self.statistic,
            self.df,
            method,
            levels=self._levels(method),
            correlation=self._correlation(method),
            one_sided=side is not None,
        )

    def multiplier(self, method: str, alpha: float, one_sided: bool = False) -> Floats | float:
        """Return the half-width of simultaneous intervals, in standard errors."""
        if not len(self.diff):
            return np.nan
        return critical_value(
            self.df,
            method,
            alpha,
            levels=self._levels(method),
            size=len(self.diff),
            correlation=self._correlation(method),
            one_sided=one_sided,
        )

    def on_scale(self, scale: Scale, multiplier: Any) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each pair's difference or ratio on `scale`, its standard error, and its limits."""
        diff, se = self.diff, self.se
        if scale.ratios:
            with np.errstate(over="ignore", invalid="ignore"):
                ends = np.array([diff, diff - multiplier * se, diff + multiplier * se])
                ratio, *limits = np.exp(scale.log_base * ends)
                se = ratio * abs(scale.log_base) * se
            return ratio, se, np.minimum(*limits), np.maximum(*limits)
        if scale.back:  # The delta method, with the covariance of a pair taken from its variances.
            z, first, second = self.means.value, self.first, self.second
            own = (self.fit.errors(self.means)[0] if self.own_se is None else self.own_se) ** 2
            a, b = scale.derivative(z[first]), scale.derivative(z[second])
            with np.errstate(invalid="ignore"):
                diff = scale.values(z[first]) - scale.values(z[second])
                se = np.sqrt(np.abs(a * b * se**2 + (a - b) * (a * own[first] - b * own[second])))
        return diff, se, diff - multiplier * se, diff + multiplier * se

    def _square(self, values: Any, diagonal: Any) -> Any:
        """Arrange a value for each pair as a symmetric table of means by means."""
        table = np.full((len(self.means.size),) * 2, diagonal)
        table[self.first, self.second] = table[self.second, self.first] = values
        return table

    @cached_property
    def _comparable_sets(self) -> list[Ints]:
        """The sets of means that can be compared with each other, each from its lowest up."""
        known = ~np.isnan(self.se) | self._by_deviance
        tested = self._square(known, len(self.means.size) == 1).any(axis=1)
        value, label = self.means.value, self.means.comparable()
        order = np.argsort(np.where(np.isinf(value), value, self.means.centred), kind="stable")
        order = order[tested[order]]
        return [order[label[order] == each] for each in np.unique(label[order])]

    def same(self, method: str, alpha: float) -> Bools:
        """Return a table of means by means that marks the pairs that a method does not separate."""
        if method == "tukey":
            levels = len(self.means.size)
            return self._square(within_tukey(self.statistic, self.df, alpha, levels), True)
        if method in ("snk", "duncan"):
            return self._same_range(method, alpha)
        if method == "scott-knott":
            return self._same_cluster(alpha)
        if method == "groups":
            return self._same_group(alpha)
        return self._square(self.pvalues(method) > alpha, True)

    def separated_by_tukey(self, alpha: float) -> Bools:
        """Return a table of means by means that marks the pairs that Tukey's test separates."""
        return ~self.same("tukey", alpha) & self._square(~np.isnan(self.statistic), False)

    def _same_range(self, method: str, alpha: float) -> Bools:
        """Mark the pairs that a step-down range test does not separate."""
        same = self._square(False, True)
        statistic, df = self._square(self.statistic, 0.0), self._square(self.df, np.nan)
        for members in self._comparable_sets:
            if method == "duncan" and len(members) > most_for_duncan(alpha):
                raise CasanovaError(
                    f"At alpha={alpha:g}, Duncan's test takes up to {most_for_duncan(alpha):,} "
                    f'means, and there are {len(members):,}. Use "scott-knott", "snk" or "tukey".'
                )
            own = np.ix_(members, members)
            same[own] = step_down(statistic[own], df[own], method, alpha)
        # With unequal standard errors, an imprecise outer pair can stop the steps before they reach
        # a precise inner one. Tukey's test, which is the stricter, needs no such protection.
        return same & ~self.separated_by_tukey(alpha)

    def _same_cluster(self, alpha: float) -> Bools:
        """Mark the pairs that share one of Scott and Knott's groups."""
        if self._by_deviance.any():
            raise CasanovaError(
                "Scott and Knott's method needs finite means, and some here are infinite. Use "
                'adjust="groups", "tukey" or "snk".'
            )
        same, separated = self._square(False, True), self.separated_by_tukey(alpha)
        variances, df = self._square(self.se**2, 0.0), self._square(self.df, np.nan)
        for members in (members for members in self._comparable_sets if len(members) > 1):
            own, size = np.ix_(members, members), len(members)
            variance = np.where(np.isnan(variances[own]), np.nanmax(variances[own]), variances[own])
            precise = variance < _FAR_MORE_PRECISE * variance.sum() / (size * (size - 1))
            # In an exact fit, rounding error must not pass for a difference.
            variance -= np.eye(size) * (1e-12 * self.fit.spread) ** 2
            # Minus half the variances of the differences is a covariance matrix that has them.
            group = scott_knott(
                self.means.centred[members], -variance / 2, float(np.nanmean(df[own])), alpha
            )
            same[own] = group[:, None] == group
            if (same[own] & separated[own] & precise).any():
                raise CasanovaError(
                    "Scott and Knott's method uses one error for all the means, but some pairs "
                    "here are far more precise than others, and it would merge means that clearly "
                    'differ. Compare one factor within the other with by=, or use adjust="groups" '
                    'or "tukey".'
                )
        return same

    def _same_group(self, alpha: float) -> Bools:
        """Mark the pairs that share one of the most probable groups."""
        same, tukey = self._square(False, True), self.same("tukey", alpha)
        se, statistic, df = (self._square(v, np.nan) for v in (self.se, self.statistic, self.df))
        for members in self._comparable_sets:
            own = np.ix_(members, members)
            same[own] = same_group(
                self.fit,
                self.means.take(members),
                se=se[own],
                statistic=statistic[own],
                df=df[own],
                tukey=tukey[own],
                replicates=self.replicates or self.fit.design.cells.nobs,
                alpha=alpha,
            )
        return same

    def letters(
        self,
        method: str,
        alpha: float,
        spell: Callable[..., list[str]] = letter_strings,
        descending: bool = False,
    ) -> list[str | None]:
        """Return each mean's letters, or None if it can be compared with no other.

        The letter "a" marks the lowest mean of the response, or the highest if `descending`.
        """
        letters: list[str | None] = [None] * len(self.means.size)
        if not self.fit.df or not self._comparable_sets:
            return letters
        scale = Scale(quantity="") if self.of_slopes else Scale.of(self.fit)
        heights = scale.heights(self.means)
        ranked = (each[np.argsort(heights[each], kind="stable")] for each in self._comparable_sets)
        order = np.concatenate([each[::-1] if descending else each for each in ranked])
        same = self.same(method, alpha)
        order = order[same[order, order]]
        for level, text in zip(order, spell(letter_sets(same[np.ix_(order, order)])), strict=True):
            letters[level] = text
        return letters

    def unpooled(self) -> "Pairs":
        """Give each pair its own variances, and Welch's df, for Games and Howell's test."""
        design, cells = self.fit.design, self.fit.design.cells
        if self.fit.covariance or np.isnan(self.fit.residual_variance):
            raise CasanovaError(
                'Games-Howell is for least squares with ordinary errors. Use adjust="tukey", which '
                "follows this model's own standard errors."
            )
        if len(design.variables) > 1 or not design.factors:
            raise CasanovaError(
                "Games-Howell is for one-way models, where each level has a variance of its own. "
                'This one has other terms, so fit it with variance= and use adjust="tukey", or '
                "fit the factor alone."
            )
        if cells.count.min() < 2:
            level = design.factors[0].levels[int(np.argmin(cells.count))]
            raise CasanovaError(
                f"Games-Howell needs two rows in every level, but {level!r} has one. "
                'Use adjust="tukey", or drop that level.'
            )
        free = cells.count - 1
        variance = cells.within / free / cells.weight
        i, j = self.first, self.second
        total = variance[i] + variance[j]
        total[total <= (1e-13 * self.fit.spread) ** 2] = np.nan  # Neither level varies.
        share = variance[i] / total
        df = 1 / (share**2 / free[i] + (1 - share) ** 2 / free[j])
        return replace(self, se=np.sqrt(total), df=df, own_se=np.sqrt(variance))


def decisions(pvalues: Floats, alpha: float) -> Any:
    """Return whether each test rejects; missing where the test could not be made."""
    reject, missing = pvalues <= alpha, np.isnan(pvalues)
    return pd.arrays.BooleanArray(reject, missing) if missing.any() else reject


def incomparable(fit: Fitted, pairs: Pairs) -> tuple[int, str]:
    """Count the pairs that have no test, and say why, which letters alone cannot show."""
    untested = np.isnan(pairs.se) & np.isnan(pairs.statistic) if fit.df else np.isnan(pairs.diff)
    if not untested.any():
        return 0, ""
    reason = fit.why_missing if np.isnan(pairs.diff).any() else fit.why_undefined
    return int(untested.sum()), (
        f"cannot be compared: {reason}. Such a pair shares no letter, which does not mean that it "
        "differs, and a level that can be compared with no other has no letters."
    )


def incomparable_note(fit: Fitted, pairs: Pairs, name: str) -> list[str]:
    """Return a footnote if some pairs of the factor `name` have no test."""
    missing, why = incomparable(fit, pairs)
    return [f"{missing:,} of the pairs of {name} {why}"] if missing else []
