"""Maps of a field trial: the response, the fitted trend and the residuals of each plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import display, missing_cells, native
from casanova.design.data.order import natural_order
from casanova.design.design import Design
from casanova.design.source import column_of
from casanova.exceptions import CasanovaError, listing
from casanova.inference.scale import Scale
from casanova.models.model import Model
from casanova.results.plots.naming import Names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_FIELDS = 48
# A map may have this many places for each plot. Positions that need more are not on a grid.
_MOST_PLACES_PER_PLOT = 25
# Joining m plots into one patch takes m - 1 shared sides. Lost plots take some of those away.
_LEAST_SHARE_JOINED = 0.6


@dataclass(frozen=True)
class _Column:
    """A column's distinct values in their own order, and the number of each row's value."""

    name: str
    levels: list[Any]
    codes: Ints

    @classmethod
    def read(cls, name: Any, design: Design) -> "_Column":
        """Read a column at the rows that the fit used."""
        values = column_of(design, name)
        if (gaps := np.asarray(missing_cells(values))).any():
            raise CasanovaError(
                f"{name!r} is missing in {gaps.sum():,} of the rows used (index "
                f"{listing(map(native, values.index[gaps]))}), so they have no place on the map. "
                "Fill it in, or drop those rows."
            )
        ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered
        codes, found = pd.factorize(values, sort=bool(ordered))
        levels = [native(level) for level in found]
        order = list(range(len(levels))) if ordered else natural_order(levels)
        return cls(name, [levels[i] for i in order], design.repeated(np.argsort(order)[codes]))

    def along(self, rows: Ints) -> tuple[Ints, list[str]]:
        """Return the place of each of these rows along one side of a map, and the places' names.

        Numbers keep their distances: 1, 2 and 4 leave a blank place at 3 for a lost row of plots.
        """
        used, place = np.unique(self.codes[rows], return_inverse=True)
        levels = [self.levels[i] for i in used]
        if len(used) > 1 and all(isinstance(level, int | float) for level in levels):
            values = np.array(levels, float)
            spacing = np.abs(np.diff(values)).min()
            steps = (values - values[0]) / spacing
            whole = np.rint(steps)
            regular = np.allclose(steps, whole, rtol=0, atol=1e-6) and (np.diff(whole) > 0).all()
            if regular and whole[-1] < 4 * len(used):
                every = values[0] + spacing * np.arange(whole[-1] + 1)
                return whole.astype(int)[place], [f"{value:.10g}" for value in every]
        return place, display(levels)


def _columns(design: Design, row: Any, col: Any, by: Any) -> tuple[Any, Any, list[Any]]:
    """Take the columns that the user left out from ``correlation=``, if it describes a field."""
    correlation = design.residuals.correlation
    fields = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if correlation and len(correlation.columns) == 2:
        if row is None and col is None:
            row, col = correlation.columns
        if by is None and correlation.series:
            fields = list(correlation.series.columns)
    if row is None or col is None or row == col:
        raise CasanovaError(
            "plot_field needs the two columns that give each plot's place in the field, as in "
            'plot_field("row", "col").'
        )
    return row, col, fields


def _check_places(row: _Column, col: _Column, rows: Ints, places: Ints, size: int) -> None:
    """Refuse two rows of data in one place, and positions that form no grid."""
    if (twice := pd.Series(places).duplicated().to_numpy()).any():
        i = rows[np.argmax(twice)]
        raise CasanovaError(
            f"Several rows of the data are at {row.name} {row.levels[row.codes[i]]!r} and "
            f"{col.name} {col.levels[col.codes[i]]!r}. If they are from different fields or dates, "
            'name the column that tells them apart, as in by="site".'
        )
    if size > max(_MOST_PLACES_PER_PLOT * len(rows), 2_500):
        raise CasanovaError(
            f"{row.name!r} and {col.name!r} do not lay the plots out on a grid: they make {size:,} "
            f"places for {len(rows):,} plots. Use the numbers of the field's rows and columns."
        )


@dataclass(frozen=True)
class _FieldPlan:
    """Where the rows of data lie in one field.

    `places` holds the position of the row of data at each place of the map, or -1 for a blank.
    """

    title: str
    row_names: list[str]
    col_names: list[str]
    places: Ints

    @classmethod
    def of(cls, rows: _Column, cols: _Column, members: Ints, title: str) -> "_FieldPlan":
        """Lay out the rows of data whose positions are `members`."""
        (down, row_names), (across, col_names) = rows.along(members), cols.along(members)
        shape = len(row_names), len(col_names)
        _check_places(rows, cols, members, down * shape[1] + across, shape[0] * shape[1])
        places = np.full(shape, -1)
        places[down, across] = members
        return cls(title=title, row_names=row_names, col_names=col_names, places=places)

    def shared_sides(self, unit: Ints) -> int:
        """Count the pairs of neighbouring plots that are in the same `unit`."""
        grid = np.where(self.places < 0, np.nan, unit[self.places])
        return int(sum((np.diff(grid, axis=axis) == 0).sum() for axis in (0, 1)))


def _spatial_trend(model: Model, predictor: Floats, plans: list[_FieldPlan]) -> Floats:
    """Return what each plot's place in the field adds to its fixed effects.

    Blocks, rows and columns are patches of neighbouring plots, so their random effects are part of
    the trend. The plots of a random variety are scattered, so its effect is not.
    """
    design, rows = model.design, model.design.rows
    if rows.positions is not None:  # The model knows the places itself.
        return design.repeated(model.residuals.trend(predictor))
    trend, effects = np.zeros(len(predictor)), model.residuals.random_effects(predictor)
    for k, (unit, own) in enumerate(zip(rows.random, effects, strict=True)):
        joined = sum(plan.shared_sides(design.repeated(unit)) for plan in plans)
        if joined > _LEAST_SHARE_JOINED * (rows.nobs - own.shape[1]):
            slopes = rows.slopes[k] if rows.slopes else None
            trend += own[0, unit] if slopes is None else (own[:, unit] * slopes).sum(axis=0)
    return design.repeated(trend)


def plot_field(
    model: Model,
    predictor: Floats,
    *,
    row: Any,
    col: Any,
    by: Any,
    labels: Any,
) -> "Figure":
    """Map the response, the spatial trend and the residuals of each plot.

    `predictor` is the fixed part of each row's linear predictor. The options are those of
    `ANOVAResults.plot_field`.
    """
    from casanova.report.plots import canvas, maps

    design = model.design
    design.require_rows("plot_field")
    names = Names.of(design, labels)
    row, col, by = _columns(design, row, col, by)
    rows, cols, *splits = (_Column.read(name, design) for name in (row, col, *by))
    keys = np.array([np.zeros_like(rows.codes), *(split.codes for split in splits)])
    field_of = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    if field_of.max() >= MOST_FIELDS:
        raise CasanovaError(
            f"There are {field_of.max() + 1:,} fields, and plot_field draws up to {MOST_FIELDS}. "
            "Check by=, or fit fewer fields at a time."
        )

    plans = []
    for k in range(field_of.max() + 1):
        members = np.flatnonzero(field_of == k)
        title = ", ".join(_title(split, members[0], names) for split in splits)
        plans.append(_FieldPlan.of(rows, cols, members, title))

    found, trend = model.residuals.diagnostics(predictor), _spatial_trend(model, predictor, plans)
    response = names.given.column(design.response, design.response_spelling)
    # A map of zeros would say nothing, so a model without a trend has its fitted values mapped.
    has_trend = bool(trend.any())
    modelled = names.response(Scale.of(model.fitted))
    quantities = [
        maps.Quantity(title="Response", unit=response, centred=False),
        maps.Quantity(title="Fitted trend", unit=f"effect on {modelled}", centred=True)
        if has_trend
        else maps.Quantity(title="Fitted values", unit=response, centred=False),
        maps.Quantity(title="Residuals", unit=found.name, centred=True),
    ]
    middle = trend if has_trend else found.fitted
    values = np.array([design.repeated(design.endog), middle, found.residuals])

    fields = [
        maps.Field(
            title=plan.title,
            rows=plan.row_names,
            columns=plan.col_names,
            values=np.where(plan.places < 0, np.nan, values[:, plan.places]),
        )
        for plan in plans
    ]
    figure = maps.fields(fields, quantities, names.given.column(row), names.given.column(col))
    second = "fitted trend (what a plot's place adds to the fixed effects)"
    caption = (
        f"Maps of {response}, of its {second if has_trend else 'fitted values'}, and of the "
        f"{found.name}s. A blank is a plot without data."
    )
    return canvas.with_caption(figure, None, caption)


def _title(split: _Column, row: int, names: Names) -> str:
    code = split.codes[row]
    level = names.given.level(split.name, split.levels[code], display(split.levels)[code])
    return f"{names.given.column(split.name)}: {level}"
