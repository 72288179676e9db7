"""The panels of a classical summary, and those that the penalized summary shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.classical.comparisons import Family, incomparable_note
from casanova.classical.fit import Fit
from casanova.classical.statistics import FitStatistics
from casanova.classical.tables import anova_table
from casanova.design.columns import native
from casanova.design.design import Design
from casanova.design.labels import Cells, empty_cells
from casanova.exceptions import check_fraction, listing
from casanova.linear.estimates import Estimates
from casanova.linear.letters import letter_ranges
from casanova.report import numbers
from casanova.report.summary import Panel, Summary

# Beyond this, a summary would spend its time on millions of pairs that nobody asked for.
MOST_COMPARED = 2_500


def facts_panel(title: str, facts: Sequence[tuple[str, Any, str]]) -> Panel:
    """Lay out (name, value, printed value) in two pairs of columns."""
    data = pd.DataFrame({"value": [fact[1] for fact in facts]}, [fact[0] for fact in facts])
    half = (len(facts) + 1) // 2
    sides = facts[:half], [*facts[half:], ("", None, "")][:half]
    columns = [("", [str(fact[i]) for fact in side]) for side in sides for i in (0, 2)]
    return Panel(title, data, columns)


def row_facts(results: FitStatistics) -> list[tuple[str, Any, str]]:
    """Return the counts of rows used and dropped."""
    return [
        ("Rows used", results.nobs, f"{results.nobs:,.0f}"),
        ("Rows dropped", results.n_dropped, f"{results.n_dropped:,}"),
    ]


def data_notes(design: Design) -> list[str]:
    """Say what was done to the data."""
    notes = []
    if design.dropped:
        labels = design.dropped_index
        which = (
            ""
            if labels is None
            else f" (index {listing(map(native, labels[:8]))}{', ...' * (len(labels) > 8)})"
        )
        rows = "1 row was" if design.dropped == 1 else f"{design.dropped:,} rows were"
        cause = "missing values or zero weight" if design.weighted else "missing values"
        notes.append(f"{rows} dropped for {cause}{which}.")
    if not design.has_rows:
        notes.append(f"Fitted from the summaries of {len(design.units.y):,} cells.")
    if design.weighted:
        notes.append("The rows have precision weights.")
    if design.covariates:
        names = ", ".join(covariate.name for covariate in design.covariates)
        held = " and held at their mean in the means" if design.factors else ""
        notes.append(f"Numeric, so fitted as slopes{held}: {names}.")
    return [*notes, *design.notes]


def anova_panel(table: pd.DataFrame, typ: Any = 2) -> Panel:
    """Format an ANOVA table."""
    formats = {
        "df": ("df", lambda v: list(map(numbers.count, v))),
        "df_after": ("df after", lambda v: list(map(numbers.count, v))),
        "sum_sq": ("sum of squares", numbers.amounts),
        "mean_sq": ("mean square", lambda v: numbers.amounts(v, 5)),
        "F": ("F", lambda v: numbers.amounts(v, 4)),
        "PR(>F)": ("p", lambda v: list(map(numbers.pvalue, v))),
        "eta_sq": ("eta²", lambda v: numbers.locations(v, 1.0)),
        "partial_eta_sq": ("partial", lambda v: numbers.locations(v, 1.0)),
        "omega_sq": ("omega²", lambda v: numbers.locations(v, 1.0)),
    }
    columns = [(formats[name][0], formats[name][1](table[name])) for name in table]
    columns = [(head, cells) for head, cells in columns if any(cells)]
    columns.insert(0, ("term", list(table.index)))
    notes = table.attrs.get("notes", [])
    return Panel(
        f"Analysis of variance (type {typ})", table, columns, range(1, len(columns)), notes
    )


def printed_letters(
    fit: Fit, cells: Cells, methods: Sequence[str], alpha: float
) -> tuple[dict[str, list[str]], list[str]]:
    """Return the short form of each method's letters, and notes on any that are missing."""
    name = fit.design.factors[cells.shown[-1]].name
    if not fit.df_resid:
        return {}, []
    if len(cells) > MOST_COMPARED:
        return {}, [f"With over {MOST_COMPARED:,} levels, {name} is shown without letters."]
    family = Family.of(fit, fit.means(cells))
    letters = {
        method: [text or "?" for text in family.letters(method, alpha, letter_ranges)]
        for method in methods
    }
    notes = incomparable_note(fit, family, name)
    if any(text[0].isdigit() for column in letters.values() for text in column):
        notes.append("Past 26 letters, numbers stand in; 3-7 means all from 3 to 7.")
    elif any("-" in text for column in letters.values() for text in column):
        notes.append("A range such as a-f means all the letters from a to f.")
    return letters, notes


def _factor_panel(fit: Fit, f: int, alpha: float) -> Panel:
    cells = Cells.of(fit.design, (f,))
    means = fit.means(cells)
    letters, notes = printed_letters(fit, cells, ["tukey"], alpha)
    table = pd.DataFrame(
        {
            "n": cells.counts(),
            "mean": means.value,
            "se": means.unit_se * np.sqrt(fit.scale),
            **letters,
        },
        cells.index(),
    )
    order = np.argsort(means.value, kind="stable")
    table, labels = table.iloc[order], cells.labels()
    columns = [
        ("level", [labels[i] for i in order]),
        ("n", [str(n) for n in table["n"]]),
        *((name, numbers.locations(table[name], fit.spread)) for name in ("mean", "se")),
        *((name.title(), list(table[name])) for name in letters),
    ]
    if not means.estimable.all():
        notes.append("A blank mean cannot be estimated.")
    notes += fit.interaction_notes(cells.given)
    return Panel(cells.name, table, columns, (1, 2, 3), notes)


def _slope_panels(fit: Fit, alpha: float) -> list[Panel]:
    design = fit.design
    pieces = [piece for piece in design.pieces if piece.product and not piece.factors]
    if not pieces or not fit.df_resid:
        return []
    slopes = Estimates.stack([fit.slopes(piece) for piece in pieces])
    labels = [":".join(design.product_label(piece.product)) for piece in pieces]
    table = pd.DataFrame(fit.inference(slopes, fit.t_quantile(alpha)), labels)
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


def summarise(results: FitStatistics, fit: Fit, alpha: float, typ: Any) -> Summary:
    """Build the summary of a classical fit."""
    check_fraction("alpha", alpha)
    fvalue, pvalue = fit.overall
    facts = [
        *row_facts(results),
        (
            f"F on {results.df_model:.0f} and {results.df_resid:.0f} df",
            fvalue,
            numbers.number(fvalue, 4),
        ),
        ("p", pvalue, numbers.pvalue(pvalue)),
        ("R²", results.rsquared, f"{results.rsquared:.4f}"),
        ("Adjusted R²", results.rsquared_adj, numbers.number(results.rsquared_adj, 4)),
        ("Root MSE", results.root_mse, numbers.number(results.root_mse)),
        ("BIC", results.bic, f"{results.bic:.2f}"),
    ]
    notes = [*data_notes(fit.design), *(f"{text}." for text in empty_cells(fit.design))]
    if fit.design.factors and fit.df_resid:
        notes.append(
            "Means are marginal means, with equal weights. Levels that share a letter do not "
            f"differ significantly by Tukey's test at {alpha:g}."
        )
    if not fit.design.has_constant:
        notes.append("The model has no constant, so R² and F measure the variation about zero.")
    return Summary(
        [
            facts_panel(f"ANOVA: {fit.design.formula}", facts),
            anova_panel(anova_table(fit, typ, effect_sizes=True), typ),
            *_slope_panels(fit, alpha),
            *(_factor_panel(fit, f, alpha) for f in range(len(fit.design.factors))),
            Panel("Notes", notes=notes),
        ]
    )
