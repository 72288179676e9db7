"""A summary: titled tables with notes, rendered by tabulate."""

import csv
import io
import textwrap
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from casanova.report import escape

WIDTH = 100
_STYLE = (
    "<style>.casanova table{border-collapse:collapse;margin:0 0 .8em;table-layout:auto}"
    ".casanova th,.casanova td{padding:.15em .7em;overflow-wrap:anywhere}"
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
    """

    title: str
    data: pd.DataFrame | None = None
    columns: Sequence[tuple[str, Sequence[str]]] = ()
    right: Collection[int] = ()
    notes: Sequence[str] = ()

    def render(self, style: str, clean: Callable[[str], str], width: int | None = None) -> str:
        """Lay the table out in a tabulate style, wrapping cells to fit any `width`."""
        from tabulate import tabulate

        cells = [[clean(cell) for cell in (head, *body)] for head, body in self.columns]
        if width:
            cells = _wrapped(cells, width, self.right)
        header, *rows = zip(*cells, strict=True)
        return tabulate(
            rows,
            header if any(header) or style == "pipe" else (),
            "plain" if style == "simple" and not any(header) else style,
            colalign=["right" if i in self.right else "left" for i in range(len(cells))]
            if rows
            else None,
            # tabulate would print a level "1.50" as 1.5.
            disable_numparse=True,
        )


def _wrapped(cells: list[list[str]], width: int, fixed: Collection[int]) -> list[list[str]]:
    """Narrow the widest columns of text until the table fits."""
    # tabulate pads a heading by two characters, and puts two between columns.
    widths = [max([len(head) + 2, *map(len, body)]) for head, *body in cells]
    while sum(widths) + 2 * (len(widths) - 1) > width:
        widths[max(range(len(widths)), key=lambda i: widths[i] - 10 * (i in fixed))] -= 1
    return [
        [
            textwrap.fill(head, most - 2),
            *(cell if len(cell) <= most else textwrap.fill(cell, most) for cell in body),
        ]
        for (head, *body), most in zip(cells, widths, strict=True)
    ]


class Summary:
    """The printed form of a result. It displays as HTML in a notebook.

    Attributes
    ----------
    tables : list of DataFrame
        The tables in the order printed, unrounded.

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
            title = textwrap.wrap(escape.text(panel.title), WIDTH)
            lines = [*title, "=" * max(map(len, title))] if number == 0 else title
            if panel.columns:
                lines += panel.render("simple", escape.text, WIDTH).splitlines()
            for note in panel.notes:
                lines += textwrap.wrap(
                    escape.text(note), WIDTH, initial_indent="* ", subsequent_indent="  "
                )
            parts.append("\n".join(line.rstrip() for line in lines))
        return "\n\n".join(parts)

    def as_html(self) -> str:
        """Return an HTML fragment, which takes its colours from the page."""
        parts = ['<div class="casanova tex2jax_ignore mathjax_ignore">', _STYLE]
        for panel in self._panels:
            parts.append(f"<h4>{escape.html(panel.title)}</h4>")
            if panel.columns:
                table = str(panel.render("unsafehtml", escape.html))
                # Notebooks align cells to the right unless told otherwise.
                for tag in ("th", "td"):
                    table = table.replace(f"<{tag}>", f'<{tag} style="text-align: left;">')
                parts.append(table)
            parts += [f"<p>{escape.html(note)}</p>" for note in panel.notes]
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """Return a LaTeX fragment. A table of over 40 rows needs the longtable package."""
        parts = []
        for panel in self._panels:
            parts.append(rf"\subsubsection*{{{escape.latex(panel.title)}}}")
            if panel.columns:
                table = panel.render("latex_raw", escape.latex)
                if len(panel.columns[0][1]) > 40:
                    table = table.replace("{tabular}", "{longtable}")
                    table = table.replace("\\\\\n\\hline", "\\\\\n\\hline\\endhead", 1)
                parts.append(f"{{\\small\\noindent\n{table}\n}}")
            parts += [rf"\smallskip\noindent {escape.latex(note)}" for note in panel.notes]
        return "\n\n".join(parts)

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        parts = []
        for panel in self._panels:
            parts.append(f"### {escape.markdown(panel.title)}")
            if panel.columns:
                parts.append(panel.render("pipe", escape.markdown))
            if panel.notes:
                parts.append("\n".join(f"- {escape.markdown(note)}" for note in panel.notes))
        return "\n\n".join(parts)

    def as_csv(self) -> str:
        """Return the printed tables as CSV. A cell that a spreadsheet would run gets a ``'``."""
        stream = io.StringIO()
        # Quoting everything keeps a label whole where the list separator is a semicolon.
        writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)
        for panel in self._panels:
            table = zip(*((head, *body) for head, body in panel.columns), strict=True)
            rows = [[panel.title], *filter(any, table), *([note] for note in panel.notes), []]
            writer.writerows([escape.csv(cell) for cell in row] for row in rows)
        return stream.getvalue()

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()
