"""Let a lazy or distributed engine reduce its rows to cell summaries."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.formula import Formula
from casanova.design.frames import Table
from casanova.exceptions import CasanovaError, listing, unknown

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
    schema = table.frame.collect_schema()
    for variable in (formula.response, *formula.predictors):
        if variable.column is None:
            raise CasanovaError(
                f"{variable.spelling!r} cannot be computed by a lazy frame's engine. "
                "Add it as a column there, or collect the rows first."
            )
    for variable in formula.predictors:
        if schema[variable.column].is_numeric() and not variable.categorical:
            raise CasanovaError(
                f"The covariate {variable.name!r} needs rows, but a lazy frame is reduced to "
                f"cells. Write C({variable.spelling}) if it is a factor, or collect the rows first."
            )
    if weights is not None and not (isinstance(weights, str) and weights):
        raise CasanovaError("With a lazy frame, weights= must be the name of a column.")
    response = str(formula.response.column)
    for name in (response, *([weights] if weights else [])):
        if name not in schema:
            raise unknown("column", name, table.names)
        if not schema[name].is_numeric():
            raise CasanovaError(f"The column {name!r} is {schema[name]}. Cast it to numbers first.")
    return response, list(dict.fromkeys(str(v.column) for v in formula.predictors))


def _collect(frame: Any) -> Any:
    if frame.implementation.is_polars():
        return frame.collect(engine="streaming")  # Otherwise it holds every row in memory.
    if frame.implementation.is_duckdb() and not find_spec("pyarrow"):
        return frame.collect(backend="pandas")
    return frame.collect()


def _count(frame: Any) -> int:
    import narwhals as nw

    return int(_collect(frame.select(nw.len())).item())


def _at_most(frame: Any, rows: int) -> Any:
    """Cut a frame short, or each part of a Dask frame, whose ``head`` warns if rows are few."""
    import narwhals as nw

    if frame.implementation.is_dask():
        return nw.from_native(frame.to_native().map_partitions(pd.DataFrame.head, rows))
    return frame.head(rows)


def reduce(formula: Formula, table: Table, weights: Any) -> Reduced:
    """Summarise each cell of the formula's factors, and collect only that."""
    response, factors = _check(formula, table, weights)
    try:
        return _reduce(table, response, factors, weights)
    except CasanovaError:
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise CasanovaError(
            f"The engine could not summarise the table ({type(error).__name__}: {reason}). "
            "Correct the query or its files."
        ) from error


def _reduce(table: Table, response: str, factors: list[str], weights: str | None) -> Reduced:
    import narwhals as nw

    def column(name: str) -> Any:
        return nw.nth(table.names.index(name))  # Polars reads some names as patterns.

    keys = [f"key{i}" for i in range(len(factors))]
    rows = table.frame.select(
        column(response).cast(nw.Float64).alias("y"),
        *(column(name).alias(key) for name, key in zip(factors, keys, strict=True)),
        *([column(weights).cast(nw.Float64).alias("w")] if weights else []),
    )
    schema, complete = rows.collect_schema(), rows.drop_nulls()
    for name, dtype in schema.items():
        if dtype.is_float():
            complete = complete.filter(~nw.col(name).is_nan())
    used = complete.filter(nw.col("w") != 0) if weights else complete
    nobs, shift = _survey(used, response, factors, weights)

    deviation = nw.col("y") - shift
    found, sums = _moments(used, deviation, keys, factors)
    mean = sums["s1"] / sums["s0"]
    if keys and sums["within"].sum() < 1e-4 * sums["s2"].sum():
        # More than four digits have cancelled, so square about a value from each cell. Unlike
        # its mean, its minimum is the same in whatever order the engine takes the rows.
        origins = used.group_by(*keys).agg(origin=nw.col("y").min())
        joined = used.join(origins, on=keys)
        found, sums = _moments(joined, nw.col("y") - nw.col("origin"), keys, factors)
        mean = (sums["origin"] - shift) + sums["s1"] / sums["s0"]

    levels = {}
    for name, (key, values) in zip(factors, found.select(keys).items(), strict=True):
        if schema[key] == nw.Enum:  # DuckDB hands these over without their order.
            values = pd.Series(pd.Categorical(list(values), list(schema[key].categories), True))
        levels[name] = values
    dropped = _count(table.frame) - nobs
    return Reduced(
        levels,
        mean,
        sums["s0"],
        sums["n"],
        sums["within"],
        float(sums["log"].sum()) if weights else 0.0,
        shift,
        dropped,
        _count(complete) - nobs if weights and dropped else 0,
    )


def _survey(rows: Any, response: str, factors: list[str], weights: str | None) -> tuple[int, float]:
    """Check the range of the response and the weights; return the count and the mean."""
    import narwhals as nw

    y, w = nw.col("y"), nw.col("w")
    parts = {"n": nw.len(), "mean": y.mean(), "low": y.min(), "high": y.max()}
    if weights:
        parts |= {"least": w.min(), "most": w.max()}
    found = _collect(rows.select(**parts)).rows(named=True)[0]
    if not found["n"]:
        names = listing([response, *factors, *filter(None, [weights])])
        raise CasanovaError(f"No rows are left to fit: none is complete in {names}.")
    if not -1e100 < found["low"] <= found["high"] < 1e100:
        raise CasanovaError(f"{response!r} has an infinite value. Filter those rows out first.")
    if weights and not 0 < found["least"] <= found["most"] < 1e100:
        raise CasanovaError(f"The weights {weights!r} must be finite and not negative.")
    # Rounding can put the mean of a constant outside its range.
    return int(found["n"]), float(np.clip(found["mean"], found["low"], found["high"]))


def _moments(
    rows: Any, deviation: Any, keys: list[str], factors: list[str]
) -> tuple[Table, dict[str, Floats]]:
    """Collect each cell's count `n`, and weighted sums `s0` to `s2` of powers of `deviation`."""
    import narwhals as nw

    names, w = rows.collect_schema().names(), nw.col("w")
    once = deviation * w if "w" in names else deviation
    parts = {"s1": once, "s2": once * deviation}
    if "w" in names:
        parts |= {"s0": w, "log": w.log()}
    totals = [nw.len().alias("n"), *(nw.col(name).sum() for name in parts)]
    if "origin" in names:
        totals.append(nw.col("origin").min())
    rows = rows.with_columns(**parts)
    cells = rows.group_by(*keys).agg(*totals) if keys else rows.select(*totals)
    found = Table(_collect(_at_most(cells, MAX_CELLS + 1)).to_native())
    if len(found.index) > MAX_CELLS:
        raise CasanovaError(
            f"The factors {listing(factors)} form more than {MAX_CELLS:,} cells. "
            "Remove any identifier from the formula, or use fewer factors."
        )
    columns = found.select([name for name in found.names if name not in keys])
    sums = {name: column.to_numpy(float) for name, column in columns.items()}
    sums.setdefault("s0", sums["n"])
    sums["within"] = np.maximum(sums["s2"] - sums["s1"] ** 2 / sums["s0"], 0)
    return found, sums
