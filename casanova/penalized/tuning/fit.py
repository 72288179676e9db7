"""The one fit that tuning chose."""

from dataclasses import dataclass, replace

from casanova.arrays import Floats, Ints
from casanova.groupings.bic_search import Refit
from casanova.groupings.partition import Partition
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.tuning.path import Path


@dataclass(frozen=True)
class TunedFit:
    """The fit that a criterion chose, as arrays.

    Attributes
    ----------
    effects, ties : arrays
        The penalized effects, and labels that mark which of them are equal.
    partition : tuple of arrays
        The groups of every factor.
    path : Path or None
        None under the posterior rule, which follows no path.
    point : int
        The point of `path` that this fit is, or from which a search for it started.
    coef : array or None
        The penalized and the free effects together, if the criterion already computed them.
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
            scorer=path.scorer,
            effects=path.effects(point),
            ties=path.trace.ties[point],
            partition=path.partition(point),
            deviance=float(path.trace.ssr[point]),
            rank=int(path.rank[point]),
            solver=solver,
            converged=path.is_optimal(point),
            path=path,
            point=point,
        )

    def replaced_by(self, refit: Refit) -> "TunedFit":
        """Return this fit with the groups and effects of a refit, and the same path and point."""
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
        """Return what the information criteria judge: this fit or, if saturated, its refit."""
        return self.scorer.refit(self.partition) if self.scorer.by_refit else self

    def bounds(self) -> dict[str, float]:
        """Return the bound `t` and any `t2` by name. A fit without a path has neither."""
        found = {} if self.path is None else self.path.bounds()
        return {name: float(values[self.point]) for name, values in found.items()}
