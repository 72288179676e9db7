"""Choose the most probable grouping, which needs no path."""

from casanova.arrays import Floats
from casanova.penalized.groups.rule import Rule
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.tuning.criterion import Criterion
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.path import Path


class MostProbable(Criterion):
    """The posterior rule. Its values are the groupings' scores less the full model's."""

    def describe(self, options: TuningOptions, scorer: Scorer) -> str:
        """Name the criterion, with its settings."""
        return "most probable groups" + ", fixed variance" * scorer.fixed_variance

    def notes(self, fit: TunedFit) -> list[str]:
        """Return the notes that a summary prints about a fit chosen in this way."""
        if not fit.scorer.fixed_variance:
            return []
        return [
            "The model is saturated, so the error variance is taken from the highest interaction "
            f"({fit.scorer.pooled_error[1]} df). If that interaction is real, too much is merged."
        ]

    def scores(self, path: Path) -> Floats:
        """Return the score of the groups at each point."""
        rule = Rule(path.scorer)
        return rule.over_full([path.partition(point) for point in range(len(path.trace.t))])

    def score_of(self, fit: TunedFit) -> float:
        """Return the score of any fit."""
        return float(Rule(fit.scorer).over_full([fit.partition])[0])

    def choose(self, scorer: Scorer, options: TuningOptions) -> TunedFit:
        """Search the groupings, and refit the best."""
        rule, objective, space = Rule(scorer), scorer.objective, scorer.space
        partition = rule.best()
        ties = space.ties(partition)
        # The rule's sparse refit is quicker. The dense one is needed for other deviances, for
        # reference coding, and to choose among effects that the data do not determine.
        direct = objective.model.deviance.is_quadratic and space.options.coding == "effect"
        if direct and (objective.rank == space.dimension or not space.small):
            coef, deviance, rank = rule.refit(partition)
            coef[: space.size] = effects = objective.exact(coef[: space.size], ties)
        else:
            refit, coef = scorer.refit(partition), None
            effects, deviance = objective.finite(partition, refit.effects, refit.deviance)
            effects, rank = objective.exact(effects, ties), refit.rank
        return TunedFit(scorer, effects, ties, partition, deviance, rank, options.solver, coef=coef)
