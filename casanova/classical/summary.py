"""The summary of a classical fit."""

from typing import Any

import numpy as np
import pandas as pd

from casanova.design.estimands.labels import empty_cells
from casanova.exceptions import check_fraction
from casanova.inference import functions
from casanova.inference.functions import interaction_notes, t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.means import is_descending
from casanova.inference.precision import grand_mean, variation
from casanova.inference.scale import Scale
from casanova.inference.terms import anova_table
from casanova.linear.estimates import Estimates
from casanova.models.fitted import Fitted
from casanova.models.generalized_fitted import GLMFit
from casanova.report import numbers
from casanova.report.summary import Panel, Summary
from casanova.results.deviance import deviance_facts
from casanova.results.panels import (
    MOST_LISTED,
    anova_panel,
    data_notes,
    facts_panel,
    mean_columns,
    row_facts,
    two_ends,
)
from casanova.results.random_terms import variance_panels
from casanova.results.statistics import FitStatistics
from casanova.results.table import cell_panels, compared


def _factor_panel(fit: Fitted, f: int, alpha: float, descending: bool) -> Panel:
    layout = MeansLayout(fit, fit.design.factors[f].name)
    cells, means = layout.cells, layout.means
    letters, notes = compared(layout, alpha, descending)
    data = {"n": cells.counts(), "mean": means.value, "se": fit.errors(means)[0]}
    table = pd.DataFrame(data | ({"tukey": letters} if letters else {}), cells.index())
    order = np.argsort(-means.value if descending else means.value, kind="stable")
    table, labels = table.iloc[order], cells.labels()
    columns = [("level", [labels[i] for i in order]), *mean_columns(fit, table)]
    right = range(1, len(columns))
    columns += [("Tukey", list(table["tukey"]))] if letters else []
    if len(table) > MOST_LISTED:
        columns = two_ends(columns)
        notes.append(f"means() and letters() list all {len(table):,} levels.")
    if not means.estimable.all():
        notes.append("A blank mean cannot be estimated.")
    return Panel(
        cells.name, table, columns, right, notes + interaction_notes(fit.design, cells.given)
    )


def _slope_panels(fit: Fitted, alpha: float) -> list[Panel]:
    design = fit.design
    pieces = [piece for piece in design.effect_tables if piece.product and not piece.factors]
    if not pieces or not fit.df:
        return []
    slopes = Estimates.stack([functions.slopes(fit, piece) for piece in pieces])
    labels = [":".join(design.product_label(piece.product)) for piece in pieces]
    table = pd.DataFrame(t_tests(fit, slopes, alpha), labels)
    level = f"{100 * (1 - alpha):g}%"
    heads = {"estimate": "slope", "se": "se", "lower": f"lower {level}", "upper": f"upper {level}"}
    columns = [
        ("covariate", labels),
        *((head, [numbers.number(v, 5) for v in table[name]]) for name, head in heads.items()),
    ]
    notes = []
    if any(piece.product and piece.factors for piece in design.effect_tables):
        notes.append('A slope that varies by level is averaged; coefficients("cell") gives each.')
    if not slopes.estimable.all():
        notes.append("A blank slope cannot be estimated.")
    return [Panel("Slopes", table, columns, (1, 2, 3, 4), notes)]


def _explained(results: FitStatistics) -> list[tuple[str, Any, str]]:
    return [
        ("R²", results.rsquared, f"{results.rsquared:.4f}"),
        ("Adjusted R²", results.rsquared_adj, numbers.number(results.rsquared_adj, 4)),
    ]


def _facts(results: FitStatistics, fit: Fitted) -> list[tuple[str, Any, str]]:
    if isinstance(fit, GLMFit):
        names = () if fit.family.quasi else ("aic", "bic")
        criteria = [(n.upper(), value := getattr(results, n), f"{value:.2f}") for n in names]
        return [*row_facts(results), *deviance_facts(fit), *criteria]
    overall = fit.compare(fit.design.null_terms, fit.design.terms)
    error_df = fit.df if np.isnan(overall.df_denom) else round(overall.df_denom, 1)
    facts = [
        *row_facts(results),
        (
            f"F on {overall.df} and {error_df:.12g} df",
            overall.statistic,
            numbers.number(overall.statistic, 4),
        ),
        ("p", overall.pvalue, numbers.pvalue(overall.pvalue)),
        *([] if fit.design.random else _explained(results)),
        ("Root MSE", results.root_mse, numbers.number(results.root_mse)),
        ("BIC", results.bic, f"{results.bic:.2f}"),
    ]
    if not np.isnan(cv := variation(fit)):
        facts += [
            ("Grand mean", grand_mean(fit), numbers.number(grand_mean(fit))),
            ("CV (%)", cv, numbers.number(cv, 4)),
        ]
    return facts


def summarise(results: FitStatistics, fit: Fitted, alpha: float, typ: Any, order: str) -> Summary:
    """Build the summary of a classical fit."""
    check_fraction("alpha", alpha)
    descending = is_descending(order)
    notes = [*fit.warnings, *fit.notes, *data_notes(fit.design)]
    notes += [f"{text}." for text in empty_cells(fit.design)]
    if fit.design.factors and fit.df:
        notes.append(
            "Means are marginal means, with equal weights. Levels that share a letter do not "
            f"differ significantly by Tukey's test at {alpha:g}. SED is the standard error of a "
            "difference; LSD and HSD are the least differences that a t test and Tukey's test call "
            "significant."
        )
        notes += filter(None, [Scale.of(fit).note])
    if not fit.design.k_constant and not fit.link:
        notes.append("The model has no constant, so R² and F measure the variation about zero.")
    squares = fit.refits.deviance_name == "sum_sq" and not fit.covariance
    tests = anova_table(fit, typ, effect_sizes=squares)
    return Summary(
        [
            facts_panel(f"ANOVA: {fit.design.formula}", _facts(results, fit)),
            anova_panel(tests, typ),
            *variance_panels(results._model),
            *_slope_panels(fit, alpha),
            *(_factor_panel(fit, f, alpha, descending) for f in range(len(fit.design.factors))),
            *cell_panels(fit, tests, alpha, descending),
            Panel("Notes", notes=notes),
        ]
    )
