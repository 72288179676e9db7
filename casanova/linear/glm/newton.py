"""Damped Newton's method, for every fit of a deviance that is not quadratic.

The caller proposes each step, as the minimum of a quadratic approximation under whatever penalty
or constraints it has. This module only halves a step that would not lower the objective.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats

MAX_HALVINGS = 60


class Point(NamedTuple):
    """Some coefficients, their linear predictor and its deviance, which is NaN out of range."""

    coef: Floats
    predictor: Floats
    deviance: float


class Step(NamedTuple):
    """A proposed move.

    Attributes
    ----------
    target : Point
        Where the full step leads.
    is_last : bool
        Whether the step is so small that the method has converged.
    slack : float
        By how much the objective may rise, as it can through rounding error.
    penalty : callable, optional
        A function of the coefficients that the objective adds to the deviance.
    """

    target: Point
    is_last: bool
    slack: float
    penalty: Callable[[Floats], float] | None = None

    def objective(self, point: Point) -> float:
        """Return the deviance of a point, plus its penalty."""
        return point.deviance + (self.penalty(point.coef) if self.penalty else 0.0)


def descend(
    here: Point, evaluate: Callable[[Floats], Point], propose: Callable[[Point], Step], steps: int
) -> tuple[Point, bool]:
    """Take up to `steps` proposed steps. Return the point reached, and whether it has converged."""
    for _ in range(steps):
        step = propose(here)
        there = step.target
        if step.is_last and np.isfinite(there.deviance):
            return there, True
        ceiling = step.objective(here) + step.slack
        for _ in range(MAX_HALVINGS):
            if np.isfinite(there.deviance) and not step.objective(there) > ceiling:
                break
            there = evaluate((here.coef + there.coef) / 2)
        else:
            return here, step.is_last
        here = there
    return here, False
