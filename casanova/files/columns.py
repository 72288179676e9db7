"""Decide whether each column holds numbers or labels, and convert it."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from casanova.exceptions import CasanovaError, listing, warn
from casanova.files.sheet import Column, Sheet
from casanova.files.spellings import MISSING, PLAIN, is_number, plain

# 1.234 is a fraction in London and a whole number in Berlin.
_GROUPED = r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}"
# Rules out identifiers such as s123 at once: they are neither numbers nor missing marks.
_MAYBE = r"[^A-DF-Za-df-z\n]+|[^0-9\n]{1,9}"
_USUAL_MARK = re.compile(r"\.|(?!Na$).*[A-Za-z].*")
_SETTLE = 'Pass decimal="." or decimal="," to say which is the decimal mark.'


def convert(
    sheet: Sheet,
    names: dict[str, int],
    rows: NDArray[np.intp],
    decimal: str | None,
    missing: Collection[str],
    labels: Collection[str],
) -> pd.DataFrame:
    """Build the data frame from the sheet's data rows."""
    columns = [
        _Cells(name, sheet, index, rows, missing, name in labels) for name, index in names.items()
    ]
    if percent := [cells.name for cells in columns if cells.is_percent]:
        sheet.notes.append(f"Percent signs are left off in {listing(percent)}, so 54% is 54.")
    # A column that does not show its decimal mark borrows that of the others.
    shown = {mark for cells in columns if not cells.is_factor for mark in cells.shows}
    return pd.DataFrame({cells.name: cells.values(decimal, shown) for cells in columns}, copy=False)


def _is_percentages(column: Column, missing: Collection[str]) -> bool:
    """Tell whether a column holds measurements that all end in a percent sign."""
    signed = column.matching(".+%")
    if not signed.any() or not all(is_number(w[:-1].strip()) for w in column.words[signed]):
        return False
    if not all(w in ("", *missing) or w.lower() in MISSING for w in column.words[~signed]):
        return False
    # A few values that all repeat, such as 10%, 20% and 30%, are the levels of a treatment.
    return bool(column.counts[signed].min() == 1 or signed.sum() > 12)


class _Cells:
    """One column, with each distinct spelling classed as empty, missing, a number or a word."""

    def __init__(
        self,
        name: str,
        sheet: Sheet,
        index: int,
        rows: NDArray[np.intp],
        missing: Collection[str],
        labelled: bool,
    ) -> None:
        self.name, self.sheet, self.rows, self.labelled = name, sheet, rows, labelled
        self.column: Column = sheet.columns[index].take(rows)
        self.is_percent = not labelled and _is_percentages(self.column, missing)
        if self.is_percent:
            bare = np.array([word.removesuffix("%") for word in self.column.words], dtype=object)
            self.column = Column.of(bare[self.column.codes])
        self.words, self.counts = self.column.words, self.column.counts
        self.missing = missing
        self.absent = np.zeros(len(self.words), dtype=bool)
        for mark in ("", *missing):
            self.absent |= self.words == mark
        odd = ~self.column.matching(PLAIN) & ~self.absent
        self.marks, self.respelt = np.zeros_like(odd), np.zeros_like(odd)
        if odd.any():
            maybe = odd & self.column.matching(_MAYBE)
            self.marks[maybe] = [word.lower() in MISSING for word in self.words[maybe]]
            self.respelt[maybe] = [is_number(word) for word in self.words[maybe]]
        self.stray = odd & ~self.marks & ~self.respelt
        self.number = ~(self.absent | self.marks | self.stray)
        self.is_factor = labelled or (not self.is_percent and self._looks_like_labels())
        self.shows: dict[str, str] = {}  # A decimal mark, and a spelling that proves it.
        self.doubt: str | None = None  # A spelling whose value depends on the mark.
        self.grouped = np.zeros_like(odd)
        if self.number.any():
            self._weigh_marks()

    def _looks_like_labels(self) -> bool:
        """Tell whether the column is a factor, even if many of its cells spell numbers."""
        numbers, strays = self.counts[self.number], self.counts[self.stray]
        if numbers.sum() <= strays.sum():
            return True
        repeats = numbers.min() > 1
        # Among doses of 10 and 20, "control" is a level and not a slip.
        if repeats and len(strays) and strays.min() >= max(2, np.median(numbers) / 2):
            return True
        padded = self.words[self.column.matching("0[0-9].*") & self.number]
        if len(padded) and (repeats or any(word.isdigit() for word in padded)):
            return True
        # Plots 1.1 to 1.10 are numbered in order or repeat, unlike 2.5 beside 2.50.
        serial = re.compile(r"[0-9]+[.,][1-9][0-9]*")
        if not all(map(serial.fullmatch, self.words[self.number])):
            return False
        words = set(self.words[self.number])
        twins = [word[:-1] for word in words if word[-1] == "0" and word[:-1] in words]
        return any(
            repeats or (word[-2:] in (".1", ",1") and {word[:-1] + "2", word[:-1] + "9"} & words)
            for word in twins
        )

    def _weigh_marks(self) -> None:
        """Look for numbers that show which decimal mark is used, and for ambiguous ones."""
        self.grouped = self.column.matching(_GROUPED) & self.number
        exact = self.sheet.exact
        if exact:
            self.grouped[self.grouped] = [word not in exact for word in self.words[self.grouped]]
        self.doubt = next(iter(self.words[self.grouped]), None)
        for word in self.words[self.number & ~self.respelt & ~self.grouped]:
            if "." in word and word not in exact:
                self.shows["."] = word
                break
        for word in self.words[self.respelt]:
            point, comma = plain(word, "."), plain(word, ",")
            if point is None or comma is None:
                self.shows.setdefault("." if point else ",", word)
            elif point != comma:
                self.doubt = word

    def _cite(self, word: str) -> str:
        """Quote a cell's text for a message, with the first line on which it occurs."""
        row = self.rows[np.argmax((self.words == word)[self.column.codes])]
        return f"{word!r} on {self.sheet.row_word} {self.sheet.lines[row]}"

    def _decimal_marks(self, decimal: str | None, shown: set[str]) -> str:
        """Return the decimal mark, or both if each number shows its own."""
        if decimal and len(self.shows) < 2:
            other = self.shows.get("," if decimal == "." else ".")
            if other and self.doubt:
                raise CasanovaError(
                    f'Column {self.name!r} has {self._cite(other)}, against decimal="{decimal}", '
                    f"so {self._cite(self.doubt)} could be a fraction or thousands. "
                    "Change the option or correct the file."
                )
            if other:
                warn(
                    f"Column {self.name!r} is kept as text: it has {self._cite(other)}, "
                    f'against decimal="{decimal}".'
                )
            return decimal
        if len(self.shows) == 2:
            mixed = (
                f"Column {self.name!r} mixes decimal points ({self._cite(self.shows['.'])}) "
                f"and decimal commas ({self._cite(self.shows[','])})."
            )
            if self.doubt:
                raise CasanovaError(f"{mixed} Use one of them throughout the column.")
            warn(f"{mixed} Both are read as decimal marks.")
            return ".,"
        if self.shows or not self.doubt:
            return next(iter(self.shows), ".")
        return self._settle(self.doubt, shown)

    def _settle(self, word: str, shown: set[str]) -> str:
        """Choose the decimal mark of 1.234 or 1,234 from the other columns and the delimiter."""
        written = "," if plain(word, ".") == word.replace(",", "") != word else "."
        usual = {",": ".", " ": ".", "|": ".", ";": ","}.get(self.sheet.delimiter or "")
        others = next(iter(shown)) if len(shown) == 1 else None
        if others and others in (written, usual):
            return others
        if usual == written == "." and not others:
            return "."
        as_point, as_comma = plain(word, "."), plain(word, ",")
        cause = f"In column {self.name!r}, {self._cite(word)} could be {as_point} or {as_comma}."
        guess = None
        if usual is None:
            guess = others or ("." if written == "." else None)
        elif usual == "." and not others:
            guess = "."
        if guess is None:
            raise CasanovaError(f"{cause} {_SETTLE}")
        warn(f"{cause} It is read as {plain(word, guess)}. {_SETTLE}")
        return guess

    def values(self, decimal: str | None, shown: set[str]) -> Any:
        """Return the column as integers, floats or text."""
        if self.absent.all() or self.words.tolist() == ["NA"]:
            return np.full(len(self.rows), np.nan)
        if self.is_factor:
            return self._factor(decimal, shown)
        marks = self._decimal_marks(decimal, shown)
        words, gone = self.words.copy(), self.absent | self.marks
        readable = not self.stray.any() and not (marks == "," and "." in self.shows)
        for index in np.flatnonzero(self.respelt | (self.grouped & (marks == ","))):
            spelt = plain(words[index], marks[0]) or plain(words[index], marks[-1])
            readable = readable and spelt is not None
            words[index] = spelt or words[index]
        return self._numbers(words, gone) if readable else self._text(words, gone)

    def _factor(self, decimal: str | None, shown: set[str]) -> Any:
        """Return a column of labels, as numbers if that changes no spelling."""
        if self.labelled and self.number.any() and not self.stray.any():
            words = self.words.copy()
            if decimal == "," or (decimal is None and "," in {*self.shows, *shown}):
                words[self.number] = [word.replace(",", ".") for word in words[self.number]]
            if _round_trips(words[self.number].tolist()):
                if common := self._marks_that_are(rare=False):
                    warn(
                        f"In column {self.name!r}, {listing(common)} is read as missing, yet it "
                        "is as frequent as a level. If it is one, give it another name."
                    )
                return self._numbers(words, self.absent | self.marks)
            if (ordered := self._in_numeric_order(words)) is not None:
                return ordered
        # A frequent - or ? is a level, as is sodium, Na. A frequent NA may be either.
        usual = [word for word in self.words[self.marks] if _USUAL_MARK.fullmatch(word)]
        if kept := list(dict.fromkeys([*self._marks_that_are(rare=True), *usual])):
            warn(
                f"In column {self.name!r}, {listing(kept)} is kept as a level. "
                f'If it marks a missing value, pass missing="{kept[0]}".'
            )
        return self._text(self.words, self.absent)

    def _in_numeric_order(self, words: NDArray[Any]) -> Any:
        """Return labels such as 2.50 and 10.00 as a Categorical, if text would sort wrongly."""
        spelt = words[self.number].tolist()
        if self.marks.any() or not all(re.fullmatch(PLAIN, word) for word in spelt):
            return None
        values = [float(word) for word in spelt]
        levels = self.words[self.number][np.argsort(values)].tolist()
        if len(set(values)) < len(values) or levels == sorted(levels):
            return None
        return pd.Categorical(self._text(self.words, self.absent), levels, ordered=True)

    def _marks_that_are(self, rare: bool) -> list[str]:
        """List the marks such as NA that are rarer than a typical level, or those that are not."""
        levels = self.counts[self.number | self.stray]
        if not len(levels) or np.median(levels) < 2:
            return []
        return list(self.words[self.marks & ((self.counts < np.median(levels)) == rare)])

    def _text(self, words: NDArray[Any], gone: NDArray[np.bool_]) -> Any:
        """Return the rows as text, with the spellings marked `gone` as missing."""
        return pd.Series(np.where(gone, np.nan, words)).array.take(self.column.codes)

    def _numbers(self, words: NDArray[Any], gone: NDArray[np.bool_]) -> Any:
        """Return the rows as numbers, with the spellings marked `gone` as missing."""
        codes = self.column.codes
        spelt = np.where(gone, "0", words)
        try:
            numbers = spelt.astype(np.int64)
        except ValueError:
            numbers = spelt.astype(np.float64)
        except OverflowError:
            # Floats would merge long identifiers.
            if all(word.isdigit() for word in spelt):
                return self._text(words, gone)
            numbers = spelt.astype(np.float64)
        # missing=-999 also covers -999.0.
        for mark in self.missing:
            if value := plain(mark, ".") or plain(mark, ","):
                gone = gone | (numbers == float(value))
        if not gone.any():
            return numbers[codes]
        if numbers.dtype.kind == "i":
            return pd.arrays.IntegerArray(numbers[codes], gone[codes])
        return np.where(gone, np.nan, numbers)[codes]


def _round_trips(words: list[str]) -> bool:
    """Whether these labels stay distinct as numbers, and print as they are spelt."""
    if not all(re.fullmatch(PLAIN, word) for word in words):
        return False
    values = [float(word) for word in words]
    return len(set(values)) == len(words) and all(
        word in (np.format_float_positional(value, trim="-"), f"{value:.1f}") and word != "-0"
        for word, value in zip(words, values, strict=True)
        if not (len(word) < 16 and word.isdigit() and word[0] != "0")
    )
