"""Contrasts that the user writes among marginal means or slopes."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.estimands.labels import why_not_estimable
from casanova.exceptions import CasanovaError, check_choice, check_fraction, warn
from casanova.inference.comparisons import scheffe_rank
from casanova.inference.functions import annotated, explain_missing, t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.terms import HypothesisTest, reported
from casanova.linear.multiple.adjust import usual_name

_ADJUSTMENTS = ("none", "lsd", "bonferroni", "holm", "bh", "scheffe")
Contrasts = dict[Any, Mapping[Any, Any]]


def _named(contrasts: Any) -> Contrasts:
    """Accept one contrast, a list of them, or a dict of them by name."""
    if isinstance(contrasts, pd.Series | pd.DataFrame):
        contrasts = contrasts.to_dict()
    if isinstance(contrasts, Mapping) and not any(
        isinstance(v, Mapping) for v in contrasts.values()
    ):
        contrasts = [contrasts]
    if isinstance(contrasts, list | tuple):
        contrasts = {f"contrast {i}": one for i, one in enumerate(contrasts, 1)}
    if not (
        isinstance(contrasts, Mapping)
        and contrasts
        and all(isinstance(one, Mapping) for one in contrasts.values())
    ):
        raise CasanovaError(
            "Write a contrast as {level: coefficient}; for several, give a list or a dict of them."
        )
    return dict(contrasts)


def _sums_to_zero(weights: Floats) -> bool:
    return abs(weights.sum()) <= 1e-9 * np.abs(weights).sum()


def _weights(layout: MeansLayout, members: Ints, contrasts: Contrasts) -> Floats:
    """Return a row of weights for each contrast, on the means of one family."""
    weights, position = np.zeros((len(contrasts), len(members))), layout.finder(members)
    for row, (name, contrast) in zip(weights, contrasts.items(), strict=True):
        for level, weight in contrast.items():
            if not isinstance(weight, numbers.Real) or not math.isfinite(weight):
                raise CasanovaError(f"The coefficient of {level!r} is {weight!r}. Give a number.")
            row[position(level)] += float(weight)
        if not row.any():
            cause = "cancel, within merged levels" if any(contrast.values()) else "are all zero"
            raise CasanovaError(f"The coefficients of {name!r} {cause}. Give some others.")
    return weights


def _family_index(layout: MeansLayout, repeats: int = 1) -> list[pd.Index]:
    """Label each family, `repeats` times in a row."""
    rows = np.repeat([members[0] for members in layout.slices], repeats)
    return [values[rows] for values in layout.family_levels()]


def _missing_interaction(layout: MeansLayout) -> str:
    return (
        f"Add the interaction {':'.join(filter(None, [layout.name, layout.slope]))} to the formula."
    )


def contrast(layout: MeansLayout, contrasts: Any, alpha: float, adjust: str) -> pd.DataFrame:
    """Return each contrast's estimate, test and interval, adjusted within each family."""
    check_fraction("alpha", alpha)
    check_choice("adjust", adjust, _ADJUSTMENTS)
    fit, named, adjust = layout.fit, _named(contrasts), usual_name(adjust)
    fit.require_error()
    names, parts = list(named), []
    for members in layout.slices:
        means, weights = layout.means.take(members), _weights(layout, members, named)
        estimates = means.combine(weights)
        if (forced := estimates.vanishing).any():
            elsewhere = " Or choose another at=." if layout.where or layout.listed else ""
            raise CasanovaError(
                f"The model forces {names[int(np.argmax(forced))]!r} to be zero, so there is "
                f"nothing to test. {_missing_interaction(layout)}{elsewhere}"
            )
        levels = len(members)
        if adjust == "scheffe":
            levels = scheffe_rank(means, all(map(_sums_to_zero, weights))) + 1
        parts.append(pd.DataFrame(t_tests(fit, estimates, alpha, adjust, levels), names))
    table = pd.concat(parts)
    if layout.within:
        outer = _family_index(layout, len(names))
        table.index = pd.MultiIndex.from_arrays([*outer, table.index.to_flat_index()])
    notes = list(layout.notes)
    notes += [
        f"The coefficients of {name!r} sum to {row.sum():.4g}, not 0, so it also measures the "
        "overall level."
        for name, row in zip(names, weights, strict=True)
        if not _sums_to_zero(row)
    ]
    notes += filter(None, [layout.scale().note])
    notes += explain_missing(fit, "contrasts", *table[["estimate", "se"]].to_numpy().T)
    if adjust != "none":
        scope = f" within each level of {layout.within}" if layout.within else ""
        intervals = ", which has no intervals" if adjust in ("holm", "bh") else ""
        notes.append(f"Adjustment: {adjust}{scope}{intervals}.")
    return annotated(fit, table, notes)


def _joint_test(layout: MeansLayout, members: Ints, named: Contrasts) -> HypothesisTest | str:
    """Test that the contrasts of one family are all zero, or say why that cannot be done."""
    fit = layout.fit
    estimates = layout.means.take(members).combine(_weights(layout, members, named))
    null = f"the contrasts of {layout.name} are all zero"
    if not estimates.estimable.all():
        name = list(named)[int(np.argmin(estimates.estimable))]
        return f"{name!r} cannot be estimated: {why_not_estimable(fit.design)}. Leave it out."
    if not (test := fit.wald(estimates)).df:
        raise CasanovaError(
            f"The model forces these contrasts to be zero. {_missing_interaction(layout)}"
        )
    if np.isnan(test.df_denom):
        return f"There is no test that {null}: {fit.why_undefined}."
    return reported(fit, "Joint F test", null, test)


def joint_test(layout: MeansLayout, contrasts: Any) -> HypothesisTest | pd.DataFrame:
    """Test that several contrasts are all zero. With several families, return a row for each."""
    fit, named = layout.fit, _named(contrasts)
    fit.require_error()
    tests = [_joint_test(layout, members, named) for members in layout.slices]
    if not layout.within:
        if isinstance(tests[0], str):
            raise CasanovaError(tests[0])
        return tests[0]
    columns, labels = ["statistic", "df_num", "df_denom", "pvalue"], layout.family_labels()
    table = np.full((len(tests), len(columns)), np.nan)
    notes = list(layout.notes)
    for row, test, members in zip(table, tests, layout.slices, strict=True):
        if isinstance(test, str):
            notes.append(f"There is no test within {labels[members[0]]}. {test}")
            warn(notes[-1])
        else:
            row[:] = np.array([getattr(test, name) for name in columns], float)
            notes.append(
                f"{test.name} within each level of {layout.within}, with the whole model's error."
            )
    outer = _family_index(layout)
    index = outer[0] if len(outer) == 1 else pd.MultiIndex.from_arrays(outer)
    return annotated(fit, pd.DataFrame(table, index, columns), list(dict.fromkeys(notes)))
