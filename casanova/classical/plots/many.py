"""Plots of the means of many fits, with a panel for each response and each subset of the data."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from casanova.classical.plots.arrange import Entry, arrange, check_panel_count
from casanova.classical.plots.estimates import PlottedMeans
from casanova.classical.plots.means import interval_panel
from casanova.classical.plots.options import MeansOptions, term_or_default
from casanova.exceptions import CasanovaError, check_choice, warn
from casanova.models.fitted import Fitted
from casanova.report.display import DisplayNames
from casanova.report.wrapping import in_words
from casanova.results.plots.naming import sentences

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 200


class Analysed(NamedTuple):
    """The fit of a response, as the user wrote it, in a named subset. It is None if it failed."""

    response: str
    subset: str
    fit: Fitted | None


class Picture(NamedTuple):
    """A figure for a report, with its size in inches and the responses that it shows."""

    png: bytes
    width: float
    height: float
    caption: str
    responses: tuple[str, ...]


@dataclass(frozen=True)
class _Gathered:
    """The means of every fit that has them, response by response.

    Attributes
    ----------
    responses : list of str
    entries : list of Entry
    refusals : list of (int, str, CasanovaError)
        For each fit that refused the term or an option: its response's number, its name, and why.
    """

    responses: list[str]
    entries: list[Entry]
    refusals: list[tuple[int, str, CasanovaError]]

    @classmethod
    def of(cls, fits: Sequence[Analysed], term: Any, options: MeansOptions) -> "_Gathered":
        """Estimate the means of each fit. One that refuses does not stop the others."""
        by_response: dict[str, list[tuple[str, Fitted | None]]] = {}
        for response, subset, fit in fits:
            by_response.setdefault(response, []).append((subset, fit))
        entries, refusals = [], []
        for number, (response, subsets) in enumerate(by_response.items()):
            found: list[PlottedMeans | None] = []
            for subset, fit in subsets:
                found.append(None)
                if fit is not None:
                    try:
                        # The first fit settles the default term for all.
                        term = term_or_default(fit.design, term, options.by)
                        found[-1] = PlottedMeans.of(fit, term, options)
                    except CasanovaError as error:
                        name = ", ".join(filter(None, [response, subset]))
                        refusals.append((number, name, error))
            y_name = next(
                (means.names.response(means.scale) for means in found if means),
                DisplayNames(options.labels).column(response),
            )
            entries += [
                Entry(means=means, response=number, y_name=y_name, title=subset)
                for (subset, _), means in zip(subsets, found, strict=True)
            ]
        return cls(responses=list(by_response), entries=entries, refusals=refusals)

    @property
    def is_empty(self) -> bool:
        """Whether no fit has means to draw."""
        return not any(entry.means for entry in self.entries)

    def caption(self, responses: Sequence[int]) -> str:
        """Write the caption of the panels of some responses."""
        own = [entry for entry in self.entries if entry.response in responses]
        # Sentences of one kind stay together, though only some of the fits may need them.
        captions = [(entry.y_name, entry.means.caption) for entry in own if entry.means]
        shown_for: dict[str, dict[str, None]] = {}
        for k in range(max((len(caption) for _, caption in captions), default=0)):
            for name, caption in captions:
                if k < len(caption) and caption[k]:
                    shown_for.setdefault(caption[k], {})[name] = None
        n_responses = len({name for name, _ in captions})
        parts = [
            text if len(names) == n_responses else f"For {in_words(names)}: {text}"
            for text, names in shown_for.items()
        ]
        separate = "Each panel is a separate analysis." * (len(own) > 1)
        refused = [
            f"There is no result for {name}. {error}"
            for number, name, error in self.refusals
            if number in responses
        ]
        return sentences(*parts, separate, *refused)


def means_grid(fits: Sequence[Analysed], term: Any, options: MeansOptions) -> "Figure":
    """Draw the means of all the fits in one figure."""
    from casanova.report.plots import canvas, intervals, upright

    check_panel_count(len(fits))
    found = _Gathered.of(fits, term, options)
    if found.is_empty:
        if found.refusals:
            raise found.refusals[0][2]
        raise CasanovaError("Every fit failed, so there is nothing to plot. See .failed for why.")
    for _, name, error in found.refusals:
        warn(f"There is no plot for {name}. {error}")
    caption = found.caption(range(len(found.responses)))
    if not options.upright:
        rows = [
            interval_panel(entry.means, options.order, entry.title, entry.y_name)
            for entry in found.entries
            if entry.means
        ]
        # This kind has no empty panels, so the caption says which fits are missing.
        failed = [", ".join(filter(None, names)) for *names, fit in fits if fit is None]
        caption = sentences(caption, *(f"There is no result for {name}." for name in failed))
        return canvas.with_caption(intervals.means(rows, None), None, caption, footnote=caption)
    panels, style = arrange(found.entries, options.kind)
    check_panel_count(len(panels))
    return canvas.with_caption(upright.draw(panels, style), None, caption)


def means_pages(fits: Sequence[Analysed], term: Any, options: MeansOptions) -> Iterator[Picture]:
    """Draw the means of all the fits as pictures that each fit a page. No figure is left open."""
    from casanova.report.plots import upright

    check_choice("kind", options.kind, ("point", "bar", "box"))
    found = _Gathered.of(fits, term, options)
    if found.is_empty:
        return
    for figure, responses in upright.pages(*arrange(found.entries, options.kind)):
        stream = io.BytesIO()
        # The user's own settings for saving must not change the size that is reported.
        figure.savefig(stream, format="png", dpi=_DOTS_PER_INCH, bbox_inches=figure.bbox_inches)
        width, height = figure.get_size_inches()
        shrink = min(1.0, upright.PAGE_WIDTH / width, upright.PAGE_HEIGHT / height)
        yield Picture(
            png=stream.getvalue(),
            width=float(width * shrink),
            height=float(height * shrink),
            caption=found.caption(responses),
            responses=tuple(found.responses[number] for number in responses),
        )
