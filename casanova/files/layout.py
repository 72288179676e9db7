"""Find the table among a file's rows: its header, and the rows that are not data."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from casanova.exceptions import CasanovaError, listing, warn
from casanova.files.grid import Grid
from casanova.files.spellings import is_number, is_word, plain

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
_NOTE = re.compile(r"# |```|\*+ ?[^\W\d]|[^\W\d][\w. ]*:( |$)|(notes?|source)\b", re.I)
_UNIT = re.compile(r"[(\[].*[)\]]|-|%|°.|[kmcµμ]?[glms]|h|min|days?|[^\W\d]+/[^\W\d]+[23]?")


def find_table(grid: Grid, header: int | None) -> tuple[dict[str, int], NDArray[np.intp]]:
    """Return each column's position by its name, and the positions of the data rows."""
    rows = np.flatnonzero(grid.filled.any(axis=0))
    if not len(rows):
        raise CasanovaError("The file is empty.")
    if header is not None:
        if header not in grid.lines[rows]:
            raise CasanovaError(
                f"header={header} points at no column names: that {grid.unit} is empty or past "
                f"the end. The file begins with {grid.quote(rows[:3])}."
            )
        rows = rows[grid.lines[rows] >= header]
    shape = _Shape(grid, rows)
    top = 0 if header is not None else _find_header(shape, rows)
    above = rows[:top]
    if len(above) > 1 or (len(above) and not _is_title(grid, above[0])):
        warn(
            f"Skipped above the header: {grid.quote(above)}. "
            f"Pass header={grid.lines[rows[top]]} to confirm where the column names are."
        )
    head, body = rows[top], rows[top + 1 :]
    body = _drop_extras(shape, head, body)
    if not len(body):
        raise CasanovaError(f"The file has no data below its header, {grid.quote([head])}.")
    _check_lengths(grid, head, body)
    names = _name_columns(grid, head, body)
    _check_blocks(grid, names, body)
    return names, body


class _Shape:
    """What a typical row holds, judged from the first few hundred."""

    def __init__(self, grid: Grid, rows: NDArray[np.intp]) -> None:
        self.grid = grid
        self.used, self.numeric, self.text = [], [], []
        sample = rows[:400]
        filled = grid.filled[:, sample].sum(axis=1)
        for index, column in enumerate(grid.columns):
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
        return int(self.grid.filled[self.used, row].sum())

    def numbers(self, row: int) -> int:
        """Count the row's numbers in columns of numbers."""
        cells = self.grid.row(row)
        return sum(is_number(cells[index]) for index in self.numeric)

    def words(self, row: int) -> int:
        """Count the row's words in columns of numbers."""
        cells = self.grid.row(row)
        return sum(is_word(cells[index]) for index in self.numeric)

    def has_level(self, row: int) -> bool:
        """Whether the row shares a label with another row, as observations do."""
        columns = (self.grid.columns[index] for index in self.text)
        return any(c.counts[c.codes[row]] > 1 and is_word(c.words[c.codes[row]]) for c in columns)

    def lacks_labels(self, row: int) -> bool:
        """Whether the row leaves a column of labels empty."""
        return not self.grid.filled[self.text, row].all()

    def after_gap(self, row: int) -> bool:
        """Whether an empty row comes just before."""
        grid = self.grid
        skipped = grid.delimiter is None and grid.lines[row] - grid.lines[row - 1] > 1
        return row > 0 and bool(skipped or not grid.filled[:, row - 1].any())


def _first_cell(grid: Grid, row: int) -> str:
    return next(cell for cell in grid.row(row) if cell)


def _is_title(grid: Grid, row: int) -> bool:
    return grid.filled[:, row].sum() == 1 and not is_number(_first_cell(grid, row))


def _is_units(shape: _Shape, row: int) -> bool:
    cells = shape.grid.row(row)
    if shape.numbers(row) or shape.has_level(row):
        return False
    # Beside a label, a word may be a bad measurement. Labels have no unit, or one in brackets.
    if any(cells[index][:1] not in ("", "-", "(", "[") for index in shape.text):
        return False
    return any(_UNIT.fullmatch(cell) for cell in cells) or (
        bool(shape.text) and shape.words(row) > 0
    )


def _find_header(shape: _Shape, rows: NDArray[np.intp]) -> int:
    """Return the place in `rows` of the row that has words where the others have numbers."""
    grid, full = shape.grid, len(shape.used)
    wide = [place for place, row in enumerate(rows[:100]) if shape.width(row) > full / 2] or [0]
    ranks: dict[int, tuple[int, int, bool]] = {}
    for place in wide:
        row = rows[place]
        cells = grid.row(row)
        # A column can share its name with a level, so a level alone does not rule out a header.
        complete = any(shape.width(rows[other]) == full for other in ranks)
        is_data = shape.has_level(row) and (complete or (ranks and shape.numbers(row)))
        if shape.words(row) and not is_data and not (complete and _is_units(shape, row)):
            if not any(cells == grid.row(rows[other]) for other in ranks):
                names = {cells[index] for index in shape.used} - {""}
                is_note = bool(_NOTE.match(_first_cell(grid, row)))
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
        and not _NOTE.match(_first_cell(grid, rows[place]))
    ]
    if rivals:
        first, second = sorted([rows[top], rows[rivals[0]]])
        raise CasanovaError(
            f"The column names could be on {grid.quote([first])} or on {grid.quote([second])}. "
            f"Choose with header={grid.lines[first]} or header={grid.lines[second]}."
        )
    return top


def _header_without_words(shape: _Shape, rows: NDArray[np.intp], wide: list[int]) -> int:
    """Tell numbers that are names (variety, 1931, 1932) from a file that has no header."""
    grid, top = shape.grid, wide[0]
    row = rows[top]
    if shape.numbers(row):
        advice = f"If it does hold the names, pass header={grid.lines[row]}."
        if shape.has_level(row) or not any(map(is_word, grid.row(row))):
            raise CasanovaError(
                f"No column names were found: {grid.quote([row])} looks like data. "
                f"Add a row of names above it, or check delimiter=. {advice}"
            )
        warn(f"The column names are taken from {grid.quote([row])}, which could be data. {advice}")
    return top


def _drop_extras(shape: _Shape, head: int, body: NDArray[np.intp]) -> NDArray[np.intp]:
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


def _describes_columns(shape: _Shape, row: int) -> bool:
    """Whether a row under the header gives units or, as in survey exports, the questions."""
    all_words = shape.words(row) == len(shape.numeric) > 1 and not shape.has_level(row)
    return all_words or _is_units(shape, row)


def _footer_length(shape: _Shape, body: NDArray[np.intp]) -> int:
    """Count the rows at the end that are notes or summaries."""
    grid, length = shape.grid, 0
    for count in range(1, min(len(body), 50)):
        row = body[-count]
        cells, first = grid.row(row), _first_cell(grid, row)
        column = grid.columns[cells.index(first)]
        unique = column.counts[column.codes[row]] == 1
        in_numbers = cells.index(first) in shape.numeric
        if unique and _SUMMARY_CELL.fullmatch(first):
            sure = in_numbers or shape.lacks_labels(row) or shape.after_gap(row)
            is_mean = bool(re.fullmatch(f"{_TOTAL_CELL}|(?i:average|avg|media|overall)", first))
            sure = sure or (is_mean and _adds_up(shape, body[:-count], row, mean=True))
        elif shape.has_level(row):
            break
        elif unique and _NOTE.match(first) and not _NOTE.match(_first_cell(grid, body[0])):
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


def _adds_up(shape: _Shape, above: NDArray[np.intp], row: int, mean: bool) -> bool:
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


def _strangers(shape: _Shape, body: NDArray[np.intp]) -> set[int]:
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
        first = _first_cell(grid, last)
        new = shape.has_level(body[0]) and shape.has_level(body[len(body) // 2])
        odd = first.count(" ") > 1 or _SUMMARY_CELL.fullmatch(first)
        if (new and odd) or _adds_up(shape, body[:-1], last, mean=False):
            found.add(last)
    return found


def _check_lengths(grid: Grid, head: int, body: NDArray[np.intp]) -> None:
    """Catch a delimiter too many or too few, which moves values into the wrong column."""
    if grid.lengths is None:
        return
    width, lengths = grid.lengths[head], grid.lengths[body]
    spilt = body[grid.filled[width:, body].any(axis=0)]
    if len(spilt):
        cause = "Name every column (row names too), or check delimiter= and header=."
        if grid.delimiter == ",":
            cause = f"Put quotation marks around values with a comma, such as 12,5. {cause}"
        raise CasanovaError(
            f"The header on line {grid.lines[head]} has {width} fields, but there are more on "
            f"{grid.quote(spilt, 2)}. {cause}"
        )
    named = np.flatnonzero(grid.filled[:, head])[-1] + 1
    # One delimiter too many is harmless at the end of every line, but not of a few.
    uneven = body[(lengths < named) | ((lengths > width) & (lengths > lengths.min()))]
    if len(uneven):
        warn(
            f"The header has {width} fields, unlike {grid.quote(uneven)}. Cells are taken from "
            "the left, so check that each value is in its column."
        )


def _check_blocks(grid: Grid, names: dict[str, int], body: NDArray[np.intp]) -> None:
    """Catch leading columns whose label is typed only on the first row of each block."""
    sparse = []
    for name, index in names.items():
        filled = grid.filled[index, body]
        if filled.all():
            break
        if filled[0] and 2 <= filled.sum() <= len(body) / 2 and not any(filled[1:] & filled[:-1]):
            sparse.append(name)
    if sparse:
        warn(
            f"Most cells of {listing(sparse)} are empty, and are read as missing. "
            "If an empty cell means the same as the one above, fill it in."
        )


def _name_columns(grid: Grid, head: int, body: NDArray[np.intp]) -> dict[str, int]:
    cells = grid.row(head)
    names: dict[str, int] = {}
    invented = []
    for index, cell in enumerate(cells):
        if not cell and not grid.filled[index, body].any():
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
