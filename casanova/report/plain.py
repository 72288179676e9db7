"""Write panels as plain text, Markdown and CSV."""

import csv
import io
import re
from collections.abc import Sequence

from casanova.report import escape, wrapping
from casanova.report.panel import Panel

WIDTH = 100
# tabulate adds this many spaces to a heading.
_PADDING = 2


def _text_table(panel: Panel) -> str:
    """Lay out a panel's table within the page's width, in two halves if it must be."""
    cells = panel.cells(escape.text)
    columns = wrapping.fit(cells, WIDTH, panel.right, _PADDING)
    if panel.halves(wrapping.column_widths(columns, _PADDING), WIDTH):
        # To save the padding, the headings and their rule become ordinary rows.
        columns = wrapping.fit(cells, WIDTH, panel.right, padding=0)
        widths = wrapping.column_widths(columns)
        if halves := panel.halves(widths, WIDTH):
            return "\n\n".join(map(_text_table, halves))
        columns = [
            [[""], head, ["-" * width], *body]
            for (head, *body), width in zip(columns, widths, strict=True)
        ]
    table = panel.render("simple", [["\n".join(cell) for cell in column] for column in columns])
    if not panel.footer:
        return table
    lines, heights = table.splitlines(), [max(map(len, row)) for row in zip(*columns, strict=True)]
    lines.insert(len(lines) - sum(heights[-panel.footer :]), lines[heights[0]])
    return "\n".join(lines)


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
