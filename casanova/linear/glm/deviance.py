"""The deviance of a sample as a function of its linear predictor, and its quadratic approximation.

Some links let a mean reach the edge of its range at a finite predictor, as the identity link does
with a count of zero. Such a *wall* would stop Newton's method short, since every step towards the
best fit leaves the range. A small logarithmic barrier keeps the fit just inside it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.linear.basis import Columns, cross_products, transpose_times
from casanova.linear.glm.families import Family
from casanova.linear.sample import Sample


class WorkingModel(NamedTuple):
    """The weighted least-squares problem that approximates a deviance near `predictor`."""

    predictor: Floats
    weight: Floats
    score: Floats

    @property
    def residual(self) -> Floats:
        """The working response less the predictor."""
        return self.score / np.where(self.weight > 0, self.weight, np.inf)

    def normal_equations(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return X'WX and X'Wz, for z the working response."""
        values = self.weight * self.predictor + self.score
        return cross_products(*columns, self.weight), transpose_times(*columns, values)

    def change(self, step: Floats) -> float:
        """Return the change in deviance that the approximation gives to a step in the predictor."""
        return float(step @ (self.weight * step - 2 * self.score))


class Wall(NamedTuple):
    """A finite predictor beyond which some rows' means would leave their range."""

    position: float
    inwards: float
    rows: Bools


@dataclass(frozen=True)
class SampleDeviance:
    """Call it with a linear predictor, without the offset, for the deviance of `sample`.

    Attributes
    ----------
    family : Family
    sample : Sample
    barrier : float
        The strength of the barrier at any walls, as a share of `unit`.
    """

    family: Family
    sample: Sample
    barrier: float = 0.0

    def __call__(self, predictor: Floats) -> float:
        """Return the deviance, which is NaN if a mean is out of range."""
        total = self.sample.with_offset(predictor)
        with np.errstate(all="ignore"):
            value = self.family.distribution.deviances(self.sample, self.family.mean(total)).sum()
            for wall in self.walls if self.barrier else ():
                distance = wall.inwards * (total[wall.rows] - wall.position)
                value -= self.barrier * self.unit * np.log(distance / self._reach).sum()
        return float(value - self.least)

    def about(self, predictor: Floats, least_weight: Floats | float = 0.0) -> WorkingModel:
        """Return the approximation that Newton's method takes a step in."""
        found = self.family.curvature(self.sample, predictor)
        # A vanishing curvature would give an absurd step, and a negative one a step uphill.
        weight = np.maximum(found.observed, 1e-4 * found.expected)
        if not self.family.concave:
            weight = np.where(found.observed < -1e-9 * found.expected, found.expected, weight)
        score = found.score
        for wall in self.walls if self.barrier else ():
            inverse = wall.rows / (self.sample.with_offset(predictor) - wall.position)
            score = score + self.barrier * self.unit * inverse / 2
            weight = weight + self.barrier * self.unit * inverse**2 / 2
        return WorkingModel(predictor, np.maximum(weight, least_weight), score)

    def rounding(self, deviance: float) -> float:
        """Bound the rounding error of a deviance."""
        return self.family.distribution.rounding(self.sample, abs(deviance))

    def with_barrier(self, barrier: float) -> Self:
        """Return the deviance with a barrier at its walls, if it has any."""
        return replace(self, barrier=barrier) if self.walls else self

    @cached_property
    def magnitude(self) -> float:
        """The size of the deviance that a very poor fit would have."""
        return self.family.distribution.magnitude(self.sample) or 1.0

    @cached_property
    def unit(self) -> float:
        """A deviance that is not negligible. Tolerances are shares of it, and so have no units."""
        return 1.0 if self.family.known_dispersion else self.magnitude / self.sample.nobs

    @property
    def unfinished(self) -> float:
        """The deviance that a fit may leave to cells on their way to an edge.

        Under some links they need a predictor of about one over this, which costs as many digits.
        """
        return (1e-12 if self.family.concave else 1e-9) * self.unit * bool(self.edges)

    @cached_property
    def least(self) -> float:
        """What is subtracted so that a mean for each row would have a deviance of zero."""
        return self.family.distribution.least_deviance(self.sample)

    @cached_property
    def _reach(self) -> float:
        """The size of a typical predictor."""
        typical = np.abs(self.family.link(np.abs(self.sample.y).mean()))
        return float(typical) if 0 < typical < np.inf else 1.0

    @cached_property
    def edges(self) -> list[tuple[float, Bools]]:
        """Each edge of the means' range, with the rows that have a finite deviance there."""
        family, y = self.family, self.sample.y
        ends = [end for end in family.mean_range if np.isfinite(end)]
        if family.link.mirrored and not ends:
            ends = [0.0]
        support = family.distribution.support
        found = [(end, y == end if end in support else np.ones(len(y), bool)) for end in ends]
        return [(end, rows) for end, rows in found if rows.any()]

    @cached_property
    def walls(self) -> list[Wall]:
        """The `edges` that the link reaches at a finite predictor."""
        link, low = self.family.link, self.family.mean_range[0]
        return [
            Wall(float(link(end)), 1.0 if (end == low) == link.increasing else -1.0, rows)
            for end, rows in self.edges
            if np.isfinite(link(end))
        ]

    def distances(self, predictor: Floats) -> tuple[Floats, Floats]:
        """Return the mean at each row's nearest edge, and the row's distance from it.

        The distance is a squared difference of means over the variance, and so is in units of the
        deviance. It is infinite for a row that can reach no edge.
        """
        sample, own = self.sample, self.family.distribution
        mean = self.family.mean(sample.with_offset(predictor))
        edge, distance = np.full(len(mean), np.nan), np.full(len(mean), np.inf)
        for end, rows in self.edges:
            squared = sample.count * (mean - end) ** 2 / own.row_variances(sample, mean)
            nearer = rows & (squared < distance)
            edge[nearer], distance[nearer] = end, squared[nearer]
        return edge, distance
