"""Take the columns that a formula needs from any kind of table, without changing it."""

import contextlib
import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.design.data.columns import sort_categories
from casanova.design.formula.names import case_note, match_column
from casanova.exceptions import READING_NOTES, SOURCE_FILE, CasanovaError, unknown, warn


@contextlib.contextmanager
def engine_errors(action: str, what: str = "the table") -> Iterator[None]:
    """Pass on another library's failure as a `CasanovaError`."""
    try:
        yield
    except (CasanovaError, Warning):
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise CasanovaError(
            f"The engine could not {action} {what} ({type(error).__name__}: {reason}). "
            "Correct the query or its files, or cast the column to text or numbers."
        ) from error


class DataSource:
    """A pandas frame, a dict of arrays, or another library's frame behind narwhals.

    Attributes
    ----------
    names : list of str
        The column names.
    lazy : bool
        Whether the rows live in an engine, which must summarise them.
    """

    def __init__(self, data: Any) -> None:
        self.lazy = self._is_snapshot = False
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        if isinstance(data, Mapping):
            data = _from_mapping(data)
        self._pandas = isinstance(data, pd.DataFrame)
        if self._pandas:
            self.frame, names = data, data.columns.tolist()
        else:
            import narwhals.stable.v2 as nw

            with engine_errors("read"):
                self.frame, names = _wrap(data)
            self.lazy = isinstance(self.frame, nw.LazyFrame)
        self.names = [str(name) for name in names]

    @property
    def notes(self) -> list[str]:
        """The reader's notes, such as which lines it skipped, if the table came from a file."""
        return list(self.frame.attrs.get(READING_NOTES, ())) if self._pandas else []

    @property
    def source_file(self) -> str | None:
        """The real path of the file that `read_table` read the table from, if it did."""
        return self.frame.attrs.get(SOURCE_FILE) if self._pandas else None

    def snapshot(self) -> "DataSource":
        """Return a shallow copy, which stays the same if the user sorts or extends the frame."""
        if self._is_snapshot:
            return self
        other = copy.copy(self)
        other._is_snapshot = True
        other.frame = self.frame.copy(deep=False) if self._pandas else self.frame.clone()
        return other

    def require_rows(self, purpose: str) -> None:
        """Refuse a lazy frame where the rows themselves are needed."""
        if self.lazy:
            raise CasanovaError(f"{purpose} needs rows in memory. Collect the lazy frame first.")

    @property
    def index(self) -> pd.Index:
        """The row labels; positions for a table that has none."""
        return self.frame.index if self._pandas else pd.RangeIndex(len(self.frame))

    def position(self, name: str) -> int:
        """Find the one column that `name` means, with a warning if they differ in case."""
        if (column := match_column(name, self.names)) is None:
            raise unknown("column", name, self.names)
        if self.names.count(column) > 1:
            raise CasanovaError(
                f"The data have several columns named {column!r}. Rename them, or keep only one."
            )
        if column != name:
            warn(case_note(name, column))
        return self.names.index(column)

    def dtype(self, name: str) -> Any:
        """Return narwhals' type of a lazy frame's column."""
        with engine_errors("read"):
            return self.frame.collect_schema().dtypes()[self.position(name)]

    def select(self, names: Sequence[str], aliases: Mapping[str, str] = {}) -> dict[str, pd.Series]:
        """Return columns as pandas Series. A missing one is looked up by its entry in `aliases`."""
        columns = {}
        for name in names:
            known = name in self.names or aliases.get(name) not in self.names
            position = self.position(name if known else aliases[name])
            with engine_errors("read", f"the column {name!r}"):
                if self._pandas:
                    # Selecting by label is quicker, but is safe only for unique text labels.
                    label = self.frame.columns[position]
                    plain = isinstance(label, str) and self.frame.columns.is_unique
                    column = self.frame[label] if plain else self.frame.iloc[:, position]
                    columns[name] = _from_pandas(column)
                else:
                    columns[name] = _from_narwhals(self.frame[self.frame.columns[position]])
        return columns

    def assign(self, columns: Mapping[str, pd.Categorical]) -> Any:
        """Return a copy, of the same library, with categorical columns replaced or added."""
        keys = dict(zip(self.names, self.frame.columns, strict=True))
        targets = {keys.get(match_column(n, self.names) or n, n): v for n, v in columns.items()}
        if self._pandas:
            result = self.frame.copy()
            for key, values in targets.items():
                result[key] = values
            return result
        import narwhals.stable.v2 as nw

        backend = self.frame.implementation
        with engine_errors("recode"):
            series = [
                nw.new_series(key, [None if pd.isna(v) else v for v in values], backend=backend)
                for key, values in targets.items()
            ]
            result = self.frame.with_columns(*series).to_native()
        if backend.is_pyarrow():
            return result.rename_columns([*self.names, *result.column_names[len(self.names) :]])
        return result


def _wrap(data: Any) -> tuple[Any, list[Any]]:
    """Wrap a table in narwhals, and return it with its original column names.

    narwhals needs distinct names, so repeated ones are replaced.
    """
    import narwhals.stable.v2 as nw

    names = None
    if nw.dependencies.is_pyarrow_table(data):
        names = data.column_names
        data = data.rename_columns([f"_column_{i}_" for i in range(len(names))])
    elif type(data).__name__ == "DuckDBPyRelation":
        # A join may repeat a name, in any case. Projecting renames the repeats.
        names, data = data.columns, data.project("*")
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise CasanovaError(
            f"Cannot use {type(data).__name__} as data. Give a pandas, Polars, PyArrow, "
            "DuckDB or Dask table, or a dict of arrays; read_table() reads a file."
        )
    return frame, names or frame.collect_schema().names()


def to_series(values: Any, name: str) -> pd.Series:
    """Convert a list, an array or another library's column."""
    if isinstance(values, pd.Series):
        return values
    if type(values).__module__.partition(".")[0] in ("polars", "pyarrow"):
        import narwhals.stable.v2 as nw

        with engine_errors("read", f"the column {name!r}"):
            if type(values).__module__.startswith("pyarrow") and hasattr(values, "null_count"):
                return _from_arrow(values)
            column = nw.from_native(values, series_only=True, pass_through=True)
            if column is not values:
                return _from_narwhals(column)
        raise CasanovaError(f"{name!r} must be a one-dimensional array or a list.")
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


def _from_pandas(column: pd.Series) -> pd.Series:
    """Convert what pandas only half supports: Arrow's encodings, and the other byte order."""
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        return column.astype(column.dtype.newbyteorder("="))
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow as pa

        kind = column.dtype.pyarrow_dtype
        usual = column.dtype.kind in "iufb" or pa.types.is_string(kind)
        if not usual:
            return _from_arrow(pa.array(column)).set_axis(column.index)
    return column


def _from_arrow(array: Any) -> pd.Series:
    """Convert an Arrow array. A dictionary keeps its order only if it says that it has one."""
    import pyarrow as pa
    import pyarrow.compute as pc

    kind = array.type
    if pa.types.is_run_end_encoded(kind):
        return _from_arrow(pc.run_end_decode(array))
    if pa.types.is_dictionary(kind):
        chunks = getattr(array, "chunks", [array]) or [pa.array([], kind)]
        # Each chunk has its own dictionary, which may hold nulls and repeats.
        entries = _from_arrow(pa.concat_arrays([chunk.dictionary for chunk in chunks]))
        numbers, levels = pd.factorize(entries)
        starts = np.cumsum([0, *(len(chunk.dictionary) for chunk in chunks)])
        places = [
            pc.add(chunk.indices.cast(pa.int64()), start).fill_null(-1).to_numpy()
            for chunk, start in zip(chunks, starts, strict=False)
        ]
        codes = np.append(numbers, -1)[np.concatenate(places)]
        series = pd.Series(pd.Categorical.from_codes(codes, pd.Index(list(levels)), kind.ordered))
        return series if kind.ordered else sort_categories(series)
    if pa.types.is_integer(kind) and array.null_count:
        values, gaps = (np.array(part) for part in (array.fill_null(0), array.is_null()))
        return pd.Series(pd.arrays.IntegerArray(values, gaps))
    return array.to_pandas().rename(None)


def _from_narwhals(column: Any) -> pd.Series:
    """Convert a column without needing PyArrow, and keep its levels' type and order."""
    import narwhals.stable.v2 as nw

    if column.implementation.is_pyarrow():
        return _from_arrow(column.to_native())
    column, dtype = column.alias("x"), column.dtype  # Polars reads some names as patterns.
    if dtype.is_float():
        return pd.Series(column.cast(nw.Float64).to_numpy())
    if dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128):
        values = np.array(column.fill_null(0).to_numpy())
        gaps = np.array(column.is_null().to_numpy())
        return pd.Series(pd.arrays.IntegerArray(values, gaps) if gaps.any() else values)
    if dtype in (nw.String, nw.Categorical, nw.Enum) and column.null_count() < len(column):
        text, ordered = column.cast(nw.String), dtype == nw.Enum
        levels = list(dtype.categories) if ordered else sorted(text.drop_nulls().unique().to_list())
        codes = text.replace_strict(levels, list(range(len(levels))), return_dtype=nw.Int64)
        codes = codes.fill_null(-1).to_numpy()
        if dtype == nw.String:
            return pd.Series(np.array([*levels, None], object)[codes], dtype=object)
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered))
    if dtype == nw.Datetime and dtype.time_zone is None:
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=None if dtype.is_temporal() else object)
