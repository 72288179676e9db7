"""Tune by k-fold or leave-one-out prediction error."""

import numpy as np

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError
from casanova.linear import resampling
from casanova.linear.basis import cross_products, transpose_times
from casanova.linear.sample import Sample, pool
from casanova.penalized import penalties
from casanova.penalized.loss import Loss
from casanova.penalized.options import Settings
from casanova.penalized.path import Path
from casanova.penalized.solving import Engine
from casanova.report.progress import track


def _squared_error(loss: Loss, effects: Floats, test: Sample) -> Floats:
    """Return the error on `test` of each row of effects, from cross-products."""
    columns = loss.space.columns(test.codes, test.numerics)
    gram = cross_products(*columns, test.weight)
    used = np.flatnonzero(np.diag(gram))
    coef = loss.complete(effects)[:, used]
    right = transpose_times(*columns, test.weight * test.y)[used]
    change = ((coef @ gram[np.ix_(used, used)] - 2 * right) * coef).sum(axis=1)
    return np.maximum(test.total_ss(centred=False) + change, 0)


def cross_validate(
    path: Path, rows: Sample, settings: Settings, shares: tuple[float, float]
) -> int:
    """Add the error and its standard error to `path`, and return the chosen point.

    Each fold has its own adaptive weights, and is solved at the same fractions of its own
    largest `t`.
    """
    space, sizes = path.space, path.space.design.sizes
    count = len(rows.y) if isinstance(settings.folds, str) else min(settings.folds, len(rows.y))
    fold = resampling.folds(rows, sizes, count, np.random.default_rng(settings.seed))
    held = np.unique(fold[fold >= 0])
    if len(held) < 2:
        raise CasanovaError(
            'Too few rows can be held out for cross-validation. Use criterion="bic".'
        )
    fractions = path.trace.t / (path.problem.t_max or 1.0)
    errors = []
    for k in track(held, len(held), "folds"):
        loss = Loss(space, pool(rows.take(fold != k), sizes), path.loss.adaptive)
        problem = loss.problem.with_penalty(penalties.mix(loss.parts, shares))
        trace = Engine(loss, problem, settings.solver).at(fractions * problem.t_max).trace
        errors.append(_squared_error(loss, trace.effects, rows.take(fold == k)))
    counts = np.bincount(fold[fold >= 0])[held]
    means = np.array(errors) / counts[:, None]
    error = np.average(means, axis=0, weights=counts)
    spread = np.sqrt(np.average((means - error) ** 2, axis=0, weights=counts) / (len(held) - 1))
    path.extra.update(cv=error, cv_se=spread)
    best = path.best("cv")
    if settings.one_se:
        return int(np.flatnonzero(path.scores("cv") <= path.scores("cv")[best] + spread[best])[-1])
    return best
