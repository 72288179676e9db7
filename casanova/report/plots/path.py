"""The effects, and the criteria that choose a fit, along the path of a penalized model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from casanova.arrays import Floats, Ints
from casanova.report.plots import canvas, labels

# With more lines than this, the groups are named and not the levels.
_MOST_NAMED = 30


@dataclass(frozen=True)
class Lines:
    """One term's effects along the path, with a line for each level.

    Attributes
    ----------
    effects : (points, levels) array
    fitted, group : (levels,) arrays
        Each level's effect and group in the chosen fit.
    """

    title: str
    labels: Sequence[str]
    effects: Floats
    fitted: Floats
    group: Ints


@dataclass(frozen=True)
class Mark:
    """A point on the curve of a criterion, with its name in the legend."""

    label: str
    t: float
    value: float


def _names(lines: Lines) -> tuple[list[float], list[str]]:
    """Return the heights and names of the lines' ends. Of many lines, name one in each group."""
    ends, names = lines.effects[-1], labels.shortened(lines.labels)
    if len(names) <= _MOST_NAMED:
        return list(ends), names
    order = np.lexsort([ends, lines.group])
    groups = np.split(order, np.flatnonzero(np.diff(lines.group[order])) + 1)
    middle = [members[len(members) // 2] for members in groups]
    more = [f" + {len(members) - 1:,} more" * (len(members) > 1) for members in groups]
    return list(ends[middle]), [names[i] + rest for i, rest in zip(middle, more, strict=True)]


def effects(
    t: Floats, panels: Sequence[Lines], chosen: float, x_name: str, y_name: str, ax: Axes | None
) -> Figure:
    """Draw effects against the bound `t`, each in the style of its group at the `chosen` bound."""
    named = [_names(lines) for lines in panels]
    least = 3.4 if len(panels) == 1 else 1.5
    heights = [
        max(least, 0.2 * min(len(names), _MOST_NAMED), min(0.1 * len(lines.labels), 4.5))
        for lines, (_, names) in zip(panels, named, strict=True)
    ]
    margin = max(labels.width_of(names, 8) for _, names in named)
    axes = canvas.stacked(ax, 6.2 + margin, heights, 0.6 + 0.25 / len(panels))
    for own, lines, (ends, names), height in zip(axes, panels, named, heights, strict=True):
        few = len(lines.labels) <= _MOST_NAMED
        for k in np.unique(lines.group):
            members, colour = lines.group == k, canvas.colour(k)
            style = canvas.dashes(k) if few else "-"
            own.plot(t, lines.effects[:, members], color=colour, ls=style, lw=1.4 if few else 0.5)
            values = np.unique(lines.fitted[members])
            own.plot(
                np.full(len(values), chosen),
                values,
                canvas.marker(k),
                color=colour,
                markersize=5.5 if few else 4,
                markeredgecolor=canvas.ink(),
                markeredgewidth=0.5,
                clip_on=False,
                zorder=3,
            )
        own.axvline(chosen, color=canvas.ink(), linewidth=0.8, zorder=1)
        own.set_xlim(0, t[-1] or 1.0)
        own.set_title(labels.wrapped(lines.title, width=55), loc="left", size=10, weight="bold")
        own.set_ylabel(labels.wrapped_to(y_name, height), size=9)
        own.tick_params(labelsize=9)
        labels.name_ends(own, t[-1], ends, names)
    axes[-1].set_xlabel(labels.wrapped(x_name), size=9)
    return canvas.figure_of(axes[0])


def criterion(
    t: Floats,
    values: Floats,
    names: tuple[str, str],
    fit: Mark,
    ax: Axes | None,
    *,
    lowest: Mark | None = None,
    error: Floats | None = None,
    target: float | None = None,
) -> Figure:
    """Draw a criterion against the bound `t`, and mark the fit. `names` label the two axes.

    The criterion's minimum, its standard error and a target value are drawn if they are given.
    """
    (ax,) = canvas.stacked(ax, 6.4, [3.1], 1.0)
    blue, ink = canvas.colour(0), canvas.ink()
    ax.plot(t, values, color=blue, linewidth=1.2, marker="o" if len(t) <= 60 else "", markersize=3)
    if error is not None:
        band = values - error, values + error
        ax.fill_between(t, *band, color=blue, alpha=0.15, linewidth=0, label="one standard error")
    if target is not None:
        ax.axhline(target, color=canvas.GREY, linestyle=":", label=f"target {target:g}")
    if lowest:
        ax.plot(lowest.t, lowest.value, "o", color=ink, ms=11, mfc="none", label=lowest.label)
    ax.axvline(fit.t, color=ink, linewidth=0.8, zorder=1)
    ax.plot(fit.t, fit.value, "D", color=canvas.colour(3), markersize=5.5, label=fit.label)
    ax.set_xlabel(labels.wrapped(names[0]), size=9)
    ax.set_ylabel(labels.wrapped(names[1]), size=9)
    ax.tick_params(labelsize=9)
    columns = 2 if canvas.size_in_points(ax)[0] > 72 * 4.5 else 1
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1.03), ncols=columns, frameon=False, fontsize=9)
    return canvas.figure_of(ax)
