"""The options variance=, correlation= and nugget=, up to the arrays that a model is given."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import casanova
from casanova.design.build import from_rows, from_summary

DATA = pd.DataFrame(
    {
        "plant": np.repeat(np.arange(12), 3),
        "a": np.repeat(list("qp"), 18),
        "day": np.tile([1, 2, 10], 12),
        "week": np.tile(["w1", "w2", "w10"], 12),
        "row": np.arange(36) // 6,
        "col": np.arange(36) % 6,
        "y": np.random.default_rng(1).normal(size=36),
    }
)
DATES = pd.to_datetime(["2024-02-28", "2024-02-29", "2024-03-08"] * 12)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (DATA.day, [1, 2, 10]),
        (DATA.day.astype(str), [1, 2, 10]),
        (DATA.day.astype("category"), [1, 2, 10]),
        (DATES, [0, 1, 9]),
        (DATES.date, [0, 1, 9]),
        (DATES.astype(str), [0, 1, 9]),
        (DATES - DATES[0], [0, 1, 9]),
        (pd.Categorical(DATA.week, ["w1", "w2", "w3", "w10"], ordered=True), [0, 1, 3]),
    ],
)
def test_times_are_in_the_columns_own_units(column, expected):
    rows = from_rows("y ~ a", DATA.assign(t=column), correlation="ar1(t | plant)").rows
    np.testing.assert_array_equal(rows.positions, [expected * 12])
    np.testing.assert_array_equal(rows.series, DATA.plant)


def test_levels_listed_in_the_formula_are_one_step_apart():
    formula = "y ~ C(week, levels=['w1', 'w2', 'w3', 'w10'])"
    rows = from_rows(formula, DATA, correlation="ar1(week | plant)").rows
    np.testing.assert_array_equal(rows.positions, [[0, 1, 3] * 12])


def test_occasions_are_numbered_in_their_own_order():
    design = from_rows("y ~ a * week", DATA, correlation="unstructured(week | a:plant)")
    assert design.residuals.correlation.occasions == ("w1", "w2", "w10")
    np.testing.assert_array_equal(design.rows.positions, [[0, 1, 2] * 12])


@pytest.mark.parametrize("option", ["ar1(row):ar1(`col no`) | a", "AR1(row | a) : ar1(col no | a)"])
def test_several_fields(option):
    design = from_rows("y ~ a", DATA.assign(**{"col no": DATA.col}), correlation=option)
    assert design.residuals.correlation.columns == ("row", "col no")
    np.testing.assert_array_equal(design.rows.series, DATA.a == "q")


def test_a_lost_plot_needs_no_position():
    data = DATA.assign(y=DATA.y.mask(DATA.index == 7), row=DATA.row.mask(DATA.index == 7))
    design = from_rows("y ~ a", data, correlation="ar1(row):ar1(col)", nugget=True)
    np.testing.assert_array_equal(design.rows.positions, DATA.drop(7)[["row", "col"]].T)
    assert design.residuals.correlation.nugget
    assert (design.dropped, design.rows.series.any()) == (1, False)


def test_variance_groups_from_rows_summaries_and_a_lazy_frame():
    cells = DATA.groupby(["a", "day"]).y.agg(["mean", "std", "size"]).reset_index()
    for design in (
        from_rows("y ~ a", DATA, variance="a:day"),
        from_rows("y ~ a", pl.from_pandas(DATA).lazy(), variance="a : C(day)"),
        from_summary("mean ~ a", cells, "size", "std", variance="a:day"),
    ):
        assert list(design.residuals.groups.index) == list(zip(cells.a, cells.day, strict=True))
        order = np.argsort(design.cells.variance_group)
        np.testing.assert_allclose(design.cells.within[order], 5 * cells["std"] ** 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": "ar1(day)"}, "Rows 0 and 3 both have day = 1, but"),
        ({"correlation": "ar1(day | a)"}, '"ar1(day | group:a)"'),
        ({"correlation": "ar1(day):ar1(row)"}, '"ar1(day):ar1(row) | site"'),
        ({"correlation": "ar1(week | plant)"}, "'w1' in row 0, which is not a number"),
        ({"correlation": "ar1(gap | plant)"}, "'gap' is missing in 1 of the rows"),
        ({"correlation": "ar1(day | id)"}, "'day' has only one value within each level of 'id'"),
        ({"correlation": "ar2(day | plant)"}, "not a known structure"),
        ({"correlation": "ar1(day | plant"}, "Cannot read correlation="),
        ({"correlation": "ar1(dya | plant)"}, "Did you mean 'day'?"),
        ({"correlation": "ar1(row):ar1(row)"}, "names one column twice"),
        ({"correlation": 0.5}, "must be text"),
        ({"correlation": "unstructured(day)"}, "tells the subjects apart"),
        ({"correlation": "unstructured(col | row)"}, "has 21 parameters"),
        ({"correlation": "unstructured(col | plant)"}, "at both col = 0 and 3"),
        ({"correlation": "unstructured(day | plant)", "variance": "day"}, "already has a variance"),
        ({"correlation": "unstructured(day | plant)", "nugget": True}, 'to an "ar1" correlation'),
        ({"correlation": "ar1(day | plant)", "freq_weights": "day"}, "Give each its own row"),
        ({"correlation": "ar1(day | plant)", "family": "poisson"}, "such as (1 | plant)"),
        ({"nugget": True}, 'to an "ar1" correlation'),
        ({"nugget": "yes"}, "Use True or False"),
        ({"variance": "a", "family": "gamma"}, "variance= is for a normal response"),
        ({"variance": "a + day"}, 'variance="a:b"'),
        ({"variance": "y"}, "The response 'y' cannot be named"),
        ({"variance": "lone"}, "all that there is for True"),
    ],
)
def test_refusals(options, message):
    data = DATA.assign(gap=DATA.day.mask(DATA.index == 4), id=range(36), lone=DATA.index == 0)
    with pytest.raises(casanova.CasanovaError, match=re.escape(message)):
        casanova.anova("y ~ a", data, **options)


def test_an_unstructured_covariance_leaves_no_room_for_a_random_intercept():
    with pytest.raises(casanova.CasanovaError, match=re.escape("cannot separate (1 | plant)")):
        casanova.anova("y ~ a + (1 | plant)", DATA, correlation="unstructured(day | plant)")


def test_a_correlation_needs_the_rows():
    with pytest.raises(casanova.CasanovaError, match="Collect the lazy frame"):
        casanova.anova("y ~ a", pl.from_pandas(DATA).lazy(), correlation="ar1(day | plant)")
