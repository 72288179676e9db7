"""Residuals against fitted values, against normal quantiles, and by level."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from casanova.arrays import Floats, Ints
from casanova.report.plots import canvas, labels


class ByLevel(NamedTuple):
    """A factor's name and the names of its levels, with the number of each row's level."""

    name: str
    labels: Sequence[str]
    level: Ints


def _scatter(ax: Axes, x: Floats | Ints, y: Floats, title: str, x_name: str) -> None:
    """Draw one panel of points, with its title and the name of its x axis."""
    many = len(x) > 2_000
    style: dict[str, Any] = {"ms": 2 if many else 4, "alpha": 0.4 if many else 0.7, "mew": 0}
    ax.plot(x, y, "o", color=canvas.colour(0), rasterized=many, **style)
    ax.set_title(title, loc="left", size=10, weight="bold")
    ax.set_xlabel(labels.wrapped(x_name, width=45), size=9)
    ax.tick_params(labelsize=9)
    ax.spines[["top", "right"]].set_visible(False)


def _quantiles(ax: Axes, residuals: Floats) -> None:
    """Draw a normal Q-Q plot, with a line through the quartiles."""
    count = len(residuals)
    # These are Blom's plotting positions.
    normal = ndtri((np.arange(1, count + 1) - 0.375) / (count + 0.25))
    _scatter(ax, normal, np.sort(residuals), "Normal quantiles", "normal quantile")
    first, third = np.quantile(residuals, [0.25, 0.75])
    ends = normal[[0, -1]]
    through_quartiles = (first + third) / 2 + (third - first) / (2 * ndtri(0.75)) * ends
    ax.plot(ends, through_quartiles, color=canvas.ink(), linewidth=0.8)


def _spread(ax: Axes, residuals: Floats, by: ByLevel, names: Sequence[str]) -> None:
    """Draw the residuals of each level of a factor, with a box between their quartiles."""
    _scatter(ax, by.level, residuals, "Spread by level, with quartiles", by.name)
    grouped = pd.Series(residuals).groupby(by.level)
    first, third = grouped.quantile(0.25), grouped.quantile(0.75)
    if len(names) <= labels.MOST_NAMED:
        ax.bar(first.index, third - first, 0.5, first, fill=False, ec=canvas.ink(), lw=0.7)
    else:
        ax.vlines(first.index, first, third, canvas.ink(), linewidth=0.3)
    ax.use_sticky_edges = False
    labels.name_columns(ax, names)


def diagnostics(
    fitted: Floats, residuals: Floats, by: ByLevel | None, fitted_name: str, residual_name: str
) -> Figure:
    """Draw the three panels, or only the first two if there is no factor."""
    levels = labels.shortened(by.labels) if by else []
    width = min(max(7.6, labels.length_for(len(levels)) + 1), 12.0)
    figure = canvas.new_figure(width, 6.2 + labels.depth_of(levels, width) if by else 3.4)
    layout: Any = [["fitted", "normal"], ["level", "level"]][: 1 + bool(by)]
    axes = figure.subplot_mosaic(layout)
    _scatter(axes["fitted"], fitted, residuals, "Residuals against fitted values", fitted_name)
    axes["fitted"].locator_params("x", nbins=5)
    _quantiles(axes["normal"], residuals)
    if by:
        _spread(axes["level"], residuals, by, levels)
    for key, ax in axes.items():
        ax.set_ylabel(residual_name, size=9)
        if key != "normal":
            ax.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    return figure
