"""Proportions strictly between 0 and 1 that are not counts, such as cover or disease severity.

The parameters are the mean and the precision (Ferrari and Cribari-Neto 2004): a response is
Beta(mean * precision, (1 - mean) * precision). A row's weight multiplies its precision, as it does
for a normal or a gamma response.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError
from casanova.linear.glm.distributions.base import EDGE, Curvature, Distribution
from casanova.linear.glm.links import LOGIT, Derivatives
from casanova.linear.sample import Sample

# An exact fit has no best precision. Beyond this one the log likelihood keeps too few digits.
MOST_PRECISION = 1e9


def _trigamma(x: Floats) -> Floats:
    return special.zeta(2, x)


@dataclass(frozen=True)
class Beta(Distribution):
    """The variance is ``mean * (1 - mean) / (1 + precision)``. The precision is the `shape`."""

    name, title = "beta", "beta"
    default_link = LOGIT
    support = (0.0, 1.0)
    support_advice = (
        "A beta response is a proportion strictly between 0 and 1, so divide a percentage by 100. "
        'For proportions that include 0 or 1, use family="quasibinomial".'
    )
    shape_title = "Precision"
    estimates_shape = True
    continuous = True
    concave = False

    @property
    def shape_note(self) -> str:
        """What a summary says of an estimated shape."""
        return "The variance is mean × (1 - mean) / (1 + precision)."

    def _precisions(self, rows: Sample) -> Floats:
        return self.shape * rows.weight / rows.count

    def variance(self, mean: Floats) -> Floats:
        """Return the variance of a row with a weight of one."""
        return mean * (1 - mean) / (1 + self.shape)

    def row_variances(self, rows: Sample, mean: Floats) -> Floats:
        """Return the variance of each row, at its own weight."""
        return mean * (1 - mean) / (1 + self._precisions(rows))

    def deviances(self, rows: Sample, mean: Floats) -> Floats:
        """Return minus twice each row's log likelihood."""
        precision = self._precisions(rows)
        a, b = mean * precision, (1 - mean) * precision
        logs = (a - 1) * np.log(rows.y) + (b - 1) * np.log1p(-rows.y)
        return -2 * rows.count * (logs - special.betaln(a, b))

    def least_deviance(self, rows: Sample) -> float:
        """Return the deviance when each row has its best mean, which is near y but is not y."""
        precision, target = self._precisions(rows), special.logit(rows.y)
        # Newton's method on the log odds of the mean.
        odds = special.logit((precision * rows.y + 0.5) / (precision + 1))
        for _ in range(100):
            a, b = precision * special.expit(odds), precision * special.expit(-odds)
            gap = target - special.digamma(a) + special.digamma(b)
            step = np.clip(gap * precision / (a * b * (_trigamma(a) + _trigamma(b))), -1, 1)
            odds = odds + step
            if np.abs(step).max() < 1e-7:
                break
        return float(self.deviances(rows, special.expit(odds)).sum())

    def curvature(self, rows: Sample, mean: Floats, slopes: Derivatives, third: bool) -> Curvature:
        """Differentiate the log likelihood in the mean, and then by the chain rule."""
        precision, count, (m1, m2, m3) = self._precisions(rows), rows.count, slopes
        a, b = mean * precision, (1 - mean) * precision
        first = (
            count * precision * (special.logit(rows.y) - special.digamma(a) + special.digamma(b))
        )
        information, slope = count * precision**2 * (_trigamma(a) + _trigamma(b)), None
        if third:
            growth = 2 * count * precision**3 * (special.zeta(3, b) - special.zeta(3, a))
            slope = growth * m1**3 + 3 * information * m1 * m2 - first * m3
        expected = information * m1**2
        return Curvature(
            score=first * m1,
            expected=expected,
            observed=expected - first * m2,
            observed_slope=slope,
        )

    def constant(self, rows: Sample, dispersion: float) -> float:
        """Return zero, since `deviances` has the whole log likelihood."""
        return 0.0

    def magnitude(self, rows: Sample) -> float:
        """Return the size of the logarithms of the gamma functions."""
        precision = self._precisions(rows)
        return float(rows.count @ (1 + precision * np.log1p(precision)))

    def first_shape(self, rows: Sample) -> float:
        """Return the precision that the responses would have if they all shared one mean."""
        mean = np.average(rows.y, weights=rows.weight)
        variance = max(rows.total_ss() / rows.nobs, EDGE)
        return float(np.clip(mean * (1 - mean) / variance - 1, 0.1, MOST_PRECISION))

    def best_shape(self, rows: Sample, cells: Sample, mean: Floats) -> float:
        """Return the maximum-likelihood precision. The log likelihood is concave in it."""
        weight, precision = rows.weight / rows.count, self.shape
        logs = mean * np.log(rows.y) + (1 - mean) * np.log1p(-rows.y)
        for _ in range(100):
            whole = precision * weight
            a, b = mean * whole, (1 - mean) * whole
            expected = mean * special.digamma(a) + (1 - mean) * special.digamma(b)
            score = rows.weight @ (logs - expected + special.digamma(whole))
            parts = mean**2 * _trigamma(a) + (1 - mean) ** 2 * _trigamma(b) - _trigamma(whole)
            # The score is nearly linear in one over the precision, so Newton's step is taken there.
            step = score / ((rows.weight * weight) @ parts) / precision
            before, precision = precision, min(precision / max(1 - step, 0.01), MOST_PRECISION)
            if abs(precision / before - 1) < 1e-7:
                break
        return float(precision)

    def probabilities(self, y: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y <= y), which are equal."""
        below = special.betainc(mean * self.shape * size, (1 - mean) * self.shape * size, y)
        return below, below

    def for_drawing(self, dispersion: float) -> tuple[Self, float]:
        """Return the distribution whose variance is ``dispersion * mean * (1 - mean)``."""
        if not dispersion < 1:
            raise CasanovaError(
                "For a beta response, give a residual sd below 1. It is 1 / sqrt(1 + precision), "
                "so sd=0.2 means a precision of 24."
            )
        return self.with_shape(1 / dispersion - 1), 1.0

    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw responses with `size` times the precision."""
        precision = self.shape * size
        return np.clip(rng.beta(mean * precision, (1 - mean) * precision), 1e-300, 1 - EDGE)
