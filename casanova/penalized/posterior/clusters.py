"""One factor's levels as points to cluster, with the groups of the other factors fixed.

Holding the other terms at their estimates makes the levels independent, and a move cheap. That is
exact in a balanced design and in a full factorial. Elsewhere it only proposes groupings, and the
exact score decides.
"""

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.penalized.posterior import collapsed_loop
from casanova.penalized.posterior.clusters_loop import Levels, State
from casanova.penalized.posterior.score import Score

# Above this many numbers, the levels' matrices give way to their diagonals.
MAX_SQUARES = 10_000_000


class Clusters:
    """Builds the `Levels` of factor `f`, and the room to move them in."""

    def __init__(self, score: Score, f: int) -> None:
        self.score, self.f, self.factor = score, f, score.prior.factors[f]
        self._tables = [(t, own) for t, own in enumerate(score.collapsed.all) if f in own.factors]
        self._alone = all(len(table.factors) == 1 for _, table in self._tables)
        self._layout: tuple[Ints, Ints, int, bool, float] | None = None
        self._states: dict[int, State] = {}

    def _lay_out(self, labels: Ints) -> tuple[Ints, Ints, int, bool, float]:
        """Return each column's level and slot, the slots, whether they covary, and their price."""
        prior, collapsed = self.score.prior, self.score.collapsed
        # With the factor in one group, the columns that remain are the coefficients of one level.
        single = labels.copy()
        for g in prior.relatives(self.f):
            single[prior.where[g]] = 0
        slot, widths = collapsed.numbers(single)
        level = np.full(len(slot), -1)
        size, price, square = 0, self.factor.toll, not collapsed.products.diagonal
        for t, table in self._tables:
            price += table.charge * widths[t]
            if t < len(collapsed.blocks):
                own, cells = table.levels[table.factors.index(self.f)], collapsed.where[t]
                level[cells] = np.where(table.seen, own, -1)
                slot[cells] += size
                square, size = square or size > 0, size + widths[t]
        square = square and len(self.factor.graph) * size**2 <= MAX_SQUARES
        return level, slot, size, square, float(price)

    def around(self, labels: Ints, coef: Floats, rise: float) -> Levels:
        """Return the levels, with the other terms at `coef`, a fit with a `rise` in deviance."""
        score, f, factor, graph = self.score, self.f, self.factor, self.factor.graph
        if self._layout is None or not self._alone:
            self._layout = self._lay_out(labels)
        level, slot, size, square, price = self._layout
        stats, floor = np.zeros((len(graph), size + size ** (1 + square))), np.zeros(size)
        effects = np.zeros((len(graph), size))
        collapsed_loop.separate(score.collapsed.products, coef, level, slot, effects, stats, floor)
        power, base = score.error_of(f).curve()
        return Levels(
            *(stats, floor, score.prior.where[f].start, graph.parent, factor.first, graph.parent),
            *(*graph.links, graph.density == 0, factor.reward, float(power)),
            *(float(base + (f not in score.own) * max(rise, 0)), price, float(score.per_rank)),
        )

    def state(self, levels: Levels) -> State:
        """Return room for the compiled moves."""
        count, width = levels.stats.shape
        if width not in self._states:
            self._states[width] = State(
                *(np.zeros(count, np.int64), np.zeros((count + 3, width)), np.zeros(width)),
                *(np.zeros(1, np.int64), np.zeros(1)),
                *np.zeros((7, count + 3), np.int64),
                *np.zeros((3, count + 3)),
            )
        return self._states[width]
