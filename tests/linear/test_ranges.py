"""SNK and Duncan, against their definitions with scipy's studentized range."""

import functools
import itertools

import numpy as np
import pytest
from scipy import stats

from casanova.linear.multiple.ranges import most_for_duncan, step_down
from casanova.linear.multiple.studentized import range_isf


@functools.cache
def least_range(method, size, df):
    protection = 0.95 if method == "snk" else 0.95 ** (size - 1)
    return stats.studentized_range.ppf(protection, size, df)


@pytest.mark.parametrize("method", ["snk", "duncan"])
def test_a_pair_differs_if_every_range_around_it_does(method):
    rng, k, df = np.random.default_rng(0), 5, 12
    for _ in range(40):
        means = np.sort(rng.normal(0, 2.5, k))
        t = (means[:, None] - means) / np.sqrt(2)
        same = step_down(t, np.full((k, k), df), method, 0.05)
        for i, j in itertools.combinations(range(k), 2):
            around = itertools.product(range(i + 1), range(j, k))
            differs = all(
                means[b] - means[a] > least_range(method, b - a + 1, df) for a, b in around
            )
            assert same[i, j] == same[j, i] != differs


def test_duncans_range_is_accurate_up_to_its_limit():
    k = most_for_duncan(0.05)
    protection = 0.95 ** (k - 1)
    q = range_isf(1 - protection, k, np.inf)
    z = np.linspace(-8, 8, 4001)
    inside = stats.norm.pdf(z) * (stats.norm.cdf(z) - stats.norm.cdf(z - q)) ** (k - 1)
    assert k * inside.sum() * (z[1] - z[0]) == pytest.approx(protection, rel=0.01)
