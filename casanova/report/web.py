"""Write panels as HTML: fragments for a notebook or a word processor, and whole pages."""

import base64
from collections.abc import Sequence

from casanova.report import escape
from casanova.report.panel import Panel, Sections, is_raised

_OPENING = '<div class="casanova tex2jax_ignore mathjax_ignore">'
_SUMMARY_STYLE = (
    "<style>.casanova{overflow-x:auto}"
    # Without a doctype, a table inherits neither colour nor size.
    ".casanova table{border-collapse:collapse;margin:0 0 .8em;table-layout:auto;"
    "color:inherit;font-size:inherit}"
    ".casanova th,.casanova td{padding:.15em .7em;vertical-align:top}"
    ".casanova td+td{white-space:nowrap}"
    ".casanova thead{border-bottom:1px solid}.casanova h4{margin:1.1em 0 .3em}"
    ".casanova p{margin:.3em 0;max-width:52em}</style>"
)
_PAGE_STYLE = (
    "body{font:15px/1.4 Georgia,'Times New Roman',serif;font-variant-numeric:lining-nums;"
    "max-width:56em;margin:2em auto;padding:0 1em}h1{font-size:1.5em}"
    "h2{font-size:1.2em;margin:1.8em 0 .3em}.casanova{overflow-x:auto}sup{line-height:0}"
    "figure{margin:1.5em 0;break-inside:avoid}img{max-width:100%}"
)
_RULE = "1pt solid"
# About the number of characters that a word processor fits across a page.
_PAGE_WIDTH = 90


def _ascii(parts: Sequence[str]) -> str:
    """Join the parts of a fragment, in ASCII because a fragment cannot declare its encoding."""
    return "\n".join(parts).encode("ascii", "xmlcharrefreplace").decode()


def summary(panels: Sequence[Panel]) -> str:
    """Return a fragment that takes its colours from the page."""
    parts = [_OPENING, _SUMMARY_STYLE]
    for panel in panels:
        parts.append(f"<h4>{escape.html(panel.title)}</h4>")
        parts += [f"<p>{escape.html(text)}</p>" for text in panel.paragraphs]
        if panel.columns:
            table = str(panel.render("unsafehtml", panel.cells(escape.html)))
            # Notebooks align cells to the right unless told otherwise.
            for tag in ("th", "td"):
                table = table.replace(f"<{tag}>", f'<{tag} style="text-align: left;">')
            parts.append(table)
        parts += [f"<p>{escape.html(note)}</p>" for note in panel.notes]
    return _ascii([*parts, "</div>"])


def _ruled_table(panel: Panel) -> str:
    """Style every cell separately, since word processors ignore most of a style sheet."""
    rows = list(zip(*panel.cells(escape.html), strict=True))
    ruled_below = (0, len(rows) - 1 - panel.footer, len(rows) - 1)
    lines = ['<table cellspacing="0" style="border-collapse:collapse;margin:4pt 0;color:inherit">']
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        rules = f"border-top:{_RULE};" * (number == 0)
        rules += f"border-bottom:{_RULE};" * (number in ruled_below)
        cells = []
        for i, cell in enumerate(row):
            letters = panel.holds_letters(i)
            if letters and cell:
                # Word processors drop the padding, so only a space keeps letters off the number.
                cell = "\xa0" + (f"<sup>{cell}</sup>" if is_raised(cell) else cell)
            side = "right" if i in panel.right else "left"
            padding = f"2pt {0 if panel.holds_letters(i + 1) else 6}pt 2pt {0 if letters else 6}pt"
            style = f"{rules}text-align:{side};padding:{padding};"
            style += "white-space:nowrap" if number else "vertical-align:bottom"
            cells.append(f'<{tag} style="{style}">{cell}</{tag}>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])


def _figure(picture: bytes, inches: float, caption: str) -> str:
    """Return a figure with its PNG image embedded, so that the page needs no other file."""
    source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    return (
        f'<figure><img src="{source}" width="{round(110 * inches)}" alt="A plot of the means">'
        f'<figcaption style="font-size:smaller">{escape.html(caption)}</figcaption></figure>'
    )


def paper_tables(panels: Sequence[Panel]) -> str:
    """Return a fragment of captioned, ruled tables, which needs no style sheet."""
    parts = [_OPENING]
    for number, panel in enumerate(panels):
        if panel.picture:
            parts.append(_figure(panel.picture, panel.picture_inches, panel.title))
        elif panel.title:
            above = 16 if number else 4
            parts.append(f'<p style="margin:{above}pt 0 4pt"><b>{escape.html(panel.title)}</b></p>')
        parts += [f"<p>{escape.html(text)}</p>" for text in panel.paragraphs]
        if panel.columns:
            parts += map(_ruled_table, panel.blocks(_PAGE_WIDTH, gap=1, padding=0))
        small = '<p style="margin:2pt 0;font-size:smaller;max-width:52em">'
        opening = small if panel.columns else "<p>"
        parts += [f"{opening}{escape.html(note)}</p>" for note in panel.notes]
    return _ascii([*parts, "</div>"])


def page(title: str, body: str) -> str:
    """Wrap a fragment in a page that refers to no other file."""
    name = escape.html(title).replace("<span>$</span>", "$")  # A page's title holds no markup.
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{name}</title>\n<style>{_PAGE_STYLE}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )


def report(title: str, sections: Sections) -> str:
    """Return a fragment with a title, and the tables and figures of each section."""
    parts = [f"<h1>{escape.html(title)}</h1>"]
    for heading, panels in sections.items():
        parts += [f"<h2>{escape.html(heading)}</h2>", paper_tables(panels)]
    return _ascii(parts)
