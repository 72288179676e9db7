"""The working response, on which least squares approximates a fit of any family.

It is the response of the last step of iteratively reweighted least squares. For a normal response
it is the response itself, so a check that is written for least squares serves every family.
"""

from dataclasses import replace

import numpy as np

from casanova.arrays import Floats
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample


def working_sample(family: Family, sample: Sample, predictor: Floats) -> Sample:
    """Return the sample with the working response and weights at a linear predictor.

    The predictor leaves out any offset. For a normal response `sample` itself is returned.
    """
    if family.normal:
        return sample
    information, residual = family.linearise(sample, predictor)
    variance = family.distribution.variance(family.mean_of_rows(sample, predictor))
    return replace(
        sample,
        y=predictor + residual,
        weight=information,
        within=sample.within / variance,
        offset=None,
    )


def deviance_of_row(family: Family, row: Sample, predictor: float) -> float:
    """Return the deviance of a single row at a linear predictor, whatever its frequency."""
    if family.normal:
        return float(row.weight[0] * (row.y[0] - predictor) ** 2 / row.count[0])
    return SampleDeviance(family, row)(np.array([predictor])) / float(row.count[0])


def least_dispersion(family: Family, rows: Sample) -> float:
    """Return the dispersion that the coarseness of the response implies, however well it is fitted.

    Counts vary at least as their family says. A measurement that is recorded in steps of a
    given size has at least the variance of rounding, which is the squared step over 12.
    """
    if family.known_dispersion or family.quasi:
        return 1.0
    steps = np.diff(np.unique(rows.y))
    steps = steps[steps > 1e-9 * steps.sum() / max(len(steps), 1)]
    if not len(steps):
        return 0.0
    variance = family.distribution.variance(np.median(rows.y, keepdims=True))[0]
    return float(np.median(rows.weight / rows.count) * steps.min() ** 2 / 12 / variance)
