"""Tables and reports that are ready for a paper: three rules, a caption above and notes beneath."""

from dataclasses import replace

from casanova.report import latex, web
from casanova.report.panel import Panel, Sections
from casanova.report.summary import Summary


class PaperTable(Summary):
    """A summary whose titles are the captions of tables."""

    def as_html(self) -> str:
        """Return an HTML fragment that needs no style sheet."""
        return web.paper_tables(self._panels)

    def as_latex(self) -> str:
        """Return a table environment, or for over 40 lines a longtable, which cannot float."""
        return latex.paper_tables(self._panels)


class Report(Summary):
    """A document of tables, figures and text. A workbook has a sheet for each section."""

    def __init__(self, title: str, sections: Sections, source_file: str | None) -> None:
        kept = {name: [p for p in own if not p.is_empty] for name, own in sections.items()}
        kept = {name: own for name, own in kept.items() if own}
        # The formats of plain text have no sections, so there a heading titles the first panel.
        panels: list[Panel] = []
        for heading, (first, *rest) in kept.items():
            panels += [replace(first, title=first.title or heading), *rest]
        super().__init__(panels, source_file=source_file)
        self._title, self._sections = title, kept

    def as_html(self) -> str:
        """Return an HTML fragment, with the figures inside it."""
        return web.report(self._title, self._sections)
