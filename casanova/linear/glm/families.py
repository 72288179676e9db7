"""Response distributions, around statsmodels' family and link objects.

A binomial response is a proportion, with its trials in the weight. The deviance of rows that
share a mean is then that of their weighted mean plus a constant, so a fit needs only the cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError, listing
from casanova.linear.glm.links import IDENTITY, LINKS, LOG, LOGIT, Link, from_statsmodels
from casanova.linear.sample import Sample, pool

# Each name's class in statsmodels, and how a summary calls it.
_KINDS = {
    "gaussian": ("Gaussian", "normal"),
    "binomial": ("Binomial", "binomial"),
    "poisson": ("Poisson", "Poisson"),
    "quasibinomial": ("Binomial", "quasi-binomial"),
    "quasipoisson": ("Poisson", "quasi-Poisson"),
    "negativebinomial": ("NegativeBinomial", "negative binomial"),
    "gamma": ("Gamma", "gamma"),
}
NAMES = tuple(_KINDS)
__all__ = ["LINKS", "NAMES", "Family"]
# How near a mean may come to the edge of its range.
EDGE = 1e-15


@dataclass(frozen=True)
class Family:
    """A distribution and its link.

    Attributes
    ----------
    link : Link
    shape : float
        The negative binomial's, whose variance is ``mean + mean**2 / shape``.
    free_shape : bool
        Whether the shape is to be estimated.
    """

    name: str = "gaussian"
    link: Link = IDENTITY
    shape: float = np.inf
    free_shape: bool = False

    @classmethod
    def of(cls, given: Any) -> "Family":
        """Read the ``family`` option: a name, or one of statsmodels' family objects."""
        if isinstance(given, Family):
            return given
        if isinstance(given, str) and given in NAMES:
            link = {"Gaussian": IDENTITY, "Binomial": LOGIT}.get(_KINDS[given][0], LOG)
            return cls(given, link, free_shape=given == "negativebinomial")
        from statsmodels.genmod import families

        for name, (kind, _) in _KINDS.items():
            if isinstance(given, getattr(families, kind)):
                shape = 1 / given.alpha if getattr(given, "alpha", 0) else np.inf
                return cls(name, from_statsmodels(given.link), shape)
        shown = repr(given) if isinstance(given, str) else getattr(given, "__name__", None)
        raise CasanovaError(
            f"family={shown or type(given).__name__} is not valid. Use one of {listing(NAMES)}, or "
            "a statsmodels object of one of them, such as sm.families.Poisson()."
        )

    @property
    def title(self) -> str:
        """The name in a summary."""
        return _KINDS[self.name][1]

    @property
    def link_name(self) -> str:
        """The link's name in a summary."""
        return self.link.name

    @property
    def normal(self) -> bool:
        """Whether this is least squares."""
        return self.name == "gaussian" and self.link.is_identity

    @property
    def binomial(self) -> bool:
        """Whether the response is a share of trials."""
        return _KINDS[self.name][0] == "Binomial"

    @property
    def counts(self) -> bool:
        """Whether the response is a count without an upper limit."""
        return _KINDS[self.name][0] in ("Poisson", "NegativeBinomial")

    @property
    def quasi(self) -> bool:
        """Whether there is only a variance function, and no likelihood."""
        return self.name.startswith("quasi")

    @property
    def known_dispersion(self) -> bool:
        """Whether the mean, with any shape, fixes the variance."""
        return self.name in ("binomial", "poisson", "negativebinomial")

    @property
    def needs_no_error(self) -> bool:
        """Whether the variance is known without any residual df."""
        return self.known_dispersion and not self.free_shape

    @property
    def has_newton(self) -> bool:
        """Whether `working` gives the true curvature, on a scale that has no units."""
        return self.link_name == ("logit" if self.binomial else "log") and self.name != "gaussian"

    @property
    def logarithmic(self) -> bool:
        """Whether the link is the logarithm."""
        return self.link_name == "log"

    @property
    def absorbs_offset(self) -> bool:
        """Whether rows with different offsets can be pooled, as rates."""
        return self.logarithmic and self.name in ("poisson", "quasipoisson", "gamma")

    @cached_property
    def statsmodels(self) -> Any:
        """The same family in statsmodels. At an infinite shape the negative binomial is Poisson."""
        from statsmodels.genmod import families

        kind = _KINDS[self.name][0]
        if kind == "NegativeBinomial" and np.isfinite(self.shape):
            return families.NegativeBinomial(
                self.link.to_statsmodels(), 1 / self.shape, check_link=False
            )
        kind = "Poisson" if self.counts else kind
        return getattr(families, kind)(self.link.to_statsmodels(), check_link=False)

    def with_link(self, name: str | None) -> "Family":
        """Return the family with one of `LINKS`; with its own, for None."""
        if name is None or (self.normal and name == "identity"):
            return self
        if name in ("logit", "probit", "cloglog") and not self.binomial:
            raise CasanovaError(f"The {name} link is for proportions. Use a binomial family.")
        return replace(self, link=LINKS[name])

    def with_shape(self, shape: float) -> "Family":
        """Return the negative binomial with another shape."""
        return replace(self, shape=shape)

    def pool(self, units: Sample, sizes: Sequence[int]) -> Sample:
        """Return the smallest sample that gives the same fits as `units`."""
        if units.offset is None or self.normal:
            return pool(units, sizes)
        if len(units.numerics) or not self.absorbs_offset:
            return units
        size = np.exp(units.offset)
        scaled = size**2 if self.name == "gamma" else size
        weight = units.weight if self.name == "gamma" else units.weight * size
        rates = replace(units, y=units.y / size, weight=weight, within=units.within / scaled)
        return pool(rates, sizes)

    def sides(self, y: Floats) -> Floats:
        """Return -1 or 1 where only an infinite predictor of that sign fits `y`, and else 0."""
        side = np.zeros(len(y))
        if self.binomial and self.link.domain == (0, 1):
            side[y >= 1] = 1.0
        elif not (self.logarithmic and (self.counts or self.binomial)):
            return side
        side[y <= 0] = -1.0
        return side

    def inverse(self, predictor: Floats) -> Floats:
        """Return the mean, which an infinite predictor puts at the edge of its range."""
        return predictor if self.link.is_identity else self.link.inverse(predictor)

    def mean(self, predictor: Floats) -> Floats:
        """Return the mean, kept off the edge of its range; NaN outside that range."""
        mean = self.inverse(predictor)
        if self.name == "gaussian":
            return mean
        low, high = mean.min(initial=0.5), mean.max(initial=0.5)
        top = 1.0 if self.binomial else np.inf
        if low > EDGE and high < top - EDGE:
            return mean
        inside = np.clip(mean, EDGE if self.binomial else 1e-150, top - EDGE)
        return np.where((mean < 0) | (mean > top), np.nan, inside)

    def deviance(self, y: Floats, mean: Floats, weight: Floats) -> float:
        """Return the deviance; NaN or infinite at a mean that is out of range."""
        with np.errstate(all="ignore"):
            return float(self.statsmodels.deviance(y, mean, weight))

    def residuals(self, units: Sample, predictor: Floats, kind: str) -> Floats:
        """Return each row's "pearson" or "deviance" residual, at a dispersion of one."""
        mean, weight = self.mean(units.with_offset(predictor)), units.weight / units.count
        if kind == "pearson":
            return (units.y - mean) * np.sqrt(weight / self.variance(mean))
        with np.errstate(all="ignore"):
            return np.asarray(self.statsmodels.resid_dev(units.y, mean, weight))

    def variance(self, mean: Floats) -> Floats:
        """Return the variance at unit weight and dispersion."""
        return mean * (1 - mean) if self.binomial else self.statsmodels.variance(mean)

    def slope(self, predictor: Floats, mean: Floats) -> Floats:
        """Return the derivative of the mean in the predictor."""
        if self.logarithmic:
            return mean
        if self.link_name == "logit":
            return mean * (1 - mean)
        with np.errstate(all="ignore"):
            slope = np.nan_to_num(self.link.inverse_deriv(predictor))
        return np.copysign(np.maximum(np.abs(slope), EDGE if self.binomial else 1e-150), slope)

    def working(
        self, y: Floats, predictor: Floats, mean: Floats, observed: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the information of a unit of weight, and its working residual.

        The information is the expected one, unless `observed` is set and that is sure to be
        positive. Newton's method converges faster with it.
        """
        slope = self.slope(predictor, mean)
        with np.errstate(over="ignore", divide="ignore"):
            information, residual = slope * (slope / self.variance(mean)), (y - mean) / slope
        if observed and self.logarithmic and (self.name == "gamma" or np.isfinite(self.shape)):
            shape = 0.0 if self.name == "gamma" else self.shape
            # Far above the data the curvature vanishes, and a full step would be absurd.
            ratio = np.maximum((shape + y) / (shape + mean), 1e-4)
            return information * ratio, residual / ratio
        return information, residual

    def saturated(self, units: Sample, dispersion: float) -> float:
        """Return the log likelihood at a deviance of zero. A weight multiplies a row's."""
        y, weight = units.y, units.weight
        if self.name in ("gaussian", "gamma"):
            precision = weight / units.count / dispersion
            if self.name == "gaussian":
                return float(units.count @ np.log(precision / (2 * np.pi))) / 2
            own = precision * (np.log(precision) - 1) - special.gammaln(precision) - np.log(y)
            # Rows that were pooled have a mean logarithm below the logarithm of their mean.
            return float(units.count @ own + units.hidden / 2)

        def gap(x: Floats | float) -> Floats:
            return special.gammaln(x + 1) - special.xlogy(x, x) + x

        if not self.binomial:
            own = -gap(y)
            if np.isfinite(shape := self.shape):
                own += gap(y + shape) - gap(shape) - np.log1p(y / shape)
            return float(weight @ own)
        if (trials := units.trials) is None:
            return 0.0
        return float(weight / trials @ (gap(trials) - gap(trials * y) - gap(trials * (1 - y))))

    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw averages of `size` responses, with `dispersion` times the family's variance.

        The quasi families name no distribution. Above a dispersion of 1 the beta-binomial and
        the negative binomial stand in; below it, or for part of a trial, a beta or gamma does.
        """
        if self.name == "gaussian":
            return mean + rng.standard_normal(len(mean)) * np.sqrt(dispersion / size)
        if self.name == "gamma":
            return np.maximum(rng.gamma(size / dispersion, mean * dispersion / size), 1e-150)
        if self.binomial:
            return _draw_shares(np.clip(mean, EDGE, 1 - EDGE), size, dispersion, rng)
        total = mean * size
        if dispersion < 1:
            return rng.gamma(total / dispersion, dispersion) / size
        if dispersion > 1:
            total = rng.gamma(total / (dispersion - 1), dispersion - 1)
        elif np.isfinite(self.shape):
            total = rng.gamma(self.shape * size, mean / self.shape)
        return rng.poisson(total) / size


def _draw_shares(mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
    def beta(share: Floats) -> Floats:
        """Draw about `mean` with a share of the largest possible variance."""
        precision = 1 / np.clip(share, 1e-12, 1 - 1e-3) - 1
        return rng.beta(mean * precision, (1 - mean) * precision)

    if (size % 1).any() or (dispersion < 1 and size.max() > 1):
        return beta(dispersion / size)
    chance = beta((dispersion - 1) / np.maximum(size - 1, 1e-9)) if dispersion > 1 else mean
    return rng.binomial(size.astype(np.int64), chance) / size
