"""Build the covariance structure that a design asks for, and estimate it by REML.

The random terms are first fitted with independent residuals, which is quick and finds their
highest peak. The residuals of that fit start any structure of the residuals.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.blocked.likelihood import BlockedLikelihood, BlockedProblem
from casanova.linear.mixed.correlated.likelihood import CorrelatedLikelihood, CorrelatedProblem
from casanova.linear.mixed.likelihood import Likelihood
from casanova.linear.mixed.optimizer import Peak, maximize
from casanova.linear.mixed.random_effects import RandomEffects
from casanova.linear.mixed.residuals import Autoregressive, GroupVariances, Unstructured
from casanova.linear.mixed.structure import Structure
from casanova.models.fitted import Fitted
from casanova.models.mixed import checks


class Estimate(NamedTuple):
    """A structure, and the restricted likelihood at the estimates of its parameters."""

    structure: Structure
    peak: Peak


def random_effects_of(design: Design) -> RandomEffects:
    """Return the sets of correlated effects of a design's random terms."""
    try:
        return RandomEffects.of(design.cells, [term.correlated for term in design.random])
    except np.linalg.LinAlgError as error:
        raise checks.dependent_slopes(design, error.args[0]) from None


def likelihood_at(ls: LeastSquares, structure: Structure, parameters: Floats) -> Likelihood:
    """Return the restricted likelihood, from the back end that suits the structure."""
    if structure.residuals:
        return CorrelatedLikelihood(CorrelatedProblem(ls, structure), parameters)
    return BlockedLikelihood(BlockedProblem.of(ls, structure.random), parameters)


def _fit_random_terms(design: Design, ls: LeastSquares, structure: Structure) -> Peak:
    random = structure.random
    start = BlockedLikelihood(BlockedProblem.of(ls, random), np.zeros(random.size))
    checks.check_outside_fixed(design, structure, start)
    checks.check_separable(design, structure, start)
    # No scan can cover a matrix, so slopes get a second start, as large as the residual variance.
    identity = np.zeros(random.size)
    identity[np.concatenate([np.diag(effects.index) for effects in random.sets])] = 1.0
    others = [identity] if random.domain.matrices else []
    peak = maximize(start, random.domain, random.unit_weights(ls.sample), others)
    checks.check_stiffness(design, structure, peak.likelihood)
    return peak


def _with_residuals(design: Design, ls: LeastSquares, base: Structure, left: Floats) -> Structure:
    """Add the structure of the residuals, started from the residuals `left` of each cell."""
    cells, groups = ls.sample, None
    left = left * np.sqrt(cells.weight)
    if (group := cells.variance_group) is not None:
        df = checks.group_df(design, ls)
        mean_squares = np.bincount(group, cells.within + left**2) / df
        groups, left = GroupVariances.of(mean_squares), left / np.sqrt(mean_squares)[group]
    structure, asked = replace(base, groups=groups), design.residuals.correlation
    if asked is None:
        return structure
    checks.check_pairs(design)
    if asked.kind == "unstructured":
        return replace(structure, correlation=Unstructured.of(cells, left, len(asked.occasions)))
    return replace(structure, correlation=Autoregressive.of(cells, left, asked.nugget))


def estimate(ordinary: Fitted) -> Estimate:
    """Estimate the covariance, given the least-squares fit of the fixed terms."""
    design, ls, cells = ordinary.design, ordinary.ls, ordinary.ls.sample
    checks.check_residual(ordinary)
    structure, left = Structure(random_effects_of(design)), cells.y - ls.fitted
    random: Floats = np.zeros(0)
    if design.random:
        peak = _fit_random_terms(design, ls, structure)
        if not design.residuals:
            return Estimate(structure, peak)
        point = peak.likelihood
        assert isinstance(point, BlockedLikelihood)
        random = point.parameters
        left = left - ls.with_coordinates(point.coef).fitted - point.random_part

    structure = _with_residuals(design, ls, structure, left)
    starts = [
        np.concatenate(s) for s in itertools.product(*(p.starts for p in structure.residuals))
    ]
    # The parameters of G are relative to the scale, which is now one group's or one occasion's.
    random = random * structure.residual_variances(np.append(random, starts[0]), cells).mean()
    start = likelihood_at(ls, structure, np.append(random, starts[0]))
    checks.check_separable(design, structure, start)
    # A strong correlation and a random term explain the same likeness, so each has its turn.
    others = [np.append(random / 10, own) for own in starts[1:] if len(random) or len(starts) > 2]
    peak = maximize(start, structure.domain, structure.random.unit_weights(cells), others)
    checks.check_supported(design, structure, peak)
    return Estimate(structure, peak)
