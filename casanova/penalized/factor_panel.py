"""One factor's part of a penalized summary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from casanova.inference.comparisons import incomparable
from casanova.linear.adjust import LETTER_METHODS
from casanova.linear.letters import letter_ranges
from casanova.penalized.groups.grouping import Grouping, main_piece
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.side_by_side import SideBySide, heading
from casanova.penalized.studies.probabilities import Posterior
from casanova.penalized.tuning.tune import CRITERIA
from casanova.report import numbers
from casanova.report.summary import Panel
from casanova.results.panels import MOST_COMPARED, mean_columns, short_form_note
from casanova.results.table import precision_note

# From this many levels, the groups are printed in their place; of more groups, only the two ends.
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
    if not grouping.merged or grouping.f not in labelled.space.merging:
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
        ("first levels", members),
    ]
    if len(means) <= _MOST_GROUPS:
        return columns
    end = _MOST_GROUPS // 3
    return [(head, [*body[:end], "...", *body[-end:]]) for head, body in columns]


def factor_panel(
    side: SideBySide, methods: Sequence[str], alpha: float, posterior: Posterior | None
) -> tuple[Panel, list[str]]:
    """Return the panel, and the notes that it may share with those of other factors."""
    labelled, grouping, fit, cells = side.labelled, side.grouping, side.fit, side.cells
    penalized, many = grouping.f in labelled.space.merging, len(cells) >= MANY_LEVELS
    # A posterior fit is quick, and its summary should not wait for tests that it does not print.
    most = MOST_COMPARED if labelled.criterion.needs_path else MANY_LEVELS - 1
    methods = [m for m in methods if m in CRITERIA or (fit.df and len(cells) <= most)]
    letters = side.letters(methods, alpha, letter_ranges)
    data = {"n": cells.counts(), "mean": side.means.value, "se": fit.errors(side.means)[0]}
    table = pd.DataFrame({**data, "effect": grouping.effect}, cells.index())
    table = table.assign(**{m: [text or "?" for text in own] for m, own in letters.items()})
    table = table.iloc[side.order]
    verdict = _merge_note(labelled, grouping) + _probability_note(posterior, grouping) * penalized
    notes, shared = [" ".join(verdict)] * bool(verdict), []
    if many:
        printed = _group_columns(side, table)
        right = range(1, len(printed) - 1)
        counts = [f"{heading(m)} {table[m].nunique():,}" for m in methods if m in CRITERIA]
        notes += [f"Number of groups: {', '.join(counts)}."] * (bool(counts) and penalized)
        shared.append("A factor with many levels is printed by group; letters() lists each level.")
    else:
        labels = cells.labels()
        printed = [("level", [labels[i] for i in side.order]), *mean_columns(fit, table)]
        printed.append(("effect", numbers.locations(table["effect"], fit.spread)))
        right = range(1, len(printed))
        shown = [m for m in letters if penalized or m in LETTER_METHODS]
        printed += [(m if m == "penalized" else heading(m), list(table[m])) for m in shown]
        if fit.df:
            missing, why = incomparable(fit, side.pairs)
            notes += precision_note(fit, side.pairs, alpha)
            notes += [f"{missing:,} of the pairs cannot be compared; see the notes."] * bool(
                missing
            )
            shared += [f"Some pairs {why}"] * bool(missing)
        shared += short_form_note([text for m in shown for text in table[m]])
        shared += ["A blank mean cannot be estimated."] * (not side.means.estimable.all())
    if main_piece(labelled.space, grouping.f).product:
        notes.append("This factor has no main effect, so these effects are on the slope.")
    return Panel(group_title(labelled, grouping), table, printed, right, notes), shared
