"""Let a lazy or distributed engine reduce its rows to cell summaries."""

import functools
import numbers
import operator
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data.columns import UNTRUSTED_ORDER, missing_cells, sort_categories
from casanova.design.data.frames import DataSource, engine_errors
from casanova.design.data.options import RowOptions
from casanova.design.formula.parse import Formula
from casanova.exceptions import CasanovaError, listing
from casanova.linear.sample import Sample

MAX_CELLS = 5_000_000


@dataclass(frozen=True)
class Reduced:
    """What an engine returns in place of the rows.

    Attributes
    ----------
    columns : dict of Series
        Each cell's values in the columns that were grouped by.
    cells : Sample
        Each cell's summary of the response, from which `shift` was subtracted.
    incomplete : int
        How many rows were left out for a missing value.
    zeros : dict
        For each option, how many rows were left out because it was zero.
    notes : tuple of str
        How the response was read.
    """

    columns: dict[str, pd.Series]
    cells: Sample
    incomplete: int
    zeros: dict[str, int]
    shift: float = 0.0
    notes: tuple[str, ...] = ()


def check(formula: Formula, table: DataSource, options: RowOptions) -> tuple[str, list[str]]:
    """Refuse a model that an engine cannot summarise. Return the response and grouping columns."""
    if options.residuals.kind:
        table.require_rows("correlation= uses each row's time or position, so it")
    if not options.family.distribution.poolable:
        table.require_rows(
            f'The likelihood of family="{options.family.name}" cannot be found from cell means, '
            "so it"
        )
    predictors = [*formula.predictors, *formula.slopes]
    for variable in (formula.response, *predictors, *formula.offsets):
        if variable.column is None:
            raise CasanovaError(
                f"{variable.spelling!r} cannot be computed by a lazy frame's engine. "
                "Add it as a column there, or collect the rows first."
            )
    for variable in predictors:
        if table.dtype(str(variable.column)).is_numeric() and not variable.categorical:
            raise CasanovaError(
                f"The covariate {variable.name!r} needs rows, but a lazy frame is reduced to "
                f"cells. Write C({variable.spelling}) if it is a factor, or collect the rows first."
            )
    response = str(formula.response.column)
    labelled = options.family.binomial and "trials" not in options.given
    numeric = [*[response] * (not labelled), *(str(v.column) for v in formula.offsets)]
    for option, given in options.given.items():
        if isinstance(given, str) and given:
            numeric.append(given)
        elif option.endswith("weights") or not isinstance(given, numbers.Real):
            raise CasanovaError(f"With a lazy frame, {option}= must be the name of a column.")
    for name in numeric:
        if not (dtype := table.dtype(name)).is_numeric():
            raise CasanovaError(f"The column {name!r} is {dtype}. Cast it to numbers first.")
    factors = [*(str(v.column) for v in predictors), *formula.random_columns]
    return response, list(dict.fromkeys([*factors, *options.residuals.variance]))


def number(table: DataSource, source: Any) -> Any:
    """Return the engine's expression for a column of numbers, or for one number."""
    import narwhals.stable.v2 as nw

    if isinstance(source, str):
        return nw.nth(table.position(source)).cast(nw.Float64)
    return nw.lit(float(source), nw.Float64)


def offset_sources(formula: Formula, options: RowOptions) -> dict[str, Any]:
    """Return the column or number of each offset, and of any exposure."""
    written = {f"offset{i}": variable.column for i, variable in enumerate(formula.offsets)}
    return written | {o: given for o, given in options.given.items() if o in ("offset", "exposure")}


def frequencies(keys: list[str]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """Return the engine's aggregations that count the observations in each cell.

    The first holds flags to group by: `gap` for a missing value in the columns `keys`, and `absent`
    for a frequency of zero. Flagged rows are grouped and not filtered out, so that they can be
    counted. The second holds values to add up in each group, and the third other aggregates.
    """
    import narwhals.stable.v2 as nw

    gaps = [nw.col(key).is_null() | nw.col(key).is_nan() for key in keys]
    marks = {"gap": functools.reduce(operator.or_, gaps)} if keys else {}
    parts, totals = {}, {"rows": nw.len()}
    if "freq_weights" in keys:
        times = nw.col("freq_weights")
        marks["absent"] = times.fill_null(1.0) == 0
        parts = {"n": times, "improper": (times.abs().round(0) - times).abs()}
    return marks, parts, totals


def check_frequencies(options: RowOptions, sums: dict[str, Floats]) -> None:
    """Refuse frequencies that are negative or not whole."""
    if "improper" in sums and not (sums["improper"] <= 1e-7 * sums["rows"]).all():
        raise CasanovaError(
            f"freq_weights= must be whole numbers that are not negative, but "
            f"{options.name('freq_weights')!r} has others. Correct them, or use weights=."
        )


def _collect(frame: Any) -> Any:
    """Run a lazy frame's query, with the least memory that its engine allows."""
    if frame.implementation.is_polars():
        return frame.collect(engine="streaming")  # Otherwise it holds every row in memory.
    if frame.implementation.is_duckdb() and not find_spec("pyarrow"):
        return frame.collect(backend="pandas")
    return frame.collect()


def _at_most(frame: Any, rows: int) -> Any:
    """Cut a frame short, or each part of a Dask frame, whose ``head`` warns if rows are few."""
    import narwhals.stable.v2 as nw

    if frame.implementation.is_dask():
        return nw.from_native(frame.to_native().map_partitions(pd.DataFrame.head, rows))
    return frame.head(rows)


def collect_cells(cells: Any, factors: list[str]) -> dict[str, pd.Series]:
    """Run a query that groups by `factors`, unless it has too many groups."""
    found = DataSource(_collect(_at_most(cells, MAX_CELLS + 1)).to_native())
    if len(found.index) > MAX_CELLS:
        raise CasanovaError(
            f"The columns {listing(factors)} form more than {MAX_CELLS:,} cells. "
            "Remove any identifier from the formula, or use fewer factors."
        )
    return found.select(found.names)


def reduce(formula: Formula, table: DataSource, options: RowOptions) -> Reduced:
    """Summarise each cell of the formula's factors, and collect only that."""
    response, factors = check(formula, table, options)
    sources = {"y": response, **offset_sources(formula, options), **options.given}
    with engine_errors("summarise"):
        return _reduce(table, sources, factors, options)


def _reduce(
    table: DataSource, sources: dict[str, Any], factors: list[str], options: RowOptions
) -> Reduced:
    """Compute each cell's mean and sum of squares, in one pass if that is accurate.

    All the results come from a single pass, because a query may give different rows each time it
    runs. Sums of squares about zero lose digits when the mean is large. If they do, the pass is
    repeated about the grand mean, and then about a value from each cell. An earlier pass supplies
    only those origins, which need not be exact.
    """
    import narwhals.stable.v2 as nw

    keys = [f"key{i}" for i in range(len(factors))]
    rows = _rows(table, sources, dict(zip(keys, factors, strict=True)))

    def summarise(frame: Any) -> tuple[Reduced, bool]:
        return _tally(_moments(frame, keys, factors), table, sources["y"], factors, options)

    cells, accurate = summarise(rows.with_columns(origin=nw.lit(0.0, nw.Float64)))
    if not accurate:
        cells, accurate = summarise(rows.with_columns(origin=nw.lit(cells.shift, nw.Float64)))
    if not accurate and keys:
        origins = rows.filter(~nw.col("gap")).group_by(*keys).agg(origin=nw.col("y").min())
        joined = rows.join(origins, on=keys, how="left")
        cells, _ = summarise(joined.with_columns(nw.col("origin").fill_null(cells.shift)))
    return cells


def _rows(table: DataSource, sources: dict[str, Any], keys: dict[str, str]) -> Any:
    """Select the grouping columns and the numbers, and flag the rows that will be left out."""
    import narwhals.stable.v2 as nw

    # By position, since Polars reads some names as patterns.
    rows = table.frame.select(
        *(number(table, source).alias(key) for key, source in sources.items()),
        *(nw.nth(table.position(name)).alias(key) for key, name in keys.items()),
    )
    marks = frequencies(list(sources))[0]
    if "weights" in sources:
        marks["zero"] = nw.col("weights").fill_null(1.0) == 0
    offsets = [nw.col(key) for key in sources if key.startswith("offset")]
    return rows.with_columns(**marks, y=functools.reduce(operator.sub, offsets, nw.col("y")))


def _moments(rows: Any, keys: list[str], factors: list[str]) -> dict[str, pd.Series]:
    """Collect each cell's count and range, and the sums `s0` to `s2` of w, wy and wy²."""
    import narwhals.stable.v2 as nw

    names = rows.collect_schema().names()
    weights = [nw.col(key) for key in ("weights", "freq_weights") if key in names]
    y, w = nw.col("y"), nw.col("weights")
    deviation = y - nw.col("origin")
    once = functools.reduce(operator.mul, weights, deviation)
    _, parts, totals = frequencies(names)
    parts |= {"s1": once, "s2": once * deviation}
    if offsets := [nw.col(key) for key in names if key.startswith("offset")]:
        parts["offsets"] = functools.reduce(operator.mul, weights, sum(offsets[1:], offsets[0]))
    totals |= {"origin": nw.col("origin").min(), "low": y.min(), "high": y.max()}
    if "weights" in names:
        log = functools.reduce(operator.mul, weights[1:], w.clip(np.finfo(float).tiny).log())
        parts |= {"s0": functools.reduce(operator.mul, weights), "log": log}
        totals |= {"least": w.min(), "most": w.max()}
    totals |= {name: nw.col(name).sum() for name in parts}
    marks = [name for name in ("gap", "zero", "absent") if name in names]
    return collect_cells(rows.with_columns(**parts).group_by(*keys, *marks).agg(**totals), factors)


def _tally(
    found: dict[str, pd.Series],
    table: DataSource,
    response: str,
    factors: list[str],
    options: RowOptions,
) -> tuple[Reduced, bool]:
    """Turn the collected sums into cells, setting aside the groups of rows that are left out.

    Also tell whether the sums of squares are accurate, having lost fewer than four digits.
    """
    keys = {name: found.pop(f"key{i}") for i, name in enumerate(factors)}
    gap = np.any([found.pop("gap").to_numpy(bool), *map(missing_cells, keys.values())], axis=0)
    used, zeros, rows = ~gap, {}, found["rows"].to_numpy(float)
    for option, mark in (("weights", "zero"), ("freq_weights", "absent")):
        if mark in found:
            zero = used & found.pop(mark).to_numpy(bool)
            zeros[option], used = int(rows[zero].sum()), used & ~zero
    weights = options.given.get("weights")
    if not used.any():
        names = listing([response, *factors, *options.columns])
        spent = "" if len(used) else " If the query can be read only once, collect it first."
        raise CasanovaError(f"No rows are left to fit: none is complete in {names}.{spent}")
    sums = {name: column.to_numpy(float)[used] for name, column in found.items()}
    check_frequencies(options, sums)
    sums["n"] = np.rint(sums.get("n", sums["rows"]))
    low, high, weight = sums["low"], sums["high"], sums.get("s0", sums["n"])
    if not -1e100 < low.min() <= high.max() < 1e100:
        raise CasanovaError(f"{response!r} has an infinite value. Filter those rows out first.")
    if weights and not 0 < sums["least"].min() <= sums["most"].max() < 1e100:
        raise CasanovaError(f"The weights {weights!r} must be finite and not negative.")
    varies, step = low < high, sums["s1"] / weight
    within = np.where(varies, np.maximum(sums["s2"] - sums["s1"] * step, 0), 0)
    # Rounding can put the mean of a constant outside its range.
    shift = np.clip(np.average(sums["origin"] + step, weights=sums["n"]), low.min(), high.max())
    mean = np.where(varies, (sums["origin"] - shift) + step, low - shift)
    cells = Reduced(
        columns={name: levels(table, name, values[used]) for name, values in keys.items()},
        cells=replace(
            Sample.of_summaries(mean=mean, weight=weight, count=sums["n"], within=within),
            log_weight=float(sums["log"].sum()) if weights else 0.0,
            offset=sums["offsets"] / weight if "offsets" in sums else None,
        ),
        incomplete=int(rows[gap].sum()),
        zeros=zeros,
        shift=float(shift),
    )
    return cells, bool(within.sum() >= 1e-4 * sums["s2"][varies].sum())


def levels(table: DataSource, name: str, values: pd.Series) -> pd.Series:
    """Restore the order of a column's categories if the user set it, and otherwise sort them."""
    import narwhals.stable.v2 as nw

    if table.frame.implementation.is_dask() and isinstance(values.dtype, pd.CategoricalDtype):
        native = table.frame.to_native()
        if not values.cat.ordered and not native[native.columns[table.position(name)]].cat.known:
            return sort_categories(values)  # They came in the order of the partitions.
        # Dask's as_known() keeps the order of the partitions, which then looks like a choice.
        values.attrs[UNTRUSTED_ORDER] = not values.cat.ordered
    elif (dtype := table.dtype(name)) == nw.Enum:  # DuckDB hands these over without their order.
        categories = list(dtype.categories)
        # DuckDB makes an ENUM of any categorical, so alphabetical order is no sign of a choice.
        chosen = categories != sorted(categories) or not table.frame.implementation.is_duckdb()
        return pd.Series(pd.Categorical(list(values), categories, ordered=chosen))
    return values
