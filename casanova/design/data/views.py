"""Present a column to the code in a formula as pandas would, whichever engine it came from.

Integers stay integers, text stays text and categories keep their order. Only if the code fails on
that is the column converted further: categories to their values, and then text and integers to
floats. So ``k.astype(str)`` gives "1", and ``np.log(k)`` works even if `k` is categorical or text.

pandas gets three things wrong without failing: integers overflow, "12" * 2 is "1212", and ordered
labels are compared alphabetically. The subclasses of Series here guard against those.
"""

import contextlib
import itertools
import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.design.data.columns import is_mostly_numbers, is_numeric, native, plain, to_numbers
from casanova.exceptions import CasanovaError, listing

_GROWING = ("add", "radd", "sub", "rsub", "mul", "rmul", "pow", "rpow")
_ORDERING = ("lt", "le", "gt", "ge")
_SORTING = ("rank", "max", "min", "cummax", "cummin", "clip", "between")


def _operators(*names: str) -> list[str]:
    return [*names, *(f"__{name}__" for name in names)]


class _Integers(pd.Series):
    """Integers whose arithmetic gives floats where it would overflow or give a fraction."""

    @property
    def _constructor(self) -> Any:
        return _Integers

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.square:
            return self * self
        if ufunc is np.reciprocal:
            return 1 / self
        return super().__array_ufunc__(ufunc, method, *inputs, **options)


def _widening(name: str) -> Callable[..., Any]:
    """Wrap a Series' arithmetic method so that it gives integers only if they are exact."""
    exact = getattr(pd.Series, name)

    def method(self: pd.Series, *args: Any, **options: Any) -> Any:
        if self.dtype.kind not in "iu":
            return exact(self, *args, **options)
        bare = [pd.Series(arg) if isinstance(arg, pd.Series) else arg for arg in args]
        try:
            wide = exact(pd.Series(self, dtype=float), *bare, **options)
            whole = np.all((np.abs(wide) < 2**63) & (wide % 1 == 0))
        except (TypeError, ValueError):  # The other side is no number, as in days * Timedelta.
            return exact(self, *args, **options)
        if whole:
            with contextlib.suppress(ValueError, OverflowError):  # numpy refuses 1 ** -1.
                return exact(self.astype(np.int64), *args, **options)
        return wide

    return method


class _Labels(pd.Series):
    """The labels of an ordered categorical. Comparing them alphabetically is an error."""


class _Digits(pd.Series):
    """Text that spells numbers. Treating it as numbers is an error, so that it gets converted."""


class _DigitLabels(_Labels, _Digits):
    """Ordered labels that spell numbers."""


_TEXT = {"labels": _Labels, "digits": _Digits, "digit labels": _DigitLabels}


def _refusing(name: str, when: Callable[..., bool] = lambda *_: True) -> Callable[..., Any]:
    """Wrap a Series' method so that it raises a TypeError if `when` holds for its arguments."""

    def method(self: pd.Series, *args: Any, **options: Any) -> Any:
        if when(*args):
            raise TypeError(f"{name.strip('_')} does not work on this text")
        return getattr(pd.Series, name)(self, *args, **options)

    return method


def _is_number(other: Any = None, *_: Any) -> bool:
    if pd.api.types.is_list_like(other):
        return is_numeric(pd.Series(list(other), dtype=object))
    return isinstance(other, numbers.Number)


def _is_digits(other: Any = None, *_: Any) -> bool:
    return isinstance(other, _Digits)


for _name in (*_operators(*_GROWING), "prod", "cumprod"):
    setattr(_Integers, _name, _widening(_name))
for _name in (*_operators(*_ORDERING), *_SORTING, "__array_ufunc__"):
    setattr(_Labels, _name, _refusing(_name))
for _name in (*_operators("mul", "rmul"), *_SORTING[:5], "sum", "cumsum", "__array_ufunc__"):
    setattr(_Digits, _name, _refusing(_name))
for _name in _operators("add", *_ORDERING):
    setattr(_Digits, _name, _refusing(_name, _is_digits))
for _name in (*_operators("eq", "ne"), "isin"):
    setattr(_Digits, _name, _refusing(_name, _is_number))


@dataclass(frozen=True)
class View:
    """How a transform saw a column in the fit, and so sees it in new data.

    Attributes
    ----------
    kind : str
        "categories", "integers", "floats", "labels", "digits", "digit labels" or "other".
    categories : CategoricalDtype or None
        For the kind "categories".
    """

    kind: str
    categories: pd.CategoricalDtype | None = None

    def __call__(self, column: pd.Series, name: str) -> pd.Series:
        """Convert a column without missing cells. It is a copy, which a function may write to."""
        if self.categories is not None:
            return _categorical(column, self.categories, name)
        column = plain(column).copy()
        if self.kind == "floats" and column.dtype.kind in "iuf":
            return column.astype(float)
        if self.kind == "integers" and column.dtype.kind == "i":
            return _Integers(column.astype(np.int64))
        if self.kind in ("integers", "floats"):
            values = column if column.dtype.kind == "u" else to_numbers(column, name)
            column = pd.Series(values, column.index, name=column.name)
            whole = self.kind == "integers" and ((values % 1 == 0) & (abs(values) < 2**63)).all()
            return _Integers(column.astype(np.int64)) if whole else column.astype(float)
        if self.kind in _TEXT and column.dtype == object:
            return _TEXT[self.kind](column, dtype=object)
        return column


def _categorical(column: pd.Series, dtype: pd.CategoricalDtype, name: str) -> pd.Series:
    """Give a column the categories of the fit. Only unordered ones can take in new values."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype is dtype:
        return column.copy()
    values = plain(column)
    categories = dtype.categories
    if new := [native(value) for value in values[categories.get_indexer(values) < 0].unique()]:
        if dtype.ordered:
            raise CasanovaError(
                f"The order of {name!r} has no place for {listing(new)}. "
                f"Its categories are {listing(categories, 30)}. Drop or recode those rows."
            )
        categories = pd.Index([*categories, *new])
    coded = pd.Categorical.from_codes(categories.get_indexer(values), categories, dtype.ordered)
    return pd.Series(coded, column.index, name=column.name)


def _ladder(column: pd.Series, labelled: bool) -> list[View]:
    """List the types in which a formula's code may see a column, the least converted first."""
    views, ordered = [], False
    if isinstance(column.dtype, pd.CategoricalDtype):
        views, ordered = [View("categories", column.dtype)], bool(column.dtype.ordered)
    values = plain(column)
    if values.dtype.kind in "iu":
        return [*views, View("integers"), View("floats")]
    if is_numeric(values) and values.dtype.kind != "c":
        return [*views, View("floats")]
    digits = values.dtype == object and is_mostly_numbers(values)
    if digits and not labelled:
        views.append(View("digit labels" if ordered else "digits"))
    else:
        views.append(View("labels" if ordered else "other"))
    return [*views, View("floats")] if digits or values.dtype == bool else views


def candidates(columns: Mapping[str, pd.Series], labelled: bool) -> Iterator[dict[str, View]]:
    """Yield the ways to present some columns, those with the fewest conversions first.

    `labelled` says that the result is a factor, as inside ``C()``. Adding two texts of digits then
    joins them into a new label, and is no mistake.
    """
    ladders = {name: _ladder(column, labelled) for name, column in columns.items()}
    steps = [range(len(ladder)) for ladder in ladders.values()]
    if len(steps) <= 4:
        ways = sorted(itertools.product(*steps), key=sum)
    else:  # Too many to try, so they are converted together.
        ways = [tuple(min(level, each[-1]) for each in steps) for level in range(3)]
    for way in dict.fromkeys(ways):
        yield {name: ladders[name][step] for name, step in zip(ladders, way, strict=True)}
