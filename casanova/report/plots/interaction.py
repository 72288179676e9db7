"""The cell means of two factors, with one factor along the axis and a line for the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from casanova.arrays import Floats, Ints
from casanova.report.plots import canvas, labels, panels
from casanova.report.plots.panels import Frame, Plan

# With more lines than this, a reader could not match a legend to them, or tell their bars apart.
MOST_LISTED = 20
_LETTER_SIZE = 8.0


@dataclass(frozen=True)
class Side:
    """A factor's levels in the order drawn. Levels in one `group` are merged."""

    name: str
    labels: Sequence[str]
    group: Ints


@dataclass(frozen=True)
class CellsPanel:
    """One panel. Its tables have a row for each level on the axis and a column for each line.

    Attributes
    ----------
    group : array
        The group of each level on the axis.
    observed, fitted, lower, upper : tables of numbers
        What the markers, the lines and the ends of the bars show. A missing cell is NaN.
    letters : table of str
    """

    frame: Frame
    group: Ints
    observed: Floats
    fitted: Floats
    lower: Floats
    upper: Floats
    letters: np.ndarray


def merged_runs(panel: CellsPanel) -> list[tuple[int, int]]:
    """Return the start and the stop of each run of merged levels along the axis."""
    starts = np.flatnonzero(np.diff(panel.group, prepend=-1, append=-1)).tolist()
    return [(start, stop) for start, stop in pairwise(starts) if stop - start > 1]


def _offsets(count: int, lettered: bool) -> Floats:
    """Move each line a little to the side, so that its bars and letters hide no other's."""
    step = min(0.13, 0.6 / count) if lettered else min(0.06, 0.5 / count)
    return step * (count <= MOST_LISTED) * (np.arange(count) - (count - 1) / 2)


def _draw_cells(ax: Axes, panel: CellsPanel, traces: Side, aside: Floats) -> None:
    """Draw one panel's fitted lines and cell means. `aside` shifts each line along the axis."""
    count, listed = len(panel.group), len(traces.labels) <= MOST_LISTED
    size = 5.5 if count <= 30 and listed else 3.5
    for k, group in enumerate(traces.group):
        x, colour = np.arange(count) + aside[k], canvas.colour(group)
        # Merged levels share one line. A dash marks a mean that has no neighbour to be joined to.
        ax.plot(
            np.arange(count) + aside[traces.group == group].mean(),
            panel.fitted[:, k],
            color=colour,
            marker="" if np.isfinite(panel.fitted[:, k]).all() else "_",
            linestyle=canvas.dashes(group),
            linewidth=1.3 if listed else 0.6,
        )
        ax.plot(x, panel.observed[:, k], canvas.marker(k), color=colour, markersize=size)
        if listed:
            ax.vlines(x, panel.lower[:, k], panel.upper[:, k], color=colour, linewidth=0.9)
    for start, stop in merged_runs(panel):
        ax.axvspan(start - 0.35, stop - 0.65, color=canvas.GREY, alpha=0.13, linewidth=0)


def _letter_heights(panel: CellsPanel, aside: Floats, pitch: float, line: float) -> Floats:
    """Return a height for each cell's letters: above its bar, and clear of the other cells.

    `pitch` is the distance in inches between two levels on the axis, and `line` is the height of a
    line of letters in the units of the response. Working from the lowest bar up, letters that would
    cover another cell's marker, or letters already placed, are lifted above them.
    """
    tops = np.array([panel.upper, panel.observed, panel.fitted])
    heights = np.fmax.reduce(np.where(np.isfinite(tops), tops, np.nan)) + 0.3 * line
    x = (np.arange(len(heights))[:, None] + aside) * pitch
    # Each obstacle has a middle and a half width in inches, then a bottom and a top.
    taken = [
        (at, 0.04, y - 0.35 * line, y + 0.35 * line)
        for at, y in zip(x.ravel(), panel.observed.ravel(), strict=True)
        if np.isfinite(y)
    ]
    for i in np.argsort(heights, axis=None):
        if panel.letters.flat[i] and np.isfinite(y := heights.flat[i]):
            half = labels.width_of([panel.letters.flat[i]], _LETTER_SIZE) / 2 + 0.015
            near = [
                (low, high) for at, reach, low, high in taken if abs(at - x.flat[i]) < half + reach
            ]
            for low, high in sorted(near):
                if low < y + line and y < high:
                    y = high
            heights.flat[i] = y
            taken.append((x.flat[i], half, y, y + line))
    return np.where(panel.letters == "", np.nan, heights)


def _scale_and_letters(
    axes: Sequence[Axes],
    shown: Sequence[CellsPanel],
    traces: Side,
    aside: Floats,
    size: tuple[float, float],
) -> None:
    """Give the panels one vertical scale, with room for the letters, and draw the letters."""
    limits = np.array([ax.get_ylim() for ax in axes if np.isfinite(ax.dataLim.intervaly).all()])
    low, high = (limits.min(), limits.max()) if len(limits) else (0.0, 1.0)
    width, height = size
    # Raising the top makes a line of letters taller in the units of the response, so repeat.
    for _ in range(4):
        line = 1.15 * _LETTER_SIZE / 72 * (high - low) / height
        placed = [_letter_heights(p, aside, width / len(p.group), line) for p in shown]
        needed = max(np.nanmax(heights, initial=low) for heights in placed) + line
        if needed <= high:
            break
        high = needed + 0.5 * line
    # A rim in the colour of the background keeps letters legible where a line crosses them.
    rim = [withStroke(linewidth=2, foreground=axes[0].get_facecolor())]
    for ax, panel, heights in zip(axes, shown, placed, strict=True):
        ax.set_ylim(low, high)
        for level, k in np.argwhere(np.isfinite(heights)):
            text = ax.text(level + aside[k], heights[level, k], panel.letters[level, k])
            text.set(size=_LETTER_SIZE, color=canvas.text_colour(traces.group[k]), ha="center")
            text.set(va="bottom", path_effects=rim)


def _legend(ax: Axes, traces: Side) -> None:
    handles = [
        Line2D([], [], c=canvas.colour(g), ls=canvas.dashes(g), marker=canvas.marker(k), ms=5)
        for k, g in enumerate(traces.group)
    ]
    labels.legend(ax, traces.name, traces.labels, handles)


def _plan(shown: Sequence[CellsPanel], traces: Side, lettered: bool) -> Plan:
    """Size the panels for their numbers of levels and lines, with room for any letters."""
    count, lines = max(len(panel.group) for panel in shown), len(traces.labels)
    listed, alone = lines <= MOST_LISTED, len(shown) == 1
    pitch = max(0.45, 0.2 * min(lines, 6)) if lettered else 0.0
    least = max(
        1.8,
        0.12 * min(count, 100),
        min(pitch * count, 5.4 if alone else 2.8),
        0.18 * count * lettered,
    )
    return Plan.of(
        [panel.frame for panel in shown],
        widths=(least, max(least, min(0.9 * count, 5.4), 3.4) if alone else max(least, 2.6)),
        height=max(3.1 if alone else 2.5, listed * (0.21 * lines + 0.3)),
        available=8.0 if alone else 11.0,
        legend=labels.legend_width(traces.name, traces.labels) if listed else 0.0,
    )


def draw(shown: Sequence[CellsPanel], traces: Side, ax: Any) -> Figure:
    """Draw the panels, with a line in each for every level of `traces`."""
    frames, lettered = [p.frame for p in shown], any((p.letters != "").any() for p in shown)
    if ax is None:
        plan = _plan(shown, traces, lettered)
        axes = list(plan.new_axes(frames).values())
        size, keyed = (plan.width, plan.height), axes[plan.rows[0][-1]]
    else:
        axes = list(panels.label_given_axes(ax, frames).values())
        size, keyed = panels.size_in_inches(axes[0], 0.8), axes[-1]
    aside = _offsets(len(traces.labels), lettered)
    for own, panel in zip(axes, shown, strict=True):
        _draw_cells(own, panel, traces, aside)
    _scale_and_letters(axes, shown, traces, aside, size)
    if len(traces.labels) <= MOST_LISTED:
        ends = shown[0].fitted[-1]
        # Once colours repeat, a name at the end of each line is surer than a legend.
        if len(shown) == 1 and traces.group.max() >= canvas.N_COLOURS and np.isfinite(ends).all():
            end = len(shown[0].group) - 1 + aside[-1]
            labels.name_ends(keyed, end, list(ends), labels.shortened(traces.labels))
            keyed.set_title(labels.wrapped(f"Lines: {traces.name}"), loc="right", size=9)
        else:
            _legend(keyed, traces)
    return canvas.figure_of(axes[0])
