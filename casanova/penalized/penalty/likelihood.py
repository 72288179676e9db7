"""Newton's method on a deviance that is not quadratic, as a function of the effects."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats
from casanova.linear.algebra.quadratic import Quadratic
from casanova.linear.basis import Columns, cross_products, indicators, times, transpose_times
from casanova.linear.glm import newton
from casanova.linear.glm.newton import Point, Step
from casanova.models.curved_deviance import CurvedDeviance, LocalQuadratic
from casanova.penalized.penalty.effects import EffectSpace

MAX_STEPS = 60


class Expansion(NamedTuple):
    """The deviance to second order about a point, in the cells' predictor and in the effects.

    The point's coefficients are the penalized effects, followed by the free ones.
    """

    point: Point
    working: LocalQuadratic
    quadratic: Quadratic


# Given an expansion, returns the penalized effects to move to, and any penalty on such effects.
Proposal = Callable[[Expansion], tuple[Floats, Callable[[Floats], float] | None]]


class EffectDeviance:
    """A model's deviance in the effects of `space`, whose `columns` run over the design's cells.

    Attributes
    ----------
    unbounded : bool
        Whether some estimates would be infinite, or at a boundary, without the penalty.
    spread, total : float
        The sizes of a typical predictor and of the null deviance, for tolerances.
    """

    def __init__(self, space: EffectSpace, deviance: CurvedDeviance, columns: Columns) -> None:
        self.space, self.deviance, self.columns = space, deviance, columns
        self.unbounded = bool(deviance.extreme.any())
        self.spread, self.total = deviance.spread, deviance.total

    def at(self, coef: Floats) -> Point:
        """Evaluate the deviance, which is NaN where a mean is out of range."""
        predictor = times(*self.columns, coef)
        return Point(coef, predictor, self.deviance(predictor))

    def _in_effects(self, gram: Floats, right: Floats) -> Quadratic:
        return Quadratic(gram, right, self.space.size, self.space.interactions)

    def _squared_distance(self, predictor: Floats) -> Quadratic:
        """Return the loss whose minimum is the effects that give a predictor."""
        weight = self.deviance.information
        right = transpose_times(*self.columns, weight * predictor)
        return self._in_effects(cross_products(*self.columns, weight), right)

    def expand(self, point: Point) -> Expansion:
        """Approximate the deviance near a point."""
        working = self.deviance.about(point.predictor)
        return Expansion(point, working, self._in_effects(*working.normal_equations(self.columns)))

    def approximate(self, local: Expansion, effects: Floats) -> float:
        """Return the deviance that an expansion gives to some penalized effects."""
        step = times(*self.columns, local.quadratic.complete(effects)) - local.point.predictor
        return local.point.deviance + local.working.change(step)

    @cached_property
    def start(self) -> Expansion:
        """The expansion about the model's pilot fit."""
        quadratic = self._squared_distance(self.deviance.pilot)
        effects = quadratic.within(self.space.basis(self.space.singletons)).effects
        return self.expand(self.at(quadratic.complete(effects)))

    def descend(
        self, local: Expansion, propose: Proposal, steps: int = MAX_STEPS, feasible: bool = True
    ) -> tuple[Point, Expansion, bool]:
        """Take the proposed steps until they become negligible.

        Return the last point proposed, the expansion that proposed it, and whether that converged.
        If the start is not `feasible`, it breaks a constraint that the proposals keep. Steps then
        need not lower the objective until one has been taken in full.
        """
        size, deviance, target = self.space.size, self.deviance, local.point

        def step(here: Point) -> Step:
            nonlocal local, target, feasible
            if here is not local.point:
                feasible, local = feasible or here is target, self.expand(here)
            effects, penalty = propose(local)
            target = self.at(local.quadratic.complete(effects))
            # A cell that has reached its least weight is on its way to infinity, and never stops.
            weight = local.working.weight * (local.working.weight > deviance.least_weight)
            return Step(
                target=target,
                is_last=bool(
                    weight @ (target.predictor - here.predictor) ** 2 <= deviance.tolerance
                ),
                slack=deviance.rounding(here.deviance) if feasible else np.inf,
                penalty=penalty and (lambda coef: penalty(coef[:size])),
            )

        end, converged = newton.descend(local.point, self.at, step, steps)
        last = end if converged and not np.isfinite(target.deviance) else target
        return deviance.reported(last), local, converged

    def within(self, basis: Floats) -> Point:
        """Return the best fit in the span of `basis`. An infinite estimate stops far out."""
        return self.descend(
            self.start, lambda local: (local.quadratic.within(basis).effects, None), feasible=False
        )[0]

    def about(self, effects: Floats) -> Expansion:
        """Expand about some penalized effects, with the free effects at their best."""
        return self.descend(self.start, lambda _: (effects, None), feasible=False)[1]

    def finite(self, basis: Floats, effects: Floats) -> Floats:
        """Return the best `effects` in the span of `basis` or, if they are infinite, Firth's."""
        from scipy.linalg import block_diag

        if not self.unbounded or not self.deviance.reaches_edge(
            self.about(effects).point.predictor
        ):
            return effects
        whole = block_diag(basis, self.space.basis(self.space.singletons, free=True))
        matrix = indicators(*self.columns, len(self.deviance.pilot)) @ whole
        return self._squared_distance(self.deviance.bias_reduced(matrix)).within(basis).effects
