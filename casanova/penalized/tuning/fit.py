"""The one fit that tuning chose."""

from dataclasses import dataclass, replace

from casanova.arrays import Floats, Ints
from casanova.penalized.groups.scores import Refit, Scorer
from casanova.penalized.penalty.effects import Partition
from casanova.penalized.tuning.path import Path


@dataclass(frozen=True)
class TunedFit:
    """A fit, with the `point` of `path` that it is or, after a search, that it started from.

    A criterion that needs no path leaves it None, and may know all of `coef`.
    """

    scorer: Scorer
    effects: Floats
    ties: Ints
    partition: Partition
    deviance: float
    rank: int
    solver: str = "auto"
    converged: bool = True
    path: Path | None = None
    point: int = 0
    coef: Floats | None = None

    @classmethod
    def at(cls, path: Path, point: int, solver: str) -> "TunedFit":
        """Take a point of a path, and check that it is optimal."""
        return cls(
            *(path.scorer, path.effects(point), path.trace.ties[point], path.partition(point)),
            *(float(path.trace.ssr[point]), int(path.rank[point]), solver),
            *(path.is_optimal(point), path, point),
        )

    def replaced_by(self, refit: Refit) -> "TunedFit":
        """Keep the starting point, and take the groups and effects of a refit."""
        ties = self.scorer.space.ties(refit.partition)
        objective = self.scorer.objective
        effects, deviance = objective.finite(refit.partition, refit.effects, refit.deviance)
        return replace(
            self,
            effects=objective.exact(effects, ties),
            ties=ties,
            partition=refit.partition,
            deviance=deviance,
            rank=refit.rank,
        )

    def complete(self) -> Floats:
        """Return the penalized effects, and then the free ones."""
        return self.scorer.objective.complete(self.effects) if self.coef is None else self.coef

    def scored(self) -> "TunedFit | Refit":
        """Return the fit that the information criteria judge: this one, or its refit."""
        return self.scorer.refit(self.partition) if self.scorer.by_refit else self

    def bounds(self) -> dict[str, float]:
        """Return `t` and any `t2`; nothing, without a path."""
        found = {} if self.path is None else self.path.bounds()
        return {name: float(values[self.point]) for name, values in found.items()}
