"""`ranking` and `heritability`, against closed forms and Dunnett's tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import casanova
from casanova import CasanovaError
from casanova.groupings.means import best
from tests.helpers import load


def trial(size, sd, seed=0, blocks=3):
    rng = np.random.default_rng(seed)
    a, b = np.indices((size, blocks)).reshape(2, -1)
    y = 50 + sd * rng.normal(size=size)[a] + b + rng.normal(size=len(a))
    return pd.DataFrame({"a": [f"v{i:02d}" for i in a], "b": b, "y": y})


@pytest.mark.parametrize("formula", ["y ~ a + C(b)", "y ~ C(b) + (1 | a)", "y ~ a + (1 | b)"])
def test_a_balanced_trial_is_shrunk_by_one_less_the_inverse_of_f(formula):
    data = trial(12, 1)
    fixed = casanova.anova("y ~ a + C(b)", data).fit()
    table = casanova.anova(formula, data).fit().ranking("a", top=3)
    means = data.groupby("a")["y"].mean().sort_values(ascending=False)
    share = 1 - 1 / fixed.anova_table().loc["a", "F"]
    assert list(table) == ["mean", "se", "predicted", "p_top", "contender"]
    assert table.index.tolist() == means.index.tolist()
    np.testing.assert_allclose(table["mean"], means)
    shrunken = means.mean() + share * (means - means.mean())
    np.testing.assert_allclose(table["predicted"], shrunken, rtol=1e-6)
    noise = np.random.default_rng(1).normal(0, np.sqrt(share * fixed.scale / 3), (50_000, 12))
    places = stats.rankdata(-(shrunken.to_numpy() + noise), axis=1)
    np.testing.assert_allclose(table["p_top"], (places <= 3).mean(axis=0), atol=0.012)
    assert table["p_top"].sum() == pytest.approx(3)


def test_an_unbalanced_factor_is_ranked_alike_as_fixed_and_as_random():
    data = load("chickwts")
    fixed = casanova.anova("weight ~ feed", data).fit().ranking("feed")
    random = casanova.anova("weight ~ (1 | feed)", data).fit().ranking("feed")
    pd.testing.assert_frame_equal(fixed, random, rtol=1e-3, atol=5e-3, check_index_type=False)
    assert fixed.index[fixed["contender"]].tolist() == ["sunflower", "casein", "meatmeal"]


@pytest.mark.parametrize(
    ("size", "df", "critical"), [(4, 20, 2.19), (10, 10, 2.81), (6, np.inf, 2.23)]
)
def test_contenders_end_at_dunnetts_one_sided_critical_value(size, df, critical):
    # The critical values are those of Dunnett (1955), table 1a, to two decimals.
    means = np.array([0, 0.015 - critical, -0.015 - critical, *[-9] * (size - 3)])
    variances = 1 - np.eye(size)
    found = best.contenders(means - means[:, None], variances, np.full((size, size), df), 0.05)
    assert found.tolist() == [True, True] + [False] * (size - 2)


def test_heritability_of_a_balanced_trial_is_that_of_a_level_mean():
    results = casanova.anova("y ~ C(b) + (1 | a)", trial(12, 1)).fit()
    genetic, residual = results.variance_components
    assert results.heritability("a") == pytest.approx(genetic / (genetic + residual / 3))


def test_heritability_of_an_unbalanced_trial_follows_the_mixed_model_equations():
    data = trial(10, 1.5, blocks=4).sample(frac=0.7, random_state=0)
    results = casanova.anova("y ~ (1 | a) + (1 | b)", data).fit()
    variance = results.variance_components
    a, b = (pd.get_dummies(data[name]).to_numpy(float) for name in "ab")
    columns = np.column_stack([a, b, np.ones(len(data))])
    ridge = [*[1 / variance["a"]] * 10, *[1 / variance["b"]] * 4, 0]
    errors = np.linalg.inv(columns.T @ columns / variance["Residual"] + np.diag(ridge))
    i, j = np.triu_indices(10, 1)
    difference = np.mean(errors[i, i] + errors[j, j] - 2 * errors[i, j])
    assert results.heritability("a") == pytest.approx(1 - difference / (2 * variance["a"]))


@pytest.mark.parametrize("formula", ["y ~ a + C(b)", "y ~ C(b) + (1 | a)"])
def test_with_no_variance_every_level_has_the_same_chance(formula):
    data = trial(8, 0)
    data["y"] -= 0.9 * data.groupby("a")["y"].transform("mean")
    table = casanova.anova(formula, data).fit().ranking("a", top=2)
    means = data.groupby("a")["y"].mean().sort_values(ascending=False)
    np.testing.assert_allclose(table["mean"], means)
    np.testing.assert_allclose(table["predicted"], data["y"].mean())
    assert table["p_top"].eq(0.25).all() and table["contender"].all()
    assert "estimated at zero" in table.attrs["notes"][-1]


@pytest.mark.parametrize("formula", ["y ~ a + C(b)", "y ~ C(b) + (1 | a)"])
def test_units_names_and_direction_do_not_matter(formula):
    data = trial(15, 1).sample(frac=0.85, random_state=0)
    table = casanova.anova(formula, data).fit().ranking("a", top=2)
    other = data.assign(y=-1e6 * data["y"], a=data["a"].str[::-1]).iloc[::-1]
    again = casanova.anova(formula, other).fit().ranking("a", top=2, order="ascending")
    assert again.index.str[::-1].tolist() == table.index.tolist()
    np.testing.assert_allclose(again["predicted"], -1e6 * table["predicted"], rtol=1e-6)
    np.testing.assert_allclose(again["p_top"], table["p_top"], atol=1e-3)
    assert again["contender"].tolist() == table["contender"].tolist()


def test_the_best_is_the_highest_response_under_a_decreasing_link():
    from statsmodels.genmod.families import Gamma

    table = casanova.anova("weight ~ feed", load("chickwts"), family=Gamma()).fit().ranking("feed")
    assert table.index[[0, -1]].tolist() == ["sunflower", "horsebean"]


@pytest.mark.filterwarnings("ignore:There are only zeros")
def test_a_level_of_zero_counts_comes_last():
    counts = {"p": [9, 12, 8, 11], "q": [0, 0, 0, 0], "r": [0, 1, 0, 0], "s": [7, 8, 9, 5]}
    data = pd.DataFrame(counts).melt(var_name="a", value_name="y")
    table = casanova.anova("y ~ a", data, family="poisson").fit().ranking("a")
    assert "".join(table.index) == "psrq"
    assert table["contender"].tolist() == [True, True, False, False]
    assert table.loc["p", "predicted"] == pytest.approx(np.log(10), abs=0.05)


def test_a_level_without_an_estimate_comes_last_and_is_not_ruled_out():
    data = pd.concat([trial(5, 3, seed) for seed in (0, 0)]).query("a != 'v00' or b > 0")
    data["y"] += np.cos(np.arange(len(data)))
    results = casanova.anova("y ~ a * C(b)", data).fit()
    with pytest.warns(casanova.CasanovaWarning, match="1 of the means of a cannot be estimated"):
        table = results.ranking("a")
    assert table.index[-1] == "v00" and table["contender"].iloc[-1]
    assert table["p_top"].isna().tolist() == [False] * 4 + [True]


def test_a_penalized_fit_ranks_the_levels_of_its_full_model():
    data = trial(8, 1)
    results = casanova.penalized_anova("y ~ a + (1 | b)", data).fit("posterior")
    classical = casanova.anova("y ~ a + (1 | b)", data).fit()
    pd.testing.assert_frame_equal(results.ranking("a"), classical.ranking("a"))
    assert results.heritability("b") == pytest.approx(classical.heritability("b"))


def test_mistakes_are_explained():
    results = casanova.anova("y ~ a + (1 | b)", trial(5, 1)).fit()
    with pytest.raises(CasanovaError, match=r"Write it as \(1 \| a\)"):
        results.heritability("a")
    with pytest.raises(CasanovaError, match=r"random term.*'c'"):
        results.heritability("c")
    with pytest.raises(CasanovaError, match="top=6 is more than the 5 levels"):
        results.ranking("a", top=6)
    with pytest.raises(CasanovaError, match="order='best'"):
        results.ranking("a", order="best")


def test_the_cells_of_an_additive_model_are_shrunk_without_interaction():
    table = casanova.anova("y ~ a + C(b)", trial(5, 3)).fit().ranking("a:b")
    predicted = table["predicted"].unstack().to_numpy()
    np.testing.assert_allclose(np.diff(np.diff(predicted), axis=0), 0, atol=1e-8)
    assert 0.8 < table["predicted"].std() / table["mean"].std() < 1


def test_a_covariance_from_fewer_clusters_than_means_leaves_no_contrast_certain():
    root = np.random.default_rng(0).normal(size=(8, 3))
    variances = ((root[:, None] - root) ** 2).sum(axis=2)
    predicted = best.shrink(3.0 * np.arange(8), (root**2).sum(axis=1), variances)
    assert np.linalg.matrix_rank(predicted.covariance, tol=1e-6) == 7
