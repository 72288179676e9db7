"""Marginal means, their pairwise comparisons, and compact letters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design import limits
from casanova.design.labels import Cells, level_index, why_not_estimable
from casanova.exceptions import CasanovaError, check_choice, check_fraction, unknown, warn
from casanova.inference.functions import (
    annotated,
    explain_missing,
    interaction_notes,
    marginal_means,
    t_ratio,
    t_tests,
)
from casanova.linear.adjust import ADJUSTMENTS, critical_value, simultaneous_pvalues
from casanova.linear.estimates import Estimates
from casanova.linear.grid import Factors
from casanova.linear.letters import letter_sets, letter_strings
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
    """Comparisons that are adjusted together: `first` minus `second`, among `means`."""

    fit: Fitted
    means: Estimates
    first: Ints
    second: Ints
    diff: Floats
    se: Floats
    df: Any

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
        return t_ratio(self.diff, self.se, self.fit.spread)

    def _correlation(self, method: str) -> Floats | None:
        if method != "dunnett":
            return None
        root = self.fit.root(self.means) if self.fit.covariance else self.means.root
        root = root[self.first] - root[self.second]
        root /= np.where(np.isnan(self.se), np.nan, np.linalg.norm(root, axis=1))[:, None]
        return root @ root.T

    def _levels(self, method: str) -> int:
        return scheffe_rank(self.means) + 1 if method == "scheffe" else len(self.means.size)

    def pvalues(self, method: str) -> Floats:
        """Return adjusted p-values."""
        if not len(self.diff):
            return self.diff
        return simultaneous_pvalues(
            self.statistic,
            self.df,
            method,
            levels=self._levels(method),
            correlation=self._correlation(method),
        )

    def margins(self, method: str, alpha: float) -> Floats:
        """Return the half-widths of simultaneous intervals."""
        if not len(self.diff):
            return self.diff
        return self.se * critical_value(
            self.df,
            method,
            alpha,
            levels=self._levels(method),
            size=len(self.diff),
            correlation=self._correlation(method),
        )

    def letters(
        self, method: str, alpha: float, spell: Callable[..., list[str]] = letter_strings
    ) -> list[str | None]:
        """Return letters from the lowest mean up; None for a level comparable with no other."""
        size = len(self.means.size)
        same = np.eye(size, dtype=bool)
        same[self.first, self.second] = same[self.second, self.first] = self.pvalues(method) > alpha
        label = self.means.comparable()
        order = np.lexsort([self.means.centred, label])
        if size > 1:
            order = order[np.bincount(label)[label[order]] > 1]
        letters: list[str | None] = [None] * size
        if len(order) and self.fit.df:
            for level, text in zip(
                order, spell(letter_sets(same[np.ix_(order, order)])), strict=True
            ):
                letters[level] = text
        return letters


class Layout:
    """The means of a term, in one family for each level of `by`."""

    def __init__(self, fit: Fitted, term: Any, by: Any = None) -> None:
        self.fit = fit
        design = fit.design
        own = design.find_factors(term)
        self.by: Factors = () if by is None else design.find_factors(by)
        if set(own) & set(self.by):
            raise CasanovaError(f"by={by!r} is part of {term!r}. Name another factor.")
        size = design.grid.n_cells(design.grid.closed((*self.by, *own)))
        limits.check_size("means", size, limits.MAX_LEVELS, str(term), "Ask for fewer factors.")
        self.cells = Cells.of(design, (*self.by, *own))
        self.own = tuple(f for f in self.cells.shown if f not in self.by)
        self.name = ":".join(design.factors[f].name for f in self.own)
        self.means = marginal_means(fit, self.cells)
        keys = design.grid.keys(
            self.by, self.cells.codes[[self.cells.shown.index(f) for f in self.by]], len(self.cells)
        )
        self.slices = [np.flatnonzero(keys == key) for key in np.unique(keys)]
        self.notes = interaction_notes(design, self.cells.given)
        if design.covariates:
            held = ", ".join(
                f"{item.name} = {item.typical[0]:z.6g}" if len(item.columns) == 1 else item.name
                for item in design.covariates
            )
            self.notes.append(f"Covariates are held at their mean: {held}.")

    def pairs(self, members: Ints, method: str, control: Any = None) -> Pairs:
        """Return the comparisons within one slice."""
        position = None
        if method == "dunnett":
            everything = self.cells.levels(self.own)
            levels = [everything[i] for i in members]
            if len(self.own) == 1:
                factor = self.fit.design.factors[self.own[0]]
                control = factor.levels[factor.number(control)]
            if control not in levels:
                raise unknown(f"level of {self.name!r} called", control, levels)
            position = levels.index(control)
        pairs = Pairs.of(self.fit, self.means.take(members), position)
        return self._games_howell(pairs) if method == "games-howell" else pairs

    def _games_howell(self, pairs: Pairs) -> Pairs:
        """Give each pair its own variances, and Welch's df."""
        design, cells = self.fit.design, self.fit.design.cells
        if self.fit.covariance or self.fit.link:
            raise CasanovaError(
                'Games-Howell is for least squares with ordinary errors. Use adjust="tukey".'
            )
        if len(design.variables) > 1:
            raise CasanovaError(
                "Games-Howell is for one-way models, where each level has a variance of its own. "
                f'This one has other terms, so use adjust="tukey", or fit {self.name!r} alone.'
            )
        if cells.count.min() < 2:
            level = design.factors[0].levels[int(np.argmin(cells.count))]
            raise CasanovaError(
                f"Games-Howell needs two rows in every level, but {level!r} has one. "
                'Use adjust="tukey", or drop that level.'
            )
        free = cells.count - 1
        variance = cells.within / free / cells.weight
        i, j = pairs.first, pairs.second
        total = variance[i] + variance[j]
        total[total <= (1e-13 * self.fit.spread) ** 2] = np.nan  # Neither level varies.
        share = variance[i] / total
        df = 1 / (share**2 / free[i] + (1 - share) ** 2 / free[j])
        return Pairs(self.fit, pairs.means, i, j, pairs.diff, np.sqrt(total), df)


def means(fit: Fitted, term: Any, by: Any, alpha: float) -> pd.DataFrame:
    """Return marginal means with unadjusted intervals."""
    check_fraction("alpha", alpha)
    fit.require_error()
    layout = Layout(fit, term, by)
    table = pd.DataFrame(t_tests(fit, layout.means, alpha), layout.cells.index())
    missing = explain_missing(fit, f"means of {layout.name}", *table.to_numpy().T[:2])
    table = table.rename(columns={"estimate": "mean"}).drop(columns=["statistic", "p_value"])
    return annotated(fit, table, layout.notes + missing)


def _check(fit: Fitted, adjust: str, alpha: float) -> None:
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_fraction("alpha", alpha)
    fit.require_error()


def decisions(pvalues: Floats, alpha: float) -> Any:
    """Return whether each test rejects; missing where it could not be made."""
    reject, missing = pvalues <= alpha, np.isnan(pvalues)
    return pd.arrays.BooleanArray(reject, missing) if missing.any() else reject


def pairwise(
    fit: Fitted, term: Any, adjust: str, by: Any, alpha: float, control: Any
) -> pd.DataFrame:
    """Return one row per comparison."""
    _check(fit, adjust, alpha)
    if (adjust == "dunnett") != (control is not None):
        raise CasanovaError('adjust="dunnett" and control= go together: name the control level.')
    layout = Layout(fit, term, by)
    levels = level_index(layout.cells.levels(layout.own), None)
    outer = {
        fit.design.factors[f].name: level_index(layout.cells.levels((f,)), None) for f in layout.by
    }
    parts, sizes = [], set()
    for members in layout.slices:
        pairs = layout.pairs(members, adjust, control)
        margin, first = pairs.margins(adjust, alpha), members[pairs.first]
        within = {name: values[first] for name, values in outer.items()}
        sizes.add(int((~np.isnan(pairs.diff)).sum()) if adjust == "dunnett" else len(first))
        columns = {
            "level1": levels[first],
            "level2": levels[members[pairs.second]],
            "diff": pairs.diff,
            "se": pairs.se,
            "df": np.where(np.isnan(pairs.diff), np.nan, pairs.df),
            "statistic": pairs.statistic,
            "p_value": pairs.pvalues(adjust),
            "lower": pairs.diff - margin,
            "upper": pairs.diff + margin,
        }
        parts.append(pd.concat([pd.DataFrame(within), pd.DataFrame(columns)], axis=1))
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    diff, se, pvalues = table.iloc[:, [-7, -6, -3]].to_numpy(float).T
    table.insert(table.shape[1], "reject", decisions(pvalues, alpha), allow_duplicates=True)
    count = f"{'up to ' * (len(sizes) > 1)}{max(sizes):,} comparison{'s' * (max(sizes) != 1)}"
    scope = f" within each level of {':'.join(outer)}" if outer else ""
    notes = [f"Adjustment: {adjust}, for {count}{scope}."]
    if adjust in ("holm", "bh"):
        notes.append("This method has no simultaneous intervals, so lower and upper are missing.")
    missing = explain_missing(fit, f"comparisons of {layout.name}", diff, se)
    return annotated(fit, table, layout.notes + notes + missing)


def incomparable_note(fit: Fitted, pairs: Pairs, name: str) -> list[str]:
    """Say that some pairs have no test, which letters alone cannot show."""
    if not (missing := int(np.isnan(pairs.se if fit.df else pairs.diff).sum())):
        return []
    reason = why_not_estimable(fit.design) if np.isnan(pairs.diff).any() else fit.why_undefined
    return [
        f"{missing:,} of the pairs of {name} cannot be compared: {reason}. "
        "Such a pair shares no letter, which does not mean that it differs, and a level that can "
        "be compared with no other has no letters."
    ]


def letters(fit: Fitted, term: Any, adjust: str, by: Any, alpha: float) -> pd.Series:
    """Return compact letters, indexed by level."""
    _check(fit, adjust, alpha)
    if adjust == "dunnett":
        raise CasanovaError(
            "Letters need all pairs, but Dunnett's test has only those with the control. "
            "Use pairwise()."
        )
    layout = Layout(fit, term, by)
    found, notes = np.empty(len(layout.cells), object), []
    for members in layout.slices:
        pairs = layout.pairs(members, adjust)
        found[members] = pairs.letters(adjust, alpha)
        notes += incomparable_note(fit, pairs, layout.name)
    for note in dict.fromkeys(notes):
        warn(note)
    series = pd.Series(found, layout.cells.index(), name=adjust)
    series.attrs["notes"] = [*layout.notes, *notes, *filter(None, [fit.caveat])]
    return series
