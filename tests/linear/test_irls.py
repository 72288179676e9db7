"""The array code for other families, against statsmodels and scipy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from statsmodels.genmod import families as sm
from statsmodels.genmod.generalized_linear_model import GLM

from casanova import CasanovaError
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.families import NAMES, Family
from casanova.linear.glm.separation import find_extremes, last_step
from casanova.linear.glm.shape import fit_glm_with_shape
from casanova.linear.grid import Block, Grid
from casanova.linear.sample import Sample

BLOCKS = [Block(()), Block((0,)), Block((1,))]
GIVEN = [*NAMES[1:5], "gamma", sm.NegativeBinomial(alpha=0.4), sm.Binomial(sm.links.CLogLog())]


def two_way(y, weight=None, offset=None):
    y = np.asarray(y, float)
    codes = [axis.ravel() for axis in np.indices(y.shape)[:2]]
    sample = Sample.of_rows(codes, np.empty((0, y.size)), y.ravel(), weight)
    return replace(sample, offset=offset), Grid(y.shape[:2], ((), ()), codes)


def matrix(sample):
    return np.hstack([np.eye(c.max() + 1)[c][:, i:] for i, c in enumerate(sample.codes)])


@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("with_offset", [False, True])
def test_pooled_cells_give_the_fit_of_the_rows(given, with_offset):
    rng, family = np.random.default_rng(1), Family.of(given)
    weight = rng.integers(3, 9, 60).astype(float)
    y = family.draw(np.full(60, 0.4 if family.binomial else 6.0), weight, 1.0, rng)
    offset = rng.normal(0, 0.3, 60) if with_offset else None
    rows, grid = two_way(y.reshape(4, 3, 5), weight, offset)
    cells = family.pool(rows, (4, 3))
    assert len(cells.y) == (60 if with_offset and not family.absorbs_offset else 12)
    found = irls.fit_glm(SampleDeviance(family, cells), irls.space_of(cells, grid, BLOCKS))
    peer = GLM(y, matrix(rows), family.to_statsmodels(), offset, var_weights=weight).fit(tol=1e-14)
    assert found.converged
    np.testing.assert_allclose(found.predictor, matrix(cells) @ peer.params, atol=1e-6)


def test_the_saturated_likelihood_is_that_of_the_distribution():
    y = np.array([[0.0, 3], [7, 12]])
    rows, _ = two_way(y)
    y, shape = y.ravel(), Family.of("negativebinomial").with_shape(2.5)
    shares = replace(rows, y=y / 12, weight=np.full(4, 12.0), trials=np.full(4, 12.0))
    for family, units, logs in [
        (Family.of("poisson"), rows, stats.poisson.logpmf(y, y)),
        (shape, rows, stats.nbinom.logpmf(y, 2.5, 2.5 / (2.5 + y))),
        (Family.of("binomial"), shares, stats.binom.logpmf(y, 12, y / 12)),
        (
            Family.of("gamma"),
            rows.with_response(y + 1),
            stats.gamma.logpdf(y + 1, 5, 0, y / 5 + 0.2),
        ),
    ]:
        assert family.distribution.constant(units, 0.2) == pytest.approx(logs.sum())


def test_the_shape_maximises_the_likelihood():
    rows, grid = two_way(np.random.default_rng(0).negative_binomial(2, 0.2, (3, 2, 20)))
    family = Family.of("negativebinomial")
    space = irls.space_of(rows, grid, BLOCKS)
    family, found = fit_glm_with_shape(family, rows, rows, space)
    mean, shapes = np.exp(found.predictor), family.shape * np.array([[0.9999], [1], [1.0001]])
    assert stats.nbinom.logpmf(rows.y, shapes, shapes / (shapes + mean)).sum(axis=1).argmax() == 1


def test_only_the_zeros_that_can_be_reached_are_infinite():
    family, (cells, grid) = Family.of("poisson"), two_way([[0, 0], [0, 7], [4, 5], [0, 0]])
    found = irls.fit_glm(SampleDeviance(family, cells), irls.space_of(cells, grid, BLOCKS))
    extremes = find_extremes(SampleDeviance(family, cells), grid, BLOCKS, found.predictor)
    assert extremes.sides.tolist() == [-1, -1, 0, 0, 0, 0, -1, -1]
    frame = last_step(SampleDeviance(family, cells), grid, BLOCKS, found.predictor, extremes)
    means = frame.estimate(frame.basis.marginal((0,), [1.0, 1.0]))
    value, se = means.differences(np.array([0, 1, 1, 0]), np.array([1, 3, 2, 3]))
    np.testing.assert_allclose(value, [-np.inf, np.inf, np.log(7 / 9), np.nan])
    np.testing.assert_allclose(se, [np.nan, np.nan, np.sqrt(1 / 7 + 1 / 9), np.nan])


def test_bias_reduction_adds_half_a_success_and_half_a_failure():
    cells, grid = two_way([[0.0], [0.3]], np.full(2, 10.0))
    predictor, _ = irls.bias_reduced(
        SampleDeviance(Family.of("binomial"), cells), 1.0, grid, BLOCKS
    )
    np.testing.assert_allclose(predictor, np.log([0.5 / 10.5, 3.5 / 7.5]), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "dispersion"),
    [("binomial", 1), ("quasibinomial", 2.5), ("quasipoisson", 3), ("gamma", 0.3)],
)
def test_draws_have_the_mean_and_variance_of_the_family(name, dispersion):
    family, mean = Family.of(name), np.full(40_000, 0.3)
    drawn = family.draw(mean, np.full(40_000, 8.0), dispersion, np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(0.3, rel=0.02)
    assert drawn.var() == pytest.approx(
        dispersion * family.distribution.variance(mean)[0] / 8, rel=0.05
    )


def test_an_unknown_family_lists_the_known():
    with pytest.raises(CasanovaError, match=r"'logistic' is not valid.*'quasipoisson'"):
        Family.of("logistic")
