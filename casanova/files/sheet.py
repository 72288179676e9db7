"""The cells of a file as trimmed text, before any is taken for a name or a number."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from casanova.exceptions import listing, warn

_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\xad\u200b\u200e\u200f\u2060\ufeff"))


def tidy(cell: str) -> str:
    """Remove differences that nobody can see, so that they do not split a level in two."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return " ".join(cell.split())


@dataclass
class Column:
    """A column as its distinct spellings, so that each is examined only once."""

    codes: NDArray[np.intp]
    words: NDArray[Any]

    @classmethod
    def of(cls, cells: Sequence[str] | NDArray[Any]) -> Self:
        """Tidy and index the cells. They hold no NUL, at which pandas stops comparing."""
        codes, words = pd.factorize(np.asarray(cells, dtype=object))
        whole = "".join(words.tolist())
        if " " in whole or not (whole.isascii() and whole.isprintable()):
            merged, words = pd.factorize(np.array([tidy(word) for word in words], dtype=object))
            codes = merged[codes]
        return cls(codes, words)

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """How many cells have each spelling."""
        return np.bincount(self.codes, minlength=len(self.words))

    @cached_property
    def _lines(self) -> str:
        return "\n".join(["", *self.words.tolist(), ""])

    def matching(self, pattern: str) -> NDArray[np.bool_]:
        """Mark the spellings that match in full."""
        # A pass over one string is several times faster than a call for each spelling.
        if not re.search(f"\n(?:{pattern})\n", self._lines):
            return np.zeros(len(self.words), dtype=bool)
        ends = re.findall(f"\n(?=(?:{pattern})(\n)|)", self._lines)
        return np.fromiter(map(bool, ends), dtype=bool, count=len(self.words))

    def take(self, rows: NDArray[np.intp]) -> "Column":
        """Keep these rows, and only the spellings that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.words)) > 0
        return Column((np.cumsum(used) - 1)[codes], self.words[used])


@dataclass
class Sheet:
    """Every row of a text file or a sheet, with what is known about where it came from."""

    columns: list[Column]
    lines: NDArray[np.intp]
    # Text files only: the delimiter, and each row's number of fields where they differ.
    delimiter: str | None = None
    lengths: NDArray[np.intp] | None = None
    # Workbooks only: spellings of cells stored as numbers, whose point is beyond doubt.
    exact: set[str] = field(default_factory=set)
    # What a summary should say about the reading, such as which rows were left out.
    notes: list[str] = field(default_factory=list)

    @property
    def row_word(self) -> str:
        """What a message calls a row."""
        return "line" if self.delimiter else "row"

    @cached_property
    def filled(self) -> NDArray[np.bool_]:
        """Which cells are not empty, with one row for each column."""
        return np.array([(column.words != "")[column.codes] for column in self.columns])

    def row(self, index: int) -> list[str]:
        """Return the cells of one row."""
        return [column.words[column.codes[index]] for column in self.columns]

    def skip(self, rows: NDArray[np.intp], why: str, advice: str = "") -> None:
        """Warn that rows are left out, and remember it for the summary of a fit."""
        rest = f", at {listing(self.lines[rows[5:]].tolist(), 100)}" if len(rows) > 5 else ""
        warn(f"Skipped {why}: {self.quote(rows)}{rest}. {advice}".strip())
        self.notes.append(f"Skipped in the file {why}: {self.quote(rows)}{rest}.")

    def quote(self, rows: Sequence[int] | NDArray[np.intp], most: int = 5) -> str:
        """Show rows in a message, by number and content."""
        shown = []
        for index in rows[:most]:
            text = ", ".join(cell for cell in self.row(index) if cell)
            text = text if len(text) <= 60 else f"{text[:57]}..."
            shown.append(f"{self.row_word} {self.lines[index]} ({text!r})")
        return ", ".join(shown) + (f" and {len(rows) - most:,} more" if len(rows) > most else "")
