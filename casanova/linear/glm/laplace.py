"""Laplace's approximation to the likelihood of a generalized mixed model, with its gradient.

The random effects b are integrated out by treating their posterior as normal about its mode. Minus
twice the log likelihood is then::

    deviance at the mode  +  b'G^-1 b  +  log |I + G Z'WZ|

where W is each row's observed information at the mode. The *restricted* likelihood integrates the
fixed effects out in the same way, as REML does, so that they join the mode and the determinant.

A change in any parameter moves the mode. That leaves the first two terms unchanged to first order,
but it changes W and so the determinant. If h is the derivative of the log determinant in the
weights, and W' that of the weights in the predictor, a move d of the predictor adds (h W')'d. One
solution of the mixed-model equations for h W' then gives that effect for every parameter at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from casanova.arrays import Floats
from casanova.linear.glm.deviance import SampleDeviance, WorkingModel
from casanova.linear.glm.distributions.base import Curvature
from casanova.linear.glm.families import Family
from casanova.linear.glm.modes import MODE_TOLERANCE, Mode, find_mode
from casanova.linear.glm.random_system import CrossProducts, RandomSystem
from casanova.linear.mixed.domain import Domain
from casanova.linear.sample import Sample

# A continuous response needs some dispersion. This share of its starting value counts as none.
LEAST_DISPERSION = 1e-9


@dataclass(frozen=True)
class LaplaceProblem:
    """The data and the columns of a generalized mixed model.

    Its *parameters* are, in order: those of G; one over the family's shape, if that is free; and,
    unless it is `restricted`, the coefficients of the fixed columns.

    Attributes
    ----------
    family : Family
        Its shape is the one to start from.
    cells : Sample
    joint, random : CrossProducts
        The cross-products of the random columns, with and without the fixed ones.
    base : (cells,) array
        The fixed predictor at coefficients of zero.
    remainder : callable
        Returns the part of minus twice the log likelihood that depends on the family alone.
    restricted : bool
    """

    family: Family
    cells: Sample
    joint: CrossProducts
    random: CrossProducts
    base: Floats
    remainder: Callable[[Family], float]
    restricted: bool

    @cached_property
    def domain(self) -> Domain:
        """The values that the parameters of G and of the shape may take."""
        parts, family = [self.joint.layout.random.domain], self.family
        if family.free_shape:
            least = LEAST_DISPERSION / family.shape * family.distribution.continuous
            parts.append(replace(Domain.box(np.zeros(1)), margins=np.array([[least], [0.0]])))
        return Domain.join(parts)

    @cached_property
    def known_remainder(self) -> float:
        """The `remainder` of a family whose shape does not change."""
        return self.remainder(self.family)

    def start(self, variances: Floats) -> Floats:
        """Return the parameters that begin with those of G, and otherwise are the first guess."""
        dispersion = [1 / self.family.shape] * self.family.free_shape
        coef = np.zeros(0 if self.restricted else self.joint.fixed.width)
        return np.concatenate([variances, dispersion, coef])


class Laplace:
    """The approximate likelihood at some parameters. A `near` one gives a start for the mode.

    Raises `LinAlgError` if the mode is not found, or is no maximum.

    Attributes
    ----------
    variances : array
        The parameters of G.
    family : Family
        With the shape that the parameters give.
    mode : Mode
    deviance : float
        Minus twice the log likelihood.
    """

    def __init__(
        self,
        problem: LaplaceProblem,
        parameters: Floats,
        near: "Laplace | None" = None,
        tolerance: float = MODE_TOLERANCE,
    ) -> None:
        self.problem, self.parameters = problem, parameters
        count, self.family = problem.joint.layout.random.size, problem.family
        self.variances = parameters[:count]
        if self.family.free_shape:
            self.family = self._with_dispersion(parameters[count])
        if problem.restricted:
            products, fixed = problem.joint, problem.base if near is None else near.mode.fixed
        else:
            coef = parameters[problem.domain.size :]
            products, fixed = problem.random, problem.base + problem.joint.fixed.times(coef)
        deviance = _PlainDeviance(self.family, problem.cells)
        working = None if near is None else near._working
        self.mode: Mode = find_mode(deviance, products, self.variances, fixed, working, tolerance)
        if not self.mode.converged:
            raise np.linalg.LinAlgError
        self._curvature = self.family.curvature(problem.cells, self.mode.predictor, third=True)
        self._system = RandomSystem(products, self._curvature.observed, self.variances)
        self._remainder = (
            problem.remainder(self.family) if self.family.free_shape else problem.known_remainder
        )
        self.deviance = self.mode.deviance + self._remainder + self._system.logdet

    def at(self, parameters: Floats, tolerance: float = 0.0) -> "Laplace":
        """Return the likelihood at other parameters, to about `tolerance` if that saves work."""
        return Laplace(self.problem, parameters, self, max(tolerance, MODE_TOLERANCE))

    def _with_dispersion(self, dispersion: float) -> Family:
        return self.family.with_shape(1 / dispersion if dispersion > 0 else np.inf)

    @property
    def _working(self) -> WorkingModel:
        own = self._curvature
        weight = own.observed if self.family.concave else own.expected
        return WorkingModel(self.mode.predictor, weight, own.score)

    @cached_property
    def _variances_of_fit(self) -> Floats:
        return self._system.leverages()

    @cached_property
    def _shape_derivatives(self) -> tuple[float, Curvature]:
        """How minus twice the log likelihood, and each row's curvature, change with 1 / shape.

        Differences of the distribution's own functions serve every family, and are accurate to
        about eight digits.
        """
        problem, cells, predictor = self.problem, self.problem.cells, self.mode.predictor
        dispersion, counts = 1 / self.family.shape, self.family.counts
        # The dispersion of counts can be zero. It matters once it is near one over their mean.
        step = 1e-4 * (dispersion + counts / (1 + float(np.average(cells.y, weights=cells.weight))))
        value = -1.5 * (self.mode.deviance - self.mode.penalty + self._remainder)
        rows = -1.5 * np.array(self._curvature[:3])
        for multiple, factor in ((1, 2.0), (2, -0.5)):
            family = self._with_dispersion(dispersion + multiple * step)
            value += factor * (_PlainDeviance(family, cells)(predictor) + problem.remainder(family))
            rows += factor * np.array(family.curvature(cells, predictor)[:3])
        score, expected, observed = rows / step
        return value / step, Curvature(score=score, expected=expected, observed=observed)

    @cached_property
    def gradient(self) -> Floats:
        """The derivatives of `deviance` in the parameters."""
        problem, own, system = self.problem, self._curvature, self._system
        assert own.observed_slope is not None
        pull = self._variances_of_fit * own.observed_slope
        followed = system.smooth(pull)
        # What a shift of each row's predictor adds to the determinant, once the mode has followed.
        net, totals = pull - own.observed * followed, self.mode.totals[:, None]
        left = (system.products.transposed @ net)[:, None] - totals
        parts: list[Floats] = [system.projected.traces() + system.layout.paired(left, totals)]
        if self.family.free_shape:
            direct, change = self._shape_derivatives
            indirect = self._variances_of_fit @ change.observed + followed @ change.score
            parts.append(np.array([direct + indirect]))
        if not problem.restricted:
            parts.append(problem.joint.fixed.transpose_times(net - 2 * own.score))
        return np.concatenate(parts)

    @cached_property
    def scoring(self) -> Floats:
        """An approximation to the second derivatives of `deviance`, from the working linear model.

        It is positive definite, and leaves out the terms between different kinds of parameter.
        """
        problem, weight = self.problem, self._curvature.expected
        parts = [self._system.projected.second_traces()]
        if self.family.free_shape:
            change = self._shape_derivatives[1].expected / np.where(weight > 0, weight, np.inf)
            left = np.maximum(problem.cells.count - weight * self._variances_of_fit, 0.01)
            parts.append(np.array([[left @ change**2]]))
        if not problem.restricted:
            system = RandomSystem(problem.joint, self._working.weight, self.variances)
            parts.append(2 * system.generalized.gram)
        return np.asarray(linalg.block_diag(*parts))


class _PlainDeviance(SampleDeviance):
    """The sum of a distribution's `deviances`, without the constant that makes its least zero."""

    least = 0.0
