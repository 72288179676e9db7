"""Links as values: they agree with statsmodels', and stay sensible at and beyond their ends."""

import pickle

import numpy as np
import pytest
from scipy import stats
from statsmodels.genmod.families import links as sm

from casanova.exceptions import CasanovaError
from casanova.linear.glm.links import LINKS, Power, from_statsmodels

KNOWN = [
    *(sm.Identity(), sm.Log(), sm.Logit(), sm.Probit(), sm.Cauchy(), sm.CLogLog(), sm.LogLog()),
    *(sm.LogC(), sm.Sqrt(), sm.InversePower(), sm.InverseSquared(), sm.Power(0.3), sm.Power(2)),
    *(sm.NegativeBinomial(0.4), sm.CDFLink(stats.logistic), sm.CDFLink(stats.gumbel_l)),
]
MEANS = np.array([0.05, 0.3, 0.6, 0.9])


@pytest.mark.parametrize("given", KNOWN)
def test_a_link_agrees_with_statsmodels_and_with_numerical_derivatives(given):
    link = from_statsmodels(given)
    z = link(MEANS)
    assert z == pytest.approx(given(MEANS))
    assert link.inverse(z) == pytest.approx(MEANS)
    assert link.increasing == (z[0] < z[-1])
    assert link.inverse(np.array(link.ends)) == pytest.approx(link.domain)
    assert from_statsmodels(link.to_statsmodels()) == link == pickle.loads(pickle.dumps(link))
    step = 1e-5 * np.abs(z)
    above, below = ([link.inverse(at), *link.derivatives(at)] for at in (z + step, z - step))
    for order, derivative in enumerate(link.derivatives(z)):
        assert derivative == pytest.approx((above[order] - below[order]) / (2 * step), 1e-5, 1e-8)


@pytest.mark.parametrize("given", KNOWN)
def test_an_interval_holds_its_mean_and_keys_sort_as_means_do(given):
    link = from_statsmodels(given)
    z = link(MEANS)
    lower, upper = link.interval(z, z - 500, z + 500)
    assert (lower <= MEANS).all()
    assert (upper >= MEANS).all()
    assert (np.diff(link.sort_key(z)) > 0).all()


def test_the_inverse_link_takes_negative_means():
    link, z = LINKS["inverse"], np.array([-0.5, -0.1, 0.1])
    assert link.inverse(z) == pytest.approx([-2, -10, 10])
    lower, upper = link.interval(z, z - 0.25, z + 0.25)
    assert lower == pytest.approx([-4, -np.inf, 1 / 0.35])
    assert upper == pytest.approx([-4 / 3, -1 / 0.35, np.inf])
    assert list(np.argsort(link.sort_key(z))) == [1, 0, 2]


def test_links_compare_by_their_parameters():
    assert from_statsmodels(sm.Power(0.5)) == from_statsmodels(sm.Sqrt()) != Power(-2.0)


class Halved(sm.Log):
    def inverse(self, z):
        return np.exp(z) / 2


@pytest.mark.parametrize("given", [Halved(), sm.CDFLink(stats.t(3)), sm.Power(0)])
def test_an_unknown_link_is_refused(given):
    with pytest.raises(CasanovaError, match="not one that casanova knows"):
        from_statsmodels(given)
