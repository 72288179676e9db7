"""The solution path of a penalty, with the groups and degrees of freedom at each point.

As the bound `t` on the penalty falls from its largest value to zero, the fit moves from the full
model to the null model. A *knot* is a point of this path at which levels merge or part.
"""

from functools import cached_property

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.partition import Partition, count
from casanova.penalized.groups import partitions
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.objective import Shares
from casanova.solvers.problem import Problem, Trace


class Path:
    """Some points of the solution path, in order from the full model to the null model.

    Attributes
    ----------
    shares : tuple
        The multipliers with which the one or two penalties are added in `problem`.
    trace : Trace
        The solver's answer at each point.
    partial : bool
        Whether it holds only the points that one criterion needed.
    extra : dict
        Further values at each point, by name, such as the cross-validation error.
    """

    def __init__(
        self, scorer: Scorer, shares: Shares, problem: Problem, trace: Trace, partial: bool = False
    ) -> None:
        self.partial = partial
        self.scorer, self.shares, self.problem, self.trace = scorer, shares, problem, trace
        self.objective, self.space = scorer.objective, scorer.space
        self.extra: dict[str, Floats] = {}

    @cached_property
    def groups(self) -> Partition:
        """The groups of every factor, with one row per point."""
        return partitions.from_ties(self.space, self.trace.ties, self.trace.effects)

    def partition(self, point: int) -> Partition:
        """Return the groups at one point."""
        trace, row = self.trace, [point]
        found = partitions.from_ties(self.space, trace.ties[row], trace.effects[row])
        return tuple(groups[0] for groups in found)

    def effects(self, point: int) -> Floats:
        """Return the penalized effects at one point, with exact ties and zeros."""
        return self.objective.exact(self.trace.effects[point], self.trace.ties[point])

    def is_optimal(self, point: int) -> bool:
        """Check that one point is optimal, by its duality gap."""
        lam, force = self.trace.lam[point], self.trace.force[point]
        return self.objective.is_optimal(self.problem, self.effects(point), lam, force)

    @cached_property
    def rank(self) -> Ints:
        """The number of parameters at each point, counting the constant."""
        objective, space, ties = self.objective, self.space, self.trace.ties
        crossed = not space.grid.nested and not objective.unpenalized.null.size
        if space.additive and space.unrestricted and crossed:
            # Count the distinct ties: forming the groups at every point would take far longer.
            seen = np.zeros(ties.shape, bool)
            np.put_along_axis(seen, ties[:, :-1], True, axis=1)
            rank = objective.quadratic.free_rank + seen.sum(axis=1) - len(space.penalized)
        elif crossed and (space.additive or space.options.by_partition):
            free = [count(groups) - 1 for groups in self.groups]
            dfs = [np.prod([free[f] for f in table.factors], axis=0) for table in space.penalized]
            rank = objective.quadratic.free_rank + np.sum(dfs, axis=0)
        else:
            changes = np.append(True, (ties[1:] != ties[:-1]).any(axis=1))
            rank = np.array([objective.rank_of(row) for row in ties[changes]])[
                np.cumsum(changes) - 1
            ]
        if space.options.coding == "reference":
            rank = np.minimum(rank, objective.quadratic.free_rank + self._distinct())
        return rank

    def _distinct(self) -> Ints:
        """Count the distinct non-zero coefficients at each point, which the GASH paper calls df."""
        assert self.trace.ahead is not None
        total = np.zeros(len(self.trace.ahead), int)
        for table in self.space.penalized:
            values = np.pad(self.trace.ahead[:, self.space.where[table]], ((0, 0), (0, 1)))
            total += (np.diff(np.sort(values, axis=1), axis=1) > self.objective.tie).sum(axis=1)
        return total

    @cached_property
    def refits(self) -> tuple[Floats, Floats, Ints]:
        """The partition BIC, deviance and rank of each point's groups, fitted with no penalty."""
        space, deviance = self.space, self.trace.refit_ssr
        if deviance is not None and space.unrestricted and not self.objective.unpenalized.null.size:
            ways = sum(space.graphs[f].log_ways(self.groups[f]) for f in space.merging)
            return self.scorer.score("bic", deviance, self.rank) + 2 * ways, deviance, self.rank
        refits = (self.scorer.refit(self.partition(point)) for point in range(len(self.trace.t)))
        score, deviance, rank = np.array([(r.score, r.deviance, r.rank) for r in refits]).T
        return score, deviance, rank.astype(int)

    def bounds(self) -> dict[str, Floats]:
        """Return `t` at each point and, under two bounds, `t2`."""
        if len(bounds := self.objective.bounds) == 1:
            return {"t": self.trace.t}
        effects = [self.effects(point) for point in range(len(self.trace.t))]
        return {name: np.array(list(map(part.value, effects))) for name, part in bounds.items()}
