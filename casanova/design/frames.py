"""Take the columns that a formula needs from any kind of table, without changing it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.exceptions import CasanovaError, unknown


class Table:
    """A pandas frame, a dict of arrays, or another library's frame behind narwhals.

    Attributes
    ----------
    names : list of str
        The column names.
    lazy : bool
        Whether the rows live in an engine, which must summarise them.
    """

    def __init__(self, data: Any) -> None:
        self.lazy = False
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        if isinstance(data, Mapping):
            data = _from_mapping(data)
        if not isinstance(data, pd.DataFrame):
            import narwhals as nw

            try:
                data = nw.from_native(data)
            except TypeError:
                raise CasanovaError(
                    f"Cannot use {type(data).__name__} as data. Give a pandas, Polars, PyArrow, "
                    "DuckDB or Dask table, or a dict of arrays; read_table() reads a file."
                ) from None
            self.lazy = isinstance(data, nw.LazyFrame)
        self.frame = data
        self._pandas = isinstance(data, pd.DataFrame)
        self._keys = list(data.columns if self._pandas else data.collect_schema().names())
        self.names = [str(key) for key in self._keys]

    def require_rows(self, purpose: str) -> None:
        """Refuse a lazy frame where the rows themselves are needed."""
        if self.lazy:
            raise CasanovaError(f"{purpose} needs rows in memory. Collect the lazy frame first.")

    @property
    def index(self) -> pd.Index:
        """The row labels; positions for a table that has none."""
        return self.frame.index if self._pandas else pd.RangeIndex(len(self.frame))

    def select(self, names: Sequence[str]) -> dict[str, pd.Series]:
        """Return columns as pandas Series."""
        columns = {}
        for name in names:
            if name not in self.names:
                raise unknown("column", name, self.names)
            if self.names.count(name) > 1:
                raise CasanovaError(f"The data have several columns named {name!r}. Rename them.")
            column = self.frame[self._keys[self.names.index(name)]]
            columns[name] = column if self._pandas else _from_narwhals(column)
        return columns

    def assign(self, columns: Mapping[str, pd.Categorical]) -> Any:
        """Return a copy, of the same library, with categorical columns replaced or added."""
        if self._pandas:
            copy = self.frame.copy()
            for name, values in columns.items():
                copy[self._keys[self.names.index(name)] if name in self.names else name] = values
            return copy
        import narwhals as nw

        backend = self.frame.implementation
        series = [
            nw.new_series(
                name, [None if pd.isna(v) else v for v in values.tolist()], backend=backend
            )
            for name, values in columns.items()
        ]
        return self.frame.with_columns(*series).to_native()


def to_series(values: Any, name: str) -> pd.Series:
    """Convert a list, an array or another library's column."""
    if isinstance(values, pd.Series):
        return values
    if type(values).__module__.partition(".")[0] in ("polars", "pyarrow"):
        import narwhals as nw

        if (column := nw.from_native(values, series_only=True, pass_through=True)) is not values:
            return _from_narwhals(column)
        values = values.to_pylist() if hasattr(values, "to_pylist") else None
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    try:
        return pd.Series(values)
    except (ValueError, TypeError):
        raise CasanovaError(f"{name!r} must be a one-dimensional array or a list.") from None


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    """Join arrays by position. A single value fills its column."""
    single = {key for key, values in data.items() if pd.api.types.is_scalar(values)}
    columns = {key: to_series(v, str(key)) for key, v in data.items() if key not in single}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{key!r} has {len(column):,}" for key, column in columns.items())
        raise CasanovaError(f"The data must be arrays of one length, but {lengths}.")
    given = [values.index for values in data.values() if isinstance(values, pd.Series)]
    if not all(index.equals(given[0]) for index in given):
        raise CasanovaError("The Series in the data have different indexes. Align them first.")
    index = given[0] if given else pd.RangeIndex(max(map(len, columns.values()), default=1))
    return pd.DataFrame(
        {key: v if key in single else columns[key].set_axis(index) for key, v in data.items()},
        index,
    )


def _from_narwhals(column: Any) -> pd.Series:
    """Convert a column without needing PyArrow, and keep its levels' type and order."""
    import narwhals as nw

    column, dtype = column.alias("x"), column.dtype  # Polars reads some names as patterns.
    if dtype.is_float():
        return pd.Series(column.cast(nw.Float64).to_numpy())
    if dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128):
        values = np.array(column.fill_null(0).to_numpy())
        gaps = np.array(column.is_null().to_numpy())
        return pd.Series(pd.arrays.IntegerArray(values, gaps) if gaps.any() else values)
    if column.implementation.is_pyarrow():
        series = column.to_native().to_pandas()
        if isinstance(series.dtype, pd.CategoricalDtype) and not series.dtype.ordered:
            # Such a dictionary is in order of appearance, which means nothing.
            return series.cat.reorder_categories(series.cat.categories.sort_values())
        return series
    if dtype in (nw.String, nw.Categorical, nw.Enum) and column.null_count() < len(column):
        text, ordered = column.cast(nw.String), dtype == nw.Enum
        levels = list(dtype.categories) if ordered else sorted(text.drop_nulls().unique().to_list())
        codes = text.replace_strict(levels, list(range(len(levels))), return_dtype=nw.Int64)
        return pd.Series(pd.Categorical.from_codes(codes.fill_null(-1).to_numpy(), levels, ordered))
    if dtype == nw.Datetime and dtype.time_zone is None:
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=None if dtype.is_temporal() else object)
