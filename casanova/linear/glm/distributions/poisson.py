"""Counts of independent events."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.linear.glm.distributions.base import TINY
from casanova.linear.glm.distributions.exponential import ExponentialFamily, stirling_remainder
from casanova.linear.sample import Sample


@dataclass(frozen=True)
class Poisson(ExponentialFamily):
    """The variance equals the mean."""

    name, title, statsmodels_name = "poisson", "Poisson", "Poisson"
    support_advice = "A count cannot be negative. Correct it, or drop the row."
    counts = True
    poolable_as_rates = True
    overdispersion_remedy = 'family="quasipoisson" or "negativebinomial"'

    @property
    def polynomial(self) -> tuple[float, float, float]:
        """The coefficients of 1, the mean and its square in the variance function."""
        return 0.0, 1.0, 0.0

    def deviances(self, rows: Sample, mean: Floats) -> Floats:
        """Return each row's deviance."""
        # Adding a tiny number inside the logarithm makes 0 log 0 zero, more quickly than xlogy.
        return 2 * rows.weight * (rows.y * np.log(rows.y / mean + 1e-300) - (rows.y - mean))

    def constant(self, rows: Sample, dispersion: float) -> float:
        """Return the log likelihood at a deviance of zero. A weight multiplies a row's."""
        return -float(rows.weight @ stirling_remainder(rows.y))

    def magnitude(self, rows: Sample) -> float:
        """Return the total count."""
        return float(rows.weight @ rows.y)

    def as_rates(self, rows: Sample, exposure: Floats) -> Sample:
        """Divide each count by its exposure, which becomes a factor of its weight."""
        weight, within = rows.weight * exposure, rows.within / exposure
        return replace(rows, y=rows.y / exposure, weight=weight, within=within)

    def padded(self, rows: Sample, half: Floats, dispersion: float) -> Sample:
        """Add `half` a count to each row. The dispersion is the size of one count."""
        return rows.with_response(rows.y + half * dispersion / rows.weight)

    def probabilities(self, y: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y <= y). The incomplete gamma function also takes part counts."""
        count, expected = size * y, size * mean
        below = special.gammaincc(np.maximum(count, TINY), expected)
        return below, special.gammaincc(count + 1, expected)

    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw averages of `size` counts.

        A dispersion other than 1 names no distribution. Above 1 a negative binomial stands in,
        and below 1 a gamma distribution.
        """
        total = mean * size
        if dispersion < 1:
            return rng.gamma(total / dispersion, dispersion) / size
        if dispersion > 1:
            total = rng.gamma(total / (dispersion - 1), dispersion - 1)
        return rng.poisson(total) / size


@dataclass(frozen=True)
class QuasiPoisson(Poisson):
    """The variance is the mean times a dispersion that is estimated."""

    name, title = "quasipoisson", "quasi-Poisson"
    quasi = True
