"""A heat map of a share, such as a probability, for each pair of a factor's levels."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from casanova.arrays import Floats, Ints
from casanova.report.plots import canvas, labels


def shares(
    table: Floats, levels: Sequence[str], group: Ints, titles: tuple[str, str], ax: Axes | None
) -> Figure:
    """Shade the cells of `table`, and outline each group of levels on its diagonal.

    `titles` holds the title of the plot, and then that of the colour bar.
    """
    names, count = labels.shortened(levels), len(levels)
    side = min(max(2.8, 0.45 * min(count, 12), labels.length_for(count)), 12.0)
    margin = labels.width_of(names, labels.font_size(count))
    (ax,) = canvas.stacked(ax, side + margin + 1.3, [side + labels.depth_of(names, side)], 0.7)
    image = ax.imshow(table, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    ax.grid(False)
    ax.spines[:].set_visible(False)
    if min(canvas.size_in_points(ax)) / count >= 24:
        for (row, column), share in np.ndenumerate(table):
            shade = "white" if share > 0.6 else "black"
            ax.text(column, row, f"{share:.2f}", color=shade, ha="center", va="center", size=8)
    for start, stop in pairwise(np.flatnonzero(np.diff(group, prepend=-1, append=-1)).tolist()):
        corner, size = (start - 0.5, start - 0.5), stop - start
        outline = Rectangle(corner, size, size, fill=False, ec=canvas.colour(1), lw=2, zorder=3)
        outline.set_clip_on(False)
        ax.add_patch(outline)
    labels.name_rows(ax, names)
    labels.name_columns(ax, levels)
    ax.set_ylim(count - 0.5, -0.5)
    ax.set_title(labels.wrapped(titles[0], width=40), loc="left", size=10, weight="bold")
    key = ax.figure.colorbar(image, ax=ax, aspect=6 * side, pad=0.15 / side)
    key.set_label(titles[1], size=9)
    key.ax.tick_params(labelsize=9)
    return canvas.figure_of(ax)
