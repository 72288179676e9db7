"""One factor's tables in a summary: its levels, its groups, and its highest levels."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Ints
from casanova.inference.comparisons import incomparable
from casanova.linear.multiple.letters import letter_ranges
from casanova.penalized.side_by_side import SideBySide, group_title, heading
from casanova.penalized.summary.evidence import Evidence
from casanova.penalized.summary.group_notes import group_notes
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

Columns = list[tuple[str, list[str]]]
# From this many levels, the record has a table of the groups before that of the levels.
_GROUPS_FIRST = 100
# A table of more groups than this shows only its two ends.
_MOST_GROUPS = 30
# How many of a large factor's highest levels are shown.
_HIGHEST = 8
# Where a list of all the levels follows, the groups name their levels only within this width.
_WIDEST_MEMBERS = 45


def _letters(sets: list[Bools | None]) -> list[str]:
    """Spell the sets that each level is in. A level that has no test gets a question mark."""
    known = [own for own in sets if own is not None]
    spelled = iter(letter_ranges(np.array(known)) if known else [])
    return ["?" if own is None else next(spelled) or "?" for own in sets]


def _separated(side: SideBySide, sets: list[Bools | None]) -> Bools:
    """Mark the pairs of levels that were compared, and share none of a test's sets."""
    known, pairs = [i for i, own in enumerate(sets) if own is not None], side.pairs
    apart = np.zeros((len(sets), len(sets)), bool)
    apart[pairs.first, pairs.second] = apart[pairs.second, pairs.first] = ~np.isnan(pairs.statistic)
    if known:
        membership = np.array([sets[i] for i in known], float)
        apart[np.ix_(known, known)] &= membership @ membership.T == 0
    return apart


class FactorTables:
    """The tables of one factor, with the letters of `methods` beside the fit's groups.

    Attributes
    ----------
    table : DataFrame
        The unrounded means, effects and letters, with a row for each of ``side.cells``.
    """

    def __init__(self, evidence: Evidence, methods: Sequence[str]) -> None:
        self.evidence, self.side, self.labelled = evidence, evidence.side, evidence.labelled
        side, fit = self.side, self.side.fit
        # A posterior fit is quick, so its summary does not wait for tests that it will not print.
        most = MOST_COMPARED if self.labelled.criterion.needs_path else MOST_LISTED
        self.methods = [m for m in methods if m in CRITERIA or (fit.df and len(side.cells) <= most)]
        self.tests = [method for method in self.methods if method not in CRITERIA]
        self.listed = len(side.cells) <= MOST_LISTED
        self.title = group_title(self.labelled, side.grouping)
        sets = side.letters(self.methods, evidence.alpha, list)
        columns = {
            "n": side.cells.counts(),
            "mean": side.means.value,
            "se": fit.errors(side.means)[0],
            "effect": side.grouping.effect,
            **{method: _letters(own) for method, own in sets.items()},
        }
        self.table = pd.DataFrame(columns, side.cells.index())
        separated = {heading(m): _separated(side, sets[m]) for m in self.tests if self.listed}
        self._notes = group_notes(evidence, separated, self._printed_groups("penalized"))
        if evidence.large and evidence.merging:
            self._notes += [
                f"Number of groups under fit({method!r}): {self.table[method].nunique():,}."
                for method in self.methods
                if method in CRITERIA
            ]

    def _printed_groups(self, method: str) -> list[str]:
        """Return each level's group under a criterion, or under this fit for "penalized"."""
        evidence = self.evidence
        fit = self.labelled if method == "penalized" else self.labelled.under(method)
        if not (evidence.lettered and fit.ranks_levels(evidence.f)):
            return self.side.set_names(fit.groupings[evidence.f])
        return list(self.table[method])

    def _mean_columns(self, rows: Ints) -> tuple[pd.DataFrame, Columns]:
        """Return some rows of `table`, and print their levels and means."""
        table = self.table.iloc[rows].copy()
        labels = [self.evidence.labels[i] for i in rows]
        return table, [("level", labels), *mean_columns(self.side.fit, table)]

    def _group_columns(self, marks: Sequence[str], order: Ints) -> Columns:
        """Give each group a row: its size, the mean and range of its levels, and a few of them."""
        table = self.table.assign(mark=marks, name=self.evidence.labels).iloc[order]
        groups, spread = table.groupby("mark", sort=False), self.side.fit.spread
        means = groups["mean"].agg(["size", "mean", "min", "max"])
        members = [", ".join(own.iloc[:3]) + ", ..." * (len(own) > 3) for _, own in groups["name"]]
        columns = [
            ("group", list(means.index)),
            ("levels", [f"{size:,}" for size in means["size"]]),
            ("mean", numbers.locations(means["mean"], spread)),
            ("lowest", numbers.locations(means["min"], spread)),
            ("highest", numbers.locations(means["max"], spread)),
            ("effect", numbers.locations(groups["effect"].mean(), spread)),
        ]
        columns.append(("first levels", members))
        return columns if len(means) <= _MOST_GROUPS else two_ends(columns)

    def record(self) -> list[Panel]:
        """Return the panels for scripts, whose titles, headings and order are fixed."""
        evidence, side, title, notes = self.evidence, self.side, self.title, self._notes
        panels = []
        if not self.listed or (len(side.cells) >= _GROUPS_FIRST and evidence.merging):
            data = None if self.listed else self.table.iloc[side.order]
            columns = self._group_columns(list(self.table["penalized"]), side.order)
            columns = columns[:-1] if self.listed else columns
            panels.append(Panel(title, data, columns, range(1, 6), notes))
            title, notes = f"{side.cells.name}: each level", []
        if not self.listed:
            return panels
        table, columns = self._mean_columns(side.order)
        columns.append(("effect", numbers.locations(table["effect"], side.fit.spread)))
        right = range(1, len(columns))
        if evidence.merging:
            columns.append(("penalized", list(table["penalized"])))
        for method in self.methods if evidence.merging else self.tests:
            columns.append((heading(method), list(table[method])))
        return [*panels, Panel(title, table, columns, right, [*notes, *self._precision_notes])]

    def page(self) -> list[Panel]:
        """Return what a reader sees first: the levels or, if they are many, the highest."""
        evidence = self.evidence
        title = self.title + " of whole profiles" * bool(evidence.profile_terms)
        if evidence.profile_terms and not evidence.grouping.merged:
            title = (
                f"{self.side.cells.name}: {len(evidence.labels):,} levels with different profiles"
            )
        if not evidence.large:
            return [self._levels_panel(title, self._notes)]
        order = np.concatenate([m[np.argsort(-self.side.heights[m])] for m in evidence.in_order()])
        columns = self._group_columns(self._printed_groups("penalized"), order)
        if evidence.profile_terms:
            del columns[5]  # A main effect is only one part of a profile.
        columns = [(head.replace("first", "highest"), cells) for head, cells in columns]
        right = range(1, len(columns) - 1)
        if self.listed and max(map(len, columns[-1][1])) > _WIDEST_MEMBERS:
            del columns[-1]
        groups = Panel(title, None, columns, right, self._notes)
        return [groups] * evidence.merging + [self._highest_panel()]

    def appendix(self) -> list[Panel]:
        """Return the list of a large factor's levels, which goes at the end of the page."""
        if not (self.evidence.large and self.listed):
            return []
        return [self._levels_panel(f"{self.side.cells.name}: each level", [])]

    def _levels_panel(self, title: str, notes: list[str]) -> Panel:
        evidence, side = self.evidence, self.side
        rows: Ints = side.order
        design, ordinal = self.labelled.design, self.labelled.space.options.ordinal
        if evidence.f in ordinal or design.grid.parents[evidence.f]:
            rows = side.cells.display_order
        elif evidence.profile_terms:
            rows = np.argsort(-side.heights if side.descending else side.heights, kind="stable")
        table, columns = self._mean_columns(rows)
        columns = [(head, cells) for head, cells in columns if head == "level" or any(cells)]
        if not evidence.profile_terms:
            columns.append(("effect", numbers.locations(table["effect"], side.fit.spread)))
        right, shown = range(1, len(columns)), list[str]()
        criteria = ["penalized", *(method for method in self.methods if method in CRITERIA)]
        # Where every level has a profile of its own, a column of sets would say nothing.
        apart = all(self.table[method].is_unique for method in criteria)
        grouped = evidence.merging and not (apart and evidence.profile_terms)
        for method in ["penalized", *self.methods] if grouped else self.tests:
            marks = (
                list(self.table[method]) if method in self.tests else self._printed_groups(method)
            )
            head = self.labelled.column_title if method == "penalized" else heading(method)
            columns.append((head, [marks[i] for i in rows]))
            shown += marks
        notes = [*notes, *self._precision_notes, *short_form_note(shown)]
        return Panel(title, None, columns, right, notes)

    def _highest_panel(self) -> Panel:
        """Show the highest levels, and how sure it is which of them is truly the highest."""
        evidence, ranked, rows = (
            self.evidence,
            self.evidence.ranked,
            self.evidence.highest(_HIGHEST),
        )
        if not len(rows):
            return Panel("")
        columns, size = self._mean_columns(rows)[1], len(evidence.labels)
        notes = [f"letters({evidence.name!r}) lists all {size:,} levels."] * (not self.listed)
        if ranked is not None:
            top, spread = ranked.iloc[:_HIGHEST], self.side.fit.spread
            columns.append(("shrunken mean", numbers.locations(top["predicted"], spread)))
            columns.append(("P(highest)", [f"{p:.2f}" for p in top["p_top"]]))
            notes = [
                f"ranking({evidence.name!r}) lists all {size:,} levels. If low values are better, "
                'add order="ascending".'
            ]
        right = range(1, len(columns))
        if evidence.merging:
            marks = self._printed_groups("penalized")
            columns.append(("group", [marks[i] for i in rows]))
        title = f"{self.side.cells.name}: the {len(rows)} highest levels"
        return Panel(title, None, columns, right, notes)

    @cached_property
    def _precision_notes(self) -> list[str]:
        fit, side = self.side.fit, self.side
        notes = ["A blank mean cannot be estimated."] * (not side.means.estimable.all())
        if not fit.df:
            return notes
        missing, why = incomparable(fit, side.pairs)
        notes += [f"{missing:,} of the pairs {why}"] * bool(missing)
        return precision_note(fit, side.pairs, self.evidence.alpha) + notes
