import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from casanova.linear.multiple.studentized import range_isf, range_sf


def raw(q, df):
    return 2 * stats.t.sf(q / np.sqrt(2), df)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize("k", [3, 20, 211, 3000])
@pytest.mark.parametrize("df", [1, 2.5, 30, 13640, np.inf])
def test_agrees_with_scipy(k, df):
    q = np.array([1.0, 3.5, 5.5, 7.5, 20.0])
    assert_allclose(range_sf(q, k, df), stats.studentized_range.sf(q, k, df), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("alpha", "k", "df"), [(0.05, 3, 1), (0.05, 10, 20), (0.01, 5, 7.5), (0.1, 211, 13640)]
)
def test_quantiles_agree_with_scipy(alpha, k, df):
    q = range_isf(alpha, k, df)
    assert stats.studentized_range.sf(q, k, df) == pytest.approx(alpha, rel=1e-8)


@pytest.mark.parametrize("df", [1, 7.3, 1000, 1e8])
def test_two_means_are_the_t_test(df):
    q = np.array([0.1, 3, 12, 45])
    assert_allclose(range_sf(q, 2, df), raw(q, df), rtol=1e-12)
    assert_allclose(raw(range_isf(1e-12, 2, df), df), 1e-12, rtol=1e-9)


@pytest.mark.parametrize(("q", "df"), [(15, 100), (60, 20), (1e4, 5)])
def test_far_tail_for_three_means(q, df):
    # Three centred means lie in a plane, where a range below q is a regular hexagon.
    def beyond(angle):
        return np.exp(-df / 2 * np.log1p(q**2 / (2 * df * np.cos(angle) ** 2)))

    exact = 6 / np.pi * integrate.quad(beyond, 0, np.pi / 6, epsabs=0, epsrel=1e-12)[0]
    assert exact < 1e-15
    assert_allclose(range_sf(q, 3, df), exact, rtol=1e-9)


@pytest.mark.parametrize("k", [3, 50, 5000])
def test_between_raw_and_bonferroni(k):
    rng = np.random.default_rng(k)
    q, df = 10 ** rng.uniform(-3, 2, 2000), 10 ** rng.uniform(0, 8, 2000)
    p, single = range_sf(q, k, df), raw(q, df)
    assert np.all(p >= single * (1 - 1e-12))
    assert np.all(p <= np.minimum(special.comb(k, 2) * single * (1 + 1e-12), 1))


def test_edges():
    q = [np.nan, 0, -1, np.inf, 1e300, 3]
    assert_array_equal(range_sf(q, 5, [9, 9, 9, 9, 9, np.nan]), [np.nan, 1, 1, 0, 0, np.nan])
    assert_array_equal(np.isnan(range_isf(0.05, 5, [np.nan, 9])), [True, False])
    assert np.isnan(range_isf(0.05, 5, np.nan))
    assert range_isf(0, 5, 9) == np.inf
    assert range_isf(1, 5, 9) == 0
    assert range_sf([], 5, 9).shape == range_isf(0.05, 5, []).shape == (0,)


def test_broadcasting_matches_single_calls():
    q, df = np.array([[2.0], [6.0]]), np.array([1, 4.5, 800])
    expected = [[range_sf(a, 8, b) for b in df] for a in q[:, 0]]
    assert_allclose(range_sf(q, 8, df), expected, rtol=1e-13)


@pytest.mark.parametrize("alpha", [0.9, 0.05, 1e-8])
@pytest.mark.parametrize("count", [9, 600])
def test_quantiles_invert_the_tail(alpha, count):
    df = np.random.default_rng(0).permutation(np.geomspace(1, 1e8, count))
    assert_allclose(range_sf(range_isf(alpha, 211, df), 211, df), alpha, rtol=1e-8)
