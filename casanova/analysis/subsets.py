"""Divide a table of any engine into the subsets that ``by=`` asks for."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from casanova.arrays import Ints
from casanova.design.data.columns import (
    display,
    distinct,
    missing_cells,
    native,
    sort_levels,
)
from casanova.design.data.frames import DataSource, engine_errors
from casanova.design.data.options import row_values
from casanova.design.data.order import natural_order
from casanova.design.doubts.labels import lookalikes
from casanova.exceptions import CasanovaError, listing, warn
from casanova.report.display import DisplayNames

# The options that may hold a value for each row, which must be divided along with the rows.
_ROW_OPTIONS = ("weights", "trials", "offset", "exposure", "freq_weights")


class Subset(NamedTuple):
    """The rows that share a level of each ``by`` column. Without ``by``, the tuples are empty."""

    columns: tuple[str, ...] = ()
    levels: tuple[Any, ...] = ()
    labels: tuple[str, ...] = ()

    def title(self, names: DisplayNames | None = None) -> str:
        """Name the subset, as in "year 2021, site North"."""
        names = names or DisplayNames()
        return ", ".join(
            f"{names.column(column)} {names.level(column, level, label)}"
            for column, level, label in zip(self.columns, self.levels, self.labels, strict=True)
        )


class SubsetData(NamedTuple):
    """A subset with its rows, and the options of the model for those rows."""

    subset: Subset
    data: Any
    options: dict[str, Any]


def by_columns(by: Any, table: DataSource) -> list[str]:
    """Look up the option `by`, which is None, a column or a list of columns."""
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, str) for name in names):
        raise CasanovaError("by= must be the name of a column, or a list of such names.")
    for name in names:
        parts = re.split(r"\s*[,+:]\s*", name)
        if name not in table.names and len(parts) > 1 and {*parts} <= {*table.names}:
            raise CasanovaError(
                f"There is no column {name!r}. For several columns, give the list {parts}; in the "
                "command, repeat --by for each."
            )
    return list(dict.fromkeys(table.names[table.position(name)] for name in names))


def _ranked(column: pd.Series, name: str) -> tuple[Ints, list[Any]]:
    """Number the values of a column by its levels in display order, and return those levels."""
    codes, found = distinct(column, name)
    used = np.unique(codes)
    levels = [native(level) for level in found[used].tolist()]
    order = natural_order(levels)
    if isinstance(column.dtype, pd.CategoricalDtype):
        as_given = list(range(len(levels)))
        order = as_given if column.dtype.ordered or sort_levels(levels) != as_given else order
    rank = np.zeros(len(found), int)
    rank[used[order]] = np.arange(len(order))
    return rank[codes], [levels[i] for i in order]


def _group(columns: Mapping[str, pd.Series]) -> tuple[list[tuple[Subset, Ints]], Ints]:
    """Return each subset with the positions of its rows, and the rows that belong to none."""
    absent = np.any([np.asarray(missing_cells(column)) for column in columns.values()], axis=0)
    if not len(rows := np.flatnonzero(~absent)):
        raise CasanovaError(f"No row has a value of {listing(columns)}. Check by=.")
    ranks, levels = zip(*(_ranked(c.iloc[rows], name) for name, c in columns.items()), strict=True)
    for message in filter(None, map(lookalikes, columns, levels)):
        warn(message)
    labels = [display(own) for own in levels]
    cells, number, sizes = np.unique(ranks, axis=1, return_inverse=True, return_counts=True)
    members = np.split(rows[np.argsort(number.ravel(), kind="stable")], np.cumsum(sizes)[:-1])
    subsets = [
        Subset(
            columns=tuple(columns),
            levels=tuple(levels[k][i] for k, i in enumerate(cell)),
            labels=tuple(labels[k][i] for k, i in enumerate(cell)),
        )
        for cell in cells.T.tolist()
    ]
    return list(zip(subsets, members, strict=True)), np.flatnonzero(absent)


def _options_for(rows: Ints, options: Mapping[str, Any], table: DataSource) -> dict[str, Any]:
    """Return the options for one subset: each array with a value per row is cut to `rows`."""

    def part(option: str, given: Any) -> Any:
        if given is None or pd.api.types.is_scalar(given):
            return given
        return row_values(option, given, table).iloc[rows]

    own = dict(options) | {
        name: part(name, options[name]) for name in options.keys() & _ROW_OPTIONS
    }
    if isinstance(clusters := options.get("cov_kwds"), Mapping) and "groups" in clusters:
        own["cov_kwds"] = {**clusters, "groups": part("groups", clusters["groups"])}
    return own


def mentioned(names: Sequence[str], formula: str, options: Mapping[str, Any]) -> list[str]:
    """Return the columns that a model may read: all those whose names occur in its description."""
    given = [formula, *(v.get("groups") if isinstance(v, Mapping) else v for v in options.values())]
    words = " ".join(text for text in given if isinstance(text, str)).casefold()
    if "\\" in words:  # An escape inside Q() could spell any name.
        return list(names)
    return [name for name in names if name.casefold() in words]


def _as_pandas(table: DataSource, names: Sequence[str]) -> pd.DataFrame:
    """Convert the columns that may be needed, so that a subset keeps the table's row numbers."""
    if isinstance(table.frame, pd.DataFrame):
        return table.frame
    return pd.DataFrame(table.select(names))


def _divide_lazy(
    table: DataSource, by: Sequence[str], options: dict[str, Any]
) -> tuple[list[SubsetData], int]:
    """Ask the engine for the subsets, and leave the rows of each in the engine."""
    import narwhals.stable.v2 as nw

    with engine_errors("divide"):
        cells = table.frame.group_by(*by).agg(nw.len().alias("_rows_in_subset_")).collect()
        groups, absent = _group(DataSource(cells.to_native()).select(by))
        values, parts = cells.select(*by).rows(), []
        for subset, (cell, *_) in groups:
            tests = [nw.col(name) == value for name, value in zip(by, values[cell], strict=True)]
            parts.append(SubsetData(subset, table.frame.filter(*tests).to_native(), options))
        return parts, int(cells["_rows_in_subset_"].to_numpy()[absent].sum())


def divide(
    data: Any, table: DataSource, by: Sequence[str], formula: str, options: dict[str, Any]
) -> tuple[list[SubsetData], list[str]]:
    """Return the subsets in display order, and a note on any rows that belong to none."""
    if not by:
        return [SubsetData(Subset(), data, options)], []
    if table.lazy:
        (parts, count), which = _divide_lazy(table, by, options), ""
    else:
        groups, absent = _group(table.select(by))
        frame = _as_pandas(table, mentioned(table.names, formula, options))
        parts = [
            SubsetData(subset, frame.iloc[rows], _options_for(rows, options, table))
            for subset, rows in groups
        ]
        count, which = len(absent), f" (index {listing(map(native, table.index[absent]), 8)})"
    if not count:
        return parts, []
    rows_are = "1 row is" if count == 1 else f"{count:,} rows are"
    note = f"{rows_are} in no analysis, because {' or '.join(by)} is missing{which}."
    if options.get("missing") == "raise":
        raise CasanovaError(f'{note} Fill in the values, or use missing="drop".')
    warn(note)
    return parts, [note]
