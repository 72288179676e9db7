"""Score a fit or the refit of a partition, and apply the rules for a saturated model."""

from functools import cached_property

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.groupings.bic_search import Refit
from casanova.groupings.partition import Partition, log_ways
from casanova.linear.least_squares import LeastSquares
from casanova.models.fitted import no_error_left
from casanova.penalized.penalty.objective import Objective

# The cache of refits holds about this many numbers.
_CACHED = 2_000_000


class Scorer:
    """Scores the fits of one objective by an information criterion.

    As a fit comes close to interpolating the data, the usual criteria tend to minus infinity. So a
    saturated model is scored with a fixed error variance, under which GCV equals AIC. Its penalty
    is not adaptive, and shrinks so hard that real effects would not repay their degrees of freedom.
    Its groups are therefore judged by their unpenalized refit.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective, self.space = objective, objective.space
        self._refits: dict[bytes, Refit] = {}

    @property
    def fixed_variance(self) -> bool:
        """Whether the criteria use a fixed error variance, as in a saturated model."""
        return self.objective.saturated

    @property
    def by_refit(self) -> bool:
        """Whether groups are judged by their unpenalized refit, and not by the penalized fit."""
        return self.fixed_variance and self.space.options.by_partition

    @cached_property
    def pooled_error(self) -> tuple[float, int]:
        """A saturated model's error variance and its df, from the highest interactions."""
        space, objective = self.space, self.objective
        degree = {p: len(p.factors) + bool(p.product) for p in space.penalized}
        for order in range(max(degree.values()), 1, -1):
            kept = [table for table in space.effect_tables if degree.get(table, 0) < order]
            fit = LeastSquares(objective.cells, space.grid, kept)
            if (df := objective.nobs - fit.rank) > 0:
                return max(fit.ssr / df, 1e-14 * objective.total), df
        raise no_error_left(space.design)

    def score(self, name: str, deviance: Floats | float, rank: Ints | int) -> Floats:
        """Return "aic", "bic" or "gcv", as tuning minimises it."""
        if not self.fixed_variance:
            return self.objective.model.information(name, deviance, rank)
        variance, df = self.pooled_error
        # The interaction-only penalty picks from many interaction df. Its BIC also pays for that
        # choice, which cuts false alarms from about 30% to 5%.
        choices = df if self.space.options.penalty == "interaction" else 1
        price = np.log(self.objective.nobs * choices) if name == "bic" else 2.0
        return np.asarray(deviance / variance + price * rank)

    def admissible(self, deviance: Floats | float, rank: Ints | int) -> Bools:
        """Tell whether a criterion may select a fit. It may not select one that interpolates."""
        interpolates = self.fixed_variance & (np.asarray(deviance) <= 1e-10 * self.objective.total)
        return (np.asarray(rank) < self.objective.limit) & ~interpolates

    def refit(self, partition: Partition) -> Refit:
        """Fit a partition without the penalty, and score it."""
        key = b"".join(groups.astype(np.int32).tobytes() for groups in partition)
        if key not in self._refits:
            if len(self._refits) * self.space.size > _CACHED:
                del self._refits[next(iter(self._refits))]
            effects, deviance, rank = self.objective.refit(self.space.basis(partition))
            score = self.score("bic", deviance, rank) + 2 * log_ways(self.space, partition)
            self._refits[key] = Refit(
                partition=partition,
                effects=effects,
                deviance=deviance,
                rank=rank,
                score=float(score),
            )
        return self._refits[key]

    def notes(self) -> list[str]:
        """Return notes on a model that has no residual degrees of freedom, or very few."""
        rank = self.objective.rank
        if not self.fixed_variance:
            left = self.objective.nobs - rank
            thin = (
                f"The full model has only {left} residual df, against {rank} fitted, so the "
                "information criteria tend to keep too many groups."
            )
            return [thin] * (4 * (self.objective.limit - rank) < rank)
        notes = [
            "The model is saturated, so the weights are not adaptive and shrink the effects hard; "
            "refit() undoes that. The usual BIC cannot rank such fits, so tuning takes the error "
            f"variance from the highest interaction ({self.pooled_error[1]} df)"
            f"{', and scores each grouping by its refit' * self.by_refit}."
        ]
        if self.space.options.by_partition:
            notes.append(
                "GASH keeps the interactions of levels that stay apart, and here some levels must "
                "merge to leave an error term. To ask whether there is an interaction, use "
                'penalty="interaction".'
            )
        return notes
