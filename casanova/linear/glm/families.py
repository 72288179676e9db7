"""A family is a distribution together with a link."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError, listing
from casanova.linear.glm.distributions import DISTRIBUTIONS
from casanova.linear.glm.distributions.base import EDGE, TINY, Curvature, Distribution
from casanova.linear.glm.links import IDENTITY, LINKS, LOG, Link, from_statsmodels
from casanova.linear.sample import Sample, pool

__all__ = ["LINKS", "NAMES", "Family"]

NAMES = tuple(DISTRIBUTIONS)


@dataclass(frozen=True)
class Family:
    """A distribution and its link. The default is the normal model of least squares.

    Attributes
    ----------
    distribution : Distribution
    link : Link
    free_shape : bool
        Whether the distribution's shape is to be estimated.
    """

    distribution: Distribution = DISTRIBUTIONS["gaussian"]
    link: Link = IDENTITY
    free_shape: bool = False

    @classmethod
    def of(cls, given: Any) -> "Family":
        """Read the ``family`` option: a name, or one of statsmodels' family objects."""
        if isinstance(given, Family):
            return given
        if not isinstance(given, str):
            for known in DISTRIBUTIONS.values():
                if found := known.from_statsmodels(given):
                    return cls(found, from_statsmodels(given.link))
        elif named := DISTRIBUTIONS.get(given):
            return cls(named, named.default_link, named.estimates_shape)
        shown = repr(given) if isinstance(given, str) else getattr(given, "__name__", None)
        raise CasanovaError(
            f"family={shown or type(given).__name__} is not valid. Use one of {listing(NAMES)}, or "
            "a statsmodels object of one of them, such as sm.families.Poisson()."
        )

    def with_link(self, name: str | None) -> "Family":
        """Return the family with one of `LINKS`. None keeps the link that it has."""
        if name is None:
            return self
        if LINKS[name].domain == (0, 1) != self.distribution.support:
            raise CasanovaError(
                f"The {name} link is for proportions. Use a binomial or the beta family."
            )
        return replace(self, link=LINKS[name])

    def with_shape(self, shape: float) -> "Family":
        """Return the family with another shape."""
        return replace(self, distribution=self.distribution.with_shape(shape))

    def to_statsmodels(self) -> Any:
        """Return a new statsmodels object for the family, or None if statsmodels' GLM lacks it."""
        return self.distribution.to_statsmodels(self.link.to_statsmodels())

    @property
    def name(self) -> str:
        """The value of ``family=``."""
        return self.distribution.name

    @property
    def title(self) -> str:
        """The name in a summary."""
        return self.distribution.title

    @property
    def shape(self) -> float:
        """The distribution's shape, which is infinite if it has none."""
        return self.distribution.shape

    @property
    def normal(self) -> bool:
        """Whether this is least squares."""
        return self == Family()

    @property
    def binomial(self) -> bool:
        """Whether the response is a share of trials."""
        return self.distribution.takes_trials

    @property
    def counts(self) -> bool:
        """Whether the response is a count without an upper limit."""
        return self.distribution.counts

    @property
    def quasi(self) -> bool:
        """Whether there is only a variance function, and no likelihood."""
        return self.distribution.quasi

    @property
    def known_dispersion(self) -> bool:
        """Whether the mean, with any shape, fixes the variance."""
        return self.distribution.known_dispersion

    @property
    def needs_no_error(self) -> bool:
        """Whether the variance is known without any residual degrees of freedom."""
        return self.known_dispersion and not self.free_shape

    @property
    def concave(self) -> bool:
        """Whether the log likelihood is concave in a predictor that has no units.

        Newton's method then converges quadratically, from almost any start.
        """
        own = self.distribution
        return own.concave and self.link == own.default_link and not self.link.has_units

    @property
    def logarithmic(self) -> bool:
        """Whether the link is the logarithm."""
        return self.link == LOG

    @property
    def absorbs_offset(self) -> bool:
        """Whether rows with different offsets can be pooled, as rates."""
        return self.logarithmic and self.distribution.poolable_as_rates

    @property
    def mean_range(self) -> tuple[float, float]:
        """The lowest and the highest mean that both the distribution and the link allow."""
        (low, high), (lowest, highest) = self.distribution.support, self.link.domain
        return low if self.link.mirrored else max(low, lowest), min(high, highest)

    @property
    def typical_response(self) -> float:
        """A response that the family allows, to stand in while a design is planned."""
        return 0.5 if self.distribution.excludes(np.ones(1))[0] else 1.0

    def pool(self, rows: Sample, sizes: Sequence[int]) -> Sample:
        """Return the smallest sample that gives the same fits as `rows`."""
        if not self.distribution.poolable:
            return rows
        if rows.offset is None or self.normal:
            return pool(rows, sizes)
        if not self.absorbs_offset:
            return rows
        rates = self.distribution.as_rates(rows, np.exp(rows.offset))
        cells = pool(rates, sizes)
        return rows if cells is rates else cells

    def edges(self, y: Floats) -> Floats:
        """Return -1 or 1 where `y` is at or beyond the lower or the upper end of `mean_range`."""
        low, high = self.mean_range
        return 1.0 * (y >= high) - (y <= low)

    def inverse(self, predictor: Floats) -> Floats:
        """Return the mean, which an infinite predictor puts at the edge of its range."""
        return predictor if self.link.is_identity else self.link.inverse(predictor)

    def mean(self, predictor: Floats) -> Floats:
        """Return the mean, kept off the edges of its range; NaN outside that range."""
        mean, (low, high) = self.inverse(predictor), self.mean_range
        if (clipped := self.link.clip(predictor)) is not predictor:
            mean = np.where(clipped == predictor, mean, np.nan)
        lowest, highest = low + (TINY if np.isinf(high) else EDGE), high - EDGE
        if mean.min(initial=0.5) > lowest and mean.max(initial=0.5) < highest:
            return mean
        return np.where((mean < low) | (mean > high), np.nan, np.clip(mean, lowest, highest))

    def mean_of_rows(self, rows: Sample, predictor: Floats) -> Floats:
        """Return the expected value of `rows.y`, at a predictor without the offset.

        For least squares the response is already net of its offset.
        """
        return predictor if self.normal else self.mean(rows.with_offset(predictor))

    def curvature(self, rows: Sample, predictor: Floats, third: bool = False) -> Curvature:
        """Differentiate each row's log likelihood, at a predictor without the offset."""
        total = rows.with_offset(predictor)
        mean, (first, second, last) = self.mean(total), self.link.derivatives(total)
        if np.abs(first).min(initial=1.0) < EDGE:
            # Where the mean is held off its edge, the slope must be held off zero to match.
            held = (self.mean_range[1] == 1) & (np.minimum(mean, 1 - mean) < 2 * EDGE)
            first = np.copysign(np.maximum(np.abs(first), np.where(held, EDGE, TINY)), first)
        with np.errstate(all="ignore"):
            return self.distribution.curvature(rows, mean, (first, second, last), third)

    def linearise(self, rows: Sample, predictor: Floats) -> tuple[Floats, Floats]:
        """Return each row's Fisher information and its working residual."""
        found = self.curvature(rows, predictor)
        with np.errstate(all="ignore"):
            return found.expected, found.score / found.expected

    def pearson_residuals(self, rows: Sample, predictor: Floats) -> Floats:
        """Return each row's residual over its standard deviation, at a dispersion of one."""
        mean = self.mean(rows.with_offset(predictor))
        return (rows.y - mean) / np.sqrt(self.distribution.row_variances(rows, mean))

    def quantile_residuals(
        self, rows: Sample, predictor: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Return residuals that are standard normal if the model is right (Dunn and Smyth 1996).

        Each response is placed in its own fitted distribution. A count covers a whole step of the
        distribution function, so a point of that step is drawn at random. A quasi family is
        treated as the plain one, with the weights divided by the dispersion.
        """
        mean, size = self.mean(rows.with_offset(predictor)), rows.weight / rows.count / dispersion
        below, through = self.distribution.probabilities(rows.y, mean, size)
        return special.ndtri(
            np.clip(below + (through - below) * rng.random(len(mean)), EDGE, 1 - EDGE)
        )

    def for_drawing(self, dispersion: float) -> tuple["Family", float]:
        """Return the family and the dispersion with which to simulate a planned study."""
        distribution, dispersion = self.distribution.for_drawing(dispersion)
        if self.free_shape and np.isinf(distribution.shape):
            raise CasanovaError(
                f"To draw from a {self.title}, give its shape, as in "
                "sm.families.NegativeBinomial(alpha=1 / shape). The fits then take it as known."
            )
        return Family(distribution, self.link), dispersion

    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw averages of `size` responses, with `dispersion` times the family's variance."""
        return self.distribution.draw(mean, size, dispersion, rng)
