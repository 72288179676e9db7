"""Choose one fit, and make sure that it is optimal."""

from dataclasses import dataclass, replace

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.exceptions import CasanovaError
from casanova.linear.sample import Sample
from casanova.penalized import cross_validation, false_selection, penalties, search
from casanova.penalized.loss import Loss, Refit
from casanova.penalized.options import Settings
from casanova.penalized.path import Path
from casanova.penalized.solving import GRID_POINTS, MAX_REFERENCE_DIFFERENCES, Engine
from casanova.penalized.space import Partition
from casanova.solvers import reference
from casanova.solvers.problem import SolverFailure

Shares = tuple[float, float]
# Under two bounds, the ratios of the second multiplier to the first that are searched.
RATIOS = (0.0, 1 / 64, 1 / 16, 1 / 4, 1.0, 4.0)


@dataclass(frozen=True)
class Choice:
    """A fit, with the point of `path` that it is or, after a search, that it started from.

    `shares` are the multiples of the one or two penalties in the path's problem.
    """

    path: Path
    point: int
    shares: Shares
    effects: Floats
    ties: Ints
    partition: Partition
    ssr: float
    rank: int
    solver: str
    converged: bool

    def scored(self) -> "Choice | Refit":
        """Return the fit that the information criteria judge: this one, or its refit."""
        loss = self.path.loss
        return loss.refit(self.partition) if loss.scores_refits else self


def _choose(path: Path, point: int, shares: Shares, solver: str) -> Choice:
    trace = path.trace
    return Choice(
        *(path, point, shares, path.effects(point), trace.ties[point]),
        *(path.partition(point), float(trace.ssr[point]), int(path.rank[point])),
        solver,
        path.is_optimal(point),
    )


def engine(loss: Loss, shares: Shares, solver: str) -> Engine:
    """Return a solver for the model's penalties in given proportions."""
    problem = loss.problem
    if shares != (1.0, 1.0):
        problem = problem.with_penalty(penalties.mix(loss.parts, shares))
    return Engine(loss, problem, solver)


def _under_two_bounds(loss: Loss, t: float, t2: float, solver: str) -> Choice:
    """Find the mixture of the two bounds whose solution keeps both."""
    from scipy.optimize import brentq

    t, t2 = (
        min(bound, 1e6 * (1 + part.value(loss.problem.ols)))
        for bound, part in zip((t, t2), loss.parts, strict=True)
    )

    def solve(share: float) -> Path:
        return engine(loss, (1 - share, share), solver).at([(1 - share) * t + share * t2])

    def imbalance(share: float) -> float:
        used = solve(share).bounds()
        return float(max(used["t2"][0] - t2, 0) - max(used["t"][0] - t, 0))

    slack = 1e-10 * loss.problem.t_max
    share = 0.0 if imbalance(0.0) <= slack else 1.0 if imbalance(1.0) >= -slack else None
    if share is None:
        share = brentq(
            lambda x: value if abs(value := imbalance(x)) > slack else 0.0, 0.0, 1.0, xtol=1e-14
        )
    return _choose(solve(share), 0, (1 - share, share), solver)


def _along(loss: Loss, rows: Sample, settings: Settings, shares: Shares) -> Choice:
    """Tune along one path."""
    solver, criterion = engine(loss, shares, settings.solver), settings.criterion
    if criterion not in ("cv", "fsr"):
        path = solver.path(settings.grid, criterion)
        return _choose(path, path.best(criterion), shares, settings.solver)
    # These two also change between knots.
    values = settings.grid
    if not isinstance(values, tuple):
        spaced = np.linspace(0, solver.problem.t_max, values or GRID_POINTS)
        knots = solver.path(None, "bic").trace.t if solver.exact else spaced
        knots = knots[:: 1 + len(knots) // 500]
        spaced = spaced[np.abs(spaced[:, None] - knots).min(axis=1) > 1e-9 * solver.problem.t_max]
        values = tuple(np.union1d(spaced, np.append(knots, 0.0)))
    path = solver.at(values)
    if criterion == "cv":
        point = cross_validation.cross_validate(path, rows, settings, shares)
    else:
        point = false_selection.control(path, rows, settings)
    return _choose(path, point, shares, settings.solver)


def _attempt(loss: Loss, rows: Sample, settings: Settings) -> Choice:
    if settings.t is not None and settings.t2 is not None:
        return _under_two_bounds(loss, settings.t, settings.t2, settings.solver)
    if settings.fixed:
        value = settings.lam or 0.0 if settings.t is None else min(settings.t, loss.problem.t_max)
        path = engine(loss, (1.0, 1.0), settings.solver).at([value], settings.t is not None)
        return _choose(path, 0, (1.0, 1.0), settings.solver)
    ratios = RATIOS if loss.space.options.interaction_bound == "separate" else (1.0,)
    choices = [_along(loss, rows, settings, (1.0, ratio)) for ratio in ratios]
    if len(choices) == 1:
        return choices[0]
    return min(choices, key=lambda choice: choice.path.scores(settings.criterion)[choice.point])


def searched(choice: Choice) -> Choice:
    """Replace a path's best partition by the refit of the one that local search finds."""
    loss = choice.path.loss
    refit = search.improve(loss, choice.partition)
    ties = loss.space.ties(refit.partition)
    return replace(
        choice,
        effects=loss.exact(refit.effects, ties),
        ties=ties,
        partition=refit.partition,
        ssr=refit.ssr,
        rank=refit.rank,
    )


def tune(loss: Loss, rows: Sample, settings: Settings) -> Choice:
    """Fit with the solver asked for, and with the others if its answer fails the check."""
    if settings.criterion == "fsr":
        false_selection.check(loss, rows)
    solvers = [settings.solver]
    choice, failures = None, []
    while solvers:
        solver = solvers.pop(0)
        try:
            choice = _attempt(loss, rows, replace(settings, solver=solver))
            if choice.converged:
                break
        except (SolverFailure, np.linalg.LinAlgError) as failure:
            failures.append(str(failure))
        if (
            solver == settings.solver
            and len(loss.problem.penalty.plus) <= MAX_REFERENCE_DIFFERENCES
        ):
            solvers = [other for other in reference.available() if other != solver]
    if choice is None:
        raise CasanovaError(
            f"No solver could fit this model ({'; '.join(failures)}). Extreme weights or nearly "
            "collinear covariates can cause that; rescale or remove them."
        )
    return searched(choice) if settings.criterion == "pbic" else choice
