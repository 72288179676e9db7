"""Take the cells of one sheet from an xlsx workbook."""

import datetime
import io
import re
import warnings
from typing import Any

import numpy as np

from casanova.exceptions import CasanovaError, listing, unknown, warn
from casanova.files.grid import Column, Grid


def read_sheet(data: bytes, sheet: str | int | None) -> Grid:
    """Return the cells as text. A formula gives the result that the spreadsheet stored."""
    page = _choose(_load(data, results=False), sheet)
    stored = _cells(page)
    formulas = [place for place, cell in stored.items() if cell.data_type == "f"]
    if formulas:
        results = _load(data, results=True)[page.title]
        for place in formulas:
            cell = stored[place] = results.cell(*place)
            if cell.value is None and cell.data_type == "n":
                raise CasanovaError(
                    f"Cell {cell.coordinate} holds a formula with no stored result. "
                    "Open the workbook in a spreadsheet program and save it again."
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
    return Grid(columns, np.array(lines), exact=exact)


def _load(data: bytes, results: bool) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # These are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            return openpyxl.load_workbook(io.BytesIO(data), data_only=results, keep_links=False)
    except Exception as error:  # A damaged archive fails in many ways.
        raise CasanovaError(
            "The file is damaged, or is a zip archive or another kind of workbook than xlsx. "
            "Save the table as xlsx or CSV."
        ) from error


def _cells(page: Any) -> dict[tuple[int, int], Any]:
    # iter_rows would create every cell up to the last formatted one, which can be billions.
    return {place: cell for place, cell in page._cells.items() if cell.value is not None}


def _choose(book: Any, sheet: str | int | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    if sheet is not None:
        named = isinstance(sheet, str) and sheet in pages
        if not named and str(sheet).isdecimal() and 1 <= int(sheet) <= len(pages):
            return book.worksheets[int(sheet) - 1]
        if str(sheet) not in pages:
            raise unknown("sheet", sheet, pages)
        return pages[str(sheet)]
    used = [page for page in pages.values() if _cells(page)]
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
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if value != int(value) or abs(value) >= 1e15:
            return repr(value)
        # The format 000 shows 7 as the label 007.
        padded = re.fullmatch("00+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)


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
