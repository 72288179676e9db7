"""The report of a study: its methods, doubts, tables of means, figures and tests."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from casanova.analysis.means_table import MeansTable, TableRequest
from casanova.analysis.methods import methods_paragraph
from casanova.analysis.study import Outcome, Study, attributed
from casanova.classical.plots import Analysed, MeansOptions, means_pages
from casanova.classical.summary import slope_panels
from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.inference.layout import MeansLayout
from casanova.report import numbers
from casanova.report.display import DisplayNames
from casanova.report.panel import Panel
from casanova.report.paper import Report
from casanova.report.progress import track
from casanova.report.wrapping import in_words
from casanova.results.interactions import significant_interactions
from casanova.results.marks import Marking, check_control, warnings_as_notes
from casanova.results.panels import anova_panel, data_notes
from casanova.results.random_terms import variance_panels
from casanova.results.roles import blocking_factors, blocks_note, compared_within

# Drawing takes far longer than fitting, so a report draws at most about this many fits of a term.
_MOST_DRAWN = 60
_WITHIN = (
    "Where an interaction was significant, the levels of one factor were also compared within each "
    "level of the other."
)


@dataclass(frozen=True, kw_only=True)
class ReportRequest:
    """The options of `Analyses.save`."""

    marking: Marking
    terms: Any = None
    typ: Any = 2
    scale: str | None = None
    decimals: int | None = None
    kind: str = "point"
    points: bool | None = None
    error: str = "ci"
    labels: Any = None

    def plot_options(self, marking: Marking, by: Any) -> MeansOptions:
        """Return the options of the figures. Dunnett's test has no letters for them to show."""
        return MeansOptions(
            adjust=marking.adjust if marking.control is None else "tukey",
            by=by,
            alpha=marking.alpha,
            order=marking.order,
            scale=self.scale,
            kind=self.kind,
            points=self.points,
            error=self.error,
            labels=self.labels,
        )


def analysed(study: Study, names: DisplayNames) -> list[Analysed]:
    """List the fits as the plots take them."""
    return [
        Analysed(
            response=outcome.response,
            subset=outcome.subset.title(names),
            fit=None if outcome.results is None else outcome.results._fit,
        )
        for outcome in study.outcomes
    ]


def _terms_to_show(
    study: Study, design: Design, tests: dict[Any, pd.DataFrame], request: ReportRequest
) -> list[tuple[Any, Any]]:
    """Choose the tables of means, each as a term and the factor within which it is compared.

    By default they are the factors that are not blocks, and every interaction that is significant
    in any fit.
    """
    if request.terms is not None:
        terms = request.terms if isinstance(request.terms, list | tuple) else [request.terms]
        return [(term, None) for term in terms]
    blocks = blocking_factors(design)
    wanted: dict[tuple[Any, Any], None] = {
        (factor.name, None): None for f, factor in enumerate(design.factors) if f not in blocks
    }
    for outcome, results in study.fitted():
        if outcome.key in tests:
            own = results._design
            for term in significant_interactions(own, tests[outcome.key], request.marking.alpha):
                compared, held = compared_within(own, term)
                wanted[tuple(compared), held] = None
    return list(wanted)


def _join_responses(parts: Sequence[tuple[str, Panel]], subset: str, several: bool) -> list[Panel]:
    """Join the panels that several responses have under one title, one beneath another."""
    by_title: dict[str, list[tuple[str, Panel]]] = {}
    for name, panel in parts:
        if not panel.is_empty:
            by_title.setdefault(panel.title, []).append((name, panel))
    joined = []
    for title, own in by_title.items():
        tables = [(name, dict(panel.columns)) for name, panel in own if panel.columns]
        sizes = [len(next(iter(table.values()))) for _, table in tables]
        numeric = {panel.columns[i][0] for _, panel in own for i in panel.right}
        names = [[name] + [""] * (n - 1) for (name, _), n in zip(tables, sizes, strict=True)]
        columns = [("response", [*itertools.chain(*names)])] if several and tables else []
        for head in dict.fromkeys(head for _, table in tables for head in table):
            bodies = (
                table.get(head, [""] * n) for (_, table), n in zip(tables, sizes, strict=True)
            )
            columns.append((head, [*itertools.chain(*bodies)]))
        joined.append(
            Panel(
                ", ".join(filter(None, [title, subset])),
                columns=columns,
                right=[i for i, (head, _) in enumerate(columns) if head in numeric],
                notes=attributed(((name, n) for name, p in own for n in p.notes), len(own)),
            )
        )
    return joined


def _fit_panels(
    outcome: Outcome, tests: pd.DataFrame | None, request: ReportRequest
) -> Iterator[Panel]:
    """Yield one fit's tests, variances, slopes, and counts of rows with measures of fit."""
    if (results := outcome.results) is None:
        return
    model, fit = results._model, results._fit
    if tests is not None:
        yield anova_panel(tests, request.typ)
    yield from variance_panels(model)
    yield from slope_panels(fit, request.marking.alpha)
    facts = [*model.describe().facts, *model.measures_of_fit(results._deviance, results._rank)]
    columns = [
        ("Rows used", [f"{results.nobs:,.0f}"]),
        ("Rows dropped", [f"{results.n_dropped:,}"]),
        *(
            (f.name, [numbers.number(f.value, f.digits)])
            for f in facts
            if not isinstance(f.value, str)
        ),
    ]
    notes = [*fit.notes, *data_notes(fit.design)]
    yield Panel("Rows and measures of fit", None, columns, range(len(columns)), notes)


def _test_section(
    study: Study, tests: dict[Any, pd.DataFrame], request: ReportRequest, doubts: set[str]
) -> list[Panel]:
    """Return each subset's tables of tests and variances, without notes that are `doubts`."""
    names, panels, several = DisplayNames(request.labels), [], len(study.responses) > 1
    for subset, outcomes in study.by_subset().items():
        parts = [
            (
                study.response_name(outcome.response, names),
                replace(panel, notes=[note for note in panel.notes if note not in doubts]),
            )
            for outcome in outcomes
            for panel in _fit_panels(outcome, tests.get(outcome.key), request)
        ]
        panels += _join_responses(parts, subset.title(names), several)
    return panels


def _figures(study: Study, term: Any, options: MeansOptions) -> Iterator[Panel]:
    """Draw one term for each response, up to a limit, which a note then states."""
    names, responses = DisplayNames(options.labels), study.responses
    drawn = responses[: max(1, _MOST_DRAWN // len(study.by_subset()))]
    fits = [fit for fit in analysed(study, names) if fit.response in drawn]
    try:
        for picture in track(means_pages(fits, term, options), None, "figures"):
            yield Panel(picture.caption, picture=picture.png, picture_inches=picture.width)
    except CasanovaError as refusal:
        yield Panel("", notes=[f"A figure could not be drawn. {refusal}"])
    if len(drawn) < len(responses):
        note = f"Only the first {len(drawn):,} of the {len(responses):,} responses are drawn."
        yield Panel("", notes=[f"{note} To draw others, analyze them separately."])


def _numbered(panels: Sequence[Panel], word: str, counter: Iterator[int]) -> list[Panel]:
    return [
        replace(panel, title=f"{word} {next(counter)}. {panel.title}") if panel.title else panel
        for panel in panels
    ]


def report(study: Study, request: ReportRequest, with_figures: bool) -> Report:
    """Build the report. What a fit would warn of is printed in it, and not issued again."""
    request.plot_options(request.marking, None)  # A mistake in them should show before the work.
    with warnings_as_notes():
        return _report(study, request, with_figures)


def _report(study: Study, request: ReportRequest, with_figures: bool) -> Report:
    """Build each section of the report, and number its tables and figures."""
    names, fitted = DisplayNames(request.labels), study.fitted()
    fit = max((results._fit for _, results in fitted), key=lambda fit: sum(fit.design.sizes))
    check_control(fit.design, request.marking)
    tests, refused = study.test_tables(request.typ, effect_sizes=False)
    means, figures, meanings = list[Panel](), list[Panel](), list[str]()
    for term, by in _terms_to_show(study, fit.design, tests, request):
        marking = request.marking.for_layout(MeansLayout(fit, term, by))
        wanted = TableRequest(
            term=term,
            by=by,
            marking=marking,
            names=names,
            scale=request.scale,
            typ=request.typ,
            decimals=request.decimals,
        )
        try:
            table = MeansTable(study, wanted)
        except CasanovaError as refusal:
            if not means:  # The request itself is at fault, and not one of its tables.
                raise
            means.append(Panel("", notes=[f"A table could not be made. {refusal}"]))
            continue
        means += table.panels(each_explained=True)
        meanings.append(table.meaning if by is None else _WITHIN)
        if with_figures:
            figures += _figures(study, term, request.plot_options(marking, by))
    if request.terms is None and (blocks := blocking_factors(fit.design)):
        shown = [names.column(fit.design.factors[f].name) for f in blocks]
        note = blocks_note(shown, "terms= or --term")
        means[0] = replace(means[0], notes=[*means[0].notes, note])

    count = len(study.outcomes)
    doubts = [(study.name(o, names), doubt.message) for o, r in fitted for doubt in r._doubts]
    failures = [(study.name(o, names), o.reason) for o in study.outcomes if o.results is None]
    cautions = [
        *study.notes,
        *attributed(failures, count, "No result"),
        *attributed(refused, count, "No tests"),
        *attributed(doubts, count),
    ]
    headings = {head for table in tests.values() if len(table) for head in table}
    methods = methods_paragraph(study, names, headings, request.typ, list(dict.fromkeys(meanings)))
    tested = _test_section(study, tests, request, {message for _, message in doubts})
    table_numbers = itertools.count(1)
    sections = {
        "Methods": [Panel("", paragraphs=[methods])],
        "Doubts": [Panel("", notes=cautions or ["None of the package's checks raised a doubt."])],
        "Means": _numbered(means, "Table", table_numbers),
        "Figures": _numbered(figures, "Figure", itertools.count(1)),
        "Tests": _numbered(tested, "Table", table_numbers),
    }
    shown = [study.response_name(response, names) for response in study.responses]
    title = f"Analysis of {in_words(shown) if len(shown) <= 4 else f'{len(shown):,} responses'}"
    return Report(title, sections, study.source_file)
