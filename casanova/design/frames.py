"""Take the columns that a formula needs from any kind of table, without changing it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.exceptions import CasanovaError, listing, unknown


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
        if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
            data = _from_mapping(data)
        self.lazy = False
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
            columns[name] = column if self._pandas else _to_series(column)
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


def _from_mapping(data: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
    except (ValueError, TypeError):
        shapes = [
            f"{key}: {len(v) if hasattr(v, '__len__') else 'one value'}" for key, v in data.items()
        ]
        raise CasanovaError(
            f"The data must be one-dimensional arrays of one length. Lengths: {listing(shapes)}."
        ) from None


def _to_series(column: Any) -> pd.Series:
    """Convert a narwhals Series without needing PyArrow, and keep integers and level order."""
    import narwhals as nw

    dtype = column.dtype
    if dtype.is_float() or (dtype.is_integer() and not column.null_count()):
        return pd.Series(column.to_numpy())
    if dtype.is_integer():
        values = column.fill_null(0).to_numpy().astype(np.int64)
        return pd.Series(pd.arrays.IntegerArray(values, np.array(column.is_null().to_numpy())))
    if dtype == nw.String or dtype == nw.Categorical or dtype == nw.Enum:
        text = column.cast(nw.String)
        if dtype == nw.Enum:
            return pd.Series(pd.Categorical(text.to_list(), list(dtype.categories)))
        column = text
    return pd.Series(column.to_list(), dtype=None if dtype.is_temporal() else object)
