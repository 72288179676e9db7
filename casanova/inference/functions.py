"""Marginal means and effects as linear functions of a fit, with their t tests and footnotes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.design.estimands.labels import Cells
from casanova.design.estimands.reference import At, mean_functions
from casanova.exceptions import warn
from casanova.linear.estimates import Estimates
from casanova.linear.grid import Block, Factors
from casanova.linear.multiple.adjust import critical_value, simultaneous_pvalues
from casanova.models.fitted import Fitted
from casanova.report.noted import noted


def marginal_means(fit: Fitted, cells: Cells, at: At | None = None) -> Estimates:
    """Return marginal means: equal weights over other factors, covariates at `at` or their mean."""
    return fit.ls.estimate(mean_functions(fit.design, fit.ls.basis, cells, at))


def slopes(fit: Fitted, piece: Block) -> Estimates:
    """Return the slope of the covariates of `piece` in each of its cells; with none, the mean.

    Any other covariate is held at zero.
    """
    multipliers = [float(block.product == piece.product) for block in fit.ls.basis.blocks]
    return fit.ls.estimate(fit.ls.basis.marginal(piece.factors, multipliers))


def effects(fit: Fitted, piece: Block) -> Estimates:
    """Return the effects of the cells of `piece`, which sum to zero over each factor."""
    return slopes(fit, piece).apply(lambda table: fit.design.grid.centre(piece.factors, table))


def t_ratio(value: Floats, se: Floats, spread: float) -> Floats:
    """Divide by the standard error. In an exact fit, rounding error counts as no difference."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((se == 0) & (np.abs(value) <= 1e-12 * spread), 0.0, value / se)


def t_tests(
    fit: Fitted, estimates: Estimates, alpha: float, adjust: str = "none", levels: int = 2
) -> dict[str, Floats]:
    """Test each estimate against zero. Scheffé's adjustment allows for `levels` means."""
    value, (se, df) = estimates.value, fit.errors(estimates)
    statistic = fit.completed(t_ratio(value, se, fit.spread), value, estimates.take)
    margin = se * critical_value(df, adjust, alpha, levels=levels, size=len(value))
    return {
        "estimate": value,
        "se": se,
        "df": np.where(np.isnan(value), np.nan, df),
        "statistic": statistic,
        "p_value": simultaneous_pvalues(statistic, df, adjust, levels=levels),
        "lower": value - margin,
        "upper": value + margin,
    }


def explain_missing(fit: Fitted, what: str, value: Floats, se: Floats | None = None) -> list[str]:
    """Warn of estimates or standard errors that are missing, and return the warnings as notes."""
    notes = []
    if missing := int(np.isnan(value).sum()):
        notes.append(
            f"{missing:,} of the {what} cannot be estimated and are missing: {fit.why_missing}."
        )
    if se is not None and fit.df and (untested := int(np.isnan(se).sum()) - missing) > 0:
        notes.append(f"{untested:,} of the {what} have no {fit.lacking}: {fit.why_undefined}.")
    for note in notes:
        warn(note)
    return notes


def interaction_notes(design: Design, factors: Factors) -> list[str]:
    """Name the interactions that the marginal means of `factors` hide by averaging."""
    wider = [
        term
        for term in design.terms
        if set(factors) & set(term.variables)
        and not set(term.variables) <= set(design.grid.closed(factors))
    ]
    averaged = ", ".join(t.name for t in wider if max(t.variables) < len(design.factors))
    sloped = ", ".join(t.name for t in wider if max(t.variables) >= len(design.factors))
    notes = [
        averaged and f"The means average over {averaged}.",
        sloped and f"With {sloped}, the differences change with the covariate.",
    ]
    return list(filter(None, notes))


def annotated(fit: Fitted, frame: pd.DataFrame, notes: Sequence[str] = ()) -> pd.DataFrame:
    """Attach notes, and the fit's caveat, to a table."""
    return noted(frame, [*notes, *filter(None, [fit.caveat])])
