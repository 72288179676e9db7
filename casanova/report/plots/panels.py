"""Arrange panels that have levels along the bottom and a response up the side.

Sizes are in inches. The margins are worked out from the labels before anything is drawn, so the
size of a panel is known in time to decide how its names and letters fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from casanova.report.plots import canvas, labels

# With more panels than this, matplotlib's own layout is too slow, and the planned margins stand.
_MOST_LAID_OUT = 24
_LINE_HEIGHT = 0.16


@dataclass(frozen=True)
class Frame:
    """What surrounds one panel.

    Attributes
    ----------
    title, x_name, y_name : str
    levels : sequence of str
        The names along the bottom.
    response : int
        Neighbouring panels with the same number have the same vertical scale.
    """

    title: str
    x_name: str
    y_name: str
    levels: Sequence[str]
    response: int = 0


def rows_of(frames: Sequence[Frame], most_columns: int) -> list[list[int]]:
    """Put the panels in rows. Each response starts a new row, unless each has only one panel."""
    runs: list[list[int]] = []
    for i, frame in enumerate(frames):
        if not runs or frame.response != frames[i - 1].response:
            runs.append([])
        runs[-1].append(i)
    if len(runs) == len(frames):
        runs = [list(range(len(frames)))]
    longest = max(map(len, runs))
    # Four panels look better as two rows of two than as a row of three and a row of one.
    columns = math.ceil(longest / math.ceil(longest / max(most_columns, 1)))
    return [run[start : start + columns] for run in runs for start in range(0, len(run), columns)]


@dataclass(frozen=True)
class Plan:
    """The sizes of the panels of one figure, and of the margins around them.

    Attributes
    ----------
    rows : list of lists of int
        The numbers of the panels in each row.
    width, height : float
        The size of each panel.
    left, gap, right : float
        The room before the first column, between two columns, and after the last.
    above, below : float
        The room for each panel's title, and for the names under it.
    """

    rows: list[list[int]]
    width: float
    height: float
    left: float
    gap: float
    right: float
    above: float
    below: float

    @classmethod
    def of(
        cls,
        frames: Sequence[Frame],
        *,
        widths: tuple[float, float],
        height: float,
        available: float,
        legend: float,
    ) -> "Plan":
        """Plan a figure no wider than `available`, unless a single panel needs more.

        `widths` are the least and the ideal width of a panel, and `legend` is that of the legend.
        """
        least, ideal = widths
        y_lines = max(labels.wrapped_to(frame.y_name, height).count("\n") + 1 for frame in frames)
        left, right = 0.62 + _LINE_HEIGHT * y_lines, 0.12 + legend
        each_has_scale = len({frame.response for frame in frames}) == len(frames)
        gap = left + 0.08 if each_has_scale else 0.18
        rows = rows_of(frames, int((available - left - right + gap) / (least + gap)))
        columns = max(map(len, rows))
        room = (available - left - right + gap) / columns - gap
        axes = {tuple(frame.levels) for frame in frames}
        # A panel grows beyond its ideal width if that lets the names of its levels stay level.
        level = max(len(each) * min(labels.width_of(each, 9) + 0.1, 1.3) for each in axes)
        width = max(least, min(ideal, room), level if level <= min(room, 2.2 * ideal, 6.0) else 0.0)
        names = [labels.ColumnNames.fitting(each, width) for each in axes]
        overhang = max(each.overhang for each in names)
        title_lines = max(_lines(frame.title, width) for frame in frames)
        x_lines = max(_lines(frame.x_name, width) for frame in frames)
        return cls(
            rows=rows,
            width=width,
            height=height,
            left=max(left, overhang + 0.08),
            gap=gap,
            right=right,
            above=0.14 + _LINE_HEIGHT * title_lines,
            below=max(each.depth for each in names) + 0.12 + _LINE_HEIGHT * x_lines,
        )

    @property
    def row_height(self) -> float:
        """The height of a row of panels with their margins."""
        return self.above + self.height + self.below

    @property
    def size(self) -> tuple[float, float]:
        """The width and height of the figure."""
        columns = max(map(len, self.rows))
        width = self.left + columns * (self.width + self.gap) - self.gap + self.right
        return width, len(self.rows) * self.row_height

    def new_axes(self, frames: Sequence[Frame], figure: Figure | None = None) -> dict[int, Axes]:
        """Make and label the axes of each panel in `rows`, on `figure` or else on a new one."""
        width, height = self.size
        if figure is None:
            figure = canvas.new_figure(width, height)
            if sum(map(len, self.rows)) > _MOST_LAID_OUT:
                figure.set_layout_engine("none")
        margins: dict[str, Any] = {
            "left": self.left / width,
            "right": 1 - self.right / width,
            "bottom": self.below / height,
            "top": 1 - self.above / height,
            "wspace": self.gap / self.width,
            "hspace": (self.above + self.below) / self.height,
        }
        # Margins given to the grid itself would switch off matplotlib's layout for good.
        figure.subplotpars.update(**margins)
        grid = figure.add_gridspec(len(self.rows), max(map(len, self.rows)))
        axes = {}
        for r, row in enumerate(self.rows):
            for c, i in enumerate(row):
                axes[i] = figure.add_subplot(grid[r, c])
                shares_scale = c > 0 and frames[i].response == frames[row[c - 1]].response
                label_axes(axes[i], frames[i], (self.width, self.height), not shares_scale)
        return axes


def _lines(text: str, inches: float) -> int:
    return labels.wrapped_to(text, inches).count("\n") + 1 if text else 0


def label_axes(ax: Axes, frame: Frame, size: tuple[float, float], show_scale: bool = True) -> None:
    """Give axes of this size their title, their axis labels and the names of their levels."""
    width, height = size
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False, axis="x")
    # A given height spares matplotlib from measuring every tick label to place the title.
    ax.set_title(labels.wrapped_to(frame.title, width), size=9, y=1.0)
    ax.set_xlabel(labels.wrapped_to(frame.x_name, width), size=9)
    ax.tick_params("y", labelsize=9, labelleft=show_scale)
    ax.locator_params("y", nbins=7, min_n_ticks=3, steps=[1, 2, 5, 10])
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.yaxis.get_offset_text().set(size=8, visible=show_scale)
    if show_scale:
        ax.set_ylabel(labels.wrapped_to(frame.y_name, height), size=9)
    labels.ColumnNames.fitting(frame.levels, width).draw(ax)


def label_given_axes(ax: Any, frames: Sequence[Frame]) -> dict[int, Axes]:
    """Check and label the axes that the user gave, one for each panel."""
    axes = dict(enumerate(canvas.given_axes(ax, len(frames))))
    for own, frame in zip(axes.values(), frames, strict=True):
        label_axes(own, frame, size_in_inches(own, 0.9))
    return axes


def size_in_inches(ax: Axes, share: float = 1.0) -> tuple[float, float]:
    """Return a share of the width and the height of the axes."""
    width, height = canvas.size_in_points(ax)
    return share * width / 72, share * height / 72
