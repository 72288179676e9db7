"""Exponential families, whose whole likelihood in the mean follows from the variance function."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from scipy import special

from casanova.arrays import Floats
from casanova.linear.glm.distributions.base import Curvature, Distribution
from casanova.linear.glm.links import Derivatives
from casanova.linear.sample import Sample


@dataclass(frozen=True)
class ExponentialFamily(Distribution):
    """A distribution whose score is ``weight * (y - mean) / variance(mean)``.

    That is linear in the response. So rows that share a mean have the deviance of their weighted
    average, plus a constant, and a fit needs only the cells of the design.

    Attributes
    ----------
    statsmodels_name : str
        The class of the same distribution in statsmodels.
    """

    statsmodels_name: ClassVar[str]
    poolable = True

    @property
    @abstractmethod
    def polynomial(self) -> tuple[float, float, float]:
        """The coefficients of 1, the mean and its square in the variance function."""

    def variance(self, mean: Floats) -> Floats:
        """Return the variance of a row with a weight of one."""
        constant, linear, square = self.polynomial
        return constant + mean * (linear + square * mean)

    def variance_slope(self, mean: Floats) -> Floats:
        """Return the derivative of `variance`."""
        return self.polynomial[1] + 2 * self.polynomial[2] * mean

    def curvature(self, rows: Sample, mean: Floats, slopes: Derivatives, third: bool) -> Curvature:
        """Differentiate the log likelihood, given the derivatives of the mean in the predictor."""
        weight, residual, (m1, m2, m3) = rows.weight, rows.y - mean, slopes
        variance, tilt = self.variance(mean), self.variance_slope(mean)
        # The score is the residual times r0. Its derivatives r1 and r2 are zero if the link is
        # canonical, and then the observed information is the expected one.
        r0, bend = m1 / variance, m2 / variance
        r1 = bend - r0 * (r0 * tilt)
        expected, slope = weight * m1 * r0, None
        if third:
            r2 = m3 / variance - (bend + 2 * r1) * (r0 * tilt)
            r2 -= 2 * self.polynomial[2] * r0 * (r0 * m1)
            slope = weight * (m2 * r0 + 2 * m1 * r1 - residual * r2)
        return Curvature(
            score=weight * residual * r0,
            expected=expected,
            observed=expected - weight * residual * r1,
            observed_slope=slope,
        )

    @classmethod
    def from_statsmodels(cls, given: Any) -> Self | None:
        """Convert one of statsmodels' family objects, if it is this distribution."""
        from statsmodels.genmod import families

        return cls() if isinstance(given, getattr(families, cls.statsmodels_name)) else None

    def to_statsmodels(self, link: Any) -> Any:
        """Return statsmodels' family object with one of its links."""
        from statsmodels.genmod import families

        return getattr(families, self.statsmodels_name)(link, check_link=False)


def stirling_remainder(x: Floats | float) -> Floats:
    """Return ``log(x!) - (x log x - x)``, of which the constants of counts' likelihoods consist."""
    return special.gammaln(x + 1) - special.xlogy(x, x) + x
