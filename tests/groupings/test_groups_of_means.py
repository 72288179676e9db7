"""``adjust="groups"``, against a listing of every grouping and against the usual tests."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import casanova
from casanova.groupings.means import sorted_means
from casanova.groupings.means.sorted_means import group_sorted_means
from casanova.inference.groups import count_replicates


def score(labels, means, covariance, df, units):
    """Return the score of a grouping and the p-value of its merges, from their definitions."""
    size, groups = len(means), labels[-1] + 1
    merges = np.diff(np.eye(size), axis=0)[np.diff(labels) == 0]
    wald = merges @ means @ np.linalg.solve(merges @ covariance @ merges.T, merges @ means)
    closed = max(len(merges), 1)
    if np.isinf(df):
        misfit, pvalue = wald, stats.chi2.sf(wald, closed)
    else:
        misfit, pvalue = (
            (df + size - 1) * np.log1p(wald / df),
            special.fdtrc(closed, df, wald / closed),
        )
    prior = (groups - 1) * np.log(units) - 2 * special.gammaln(np.bincount(labels)).sum()
    return misfit + prior + 2 * (groups > 1), pvalue


def best_by_listing(means, covariance, apart, df, units, split):
    found = []
    for cuts in itertools.product([0, 1], repeat=len(means) - 1):
        labels = np.cumsum([0, *cuts])
        if (apart & (labels[:, None] == labels)).any() or (split and not any(cuts)):
            continue
        value, pvalue = score(labels, means, covariance, df, units)
        found += [(value, labels.tolist())] * int(pvalue >= 0.01)
    return min(found)[1]


def awkward_means(rng, size):
    """Return sorted means with unequal, correlated errors, and the pairs with a large t."""
    root = np.hstack([np.diag(np.exp(rng.normal(0, 0.6, size))), rng.normal(0, 0.4, (size, 2))])
    means = rng.choice([0, 1, 3]) * rng.integers(3, size=size) + root @ rng.normal(size=size + 2)
    root, means = root[np.argsort(means)], np.sort(means)
    variances = ((root[:, None] - root) ** 2).sum(axis=2)
    return means, root @ root.T, variances, np.subtract.outer(means, means) ** 2 > 11 * variances


@pytest.mark.parametrize("seed", range(24))
def test_few_means_get_the_lowest_score_of_all_allowed_groupings(seed):
    means, covariance, variances, apart = awkward_means(np.random.default_rng(seed), 2 + seed % 7)
    df, split = [6, 40, np.inf][seed % 3], seed % 4 == 0
    found = group_sorted_means(means, variances, apart, df=df, units=30, must_split=lambda: split)
    assert found.tolist() == best_by_listing(means, covariance, apart, df, 30, split)


def test_the_search_for_many_means_nearly_always_finds_the_best(monkeypatch):
    agree = 0
    for seed in range(30):
        means, covariance, variances, apart = awkward_means(np.random.default_rng(seed), 12)
        options = {"df": 30, "units": 48, "must_split": lambda: True}
        listed = group_sorted_means(means, variances, apart, **options)
        with monkeypatch.context() as patch:
            patch.setattr(sorted_means, "MAX_LISTED", 0)
            found = group_sorted_means(means, variances, apart, **options)
        assert not (apart & (found[:, None] == found)).any() and found[-1] > 0
        assert score(found, means, covariance, 30, 48)[1] >= 0.01
        agree += np.array_equal(found, listed)
    assert agree >= 28


def one_way(effects, counts, seed=0):
    rng = np.random.default_rng(seed)
    level = np.repeat(np.arange(len(effects)), counts)
    y = np.asarray(effects, float)[level] + rng.standard_normal(len(level))
    return pd.DataFrame({"y": y, "a": [f"v{i:03d}" for i in level], "b": np.arange(len(y)) % 3})


def check_against_tests(results, alpha=0.05):
    letters = results.letters("a", "groups", alpha=alpha)
    ranked = letters[results.means("a")["mean"].sort_values().index]
    assert ranked.str.len().eq(1).all() and ranked.is_monotonic_increasing
    pairs = results.pairwise("a", alpha=alpha).query("reject")
    assert (letters[pairs["level1"]].to_numpy() != letters[pairs["level2"]].to_numpy()).all()
    assert letters.nunique() > 1 or results.anova_table().loc["a"].iloc[-1] > alpha
    return letters


@pytest.mark.parametrize("seed", range(8))
def test_letters_rank_the_means_and_agree_with_the_tests(seed):
    rng = np.random.default_rng(seed)
    size = [5, 25][seed % 2]
    data = one_way(rng.normal(0, 0.2 * seed, size), rng.choice([2, 3, 30], size), seed)
    check_against_tests(casanova.anova("y ~ a", data).fit(), alpha=[0.05, 0.3][seed // 4])


def test_a_one_way_design_gets_the_groups_of_the_definition():
    counts = np.array([3, 9, 4, 4, 12, 5])
    data = one_way([0, 0, 1, 1, 2.5, 2.5], counts)
    results = casanova.anova("y ~ a", data).fit()
    means = data.groupby("a")["y"].mean()
    order = np.argsort(means.to_numpy())
    covariance = np.diag(results.scale / counts[order])
    best = best_by_listing(means.iloc[order].to_numpy(), covariance, False, 31, 37, True)
    assert results.letters("a", "groups").iloc[order].tolist() == ["abc"[g] for g in best]


@pytest.mark.parametrize(
    ("formula", "options", "fit_options"),
    [
        ("y ~ a + (1 | b)", {}, {}),
        ("y ~ a + C(b)", {}, {"cov_type": "HC3"}),
        ("count ~ a + C(b)", {"family": "poisson"}, {}),
        ("count ~ a", {"family": "quasipoisson"}, {}),
    ],
)
def test_every_model_finds_clear_groups(formula, options, fit_options):
    data = one_way([0, 3, 0, 6, 3, 6], 12, seed=1)
    data["count"] = np.round(np.exp(1.5 + data["y"] / 3))
    letters = check_against_tests(casanova.anova(formula, data, **options).fit(**fit_options))
    assert "".join(letters) == "abacbc"


def test_groups_are_found_within_each_level_of_by():
    data = one_way([0, 0, 0, 0], 18)
    data["y"] += 4 * ((data["a"] == "v001") & (data["b"] == 0)) - 4 * (data["b"] == 2) * (
        data["a"] > "v001"
    )
    letters = casanova.anova("y ~ a * C(b)", data).fit().letters("a", "groups", by="b")
    assert "".join(letters) == "abaa" + "aaaa" + "bbaa"


def test_units_names_and_row_order_do_not_matter():
    data = one_way(np.repeat([0, 1, 2], 10), 4).round(0)  # Rounding makes many ties.
    letters = casanova.anova("y ~ a", data).fit().letters("a", "groups")
    names = dict(
        zip(letters.index, np.random.default_rng(1).permutation(letters.index), strict=True)
    )
    other = data.assign(y=1e-7 * data["y"] + 1e-3, a=data["a"].map(names)).sample(
        frac=1, random_state=0
    )
    again = casanova.anova("y ~ a", other).fit().letters("a", "groups")
    assert again[letters.index.map(names)].tolist() == letters.tolist()


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
def test_levels_with_only_zero_counts_are_the_lowest_and_join_those_they_resemble():
    counts = {"p": [9, 12, 8, 11], "q": [0, 0, 0, 0], "r": [0, 1, 0, 0], "s": [0, 0, 0, 0]}
    data = pd.DataFrame(counts).melt(var_name="a", value_name="y")
    letters = casanova.anova("y ~ a", data, family="poisson").fit().letters("a", "groups")
    assert "".join(letters) == "baaa"
    data.loc[data["a"] == "r", "y"] = [10, 9, 12, 8]
    letters = casanova.anova("y ~ a", data, family="poisson").fit().letters("a", "groups")
    assert "".join(letters) == "baba"


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
def test_a_mean_that_cannot_be_estimated_has_no_letter():
    data = one_way([0, 0, 5, 5], 9, seed=1).query("not (a == 'v003' and b == 0)")
    letters = casanova.anova("y ~ a * C(b)", data).fit().letters("a", "groups")
    assert letters.fillna("-").tolist() == ["a", "a", "b", "-"]


@pytest.mark.filterwarnings("ignore::casanova.CasanovaWarning")
def test_an_exact_fit_groups_only_equal_means():
    data = pd.DataFrame({"a": list("ppqqrrss"), "y": np.repeat([0.3, 0.1 + 0.2, 0.31, 7], 2)})
    assert "".join(casanova.anova("y ~ a", data).fit().letters("a", "groups")) == "aabc"


def test_the_cells_of_an_additive_model_can_be_grouped():
    data = one_way([0, 0, 5], 12)
    letters = casanova.anova("y ~ a + C(b)", data).fit().letters("a:b", "groups")
    assert "".join(letters) == "aaaaaabbb"


def test_replicates_are_whole_plots_for_a_whole_plot_factor_and_rows_otherwise():
    oats = casanova.datasets.load("oats")
    fit = casanova.anova("yield ~ variety * nitrogen + (1 | block / variety)", oats).fit()._fit
    assert count_replicates(fit, (0,)) == 18
    assert count_replicates(fit, (1,)) == 72
    assert count_replicates(fit, (1,), by={0: 2}) == 24
