"""The summary of a classical fit."""

from typing import Any

import numpy as np
import pandas as pd

from casanova.design.labels import empty_cells
from casanova.exceptions import check_fraction
from casanova.inference import functions
from casanova.inference.comparisons import Pairs, incomparable_note
from casanova.inference.functions import interaction_notes, t_tests
from casanova.inference.layout import Layout
from casanova.inference.means import is_descending
from casanova.inference.precision import figures, grand_mean, variation
from casanova.inference.scale import Scale
from casanova.inference.terms import anova_table
from casanova.linear.estimates import Estimates
from casanova.linear.letters import letter_ranges
from casanova.models.fitted import Fitted
from casanova.report import numbers
from casanova.report.summary import WIDTH, Panel, Summary
from casanova.results.panels import (
    MOST_COMPARED,
    anova_panel,
    data_notes,
    facts_panel,
    row_facts,
    short_form_note,
)
from casanova.results.random_terms import variance_panels
from casanova.results.statistics import FitStatistics
from casanova.results.table import arranged, decimals_for, printed_figures

_MOST_CELLS = 200


def _compared(layout: Layout, alpha: float, descending: bool) -> tuple[list[str], list[str]]:
    """Return Tukey's letters, if they can be had, and notes on them and on the precision."""
    fit = layout.fit
    if not fit.df:
        return [], []
    if len(layout) > MOST_COMPARED:
        return [], [f"With over {MOST_COMPARED:,} levels, {layout.name} is shown without letters."]
    pairs = Pairs.of(fit, layout.means)
    letters = [text or "?" for text in pairs.letters("tukey", alpha, letter_ranges, descending)]
    found = figures(fit, [pairs], alpha)
    more = decimals_for(found[["sed"]].to_numpy() / 10)
    line = "; ".join(f"{name} {text}" for name, text in printed_figures(found, alpha, more).items())
    notes = [f"{line.replace('; Mean', '; mean')}."] if line else []
    return letters, notes + incomparable_note(fit, pairs, layout.name) + short_form_note(letters)


def _factor_panel(fit: Fitted, f: int, alpha: float, descending: bool) -> Panel:
    layout = Layout(fit, fit.design.factors[f].name)
    cells, means = layout.cells, layout.means
    letters, notes = _compared(layout, alpha, descending)
    data = {"n": cells.counts(), "mean": means.value, "se": fit.errors(means)[0]}
    table = pd.DataFrame(data | ({"tukey": letters} if letters else {}), cells.index())
    order = np.argsort(-means.value if descending else means.value, kind="stable")
    table, labels = table.iloc[order], cells.labels()
    columns = [
        ("level", [labels[i] for i in order]),
        ("n", [str(n) for n in table["n"]]),
        *((name, numbers.locations(table[name], fit.spread)) for name in ("mean", "se")),
    ]
    if _has_response_scale(fit):
        table["response"] = Scale.of(fit, "response").values(table["mean"].to_numpy())
        columns.append(("back-transformed", numbers.amounts(table["response"], 4)))
    right = range(1, len(columns))
    columns += [("Tukey", list(table["tukey"]))] if letters else []
    if not means.estimable.all():
        notes.append("A blank mean cannot be estimated.")
    return Panel(
        cells.name, table, columns, right, notes + interaction_notes(fit.design, cells.given)
    )


def _has_response_scale(fit: Fitted) -> bool:
    return bool(fit.link or (fit.design.transform and fit.design.transform.kind != "other"))


def _cell_panels(fit: Fitted, tests: pd.DataFrame, alpha: float, descending: bool) -> list[Panel]:
    """Show the cells of each significant interaction that is not part of another."""
    design, panels = fit.design, []
    pvalues = tests["PR(>F)" if "PR(>F)" in tests else "PR(>Chi)"]
    significant = [
        term
        for term, p in zip(design.terms, pvalues, strict=False)
        if p <= alpha
        and design.term_factors(term) == term.variables
        and len(design.grid.free(term.variables)) > 1
    ]
    for term in (t for t in significant if not any(other.contains(t) for other in significant)):
        title = f"{term.name} (a significant interaction)"
        if (size := design.grid.n_cells(design.grid.closed(term.variables))) > _MOST_CELLS:
            panels.append(
                Panel(title, notes=[f"table({term.name!r}) or means() lists its {size:,} cells."])
            )
            continue
        longest_first = sorted(term.variables, key=lambda f: -design.sizes[f])
        layout = Layout(fit, [design.factors[f].name for f in longest_first])
        letters, notes = _compared(layout, alpha, descending)
        mean, se = layout.means.value, fit.errors(layout.means)[0]
        marks = [text.strip("?") for text in letters]
        columns, right, across = arranged(layout, mean, se, marks, decimals_for(se), WIDTH - 14)
        title += ": cell means ± se" + f", with {across} in columns" * bool(across)
        notes += ["n.e.: not estimable."] * bool(np.isnan(mean).any())
        panels.append(Panel(title, None, columns, right, notes))
    return panels


def _slope_panels(fit: Fitted, alpha: float) -> list[Panel]:
    design = fit.design
    pieces = [piece for piece in design.pieces if piece.product and not piece.factors]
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
    if any(piece.product and piece.factors for piece in design.pieces):
        notes.append('A slope that varies by level is averaged; coefficients("cell") gives each.')
    if not slopes.estimable.all():
        notes.append("A blank slope cannot be estimated.")
    return [Panel("Slopes", table, columns, (1, 2, 3, 4), notes)]


def _explained(results: FitStatistics) -> list[tuple[str, Any, str]]:
    return [
        ("R²", results.rsquared, f"{results.rsquared:.4f}"),
        ("Adjusted R²", results.rsquared_adj, numbers.number(results.rsquared_adj, 4)),
    ]


def summarise(results: FitStatistics, fit: Fitted, alpha: float, typ: Any, order: str) -> Summary:
    """Build the summary of a classical fit."""
    check_fraction("alpha", alpha)
    descending = is_descending(order)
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
    if not fit.design.k_constant:
        notes.append("The model has no constant, so R² and F measure the variation about zero.")
    squares = fit.refits.deviance_name == "sum_sq" and not fit.covariance
    tests = anova_table(fit, typ, effect_sizes=squares)
    return Summary(
        [
            facts_panel(f"ANOVA: {fit.design.formula}", facts),
            anova_panel(tests, typ),
            *variance_panels(results._model),
            *_slope_panels(fit, alpha),
            *(_factor_panel(fit, f, alpha, descending) for f in range(len(fit.design.factors))),
            *_cell_panels(fit, tests, alpha, descending),
            Panel("Notes", notes=notes),
        ]
    )
