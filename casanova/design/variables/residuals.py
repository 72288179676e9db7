"""The covariance of the residuals that ``variance=`` and ``correlation=`` ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import display, native, read_number
from casanova.design.data.order import as_dates, natural_order
from casanova.design.data.values import Columns
from casanova.design.formula.parse import quote
from casanova.design.formula.residual_options import ResidualOptions
from casanova.design.variables.random_terms import RandomTerm, code_column, group_rows
from casanova.design.variables.slopes import INTERCEPT
from casanova.exceptions import CasanovaError, listing
from casanova.linear.sample import Sample, number_cells

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Correlation:
    """How the residuals of one series are correlated. A series is a subject, or a whole field.

    The rows' series are in ``rows.series``, and their times or places in ``rows.positions``.

    Attributes
    ----------
    kind : {"ar1", "unstructured"}
    spelling : str
        The option, as the user wrote it.
    columns : tuple of str
        The column of times, or the two columns of a field's positions.
    series : RandomTerm or None
        The labels of the series, or None if all the rows are one series.
    occasions : tuple
        For "unstructured", the labels of the times, which `rows.positions` numbers from zero.
    nugget : bool
        Whether independent noise is added to an "ar1" correlation.
    """

    kind: Literal["ar1", "unstructured"]
    spelling: str
    columns: tuple[str, ...]
    series: RandomTerm | None = None
    occasions: tuple[object, ...] = ()
    nugget: bool = False


@dataclass(frozen=True)
class ResidualCovariance:
    """The residuals' covariance. It is false for independent residuals with one variance.

    Attributes
    ----------
    groups : RandomTerm or None
        The labels of the groups with a variance each, which `rows.variance_group` numbers.
    correlation : Correlation or None
    """

    groups: RandomTerm | None = None
    correlation: Correlation | None = None

    def __bool__(self) -> bool:
        return self.groups is not None or self.correlation is not None


def code_residuals(
    options: ResidualOptions, columns: Columns, rows: Sample, random: Sequence[RandomTerm]
) -> tuple[ResidualCovariance, Sample]:
    """Return the residuals' covariance, and the rows with their groups, series and positions."""
    groups = correlation = None
    if options.variance:
        groups, group = _group(options.variance, columns)
        _check_groups(groups, np.asarray(np.bincount(group, rows.count), float))
        rows = replace(rows, variance_group=group)
    if options.kind:
        labels = None
        series: Ints = np.zeros(len(rows.y), np.int64)
        if options.series:
            labels, series = _group(options.series, columns)
        occasions: tuple[object, ...] = ()
        if options.kind == "unstructured":
            occasions, occasion = _occasions(columns[options.positions[0]], options.positions[0])
            positions = occasion[None].astype(float)
        else:
            positions = np.array([read_positions(columns[n], n) for n in options.positions])
        _check_positions(options, columns, series, positions)
        rows = replace(rows, series=series, positions=positions)
        if occasions:
            _check_unstructured(options, occasions, rows, random)
        correlation = Correlation(
            kind=options.kind,
            spelling=options.spelling,
            columns=options.positions,
            series=labels,
            occasions=occasions,
            nugget=options.nugget,
        )
    return ResidualCovariance(groups=groups, correlation=correlation), rows


def _group(names: Sequence[str], columns: Columns) -> tuple[RandomTerm, Ints]:
    return group_rows(names, columns, ":".join(map(quote, names)))


def _check_groups(groups: RandomTerm, counts: Floats) -> None:
    """Refuse ``variance=`` with a single group, or with a group of one row."""
    if groups.size == 1:
        raise CasanovaError(
            f"{groups.name!r} has only one level in the rows used, so there is only one "
            "variance. Leave variance= out."
        )
    if single := [groups.label(int(group)) for group in np.flatnonzero(counts < 2)]:
        raise CasanovaError(
            f"variance={groups.name!r} cannot estimate a variance from one row, which is all "
            f"that there is for {listing(single)}. Combine such levels with others in a new "
            "column and name that in variance=, or drop those rows."
        )


def _occasions(column: pd.Series, name: str) -> tuple[tuple[object, ...], Ints]:
    """Return the distinct times in their own order, and each row's number among them."""
    levels, codes = code_column(column, name)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and (
        dtype.ordered or not dtype.categories.is_monotonic_increasing
    ):
        return levels, codes
    order = natural_order(levels)
    return tuple(levels[i] for i in order), np.argsort(order)[codes]


def read_positions(column: pd.Series, name: str) -> Floats:
    """Return times or places as numbers: dates in days, and an ordered factor in steps."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return column.array.codes.astype(float)
    levels, codes = code_column(column, name)
    if dates := as_dates(levels):
        first = min(dates)
        return np.array([(date - first) / _DAY for date in dates])[codes]
    if column.dtype.kind == "m":
        return (column / _DAY).to_numpy(float)
    values = np.array([read_number(level) for level in levels])[codes]
    if (bad := ~np.isfinite(values)).any():
        row = int(np.argmax(bad))
        listed = [levels[i] for i in natural_order(levels)]
        example = repr(listed) if len(listed) <= 12 else "[...]"
        raise CasanovaError(
            f"The position {name!r} has the value {native(column.iloc[row])!r} in row "
            f"{native(column.index[row])!r}, which is not a number. Give numbers or dates. Or, for "
            "levels that are one step apart, make the column an ordered pd.Categorical, or write "
            f"C({quote(name)}, levels={example}) in the formula, with the levels in their order."
        )
    return values


def _check_positions(
    options: ResidualOptions, columns: Columns, series: Ints, positions: Floats
) -> None:
    """Refuse two rows at one place, and a correlation of which the data say nothing."""
    n_rows, n_series = len(series), int(series.max()) + 1
    codes = [series, *(np.unique(values, return_inverse=True)[1] for values in positions)]
    sizes = [int(code.max()) + 1 for code in codes]
    place, one_row = number_cells(codes, sizes, n_rows)
    if len(one_row) < n_rows:
        first, second = np.flatnonzero(place == place[np.argmax(np.bincount(place)[place] > 1)])[:2]
        names = (*options.series, *options.positions)
        where = ", ".join(f"{name} = {native(columns[name].iloc[first])!r}" for name in names)
        index = columns[names[0]].index
        is_field = len(options.positions) > 1
        outer = "site" if is_field else "group" if options.series else "subject"
        example = options.with_series(":".join([outer, *map(quote, options.series)]))
        raise CasanovaError(
            f"Rows {native(index[first])!r} and {native(index[second])!r} both have {where}, but "
            f"correlation= needs one row at each {'position' if is_field else 'time'}. If they "
            f"belong to different {'fields' if is_field else 'subjects'}, name the column that "
            f'tells those apart, as in "{example}". Otherwise correct or average the rows.'
        )
    for name, code, size in zip(options.positions, codes[1:], sizes[1:], strict=True):
        if len(number_cells([series, code], [n_series, size], n_rows)[1]) == n_series:
            within = f" within each level of {':'.join(options.series)!r}" * bool(options.series)
            raise CasanovaError(
                f"{name!r} has only one value{within}, so there is no correlation along it to "
                f"estimate. Check the columns in correlation={options.spelling!r}."
            )


def _check_unstructured(
    options: ResidualOptions,
    occasions: Sequence[object],
    rows: Sample,
    random: Sequence[RandomTerm],
) -> None:
    """Refuse an unstructured covariance that has more parameters than the data can support."""
    assert rows.series is not None
    assert rows.positions is not None
    series, time, subject = rows.series, options.positions[0], ":".join(options.series)
    n_series, size = int(series.max()) + 1, len(occasions)
    simpler = replace(options, kind="ar1").with_series(":".join(map(quote, options.series)))
    remedy = f'Use correlation="{simpler}", which has one correlation, or fewer times.'
    if n_series <= size:
        raise CasanovaError(
            f"An unstructured covariance of the {size:,} levels of {time!r} has "
            f"{size * (size + 1) // 2:,} parameters, and needs more than {size:,} levels of "
            f"{subject!r}. There are {n_series:,}. {remedy}"
        )
    seen = sparse.csr_array((np.ones(len(series)), (series, rows.positions[0].astype(int))))
    together = (seen.T @ seen).tocsr()
    if together.nnz < size * size:
        first = int(np.argmin(np.diff(together.indptr)))
        second = int(np.argmin(together[[first]].toarray()))
        labels = display(occasions)
        raise CasanovaError(
            f"No level of {subject!r} was measured at both {time} = {labels[first]} and "
            f"{labels[second]}, so their correlation cannot be estimated. {remedy}"
        )
    for term, unit in zip(random, rows.random, strict=True):
        pairs = number_cells([series, unit], [n_series, term.size], len(series))[1]
        from_time = INTERCEPT in term.effects or term.slope_columns == [time]
        if from_time and len(pairs) == n_series == term.size:
            raise CasanovaError(
                f"correlation={options.spelling!r} already allows any covariance within a level "
                f"of {subject!r}, so the data cannot separate {term.spelling} from it. Remove "
                "that random term."
            )
