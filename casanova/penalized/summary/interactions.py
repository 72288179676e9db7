"""Under a significant interaction, the groups of one factor within each level of the others."""

import numpy as np

from casanova.design.design import Term
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.multiple.letters import letter_ranges
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.summary.evidence import MANY_LEVELS
from casanova.penalized.summary.findings import term_test
from casanova.report import numbers
from casanova.report.summary import Panel
from casanova.report.wrapping import in_words
from casanova.results.panels import MOST_COMPARED, MOST_LISTED
from casanova.results.roles import compared_within, is_crossing

# A table of means has at most this many columns of them. With more, it is turned on its side.
_MOST_COLUMNS = 12
# A finding names the levels within which the others differ, if they are at most this many.
_MOST_NAMED = 3


def shown_interactions(labelled: LabelledFit, alpha: float) -> list[Term]:
    """Return the significant interactions of factors that are not part of a larger one."""
    design, kept = labelled.design, labelled.space.options.unpenalized
    significant = [
        term
        for term in labelled.interaction_terms(alpha)
        if is_crossing(design, term) and not kept.issuperset(design.grid.free(term.variables))
    ]
    return [term for term in significant if not any(t.contains(term) for t in significant)]


class WithinGroups:
    """The groups of one factor of an interaction, within each cell of its other factors.

    The factor compared is the first that the user did not keep whole, and is not a site or a time.

    Attributes
    ----------
    layout : MeansLayout or None
        The means of the cells; None if they are too many for a summary.
    marks : array
        The letter of each of those means, which holds only within its own family.
    """

    def __init__(self, labelled: LabelledFit, term: Term, alpha: float, descending: bool) -> None:
        design, kept = labelled.design, labelled.space.options.unpenalized
        self.labelled, self.term, self.descending = labelled, term, descending
        free = design.grid.free(term.variables)
        held = compared_within(design, term)[1]
        candidates = [f for f in term.variables if f in free and f not in kept]
        compared = min(candidates, key=lambda f: design.factors[f].name == held)
        by = [design.factors[f].name for f in term.variables if f != compared]
        self.name, self.within = design.factors[compared].name, ":".join(by)
        self.size = design.grid.n_cells(design.grid.closed(term.variables))
        self.layout = None
        if self.size <= MOST_COMPARED:
            self.layout = layout = MeansLayout(labelled.full, self.name, by)
            self.marks, errors = np.full(len(layout), "", object), []
            for members in layout.slices:
                pairs = layout.pairs(members, "groups")
                letters = pairs.letters("groups", alpha, letter_ranges, descending)
                self.marks[members] = [text or "" for text in letters]
                errors.append(pairs.se[np.isfinite(pairs.se)])
            self._errors = np.concatenate(errors)

    def _counts(self) -> list[int]:
        """Count the groups in each family."""
        assert self.layout is not None
        return [len(set(self.marks[members]) - {""}) for members in self.layout.slices]

    def finding(self) -> str:
        """State the interaction, and how often the compared levels differ."""
        design, term = self.labelled.design, self.term
        names = in_words([design.factors[f].name for f in term.variables])
        text = (
            f"{names} interact ({term_test(self.labelled, term, term.name)}), so compare the "
            f"levels of {self.name} within each {self.within}"
        )
        if self.layout is None:
            return f"{text}."
        differ = np.array(self._counts())[self.layout.family] > 1
        labels, total = self.layout.labels(self.layout.by), len(self.layout.slices)
        named = [*dict.fromkeys(labels[i] for i in self.layout.cells.display_order if differ[i])]
        where = f"in {len(named) or 'none'} of the {total:,} cases"
        if len(named) == total:
            where = "in every case"
        elif 0 < len(named) <= _MOST_NAMED:
            where = f"only at {self.within} = {in_words(named)}"
        return f"{text}. They differ {where}."

    def panel(self) -> Panel:
        """Return the means with their groups or, if they are many, each family's highest."""
        layout, title = self.layout, f"{self.name} within each {self.within}"
        call = f'results.ols.table({self.name!r}, "groups", by={self.within!r})'
        pointer = f"{call} lists all {self.size:,} means with their groups."
        if layout is None:
            return Panel(title, notes=[pointer])
        sides = len(layout.slices), max(map(len, layout.slices))
        if self.size <= MOST_LISTED and sides[1] <= MANY_LEVELS and min(sides) <= _MOST_COLUMNS:
            return self._means_panel(layout, title)
        if len(layout.slices) > MANY_LEVELS:
            return Panel(title, notes=[pointer])
        return self._highest_panel(layout, title, pointer)

    def _means_panel(self, layout: MeansLayout, title: str) -> Panel:
        fit, order = layout.fit, layout.cells.display_order
        scale = layout.scale("response" if Scale.can_undo(fit) else "link")
        means = scale.values(layout.means.value)
        printed = (
            numbers.amounts(means, 4) if scale.back else numbers.locations(means, 10 * fit.spread)
        )
        # Each side lists its cells in the factors' own order, as a number and a label for each.
        families, levels = (
            {tuple(layout.codes(side)[:, i]): labels[i] for i in order}
            for side, labels in ((side, layout.labels(side)) for side in (layout.by, layout.own))
        )
        place = {
            (tuple(by), tuple(own)): i
            for i, (by, own) in enumerate(
                zip(layout.codes(layout.by).T, layout.codes(layout.own).T, strict=True)
            )
        }
        in_columns = len(families) <= min(max(len(levels), 6), _MOST_COLUMNS)
        down, across = (levels, families) if in_columns else (families, levels)
        columns = [(self.name if in_columns else self.within, list(down.values()))]
        # Labels such as 0 and 60, or Y and N, do not say which factor they are levels of.
        short = (
            all(len(head) == 1 or head.isdigit() for head in across.values()) and len(across) <= 6
        )
        prefix = f"{self.within if in_columns else self.name} " * short
        for key, head in across.items():
            cells = [place.get((key, row) if in_columns else (row, key)) for row in down]
            columns.append((prefix + head, ["" if i is None else printed[i] for i in cells]))
            columns.append(("", ["" if i is None else self.marks[i] for i in cells]))
        note = (
            f"Letters are groups within one {'column' if in_columns else 'row'}, and "
            f'"a" is the {"highest" if self.descending else "lowest"}.'
        )
        if len(self._errors) and not scale.back:
            note += f" Mean SED {numbers.number(self._errors.mean(), 3)}."
        what = "back-transformed means" if scale.back else f"means of {scale.name}"
        right = range(1, len(columns), 2)
        return Panel(f"{title}: {what}, and their groups", None, columns, right, [note], stubs=1)

    def _highest_panel(self, layout: MeansLayout, title: str, pointer: str) -> Panel:
        families, levels = layout.labels(layout.by), layout.labels(layout.own)
        heights = np.where(layout.means.estimable, layout.heights, np.nan)
        place, rows = np.argsort(layout.cells.display_order), []
        for members, count in zip(layout.slices, self._counts(), strict=True):
            members = members[~np.isnan(heights[members])]
            if len(highest := members[np.argsort(-heights[members], kind="stable")]):
                top = (self.marks[members] == self.marks[highest[0]]).sum()
                best = ", ".join(levels[i] for i in highest[:3])
                rows.append((place[members[0]], families[members[0]], str(count), str(top), best))
        heads = [self.within, "groups", "levels in the highest group", "highest levels"]
        cells = list(zip(*sorted(rows), strict=True))[1:]
        return Panel(title, None, list(zip(heads, cells, strict=False)), (1, 2), [pointer])
