"""The results of `analyze`."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from casanova.analysis.document import ReportRequest, analysed, report
from casanova.analysis.means_table import MeansTable, TableRequest
from casanova.analysis.study import Study, attributed, recorded_warnings, warn_briefly
from casanova.classical.plots import MeansOptions, means_grid
from casanova.classical.results import ANOVAResults
from casanova.exceptions import CasanovaError, known_options, unknown
from casanova.report import saving
from casanova.report.display import DisplayNames
from casanova.report.noted import noted
from casanova.report.panel import Panel
from casanova.report.paper import PaperTable
from casanova.report.summary import ILLUSTRATED, SUFFIXES, Summary
from casanova.results.marks import Marking

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _NoSuchFit(CasanovaError, KeyError):
    """A key without results. It is a `KeyError` too, so that ``in`` and ``get`` work."""

    __str__ = CasanovaError.__str__  # KeyError would print the message in quotes.


class Analyses(Mapping[Any, ANOVAResults]):
    """The classical fits of several responses and subsets, which `analyze` returns.

    It maps each response, as it was written, to its `ANOVAResults`. With ``by``, a key is the
    response followed by the subset's level of each column.

    Attributes
    ----------
    failed : dict
        The reason for each fit that was refused, under the key that its results would have had.

    Examples
    --------
    >>> import casanova
    >>> fits = casanova.analyze("yield ~ variety", casanova.datasets.load("barley"), by="year")
    >>> list(fits), fits.failed
    ([('yield', 1931), ('yield', 1932)], {})
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._results = {outcome.key: results for outcome, results in study.fitted()}
        self.failed = {o.key: o.reason for o in study.outcomes if o.results is None}

    def __getitem__(self, key: Any) -> ANOVAResults:
        if key in self._results:
            return self._results[key]
        if key in self.failed:
            raise _NoSuchFit(f"The fit of {key!r} failed. {self.failed[key]}")
        raise _NoSuchFit(str(unknown("fit", key, self._results)))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @known_options
    def anova_table(self, typ: int = 2, effect_sizes: bool = False) -> pd.DataFrame:
        """Return the analyses of variance of all the fits, one beneath another.

        Parameters
        ----------
        typ, effect_sizes
            As in `ANOVAResults.anova_table`.

        Returns
        -------
        DataFrame
            Indexed by the columns of ``by``, if any, then by ``response`` and ``term``.

        Examples
        --------
        >>> import casanova
        >>> fits = casanova.analyze("yield ~ variety", casanova.datasets.load("barley"), by="year")
        >>> float(fits.anova_table().loc[(1932, "yield", "variety"), "df"])
        4.0
        """
        study, count = self._study, len(self._study.outcomes)
        with recorded_warnings([]):  # The notes repeat them, with the names of their fits.
            tables, refused = study.test_tables(typ, effect_sizes)
        missing = attributed(refused, count, "No tests")
        warn_briefly(missing, "The notes under the table have them all.")
        outcomes = [outcome for outcome in study.outcomes if outcome.key in tables]
        remarks = [(study.name(o), n) for o in outcomes for n in tables[o.key].attrs["notes"]]
        failures = [(study.name(o), o.reason) for o in study.outcomes if o.results is None]
        missing += attributed(failures, count, "No result")
        index = study.index(outcomes)
        frames = [pd.DataFrame(tables[outcome.key]) for outcome in outcomes]
        table = pd.concat(frames, keys=list(index), names=[*index.names, "term"])
        return noted(table, [*study.notes, *missing, *attributed(remarks, len(outcomes))])

    @known_options
    def table(
        self,
        term: Any,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        at: Any = None,
        slope: str | None = None,
        scale: str = "link",
        order: str = "ascending",
        control: Any = None,
        typ: int = 2,
        decimals: int | None = None,
        labels: Any = None,
    ) -> Summary:
        """Return a table for a paper: levels down, responses across, and p, SED and CV beneath.

        Each cell is a marginal mean ± SE with its letters. Each subset has its own part.

        Parameters
        ----------
        term : str
            A factor, or ``"a:b"`` for its cells.
        adjust, alpha, order
            As in `ANOVAResults.letters`. ``"dunnett"`` stars the means that differ from `control`.
        by : str, optional
            Another factor of the model, within whose levels the means are compared.
        at, slope, scale
            As in `ANOVAResults.means`. ``"response"`` back-transforms the responses that can be.
        control : level, optional
            The level that Dunnett's test compares the others with.
        typ : {1, 2, 3}
            The type of the tests whose p-values are shown.
        decimals : int, optional
            By default, each response shows two digits of its typical standard error.
        labels : dict, optional
            Names to show, in addition to those given to `analyze`.

        Returns
        -------
        Summary
            Its ``save`` writes Word, Excel and other files. Its ``tables`` are the unrounded means
            with their letters, and each fit's p-values and `ANOVAResults.precision`.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> fits = casanova.analyze("yield ~ variety + location", barley, by="year")
        >>> fits.table("variety").tables[1]["sed"].round(1).tolist()
        [7.4, 8.1]
        """
        study = self._study
        request = TableRequest(
            term=term,
            marking=Marking(adjust=adjust, alpha=alpha, order=order, control=control),
            names=DisplayNames(study.labels_with(labels)),
            by=by,
            at=at,
            slope=slope,
            scale=scale,
            typ=typ,
            decimals=decimals,
        )
        table = MeansTable(study, request)
        table.warn()
        *panels, last = table.panels(each_explained=False)
        panels.append(replace(last, notes=[*last.notes, *study.notes]))
        panels += [Panel("", frame) for frame in table.frames()]
        return PaperTable(panels, source_file=study.source_file)

    @known_options
    def plot_means(
        self,
        term: Any = None,
        adjust: str = "tukey",
        by: Any = None,
        alpha: float = 0.05,
        *,
        at: Any = None,
        scale: str | None = None,
        order: str = "ascending",
        kind: str = "point",
        points: bool | None = None,
        error: str = "ci",
        labels: Any = None,
    ) -> "Figure":
        """Plot the means with their letters, in one panel for each response and subset.

        Parameters
        ----------
        term, adjust, by, alpha, at, scale, order, kind, points, error
            As in `ANOVAResults.plot_means`, except that `kind` is ``"point"`` by default.
        labels : dict, optional
            Names to show, in addition to those given to `analyze`.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> fits = casanova.analyze("yield ~ variety", casanova.datasets.load("barley"), by="year")
        >>> figure = fits.plot_means("variety", kind="bar")
        """
        options = MeansOptions(
            adjust=adjust,
            by=by,
            alpha=alpha,
            at=at,
            scale=scale,
            order=order,
            kind=kind,
            points=points,
            error=error,
            labels=self._study.labels_with(labels),
        )
        return means_grid(analysed(self._study, DisplayNames(options.labels)), term, options)

    @known_options
    def save(
        self,
        path: str | os.PathLike[str],
        adjust: str = "tukey",
        *,
        terms: Any = None,
        alpha: float = 0.05,
        order: str = "ascending",
        control: Any = None,
        typ: int = 2,
        scale: str | None = None,
        decimals: int | None = None,
        kind: str = "point",
        points: bool | None = None,
        error: str = "ci",
        labels: Any = None,
    ) -> None:
        """Write a report: a methods paragraph, the doubts, tables of means, figures and tests.

        An existing file is replaced only once the new one is complete. The file from which
        `read_table` read the data is never replaced.

        Parameters
        ----------
        path : str or path-like
            A ``.docx``, ``.xlsx`` or ``.html`` file. A ``.tex``, ``.md``, ``.csv`` or ``.txt`` file
            has no figures.
        adjust, alpha, order, control, typ, decimals, labels
            As in `table`.
        terms : str or list of str, optional
            The terms to tabulate and draw. By default they are the factors, except those named
            like blocks, and each significant interaction as one factor within the other.
        scale : {"link", "response"}, optional
            By default a table is on the scale of the analysis, with back-transformed means beside
            it, and a figure is on the scale of the response.
        kind, points, error
            As in `plot_means`, but `kind` is not ``"interval"``.

        Examples
        --------
        >>> import casanova, pathlib, tempfile
        >>> fits = casanova.analyze("yield ~ variety", casanova.datasets.load("barley"), by="year")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fits.save(pathlib.Path(folder, "report.docx"), adjust="groups")
        """
        request = ReportRequest(
            marking=Marking(adjust=adjust, alpha=alpha, order=order, control=control),
            terms=terms,
            typ=typ,
            scale=scale,
            decimals=decimals,
            kind=kind,
            points=points,
            error=error,
            labels=self._study.labels_with(labels),
        )
        target = saving.check_target(path, SUFFIXES, [self._study.source_file])
        report(self._study, request, target.suffix.lower() in ILLUSTRATED).save(path)

    def __repr__(self) -> str:
        study = self._study
        responses = study.responses
        shown = " + ".join(responses) if len(responses) <= 5 else f"{len(responses):,} responses"
        by = f" by {', '.join(study.by)}" if study.by else ""
        failed = f", {len(self.failed):,} failed" if self.failed else ""
        return f"<Analyses: {shown}{by}; {len(self):,} fitted{failed}>"
