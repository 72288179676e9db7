"""What a penalized fit needs from a model whose deviance is not quadratic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.linear.basis import Columns
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.newton import Point

# The least weight of an infinite cell, as a share of the average. With less it would look empty.
LEAST_WEIGHT = 1e-7


class LocalQuadratic(Protocol):
    """A deviance to second order, near one linear predictor."""

    @property
    def weight(self) -> Floats:
        """Each cell's working weight."""

    def normal_equations(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the two sides of the normal equations of the approximation."""

    def change(self, step: Floats) -> float:
        """Return the change in deviance that the approximation gives to a step in the predictor."""


@dataclass(frozen=True)
class CurvedDeviance:
    """A model's deviance as a function of the fixed predictor of each cell.

    Attributes
    ----------
    cells : SampleDeviance
        The deviance of the design's cells.
    within : float
        The deviance of the rows about their cells' means, which no predictor changes.
    pilot : (cells,) array
        A predictor strictly inside the range of the link: the full fit or, if that has extreme
        cells, the bias-reduced one.
    extreme : (cells,) array
        Marks the cells whose estimates in the full fit are infinite or at a boundary.
    dispersion : float
    stand_in : SampleDeviance or None
        What to minimise in place of `cells`, if the full fit is at a boundary. Newton's method
        would stall there, so the responses are padded as they are for the pilot.
    """

    cells: SampleDeviance
    within: float
    pilot: Floats
    extreme: Bools
    dispersion: float
    stand_in: SampleDeviance | None

    def __call__(self, predictor: Floats) -> float:
        """Return the deviance to minimise, which is NaN if a mean is out of range."""
        return self._guarded(predictor) + self.within

    def reported(self, point: Point) -> Point:
        """Return a point with the deviance of the real rows, without any padding or barrier."""
        if self._guarded is self.cells:
            return point
        return point._replace(deviance=self.cells(point.predictor) + self.within)

    def about(self, predictor: Floats) -> LocalQuadratic:
        """Approximate the deviance near a predictor."""
        return self._guarded.about(predictor, self.least_weight)

    def rounding(self, deviance: float) -> float:
        """Bound the rounding error of a deviance."""
        return self.cells.rounding(deviance)

    @cached_property
    def _guarded(self) -> SampleDeviance:
        return (self.stand_in or self.cells).with_barrier(irls.BARRIERS[-1])

    @cached_property
    def information(self) -> Floats:
        """Each cell's Fisher information at the pilot, at a dispersion of one."""
        return self.cells.family.linearise(self.cells.sample, self.pilot)[0]

    @cached_property
    def least_weight(self) -> Floats:
        """The weight below which `about` lets no cell fall."""
        return LEAST_WEIGHT * self.information.mean() * self.extreme

    @property
    def concave(self) -> bool:
        """Whether each Newton step squares the error, on a scale that has no units."""
        return self.cells.family.concave

    @cached_property
    def _unit(self) -> float:
        """About the deviance of one row."""
        if self.cells.family.known_dispersion:
            return 1.0
        return max(self(self.pilot), 0.0) / self.cells.sample.nobs

    @cached_property
    def tolerance(self) -> float:
        """A Newton step that changes the deviance by less than this leaves a negligible error."""
        return (1e-7 if self.concave else 1e-13) * self._unit + 1e-20 * self.cells.magnitude

    @property
    def spread(self) -> float:
        """The size of a typical predictor, against which two effects count as equal."""
        square = np.average(self.pilot**2, weights=self.information)
        return float(np.sqrt(square + (not self.cells.family.link.has_units)))

    @cached_property
    def total(self) -> float:
        """About the deviance of a model without any effects."""
        centred = self.pilot - np.average(self.pilot, weights=self.information)
        return float(self.information @ centred**2) + self(self.pilot) + self._unit

    def reaches_edge(self, predictor: Floats) -> bool:
        """Tell whether a converged fit of a smaller model also has extreme cells."""
        distance, at_pilot = (self.cells.distances(z)[1] for z in (predictor, self.pilot))
        faint = self.cells.about(predictor).weight <= 100 * self.least_weight
        faint |= distance <= 100 * self.tolerance + 1e-5 * self.cells.unit
        # A cell with a small exposure is also near its edge, but no nearer than in the pilot.
        return bool((self.extreme & faint & (distance < 0.05 * at_pilot)).any())

    def bias_reduced(self, matrix: Floats) -> Floats:
        """Return Firth's predictor among the combinations of the columns of `matrix`."""

        def leverage(weight: Floats) -> Floats:
            inverse = np.linalg.pinv((matrix.T * weight) @ matrix, 1e-12, hermitian=True)
            return ((matrix @ inverse) * matrix).sum(axis=1)

        return irls.firth(self.cells, self.dispersion, self._fitter(matrix), leverage).predictor

    def _fitter(self, matrix: Floats) -> Callable[[SampleDeviance, Floats | None], Floats]:
        """Return a function that minimises a deviance, from a start, in the span of `matrix`."""
        space = irls.space_of_matrix(matrix)
        return lambda deviance, start: irls.fit_glm(deviance, space, start).predictor
