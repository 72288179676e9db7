"""Maximum likelihood for a family, by iteratively reweighted least squares in any linear space."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.algebra.cholesky import Cholesky
from casanova.linear.basis import cross_products, times, transpose_times
from casanova.linear.glm.deviance import SampleDeviance
from casanova.linear.glm.newton import Point, Step, descend
from casanova.linear.grid import Block, Grid
from casanova.linear.least_squares import LeastSquares, widest
from casanova.linear.sample import Sample, number_cells

MAX_STEPS = 200
# Up to this many indicator columns, plain normal equations are quicker than `LeastSquares`.
NARROW = 400
# A fit that can meet a wall is made under each of these barriers in turn.
BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8)
# A linear space of predictors. Given weights and values, it returns their least-squares fit.
Space = Callable[[Floats, Floats], Floats]


class Maximum(NamedTuple):
    """The best linear predictor, without its offset, and the sample's deviance there."""

    predictor: Floats
    deviance: float
    converged: bool


def reweighted(sample: Sample, weight: Floats, values: Floats) -> Sample:
    """Return a sample with the same predictors, and a working response and weights."""
    within = np.broadcast_to(0.0, values.shape)
    return Sample(sample.codes, sample.numerics, values, weight, sample.count, within)


def space_of_columns(
    cells: Sequence[Ints], values: Sequence[Floats | None], sizes: Sequence[int]
) -> Space:
    """Return the space of some indicator columns, which must be well scaled."""

    def fit(weight: Floats, target: Floats) -> Floats:
        right = transpose_times(cells, values, sizes, weight * target)
        if len(cells) == 1 and values[0] is None:  # The cross-products are diagonal.
            total = np.bincount(cells[0], weight, sizes[0])
            coef: Floats = right / np.where(total > 0, total, np.inf).astype(float)
        else:
            coef = Cholesky(cross_products(cells, values, sizes, weight)).solve(right)
        return times(cells, values, sizes, coef)

    return fit


def space_of(sample: Sample, grid: Grid, blocks: Sequence[Block]) -> Space:
    """Return the space that some blocks of indicator columns span."""
    if blocks and not any(block.product for block in blocks):
        # Each Newton step corrects the rounding error of the last, so no refinement is needed.
        found = [
            number_cells(
                [sample.codes[f] for f in factors], [grid.sizes[f] for f in factors], len(sample.y)
            )
            for factors, _ in widest(blocks)
        ]
        if sum(sizes := [len(member) for _, member in found]) <= NARROW:
            return space_of_columns([cell for cell, _ in found], [None] * len(found), sizes)
    return lambda weight, values: (
        LeastSquares(reweighted(sample, weight, values), grid, blocks).fitted
    )


def space_of_matrix(matrix: Floats) -> Space:
    """Return the space that the columns of a dense matrix span."""

    def fit(weight: Floats, values: Floats) -> Floats:
        weighted = matrix.T * weight
        return matrix @ Cholesky(weighted @ matrix).solve(weighted @ values)

    return fit


def space_within(frame: LeastSquares, directions: Floats) -> Space:
    """Return the space of some directions, given as orthonormal rows in a fit's coordinates."""

    def fit(weight: Floats, values: Floats) -> Floats:
        curvature = directions @ frame.curvature(weight) @ directions.T
        right = directions @ frame.coordinates(weight * values)
        # The curvature vanishes along an infinite estimate.
        size = np.full(len(right), np.sqrt(np.median(weight / frame.sample.weight)))
        step = Cholesky(curvature, np.minimum(size, 1.0), 1e-13).solve(right)
        return frame.with_coordinates(step @ directions).fitted

    return fit


def _start(deviance: SampleDeviance, space: Space) -> Floats:
    """Fit the responses after drawing them towards their average, so that the link is finite.

    If the likelihood is concave, any start in range will do. Otherwise the best of three is taken.
    """
    family, sample = deviance.family, deviance.sample
    (low, high), size = family.mean_range, float(np.abs(sample.y).max()) or 1.0
    sample = sample.with_response(np.clip(sample.y, low, high))
    centre = float(np.average(sample.y, weights=sample.weight))
    centre = min(max(centre, low + 1e-9 * size), high - 1e-9) or 1e-3 * size
    shares = [0.5, 0.0] if deviance.edges else [1.0, 0.0]
    best: Floats = np.zeros(len(sample.y))
    lowest = np.inf
    for share in shares if family.concave else [0.99, 0.5, 0.0]:
        predictor = family.link((1 - share) * centre + share * sample.y)
        predictor = predictor - sample.with_offset(np.zeros(len(predictor)))
        weight, residual = family.linearise(sample, predictor)
        if np.isfinite(predictor + residual).all():
            fitted = space(weight, predictor + share * residual)
            if (value := deviance(fitted)) < lowest:
                best, lowest = fitted, value
        if family.concave and np.isfinite(lowest):
            break
    return best


def _newton(deviance: SampleDeviance, space: Space, start: Floats, floor: float) -> Maximum:
    least = 1e-22 * deviance.magnitude

    def evaluate(predictor: Floats) -> Point:
        return Point(predictor, predictor, deviance(predictor))

    def propose(here: Point) -> Step:
        working = deviance.about(here.predictor)
        step = space(working.weight, working.residual)
        gains, exact = working.weight * step**2, 1e-15 * abs(here.deviance) + least
        is_last = bool(gains.sum() <= exact + floor)
        if is_last and deviance.edges and floor == deviance.unfinished:
            # Only the cells at an edge may be left unfinished.
            inside = deviance.distances(here.predictor)[1] > 1e-6 * deviance.unit
            is_last = bool(gains @ inside <= exact + 1e-4 * floor)
        return Step(evaluate(here.predictor + step), is_last, deviance.rounding(here.deviance))

    if not np.isfinite((first := evaluate(start)).deviance):
        return Maximum(start, np.nan, False)
    end, converged = descend(first, evaluate, propose, MAX_STEPS)
    return Maximum(end.predictor, max(end.deviance, 0.0), converged)


def fit_glm(
    deviance: SampleDeviance, space: Space, start: Floats | None = None, floor: float = 0.0
) -> Maximum:
    """Minimise a deviance over the linear predictors in `space`.

    An infinite estimate moves outwards at each step, until its rows add nothing to the deviance.
    So the deviance is right even then. A step that gains less than `floor` is the last.
    """
    floor = floor or deviance.unfinished
    if start is None or not np.isfinite(deviance.with_barrier(1.0)(start)):
        start = _start(deviance.with_barrier(BARRIERS[0]), space)
    if not deviance.walls:
        return _newton(deviance, space, start, floor)
    for barrier in BARRIERS:
        found = _newton(deviance.with_barrier(barrier), space, start, floor)
        start = found.predictor
    if not np.isfinite(found.deviance):
        return found
    if deviance.distances(start)[1].min() > 1e-4 * deviance.unit:
        return _newton(deviance, space, start, floor)  # No wall is near, so no barrier is needed.
    return found._replace(deviance=max(deviance(start), 0.0))


def _padded(deviance: SampleDeviance, half: Floats, dispersion: float) -> SampleDeviance:
    """Move each response off the edges of its range, by `half` an observation."""
    family, own = deviance.family, deviance.family.distribution
    sample = own.padded(deviance.sample, half, dispersion)
    for end, _ in deviance.edges:
        if end not in own.support:  # Only the link ends here, so responses can lie beyond.
            variance = own.variance(np.array(end)) * dispersion
            margin = np.sqrt(variance * np.maximum(half, 1e-4) / sample.weight)
            inwards = -1.0 if end == family.mean_range[1] else 1.0
            inside = np.abs(sample.y) if family.link.mirrored else inwards * (sample.y - end)
            sample = sample.with_response(
                np.where(inside < margin, end + inwards * margin, sample.y)
            )
    return replace(deviance, sample=sample)


class BiasReduced(NamedTuple):
    """Firth's predictor, and the deviance of the padded responses, which that minimises."""

    predictor: Floats
    padded: SampleDeviance


def firth(
    deviance: SampleDeviance,
    dispersion: float,
    fit: Callable[[SampleDeviance, Floats | None], Floats],
    leverage: Callable[[Floats], Floats],
) -> BiasReduced:
    """Return a predictor that is always finite (Firth 1993, for the logit and Poisson's log).

    Each row gains half its leverage in successes, and as much in failures. A level with 0 in 10
    that has a parameter to itself becomes 0.5 in 11. Pooling rows changes nothing, since their
    leverages add. `fit` minimises a deviance from a start, and `leverage` gives each row's
    x'(X'WX)^-x for weights W.
    """
    family, sample = deviance.family, deviance.sample
    information, predictor = sample.weight, None
    for _ in range(50):
        half = np.clip(information * leverage(information), 0, 1) / 2
        padded = _padded(deviance, half, dispersion)
        before, predictor = predictor, fit(padded, predictor)
        information = family.linearise(sample, predictor)[0]
        if before is not None and information @ (predictor - before) ** 2 < 1e-14 * dispersion:
            break
    assert predictor is not None
    return BiasReduced(predictor, padded)


def bias_reduced(
    deviance: SampleDeviance, dispersion: float, grid: Grid, blocks: Sequence[Block]
) -> BiasReduced:
    """Return Firth's predictor in the space that some blocks span."""
    sample = deviance.sample
    space = space_of(sample, grid, blocks)

    def leverage(weight: Floats) -> Floats:
        return LeastSquares(reweighted(sample, weight, sample.y), grid, blocks).leverage()

    return firth(
        deviance, dispersion, lambda d, start: fit_glm(d, space, start).predictor, leverage
    )
