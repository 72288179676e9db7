"""Check, tune and fit a penalized model, and collect what its user should be told."""

from casanova.design.doubt import Doubt
from casanova.exceptions import warn
from casanova.models.model import Model
from casanova.penalized import doubts
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.penalty.diagnosis import diagnose
from casanova.penalized.penalty.effects import EffectSpace
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.tune import scorer_for, tune

_NOT_CONVERGED = (
    "The solver did not converge: this fit failed its optimality check, so its groups may be "
    "wrong. Rescale extreme weights or covariates, or try another solver."
)


def _notes(scorer: Scorer) -> list[str]:
    """Say how a saturated model, or an infinite estimate, is dealt with."""
    objective = scorer.objective
    notes = [*(scorer.notes() if objective.dense else []), *objective.model.fitting_notes()]
    if objective.likelihood and objective.likelihood.unbounded:
        notes.append(
            "Infinite effects are kept finite. The adaptive weights, and any refitted effects, "
            "come from a bias-reduced fit, which acts as if about half a count were added."
        )
        if scorer.space.options.unpenalized:
            notes.append("An unpenalized level's infinite effect shows only as a large number.")
    return notes


def fit_model(space: EffectSpace, model: Model, tuning: TuningOptions) -> LabelledFit:
    """Return the fit that `tuning` chooses, and warn of anything that makes it untrustworthy."""
    scorer = scorer_for(space, model, tuning)
    found, notes = diagnose(scorer.objective), _notes(scorer)
    tuned = tune(scorer, tuning)
    if not tuned.converged:
        found.insert(0, Doubt("convergence", _NOT_CONVERGED, warns=True))
    elif tuned.solver != tuning.solver:
        notes.append(
            f"The {tuning.solver} solver failed its optimality check, so {tuned.solver} gave this "
            "fit."
        )
    labelled = LabelledFit(tuned, tuning, notes, found)
    messages = [doubt.message for doubt in (*found, *model.fitting_doubts()) if doubt.warns]
    for message in messages + doubts.warnings(labelled):
        warn(message)
    return labelled
