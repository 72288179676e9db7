"""Read one column, of any pandas dtype, as numbers or as levels."""

import decimal
import numbers
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.exceptions import CasanovaError

# The square of a larger number could overflow.
LARGEST = 1e100
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")
# Set in a categorical Series' `attrs` if an engine may have chosen the order of its categories.
UNTRUSTED_ORDER = "casanova_untrusted_order"


def is_numeric(column: pd.Series) -> bool:
    """Tell whether a column holds numbers. Booleans, categories and text do not."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype.kind in "iufc":
        return True
    if column.dtype == object:
        return pd.api.types.infer_dtype(column, skipna=True) in _NUMERIC
    return getattr(column.dtype, "type", None) is decimal.Decimal


def missing_cells(column: pd.Series) -> Any:
    """Mark missing cells, including the NaN that nullable floats keep apart from NA."""
    if column.dtype.kind == "f":
        return np.isnan(column.to_numpy(float, na_value=np.nan))
    return column.isna().to_numpy()


def plain(column: pd.Series) -> pd.Series:
    """Convert a column without missing cells to a dtype that numpy's functions accept."""
    dtype = column.dtype
    if dtype.kind in "mM" or (isinstance(dtype, np.dtype) and dtype.kind != "O"):
        return column
    if dtype.kind in "iufb":
        return column.astype(getattr(dtype, "numpy_dtype", None) or dtype.subtype)
    cells = column.astype(object)
    return cells if pd.api.types.infer_dtype(cells) == "string" else cells.infer_objects()


def to_numbers(column: pd.Series, name: str) -> Floats:
    """Return finite floats, reading text if need be. The result may share the column's memory."""
    if column.dtype.kind in "iufb" and not isinstance(column.dtype, pd.CategoricalDtype):
        values = column.to_numpy(float)
        if column.dtype.kind in "iu":
            _check_rounding(values, name)
    elif column.dtype.kind in "mMc":
        raise CasanovaError(
            f"The column {name!r} holds {column.dtype} values, not real numbers. Convert it first."
        )
    else:
        cells = column.to_numpy(object)
        try:
            values = cells.astype(float)
            if not is_numeric(column) and "_" in "".join(map(str, cells)):
                raise ValueError("only Python reads 2_0 as a number")
        except (TypeError, ValueError, OverflowError):
            values = np.array([read_number(cell) for cell in cells])
    check_finite(values, name, column.index, column)
    return values


def _check_rounding(values: Floats, name: str) -> None:
    """Refuse integers, such as times in nanoseconds, whose differences floats would garble."""
    if len(values) and np.abs(values[0]) > 2**53 and np.ptp(values) < 1e-9 * np.abs(values[0]):
        raise CasanovaError(
            f"The integers in {name!r} are so large that floats cannot hold their differences. "
            "Subtract their minimum first."
        )


def as_numbers(levels: Sequence[Any]) -> Floats | None:
    """Return the values of levels that all are, or spell, distinct numbers."""
    values = np.array([read_number(level) for level in levels])
    return values if len(np.unique(values[np.isfinite(values)])) == len(levels) else None


def is_mostly_numbers(column: pd.Series) -> bool:
    """Tell whether most of a column's first cells read as numbers."""
    return bool(np.isfinite([read_number(cell) for cell in column.iloc[:100]]).mean() > 0.5)


def read_number(cell: Any) -> float:
    """Return the number that a cell holds or spells, or else NaN."""
    if isinstance(cell, str | bytes) and "_" in str(cell):  # float() would read 2_0 as 20.
        return np.nan
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def check_finite(
    values: Floats, name: str, index: pd.Index, cells: pd.Series | None = None
) -> None:
    """Refuse values that are not finite, or so large that their squares would not be."""
    if len(values) and not (values.min() > -LARGEST and values.max() < LARGEST):
        bad = np.flatnonzero(~(np.abs(values) < LARGEST))
        shown = native(values[bad[0]] if cells is None else cells.iloc[bad[0]])
        more = f" (and {len(bad) - 1:,} more like it)" if len(bad) > 1 else ""
        problem = "where a finite number is needed"
        if np.isfinite(values[bad[0]]):
            problem = "which is too large to compute with"
        raise CasanovaError(
            f"{name!r} has the value {shown!r} in row {native(index[bad[0]])!r}{more}, "
            f"{problem}. Correct it, or mark it as missing."
        )


def read_percentages(column: pd.Series) -> pd.Series | None:
    """Read "54%" as 54, if every cell of a column without missing cells is written like that."""
    if column.dtype.kind != "O" or not str(column.iloc[0]).rstrip().endswith("%"):
        return None
    texts = [str(cell).strip() for cell in column]
    values = np.array([read_number(text[:-1]) if text[-1:] == "%" else np.nan for text in texts])
    return pd.Series(values, column.index) if np.isfinite(values).all() else None


def native(value: Any) -> Any:
    """Turn a numpy scalar into the Python one, which prints without its type."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return pd.Index([value])[0]
    if isinstance(value, np.longdouble):  # Its item() is itself.
        return float(value)
    return value.item() if isinstance(value, np.generic) else value


def distinct(column: pd.Series, name: str) -> tuple[Ints, Any]:
    """Return each cell's number among the column's distinct values (-1 if missing), and those."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes, column.dtype.categories
    try:
        return pd.factorize(column.astype(float) if column.dtype == np.float16 else column)
    except (TypeError, NotImplementedError):
        raise CasanovaError(
            f"The column {name!r} holds lists or other values that cannot be levels. "
            "Convert it to text."
        ) from None


def sort_levels(levels: Sequence[Any]) -> list[int]:
    """Order levels as statsmodels does; a mixed column has its numbers first."""
    try:
        return sorted(range(len(levels)), key=levels.__getitem__)
    except TypeError:
        keys = [
            (0, float(level), "") if isinstance(level, numbers.Real) else (1, 0.0, str(level))
            for level in levels
        ]
        return sorted(range(len(levels)), key=keys.__getitem__)


def sort_categories(column: pd.Series) -> pd.Series:
    """Sort categories whose order means nothing."""
    categories = column.cat.categories
    return column.cat.reorder_categories(categories[sort_levels(categories.tolist())])


def display(levels: Sequence[Any]) -> list[str]:
    """Return distinct labels for levels: years without ``.0``, and dates without ``00:00:00``."""
    if all(isinstance(level, float) and level.is_integer() for level in levels):
        return [f"{level:.0f}" for level in levels]
    if all(isinstance(level, pd.Timestamp) and level == level.normalize() for level in levels):
        return [str(level.date()) for level in levels]
    labels = [str(level) for level in levels]
    seen = Counter(label.strip() for label in labels)
    return [
        repr(level) if seen[label.strip()] > 1 or not label.strip() else label
        for level, label in zip(levels, labels, strict=True)
    ]
