"""The summary of a penalized fit."""

from typing import Any

import numpy as np
import pandas as pd

from casanova.inference.functions import marginal_means
from casanova.inference.terms import anova_table
from casanova.linear.letters import letter_ranges
from casanova.penalized.comparisons import METHODS, SATURATED, group_membership, profile_note
from casanova.penalized.grouping import Grouping, main_piece
from casanova.penalized.options import PENALTIES
from casanova.penalized.solution import Solution
from casanova.report import numbers
from casanova.report.summary import Panel, Summary
from casanova.results.panels import (
    anova_panel,
    data_notes,
    facts_panel,
    printed_letters,
    row_facts,
)
from casanova.results.statistics import FitStatistics

_CRITERIA = {"cv": "cross-validation", "fsr": "false selection rate", "pbic": "partition BIC"}
HEADINGS = {"tukey": "Tukey", "bonferroni": "Bonferroni", "bh": "BH"}


def criterion_name(criterion: str) -> str:
    """Spell a criterion out."""
    return _CRITERIA.get(criterion, criterion.upper())


def group_title(solution: Solution, grouping: Grouping) -> str:
    """Say what became of a factor's levels."""
    size, cells = len(grouping.members), grouping.cells
    merging = grouping.f in solution.space.merging
    state = f"in {size:,} group{'s' * (size > 1)}" if merging else "kept whole"
    return f"{cells.name}: {len(cells):,} levels {state}"


def _facts(results: FitStatistics, solution: Solution) -> list[tuple[str, Any, str]]:
    loss, choice, settings, options = (
        solution.loss,
        solution.choice,
        solution.settings,
        solution.space.options,
    )
    penalty = f"{'adaptive' if loss.adaptive else 'non-adaptive'} {PENALTIES[options.penalty]}"
    if options.coding == "reference":
        penalty += ", reference coding"
    if options.interaction_bound:
        penalty += f", interactions under a {options.interaction_bound} bound"
    criterion = "none (given point)" if settings.fixed else criterion_name(settings.criterion)
    if settings.criterion == "cv":
        criterion += ", leave-one-out" if settings.folds == "loo" else f", {settings.folds} folds"
        criterion += ", one SE" * settings.one_se
    elif settings.criterion == "fsr":
        criterion += f" {settings.rate:g}"
    elif loss.saturated and not settings.fixed:
        criterion += ", fixed variance"
    bounds = [
        (
            name,
            values[choice.point],
            f"{values[choice.point]:.4g} of {part.value(loss.problem.ols):.4g}",
        )
        for (name, values), part in zip(
            choice.path.bounds().items(),
            loss.parts if options.interaction_bound == "separate" else [loss.problem.penalty],
            strict=True,
        )
    ]
    full_df = loss.rank - results.k_constant
    full_bic = (
        "saturated"
        if loss.saturated
        else f"{loss.information('bic', loss.problem.ssr, loss.rank):.2f}"
    )
    full_r2 = 1 - loss.problem.ssr / loss.problem.total
    return [
        *row_facts(results),
        ("Penalty", penalty, penalty),
        ("Criterion", criterion, criterion),
        *bounds,
        ("Model df", results.df_model, f"{results.df_model:.0f} (full model {full_df})"),
        ("BIC", results.bic, f"{results.bic:.2f} (full model {full_bic})"),
        ("R²", results.rsquared, f"{results.rsquared:.3f} (full model {full_r2:.3f})"),
    ]


def _anova(solution: Solution) -> Panel:
    table = anova_table(solution.full, 2, effect_sizes=False)
    lost = [solution.lost_df(term) for term in solution.design.terms]
    after = np.maximum(table["df"].to_numpy()[:-1] - lost, 0)
    table.insert(1, "df_after", np.append(after, solution.loss.nobs - solution.choice.rank))
    if solution.space.options.coding == "reference":
        table.attrs["notes"].append(
            "The model and residual df count distinct coefficients, as in the GASH paper, so the "
            "df after need not add up to them."
        )
    return anova_panel(table)


def _factor(solution: Solution, grouping: Grouping, alpha: float) -> Panel:
    fit, cells = solution.full, grouping.cells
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
    if main_piece(solution.space, grouping.f).product:
        notes.append("This factor has no main effect, so these effects are on the slope.")
    return Panel(group_title(solution, grouping), table, printed, (1, 2, 3), notes)


def _slopes(solution: Solution) -> Panel:
    slopes = solution.slopes()
    if slopes.empty:
        return Panel("")
    printed = [("covariate", list(slopes.index)), ("slope", [numbers.number(v, 5) for v in slopes])]
    return Panel("Slopes", slopes.to_frame("slope"), printed, (1,))


def _interactions(solution: Solution) -> Panel:
    """Show where the interactions are, when finding them is the point of the fit."""
    options = solution.space.options
    if not (
        solution.loss.saturated or options.penalty == "interaction" or options.interaction_bound
    ):
        return Panel("")
    table = solution.interactions()
    if table.empty:
        return Panel(
            "Interactions", notes=["Every interaction effect is zero: the fit is additive."]
        )
    top, notes = table.head(8), []
    if not solution.loss.saturated:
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


def _criteria(solution: Solution) -> Panel:
    table = solution.alternatives()
    names = ["model df", *(factor.name for factor in solution.design.factors)]
    # One row per factor, so that many factors make the table longer and not wider.
    columns = [
        ("", names),
        *((criterion_name(name), list(map(str, row))) for name, row in table.iterrows()),
    ]
    return Panel("Groups that each criterion picks", table, columns, range(1, len(columns)))


def _notes(solution: Solution, alpha: float) -> list[str]:
    design, groupings = solution.design, solution.groupings
    dropped = [g.factor.name for g in groupings if g.dropped and g.f in solution.space.merging]
    gone = {g.f for g in groupings if g.dropped}
    dropped += [term.name for term in solution.vanished() if not gone & set(term.variables)]
    notes = [*solution.notes, *data_notes(design)]
    notes.append(
        f"Dropped from the model: {', '.join(dropped)}." if dropped else "No factor was dropped."
    )
    if solution.full.df:
        notes += [note for grouping in groupings for note in profile_note(solution.full, grouping)]
    if solution.settings.criterion == "pbic":
        notes.append(
            "The effects are least squares on the chosen groups; t is where the search started."
        )
        large = [groupings[f] for f in solution.space.merging if len(groupings[f].cells) > 2]
        if whole := [g.factor.name for g in large if not g.merged]:
            notes.append(
                f"Nothing merged in {', '.join(whole)}. The partition BIC is biased against a few "
                "merges among levels that mostly differ, so compare it with BIC."
            )
    meaning = (
        "Means and letters are from the full model; "
        f"levels that share a letter do not differ at {alpha:g}."
    )
    notes.append(meaning if solution.full.df else SATURATED)
    return [
        *notes,
        "Merged levels are not proven equal: these data do not tell them apart well enough.",
    ]


def summarise(results: FitStatistics, solution: Solution, alpha: float) -> Summary:
    """Build the summary."""
    return Summary(
        [
            facts_panel(f"Penalized ANOVA: {results.formula}", _facts(results, solution)),
            _anova(solution),
            *(_factor(solution, grouping, alpha) for grouping in solution.groupings),
            _slopes(solution),
            _interactions(solution),
            _criteria(solution),
            Panel("Notes", notes=_notes(solution, alpha)),
        ]
    )
