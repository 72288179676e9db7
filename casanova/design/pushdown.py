"""Let a lazy or distributed engine reduce its rows to cell summaries."""

from dataclasses import dataclass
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
    """One entry per cell. The means are of the response less `shift`."""

    keys: dict[str, pd.Series]
    mean: Floats
    weight: Floats
    count: Floats
    within: Floats
    log_weight: float
    shift: float
    dropped: int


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
    if weights is not None and not isinstance(weights, str):
        raise CasanovaError("With a lazy frame, weights= must be the name of a column.")
    response = str(formula.response.column)
    for name in (response, *([weights] if weights else [])):
        if name not in schema:
            raise unknown("column", name, table.names)
        if not schema[name].is_numeric():
            raise CasanovaError(f"The column {name!r} is {schema[name]}. Cast it to numbers first.")
    return response, list(dict.fromkeys(str(v.column) for v in formula.predictors))


def _collect(frame: Any) -> Any:
    # Polars holds every row in memory unless it is asked to stream.
    return (
        frame.collect(engine="streaming") if frame.implementation.is_polars() else frame.collect()
    )


def reduce(formula: Formula, table: Table, weights: Any) -> Reduced:
    """Summarise each cell in two passes, or three where cell means dwarf the spread within."""
    import narwhals as nw

    response, factors = _check(formula, table, weights)
    keys = [f"key{i}" for i in range(len(factors))]
    y, w = nw.col("y"), nw.col("w")
    rows = table.frame.select(
        nw.col(response).cast(nw.Float64).alias("y"),
        *(nw.col(name).alias(key) for name, key in zip(factors, keys, strict=True)),
        *([nw.col(weights).cast(nw.Float64).alias("w")] if weights else []),
    )
    complete = rows.drop_nulls()
    for name, dtype in rows.collect_schema().items():
        if dtype.is_float():
            complete = complete.filter(~nw.col(name).is_nan())
    if weights:
        complete = complete.filter(w != 0)
    extremes = [
        y.min().alias("low"),
        y.max().alias("high"),
        *([w.min(), w.max().alias("top")] if weights else []),
    ]
    first = _collect(complete.select(nw.len().alias("n"), y.mean(), *extremes)).rows(named=True)[0]
    if not first["n"]:
        raise CasanovaError(f"No row is complete in the columns {listing([response, *factors])}.")
    if not -1e100 < first["low"] <= first["high"] < 1e100:
        raise CasanovaError(f"{response!r} has an infinite value. Filter those rows out first.")
    if weights and not 0 < first["w"] <= first["top"] < 1e100:
        raise CasanovaError(f"The weights {weights!r} must be finite and not negative.")

    def moments(frame: Any, deviation: Any) -> Any:
        once = deviation * w if weights else deviation
        parts = {
            "s1": once,
            "s2": once * deviation,
            **({"s0": w, "log": w.log()} if weights else {}),
        }
        sums = [nw.col(name).sum() for name in parts]
        frame = frame.with_columns(**parts)
        if not keys:
            return frame.select(nw.len().alias("n"), *sums)
        return frame.group_by(*keys).agg(nw.len().alias("n"), *sums)

    def gather(cells: Any) -> tuple[Table, dict[str, Floats]]:
        found = Table(_collect(cells.head(MAX_CELLS + 1)).to_native())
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

    shift = float(first["y"])
    cells = moments(complete, y - shift)
    found, sums = gather(cells)
    mean = sums["s1"] / sums["s0"]
    if keys and sums["within"].sum() < 1e-4 * sums["s2"].sum():
        # More than four digits have cancelled, so square about each cell's own mean.
        centres = cells.select(*keys, centre=nw.col("s1") / nw.col("s0" if weights else "n"))
        exact = moments(complete.join(centres, on=keys), y - shift - nw.col("centre"))
        found, sums = gather(exact.join(centres, on=keys))
        mean = sums["centre"] + sums["s1"] / sums["s0"]
    total = _collect(table.frame.select(nw.len())).item()
    return Reduced(
        dict(zip(factors, found.select(keys).values(), strict=True)),
        mean,
        sums["s0"],
        sums["n"],
        sums["within"],
        float(sums["log"].sum()) if weights else 0.0,
        shift,
        int(total - first["n"]),
    )
