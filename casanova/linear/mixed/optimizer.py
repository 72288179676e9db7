"""Find the highest peak of the likelihood of the covariance parameters.

Steps are those of Fisher's scoring far from a peak, and Newton's near it. With the expected
information the first kind is iterated MINQUE, whose first step solves a balanced design.

The likelihood can have two peaks. In an augmented trial, a few checks with many plots may say that
the genetic variance is zero, while many entries with one plot each say that it is large::

    variance ratio    0     0.1    0.3    1      3      10     30
    deviance         10.0   11.2   11.9   11.1   9.3    8.6    9.5

A climb from zero never leaves it. So a variance in doubt is scanned over such a grid, and the
optimizer climbs again from each other dip, here from 10.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.linear.mixed.domain import Domain
from casanova.linear.mixed.likelihood import Likelihood, profiled

MAX_STEPS = 200
# Past this stiffness, cross-products keep too few digits of the residual.
MAX_STIFFNESS = 1e11
# With so few residual df, any unbalanced design can have a second peak.
FEW_DF = 50


class Peak(NamedTuple):
    """Where a climb ended, and whether that is a maximum."""

    likelihood: Likelihood
    converged: bool


def fits_exactly(point: Likelihood) -> bool:
    """Tell whether the residual variance has all but vanished, or would be as likely smaller."""
    if point.stiffness > MAX_STIFFNESS:
        return True
    return point.stiffness > 1e5 and point.at(4 * point.parameters).deviance < point.deviance + 1e-2


def inseparable(point: Likelihood) -> Ints:
    """Find parameters that the design cannot tell apart. The number after the last is the scale."""
    information = point.scoring
    size = np.sqrt(np.abs(np.diag(information)))
    if not size.all():
        return np.flatnonzero(size == 0)[:1]
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    return np.flatnonzero((np.abs(vectors[:, 0]) > 1e-4) & (values[0] < 1e-10))


def _step(point: Likelihood, domain: Domain, free: Bools, last_gain: float) -> Floats:
    gradient, parameters, scoring = point.gradient, point.parameters, point.scoring
    # The ridge serves where the likelihood is flat, as it is in a nugget at no correlation.
    curvature = profiled(scoring) + np.diag(1e-12 * np.diag(scoring)[:-1])
    free = free & (np.diag(curvature) > 0)
    if not free.any():
        return np.zeros(len(free))
    step = domain.step(curvature, gradient, parameters, free)
    gain = -gradient @ step
    if gain > 1 and point.exact_information:
        # MINQUE divides by the scale that the step leads to, not by the present one.
        shrink = np.clip(1 - scoring[-1, :-1] @ step / scoring[-1, -1], 1e-3, 10)
        return domain.step(curvature * shrink, gradient, parameters, free)
    free &= ~domain.at_limit(parameters) | (step != 0)
    slow = gain > (0.02 if point.small else 0.3) * last_gain
    if gain <= 1 and free.any() and (point.exact_information or slow):
        # Where the likelihood is not concave, Fisher's step stands.
        with suppress(np.linalg.LinAlgError):
            return domain.step(profiled(point.observed), gradient, parameters, free)
    return step


def climb(
    point: Likelihood, domain: Domain, steps: int | None = None, held: int | None = None
) -> Peak:
    """Climb to the nearest peak, or for only some `steps`, without moving the parameter `held`."""
    free, last_gain = np.arange(domain.size) != held, np.inf
    # Differences and the conic solver are less exact than the algebra of single variances.
    exact = point.exact_information and not domain.matrices
    for _ in range(MAX_STEPS if steps is None else steps):
        if point.stiffness > MAX_STIFFNESS:
            break
        try:
            step = _step(point, domain, free, last_gain)
        except np.linalg.LinAlgError:
            break
        # The square of the distance to the peak, in standard errors.
        gain = -point.gradient @ step
        rounding = 1e-14 * (point.nobs + abs(point.deviance)) * (1 + point.stiffness)
        rounding = rounding if exact else max(rounding, 1e-9)
        enough = 1e-14 if point.small or exact else 1e-9
        if gain < enough or last_gain / 2 < gain < min(rounding, 1e-6):
            return Peak(point, True)
        for length in 0.25 ** np.arange(12):
            with suppress(np.linalg.LinAlgError):
                trial = point.at(domain.clip(point.parameters + length * step))
                if trial.deviance <= point.deviance - 1e-2 * length * gain + rounding:
                    point, last_gain = trial, float(gain)
                    break
        else:
            return Peak(point, bool(gain < 1e-6))
    return Peak(point, False)


def _other_peaks(point: Likelihood, domain: Domain, k: int, weights: Floats) -> Iterator[Peak]:
    """Scan variance `k`, whose units have these `weights`, and climb from every other dip."""
    ends = np.log10([0.1 / weights.max(), 1e3 / weights.min()])
    grid = np.append(0.0, 10 ** np.arange(ends[0], ends[1] + 0.25, 0.5))
    parameters, visited, deviances = point.parameters, [], np.full(len(grid), np.inf)
    steps = 2 if (point.small or point.exact_information) and domain.size > 1 else 0
    for i, value in enumerate(grid):
        parameters = np.where(np.arange(domain.size) == k, value, parameters)
        with suppress(np.linalg.LinAlgError):
            trial = climb(point.at(parameters), domain, steps, held=k).likelihood
            parameters, deviances[i] = trial.parameters, trial.deviance
        visited.append(parameters)
    around, beside = np.r_[0.0, grid, np.inf], np.r_[np.inf, deviances, np.inf]
    for i in np.flatnonzero((deviances < beside[:-2]) & (deviances <= beside[2:])).tolist():
        same_dip = around[i] <= point.parameters[k] <= around[i + 2]
        if not same_dip or deviances[i] < point.deviance - 1e-6:
            # A long first step could cross the ridge, back to the peak that is known.
            near = climb(point.at(visited[i]), domain.narrowed(k, around[i], around[i + 2]))
            yield climb(near.likelihood, domain)


def _better(best: Peak, other: Peak) -> Peak:
    # An unconverged climb that is no higher yields to a converged one.
    margin = 1e-6 if best.converged else -1e-3
    higher = other.likelihood.deviance < best.likelihood.deviance - margin
    return other if other.converged and higher and not fits_exactly(other.likelihood) else best


def maximize(
    start: Likelihood,
    domain: Domain,
    unit_weights: Mapping[int, Floats],
    other_starts: Sequence[Floats] = (),
) -> Peak:
    """Climb from `start`, then look for higher peaks along each variance that is in doubt.

    The other starts are tried if that is cheap, or if the first climb ends badly or on a boundary.
    `unit_weights` holds the weight of each unit, for the variances that can be scanned. A variance
    is in doubt if it is zero. It is also in doubt if its units differ in weight, and either the
    design is small or the variance is too small for the lightest units to show.
    """
    best = climb(start, domain)
    settled = best.converged and not domain.on_boundary(best.likelihood.parameters)
    for parameters in () if settled and not start.small else other_starts:
        with suppress(np.linalg.LinAlgError):
            best = _better(best, climb(start.at(parameters), domain))
    for k, weights in unit_weights.items():
        point = best.likelihood
        ratio, unequal = point.parameters[k], weights.max() > 1.01 * weights.min()
        hidden = ratio * weights.min() < 1 and weights.max() > 2 * weights.min()
        if not ratio or (point.exact_information and unequal and (hidden or start.df <= FEW_DF)):
            for peak in _other_peaks(point, domain, k, weights):
                best = _better(best, peak)
    return best
