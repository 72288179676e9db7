"""The figures that go beneath a table of means: the grand mean, CV, SED, LSD and HSD."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from casanova.design.variables.residuals import ResidualCovariance
from casanova.exceptions import check_fraction
from casanova.inference.comparisons import Pairs
from casanova.inference.functions import explain_missing
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.sample import number_cells
from casanova.models.fitted import Fitted
from casanova.models.kinds import model_for

_FIGURES = ("grand_mean", "cv", "sed", "sed_min", "sed_max", "lsd", "hsd")


def _fitted_constant(fit: Fitted) -> float:
    """Return the linear predictor of the model with no term but a constant and the offsets."""
    if fit.covariance is None:
        return float(fit.refits.submodel([]).fitted[0])
    # A model with Wald tests does not refit, so the rows are fitted anew as if independent.
    design = fit.design.with_terms([])
    rows = replace(
        design.rows, random=(), slopes=(), variance_group=None, series=None, positions=None
    )
    design = replace(design, rows=rows, random=(), residuals=ResidualCovariance())
    return float(model_for(design).fitted.predictor[0])


def grand_mean(fit: Fitted, scale: Scale | None = None) -> float:
    """Return the weighted mean of the rows on `scale`, or else as the formula has the response.

    Like the marginal means, it is net of any offset, and per unit of any exposure.
    """
    design, link = fit.design, fit.design.family.link
    if not design.offsets:
        mean = float(np.average(design.cells.y, weights=design.cells.weight)) + design.shift
    elif design.has_constant:
        mean = float(link.inverse(_fitted_constant(fit) + design.shift))
    else:
        return np.nan
    return float(mean if scale is None else scale.values(link(mean)))


def _positive_mean(fit: Fitted) -> float:
    """Return the mean of a normal response with its offset, or NaN unless it is an amount.

    An amount, such as a yield, has a true zero. A response that was centred, or a change from a
    baseline, shows itself by a negative cell mean, or by a grand mean that could be zero.
    """
    design = fit.design
    rows = design.rows if design.offsets else design.cells
    if design.offsets and rows.offset is None:
        return np.nan
    y = rows.with_offset(rows.y) + design.shift
    cell = number_cells(rows.codes, design.sizes, len(y))[0]
    cell_means = np.bincount(cell, rows.weight * y) / np.bincount(cell, rows.weight)
    mean = float(np.average(y, weights=rows.weight))
    never_negative = cell_means.min() >= -1e-9 * fit.spread
    return mean if never_negative and mean * np.sqrt(rows.nobs) > fit.spread else np.nan


def variation(fit: Fitted) -> float:
    """Return the coefficient of variation of the response itself, in per cent, or NaN.

    It is the residual standard deviation over the mean. For a logged response with residual
    variance v it is that of a log-normal error, ``sqrt(exp(v) - 1)``, which is the same in any
    units. After any other transform, or with a family, it would change with the mean.
    """
    transform, variance = fit.design.transform, fit.residual_variance
    if np.isnan(variance):
        return np.nan
    if transform is None:
        return 100 * float(np.sqrt(variance)) / _positive_mean(fit)
    if transform.kind != "log" or transform.added or not fit.design.family.link.is_identity:
        return np.nan
    with np.errstate(over="ignore"):
        return 100 * float(np.sqrt(np.expm1(transform.rate**2 * variance)))


def figures(fit: Fitted, families: Sequence[Pairs], alpha: float) -> pd.Series:
    """Average the pairs' standard errors and least significant differences over some families."""
    se = np.concatenate([pairs.se for pairs in families])
    known = np.isfinite(se)
    found: dict[str, float] = {}
    if not any(pairs.of_slopes for pairs in families):
        found |= {"grand_mean": grand_mean(fit), "cv": variation(fit)}
    if known.any():
        found |= {"sed": se[known].mean(), "sed_min": se[known].min(), "sed_max": se[known].max()}
        for name, method in (("lsd", "none"), ("hsd", "tukey")):
            margins = [pairs.se * pairs.multiplier(method, alpha) for pairs in families]
            found[name] = np.concatenate(margins)[known].mean()
    return pd.Series([found.get(name, np.nan) for name in _FIGURES], list(_FIGURES), float)


def precision(layout: MeansLayout, alpha: float) -> pd.Series:
    """Return the figures for the pairs within each family of `layout`, with notes."""
    check_fraction("alpha", alpha)
    fit = layout.fit
    fit.require_error()
    families = [layout.pairs(members, "none") for members in layout.slices]
    diff, se = np.hstack([(pairs.diff, pairs.se) for pairs in families])
    notes = explain_missing(fit, f"comparisons of {layout.name}", diff, se)
    series = figures(fit, families, alpha).rename(layout.name)
    if Scale.can_undo(fit) or fit.design.offsets:
        notes.append(f"SED, LSD and HSD are differences of {Scale.of(fit).name}.")
    if fit.design.transform is not None and not np.isnan(series["cv"]):
        notes.append(f"The CV is that of {fit.design.transform.name}, before the logarithm.")
    series.attrs["notes"] = [*notes, *filter(None, [fit.caveat])]
    return series
