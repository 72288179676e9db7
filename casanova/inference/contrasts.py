"""Contrasts that the user writes among marginal means."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.estimands.labels import why_not_estimable
from casanova.exceptions import CasanovaError, check_choice, check_fraction
from casanova.inference.comparisons import scheffe_rank
from casanova.inference.functions import annotated, explain_missing, t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.inference.terms import HypothesisTest, reported
from casanova.models.fitted import Fitted


def _named(contrasts: Any) -> dict[Any, Mapping[Any, Any]]:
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


def _weights(
    fit: Fitted, term: Any, contrasts: Any, at: Any = None
) -> tuple[MeansLayout, list[Any], Floats]:
    """Return the means, and each contrast's name and weights on them."""
    fit.require_error()
    layout, named = MeansLayout(fit, term, at=at), _named(contrasts)
    weights = np.zeros((len(named), len(layout.cells)))
    for row, (name, contrast) in zip(weights, named.items(), strict=True):
        for level, weight in contrast.items():
            if not isinstance(weight, numbers.Real) or not math.isfinite(weight):
                raise CasanovaError(f"The coefficient of {level!r} is {weight!r}. Give a number.")
            row[layout.cells.position(level)] += float(weight)
        if not row.any():
            cause = "cancel, within merged levels" if any(contrast.values()) else "are all zero"
            raise CasanovaError(f"The coefficients of {name!r} {cause}. Give some others.")
        if not _sums_to_zero(row):
            layout.notes.append(
                f"The coefficients of {name!r} sum to {row.sum():.4g}, not 0, so it also measures "
                "the overall level."
            )
    return layout, list(named), weights


def contrast(
    fit: Fitted, term: Any, contrasts: Any, alpha: float, adjust: str, at: Any = None
) -> pd.DataFrame:
    """Return each contrast's estimate, test and interval, as one family at each point of `at`."""
    check_fraction("alpha", alpha)
    check_choice("adjust", adjust, ("none", "bonferroni", "holm", "bh", "scheffe"))
    layout, names, weights = _weights(fit, term, contrasts, at)
    parts = []
    for members in layout.slices:
        means = layout.means.take(members)
        estimates = means.combine(weights)
        if (forced := estimates.vanishing).any():
            remedy = f"Add the interaction {layout.name} to the formula."
            raise CasanovaError(
                f"The model forces {names[int(np.argmax(forced))]!r} to be zero, so there is "
                f"nothing to test. {remedy}{' Or choose another at=.' * bool(at)}"
            )
        levels = len(members)
        if adjust == "scheffe":
            levels = scheffe_rank(means, all(map(_sums_to_zero, weights))) + 1
        parts.append(pd.DataFrame(t_tests(fit, estimates, alpha, adjust, levels), names))
    table = pd.concat(parts)
    if layout.listed:
        rows = np.repeat([members[0] for members in layout.slices], len(names))
        outer = [values[rows] for values in layout.held()]
        table.index = pd.MultiIndex.from_arrays([*outer, table.index.to_flat_index()])
    notes = [*layout.notes, *filter(None, [Scale.of(fit).note])]
    notes += explain_missing(fit, "contrasts", *table[["estimate", "se"]].to_numpy().T)
    if adjust != "none":
        scope = f" within each level of {layout.within}" * bool(layout.listed)
        notes.append(
            f"Adjustment: {adjust}{scope}{', which has no intervals' * (adjust in ('holm', 'bh'))}."
        )
    return annotated(fit, table, notes)


def joint_test(fit: Fitted, term: Any, contrasts: Any) -> HypothesisTest:
    """Test that several contrasts are all zero. Redundant ones add no df."""
    layout, names, weights = _weights(fit, term, contrasts)
    estimates = layout.means.combine(weights)
    if not estimates.estimable.all():
        name = names[int(np.argmin(estimates.estimable))]
        raise CasanovaError(
            f"{name!r} cannot be estimated: {why_not_estimable(fit.design)}. Leave it out."
        )
    if not (test := fit.wald(estimates)).df:
        raise CasanovaError("The model forces these contrasts to be zero. Add the interaction.")
    return reported(fit, "Joint F test", f"the contrasts of {layout.name} are all zero", test)
