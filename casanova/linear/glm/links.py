"""Link functions, which map the mean of a response to the scale on which a model is linear.

Each link is a frozen value, so two links are equal exactly when they are the same function.
`from_statsmodels` converts one of statsmodels' link objects, and refuses any that is not here.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError

# The first three derivatives of the mean with respect to the linear predictor.
Derivatives = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Link(ABC):
    """A link function. Calling it takes means to linear predictors.

    Attributes
    ----------
    domain : (float, float)
        The lowest and the highest mean that the link can take.
    comparison : {"ratio", "odds ratio", "difference"}
        What the exponential of a difference of two predictors is. It is "difference" where that
        exponential means nothing, so that means must be taken back first and then subtracted.
    """

    domain = (0.0, 1.0)
    comparison = "difference"

    @abstractmethod
    def _forward(self, mean: Floats) -> Floats:
        """Return the predictor of each mean in the domain."""

    @abstractmethod
    def _backward(self, z: Floats) -> Floats:
        """Return the mean at each predictor between the `ends`."""

    @abstractmethod
    def _derivatives(self, z: Floats) -> Derivatives:
        """Return the derivatives of `_backward`."""

    def __call__(self, mean: Any) -> Floats:
        """Return the linear predictor of each mean."""
        with np.errstate(all="ignore"):
            return np.asarray(self._forward(np.asarray(mean, float)))

    @property
    def name(self) -> str:
        """The name in a summary. It includes any parameter, as in "power(-2)"."""
        return type(self).__name__.lower()

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The predictors, which may be infinite, of the lowest and of the highest mean."""
        lowest, highest = self(self.domain)
        return float(lowest), float(highest)

    @property
    def increasing(self) -> bool:
        """Whether a higher predictor gives a higher mean."""
        return self.ends[0] < self.ends[1]

    @property
    def is_identity(self) -> bool:
        """Whether the predictor is the mean itself."""
        return self == IDENTITY

    @property
    def has_units(self) -> bool:
        """Whether a difference of two predictors changes with the units of the response."""
        return False

    @property
    def mirrored(self) -> bool:
        """Whether the link also takes negative means, on the other side of a pole at zero."""
        return False

    def clip(self, z: Floats) -> Floats:
        """Move each predictor that lies beyond an end of the link to that end."""
        low, high = sorted(self.ends)
        return z if (low, high) == (-np.inf, np.inf) else np.clip(z, low, high)

    def inverse(self, z: Any) -> Floats:
        """Return the mean at each predictor. One at or beyond an end gets the mean of that end."""
        with np.errstate(all="ignore"):
            return np.asarray(self._backward(self.clip(np.asarray(z, float))))

    def derivatives(self, z: Any) -> Derivatives:
        """Return the first three derivatives of `inverse`."""
        with np.errstate(all="ignore"):
            # Far enough out, a vanishing density would be multiplied by an infinite factor.
            return self._derivatives(self.clip(np.clip(np.asarray(z, float), -1e150, 1e150)))

    def inverse_deriv(self, z: Any) -> Floats:
        """Return the slope of `inverse`, as the delta method needs it."""
        return self.derivatives(z)[0]

    def interval(self, estimate: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Take back the limits about each estimate. The result is in order and holds the mean."""
        first, second = self.inverse(lower), self.inverse(upper)
        return (first, second) if self.increasing else (second, first)

    def sort_key(self, z: Floats) -> Floats:
        """Return values that sort in the order of the means at these predictors."""
        return z if self.increasing else -z

    def to_statsmodels(self) -> Any:
        """Return the same link as one of statsmodels' objects."""
        return getattr(_statsmodels_links(), type(self).__name__)()


@dataclass(frozen=True)
class Power(Link):
    """``mean ** exponent``. The identity and the inverse also take negative means."""

    exponent: float

    @property
    def domain(self) -> tuple[float, float]:  # type: ignore[override]
        """The lowest and the highest mean. The inverse link mirrors these for negative means."""
        return -np.inf if self.exponent == 1 else 0.0, np.inf

    @property
    def name(self) -> str:
        """The name in a summary."""
        named = {1.0: "identity", 0.5: "sqrt", -1.0: "inverse", -2.0: "inverse squared"}
        return named.get(self.exponent, f"power({self.exponent:g})")

    @property
    def has_units(self) -> bool:
        """Whether a difference of two predictors changes with the units of the response."""
        return True

    @property
    def mirrored(self) -> bool:
        """Whether the link also takes negative means, on the other side of a pole at zero."""
        return self.exponent == -1

    def _forward(self, mean: Floats) -> Floats:
        return mean**self.exponent

    def _backward(self, z: Floats) -> Floats:
        return z ** (1 / self.exponent)

    def _derivatives(self, z: Floats) -> Derivatives:
        power = 1 / self.exponent
        factors = np.cumprod([power, power - 1, power - 2])
        first, second, third = (
            factor * z ** (power - order) if factor else np.zeros_like(z)
            for order, factor in enumerate(factors, 1)
        )
        return first, second, third

    def clip(self, z: Floats) -> Floats:
        """Move each negative predictor to zero, unless the link takes negative means."""
        return z if abs(self.exponent) == 1 else np.maximum(z, 0.0)

    def interval(self, estimate: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Take back the limits. Under the inverse link, one across zero becomes infinite."""
        if self.mirrored:
            negative = np.asarray(estimate) < 0
            lower = np.where(~negative & (lower <= 0), 0.0, lower)
            upper = np.where(negative & (upper >= 0), -0.0, upper)
        return super().interval(estimate, lower, upper)

    def sort_key(self, z: Floats) -> Floats:
        """Return values that sort in the order of the means at these predictors."""
        return self.inverse(z) if self.mirrored else super().sort_key(z)

    def to_statsmodels(self) -> Any:
        """Return the same link as one of statsmodels' objects."""
        links = _statsmodels_links()
        named = {1.0: "Identity", 0.5: "Sqrt", -1.0: "InversePower", -2.0: "InverseSquared"}
        if self.exponent in named:
            return getattr(links, named[self.exponent])()
        return links.Power(self.exponent)


@dataclass(frozen=True)
class Log(Link):
    """``log(mean)``."""

    domain = (0.0, np.inf)
    comparison = "ratio"

    def _forward(self, mean: Floats) -> Floats:
        return np.log(mean)

    def _backward(self, z: Floats) -> Floats:
        return np.exp(z)

    def _derivatives(self, z: Floats) -> Derivatives:
        mean = np.exp(z)
        return mean, mean, mean


@dataclass(frozen=True)
class Logit(Link):
    """``log(mean / (1 - mean))``, the log odds."""

    comparison = "odds ratio"

    def _forward(self, mean: Floats) -> Floats:
        return special.logit(mean)

    def _backward(self, z: Floats) -> Floats:
        return special.expit(z)

    def _derivatives(self, z: Floats) -> Derivatives:
        odds = np.exp(-np.abs(z))  # Those of the rarer outcome, which keep their digits.
        rare = odds / (1 + odds)
        slope = rare * (1 - rare)
        return slope, np.copysign(slope * (1 - 2 * rare), -z), slope * (1 - 6 * slope)


@dataclass(frozen=True)
class Probit(Link):
    """The quantile function of the standard normal distribution."""

    def _forward(self, mean: Floats) -> Floats:
        return special.ndtri(mean)

    def _backward(self, z: Floats) -> Floats:
        return special.ndtr(z)

    def _derivatives(self, z: Floats) -> Derivatives:
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return density, -z * density, (z**2 - 1) * density


@dataclass(frozen=True)
class Cauchy(Link):
    """The quantile function of the standard Cauchy distribution."""

    def _forward(self, mean: Floats) -> Floats:
        quantile = np.where(mean >= 1, np.inf, -1 / np.tan(np.pi * mean))
        return np.where((mean < 0) | (mean > 1), np.nan, quantile)

    def _backward(self, z: Floats) -> Floats:
        return np.arctan2(1.0, -z) / np.pi

    def _derivatives(self, z: Floats) -> Derivatives:
        r = 1 / (1 + z**2)
        return r / np.pi, -2 * z * r**2 / np.pi, (6 * z**2 - 2) * r**3 / np.pi


@dataclass(frozen=True)
class CLogLog(Link):
    """``log(-log(1 - mean))``, the complementary log-log."""

    def _forward(self, mean: Floats) -> Floats:
        return np.log(-np.log1p(-mean))

    def _backward(self, z: Floats) -> Floats:
        return -np.expm1(-np.exp(z))

    def _derivatives(self, z: Floats) -> Derivatives:
        z = np.minimum(z, 50.0)
        hazard = np.exp(z)
        density = np.exp(z - hazard)
        return density, density * (1 - hazard), density * ((1 - hazard) ** 2 - hazard)


@dataclass(frozen=True)
class LogLog(Link):
    """``-log(-log(mean))``, the mirror image of the complementary log-log."""

    def _forward(self, mean: Floats) -> Floats:
        return -np.log(-np.log(mean))

    def _backward(self, z: Floats) -> Floats:
        return np.exp(-np.exp(-z))

    def _derivatives(self, z: Floats) -> Derivatives:
        first, second, third = CLogLog().derivatives(-z)
        return first, -second, third


@dataclass(frozen=True)
class LogC(Link):
    """``log(1 - mean)``, the logarithm of the share of failures."""

    domain = (-np.inf, 1.0)

    def _forward(self, mean: Floats) -> Floats:
        return np.log1p(-mean)

    def _backward(self, z: Floats) -> Floats:
        return -np.expm1(z)

    def _derivatives(self, z: Floats) -> Derivatives:
        slope = -np.exp(z)
        return slope, slope, slope


@dataclass(frozen=True)
class NegativeBinomialLink(Link):
    """``log(mean / (mean + 1 / alpha))``, the canonical link of the negative binomial."""

    alpha: float
    domain = (0.0, np.inf)

    @property
    def name(self) -> str:
        """The name in a summary."""
        return f"negative binomial({self.alpha:g})"

    def _forward(self, mean: Floats) -> Floats:
        return -np.log1p(1 / (self.alpha * mean))

    def _backward(self, z: Floats) -> Floats:
        return 1 / (self.alpha * np.expm1(np.abs(z)))

    def _derivatives(self, z: Floats) -> Derivatives:
        mean = self._backward(z)
        slope, growth = mean * (1 + self.alpha * mean), 1 + 2 * self.alpha * mean
        return slope, slope * growth, slope * (growth**2 + 2 * self.alpha * slope)

    def to_statsmodels(self) -> Any:
        """Return the same link as one of statsmodels' objects."""
        return _statsmodels_links().NegativeBinomial(self.alpha)


IDENTITY, LOG, LOGIT = Power(1.0), Log(), Logit()
# The links that can be asked for by name.
LINKS: dict[str, Link] = {
    link.name: link for link in (IDENTITY, LOG, LOGIT, Probit(), CLogLog(), Power(0.5), Power(-1.0))
}


def _statsmodels_links() -> Any:
    from statsmodels.genmod.families import links

    return links


def from_statsmodels(given: Any) -> Link:
    """Convert one of statsmodels' link objects.

    Only statsmodels' own classes are known, since a subclass may compute anything.
    """
    links, kind = _statsmodels_links(), type(given)
    found: Link | None = None
    if kind.__module__ == links.__name__:
        plain = (LOG, LOGIT, CLogLog(), LogLog(), LogC())
        if isinstance(given, links.Power):
            usable = np.isfinite(given.power) and given.power != 0
            found = Power(float(given.power)) if usable else None
        elif isinstance(given, links.NegativeBinomial):
            found = NegativeBinomialLink(float(given.alpha)) if 0 < given.alpha < np.inf else None
        elif isinstance(given, links.CDFLink):
            found = _of_distribution(given.dbn)
        else:  # Old versions of statsmodels also have each class in lower case.
            found = {link.name: link for link in plain}.get(kind.__name__.lower())
    if found is None:
        raise CasanovaError(
            f"This {kind.__name__} link is not one that casanova knows. Use one of the classes "
            "Identity, Log, Logit, Probit, Cauchy, CLogLog, LogLog, LogC, Sqrt, InversePower or "
            "InverseSquared in sm.families.links, or Power with an exponent other than 0."
        )
    return found


def _of_distribution(distribution: Any) -> Link | None:
    """Return the quantile function of one of SciPy's standard distributions, if it is known."""
    from scipy import stats

    known = [
        (stats.norm, Probit()),
        (stats.logistic, LOGIT),
        (stats.cauchy, Cauchy()),
        (stats.gumbel_l, CLogLog()),
        (stats.gumbel_r, LogLog()),
    ]
    # A copy or an unpickled distribution is another object of the same class.
    return next((link for each, link in known if type(distribution) is type(each)), None)
