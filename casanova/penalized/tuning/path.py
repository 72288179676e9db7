"""A solver's trace, read as groups, degrees of freedom and refits."""

from functools import cached_property

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.penalized.groups import partitions
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.effects import Partition
from casanova.penalized.penalty.objective import Shares
from casanova.solvers.problem import Problem, Trace


class Path:
    """Points of `problem`'s solution path, from the full model to the null model.

    `shares` are the multiples of the penalties in `problem`. `extra` holds further columns by
    name, such as the cross-validation error. A `partial` path has only the points that one
    criterion needed.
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
        """Check one point's duality gap."""
        lam, force = self.trace.lam[point], self.trace.force[point]
        return self.objective.is_optimal(self.problem, self.effects(point), lam, force)

    @cached_property
    def rank(self) -> Ints:
        """The model's df at each point, counting the constant."""
        objective, space, ties = self.objective, self.space, self.trace.ties
        crossed = not space.grid.nested and not objective.unpenalized.null.size
        if space.additive and space.unrestricted and crossed:
            # Sorting every point's levels into groups would take longer than the path did.
            seen = np.zeros(ties.shape, bool)
            np.put_along_axis(seen, ties[:, :-1], True, axis=1)
            rank = objective.quadratic.free_rank + seen.sum(axis=1) - len(space.penalized)
        elif crossed and (space.additive or space.options.by_partition):
            free = [partitions.count(groups) - 1 for groups in self.groups]
            dfs = [np.prod([free[f] for f in piece.factors], axis=0) for piece in space.penalized]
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
        """Count each piece's distinct non-zero coefficients, which is the GASH paper's df."""
        assert self.trace.ahead is not None
        total = np.zeros(len(self.trace.ahead), int)
        for piece in self.space.penalized:
            values = np.pad(self.trace.ahead[:, self.space.where[piece]], ((0, 0), (0, 1)))
            total += (np.diff(np.sort(values, axis=1), axis=1) > self.objective.tie).sum(axis=1)
        return total

    @cached_property
    def refits(self) -> tuple[Floats, Floats, Ints]:
        """The partition BIC at each point, with the refit's deviance and rank."""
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
