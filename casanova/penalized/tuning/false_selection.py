"""Tune by the false selection rate (Bondell and Reich, section 5.2).

The false selection rate is the share of the separated pairs of levels that are in truth equal. To
estimate it, the rows of each cell are split at random into two halves. The difference between the
halves is a *pseudo-difference*, which is known to be zero, so the share of pseudo-differences that
the penalty would keep estimates the share of real null differences that it keeps.

A pseudo-difference is orthogonal to the rest of the model. So it is kept exactly when its
standardised size `z` passes a threshold, and no model has to be fitted again.

The estimate is right only if pseudo-differences and real null differences are equally likely to be
kept. With the paper's weight, which is the norm of the added column, they are not: the observed
rate on its first example is 45%. So here a pseudo-difference faces the threshold of the merged pair
that it stands for. In a group of `m` levels, that is `m / 2` times the threshold of a pair that is
merged with no other level.
"""

import numpy as np

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError
from casanova.linear.sample import number_cells
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.objective import Objective
from casanova.penalized.tuning.criterion import Resampled
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.path import Path
from casanova.penalized.tuning.solver import PathSolver

# The number of random splits of the cells.
SPLITS = 50


def _is_least_squares(objective: Objective) -> bool:
    try:
        objective.model.require_least_squares('criterion="fsr"')
    except CasanovaError:
        return False
    return True


def _check(objective: Objective) -> None:
    """Refuse a model to which this criterion does not apply, and say why."""
    options = objective.space.options
    rows = objective.model.design.individuals('criterion="fsr"').rows
    if not _is_least_squares(objective):
        reason = "it needs a normal response with one error term"
    elif len(number_cells(rows.codes, objective.space.design.sizes, len(rows.y))[1]) == len(rows.y):
        reason = (
            "it splits cells to make differences that are known to be zero, which needs "
            "replication, and every cell here has one row"
        )
    elif options.adaptive:
        reason = (
            "adaptive weights would differ for every split of the cells, and with them the "
            "meaning of t. Build the model with adaptive=False"
        )
    elif options.penalty != "cas":
        reason = "only the CAS weights put the added differences on the scale of the real ones"
    elif not objective.space.unrestricted:
        reason = (
            "equal levels that are not neighbours stay apart at any t, so the added differences "
            "would understate the rate"
        )
    else:
        return
    raise CasanovaError(
        f'criterion="fsr" does not apply: {reason}. "bic" and "posterior" do apply.'
    )


def _contrasts(objective: Objective, rng: np.random.Generator) -> Floats:
    """Return the pseudo-differences |z|, with a row per random split and a column per cell."""
    space, rows = objective.space, objective.model.design.individuals('criterion="fsr"').rows
    residual = rows.y - objective.predictor(objective.problem.ols, rows)
    cell = number_cells(rows.codes, space.design.sizes, len(rows.y))[0]
    order = np.lexsort([rows.y, cell])
    cell, residual, weight = cell[order], residual[order], rows.weight[order]
    counts = np.bincount(cell)
    # An odd cell splits unequally; the standardised contrast allows for that.
    half = 2 * cell + (np.arange(len(cell)) - np.searchsorted(cell, cell) < counts[cell] // 2)
    found = []
    for _ in range(1 if counts.max() == 2 else SPLITS):
        dealt = np.lexsort([rng.random(len(cell)), cell])
        weights, totals = (
            np.bincount(half, v[dealt], 2 * len(counts)).reshape(-1, 2)[counts > 1]
            for v in (weight, weight * residual)
        )
        found.append(np.abs(np.diff(totals / weights)[:, 0]) / np.sqrt((1 / weights).sum(axis=1)))
    return np.array(found)


def _control(path: Path, options: TuningOptions) -> int:
    """Add the estimated rate to `path`, and return the largest model within the user's rate."""
    trace, penalty = path.trace, path.problem.penalty
    z = np.sort(_contrasts(path.objective, np.random.default_rng(options.seed)), axis=None)
    lone = penalty.weights * np.sqrt(penalty.squared_lengths(path.problem.root))
    rate = np.zeros(len(trace.t))
    for point, ties in enumerate(trace.ties):
        merged = ties[penalty.plus] == ties[penalty.minus]
        # A dropped covariate counts as one pair, which is its slope and zero.
        label = ties[penalty.plus[merged]]
        strength = np.where(label == ties[-1], 1.0, np.bincount(ties)[label] / 2)
        below = np.searchsorted(z, trace.lam[point] * strength * lone[merged], side="right")
        rate[point] = (1 - below / len(z)).sum() / (1 + (~merged).sum())
    path.extra["fsr"] = rate
    # Towards the full model the estimate falls to zero only because no pair is left merged, so
    # the rate must hold all the way from the null model.
    return int(np.flatnonzero(rate[:-1] > options.rate).max(initial=-1)) + 1


class FalseSelection(Resampled):
    """Chooses the largest model whose estimated false selection rate is within `rate`."""

    def describe(self, options: TuningOptions, scorer: Scorer) -> str:
        """Name the criterion and its rate, for a summary."""
        return f"{self.title} {options.rate:g}"

    def along(self, solver: PathSolver, options: TuningOptions) -> tuple[Path, int]:
        """Return a path with the estimated rates, and the number of the chosen point."""
        _check(solver.scorer.objective)
        path = self.path(solver, options.grid)
        return path, _control(path, options)
