"""What every distribution of a response must supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.linear.glm.links import LOG, Derivatives, Link
from casanova.linear.sample import Sample

# The smallest positive mean. Its square is still a normal floating-point number.
TINY = 1e-150
# How near a proportion may come to 0 or 1.
EDGE = 1e-15


class Curvature(NamedTuple):
    """Derivatives of each row's log likelihood with respect to its linear predictor.

    Attributes
    ----------
    score : (rows,) array
        The first derivative.
    expected, observed : (rows,) arrays
        Fisher's information, and minus the second derivative.
    observed_slope : (rows,) array or None
        The derivative of `observed`, if it was asked for.
    """

    score: Floats
    expected: Floats
    observed: Floats
    observed_slope: Floats | None = None


@dataclass(frozen=True)
class Distribution(ABC):
    """The distribution of a response, given its mean. It knows nothing of the linear model.

    Methods take the rows as a `Sample`, for their responses, weights and frequencies. Unless a
    method takes a `dispersion`, it works at a dispersion of one.

    Attributes
    ----------
    shape : float
        The one parameter besides the mean that maximum likelihood can estimate, if there is one.
    name, title : str
        The value of ``family=``, and the name in a summary.
    default_link : Link
    support : (float, float)
        The lowest and the highest mean.
    support_advice : str
        What a user is told about a response that `excludes` marks.
    shape_title : str
        What a summary calls the shape.
    estimates_shape : bool
        Whether a model that names this distribution estimates the shape.
    counts, takes_trials : bool
        Whether the response is a count without an upper limit, or a share of some trials.
    quasi : bool
        Whether only the variance is specified, so that there is no likelihood.
    continuous : bool
        Whether the shape does the job of a residual variance, and so uses up error df.
    concave : bool
        Whether each row's log likelihood is concave in the predictor under the default link.
    poolable, poolable_as_rates : bool
        Whether rows that share a mean can be replaced by their weighted mean; and whether, under
        a log link, that also holds for rows that differ in their offset.
    overdispersion_remedy : str
        The families to suggest when the data vary more than this one allows.
    """

    shape: float = np.inf

    name: ClassVar[str]
    title: ClassVar[str]
    default_link: ClassVar[Link] = LOG
    support: ClassVar[tuple[float, float]] = (0.0, np.inf)
    support_advice: ClassVar[str] = ""
    shape_title: ClassVar[str] = ""
    estimates_shape: ClassVar[bool] = False
    counts: ClassVar[bool] = False
    takes_trials: ClassVar[bool] = False
    quasi: ClassVar[bool] = False
    continuous: ClassVar[bool] = False
    concave: ClassVar[bool] = True
    poolable: ClassVar[bool] = False
    poolable_as_rates: ClassVar[bool] = False
    overdispersion_remedy: ClassVar[str] = ""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return the variance of a row with a weight of one."""

    @abstractmethod
    def deviances(self, rows: Sample, mean: Floats) -> Floats:
        """Return minus twice each row's log likelihood, plus any constant that suits."""

    @abstractmethod
    def curvature(self, rows: Sample, mean: Floats, slopes: Derivatives, third: bool) -> Curvature:
        """Differentiate the log likelihood, given the derivatives of the mean in the predictor."""

    @abstractmethod
    def constant(self, rows: Sample, dispersion: float) -> float:
        """Return the part of the log likelihood that `deviances` leaves out."""

    @abstractmethod
    def magnitude(self, rows: Sample) -> float:
        """Return the size of the terms that cancel in the deviance. It has the deviance's units."""

    @abstractmethod
    def probabilities(self, y: Floats, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y <= y), for Y the average of `size` responses."""

    @abstractmethod
    def draw(
        self, mean: Floats, size: Floats, dispersion: float, rng: np.random.Generator
    ) -> Floats:
        """Draw averages of `size` responses, each with `dispersion` times the usual variance."""

    @property
    def known_dispersion(self) -> bool:
        """Whether the mean and the shape fix the variance, so that the dispersion is one."""
        return not self.quasi

    @property
    def shape_note(self) -> str:
        """What a summary says of an estimated shape."""
        return ""

    def excludes(self, y: Floats) -> Bools:
        """Mark the responses that this distribution cannot have."""
        low, high = self.support
        return (y <= low) | (y >= high) if self.continuous else (y < low) | (y > high)

    def row_variances(self, rows: Sample, mean: Floats) -> Floats:
        """Return the variance of each row, at its own weight."""
        return self.variance(mean) * rows.count / rows.weight

    def hidden_deviance(self, rows: Sample) -> float:
        """Return the deviance within the rows that an engine has pooled."""
        return rows.hidden

    def least_deviance(self, rows: Sample) -> float:
        """Return the sum of `deviances` when each row has the mean that suits it best."""
        return 0.0

    def rounding(self, rows: Sample, deviance: float) -> float:
        """Bound the rounding error of a deviance."""
        return 1e-12 * abs(deviance) + 1e-14 * self.magnitude(rows)

    def with_shape(self, shape: float) -> Self:
        """Return the same distribution with another shape."""
        return replace(self, shape=shape)

    def first_shape(self, rows: Sample) -> float:
        """Return the shape from which its estimation starts."""
        return self.shape

    def best_shape(self, rows: Sample, cells: Sample, mean: Floats) -> float:
        """Return the maximum-likelihood shape, given the mean of each of the rows' pooled cells."""
        return self.shape

    def for_drawing(self, dispersion: float) -> tuple[Self, float]:
        """Return the distribution and the dispersion with which to simulate a planned study."""
        return self, 1.0 if self.known_dispersion else dispersion

    def as_rates(self, rows: Sample, exposure: Floats) -> Sample:
        """Divide each response by its exposure, with the weight that keeps the same deviance."""
        raise NotImplementedError

    def padded(self, rows: Sample, half: Floats, dispersion: float) -> Sample:
        """Add `half` an observation to each row, so that no response is at an end of `support`."""
        return rows

    @classmethod
    def from_statsmodels(cls, given: Any) -> Self | None:
        """Convert one of statsmodels' family objects, if it is this distribution."""
        return None

    def to_statsmodels(self, link: Any) -> Any:
        """Return statsmodels' family object with one of its links; None if it has none."""
        return None
