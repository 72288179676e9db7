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
from casanova.inference.means import is_descending
from casanova.linear.multiple.adjust import LETTER_METHODS
from casanova.linear.multiple.letters import letter_strings
from casanova.penalized.comparisons import METHODS, profile_note, untested
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.tuning.tune import CRITERIA

_HEADINGS = {"bh": "BH", "snk": "SNK", "none": "LSD", "cv": "CV", "fsr": "FSR", "pbic": "pBIC"}
Spell = Callable[[Bools], list[Any]]


def heading(method: str) -> str:
    """Name a criterion or a test above its column."""
    return _HEADINGS.get(method, CRITERIA[method].title if method in CRITERIA else method.title())


def checked(methods: Any, default: Sequence[str] = METHODS) -> list[str]:
    """Check the option `methods`."""
    if methods is None:
        return list(default)
    methods = [methods] if isinstance(methods, str) or not np.iterable(methods) else list(methods)
    for method in methods:
        check_choice("methods", method, (*CRITERIA, *LETTER_METHODS))
    return list(dict.fromkeys(methods))


class SideBySide:
    """The levels of factor `f`, in the order of its `Grouping`."""

    def __init__(self, labelled: LabelledFit, f: int, descending: bool = False) -> None:
        self.labelled, self.grouping, self.descending = labelled, labelled.groupings[f], descending
        self.fit, self.cells = labelled.full, self.grouping.cells
        self.means = marginal_means(self.fit, self.cells)
        self.order = np.lexsort([self.means.centred, self.grouping.group])[
            :: -1 if descending else 1
        ]
        self._pairs: Pairs | None = None

    @property
    def pairs(self) -> Pairs:
        """All pairs of the full model's means."""
        self._pairs = self._pairs or Pairs.of(self.fit, self.means)
        return self._pairs

    def _spelled(self, group: Ints, spell: Spell) -> list[Any]:
        count = group.max() + 1
        names = spell(np.eye(count, dtype=bool))
        return [names[count - 1 - g if self.descending else g] for g in group.tolist()]

    def letters(self, methods: Sequence[str], alpha: float, spell: Spell) -> dict[str, list[Any]]:
        """Return the fit's own letters, then each method's; None where a level has no test."""
        found = {"penalized": self._spelled(self.grouping.group, spell)}
        for method in methods:
            if method in CRITERIA:
                group = self.labelled.under(method).groupings[self.grouping.f].group
                found[method] = self._spelled(group, spell)
            else:
                pairs = self.pairs.unpooled() if method == "games-howell" else self.pairs
                found[method] = pairs.letters(method, alpha, spell, self.descending)
        return found

    def gaps(self) -> list[str]:
        """Say which of the tests asked for could not be made."""
        return [] if self._pairs is None else untested(self.fit, self.grouping, self._pairs)


def letters(labelled: LabelledFit, f: int, alpha: float, methods: Any, order: str) -> pd.DataFrame:
    """Return each level's mean, effect and letters, in order of group and mean."""
    side = SideBySide(labelled, f, is_descending(order))
    columns: dict[str, Any] = {
        "n": side.cells.counts(),
        "mean": side.means.value,
        "effect": side.grouping.effect,
    }
    size, notes = len(side.cells), profile_note(side.fit, [side.grouping])
    if methods is None and size * (size - 1) // 2 > MAX_PAIRS:
        methods = []
        notes.append("There are too many pairs of levels for the classical letters.")
    columns |= side.letters(checked(methods), alpha, letter_strings)
    for note in (gaps := side.gaps()):
        warn(note)
    table = pd.DataFrame(columns, side.cells.index()).iloc[side.order]
    return annotated(side.fit, table, notes + gaps)
