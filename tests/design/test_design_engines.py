"""Tables of other libraries must give the pandas answer."""

import datetime
import decimal
import pickle
import subprocess
import sys

import dask
import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import casanova
from casanova import CasanovaError
from casanova.design.data import pushdown
from tests.design.checks import assert_base, assert_same, full
from tests.design.engines import EAGER, LAZY, convert, eager, every, lazy
from tests.helpers import assert_close, base, factorial


def trial(offset=0.0, gap=1.0):
    rng = np.random.default_rng(0)
    data = factorial((4, 3), 30).sample(frac=0.8, random_state=0, ignore_index=True)
    data["y"] = offset + gap * (data["a"] > "a01") + (data["b"] == "b00") + rng.normal(size=288)
    data["year"] = rng.choice([1931, 1932], 288)
    data["w"] = rng.uniform(0.1, 5, 288)
    for name in ("a", "y", "w"):
        data.loc[rng.choice(288, 9), name] = None
    data.loc[:4, "w"] = 0.0
    return data


@every
@pytest.mark.parametrize(
    ("formula", "weights"), [("y ~ a * b + C(year)", None), ("y ~ a + C(b, Sum)", "w")]
)
def test_the_answer_is_that_of_pandas(engine, formula, weights):
    data = trial()
    ours, theirs = (
        casanova.penalized_anova(formula, table, weights=weights).fit()
        for table in (convert(engine, data), data)
    )
    assert_same(ours, theirs, ["a", "b"])
    assert_same(ours.ols, theirs.ols, [])
    assert ours.n_dropped == theirs.n_dropped > 0
    assert_close(pickle.loads(pickle.dumps(ours)).predict(data), theirs.predict(data))


@lazy
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("offset", "gap"), [(1e12, 1), (0, 1e9)])
def test_huge_means_cost_no_digits(engine, offset, gap, weights):
    data = trial(offset, gap).dropna().query("w > 0")
    # These subtractions are exact, or nearly so, and leave the residuals as they are.
    small = data.assign(y=data["y"] - offset - gap * (data["a"] > "a01"))
    ours = casanova.anova("y ~ a * b", convert(engine, data), weights=weights).fit()
    assert ours.ssr == pytest.approx(
        casanova.anova("y ~ a * b", small, weights=weights).fit().ssr, 1e-9
    )
    theirs = casanova.anova("y ~ a * b", data, weights=weights).fit()
    assert_close(ours.anova_table()["sum_sq"], theirs.anova_table()["sum_sq"], 1e-5)


LEVELS = {
    "text": pa.array(["007", "1e3", "NA"]),
    "integer": pa.array([1931, 1932, 1933], pa.int16()),
    "float": pa.array([0.5, 1.0, 2.0], pa.float32()),
    "decimal": pa.array([decimal.Decimal(text) for text in ("0.10", "0.20", "0.30")]),
    "date": pa.array([datetime.date(2021, 3, day) for day in (1, 2, 3)]),
    "timestamp": pa.array([datetime.datetime(2021, 3, 1, hour) for hour in (1, 2, 3)]),
    "dictionary": pa.DictionaryArray.from_arrays([2, 0, 1], ["b", "c", "a", "unused"]),
}


@every
@pytest.mark.parametrize("kind", LEVELS)
def test_levels_keep_their_type(engine, kind):
    rows = [*np.repeat([0, 1, 2], 3), None, 0, 0]
    data = {"g": LEVELS[kind].take(rows), "y": pa.array([*base()["y"], 7, None, np.nan])}
    results = casanova.anova("y ~ C(g)", convert(engine, data)).fit()
    assert_base(results)
    assert results.n_dropped == 3
    if engine == "dask" and kind in ("decimal", "date", "dictionary"):
        return  # Dask itself turns the first two into text, and keeps a dictionary's order.
    assert results.means("g").index.tolist() == LEVELS[kind].to_pylist()
    for other in EAGER:
        assert_close(results.predict(convert(other, {"g": LEVELS[kind]})), [2, 5, 9])


def test_an_order_of_levels_is_kept():
    order = ["low", "mid", "high"]
    data = base(g=pd.Categorical(np.repeat(order, 3), order, ordered=True))
    enum = pl.DataFrame(data.to_dict("list")).cast({"g": pl.Enum(order)})
    connection = duckdb.connect()
    tables = [enum, enum.lazy(), convert("pyarrow", data), connection.from_df(data)]
    for table in [*tables, dd.from_pandas(data, npartitions=2)]:
        results = casanova.penalized_anova("y ~ g", table, ordinal="g").fit()
        assert results.ols.means("g").index.tolist() == order


@every
def test_names_are_not_patterns_or_sql(engine):
    for names in (["dry mass", "a.b", "key0"], ['say "x"', "select", "^n.*$"], ["w", "y", "n"]):
        data = base(w=1).set_axis(names, axis=1)
        formula = "`{1}` ~ `{0}`".format(*names)
        results = casanova.anova(formula, convert(engine, data), weights=names[2]).fit()
        assert_close(results.anova_table()["sum_sq"], [74, 6])


@eager
def test_tables_in_memory_keep_their_rows(engine, build):
    data, formula = trial(10), "np.log(y) ~ a * center(w) + C(b.str.upper())"
    table = convert(engine, data)
    ours, theirs = (build(formula, t, weights=t["year"]).fit() for t in (table, data))
    assert_same(ours, theirs, ["a"])
    pd.testing.assert_series_equal(ours.resid, theirs.resid)
    pd.testing.assert_series_equal(ours.predict(table), theirs.predict(data))
    assert_same(
        build(formula, {name: table[name] for name in data}, weights="year").fit(), theirs, []
    )


@eager
def test_transform_returns_the_same_kind_of_table(engine):
    data = trial()
    table = convert(engine, data)
    results = casanova.penalized_anova("y ~ a + b + C(year)", table).fit()
    recoded = results.transform(table)
    assert type(recoded) is type(table)
    assert table.equals(convert(engine, data))
    expected = results.transform(data).astype(object)
    assert "a00 + a01" in set(expected["a"])
    pd.testing.assert_frame_equal(recoded.to_pandas().astype(object), expected)


@lazy
def test_what_cannot_be_pushed_down_says_so(engine):
    table = convert(engine, base(x=range(9), w=[-1.0] + [1] * 8, bad=[np.inf] + [1] * 8, flat=0.1))
    for formula, options, message in [
        ("np.log(y) ~ g", {}, "Add it as a column"),
        ("y ~ g + x", {}, r"C\(x\)"),
        ("y ~ g + C(y)", {}, "also a predictor"),
        ("g ~ C(x)", {}, "Cast it"),
        ("y ~ C(x)", {}, "identifier"),
        ("bad ~ g", {}, "infinite"),
        ("flat ~ g", {}, "constant"),
        ("flat ~ 1", {}, "constant"),
        ("y ~ g", {"weights": "w"}, "not negative"),
        ("y ~ g", {"weights": "wt"}, "Did you mean 'w'"),
        ("y ~ g", {"weights": np.ones(9)}, "name of a column"),
    ]:
        with pytest.raises(CasanovaError, match=message):
            casanova.anova(formula, table, **options)
    results = casanova.penalized_anova("y ~ g", table).fit()
    for ask in (lambda: results.resid, results.predict, results.validate):
        with pytest.raises(CasanovaError, match="needs the individual rows"):
            ask()
    for use in (results.predict, results.transform):
        with pytest.raises(CasanovaError, match="Collect"):
            use(table)


@lazy
def test_missing_values_are_refused_on_request(engine):
    with pytest.raises(CasanovaError, match="missing value"):
        casanova.anova("y ~ a", convert(engine, trial()), missing="raise")
    no_rows = (EAGER | LAZY)[engine](pa.Table.from_pandas(base()).slice(0, 0))
    for empty in (convert(engine, base(y=np.nan)), no_rows):
        with pytest.raises(CasanovaError, match="No row"):
            casanova.anova("y ~ g", empty)
    zero = convert(engine, base(w=[0] + [1] * 8))
    assert casanova.anova("y ~ g", zero, weights="w", missing="raise").fit().n_dropped == 1


@lazy
def test_too_many_cells_are_not_collected(engine, monkeypatch):
    monkeypatch.setattr(pushdown, "MAX_CELLS", 10)
    with pytest.raises(CasanovaError, match="more than 10 cells"):
        casanova.anova("y ~ a + b", convert(engine, trial()))


def test_an_engines_failure_is_passed_on_with_its_cause():
    table = pl.LazyFrame({"g": ["a", "b"], "y": ["1", "x"]}).cast({"y": pl.Float64})
    with pytest.raises(CasanovaError, match="could not summarise") as error:
        casanova.anova("y ~ g", table)
    assert error.value.__cause__ is not None


def test_a_dask_cluster_summarises_parquet_files(tmp_path):
    from dask.distributed import Client, LocalCluster

    data = trial(1e9, 1e4)
    for part in range(4):
        data[part::4].to_parquet(tmp_path / f"{part}.parquet", index=False)
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
        dask.config.set(scheduler=client),
    ):
        ours = casanova.penalized_anova("y ~ a * b", dd.read_parquet(tmp_path), weights="w").fit()
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(tasks) == 2
    assert all(tasks.values())
    assert_same(
        ours, casanova.penalized_anova("y ~ a * b", data, weights="w").fit(), ["a", "b"], 1e-6
    )
    assert full(ours).nobs == len(data.dropna().query("w > 0"))


def test_engines_are_not_imported_unless_used():
    # pandas itself imports PyArrow where it finds it, so that one is hidden instead.
    script = """
import sys
sys.modules["pyarrow"] = None
import casanova
data = casanova.datasets.load("kenton")
casanova.penalized_anova("cases ~ C(design)", data).fit().transform(data)
assert not {"narwhals", "polars", "duckdb", "dask"} & sys.modules.keys()
import duckdb, polars
table = polars.DataFrame(data.astype({"design": str}).to_dict("list"))
for table in (table, table.lazy(), duckdb.from_df(data)):
    assert casanova.anova("cases ~ C(design)", table).fit().df_resid == 15
assert "dask" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
