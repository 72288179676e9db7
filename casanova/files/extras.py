"""Find the rows under a header that are not data: units, totals and notes.

A row that holds a number is left out only if its label says what it is. One that merely looks like
a total is kept, with a warning.
"""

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
_MEAN_CELL = re.compile(f"{_TOTAL_CELL}|(?i:average|avg|media|overall)")
_SUMMARY_CELL = re.compile(rf"{_TOTAL_CELL}|(?i:(?:{_STATISTIC})(?: ?[:(%].*| [0-9.,]+ ?%?)?)")
# Total, Total (kg), or the subtotal of a level: Total north, north Total.
_PLAIN_TOTAL = re.compile(rf"{_TOTAL}(?: ?[:(].*| (?:for |of )?(.+))?|(.+) total", re.I)
_COMMENT = re.compile(r"# |(notes?|sources?) ?:", re.I)


def drop_extras(shape: Shape, head: int, body: NDArray[np.intp]) -> NDArray[np.intp]:
    """Leave out units, repeated headers, totals and footnotes, and say so."""
    sheet = shape.sheet

    def drop(rows: NDArray[np.intp], what: str) -> NDArray[np.intp]:
        if not len(rows):
            return body
        sheet.skip(rows, f"as {what}, not data")
        return body[~np.isin(body, rows)]

    repeated = np.ones(len(body), dtype=bool)
    for column in sheet.columns:
        repeated &= column.codes[body] == column.codes[head]
    body = drop(body[repeated & bool(shape.numeric)], "a repeat of the header")

    count = 0
    while count < min(len(body) - 1, 3) and _describes_columns(shape, body[count]):
        count += 1
    body = drop(body[:count], "units or descriptions of the columns")
    footer, doubtful = _footer(shape, body)
    body = drop(np.array(footer, dtype=np.intp), "notes or totals")

    sure, possible = _subtotals(shape, body)
    doubtful |= {*body[possible & ~sure], *_strangers(shape, body[~possible])}
    body = drop(body[sure], "totals")
    doubtful = doubtful.intersection(body) if doubtful else doubtful
    if doubtful:
        warn(
            f"Read as data, but possibly totals, notes or another table: "
            f"{sheet.quote(sorted(doubtful))}. Delete any {sheet.row_word} that is not an "
            "observation."
        )
    return body


def _describes_columns(shape: Shape, row: int) -> bool:
    """Whether a row under the header gives units or, as in survey exports, the questions."""
    all_words = shape.words(row) == len(shape.numeric) > 1 and not shape.has_level(row)
    return all_words or is_units(shape, row)


def _footer(shape: Shape, body: NDArray[np.intp]) -> tuple[list[int], set[int]]:
    """Return the rows at the end that are surely notes or summaries, and those that may be."""
    sheet = shape.sheet
    sure: list[int] = []
    possible: list[int] = []
    for count in range(1, min(len(body), 50)):
        row = body[-count]
        cells, first = sheet.row(row), first_cell(sheet, row)
        column = sheet.columns[cells.index(first)]
        unique = column.counts[column.codes[row]] == 1
        in_numbers = cells.index(first) in shape.numeric
        if unique and _SUMMARY_CELL.fullmatch(first):
            possible.append(row)
            apart = shape.lacks_labels(row) or shape.after_gap(row)
            adds_up = _MEAN_CELL.fullmatch(first) and _adds_up(shape, body[:-count], row, mean=True)
            if in_numbers or adds_up or (apart and _is_total(shape, first)):
                sure += possible  # Below a total, SD and Max are statistics too.
                possible = []
        elif shape.has_level(row):
            break
        elif unique and NOTE.match(first) and not NOTE.match(first_cell(sheet, body[0])):
            if _COMMENT.match(first) or not shape.numbers(row):
                sure.append(row)
            else:
                return sorted(sure), {*possible, row}
        elif shape.numbers(row):
            unlabelled = bool(shape.text) and not sheet.filled[shape.text, row].any()
            if unlabelled and _adds_up(shape, body[:-count], row, mean=True):
                possible.append(row)
            break
        elif shape.numeric and any(map(is_word, cells)):
            # One word alone may be the label of a plot that was never measured.
            lone = sheet.filled[:, row].sum() == 1 and len(shape.used) > 1
            if shape.after_gap(row) or (lone and (in_numbers or first.count(" ") > 1)):
                sure.append(row)
            elif lone:
                possible.append(row)
    # Among labels that never repeat, a complete row called Max is nothing odd.
    labelled = shape.has_level(body[0]) if len(body) else False
    odd = {row for row in possible if labelled or shape.lacks_labels(row) or shape.after_gap(row)}
    return sorted(sure), odd


def _is_total(shape: Shape, label: str) -> bool:
    """Tell whether a label means a total, as "Total north" does and "Total weeding" does not."""
    if not (match := _PLAIN_TOTAL.fullmatch(label)):
        return False
    level = match[1] or match[2]
    return not level or any((column.words == level).any() for column in shape.sheet.columns)


def _subtotals(shape: Shape, body: NDArray[np.intp]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the rows that are surely totals, and all rows whose label suggests a total."""
    sheet = shape.sheet
    columns = [sheet.columns[index] for index in sorted({*shape.text, shape.used[0]})]
    named = [(column, column.matching(_TOTAL_CELL)) for column in columns]
    possible = np.any([words[column.codes[body]] for column, words in named], axis=0)
    sure = np.zeros_like(possible)
    if possible.all() or not possible.any():
        return sure, possible
    # A level named Total has the labels that other rows have, and a subtotal does not.
    filled = sheet.filled[shape.text][:, body]
    bare = ~filled[filled[:, ~possible].mean(axis=1) >= 0.9].all(axis=0)
    for column, words in named:
        codes = column.codes[body]
        words[codes[~bare]] = False
        words[words] = [_is_total(shape, word) for word in column.words[words]]
        sure |= words[codes]
    return sure, possible


def _adds_up(shape: Shape, above: NDArray[np.intp], row: int, mean: bool) -> bool:
    """Whether a number in the row is the sum, or the mean, of the column above it."""
    if len(above) > 20_000:
        return False
    for index in shape.numeric:
        column = shape.sheet.columns[index]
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
    """Find the rows that may be notes or totals, but are too much like data to be left out."""
    if len(body) < 3:
        return set()
    sheet, last = shape.sheet, body[-1]
    jumps = body[1:][np.diff(sheet.lines[body]) > 1][-200:]
    gaps = [row for row in jumps if shape.after_gap(row)]
    found = {row for row in gaps if shape.words(row)}
    if len(gaps) == 1 and gaps[0] in body[-3:] and len(body) > 4 and not shape.has_level(gaps[0]):
        found.add(gaps[0])
    if not shape.has_level(last):
        first = first_cell(sheet, last)
        new = shape.has_level(body[0]) and shape.has_level(body[len(body) // 2])
        odd = first.count(" ") > 1 or _SUMMARY_CELL.fullmatch(first)
        if (new and odd) or _adds_up(shape, body[:-1], last, mean=False):
            found.add(last)
    return found
