"""Find the rows under a header that are not data: units, totals and notes."""

import re

import numpy as np
from numpy.typing import NDArray

from casanova.exceptions import warn
from casanova.files.shape import NOTE, Shape, first_cell, is_units
from casanova.files.spellings import is_word, plain

_TOTAL = (
    "(?:grand |sub-?|overall )?(?:totals?|totale|totaal|totaux|sum|summe|suma|soma|somme|gesamt"
    "|means?|mittelwert|moyenne|promedio|média)"
)
# These are also names of levels (Average, Max, SD), so they count only below the table.
_STATISTIC = (
    r"average|avg|media|median|overall|min|max|minimum|maximum|count|n|variance|s\.?[de]\.?[md]?"
    r"|c\.?v\.?|lsd|hsd|std?\.? ?dev\.?|std|standard deviation|standard error"
)
_TOTAL_CELL = rf"(?i:{_TOTAL}(?:[ :].*)?|.* total)"
_SUMMARY_CELL = re.compile(rf"{_TOTAL_CELL}|(?i:(?:{_STATISTIC})(?: ?[:(%].*| [0-9.,]+ ?%?)?)")


def drop_extras(shape: Shape, head: int, body: NDArray[np.intp]) -> NDArray[np.intp]:
    """Leave out units, repeated headers, totals and footnotes, and say so."""
    grid = shape.grid

    def drop(rows: NDArray[np.intp], what: str) -> NDArray[np.intp]:
        if not len(rows):
            return body
        warn(f"Skipped as {what}, not data: {grid.quote(rows)}.")
        return body[~np.isin(body, rows)]

    repeated = np.ones(len(body), dtype=bool)
    for column in grid.columns:
        repeated &= column.codes[body] == column.codes[head]
    body = drop(body[repeated & bool(shape.numeric)], "a repeat of the header")

    count = 0
    while count < min(len(body) - 1, 3) and _describes_columns(shape, body[count]):
        count += 1
    body = drop(body[:count], "units or descriptions of the columns")
    body = drop(body[len(body) - _footer_length(shape, body) :], "notes or totals")

    totals = np.zeros(len(body), dtype=bool)
    for index in sorted({*shape.text, shape.used[0]}):
        column = grid.columns[index]
        if index in shape.text or column.counts.size < 100_000:
            totals |= column.matching(_TOTAL_CELL)[column.codes[body]]
    # A level named Total has its other labels, and a subtotal does not.
    bare = ~grid.filled[shape.text][:, body].all(axis=0)
    doubtful = [*body[totals & ~bare], *_strangers(shape, body[~totals])]
    body = drop(body[totals & bare], "totals")
    if doubtful:
        warn(
            f"Read as data, but possibly totals, notes or another table: "
            f"{grid.quote(sorted(doubtful))}. Delete any {grid.unit} that is not an observation."
        )
    return body


def _describes_columns(shape: Shape, row: int) -> bool:
    """Whether a row under the header gives units or, as in survey exports, the questions."""
    all_words = shape.words(row) == len(shape.numeric) > 1 and not shape.has_level(row)
    return all_words or is_units(shape, row)


def _footer_length(shape: Shape, body: NDArray[np.intp]) -> int:
    """Count the rows at the end that are notes or summaries."""
    grid, length = shape.grid, 0
    for count in range(1, min(len(body), 50)):
        row = body[-count]
        cells, first = grid.row(row), first_cell(grid, row)
        column = grid.columns[cells.index(first)]
        unique = column.counts[column.codes[row]] == 1
        in_numbers = cells.index(first) in shape.numeric
        if unique and _SUMMARY_CELL.fullmatch(first):
            sure = in_numbers or shape.lacks_labels(row) or shape.after_gap(row)
            is_mean = bool(re.fullmatch(f"{_TOTAL_CELL}|(?i:average|avg|media|overall)", first))
            sure = sure or (is_mean and _adds_up(shape, body[:-count], row, mean=True))
        elif shape.has_level(row):
            break
        elif unique and NOTE.match(first) and not NOTE.match(first_cell(grid, body[0])):
            sure = True
        elif shape.numbers(row):
            unlabelled = bool(shape.text) and not grid.filled[shape.text, row].any()
            sure = unlabelled and _adds_up(shape, body[:-count], row, mean=True)
            if not sure:
                break
        else:
            lone = grid.filled[:, row].sum() == 1 and len(shape.used) > 1 and is_word(first)
            apart = shape.after_gap(row) and any(map(is_word, cells))
            sure = bool(shape.numeric) and (lone or apart)
        if sure:
            length = count
    return length


def _adds_up(shape: Shape, above: NDArray[np.intp], row: int, mean: bool) -> bool:
    """Whether a number in the row is the sum, or the mean, of the column above it."""
    if len(above) > 20_000:
        return False
    for index in shape.numeric:
        column = shape.grid.columns[index]
        for decimal in ".,":
            claim = plain(column.words[column.codes[row]], decimal)
            spelt = (plain(word, decimal) for word in column.words[column.codes[above]])
            values = [float(word) for word in spelt if word]
            if not claim or np.count_nonzero(values) < 4:
                continue
            rounding = 0.51 * 10.0 ** -min(len(claim.partition(".")[2]), 8)
            sums = [sum(values), sum(values) / len(values)] if mean else [sum(values)]
            if any(abs(float(claim) - value) <= rounding for value in sums):
                # Among signed values, one can equal the sum of the rest by chance.
                return mean or min(values) >= 0
    return False


def _strangers(shape: Shape, body: NDArray[np.intp]) -> set[int]:
    """Find rows that are unlike the others, yet not clearly enough to leave them out."""
    if len(body) < 3:
        return set()
    grid, last = shape.grid, body[-1]
    jumps = body[1:][np.diff(grid.lines[body]) > 1][-200:]
    gaps = [row for row in jumps if shape.after_gap(row)]
    found = {row for row in gaps if shape.words(row)}
    if len(gaps) == 1 and gaps[0] in body[-3:] and len(body) > 4 and not shape.has_level(gaps[0]):
        found.add(gaps[0])
    if not shape.has_level(last):
        first = first_cell(grid, last)
        new = shape.has_level(body[0]) and shape.has_level(body[len(body) // 2])
        odd = first.count(" ") > 1 or _SUMMARY_CELL.fullmatch(first)
        if (new and odd) or _adds_up(shape, body[:-1], last, mean=False):
            found.add(last)
    return found
