"""Estimate the variances of a family's random terms, by Laplace's approximation."""

import functools
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.linear.glm.families import Family
from casanova.linear.glm.laplace import LaplaceProblem
from casanova.linear.glm.laplace_fit import LaplacePeak, fixed_covariance_root, maximize_laplace
from casanova.linear.glm.random_system import CrossProducts, FixedColumns
from casanova.linear.glm.separation import Extremes, Separated
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.blocked.layout import Layout
from casanova.linear.mixed.random_effects import RandomEffects
from casanova.linear.mixed.structure import Structure
from casanova.models.generalized import notes
from casanova.models.generalized.estimation import deviance_within_cells
from casanova.models.generalized.model import Generalized
from casanova.models.generalized_mixed.profile import columns_of
from casanova.models.generalized_mixed.working import WorkingLikelihood
from casanova.models.mixed import checks
from casanova.models.mixed.estimation import random_effects_of


def with_likelihood(design: Design) -> Design:
    """Return the design with any dispersion as a shape that maximum likelihood estimates."""
    family = design.family
    if family.known_dispersion:
        return design
    return replace(design, family=replace(family.with_shape(1.0), free_shape=True))


def _remainder(design: Design, family: Family) -> float:
    """Return the part of minus twice the log likelihood that no predictor changes."""
    return deviance_within_cells(design, family) - 2 * family.distribution.constant(design.rows, 1)


class LaplaceEstimation:
    """Sets up the likelihood of a design with random terms, and maximises it when asked.

    Parameters
    ----------
    design : Design
    fixed_only : Generalized
        The model without its random terms. It gives a start, and finds the infinite estimates.
    random : RandomEffects, optional
        The sets of random effects, if they are to be those of other rows.
    """

    def __init__(
        self, design: Design, fixed_only: Generalized, random: RandomEffects | None = None
    ) -> None:
        self.design, self.fixed_only, self._random = design, fixed_only, random

    @cached_property
    def layout(self) -> Layout:
        """The random columns of the design's cells."""
        design = self.design
        return Layout(
            self._random or random_effects_of(design), design.cells, 1 + sum(design.sizes)
        )

    @cached_property
    def extremes(self) -> Extremes:
        """The infinite estimates. Random effects have a penalty, so they add none of their own."""
        design, extremes = self.design, self.fixed_only.estimation.extremes
        if (boundary := np.isfinite(extremes.predictor)).any():
            raise CasanovaError(
                f"There are {notes.extremes_at(design, extremes, boundary)}, where random effects "
                f"on the {design.family.link.name} scale would take the mean out of its range. "
                f"Use the default link of family={design.family.name!r}."
            )
        if extremes.found.all():
            raise CasanovaError(
                f"There are {notes.extremes_at(design, extremes, extremes.found)}, which leaves no "
                f"variation for the random terms. Fit {design.fixed_formula!r}."
            )
        return extremes

    @cached_property
    def _columns(self) -> FixedColumns:
        """The fixed columns, less the directions in which the estimates are infinite."""
        frame = self.fixed_only.estimation.frame
        return columns_of(frame, frame.known if isinstance(frame, Separated) else None)

    @cached_property
    def problem(self) -> LaplaceProblem:
        """What the likelihood is computed from. Variances that cannot be estimated are refused."""
        design, plain, layout, ordinary = self.design, self.fixed_only, self.layout, self.ordinary
        if not design.family.needs_no_error:
            plain.fitted.require_error()
        start = self.working(plain.estimation.frame, np.zeros(layout.random.size))
        checks.check_outside_fixed(design, Structure(layout.random), start)
        checks.check_separable(design, Structure(layout.random), start)
        # Cells with infinite estimates are fitted exactly whatever the random effects are.
        return LaplaceProblem(
            family=plain.family,
            cells=replace(design.cells, weight=design.cells.weight * ordinary),
            joint=CrossProducts(layout, self._columns),
            random=CrossProducts(layout),
            base=plain.estimation.maximum_likelihood[1].predictor,
            remainder=functools.partial(_remainder, design),
            restricted=True,
        )

    @property
    def ordinary(self) -> Bools:
        """Marks the cells whose estimates are finite."""
        return ~self.extremes.found

    def working(self, frame: LeastSquares, parameters: Floats) -> WorkingLikelihood:
        """Return the working linear model with the weights of `frame`, at parameters of G."""
        weight = frame.sample.weight * (self.ordinary if isinstance(frame, Separated) else 1)
        known = self.design.family.needs_no_error
        return WorkingLikelihood(frame, self.layout, weight, parameters, known)

    def _maximize(self, restricted: bool) -> LaplacePeak:
        problem = replace(self.problem, restricted=restricted)
        try:
            return maximize_laplace(
                problem, self.fixed_only.estimation.frame.sample.weight * self.ordinary
            )
        except np.linalg.LinAlgError:
            raise CasanovaError(notes.unconverged(self.design, "the fixed terms")) from None

    @cached_property
    def maximum_likelihood(self) -> LaplacePeak:
        """The maximum of the likelihood of all the parameters."""
        return self._maximize(restricted=False)

    @cached_property
    def restricted(self) -> LaplacePeak:
        """The maximum of the likelihood with the fixed effects integrated out."""
        return self._maximize(restricted=True)

    def asymptotic_root(self, frame: LeastSquares) -> Floats:
        """Return a root of the maximum-likelihood covariance, in the coordinates of `frame`.

        Raises `LinAlgError` if the fit is no maximum.
        """
        coef = fixed_covariance_root(self.maximum_likelihood.point)
        matrix, turn = self._columns
        weighted = sparse.diags_array(frame.sample.weight) @ matrix
        plain = frame.coordinates(weighted) @ (coef if turn is None else turn @ coef)
        if isinstance(frame, Separated):
            return np.linalg.solve(frame.turn, plain)[: frame.known.shape[1]]
        return plain
