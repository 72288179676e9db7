"""Poisson counts whose means vary as a gamma distribution."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError
from casanova.linear.glm.distributions.base import TINY
from casanova.linear.glm.distributions.exponential import stirling_remainder
from casanova.linear.glm.distributions.poisson import Poisson
from casanova.linear.sample import Sample

# A shape this many times the largest mean adds nothing to the variance that data could show.
POISSON_FROM = 1e5


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The variance is ``mean + mean**2 / shape``. At an infinite shape this is the Poisson."""

    name, title = "negativebinomial", "negative binomial"
    shape_title = "Shape"
    estimates_shape = True
    poolable_as_rates = False
    overdispersion_remedy = 'family="negativebinomial", which estimates the shape'

    @property
    def polynomial(self) -> tuple[float, float, float]:
        """The coefficients of 1, the mean and its square in the variance function."""
        return 0.0, 1.0, 1 / self.shape

    @property
    def shape_note(self) -> str:
        """What a summary says of an estimated shape."""
        if np.isinf(self.shape):
            return (
                "The counts vary no more than Poisson's, so the shape is infinite: a Poisson fit."
            )
        return "The variance is mean + mean² / shape."

    def deviances(self, rows: Sample, mean: Floats) -> Floats:
        """Return each row's deviance."""
        if np.isinf(shape := self.shape):
            return super().deviances(rows, mean)
        y, change = rows.y, (rows.y - mean) / (mean + shape)
        logged = np.where(change > -0.5, np.log1p(change), np.log((y + shape) / (mean + shape)))
        return 2 * rows.weight * (y * np.log(y / mean + 1e-300) - (y + shape) * logged)

    def constant(self, rows: Sample, dispersion: float) -> float:
        """Return the log likelihood at a deviance of zero. A weight multiplies a row's."""
        poisson = super().constant(rows, dispersion)
        if np.isinf(shape := self.shape):
            return poisson
        if shape > 1e3:  # Stirling's series keeps the digits that the difference below would lose.
            extra = -np.log1p(rows.y / shape) / 2 + (1 / (rows.y + shape) - 1 / shape) / 12
        else:
            extra = stirling_remainder(rows.y + shape) - stirling_remainder(shape)
            extra -= np.log1p(rows.y / shape)
        return poisson + float(rows.weight @ extra)

    def best_shape(self, rows: Sample, cells: Sample, mean: Floats) -> float:
        """Return the best shape at given means; infinite if counts vary no more than Poisson's."""
        from scipy.optimize import brentq

        counts, which = np.unique(rows.y, return_inverse=True)
        tally = np.bincount(which, rows.weight)

        def score(log_shape: float) -> float:
            shape = np.exp(log_shape)
            of_rows = tally @ (special.digamma(counts + shape) - special.digamma(shape))
            of_cells = (mean - cells.y) / (shape + mean) - np.log1p(mean / shape)
            return float(of_rows + cells.weight @ of_cells)

        # Far out the score is rounding error, so the search starts from the moment estimate.
        excess = cells.within.sum() + cells.weight @ ((cells.y - mean) ** 2 - cells.y)
        limit = np.log(POISSON_FROM * max(mean.max(), 1.0))
        if excess <= 0 or not counts.any():
            return np.inf
        low = high = min(np.log(cells.weight @ mean**2 / excess), limit)
        while score(high) > 0:
            if (high := high + 1) > limit:
                return np.inf
        while score(low) <= 0:
            low -= 1
        return float(np.exp(brentq(score, low, high, xtol=1e-13)))

    def probabilities(self, y: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y <= y), for Y the average of `size` counts."""
        if np.isinf(self.shape):
            return super().probabilities(y, mean, size)
        count, shape, chance = size * y, size * self.shape, self.shape / (self.shape + mean)
        below = special.betainc(shape, np.maximum(count, TINY), chance)
        return below, special.betainc(shape, count + 1, chance)

    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw averages of `size` counts."""
        if np.isinf(self.shape):
            return super().draw(mean, size, 1.0, rng)
        return rng.poisson(rng.gamma(self.shape * size, mean / self.shape)) / size

    @classmethod
    def from_statsmodels(cls, given: Any) -> Self | None:
        """Convert statsmodels' negative binomial, whose `alpha` is one over the shape."""
        from statsmodels.genmod import families

        if not isinstance(given, families.NegativeBinomial):
            return None
        if not 0 <= given.alpha < np.inf:
            raise CasanovaError(
                f"NegativeBinomial(alpha={given.alpha!r}) is not valid. Use an alpha from 0 up, or "
                'family="negativebinomial" to have it estimated.'
            )
        return cls(1 / given.alpha if given.alpha else np.inf)

    def to_statsmodels(self, link: Any) -> Any:
        """Return statsmodels' family object with one of its links."""
        from statsmodels.genmod import families

        if np.isinf(self.shape):
            return super().to_statsmodels(link)
        return families.NegativeBinomial(link, 1 / self.shape, check_link=False)
