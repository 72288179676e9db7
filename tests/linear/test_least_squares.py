"""Least squares on blocks, against dense linear algebra."""

import numpy as np
import pytest

from casanova import CasanovaError
from casanova.linear import least_squares
from casanova.linear.algebra import loadings
from casanova.linear.grid import Block, Grid
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample


def test_the_coordinates_are_orthonormal_and_give_the_fit():
    rng = np.random.default_rng(0)
    codes = [rng.integers(size, size=60) for size in (5, 3)]
    sample = Sample.of_rows(codes, rng.normal(size=(1, 60)), rng.normal(size=60), rng.random(60))
    blocks = [Block((0,)), Block((1,)), Block((1,), (0,))]
    ls = LeastSquares(sample, Grid((5, 3), ((), ()), codes), blocks)
    q = ls.rows(np.arange(60))
    np.testing.assert_allclose(q.T @ (sample.weight[:, None] * q), np.eye(10), atol=1e-12)
    vectors = rng.normal(size=(60, 2))
    np.testing.assert_allclose(ls.coordinates(vectors), q.T @ vectors, atol=1e-12)
    z = ls.coordinates(sample.weight * sample.y)
    np.testing.assert_allclose(ls.with_coordinates(2 * z).fitted, 2 * ls.fitted, atol=1e-12)


MODELS = [
    [Block((0,))],
    [Block((1,)), Block((0,)), Block((2,))],
    [Block((2,)), Block((0, 1))],
    [Block((0, 1)), Block((0, 2))],
    [Block((0,)), Block((1,)), Block((0,), (0,))],
]


def answers(blocks, seed):
    """Everything that does not depend on the choice of coordinates."""
    rng, sizes = np.random.default_rng(seed), (8, 3, 4)
    codes = [rng.permutation(np.arange(50) % size) for size in sizes]
    if seed % 2:  # Two groups of levels that never meet.
        codes[2] = codes[2] % 2 + 2 * (codes[0] > 3)
    sample = Sample.of_rows(codes, rng.normal(9, 1, (1, 50)), rng.normal(size=50), rng.random(50))
    ls = LeastSquares(sample, Grid(sizes, ((),) * 3, codes), blocks, 5.0)
    yield from (ls.rank, ls.ssr, ls.fitted, ls.leverage())
    yield ls.rows(slice(None)) @ ls.coordinates(sample.weight * sample.y)
    for given in [(0,), (2,), (0, 1)]:
        means = ls.estimate(ls.basis.marginal(given, [1.0] * len(blocks)))
        size, known = len(means.size), means.take(np.flatnonzero(means.estimable))
        yield from (means.value, means.unit_se, means.comparable(), known.joint())
        yield means.differences(*np.triu_indices(size, 1))
        yield means.differences(np.arange(1, size), np.zeros(size - 1, int))
        yield means.combine(np.diff(np.eye(size), axis=0)).unit_se
        yield means.apply(lambda values: values - values.mean(axis=0)).unit_se


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("blocks", MODELS)
def test_absorbing_a_block_changes_no_answer(blocks, seed, monkeypatch):
    dense = list(answers(blocks, seed))
    monkeypatch.setattr(least_squares, "ABSORB_FROM", 1)
    monkeypatch.setattr(loadings, "SMALL", 0)
    for found, expected in zip(answers(blocks, seed), dense, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


def test_large_loadings_are_used_but_not_made_dense():
    codes = [np.arange(40_000) // 2]
    sample = Sample.of_rows(codes, np.zeros((0, 40_000)), np.arange(40_000.0), None)
    ls = LeastSquares(sample, Grid((20_000,), ((),), codes), [Block((0,))])
    means = ls.estimate(ls.basis.marginal((0,), [1.0]))
    np.testing.assert_allclose(means.value, np.arange(0.5, 40_000, 2))
    np.testing.assert_allclose(means.unit_se, np.sqrt(0.5))
    with pytest.raises(CasanovaError, match="20,000 by 20,000"):
        np.asarray(means.root)
