"""Maps of fields, with a coloured square for each plot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from casanova.arrays import Floats
from casanova.report.plots import canvas, labels

_MOST_SIDE_BY_SIDE = 6


@dataclass(frozen=True)
class Quantity:
    """What one map of each field shows. If it is `centred`, the colours diverge from zero."""

    title: str
    unit: str
    centred: bool


@dataclass(frozen=True)
class Field:
    """One field. `values` is quantities by rows by columns, and is NaN where there is no plot."""

    title: str
    rows: Sequence[str]
    columns: Sequence[str]
    values: Floats


def _colours(quantity: Quantity, grids: Sequence[Floats]) -> dict[str, Any]:
    """Return one colour scale for all fields. Neither scale has white, which marks a lost plot."""
    values = np.concatenate([grid[np.isfinite(grid)] for grid in grids])
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if quantity.centred:
        reach = max(-low, high) or 1.0
        return {"cmap": "RdYlBu_r", "norm": Normalize(-reach, reach)}
    return {"cmap": "viridis", "norm": Normalize(low, high)}


def _map(ax: Axes, field: Field, values: Floats, colours: dict[str, Any]) -> AxesImage:
    """Draw one map of a field, and name its rows and columns."""
    image = ax.imshow(values, origin="lower", aspect="auto", interpolation="nearest", **colours)
    ax.grid(False)
    rows, columns = labels.shortened(field.rows, 12), labels.shortened(field.columns, 12)
    labels.name_ticks(ax, ax.yaxis, list(map(canvas.plain, rows)), 8, 12)
    gap = 72 * labels.width_of(columns, 8) + 5
    labels.name_ticks(ax, ax.xaxis, list(map(canvas.plain, columns)), 8, gap)
    return image


def _key(axes: Sequence[Axes], image: AxesImage, unit: str, length: float, side: str) -> None:
    """Add a colour bar of about `length` inches beside, or below, some maps."""
    pad = 0.03 if side == "bottom" else 0.015
    key = axes[0].figure.colorbar(image, ax=axes, location=side, aspect=length / 0.12, pad=pad)
    key.set_label(labels.wrapped_to(unit, length), size=9)
    key.ax.tick_params(labelsize=8)
    key.ax.locator_params(nbins=4)


def _one_field(field: Field, quantities: Sequence[Quantity], row: str, column: str) -> Figure:
    """Put the maps side by side or, if the field is much wider than long, one under another."""
    shape = len(field.rows) / len(field.columns)
    wide = shape < 0.5
    width = 5.4 if wide else 2.1
    height = float(np.clip(width * shape, 1.2 if wide else 1.6, 5.0))
    if wide:
        figure = canvas.new_figure(width + 1.6, len(quantities) * (height + 0.75))
    else:
        figure = canvas.new_figure(len(quantities) * (width + 0.35) + 0.2, height + 1.5)
    axes = figure.subplots(*((len(quantities), 1) if wide else (1, len(quantities))))
    for ax, quantity, values in zip(axes, quantities, field.values, strict=True):
        image = _map(ax, field, values, _colours(quantity, [values]))
        ax.set_title(quantity.title, size=10)
        if ax is axes[-1] or not wide:
            ax.set_xlabel(labels.wrapped_to(column, width), size=9)
        if ax is axes[0] or wide:
            ax.set_ylabel(labels.wrapped_to(row, height), size=9)
        _key([ax], image, quantity.unit, height if wide else width, "right" if wide else "bottom")
    return figure


def fields(shown: Sequence[Field], quantities: Sequence[Quantity], row: str, column: str) -> Figure:
    """Draw each quantity in each field. `row` and `column` name the two sides of a map."""
    if len(shown) == 1:
        return _one_field(shown[0], quantities, row, column)
    lines = math.ceil(len(shown) / _MOST_SIDE_BY_SIDE)
    across = math.ceil(len(shown) / lines)
    width = max(1.4, 5.6 / across)
    shape = max(len(field.rows) / len(field.columns) for field in shown)
    height = float(np.clip(width * shape, 1.3, 2.3))
    figure = canvas.new_figure(
        across * (width + 0.4) + 1.2, len(quantities) * lines * (height + 0.75)
    )
    grid = figure.add_gridspec(len(quantities) * lines, across)
    for q, quantity in enumerate(quantities):
        colours, axes = _colours(quantity, [field.values[q] for field in shown]), []
        for k, field in enumerate(shown):
            axes.append(ax := figure.add_subplot(grid[q * lines + k // across, k % across]))
            image = _map(ax, field, field.values[q], colours)
            ax.set_title(f"{quantity.title}\n{labels.wrapped_to(field.title, width)}", size=9)
            if k % across == 0:
                ax.set_ylabel(labels.wrapped_to(row, height), size=9)
            if q == len(quantities) - 1 and k + across >= len(shown):
                ax.set_xlabel(labels.wrapped_to(column, width), size=9)
        _key(axes, image, quantity.unit, lines * height, "right")
    return figure
