"""Figures, and the styles that tell series apart without colour."""

from collections.abc import Sequence
from typing import Any, cast

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from casanova.exceptions import CasanovaError

# From Okabe and Ito's palette for colour blindness, with dark and light in turn.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7")
_MARKERS = "os^DvPX"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.3, 1, 1.3)), (0, (9, 2)))
GREY = "0.5"
N_COLOURS = len(_COLOURS)


def colour(series: int) -> str:
    """Return a series' colour. The three cycles differ in length, so that few styles repeat."""
    return _COLOURS[series % len(_COLOURS)]


def marker(series: int) -> str:
    """Return a series' marker."""
    return _MARKERS[series % len(_MARKERS)]


def dashes(series: int) -> Any:
    """Return a series' line style."""
    return _DASHES[series % len(_DASHES)]


def ink() -> Any:
    """Return the colour of text, which is light under a dark style."""
    return mpl.rcParams["text.color"]


def new_figure(width: float, height: float) -> Figure:
    """Open a figure of a size in inches, through pyplot so that ``plt.show()`` finds it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def stacked(ax: Axes | None, width: float, heights: Sequence[float], margin: float) -> list[Axes]:
    """Return the user's axes, or new panels of given heights, each with `margin` for its text."""
    if ax is None:
        figure = new_figure(width, sum(heights) + margin * len(heights))
        # The default gap is a share of the height, which is too much in a tall figure.
        figure.set_layout_engine("constrained", hspace=0, h_pad=0.08, w_pad=0.08)
        panels = list(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    elif isinstance(ax, Axes):
        panels = [ax]
    else:
        raise CasanovaError(f"ax= takes one matplotlib Axes, not {type(ax).__name__}.")
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure, even if the axes are in a subfigure."""
    return cast(Figure, ax.figure.figure)


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and height that the axes have now."""
    scale = 72 / ax.figure.dpi
    return ax.bbox.width * scale, ax.bbox.height * scale
