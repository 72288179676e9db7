"""Write panels as an Excel workbook, in which numbers are numbers and text is never a formula."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import openpyxl
from openpyxl.drawing.image import Image
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.worksheet.pagebreak import Break

from casanova.exceptions import CasanovaError
from casanova.report import escape, numbers, wrapping
from casanova.report.numbers import PrintedNumber
from casanova.report.panel import Column, Panel, Sections

_MOST_COLUMNS = 16_384
# Sentences are wrapped across at least this many characters.
_SENTENCE_WIDTH = 90
# In pixels: an inch, and the height of a row.
_INCH, _ROW_HEIGHT = 96, 20
_NUMBER = re.compile(r"[-−]?\d[\d,]*(\.\d+)?(e[-+]\d+)?")
_BOLD, _RULE = Font(name="Calibri", size=11, bold=True), Side("thin")
_INDENTED, _RIGHT = Alignment("left", indent=1), Alignment("right")


def _number_format(text: str) -> str:
    """Return the format under which Excel shows a number as `text` does."""
    if text.startswith("<"):
        return f'[{text}]"{text}";{_number_format(text[1:])}'
    if not (match := _NUMBER.match(text)):
        return "General"
    decimals = "." + "0" * (len(match[1]) - 1) if match[1] else ""
    return "#,##" * ("," in match[0]) + "0" + decimals + "E+00" * bool(match[2])


def _write_text(cell: Any, text: str) -> None:
    """Fill a cell with text that Excel will never run as a formula."""
    # Excel reads _x000A_ as the code of a character, unless its underscore is coded too.
    cell.value = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", escape.text(text))
    cell.data_type = "s"  # openpyxl would store "=A1" as a formula, and "#N/A" as an error.
    if text.startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # It then stays text when the cell is edited.


def _write(cell: Any, text: str, numeric: bool) -> None:
    """Fill a cell. Plain text becomes a number only in a `numeric` column, so 007 stays a label."""
    if isinstance(text, PrintedNumber) and math.isfinite(text.value):
        cell.value, cell.number_format = text.value, _number_format(text)
    elif numeric and _NUMBER.fullmatch(text):
        cell.value = float(text.replace(",", "").replace("−", "-"))
        cell.number_format = _number_format(text)
    elif text:
        _write_text(cell, text)


def _columns(panel: Panel) -> Iterator[tuple[Column, bool]]:
    """Yield each column, and whether it holds numbers. A mean ± SE becomes two columns."""
    for i, (head, body) in enumerate(panel.columns):
        errors = [getattr(text, "se", None) for text in body]
        if all(se is None for se in errors):
            yield (head, body), i in panel.right
            continue
        means, ses = list(body), [""] * len(body)
        for row, (text, se) in enumerate(zip(body, errors, strict=True)):
            if isinstance(text, PrintedNumber) and se is not None:
                mean_text, _, se_text = text.partition(" ± ")
                means[row] = numbers.printed(mean_text, text.value)
                ses[row] = numbers.printed(se_text, se)
        yield (head.removesuffix(" ± SE"), means), True
        yield ("SE", ses), True


class _SheetWriter:
    """Writes panels down one sheet."""

    def __init__(self, sheet: Any, panels: Sequence[Panel]) -> None:
        self._sheet, self._row = sheet, 1
        widths: dict[int, int] = {}
        for panel in panels:
            for i, ((head, body), _) in enumerate(_columns(panel), 1):
                widest = max(map(wrapping.width_of, (head, *body)))
                widths[i] = max(widths.get(i, 0), min(widest, 45) + 3)
        if len(widths) > _MOST_COLUMNS:
            raise CasanovaError(
                f"A table has {len(widths):,} columns, and Excel takes {_MOST_COLUMNS:,}. "
                "Save it as .html, or analyze fewer responses at a time."
            )
        # A sentence is merged across the first columns, so that it wraps and can be printed.
        self._span, self._span_width = 0, 0
        while self._span_width < _SENTENCE_WIDTH:
            self._span += 1
            self._span_width += widths.setdefault(self._span, 10)
        for i, width in widths.items():
            sheet.column_dimensions[get_column_letter(i)].width = width
        sheet.sheet_view.showGridLines = False
        if sum(widths.values()) < 2 * _SENTENCE_WIDTH:
            sheet.sheet_properties.pageSetUpPr.fitToPage = True
            sheet.page_setup.fitToHeight = 0

    def sentence(self, text: str, bold: bool = False) -> None:
        """Write a title or a note across the width of the sheet."""
        cell = self._sheet.cell(self._row, 1)
        _write_text(cell, text)
        cell.alignment = Alignment(vertical="top", wrap_text=True)
        if bold:
            cell.font = _BOLD
        # Not merge_cells(), which compares each range with all the earlier ones.
        merged = f"A{self._row}:{get_column_letter(self._span)}{self._row}"
        self._sheet.merged_cells.ranges.add(CellRange(merged))
        lines = len(wrapping.wrap(text, self._span_width))
        self._sheet.row_dimensions[self._row].height = min(15 * lines, 409)
        self._row += 1

    def table(self, panel: Panel) -> None:
        """Write a panel's table, with rules above it, under its headings and below it."""
        first, last = 0 if panel.has_header else 1, len(panel.columns[0][1])
        rules = {
            row: Border(top=_RULE if row == first else None, bottom=_RULE if below else None)
            for row in (first, last - panel.footer, last)
            for below in [row in (0, last - panel.footer, last)]
        }
        for i, ((head, body), numeric) in enumerate(_columns(panel), 1):
            for row, text in enumerate((head, *body)[first:], first):
                cell = self._sheet.cell(self._row + row - first, i)
                _write(cell, text, numeric and row > 0)
                if text and not numeric and i > 1:
                    cell.alignment = _INDENTED
                elif text and numeric != (cell.data_type == "n"):
                    cell.alignment = _RIGHT if numeric else _INDENTED
                if row == 0:
                    cell.font = _BOLD
                if row in rules:
                    cell.border = rules[row]
        self._row += last + 1 - first

    def picture(self, png: bytes, inches: float) -> None:
        """Place a PNG image `inches` wide, and start a new printed page after it."""
        image = Image(io.BytesIO(png))
        width = round(_INCH * inches)
        image.width, image.height = width, width * image.height // image.width
        self._sheet.add_image(image, f"A{self._row}")
        self._row += math.ceil(image.height / _ROW_HEIGHT) + 1
        self._sheet.row_breaks.append(Break(self._row))  # A printed page holds one figure.

    def panel(self, panel: Panel) -> None:
        """Write a panel's title, paragraphs, table, picture and notes."""
        if panel.title:
            self.sentence(panel.title, bold=not panel.picture)
        for text in panel.paragraphs:
            self.sentence(text)
        if panel.columns:
            self.table(panel)
        if panel.picture:
            self.picture(panel.picture, panel.picture_inches)
        for note in panel.notes:
            self.sentence(note)
        self._row += 1


def render(title: str, sections: Sections) -> bytes:
    """Return the content of an .xlsx file, with a sheet for each section."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.title, book.properties.creator = escape.text(title)[:255], None
    for heading, panels in sections.items():
        writer = _SheetWriter(book.create_sheet(heading or "Results"), panels)
        if heading and len(book.worksheets) == 1:
            writer.sentence(title, bold=True)
        for panel in panels:
            writer.panel(panel)
    book.save(stream := io.BytesIO())
    return stream.getvalue()
