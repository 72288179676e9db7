"""Figures of upright means: one or more panels, in a new figure, in given axes or on pages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from casanova.report.plots import canvas, labels, panels
from casanova.report.plots.marks import (
    LetterStyle,
    PanelMarks,
    Style,
    draw_legend,
    draw_marks,
    scale_limits,
)
from casanova.report.plots.panels import Frame, Plan

# The printable part of both A4 and US Letter paper, in inches, less room for a caption.
PAGE_WIDTH, PAGE_HEIGHT = 6.5, 8.4


@dataclass(frozen=True)
class MeansPanel:
    """One panel. Without `marks`, it shows only that there is no result."""

    frame: Frame
    marks: PanelMarks | None


def _all_letters(shown: Sequence[MeansPanel]) -> list[str]:
    return [text for panel in shown if panel.marks for text in panel.marks.letters]


def _lettering(shown: Sequence[MeansPanel], style: Style, width: float) -> LetterStyle:
    """Choose one size and angle for the letters of all these panels."""
    levels = max(len(panel.frame.levels) for panel in shown)
    return LetterStyle.fitting(_all_letters(shown), style.pitch(levels, width))


def _fill_axes(
    axes: dict[int, Axes], shown: Sequence[MeansPanel], style: Style, size: tuple[float, float]
) -> None:
    """Draw the panels of `shown` that have axes. The others still count towards the scales."""
    width, height = size
    for response in dict.fromkeys(shown[i].frame.response for i in axes):
        related = {i: panel for i, panel in enumerate(shown) if panel.frame.response == response}
        lettering = _lettering(list(related.values()), style, width)
        every = [panel.marks for panel in related.values() if panel.marks]
        limits = scale_limits(every, style.kind, lettering, height)
        for i in related.keys() & axes.keys():
            ax, marks = axes[i], related[i].marks
            ax.set_ylim(limits)
            if marks is None:
                middle: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "center"}
                ax.text(0.5, 0.5, "No result", size=9, style="italic", color=canvas.GREY, **middle)
                ax.tick_params("y", left=bool(every), **({} if every else {"labelleft": False}))
            else:
                pitch = style.pitch(len(related[i].frame.levels), width)
                draw_marks(ax, marks, style, lettering, pitch)


def _plan(shown: Sequence[MeansPanel], style: Style, available: float) -> Plan:
    """Size the panels for their number of means and the length of their letters."""
    levels = max(len(panel.frame.levels) for panel in shown)
    count = levels * style.side_by_side
    needed = 12.0 if count > labels.MOST_NAMED else levels * style.least_pitch
    alone = len(shown) == 1
    # A few means get more than the least room, so that their letters can stay level.
    least = max(needed, min(0.24 * count, 2.2), 1.0)
    ideal = max(min(0.5 * count if alone else 0.4 * count, 5.7), 2.4 if alone else 1.8, least)
    frames, height = (
        [panel.frame for panel in shown],
        2.4 if alone else 2.0 if len(shown) <= 4 else 1.6,
    )
    plan = partial(
        Plan.of, frames, widths=(least, ideal), available=available, legend=style.legend_width
    )
    # The width decides whether the letters are turned, and turned letters need a taller panel.
    lettering = _lettering(shown, style, plan(height=height).width)
    extra = min(lettering.height_of(max(_all_letters(shown), key=len, default="")), 0.6)
    return plan(height=height + extra)


def _draw_planned(
    plan: Plan, shown: Sequence[MeansPanel], style: Style, figure: Figure | None = None
) -> Figure:
    """Draw the panels where `plan` puts them, on `figure` or else on a new one."""
    axes = plan.new_axes([panel.frame for panel in shown], figure)
    _fill_axes(axes, shown, style, (plan.width, plan.height))
    if style.legend:
        draw_legend(axes[max(plan.rows, key=len)[-1]], style)
    return canvas.figure_of(axes[plan.rows[0][0]])


def draw(shown: Sequence[MeansPanel], style: Style, ax: Any = None) -> Figure:
    """Draw all the panels in one new figure, or in the user's axes."""
    if ax is None:
        return _draw_planned(_plan(shown, style, 7.5 if len(shown) < 5 else 11.0), shown, style)
    axes = panels.label_given_axes(ax, [panel.frame for panel in shown])
    sizes = np.array([panels.size_in_inches(own, 0.9) for own in axes.values()])
    _fill_axes(axes, shown, style, tuple(sizes.min(axis=0)))
    if style.legend:
        draw_legend(axes[len(axes) - 1], style)
    return canvas.figure_of(axes[0])


def _strips(panel: MeansPanel, most: int) -> Iterator[MeansPanel]:
    """Cut a panel into strips of nearly equal length, each with at most `most` levels."""
    levels = panel.frame.levels
    if panel.marks is None and len(levels) > most:
        yield replace(panel, frame=replace(panel.frame, levels=[""]))
        return
    parts = np.array_split(np.arange(len(levels)), -(-len(levels) // most))
    for k, part in enumerate(parts):
        start, stop = int(part[0]), int(part[-1]) + 1
        x_name = f"{panel.frame.x_name} (part {k + 1} of {len(parts)})"
        frame = replace(panel.frame, x_name=x_name, levels=levels[start:stop])
        yield MeansPanel(
            frame=frame if len(parts) > 1 else panel.frame,
            marks=panel.marks and panel.marks.between(start, stop),
        )


def pages(shown: Sequence[MeansPanel], style: Style) -> Iterator[tuple[Figure, list[int]]]:
    """Draw the panels on figures that each fit a page, and name the responses on each.

    Pyplot does not know of these figures, so they need no closing.
    """
    most = max(1, int((PAGE_WIDTH - 1.1 - style.legend_width) / style.least_pitch))
    shown = [strip for panel in shown for strip in _strips(panel, most)]
    plan = _plan(shown, style, PAGE_WIDTH)
    step = max(1, int(PAGE_HEIGHT / plan.row_height))
    for start in range(0, len(plan.rows), step):
        page = replace(plan, rows=plan.rows[start : start + step])
        responses = dict.fromkeys(shown[i].frame.response for row in page.rows for i in row)
        figure = Figure(figsize=page.size)
        figure.set_layout_engine("none")
        yield _draw_planned(page, shown, style, figure), list(responses)
