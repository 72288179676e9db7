"""The summary of a penalized fit."""

from typing import Any

import numpy as np
import pandas as pd

from casanova.inference.functions import marginal_means
from casanova.inference.scale import Scale
from casanova.inference.terms import anova_table
from casanova.linear.letters import letter_ranges
from casanova.models.generalized_fitted import OnLink
from casanova.penalized.comparisons import METHODS, SATURATED, group_membership, profile_note
from casanova.penalized.groups import partitions
from casanova.penalized.groups.grouping import Grouping, main_piece
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.tuning.tune import CRITERIA
from casanova.report import numbers
from casanova.report.summary import Panel, Summary
from casanova.results.deviance import family_facts
from casanova.results.panels import (
    anova_panel,
    data_notes,
    facts_panel,
    printed_letters,
    row_facts,
)
from casanova.results.random_terms import variance_panels
from casanova.results.statistics import FitStatistics

HEADINGS = {"tukey": "Tukey", "bonferroni": "Bonferroni", "bh": "BH"}


def group_title(labelled: LabelledFit, grouping: Grouping) -> str:
    """Say what became of a factor's levels."""
    size, cells = len(grouping.members), grouping.cells
    merging = grouping.f in labelled.space.merging
    state = f"in {size:,} group{'s' * (size > 1)}" if merging else "kept whole"
    return f"{cells.name}: {len(cells):,} levels {state}"


def _facts(results: FitStatistics, labelled: LabelledFit) -> list[tuple[str, Any, str]]:
    objective, tuned, tuning, full = (
        labelled.objective,
        labelled.tuned,
        labelled.tuning,
        labelled.full,
    )
    penalty = labelled.space.options.describe(objective.adaptive)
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
    if isinstance(full, OnLink):
        shown = f"{results.deviance:.2f} (full model {full.deviance:.2f})"
        facts += [("Deviance", results.deviance, shown), *family_facts(full)]
    elif not labelled.design.random:
        full_r2 = 1 - full.deviance / full.total
        facts.append(("R²", results.rsquared, f"{results.rsquared:.3f} (full model {full_r2:.3f})"))
    return facts


def _anova(labelled: LabelledFit) -> Panel:
    table = anova_table(labelled.full, 2, effect_sizes=False)
    lost = [labelled.lost_df(term) for term in labelled.design.terms]
    after = np.maximum(table["df"].to_numpy()[: len(lost)] - lost, 0)
    residual = labelled.objective.nobs - labelled.tuned.rank
    table.insert(1, "df_after", np.append(after, residual)[: len(table)])
    if labelled.space.options.coding == "reference":
        table.attrs["notes"].append(
            "The model and residual df count distinct coefficients, as in the GASH paper, so the "
            "df after need not add up to them."
        )
    return anova_panel(table)


def _factor(labelled: LabelledFit, grouping: Grouping, alpha: float) -> Panel:
    fit, cells = labelled.full, grouping.cells
    means = marginal_means(fit, cells)
    letters, notes = printed_letters(fit, cells, METHODS, alpha)
    columns = {"n": cells.counts(), "mean": means.value, "effect": grouping.effect}
    table = pd.DataFrame(
        {**columns, "penalized": letter_ranges(group_membership(grouping)), **letters},
        cells.index(),
    )
    order, labels = np.lexsort([means.centred, grouping.group]), cells.labels()
    table = table.iloc[order]
    printed = [
        ("level", [labels[i] for i in order]),
        ("n", [str(n) for n in table["n"]]),
        *((name, numbers.locations(table[name], fit.spread)) for name in ("mean", "effect")),
        *((HEADINGS.get(name, name), list(table[name])) for name in ("penalized", *letters)),
    ]
    if not means.estimable.all():
        notes.append("A blank mean cannot be estimated.")
    if main_piece(labelled.space, grouping.f).product:
        notes.append("This factor has no main effect, so these effects are on the slope.")
    return Panel(group_title(labelled, grouping), table, printed, (1, 2, 3), notes)


def _slopes(labelled: LabelledFit) -> Panel:
    slopes = labelled.slopes()
    if slopes.empty:
        return Panel("")
    printed = [("covariate", list(slopes.index)), ("slope", [numbers.number(v, 5) for v in slopes])]
    return Panel("Slopes", slopes.to_frame("slope"), printed, (1,))


def _interactions(labelled: LabelledFit) -> Panel:
    """Show where the interactions are, when finding them is the point of the fit."""
    options = labelled.space.options
    if labelled.full.df and not options.seeks_interactions:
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
    design, options = labelled.design, labelled.space.options
    fits = {
        n: labelled.under(n) for n in ("aic", "gcv", "bic", "pbic") if CRITERIA[n].applies(options)
    }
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


def _notes(labelled: LabelledFit, alpha: float) -> list[str]:
    design, groupings = labelled.design, labelled.groupings
    dropped = [g.factor.name for g in groupings if g.dropped and g.f in labelled.space.merging]
    gone = {g.f for g in groupings if g.dropped}
    dropped += [term.name for term in labelled.vanished() if not gone & set(term.variables)]
    notes = [*labelled.notes, *data_notes(design)]
    notes.append(
        f"Dropped from the model: {', '.join(dropped)}." if dropped else "No factor was dropped."
    )
    if labelled.full.df:
        notes += [note for grouping in groupings for note in profile_note(labelled.full, grouping)]
    notes += labelled.criterion.notes(labelled.tuned)
    meaning = (
        "Means and letters are from the full model; "
        f"levels that share a letter do not differ at {alpha:g}."
    )
    notes.append(meaning if labelled.full.df else SATURATED)
    notes += filter(None, [Scale.of(labelled.full).note])
    return [
        *notes,
        "Merged levels are not proven equal: these data do not tell them apart well enough.",
    ]


def summarise(results: FitStatistics, labelled: LabelledFit, alpha: float) -> Summary:
    """Build the summary."""
    return Summary(
        [
            facts_panel(f"Penalized ANOVA: {results.formula}", _facts(results, labelled)),
            _anova(labelled),
            *variance_panels(labelled.model),
            *(_factor(labelled, grouping, alpha) for grouping in labelled.groupings),
            _slopes(labelled),
            _interactions(labelled),
            _criteria(labelled),
            Panel("Notes", notes=_notes(labelled, alpha)),
        ]
    )
