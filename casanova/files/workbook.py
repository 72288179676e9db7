"""Take the cells of one sheet from an xlsx workbook."""

import datetime
import re
from itertools import chain
from typing import Any

import numpy as np

from casanova.exceptions import CasanovaError, listing, unknown, warn
from casanova.files.archive import Archive
from casanova.files.sheet import Column, Sheet

_ZEROS = (0, datetime.time(), datetime.timedelta())


def read_sheet(data: bytes, sheet: str | int | None) -> Sheet:
    """Return the cells as text. A formula gives the result that the spreadsheet stored."""
    archive = Archive(data)
    page = _choose(archive.load(results=False), sheet)
    stored = _cells(page)
    formulas = [place for place, cell in stored.items() if cell.data_type == "f"]
    if formulas:
        results = archive.load(results=True)[page.title]
        # A program that cannot calculate stores nothing, or 0 and a request to calculate.
        blanks = (None, *_ZEROS) if archive.never_calculated else (None,)
        for place in formulas:
            cell = stored[place] = results.cell(*place)
            if cell.value in blanks and cell.data_type in ("n", "d"):
                raise CasanovaError(
                    f"Cell {cell.coordinate} holds a formula with no stored result. "
                    "Open the workbook in a spreadsheet program, recalculate it and save it again."
                )
    if not stored:
        raise CasanovaError(f"The sheet {page.title!r} is empty.")

    lines = sorted({row for row, _ in stored})
    texts = {place: _spell(cell) for place, cell in stored.items()}
    exact = {texts[place] for place, cell in stored.items() if isinstance(cell.value, float)}
    _fill_merged(page, texts)
    hidden = [line for line in lines if getattr(page.row_dimensions.get(line), "hidden", False)]
    if hidden:
        warn(f"Hidden rows are read too: {listing(hidden)}. Delete them to leave them out.")
    columns = [
        Column.of([texts.get((line, column), "") for line in lines])
        for column in range(1, max(column for _, column in stored) + 1)
    ]
    return Sheet(columns, np.array(lines), exact=exact)


def _cells(page: Any) -> dict[tuple[int, int], Any]:
    # The public iter_rows creates every cell up to the last formatted one, which can be billions.
    held = getattr(page, "_cells", None)
    cells = held.values() if isinstance(held, dict) else chain.from_iterable(page.iter_rows())
    return {(cell.row, cell.column): cell for cell in cells if cell.value is not None}


def _named(book: Any, sheet: str | int) -> Any:
    """Find a sheet by its name, or by its place among the tabs that Excel shows."""
    tabs = [name for name in book.sheetnames if book[name].sheet_state == "visible"]
    name = str(sheet)
    by_name = isinstance(sheet, str) and name in book.sheetnames
    if not by_name and name.isdecimal() and 1 <= (place := int(name)) <= len(tabs):
        name = tabs[place - 1]
        if hidden := [n for n in book.sheetnames[: book.sheetnames.index(name)] if n not in tabs]:
            warn(
                f"sheet={sheet} counts the visible tabs, so it is {name!r}. "
                f"Hidden before it: {listing(hidden)}. Give a sheet's name to be certain."
            )
    if name not in book.sheetnames:
        raise unknown("sheet", sheet, book.sheetnames)
    if book[name] not in book.worksheets:
        raise CasanovaError(
            f"The tab {name!r} is a chart, not a table. "
            f"Choose one of {listing(page.title for page in book.worksheets)} with sheet=."
        )
    return book[name]


def _choose(book: Any, sheet: str | int | None) -> Any:
    """Return the sheet that was asked for, or else the first that holds a table."""
    if sheet is not None:
        return _named(book, sheet)
    used = [page for page in book.worksheets if _cells(page)]
    used = [page for page in used if page.sheet_state == "visible"] or used
    if not used:
        raise CasanovaError("The workbook is empty.")
    # A cover sheet with one column of notes is not the table.
    page = next((page for page in used if len({c for _, c in _cells(page)}) > 1), used[0])
    if len(used) > 1:
        warn(
            f"The workbook has the sheets {listing(other.title for other in used)}, and only "
            f'{page.title!r} is read. Choose one with sheet="{page.title}".'
        )
    return page


def _spell(cell: Any) -> str:
    """Write a cell's value as text, as it would be in a CSV file."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, str):
        return _unescape(value) if "_x" in value else value
    if isinstance(value, int | float):
        if isinstance(value, float):
            value = float(f"{value:.15g}")  # Excel shows and compares 0.1 + 0.2 as 0.3.
        if abs(value) >= 1e15 or value != int(value):
            return repr(value)
        # The format 000 shows 7 as the label 007.
        padded = re.fullmatch("00+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)


def _unescape(text: str) -> str:
    """Read the UTF-16 codes, such as _x000D_, in which a workbook stores what XML cannot."""
    text = re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").replace("\0", "")


def _fill_merged(page: Any, texts: dict[tuple[int, int], str]) -> None:
    """Give a cell that is merged downwards to each of its rows, as a reader would."""
    numbers = []
    for area in page.merged_cells.ranges:
        corner = area.min_row, area.min_col
        if corner in texts and area.min_col == area.max_col:
            for row in range(area.min_row, area.max_row + 1):
                texts[row, area.min_col] = texts[corner]
            if isinstance(page.cell(*corner).value, int | float):
                numbers.append(area.coord)
    if numbers:
        warn(
            f"The merged cells {listing(sorted(numbers), 5)} give one number to several rows. "
            "That suits a factor, but counts a measurement more than once."
        )
