import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import casanova
from tests.classical.dense import random_data
from tests.helpers import assert_close, base, factorial, load


def test_nonadditivity_is_tukeys_formula():
    table = np.random.default_rng(0).normal(size=(4, 5)) + np.outer(range(4), range(5)) + 1e3
    rows, columns = table.mean(axis=1) - table.mean(), table.mean(axis=0) - table.mean()
    sum_sq = (rows @ table @ columns) ** 2 / (rows @ rows) / (columns @ columns)
    left = ((table - rows[:, None] - columns - table.mean()) ** 2).sum() - sum_sq
    test = (
        casanova.anova("y ~ a + b", factorial((4, 5)).assign(y=table.ravel())).fit().nonadditivity()
    )
    statistic = sum_sq / (left / 11)
    assert (test.df_num, test.df_denom) == (1, 11)
    assert_close(
        [test.sum_sq, test.statistic, test.pvalue],
        [sum_sq, statistic, stats.f.sf(statistic, 1, 11)],
    )


@pytest.mark.parametrize("right", ["a + b", "a + b + c + x", "a * b + c"])
def test_nonadditivity_in_unbalanced_weighted_data(right):
    data = random_data(1, empty=1)
    results = casanova.anova(f"y ~ {right}", data, weights="w").fit()
    theirs = smf.wls(
        f"y ~ {right} + q", data.assign(q=results.fittedvalues**2), weights=data.w
    ).fit()
    assert_close(results.nonadditivity().pvalue, theirs.pvalues["q"])


@pytest.mark.parametrize("right", ["a", "a * b"])
def test_nonadditivity_needs_a_missing_interaction(right):
    with pytest.raises(casanova.CasanovaError, match="nothing to add"):
        casanova.anova(f"y ~ {right}", random_data(1)).fit().nonadditivity()


@pytest.mark.parametrize("method", ["levene", "bartlett", "fligner"])
def test_equal_variance_is_scipys_test_of_the_cells(method):
    data = load("warpbreaks").astype({"breaks": float})
    results = casanova.anova("breaks ~ wool * tension", data).fit()
    scipys = getattr(stats, method)
    test = results.equal_variance(method=method)
    assert_close(
        [test.statistic, test.pvalue],
        scipys(*(g for _, g in data.groupby(["wool", "tension"]).breaks)),
    )
    cells = data.groupby(["wool", "tension"]).breaks
    resid = cells.transform("size") * data.breaks - cells.transform("sum")
    test = results.equal_variance("wool", method=method)
    assert_close([test.statistic, test.pvalue], scipys(*(g for _, g in resid.groupby(data.wool))))


@pytest.mark.parametrize("name", ["warpbreaks", "chickwts"])
def test_fligner_keeps_the_ties_of_the_data(name):
    data = load(name).rename(columns={"breaks": "y", "weight": "y", "tension": "g", "feed": "g"})
    test = casanova.anova("y ~ g", data).fit().equal_variance(method="fligner")
    assert_close(test.statistic, stats.fligner(*(g for _, g in data.groupby("g").y)).statistic)


def test_weights_scale_the_residuals():
    data = random_data(2)
    results = casanova.anova("y ~ a + x", data, weights="w").fit()
    scaled = smf.wls("y ~ a + x", data, weights=data.w).fit().wresid
    assert_close(
        results.equal_variance().pvalue,
        stats.levene(*(g for _, g in scaled.groupby(data.a))).pvalue,
    )
    assert_close(results.normality().pvalue, stats.shapiro(scaled).pvalue, 1e-6)
    assert_close(results.normality(method="dagostino").pvalue, stats.normaltest(scaled).pvalue)


def test_checks_that_cannot_be_made_say_why():
    barley = casanova.anova("yield ~ variety + location + C(year)", load("barley")).fit()
    with pytest.raises(casanova.CasanovaError, match=r"equal_variance\('variety'\)"):
        barley.equal_variance()
    with pytest.raises(casanova.CasanovaError, match="Add a factor"):
        casanova.anova("y ~ x", random_data(0)).fit().equal_variance()
    with pytest.raises(casanova.CasanovaError, match="at least 8 rows"):
        casanova.anova("y ~ g", base()[:6]).fit().normality(method="dagostino")


def test_a_test_prints_its_hypothesis():
    assert repr(casanova.anova("y ~ g", base()).fit().test_terms("g")) == (
        "F test against the full model: statistic 37 on 2 and 6 df, p 0.0004\n"
        "Null hypothesis: no effect of g."
    )
