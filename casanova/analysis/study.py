"""The record of many fits, from which their tables, plots and report are made."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from casanova.analysis.subsets import Subset
from casanova.classical.results import ANOVAResults
from casanova.design.design import Design
from casanova.exceptions import CasanovaError, CasanovaWarning, warn
from casanova.inference.scale import Scale
from casanova.inference.terms import type_of_table
from casanova.report.display import DisplayNames
from casanova.report.progress import track
from casanova.results.table import response_heading

# A message that concerns several fits names at most this many of them.
_MOST_NAMED = 6
# One call issues at most this many warnings, and then a count of the rest.
_MOST_WARNINGS = 10


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The fit of one response, as it was written, in one subset; or the reason why it failed."""

    response: str
    subset: Subset
    results: ANOVAResults | None = None
    reason: str = ""
    _tests: dict[Any, pd.DataFrame] = field(default_factory=dict, repr=False, compare=False)

    def tests(self, typ: Any, effect_sizes: bool = False) -> pd.DataFrame:
        """Return the fit's ANOVA table. It is kept, since each table of means needs it too."""
        assert self.results is not None
        if (key := (type_of_table(typ), bool(effect_sizes))) not in self._tests:
            self._tests[key] = self.results.anova_table(typ, effect_sizes)
        return self._tests[key]

    @property
    def key(self) -> Any:
        """What the user indexes by: the response, followed by any levels."""
        return (self.response, *self.subset.levels) if self.subset.levels else self.response


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every fit of one call to `analyze`.

    Attributes
    ----------
    outcomes : list of Outcome
        Subset by subset, and within each in the order of the responses.
    designs : dict
        A design of each response that could be fitted, which knows its column and its transform.
    options : dict
        The options of the model and of its fit. An array is recorded as None, and ``cov_kwds`` as
        its clusters.
    notes : list of str
        Which rows belong to no subset.
    """

    formula: str
    by: tuple[str, ...]
    outcomes: list[Outcome]
    designs: dict[str, Design]
    labels: Mapping[Any, Any]
    options: dict[str, Any]
    notes: list[str]
    source_file: str | None

    @property
    def responses(self) -> list[str]:
        """The responses, as they were written."""
        return list(dict.fromkeys(outcome.response for outcome in self.outcomes))

    def by_subset(self) -> dict[Subset, list[Outcome]]:
        """Return the outcomes of each subset."""
        found: dict[Subset, list[Outcome]] = {}
        for outcome in self.outcomes:
            found.setdefault(outcome.subset, []).append(outcome)
        return found

    def fitted(self) -> list[tuple[Outcome, ANOVAResults]]:
        """Return the outcomes that have results, with those results."""
        return [(o, o.results) for o in self.outcomes if o.results is not None]

    def test_tables(
        self, typ: Any, effect_sizes: bool
    ) -> tuple[dict[Any, pd.DataFrame], list[tuple[str, str]]]:
        """Return each fit's ANOVA table by key, and the name and reason of each that refuses."""
        tables, refused, fitted = {}, [], self.fitted()
        for outcome, _ in track(fitted, len(fitted), "tests"):
            try:
                tables[outcome.key] = outcome.tests(typ, effect_sizes)
            except CasanovaError as refusal:
                refused.append((self.name(outcome), str(refusal)))
        if not tables:
            raise CasanovaError(refused[0][1])
        return tables, refused

    def index(self, outcomes: Sequence[Outcome]) -> pd.Index:
        """Index some fits by their subset's levels, if there are subsets, and their response."""
        if not self.by:
            return pd.Index([outcome.response for outcome in outcomes], name="response")
        keys = [(*outcome.subset.levels, outcome.response) for outcome in outcomes]
        return pd.MultiIndex.from_tuples(keys, names=[*self.by, "response"])

    def labels_with(self, labels: Any) -> dict[Any, Any]:
        """Add the labels of one call to those of the study."""
        DisplayNames(labels)
        return {**self.labels, **(labels or {})}

    def response_name(self, response: str, names: DisplayNames) -> str:
        """Return the name to show for a response."""
        if (design := self.designs.get(response)) is None:
            return names.column(response)
        return response_heading(design, Scale(quantity=design.response), names)

    def name(self, outcome: Outcome, names: DisplayNames | None = None) -> str:
        """Name one fit, as in "height in year 2021". Without `names`, no label is used."""
        response = self.response_name(outcome.response, names) if names else outcome.response
        return " in ".join(filter(None, [response, outcome.subset.title(names)]))


def attributed(messages: Iterable[tuple[str, str]], n_fits: int, lead: str = "") -> list[str]:
    """Give each distinct message once, after the names of its fits unless it concerns them all.

    With a `lead` of "Doubt", a line starts with "Doubt for height: ", or with "Doubt: ".
    """
    fits: dict[str, dict[str, None]] = {}
    for name, message in messages:
        fits.setdefault(message, {})[name] = None
    lines = []
    for message, (*names,) in fits.items():
        more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
        which = f"{'for' if lead else 'For'} {'; '.join(names[:_MOST_NAMED])}{more}"
        opening = " ".join(filter(None, [lead, which * (len(names) < n_fits)]))
        lines.append(f"{opening}: {message}" if opening else message)
    return lines


@contextlib.contextmanager
def recorded_warnings(messages: list[str]) -> Iterator[None]:
    """Add the package's warnings to `messages` in place of issuing them. Others pass through."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CasanovaWarning)
            yield
    finally:
        for item in caught:
            if issubclass(item.category, CasanovaWarning):
                messages.append(str(item.message))
            else:
                warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


def warn_briefly(lines: Sequence[str], rest: str) -> None:
    """Issue the first few warnings, and then say where the `rest` can be read."""
    for line in lines[:_MOST_WARNINGS]:
        warn(line)
    if len(lines) > _MOST_WARNINGS:
        warn(f"There are {len(lines) - _MOST_WARNINGS:,} more warnings like these. {rest}")
