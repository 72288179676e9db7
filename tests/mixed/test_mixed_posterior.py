"""The posterior rule judges each factor against its own error."""

import numpy as np
import pandas as pd
import pytest

import casanova
from tests.helpers import assert_close, partitions, quiet
from tests.mixed.designs import ADDITIVE, OATS, SPLIT_PLOT, split_plot


def posterior_fit(formula, data, **options):
    return casanova.penalized_anova(formula, data, **options).fit("posterior")


def assert_same_posterior(ours, theirs, factors):
    for factor in factors:
        assert partitions(ours)[factor] == partitions(theirs)[factor]
        assert_close(
            ours.posterior().together[factor], theirs.posterior().together[factor], 0, 1e-6
        )


@pytest.mark.parametrize("seed", range(6))
def test_whole_plots_are_grouped_as_their_means_would_be(seed):
    data = split_plot(seed, whole=(0, 0, 1, 2.5))
    data["y"] += 3 * data["block"]
    means = data.groupby(["block", "a"], as_index=False)["y"].mean()
    alone = posterior_fit("y ~ C(a) + (1 | block)", means)
    assert_same_posterior(posterior_fit(ADDITIVE, data), alone, "a")
    fixed = posterior_fit("y ~ C(a) + C(b) + C(block) + (1 | block:a)", data, unpenalized="block")
    alone = posterior_fit("y ~ C(a) + C(block)", means, unpenalized="block")
    assert_same_posterior(fixed, alone, "a")


def test_the_probability_that_two_whole_plot_levels_differ():
    results = posterior_fit(ADDITIVE, split_plot(1, whole=(0, 2), blocks=8))
    f = results.ols.anova_table().loc["a", "F"]
    # Sixteen whole plots leave 8 df within blocks: one for the factor, and 7 for its error.
    odds = np.exp((8 * np.log1p(f / 7) - np.log(16)) / 2)
    assert results.posterior().selected["a"] == pytest.approx(odds / (1 + odds))


@pytest.mark.parametrize("between", ["C(a) * C(c)", "C(a) + C(c)", "C(c) / C(a)"])
@pytest.mark.parametrize("seed", range(3))
def test_several_factors_between_subjects_share_their_error(between, seed):
    rng = np.random.default_rng(seed)
    cells = np.indices((3, 2)).reshape(2, -1).repeat(rng.integers(2, 6, 6), axis=1)
    subjects = pd.DataFrame({"a": cells[0], "c": cells[1]}).rename_axis("s").reset_index()
    subjects["y"] = 3 * (cells[0] > 1) * (1 + cells[1]) + 2 * rng.standard_normal(len(subjects))
    data = subjects.merge(pd.DataFrame({"b": range(3)}), how="cross")
    data["y"] += data["b"] + rng.standard_normal(len(data))
    means = data.groupby(["s", "a", "c"], as_index=False)["y"].mean()
    ours = posterior_fit(f"y ~ {between} + C(b) + (1 | s)", data)
    assert_same_posterior(ours, posterior_fit(f"y ~ {between}", means), "ac")


def test_subsamples_add_no_replicates():
    plots = split_plot(0, whole=(0, 0, 3), blocks=4)
    formula = "y ~ C(a) * C(b) + (1 | block / a / b)"
    found = []
    for count in (2, 20):
        data = plots.loc[plots.index.repeat(count)]
        found.append(
            posterior_fit(formula, data.assign(y=data["y"] + np.resize([-0.1, 0.1], len(data))))
        )
    assert_same_posterior(*found, "ab")


def test_intervals_have_the_width_of_the_whole_plot_error():
    model = casanova.penalized_anova(ADDITIVE, split_plot(0, whole=(0, 20, 40), blocks=4))
    results = model.fit("posterior", df_method="kenward-roger")
    ours = results.posterior(draws=8000).pairwise("a")
    classical = results.ols.pairwise("a", adjust="none")
    assert_close(ours["diff"], classical["diff"], 1e-3)
    assert_close(ours["upper"] - ours["lower"], classical["upper"] - classical["lower"], 0.06)


def test_an_empty_cell_a_covariate_and_lost_rows():
    data = split_plot(3, whole=(0, 0, 0, 8), kept=0.9).assign(x=lambda d: np.cos(d.index))
    data = data[(data["a"] != 1) | (data["b"] != 2)]
    with quiet():
        results = posterior_fit("y ~ C(a) * C(b) + x + (1 | block / a)", data)
    assert results.groups["a"] == [[0, 1, 2], [3]]
    assert results.posterior().selected["a"] > 0.99
    assert_close(results.resid.sum(), 0, atol=1e-8)


def test_oats():
    results = posterior_fit(SPLIT_PLOT, OATS)
    assert results.selected_factors == ["nitrogen"]
    assert results.posterior().selected["variety"] < 0.5
    assert "most probable groups" in str(results.summary())
