"""Pairwise comparisons within one family of means, and its compact letters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats, Ints
from casanova.design import limits
from casanova.exceptions import CasanovaError
from casanova.inference.functions import t_ratio
from casanova.linear.estimates import Estimates
from casanova.linear.multiple.adjust import LETTERS_ONLY, critical_value, simultaneous_pvalues
from casanova.linear.multiple.letters import letter_sets, letter_strings
from casanova.linear.multiple.ranges import most_for_duncan, step_down
from casanova.linear.multiple.scott_knott import scott_knott
from casanova.models.fitted import Fitted


def scheffe_rank(means: Estimates, contrasts: bool = True) -> int:
    """Return the dimension of all contrasts among `means`, or of all their weighted sums.

    The cells of an additive model span fewer dimensions than their number suggests.
    """
    if not means.estimable.all():
        return len(means.size) - contrasts
    return (means.apply(lambda values: values - values[0]) if contrasts else means).joint()[1]


@dataclass(frozen=True)
class Pairs:
    """Comparisons that are adjusted together: `first` minus `second`, among `means`.

    `own_se` holds the standard errors of the means, where they are not the model's.
    """

    fit: Fitted
    means: Estimates
    first: Ints
    second: Ints
    diff: Floats
    se: Floats
    df: Any
    own_se: Floats | None = None

    @classmethod
    def of(cls, fit: Fitted, means: Estimates, control: int | None = None) -> "Pairs":
        """Compare all pairs, or all with a control, on the model's error."""
        size = len(means.size)
        if control is None:
            remedy = 'Use by=, contrast(), or adjust="dunnett".'
            limits.check_size(
                "pairs", size * (size - 1) // 2, limits.MAX_PAIRS, fit.design.formula, remedy
            )
            first, second = np.triu_indices(size, 1)
        else:
            first, second = np.delete(np.arange(size), control), np.full(size - 1, control)
        return cls(fit, means, first, second, *fit.differences(means, first, second))

    @cached_property
    def statistic(self) -> Floats:
        """The t ratios."""
        ratios = t_ratio(self.diff, self.se, self.fit.spread)
        return self.fit.completed(ratios, self.diff, self._functions)

    def _functions(self, which: Ints) -> Estimates:
        level = np.arange(len(self.means.size))
        first, second = (side[which, None] == level for side in (self.first, self.second))
        return self.means.combine(1.0 * first - second)

    @property
    def _by_deviance(self) -> Bools:
        """Mark the pairs that have a test but no standard error."""
        return np.isnan(self.se) & ~np.isnan(self.statistic)

    def _correlation(self, method: str) -> Floats | None:
        if method != "dunnett":
            return None
        root = self.fit.root(self.means) if self.fit.covariance else self.means.root
        root = root[self.first] - root[self.second]
        root /= np.where(np.isnan(self.se), np.nan, np.linalg.norm(root, axis=1))[:, None]
        # To take such a pair as independent of the others is on the safe side.
        alone = self._by_deviance
        return np.where(alone[:, None] | alone, np.eye(len(root)), root @ root.T)

    def _levels(self, method: str) -> int:
        return scheffe_rank(self.means) + 1 if method == "scheffe" else len(self.means.size)

    def pvalues(self, method: str, side: int = 0) -> Floats:
        """Return adjusted p-values; against positive or negative differences if `side` is ±1."""
        if not len(self.diff):
            return self.diff
        return simultaneous_pvalues(
            (side or 1) * self.statistic,
            self.df,
            method,
            levels=self._levels(method),
            correlation=self._correlation(method),
            one_sided=bool(side),
        )

    def multiplier(self, method: str, alpha: float, one_sided: bool = False) -> Floats | float:
        """Return the number of standard errors that simultaneous intervals reach."""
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

    def _square(self, values: Any, diagonal: Any) -> Any:
        table = np.full((len(self.means.size),) * 2, diagonal)
        table[self.first, self.second] = table[self.second, self.first] = values
        return table

    @cached_property
    def _ranked(self) -> list[Ints]:
        """The sets of means that can be compared, each from its lowest up."""
        known = ~np.isnan(self.se) | self._by_deviance
        tested = self._square(known, len(self.means.size) == 1).any(axis=1)
        order, label = np.argsort(self.means.centred, kind="stable"), self.means.comparable()
        order = order[tested[order]]
        return [order[label[order] == each] for each in np.unique(label[order])]

    def same(self, method: str, alpha: float) -> Bools:
        """Return a means-by-means table of those that a method does not separate."""
        if method == "tukey" and np.ndim(self.df) == 0:
            # One quantile decides nearly all pairs, far sooner than a p-value for each.
            share = np.abs(self.statistic) / self.multiplier(method, alpha)
            if not (np.abs(share - 1) < 1e-9).any():
                return self._square(share < 1, True)
        if method not in LETTERS_ONLY:
            return self._square(self.pvalues(method) > alpha, True)
        if method == "scott-knott" and self._by_deviance.any():
            raise CasanovaError(
                "Scott and Knott's method needs finite means, and some here are infinite. Use "
                '"tukey" or "snk", or let penalized_anova() group the levels.'
            )
        same, df = self._square(False, True), self._square(self.df, np.nan)
        values = self._square(self.se**2 if method == "scott-knott" else self.statistic, 0.0)
        for members in self._ranked:
            own = np.ix_(members, members)
            if method == "duncan" and len(members) > most_for_duncan(alpha):
                raise CasanovaError(
                    f"At alpha={alpha:g}, Duncan's test takes up to {most_for_duncan(alpha):,} "
                    f'means, and there are {len(members):,}. Use "scott-knott", "snk" or "tukey".'
                )
            if method != "scott-knott":
                same[own] = step_down(values[own], df[own], method, alpha)
            elif len(members) > 1:
                # Minus half the variances of the differences is a covariance that has them.
                variance = np.where(np.isnan(values[own]), np.nanmax(values[own]), values[own])
                # In an exact fit, rounding error must not pass for a difference.
                variance -= np.eye(len(members)) * (1e-12 * self.fit.spread) ** 2
                means = self.means.centred[members]
                group = scott_knott(means, -variance / 2, float(np.nanmean(df[own])), alpha)
                same[own] = group[:, None] == group
        return same

    def letters(
        self,
        method: str,
        alpha: float,
        spell: Callable[..., list[str]] = letter_strings,
        descending: bool = False,
    ) -> list[str | None]:
        """Return letters from the lowest mean, or the highest; None if a level has no test."""
        letters: list[str | None] = [None] * len(self.means.size)
        if self.fit.df and self._ranked:
            order = np.concatenate([each[:: -1 if descending else 1] for each in self._ranked])
            sets = letter_sets(self.same(method, alpha)[np.ix_(order, order)])
            for level, text in zip(order, spell(sets), strict=True):
                letters[level] = text
        return letters

    def unpooled(self) -> "Pairs":
        """Give each pair its own variances, and Welch's df, for Games and Howell's test."""
        design, cells = self.fit.design, self.fit.design.cells
        if self.fit.covariance or self.fit.link:
            raise CasanovaError(
                'Games-Howell is for least squares with ordinary errors. Use adjust="tukey".'
            )
        if len(design.variables) > 1:
            raise CasanovaError(
                "Games-Howell is for one-way models, where each level has a variance of its own. "
                'This one has other terms, so use adjust="tukey", or fit the factor alone.'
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
    """Return whether each test rejects; missing where it could not be made."""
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
    """Say that some pairs of a factor have no test."""
    missing, why = incomparable(fit, pairs)
    return [f"{missing:,} of the pairs of {name} {why}"] * bool(missing)
