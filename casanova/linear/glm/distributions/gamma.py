"""Positive amounts with a constant coefficient of variation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.linear.glm.distributions.base import TINY
from casanova.linear.glm.distributions.exponential import ExponentialFamily
from casanova.linear.sample import Sample

# An exact fit has no best shape. Beyond this one the log likelihood keeps too few digits.
MOST_SHAPE = 1e10


@dataclass(frozen=True)
class Gamma(ExponentialFamily):
    """The variance is ``dispersion * mean**2``.

    Without random terms the shape is left unset, and the dispersion comes from Pearson's statistic,
    as in R's glm. A mixed model estimates the shape, which is one over the dispersion, by its
    likelihood.
    """

    name, title, statsmodels_name = "gamma", "gamma", "Gamma"
    support_advice = 'A gamma response must be positive. Correct it, or use family="quasipoisson".'
    shape_title = "Shape"
    continuous = True
    poolable_as_rates = True

    @property
    def known_dispersion(self) -> bool:
        """Whether the shape is set, and so fixes the variance."""
        return bool(np.isfinite(self.shape))

    @property
    def _precision(self) -> float:
        return self.shape if self.known_dispersion else 1.0

    @property
    def polynomial(self) -> tuple[float, float, float]:
        """The coefficients of 1, the mean and its square in the variance function."""
        return 0.0, 0.0, 1 / self._precision

    @property
    def shape_note(self) -> str:
        """What a summary says of an estimated shape."""
        return "The variance is mean² / shape."

    def deviances(self, rows: Sample, mean: Floats) -> Floats:
        """Return each row's deviance."""
        ratio = rows.y / mean
        return 2 * self._precision * rows.weight * (ratio - 1 - np.log(ratio))

    def hidden_deviance(self, rows: Sample) -> float:
        """Return the deviance within the rows that an engine has pooled."""
        return self._precision * rows.hidden

    def constant(self, rows: Sample, dispersion: float) -> float:
        """Return the log likelihood at a deviance of zero. A weight divides a row's variance."""
        shape = self._precision * rows.weight / rows.count / dispersion
        each = shape * (np.log(shape) - 1) - special.gammaln(shape) - np.log(rows.y)
        # Rows that were pooled have a mean logarithm below the logarithm of their mean.
        return float(rows.count @ each + rows.hidden / 2)

    def magnitude(self, rows: Sample) -> float:
        """Return the total weight, times the shape."""
        return self._precision * float(rows.weight.sum())

    def first_shape(self, rows: Sample) -> float:
        """Return any shape, since the fitted means do not depend on it."""
        return 1.0

    def best_shape(self, rows: Sample, cells: Sample, mean: Floats) -> float:
        """Return the maximum-likelihood shape, at which the deviance equals its expectation."""
        from scipy.optimize import brentq

        logs = np.log(rows.y)
        if rows.offset is not None and cells.offset is None:  # The cells hold rates.
            logs = logs - rows.offset
        half = cells.weight @ (cells.y / mean - 1 + np.log(mean)) - rows.weight @ logs
        half, each = half + rows.hidden / 2, rows.weight / rows.count

        def score(log_shape: float) -> float:
            shape = np.exp(log_shape) * each
            return float(rows.weight @ (np.log(shape) - special.digamma(shape)) - half)

        low, high = np.log([1e-4 / each.max(), MOST_SHAPE / each.mean()])
        return float(np.exp(high if score(high) > 0 else brentq(score, low, high, xtol=1e-13)))

    def as_rates(self, rows: Sample, exposure: Floats) -> Sample:
        """Divide each response by its exposure, which leaves its deviance as it is."""
        return replace(rows, y=rows.y / exposure, within=rows.within / exposure**2)

    def probabilities(self, y: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y <= y), which are equal."""
        shape = self._precision * size
        below = special.gammainc(shape, shape * y / mean)
        return below, below

    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw averages of `size` responses."""
        dispersion = dispersion / self._precision
        return np.maximum(rng.gamma(size / dispersion, mean * dispersion / size), TINY)
