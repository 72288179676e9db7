"""Figures, their captions, and the styles that tell series apart even in black and white."""

import textwrap
from collections.abc import Sequence
from typing import Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from casanova.exceptions import CasanovaError
from casanova.report import escape

# Six colours from Okabe and Ito's palette for colour-blind readers, then Paul Tol's wine and grey.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#882255", "#888888")
# The three lists differ in length, so that a combination of styles seldom repeats.
_MARKERS = "os^DvPX"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.3, 1, 1.3)), (0, (9, 2)))
GREY = "0.5"
N_COLOURS = len(_COLOURS)


def colour(series: int) -> str:
    """Return the colour of a numbered series."""
    return _COLOURS[series % len(_COLOURS)]


def text_colour(series: int) -> Any:
    """Return a series' colour mixed with that of text, since pale letters are hard to read."""
    return tuple(0.72 * np.array(to_rgb(colour(series))) + 0.28 * np.array(to_rgb(ink())))


def marker(series: int) -> str:
    """Return the marker of a numbered series."""
    return _MARKERS[series % len(_MARKERS)]


def dashes(series: int) -> Any:
    """Return the line style of a numbered series."""
    return _DASHES[series % len(_DASHES)]


def ink() -> Any:
    """Return the colour of text, which is light under a dark style."""
    return mpl.rcParams["text.color"]


def plain(text: str) -> str:
    """Escape text, so that neither matplotlib nor LaTeX (if it is in use) reads it as markup."""
    if mpl.rcParams["text.usetex"]:
        return escape.latex(text)
    text = escape.text(text)
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def new_figure(width: float, height: float) -> Figure:
    """Open a figure of a size in inches, through pyplot so that ``plt.show()`` finds it."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(width, height))
    # The default gaps are shares of the figure, which is too much in a large one.
    figure.set_layout_engine("constrained", hspace=0, wspace=0, h_pad=0.06, w_pad=0.06)
    return figure


def given_axes(ax: Any, count: int) -> list[Axes]:
    """Check the option ``ax=``, which must hold one Axes for each of `count` panels."""
    axes = list(np.ravel(ax)) if isinstance(ax, list | tuple | np.ndarray) else [ax]
    if len(axes) == count and all(isinstance(each, Axes) for each in axes):
        return axes
    if count == 1:
        raise CasanovaError(f"ax= takes one matplotlib Axes, not {type(ax).__name__}.")
    raise CasanovaError(
        f"This plot has {count} panels. Give ax= a list of {count} matplotlib Axes, or omit it."
    )


def stacked(ax: Axes | None, width: float, heights: Sequence[float], margin: float) -> list[Axes]:
    """Return the user's axes, or else a column of new panels with these heights in inches.

    Each new panel gets `margin` more inches for its title and its axis labels.
    """
    if ax is None:
        figure = new_figure(width, sum(heights) + margin * len(heights))
        panels = list(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    else:
        panels = given_axes(ax, 1)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def figure_of(ax: Axes) -> Figure:
    """Return the whole figure, even if the axes are in a subfigure."""
    return cast(Figure, ax.figure.figure)


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the present width and height of the axes."""
    scale = 72 / ax.figure.dpi
    return ax.bbox.width * scale, ax.bbox.height * scale


def with_caption(figure: Figure, ax: Any, caption: str, footnote: str = "") -> Figure:
    """Keep a caption as the figure's label, and print any `footnote` under the figure.

    A journal sets captions in type, so the caption itself is not drawn. If the user gave `ax`, the
    figure is theirs and may hold other plots. The caption is then the label of those axes, and
    nothing is printed.
    """
    for owner in [figure] if ax is None else np.ravel(ax):
        owner.set_label(caption)
    if footnote and ax is None:
        width, height = figure.get_size_inches()
        lines = textwrap.wrap(footnote, int(14.5 * (width - 0.2)))
        depth = 0.14 * len(lines) + 0.08
        height += depth
        figure.set_size_inches(width, height)
        cast(Any, figure.get_layout_engine()).set(rect=(0, depth / height, 1, 1 - depth / height))
        figure.text(0.08 / width, 0.06 / height, "\n".join(map(plain, lines)), size=8, va="bottom")
    return figure
