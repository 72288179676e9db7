"""Estimates with horizontal intervals, one to a row: means with their groups, and differences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from casanova.arrays import Bools, Floats, Ints
from casanova.report.plots import canvas, labels
from casanova.report.plots.marks import spread_out

# The share of the width that the means take: beside one column of group bars, and beside several.
_MEANS_SHARE = (0.8, 0.54)


@dataclass(frozen=True)
class Rows:
    """Estimates with their intervals, from the top row down. Any number may be missing."""

    title: str
    labels: Sequence[str]
    value: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Grouped:
    """Means with the groups of a fit and those of other methods.

    Attributes
    ----------
    heading : str
        The name of the fit's own column of bars.
    group : (rows,) array
        The fit's group of each row.
    tests : dict
        For each other method, a table that marks the rows (down) that share each letter (across).
    """

    rows: Rows
    heading: str
    group: Ints
    tests: Mapping[str, Bools]


@dataclass(frozen=True)
class Lettered:
    """Means with their letters and observations. Letters compare only the rows of one `family`."""

    rows: Rows
    x_name: str
    letters: Sequence[str]
    family: Ints
    observed: Sequence[Floats]


def _frame(ax: Axes, rows: Rows, names: Sequence[str], title_width: int) -> None:
    """Name the rows, and say in words where an estimate is missing or infinite."""
    labels.name_rows(ax, names)
    ax.set_title(labels.wrapped(rows.title, width=title_width), loc="left", size=10, weight="bold")
    ax.grid(False)
    ax.grid(axis="x", color=canvas.GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)
    # A tall panel repeats its scale at the top.
    ax.tick_params("x", labelsize=9, labeltop=canvas.size_in_points(ax)[1] > 72 * 10)
    if len(names) <= labels.MOST_NAMED:
        for row in np.flatnonzero(~np.isfinite(rows.value)).tolist():
            place = ax.get_yaxis_transform()
            text = {-np.inf: "minus infinity", np.inf: "infinity"}.get(
                rows.value[row], "not estimable"
            )
            x, side = (0.99, "right") if rows.value[row] > 0 else (0.01, "left")
            ax.text(x, row, text, transform=place, ha=side, va="center", size=7, style="italic")


def _points(ax: Axes, rows: Rows, chosen: Bools, series: int, hollow: bool = False) -> None:
    """Draw the estimates and intervals of the `chosen` rows, in the style of a numbered series."""
    at, count, colour = np.flatnonzero(chosen), len(chosen), canvas.colour(series)
    size = 6 if count <= 30 else 4 if count <= labels.MOST_NAMED else 1.5
    style: dict[str, Any] = {"color": colour, "rasterized": count > 5_000}
    ax.hlines(at, rows.lower[at], rows.upper[at], linewidth=size / 4, **style)
    ax.plot(
        rows.value[at],
        at,
        linestyle="",
        marker=canvas.marker(series),
        markersize=size,
        markerfacecolor=ax.get_facecolor() if hollow else colour,
        markeredgecolor=canvas.ink() if count > labels.MOST_NAMED else colour,
        markeredgewidth=size / 6,
        **style,
    )


def _lanes(sets: Bools) -> Ints:
    """Number the vertical lanes of the bars, so that bars that overlap stand side by side."""
    first, last = sets.argmax(axis=0), len(sets) - 1 - sets[::-1].argmax(axis=0)
    lanes, ends = np.zeros(len(first), int), list[int]()
    for k in np.lexsort([last, first]):
        lanes[k] = next((lane for lane, end in enumerate(ends) if end < first[k]), len(ends))
        ends[lanes[k] : lanes[k] + 1] = [last[k]]
    return lanes


def _bars(ax: Axes, name: str, sets: Bools, centre: float, width: float, coloured: bool) -> None:
    """Draw a bar through the members of each set, dotted where it passes other rows."""
    if not sets.size:
        return
    lanes, points = _lanes(sets), canvas.size_in_points(ax)[0]
    pitch = min(7 / points, 0.8 * width / (lanes.max() + 1))
    places = centre + (lanes - lanes.max() / 2) * pitch
    colours = [canvas.colour(k) if coloured else canvas.ink() for k in range(len(lanes))]
    # Each unbroken run of a set's members has two edges, where it starts and where it stops.
    owner, edge = np.nonzero(np.diff(sets.T, prepend=False, append=False))
    owner, start, stop = owner[::2], edge[::2] - 0.32, edge[1::2] - 0.68
    thickness, place = 0.5 * pitch * points * (1.4 if coloured else 0.8), ax.get_yaxis_transform()
    solid = [colours[k] for k in owner]
    ax.vlines(places[owner], start, stop, solid, linewidth=thickness, transform=place, label=name)
    gaps = np.flatnonzero(owner[1:] == owner[:-1])
    ax.vlines(
        places[owner[gaps]],
        stop[gaps],
        start[gaps + 1],
        [solid[k] for k in gaps] or None,
        "dotted",
        linewidth=min(0.8, thickness / 2),
        transform=place,
    )


def _number_groups(ax: Axes, group: Ints, place: float) -> None:
    """Number the bars where there is room, since two groups may share a colour."""
    style: dict[str, Any] = {"va": "center", "size": 7, "transform": ax.get_yaxis_transform()}
    starts = np.flatnonzero(np.diff(group, prepend=-1, append=-1))
    gap, last = 9 * len(group) / canvas.size_in_points(ax)[1], -np.inf
    for start, stop in pairwise(starts):
        if (middle := (start + stop - 1) / 2) >= last + gap:
            ax.text(place, last := middle, str(group[start] + 1), **style)


def _span(panels: Sequence[Grouped]) -> tuple[float, float]:
    """Return the ends of a scale that holds every interval."""
    values = np.concatenate([v for p in panels for v in (p.rows.value, p.rows.lower, p.rows.upper)])
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    pad = 0.04 * np.ptp(values) or 0.05 * abs(values[0]) or 1.0
    return values.min() - pad, values.max() + pad


def groups(panels: Sequence[Grouped], x_name: str, ax: Axes | None) -> Figure:
    """Draw each factor's means on one scale, with a column of bars for each method."""
    names = [labels.shortened(panel.rows.labels) for panel in panels]
    margin = max(labels.width_of(own, labels.font_size(len(own))) for own in names)
    heights = [labels.length_for(len(own)) for own in names]
    axes = canvas.stacked(ax, 6.8 + margin, heights, 0.62 + 0.4 / len(panels))
    room = 6.4 if ax is None else canvas.size_in_points(ax)[0] / 72 - margin
    cramped = room < 5.2
    share, (low, high) = _MEANS_SHARE[any(panel.tests for panel in panels)], _span(panels)
    ticks = MaxNLocator(4 if cramped else 6, steps=[1, 2, 5, 10]).tick_values(low, high)
    for own, panel, shown in zip(axes, panels, names, strict=True):
        _frame(own, panel.rows, shown, max(12, int(11 * share * room)))
        members = panel.group[:, None] == np.arange(panel.group.max() + 1)
        for k, chosen in enumerate(members.T):
            _points(own, panel.rows, chosen, k)
        # The bars stand in the same axes, to the right of where the scale ends.
        own.set_xticks([tick for tick in ticks if low <= tick <= high])
        own.set_xlim(low, low + (high - low) / share)
        own.spines["bottom"].set_bounds(low, high)
        if len(shown) <= labels.MOST_NAMED:
            for row in range(0, len(shown), 2):
                own.axhspan(row - 0.5, row + 0.5, color=canvas.GREY, alpha=0.08, linewidth=0)
        columns = {panel.heading: members, **panel.tests}
        width = (1 - share) / len(columns)
        for k, (name, sets) in enumerate(columns.items()):
            centre = share + (k + 0.5) * width
            _bars(own, name, sets, centre, width, coloured=k == 0)
            if k == 0 and sets.shape[1] > canvas.N_COLOURS:
                _number_groups(own, panel.group, centre - 0.42 * width)
            own.annotate(
                name,
                (centre, 1),
                (0, 4),
                "axes fraction",
                "offset points",
                ha="center",
                va="bottom",
                size=8.5,
                rotation=90 * cramped,
            )
    axes[-1].set_xlabel(labels.wrapped_to(x_name, share * room), size=9, x=share / 2)
    return canvas.figure_of(axes[0])


def _observations(ax: Axes, observed: Sequence[Floats]) -> None:
    """Draw each row's observations as grey points behind its mean."""
    if total := sum(map(len, observed)):
        rows = [row + 0.25 * spread_out(len(values)) for row, values in enumerate(observed)]
        ax.scatter(
            np.concatenate([np.sort(values) for values in observed]),
            np.concatenate(rows),
            s=9 if len(observed) <= 30 else 4,
            color=canvas.GREY,
            alpha=0.5,
            linewidths=0,
            rasterized=total > 5_000,
            gid="observations",
        )


def means(panels: Sequence[Lettered], ax: Axes | None) -> Figure:
    """Draw means with their letters on the right, and a rule between two families."""
    names = [labels.shortened(panel.rows.labels) for panel in panels]
    margins = [
        sum(labels.width_of(texts, labels.font_size(len(own))) for texts in (own, panel.letters))
        for own, panel in zip(names, panels, strict=True)
    ]
    heights = [labels.length_for(len(own)) for own in names]
    axes = canvas.stacked(ax, 5.6 + max(margins), heights, 1.0)
    for own, panel, shown in zip(axes, panels, names, strict=True):
        _frame(own, panel.rows, shown, 55 if ax is None else 35)
        own.set_xlabel(labels.wrapped(panel.x_name, 75 if ax is None else 50), size=9)
        _observations(own, panel.observed)
        _points(own, panel.rows, np.ones(len(shown), bool), 0)
        for row in np.flatnonzero(np.diff(panel.family)):
            own.axhline(row + 0.5, color=canvas.GREY, linewidth=0.6)
        labels.name_rows(own, panel.letters, own.secondary_yaxis("right").yaxis)
    return canvas.figure_of(axes[0])


def _log_axis(ax: Axes, values: Floats) -> None:
    """Make the x axis logarithmic, with plain numbers at a few round values."""
    decades = np.ptp(np.log10(values[np.isfinite(values) & (values > 0)]))
    ax.set_xscale("log")
    steps = (1.0, 2.0, 5.0) if decades < 3 else (1.0,)
    ax.xaxis.set_major_locator(
        LogLocator(subs=steps) if decades > 1 else MaxNLocator(6, steps=[1, 2, 5, 10])
    )
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(NullLocator())


def differences(
    rows: Rows, reject: Bools, x_name: str, ax: Axes | None, ratios: bool = False
) -> Figure:
    """Draw differences, or ratios on a log axis, with a filled marker where a test rejects."""
    count, roomy = len(rows.labels), ax is None
    width = 5.6 + labels.width_of(rows.labels, labels.font_size(count))
    (ax,) = canvas.stacked(ax, width, [labels.length_for(count)], 1.0)
    _frame(ax, rows, rows.labels, 55 if roomy else 35)
    ax.set_xlabel(labels.wrapped(x_name, 75 if roomy else 50), size=9)
    ax.axvline(float(ratios), color=canvas.ink(), linewidth=0.8)
    if ratios:
        _log_axis(ax, np.concatenate([[1.0], rows.value, rows.lower, rows.upper]))
    _points(ax, rows, reject, 0)
    _points(ax, rows, ~reject, 1, hollow=True)
    return canvas.figure_of(ax)
