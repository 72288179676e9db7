"""Orders are kept or distrusted, and any dtype gives a fit or an error that names its column."""

import datetime
import decimal
import fractions

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.design.checks import assert_base, full
from tests.helpers import assert_close, base, quiet

ORDER = ["low", "mid", "high"]
K = np.repeat([1, 2, 3], 3)


def test_an_order_survives_parquet(tmp_path):
    base(g=pd.Categorical(np.repeat(ORDER, 3), ORDER, ordered=True)).to_parquet(tmp_path / "a")
    data = pd.read_parquet(tmp_path / "a", dtype_backend="pyarrow")
    results = casanova.penalized_anova("y ~ g", data, ordinal="g").fit()
    assert results.ols.means("g").index.tolist() == ORDER


INVENTED = {
    "pandas": lambda data: data.astype({"g": "category"}),
    "dask": lambda data: dd.from_pandas(data, npartitions=3).astype({"g": "category"}),
    "known": lambda data: dd.from_pandas(data, npartitions=3).categorize("g"),
    "polars": lambda data: pl.from_pandas(data).cast({"g": pl.Categorical}),
    "lazy polars": lambda data: pl.from_pandas(data).lazy().cast({"g": pl.Categorical}),
    "pyarrow": lambda data: pa.table({"g": pa.array(data.g).dictionary_encode(), "y": data.y}),
}


@pytest.mark.parametrize("engine", INVENTED)
def test_an_order_that_an_engine_invented_is_not_trusted(engine):
    data = INVENTED[engine](base(g=np.repeat(ORDER, 3)))
    with pytest.warns(CasanovaWarning, match="order"):
        casanova.penalized_anova("y ~ g", data, ordinal="g").fit()


def test_a_query_that_changes_is_read_in_one_pass():
    connection = duckdb.connect()
    rows = "select (i % 3)::text g, i % 3 + sin(i) y, 1e9 + y huge from range(20000) t(i)"
    sampled = connection.sql(f"select * from ({rows}) using sample 10% (bernoulli)")
    for response in ("y", "huge") * 3:
        results = casanova.anova(f"{response} ~ g", sampled).fit()
        assert results.n_dropped == 0
        assert results.nobs == pytest.approx(2000, abs=300)
        assert results.scale == pytest.approx(0.5, abs=0.06)


def test_a_null_in_a_dictionary_is_missing(build):
    g = pa.DictionaryArray.from_arrays([*K, 0], [None, "a", "b", "c"])
    table = pa.table({"g": g, "y": [*base()["y"], 99]})
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        results = build("y ~ g", data).fit()
        assert_base(results)
        assert results.n_dropped == 1


def arrow(kind, values=K):
    return pa.array(values).cast(kind)


TEXT = K.astype(str).tolist()
NUMBERS = {
    "float16": K.astype(np.float16),
    "long double": K.astype(np.longdouble),
    "big-endian": K.astype(">f8"),
    "uint64": K.astype(np.uint64),
    "masked": np.ma.masked_array(K),
    "sparse": pd.arrays.SparseArray(K, fill_value=1),
    "decimal": [decimal.Decimal(k) for k in TEXT],
    "arrow half": arrow(pa.float16(), K.astype(np.float16)),
    "arrow decimal": arrow(pa.decimal256(40, 2)),
    "run ends": pa.RunEndEncodedArray.from_arrays([3, 6, 9], [1, 2, 3]),
    "polars decimal": pl.Series(K).cast(pl.Decimal(10, 2)),
    "polars int128": pl.Series(K).cast(pl.Int128),
}
LEVELS = {
    "bytes": K.astype("S1"),
    "numpy text": K.astype(np.dtypes.StringDType()),
    "fraction": [fractions.Fraction(int(k), 7) for k in K],
    "period": pd.period_range("2020", periods=3, freq="Y").repeat(3),
    "interval": pd.interval_range(0, 3).repeat(3),
    "cut": pd.cut(K, 3),
    "timedelta": pd.to_timedelta(K, "D"),
    "days": K.astype("datetime64[D]"),
    "time": [datetime.time(k) for k in K],
    "sparse text": pd.arrays.SparseArray(TEXT),
    "large text": arrow(pa.large_string()),
    "text view": arrow(pa.string_view(), TEXT),
    "binary": arrow(pa.binary(), TEXT),
    "arrow time": arrow(pa.time64("us")),
    "arrow duration": arrow(pa.duration("s")),
    "arrow zone": arrow(pa.timestamp("s", "Europe/Paris")),
    "polars binary": pl.Series(TEXT).cast(pl.Binary),
    "polars duration": pl.Series(K).cast(pl.Duration("ms")),
    "polars object": pl.Series(TEXT, dtype=pl.Object),
}
REFUSED = {
    "list": [[k] for k in K],
    "dict": [{"k": k} for k in K],
    "array": pd.Series([np.array([k, k]) for k in K]),
    "arrow list": pa.array([[k] for k in K]),
    "arrow struct": pa.array([{"k": k} for k in K]),
    "arrow null": pa.nulls(9),
    "polars list": pl.Series([[k] for k in TEXT]),
    "polars struct": pl.Series([{"k": k} for k in TEXT]),
    "polars null": pl.Series([None] * 9),
}


def tables(column):
    """Yield the column in a dict, and in the frames of its own library."""
    data = {"v": column, "y": base()["y"].to_numpy(), "h": list("uvwuvwuvw")}
    yield data
    if isinstance(column, pa.Array):
        yield pa.table(data)
        yield pd.DataFrame({**data, "v": pd.arrays.ArrowExtensionArray(column)})
    elif isinstance(column, pl.Series):
        yield pl.DataFrame(data)


@pytest.mark.parametrize("kind", NUMBERS)
def test_unusual_numbers(kind):
    for data in tables(NUMBERS[kind]):
        assert_base(casanova.anova("y ~ C(v)", data).fit(), "v")
        for formula, weights in [("y ~ v", None), ("y ~ np.log(v)", "v"), ("v ~ y", None)]:
            ours = casanova.anova(formula, data, weights=weights).fit()
            theirs = casanova.anova(formula, base(v=K), weights=weights).fit()
            assert_close(ours.predict(data), theirs.fittedvalues)


@pytest.mark.parametrize("kind", LEVELS)
def test_unusual_levels(kind, build):
    for data in tables(LEVELS[kind]):
        results = build("y ~ C(v)", data).fit()
        assert_base(results, "v")
        assert_close(full(results).predict(data), np.repeat([2, 5, 9], 3))
        if results is not full(results):
            assert len(results.transform(data)["v"]) == 9


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_neither_is_refused_by_name(kind):
    for data in tables(REFUSED[kind]):
        for formula in ("y ~ v", "y ~ C(v)", "v ~ h", "y ~ np.log(v)"):
            with pytest.raises(CasanovaError, match=r"'v'|\(v\)"):
                casanova.anova(formula, data)
        with pytest.raises(CasanovaError, match="'weights'"):
            casanova.anova("y ~ h", data, weights="v")


@pytest.mark.parametrize("cell", ["2_0", b"2_0", "0x14", "1,5"])
def test_only_what_people_write_as_a_number_is_one(build, cell):
    data = base(y=pd.Series([cell, *"23456899"], dtype=object))
    for formula in ("y ~ g", "np.log(y) ~ g"):
        with quiet(), pytest.raises(CasanovaError, match=f"{cell!r} in row 0"):
            build(formula, data)
