"""Cell means of two factors, observed and fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from casanova.arrays import Floats, Ints
from casanova.report.plots import canvas, labels

# A longer legend could not be matched to its lines.
_MOST_LISTED = 20


@dataclass(frozen=True)
class Side:
    """A factor's levels in the order drawn, with the group of each."""

    name: str
    labels: Sequence[str]
    group: Ints


def _legend(ax: Axes, traces: Side, names: Sequence[str]) -> None:
    handles = [
        Line2D([], [], c=canvas.colour(g), ls=canvas.dashes(g), marker=canvas.marker(k), mfc="none")
        for k, g in enumerate(traces.group)
    ]
    legend = ax.legend(
        handles,
        ["level"] * len(names),
        title=labels.caption(traces.name, width=24),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        handlelength=3.5,
        alignment="left",
    )
    # Set afterwards, since a legend may skip a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(labels.plain(name))


def cell_means(
    across: Side,
    traces: Side,
    observed: Floats,
    fitted: Floats,
    titles: tuple[str, str],
    ax: Axes | None,
    bars: tuple[str, Floats, Floats] | None = None,
) -> Figure:
    """Draw `observed` (across by traces) as markers and `fitted` as lines; `titles` are top, y.

    `bars` names some intervals, and holds their two limits.
    """
    columns, names = labels.shortened(across.labels), labels.shortened(traces.labels)
    listed, count = len(names) <= _MOST_LISTED, len(columns)
    length = max(5.6, labels.length_for(count))
    # Once colours repeat, a name at the end of each line is surer than a legend.
    at_ends = listed and traces.group.max() >= canvas.N_COLOURS and np.isfinite(fitted[-1]).all()
    width = length + 0.8 + listed * (0.9 + labels.width_of([*names, traces.name[:24]], 9))
    height = max(3.4, 0.21 * len(names) * listed + 0.4) + labels.depth_of(columns, length)
    (ax,) = canvas.stacked(ax, width, [height], 1.0)
    size, bars = 6 if count <= 30 and listed else 3.5, bars if listed else None
    # Each trace steps aside a little, so that its bars do not hide another's.
    step = min(0.06, 0.5 / len(names)) if bars else 0.0
    aside = step * (np.arange(len(names)) - (len(names) - 1) / 2)
    for k, group in enumerate(traces.group):
        x, shared = (np.arange(count) + aside[own].mean() for own in (k, traces.group == group))
        colour, known = canvas.colour(group), np.isfinite(fitted[:, k])
        style = {"linestyle": canvas.dashes(group), "linewidth": 1.5 if listed else 0.6}
        ax.plot(shared, fitted[:, k], color=colour, marker="_" * int(not known.all()), **style)
        ax.plot(x, observed[:, k], canvas.marker(k), color=colour, mfc="none", markersize=size)
        if bars:
            ax.vlines(x, bars[1][:, k], bars[2][:, k], color=colour, linewidth=0.9, alpha=0.8)
    starts = np.flatnonzero(np.diff(across.group, prepend=-1, append=-1))
    runs = [(a, b) for a, b in pairwise(starts) if b - a > 1]
    for start, stop in runs:
        ax.axvspan(start - 0.35, stop - 0.65, color=canvas.GREY, alpha=0.13, linewidth=0)
    labels.name_columns(ax, columns)
    notes = [titles[0], *([bars[0]] if bars else []), *["Shaded: merged levels"] * bool(runs)]
    if at_ends:
        labels.name_ends(ax, count - 1 + aside[-1], list(fitted[-1]), names)
        notes.append(f"One line for each level of {traces.name}")
    elif listed:
        _legend(ax, traces, names)
    else:
        notes.append(f"One line for each of the {len(names):,} levels of {traces.name}")
    room = int(canvas.size_in_points(ax)[0] / 6)
    ax.set_title(labels.caption(*notes, width=max(room, 30)), loc="left", size=9)
    ax.set_xlabel(labels.caption(across.name), size=9)
    ax.set_ylabel(labels.caption(titles[1], width=45), size=9)
    ax.tick_params("y", labelsize=9)
    return canvas.figure_of(ax)
