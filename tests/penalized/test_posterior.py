"""The posterior rule, against scoring every grouping by plain least squares."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.groupings.posterior import sampler
from casanova.penalized.penalty import effects, weights
from tests.helpers import load


def partitions(size):
    rows = [[0]]
    for _ in range(size - 1):
        rows = [[*row, label] for row in rows for label in range(max(row) + 2)]
    return [np.array(row) for row in rows]


def as_sets(labels):
    return {frozenset(np.flatnonzero(labels == k).tolist()) for k in set(labels)}


def dummies(*codes):
    return pd.get_dummies(pd.MultiIndex.from_arrays(codes).factorize()[0]).to_numpy(float)


def layout(seed, shape, crossed, lost=0.2):
    rng = np.random.default_rng(seed)
    codes = np.indices(shape).reshape(len(shape), -1).repeat(3, axis=1)
    data = pd.DataFrame(dict(zip("ab", codes, strict=False)))
    data = data[(np.arange(len(data)) % 3 == 0) | (rng.random(len(data)) > lost)].copy()
    data["x"], data["w"] = rng.normal(size=len(data)), rng.uniform(0.5, 2, len(data))
    data["y"] = rng.normal(size=len(data)) + 0.5 * data.x
    for name, size in zip("ab", shape, strict=False):
        data["y"] += rng.uniform(0, 2) * rng.integers(3, size=size)[data[name]]
    if crossed:
        data["y"] += rng.uniform(0, 2) * (data.a == 0) * (data.b == 0)
    return data


class Brute:
    """Every grouping of `a` and `b`, scored as docs/method.md says."""

    def __init__(self, data, crossed):
        self.n, root = len(data), np.sqrt(data.w.to_numpy())
        sizes = data.a.nunique(), data.b.nunique()
        self.groupings = list(itertools.product(*map(partitions, sizes)))
        fits = []
        for a, b in self.groupings:
            x = (
                [dummies(a[data.a], b[data.b])]
                if crossed
                else [dummies(a[data.a]), dummies(b[data.b])]
            )
            x = np.column_stack([*x, data.x]) * root[:, None]
            coef, _, rank, _ = np.linalg.lstsq(x, data.y * root)
            rss = np.sum((data.y * root - x @ coef) ** 2)
            score = (self.n - 2) * math.log(rss) + (a.max() + b.max()) * math.log(self.n)
            score += crossed * a.max() * b.max() * (1 + math.log(self.n / math.prod(sizes)))
            score -= 2 * sum(math.lgamma(size) for g in (a, b) for size in np.bincount(g))
            fits.append((score, rss, rank))
        self.score, self.rss, self.rank = (
            column.reshape(-1, len(partitions(sizes[1]))) for column in np.array(fits).T
        )
        weight = np.exp((self.score.min() - self.score.ravel()) / 2)
        self.weight = weight / weight.sum()

    def merge_pvalues(self, axis):
        rss, rank = (np.take(table, [-1], axis) for table in (self.rss, self.rank))
        df, left = rank - self.rank, self.n - rank
        with np.errstate(all="ignore"):
            return stats.f.sf((self.rss - rss) / df / (rss / left), df, left)

    def rating(self):
        barred = (self.merge_pvalues(0) < 0.01) | (self.merge_pvalues(1) < 0.01)
        kept = np.array([int(a.any()) + int(b.any()) for a, b in self.groupings])
        return np.where(barred.ravel(), np.inf, self.score.ravel() + 2 * kept)

    def find(self, groups):
        found = [{frozenset(g) for g in groups[name]} for name in "ab"]
        return next(i for i, own in enumerate(self.groupings) if list(map(as_sets, own)) == found)

    def together(self, f):
        own = np.array([grouping[f] for grouping in self.groupings])
        return np.tensordot(self.weight, own[:, :, None] == own[:, None], 1)


def fit(data, crossed, **options):
    formula = f"y ~ C(a) {'*' if crossed else '+'} C(b) + x"
    return casanova.penalized_anova(formula, data, weights="w", **options).fit("posterior")


@pytest.mark.parametrize("crossed", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_fit_and_the_probabilities_are_those_of_brute_force(seed, crossed):
    data = layout(seed, (4, 3), crossed)
    results, brute = fit(data, crossed), Brute(data, crossed)
    at, posterior = brute.find(results.groups), results.posterior()
    assert at == brute.rating().argmin()
    assert results.ssr == pytest.approx(brute.rss.ravel()[at])
    assert results.df_model == brute.rank.ravel()[at] - 1
    assert posterior.exact
    for f, name in enumerate("ab"):
        np.testing.assert_allclose(posterior.together[name], brute.together(f), atol=1e-9)
        own = [grouping[f] for grouping in brute.groupings]
        same = [np.array_equal(groups, own[at]) for groups in own]
        assert posterior.probability[name] == pytest.approx(brute.weight @ same)
        assert posterior.selected[name] == pytest.approx(brute.weight @ [g.any() for g in own])
        top = posterior.top(name, 100)
        assert top["probability"].is_monotonic_decreasing
        assert top["probability"].sum() == pytest.approx(1)


RING = [(i, (i + 1) % 5) for i in range(5)]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ C(a) + C(b) + x", {}),
        ("y ~ C(a) * C(b)", {}),
        ("y ~ C(a) * x + C(b)", {}),
        ("y ~ C(a) * C(b)", {"ordinal": "a"}),
        ("y ~ C(a) + C(b)", {"adjacency": {"a": [*RING, (0, 2)]}}),
        ("y ~ C(b) / C(a)", {}),
    ],
)
def test_the_chains_find_the_exact_probabilities(formula, options, monkeypatch):
    data = layout(3, (5, 3), True)
    if "/" in formula:
        data = data[data.a < 3].assign(y=lambda d: np.cos(np.arange(len(d)) ** 2) + 0.5 * d.b)
    results = casanova.penalized_anova(formula, data, **options).fit("posterior")
    exact = results.posterior()
    monkeypatch.setattr(sampler, "LISTING_OPERATIONS", 0)
    sampled = results.posterior(6000)
    assert exact.exact
    assert sampled.converged
    assert not sampled.exact
    for name in "ab":
        np.testing.assert_allclose(sampled.together[name], exact.together[name], atol=0.05)
    np.testing.assert_allclose(sampled.selected, exact.selected, atol=0.05)


def test_chains_that_start_far_away_arrive():
    data = layout(0, (9, 8), False).assign(y=lambda d: d.y + 30 * (d.a % 2) + 30 * (d.b % 2))
    posterior = casanova.penalized_anova("y ~ C(a) + C(b)", data).fit("posterior").posterior()
    assert posterior.converged
    assert not posterior.exact
    assert posterior.together["a"].loc[0, 1] == posterior.together["b"].loc[0, 1] == 0


def test_draws_repeat_with_their_seed_and_too_few_are_called_rough():
    data = layout(0, (14,), False)
    results = casanova.penalized_anova("y ~ C(a)", data).fit("posterior")
    first, again, other = (results.posterior(800, seed).pairwise("a") for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    with pytest.warns(CasanovaWarning, match="chains disagree about 'a'.*draws="):
        assert not results.posterior(8).converged


def test_intervals_are_the_classical_ones_where_no_merge_is_credible():
    data = layout(1, (3, 2), False).assign(y=lambda d: d.y + 30 * d.a + 30 * d.b + 0.1 * d.a * d.x)
    results = casanova.penalized_anova("y ~ C(a) * x + C(b)", data).fit("posterior")
    found = results.posterior(40_000).pairwise("a", 0.1)
    classical = results.ols.pairwise("a", adjust="none", alpha=0.1)
    np.testing.assert_allclose(found["diff"], classical["diff"])
    width = (classical["upper"] - classical["lower"]).min()
    for side in ("lower", "upper"):
        np.testing.assert_allclose(found[side], classical[side], atol=0.02 * width)


@pytest.mark.parametrize(
    "formula", ["y ~ C(a) * C(b) + x", "y ~ C(a) / C(b)", "y ~ C(a) * x + C(b)", "y ~ 0 + C(a):x"]
)
@pytest.mark.parametrize("coding", ["effect", "reference"])
def test_the_effects_are_those_of_the_refit(formula, coding):
    data = layout(2, (5, 3), True).assign(x=lambda d: 10 + d.x)
    results = casanova.penalized_anova(formula, data, coding=coding).fit("posterior")
    refit = results.refit()
    np.testing.assert_allclose(results.fittedvalues, refit.fittedvalues)
    assert (results.df_model, results.bic) == pytest.approx((refit.df_model, refit.bic))
    assert np.isnan([results.t, results.lam]).all()
    assert results.path["t"].is_monotonic_increasing


def test_empty_cells_are_filled_alike_in_small_and_large_models(monkeypatch):
    data = layout(4, (6, 4), True).assign(y=lambda d: d.y + 9 * d.a + 9 * d.b)
    data = data[(data.a + data.b != 3) | (data.a == 0)]
    found = []
    for small in (effects.SMALL, 0):
        monkeypatch.setattr(effects, "SMALL", small)
        with pytest.warns(CasanovaWarning, match="least interaction"):
            found.append(casanova.penalized_anova("y ~ C(a) * C(b)", data).fit("posterior"))
    for term, values in found[0].effects.items():
        np.testing.assert_allclose(found[1].effects[term], values, atol=1e-8)


@pytest.mark.parametrize("small", [500, 0])
def test_a_disconnected_design_is_refused(small, monkeypatch):
    monkeypatch.setattr(effects, "SMALL", small)
    data = layout(0, (4, 4), False).query("(a < 2) == (b < 2)")
    with pytest.raises(CasanovaError, match=r"disconnected.* of a "):
        casanova.penalized_anova("y ~ C(a) + C(b)", data).fit("posterior")


def test_summaries_give_the_groups_and_probabilities_of_their_rows():
    data = layout(5, (5, 3), True, lost=0)
    table = data.groupby(["a", "b"], as_index=False)["y"].agg(["mean", "std", "count"])
    rows = casanova.penalized_anova("y ~ C(a) * C(b)", data).fit("posterior")
    cells = casanova.PenalizedANOVA.from_summary("mean ~ C(a) * C(b)", table, n="count", sd="std")
    assert cells.fit("posterior").groups == rows.groups
    np.testing.assert_allclose(
        cells.fit().posterior().together["a"], rows.posterior().together["a"]
    )


def test_options_restrict_the_groups():
    data = layout(0, (5, 3), False).assign(y=lambda d: np.cos(d.index**2) + 9 * (d.a == 2))
    assert fit(data, False).groups == {"a": [[0, 1, 3, 4], [2]], "b": [[0, 1, 2]]}
    groups = fit(data, False, ordinal="a", unpenalized="b").groups
    assert sorted(groups["a"]) == [[0, 1], [2], [3, 4]]
    assert len(groups["b"]) == 3


def test_an_exact_fit_merges_only_equal_levels():
    data = layout(0, (4, 3), False).assign(y=lambda d: 1e-3 * (d.a > 1) + (d.b > 0))
    with pytest.warns(CasanovaWarning, match="fits the data exactly"):
        assert fit(data, False).groups == {"a": [[0, 1], [2, 3]], "b": [[0], [1, 2]]}


def test_a_saturated_model_borrows_its_error_from_the_interaction():
    data = layout(0, (6, 5), False, lost=1).assign(
        y=lambda d: np.cos(d.a + 1.26 * d.b) + 9 * (d.a > 2)
    )
    results = casanova.penalized_anova("y ~ C(a) * C(b)", data).fit("posterior")
    assert results.groups == {"a": [[0, 1, 2], [3, 4, 5]], "b": [[0, 1, 2, 3, 4]]}
    assert "highest interaction" in " ".join(str(results.summary()).split())


def trial(varieties, blocks, sd, seed):
    rng = np.random.default_rng(seed)
    a, b = np.indices((varieties, blocks)).reshape(2, -1)
    y = sd * rng.normal(size=varieties)[a] + b + rng.normal(size=len(a))
    return pd.DataFrame({"a": a, "b": b, "y": y})


def test_a_significant_factor_with_many_small_effects_is_kept():
    model = casanova.penalized_anova("y ~ C(a) + C(b)", trial(60, 3, 0.8, 1), unpenalized="b")
    with pytest.warns(CasanovaWarning, match=r'dropped a, although its F test.*fit\("posterior"\)'):
        dropped = model.fit("pbic")
    assert "Warning: This fit dropped a" in str(dropped.summary())
    assert model.fit("posterior").selected_factors == ["a", "b"]


def test_noise_is_left_whole_and_a_split_of_it_is_doubted():
    models = [
        casanova.penalized_anova("y ~ C(a) + C(b)", trial(40, 3, 0, seed), unpenalized="b")
        for seed in range(40)
    ]
    assert sum(len(model.fit("posterior").groups["a"]) > 1 for model in models) <= 3
    text = " ".join(str(models[1].fit("aic").summary()).split())
    assert "splits a (p = " in text
    assert 'may be noise. Use fit("posterior")' in text


def test_merges_are_tested_against_the_same_fit_with_the_factor_whole():
    data = layout(0, (4, 3), False)
    results, brute = fit(data, False), Brute(data, False)
    rule, partition = results._labelled.rule, results._labelled.tuned.partition
    for f in range(2):
        p = brute.merge_pvalues(f).ravel()[brute.find(results.groups)]
        assert rule.merge_test(partition, f).pvalue == pytest.approx(p, nan_ok=True)


def test_methods_stand_side_by_side():
    model = casanova.penalized_anova("weight ~ feed", load("chickwts"))
    methods = ["posterior", "aic", "scott-knott", "holm"]
    results = model.fit()
    table = results.letters("feed", methods=methods, order="descending")
    assert list(table) == ["n", "mean", "effect", "penalized", *methods]
    assert table["mean"].is_monotonic_decreasing
    for name in methods[:2]:
        groups = [set(own.index) for _, own in table.groupby(name)]
        assert groups == [set(group) for group in model.fit(name).groups["feed"][::-1]]
    for name in methods[2:]:
        letters = results.ols.letters("feed", adjust=name, order="descending")
        assert table[name].to_dict() == letters.to_dict()
    assert list(results.summary(methods=methods).tables[2])[-4:] == methods
    names = [text.get_text() for text in results.plot_groups(methods=methods).axes[0].texts]
    assert names == ["Penalized", "posterior", "AIC", "Scott-Knott", "Holm"]
    with pytest.raises(CasanovaError, match=r"methods='dunnett'.*'posterior'"):
        results.letters("feed", methods=["dunnett"])


def test_a_dropped_nested_factor_gets_one_statement():
    data = trial(3, 4, 0, 0).assign(y=lambda d: 9 * d.a + np.cos(d.index**2), b=lambda d: d.b % 2)
    text = str(casanova.penalized_anova("y ~ C(a) / C(b)", data).fit("posterior").summary())
    assert "6 levels that are equal within each a" in text
    assert "Dropped from the model: b." in text


def test_simulation_compares_it_with_scott_and_knott():
    methods = ["posterior", "scott-knott"]
    table = casanova.simulate({"a": [0, 0, 9, 9]}, replicates=9, methods=methods, draws=40)
    assert table["power"].tolist() == [1, 1]
    assert (table["exact"] >= 0.75).all()


def test_two_factors_cannot_hide_an_interaction_behind_each_other():
    rng = np.random.default_rng(0)
    a, b = np.indices((12, 12)).reshape(2, -1).repeat(3, axis=1)
    pattern = rng.normal(size=(12, 12))
    pattern -= pattern.mean(0) + pattern.mean(1)[:, None]
    data = pd.DataFrame({"a": a, "b": b, "y": 0.7 * pattern[a, b] + rng.normal(size=len(a))})
    results = casanova.penalized_anova("y ~ C(a) * C(b)", data).fit("posterior")
    assert results.anova_table().loc["a:b", "PR(>F)"] < 1e-5
    assert results.selected_factors == ["a", "b"]


@pytest.mark.filterwarnings("ignore:Separate chains disagree")
def test_thousands_of_levels_need_no_path():
    rng = np.random.default_rng(0)
    level = np.arange(4200) // 2
    data = pd.DataFrame({"a": level, "y": 20 * (level % 3) + rng.normal(size=4200)})
    results = casanova.penalized_anova("y ~ C(a)", data).fit("posterior")
    assert results.groups["a"] == [list(range(k, 2100, 3)) for k in range(3)]
    with pytest.raises(CasanovaError, match=r"2,100 levels.*top\(\)"):
        results.posterior(8, progress=False).together["a"]


def test_a_fit_with_its_probabilities_can_be_pickled():
    results = casanova.penalized_anova("yield ~ variety + location", load("barley")).fit()
    before = results.posterior()
    for posterior in (
        pickle.loads(pickle.dumps(results)).posterior(),
        pickle.loads(pickle.dumps(before)),
    ):
        pd.testing.assert_frame_equal(posterior.pairwise("variety"), before.pairwise("variety"))


def test_a_model_without_groups_has_no_posterior():
    model = casanova.penalized_anova(
        "y ~ C(a) * C(b)", layout(0, (3, 3), True), penalty="interaction"
    )
    with pytest.raises(CasanovaError, match="needs plain CAS or GASH"):
        model.fit("posterior")
    with pytest.raises(CasanovaError, match="no groupings to weigh"):
        model.fit().posterior()


@pytest.mark.parametrize("seed", [0, 4, 7, 13])
def test_merged_parents_do_not_hide_a_nested_factor_from_its_test(seed):
    rng = np.random.default_rng(seed)
    a, b = np.indices((20, 4)).reshape(2, -1).repeat(3, axis=1)
    y = 2 * (a % 2) + 0.6 * rng.normal(size=(20, 4))[a, b] + rng.normal(size=len(a))
    data = pd.DataFrame({"a": a, "b": b, "y": y})
    groups = casanova.penalized_anova("y ~ C(a) / C(b)", data).fit("posterior").groups["b"]
    group = {level: k for k, members in enumerate(groups) for level in members}
    merged = data.groupby([a, np.array([group[level] for level in zip(a, b, strict=True)])])
    full, fitted = (
        np.sum((y - own["y"].transform("mean")) ** 2) for own in (data.groupby([a, b]), merged)
    )
    df = 80 - merged.ngroups
    assert stats.f.sf((fitted - full) / df / (full / 160), df, 160) >= 0.01


def test_a_main_effect_is_not_lost_among_idle_interactions():
    a, b = np.indices((3, 30)).reshape(2, -1).repeat(3, axis=1)
    y = 9 * b + 0.7 * (a == 0) + np.tile([-1, 0, 1], 90)
    data = pd.DataFrame({"a": a, "b": b, "y": y})
    results = casanova.penalized_anova("y ~ C(a) * C(b)", data).fit("posterior")
    assert results.anova_table().loc["a", "PR(>F)"] < 0.001
    assert results.groups["a"] == [[1, 2], [0]]


def test_an_error_too_small_to_score_by_is_warned_of():
    data = layout(0, (4, 3), False).assign(y=lambda d: d.y + 1e7 * (d.a == 0))
    with pytest.warns(CasanovaWarning, match="error is too small"):
        results = fit(data, False)
    with pytest.warns(CasanovaWarning, match="error is too small"):
        results.posterior()
    assert "What was merged" not in str(results.summary())


def test_what_a_large_fit_cannot_do_names_what_it_can(monkeypatch):
    results = fit(layout(0, (4, 3), True), True)
    monkeypatch.setattr(weights, "MAX_EFFECTS", 10)
    for call in (results.stability, results.validate, lambda: results.compare("a", on="profile")):
        with pytest.raises(CasanovaError, match=r"; use posterior\(\)"):
            call()


def test_the_plots_of_the_path_show_a_fit_that_is_not_on_it():
    results = casanova.penalized_anova("weight ~ feed", load("chickwts")).fit("posterior")
    lines = results.plot_path().axes[0].lines
    marks = np.vstack([line.get_xydata() for line in lines if line.get_marker() != "None"])
    np.testing.assert_allclose(marks[:, 0], results.path["t"].max())
    np.testing.assert_allclose(np.sort(marks[:, 1]), np.unique(results.effects["feed"]))
    (mark,) = (line for line in results.plot_criterion().axes[0].lines if line.get_marker() == "D")
    assert np.isfinite(mark.get_xydata()).all()


@pytest.mark.parametrize("formula", ["y ~ C(a) / C(b)", "y ~ C(a) * C(b)"])
def test_no_chain_stays_merged_against_clear_evidence(formula):
    rng = np.random.default_rng(0)
    a, b = np.indices((12, 12)).reshape(2, -1).repeat(3, axis=1)
    pattern = rng.normal(size=(12, 12))
    pattern -= pattern.mean(0)
    pattern -= pattern.mean(1)[:, None]
    data = pd.DataFrame({"a": a, "b": b, "y": 3 * pattern[a, b] + rng.normal(size=len(a))})
    posterior = casanova.penalized_anova(formula, data).fit("posterior").posterior()
    assert posterior.selected.tolist() == pytest.approx([1, 1])
    assert posterior.probability["a"] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:There are only zeros")
def test_an_interval_for_a_level_of_zeros_is_called_one_sided():
    data = pd.DataFrame({"a": list("aaabbbccc"), "y": [0, 0, 0, 4, 6, 5, 19, 22, 20]})
    results = casanova.penalized_anova("y ~ a", data, family="poisson").fit("posterior")
    assert "only the limit nearer to zero" in results.posterior().pairwise("a").attrs["notes"][-1]


def test_letters_list_a_factor_that_is_too_large_for_tests():
    data = trial(3200, 2, 0, 0).assign(y=lambda d: d.y + 20 * (d.a % 2))
    table = casanova.penalized_anova("y ~ C(a)", data).fit("posterior").letters("a")
    assert list(table) == ["n", "mean", "effect", "penalized"]
    assert table["penalized"].value_counts().tolist() == [1600, 1600]
    assert "too many pairs" in table.attrs["notes"][0]


def test_slow_scoring_reports_progress():
    data = layout(0, (5, 3), False).assign(y=lambda d: np.round(np.abs(d.y)) + 1)
    results = casanova.penalized_anova("y ~ C(a)", data, family="poisson").fit("posterior")
    score, ticks = results._labelled.rule.score, []
    rows = score.prior.listing()
    np.testing.assert_equal(score.with_progress(rows, lambda: ticks.append(1)), score(rows))
    assert len(ticks) > 1


def test_counts_are_doubted_by_their_own_test():
    a, b = np.indices((3, 12)).reshape(2, -1).repeat(3, axis=1)
    y = np.round(np.exp(3 + b / 3 + 0.07 * (a == 0))) + np.tile([-3, 0, 3], 36)
    model = casanova.penalized_anova("y ~ C(a) * C(b)", {"a": a, "b": b, "y": y}, family="poisson")
    with pytest.warns(CasanovaWarning, match="dropped a, although its chi-squared test"):
        model.fit("pbic")
    assert "a" in model.fit("posterior").selected_factors
