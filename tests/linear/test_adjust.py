import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

from casanova.linear.multiple.adjust import (
    ADJUSTMENTS,
    adjust_pvalues,
    critical_value,
    simultaneous_pvalues,
)

FAMILY = {"levels": 4, "correlation": (np.eye(3) + 1) / 2}
WITH_INTERVALS = [method for method in ADJUSTMENTS if method not in ("holm", "bh")]


@pytest.mark.parametrize(
    ("method", "name"), [("bonferroni", "bonferroni"), ("holm", "holm"), ("bh", "fdr_bh")]
)
def test_agrees_with_statsmodels(method, name):
    p = (np.random.default_rng(0).random(40) ** 4).round(3)
    before = p.copy()
    assert_allclose(adjust_pvalues(p, method), multipletests(p, method=name)[1])
    assert_array_equal(p, before)
    assert adjust_pvalues([], method).shape == (0,)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("none", 0.009206063952142528),
        ("tukey", 0.024095319197878773),
        ("bonferroni", 0.027618191856427585),
        ("holm", 0.027618191856427585),
        ("bh", 0.027618191856427585),
        ("scheffe", 0.03140435653234873),
    ],
)
def test_missing_comparisons_count_as_in_emmeans(method, expected):
    # The cylinder pairs of mtcars, of which only the first is estimable.
    t = [5.808333333333336 / 2.0506096654409873, np.nan, np.nan]
    p = simultaneous_pvalues(t, [24, np.nan, np.nan], method, levels=3)
    assert_allclose(p, [expected, np.nan, np.nan], rtol=1e-7)


def test_games_howell_uses_the_df_of_each_pair():
    t, df = np.array([-1.2, 2.5, 4.0]), np.array([3.3, 17.8, 6.1])
    expected = stats.studentized_range.sf(np.sqrt(2) * np.abs(t), 3, df)
    assert_allclose(simultaneous_pvalues(t, df, "games-howell", levels=3), expected, atol=1e-9)


@pytest.mark.parametrize("method", WITH_INTERVALS)
@pytest.mark.parametrize("alpha", [0.05, 1e-20])
def test_intervals_and_tests_agree(method, alpha):
    df = np.array([2.5, 300, np.inf])
    critical = critical_value(df, method, alpha, size=3, **FAMILY)
    assert_allclose(simultaneous_pvalues(-critical, df, method, **FAMILY), alpha, rtol=1e-6)


def test_critical_values_against_scipy():
    def value(method):
        return critical_value(12, method, 0.05, levels=4, size=6)

    assert value("none") == pytest.approx(stats.t.ppf(0.975, 12))
    assert value("bonferroni") == pytest.approx(stats.t.ppf(1 - 0.025 / 6, 12))
    assert value("scheffe") == pytest.approx(np.sqrt(3 * stats.f.ppf(0.95, 3, 12)))
    assert value("tukey") == pytest.approx(stats.studentized_range.ppf(0.95, 4, 12) / np.sqrt(2))
    assert np.isnan(value("holm"))
    assert np.isnan(value("bh"))


@pytest.mark.parametrize("method", ADJUSTMENTS)
def test_edges(method):
    p = simultaneous_pvalues([0, -np.inf, np.nan], 10, method, **FAMILY)
    assert_array_equal(p, [1, 0, np.nan])
    assert type(critical_value(10, method, 0.05, size=3, **FAMILY)) is float
    assert critical_value([10, 10, np.nan], method, 0.05, size=3, **FAMILY).shape == (3,)
    for df in (np.nan, 0):
        assert np.isnan(simultaneous_pvalues([0, 1, 2], df, method, **FAMILY)).all()
        assert np.isnan(critical_value(df, method, 0.05, size=3, **FAMILY))
