"""The tables of a summary that concern the whole fit, and not one factor."""

from typing import Any

import numpy as np
import pandas as pd

from casanova.groupings.partition import count
from casanova.inference.precision import variation
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.tuning.tune import CRITERIA
from casanova.report import numbers
from casanova.report.summary import Panel
from casanova.results.panels import anova_panel, model_facts, row_facts
from casanova.results.statistics import FitStatistics

# The partition search and the whole path are too slow for a summary beyond this many effects.
_MOST_EFFECTS = 1_500


def facts(
    results: FitStatistics, labelled: LabelledFit, outdone: bool
) -> list[tuple[str, Any, str]]:
    """Return the name, value and printed form of each fact about the fit.

    `outdone` says that some factor has a more probable grouping than the fit's.
    """
    objective, tuned, model, full = (
        labelled.objective,
        labelled.tuned,
        labelled.model,
        labelled.full,
    )
    penalty = labelled.space.options.describe(objective.adaptive)
    penalty = penalty if labelled.criterion.needs_path else "none (groups refitted)"
    criterion = labelled.criterion.describe(labelled.tuning, tuned.scorer)
    criterion = "none (given point)" if labelled.tuning.fixed else criterion
    shown = criterion.replace("most probable groups", "posterior rule") if outdone else criterion
    found = [
        *row_facts(results),
        ("Penalty", penalty, penalty),
        ("Criterion", criterion, shown),
    ]
    for name, value in tuned.bounds().items():
        largest = objective.bounds[name].value(objective.problem.ols)
        found.append((name, value, f"{value:.4g} of {largest:.4g}"))

    def beside_full(name: str, value: float, of_full: float, digits: int) -> tuple[str, Any, str]:
        other = f"{of_full:.{digits}f}" if np.isfinite(of_full) else "saturated"
        return name, value, f"{value:.{digits}f} (full model {other})"

    found.append(beside_full("Model df", results.df_model, full.ls.rank - results.k_constant, 0))
    full_bic = float(model.information("bic", full.deviance, full.ls.rank)) if full.df else np.nan
    name = "BIC" if "bic" in model.describe().criteria else "Quasi-BIC"
    found.append(beside_full(name, results.bic, full_bic, 2))
    own = model.measures_of_fit(tuned.deviance, tuned.rank)[:1]
    for fact, of_full in zip(own, model.measures_of_fit(full.deviance, full.ls.rank), strict=False):
        # With random terms the chief measure belongs to the full model, and says nothing here.
        if digits := {"R²": 3, "Deviance": 2}.get(fact.name):
            found.append(beside_full(fact.name, float(fact.value), float(of_full.value), digits))
    found += model_facts(list(model.describe().facts))
    if not np.isnan(cv := variation(full)):
        found.append(("CV (%)", cv, numbers.number(cv, 4)))
    return found


def anova(labelled: LabelledFit, table: pd.DataFrame) -> Panel:
    """Return the full model's tests, with the df that each term has after merging."""
    after = list(map(labelled.df_after, labelled.design.terms, table["df"]))
    residual = labelled.objective.nobs - labelled.tuned.rank
    table.insert(1, "df_after", np.append(after, residual)[: len(table)])
    if labelled.space.options.coding == "reference":
        table.attrs["notes"].append(
            "The model and residual df count distinct coefficients, as in the GASH paper, so the "
            "df after need not add up to them."
        )
    return anova_panel(table)


def slopes(labelled: LabelledFit) -> Panel:
    """Return the slope of each covariate, in each cell if it varies."""
    found = labelled.slopes()
    if found.empty:
        return Panel("")
    printed = [("covariate", list(found.index)), ("slope", [numbers.number(v, 5) for v in found])]
    return Panel("Slopes", found.to_frame("slope"), printed, (1,))


def largest_interactions(labelled: LabelledFit) -> Panel:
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


def other_criteria(labelled: LabelledFit) -> Panel:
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
            [fit.rank - design.has_constant, *(int(count(g)) for g in fit.partition)]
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
