"""The table that journals print: levels down, responses across, and p, SED and CV beneath."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.analysis.study import Outcome, Study, attributed, recorded_warnings, warn_briefly
from casanova.arrays import Floats
from casanova.classical.results import ANOVAResults
from casanova.design.data.order import merged_order
from casanova.exceptions import CasanovaError, check_choice
from casanova.inference import means as mean_tables
from casanova.inference.doubts import concerning
from casanova.inference.layout import MeansLayout
from casanova.inference.precision import grand_mean
from casanova.inference.scale import Scale
from casanova.inference.terms import term_pvalues
from casanova.report import numbers
from casanova.report.display import DisplayNames
from casanova.report.panel import Column, Panel
from casanova.report.progress import track
from casanova.report.wrapping import in_words
from casanova.results import table as layouts
from casanova.results.marks import Lettering, Marking

_ABSENT, _BACK = "–", ", back-transformed"


@dataclass(frozen=True, kw_only=True)
class TableRequest:
    """The options of `Analyses.table`.

    A `scale` of None shows the scale of the analysis, with back-transformed means beside it.
    """

    term: Any
    marking: Marking
    names: DisplayNames
    by: Any = None
    at: Any = None
    slope: Any = None
    scale: str | None = "link"
    typ: Any = 2
    decimals: int | None = None

    def __post_init__(self) -> None:
        layouts.check_decimals(self.decimals)
        if self.scale is not None:
            check_choice("scale", self.scale, ("link", "response"))


@dataclass(frozen=True, kw_only=True)
class _ResponseColumn:
    """What the table shows of one fit.

    Attributes
    ----------
    heading, back_heading : str
        Name the means and, if they are shown beside them, the back-transformed means `back`.
    index, means
        The index and the columns of `ANOVAResults.means`.
    pvalues : dict
        The p-value of each term that bears on these means, by the heading of its row.
    figures : dict
        The grand mean, CV, SED, LSD and HSD.
    """

    heading: str
    quantity: str
    keys: list[layouts.Classifier]
    index: pd.Index
    means: dict[str, Floats]
    marks: Lettering
    pvalues: dict[str, float]
    figures: dict[str, float]
    is_back_transformed: bool
    back_heading: str
    back: Floats | None
    notes: list[str]
    doubts: list[str]

    @property
    def rows(self) -> list[tuple[Any, ...]]:
        """The levels of each mean."""
        return list(zip(*(key.levels for key in self.keys), strict=True))


def _pvalues(layout: MeansLayout, tests: pd.DataFrame, names: DisplayNames) -> dict[str, float]:
    """Test the terms made of the table's factors, and the interactions that hold them all."""
    design = layout.fit.design
    shown = set(layout.cells.given)
    sloped = {v for v, x in enumerate(design.variables) if x.name in (layout.slope, *layout.along)}
    found = {}
    for term, p in term_pvalues(design, tests).items():
        variables = set(term.variables)
        within = sloped <= variables <= shown | sloped and variables != sloped
        if within or variables >= shown | sloped:
            name = " × ".join(names.column(design.variables[v].name) for v in term.variables)
            found[f"p ({name})"] = p
    return {"p": found.popitem()[1]} if len(found) == 1 and not layout.within else found


def _column(results: ANOVAResults, tests: pd.DataFrame, request: TableRequest) -> _ResponseColumn:
    """Compute one fit's means, letters, p-values and precision. `tests` is its ANOVA table."""
    fit, names = results._fit, request.names
    layout = MeansLayout(fit, request.term, request.by, request.at, request.slope)
    marking, can_undo = request.marking, Scale.can_undo(fit)
    scale = layout.scale("response" if request.scale == "response" and can_undo else "link")
    means = mean_tables.means(layout, marking.alpha, scale)
    marks, keys = marking.marks(layout), layouts.classifiers(layout, names)
    figures = layouts.precision_figures(layout, marking.alpha).to_dict()
    if scale.back:
        figures["grand_mean"] = grand_mean(fit, scale)
    back = Scale.of(fit, "response") if request.scale is None and can_undo else None
    concerned = [*(key.name for key in keys), *filter(None, [layout.slope])]
    doubts = concerning(results._doubts, concerned)
    # The heading already names the scale of the analysis.
    repeated = {*doubts, *([] if scale.back else [scale.note])}
    notes = [note for note in (*means.attrs["notes"], *marks.notes) if note not in repeated]
    if back and fit.back_transform_note:
        notes.append(back.note)
    if scale.back:
        analysed = layouts.response_heading(fit.design, Scale.of(fit), names)
        notes.append(f"The SED is a difference of {analysed}, not back-transformed.")
    if fit.design.transform is not None and not np.isnan(figures["cv"]) and not scale.back:
        notes.append(f"The CV is that of {names.column(fit.design.transform.name)} itself.")
    return _ResponseColumn(
        heading=layouts.response_heading(fit.design, scale, names),
        quantity=layout.quantity,
        keys=keys,
        index=means.index,
        means=dict(zip(means.columns, means.to_numpy().T, strict=True)),
        marks=marks,
        pvalues=_pvalues(layout, tests, names),
        figures=figures,
        is_back_transformed=bool(scale.back),
        back_heading=layouts.response_heading(fit.design, back, names) if back else "",
        back=back.values(layout.means.value) if back else None,
        notes=notes,
        doubts=doubts,
    )


def _merged_rows(columns: Sequence[_ResponseColumn]) -> dict[tuple[Any, ...], list[str]]:
    """List the levels of all the responses in display order, with their labels."""
    labels: dict[tuple[Any, ...], list[str]] = {}
    for column in columns:
        printed = zip(*(key.labels for key in column.keys), strict=True)
        labels |= zip(column.rows, map(list, printed), strict=True)
    places = []
    for keys in zip(*(column.keys for column in columns), strict=True):
        merged = merged_order([key.ordered_levels for key in keys])
        places.append({level: place for place, level in enumerate(merged)})
    order = sorted(labels, key=lambda row: [places[k][level] for k, level in enumerate(row)])
    return {row: labels[row] for row in order}


def _footer(column: _ResponseColumn, request: TableRequest, decimals: int | None) -> dict[str, str]:
    """Print the rows beneath one response's means."""
    sed, lsd, cv = (column.figures[name] for name in ("sed", "lsd", "cv"))
    where = ""
    if column.is_back_transformed:
        decimals, where = layouts.decimals_for(np.array([sed])), " (transformed)"
    rows = {name: numbers.pvalue(p) for name, p in column.pvalues.items()}
    rows[f"SED{where}"] = numbers.fixed(sed, decimals)
    if request.marking.adjust in ("none", "lsd"):
        rows[f"LSD ({100 * request.marking.alpha:g}%){where}"] = numbers.fixed(lsd, decimals)
    return rows | {"CV (%)": numbers.fixed(cv, 1)}


def _footnote(columns: Sequence[_ResponseColumn], by_factor: bool) -> str:
    """Explain the letters and the abbreviations in one short note."""
    meaning = columns[0].marks.meaning
    if len(columns) > 1 and not by_factor and meaning.startswith(("Means", "Slopes")):
        meaning = f"Within a column, {meaning[0].lower()}{meaning[1:]}"
    varies = any(c.figures["sed_max"] > 1.001 * c.figures["sed_min"] for c in columns)
    sed = "standard error of a difference" + ", averaged over the pairs" * varies
    has_cv = not np.isnan([column.figures["cv"] for column in columns]).all()
    return f"{meaning} SED: {sed}." + " CV: coefficient of variation." * has_cv


class MeansTable:
    """The means of one term for every fit of a study. A fit that refuses does not stop the rest."""

    def __init__(self, study: Study, request: TableRequest) -> None:
        self._study, self._request = study, request
        self._columns: dict[Any, _ResponseColumn] = {}
        self._reasons = {o.key: o.reason for o in study.outcomes if o.results is None}
        self._warnings: list[tuple[str, str]] = []
        fitted, refusals = study.fitted(), []
        for outcome, results in track(fitted, len(fitted), "tables"):
            with recorded_warnings(messages := list[str]()):
                try:
                    self._columns[outcome.key] = _column(
                        results, outcome.tests(request.typ), request
                    )
                except CasanovaError as refusal:
                    refusals.append(refusal)
                    self._reasons[outcome.key] = str(refusal)
                    messages.append(f"There are no means in the table. {refusal}")
            self._warnings += [(study.name(outcome), message) for message in messages]
        if not self._columns:
            raise refusals[0]
        self._first = next(iter(self._columns.values()))
        # A response has the same heading and decimals in every subset.
        own: dict[str, list[_ResponseColumn]] = {}
        for outcome in study.outcomes:
            if outcome.key in self._columns:
                own.setdefault(outcome.response, []).append(self._columns[outcome.key])
        self._headings = {response: columns[0].heading for response, columns in own.items()}
        self._decimals = {response: self._decimals_of(columns) for response, columns in own.items()}

    def _decimals_of(self, columns: Sequence[_ResponseColumn]) -> int | None:
        if self._request.decimals is not None:
            return self._request.decimals
        mean, se = (np.concatenate([c.means[name] for c in columns]) for name in ("mean", "se"))
        return layouts.decimals_of_means(mean, se)

    @property
    def meaning(self) -> str:
        """The sentence that explains the letters."""
        return self._first.marks.meaning

    def warn(self) -> None:
        """Issue the warnings that the fits gave."""
        lines = attributed(self._warnings, len(self._study.outcomes))
        warn_briefly(lines, "The notes under the table have them all.")

    def _printed(
        self, outcome: Outcome, rows: Sequence[tuple[Any, ...]], footer: dict[str, str]
    ) -> list[Column]:
        """Print one response: its means and letters, then any back-transformed means."""
        blank = [""] * len(footer)
        if (column := self._columns.get(outcome.key)) is None:
            name = self._study.response_name(outcome.response, self._request.names)
            heading = self._headings.get(outcome.response, name)
            return [(heading, [_ABSENT] * len(rows) + blank), ("", [""] * len(rows) + blank)]
        mean, se = column.means["mean"], column.means["se"]
        decimals = self._decimals[outcome.response]
        cells, marks = layouts.printed_means(mean, se, column.marks.texts, decimals)
        place = {row: i for i, row in enumerate(column.rows)}

        def in_order(texts: Sequence[str], absent: str) -> list[str]:
            return [texts[place[row]] if row in place else absent for row in rows]

        printed: list[Column] = [
            (column.heading, [*in_order(cells, _ABSENT), *footer.values()]),
            ("", in_order(marks, "") + blank),
        ]
        if column.back is not None:
            decimals = layouts.decimals_for(np.abs(column.back) / 10)
            back = [numbers.fixed(value, decimals) for value in column.back.tolist()]
            heading = column.back_heading.removesuffix(_BACK) + _BACK
            printed.append((heading, in_order(back, "") + blank))
            printed.append(("", [""] * len(rows) + blank))
        return printed

    def _notes(self, outcomes: Sequence[Outcome], cells: set[str]) -> list[str]:
        """Gather the remarks and doubts of one subset's responses, each once."""
        remarks, doubts, failures = [], [], []
        for outcome in outcomes:
            name = self._study.response_name(outcome.response, self._request.names)
            if column := self._columns.get(outcome.key):
                name = column.heading if column.is_back_transformed else name
                remarks += [(name, note) for note in column.notes]
                doubts += [(name, message) for message in column.doubts]
            else:
                failures.append((name, self._reasons[outcome.key]))
        count = len(outcomes) - len(failures)
        return [
            *[layouts.NOT_ESTIMABLE] * ("n.e." in cells),
            *[f"{_ABSENT}: no data."] * (_ABSENT in cells and not failures),
            *attributed(remarks, count),
            *attributed(failures, len(outcomes), "No result"),
            *attributed(doubts, count + (len(outcomes) > 1), "Doubt"),
        ]

    def _panel(self, outcomes: Sequence[Outcome], explained: bool) -> Panel:
        """Print the table of one subset, with the footnote on the letters if `explained`."""
        request, keys = self._request, self._first.keys
        title = f"{self._first.quantity[0].upper()}{self._first.quantity[1:]} ± SE by "
        title += in_words(key.heading for key in keys)
        title = ", ".join(filter(None, [title, outcomes[0].subset.title(request.names)]))
        own = {o.response: self._columns[o.key] for o in outcomes if o.key in self._columns}
        if not own:
            return Panel(title, notes=self._notes(outcomes, set()))
        footers = {r: _footer(column, request, self._decimals[r]) for r, column in own.items()}
        names = list(dict.fromkeys(name for footer in footers.values() for name in footer))
        names = [name for name in names if any(footer.get(name) for footer in footers.values())]
        names.sort(key=lambda name: "pSLC".index(name[0]))  # p, SED, LSD and CV, in that order.
        rows = _merged_rows(list(own.values()))
        columns: list[Column] = [
            (key.heading, [*(row[k] for row in rows.values()), *(n * (k == 0) for n in names)])
            for k, key in enumerate(keys)
        ]
        for outcome in outcomes:
            footer = {name: footers.get(outcome.response, {}).get(name, "") for name in names}
            columns += self._printed(outcome, list(rows), footer)
        notes = self._notes(outcomes, {cell for _, body in columns[len(keys) :] for cell in body})
        if explained:
            by_factor = any(key.is_family for key in keys)
            notes.insert(0, _footnote(list(self._columns.values()), by_factor))
        return Panel(
            title,
            columns=columns,
            right=range(len(keys), len(columns), 2),
            notes=notes,
            stubs=len(keys),
            footer=len(names),
        )

    def panels(self, each_explained: bool) -> list[Panel]:
        """Return a panel for each subset. The footnote goes under each, or only under the last."""
        subsets = list(self._study.by_subset().values())
        shown = [own for own in subsets if any(o.key in self._columns for o in own)]
        return [self._panel(own, each_explained or own is shown[-1]) for own in subsets]

    def frames(self) -> list[pd.DataFrame]:
        """Return the unrounded means with their letters, and the figures beneath them."""
        outcomes = [o for o in self._study.outcomes if o.key in self._columns]
        columns = [self._columns[outcome.key] for outcome in outcomes]
        figures = [column.pvalues | column.figures for column in columns]
        index = self._study.index(outcomes)
        outer = index.repeat([len(column.index) for column in columns])
        inner = columns[0].index.append([column.index for column in columns[1:]])
        levels = [part.get_level_values(k) for part in (outer, inner) for k in range(part.nlevels)]
        means = {
            name: np.concatenate([c.means[name] for c in columns]) for name in columns[0].means
        }
        letters = [text for column in columns for text in column.marks.texts]
        return [
            pd.DataFrame({**means, "letters": letters}, pd.MultiIndex.from_arrays(levels)),
            pd.DataFrame(figures, index),
        ]
