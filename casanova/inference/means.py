"""Tables of marginal means, of their pairwise comparisons and of their letters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from casanova.exceptions import CasanovaError, check_choice, check_fraction, listing, warn
from casanova.inference.comparisons import Pairs, decisions, incomparable_note
from casanova.inference.functions import annotated, explain_missing, t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.multiple.adjust import (
    ADJUSTMENTS,
    LETTER_METHODS,
    LETTERS_ONLY,
    ONE_SIDED,
    usual_name,
)
from casanova.linear.multiple.letters import letter_strings

_SIDES = {"two-sided": 0, "greater": 1, "less": -1}
_TESTS = {
    "none": "the unadjusted t test (LSD)",
    "tukey": "Tukey's test",
    "bonferroni": "Bonferroni's test",
    "holm": "Holm's test",
    "bh": "Benjamini and Hochberg's procedure",
    "scheffe": "Scheffé's test",
    "games-howell": "the Games-Howell test",
    "snk": "the Student-Newman-Keuls test",
    "duncan": "Duncan's multiple range test",
}


def means(layout: MeansLayout, alpha: float, scale: Scale) -> pd.DataFrame:
    """Return marginal means with unadjusted confidence intervals."""
    check_fraction("alpha", alpha)
    fit = layout.fit
    fit.require_error()
    columns = t_tests(fit, layout.means, alpha)
    what = f"{'slopes' if layout.slope else 'means'} of {layout.name}"
    missing = explain_missing(fit, what, columns["estimate"], columns["se"])
    columns = scale.means(columns)
    kept = {"mean": columns["estimate"]} | {k: columns[k] for k in ("se", "df", "lower", "upper")}
    table = pd.DataFrame(kept, layout.index())
    return annotated(fit, table, [*layout.notes, *filter(None, [scale.note]), *missing])


def check_pairwise(adjust: str, control: Any, alternative: str) -> None:
    """Refuse options of `pairwise` that do not go together."""
    if isinstance(adjust, str) and adjust in LETTERS_ONLY:
        raise CasanovaError(f"adjust={adjust!r} has no p-values or intervals. Use letters().")
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_choice("alternative", alternative, _SIDES)
    if _SIDES[alternative] and usual_name(adjust) not in ONE_SIDED:
        raise CasanovaError(
            f"adjust={adjust!r} is two-sided. With alternative={alternative!r}, set adjust= to one "
            f"of {listing(ONE_SIDED)}."
        )
    if (adjust == "dunnett") != (control is not None):
        raise CasanovaError('adjust="dunnett" and control= go together: name the control level.')


def _comparisons(
    pairs: Pairs, adjust: str, alpha: float, side: int, scale: Scale
) -> dict[str, Any]:
    """Return the columns of numbers for one family of pairs."""
    value, se, lower, upper = pairs.on_scale(scale, pairs.multiplier(adjust, alpha, bool(side)))
    if side:
        open_end = np.inf if side > 0 else 0.0 if scale.ratios else -np.inf
        end = np.where(np.isnan(lower), np.nan, open_end)
        lower, upper = (lower, end) if side > 0 else (end, upper)
    # Back-transforming can reverse a difference, and its t ratio must then turn with it.
    sign: Any = 1
    if scale.back:
        heights = scale.heights(pairs.means)
        with np.errstate(invalid="ignore"):
            turned = (heights[pairs.first] - heights[pairs.second]) * pairs.diff < 0
        sign = np.where(turned, -1, 1)
    return {
        "ratio" if scale.ratios else "diff": value,
        "se": se,
        "df": np.where(np.isnan(pairs.diff), np.nan, pairs.df),
        "statistic": sign * pairs.statistic,
        "p_value": pairs.pvalues(adjust, sign * side if side else None),
        "lower": lower,
        "upper": upper,
    }


def pairwise(
    layout: MeansLayout,
    adjust: str,
    alpha: float,
    control: Any,
    alternative: str,
    scale: Scale,
    total_sd: float | None = None,
) -> pd.DataFrame:
    """Return one row for each comparison. With `total_sd`, add each difference over it as ``d``."""
    check_pairwise(adjust, control, alternative)
    check_fraction("alpha", alpha)
    fit, side, adjust = layout.fit, _SIDES[alternative], usual_name(adjust)
    fit.require_error()
    if total_sd is not None and layout.slope:
        raise CasanovaError(
            "effect_size= divides by the standard deviation of the response, and a slope is in "
            "other units. Leave it out, or compare means at one value of the covariate with at=."
        )
    levels, outer = layout.own_levels, layout.family_levels()
    parts, differences, sizes = [], [], set()
    for members in layout.slices:
        pairs = layout.pairs(members, adjust, control)
        first, second = members[pairs.first], members[pairs.second]
        sizes.add(int((~np.isnan(pairs.diff)).sum()) if adjust == "dunnett" else len(first))
        columns = {"level1": levels[first], "level2": levels[second]}
        columns |= _comparisons(pairs, adjust, alpha, side, scale)
        within = [pd.Series(values[first]) for values in outer]
        parts.append(pd.concat([*within, pd.DataFrame(columns)], axis=1))
        differences.append(pairs.diff)
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    # Columns are taken and added by position, since a factor may be called "se" or "d".
    diff, se, statistic, pvalues = table.iloc[:, [-7, -6, -4, -3]].to_numpy(float).T
    table.insert(table.shape[1], "reject", decisions(pvalues, alpha), allow_duplicates=True)
    count = f"{'up to ' * (len(sizes) > 1)}{max(sizes):,} comparison{'s' * (max(sizes) != 1)}"
    scope = f" within each level of {layout.within}" if outer else ""
    notes = [*scale.pair_notes(), f"Adjustment: {adjust}, for {count}{scope}."]
    if total_sd is not None:
        d = np.concatenate(differences) / (total_sd or np.nan)
        d = np.where(d * statistic < 0, -d, d)
        table.insert(table.shape[1], "d", d, allow_duplicates=True)
        sources = " and ".join([*(term.name for term in fit.design.random), "the residual"])
        notes.append(
            f"d is the difference in {fit.design.response} over {total_sd:.4g}, the standard "
            f"deviation due to {sources}."
        )
    if side:
        notes.append(f"One-sided: the alternative is that level1 is {alternative} than level2.")
    if adjust in ("holm", "bh"):
        notes.append("This method has no simultaneous intervals, so lower and upper are missing.")
    missing = explain_missing(fit, f"comparisons of {layout.name}", diff, se)
    return annotated(fit, table, layout.notes + notes + missing)


def is_descending(order: str) -> bool:
    """Check the option `order`, and tell whether it is "descending"."""
    check_choice("order", order, ("ascending", "descending"))
    return order == "descending"


def letters(
    layout: MeansLayout,
    adjust: str,
    alpha: float,
    descending: bool = False,
    spell: Callable[..., list[str]] = letter_strings,
) -> pd.Series:
    """Return compact letters, indexed by level. If `descending`, "a" marks the highest response."""
    if isinstance(adjust, str) and adjust == "dunnett":
        raise CasanovaError(
            "Letters need all pairs, but Dunnett's test has only those with the control. "
            "Use pairwise()."
        )
    check_choice("adjust", adjust, LETTER_METHODS)
    check_fraction("alpha", alpha)
    fit, adjust = layout.fit, usual_name(adjust)
    fit.require_error()
    found, notes, merged = np.empty(len(layout), object), [], 0
    for members in layout.slices:
        pairs = layout.pairs(members, adjust)
        found[members] = pairs.letters(adjust, alpha, spell, descending)
        notes += incomparable_note(fit, pairs, layout.name)
        if adjust == "scott-knott":
            merged += (pairs.same(adjust, alpha) & pairs.separated_by_tukey(alpha)).sum() // 2
    if merged:
        notes.append(
            f"Tukey's test separates {merged:,} of the pairs of {layout.name} that share a "
            'Scott-Knott group. adjust="groups" never merges such a pair.'
        )
    for note in (notes := list(dict.fromkeys(notes))):
        warn(note)
    series = pd.Series(found, layout.index(), name=adjust)
    series.attrs["notes"] = [*layout.notes, *notes, *filter(None, [fit.caveat])]
    return series


def letters_note(adjust: str, alpha: float, within: str = "", noun: str = "means") -> str:
    """Say what it means for two means, or two slopes, to share a letter."""
    subject = f"Within each {within}, {noun}" if within else noun.capitalize()
    if adjust == "scott-knott":
        return f"{subject} that share a letter form one Scott-Knott group at {alpha:g}."
    if adjust == "groups":
        return (
            f"{subject} that share a letter form one of the most probable groups, which agree "
            f"with the F test and Tukey's test at {alpha:g}."
        )
    test = _TESTS[usual_name(adjust)]
    return f"{subject} that share a letter do not differ significantly by {test} at {alpha:g}."
