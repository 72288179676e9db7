"""Fit the fixed and the random effects of a family together, at the estimated variances."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casanova.design.design import Design
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.families import Family
from casanova.linear.glm.laplace_fit import LaplacePeak
from casanova.linear.glm.modes import Mode
from casanova.linear.glm.separation import Extremes, last_step
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.structure import Structure
from casanova.models.generalized.estimation import deviance_within_cells
from casanova.models.generalized.model import Generalized
from casanova.models.generalized_mixed.estimation import LaplaceEstimation, with_likelihood
from casanova.models.generalized_mixed.profile import (
    RandomPart,
    columns_of,
)
from casanova.models.mixed.covariance import ErrorCovariance


class Variation(NamedTuple):
    """The estimates that smaller models and folds keep: the covariance G, and any shape."""

    covariance: ErrorCovariance
    family: Family


class ConditionalFit:
    """The variances, and the most probable effects given them. Nothing is computed until used.

    Parameters
    ----------
    design : Design
    asymptotic : bool
        Whether the variances are by maximum likelihood, and not as in REML.
    given : Variation, optional
        Estimates to use as they are, as a fold of cross-validation uses those of all the rows.

    Attributes
    ----------
    fixed_only : Generalized
        The model without its random terms.
    """

    def __init__(self, design: Design, asymptotic: bool, given: Variation | None = None) -> None:
        self.design, self._asymptotic, self._given = design, asymptotic, given
        held = given and replace(design, family=replace(given.family, free_shape=False))
        self.fixed_only = Generalized(held or with_likelihood(design))
        self._fixed = self.fixed_only.estimation
        random = given.covariance.structure.random if given else None
        self.laplace = LaplaceEstimation(design, self.fixed_only, random)

    @cached_property
    def peak(self) -> LaplacePeak:
        """The maximum of the likelihood from which the variances are taken."""
        return self.laplace.maximum_likelihood if self._asymptotic else self.laplace.restricted

    @cached_property
    def variation(self) -> Variation:
        """The covariance of the random effects and the family's shape, as estimated or given."""
        if self._given is not None:
            return self._given
        point, known = self.peak.point, self.design.family.needs_no_error
        structure = Structure(self.laplace.layout.random)
        return Variation(ErrorCovariance(structure, point.variances, 1.0, known), point.family)

    @cached_property
    def random(self) -> RandomPart:
        """The random effects, at the estimated variances."""
        return RandomPart(self.laplace.layout, self.variation.covariance.parameters)

    @cached_property
    def cells(self) -> SampleDeviance:
        """The deviance of the cells, with any shape at its estimate."""
        return SampleDeviance(self.variation.family, self.design.cells)

    @cached_property
    def within(self) -> float:
        """The deviance of the rows about the means of their cells."""
        return deviance_within_cells(self.design, self.variation.family)

    @cached_property
    def least(self) -> Mode:
        """The minimum of the penalized deviance, over the fixed and the random effects."""
        start = self._fixed.maximum_likelihood[1].predictor
        if self._given is None:
            mode = self.peak.point.mode
            if not self._asymptotic and self.laplace.ordinary.all():
                return mode._replace(deviance=mode.deviance - self.cells.least)
            start = mode.fixed
        return self.random.joint_mode(self.cells, start, columns_of(self._fixed.frame))

    def frame(self, mode: Mode, extremes: Extremes) -> LeastSquares:
        """Return the fixed terms with the working weights of a mode, and with its coefficients."""
        design, cells = self.design, self.design.cells
        given = replace(cells, offset=cells.with_offset(mode.predictor - mode.fixed))
        deviance = SampleDeviance(self.variation.family, given)
        frame = last_step(deviance, design.grid, design.blocks(), mode.fixed, extremes)
        return frame.with_coordinates(frame.coordinates(frame.sample.weight * mode.fixed))

    @cached_property
    def pilot(self) -> Mode:
        """The full fit or, if it has infinite estimates, the bias-reduced one."""
        if self.laplace.ordinary.all():
            return self.least
        start, padded = self._fixed.bias_reduced
        padded = replace(padded, family=self.variation.family)
        return self.random.joint_mode(padded, start, columns_of(self._fixed.frame))

    @cached_property
    def pilot_frame(self) -> LeastSquares:
        """The fixed terms with the working weights of the pilot fit."""
        nowhere = np.full(len(self.pilot.fixed), np.nan)
        return self.frame(self.pilot, Extremes(nowhere, nowhere))
