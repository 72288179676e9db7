"""A table that is ready for a paper: three rules, a caption above and notes beneath."""

from casanova.report import escape
from casanova.report.summary import Panel, Summary, latex_table

_RULE = "1pt solid"
# About the characters that a word processor fits across a page.
_PAGE = 90


def _html_table(panel: Panel) -> str:
    """Style every cell on its own, since word processors ignore most of a style sheet."""
    rows = list(zip(*panel.cells(escape.html), strict=True))
    lines = ['<table cellspacing="0" style="border-collapse:collapse;margin:4pt 0;color:inherit">']
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        rules = f"border-top:{_RULE};" * (number == 0)
        rules += f"border-bottom:{_RULE};" * (number in (0, len(rows) - 1))
        cells = []
        for i, cell in enumerate(row):
            side = "right" if i in panel.right else "left"
            # Letters, which have no heading, stand close to their number.
            close = i + 1 < len(row) and not rows[0][i + 1]
            padding = f"2pt {0 if close else 6}pt 2pt {6 if rows[0][i] else 3}pt"
            style = f"{rules}text-align:{side};padding:{padding};white-space:nowrap"
            cells.append(f'<{tag} style="{style}">{cell}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


class PaperTable(Summary):
    """A summary whose first title is the caption of one table."""

    def as_html(self) -> str:
        """Return an HTML fragment that needs no style sheet."""
        parts = ['<div class="casanova tex2jax_ignore mathjax_ignore">']
        parts.append(f'<p style="margin:4pt 0"><b>{escape.html(self._panels[0].title)}</b></p>')
        for panel in self._panels:
            parts += map(_html_table, panel.blocks(_PAGE, gap=1, padding=0))
            small = '<p style="margin:2pt 0;font-size:smaller;max-width:52em">'
            parts += [f"{small}{escape.html(note)}</p>" for note in panel.notes]
        return "\n".join([*parts, "</div>"]).encode("ascii", "xmlcharrefreplace").decode()

    def as_latex(self) -> str:
        """Return a table environment, or for over 40 lines a longtable, which cannot float."""
        parts, caption = [], escape.latex(self._panels[0].title)
        for panel in self._panels:
            parts.append(latex_table(panel))
            parts += [
                rf"\smallskip\noindent{{\footnotesize {escape.latex(n)}\par}}" for n in panel.notes
            ]
        body = "\n\\smallskip\n".join(parts)
        if r"\begin{longtable}" in body:
            return f"\\noindent\\textbf{{{caption}}}\\par\n{body}"
        return (
            f"\\begin{{table}}[htbp]\n\\caption{{{caption}}}\n\\smallskip\n{body}\n\\end{{table}}"
        )
