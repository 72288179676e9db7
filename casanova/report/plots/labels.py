"""Put users' labels on a plot: as plain text, short enough, and never on top of each other."""

import functools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, Locator

from casanova.report import escape
from casanova.report.plots.canvas import plain, size_in_points

# A label with more characters than this loses its middle.
LONGEST = 36
# A figure grows until it can name this many levels. With more, it names every so many.
MOST_NAMED = 250


def shortened(labels: Sequence[str], most: int = LONGEST) -> list[str]:
    """Cut the middle out of long labels, but never so much that two become alike."""
    while True:
        head, tail = most // 2, (most - 1) // 2
        short = [s if len(s) <= most else f"{s[:head]}…{s[-tail:]}" for s in labels]
        if len(set(short)) == len(set(labels)):
            return short
        most += 8


def wrapped(text: str, width: int = 70) -> str:
    """Escape a title or an axis label, and break it into lines of at most `width` characters."""
    return "\n".join(plain(line) for line in textwrap.wrap(text, width))


def wrapped_to(text: str, inches: float) -> str:
    """Like `wrapped`, for a length in inches and the 9-point type of axis labels."""
    return wrapped(text, max(8, int(14 * inches)))


def font_size(count: int) -> float:
    """Return the size, in points, of the labels of `count` levels."""
    return 9.0 if count <= 30 else 7.0


@functools.lru_cache(maxsize=4096)
def _width(text: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(escape.text(text), font, False)[0] / 72


def width_of(labels: Sequence[str], size: float) -> float:
    """Return the width in inches of the widest label."""
    font = FontProperties(size=size)
    return max((_width(text, font) for text in sorted(labels, key=len)[-20:]), default=0.0)


def length_for(count: int) -> float:
    """Return the length in inches of an axis that names `count` levels."""
    return 9.0 if count > MOST_NAMED else max(0.115 * count, min(0.25 * count, 6.0), 0.6)


class _SpacedTicks(Locator):
    """A tick at every level in view or, if their labels would touch, at every so many levels."""

    def __init__(self, ax: Axes, vertical: bool, count: int, gap: float) -> None:
        self._ax, self._vertical, self._count, self._gap = ax, vertical, count, gap

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self._ax.get_ylim() if self._vertical else self._ax.get_xlim())
        length = max(size_in_points(self._ax)[self._vertical], 1.0)
        step = max(1, math.ceil(self._gap * (high - low) / length))
        return [i for i in range(0, self._count, step) if low <= i <= high]


class _TickNames(FuncFormatter):
    """Names the ticks at 0, 1, 2 and so on. Unlike a closure, it lets the figure be pickled."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._texts = list(texts)
        super().__init__(self._name)

    def _name(self, value: float, _: int | None) -> str:
        return self._texts[round(value)] if 0 <= round(value) < len(self._texts) else ""


def name_ticks(ax: Axes, axis: Axis, texts: Sequence[str], size: float, gap: float) -> None:
    """Put escaped `texts` at 0, 1, 2 and so on, skipping some to keep them `gap` points apart."""
    axis.set_major_locator(_SpacedTicks(ax, axis is not ax.xaxis, len(texts), gap))
    axis.set_major_formatter(_TickNames(texts))
    axis.set_tick_params(labelsize=size, length=2)


def name_rows(ax: Axes, labels: Sequence[str], axis: Axis | None = None) -> None:
    """Name the rows from the top down, on the y axis or on a second vertical `axis`."""
    pad, size = max(0.6, 0.004 * len(labels)), font_size(len(labels))
    ax.set_ylim(len(labels) - 1 + pad, -pad)
    name_ticks(ax, axis or ax.yaxis, list(map(plain, labels)), size, 1.05 * size)


@dataclass(frozen=True)
class ColumnNames:
    """The names of the levels along a horizontal axis, arranged so that they do not touch.

    Attributes
    ----------
    texts : list of str
        The names, escaped, and shortened or broken into lines if necessary.
    size, angle : float
        The size of the type in points, and its rotation in degrees.
    depth, overhang : float
        How many inches the names reach below the axis, and beyond its left end.
    """

    texts: list[str]
    size: float
    angle: float
    depth: float
    overhang: float = 0.0

    @classmethod
    def fitting(cls, labels: Sequence[str], inches: float) -> "ColumnNames":
        """Arrange names along an axis of this length.

        They are level if they fit. Otherwise short names are slanted, long ones are broken into
        lines, and failing that they are shortened and turned upright.
        """
        pitch, short = inches / max(len(labels), 1), shortened(labels)
        size = min(font_size(len(labels)), 9.0 if pitch > 0.17 else 7.0)
        texts, width = list(map(plain, short)), width_of(short, size)
        if width + 0.06 <= pitch and short == list(labels):
            return cls(texts=texts, size=size, angle=0, depth=0.1 + size / 60)
        if width <= 1.4 and pitch >= 0.22:
            reach = math.sqrt(0.5) * (width + size / 72)
            overhang = max(reach - pitch / 2, 0.0)
            return cls(texts=texts, size=size, angle=45, depth=0.12 + reach, overhang=overhang)
        for characters in (LONGEST, 24, 18, 14, 10) if pitch > 0.5 else ():
            broken = [textwrap.wrap(s, characters, break_long_words=False) for s in labels]
            lines = max(map(len, broken))
            widest = width_of([line for each in broken for line in each], size)
            if lines <= 6 and widest + 0.1 <= pitch:
                texts = ["\n".join(map(plain, each)) for each in broken]
                return cls(texts=texts, size=size, angle=0, depth=0.1 + lines * size / 58)
        return cls(texts=texts, size=size, angle=90, depth=0.12 + width)

    def draw(self, ax: Axes) -> None:
        """Name the positions 0, 1, 2 and so on of the x axis."""
        ax.set_xlim(-0.5, len(self.texts) - 0.5)
        name_ticks(ax, ax.xaxis, self.texts, self.size, 1.05 * self.size)
        ax.tick_params("x", labelrotation=self.angle)
        if 0 < self.angle < 90:
            for text in ax.get_xticklabels():
                text.set(horizontalalignment="right", rotation_mode="anchor")


def name_columns(ax: Axes, labels: Sequence[str]) -> None:
    """Name the columns of axes whose final width the layout has yet to settle."""
    ColumnNames.fitting(labels, 0.85 * size_in_points(ax)[0] / 72).draw(ax)


def depth_of(labels: Sequence[str], inches: float) -> float:
    """Return the inches that `name_columns` needs under an axis of about this length."""
    return ColumnNames.fitting(labels, 0.75 * inches).depth


def legend_width(title: str, names: Sequence[str]) -> float:
    """Return the inches that `legend` needs."""
    heading = width_of(textwrap.wrap(title, 20), 9) + 0.25
    return max(heading, width_of(shortened(names), 9) + 0.7)


def legend(ax: Axes, title: str, names: Sequence[str], handles: Sequence[Artist]) -> None:
    """Put a legend to the right of the axes."""
    box = ax.legend(
        handles,
        ["level"] * len(names),
        title=wrapped(title, 20),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        handlelength=2.6,
        alignment="left",
    )
    # The names are set afterwards, because a legend skips one that starts with an underscore.
    for text, name in zip(box.get_texts(), shortened(names), strict=True):
        text.set_text(plain(name))


def name_ends(ax: Axes, x: float, ends: Sequence[float], labels: Sequence[str]) -> None:
    """Name lines at their right ends, moving the names apart and leaving out what cannot fit."""
    size = 8.0
    low, high = ax.get_ylim()
    gap = 1.35 * size / size_in_points(ax)[1]
    order = np.argsort(ends, kind="stable")
    room = min(len(order), max(2, int(1 / gap)))
    order = order[np.linspace(0, len(order) - 1, room).round().astype(int)]
    # Subtracting one gap for each name below turns "at least a gap apart" into "in ascending
    # order". The mean of the running maximum and minimum is a nearby ascending sequence.
    steps = gap * np.arange(room)
    wanted = (np.asarray(ends)[order] - low) / (high - low) - steps
    pooled = (np.maximum.accumulate(wanted) + np.minimum.accumulate(wanted[::-1])[::-1]) / 2
    places = np.clip(pooled, gap / 2, 1 - gap / 2 - steps[-1]) + steps
    leader = {"arrowstyle": "-", "color": "0.6", "lw": 0.5, "relpos": (0, 0.5), "shrinkB": 1}
    for i, place in zip(order, places, strict=True):
        ax.annotate(
            plain(labels[i]),
            (x, ends[i]),
            (1.04, place),
            textcoords="axes fraction",
            va="center",
            size=size,
            arrowprops={**leader, "patchA": None},
            annotation_clip=False,
        )
