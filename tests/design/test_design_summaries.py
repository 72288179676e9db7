import numpy as np
import pandas as pd
import pytest

import casanova
from casanova import ANOVA, CasanovaError, PenalizedANOVA
from tests.design.checks import assert_base, assert_same, full
from tests.helpers import assert_close, load

MODELS = pytest.mark.parametrize("model", [ANOVA, PenalizedANOVA])


def summarise(data, factors=("wool", "tension")):
    return data.groupby(list(factors), as_index=False)["breaks"].agg(
        breaks="mean", n="size", sd="std"
    )


def base_table(**changes):
    return pd.DataFrame({"g": list("abc"), "y": [2, 5, 9], "n": 3, "sd": 1.0, **changes})


@MODELS
@pytest.mark.parametrize(
    "right",
    ["wool * tension", "wool + tension", "tension", "wool / tension", "0 + C(tension, Sum)"],
)
@pytest.mark.parametrize("first", [0, 8], ids=["balanced", "a cell of one row"])
def test_summaries_give_the_rows_answer(model, right, first):
    data, formula = load("warpbreaks")[first:], f"breaks ~ {right}"
    ours = model.from_summary(formula, summarise(data), n="n", sd="sd").fit()
    theirs = model.from_formula(formula, data).fit()
    assert_same(ours, theirs, ["tension"])
    assert_close(ours.predict(data), theirs.fittedvalues)


@pytest.mark.parametrize("criterion", ["aic", "gcv", "pbic"])
def test_criteria_agree_with_the_rows(criterion):
    data, formula = load("warpbreaks")[3:], "breaks ~ wool * tension"
    ours = PenalizedANOVA.from_summary(formula, summarise(data), n="n", sd="sd").fit(criterion)
    theirs = casanova.penalized_anova(formula, data).fit(criterion)
    assert_same(ours, theirs, ["wool", "tension"])
    assert_same(ours.refit(), theirs.refit(), [])


def test_games_howell_pools_the_summarys_rows():
    data = load("warpbreaks")[3:]
    ours = ANOVA.from_summary("breaks ~ tension", summarise(data), n="n", sd="sd").fit()
    theirs = casanova.anova("breaks ~ tension", data).fit()
    pd.testing.assert_frame_equal(*(r.pairwise("tension", "games-howell") for r in (ours, theirs)))


@MODELS
def test_a_covariate_is_constant_within_a_row(model):
    data = load("warpbreaks").assign(x=lambda d: d["tension"].map({"L": 1, "M": 2, "H": 4}))
    formula, table = "breaks ~ wool + np.log(x)", summarise(data, ["wool", "x"])
    ours = model.from_summary(formula, table, n="n", sd="sd").fit()
    assert_same(ours, model.from_formula(formula, data).fit(), ["wool"])
    assert "constant within a row" in " ".join(str(ours.summary()).split())


@MODELS
@pytest.mark.parametrize("term", ["center(x)", "bs(x, df=4)", "I(x - x.mean())"])
def test_a_transform_that_learns_from_the_data_needs_rows(model, term):
    table = pd.DataFrame(
        {"g": [*"ab"] * 4, "x": range(8), "y": np.sin(range(8)), "n": range(2, 10)}
    )
    with pytest.raises(CasanovaError, match="needs rows"):
        model.from_summary(f"y ~ g + {term}", table.assign(sd=1), n="n", sd="sd")


@MODELS
def test_empty_cells_of_the_table_are_dropped(model):
    table = pd.concat([base_table(), pd.DataFrame({"g": ["d"], "n": [0]})], ignore_index=True)
    results = model.from_summary("y ~ g", table.convert_dtypes(), n="n", sd="sd").fit()
    assert_base(results)
    assert results.dropped_rows.tolist() == [3]
    assert "rows of the summary" in " ".join(str(results.summary()).split())


@MODELS
def test_what_needs_rows_says_so(model):
    results = model.from_summary("y ~ g", base_table(), n="n", sd="sd").fit()
    classical = full(results)
    asks = [lambda: results.resid, classical.normality, classical.equal_variance]
    asks += [classical.to_statsmodels]
    if model is PenalizedANOVA:
        fit = model.from_summary("y ~ g", base_table(), n="n", sd="sd", adaptive=False).fit
        asks += [results.validate, lambda: fit("cv"), lambda: fit("fsr")]
    for ask in asks:
        with pytest.raises(CasanovaError, match="needs the individual rows"):
            ask()
    with pytest.raises(CasanovaError, match="needs rows"):
        model.from_summary("np.log(y) ~ g", base_table(), n="n", sd="sd")


@MODELS
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": [3, 2.5, 3]}, "'n' has the value 2.5 in row 1"),
        ({"n": [3, -1, 3]}, "whole number"),
        ({"n": 0}, "No rows are left"),
        ({"n": 1}, "No residual degrees of freedom"),
        ({"sd": [1, -1, 1]}, "'sd' has the value -1 in row 1"),
        ({"sd": [1, None, 1]}, "only a cell of one row may lack"),
        ({"sd": ["1", "x", "1"]}, "'x' in row 1"),
        ({"y": 2, "sd": 0}, "constant"),
    ],
)
def test_bad_summaries_are_named(model, changes, message):
    with pytest.raises(CasanovaError, match=message):
        model.from_summary("y ~ g", base_table(**changes), n="n", sd="sd").fit()


@MODELS
def test_n_and_sd_name_their_own_columns(model):
    with pytest.raises(CasanovaError, match="name of a column"):
        model.from_summary("y ~ g", base_table(), n=3, sd="sd")
    with pytest.raises(CasanovaError, match="three different columns"):
        model.from_summary("y ~ g", base_table(), n="n", sd="n")


def test_the_eysenck_table_gives_the_balanced_sums_of_squares():

    table = casanova.datasets.load("eysenck_summary")
    results = ANOVA.from_summary("mean ~ age * process", table, n="n", sd="sd").fit()
    cell = table.pivot(index="age", columns="process", values="mean").to_numpy()
    rows, columns = cell.mean(axis=1) - cell.mean(), cell.mean(axis=0) - cell.mean()
    joint = cell - cell.mean() - rows[:, None] - columns
    by_hand = [50 * rows @ rows, 20 * columns @ columns, 10 * (joint**2).sum()]
    assert_close(results.anova_table()["sum_sq"], [*by_hand, 9 * (table["sd"] ** 2).sum()])


def test_an_unknown_data_set_gets_the_nearest_name():
    with pytest.raises(CasanovaError, match="Did you mean 'barley'"):
        casanova.datasets.load("barly")
