"""Means as upright points, bars or boxes, with the data, error bars and letters above."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from casanova.arrays import Floats, Ints
from casanova.report.plots import canvas, labels, panels
from casanova.report.plots.panels import Frame, Plan

# The printable part of both A4 and US Letter paper, in inches, less room for a caption.
PAGE_WIDTH, PAGE_HEIGHT = 6.5, 8.4
# The least width of one mean, in inches. It leaves room for a line of 7-point type.
_LEAST_PITCH = 0.12
# The bars of one level fill this share of the distance between two levels.
_FILLED = 0.78


@dataclass(frozen=True)
class Marks:
    """The means of one panel, with the observations behind them.

    Attributes
    ----------
    level, series : (means,) arrays
        Each mean's place along the axis, and the number of its colour.
    value, lower, upper : (means,) arrays
        The means and the ends of their error bars. Any of them may be missing or infinite.
    letters : (means,) array of str
    observed : sequence of arrays
        The observations of each mean.
    """

    level: Ints
    series: Ints
    value: Floats
    lower: Floats
    upper: Floats
    letters: np.ndarray
    observed: Sequence[Floats]

    def between(self, start: int, stop: int) -> "Marks":
        """Keep the levels from `start` up to but not including `stop`, and number them from 0."""
        kept = np.flatnonzero((start <= self.level) & (self.level < stop))
        return Marks(
            level=self.level[kept] - start,
            series=self.series[kept],
            value=self.value[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            letters=self.letters[kept],
            observed=[self.observed[i] for i in kept],
        )

    def extents(self) -> tuple[Floats, Floats]:
        """Return the lowest and the highest point drawn for each mean, or NaN if there is none."""
        ranges = [(y.min(), y.max()) if len(y) else (np.nan, np.nan) for y in self.observed]
        drawn = np.column_stack([self.value, self.lower, self.upper, np.reshape(ranges, (-1, 2))])
        drawn[np.isinf(drawn)] = np.nan
        return np.fmin.reduce(drawn, axis=1), np.fmax.reduce(drawn, axis=1)


@dataclass(frozen=True)
class MeansPanel:
    """One panel. Without `marks`, it shows only that there is no result."""

    frame: Frame
    marks: Marks | None


@dataclass(frozen=True)
class Style:
    """How all the panels of a figure are drawn.

    Attributes
    ----------
    kind : {"point", "bar", "box"}
    points : bool
        Whether the observations are drawn one by one.
    legend_title, legend : str and sequence of str
        The factor whose levels stand side by side at each place on the axis, and those levels.
    """

    kind: str
    points: bool
    legend_title: str = ""
    legend: Sequence[str] = ()

    @property
    def side_by_side(self) -> int:
        """The number of means at each place on the axis."""
        return max(len(self.legend), 1)

    @property
    def least_pitch(self) -> float:
        """The least distance between two places on the axis, in inches."""
        return _LEAST_PITCH * (self.side_by_side / _FILLED if self.legend else 1)

    @property
    def legend_width(self) -> float:
        """The room that the legend needs, in inches."""
        return labels.legend_width(self.legend_title, self.legend) if self.legend else 0.0


@dataclass(frozen=True)
class _Lettering:
    """The size of the letters in points, and their angle in degrees."""

    size: float
    angle: float

    @classmethod
    def fitting(cls, shown: Sequence[MeansPanel], style: Style, width: float) -> "_Lettering":
        """Set the letters level if they fit side by side, and otherwise turn them upright."""
        pitch = _pitch(max(len(panel.frame.levels) for panel in shown), style, width)
        texts = [text for panel in shown if panel.marks for text in panel.marks.letters]
        for size in (9.0, 8.0, 7.0):
            if pitch > size / 55 and labels.width_of(texts, size) + 0.03 <= pitch:
                return cls(size=size, angle=0)
        size = 8.0 if pitch > 0.16 else 7.0
        angle = 90 * (max(map(len, texts), default=0) > 1)
        return cls(size=size, angle=angle)

    def height_of(self, text: str) -> float:
        """Return the inches that some letters need above their mean."""
        turned = labels.width_of([text], self.size) if self.angle else 0.0
        return 0.08 + max(turned, self.size / 72)


def _pitch(levels: int, style: Style, width: float) -> float:
    """Return the inches between two neighbouring means, in a panel of this width."""
    return width / max(levels, 1) * (_FILLED / style.side_by_side if style.legend else 1)


def _limits(
    shown: Sequence[Marks], kind: str, lettering: _Lettering, height: float
) -> tuple[float, float]:
    """Return the ends of a scale `height` inches tall that has room for every mean's letters."""
    extents = [marks.extents() for marks in shown]
    ends = np.concatenate([[0.0] * (kind == "bar"), *(end for pair in extents for end in pair)])
    if np.isnan(ends).all():
        return 0.0, 1.0
    low, high = np.nanmin(ends), np.nanmax(ends)
    span = high - low or abs(high) or 1.0
    low -= 0.0 if kind == "bar" and low == 0 else 0.06 * span
    tops = np.fmax(np.concatenate([top for _, top in extents]), 0.0 if kind == "bar" else low)
    room = np.array([lettering.height_of(text) for marks in shown for text in marks.letters])
    # Letters that take a fifth of the height need their mean to stay in the lower four fifths.
    return low, low + ((tops - low) / (1 - np.minimum(room / height, 0.7))).max(initial=0.1 * span)


def spread_out(count: int) -> Floats:
    """Return offsets between -1 and 1 for observations in ascending order.

    Steps of the golden ratio put neighbours, and so ties, far apart. Unlike random jitter, they
    give the same picture every time.
    """
    offsets = (0.2 + 0.618034 * np.arange(count)) % 1
    return 2 * offsets - 1 if count > 1 else np.zeros(count)


def _observations(ax: Axes, x: Floats, marks: Marks, reach: float, size: float, kind: str) -> None:
    counts = [len(y) for y in marks.observed]
    if not sum(counts):
        return
    across = np.concatenate([at + reach * spread_out(n) for at, n in zip(x, counts, strict=True)])
    crowded = max(counts) > 60
    if kind == "point":
        colours = [to_rgba(canvas.colour(k), 0.2 if crowded else 0.45) for k in marks.series]
    else:
        colours = [to_rgba(canvas.ink(), 0.2 if crowded else 0.5)] * len(x)
    ax.scatter(
        across,
        np.concatenate([np.sort(y) for y in marks.observed]),
        s=(0.6 * size if crowded else size) ** 2,
        c=np.repeat(colours, counts, axis=0),
        linewidths=0,
        zorder=2.2,
        clip_on=False,
        in_layout=False,
        rasterized=sum(counts) > 5_000,
        gid="observations",
    )


def _fill(series: int) -> dict[str, Any]:
    """Return the colours of a bar or a box, which are pale enough to show points on top."""
    return {"facecolor": to_rgba(canvas.colour(series), 0.55), "edgecolor": canvas.colour(series)}


def _bars(ax: Axes, x: Floats, marks: Marks, width: float) -> None:
    known = np.isfinite(marks.value)
    bars = ax.bar(x[known], marks.value[known], width, linewidth=0.8)
    for bar, series in zip(bars, marks.series[known], strict=True):
        bar.set(**_fill(series))
    if ax.get_ylim()[0] < 0:
        ax.axhline(0, color=canvas.ink(), linewidth=0.6)


def _boxes(ax: Axes, x: Floats, marks: Marks, width: float, outliers: bool) -> None:
    filled = [i for i, y in enumerate(marks.observed) if len(y)]
    if not filled:
        return
    line = {"color": "0.35", "linewidth": 0.8}
    parts = ax.boxplot(
        [marks.observed[i] for i in filled],
        positions=x[filled],
        widths=width,
        whis=1.5,
        manage_ticks=False,
        patch_artist=True,
        showcaps=False,
        showfliers=outliers,
        medianprops={**line, "linewidth": 1.4, "solid_capstyle": "butt"},
        whiskerprops=line,
        flierprops={"markersize": 3, "markeredgecolor": "0.35", "markeredgewidth": 0.6},
    )
    for box, series in zip(parts["boxes"], marks.series[filled], strict=True):
        box.set(linewidth=0.8, **_fill(series))


def _error_bars(ax: Axes, x: Floats, marks: Marks, size: float) -> None:
    style: dict[str, Any] = {"color": canvas.ink(), "linewidth": min(1.0, size / 4), "zorder": 3}
    reach = np.array([marks.lower, marks.value, marks.upper])
    closed = np.isfinite(reach).all(axis=0)
    if closed.any():
        lengths = np.abs(np.diff(reach[:, closed], axis=0))
        caps = {"capsize": 0.7 * size, "capthick": style["linewidth"]}
        ax.errorbar(x[closed], marks.value[closed], lengths, fmt="none", **caps, **style)
    # An interval without an end runs to the edge of the panel, and has no caps.
    endless = ~closed & ~np.isnan(reach).any(axis=0)
    if endless.any():
        ax.vlines(x[endless], *np.clip(reach[::2, endless], *ax.get_ylim()), **style)


def _mean_style(series: int, style: Style, size: float) -> dict[str, Any]:
    """Return the marker of a mean. Means side by side differ in shape as well as in colour."""
    on_box = style.kind == "box"
    return {
        "linestyle": "",
        "marker": "D" if on_box else canvas.marker(series if style.legend else 0),
        "markersize": size * (1.0 if on_box else 1.7),
        "markerfacecolor": "white" if on_box else canvas.colour(series),
        "markeredgecolor": canvas.ink(),
        "markeredgewidth": 0.7,
    }


def _letters(ax: Axes, x: Floats, marks: Marks, kind: str, lettering: _Lettering) -> None:
    low, high = ax.get_ylim()
    lift = 3.5 * (high - low) / canvas.size_in_points(ax)[1]
    tops = np.fmax(marks.extents()[1], 0.0 if kind == "bar" else low)
    for at, top, value, text in zip(x, tops, marks.value, marks.letters, strict=True):
        if np.isnan(value):
            text = "n.e."
        elif np.isinf(value):
            text += " (∞)" if value > 0 else " (−∞)"
        if text:
            size, angle = lettering.size, lettering.angle
            ax.text(at, top + lift, text, size=size, rotation=angle, ha="center", va="bottom")


def _draw_marks(ax: Axes, marks: Marks, style: Style, pitch: float) -> Floats:
    """Draw the means, `pitch` inches apart, with their data. Return their places on the axis."""
    step = _FILLED / style.side_by_side
    x = marks.level + bool(style.legend) * step * (marks.series - (style.side_by_side - 1) / 2)
    width, size = 0.88 * step, float(np.clip(16 * pitch, 2.3, 3.8))
    if style.kind == "bar":
        _bars(ax, x, marks, width)
    elif style.kind == "box":
        _boxes(ax, x, marks, width, outliers=not style.points)
    if style.points:
        _observations(ax, x, marks, 0.36 * width, size, style.kind)
    # Beside a box's whiskers, rather than on top of them, the mean's error bar can be seen.
    beside = x + 0.27 * width * (style.kind == "box")
    _error_bars(ax, beside, marks, size * (0.6 if style.kind == "box" else 1))
    if style.kind != "bar":
        for series in np.unique(marks.series):
            own = (marks.series == series) & np.isfinite(marks.value)
            look = _mean_style(series, style, size)
            ax.plot(beside[own], marks.value[own], zorder=4, gid="means", **look)
    return x


def _legend(ax: Axes, style: Style) -> None:
    handles = [
        Line2D([], [], **_mean_style(k, style, 3.8)) if style.kind == "point" else Patch(**_fill(k))
        for k in range(len(style.legend))
    ]
    labels.legend(ax, style.legend_title, style.legend, handles)


def _fill_axes(
    axes: dict[int, Axes], shown: Sequence[MeansPanel], style: Style, size: tuple[float, float]
) -> None:
    """Draw the panels of `shown` that have axes. The others still count towards the scales."""
    width, height = size
    for response in dict.fromkeys(shown[i].frame.response for i in axes):
        related = {i: panel for i, panel in enumerate(shown) if panel.frame.response == response}
        lettering = _Lettering.fitting(list(related.values()), style, width)
        every = [panel.marks for panel in related.values() if panel.marks]
        limits = _limits(every, style.kind, lettering, height)
        for i in related.keys() & axes.keys():
            ax, marks = axes[i], related[i].marks
            ax.set_ylim(limits)
            if marks is None:
                middle = {"transform": ax.transAxes, "ha": "center", "va": "center"}
                ax.text(0.5, 0.5, "No result", size=9, style="italic", color=canvas.GREY, **middle)
                ax.tick_params("y", left=bool(every), **({} if every else {"labelleft": False}))
            else:
                pitch = _pitch(len(related[i].frame.levels), style, width)
                _letters(ax, _draw_marks(ax, marks, style, pitch), marks, style.kind, lettering)


def _plan(shown: Sequence[MeansPanel], style: Style, available: float) -> Plan:
    levels = max(len(panel.frame.levels) for panel in shown)
    count = levels * style.side_by_side
    needed = 12.0 if count > labels.MOST_NAMED else levels * style.least_pitch
    alone = len(shown) == 1
    # A few means get more than the least room, so that their letters can stay level.
    least = max(needed, min(0.24 * count, 2.2), 1.0)
    ideal = max(min(0.5 * count if alone else 0.4 * count, 5.7), 2.4 if alone else 1.8, least)
    options = {"widths": (least, ideal), "available": available, "legend": style.legend_width}
    frames, height = (
        [panel.frame for panel in shown],
        2.4 if alone else 2.0 if len(shown) <= 4 else 1.6,
    )
    # The width decides whether the letters are turned, and turned letters need a taller panel.
    lettering = _Lettering.fitting(shown, style, Plan.of(frames, height=height, **options).width)
    texts = [text for panel in shown if panel.marks for text in panel.marks.letters]
    extra = min(lettering.height_of(max(texts, key=len, default="")), 0.6)
    return Plan.of(frames, height=height + extra, **options)


def _draw_planned(
    plan: Plan, shown: Sequence[MeansPanel], style: Style, figure: Figure | None = None
) -> Figure:
    axes = plan.new_axes([panel.frame for panel in shown], figure)
    _fill_axes(axes, shown, style, (plan.width, plan.height))
    if style.legend:
        _legend(axes[max(plan.rows, key=len)[-1]], style)
    return canvas.figure_of(axes[plan.rows[0][0]])


def draw(shown: Sequence[MeansPanel], style: Style, ax: Any = None) -> Figure:
    """Draw all the panels in one new figure, or in the user's axes."""
    if ax is None:
        return _draw_planned(_plan(shown, style, 7.5 if len(shown) < 5 else 11.0), shown, style)
    axes = panels.label_given_axes(ax, [panel.frame for panel in shown])
    sizes = np.array([panels.size_in_inches(own, 0.9) for own in axes.values()])
    _fill_axes(axes, shown, style, tuple(sizes.min(axis=0)))
    if style.legend:
        _legend(axes[len(axes) - 1], style)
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
        figure = Figure(figsize=page.size, layout="none")
        yield _draw_planned(page, shown, style, figure), list(responses)
