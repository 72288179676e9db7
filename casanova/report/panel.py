"""One part of a summary or a report, in a form that every output format can write."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from casanova.report import wrapping

# A heading with the cells beneath it.
Column = tuple[str, Sequence[str]]
# In a two-way table, a longer heading may go on two lines.
_LONGEST_HEADING = 16


@dataclass(frozen=True)
class Panel:
    """A title, followed by any of paragraphs, a table, a picture and notes.

    Attributes
    ----------
    data : DataFrame or None
        The unrounded table, which `Summary.tables` lists.
    columns : sequence of (str, list of str)
        The printed table: each heading with its cells. If all headings are blank, there is no
        header row.
    right : collection of int
        The columns of numbers, which are aligned to the right.
    notes : sequence of str
        Footnotes.
    stubs : int
        In a two-way table of means, how many columns name the row. The other columns are then
        pairs, of a mean and its letters.
    paragraphs : sequence of str
        Sentences that come before the table.
    footer : int
        How many of the last rows are set apart by a rule, as those of p, SED and CV are.
    picture : bytes or None
        A PNG image. The title is then its caption. Formats that hold only text leave it out.
    picture_inches : float
        The width at which the picture was drawn to be shown.
    """

    title: str
    data: pd.DataFrame | None = None
    columns: Sequence[Column] = ()
    right: Collection[int] = ()
    notes: Sequence[str] = ()
    stubs: int = 0
    paragraphs: Sequence[str] = ()
    footer: int = 0
    picture: bytes | None = None
    picture_inches: float = 6.5

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to print under the title."""
        return not (self.columns or self.notes or self.paragraphs or self.picture)

    @property
    def has_header(self) -> bool:
        """Whether any column has a heading."""
        return any(head for head, _ in self.columns)

    def holds_letters(self, column: int) -> bool:
        """Tell whether a column holds the letters of the means on its left. It has no heading."""
        inside = 0 < column < len(self.columns)
        return inside and column - 1 in self.right and not self.columns[column][0]

    def blocks(self, width: int, gap: int, padding: int) -> list["Panel"]:
        """Cut a wide two-way table into parts that fit `width`. Each repeats the rows' labels.

        Columns stand `gap` characters apart, and a heading needs `padding` beyond its length.
        """
        if not self.stubs:
            return [self]
        sizes = []
        for head, body in self.columns:
            word = max(map(wrapping.width_of, head.split()), default=0)
            heading = max(word, min(wrapping.width_of(head), _LONGEST_HEADING))
            sizes.append(gap + min(30, max(heading + padding, *map(wrapping.width_of, body))))
        pairs = [sum(sizes[i : i + 2]) for i in range(self.stubs, len(sizes), 2)]
        return self.cut(pairs, width + gap - sum(sizes[: self.stubs]))

    def cut(self, sizes: Sequence[float], room: float) -> list["Panel"]:
        """Cut a two-way table, given the size of each pair of columns and the room for them."""
        step = min(len(sizes), max(1, int(room // min(sizes))))
        while step > 1 and any(sum(sizes[i : i + step]) > room for i in range(0, len(sizes), step)):
            step -= 1
        even = math.ceil(len(sizes) / math.ceil(len(sizes) / step))
        if all(sum(sizes[i : i + even]) <= room for i in range(0, len(sizes), even)):
            step = even
        stubs = self.columns[: self.stubs]
        return [
            replace(self, columns=[*stubs, *self.columns[i : i + 2 * step]])
            for i in range(self.stubs, len(self.columns), 2 * step)
        ]

    def cells(self, clean: Callable[[str], str]) -> list[list[str]]:
        """Return each column, heading first, with `clean` applied to every cell."""
        return [[clean(cell) for cell in (head, *body)] for head, body in self.columns]

    def render(self, style: str, cells: list[list[str]]) -> str:
        """Lay out columns of escaped cells in one of tabulate's styles."""
        from tabulate import tabulate

        header, *rows = zip(*cells, strict=True)
        align = ["right" if i in self.right else "left" for i in range(len(cells))]
        return tabulate(
            rows,
            header if any(header) or style == "pipe" else (),
            style,
            colalign=align if rows else None,
            # tabulate would print a level "1.50" as 1.5.
            disable_numparse=True,
        )

    def halves(self, widths: Sequence[int], width: int) -> list["Panel"]:
        """Cut in two a table of many columns, if it is too wide. Both parts have the first column.

        The list is empty if the table should stay whole.
        """
        if self.stubs or len(widths) < 9 or sum(widths) + 2 * (len(widths) - 1) <= width:
            return []
        middle = len(widths) // 2
        return [
            replace(
                self,
                columns=[self.columns[i] for i in part],
                right=[at for at, i in enumerate(part) if i in self.right],
            )
            for part in (range(middle), [0, *range(middle, len(widths))])
        ]


# The panels of a document under their headings. A summary has one section, with a blank heading.
Sections = Mapping[str, Sequence[Panel]]


def is_raised(letters: str) -> bool:
    """Tell whether letters are set as a superscript. Raised numbers would look like powers."""
    return not any(map(str.isdigit, letters))
