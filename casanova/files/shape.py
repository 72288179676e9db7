"""What a typical row of a file holds, against which odd rows are judged."""

import re

import numpy as np
from numpy.typing import NDArray

from casanova.files.sheet import Sheet
from casanova.files.spellings import is_number, is_word

NOTE = re.compile(r"# |```|\*+ ?[^\W\d]|[^\W\d][\w. ]*:( |$)|(notes?|source)\b", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|-|%|°.|[kmcµμ]?[glms]|h|min|days?|[^\W\d]+/[^\W\d]+[23]?")


class Shape:
    """What a typical row holds, judged from the first few hundred.

    Attributes
    ----------
    used, numeric, text : list of int
        The columns that most rows fill, those that mostly hold numbers, and the other used ones.
    """

    def __init__(self, sheet: Sheet, rows: NDArray[np.intp]) -> None:
        self.sheet = sheet
        self.used, self.numeric, self.text = [], [], []
        sample = rows[:400]
        filled = sheet.filled[:, sample].sum(axis=1)
        for index, column in enumerate(sheet.columns):
            if filled[index] > filled.max() / 2:
                self.used.append(index)
            cells = column.words[column.codes[sample[1:]]]
            numbers = sum(map(is_number, cells))
            if numbers and numbers >= sum(map(is_word, cells)):
                self.numeric.append(index)
            elif index in self.used:
                self.text.append(index)

    def width(self, row: int) -> int:
        """Count the table's columns that the row fills."""
        return int(self.sheet.filled[self.used, row].sum())

    def numbers(self, row: int) -> int:
        """Count the row's numbers in columns of numbers."""
        cells = self.sheet.row(row)
        return sum(is_number(cells[index]) for index in self.numeric)

    def words(self, row: int) -> int:
        """Count the row's words in columns of numbers."""
        cells = self.sheet.row(row)
        return sum(is_word(cells[index]) for index in self.numeric)

    def has_level(self, row: int) -> bool:
        """Whether the row shares a label with another row, as observations do."""
        columns = (self.sheet.columns[index] for index in self.text)
        return any(c.counts[c.codes[row]] > 1 and is_word(c.words[c.codes[row]]) for c in columns)

    def lacks_labels(self, row: int) -> bool:
        """Whether the row leaves a column of labels empty."""
        return not self.sheet.filled[self.text, row].all()

    def after_gap(self, row: int) -> bool:
        """Whether an empty row comes just before."""
        sheet = self.sheet
        skipped = sheet.delimiter is None and sheet.lines[row] - sheet.lines[row - 1] > 1
        return row > 0 and bool(skipped or not sheet.filled[:, row - 1].any())


def first_cell(sheet: Sheet, row: int) -> str:
    """Return the first cell of a row that is not empty."""
    return next(cell for cell in sheet.row(row) if cell)


def is_units(shape: Shape, row: int) -> bool:
    """Tell whether a row gives the columns' units."""
    cells = shape.sheet.row(row)
    if shape.numbers(row) or shape.has_level(row):
        return False
    # Beside a label, a word may be a bad measurement. Labels have no unit, or one in brackets.
    if any(cells[index][:1] not in ("", "-", "(", "[") for index in shape.text):
        return False
    return any(_UNIT.fullmatch(cell) for cell in cells) or (
        bool(shape.text) and shape.words(row) > 0
    )
