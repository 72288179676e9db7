"""Maximum likelihood for a family, by reweighted least squares in any linear space."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.algebra.cholesky import Cholesky
from casanova.linear.basis import cross_products, times, transpose_times
from casanova.linear.glm.families import Family
from casanova.linear.grid import Block, Grid
from casanova.linear.least_squares import LeastSquares, widest
from casanova.linear.sample import Sample, number_cells

MAX_STEPS = 200
NARROW = 400
# A linear space of predictors: given weights and values, it returns their least-squares fit.
Space = Callable[[Floats, Floats], Floats]


class Maximum(NamedTuple):
    """A predictor without its offset, and the deviance of the sample's units there."""

    predictor: Floats
    deviance: float
    converged: bool


def reweighted(sample: Sample, weight: Floats, values: Floats) -> Sample:
    """Return the normal sample that stands for `sample` in one step."""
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
    """Return the space that some blocks span."""
    if blocks and not any(block.product for block in blocks):
        # Newton's steps refine each other, so a narrow model needs none of least squares' care.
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


def space_within(frame: LeastSquares, directions: Floats) -> Space:
    """Return the space of some directions, as orthonormal rows, in a frame's coordinates."""

    def fit(weight: Floats, values: Floats) -> Floats:
        curvature = directions @ frame.curvature(weight) @ directions.T
        right = directions @ frame.coordinates(weight * values)
        # The curvature vanishes along an infinite estimate.
        step = Cholesky(curvature, np.ones(len(right)), 1e-13).solve(right)
        return frame.with_coordinates(step @ directions).fitted

    return fit


def deviance_at(family: Family, sample: Sample, predictor: Floats) -> float:
    """Return the deviance of the units at a predictor without its offset."""
    return family.deviance(sample.y, family.mean(sample.with_offset(predictor)), sample.weight)


def linearise(
    family: Family, sample: Sample, predictor: Floats, observed: bool = False
) -> tuple[Floats, Floats]:
    """Return each unit's information and working residual."""
    total = sample.with_offset(predictor)
    information, residual = family.working(sample.y, total, family.mean(total), observed)
    return sample.weight * information, residual


def rounding(family: Family, sample: Sample, information: Floats, deviance: float) -> float:
    """Bound the rounding error of a deviance, from the size of the terms that cancel in it."""
    size = sample.y + (family.shape if np.isfinite(family.shape) else 0.0) if family.counts else 1.0
    terms = np.sum(sample.weight * size) if family.counts or family.binomial else information.sum()
    return 1e-12 * abs(deviance) + 1e-14 * float(terms)


def _start(family: Family, sample: Sample, space: Space) -> Floats:
    """Fit the data drawn towards their mean, or the mean alone if that leaves the range."""
    centre = float(np.average(sample.y, weights=sample.weight))
    centre = float(np.clip(centre, 1e-9, 1 - 1e-9)) if family.binomial else centre or 1e-9
    best: Floats = np.zeros(len(sample.y))
    lowest = np.inf
    for share in (1.0 if family.name == "gamma" else 0.5, 0.0):
        mean = (1 - share) * centre + share * sample.y
        with np.errstate(all="ignore"):
            total = family.link(mean)
        if np.isfinite(total).all():
            weight, residual = family.working(sample.y, total, mean)
            values = total - sample.with_offset(np.zeros(len(mean))) + share * residual
            best = space(sample.weight * weight, values)
            lowest = deviance_at(family, sample, best)
        if np.isfinite(lowest):
            break
    return best


def fit_glm(
    family: Family, sample: Sample, space: Space, start: Floats | None = None, floor: float = 0.0
) -> Maximum:
    """Take Newton steps within `space`, each halved until the deviance does not rise.

    An infinite estimate grows by about one in each step, until its units add nothing to the
    deviance. So the deviance is right even then. A step that gains less than `floor` is the last.
    """
    predictor = _start(family, sample, space) if start is None else start
    deviance = deviance_at(family, sample, predictor)
    if not np.isfinite(deviance):
        return Maximum(predictor, deviance, False)
    floor = floor or 1e-12 * family.sides(sample.y).any()
    for _ in range(MAX_STEPS):
        weight, residual = linearise(family, sample, predictor, observed=True)
        if not np.isfinite(residual).all():  # A normal mean under a log link has fallen to zero.
            return Maximum(predictor, np.nan, False)
        step = space(weight, residual)
        done = weight @ step**2 <= floor + 1e-15 * deviance + 1e-22 * weight.sum()
        ceiling = deviance + rounding(family, sample, weight, deviance)
        for _ in range(60):
            if (lower := deviance_at(family, sample, predictor + step)) <= ceiling:
                break
            step = step / 2
        else:
            return Maximum(predictor, deviance, bool(done))
        predictor, deviance = predictor + step, lower
        if done:
            return Maximum(predictor, max(deviance, 0.0), True)
    return Maximum(predictor, deviance, False)


def firth(
    family: Family, sample: Sample, space: Space, leverage: Callable[[Floats], Floats]
) -> Floats:
    """Return a predictor that is always finite (Firth 1993, for the logit and Poisson's log).

    Each unit gains half its leverage in successes, and in failures. A level of 0 in 10 that has a
    parameter to itself becomes 0.5 in 11. Pooling rows changes nothing, since leverages add.
    `leverage` gives each unit's x'(X'WX)^-x for weights W.
    """
    information, predictor = sample.weight, None
    for _ in range(50):
        half = np.clip(information * leverage(information), 0, 1) / 2
        weight = sample.weight + 2 * half * family.binomial
        padded = replace(sample, y=(sample.weight * sample.y + half) / weight, weight=weight)
        before, predictor = predictor, fit_glm(family, padded, space, predictor).predictor
        if before is not None and np.abs(predictor - before).max() < 1e-7:
            break
        information = linearise(family, sample, predictor)[0]
    assert predictor is not None
    return predictor


def bias_reduced(family: Family, sample: Sample, grid: Grid, blocks: Sequence[Block]) -> Floats:
    """Return `firth` in the space that some blocks span."""

    def leverage(weight: Floats) -> Floats:
        return LeastSquares(reweighted(sample, weight, sample.y), grid, blocks).leverage()

    return firth(family, sample, space_of(sample, grid, blocks), leverage)
