"""Successes in a number of trials. The response is their share, and the trials are its weight."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.linear.glm.distributions.base import EDGE
from casanova.linear.glm.distributions.exponential import ExponentialFamily, stirling_remainder
from casanova.linear.glm.links import LOGIT
from casanova.linear.sample import Sample


@dataclass(frozen=True)
class Binomial(ExponentialFamily):
    """One trial has the variance ``mean * (1 - mean)``."""

    name, title, statsmodels_name = "binomial", "binomial", "Binomial"
    default_link = LOGIT
    support = (0.0, 1.0)
    takes_trials = True
    overdispersion_remedy = 'family="quasibinomial"'
    polynomial = (0.0, 1.0, -1.0)

    def deviances(self, rows: Sample, mean: Floats) -> Floats:
        """Return each row's deviance."""
        # Adding a tiny number inside the logarithm makes 0 log 0 zero, more quickly than xlogy.
        y, rest = rows.y, 1 - rows.y
        both = y * np.log(y / mean + 1e-300) + rest * np.log(rest / (1 - mean) + 1e-300)
        return 2 * rows.weight * both

    def constant(self, rows: Sample, dispersion: float) -> float:
        """Return the log likelihood at a deviance of zero. A weight multiplies a row's."""
        if (trials := rows.trials) is None:
            return 0.0
        whole, successes, failures = (
            stirling_remainder(trials * share) for share in (1, rows.y, 1 - rows.y)
        )
        return float(rows.weight / trials @ (whole - successes - failures))

    def magnitude(self, rows: Sample) -> float:
        """Return the number of trials."""
        return float(rows.weight.sum())

    def padded(self, rows: Sample, half: Floats, dispersion: float) -> Sample:
        """Add `half` a success and `half` a failure to each row."""
        weight = rows.weight + 2 * half
        return replace(rows, y=(rows.weight * rows.y + half) / weight, weight=weight)

    def probabilities(self, y: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y <= y). The incomplete beta function also takes part trials."""
        successes, failures = size * y, size * (1 - y)
        below = special.betainc(failures + 1, np.maximum(successes, EDGE), 1 - mean)
        through = special.betainc(np.maximum(failures, EDGE), successes + 1, 1 - mean)
        return below, through

    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw the shares of successes in `size` trials.

        A dispersion other than 1 names no distribution. Above 1 the beta-binomial stands in. Below
        1, or for part of a trial, the beta distribution does.
        """
        mean = np.clip(mean, EDGE, 1 - EDGE)

        def beta(share: Floats) -> Floats:
            """Draw about `mean`, with a share of the largest possible variance."""
            precision = 1 / np.clip(share, 1e-12, 1 - 1e-3) - 1
            return rng.beta(mean * precision, (1 - mean) * precision)

        single = size.max() == 1
        if (size % 1).any() or (dispersion < 1 and not single):
            return beta(dispersion / size)
        chance = beta((dispersion - 1) / np.maximum(size - 1, 1e-9)) if dispersion > 1 else mean
        return rng.binomial(size.astype(np.int64), chance) / size


@dataclass(frozen=True)
class QuasiBinomial(Binomial):
    """The binomial's variance, times a dispersion that is estimated."""

    name, title = "quasibinomial", "quasi-binomial"
    quasi = True
