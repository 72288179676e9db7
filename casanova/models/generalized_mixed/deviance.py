"""The deviance of a family with random terms, for the penalized fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from casanova.arrays import Floats
from casanova.linear.basis import Columns, indicators, times
from casanova.linear.glm import irls
from casanova.linear.glm.random_system import FixedColumns
from casanova.models.deviance import Deviance
from casanova.models.fitted import Fitted
from casanova.models.generalized.deviance import total_information
from casanova.models.generalized_mixed.conditional import ConditionalFit
from casanova.models.generalized_mixed.profile import (
    ProfiledDeviance,
)
from casanova.models.generalized_mixed.working import WorkingDf
from casanova.models.mixed import strata
from casanova.models.strata import ErrorStratum, UpperStratum


class MixedFamilyDeviance(Deviance):
    """The deviance plus the penalty of the random effects, with those at their most probable."""

    is_quadratic = False

    def __init__(self, conditional: ConditionalFit, fitted: Callable[[], Fitted]) -> None:
        super().__init__(conditional.design)
        self.conditional, self._fitted = conditional, fitted

    def __call__(self, predictor: Floats) -> float:
        """Return the penalized deviance, at a fixed predictor for each cell."""
        return (
            self.conditional.random.mode(self.conditional.cells, predictor).deviance
            + self.conditional.within
        )

    def at_coefficients(self, columns: Columns, coefficients: Floats) -> Floats:
        """Return the deviance at each row of coefficients, for columns over the design's rows."""
        return np.array([self(times(*columns, c)[self.design.row_of_cell]) for c in coefficients])

    def curvature(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return the normal equations of the working model, about the pilot fit."""
        pilot, sample = self.conditional.pilot.fixed, self.conditional.pilot_frame.sample
        inverse = self.conditional.random.inverse(sample)
        gram = inverse.cross_products(indicators(*columns, len(pilot)), pilot)
        return gram[:-1, :-1], gram[-1, :-1]

    @cached_property
    def _curved(self) -> ProfiledDeviance:
        return ProfiledDeviance(
            cells=self.conditional.cells,
            within=self.conditional.within,
            pilot=self.conditional.pilot.fixed,
            extreme=self.conditional.laplace.extremes.found,
            dispersion=1.0,
            stand_in=None,
            random=self.conditional.random,
        )

    def curved(self) -> ProfiledDeviance:
        """Return the exact deviance, which `curvature` only approximates."""
        return self._curved

    def delta(self, columns: Columns) -> float:
        """Return the least deviance in the span of some columns, less the full model's."""
        pilot = self.conditional.pilot.fixed
        start = irls.space_of_columns(*columns)(self._curved.information, pilot)
        if not np.isfinite(self.conditional.cells(start)):
            start = irls.fit_glm(self.conditional.cells, irls.space_of_columns(*columns)).predictor
        fixed = FixedColumns(indicators(*columns, len(pilot)))
        found = self.conditional.random.joint_mode(
            self.conditional.cells, start, fixed, tolerance=1e-4
        )
        return found.deviance - self.conditional.least.deviance

    @cached_property
    def _strata(self) -> tuple[ErrorStratum, list[UpperStratum]]:
        frame = self.conditional.pilot_frame
        rule = WorkingDf(
            self.conditional.laplace.working(frame, self.conditional.random.parameters)
        )
        return strata.errors(replace(self._fitted(), ls=frame), rule)

    def error(self, deviance: float, rank: int) -> ErrorStratum:
        """Return the error within the smallest units. Its sample size is as in `FamilyDeviance`."""
        information = total_information(self.conditional.cells, self.conditional.pilot.predictor)
        return ErrorStratum(information, 1.0, self._strata[0].df, profiled=False)

    def upper_strata(self) -> list[UpperStratum]:
        """Return the error of each kind of unit within which some factors are constant."""
        return self._strata[1]
