"""The penalized model with random terms."""

import numpy as np
import pytest
from scipy import stats

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.cli import main
from casanova.linear.mixed.clusters import Clusters
from tests.design.engines import convert, lazy
from tests.helpers import assert_close
from tests.mixed.designs import (
    ADDITIVE,
    OATS,
    SPLIT_PLOT,
    relative_covariance,
    repeated,
    split_plot,
)
from tests.oracle import Oracle

CROSSED = "y ~ C(a) * C(b) + (1 | block / a)"
BETWEEN = "y ~ C(group) + C(day) + (1 | subject)"
SD = {"block": 1.5, "block:a": 1.5, "Residual": 1}


@pytest.mark.filterwarnings("ignore:This fit dropped")
@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("formula", [ADDITIVE, CROSSED])
def test_the_fit_is_that_of_the_whitened_rows(formula, adaptive):
    data = split_plot(0, kept=0.8)
    weights = 1.0 + data.index.to_numpy() % 2
    model = casanova.penalized_anova(formula, data, adaptive=adaptive, weights=weights)
    results = model.fit()
    covariance = relative_covariance(results, data, weights)
    oracle = Oracle(formula, data, adaptive=adaptive, weights=weights, covariance=covariance)
    assert results.converged
    assert_close(results.predict(random=False), oracle.fitted(lam=results.lam), 0, 1e-5)
    half = model.fit(t=results.t / 2)
    assert_close(half.predict(random=False), oracle.fitted(t=half.t), 0, 1e-5)

    left = (data["y"] - results.predict(random=False)).to_numpy()
    solved = np.linalg.solve(covariance, left)
    density = stats.multivariate_normal(cov=covariance * (left @ solved) / len(data))
    assert results.llf == pytest.approx(density.logpdf(left))
    assert results.bic == pytest.approx(results.path["bic"].min())
    assert_close(results.resid, solved / weights, 0, 1e-8)


@pytest.mark.parametrize("criterion", ["bic", "pbic"])
def test_whole_plot_noise_is_not_taken_for_groups(criterion):
    found = np.zeros(2)
    for seed in range(30):
        data = split_plot(seed, whole=(0, 0, 0, 0))
        for i, formula in enumerate([ADDITIVE, "y ~ C(a) + C(b) + C(block)"]):
            results = casanova.penalized_anova(formula, data).fit(criterion)
            found[i] += "a" in results.selected_factors
    assert found[0] <= 6
    assert found[1] >= 18


def test_the_refit_keeps_the_whole_plots_apart():
    results = casanova.penalized_anova(SPLIT_PLOT, OATS).fit(df_method="kenward-roger")
    assert results.selected_factors == ["nitrogen"]
    assert len(results.refit().random_effects["block:variety"]) == 18
    assert "Kenward-Roger" in str(results.refit().summary())
    assert_close(results.variance_components, results.ols.variance_components)
    with pytest.warns(CasanovaWarning, match="no longer tells the units"):
        results.transform(OATS)


def test_every_plot_is_drawn():
    results = casanova.penalized_anova(SPLIT_PLOT, OATS).fit()
    for name in ("groups", "path", "criterion", "interaction"):
        assert getattr(results, f"plot_{name}")().axes
    points = results.plot_diagnostics().axes[0].lines[0].get_xydata()
    assert_close(np.sort(points[:, 0]), np.sort(results.fittedvalues))


@pytest.mark.parametrize("seed", range(5))
def test_folds_take_whole_units_and_keep_every_level(seed):
    data = repeated(seed)
    data = data[(data["day"] < 5) | (data["subject"] == 3)]
    design = casanova.anova(BETWEEN, data)._design
    clusters = Clusters.of(design.rows, design.sizes)
    fold = clusters.folds(design.rows, 4, np.random.default_rng(seed))
    by_subject = data.assign(fold=fold).groupby("subject")["fold"]
    assert (by_subject.nunique() == 1).all()
    assert np.flatnonzero(by_subject.first() < 0).tolist() == [3]
    assert all(data["group"][fold == k].nunique() == 2 for k in range(4))


def test_cross_validation_scores_held_out_blocks():
    data = split_plot(2, kept=0.9)
    results = casanova.penalized_anova(ADDITIVE, data).fit("cv")
    assert "6 folds of whole units" in str(results.summary())
    x = casanova.anova(ADDITIVE, data).exog
    lower = np.linalg.cholesky(relative_covariance(results, data))
    x, y = np.linalg.solve(lower, x), np.linalg.solve(lower, data["y"])
    error = 0.0
    for block in range(6):
        held = (data["block"] == block).to_numpy()
        error += np.sum((y[held] - x[held] @ np.linalg.lstsq(x[~held], y[~held])[0]) ** 2)
    assert results.path["cv"].iloc[-1] == pytest.approx(error / len(data))


def test_validation_sets_whole_units_aside():
    data = repeated(1)
    check = casanova.penalized_anova(BETWEEN, data).fit().validate()
    share = check.train.groupby(data["subject"]).mean()
    assert share.groupby(share.index % 2).agg(sorted).tolist() == [[0] * 4 + [1] * 4] * 2
    assert check.results.nobs == 48
    assert list(check.results.variance_components.index) == ["subject", "Residual"]


def test_resampling_that_cannot_be_valid_is_refused():
    crossed = casanova.penalized_anova("yield ~ nitrogen + (1 | block) + (1 | variety)", OATS)
    for call in (lambda: crossed.fit("cv"), crossed.fit().validate):
        with pytest.raises(CasanovaError, match="'block', 'variety' are crossed"):
            call()
    few = casanova.penalized_anova(ADDITIVE, split_plot(0, blocks=3))
    with pytest.raises(CasanovaError, match="only 3 independent sets of 'block'"):
        few.fit().validate()
    with pytest.raises(CasanovaError, match=r"fsr.*one error term"):
        few.fit("fsr")


def test_the_bootstrap_draws_new_whole_plots():
    # With new subplot errors alone, these whole plots would never change their groups.
    data = split_plot(0, whole=(0, 0, 2, 2))
    data["y"] += 30 * data.groupby(["block", "a"])["y"].transform("mean")
    results = casanova.penalized_anova(ADDITIVE, data).fit()
    stability = results.stability(30)
    assert stability.same["a"] < 0.8
    assert stability.selected["b"] == 1
    assert stability.same.equals(results.stability(30).same)


@lazy
def test_the_bootstrap_ignores_the_order_in_which_an_engine_gives_cells(engine):
    first, second = (
        casanova.penalized_anova(SPLIT_PLOT, convert(engine, rows)).fit().stability(8).together
        for rows in (OATS, OATS.iloc[::-1])
    )
    assert all(first[name].equals(second[name]) for name in first)


def test_a_split_plot_can_be_planned_from_one_block():
    block = split_plot(0, whole=(0, 0), blocks=1).assign(y=lambda d: 2.5 * d["a"])
    methods = {"t": {"adjust": "none", "unpenalized": "b"}}
    plan = casanova.simulate(ADDITIVE, block, replicates=6, sd=SD, methods=methods, draws=150)
    table = plan.iloc[0]
    shift = 2.5 / np.sqrt(2 * (1.5**2 + 1 / 4) / 6)
    power = stats.ncf.sf(stats.f.isf(0.05, 1, 5), 1, 5, shift**2)
    assert abs(table["power"] - power) < 3 * table["power_se"]


@pytest.mark.parametrize(
    ("formula", "sd", "message"),
    [
        (ADDITIVE, 1.0, "sd={'block': 1.0, 'block:a': 1.0, 'Residual': 1.0}"),
        (ADDITIVE, {**SD, "blok": 1}, "Did you mean 'block'"),
        (ADDITIVE, {**SD, "Residual": 0}, "Use a positive number"),
        ("y ~ C(a) + C(block) + (1 | block:a)", SD, "use replicates=1"),
    ],
)
def test_a_plan_needs_every_variance_and_new_units(formula, sd, message):
    with pytest.raises(CasanovaError, match=message):
        casanova.simulate(formula, split_plot(0).assign(y=0.0), sd=sd)


def test_one_command_prints_the_split_plot(tmp_path, capsys):
    OATS.to_csv(path := tmp_path / "oats.csv", index=False)
    assert main([str(path), SPLIT_PLOT, "--df-method", "kenward-roger"]) == 0
    printed = capsys.readouterr().out
    for text in ("0.2724", "block:variety", "Kenward-Roger", "variety: 3 levels in 1 group"):
        assert text in printed


def test_the_command_keeps_the_spelling_of_units(tmp_path, capsys):
    data = split_plot(0, blocks=3)
    data["block"] = np.array(["1.1", "1.10", "1.2"])[data["block"]]
    data.to_csv(path := tmp_path / "plots.csv", index=False)
    assert main([str(path), ADDITIVE, "--format", "csv"]) == 0
    assert '\n"block","3",' in capsys.readouterr().out
