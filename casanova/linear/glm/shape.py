"""Estimate a family's shape, such as the negative binomial's, together with the means."""

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.families import Family
from casanova.linear.glm.irls import Maximum, Space, fit_glm
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample

MAX_ROUNDS = 300


def fit_glm_with_shape(
    family: Family, rows: Sample, cells: Sample, space: Space
) -> tuple[Family, Maximum]:
    """Maximise the likelihood over the means and over the shape in turn.

    Their estimates are nearly uncorrelated, so few rounds are needed. `cells` pools the `rows`.
    """
    family = family.with_shape(family.distribution.first_shape(rows))
    found = fit_glm(SampleDeviance(family, cells), space)
    for _ in range(MAX_ROUNDS):
        if not np.isfinite(found.deviance):
            break
        mean, before = family.mean(cells.with_offset(found.predictor)), family.shape
        family = family.with_shape(family.distribution.best_shape(rows, cells, mean))
        found = fit_glm(SampleDeviance(family, cells), space, found.predictor)
        if np.isclose(1 / family.shape, 1 / before, 1e-9, 1e-9 / max(mean.max(), 1.0)):
            return family, found
    return family, found._replace(converged=False)


def root_with_shape(family: Family, rows: Sample, cell: Ints, frame: LeastSquares) -> Floats:
    """Return R such that R R' is the covariance of a fit's coordinates, by maximum likelihood.

    It inverts the observed information on the coordinates and the shape together, as R's glmmTMB
    does. `cell` places each row in the fit. Raises `LinAlgError` if the fit is no maximum.
    """
    predictor, step = frame.fitted[cell], 1e-3
    mean = family.mean(rows.with_offset(predictor))
    nearby = [family.with_shape(family.shape * np.exp(k * step)) for k in (-1, 0, 1)]
    below, here, above = (each.curvature(rows, predictor) for each in nearby)
    logs = [
        own.constant(rows, 1.0) - own.deviances(rows, mean).sum() / 2
        for own in (each.distribution for each in nearby)
    ]
    on_shape = (2 * logs[1] - logs[0] - logs[2]) / step**2
    across = frame.coordinates(np.bincount(cell, above.score - below.score) / (2 * step))
    information = frame.curvature(np.asarray(np.bincount(cell, here.observed), float))
    if on_shape > 0:
        information -= np.outer(across, across) / on_shape
    return np.linalg.inv(np.linalg.cholesky(information)).T
