"""The beta family; and the draws, residuals and overdispersion test of every family."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import casanova
from casanova import CasanovaError
from casanova.design import build
from casanova.linear.glm.families import Family
from casanova.linear.glm.overdispersion import overdispersion_pvalue
from casanova.linear.sample import Sample
from casanova.models.kinds import model_for
from tests.helpers import HERE, assert_close

DATA = pd.read_csv(HERE / "data" / "split_counts.csv")


def test_beta_agrees_with_glmmtmb():
    answer = json.loads((HERE / "reference" / "generalized_mixed" / "glmmtmb.json").read_text())
    answer = answer["fixed_beta"]
    model = casanova.anova("share ~ a * b + offset(x / 5)", DATA, family="beta")
    results = model.fit()
    assert_close([results.llf, results.aic], [answer["llf"], answer["aic"]], 1e-7)
    assert_close([results.params, results.bse], [answer["params"], answer["bse"]], 1e-4, 1e-4)
    assert_close(model.fit(df_method="asymptotic").anova_table()["chi2"], answer["chi2"], 1e-3)
    # The default allows for the 9 fitted means, in F tests and in t tests alike.
    table, pair = results.anova_table(), results.pairwise("a", "none").iloc[0]
    assert_close(table["F"] * table["df"], np.array(answer["chi2"]) * 58 / 67, 1e-3)
    assert table["df_denom"].tolist() == [58] * 3
    half_width = (pair["upper"] - pair["lower"]) / 2
    assert_close(half_width, stats.t.isf(0.025, 58) * pair["se"] * np.sqrt(67 / 58), 1e-6)


def test_a_weight_multiplies_the_precision_and_a_frequency_the_row():
    level, y, n = pd.factorize(DATA["a"])[0], DATA["share"], DATA["n"].to_numpy()

    def loss(values):
        mean, precision = special.expit(values[level]), np.exp(values[3]) * n
        return -stats.beta.logpdf(y, mean * precision, (1 - mean) * precision).sum()

    best = optimize.minimize(loss, np.zeros(4))
    weighted = casanova.anova("share ~ a", DATA, family="beta", weights="n").fit()
    assert_close([weighted.llf, *weighted.means("a")["mean"]], [-best.fun, *best.x[:3]], 1e-5)
    counted = casanova.anova("share ~ a", DATA, family="beta", freq_weights="n").fit()
    repeated = casanova.anova("share ~ a", DATA.loc[DATA.index.repeat(n)], family="beta").fit()
    assert_close([counted.llf, *counted.bse], [repeated.llf, *repeated.bse], 1e-6)


@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ a * b"])
def test_beta_levels_are_grouped(formula):
    a, b, _ = np.indices((4, 2, 5)).reshape(3, -1)
    mean = np.array([0.1, 0.1, 0.5, 0.5])[a]
    y = stats.beta.ppf(np.tile([0.1, 0.3, 0.5, 0.7, 0.9], 8), 30 * mean, 30 * (1 - mean))
    y += np.random.default_rng(1).uniform(-0.01, 0.01, 40)
    model = casanova.penalized_anova(
        formula, {"a": np.array(list("pqrs"))[a], "b": b == 1, "y": y}, family="beta"
    )
    for criterion in ("bic", "posterior"):
        results = model.fit(criterion)
        assert results.converged
        assert results.groups["a"] == [["p", "q"], ["r", "s"]]


def test_a_beta_study_can_be_planned():
    settings = {"options": {"family": "beta"}, "methods": ["tukey"], "draws": 10, "replicates": 6}
    assert casanova.simulate([0.2, 0.5], sd=0.1, **settings)["power"].iloc[0] == 1
    with pytest.raises(CasanovaError, match="sd below 1"):
        casanova.simulate([0.2, 0.5], **settings)


# The options of a family, the sd to draw with, and the variance that gives at a mean of 0.3.
DRAWS = [
    ({"family": "gamma"}, 0.5, 0.25 * 0.3**2),
    ({"family": "quasipoisson"}, 2.0, 4 * 0.3),
    ({"family": "quasibinomial", "trials": 20}, 1.5, 2.25 * 0.21 / 20),
    ({"family": "beta"}, 0.3, 0.09 * 0.21),
    ({"family": "poisson"}, 1.0, 0.3),
    ({"family": Family.of("negativebinomial").with_shape(0.5)}, 1.0, 0.3 + 0.09 / 0.5),
]


def planned(formula, options, rows=10_000):
    family = Family.of(options["family"])
    if np.isfinite(family.shape):
        family = Family(family.distribution, family.link)
    response = 2 if "trials" in options else family.typical_response
    data = pd.DataFrame({"y": np.full(rows, response), "g": np.arange(rows) // 40})
    design = build.from_rows(formula, data, varying=False, **options | {"family": family})
    return model_for(design), np.full(rows, family.link(0.3))


@pytest.mark.parametrize(("options", "sd", "variance"), DRAWS)
def test_draws_have_the_stated_variance_and_the_bootstrap_repeats_it(options, sd, variance):
    rng, (model, predictor) = np.random.default_rng(0), planned("y ~ 1", options)
    drawn = model.sampling.draw(predictor, sd, rng)
    again = model.with_rows(drawn).sampling.resampler(predictor, 1)(rng)
    assert_close([drawn.y.mean(), again.y.mean()], [0.3, 0.3], 0.08)
    assert_close([drawn.y.var(), again.y.var()], [variance, variance], 0.2)


def test_random_effects_are_drawn_with_their_standard_deviation():
    rng = np.random.default_rng(0)
    model, predictor = planned("y ~ 1 + (1 | g)", {"family": "gamma"})
    drawn = model.sampling.draw(predictor, np.array([0.5, 0.2]), rng)
    again = model.with_rows(drawn).sampling.resampler(predictor, 1)(rng)
    for rows in (drawn, again):
        logs = np.log(rows.y).reshape(-1, 40)
        assert_close([logs.mean(axis=1).std(), logs.std(axis=1, ddof=1).mean()], [0.5, 0.2], 0.12)


@pytest.mark.parametrize(("options", "sd", "variance"), DRAWS)
def test_quantile_residuals_are_normal_even_for_small_counts(options, sd, variance):
    model, predictor = planned("y ~ 1", options, rows=2000)
    fitted = model.with_rows(model.sampling.draw(predictor, sd, np.random.default_rng(1)))
    residuals = fitted.residuals.diagnostics(predictor).residuals
    assert (residuals == fitted.residuals.diagnostics(predictor).residuals).all()
    # A quasi family has no distribution, so its residuals are only roughly normal.
    assert stats.kstest(residuals, "norm").statistic < (0.06 if model.family.quasi else 0.035)


@pytest.mark.parametrize("size", [0.1, 1, 20])
@pytest.mark.parametrize("name", ["poisson", "binomial"])
def test_overdispersion_is_seldom_claimed_of_sound_counts(name, size):
    rng, family, weight = np.random.default_rng(0), Family.of(name), np.full(60, 40.0)
    alarms = 0
    for _ in range(400):
        y = family.draw(np.full(60, size / 40), weight, 1.0, rng)
        mean = np.repeat(np.maximum(y.reshape(3, 20).mean(axis=1), 1e-9), 20)
        rows = Sample.of_rows([], np.empty((0, 60)), y, weight).take(kept := mean > 1e-9)
        df = 19 * kept.sum() / 20
        alarms += overdispersion_pvalue(family.distribution, rows, mean[kept], df) < 0.03
    assert alarms <= 20


def test_overdispersion_is_a_doubt_under_the_table():
    data = {"y": [2, 30, 8, 40, 1, 19, 3, 14], "g": list("aaaabbbb")}
    results = casanova.anova("y ~ g", data, family="poisson").fit()
    assert "quasipoisson" in results.doubts["overdispersion"]
    assert "overdispersed" in str(results.table("g"))
