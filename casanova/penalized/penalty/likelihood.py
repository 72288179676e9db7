"""Newton's method on a family's deviance, as a function of the effects."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats
from casanova.linear.algebra.quadratic import Quadratic
from casanova.linear.basis import cross_products, indicators, times, transpose_times
from casanova.linear.glm import irls
from casanova.models.generalized import Generalized
from casanova.models.model import Columns
from casanova.penalized.penalty.effects import EffectSpace

# The least information of an infinite cell, as a share of the average. Less would look like none.
FLOOR = 1e-7


class Point(NamedTuple):
    """The penalized and the free effects, their predictor in each cell, and its deviance."""

    coef: Floats
    predictor: Floats
    deviance: float


class Expansion(NamedTuple):
    """The deviance to second order about `point`, with each cell's weight and residual there."""

    point: Point
    quadratic: Quadratic
    weight: Floats
    residual: Floats


# From an expansion: the penalized effects to move to, and what is added to the deviance.
Proposal = Callable[[Expansion], tuple[Floats, Callable[[Floats], float] | None]]


class Likelihood:
    """The deviance of `model` in the effects of `space`, whose `columns` are over its cells."""

    def __init__(self, space: EffectSpace, model: Generalized, columns: Columns) -> None:
        self.space, self.model, self.columns = space, model, columns
        self.unbounded = bool(model.sides.any())
        information = model.information_at_pilot
        self._floor = FLOOR * information.mean() * (model.sides != 0)
        family, nobs = model.family, model.design.cells.nobs
        unit = 1.0 if family.known_dispersion else model.deviance(model.pilot) / nobs
        self.spread = float(
            np.sqrt(family.has_newton + np.average(model.pilot**2, weights=information))
        )
        centred = model.pilot - np.average(model.pilot, weights=information)
        self.total = float(information @ centred**2) + model.deviance(model.pilot) + unit
        # A true Newton step squares the error, so a step this small leaves next to none.
        self._tolerance = (1e-7 if family.has_newton else 1e-13) * unit + 1e-20 * information.sum()

    def at(self, coef: Floats) -> Point:
        """Evaluate the deviance; it is NaN where a mean is out of range."""
        predictor = times(*self.columns, coef)
        return Point(coef, predictor, self.model.deviance(predictor))

    def _quadratic(self, weight: Floats, values: Floats) -> Quadratic:
        sides = (
            cross_products(*self.columns, weight),
            transpose_times(*self.columns, weight * values),
        )
        return Quadratic(*sides, self.space.size, self.space.interactions)

    def expand(self, point: Point) -> Expansion:
        """Approximate the deviance near a point."""
        model = self.model
        own, residual = irls.linearise(model.family, model.design.cells, point.predictor, True)
        weight = np.maximum(own, self._floor)
        residual = residual * (own / weight)
        return Expansion(
            point, self._quadratic(weight, point.predictor + residual), weight, residual
        )

    def foreseen(self, local: Expansion, effects: Floats) -> float:
        """Return the deviance that an expansion gives to some penalized effects."""
        step = times(*self.columns, local.quadratic.complete(effects)) - local.point.predictor
        return local.point.deviance + float(local.weight @ (step * (step - 2 * local.residual)))

    @cached_property
    def start(self) -> Expansion:
        """The expansion about the model's pilot."""
        quadratic = self._quadratic(self.model.information_at_pilot, self.model.pilot)
        effects = quadratic.within(self.space.basis(self.space.singletons)).effects
        return self.expand(self.at(quadratic.complete(effects)))

    def descend(
        self, local: Expansion, propose: Proposal, steps: int = 60, feasible: bool = True
    ) -> tuple[Point, Expansion, bool]:
        """Move as proposed until that is no move. Return the end, the last expansion, and if so.

        A step is halved until it lowers the objective. Unless the start is `feasible`, the first
        need only keep the means in their range.
        """
        size, family, cells = self.space.size, self.model.family, self.model.design.cells
        for count in range(steps):
            effects, penalty = propose(local)
            here, there = local.point, self.at(local.quadratic.complete(effects))
            moved = (local.weight * (local.weight > self._floor)) @ (
                there.predictor - here.predictor
            ) ** 2
            if moved <= self._tolerance and np.isfinite(there.deviance):
                return there, local, True
            if count == steps - 1:
                break
            ceiling = here.deviance + irls.rounding(family, cells, local.weight, here.deviance)
            ceiling += penalty(here.coef[:size]) if penalty else 0.0
            for _ in range(40):
                value = there.deviance + (penalty(there.coef[:size]) if penalty else 0.0)
                if value <= ceiling or (not feasible and np.isfinite(value)):
                    break
                there = self.at((here.coef + there.coef) / 2)
            else:
                break
            feasible = feasible or np.array_equal(there.coef[:size], effects)
            local = self.expand(there)
        return there, local, False

    def within(self, basis: Floats) -> Point:
        """Return the best fit in the span of `basis`. An infinite estimate stops far out."""
        return self.descend(
            self.start, lambda local: (local.quadratic.within(basis).effects, None), feasible=False
        )[0]

    def about(self, effects: Floats) -> Expansion:
        """Expand about some penalized effects, with the free ones at their best."""
        return self.descend(self.start, lambda _: (effects, None), feasible=False)[1]

    def finite(self, basis: Floats, effects: Floats) -> Floats:
        """Return the best `effects` in the span of `basis` or, if they are infinite, Firth's."""
        if not self.unbounded:
            return effects
        local, model = self.about(effects), self.model
        # A cell of little exposure also has next to no information, but lies near the pilot.
        faint = local.weight <= 100 * (self._floor + self._tolerance)
        far = (local.point.predictor - model.pilot) * model.sides > 3
        return self._bias_reduced(basis) if (faint & far).any() else effects

    def _bias_reduced(self, basis: Floats) -> Floats:
        from scipy.linalg import block_diag

        space, cells = self.space, self.model.design.cells
        whole = block_diag(basis, space.basis(space.singletons, free=True))
        matrix = indicators(*self.columns, len(cells.y)) @ whole

        def fit(weight: Floats, values: Floats) -> Floats:
            quadratic = self._quadratic(weight, values)
            return times(*self.columns, quadratic.complete(quadratic.within(basis).effects))

        def leverage(weight: Floats) -> Floats:
            inverse = np.linalg.pinv((matrix.T * weight) @ matrix, 1e-12, hermitian=True)
            return ((matrix @ inverse) * matrix).sum(axis=1)

        predictor = irls.firth(self.model.family, cells, fit, leverage)
        return self._quadratic(self.model.information_at_pilot, predictor).within(basis).effects
