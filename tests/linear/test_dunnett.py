import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from casanova.linear.multiple import dunnett
from casanova.linear.multiple.dunnett import dunnett_critical, dunnett_pvalues
from casanova.linear.multiple.studentized import range_sf


def product(loadings):
    r = np.outer(loadings, loadings)
    np.fill_diagonal(r, 1)
    return r


def autoregressive(size, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def test_one_way_layout_agrees_with_scipy():
    rng = np.random.default_rng(1)
    n = np.array([6, 4, 9, 15])
    control, *samples = groups = [rng.normal(0.5 * i, 1, size) for i, size in enumerate(n)]
    expected = stats.dunnett(*samples, control=control, random_state=1)
    r, df = product(np.sqrt(n[1:] / (n[1:] + n[0]))), n.sum() - len(groups)
    assert_allclose(dunnett_pvalues(expected.statistic, df, r), expected.pvalue, atol=5e-4)


@pytest.mark.parametrize(("size", "df"), [(2, 10), (5, 20), (9, 60)])
def test_balanced_critical_values_against_a_double_integral(size, df):
    t = dunnett_critical(0.05, df, product(np.full(size, np.sqrt(0.5))))
    z, s = np.linspace(-9, 9, 361), np.linspace(0, 4, 801)
    bound = np.sqrt(2) * t * s[:, None]
    inside = (special.ndtr(z + bound) - special.ndtr(z - bound)) ** size
    given_scale = integrate.trapezoid(inside * stats.norm.pdf(z), z)
    coverage = integrate.trapezoid(given_scale * stats.chi.pdf(s, df, scale=df**-0.5), s)
    assert coverage == pytest.approx(0.95, abs=1e-9)


@pytest.mark.parametrize("loadings", [[0.7] * 30, [0.2, -0.6, 0.9, 0], [0.9999, 0.99, 0.5]])
@pytest.mark.parametrize("t", [0.5, 2.5, 6, 20])
def test_quadrature_against_a_dense_grid(loadings, t):
    z, loadings = np.linspace(-30, 30, 30001), np.array(loadings)
    mean, spread = z[:, None] * loadings, np.sqrt(1 - loadings**2)
    outside = special.ndtr((mean - t) / spread) + special.ndtr((-mean - t) / spread)
    inside = np.log1p(-np.minimum(outside, 1 - 1e-16)).sum(axis=1)
    expected = integrate.trapezoid(-np.expm1(inside) * stats.norm.pdf(z), z)
    assert_allclose(dunnett_pvalues(t, np.inf, product(loadings)), expected, rtol=1e-8)


@pytest.mark.parametrize("rho", [0, -0.5, 0.98])
@pytest.mark.parametrize(("t", "df"), [(2, 1), (2.5, 12), (40, 30)])
def test_two_comparisons_against_polar_coordinates(rho, t, df):
    def beyond(angle):
        return (1 + t**2 / (df * np.cos(angle) ** 2)) ** (-df / 2)

    halves = np.arccos([rho, -rho]) / 2
    exact = 2 / np.pi * sum(integrate.quad(beyond, 0, half, epsabs=0)[0] for half in halves)
    assert_allclose(dunnett_pvalues(t, df, np.array([[1, rho], [rho, 1]])), exact, rtol=1e-8)


def test_general_correlation_against_multivariate_t_and_simulation():
    r, t, df = autoregressive(5, -0.7), np.array([0.8, 1.8, 2.8]), 9
    p = dunnett_pvalues(t, df, r)
    law = stats.multivariate_t(shape=r, df=df, seed=0)
    inside = [law.cdf(np.full(5, x), lower_limit=np.full(5, -x), maxpts=50000) for x in t]
    assert_allclose(p, 1 - np.array(inside), atol=5e-4)
    largest = np.abs(law.rvs(200_000)).max(axis=1)
    assert_allclose(p, (largest[:, None] > t).mean(axis=0), atol=4e-3)


@pytest.mark.parametrize("k", [4, 9])
def test_sampling_all_pairs_gives_tukey_far_into_the_tail(k):
    first, second = np.triu_indices(k, 1)
    contrasts = np.eye(k)[first] - np.eye(k)[second]
    t = np.array([0.5, 2, 3, 5, 10, 30])
    p = dunnett_pvalues(t, 40, contrasts @ contrasts.T / 2)
    assert_allclose(p, range_sf(np.sqrt(2) * t, k, 40), rtol=3e-3)


def test_sampling_repeats_exactly_and_only_sampling_uses_the_seed():
    r, exact = autoregressive(4, 0.6), product([0.3, -0.5, 0.7, 0.8])
    p = dunnett_pvalues(2.2, 15, r, seed=3)
    dunnett._tabulate.cache_clear()
    assert dunnett_pvalues(2.2, 15, r, seed=3) == p
    assert dunnett_pvalues(2.2, 15, r, seed=4) != p
    assert dunnett_pvalues(2.2, 15, exact, seed=3) == dunnett_pvalues(2.2, 15, exact, seed=4)


@pytest.mark.parametrize("r", [autoregressive(6, 0.9), product([0.4, 0.5, 0.6, 0.7, 0.8, 0.9])])
def test_bounds_and_agreement_with_the_critical_value(r):
    t = np.geomspace(0.01, 100, 300)
    p, raw = dunnett_pvalues(t, 20, r), 2 * stats.t.sf(t, 20)
    assert np.all((p >= raw * (1 - 1e-12)) & (p <= np.minimum(6 * raw * (1 + 1e-12), 1)))
    for alpha in (0.5, 0.05, 1e-6):
        critical = dunnett_critical(alpha, 20, r)
        below, above = dunnett_pvalues(critical * np.array([1 - 1e-9, 1 + 1e-9]), 20, r)
        assert below > alpha > above


def test_missing_and_repeated_comparisons_do_not_count():
    r = np.array([[1, np.nan, -1], [np.nan] * 3, [-1, np.nan, 1]])
    raw = 2 * stats.t.sf(2, 8)
    assert_allclose(dunnett_pvalues([2, np.nan, -2], 8, r), [raw, np.nan, raw])
    assert_allclose(dunnett_critical(0.05, 8, r), stats.t.isf(0.025, 8))
    nothing = np.full((2, 2), np.nan)
    assert_array_equal(dunnett_pvalues([1, 2], 8, nothing), [np.nan] * 2)
    assert np.isnan(dunnett_critical(0.05, 8, nothing))


@pytest.mark.parametrize(
    ("r", "tolerance"),
    [
        ([[1]], 1e-5),
        ([[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]], 1e-4),
        ([[1, 0.9, 0.3], [0.9, 1, 0.3], [0.3, 0.3, 1]], 1e-4),
        ([[1, 0.7, -0.3], [0.7, 1, 0.2], [-0.3, 0.2, 1]], 5e-4),
        ([[1, -0.6], [-0.6, 1]], 5e-4),
    ],
)
@pytest.mark.parametrize("df", [3, 25])
def test_one_side_is_the_multivariate_t(r, tolerance, df):
    r, t = np.array(r, float), np.array([-2.0, -0.3, 0.0, 0.4, 2.5])
    theirs = stats.multivariate_t(shape=r, df=df, seed=0)
    expected = [1 - theirs.cdf(np.full(len(r), x), maxpts=20_000) for x in t]
    assert dunnett_pvalues(t, df, r, one_sided=True) == pytest.approx(expected, abs=2 * tolerance)
    for alpha in (1e-6, 0.05, 0.95):
        critical = dunnett_critical(alpha, df, r, one_sided=True)
        assert dunnett_pvalues(critical, df, r, one_sided=True) == pytest.approx(alpha, rel=1e-6)


def test_one_side_of_two_opposite_comparisons_is_a_two_sided_test():
    opposite = np.array([[1.0, -1.0], [-1.0, 1.0]])
    found = dunnett_pvalues([0.5, 2.0], 9, opposite, one_sided=True)
    assert_allclose(found, 2 * stats.t.sf([0.5, 2.0], 9), rtol=1e-6)
