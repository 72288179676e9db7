"""The letters or stars that stand beside means, and the footnote that explains them."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from casanova.arrays import Bools
from casanova.design.design import Design
from casanova.exceptions import (
    CasanovaError,
    CasanovaWarning,
    check_choice,
    check_fraction,
    unknown,
)
from casanova.inference import means as mean_tables
from casanova.inference.comparisons import incomparable_note
from casanova.inference.layout import MeansLayout
from casanova.linear.multiple.adjust import LETTER_METHODS
from casanova.linear.multiple.letters import letter_ranges, letter_strings
from casanova.results.panels import short_form_note

ADJUSTMENTS = (*LETTER_METHODS, "dunnett")


class Lettering(NamedTuple):
    """What is printed beside some means.

    Attributes
    ----------
    texts : list of str or None
        The letters of each mean, or None if it can be compared with no other.
    meaning : str
        The footnote that says what the letters mean.
    notes : list of str
        Further footnotes, such as which pairs have no test.
    """

    texts: list[str | None]
    meaning: str
    notes: list[str]


def spelled_out(membership: Bools) -> list[str]:
    """Write out each mean's letters, given a (means, letters) array of which it has.

    With more than 26 letters, they are numbered and written as ranges, such as "3-17".
    """
    return (letter_strings if membership.shape[1] <= 26 else letter_ranges)(membership)


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Silence the warnings of a table whose footnotes repeat them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CasanovaWarning)
        yield


@dataclass(frozen=True, kw_only=True)
class Marking:
    """How means are compared: by letters, or by stars for Dunnett's test against `control`."""

    adjust: str = "tukey"
    alpha: float = 0.05
    order: str = "ascending"
    control: Any = None

    def __post_init__(self) -> None:
        check_choice("adjust", self.adjust, ADJUSTMENTS)
        check_fraction("alpha", self.alpha)
        mean_tables.is_descending(self.order)
        if (self.adjust == "dunnett") != (self.control is not None):
            raise CasanovaError(
                'adjust="dunnett" and control= go together: name the control level.'
            )

    @property
    def descending(self) -> bool:
        """Whether the letter "a" marks the highest mean."""
        return mean_tables.is_descending(self.order)

    def suits(self, layout: MeansLayout) -> bool:
        """Tell whether these means can be marked. Dunnett's test needs its control among them."""
        return self.control is None or self.control in layout.own_levels.tolist()

    def for_layout(self, layout: MeansLayout) -> "Marking":
        """Return this marking, or Tukey's letters for a factor that lacks the control."""
        return self if self.suits(layout) else replace(self, adjust="tukey", control=None)

    def marks(
        self, layout: MeansLayout, spell: Callable[..., list[str]] = spelled_out
    ) -> Lettering:
        """Compare the means within each family of `layout`."""
        if self.adjust == "dunnett":
            return self._stars(layout)
        letters = mean_tables.letters(layout, self.adjust, self.alpha, self.descending, spell)
        texts = [text if isinstance(text, str) else None for text in letters.tolist()]
        noun = "slopes" if layout.slope else "means"
        meaning = mean_tables.letters_note(self.adjust, self.alpha, layout.within, noun=noun)
        own = [note for note in letters.attrs["notes"] if note not in layout.notes]
        return Lettering(texts=texts, meaning=meaning, notes=[*short_form_note(texts), *own])

    def _stars(self, layout: MeansLayout) -> Lettering:
        """Star the means that differ from the control by Dunnett's test."""
        texts, notes = np.full(len(layout), "", object), []
        for members in layout.slices:
            pairs = layout.pairs(members, "dunnett", self.control)
            pvalues, compared = pairs.pvalues("dunnett"), members[pairs.first]
            texts[compared[pvalues <= self.alpha]] = "*"
            texts[compared[np.isnan(pvalues)]] = None
            notes += incomparable_note(layout.fit, pairs, layout.name)
        within = f" within its {layout.within}" if layout.within else ""
        meaning = (
            f"A star marks a significant difference from the control, {self.control}{within}, by "
            f"Dunnett's two-sided test at {self.alpha:g}."
        )
        return Lettering(texts=texts.tolist(), meaning=meaning, notes=notes)


def check_control(design: Design, marking: Marking) -> None:
    """Refuse a control that is a level of no factor."""
    levels = [level for factor in design.factors for level in factor.levels]
    if marking.control is not None and marking.control not in levels:
        raise unknown("level called", marking.control, levels)
