"""Write panels as plain text, Markdown and CSV."""

import csv
import io
import itertools
import re
from collections.abc import Sequence

from casanova.report import escape, wrapping
from casanova.report.panel import Panel

WIDTH = 100
# A heading has this many spaces beyond its length, unless the table is too wide for them.
_PADDING = 2


def _text_table(panel: Panel) -> str:
    """Lay out a panel's table within the page's width, in two halves if it must be.

    tabulate gives the same layout, but is too slow for the tables of hundreds of responses.
    """
    cells = panel.cells(lambda cell: escape.text(cell).strip())
    for padding in (_PADDING, 0):
        columns = wrapping.fit(cells, WIDTH, panel.right, padding)
        widths = wrapping.column_widths(columns, padding * panel.has_header)
        if not (halves := panel.halves(widths, WIDTH)):
            break
    else:
        return "\n\n".join(map(_text_table, halves))
    header, *rows = zip(*columns, strict=True)
    rule = tuple(["-" * width] for width in widths)
    if panel.footer:
        rows.insert(-panel.footer, rule)
    lines = []
    for row in [header, rule, *rows] if panel.has_header else rows:
        for texts in itertools.zip_longest(*row, fillvalue=""):
            padded = (_pad(text, widths[i], i in panel.right) for i, text in enumerate(texts))
            lines.append("  ".join(padded))
    return "\n".join(lines)


def _pad(text: str, width: int, on_left: bool) -> str:
    spaces = " " * (width - wrapping.width_of(text))
    return spaces + text if on_left else text + spaces


def text(panels: Sequence[Panel]) -> str:
    """Return plain text within 100 columns."""
    parts = []
    for number, panel in enumerate(panels):
        lines = wrapping.wrap(escape.text(panel.title), WIDTH) if panel.title else []
        if number == 0 and lines:
            lines.append("=" * max(map(wrapping.width_of, lines)))
        for paragraph in panel.paragraphs:
            first, *rest = wrapping.wrap(escape.text(paragraph), WIDTH - 2)
            lines += [first, *(f"  {line}" for line in rest)]
        if panel.columns:
            blocks = panel.blocks(WIDTH, gap=2, padding=_PADDING)
            lines += [""] * bool(panel.paragraphs)
            lines += "\n\n".join(map(_text_table, blocks)).splitlines()
        for note in panel.notes:
            first, *rest = wrapping.wrap(escape.text(note), WIDTH - 2)
            lines += [f"* {first}", *(f"  {line}" for line in rest)]
        parts.append("\n".join(line.rstrip() for line in lines))
    return "\n\n".join(parts)


def markdown(panels: Sequence[Panel]) -> str:
    """Return Markdown with pipe tables."""
    parts = []
    for panel in panels:
        parts += [f"### {escape.markdown(panel.title)}"] * bool(panel.title)
        parts += map(escape.markdown, panel.paragraphs)
        if panel.columns:
            parts.append(panel.render("pipe", panel.cells(escape.markdown)))
        if panel.notes:
            parts.append("\n".join(f"- {escape.markdown(note)}" for note in panel.notes))
    return "\n\n".join(parts)


def comma_separated(panels: Sequence[Panel]) -> str:
    """Return CSV. Scripts expect a table directly under its title, so all sentences follow it."""
    stream = io.StringIO()
    # Quoting everything keeps a label whole where the list separator is a semicolon.
    writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for panel in panels:
        table = filter(any, [[panel.title], *zip(*panel.cells(str), strict=True)])
        rows = [*table, *([sentence] for sentence in (*panel.paragraphs, *panel.notes)), []]
        writer.writerows([escape.csv(cell) for cell in row] for row in rows)
    return stream.getvalue()


def csv_file(content: str) -> bytes:
    """Encode CSV with a byte order mark, without which Excel misreads the sign ±."""
    # A reader that does not know the mark misses the first quote, and splits the title at commas.
    title, newline, rest = content.partition("\n")
    return (re.sub(r",(?=\s*[-+=@])", ",'", title) + newline + rest).encode("utf-8-sig")
