"""The summary of a classical fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from casanova.classical.findings import best_levels, findings
from casanova.inference import functions
from casanova.inference.functions import interaction_notes, t_tests
from casanova.inference.layout import MeansLayout
from casanova.inference.precision import grand_mean, variation
from casanova.inference.scale import Scale
from casanova.inference.terms import anova_table, term_pvalues
from casanova.linear.estimates import Estimates
from casanova.linear.multiple.letters import letter_ranges
from casanova.models.fitted import Fitted
from casanova.report import numbers
from casanova.report.summary import Panel, Summary
from casanova.results.interactions import interaction_panels
from casanova.results.marks import Marking, check_control, warnings_as_notes
from casanova.results.panels import (
    MOST_COMPARED,
    MOST_LISTED,
    PrintedFact,
    anova_panel,
    data_notes,
    doubts_panel,
    facts_panel,
    mean_columns,
    model_facts,
    row_facts,
    two_ends,
)
from casanova.results.random_terms import variance_panels
from casanova.results.roles import blocking_factors, blocks_note
from casanova.results.statistics import FitStatistics
from casanova.results.table import precision_figures, precision_line

_HEADINGS = {"none": "LSD", "lsd": "LSD", "bh": "BH", "snk": "SNK", "groups": "group"}


class _FactorPart(NamedTuple):
    """A factor's table of means, the meaning of its letters, and a sentence on its best levels."""

    panel: Panel
    meaning: str
    best: str


def _disagreement(letters: list[str | None], pvalue: float, marking: Marking) -> list[str]:
    """Explain letters that seem to contradict the test of their factor, whose p is `pvalue`."""
    if marking.control is not None or None in letters:
        return []
    all_alike = len(set(letters)) == 1
    if all_alike and pvalue <= marking.alpha:
        return [
            "The factor's test is significant, yet no two of these means differ significantly. "
            "That test pools the evidence of all the levels, and may weight the cells differently."
        ]
    if not all_alike and pvalue > marking.alpha:
        return ["Some of these means differ, although the factor's test is not significant."]
    return []


def _factor_part(layout: MeansLayout, marking: Marking, pvalue: float) -> _FactorPart:
    """Make one factor's table of means and letters. `pvalue` is that of the factor's test."""
    fit, cells, means, adjust = layout.fit, layout.cells, layout.means, marking.adjust
    data: dict[str, Any] = {"n": cells.counts(), "mean": means.value, "se": fit.errors(means)[0]}
    meaning, notes = "", []
    if fit.df and len(layout) > MOST_COMPARED:
        notes = [f"With over {MOST_COMPARED:,} levels, {layout.name} is shown without letters."]
    elif fit.df:
        with warnings_as_notes():
            texts, meaning, notes = marking.marks(layout, letter_ranges)
        data[adjust] = ["?" if text is None else text for text in texts]
        notes = precision_line(precision_figures(layout, marking.alpha), marking.alpha) + notes
        notes += _disagreement(texts, pvalue, marking)
    heights = np.where(np.isnan(means.value), np.nan, layout.heights)  # NaN sorts last.
    order = np.argsort(-heights if marking.descending else heights, kind="stable")
    table, labels = pd.DataFrame(data, cells.index()).iloc[order], cells.labels()
    labels = [labels[i] for i in order]
    columns = [("level", labels), *mean_columns(fit, table)]
    right = range(1, len(columns))
    if adjust in table:
        columns.append((_HEADINGS.get(adjust, adjust.title()), list(table[adjust])))
    if len(table) > MOST_LISTED:
        columns = two_ends(columns)
        notes.append(f"means() and letters() list all {len(table):,} levels.")
    if not means.estimable.all():
        notes.append("A blank mean cannot be estimated.")
    notes = [note for note in notes if note != fit.caveat]
    notes += interaction_notes(fit.design, cells.given)
    step = 1 if marking.descending else -1
    grouped = adjust in ("groups", "scott-knott") and adjust in table
    best = best_levels(
        # A bare number would be mistaken for a mean.
        [t if any(map(str.isalpha, t)) else f"{cells.name} {t}" for t in labels[::step]],
        table["response" if "response" in table else "mean"].to_numpy()[::step],
        list(table[adjust])[::step] if grouped else None,
    )
    return _FactorPart(Panel(cells.name, table, columns, right, notes), meaning, best)


def slope_panels(fit: Fitted, alpha: float) -> list[Panel]:
    """Return the table of the covariates' slopes, if there are any."""
    design = fit.design
    products = [block for block in design.effect_tables if block.product and not block.factors]
    if not products or not fit.df:
        return []
    slopes = Estimates.stack([functions.slopes(fit, block) for block in products])
    labels = [":".join(design.product_label(block.product)) for block in products]
    table = pd.DataFrame(t_tests(fit, slopes, alpha), labels)
    level = f"{100 * (1 - alpha):g}%"
    heads = {"estimate": "slope", "se": "se", "lower": f"lower {level}", "upper": f"upper {level}"}
    columns = [
        ("covariate", labels),
        *((head, [numbers.number(v, 5) for v in table[name]]) for name, head in heads.items()),
    ]
    notes = []
    if any(block.product and block.factors for block in design.effect_tables):
        notes.append("A slope that varies by level is averaged; means(..., slope=) gives each.")
    if not slopes.estimable.all():
        notes.append("A blank slope cannot be estimated.")
    return [Panel("Slopes", table, columns, (1, 2, 3, 4), notes)]


def _overall_test(fit: Fitted) -> list[PrintedFact]:
    """Test all the fixed terms together, if there are any."""
    test = fit.compare(fit.design.null_terms, fit.design.terms)
    if not test.df:
        return []
    error_df = fit.df if np.isnan(test.df_denom) else round(test.df_denom, 1)
    if np.isinf(error_df):
        name, statistic = f"Chi-squared on {test.df} df", test.statistic * test.df
    else:
        name, statistic = f"F on {test.df} and {error_df:.12g} df", test.statistic
    return [
        (name, statistic, numbers.number(statistic, 4)),
        ("p", test.pvalue, numbers.pvalue(test.pvalue)),
    ]


def _facts(results: FitStatistics, fit: Fitted) -> list[PrintedFact]:
    """List the counts of rows, the overall test and the measures of fit, in the order printed."""
    model = results._model
    measures = model.measures_of_fit(results._deviance, results._rank)
    facts = [
        *row_facts(results),
        *model_facts(model.describe().facts),
        # The deviances, which have df, lead up to the test that compares them.
        *model_facts(measure for measure in measures if measure.df is not None),
        *_overall_test(fit),
        *model_facts(measure for measure in measures if measure.df is None),
    ]
    for name in model.describe().criteria:
        value = getattr(results, name)
        facts.append((name.upper(), value, numbers.printed(f"{value:.2f}", value)))
    if not np.isnan(cv := variation(fit)):
        facts += [
            ("Grand mean", grand_mean(fit), numbers.number(grand_mean(fit))),
            ("CV (%)", cv, numbers.number(cv, 4)),
        ]
    return facts


def _notes(fit: Fitted, meanings: list[str], facts: list[PrintedFact]) -> list[str]:
    """Write the closing notes. `meanings` explain the letters of each factor's table."""
    design, names = fit.design, [name for name, _, _ in facts]
    notes = [*fit.notes, *data_notes(design)]
    if any(meanings):
        notes.append(
            " ".join(["Means are marginal means, with equal weights.", *dict.fromkeys(meanings)])
            + " SED is the standard error of a difference; LSD and HSD are the least differences "
            "that a t test and Tukey's test call significant."
        )
        notes += filter(None, [Scale.of(fit).note])
    if "CV (%)" in names and design.transform is not None:
        notes.append(
            f"The grand mean is that of {design.response}, and the CV that of "
            f"{design.transform.name} itself."
        )
    if "R²" in names and not design.k_constant:
        notes.append("The model has no constant, so R² and F measure the variation about zero.")
    return notes


def summarise(
    results: FitStatistics,
    fit: Fitted,
    alpha: float,
    typ: Any,
    order: str,
    adjust: str = "tukey",
    control: Any = None,
) -> Summary:
    """Build the summary. Its page opens with the findings, and its record with the facts."""
    design, marking = fit.design, Marking(adjust=adjust, alpha=alpha, order=order, control=control)
    layouts = [MeansLayout(fit, factor.name) for factor in design.factors]
    check_control(design, marking)
    has_squares = fit.refits.deviance_name == "sum_sq" and not fit.covariance
    tests, facts = anova_table(fit, typ, effect_sizes=has_squares), _facts(results, fit)
    pvalues = {term.variables: p for term, p in term_pvalues(design, tests).items()}
    parts = [
        _factor_part(layout, marking.for_layout(layout), pvalues.get((f,), np.nan))
        for f, layout in enumerate(layouts)
    ]
    doubts = doubts_panel(results._doubts)

    def without_doubts(panel: Panel) -> Panel:
        notes = [n for n in panel.notes if not any(n in message for message in doubts.notes)]
        return replace(panel, notes=list(dict.fromkeys(notes)))

    head = facts_panel(f"ANOVA: {design.formula}", facts)
    models = [anova_panel(tests, typ), *variance_panels(results._model), *slope_panels(fit, alpha)]
    models = list(map(without_doubts, models))
    means = [without_doubts(part.panel) for part in parts]
    cells = list(map(without_doubts, interaction_panels(fit, tests, marking)))
    notes = without_doubts(Panel("Notes", notes=_notes(fit, [p.meaning for p in parts], facts)))

    blocks = blocking_factors(design)
    left_out = []
    if blocks:
        left_out.append(blocks_note([design.factors[f].name for f in blocks], "table() or --term"))
    best = {f: part.best for f, part in enumerate(parts)}
    opening = findings(design, tests, alpha, best, blocks) if fit.df else []
    page = [
        Panel(head.title, paragraphs=opening or ["The model has no term that can be tested."]),
        doubts,
        replace(head, title="Fit"),
        *models,
        *(panel for f, panel in enumerate(means) if f not in blocks),
        *cells,
        replace(notes, notes=[*notes.notes, *left_out]),
    ]
    record = [head, *models, *means, *cells, doubts, notes]
    return Summary(page, record, design.source_file)
