"""A solver's trace, read as groups, degrees of freedom and criteria."""

from functools import cached_property

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.linear.criteria import log_partitions
from casanova.penalized import partitions
from casanova.penalized.loss import Loss
from casanova.penalized.space import Partition
from casanova.solvers.problem import Problem, Trace


class Path:
    """Points of `problem`'s solution path, from least squares to the null model.

    `extra` holds further columns by name, such as the cross-validation error.
    """

    def __init__(self, loss: Loss, problem: Problem, trace: Trace) -> None:
        self.loss, self.problem, self.trace, self.space = loss, problem, trace, loss.space
        self.extra: dict[str, Floats] = {}

    @cached_property
    def groups(self) -> Partition:
        """The groups of every factor, with one row per point."""
        return partitions.from_ties(self.space, self.trace.ties, self.trace.effects)

    def partition(self, point: int) -> Partition:
        """Return the groups at one point."""
        return tuple(groups[point] for groups in self.groups)

    def effects(self, point: int) -> Floats:
        """Return the penalized effects at one point, with exact ties and zeros."""
        return self.loss.exact(self.trace.effects[point], self.trace.ties[point])

    def is_optimal(self, point: int) -> bool:
        """Check one point's duality gap."""
        trace = self.trace
        return self.problem.is_optimal(self.effects(point), trace.lam[point], trace.force[point])

    @cached_property
    def rank(self) -> Ints:
        """The model's df at each point, counting the constant."""
        loss, space, ties = self.loss, self.space, self.trace.ties
        crossed = not space.grid.nested and not loss.unpenalized.null.size
        if crossed and (space.additive or space.options.by_partition):
            free = [partitions.count(groups) - 1 for groups in self.groups]
            dfs = [np.prod([free[f] for f in piece.factors], axis=0) for piece in space.penalized]
            rank = loss.free_rank + np.sum(dfs, axis=0)
        else:
            changes = np.append(True, (ties[1:] != ties[:-1]).any(axis=1))
            rank = np.array([loss.rank_of(row) for row in ties[changes]])[np.cumsum(changes) - 1]
        if space.options.coding == "reference":
            rank = np.minimum(rank, loss.free_rank + self._distinct())
        return rank

    def _distinct(self) -> Ints:
        """Count each piece's distinct non-zero coefficients, which is the GASH paper's df."""
        assert self.trace.ahead is not None
        total = np.zeros(len(self.trace.ahead), int)
        for piece in self.space.penalized:
            values = np.pad(self.trace.ahead[:, self.space.where[piece]], ((0, 0), (0, 1)))
            total += (np.diff(np.sort(values, axis=1), axis=1) > self.loss.tie).sum(axis=1)
        return total

    @cached_property
    def _refits(self) -> tuple[Floats, Floats, Ints]:
        """The partition BIC at each point, with the refit's residual sum of squares and rank."""
        loss, space, trace = self.loss, self.space, self.trace
        if (
            trace.refit_ssr is not None
            and not space.options.ordinal
            and not loss.unpenalized.null.size
        ):
            ways = sum(
                log_partitions(self.groups[f].shape[1], False)[partitions.count(self.groups[f])]
                for f in space.merging
            )
            score = loss.information("bic", trace.refit_ssr, self.rank) + 2 * ways
            return score, trace.refit_ssr, self.rank
        refits = [loss.refit(self.partition(point)) for point in range(len(trace.t))]
        return (
            np.array([r.score for r in refits]),
            np.array([r.ssr for r in refits]),
            np.array([r.rank for r in refits]),
        )

    def values(self, criterion: str) -> Floats:
        """Return a criterion at each point."""
        if criterion in self.extra:
            return self.extra[criterion]
        if criterion == "pbic":
            return self._refits[0]
        return self.loss.information(criterion, self.trace.ssr, self.rank)

    def scores(self, criterion: str) -> Floats:
        """Return what tuning minimises: infinite at the points that may not be selected."""
        loss, ssr, rank = self.loss, self.trace.ssr, self.rank
        if criterion in self.extra:
            scores = self.extra[criterion]
        elif criterion == "pbic":
            scores, ssr, rank = self._refits
        else:
            if loss.scores_refits:
                _, ssr, rank = self._refits
            scores = loss.score(criterion, ssr, rank)
        return np.where(loss.admissible(ssr, rank), scores, np.inf)

    def best(self, criterion: str) -> int:
        """Return the point with the lowest score. A tie goes to the one with fewest groups."""
        scores = self.scores(criterion)
        lowest = scores.min()
        slack = 1e-12 * lowest if criterion in ("gcv", "cv") else 1e-11 * self.loss.nobs
        tied = np.flatnonzero(scores <= lowest + slack)
        groups = sum(
            (partitions.count(g) for g in self.groups), np.zeros(len(self.trace.ties), int)
        )
        return int(tied[np.argmin(groups[tied])])

    def bounds(self) -> dict[str, Floats]:
        """Return `t` at each point and, under two bounds, `t2`."""
        if self.space.options.interaction_bound != "separate":
            return {"t": self.trace.t}
        values = np.array(
            [
                [part.value(self.effects(i)) for i in range(len(self.trace.t))]
                for part in self.loss.parts
            ]
        )
        return {"t": values[0], "t2": values[1]}

    def table(self, criterion: str) -> pd.DataFrame:
        """Return one row per point, with `t` ascending."""
        design = self.space.design
        columns = {
            **self.bounds(),
            "lam": self.trace.lam,
            "df_model": (self.rank - design.has_constant).astype(float),
            "ssr": self.trace.ssr,
            **{name: self.values(name) for name in ("aic", "bic", "gcv", "pbic")},
            **self.extra,
        }
        if self.loss.saturated:
            columns["score"] = self.scores(criterion)
        for factor, groups in zip(design.factors, self.groups, strict=True):
            columns[f"groups_{factor.name}"] = partitions.count(groups)
        table = pd.DataFrame(columns).iloc[::-1]
        return table.sort_values("t", kind="stable", ignore_index=True)
