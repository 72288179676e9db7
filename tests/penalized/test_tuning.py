"""Cross-validation, the false selection rate and the partition BIC."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import stirling2

import casanova
from benchmarks.workloads import EXAMPLE_1
from casanova import CasanovaError
from tests.helpers import ADDITIVE, assert_close, codes, factorial, load


def noisy(shape, replicates, seed, rows=None):
    rng, data = np.random.default_rng(seed), factorial(shape, replicates)
    a, b = codes(data["a"]), codes(data["b"])
    data["y"] = 2.0 * (a % 2) + (a % 2) * (b == 0) + rng.normal(size=len(data))
    return data.sample(rows or len(data), random_state=seed).reset_index(drop=True)


@pytest.mark.parametrize("criterion", ["aic", "gcv", "bic"])
@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ a * b"])
def test_no_point_of_a_fine_grid_is_better(formula, criterion):
    model = casanova.penalized_anova(formula, noisy([5, 3], 3, 0))
    best = model.fit(criterion)
    fine = model.fit(criterion, grid=np.linspace(0, best.path["t"].max(), 2000))
    assert best.path[criterion].min() <= fine.path[criterion].min() + 1e-9
    assert model.fit(criterion, grid=3).groups == best.groups


@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ a * b"])
def test_leave_one_out_is_a_loop_over_the_rows(formula):
    data = noisy([3, 2], 3, 1)
    model = casanova.penalized_anova(formula, data)
    fractions = np.array([0, 0.3, 0.6, 1])
    results = model.fit("cv", folds="loo", grid=fractions * model.fit().path["t"].max())
    errors = []
    for row in data.index:
        rest = casanova.penalized_anova(formula, data.drop(row))
        fits = [rest.fit(t=t) for t in fractions * rest.fit().path["t"].max()]
        errors.append([(fit.predict(data)[row] - data["y"][row]) ** 2 for fit in fits])
    assert_close(results.path["cv"], np.mean(errors, axis=0), 1e-7)
    assert_close(results.path["cv_se"], np.std(errors, axis=0, ddof=1) / np.sqrt(len(data)), 1e-7)
    assert results.t == pytest.approx(results.path["t"][results.path["cv"].idxmin()])


def test_folds_follow_the_seed_and_one_se_shrinks_more():
    model = casanova.penalized_anova(ADDITIVE, load("barley"))
    best, again, other = (model.fit("cv", folds=5, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(best.path, again.path)
    assert not best.path["cv"].equals(other.path["cv"])
    path, lowest = best.path, best.path.loc[best.path["cv"].idxmin()]
    within = path["t"][path["cv"] <= lowest["cv"] + lowest["cv_se"]]
    assert model.fit("cv", folds=5, seed=1, one_se=True).t == within.min() < best.t


def test_a_level_with_one_row_is_never_held_out():
    data = noisy([4, 2], 4, 2)
    data.loc[0, "a"] = "lone"
    assert np.isfinite(casanova.penalized_anova("y ~ a + b", data).fit("cv").path["cv"]).all()


@pytest.mark.parametrize("replicates", [2, 3])
def test_the_false_selection_rate_is_kept(replicates):
    table = casanova.simulate(EXAMPLE_1, replicates=replicates, methods="fsr", draws=200, seed=7)
    assert 0.03 < table["fsr"].item() < 0.08
    assert table["power"].item() > 0.9


def test_fsr_takes_unequal_cells_and_a_higher_rate_merges_less():
    model = casanova.penalized_anova("y ~ a + b", noisy([8, 4], 4, 3, 90), adaptive=False)
    low, high = model.fit("fsr"), model.fit("fsr", rate=0.4)
    assert 0 < low.t < high.t
    assert (low.path["fsr"][low.path["t"] <= low.t] <= 0.05).all()


@pytest.mark.parametrize(
    ("formula", "replicates", "adaptive", "message"),
    [
        ("y ~ a + b", 2, True, "adaptive=False"),
        ("y ~ a + b", 1, False, "replication"),
        ("y ~ a * b", 2, False, "CAS weights"),
    ],
)
def test_fsr_says_why_it_does_not_apply(formula, replicates, adaptive, message):
    model = casanova.penalized_anova(formula, noisy([4, 3], replicates, 0), adaptive=adaptive)
    with pytest.raises(CasanovaError, match=message):
        model.fit("fsr")


def all_partitions(size):
    for labels in itertools.product(range(size), repeat=size):
        if all(label <= max(labels[:i], default=-1) + 1 for i, label in enumerate(labels)):
            yield np.array(labels)


def partition_bic(data, labels, crossed, ordinal=False):
    a, b = (groups[codes(data[name])] for name, groups in zip("ab", labels, strict=True))
    x = np.eye(100)[10 * a + b] if crossed else np.hstack([np.eye(10)[a], np.eye(10)[b]])
    coef, _, rank, _ = np.linalg.lstsq(x, data["y"])
    n, ssr = len(data), ((data["y"] - x @ coef) ** 2).sum()
    ways = [stirling2(len(groups), len(set(groups)), exact=True) for groups in labels]
    if ordinal:
        ways[0] = math.comb(len(labels[0]) - 1, len(set(labels[0])) - 1)
    return n * np.log(2 * np.pi * ssr / n) + n + np.log(n) * rank + 2 * np.log(ways).sum(), ssr


def labels_of(results):
    labels = []
    for groups in results.groups.values():
        number = {level: k for k, group in enumerate(groups) for level in group}
        labels.append(np.array([number[level] for level in sorted(number)]))
    return labels


@pytest.mark.parametrize("ordinal", [False, True], ids=["nominal", "ordinal"])
@pytest.mark.parametrize("crossed", [False, True], ids=["additive", "crossed"])
@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_of_all_partitions(seed, crossed, ordinal):
    data = noisy([5, 3], 5, seed, 66).astype({"a": pd.CategoricalDtype(ordered=True)})
    formula = "y ~ a * b" if crossed else "y ~ a + b"
    model = casanova.penalized_anova(formula, data, ordinal=["a"] * ordinal)
    results = model.fit("pbic")
    firsts = [p for p in all_partitions(5) if not ordinal or (np.diff(p) >= 0).all()]
    candidates = itertools.product(firsts, all_partitions(3))
    best = min(partition_bic(data, labels, crossed, ordinal) for labels in candidates)
    if crossed and results.path["pbic"].min() < best[0] + 2:
        best = partition_bic(data, labels_of(model.fit(t=results.t)), crossed, ordinal)
        assert best[0] == pytest.approx(results.path["pbic"].min())
    assert_close(partition_bic(data, labels_of(results), crossed, ordinal), best)
    assert results.ssr == pytest.approx(best[1])


@pytest.mark.parametrize("crossed", [False, True], ids=["additive", "crossed"])
def test_the_pbic_column_scores_each_partition_of_the_path(crossed):
    data = noisy([5, 3], 5, 9, 66)
    model = casanova.penalized_anova("y ~ a * b" if crossed else "y ~ a + b", data)
    for point in model.fit().path.itertuples():
        labels = labels_of(model.fit(t=point.t))
        assert point.pbic == pytest.approx(partition_bic(data, labels, crossed)[0])


def test_the_summary_counts_the_groups_of_each_criterion():
    model = casanova.penalized_anova(ADDITIVE, load("barley"))
    table = next(t for t in model.fit("cv").summary().tables if "pbic" in t.index)
    for criterion, row in table.iterrows():
        results = model.fit(criterion)
        assert row.tolist() == [results.df_model, *map(len, results.groups.values())]


def test_the_summary_warns_where_pbic_merges_nothing():
    summary = casanova.penalized_anova(ADDITIVE, load("barley")).fit("pbic").summary()
    assert "Nothing merged in location." in str(summary)
