"""The classical model with random terms, as people use it."""

import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.linear.mixed import optimizer
from tests.design.engines import convert, every, lazy
from tests.helpers import assert_close
from tests.mixed.designs import ADDITIVE, OATS, SPLIT_PLOT, split_plot

METHODS = ("satterthwaite", "kenward-roger")


def fit(formula=SPLIT_PLOT, data=OATS, method=None, **options):
    return casanova.anova(formula, data, **options).fit(df_method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("typ", [1, 2, 3])
def test_a_balanced_split_plot_has_the_textbook_strata(method, typ):
    squares = fit("yield ~ block * variety + variety * nitrogen").anova_table()["mean_sq"]
    table = fit(method=method).anova_table(typ)
    errors = squares[["block:variety", "Residual", "Residual"]].to_numpy()
    assert_close(table["F"], squares[table.index] / errors)
    assert_close(table["df_denom"], [10, 45, 45])
    assert table.loc["variety", "PR(>F)"] == pytest.approx(0.272, abs=5e-4)


def test_comparisons_and_contrasts_use_their_own_error():
    results = fit()
    _, plots, residual = results.variance_components
    expected = {
        "variety": (2 * (plots + residual / 4) / 6, 10),
        "nitrogen": (2 * residual / 18, 45),
    }
    for factor, (variance, df) in expected.items():
        pairs = results.pairwise(factor)
        assert_close(pairs[["se", "df"]], [[np.sqrt(variance), df]] * len(pairs))
        assert results.precision(factor)["sed"] == pytest.approx(np.sqrt(variance))
    assert_close(results.contrast("variety", {"Victory": 1, "Marvellous": -1})["df"], [10])
    # Varieties at one rate of nitrogen draw on both errors.
    shares = np.array([4 * plots + residual, 3 * residual])
    df = shares.sum() ** 2 / (shares**2 / [10, 45]).sum()
    assert_close(results.pairwise("variety", by="nitrogen")["df"], [df] * 12)
    assert results.letters("variety").tolist() == ["a"] * 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_levels_and_rows_and_the_units_change_nothing(method, seed):
    data, rng = split_plot(seed, kept=0.8), np.random.default_rng(seed)
    other = data.sample(frac=1, random_state=rng).assign(y=lambda d: 1e6 + 1e3 * d["y"])
    for name in ("a", "b", "block"):
        other[name] = rng.permutation(other[name].max() + 1)[other[name]]
    formula = "y ~ C(a) * C(b) + (1 | block / a)"
    for typ in (1, 2, 3):
        tables = (fit(formula, rows, method).anova_table(typ) for rows in (data, other))
        assert_close(*tables, 1e-5)


def test_predictions():
    results, rows = fit(), OATS.iloc[:3].astype({"block": object})
    fixed = results.predict(rows, random=False)
    assert_close(fixed, fit("yield ~ variety * nitrogen").predict(rows))
    effects = results.random_effects
    added = effects["block"]["I"] + effects["block:variety"]["I", "Victory"]
    assert_close(results.predict(rows), fixed + added)
    assert_close(results.predict(rows.assign(block=["new", None, "new"])), fixed)
    assert_close(results.predict(rows.drop(columns="block"), random=False), fixed)
    assert_close(results.predict(OATS) + results.resid, OATS["yield"])
    with pytest.raises(CasanovaError, match=r"needs the column 'block'.*random=False"):
        results.predict(rows.drop(columns="block"))


def test_nested_models_are_never_compared_by_reml():
    data = split_plot(0, kept=0.8)
    full, small = fit(ADDITIVE, data), fit("y ~ C(b) + (1 | block / a)", data)
    row = full.anova_table().loc["a"]
    assert_close(full.compare_f_test(small), row[["F", "PR(>F)", "df"]])
    # The restricted likelihoods' ratio would change with the units of the response.
    scaled = [fit(one.formula, data.assign(y=data["y"] * 100)) for one in (full, small)]
    assert_close(scaled[0].compare_lr_test(scaled[1]), full.compare_lr_test(small), 1e-6)
    plain = fit("y ~ C(a) + C(b)", data)
    assert full.compare_lr_test(plain)[::2] == pytest.approx((2 * (full.llf - plain.llf), 2))
    with pytest.raises(CasanovaError, match="same random terms"):
        full.compare_f_test(plain)
    with pytest.raises(CasanovaError, match="lacks its random term 'block'"):
        plain.compare_lr_test(small)
    with pytest.raises(CasanovaError, match="not nested"):
        small.compare_f_test(fit("y ~ C(a) + (1 | block / a)", data))


@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
@pytest.mark.parametrize(
    ("right", "message", "remedy"),
    [
        ("block + variety + (1 | block)", "from the fixed term 'block'", "variety + (1 | block)"),
        (
            "block * variety + (1 | block:variety)",
            "leaves it no degrees of freedom",
            "block + variety + (1 | block:variety)",
        ),
        ("plot + nitrogen + (1 | block)", "has a single block", "nitrogen + (1 | block)"),
        (
            "variety + (1 | plot) + (1 | block:variety)",
            "from the random term 'plot'",
            "variety + (1 | plot)",
        ),
        (
            "plot * nitrogen + (1 | plot)",
            "No residual degrees of freedom",
            "nitrogen + (1 | plot)",
        ),
    ],
)
def test_a_refusal_gives_a_formula_that_works(build, right, message, remedy):
    data = OATS.assign(plot=OATS.groupby(["block", "variety"]).ngroup().astype(str) + "p")
    with pytest.raises(CasanovaError, match=message) as caught:
        build(f"yield ~ {right}", data).fit()
    assert f"'yield ~ {remedy}'" in str(caught.value)
    assert build(f"yield ~ {remedy}", data).fit().scale > 0


def test_a_fixed_block_that_leaves_no_error_gets_the_random_terms_to_write():
    formula = (
        "yield ~ variety + nitrogen + variety:nitrogen + (1 | block) + (1 | block:variety) + "
        "(1 | block:nitrogen)"
    )
    with pytest.raises(CasanovaError, match=re.escape(repr(formula))):
        fit("yield ~ variety * nitrogen * block")
    assert len(fit(formula).variance_components) == 4


def test_a_measurement_copied_down_its_rows_is_refused():
    copied = OATS.groupby(["block", "variety"])["yield"].transform("mean")
    with pytest.raises(CasanovaError, match="keep one row for each"):
        fit(data=OATS.assign(**{"yield": copied}))


def test_what_needs_one_error_term_is_refused():
    results = fit()
    for name in ("ssr", "ess", "mse_model", "rsquared", "rsquared_adj"):
        with pytest.raises(CasanovaError, match="one error term"):
            getattr(results, name)
    for call in (results.nonadditivity, results.to_statsmodels, results.get_prediction):
        with pytest.raises(CasanovaError, match="one error term"):
            call()
    with pytest.raises(CasanovaError, match="one error term"):
        casanova.select_terms(SPLIT_PLOT, OATS)
    with pytest.raises(CasanovaError, match="'block' is random"):
        results.means("block")


def test_what_needs_a_random_term_is_refused():
    with pytest.raises(CasanovaError, match="df_method= is for a model with a random term"):
        fit("yield ~ variety", method="kenward-roger")
    with pytest.raises(CasanovaError, match="'satterthwaite', 'kenward-roger'"):
        fit(method="kr")
    with pytest.raises(CasanovaError, match="needs a random term"):
        fit("yield ~ variety").sphericity()


@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
def test_a_variance_of_zero_is_said(build):
    data = split_plot(0)
    data["y"] -= data.groupby("block")["y"].transform("mean")
    results = build(ADDITIVE, data).fit()
    assert results.variance_components["block"] == 0
    assert not results.random_effects["block"].any()
    assert "The variance of 'block' is estimated as zero" in str(results.summary())


@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
def test_a_fit_that_has_not_converged_says_so(build, monkeypatch):
    monkeypatch.setattr(optimizer, "MAX_STEPS", 1)
    with pytest.warns(CasanovaWarning, match="variances did not converge"):
        results = build(ADDITIVE, split_plot(0, kept=0.7)).fit()
    with pytest.warns(CasanovaWarning, match="BIC are missing"):
        assert np.isnan(getattr(results, "ols", results).bic)
    assert "variances did not converge" in str(results.summary())


@every
def test_every_engine_gives_the_same_fit(engine):
    data = split_plot(1, kept=0.8).assign(b=lambda d: d["b"] // 2, w=lambda d: 1.0 + d.index % 3)
    ours, expected = (fit(ADDITIVE, rows, weights="w") for rows in (convert(engine, data), data))
    assert_close(ours.anova_table(), expected.anova_table(), 1e-6)
    assert_close(ours.llf, expected.llf)
    assert_close(ours.random_effects["block:a"], expected.random_effects["block:a"], 1e-6)


@lazy
def test_a_lazy_frame_with_a_covariate_is_refused(engine):
    with pytest.raises(CasanovaError, match="'b' needs rows"):
        fit("y ~ C(a) + b + (1 | block)", convert(engine, split_plot(0)))


def test_cell_summaries_and_pickles():
    cells = OATS.groupby(["block", "variety"])["yield"].agg(["mean", "std", "count"]).reset_index()
    right = "variety + (1 | block / variety)"
    results = casanova.ANOVA.from_summary(f"mean ~ {right}", cells, n="count", sd="std").fit()
    again = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(again.anova_table(), fit(f"yield ~ {right}").anova_table())


def tiny(**columns):
    data = pd.DataFrame({name: list(text) for name, text in columns.items() if name != "y"})
    return fit("y ~ a + b + (1 | u) + (1 | u:a) + (1 | u:b)", data.assign(y=columns["y"]))


def test_the_higher_of_two_peaks_is_found():
    y = [-0.4, 1.1, 1.5, 1.4, -0.4, 0.7, -1.9]
    found = tiny(u="ppppqqq", a="kklmkkm", b="stssstt", y=y)._model.reml
    grid = itertools.product([0, 0.1, 1, 10, 100, 1000], repeat=3)
    assert found.deviance <= min(found.at(np.array(ratios, float)).deviance for ratios in grid)


def test_a_residual_variance_that_tends_to_zero_is_refused():
    y = [-9.5, -0.4, 8.5, 42.8, 20.2, -12.3, 6.6, -16.8, -27.9, -31.1]
    with pytest.raises(CasanovaError, match="residual variance cannot be estimated"):
        tiny(u="pppqqqrrrr", a="kkmllmkklm", b="sttsttsttt", y=y)


@pytest.mark.parametrize("adjust", ["tukey", "snk", "duncan", "scott-knott"])
def test_whole_plots_get_the_letters_of_their_means(adjust):
    for seed in range(4):
        data = split_plot(seed, whole=(0, 0, 1, 2, 3)).assign(y=lambda d: d["y"] + 5 * d["block"])
        means = data.groupby(["block", "a"], as_index=False)["y"].mean()
        expected = fit("y ~ C(a) + C(block)", means).letters("a", adjust=adjust)
        assert fit(ADDITIVE, data).letters("a", adjust=adjust).equals(expected)


def test_a_unit_that_differs_only_in_type_is_not_silently_new():
    data = split_plot(0)
    results = fit("y ~ C(a) + (1 | block)", data)
    with pytest.warns(CasanovaWarning, match=r"In 'block', '0'.*but for the type.*as in 0"):
        results.predict(data.astype({"block": str}))
