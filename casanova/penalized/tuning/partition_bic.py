"""Tune by the partition BIC: the BIC of the refit, plus twice the log of the ways to group."""

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings import bic_search
from casanova.groupings.bic_search import Refit
from casanova.groupings.partition import Partition, count
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.tuning.criterion import Criterion
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.path import Path
from casanova.report.progress import meter


class _SearchedObjective:
    """Presents a penalized model as the `SearchedModel` that the local search needs."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._objective, self.rules = scorer, scorer.objective, scorer.space

    def refit(self, partition: Partition) -> Refit:
        return self._scorer.refit(partition)

    def rating(self, refit: Refit) -> tuple[float, int]:
        allowed = self._scorer.admissible(refit.deviance, refit.rank)
        return refit.score if allowed else np.inf, refit.rank

    def bic(self, deviance: Floats, rank: Ints) -> Floats:
        return self._scorer.score("bic", deviance, rank)

    def level_weights(self, f: int) -> Floats:
        return self.rules.level_weights(self._objective.cells, f)

    def level_points(self, effects: Floats | None, f: int) -> Floats:
        space = self.rules
        effects = self._objective.problem.ols if effects is None else effects
        coef = space.sum_to_zero(np.pad(effects, (0, sum(space.sizes) - space.size)))
        own = space.profile(f, pinned=False)[0]
        scale = np.sqrt(len(own) / np.array(space.sizes))[space.table_of]
        return np.append((coef * scale)[: space.size], 0.0)[own]

    def freed_effects(self, effects: Floats, f: int) -> tuple[Floats, Floats, float]:
        own, problem = self.rules.profile(f)[0][:, 0], self._objective.problem
        weight = self._objective.quadratic.size[own]
        shift = problem.hessian[own] @ (problem.ols - effects) / weight
        return effects[own] + shift, weight, float(weight @ shift**2)


class PartitionBIC(Criterion):
    """The best partition on the path is the start of a local search."""

    def values(self, path: Path) -> Floats:
        """Return the partition BIC at each point of a path."""
        return path.refits[0]

    def scores(self, path: Path) -> Floats:
        """Return what is minimised: infinite at the points that may not be selected."""
        return np.where(path.scorer.admissible(*path.refits[1:]), path.refits[0], np.inf)

    def score_of(self, fit: TunedFit) -> float:
        """Return the score of any fit."""
        return fit.scorer.refit(fit.partition).score

    def finish(self, fit: TunedFit) -> TunedFit:
        """Search from the path's best point."""
        model, additive = _SearchedObjective(fit.scorer), fit.scorer.space.additive
        with meter("partition search") as progress:
            return fit.replaced_by(bic_search.improve(model, fit.partition, additive, progress))

    def notes(self, fit: TunedFit) -> list[str]:
        """Return the notes that a summary prints about a fit chosen in this way."""
        space = fit.scorer.space
        notes = [
            "The effects are least squares on the chosen groups; t is where the search started."
        ]
        whole = [
            space.design.factors[f].name
            for f in space.merging
            if 2 < len(fit.partition[f]) == count(fit.partition[f])
        ]
        if whole:
            notes.append(
                f"Nothing merged in {', '.join(whole)}. The partition BIC is biased against a few "
                "merges among levels that mostly differ, so compare it with BIC."
            )
        return notes
