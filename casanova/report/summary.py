"""A summary: titled tables with notes, rendered by tabulate."""

import csv
import io
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from casanova.report import escape, wrapping

WIDTH = 100
# What the article class holds in small type: characters in a line, and lines on a page.
_LATEX_WIDTH, _LATEX_PAGE = 74, 40
_STYLE = (
    "<style>.casanova{overflow-x:auto}"
    # Without a doctype, a table inherits neither colour nor size.
    ".casanova table{border-collapse:collapse;margin:0 0 .8em;table-layout:auto;"
    "color:inherit;font-size:inherit}"
    ".casanova th,.casanova td{padding:.15em .7em;vertical-align:top}"
    ".casanova td+td{white-space:nowrap}"
    ".casanova thead{border-bottom:1px solid}.casanova h4{margin:1.1em 0 .3em}"
    ".casanova p{margin:.3em 0;max-width:52em}</style>"
)


@dataclass(frozen=True)
class Panel:
    """One part of a summary.

    Attributes
    ----------
    data : DataFrame or None
        The unrounded table.
    columns : sequence of (str, list of str)
        The printed table: each heading with its cells. Blank headings print no header row.
    right : collection of int
        The columns that are aligned to the right.
    stubs : int
        In a two-way table, the columns that name a row. The rest are pairs of a mean and letters.
    """

    title: str
    data: pd.DataFrame | None = None
    columns: Sequence[tuple[str, Sequence[str]]] = ()
    right: Collection[int] = ()
    notes: Sequence[str] = ()
    stubs: int = 0

    def blocks(self, width: int, gap: int, padding: int) -> list["Panel"]:
        """Cut a two-way table that is too wide into even parts, each with the stubs.

        Columns stand `gap` apart, and a heading takes `padding` more than its length.
        """
        if not self.stubs:
            return [self]
        sizes = [
            gap + min(30, max(wrapping.width_of(head) + padding, *map(wrapping.width_of, body)))
            for head, body in self.columns
        ]
        room, count = width + gap - sum(sizes[: self.stubs]), (len(sizes) - self.stubs) // 2
        for parts in range(1, count + 1):
            step = 2 * math.ceil(count / parts)
            starts = range(self.stubs, len(sizes), step)
            if all(sum(sizes[i : i + step]) <= room for i in starts):
                break
        stubs = self.columns[: self.stubs]
        return [replace(self, columns=[*stubs, *self.columns[i : i + step]]) for i in starts]

    def cells(self, clean: Callable[[str], str]) -> list[list[str]]:
        """Return each column, heading first, with `clean` applied to every cell."""
        return [[clean(cell) for cell in (head, *body)] for head, body in self.columns]

    def render(self, style: str, cells: list[list[str]]) -> str:
        """Lay columns of escaped cells out in a tabulate style."""
        from tabulate import tabulate

        header, *rows = zip(*cells, strict=True)
        align = ["right" if i in self.right else "left" for i in range(len(cells))]
        return tabulate(
            rows,
            header if any(header) or style == "pipe" else (),
            "plain" if style == "simple" and not any(header) else style,
            colalign=align if rows else None,
            # tabulate would print a level "1.50" as 1.5.
            disable_numparse=True,
        )


def _widths(columns: list[list[list[str]]], padding: int = 0) -> list[int]:
    return [
        max(
            wrapping.width_of(line) + padding * (not i)
            for i, cell in enumerate(own)
            for line in cell
        )
        for own in columns
    ]


def _halves(panel: Panel, widths: list[int], width: int) -> list[Panel]:
    """Cut in two a table of many columns that is too wide. Both parts have the first column."""
    if panel.stubs or len(widths) < 9 or sum(widths) + 2 * (len(widths) - 1) <= width:
        return []
    cut = len(widths) // 2
    return [
        replace(
            panel,
            columns=[panel.columns[i] for i in own],
            right=[at for at, i in enumerate(own) if i in panel.right],
        )
        for own in (range(cut), [0, *range(cut, len(widths))])
    ]


def _text_table(panel: Panel) -> str:
    # tabulate pads a heading by two characters.
    cells = panel.cells(escape.text)
    columns = wrapping.fit(cells, WIDTH, panel.right, padding=2)
    if _halves(panel, _widths(columns, padding=2), WIDTH):
        # To save that padding, the headings and their rule become ordinary rows.
        widths = _widths(columns := wrapping.fit(cells, WIDTH, panel.right, padding=0))
        if halves := _halves(panel, widths, WIDTH):
            return "\n\n".join(map(_text_table, halves))
        columns = [
            [[""], own[0], ["-" * n], *own[1:]] for own, n in zip(columns, widths, strict=True)
        ]
    return panel.render("simple", [["\n".join(lines) for lines in cells] for cells in columns])


def _latex_cell(lines: list[str], right: bool) -> str:
    text = r"\\".join(map(escape.latex, lines))
    if len(lines) < 2:
        return text
    return rf"\begin{{tabular}}[t]{{@{{}}{'r' if right else 'l'}@{{}}}}{text}\end{{tabular}}"


def _latex_block(panel: Panel) -> str:
    columns = wrapping.fit(panel.cells(escape.text), _LATEX_WIDTH, panel.right, padding=0)
    if halves := _halves(panel, _widths(columns), _LATEX_WIDTH + 20):  # Smaller type holds more.
        return "\n\\smallskip\n".join(map(_latex_block, halves))
    cells = [[_latex_cell(c, i in panel.right) for c in column] for i, column in enumerate(columns)]
    lines = panel.render("latex_raw", cells).splitlines()
    if panel.stubs:  # Letters stand close to their number.
        lines[0] = lines[0].replace("rl", r"r@{\,}l")
    if sum(max(map(len, row)) for row in zip(*columns, strict=True)) > _LATEX_PAGE:
        lines[0] = lines[0].replace("{tabular}", "{longtable}[l]")
        lines[-1] = r"\end{longtable}"
        if any(head for head, _ in panel.columns):
            lines[3] += r"\endhead"
    size, gap = ("footnotesize", 3) if len(cells) > 8 and not panel.stubs else ("small", 4)
    return "\n".join([rf"{{\{size}\setlength{{\tabcolsep}}{{{gap}pt}}\noindent", *lines, r"\par}"])


def latex_table(panel: Panel) -> str:
    """Return a tabular in small type, or a longtable if it would not fit on a page."""
    blocks = panel.blocks(_LATEX_WIDTH + 4, gap=1, padding=0)  # "1.5 ± 0.1" is set narrow.
    return "\n\\smallskip\n".join(map(_latex_block, blocks))


class Summary:
    """The printed form of a result. It displays as HTML in a notebook.

    Attributes
    ----------
    tables : list of DataFrame
        The tables in the order printed, unrounded. The cell means of a significant interaction
        are left out, so that their number does not depend on a test.

    Examples
    --------
    >>> import casanova
    >>> kenton = casanova.datasets.load("kenton")
    >>> summary = casanova.penalized_anova("cases ~ C(design)", kenton).fit().summary()
    >>> summary.tables[2]["penalized"].to_dict()
    {2: 'a', 1: 'a', 3: 'b', 4: 'c'}
    """

    def __init__(self, panels: Sequence[Panel]) -> None:
        self._panels = [panel for panel in panels if panel.columns or panel.notes]
        self.tables = [panel.data for panel in panels if panel.data is not None]

    def as_text(self) -> str:
        """Return plain text within 100 columns."""
        parts = []
        for number, panel in enumerate(self._panels):
            lines = wrapping.wrap(escape.text(panel.title), WIDTH) if panel.title else []
            if number == 0:
                lines.append("=" * max(map(wrapping.width_of, lines)))
            if panel.columns:
                blocks = panel.blocks(WIDTH, gap=2, padding=2)
                lines += "\n\n".join(map(_text_table, blocks)).splitlines()
            for note in panel.notes:
                first, *rest = wrapping.wrap(escape.text(note), WIDTH - 2)
                lines += [f"* {first}", *(f"  {line}" for line in rest)]
            parts.append("\n".join(line.rstrip() for line in lines))
        return "\n\n".join(parts)

    def as_html(self) -> str:
        """Return an HTML fragment, which takes its colours from the page."""
        parts = ['<div class="casanova tex2jax_ignore mathjax_ignore">', _STYLE]
        for panel in self._panels:
            parts.append(f"<h4>{escape.html(panel.title)}</h4>")
            if panel.columns:
                table = str(panel.render("unsafehtml", panel.cells(escape.html)))
                # Notebooks align cells to the right unless told otherwise.
                for tag in ("th", "td"):
                    table = table.replace(f"<{tag}>", f'<{tag} style="text-align: left;">')
                parts.append(table)
            parts += [f"<p>{escape.html(note)}</p>" for note in panel.notes]
        # A fragment cannot declare its encoding, so it keeps to ASCII.
        return "\n".join([*parts, "</div>"]).encode("ascii", "xmlcharrefreplace").decode()

    def as_latex(self) -> str:
        """Return a LaTeX fragment. A table of over 40 lines needs the longtable package."""
        parts = []
        for panel in self._panels:
            parts.append(rf"\subsubsection*{{{escape.latex(panel.title)}}}")
            if panel.columns:
                parts.append(latex_table(panel))
            parts += [rf"\smallskip\noindent {escape.latex(note)}" for note in panel.notes]
        return "\n\n".join(parts)

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        parts = []
        for panel in self._panels:
            parts += [f"### {escape.markdown(panel.title)}"] * bool(panel.title)
            if panel.columns:
                parts.append(panel.render("pipe", panel.cells(escape.markdown)))
            if panel.notes:
                parts.append("\n".join(f"- {escape.markdown(note)}" for note in panel.notes))
        return "\n\n".join(parts)

    def as_csv(self) -> str:
        """Return the printed tables as CSV. A cell that a spreadsheet would run gets a ``'``."""
        stream = io.StringIO()
        # Quoting everything keeps a label whole where the list separator is a semicolon.
        writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for panel in self._panels:
            table = zip(*panel.cells(str), strict=True)
            rows = [*filter(any, [[panel.title], *table]), *([note] for note in panel.notes), []]
            writer.writerows([escape.csv(cell) for cell in row] for row in rows)
        return stream.getvalue()

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()
