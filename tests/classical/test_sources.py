"""Results from summaries and from a penalized fit equal those from the rows they stand for."""

import numpy as np
import pandas as pd
import pytest

import casanova
from tests.classical.dense import random_data
from tests.helpers import assert_close, load

DATA = random_data(5, (3, 4, 3))
TABLE = DATA.groupby(["a", "b"]).y.agg(y="mean", n="size", sd="std").reset_index()


def from_summary(right):
    return casanova.ANOVA.from_summary(f"y ~ {right}", TABLE, n="n", sd="sd").fit()


def numbers(results, factor):
    """Return everything that needs no rows."""
    levels = results.means(factor).index
    contrast = {levels[0]: 1, levels[-1]: -1}
    tables = [
        *(results.anova_table(typ, effect_sizes=True) for typ in (1, 2, 3)),
        results.means(factor),
        *(
            results.pairwise(factor, adjust).loc[:, "diff":]
            for adjust in ("tukey", "bh", "scheffe")
        ),
        results.pairwise(factor, "dunnett", control=levels[0]).loc[:, "diff":],
        results.contrast(factor, contrast),
        *map(
            results.coefficients, (None, "reference", "cell", "effect", "classical", "polynomial")
        ),
        results.cov_params(),
        results.t_test(np.eye(len(results.params))).summary_frame(),
        [
            results.joint_test(factor, contrast).pvalue,
            results.equal_variance(factor, method="bartlett").pvalue,
        ],
        [
            getattr(results, name)
            for name in ("nobs", "rsquared_adj", "fvalue", "bic", "uncentered_tss")
        ],
        [ord(letter) for letter in "".join(results.letters(factor))],
    ]
    return np.concatenate([np.asarray(table, float).ravel() for table in tables])


@pytest.mark.parametrize("right", ["a", "a + b", "a * b", "a / b"])
def test_summaries(right):
    ours, rows = from_summary(right), casanova.anova(f"y ~ {right}", DATA).fit()
    assert_close(numbers(ours, "a"), numbers(rows, "a"), atol=1e-10)
    assert_close(*(r.get_prediction(DATA).summary_frame() for r in (ours, rows)))
    assert_close(ours.get_prediction().summary_frame(), rows.get_prediction(TABLE).summary_frame())
    assert "summaries of 12 cells" in str(ours.summary())


def test_tests_from_summaries():
    for right, ask in [
        ("a", lambda results: results.pairwise("a", "games-howell").loc[:, "diff":]),
        ("a + b", lambda results: results.nonadditivity().pvalue),
        ("a * b", lambda results: results.planned_tests(["a:b", "b"]).iloc[:, :4]),
        ("a * b", lambda results: casanova.select_terms(results, strategy="all").steps["bic"]),
    ]:
        assert_close(ask(from_summary(right)), ask(casanova.anova(f"y ~ {right}", DATA).fit()))
    test = from_summary("a * b").test_terms("a:b")
    assert_close(from_summary("a * b").compare_f_test(from_summary("a + b"))[1], test.pvalue)
    with pytest.raises(casanova.CasanovaError, match="is not nested"):
        from_summary("b").compare_f_test(from_summary("a"))


@pytest.mark.parametrize(
    "ask",
    [
        lambda results: results.resid,
        lambda results: results.normality(),
        lambda results: results.equal_variance(),
        lambda results: results.to_statsmodels(),
        lambda results: results.HC3_se,
        lambda results: casanova.select_terms(results, criterion="cv"),
    ],
)
def test_what_needs_rows_says_so(ask):
    with pytest.raises(casanova.CasanovaError, match="needs the individual rows"):
        ask(from_summary("a + b"))


@pytest.fixture(
    scope="module", params=["variety + location + C(year)", "variety + location * C(year)"]
)
def penalized(request):
    return casanova.penalized_anova(f"yield ~ {request.param}", load("barley")).fit()


def assert_same(ours, rows):
    assert_close(numbers(ours, "variety"), numbers(rows, "variety"), 1e-7, 1e-9)
    assert_close(ours.HC3_se, rows.HC3_se)
    for check in ("nonadditivity", "normality"):
        assert_close(getattr(ours, check)().pvalue, getattr(rows, check)().pvalue, 1e-6)
    assert casanova.select_terms(ours).terms == casanova.select_terms(rows.model).terms


def test_ols(penalized):
    assert_same(penalized.ols, casanova.anova(penalized.formula, load("barley")).fit())


def test_refit(penalized):
    refit, data = penalized.refit(), penalized.transform(load("barley"))
    for name in ("variety", "location"):
        data[name] = pd.Categorical(data[name], list(refit.means(name).index))
    rows = casanova.anova(refit.formula, data).fit()
    assert_same(refit, rows)
    assert_close(refit.get_prediction(load("barley")).se_mean, rows.get_prediction().se_mean)
    assert_close(penalized.ols.compare_f_test(refit), penalized.ols.compare_f_test(rows))


def test_a_refit_says_that_it_ignores_the_selection(penalized):
    refit = penalized.refit()
    for shown in (
        refit.summary(),
        refit.anova_table(),
        refit.means("variety"),
        refit.pairwise("variety", "dunnett", control="Velvet"),
        refit.contrast("variety", {"Trebi": 1, "Velvet": -1}),
        refit.coefficients(),
        refit.test_terms("variety"),
        refit.planned_tests(["variety"]),
        refit.nonadditivity(),
        casanova.select_terms(refit).results.anova_table(),
    ):
        assert "The groups were chosen from these data" in " ".join(repr(shown).split())


def test_the_ols_of_a_saturated_model_has_sums_of_squares_but_no_tests():
    ols = casanova.penalized_anova("y ~ a * b", TABLE, adaptive=False).fit(t=1.0).ols
    table = ols.anova_table()
    assert_close(table["sum_sq"].sum(), TABLE.y.var() * 11)
    assert table["F"].isna().all()
    assert "saturated" in str(ols.summary())
    for ask in (ols.pairwise, ols.equal_variance, ols.test_terms):
        with pytest.raises(casanova.CasanovaError, match="No residual degrees of freedom"):
            ask("a")
