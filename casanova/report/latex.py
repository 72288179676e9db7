"""Write panels as LaTeX."""

from collections.abc import Sequence

from casanova.report import escape, wrapping
from casanova.report.panel import Panel, is_raised

# What the article class holds in small type: characters in a line, and lines on a page.
_WIDTH, _PAGE = 74, 40


def _cell(panel: Panel, column: int, lines: list[str]) -> str:
    """Escape the lines of one cell, raising them if the column holds letters."""
    if panel.holds_letters(column) and lines[0] and is_raised(lines[0]):
        texts = [rf"\textsuperscript{{{escape.latex(line)}}}" for line in lines]
    else:
        texts = list(map(escape.latex, lines))
    text = r"\\".join(texts)
    if len(lines) < 2:
        return text
    side = "r" if column in panel.right else "l"
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"


def _block(panel: Panel) -> str:
    """Return one tabular for a panel, or two if its table is too wide for the page."""
    columns = wrapping.fit(panel.cells(escape.text), _WIDTH, panel.right, padding=0)
    # A table of many columns is set in smaller type, which holds more.
    if halves := panel.halves(wrapping.column_widths(columns), _WIDTH + 20):
        return "\n\\smallskip\n".join(map(_block, halves))
    cells = [[_cell(panel, i, cell) for cell in column] for i, column in enumerate(columns)]
    lines = panel.render("latex_raw", cells).splitlines()
    if panel.stubs:  # Letters stand close to their number.
        lines[0] = lines[0].replace("rl", r"r@{\,}l")
    if panel.footer:
        lines.insert(-2 - panel.footer, r"\hline")
    if sum(max(map(len, row)) for row in zip(*columns, strict=True)) > _PAGE:
        lines[0] = lines[0].replace("{tabular}", "{longtable}[l]")
        lines[-1] = r"\end{longtable}"
        if panel.has_header:
            lines[3] += r"\endhead"
    size, gap = ("footnotesize", 3) if len(cells) > 8 and not panel.stubs else ("small", 4)
    return "\n".join([rf"{{\{size}\setlength{{\tabcolsep}}{{{gap}pt}}\noindent", *lines, r"\par}"])


def _table(panel: Panel) -> list[str]:
    """Return any table as a tabular in small type, or a longtable if it is longer than a page."""
    if not panel.columns:
        return []
    blocks = panel.blocks(_WIDTH + 4, gap=1, padding=0)  # "1.5 ± 0.1" is set narrow.
    return ["\n\\smallskip\n".join(map(_block, blocks))]


def _paragraphs(panel: Panel) -> list[str]:
    return [rf"\noindent {escape.latex(text)}\par\smallskip" for text in panel.paragraphs]


def summary(panels: Sequence[Panel]) -> str:
    """Return a fragment with a heading for each panel."""
    parts = []
    for panel in panels:
        parts.append(rf"\subsubsection*{{{escape.latex(panel.title)}}}")
        parts += [*_paragraphs(panel), *_table(panel)]
        parts += [rf"\smallskip\noindent {escape.latex(note)}" for note in panel.notes]
    return "\n\n".join(parts)


def paper_tables(panels: Sequence[Panel]) -> str:
    """Return a table environment for each title. A panel without a title continues the last."""
    tables: list[tuple[str, list[str]]] = []
    for panel in panels:
        if panel.title or not tables:
            tables.append((escape.latex(panel.title), []))
        notes = [
            rf"\smallskip\noindent{{\footnotesize {escape.latex(n)}\par}}" for n in panel.notes
        ]
        tables[-1][1].extend([*_paragraphs(panel), *_table(panel), *notes])
    return "\n\n".join(_captioned(caption, parts) for caption, parts in tables)


def _captioned(caption: str, parts: Sequence[str]) -> str:
    body = "\n\\smallskip\n".join(parts)
    if r"\begin{longtable}" in body or body.count("\n") > 2 * _PAGE:  # A float cannot be broken.
        return f"\\noindent\\textbf{{{caption}}}\\par\n{body}"
    return f"\\begin{{table}}[htbp]\n\\caption{{{caption}}}\n\\smallskip\n{body}\n\\end{{table}}"
