"""Choose the most probable grouping, which needs no path."""

from typing import TYPE_CHECKING

from casanova.arrays import Floats
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.tuning.criterion import Criterion
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.path import Path

if TYPE_CHECKING:
    from casanova.penalized.posterior.rule import Rule


def rule_for(scorer: Scorer) -> "Rule":
    """Return a model's posterior rule, whose import loads numba."""
    from casanova.penalized.posterior.rule import Rule

    return Rule(scorer)


class MostProbable(Criterion):
    """The posterior rule. Its values are scores over that of the full model."""

    def describe(self, options: TuningOptions, scorer: Scorer) -> str:
        """Name it, with its settings."""
        return "most probable groups" + ", fixed variance" * scorer.fixed_variance

    def notes(self, fit: TunedFit) -> list[str]:
        """Return what a summary should say of its fit."""
        if not fit.scorer.fixed_variance:
            return []
        return [
            "The model is saturated, so the error variance is taken from the highest interaction "
            f"({fit.scorer.pooled_error[1]} df). If that interaction is real, too much is merged."
        ]

    def scores(self, path: Path) -> Floats:
        """Return the score of the groups at each point."""
        rule = rule_for(path.scorer)
        return rule.over_full([path.partition(point) for point in range(len(path.trace.t))])

    def score_of(self, fit: TunedFit) -> float:
        """Return the score of any fit."""
        return float(rule_for(fit.scorer).over_full([fit.partition])[0])

    def choose(self, scorer: Scorer, options: TuningOptions) -> TunedFit:
        """Search the groupings, and refit the best."""
        rule, objective, space = rule_for(scorer), scorer.objective, scorer.space
        partition = rule.partition(rule.best)
        ties = space.ties(partition)
        # Only the dense refit settles every effect that the data leave open, and has both codings.
        direct = objective.model.deviance_is_quadratic and space.options.coding == "effect"
        if direct and (objective.rank == space.dimension or not space.small):
            coef, deviance, rank = rule.refit(rule.best)
            coef[: space.size] = effects = objective.exact(coef[: space.size], ties)
        else:
            refit, coef = scorer.refit(partition), None
            effects, deviance = objective.finite(partition, refit.effects, refit.deviance)
            effects, rank = objective.exact(effects, ties), refit.rank
        return TunedFit(scorer, effects, ties, partition, deviance, rank, options.solver, coef=coef)
