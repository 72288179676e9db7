"""Let a lazy or distributed engine reduce its rows to cell summaries."""

import functools
import operator
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.columns import UNTRUSTED_ORDER, missing_cells, sort_categories
from casanova.design.formula import Formula
from casanova.design.frames import Table, engine_errors
from casanova.exceptions import CasanovaError, listing

MAX_CELLS = 5_000_000


@dataclass(frozen=True)
class Reduced:
    """One entry per cell. The means are of the response less `shift`.

    Of the `dropped` rows, `weightless` were complete but had zero weight.
    """

    keys: dict[str, pd.Series]
    mean: Floats
    weight: Floats
    count: Floats
    within: Floats
    log_weight: float
    shift: float
    dropped: int
    weightless: int


def _check(formula: Formula, table: Table, weights: Any) -> tuple[str, list[str]]:
    """Return the response and factor columns of a formula that can be pushed down."""
    for variable in (formula.response, *formula.predictors):
        if variable.column is None:
            raise CasanovaError(
                f"{variable.spelling!r} cannot be computed by a lazy frame's engine. "
                "Add it as a column there, or collect the rows first."
            )
    for variable in formula.predictors:
        if table.dtype(str(variable.column)).is_numeric() and not variable.categorical:
            raise CasanovaError(
                f"The covariate {variable.name!r} needs rows, but a lazy frame is reduced to "
                f"cells. Write C({variable.spelling}) if it is a factor, or collect the rows first."
            )
    if weights is not None and not (isinstance(weights, str) and weights):
        raise CasanovaError("With a lazy frame, weights= must be the name of a column.")
    response = str(formula.response.column)
    for name in (response, *([weights] if weights else [])):
        if not (dtype := table.dtype(name)).is_numeric():
            raise CasanovaError(f"The column {name!r} is {dtype}. Cast it to numbers first.")
    factors = [*(str(v.column) for v in formula.predictors), *formula.random_columns]
    return response, list(dict.fromkeys(factors))


def _collect(frame: Any) -> Any:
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


def reduce(formula: Formula, table: Table, weights: Any) -> Reduced:
    """Summarise each cell of the formula's factors, and collect only that."""
    response, factors = _check(formula, table, weights)
    with engine_errors("summarise"):
        return _reduce(table, response, factors, weights)


def _reduce(table: Table, response: str, factors: list[str], weights: str | None) -> Reduced:
    """Take every number from one pass, since a query may give other rows on the next.

    If squares about zero cancel, the pass is repeated about the grand mean, and then about a value
    from each cell. An earlier pass supplies only those origins, which may be any values.
    """
    import narwhals.stable.v2 as nw

    keys = [f"key{i}" for i in range(len(factors))]
    rows = _rows(table, response, dict(zip(keys, factors, strict=True)), weights)

    def summarise(frame: Any) -> tuple[Reduced, bool]:
        return _tally(_moments(frame, keys, factors), table, response, factors, weights)

    cells, accurate = summarise(rows.with_columns(origin=nw.lit(0.0, nw.Float64)))
    if not accurate:
        cells, accurate = summarise(rows.with_columns(origin=nw.lit(cells.shift, nw.Float64)))
    if not accurate and keys:
        origins = rows.filter(~nw.col("gap")).group_by(*keys).agg(origin=nw.col("y").min())
        joined = rows.join(origins, on=keys, how="left")
        cells, _ = summarise(joined.with_columns(nw.col("origin").fill_null(cells.shift)))
    return cells


def _rows(table: Table, response: str, keys: dict[str, str], weights: str | None) -> Any:
    """Select `y`, `w` and the keys. Mark, but keep, rows with a `gap` in those or `zero` weight."""
    import narwhals.stable.v2 as nw

    def column(name: str) -> Any:
        return nw.nth(table.position(name))  # Polars reads some names as patterns.

    numbers = {"y": response, "w": weights} if weights else {"y": response}
    rows = table.frame.select(
        *(column(name).cast(nw.Float64).alias(key) for key, name in numbers.items()),
        *(column(name).alias(key) for key, name in keys.items()),
    )
    gaps = [nw.col(key).is_null() | nw.col(key).is_nan() for key in numbers]
    marks = {"gap": functools.reduce(operator.or_, gaps)}
    if weights:
        marks["zero"] = nw.col("w").fill_null(1.0) == 0
    return rows.with_columns(**marks)


def _moments(rows: Any, keys: list[str], factors: list[str]) -> dict[str, pd.Series]:
    """Collect each cell's count `n`, its ranges, and weighted sums `s0` to `s2` of powers."""
    import narwhals.stable.v2 as nw

    weighted = "w" in rows.collect_schema().names()
    y, w = nw.col("y"), nw.col("w")
    deviation = y - nw.col("origin")
    once = deviation * w if weighted else deviation
    parts = {"s1": once, "s2": once * deviation}
    totals = {"n": nw.len(), "origin": nw.col("origin").min(), "low": y.min(), "high": y.max()}
    if weighted:
        parts |= {"s0": w, "log": w.clip(np.finfo(float).tiny).log()}
        totals |= {"least": w.min(), "most": w.max()}
    totals |= {name: nw.col(name).sum() for name in parts}
    marks = ["gap", "zero"] if weighted else ["gap"]
    cells = rows.with_columns(**parts).group_by(*keys, *marks).agg(**totals)
    found = Table(_collect(_at_most(cells, MAX_CELLS + 1)).to_native())
    if len(found.index) > MAX_CELLS:
        raise CasanovaError(
            f"The factors {listing(factors)} form more than {MAX_CELLS:,} cells. "
            "Remove any identifier from the formula, or use fewer factors."
        )
    return found.select(found.names)


def _tally(
    found: dict[str, pd.Series],
    table: Table,
    response: str,
    factors: list[str],
    weights: str | None,
) -> tuple[Reduced, bool]:
    """Set aside the cells of dropped rows. Also tell if fewer than four digits have cancelled."""
    keys = {name: found.pop(f"key{i}") for i, name in enumerate(factors)}
    gap = np.any([found.pop("gap").to_numpy(bool), *map(missing_cells, keys.values())], axis=0)
    zero = ~gap & (found.pop("zero").to_numpy(bool) if weights else False)
    used, count = ~gap & ~zero, found["n"].to_numpy(float)
    if not used.any():
        names = listing([response, *factors, *filter(None, [weights])])
        spent = "" if len(used) else " If the query can be read only once, collect it first."
        raise CasanovaError(f"No rows are left to fit: none is complete in {names}.{spent}")
    sums = {name: column.to_numpy(float)[used] for name, column in found.items()}
    low, high, weight = sums["low"], sums["high"], sums.get("s0", sums["n"])
    if not -1e100 < low.min() <= high.max() < 1e100:
        raise CasanovaError(f"{response!r} has an infinite value. Filter those rows out first.")
    if weights and not 0 < sums["least"].min() <= sums["most"].max() < 1e100:
        raise CasanovaError(f"The weights {weights!r} must be finite and not negative.")
    varies, step = low < high, sums["s1"] / weight
    within = np.where(varies, np.maximum(sums["s2"] - sums["s1"] * step, 0), 0)
    # Rounding can put the mean of a constant outside its range.
    shift = np.clip(np.average(sums["origin"] + step, weights=sums["n"]), low.min(), high.max())
    cells = Reduced(
        {name: _levels(table, name, values[used]) for name, values in keys.items()},
        np.where(varies, (sums["origin"] - shift) + step, low - shift),
        weight,
        sums["n"],
        within,
        float(sums["log"].sum()) if weights else 0.0,
        float(shift),
        int(count[~used].sum()),
        int(count[zero].sum()),
    )
    return cells, bool(within.sum() >= 1e-4 * sums["s2"][varies].sum())


def _levels(table: Table, name: str, values: pd.Series) -> pd.Series:
    """Restore an order that the user set, and undo one that the engine made up."""
    import narwhals.stable.v2 as nw

    if table.frame.implementation.is_dask() and isinstance(values.dtype, pd.CategoricalDtype):
        native = table.frame.to_native()
        if not values.cat.ordered and not native[native.columns[table.position(name)]].cat.known:
            return sort_categories(values)  # They came in the order of the partitions.
        # as_known() records that order as if it were the user's.
        values.attrs[UNTRUSTED_ORDER] = not values.cat.ordered
    elif (dtype := table.dtype(name)) == nw.Enum:  # DuckDB hands these over without their order.
        return pd.Series(pd.Categorical(list(values), list(dtype.categories), True))
    return values
