"""Frequencies and offsets in the normal model."""

import numpy as np
import pandas as pd
import pytest

import casanova
from tests.families.samples import trial
from tests.helpers import assert_close

DATA = trial("gamma")[0].assign(f=lambda table: table["n"] % 3 + 1)
ROWS = DATA.loc[DATA.index.repeat(DATA["f"])]


def test_frequencies_count_as_rows():
    data = pd.DataFrame({"g": list("aabbcc"), "y": [1, 2, 2, 3, 4, 5]})
    results = casanova.anova("y ~ g", data, freq_weights=[10, 5, 4, 9, 7, 8]).fit()
    assert (round(results.fvalue, 3), results.df_model, results.df_resid) == (157.234, 2, 40)


@pytest.mark.parametrize("weights", [None, "area"])
@pytest.mark.parametrize("formula", ["y ~ a * b", "y ~ a + b + x"])
def test_classical_results_are_those_of_repeated_rows(formula, weights):
    ours = casanova.anova(formula, DATA, weights=weights, freq_weights="f").fit()
    rows = casanova.anova(formula, ROWS, weights=weights).fit()
    for read in (
        lambda r: r.anova_table(3, effect_sizes=True),
        lambda r: r.means("a"),
        lambda r: r.precision("a"),
        lambda r: [r.llf, r.bic, r.rsquared_adj, r.nobs],
        lambda r: [r.normality().pvalue, r.equal_variance("a").pvalue],
        lambda r: r.HC3_se,
        lambda r: r.resid_pearson.groupby(level=0).first(),
        lambda r: r.get_prediction().summary_frame().groupby(level=0).first(),
        lambda r: r.plot_diagnostics().axes[1].lines[0].get_ydata(),
        lambda r: casanova.select_terms(r, criterion="loo").steps["loo"],
    ):
        assert_close(read(ours), read(rows), 1e-7, 1e-10)


@pytest.mark.parametrize("criterion", ["bic", "cv", "fsr", "posterior"])
def test_penalized_results_are_those_of_repeated_rows(criterion):
    adaptive = criterion != "fsr"
    ours = casanova.penalized_anova("y ~ a + b", DATA, freq_weights="f", adaptive=adaptive).fit(
        criterion
    )
    rows = casanova.penalized_anova("y ~ a + b", ROWS, adaptive=adaptive).fit(criterion)
    assert_close(ours.params, rows.params, atol=1e-9)
    assert_close(ours.stability(3).together["a"], rows.stability(3).together["a"])
    assert_close(ours.validate().rsquared_test, rows.validate().rsquared_test)


def test_frequencies_with_random_terms():
    ours = casanova.anova("y ~ b + (1 | a)", DATA, freq_weights="f").fit()
    rows = casanova.anova("y ~ b + (1 | a)", ROWS).fit()
    assert_close(ours.anova_table(), rows.anova_table(), 1e-6)
    assert_close([ours.llf, *ours.variance_components], [rows.llf, *rows.variance_components], 1e-6)


@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
@pytest.mark.parametrize("right", ["a + b", "b + (1 | a)"])
def test_an_offset_is_subtracted_and_put_back(build, right):
    plain = build(f"I(y - x) ~ {right}", DATA).fit()
    written = build(f"y ~ {right} + offset(x)", DATA).fit()
    for results in (written, build(f"y ~ {right}", DATA, offset="x").fit()):
        assert_close(results.anova_table(), plain.anova_table(), 1e-6)
        assert_close(results.fittedvalues, plain.fittedvalues + DATA["x"], 1e-6)
        assert_close(results.predict(DATA), results.fittedvalues)
        assert_close(results.resid, DATA["y"] - results.fittedvalues, atol=1e-12)


def test_an_offset_given_as_an_array_must_be_given_again():
    results = casanova.anova("y ~ a", DATA, offset=np.array(DATA["x"])).fit()
    assert_close(results.model.endog, DATA["y"])
    assert_close(results.predict(DATA, offset="x"), results.fittedvalues)
    assert_close(results.to_statsmodels().params, results.params)
    with pytest.raises(casanova.CasanovaError, match="need their offset"):
        results.predict(DATA)
