"""Least squares on blocks, against dense linear algebra."""

import numpy as np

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
