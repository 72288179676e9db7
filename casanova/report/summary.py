"""The printed form of a result, which can be shown or saved in several formats."""

import os
from collections.abc import Sequence

from casanova.report import latex, plain, saving, web
from casanova.report.panel import Panel, Sections

SUFFIXES = (".docx", ".xlsx", ".html", ".tex", ".md", ".csv", ".txt")
# The formats that can hold a figure.
ILLUSTRATED = (".docx", ".xlsx", ".html")


class Summary:
    """The printed form of a result. It displays as HTML in a notebook.

    Attributes
    ----------
    tables : list of DataFrame
        The tables in the order printed, unrounded. The cell means of a significant interaction
        are left out, so that the number of tables does not depend on a test.

    Examples
    --------
    >>> import casanova
    >>> kenton = casanova.datasets.load("kenton")
    >>> summary = casanova.penalized_anova("cases ~ C(design)", kenton).fit().summary()
    >>> summary.tables[2]["penalized"].to_dict()
    {2: 'a', 1: 'a', 3: 'b', 4: 'c'}
    """

    def __init__(
        self,
        panels: Sequence[Panel],
        record: Sequence[Panel] | None = None,
        source_file: str | None = None,
    ) -> None:
        # People read `panels`. Scripts read `tables` and the CSV form, which come from `record`
        # if it is given, so that the page can be rearranged or shortened without breaking them.
        record = panels if record is None else record
        self._panels, self._record = (
            [panel for panel in own if not (panel.is_empty or panel.picture)]
            for own in (panels, record)
        )
        self._source_file = source_file
        self._title = self._panels[0].title if self._panels else ""
        self._sections: Sections = {"": self._panels}
        self.tables = [panel.data for panel in record if panel.data is not None]

    def as_text(self) -> str:
        """Return plain text within 100 columns."""
        return plain.text(self._panels)

    def as_html(self) -> str:
        """Return an HTML fragment, which takes its colours from the page."""
        return web.summary(self._panels)

    def as_latex(self) -> str:
        """Return a LaTeX fragment. A table of over 40 lines needs the longtable package."""
        return latex.summary(self._panels)

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        return plain.markdown(self._panels)

    def as_csv(self) -> str:
        """Return the printed tables as CSV. A cell that a spreadsheet would run gets a ``'``."""
        return plain.comma_separated(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file, in the format that its suffix names.

        An existing file is replaced only once the new one is complete. The file from which
        `read_table` read the data is never replaced.

        Parameters
        ----------
        path : str or path-like
            ``.docx`` gives Word tables, ``.xlsx`` a workbook of unrounded numbers, and ``.html`` a
            whole page. ``.tex``, ``.md``, ``.csv`` and ``.txt`` hold what `as_latex`,
            `as_markdown`, `as_csv` and `as_text` return, in UTF-8.

        Examples
        --------
        >>> import casanova, pathlib, tempfile
        >>> results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     results.table("design").save(pathlib.Path(folder, "means.docx"))
        """
        target = saving.check_target(path, SUFFIXES, [self._source_file])
        saving.write_whole(target, self._content(target.suffix.lower()))

    def _content(self, suffix: str) -> bytes:
        """Return the bytes of a file in the format that `suffix` names."""
        if suffix == ".docx":
            from casanova.report import word

            return word.render(self._title, self._sections)
        if suffix == ".xlsx":
            from casanova.report import excel

            return excel.render(self._title, self._sections)
        if suffix == ".html":
            return web.page(self._title, self.as_html()).encode()
        if suffix == ".csv":
            return plain.csv_file(self.as_csv())
        texts = {".tex": self.as_latex, ".md": self.as_markdown, ".txt": self.as_text}
        return texts[suffix]().encode()

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()
