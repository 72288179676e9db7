"""Hand one table to each engine."""

import dask.dataframe as dd
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest


def to_polars(table):
    """Polars forgets that a dictionary is ordered; its word for that is Enum."""
    enums = {
        name: pl.Enum(column.chunk(0).dictionary.to_pylist())
        for name, column in zip(table.column_names, table.columns, strict=True)
        if pa.types.is_dictionary(column.type) and column.type.ordered
    }
    return pl.from_arrow(table).cast(enums)


EAGER = {"polars": to_polars, "pyarrow": lambda table: table}
LAZY = {
    "lazy polars": lambda table: to_polars(table).lazy(),
    "duckdb": lambda table: duckdb.from_arrow(table),
    "dask": lambda table: dd.from_pandas(table.to_pandas(), npartitions=3),
}
PANDAS = {
    "pandas": lambda table: table.to_pandas(),
    "nullable pandas": lambda table: table.to_pandas().convert_dtypes(),
    "arrow pandas": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
}
eager = pytest.mark.parametrize("engine", EAGER)
lazy = pytest.mark.parametrize("engine", LAZY)
every = pytest.mark.parametrize("engine", EAGER | LAZY)


def convert(engine, data):
    table = (
        pa.table(data)
        if isinstance(data, dict)
        else pa.Table.from_pandas(data, preserve_index=False)
    )
    return (EAGER | LAZY | PANDAS)[engine](table)
