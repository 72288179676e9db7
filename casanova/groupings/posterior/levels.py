"""Give each level of one factor normal equations of its own, with the other terms held fixed.

The levels are then independent, so moving one to another group is cheap. That is exact in a
balanced design and in a full factorial. In other designs it serves only to propose groupings, and
the exact score decides among them.
"""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.posterior.levels_loop import GroupState, LevelEquations, separate
from casanova.groupings.posterior.score import GroupingScore

# If the levels' matrices would hold more numbers than this, only their diagonals are kept.
MAX_SQUARES = 10_000_000


class _LevelColumns(NamedTuple):
    """How the model's columns are shared out among the levels of a factor."""

    level: Ints  # The level that each column belongs to, or -1.
    slot: Ints  # Which of that level's coefficients the column is.
    size: int  # The number of coefficients of a level.
    correlated: bool  # Whether a level needs a whole matrix, and not only its diagonal.
    group_cost: float  # What one more group adds to the score, apart from its rank.


class LevelSeparator:
    """Builds the `LevelEquations` of factor `f`, and the state in which loops move its levels."""

    def __init__(self, score: GroupingScore, f: int) -> None:
        self.score, self.f, self.factor = score, f, score.prior.factors[f]
        self._tables = [(t, own) for t, own in enumerate(score.fits.tables) if f in own.factors]
        self._additive = all(len(table.factors) == 1 for _, table in self._tables)
        self._columns: _LevelColumns | None = None
        self._states: dict[int, GroupState] = {}

    def _share_columns(self, labels: Ints) -> _LevelColumns:
        """Share out the columns, with the other factors grouped as in `labels`."""
        prior, fits = self.score.prior, self.score.fits
        # With the factor in one group, the columns that remain are the coefficients of one level.
        single = labels.copy()
        for g in prior.relatives(self.f):
            single[prior.where[g]] = 0
        slot, widths = fits.merged_cells(single)
        level = np.full(len(slot), -1)
        size, cost, correlated = 0, self.factor.group_cost, not fits.equations.diagonal
        for t, table in self._tables:
            cost += table.penalty * widths[t]
            if t < len(fits.blocks):
                own, cells = table.levels[table.factors.index(self.f)], fits.where[t]
                level[cells] = np.where(table.observed, own, -1)
                slot[cells] += size
                correlated, size = correlated or size > 0, size + widths[t]
        correlated = correlated and len(self.factor.graph) * size**2 <= MAX_SQUARES
        return _LevelColumns(
            level=level, slot=slot, size=size, correlated=correlated, group_cost=float(cost)
        )

    def equations(self, labels: Ints, coef: Floats, delta_deviance: float) -> LevelEquations:
        """Return the levels' equations, with the other terms held at `coef`.

        The other factors are grouped as in `labels`, which raises the residual deviance by
        `delta_deviance` over the full model's.
        """
        score, f, factor, graph = self.score, self.f, self.factor, self.factor.graph
        if self._columns is None or not self._additive:
            self._columns = self._share_columns(labels)
        level, slot, size, correlated, group_cost = self._columns
        equations = np.zeros((len(graph), size + size ** (1 + correlated)))
        effects, floor = np.zeros((len(graph), size)), np.zeros(size)
        separate(score.fits.equations, coef, level, slot, effects, equations, floor)
        power, base = score.error_of(f).curve()
        return LevelEquations(
            equations=equations,
            floor=floor,
            origin=score.prior.where[f].start,
            parent=graph.parent,
            first=factor.first,
            merge_class=graph.parent,
            start=graph.links[0],
            neighbour=graph.links[1],
            tree=graph.density == 0,
            reward=factor.reward,
            power=float(power),
            base=float(base + (f not in score.upper_errors) * max(delta_deviance, 0)),
            per_group=group_cost,
            per_rank=float(score.per_rank),
        )

    def state(self, levels: LevelEquations) -> GroupState:
        """Return a state of the right size for these equations. It is reused between calls."""
        count, width = levels.equations.shape
        if width not in self._states:
            whole, real = iter(np.zeros((7, count + 3), np.int64)), iter(np.zeros((3, count + 3)))
            self._states[width] = GroupState(
                label=np.zeros(count, np.int64),
                sums=np.zeros((count + 3, width)),
                square=np.zeros(width),
                n_groups=np.zeros(1, np.int64),
                delta_rss=np.zeros(1),
                size=next(whole),
                merge_class=next(whole),
                order=next(whole),
                place=next(whole),
                option=next(whole),
                mark=next(whole),
                queue=next(whole),
                gain=next(real),
                rank=next(real),
                cost=next(real),
            )
        return self._states[width]
