"""The table of Mauchly's test and the corrected F tests, for repeated measures."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from casanova.exceptions import CasanovaError, listing
from casanova.inference.repeated_measures import within_terms
from casanova.inference.terms import anova_table
from casanova.models.model import Model
from casanova.report.noted import noted

_COLUMNS = ["W", "p_mauchly", "eps_gg", "eps_hf", "df", "df_denom", "F", "PR(>F)", "p_gg", "p_hf"]


def sphericity(model: Model, typ: Any) -> pd.DataFrame:
    """Return one row for each within-subject term, from the subjects that have every occasion."""
    model.require_normal_errors("sphericity()")
    found = list(within_terms(model.design))
    if not found:
        raise CasanovaError(
            "sphericity() has nothing to test: no within-subject term has residual degrees of "
            "freedom. It needs more subjects that have every occasion."
        )
    kinds = {part.subjects.term.name: part.subjects for part in found}
    # In a complete table, a term's sum of squares is that of least squares.
    squares = {name: anova_table(own.ordinary.fitted, typ, False) for name, own in kinds.items()}
    rows = []
    for term, subjects, covariance in found:
        df, mean_sq = squares[subjects.term.name].loc[term.name, ["df", "mean_sq"]]
        df_denom = covariance.df * covariance.size
        statistic = mean_sq / covariance.eigenvalues.sum() * df_denom
        epsilon = np.array([1, covariance.greenhouse_geisser, covariance.huynh_feldt])
        pvalues = special.fdtrc(df * epsilon, df_denom * epsilon, statistic)
        rows.append([*covariance.mauchly, *epsilon[1:], df, df_denom, statistic, *pvalues])
    notes = [
        f"The subjects are the units of {listing(kinds)}. p_gg and p_hf multiply both df by "
        "Greenhouse and Geisser's or by Huynh and Feldt's epsilon."
    ]
    notes += [
        f"Left out for a missing value: {own.n_incomplete:,} of the {own.term.size:,} units of "
        f"{name!r}."
        for name, own in kinds.items()
        if own.n_incomplete
    ]
    if any(part.covariance.df < part.covariance.size for part in found):
        notes.append("Mauchly's test is missing where the subjects are too few for the occasions.")
    return noted(pd.DataFrame(rows, [part.term.name for part in found], _COLUMNS, float), notes)
