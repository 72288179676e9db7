"""Each fit of analyze() is the one that anova() gives, and its table prints them truly."""

import csv
import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.analysis.trials import FORMULA, VARIETIES, trial

RESPONSES = ["yield", "height", "np.log(weeds)"]


@pytest.fixture(scope="module")
def fits():
    return casanova.analyze(FORMULA, trial(), by="year", labels={"yield": "Yield (t/ha)"})


def alone(response, data, year, right="variety + C(block)", **options):
    return casanova.anova(f"{response} ~ {right}", data[data["year"] == year], **options)


def csv_rows(summary):
    return [row for row in csv.reader(io.StringIO(summary.as_csv())) if row]


def test_each_fit_is_that_of_its_own_rows():
    data = trial()
    data.loc[0, "height"] = np.nan
    fits = casanova.analyze(FORMULA, data, by="year")
    assert list(fits) == [(response, year) for year in (2021, 2022) for response in RESPONSES]
    assert [results.nobs for results in fits.values()] == [15, 14, 15, 15, 15, 15]
    table = fits.anova_table()
    assert table.index.names == ["year", "response", "term"]
    for response, year in fits:
        expected = alone(response, data, year).fit().anova_table()
        own = table.xs(year).xs(response)
        assert list(own.index) == list(expected.index)
        assert np.allclose(own, expected, equal_nan=True)


def test_without_subsets_a_key_is_a_response():
    fits = pickle.loads(pickle.dumps(casanova.analyze(FORMULA, trial())))
    assert list(fits) == RESPONSES and fits.failed == {} and "weeds" not in fits
    assert fits.anova_table().index.names == ["response", "term"]
    with pytest.raises(KeyError, match="Did you mean 'height'"):
        fits["heigth"]


def test_a_failed_fit_is_reported_and_stops_nothing():
    data = trial()
    data.loc[data["year"] == 2022, "height"] = np.nan
    with pytest.warns(CasanovaWarning, match="height in year 2022: No rows are left"):
        fits = casanova.analyze(FORMULA, data, by="year")
    assert list(fits.failed) == [("height", 2022)] and len(fits) == 5
    with pytest.raises(CasanovaError, match=r"failed\. No rows are left"):
        fits["height", 2022]
    assert "No result for height: No rows are left" in str(fits.table("variety"))


def test_rows_in_no_subset_are_reported():
    data = trial().astype({"year": float})
    data.loc[[3, 20], "year"] = np.nan
    with pytest.warns(CasanovaWarning, match=r"2 rows are in no analysis.*\(index 3, 20\)"):
        fits = casanova.analyze("yield ~ variety", data, by="year")
    assert fits["yield", 2021].nobs == 14
    assert "2 rows are in no analysis" in str(fits.table("variety"))
    with pytest.raises(CasanovaError, match="year is missing"):
        casanova.analyze("yield ~ variety", data, by="year", missing="raise")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"famliy": "poisson"}, "Did you mean 'family'"),
        (FORMULA, {"family": "normalish"}, "^(?!For).*normalish"),
        (FORMULA, {"by": "yaer"}, "Did you mean 'year'"),
        (FORMULA, {"by": "block"}, "cannot also be in the formula"),
        (FORMULA, {"labels": ["a"]}, "Use a dict"),
        ("yield + height ~ variety", {"by": ["year", "block"]}, "only one row|--stack|identif"),
    ],
)
def test_a_mistake_that_spoils_every_fit_is_an_error(formula, options, message):
    with pytest.raises(CasanovaError, match=message):
        casanova.analyze(formula, trial(), **options)


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
@pytest.mark.parametrize(
    ("right", "model", "fit"),
    [
        ("variety", {"family": "poisson", "exposure": "height"}, {}),
        ("variety + (1 | block)", {}, {"df_method": "kenward-roger"}),
        ("variety", {}, {"cov_type": "HC3"}),
    ],
)
def test_options_reach_every_fit_and_the_table(right, model, fit):
    data = trial()
    table = casanova.analyze(f"weeds ~ {right}", data, by="year", **model, **fit).table("variety")
    expected = alone("weeds", data, 2022, right, **model).fit(**fit)
    means, figures = (frame.xs(2022).xs("weeds") for frame in table.tables)
    assert np.allclose(means[["mean", "se"]], expected.means("variety")[["mean", "se"]])
    assert list(means["letters"]) == list(expected.letters("variety"))
    assert figures["sed"] == pytest.approx(expected.precision("variety")["sed"])


def test_an_array_option_is_divided_with_the_rows():
    data = trial().sample(frac=1, random_state=0).set_axis([0] * 30)
    fits = casanova.analyze("yield ~ variety", data, by="year", weights=data["height"].to_numpy())
    expected = alone("yield", data, 2022, "variety", weights="height").fit()
    assert fits["yield", 2022].fvalue == pytest.approx(expected.fvalue)


@pytest.mark.parametrize("engine", ["dict", "polars", "lazy", "arrow", "duckdb"])
def test_every_engine_gives_the_same(engine):
    import duckdb
    import polars
    import pyarrow

    data = trial().assign(site=["north", "south"] * 15)
    data.loc[4, "site"] = None
    other = {
        "dict": lambda: data.to_dict("list"),
        "polars": lambda: polars.from_pandas(data),
        "lazy": lambda: polars.from_pandas(data).lazy(),
        "arrow": lambda: pyarrow.Table.from_pandas(data),
        "duckdb": lambda: duckdb.from_df(data),
    }[engine]()
    tables = []
    for source in (data, other):
        with pytest.warns(CasanovaWarning, match="1 row is in no analysis"):
            tables.append(
                casanova.analyze("yield + height ~ variety", source, by="site").anova_table()
            )
    assert list(tables[0].index) == list(tables[1].index)
    assert np.allclose(*tables, equal_nan=True)


def test_the_table_is_that_of_a_journal(fits):
    rows = csv_rows(fits.table("variety", order="descending"))
    assert rows[0] == ["Marginal means ± SE by variety, year 2021"]
    assert rows[1] == ["variety", "Yield (t/ha)", "", "height", "", "log(weeds)", ""]
    assert [row[0] for row in rows[2:10]] == [*VARIETIES, "p", "SED", "CV (%)"]
    plots = trial().query("year == 2021").pivot(index="variety", columns="block", values="height")
    residuals = plots.sub(plots.mean(axis=1), axis=0) - plots.mean() + plots.to_numpy().mean()
    mse, means = (residuals.to_numpy() ** 2).sum() / 8, plots.mean(axis=1)
    assert rows[5][3] == f"{means['V10']:.0f} ± {np.sqrt(mse / 3):.0f}"
    assert rows[5][4] == fits["height", 2021].letters("variety", order="descending")["V10"]
    assert [row[3] for row in rows[7:10]] == [
        f"{stats.f.sf(3 * means.var() / mse, 4, 8):.4f}",
        f"{np.sqrt(2 * mse / 3):.0f}",
        f"{100 * np.sqrt(mse) / means.mean():.1f}",
    ]


def test_a_level_that_one_response_lacks_keeps_its_row():
    data = trial()
    data.loc[data["variety"] == "V2", "yield"] = np.nan
    data.loc[data["variety"] == "V11", "height"] = np.nan
    fits = casanova.analyze("yield + height ~ variety", data)
    rows = {row[0]: row for row in csv_rows(fits.table("variety", decimals=1))[2:7]}
    assert list(rows) == VARIETIES and rows["V2"][1] == rows["V11"][3] == "–"
    assert rows["V2"][3].startswith(f"{data.groupby('variety')['height'].mean()['V2']:.1f} ±")


def test_stars_follow_dunnetts_test(fits):
    stars = fits.table("variety", "dunnett", control="V1").tables[0].xs(2021).xs("yield")["letters"]
    pairs = fits["yield", 2021].pairwise("variety", "dunnett", control="V1")
    assert set(stars.index[stars == "*"]) == set(pairs["level1"][pairs["reject"]]) != set()


def test_a_doubt_is_printed_with_its_response():
    data = trial().assign(patchy=np.resize([2, 30, 8, 40, 1, 19, 3], 30))
    fits = casanova.analyze("weeds + patchy ~ variety", data, family="poisson")
    doubt = fits["patchy"].doubts["overdispersion"]
    assert [f"Doubt for patchy: {doubt}"] in csv_rows(fits.table("variety"))


def test_progress_is_shown_to_a_terminal_or_on_request(monkeypatch, capsys):
    monkeypatch.setattr("casanova.report.progress.DELAY", 0)
    for options, terminal, shown in [({}, 0, False), ({"progress": True}, 0, True), ({}, 1, True)]:
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        casanova.analyze("yield ~ variety", trial(), **options)
        assert ("fits" in capsys.readouterr().err) == shown


def test_the_plot_has_a_panel_for_each_fit(fits):
    import matplotlib.pyplot as plt

    figure = fits.plot_means("variety")
    assert len([ax for ax in figure.axes if ax.get_visible()]) == 6
    assert "Yield (t/ha)" in [ax.get_ylabel() for ax in figure.axes]
    plt.close(figure)


def test_ordered_subsets_keep_their_order():
    seasons = pd.Categorical(np.repeat(["winter", "autumn"], 15), ["winter", "autumn"], True)
    fits = casanova.analyze("yield ~ variety", trial().assign(season=seasons), by="season")
    assert [season for _, season in fits] == ["winter", "autumn"]


def test_a_wide_sheet_gives_each_fit_the_columns_of_its_options():
    data = trial().assign(**{f"trait{i}": 1.0 for i in range(40)})
    options = {"weights": "weeds", "cov_type": "cluster", "cov_kwds": {"groups": "block"}}
    with pytest.warns(CasanovaWarning) as caught:
        fits = casanova.analyze("yield + heigth ~ C(year)", data, **options)
        expected = casanova.anova("yield ~ C(year)", data, weights=options.pop("weights"))
        assert fits["yield"].fvalue == pytest.approx(expected.fit(**options).fvalue)
    assert any("Did you mean 'height'" in str(warning.message) for warning in caught)
