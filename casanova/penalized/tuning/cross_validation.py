"""Tune by k-fold or leave-one-out prediction error."""

import numpy as np

from casanova.arrays import Ints
from casanova.exceptions import CasanovaError
from casanova.models.model import Model
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.objective import Objective
from casanova.penalized.tuning.criterion import Resampled
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.path import Path
from casanova.penalized.tuning.solver import PathSolver
from casanova.report.progress import track


def _deal(model: Model, options: TuningOptions) -> tuple[Ints, Ints]:
    """Assign the rows to folds. Return each row's fold, and the folds that are held out."""
    rows = len(model.design.rows.y)
    count = rows if isinstance(options.folds, str) else min(options.folds, rows)
    fold = model.sampling.folds(count, np.random.default_rng(options.seed))
    held = np.unique(fold[fold >= 0])
    if len(held) < 2:
        raise CasanovaError(
            'Too few rows can be held out for cross-validation. Use criterion="bic".'
        )
    return fold, held


class CrossValidation(Resampled):
    """Chooses the point that best predicts rows which were held out.

    Each training set has its own adaptive weights, and so its own scale of `t`. Points are
    therefore matched by `t` as a fraction of its largest value.
    """

    def describe(self, options: TuningOptions, scorer: Scorer) -> str:
        """Name the criterion and its folds, for a summary."""
        folds = "leave-one-out" if options.folds == "loo" else f"{options.folds} folds"
        if (model := scorer.objective.model).sampling.keeps_units_together:
            folds = f"{len(_deal(model, options)[1])} folds of whole units"
        return f"{self.title}, {folds}{', one SE' * options.one_se}"

    def along(self, solver: PathSolver, options: TuningOptions) -> tuple[Path, int]:
        """Return a path with the prediction errors, and the number of the chosen point."""
        whole = solver.scorer.objective
        space, model = whole.space, whole.model.individuals('criterion="cv"')
        fold, held = _deal(model, options)
        path, errors = self.path(solver, options.grid), []
        fractions = path.trace.t / (path.problem.t_max or 1.0)
        for k in track(held, len(held), "folds"):
            objective = Objective(space, model.fold(fold != k), whole.adaptive)
            own, test = (
                PathSolver(Scorer(objective), path.shares, solver.name),
                model.fold(fold == k),
            )
            coef = objective.complete(own.at(fractions * own.problem.t_max).trace.effects)
            rows = test.design.rows
            errors.append(
                test.deviance.at_coefficients(space.columns(rows.codes, rows.numerics), coef)
            )
        counts = np.bincount(fold[fold >= 0])[held]
        means = np.array(errors) / counts[:, None]
        error = np.average(means, axis=0, weights=counts)
        spread = np.sqrt(np.average((means - error) ** 2, axis=0, weights=counts) / (len(held) - 1))
        path.extra.update(cv=error, cv_se=spread)
        best, scores = self.best(path), self.scores(path)
        if options.one_se:
            best = int(np.flatnonzero(scores <= scores[best] + spread[best])[-1])
        return path, best
