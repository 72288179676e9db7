"""The most probable random effects of a family's responses, by penalized reweighting."""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats
from casanova.linear.glm.deviance import SampleDeviance, WorkingModel
from casanova.linear.glm.newton import Point, Step, descend
from casanova.linear.glm.random_system import CrossProducts, RandomSystem

MAX_STEPS = 200
# Newton's method squares the error, so a last step that gains this little leaves next to none.
MODE_TOLERANCE = 1e-9


class Mode(NamedTuple):
    """The minimum of the penalized deviance, which is the deviance plus b'G^-1 b.

    Attributes
    ----------
    totals : (random columns,) array
        The random effects b are G times these.
    fixed, predictor : (rows,) arrays
        The fixed part of the linear predictor, and the whole. Both leave out the offset.
    deviance, penalty : float
        The penalized deviance, and the part of it that is b'G^-1 b.
    converged : bool
    """

    totals: Floats
    fixed: Floats
    predictor: Floats
    deviance: float
    penalty: float
    converged: bool


def find_mode(
    deviance: SampleDeviance,
    products: CrossProducts,
    parameters: Floats,
    fixed: Floats,
    near: WorkingModel | None = None,
    tolerance: float = MODE_TOLERANCE,
) -> Mode:
    """Minimise the penalized deviance, at given parameters of G.

    The fixed part starts at `fixed`, and moves only if `products` has fixed columns. The working
    model of a `near` mode gives a start. A step that gains less than `tolerance` is the last.
    """
    layout, size = products.layout, products.layout.size
    fixed = np.clip(fixed, -1e30, 1e30)
    # Without concavity some weights are stand-ins, and the last step leaves a larger error.
    tolerance *= 1.0 if deviance.family.concave else 1e-5

    def effects(coef: Floats) -> Floats:
        return layout.covariance_times(parameters, coef[:size, None])[:, 0]

    def penalty(coef: Floats) -> float:
        return float(coef[:size] @ effects(coef))

    def evaluate(coef: Floats) -> Point:
        predictor = fixed + products.fixed.times(coef[size:]) + layout.matrix @ effects(coef)
        return Point(coef, predictor, deviance(predictor) + penalty(coef))

    def newton(working: WorkingModel, coef: Floats) -> Point:
        """Fit the working response. Solving for the change in the fixed part keeps more digits."""
        random = working.predictor - fixed - products.fixed.times(coef[size:])
        system = RandomSystem(products, working.weight, parameters)
        totals, change = system.solve(working.score + working.weight * random)
        return evaluate(np.concatenate([totals, coef[size:] + change]))

    last_gain = np.inf

    def propose(here: Point) -> Step:
        nonlocal last_gain
        working = deviance.about(here.predictor)
        there = newton(working, here.coef)
        gain = float(working.weight @ (there.predictor - here.predictor) ** 2)
        gain += penalty(there.coef - here.coef)
        # Where the variances are very large, rounding error keeps the steps from vanishing.
        is_last, last_gain = gain <= tolerance or last_gain <= gain < 1e-6, gain
        return Step(there, is_last, deviance.rounding(here.deviance))

    start = evaluate(np.zeros(size + products.fixed.width))
    if near is not None and (guess := newton(near, start.coef)).deviance <= start.deviance:
        start = guess
    end, converged = start, False
    if np.isfinite(start.deviance):
        end, converged = descend(start, evaluate, propose, MAX_STEPS)
    return Mode(
        totals=end.coef[:size],
        fixed=fixed + products.fixed.times(end.coef[size:]),
        predictor=end.predictor,
        deviance=end.deviance,
        penalty=penalty(end.coef),
        converged=converged,
    )
