"""The whole covariance H: random effects, and the structure of the residuals."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.mixed.domain import Domain
from casanova.linear.mixed.random_effects import RandomEffects
from casanova.linear.mixed.residuals import Entries, GroupVariances, ResidualStructure, multiply
from casanova.linear.sample import Sample


@dataclass(frozen=True)
class Structure:
    """What H is, given its parameters. It holds no rows, so it serves any subset of them.

    The parameters are those of `random`, then of `groups`, then of `correlation`.
    """

    random: RandomEffects = field(default_factory=RandomEffects)
    groups: GroupVariances | None = None
    correlation: ResidualStructure | None = None

    @property
    def residuals(self) -> list[ResidualStructure]:
        """The factors of R. Without any, R is the inverse of the weights."""
        return [part for part in (self.groups, self.correlation) if part is not None]

    @property
    def domain(self) -> Domain:
        """The values that the parameters may take."""
        return Domain.join([self.random.domain, *(part.domain for part in self.residuals)])

    def split(self, values: Floats) -> Iterator[tuple[ResidualStructure, Floats]]:
        """Yield each factor of R with its share of `values`, which has one for each parameter."""
        start = self.random.size
        for part in self.residuals:
            stop = start + part.starts.shape[1]
            yield part, values[start:stop]
            start = stop

    def residual_entries(
        self, parameters: Floats, sample: Sample, first: Ints, second: Ints
    ) -> Entries:
        """Return R at unit weights for any pairs of rows, with its derivatives."""
        linked = first == second
        if sample.series is not None:
            linked = sample.series[first] == sample.series[second]
        product: Entries = 1.0 * linked, np.zeros((0, len(first)))
        for part, own in self.split(parameters):
            product = multiply(product, part.entries(own, sample, first, second))
        return product

    def residual_variances(self, parameters: Floats, sample: Sample) -> Floats:
        """Return each row's residual variance at unit weight, relative to the scale."""
        rows = np.arange(len(sample.y))
        # Derivatives come with the entries, so many rows are taken a part at a time.
        parts = np.array_split(rows, 1 + len(rows) * len(parameters) // 10_000_000)
        return np.concatenate([self.residual_entries(parameters, sample, p, p)[0] for p in parts])
