"""Tables of marginal means, of their pairs and of their letters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from casanova.exceptions import CasanovaError, check_choice, check_fraction, listing, warn
from casanova.inference.comparisons import decisions, incomparable_note
from casanova.inference.functions import annotated, explain_missing, t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.multiple.adjust import ADJUSTMENTS, LETTER_METHODS, LETTERS_ONLY, ONE_SIDED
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
    """Return marginal means with unadjusted intervals."""
    check_fraction("alpha", alpha)
    fit = layout.fit
    fit.require_error()
    columns = t_tests(fit, layout.means, alpha)
    missing = explain_missing(fit, f"means of {layout.name}", columns["estimate"], columns["se"])
    table = pd.DataFrame(scale.means(columns), layout.index())
    table = table.rename(columns={"estimate": "mean"}).drop(columns=["statistic", "p_value"])
    return annotated(fit, table, [*layout.notes, *filter(None, [scale.note]), *missing])


def check_pairwise(adjust: str, control: Any, alternative: str) -> None:
    """Refuse options of `pairwise` that do not go together."""
    if isinstance(adjust, str) and adjust in LETTERS_ONLY:
        raise CasanovaError(f"adjust={adjust!r} has no p-values or intervals. Use letters().")
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_choice("alternative", alternative, _SIDES)
    if _SIDES[alternative] and adjust not in ONE_SIDED:
        raise CasanovaError(
            f"adjust={adjust!r} is two-sided. With alternative={alternative!r}, set adjust= to one "
            f"of {listing(ONE_SIDED)}."
        )
    if (adjust == "dunnett") != (control is not None):
        raise CasanovaError('adjust="dunnett" and control= go together: name the control level.')


def pairwise(
    layout: MeansLayout, adjust: str, alpha: float, control: Any, alternative: str, scale: Scale
) -> pd.DataFrame:
    """Return one row per comparison."""
    check_pairwise(adjust, control, alternative)
    check_fraction("alpha", alpha)
    fit, side = layout.fit, _SIDES[alternative]
    fit.require_error()
    sign = -1 if scale.falls(layout.means.value) else 1
    levels = layout.levels(layout.own)
    outer = [*layout.held(), *(layout.levels((f,)) for f in layout.by)]
    parts, sizes = [], set()
    for members in layout.slices:
        pairs = layout.pairs(members, adjust, control)
        first = members[pairs.first]
        value, se, lower, upper = scale.pairs(pairs, pairs.multiplier(adjust, alpha, bool(side)))
        if side:
            open_end = np.inf if side > 0 else 0.0 if scale.ratios else -np.inf
            end = np.where(np.isnan(lower), np.nan, open_end)
            lower, upper = (lower, end) if side > 0 else (end, upper)
        sizes.add(int((~np.isnan(pairs.diff)).sum()) if adjust == "dunnett" else len(first))
        columns = {
            "level1": levels[first],
            "level2": levels[members[pairs.second]],
            "ratio" if scale.ratios else "diff": value,
            "se": se,
            "df": np.where(np.isnan(pairs.diff), np.nan, pairs.df),
            "statistic": sign * pairs.statistic,
            "p_value": pairs.pvalues(adjust, sign * side),
            "lower": lower,
            "upper": upper,
        }
        within = [pd.Series(values[first]) for values in outer]
        parts.append(pd.concat([*within, pd.DataFrame(columns)], axis=1))
    table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    diff, se, pvalues = table.iloc[:, [-7, -6, -3]].to_numpy(float).T
    table.insert(table.shape[1], "reject", decisions(pvalues, alpha), allow_duplicates=True)
    count = f"{'up to ' * (len(sizes) > 1)}{max(sizes):,} comparison{'s' * (max(sizes) != 1)}"
    scope = f" within each level of {layout.within}" if outer else ""
    notes = [*scale.pair_notes(), f"Adjustment: {adjust}, for {count}{scope}."]
    if side:
        notes.append(f"One-sided: the alternative is that level1 is {alternative} than level2.")
    if adjust in ("holm", "bh"):
        notes.append("This method has no simultaneous intervals, so lower and upper are missing.")
    missing = explain_missing(fit, f"comparisons of {layout.name}", diff, se)
    return annotated(fit, table, layout.notes + notes + missing)


def is_descending(order: str) -> bool:
    """Look up the option `order`."""
    check_choice("order", order, ("ascending", "descending"))
    return order == "descending"


def letters(
    layout: MeansLayout,
    adjust: str,
    alpha: float,
    descending: bool = False,
    spell: Callable[..., list[str]] = letter_strings,
) -> pd.Series:
    """Return compact letters, indexed by level."""
    if isinstance(adjust, str) and adjust == "dunnett":
        raise CasanovaError(
            "Letters need all pairs, but Dunnett's test has only those with the control. "
            "Use pairwise()."
        )
    check_choice("adjust", adjust, LETTER_METHODS)
    check_fraction("alpha", alpha)
    fit = layout.fit
    fit.require_error()
    found, notes = np.empty(len(layout), object), []
    for members in layout.slices:
        pairs = layout.pairs(members, adjust)
        found[members] = pairs.letters(adjust, alpha, spell, descending)
        notes += incomparable_note(fit, pairs, layout.name)
    for note in (notes := list(dict.fromkeys(notes))):
        warn(note)
    series = pd.Series(found, layout.index(), name=adjust)
    series.attrs["notes"] = [*layout.notes, *notes, *filter(None, [fit.caveat])]
    return series


def letters_note(adjust: str, alpha: float, within: str = "") -> str:
    """Say what sharing a letter means."""
    subject = f"Within each {within}, means" if within else "Means"
    if adjust == "scott-knott":
        return f"{subject} that share a letter form one Scott-Knott group at {alpha:g}."
    test = _TESTS[adjust]
    return f"{subject} that share a letter do not differ significantly by {test} at {alpha:g}."
