"""Maximise Laplace's approximation, and find the covariance of the fixed effects at its maximum."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from casanova.arrays import Floats
from casanova.linear.glm.laplace import Laplace, LaplaceProblem
from casanova.linear.mixed.domain import Domain

MAX_STEPS = 200
# How many of the latest steps correct the approximate second derivatives.
MEMORY = 6
# Each fixed coefficient needs one evaluation for the Hessian. This bounds their number times the
# number of cells, at about half a minute's work.
MOST_HESSIAN_WORK = 1e8


class LaplacePeak(NamedTuple):
    """Where a climb ended, and whether that is a maximum."""

    point: Laplace
    converged: bool


def _corrected(curvature: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """Make second derivatives agree with some steps and their changes of gradient (BFGS)."""
    for step, change in secants:
        foreseen = curvature @ step
        # Powell's damping keeps the matrix positive definite where the likelihood is not concave.
        if (share := step @ change / (step @ foreseen)) < 0.2:
            change = change + (0.2 - share) / (1 - share) * (foreseen - change)
        curvature = curvature + np.outer(change, change) / (step @ change)
        curvature -= np.outer(foreseen, foreseen) / (step @ foreseen)
    return curvature


def _step(curvature: Floats, gradient: Floats, parameters: Floats, domain: Domain) -> Floats:
    """Return Newton's step within the domain. The fixed coefficients, being free, are profiled."""
    k = domain.size
    follow = np.linalg.solve(curvature[k:, k:], np.column_stack([curvature[k:, :k], gradient[k:]]))
    reduced = np.column_stack([curvature[:k, :k], gradient[:k]]) - curvature[:k, k:] @ follow
    matrix = reduced[:, :k] + np.diag(1e-10 * np.diag(curvature)[:k])
    step = domain.step(matrix, reduced[:, k], parameters[:k], np.ones(k, bool))
    return np.concatenate([step, -follow @ np.append(step, 1.0)])


def _moved(point: Laplace, step: Floats) -> Floats:
    """Take a step. A variance that ends within a millionth of a standard error of zero is zero."""
    domain, parameters = point.problem.domain, point.parameters + step
    own, sizes = parameters[: domain.size], np.sqrt(np.diag(point.scoring)[: domain.size])
    own[(domain.limits[0] == 0) & (own * sizes < 1e-6)] = 0.0
    own[:] = domain.clip(own)
    return parameters


def climb_laplace(point: Laplace) -> LaplacePeak:
    """Climb to the nearest maximum, by Fisher's scoring with secant corrections near the top."""
    domain, secants, last_gain = point.problem.domain, list[tuple[Floats, Floats]](), np.inf
    for _ in range(MAX_STEPS):
        try:
            curvature = _corrected(point.scoring, secants[-MEMORY:])
            step = _step(curvature, point.gradient, point.parameters, domain)
        except np.linalg.LinAlgError:
            break
        # Twice the squared distance to the maximum, in standard errors.
        gain = -point.gradient @ step
        if gain < 1e-10 or last_gain / 2 < gain < 1e-8:
            return LaplacePeak(point, True)
        rounding = 1e-8 + 1e-13 * abs(point.deviance)
        for length in 0.3 ** np.arange(15):
            parameters = _moved(point, length * step)
            with suppress(np.linalg.LinAlgError):
                trial = point.at(parameters, tolerance=min(1e-3 * length * gain, 0.1))
                if trial.deviance <= point.deviance - min(0.05 * length * gain, 0.1) + rounding:
                    break
        else:
            if not secants:
                return LaplacePeak(point, bool(gain < 1e-4))
            secants = []
            continue
        # The curvature in a variance changes quickly, so a long step says little about its end.
        moved = parameters - point.parameters
        if 0 < moved @ point.scoring @ moved < 4 or length < 1:
            secants.append((moved, trial.gradient - point.gradient))
        else:
            secants = []
        point, last_gain = trial, float(gain)
    return LaplacePeak(point, False)


def maximize_laplace(problem: LaplaceProblem, weight: Floats) -> LaplacePeak:
    """Climb from variances of zero. `weight` is each cell's information without random effects.

    A maximum at a variance of zero can hide a higher one when the units differ in size, and so can
    one at a singular covariance of slopes. Those get a second climb, from large variances.
    """
    random, cells = problem.joint.layout.random, problem.cells
    best = climb_laplace(Laplace(problem, problem.start(np.zeros(random.size))))
    large, in_doubt = np.zeros(random.size), not best.converged
    for effects in random.sets:
        unit, values = effects.columns(cells)
        totals = np.bincount(unit, weight * values[0] ** 2)
        large[np.diag(effects.index)] = 4 / np.quantile(totals[totals > 0], 0.25)
        sizes = np.bincount(unit, cells.weight)
        unequal = len(effects.index) > 1 or sizes.max() > 2 * sizes[sizes > 0].min()
        in_doubt |= unequal and effects.rank(best.point.variances) < len(effects.index)
    if in_doubt:
        with suppress(np.linalg.LinAlgError):
            other = climb_laplace(Laplace(problem, problem.start(large)))
            margin = 1e-6 if best.converged else -1e-3
            if other.converged and other.point.deviance < best.point.deviance - margin:
                return other
    return best


def fixed_covariance_root(point: Laplace) -> Floats:
    """Return R such that R R' is the covariance of the fixed coefficients, by maximum likelihood.

    It comes from the whole Hessian, as differences of the gradient, and so allows for the
    uncertainty of the variances and the shape. A variance on its boundary counts as known. Raises
    `LinAlgError` if the point is no maximum.
    """
    domain, k, scoring = point.problem.domain, point.problem.domain.size, point.scoring
    free, bends = domain.tangent(point.parameters[:k], point.gradient[:k])
    # Each direction has a length of about one standard error.
    lengths = np.sqrt(np.einsum("ij,ik,kj->j", free, scoring[:k, :k], free))
    whitening = np.linalg.inv(np.linalg.cholesky(scoring[k:, k:])).T
    directions, count = linalg.block_diag(free / lengths, whitening), len(lengths)
    affordable = len(whitening) * len(point.mode.fixed) <= MOST_HESSIAN_WORK
    # Where the differences would take too long, the working model stands in for their fixed part.
    hessian = np.eye(directions.shape[1])
    for i in range(len(hessian) if affordable else count):
        moved = point.at(point.parameters + 1e-4 * directions[:, i])
        hessian[i] = hessian[:, i] = (moved.gradient - point.gradient) @ directions / 1e-4
    hessian[range(count), range(count)] += bends / lengths**2
    profiled = np.linalg.cholesky(hessian / 2)[count:, count:]
    return whitening @ np.linalg.inv(profiled).T
