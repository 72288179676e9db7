"""Arrange the means of one or more fits in upright panels, with one colour for each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from casanova.classical.plots.estimates import PlottedMeans
from casanova.design.data.order import merged_order
from casanova.exceptions import CasanovaError
from casanova.results.plots.naming import family_order

if TYPE_CHECKING:
    from casanova.report.plots.marks import Style
    from casanova.report.plots.upright import MeansPanel

MOST_PANELS = 1_000


@dataclass(frozen=True)
class Entry:
    """The means of one fit, or None if it gave no result.

    Attributes
    ----------
    response : int
        Entries with the same number share their vertical scale.
    y_name, title : str
    """

    means: PlottedMeans | None
    response: int
    y_name: str
    title: str = ""


@dataclass(frozen=True)
class _Levels:
    """One factor's levels over all the fits, since a subset of the data may lack some."""

    title: str
    place: dict[Any, int]
    labels: list[str]

    @classmethod
    def of(cls, fits: Sequence[PlottedMeans], k: int) -> "_Levels":
        """Gather the levels of the `k`-th factor of the term."""
        lists, labels = [], dict[Any, str]()
        for means in fits:
            f = means.layout.own[k]
            factor = means.names.design.factors[f]
            lists.append([factor.levels[i] for i in factor.display_order])
            labels.update(zip(factor.levels, means.names.levels(f), strict=True))
        order = merged_order(lists)
        return cls(
            title=fits[0].names.factors(fits[0].layout.own[k : k + 1]),
            place={level: i for i, level in enumerate(order)},
            labels=[labels[level] for level in order],
        )


def _places(means: PlottedMeans, factors: Sequence[_Levels]) -> list[tuple[int, ...]]:
    """Return the place of each mean's level in each factor of the term."""
    layout, columns = means.layout, []
    for f, codes, levels in zip(layout.own, layout.codes(layout.own), factors, strict=True):
        own = means.names.design.factors[f].levels
        columns.append([levels.place[own[code]] for code in codes])
    return list(zip(*columns, strict=True))


def _stand_side_by_side(cells: set[tuple[int, ...]], last: _Levels, most: int) -> bool:
    """Tell whether the last factor can be shown by colours, with the others along the axis."""
    along = {cell[:-1] for cell in cells}
    # A factor that is nested in the others would leave most of the places empty.
    crossed = 2 * len(cells) > len(along) * len(last.labels)
    return along != {()} and len(last.labels) <= most and crossed


def arrange(entries: Sequence[Entry], kind: str) -> tuple[list["MeansPanel"], "Style"]:
    """Return a panel for each family of means of each entry, and the style that they share."""
    from casanova.report.plots.canvas import N_COLOURS
    from casanova.report.plots.marks import PanelMarks, Style
    from casanova.report.plots.panels import Frame
    from casanova.report.plots.upright import MeansPanel

    fits = [entry.means for entry in entries if entry.means]
    if len({len(means.layout.own) for means in fits}) > 1:
        raise CasanovaError(
            "A nested factor repeats its labels in some of these fits and not in others, so they "
            'cannot share an axis. Name the factor that it is nested in as well, as in "a:b".'
        )
    factors = [_Levels.of(fits, k) for k in range(len(fits[0].layout.own))]
    places = [_places(entry.means, factors) if entry.means else [] for entry in entries]
    cells = {cell for own in places for cell in own}
    grouped = _stand_side_by_side(cells, factors[-1], N_COLOURS)
    on_axis = factors[:-1] if grouped else factors
    # Colours that had to repeat would suggest groups of levels that do not exist.
    coloured = len(factors[-1].labels) <= N_COLOURS
    every = sorted({cell[: len(on_axis)] for cell in cells})

    def frame(entry: Entry, title: str, axis: Sequence[tuple[int, ...]]) -> Frame:
        return Frame(
            title=", ".join(filter(None, [entry.title, title])),
            x_name=", ".join(levels.title for levels in on_axis),
            y_name=entry.y_name,
            levels=[
                ", ".join(levels.labels[i] for levels, i in zip(on_axis, key, strict=True))
                for key in axis
            ],
            response=entry.response,
        )

    panels = []
    for entry, own in zip(entries, places, strict=True):
        if (means := entry.means) is None:
            panels.append(MeansPanel(frame=frame(entry, "", every), marks=None))
            continue
        titles = means.names.families(means.layout)
        for family in family_order(means.layout):
            members = sorted(means.layout.slices[family], key=own.__getitem__)
            keys = [own[i][: len(on_axis)] for i in members]
            # A level keeps its place in every panel, unless that would leave half a panel empty.
            axis = every if 2 * len(set(keys)) > len(every) else sorted(set(keys))
            place = {key: i for i, key in enumerate(axis)}
            marks = PanelMarks(
                level=np.array([place[key] for key in keys]),
                series=np.array([own[i][-1] * coloured for i in members]),
                value=means.value[members],
                lower=means.lower[members],
                upper=means.upper[members],
                letters=means.letters[members],
                observed=[means.observed[i] for i in members],
            )
            panels.append(MeansPanel(frame=frame(entry, titles[family], axis), marks=marks))
    style = Style(
        kind=kind,
        points=any(means.points for means in fits),
        legend_title=factors[-1].title if grouped else "",
        legend=factors[-1].labels if grouped else (),
    )
    return panels, style


def check_panel_count(count: int) -> None:
    """Refuse a figure with more panels than can be drawn in good time."""
    if count > MOST_PANELS:
        raise CasanovaError(
            f"This plot would have {count:,} panels, and one figure takes {MOST_PANELS:,}. Plot "
            "fewer responses or subsets at a time, or give by= a factor with fewer levels."
        )
