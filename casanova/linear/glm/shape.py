"""Estimate a family's shape, such as the negative binomial's, together with the means."""

import numpy as np

from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.families import Family
from casanova.linear.glm.irls import Maximum, Space, fit_glm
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
