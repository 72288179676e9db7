"""List the criteria, and run one of them until a solver gives a fit that is proved optimal."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from casanova.exceptions import CasanovaError, check_choice, warn
from casanova.models.model import Model
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.effects import EffectSpace
from casanova.penalized.penalty.objective import Objective
from casanova.penalized.penalty.options import PenaltyOptions
from casanova.penalized.tuning.criterion import Criterion
from casanova.penalized.tuning.cross_validation import CrossValidation
from casanova.penalized.tuning.false_selection import FalseSelection
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.given import given_point
from casanova.penalized.tuning.most_probable import MostProbable
from casanova.penalized.tuning.options import TuningOptions, checked
from casanova.penalized.tuning.partition_bic import PartitionBIC
from casanova.penalized.tuning.solver import MAX_REFERENCE_DIFFERENCES
from casanova.solvers import reference
from casanova.solvers.problem import SolverFailure

CRITERIA = {
    criterion.name: criterion
    for criterion in (
        Criterion("bic", "BIC"),
        Criterion("aic", "AIC"),
        Criterion("gcv", "GCV", relative=True),
        CrossValidation("cv", "cross-validation", ("folds", "one_se"), False, relative=True),
        FalseSelection("fsr", "false selection rate", ("rate",), False),
        PartitionBIC("pbic", "partition BIC", refits=True),
        MostProbable("posterior", "posterior", on_knots=False, refits=True, needs_path=False),
    )
}


def tuning_options(penalty: PenaltyOptions, **given: Any) -> TuningOptions:
    """Check the arguments of ``fit``, and that they suit the criterion and the penalty."""
    check_choice("criterion", given.get("criterion", "bic"), CRITERIA)
    options = checked(penalty, **given)
    criterion = CRITERIA[options.criterion]
    changed = {f.name for f in fields(options) if getattr(options, f.name) != f.default}
    unread = changed - set(criterion.reads)
    if unread & {"folds", "one_se"}:
        raise CasanovaError('folds= and one_se= need criterion="cv".')
    if "rate" in unread:
        warn(f'rate={options.rate:g} has no effect here: only criterion="fsr" uses it.')
    if not criterion.applies(penalty):
        raise CasanovaError(
            f'criterion="{criterion.name}" scores groups of levels, so it needs plain CAS or GASH, '
            'without terms on interactions or covariates. Use criterion="bic".'
        )
    return options


def scorer_for(space: EffectSpace, model: Model, options: TuningOptions) -> Scorer:
    """Set up a model's objective and its scores, in the form that the criterion needs."""
    return Scorer(Objective(space, model, dense=CRITERIA[options.criterion].needs_path))


def tune(scorer: Scorer, options: TuningOptions) -> TunedFit:
    """Choose one fit. If the solver's answer fails its optimality check, try the other solvers."""
    choose = given_point if options.fixed else CRITERIA[options.criterion].choose
    solvers, fit, failures = [options.solver], None, []
    while solvers:
        solver = solvers.pop(0)
        try:
            fit = choose(scorer, replace(options, solver=solver))
            if fit.converged:
                break
        except (SolverFailure, np.linalg.LinAlgError) as failure:
            failures.append(str(failure))
        differences = len(scorer.objective.problem.penalty.plus)
        if solver == options.solver and differences <= MAX_REFERENCE_DIFFERENCES:
            solvers = [other for other in reference.available() if other != solver]
    if fit is None:
        raise CasanovaError(
            f"No solver could fit this model ({'; '.join(failures)}). Extreme weights or nearly "
            "collinear covariates can cause that; rescale or remove them."
        )
    return fit
