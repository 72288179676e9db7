"""The deviance of a family with random terms, as a function of the fixed effects alone.

The variances and any shape are held at the full model's estimates. The random effects b are set to
their most probable values, and the deviance includes their penalty b'G^-1 b. For a normal response
this would be the generalized residual sum of squares.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from casanova.arrays import Floats
from casanova.design.design import Design, Term
from casanova.linear.basis import Columns, indicators
from casanova.linear.glm import irls
from casanova.linear.glm.deviance import SampleDeviance, WorkingModel
from casanova.linear.glm.modes import Mode, find_mode
from casanova.linear.glm.newton import Point
from casanova.linear.glm.random_system import CrossProducts, FixedColumns, RandomSystem
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.blocked.layout import Layout
from casanova.linear.mixed.blocked.products import BlockedInverse
from casanova.linear.sample import Sample
from casanova.models.curved_deviance import CurvedDeviance
from casanova.models.generalized.refits import GeneralizedRefits


def columns_of(frame: LeastSquares, directions: Floats | None = None) -> FixedColumns:
    """Return columns that span a fit, or only some directions, as columns in its coordinates."""
    matrix = frame.independent_columns
    if directions is None:
        return FixedColumns(matrix)
    weighted = sparse.diags_array(frame.sample.weight) @ matrix
    return FixedColumns(matrix, np.linalg.solve(frame.coordinates(weighted), directions))


@dataclass(frozen=True)
class RandomPart:
    """The random columns Z of a design's cells, and the parameters of their covariance G."""

    layout: Layout
    parameters: Floats

    @cached_property
    def products(self) -> CrossProducts:
        """The cross-products of Z."""
        return CrossProducts(self.layout)

    def mode(self, cells: SampleDeviance, fixed: Floats) -> Mode:
        """Return the most probable random effects, given the fixed predictor of each cell."""
        return find_mode(cells, self.products, self.parameters, fixed)

    def joint_mode(
        self, cells: SampleDeviance, start: Floats, columns: FixedColumns, tolerance: float = 1e-10
    ) -> Mode:
        """Return the best random effects and fixed predictor, `start` plus some of the columns."""
        products = CrossProducts(self.layout, columns)
        return find_mode(cells, products, self.parameters, start, tolerance=tolerance)

    def inverse(self, working: Sample) -> BlockedInverse:
        """Return the inverse of the covariance of a working response, given its weights."""
        return BlockedInverse(self.products.at(working.weight).units, working, self.parameters)

    def posterior_draw(
        self, cells: SampleDeviance, fixed: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw what is to be added to each cell's fixed predictor, from its rough posterior.

        The posterior is skewed, so its mean lies off its mode by minus half the pull of the
        determinant in Laplace's approximation. The fixed effects share that error, so a constant is
        drawn too. The spread is that of the errors in predicting new effects from new responses.
        """
        layout, constant = self.layout, FixedColumns(sparse.csr_array(np.ones((len(fixed), 1))))
        mode = self.joint_mode(cells, fixed, constant)
        curvature = cells.family.curvature(cells.sample, mode.predictor, third=True)
        assert curvature.observed_slope is not None
        weight = curvature.expected
        system = RandomSystem(CrossProducts(layout, constant), weight, self.parameters)
        centre = system.random_part(mode.totals) + (mode.fixed - fixed)[weight.argmax()]
        centre -= system.smooth(system.leverages() * curvature.observed_slope) / 2
        roots, noise = layout.random.roots(self.parameters), rng.standard_normal((layout.size, 1))
        new = layout.matrix @ layout.covariance_times(roots, noise)[:, 0]
        predicted = system.smooth(weight * new + np.sqrt(weight) * rng.standard_normal(len(new)))
        return centre + new - predicted


@dataclass(frozen=True)
class MixedWorkingModel:
    """The generalized least-squares problem that approximates the deviance near `fixed`."""

    fixed: Floats
    conditional: WorkingModel
    inverse: BlockedInverse

    @property
    def weight(self) -> Floats:
        """Each cell's working weight."""
        return self.conditional.weight

    @property
    def _response(self) -> Floats:
        return self.conditional.predictor + self.conditional.residual

    def normal_equations(self, columns: Columns) -> tuple[Floats, Floats]:
        """Return X'H^-1 X and X'H^-1 z, for z the working response."""
        gram = self.inverse.cross_products(indicators(*columns, len(self.fixed)), self._response)
        return gram[:-1, :-1], gram[-1, :-1]

    def change(self, step: Floats) -> float:
        """Return the change in deviance that the approximation gives to a step in the predictor."""
        gram = self.inverse.cross_products(
            sparse.csr_array(step[:, None]), self._response - self.fixed
        )
        return float(gram[0, 0] - 2 * gram[0, 1])


@dataclass(frozen=True)
class ProfiledDeviance(CurvedDeviance):
    """The penalized deviance at a fixed predictor, with the random effects at their best."""

    random: RandomPart

    def __call__(self, predictor: Floats) -> float:
        """Return the deviance of the rows, which is NaN if a mean is out of range."""
        return self._mode(predictor).deviance + self.within

    def reported(self, point: Point) -> Point:
        """Return the point as it is, since this deviance has no padding or barrier."""
        return point

    @cached_property
    def _latest(self) -> list[tuple[Floats, Mode]]:
        return []

    def _mode(self, predictor: Floats) -> Mode:
        # Newton's method evaluates the deviance at a point, and then expands it at the same one.
        if not self._latest or self._latest[0][0] is not predictor:
            self._latest[:] = [(predictor, self.random.mode(self.cells, predictor))]
        return self._latest[0][1]

    def about(self, predictor: Floats) -> MixedWorkingModel:
        """Approximate the deviance near a fixed predictor."""
        working = self.cells.about(self._mode(predictor).predictor, self.least_weight)
        sample = irls.reweighted(self.cells.sample, working.weight, predictor)
        return MixedWorkingModel(
            fixed=predictor,
            conditional=working,
            inverse=self.random.inverse(sample),
        )

    def _fitter(self, matrix: Floats) -> Callable[[SampleDeviance, Floats | None], Floats]:
        without_random, columns = super()._fitter(matrix), FixedColumns(sparse.csr_array(matrix))

        def fit(cells: SampleDeviance, start: Floats | None) -> Floats:
            start = without_random(cells, None) if start is None else start
            return self.random.joint_mode(cells, start, columns).fixed

        return fit


class ProfiledRefits(GeneralizedRefits):
    """Fits of smaller models by the penalized deviance, for tests of infinite estimates."""

    def __init__(
        self,
        design: Design,
        cells: SampleDeviance,
        within: float,
        full: irls.Maximum,
        frame: LeastSquares,
        random: RandomPart,
    ) -> None:
        super().__init__(design, cells, within, full, frame)
        self._random = random

    def submodel(self, terms: Iterable[Term]) -> LeastSquares:
        """Return a least-squares fit that spans some of the terms."""
        return LeastSquares(self.design.cells, self.design.grid, self._blocks(terms))

    def _refined(self, cells: SampleDeviance, start: Floats, columns: FixedColumns) -> irls.Maximum:
        mode = self._random.joint_mode(cells, start, columns)
        return irls.Maximum(mode.fixed, mode.deviance, mode.converged)

    def _fit_blocks(self, blocks: list[Block]) -> irls.Maximum:
        columns = columns_of(LeastSquares(self.design.cells, self.design.grid, blocks))
        return self._refined(self._cells, super()._fit_blocks(blocks).predictor, columns)

    def _fit_directions(self, directions: Floats, known: Floats) -> irls.Maximum:
        start = known + super()._fit_directions(directions, known).predictor
        return self._refined(self._cells, start, columns_of(self._frame, directions.T))
