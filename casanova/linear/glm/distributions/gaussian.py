"""The normal distribution. Under the identity link its fit is least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.linear.glm.distributions.exponential import ExponentialFamily
from casanova.linear.glm.links import IDENTITY
from casanova.linear.sample import Sample


@dataclass(frozen=True)
class Gaussian(ExponentialFamily):
    """A constant variance, which is the dispersion."""

    name, title, statsmodels_name = "gaussian", "normal", "Gaussian"
    default_link = IDENTITY
    support = (-np.inf, np.inf)
    continuous = True
    known_dispersion = False
    polynomial = (1.0, 0.0, 0.0)

    def deviances(self, rows: Sample, mean: Floats) -> Floats:
        """Return the weighted squared residuals."""
        return rows.weight * (rows.y - mean) ** 2

    def constant(self, rows: Sample, dispersion: float) -> float:
        """Return the log likelihood at a deviance of zero."""
        precision = rows.weight / rows.count / dispersion
        return float(rows.count @ np.log(precision / (2 * np.pi))) / 2

    def magnitude(self, rows: Sample) -> float:
        """Return the sum of squares about zero."""
        return rows.total_ss(centred=False)

    def rounding(self, rows: Sample, deviance: float) -> float:
        """Bound the rounding error of a deviance. Only the residuals lose digits."""
        magnitude = self.magnitude(rows)
        return 1e-12 * deviance + 1e-14 * float(np.sqrt(magnitude * deviance)) + 1e-26 * magnitude

    def probabilities(self, y: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y <= y), which are equal."""
        below = special.ndtr((y - mean) * np.sqrt(size))
        return below, below

    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw averages of `size` responses, each with the variance `dispersion`."""
        return mean + rng.standard_normal(len(mean)) * np.sqrt(dispersion / size)
