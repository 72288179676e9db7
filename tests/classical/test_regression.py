"""The attributes and methods shared with statsmodels, against statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import casanova
from tests.classical.dense import random_data
from tests.helpers import assert_close, load, quiet

FORMULAS = [
    "a * b + x",
    "x * a + c",
    "a / b",
    "a:b",
    "a + b:c",
    "a:b + a:c",
    "a:x",
    "x * z * b",
    "0 + a",
    "0 + a:b",
    "0 + a + b + x",
    "0 + x + a:z",
    "C(a, Sum) * C(b, Sum)",
    "0 + C(a, Sum) + C(c, Helmert)",
    "C(a, Treatment('a02')) * x + C(c, Diff)",
    "C(a, Poly) / C(b, Sum)",
    "a + bs(x, df=4) + np.exp(z)",
]
SCALARS = [
    *("nobs", "df_model", "df_resid", "k_constant", "ssr", "ess", "centered_tss", "uncentered_tss"),
    *("scale", "mse_resid", "mse_model", "mse_total", "rsquared", "rsquared_adj"),
    *("fvalue", "f_pvalue", "llf", "aic", "bic", "condition_number"),
]
LABELLED = ["params", "bse", "tvalues", "pvalues", "fittedvalues", "resid", "HC0_se", "HC3_se"]
DATA = random_data(2)


def both(right, weights=None):
    ours = casanova.anova(f"y ~ {right}", DATA, weights=weights).fit()
    model = (
        smf.wls(f"y ~ {right}", DATA, weights=DATA.w) if weights else smf.ols(f"y ~ {right}", DATA)
    )
    return ours, model.fit()


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("right", FORMULAS)
def test_attributes(right, weights):
    ours, theirs = both(right, weights)
    for name in SCALARS:
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), 1e-8), name
    for name in LABELLED:
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name), rtol=1e-8)
    pd.testing.assert_frame_equal(ours.conf_int(0.1), theirs.conf_int(0.1), rtol=1e-8)
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params(), rtol=1e-8)
    assert_close(ours.resid_pearson, theirs.resid_pearson, atol=1e-10)
    assert_close(ours.model.exog, theirs.model.exog, atol=1e-12)
    assert_close(ours.model.endog, theirs.model.endog)
    assert (ours.model.exog_names, ours.model.endog_names) == (theirs.model.exog_names, "y")
    assert (ours.cov_type, ours.use_t) == (theirs.cov_type, theirs.use_t)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("right", ["a * b", "x * a + c", "0 + x"])
def test_prediction(right, weights):
    ours, theirs = both(right, weights)
    new = random_data(9)
    pd.testing.assert_series_equal(ours.predict(new), theirs.predict(new), rtol=1e-8)
    for data, options in ((None, {}), (new, {"weights": new.w.to_numpy()}), (new, {"weights": 1})):
        frame = ours.get_prediction(data, **options).summary_frame(0.1)
        expected = theirs.get_prediction(data, **options).summary_frame(0.1)
        assert list(frame) == list(expected)
        assert frame.index.equals((DATA if data is None else new).index)
        assert_close(frame, expected)


def test_prediction_of_many_rows_with_gaps():
    ours, theirs = both("a + x")
    new = DATA.sample(5_000, replace=True, random_state=0, ignore_index=True)
    expected = theirs.get_prediction(new).summary_frame()
    new.loc[::7, "x"] = expected.loc[::7] = np.nan
    assert_close(ours.get_prediction(new).summary_frame(), expected)
    with pytest.raises(casanova.CasanovaError, match="positive number"):
        ours.get_prediction(new, weights=[1, 2])


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "hypothesis",
    [
        "x = 0.5",
        "a[T.a01] = a[T.a02], 2 * x + Intercept = 1",
        np.eye(4)[1:],
        (np.eye(4)[:2], [1, 2]),
    ],
)
def test_hypotheses(hypothesis, weights):
    ours, theirs = both("a + x", weights)
    one, other = ours.t_test(hypothesis), theirs.t_test(hypothesis)
    assert_close(one.summary_frame(), other.summary_frame())
    one, other = ours.f_test(hypothesis), theirs.f_test(hypothesis)
    for name in ("fvalue", "pvalue", "df_num", "df_denom"):
        assert_close(getattr(one, name), getattr(other, name))
    assert "F test" in str(one)


@pytest.mark.parametrize("hypothesis", ["q = 0", np.eye(3), None])
def test_a_bad_hypothesis_lists_the_coefficients(hypothesis):
    with pytest.raises(casanova.CasanovaError, match="4 coefficients 'Intercept'"):
        both("a + x")[0].t_test(hypothesis)


def test_coefficients_that_an_empty_cell_hides_are_missing():
    cars = load("mtcars")
    results = casanova.anova("mpg ~ C(cyl) * C(gear)", cars).fit()
    with pytest.warns(casanova.CasanovaWarning, match=r"1 of the coefficients.*\(8, 4\)"):
        params = results.params
    hidden = "C(cyl)[T.8]:C(gear)[T.4]"
    assert list(params.index[params.isna()]) == [hidden]
    with pytest.warns(Warning) as caught:
        theirs = results.to_statsmodels()
    assert "statsmodels gives numbers" in str(caught[0].message)
    assert_close(params.dropna(), theirs.params.drop(hidden))
    assert_close(results.bse.dropna(), theirs.bse.drop(hidden))
    with quiet():
        assert np.isnan(results.t_test(hidden).pvalue)
        assert (
            results.get_prediction({"cyl": [8], "gear": [4]}).summary_frame().isna().all(axis=None)
        )
    with pytest.raises(casanova.CasanovaError, match="Hypothesis 2 cannot be estimated"):
        results.f_test(f"Intercept, {hidden}")


def test_robust_covariance_and_influence():
    ours, theirs = both("a * b + x")
    options = {"cov_type": "cluster", "groups": pd.factorize(DATA.c)[0]}
    assert_close(
        ours.get_robustcov_results(**options).bse, theirs.get_robustcov_results(**options).bse
    )
    assert_close(ours.get_influence().cooks_distance[0], theirs.get_influence().cooks_distance[0])
    pd.testing.assert_frame_equal(ours.outlier_test(), theirs.outlier_test())
    assert_close(ours.model.fit(cov_type="HC3").bse, ours.HC3_se)


def test_other_statsmodels_names_point_to_ours():
    results = both("a")[0]
    with pytest.raises(AttributeError, match=r"Use pairwise\(\)"):
        results.t_test_pairwise("a")
    assert not hasattr(results, "anything")


def test_results_pickle():
    results = both("a * b + center(x)", "w")[0]
    text = str(results.summary())
    copy = pickle.loads(pickle.dumps(results))
    assert str(copy.summary()) == text
    assert_close(copy.predict(DATA), results.fittedvalues)


def test_rows_of_zero_weight_are_dropped_and_reported():
    data = DATA.assign(w=DATA.w.where(np.arange(len(DATA)) > 2, 0))
    results = casanova.anova("y ~ a + x", data, weights="w").fit()
    theirs = smf.wls("y ~ a + x", data[3:], weights=data.w[3:]).fit()
    assert_close([results.df_resid, *results.bse], [theirs.df_resid, *theirs.bse])
    assert results.dropped_rows.equals(data.index[:3])
    assert "3 rows were dropped" in str(results.summary())
