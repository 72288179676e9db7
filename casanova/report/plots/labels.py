"""Put users' labels on a plot: as plain text, short enough, and never on top of each other."""

import math
import textwrap
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, Locator

from casanova.report import escape
from casanova.report.plots.canvas import size_in_points

LONGEST = 36
# A figure grows to name this many rows. With more it is a page high, and names some of them.
MOST_NAMED = 250


def plain(text: str) -> str:
    """Keep matplotlib, or the LaTeX that it may be set to call, from reading text as markup."""
    if mpl.rcParams["text.usetex"]:
        return escape.latex(text)
    text = escape.text(text)
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def shortened(labels: Sequence[str], most: int = LONGEST) -> list[str]:
    """Cut the middle out of long labels, but never so much that two become alike."""
    while True:
        head, tail = most // 2, (most - 1) // 2
        short = [s if len(s) <= most else f"{s[:head]}…{s[-tail:]}" for s in labels]
        if len(set(short)) == len(set(labels)):
            return short
        most += 8


def caption(*lines: str, width: int = 70) -> str:
    """Return a title or an axis label, wrapped."""
    return "\n".join(plain(part) for line in lines for part in textwrap.wrap(line, width))


def font_size(count: int) -> float:
    """Return the size, in points, of the labels of `count` levels."""
    return 9.0 if count <= 30 else 7.0


def width_of(labels: Sequence[str], size: float) -> float:
    """Return the width in inches of the widest label."""
    font = FontProperties(size=size)
    longest = sorted(map(escape.text, labels), key=len)[-20:]
    widths = [text_to_path.get_text_width_height_descent(s, font, False)[0] for s in longest]
    return max(widths, default=0.0) / 72


def length_for(count: int) -> float:
    """Return the inches that an axis needs for `count` named rows."""
    return 9.0 if count > MOST_NAMED else max(0.115 * count, min(0.25 * count, 6.0), 0.6)


class _WithRoom(Locator):
    """Ticks at every level in view or, if their labels would touch, at every so many."""

    def __init__(self, ax: Axes, side: int, count: int, gap: float) -> None:
        self._ax, self._side, self._count, self._gap = ax, side, count, gap

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self._ax.get_ylim() if self._side else self._ax.get_xlim())
        length = max(size_in_points(self._ax)[self._side], 1.0)
        step = max(1, math.ceil(self._gap * (high - low) / length))
        return [i for i in range(0, self._count, step) if low <= i <= high]


class _Named(FuncFormatter):
    """Names whole positions. Unlike a closure, it lets the figure be pickled."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = [plain(label) for label in labels]
        super().__init__(self._name)

    def _name(self, value: float, _: int | None) -> str:
        return self._labels[round(value)] if 0 <= round(value) < len(self._labels) else ""


def _name_ticks(ax: Axes, axis: Axis, side: int, labels: Sequence[str], gap: float) -> None:
    axis.set_major_locator(_WithRoom(ax, side, len(labels), gap))
    axis.set_major_formatter(_Named(labels))
    axis.set_tick_params(labelsize=font_size(len(labels)), length=2)


def name_rows(ax: Axes, labels: Sequence[str], axis: Axis | None = None) -> None:
    """Name the rows 0, 1, ... from the top, on the y axis or on a second one."""
    pad = max(0.6, 0.004 * len(labels))
    ax.set_ylim(len(labels) - 1 + pad, -pad)
    _name_ticks(ax, axis or ax.yaxis, 1, labels, 1.05 * font_size(len(labels)))


def _angle(labels: Sequence[str], inches: float) -> int:
    """Return the least turn that keeps labels apart along an axis, and inside its figure."""
    width, pitch = width_of(labels, font_size(len(labels))), inches / max(len(labels), 1)
    return 0 if width + 0.05 <= pitch else 35 if width < 1.4 and pitch > 0.35 else 90


def name_columns(ax: Axes, labels: Sequence[str]) -> None:
    """Name the columns 0, 1, ..., turned if they would not fit side by side."""
    ax.set_xlim(-0.5, len(labels) - 0.5)
    _name_ticks(ax, ax.xaxis, 0, labels, 1.05 * font_size(len(labels)))
    # The layout has yet to take the room for labels and keys out of this width.
    angle = _angle(labels, 0.85 * size_in_points(ax)[0] / 72)
    ax.tick_params("x", labelrotation=angle)
    if 0 < angle < 90:
        for text in ax.get_xticklabels():
            text.set(horizontalalignment="right", rotation_mode="anchor")


def depth_of(labels: Sequence[str], inches: float) -> float:
    """Return the height to allow under an axis of about this length, for `name_columns`."""
    turn = math.sin(math.radians(_angle(labels, 0.75 * inches)))
    return 0.1 + turn * width_of(labels, font_size(len(labels)))


def name_ends(ax: Axes, x: float, ends: Sequence[float], labels: Sequence[str]) -> None:
    """Name lines at their right ends, moving the names apart and leaving out what cannot fit."""
    size = 8.0
    low, high = ax.get_ylim()
    gap = 1.35 * size / size_in_points(ax)[1]
    order = np.argsort(ends, kind="stable")
    room = min(len(order), max(2, int(1 / gap)))
    order = order[np.linspace(0, len(order) - 1, room).round().astype(int)]
    # Less one gap for each name below, the places need only be in order.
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
