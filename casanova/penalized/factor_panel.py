"""One factor's part of a penalized summary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from casanova.inference.comparisons import incomparable
from casanova.linear.multiple.adjust import LETTER_METHODS
from casanova.linear.multiple.letters import letter_ranges
from casanova.penalized.groups.grouping import Grouping, main_piece
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.side_by_side import SideBySide, heading
from casanova.penalized.studies.probabilities import Posterior
from casanova.penalized.tuning.tune import CRITERIA
from casanova.report import numbers
from casanova.report.summary import Panel
from casanova.results.panels import (
    MOST_COMPARED,
    MOST_LISTED,
    mean_columns,
    short_form_note,
    two_ends,
)
from casanova.results.table import precision_note

# From this many levels the groups lead; of more groups, only the two ends.
MANY_LEVELS, _MOST_GROUPS = 100, 30


def group_title(labelled: LabelledFit, grouping: Grouping) -> str:
    """Say what became of a factor's levels."""
    size, cells, design = len(grouping.members), grouping.cells, labelled.design
    state = f"in {size:,} group{'s' * (size > 1)}"
    if grouping.f not in labelled.space.merging:
        state = "kept whole"
    elif grouping.dropped and (parents := design.grid.parents[grouping.f]):
        state = f"that are equal within each {':'.join(design.factors[g].name for g in parents)}"
    return f"{cells.name}: {len(cells):,} levels {state}"


def _merge_note(labelled: LabelledFit, grouping: Grouping) -> list[str]:
    """Test the merges against the same fit with this factor whole."""
    merging = grouping.f in labelled.space.merging
    if not (grouping.merged and merging) or labelled.objective.unresolved:
        return []
    rule = labelled.rule
    test = rule.score.merge_test(rule.labels(labelled.tuned.partition), grouping.f)
    df, p, statistic = test.df[0], test.pvalue()[0], test.rise[0] / test.scale
    if np.isnan(p):
        return []
    text = f"chi-squared {statistic:.2f} on {df:,.0f} df"
    if np.isfinite(test.df_denom):
        text = f"F {statistic / df:.2f} on {df:,.0f} and {round(test.df_denom, 1):,.12g} df"
    return [f"What was merged: {text}, p {'= ' * int(p >= 1e-4)}{numbers.pvalue(p)}."]


def _probability_note(posterior: Posterior | None, grouping: Grouping) -> list[str]:
    if posterior is None:
        return []
    p = posterior.probability.iloc[grouping.f]
    text = "under 0.01" if p < 0.01 else "over 0.99" if p > 0.99 else f"{p:.2f}"
    return [f"Probability of this grouping: {text}{' (rough)' * (not posterior.converged)}."]


def _group_columns(side: SideBySide, table: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Give each group a row: its size, its means, and its first few levels."""
    names = np.array(side.cells.labels(), object)[side.order]
    groups = table.assign(name=names).groupby("penalized", sort=False)
    means, spread = groups["mean"].agg(["size", "mean", "min", "max"]), side.fit.spread
    members = [", ".join(own.iloc[:3]) + ", ..." * (len(own) > 3) for _, own in groups["name"]]
    columns = [
        ("group", list(means.index)),
        ("levels", [f"{size:,}" for size in means["size"]]),
        ("mean", numbers.locations(means["mean"], spread)),
        ("lowest", numbers.locations(means["min"], spread)),
        ("highest", numbers.locations(means["max"], spread)),
        ("effect", numbers.locations(groups["effect"].mean(), spread)),
    ]
    columns += [("first levels", members)] * (len(names) > MOST_LISTED)
    return columns if len(means) <= _MOST_GROUPS else two_ends(columns)


def _level_columns(
    side: SideBySide, table: pd.DataFrame, shown: list[str]
) -> tuple[list[tuple[str, list[str]]], range]:
    """Give each level a row. Return the columns, and those of them that hold numbers."""
    labels = side.cells.labels()
    columns = [("level", [labels[i] for i in side.order]), *mean_columns(side.fit, table)]
    columns.append(("effect", numbers.locations(table["effect"], side.fit.spread)))
    letters = [(m if m == "penalized" else heading(m), list(table[m])) for m in shown]
    return columns + letters, range(1, len(columns))


def factor_panels(
    side: SideBySide, methods: Sequence[str], alpha: float, posterior: Posterior | None
) -> tuple[list[Panel], list[str]]:
    """Return the factor's panels, and the notes that it may share with other factors."""
    labelled, grouping, fit, size = side.labelled, side.grouping, side.fit, len(side.cells)
    penalized, title = grouping.f in labelled.space.merging, group_title(labelled, grouping)
    # A posterior fit is quick, and its summary should not wait for tests that it does not print.
    most = MOST_COMPARED if labelled.criterion.needs_path else MOST_LISTED
    methods = [m for m in methods if m in CRITERIA or (fit.df and size <= most)]
    letters = side.letters(methods, alpha, letter_ranges)
    data = {"n": side.cells.counts(), "mean": side.means.value, "se": fit.errors(side.means)[0]}
    table = pd.DataFrame({**data, "effect": grouping.effect}, side.cells.index())
    table = table.assign(**{m: [text or "?" for text in own] for m, own in letters.items()})
    table = table.iloc[side.order]
    verdict = _merge_note(labelled, grouping) + _probability_note(posterior, grouping) * penalized
    notes, panels = [" ".join(verdict)] * bool(verdict), []
    if main_piece(labelled.space, grouping.f).product:
        notes.append("This factor has no main effect, so these effects are on the slope.")
    if size > MOST_LISTED or (size >= MANY_LEVELS and penalized):
        counts = [f"{heading(m)} {table[m].nunique():,}" for m in methods if m in CRITERIA]
        notes += [f"Number of groups: {', '.join(counts)}."] * (bool(counts) and penalized)
        panels.append(Panel(title, None, _group_columns(side, table), range(1, 6), notes))
        title, notes = f"{side.cells.name}: each level", []
    blank = ["A blank mean cannot be estimated."] * (not side.means.estimable.all())
    if size > MOST_LISTED:
        shared = ["letters() lists the levels of a large factor.", *blank]
        return [replace(panels[0], data=table)], shared
    shown = [m for m in letters if penalized or m in LETTER_METHODS]
    shared = short_form_note([text for m in shown for text in table[m]]) + blank
    if fit.df:
        notes += precision_note(fit, side.pairs, alpha)
        missing, why = incomparable(fit, side.pairs)
        if missing:
            notes.append(f"{missing:,} of the pairs cannot be compared; see the notes.")
            shared.append(f"Some pairs {why}")
    return [*panels, Panel(title, table, *_level_columns(side, table, shown), notes)], shared
