"""The summary of a penalized fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.inference.means import is_descending
from casanova.inference.precision import variation
from casanova.inference.scale import Scale
from casanova.inference.terms import anova_table, term_pvalues
from casanova.models.generalized_fitted import GLMFit
from casanova.penalized import doubts
from casanova.penalized.comparisons import METHODS, SATURATED, profile_note
from casanova.penalized.factor_panel import MANY_LEVELS, factor_panels
from casanova.penalized.groups import partitions
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.side_by_side import SideBySide, checked, heading
from casanova.penalized.studies.probabilities import Posterior
from casanova.penalized.tuning.tune import CRITERIA
from casanova.report import numbers
from casanova.report.summary import Panel, Summary
from casanova.results.deviance import family_facts
from casanova.results.panels import (
    anova_panel,
    data_notes,
    facts_panel,
    row_facts,
)
from casanova.results.random_terms import variance_panels
from casanova.results.statistics import FitStatistics
from casanova.results.table import cell_panels

# The partition search and the whole path are too slow for a summary beyond this many effects.
_MOST_EFFECTS = 1_500


def _facts(results: FitStatistics, labelled: LabelledFit) -> list[tuple[str, Any, str]]:
    objective, tuned, tuning, full = (
        labelled.objective,
        labelled.tuned,
        labelled.tuning,
        labelled.full,
    )
    penalty = labelled.space.options.describe(objective.adaptive)
    penalty = penalty if labelled.criterion.needs_path else "none (groups refitted)"
    criterion = labelled.criterion.describe(tuning, tuned.scorer)
    criterion = "none (given point)" if tuning.fixed else criterion
    bounds = [
        (name, value, f"{value:.4g} of {objective.bounds[name].value(objective.problem.ols):.4g}")
        for name, value in tuned.bounds().items()
    ]
    full_df = full.ls.rank - results.k_constant
    bic = labelled.model.information("bic", full.deviance, full.ls.rank)
    full_bic = f"{bic:.2f}" if full.df else "saturated"
    facts = [
        *row_facts(results),
        ("Penalty", penalty, penalty),
        ("Criterion", criterion, criterion),
        *bounds,
        ("Model df", results.df_model, f"{results.df_model:.0f} (full model {full_df})"),
        (
            "Quasi-" * labelled.design.family.quasi + "BIC",
            results.bic,
            f"{results.bic:.2f} (full model {full_bic})",
        ),
    ]
    if isinstance(full, GLMFit):
        shown = f"{results.deviance:.2f} (full model {full.deviance:.2f})"
        facts += [("Deviance", results.deviance, shown), *family_facts(full)]
    elif not labelled.design.random:
        full_r2 = 1 - full.deviance / full.total
        facts.append(("R²", results.rsquared, f"{results.rsquared:.3f} (full model {full_r2:.3f})"))
    if not np.isnan(cv := variation(full)):
        facts.append(("CV (%)", cv, numbers.number(cv, 4)))
    return facts


def _anova(labelled: LabelledFit, table: pd.DataFrame) -> Panel:
    after = list(map(labelled.df_after, labelled.design.terms, table["df"]))
    residual = labelled.objective.nobs - labelled.tuned.rank
    table.insert(1, "df_after", np.append(after, residual)[: len(table)])
    if labelled.space.options.coding == "reference":
        table.attrs["notes"].append(
            "The model and residual df count distinct coefficients, as in the GASH paper, so the "
            "df after need not add up to them."
        )
    return anova_panel(table)


def _slopes(labelled: LabelledFit) -> Panel:
    slopes = labelled.slopes()
    if slopes.empty:
        return Panel("")
    printed = [("covariate", list(slopes.index)), ("slope", [numbers.number(v, 5) for v in slopes])]
    return Panel("Slopes", slopes.to_frame("slope"), printed, (1,))


def _interactions(labelled: LabelledFit) -> Panel:
    """Show where the interactions are, when finding them is the point of the fit."""
    options = labelled.space.options
    if (labelled.full.df and not options.seeks_interactions) or not labelled.criterion.needs_path:
        return Panel("")
    table = labelled.interactions()
    if table.empty:
        return Panel(
            "Interactions", notes=["Every interaction effect is zero: the fit is additive."]
        )
    top, notes = table.head(8), []
    if labelled.full.df:
        notes.append(
            "Tuning often keeps small interaction effects in additive data. The F test above says "
            "whether there is an interaction."
        )
    columns = [
        ("term", list(top["term"])),
        ("cell", list(top["label"])),
        ("effect", [numbers.number(v, 4) for v in top["effect"]]),
    ]
    return Panel(
        f"Largest interaction effects ({len(top)} of {len(table)} that are not zero)",
        top.drop(columns="label"),
        columns,
        (2,),
        notes,
    )


def _criteria(labelled: LabelledFit) -> Panel:
    """Count the groups under the other criteria, where that costs little beyond the fit."""
    design, space, path = labelled.design, labelled.space, labelled.tuned.path
    if path is None or not (space.small or (not path.partial and space.size <= _MOST_EFFECTS)):
        return Panel("")
    names = [
        name for name in ("aic", "gcv", "bic", "pbic") if CRITERIA[name].applies(space.options)
    ]
    fits = {name: labelled.under(name).tuned for name in names}
    table = pd.DataFrame(
        [
            [fit.rank - design.has_constant, *(int(partitions.count(g)) for g in fit.partition)]
            for fit in fits.values()
        ],
        list(fits),
        ["df_model", *(f"groups_{factor.name}" for factor in design.factors)],
    )
    names = ["model df", *(factor.name for factor in labelled.design.factors)]
    # One row per factor, so that many factors make the table longer and not wider.
    columns = [
        ("", names),
        *((CRITERIA[name].title, list(map(str, row))) for name, row in table.iterrows()),
    ]
    return Panel("Groups that each criterion picks", table, columns, range(1, len(columns)))


def _notes(labelled: LabelledFit, alpha: float, tested: bool) -> list[str]:
    design, groupings, full = labelled.design, labelled.groupings, labelled.full
    merging = [groupings[f] for f in labelled.space.merging]
    dropped, gone = (
        [g.factor.name for g in merging if g.dropped],
        {g.f for g in groupings if g.dropped},
    )
    dropped += [term.name for term in labelled.vanished() if not gone & set(term.variables)]
    notes = [*labelled.notes, *data_notes(design)]
    notes.append(
        f"Dropped from the model: {', '.join(dropped)}." if dropped else "No factor was dropped."
    )
    notes += profile_note(full, merging) * tested + labelled.criterion.notes(labelled.tuned)
    meaning = f"; levels that share a test's letter do not differ at {alpha:g}" * tested
    notes.append(f"Means are the full model's{meaning}." if full.df else SATURATED)
    return [
        *notes,
        *filter(None, [Scale.of(full).note]),
        "Merged levels are not proven equal, and separated levels are not proven different. The "
        "groups were chosen to fit, so only a small p for what was merged means something.",
    ]


def _posterior(labelled: LabelledFit) -> Posterior | None:
    """Return the probabilities for a posterior fit, unless sampling them would be slow."""
    levels = sum(len(labelled.space.graphs[f]) for f in labelled.space.merging)
    if labelled.criterion.needs_path or levels > MANY_LEVELS or not labelled.space.small:
        return None
    return Posterior(labelled, 2000, labelled.tuning.seed, None)


def summarise(
    results: FitStatistics, labelled: LabelledFit, alpha: float, methods: Any, order: str
) -> Summary:
    """Build the summary."""
    full, descending, on_path = labelled.full, is_descending(order), labelled.criterion.needs_path
    methods = checked(
        methods, ["posterior"] * (on_path and bool(labelled.space.merging)) + [*METHODS]
    )
    tests, posterior = anova_table(full, 2, effect_sizes=False), _posterior(labelled)
    pvalues = term_pvalues(labelled.design, tests)
    panels, shared = [], list[str]()
    for f in range(len(labelled.groupings)):
        own, notes = factor_panels(SideBySide(labelled, f, descending), methods, alpha, posterior)
        panels += own
        shared += notes
    if not on_path and posterior is None:
        shared.append(
            "posterior() gives the probability of these groups; it is slow with so many levels."
        )
    tested = any(
        heading(m) in dict(panel.columns) for m in methods if m not in CRITERIA for panel in panels
    )
    wrong = [f"Warning: {text}" for text in doubts.of_dropped(labelled, pvalues)]
    notes = [*doubts.of_split(labelled, pvalues), *_notes(labelled, alpha, tested), *shared]
    anova = _anova(labelled, tests)
    return Summary(
        [
            facts_panel(f"Penalized ANOVA: {results.formula}", _facts(results, labelled)),
            replace(anova, notes=[*wrong, *anova.notes]),
            *variance_panels(labelled.model),
            *panels,
            *cell_panels(full, tests, alpha, descending),
            _slopes(labelled),
            _interactions(labelled),
            _criteria(labelled),
            Panel("Notes", notes=list(dict.fromkeys(notes))),
        ]
    )
