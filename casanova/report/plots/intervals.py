"""Estimates with intervals, one to a row: means with group bars or letters, and differences."""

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

# The share of the width that the means take, beside one column of bars and beside more.
_MEANS_SHARE = (0.8, 0.54)


@dataclass(frozen=True)
class Rows:
    """Estimates from the top down. Any number may be missing."""

    title: str
    labels: Sequence[str]
    value: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Grouped:
    """Means with each row's group, and the rows-by-sets table of each classical test."""

    rows: Rows
    group: Ints
    tests: Mapping[str, Bools]


def _frame(ax: Axes, rows: Rows, names: Sequence[str], letters: int) -> None:
    labels.name_rows(ax, names)
    ax.set_title(labels.caption(rows.title, width=letters), loc="left", size=10, weight="bold")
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
    """Give each set the first lane that is free from its first row to its last."""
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
    values = np.concatenate([v for p in panels for v in (p.rows.value, p.rows.lower, p.rows.upper)])
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    pad = 0.04 * np.ptp(values) or 0.05 * abs(values[0]) or 1.0
    return values.min() - pad, values.max() + pad


def groups(panels: Sequence[Grouped], scale: Sequence[str], ax: Axes | None) -> Figure:
    """Draw each factor's means on one `scale`, with a column of bars for each method."""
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
        columns = {"Penalized": members, **panel.tests}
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
    axes[-1].set_xlabel(labels.caption(*scale, width=max(30, int(14.5 * room))), size=9, loc="left")
    return canvas.figure_of(axes[0])


def _single(
    rows: Rows, names: Sequence[str], scale: Sequence[str], more: float, ax: Axes | None
) -> Axes:
    own = ax is None
    width = 5.6 + more + labels.width_of(names, labels.font_size(len(names)))
    (ax,) = canvas.stacked(ax, width, [labels.length_for(len(names))], 0.9 + 0.2 * len(scale))
    _frame(ax, rows, names, 55 if own else 35)
    ax.set_xlabel(labels.caption(*scale, width=75 if own else 50), size=9)
    return ax


def means(
    rows: Rows, letters: Sequence[str], block: Ints, scale: Sequence[str], ax: Axes | None
) -> Figure:
    """Draw means with their letters on the right, and a rule between families."""
    more = labels.width_of(letters, labels.font_size(len(letters)))
    ax = _single(rows, labels.shortened(rows.labels), scale, more, ax)
    _points(ax, rows, np.ones(len(letters), bool), 0)
    for row in np.flatnonzero(np.diff(block)):
        ax.axhline(row + 0.5, color=canvas.GREY, linewidth=0.6)
    labels.name_rows(ax, letters, ax.secondary_yaxis("right").yaxis)
    return canvas.figure_of(ax)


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
    rows: Rows, reject: Bools, scale: Sequence[str], ax: Axes | None, ratios: bool = False
) -> Figure:
    """Draw differences, or ratios on a log axis, with a filled marker where a test rejects."""
    ax = _single(rows, rows.labels, scale, 0.0, ax)
    ax.axvline(float(ratios), color=canvas.ink(), linewidth=0.8)
    if ratios:
        _log_axis(ax, np.concatenate([[1.0], rows.value, rows.lower, rows.upper]))
    _points(ax, rows, reject, 0)
    _points(ax, rows, ~reject, 1, hollow=True)
    return canvas.figure_of(ax)
