"""What one upright panel shows: means as points, bars or boxes, with their data and letters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from casanova.arrays import Floats, Ints
from casanova.report.plots import canvas, labels

# The least width of one mean, in inches. It leaves room for a line of 7-point type.
_LEAST_PITCH = 0.12
# The bars of one level fill this share of the distance between two levels.
_FILLED = 0.78


@dataclass(frozen=True)
class PanelMarks:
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

    def between(self, start: int, stop: int) -> "PanelMarks":
        """Keep the levels from `start` up to but not including `stop`, and number them from 0."""
        kept = np.flatnonzero((start <= self.level) & (self.level < stop))
        return PanelMarks(
            level=self.level[kept] - start,
            series=self.series[kept],
            value=self.value[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            letters=self.letters[kept],
            observed=[self.observed[i] for i in kept.tolist()],
        )

    def extents(self) -> tuple[Floats, Floats]:
        """Return the lowest and the highest point drawn for each mean, or NaN if there is none."""
        ranges = [(y.min(), y.max()) if len(y) else (np.nan, np.nan) for y in self.observed]
        drawn = np.column_stack([self.value, self.lower, self.upper, np.reshape(ranges, (-1, 2))])
        drawn[np.isinf(drawn)] = np.nan
        return np.fmin.reduce(drawn, axis=1), np.fmax.reduce(drawn, axis=1)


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

    def pitch(self, levels: int, width: float) -> float:
        """Return the inches between two neighbouring means, in a panel `width` inches wide."""
        return width / max(levels, 1) * (_FILLED / self.side_by_side if self.legend else 1)

    @property
    def legend_width(self) -> float:
        """The room that the legend needs, in inches."""
        return labels.legend_width(self.legend_title, self.legend) if self.legend else 0.0


@dataclass(frozen=True)
class LetterStyle:
    """The size of the letters in points, and their angle in degrees."""

    size: float
    angle: float

    @classmethod
    def fitting(cls, texts: Sequence[str], pitch: float) -> "LetterStyle":
        """Set letters level if they fit between means `pitch` inches apart, or else upright."""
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


def scale_limits(
    shown: Sequence[PanelMarks], kind: str, lettering: LetterStyle, height: float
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


def _observations(
    ax: Axes, x: Floats, marks: PanelMarks, reach: float, size: float, kind: str
) -> None:
    """Draw the observations of each mean at `x`, spread up to `reach` to either side."""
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


def _bars(ax: Axes, x: Floats, marks: PanelMarks, width: float) -> None:
    """Draw a bar from zero to each finite mean."""
    known = np.isfinite(marks.value)
    bars = ax.bar(x[known], marks.value[known], width, linewidth=0.8)
    for bar, series in zip(bars, marks.series[known], strict=True):
        bar.set(**_fill(series))
    if ax.get_ylim()[0] < 0:
        ax.axhline(0, color=canvas.ink(), linewidth=0.6)


def _boxes(ax: Axes, x: Floats, marks: PanelMarks, width: float, outliers: bool) -> None:
    """Draw a box plot of each mean's observations."""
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


def _error_bars(ax: Axes, x: Floats, marks: PanelMarks, size: float) -> None:
    """Draw each mean's error bar. One without a finite end has no caps."""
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


def _letters(ax: Axes, x: Floats, marks: PanelMarks, kind: str, lettering: LetterStyle) -> None:
    """Write each mean's letters above all that is drawn for it."""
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


def draw_marks(
    ax: Axes, marks: PanelMarks, style: Style, lettering: LetterStyle, pitch: float
) -> None:
    """Draw means that are `pitch` inches apart, on axes whose vertical scale is already set."""
    step = _FILLED / style.side_by_side
    aside = step * (marks.series - (style.side_by_side - 1) / 2) if style.legend else 0.0
    x = np.asarray(marks.level + aside, float)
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
    _letters(ax, x, marks, style.kind, lettering)


def draw_legend(ax: Axes, style: Style) -> None:
    """Name the colours of the means that stand side by side."""
    handles = [
        Line2D([], [], **_mean_style(k, style, 3.8)) if style.kind == "point" else Patch(**_fill(k))
        for k in range(len(style.legend))
    ]
    labels.legend(ax, style.legend_title, style.legend, handles)
