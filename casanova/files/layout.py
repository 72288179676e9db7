"""Find the table among a file's rows, and name its columns."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from casanova.exceptions import CasanovaError, listing, warn
from casanova.files.extras import drop_extras
from casanova.files.shape import NOTE, Shape, first_cell, is_units
from casanova.files.sheet import Sheet
from casanova.files.spellings import is_number, is_word


def find_table(sheet: Sheet, header: int | None) -> tuple[dict[str, int], NDArray[np.intp]]:
    """Return each column's position by its name, and the positions of the data rows."""
    rows = np.flatnonzero(sheet.filled.any(axis=0))
    if not len(rows):
        raise CasanovaError("The file is empty.")
    if header is not None:
        if header not in sheet.lines[rows]:
            raise CasanovaError(
                f"header={header} points at no column names: that {sheet.row_word} is empty or "
                f"past the end. The file begins with {sheet.quote(rows[:3])}."
            )
        rows = rows[sheet.lines[rows] >= header]
    shape = Shape(sheet, rows)
    top = 0 if header is not None else _find_header(shape, rows)
    above = rows[:top]
    if len(above) > 1 or (len(above) and not _is_title(sheet, above[0])):
        advice = f"Pass header={sheet.lines[rows[top]]} to confirm where the column names are."
        sheet.skip(above, "above the header", advice)
    head, body = rows[top], rows[top + 1 :]
    body = drop_extras(shape, head, body)
    if not len(body):
        raise CasanovaError(f"The file has no data below its header, {sheet.quote([head])}.")
    _check_lengths(sheet, head, body)
    names = _name_columns(sheet, head, body)
    _check_blocks(sheet, names, body)
    return names, body


def _is_title(sheet: Sheet, row: int) -> bool:
    return sheet.filled[:, row].sum() == 1 and not is_number(first_cell(sheet, row))


def _find_header(shape: Shape, rows: NDArray[np.intp]) -> int:
    """Return the place in `rows` of the row that has words where the others have numbers."""
    sheet, full = shape.sheet, len(shape.used)
    wide = [place for place, row in enumerate(rows[:100]) if shape.width(row) > full / 2] or [0]
    ranks: dict[int, tuple[int, int, bool]] = {}
    for place in wide:
        row = rows[place]
        cells = sheet.row(row)
        # A column can share its name with a level, so a level alone does not rule out a header.
        complete = any(shape.width(rows[other]) == full for other in ranks)
        is_data = shape.has_level(row) and (complete or (ranks and shape.numbers(row)))
        if shape.words(row) and not is_data and not (complete and is_units(shape, row)):
            if not any(cells == sheet.row(rows[other]) for other in ranks):
                names = {cells[index] for index in shape.used} - {""}
                is_note = bool(NOTE.match(first_cell(sheet, row)))
                ranks[place] = (len(names), shape.words(row), not is_note)
        elif shape.has_level(row) or (shape.width(row) == full and ranks):
            break
    if not ranks:
        return _header_without_words(shape, rows, wide)
    best = [place for place in ranks if ranks[place] == max(ranks.values())]
    # An empty row sets a title apart from the table.
    top = max(place for place in best if place == best[0] or shape.after_gap(rows[place]))
    rivals = [place for place in best if place > top] or [
        place
        for place in wide
        if place < top
        and place not in ranks
        and shape.width(rows[place]) == full
        and not shape.after_gap(rows[top])
        and not NOTE.match(first_cell(sheet, rows[place]))
    ]
    if rivals:
        first, second = sorted([rows[top], rows[rivals[0]]])
        raise CasanovaError(
            f"The column names could be on {sheet.quote([first])} or on {sheet.quote([second])}. "
            f"Choose with header={sheet.lines[first]} or header={sheet.lines[second]}."
        )
    return top


def _header_without_words(shape: Shape, rows: NDArray[np.intp], wide: list[int]) -> int:
    """Tell numbers that are names (variety, 1931, 1932) from a file that has no header."""
    sheet, top = shape.sheet, wide[0]
    row = rows[top]
    if shape.numbers(row):
        advice = f"If it does hold the names, pass header={sheet.lines[row]}."
        if shape.has_level(row) or not any(map(is_word, sheet.row(row))):
            raise CasanovaError(
                f"No column names were found: {sheet.quote([row])} looks like data. "
                f"Add a row of names above it, or check delimiter=. {advice}"
            )
        warn(f"The column names are taken from {sheet.quote([row])}, which could be data. {advice}")
    return top


def _check_lengths(sheet: Sheet, head: int, body: NDArray[np.intp]) -> None:
    """Detect a line with a delimiter too many or too few, whose values would be misplaced."""
    if sheet.lengths is None:
        return
    width, lengths = sheet.lengths[head], sheet.lengths[body]
    spilt = body[sheet.filled[width:, body].any(axis=0)]
    if len(spilt):
        cause = "Name every column (row names too), or check delimiter= and header=."
        if sheet.delimiter == ",":
            cause = f"Put quotation marks around values with a comma, such as 12,5. {cause}"
        raise CasanovaError(
            f"The header on line {sheet.lines[head]} has {width} fields, but there are more on "
            f"{sheet.quote(spilt, 2)}. {cause}"
        )
    named = np.flatnonzero(sheet.filled[:, head])[-1] + 1
    # One delimiter too many is harmless at the end of every line, but not of a few.
    uneven = body[(lengths < named) | ((lengths > width) & (lengths > lengths.min()))]
    if len(uneven):
        warn(
            f"The header has {width} fields, unlike {sheet.quote(uneven)}. Cells are taken from "
            "the left, so check that each value is in its column."
        )


def _check_blocks(sheet: Sheet, names: dict[str, int], body: NDArray[np.intp]) -> None:
    """Warn of leading columns whose label is typed only on the first row of each block."""
    sparse = []
    for name, index in names.items():
        filled = sheet.filled[index, body]
        if filled.all():
            break
        if filled[0] and 2 <= filled.sum() <= len(body) / 2 and not any(filled[1:] & filled[:-1]):
            sparse.append(name)
    if sparse:
        warn(
            f"Most cells of {listing(sparse)} are empty, and are read as missing. "
            "If an empty cell means the same as the one above, fill it in."
        )


def _name_columns(sheet: Sheet, head: int, body: NDArray[np.intp]) -> dict[str, int]:
    """Return each column's position by its name. Blank and repeated names are replaced."""
    cells = sheet.row(head)
    names: dict[str, int] = {}
    invented = []
    for index, cell in enumerate(cells):
        if not cell and not sheet.filled[index, body].any():
            continue
        stem = name = cell or f"column_{index + 1}"
        copy = 1
        while name in names or (name != cell and name in cells):
            copy += 1
            name = f"{stem}_{copy}"
        # R and pandas write their row names as a first column without a name.
        if name != cell and names:
            invented.append(name)
        names[name] = index
    if invented:
        twice = [cell for cell, count in Counter(cells).items() if cell and count > 1]
        cause = f"repeats {listing(twice)}" if twice else "leaves columns without a name"
        warn(f"The header {cause}. The new names are {listing(invented)}.")
    return names
