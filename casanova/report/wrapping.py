"""Break text and table cells into lines that fit a width."""

import textwrap
from collections.abc import Collection, Iterable, Sequence

# A column of text is not narrowed below its longest word, unless that is longer than this.
_LONGEST_WORD = 12


def width_of(text: str) -> int:
    """Count the columns that text takes in a terminal, where an ideograph takes two."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth

    return width if (width := wcswidth(text)) >= 0 else len(text)


def wrap(text: str, width: int) -> list[str]:
    """Break text at spaces, or else after commas, so that 3-17,19 keeps its numbers whole."""
    if width_of(text) <= width:
        return [text]
    if " " not in text:
        text = text.replace(",", ", ")
    for letters in range(width, 1, -1):
        lines = textwrap.wrap(text, letters, break_on_hyphens=False)
        if all(width_of(line) <= width for line in lines):
            return lines
    return list(text)


def fit(
    columns: Sequence[Sequence[str]], width: int, numeric: Collection[int], padding: int
) -> list[list[list[str]]]:
    """Return the lines of each cell, narrowing the widest columns until the table fits.

    Each column starts with its heading, which needs `padding` spaces beyond its length. The
    `numeric` columns are never broken, so a table of very long numbers can stay too wide.
    """
    widths, floors = [], []
    for i, (head, *body) in enumerate(columns):
        widest = max(map(width_of, body), default=0)
        word = min(max(map(width_of, head.split()), default=0), 2 * _LONGEST_WORD) + padding
        widths.append(max(widest, width_of(head) + padding))
        floors.append(max(word, widest if i in numeric else min(widest, _LONGEST_WORD)))
    while sum(widths) + 2 * (len(widths) - 1) > width:
        loose = [i for i, floor in enumerate(floors) if widths[i] > floor]
        if not loose:
            break
        # Two lines in one heading cost less than two lines in every row.
        widths[max(loose, key=lambda i: widths[i] + _LONGEST_WORD * (i in numeric))] -= 1
    return [
        [wrap(head, most - padding), *(wrap(cell, most) for cell in body)]
        for (head, *body), most in zip(columns, widths, strict=True)
    ]


def in_words(items: Iterable[str]) -> str:
    """Join items as a sentence does: "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def column_widths(columns: Sequence[Sequence[Sequence[str]]], padding: int = 0) -> list[int]:
    """Measure the columns that `fit` returns. A heading needs `padding` beyond its length."""
    return [
        max(width_of(line) + padding * (row == 0) for row, cell in enumerate(own) for line in cell)
        for own in columns
    ]
