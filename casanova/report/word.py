"""Write panels as a Word document, with tables ruled as journals print them."""

import io
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from xml.sax.saxutils import escape as escape_xml

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor

from casanova.report import escape, wrapping
from casanova.report.numbers import PrintedNumber
from casanova.report.panel import Panel, Sections, is_raised

# Lengths are in points. The page is A4, with margins of 2 cm.
_TEXT_WIDTH, _PICTURE_HEIGHT = 481.0, 600.0
_CELL_MARGIN = 4.0
# The width of a digit in the tables' type, Times at 9.5 points.
_DIGIT = 4.75
# A table with more rows than this may be broken between pages.
_ROWS_KEPT_TOGETHER = 40
# Each style's size, its space before and after, and whether it is bold.
_STYLES = {
    "Normal": (11, 0, 6, False),
    "Title": (16, 0, 10, True),
    "Heading 1": (13, 16, 4, True),
    "Caption": (10, 12, 4, True),
    "Figure Caption": (10, 2, 12, False),
    "Table Text": (9.5, 1, 1, False),
    "Table Note": (8.5, 3, 0, False),
}


def _width(text: str) -> float:
    """Estimate the width of text, a little generously."""
    narrow = sum(map(text.count, " .,:;()-iljtf"))
    wide = sum(char.isupper() or char in "mw%" for char in text)
    return _DIGIT * (1.04 * wrapping.width_of(text) - 0.42 * narrow + 0.55 * wide)


def _twips(points: float) -> int:
    return round(20 * points)


def _run(text: str, properties: str = "") -> str:
    content = f'<w:t xml:space="preserve">{escape_xml(escape.text(text))}</w:t>'
    return f"<w:r><w:rPr>{properties}</w:rPr>{content}</w:r>" if text else ""


@dataclass(frozen=True)
class _WordColumn:
    """A column of a Word table, in which a mean shares its cell with its letters.

    Attributes
    ----------
    before, after : float
        The widest text on each side of the decimal point. Without letters, all is `before`.
    """

    heading: str
    cells: list[tuple[str, str]]
    alignment: str
    before: float
    after: float
    indent: float = 0.0

    @classmethod
    def of(cls, panel: Panel, i: int) -> "_WordColumn":
        """Take column `i` of a panel, together with the letters on its right, if it has any."""
        heading, body = panel.columns[i]
        if not panel.holds_letters(i + 1):
            widest = max(map(_width, body), default=0.0)
            alignment = "right" if i in panel.right else "left"
            # Text that follows a column of numbers would otherwise almost touch them.
            indent = 8.0 * (alignment == "left" and i - 1 in panel.right)
            return cls(heading, [(text, "") for text in body], alignment, widest, 0.0, indent)
        cells = list(zip(body, panel.columns[i + 1][1], strict=True))
        wholes = [_width(re.split(r"[. ]", text)[0]) for text in body]
        after = max(
            _width(text) - whole + _width(f" {letters}") * (0.7 if is_raised(letters) else 1)
            for (text, letters), whole in zip(cells, wholes, strict=True)
        )
        return cls(heading, cells, "decimal", max(wholes), after)

    @property
    def width(self) -> float:
        """The width that the column needs. A long heading goes on two or more lines."""
        word = max(map(_width, self.heading.split()), default=0.0)
        heading = 1.1 * max(min(word, 150.0), min(_width(self.heading), 70.0))
        return (
            max(heading, min(self.before + self.after, 220.0)) + 2 * _CELL_MARGIN + 2 + self.indent
        )

    def paragraph(self, row: int, width: float) -> tuple[str, str]:
        """Return the properties and the runs of a cell. Row 0 is the heading."""
        side = self.alignment.replace("decimal", "center")
        aligned = f'<w:ind w:left="{_twips(self.indent)}"/><w:jc w:val="{side}"/>'
        if row == 0:
            return aligned, _run(self.heading, "<w:b/>")
        text, letters = self.cells[row - 1]
        if self.alignment != "decimal":
            return aligned, _run(text)
        runs = _run(text)
        if letters:
            raised = '<w:vertAlign w:val="superscript"/>' * is_raised(letters)
            runs += _run(" ") + _run(letters, raised)
        if not isinstance(text, PrintedNumber):
            return aligned, runs
        # A decimal tab stop aligns the number in a cell without any tab character.
        spare = max(width - 2 * _CELL_MARGIN - self.before - self.after, 0.0)
        stop = _twips(self.before + spare / 2)
        return f'<w:tabs><w:tab w:val="decimal" w:pos="{stop}"/></w:tabs>', runs


def _columns(panel: Panel) -> list[_WordColumn]:
    own = (i for i in range(len(panel.columns)) if not panel.holds_letters(i))
    return [_WordColumn.of(panel, i) for i in own]


def _widths(columns: list[_WordColumn]) -> list[float]:
    """Share the page among the columns. If it is too narrow, text wraps before numbers do."""
    widths = [column.width for column in columns]
    if (total := sum(widths)) <= _TEXT_WIDTH:
        return [width + min((_TEXT_WIDTH - total) / len(widths), 24.0) for width in widths]
    spare = [max(w - 50, 0) * (c.alignment == "left") for c, w in zip(columns, widths, strict=True)]
    share = min((total - _TEXT_WIDTH) / max(sum(spare), 1.0), 1.0)
    widths = [width - share * own for width, own in zip(widths, spare, strict=True)]
    return [width * _TEXT_WIDTH / sum(widths) for width in widths]


def _add_table(document: Any, panel: Panel) -> None:
    """Add a table with rules above, below, under the headings and over any footer.

    The rows are written as XML, since python-docx has no call for rules or repeated headings.
    """
    columns = _columns(panel)
    widths, last = _widths(columns), len(columns[0].cells)
    table = document.add_table(rows=0, cols=len(columns))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    first = 0 if panel.has_header else 1
    for row in range(first, last + 1):
        rules = '<w:top w:val="single" w:sz="8"/>' * (row == first)
        if row in (0, last - panel.footer, last):
            rules += f'<w:bottom w:val="single" w:sz="{8 if row == last else 4}"/>'
        near_an_end = row < 3 or row > last - 3 - panel.footer
        stays = (last <= _ROWS_KEPT_TOGETHER or near_an_end) and (row < last or bool(panel.notes))
        cells = []
        for column, width in zip(columns, widths, strict=True):
            properties, runs = column.paragraph(row, width)
            cells.append(
                f'<w:tc><w:tcPr><w:tcW w:w="{_twips(width)}" w:type="dxa"/>'
                f'<w:tcBorders>{rules}</w:tcBorders><w:tcMar><w:left w:w="{_twips(_CELL_MARGIN)}" '
                f'w:type="dxa"/><w:right w:w="{_twips(_CELL_MARGIN)}" w:type="dxa"/></w:tcMar>'
                f'<w:vAlign w:val="{"top" if row else "bottom"}"/></w:tcPr>'
                f'<w:p><w:pPr><w:pStyle w:val="TableText"/>{"<w:keepNext/>" * stays}{properties}'
                f"</w:pPr>{runs}</w:p></w:tc>"
            )
        flags = "<w:cantSplit/>" + "<w:tblHeader/>" * (row == 0)
        xml = f"<w:tr {nsdecls('w')}><w:trPr>{flags}</w:trPr>{''.join(cells)}</w:tr>"
        table._tbl.append(parse_xml(xml))


def _blocks(panel: Panel) -> list[Panel]:
    """Cut a two-way table into parts that fit across the page."""
    if not panel.stubs:
        return [panel]
    widths = [column.width for column in _columns(panel)]
    return panel.cut(widths[panel.stubs :], _TEXT_WIDTH - sum(widths[: panel.stubs]))


def _add_panel(document: Any, panel: Panel) -> None:
    """Add a panel's title, paragraphs, picture, table and notes to the document."""

    def add(text: str, style: str) -> Any:
        return document.add_paragraph(escape.text(text), style)

    if panel.picture:
        shape = document.add_picture(io.BytesIO(panel.picture))
        scale = min(1.0, Pt(_TEXT_WIDTH) / shape.width, Pt(_PICTURE_HEIGHT) / shape.height)
        shape.width, shape.height = int(scale * shape.width), int(scale * shape.height)
        document.paragraphs[-1].paragraph_format.keep_with_next = True
        add(panel.title, "Figure Caption")
    elif panel.title:
        add(panel.title, "Caption")
    for text in panel.paragraphs:
        add(text, "Normal")
    for number, block in enumerate(_blocks(panel) if panel.columns else ()):
        if number or not panel.title:  # Word joins two tables that nothing separates.
            add("", "Table Note")
        _add_table(document, block)
    for note in panel.notes:
        add(note, "Table Note" if panel.columns else "Normal")


def _blank_document(title: str) -> Any:
    """Return an empty A4 document with the report's styles."""
    document: Any = docx.Document()
    page = document.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(20)
    about = document.core_properties
    about.title, about.author, about.comments = escape.text(title)[:255], "", ""
    about.created = about.modified = datetime.now(UTC)
    for name, (size, before, after, bold) in _STYLES.items():
        if name not in document.styles:
            document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style = document.styles[name]
        # The template's theme fonts and coloured border would override what is set below.
        for tag in ("w:rFonts", "w:pBdr"):
            for element in list(style.element.iter(qn(tag))):
                element.getparent().remove(element)
        font, spacing = style.font, style.paragraph_format
        font.name, font.size, font.bold = "Times New Roman", Pt(size), bold
        font.color.rgb = RGBColor(0, 0, 0)
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
        spacing.keep_with_next = bold
    return document


def render(title: str, sections: Sections) -> bytes:
    """Return the content of a .docx file. The title is printed only above named sections."""
    document = _blank_document(title)
    if any(sections):
        document.add_paragraph(escape.text(title), "Title")
    for heading, panels in sections.items():
        if heading:
            paragraph = document.add_paragraph(escape.text(heading), "Heading 1")
            # If LibreOffice has to move this heading itself, it parts figures from their captions.
            paragraph.paragraph_format.page_break_before = any(panel.picture for panel in panels)
        for panel in panels:
            _add_panel(document, panel)
    document.save(stream := io.BytesIO())
    return stream.getvalue()
