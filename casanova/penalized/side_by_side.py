"""A factor's groups under several criteria, beside the letters of several tests."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Ints
from casanova.design.limits import MAX_PAIRS
from casanova.exceptions import check_choice, warn
from casanova.inference.comparisons import Pairs
from casanova.inference.functions import annotated, marginal_means
from casanova.inference.groups import count_replicates
from casanova.inference.means import is_descending
from casanova.inference.scale import Scale
from casanova.linear.multiple.adjust import LETTER_METHODS
from casanova.linear.multiple.letters import letter_strings
from casanova.penalized.comparisons import METHODS, profile_note, untested
from casanova.penalized.groups.grouping import Grouping
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.tuning.tune import CRITERIA

_HEADINGS = {
    "bh": "BH",
    "snk": "SNK",
    "none": "LSD",
    "lsd": "LSD",
    "groups": "groups of means",
    "cv": "CV",
    "fsr": "FSR",
    "pbic": "pBIC",
}
# Turns a table of levels by sets, which marks the sets that each level is in, into their letters.
Spell = Callable[[Bools], list[Any]]


def heading(method: str) -> str:
    """Name a criterion or a test above its column."""
    return _HEADINGS.get(method, CRITERIA[method].title if method in CRITERIA else method.title())


def checked(methods: Any, default: Sequence[str] = METHODS) -> list[str]:
    """Check the option `methods`, and return it as a list without repeats."""
    if methods is None:
        return list(default)
    methods = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
    for method in methods:
        check_choice("methods", method, (*CRITERIA, *LETTER_METHODS))
    return list(dict.fromkeys(methods))


def group_title(labelled: LabelledFit, grouping: Grouping) -> str:
    """Say what became of a factor's levels, as the title of its table or plot."""
    size, cells, design = len(grouping.members), grouping.cells, labelled.design
    state = f"in {size:,} group{'s' * (size > 1)}"
    if grouping.f not in labelled.space.merging:
        state = "kept whole"
    elif grouping.dropped and (parents := design.grid.parents[grouping.f]):
        state = f"that are equal within each {':'.join(design.factors[g].name for g in parents)}"
    return f"{cells.name}: {len(cells):,} levels {state}"


def meaning_of_sets(labelled: LabelledFit, f: int) -> str:
    """Say why the groups of factor `f` are numbered as sets, and not lettered."""
    design, given = labelled.design, labelled.groupings[f].cells.given
    others = [v for term in labelled.profile_terms(f) for v in term.variables if v not in given]
    if not others:
        parents = ":".join(design.factors[g].name for g in design.grid.parents[f])
        return f"The sets are not a ranking. Levels are grouped within each {parents}."
    names = " and ".join(design.variables[v].name for v in dict.fromkeys(others))
    return (
        "The sets are not a ranking. Each holds levels with the same whole profile: the same mean, "
        f"and the same effects of {names}."
    )


class SideBySide:
    """The levels of factor `f`, with their means in the full model and their groups.

    Arrays with an entry for each level follow ``grouping.cells``.

    Attributes
    ----------
    descending : bool
        Whether "a" marks the highest response, and not the lowest.
    heights : array
        Values that sort the levels as their means on the scale of the response do.
    order : array
        The levels in the order of their letters: by group, and within a group by mean.
    """

    def __init__(self, labelled: LabelledFit, f: int, descending: bool = False) -> None:
        self.labelled, self.grouping, self.descending = labelled, labelled.groupings[f], descending
        self.fit, self.cells = labelled.full, self.grouping.cells
        self.means = marginal_means(self.fit, self.cells)
        self.heights = Scale.of(self.fit).heights(self.means)
        self.order = np.lexsort([self.heights, self.ranks(self.grouping)])
        self.order = self.order[::-1] if descending else self.order
        self._pairs: Pairs | None = None

    @property
    def pairs(self) -> Pairs:
        """All pairs of the full model's means."""
        if self._pairs is None:
            replicates = count_replicates(self.fit, self.cells.given)
            self._pairs = Pairs.of(self.fit, self.means, replicates=replicates)
        return self._pairs

    def ranks(self, grouping: Grouping) -> Ints:
        """Number each level's group, starting from the group with the lowest response."""
        finite = np.flatnonzero(np.isfinite(self.means.centred))
        heights = self.heights[finite[np.argsort(self.means.centred[finite])]]
        if (heights[1:] >= heights[:-1]).all():
            return grouping.group
        # Under an inverse link, or with 1 / y, the order of the effects is not the response's.
        centres = [np.median(self.heights[members]) for members in grouping.members]
        return np.argsort(np.argsort(centres, kind="stable"))[grouping.group]

    def set_names(self, grouping: Grouping) -> list[str]:
        """Name each level's group "set 1", "set 2" and so on, in the factor's own order.

        Letters would suggest a ranking, which groups of whole profiles do not have.
        """
        met = dict.fromkeys(grouping.group[self.cells.display_order].tolist())
        names = {group: f"set {number}" for number, group in enumerate(met, 1)}
        return [names[group] for group in grouping.group.tolist()]

    def _spelled(self, grouping: Grouping, spell: Spell) -> list[Any]:
        names = spell(np.eye(len(grouping.members), dtype=bool))
        names = names[::-1] if self.descending else names
        return [names[rank] for rank in self.ranks(grouping).tolist()]

    def letters(self, methods: Sequence[str], alpha: float, spell: Spell) -> dict[str, list[Any]]:
        """Return the fit's own letters, then each method's; None where a level has no test."""
        found = {"penalized": self._spelled(self.grouping, spell)}
        for method in methods:
            if method in CRITERIA:
                other = self.labelled.under(method).groupings[self.grouping.f]
                found[method] = self._spelled(other, spell)
            else:
                pairs = self.pairs.unpooled() if method == "games-howell" else self.pairs
                found[method] = pairs.letters(method, alpha, spell, self.descending)
        return found

    def gaps(self) -> list[str]:
        """Say which of the tests that were asked for could not be made."""
        return [] if self._pairs is None else untested(self.fit, self.grouping, self._pairs)


def letters(labelled: LabelledFit, f: int, alpha: float, methods: Any, order: str) -> pd.DataFrame:
    """Return each level's mean, effect and letters, in order of group and mean."""
    side = SideBySide(labelled, f, is_descending(order))
    columns: dict[str, Any] = {
        "n": side.cells.counts(),
        "mean": side.means.value,
        "effect": side.grouping.effect,
    }
    size, notes = len(side.cells), profile_note(side.grouping)
    if methods is None and size * (size - 1) // 2 > MAX_PAIRS:
        methods = []
        notes.append("There are too many pairs of levels for the classical letters.")
    columns |= side.letters(checked(methods), alpha, letter_strings)
    for note in (gaps := side.gaps()):
        warn(note)
    table = pd.DataFrame(columns, side.cells.index()).iloc[side.order]
    return annotated(side.fit, table, [*notes, *filter(None, [Scale.of(side.fit).note]), *gaps])
