"""Find the grouping with the lowest score, one factor at a time, under two safeguards."""

from collections.abc import Callable, Iterator

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.penalized.posterior import search_loop as loop
from casanova.penalized.posterior.clusters import Clusters
from casanova.penalized.posterior.clusters_loop import Levels
from casanova.penalized.posterior.collapsed import STINT
from casanova.penalized.posterior.score import Score, Scored

# What keeping a factor at all costs. It holds false splits of a null factor near 5%.
KEEP = 2.0
# A factor's merges must pass their F test at this level.
REJECT = 0.01
# Nor is a factor dropped that passes this level in the full model. Two factors with nothing but
# an interaction could otherwise each hide behind the other.
CLEAR = 0.001
# A longer chain is merged greedily, since cutting it into runs takes the square of its length.
MAX_CHAIN = 1_500
# About how many operations may go to scoring all neighbours of a grouping exactly.
POLISH = 2e7
POLISH_ANYWAY = 200


class Step:
    """The choice of one factor's groups, with those of the others as in `labels`."""

    def __init__(
        self, clusters: Clusters, labels: Ints, required: bool, tick: Callable[[], object]
    ) -> None:
        self.clusters, self.labels, self.required, self.tick = clusters, labels, required, tick
        self.score, self.f = score, f = clusters.score, clusters.f
        self.prior, self.where = prior, where = score.prior, score.prior.where[f]
        self.apart = prior.with_whole(labels, f)
        self._locked = prior.locked(labels[None], f)[0] if clusters.factor.above else None
        self._lock(self.apart[None])
        unmerged = self.apart.tobytes() == prior.whole.tobytes()
        fits, coef = score.full if unmerged else score.collapsed.coef(self.apart)
        self.whole = score(self.apart[None], fits)
        self.levels = self._around(coef[0])
        self.state, self.graph = clusters.state(self.levels), clusters.factor.graph
        self.faithful, self._span = True, where.stop - where.start

    def _lock(self, rows: Ints) -> Ints:
        if self._locked is not None:
            rows[:, self.where][:, self._locked] = 0
        return rows

    def _around(self, coef: Floats) -> Levels:
        levels = self.clusters.around(self.apart, coef, self.whole.residual[0])
        if self.prior.below[self.f]:
            alone = len(levels.kin) + np.arange(len(levels.kin))
            kin = np.where(self.prior.blocked(self.labels, self.f), alone, levels.kin)
            return levels._replace(kin=kin)
        return levels

    def _runs(self, levels: Levels, finer: bool) -> Ints:
        means = levels.stats[:, 0] / levels.stats[:, 1]
        order = np.lexsort([levels.parent] if self.graph.ordinal else [means, levels.kin])
        rows = np.empty((loop.MOST_RUNS, len(order)), np.int64)
        work, bins = np.empty((6, len(order) + 1)), np.empty(len(order), np.int64)
        return rows[: loop.runs(levels, order, finer, work, bins, rows)]

    def _merges(self, levels: Levels) -> Ints:
        """Return the best few of a greedy sequence of merges, and the best that pass their test."""
        (count, width), state, whole = levels.stats.shape, self.state, self.whole
        nearest, distance, steps = np.full(count, -2), np.zeros(count), np.zeros((count, 6))
        while not loop.agglomerate(levels, state, nearest, distance, steps, STINT // (4 + width)):
            self.tick()
        _, _, rise, saved, plain, reward = steps[: count - state.groups[0] + 1].T
        test = self.score.test(self.f, whole.rise + rise, whole.rank - saved, whole)
        passing = np.where(test.pvalue() < REJECT, np.inf, plain)
        chosen = {len(rise) - 1, max(len(rise) - 2, 0), *(plain - reward).argsort()[:3].tolist()}
        chosen.update((passing - np.multiply.outer(loop.SHARES, reward)).argmin(axis=1).tolist())
        rows = np.empty((len(chosen), count), np.int64)
        loop.replay(steps, np.array(sorted(chosen)), rows)
        return rows

    def _proposals(self, levels: Levels, finer: bool) -> tuple[Ints, Floats]:
        """Return labellings as found and after single moves, with their rises for `levels`.

        The first has the factor's levels apart, and the second is the present one.
        """
        graph, width = self.graph, levels.stats.shape[1]
        in_line = graph.complete or (graph.ordinal and len(graph) <= MAX_CHAIN)
        if width == 2 and in_line and levels.stats[:, 1].min() > 0:
            found = self._runs(levels, finer)
        else:
            found = self._merges(levels)
        rows = np.empty((2 * len(found) + 3, len(self.labels)), np.int64)
        rows[:], rows[1], rises = self.apart, self.labels, np.empty(len(rows))
        count = loop.improve(levels, self.state, found, rows, rises, STINT // (80 + 4 * width))
        return self._lock(rows[:count]), rises[:count]

    def _neighbours(self, labels: Ints) -> Ints:
        """List every move of one level, every merge, and every cut of a group in level order."""
        groups, kin, levels = (
            self.prior.groups(labels, self.f),
            self.levels.kin,
            np.arange(self._span),
        )
        used, first = np.unique(groups, return_index=True)
        allowed = kin[:, None] == kin[first]
        level, target = np.nonzero(allowed & (groups[:, None] != used))
        found = [np.where(levels == level[:, None], used[target, None], groups)]
        source, target = np.nonzero(np.triu(allowed[first], 1))
        found.append(np.where(groups == used[source, None], used[target, None], groups))
        found.append(np.where(levels == levels[:, None], self._span, groups))
        if self.graph.ordinal:
            later = (levels > levels[:, None]) & (groups == groups[:, None])
            found.append(np.where(later, self._span, groups))
        own = np.vstack(found)
        own = own[self.graph.connected(own)]
        rows = np.tile(labels, (len(own), 1))
        loop.spell(self.levels, self.state, own, rows)
        return self._lock(rows)

    def rate(self, rows: Ints) -> tuple[Scored, Floats, Floats]:
        """Return the scores, then plus the cost of keeping, then infinite where barred."""
        scored, kept = self.score.paced(rows, self.tick), rows[:, self.where].any(axis=1)
        barred = self.score.test(self.f, scored.rise, scored.rank, self.whole).pvalue() < REJECT
        if self.required:
            barred |= ~kept
        free = scored.score + KEEP * kept
        return scored, free, np.where(barred, np.inf, free)

    def best(self) -> Ints:
        """Return the best labelling."""
        rows, rises = self._proposals(self.levels, False)
        scored, free, rating = self.rate(rows)
        best, held = rows[rating.argmin()], rating[free.argmin()] == np.inf
        wrong = np.abs(scored.rise - self.whole.rise - rises) - 0.03 * rises
        # A hopeless grouping, such as the dropping of a strong factor, may be misjudged.
        wrong = wrong[free <= rating.min() + 4 * loop.HOPELESS]
        self.faithful = wrong.max() < 0.05 * self.levels.base / self.levels.power
        if self.faithful and not held:
            return best
        more = [best[None], self._proposals(self.levels, held)[0]]
        if not self.faithful:
            # The partial residuals of other fits can order the levels otherwise.
            for start in (best, rows[scored.rank.argmin()]):
                levels = self._around(self.score.collapsed.coef(start)[1][0])
                more.append(self._proposals(levels, False)[0])
        rows, lowest = np.vstack(more), np.inf
        while len(rows) and (rating := self.rate(rows)[2]).min() < lowest - 1e-9:
            best, lowest = rows[rating.argmin()], rating.min()
            size = self._span * (len(np.unique(self.prior.groups(best, self.f))) + 1)
            if size > POLISH_ANYWAY and size * self.score.effort > POLISH:
                break
            rows = self._neighbours(best)
        return best


class Search:
    """The search for the best labelling. `tick` is called between stretches of work.

    `alone` gives the p-value of a factor's main effect, which its interactions' df could drown.
    """

    def __init__(
        self, score: Score, tick: Callable[[], object], alone: Callable[[int], float]
    ) -> None:
        self.score, self.prior, self.tick, self._alone = score, score.prior, tick, alone
        self._clusters = {f: Clusters(score, f) for f in self.prior.merging}
        self._steps: dict[tuple[int, bytes], Ints] = {}
        self._required: set[int] = set()
        # Whether the factors' groups hardly depend on each other, so that one start will do.
        self._simple = all(len(table.factors) < 2 for table in score.collapsed.blocks)

    def _at(self, labels: Ints, f: int) -> Step:
        return Step(self._clusters[f], labels, f in self._required, self.tick)

    def _step(self, labels: Ints, f: int) -> Ints:
        where = self.prior.where[f]
        key = f, labels[: where.start].tobytes() + labels[where.stop :].tobytes()
        if key not in self._steps:
            step = self._at(labels, f)
            best = step.best()
            self._simple &= step.faithful
            self.tick()
            # A step's test leaves out the levels within merged parents. If the test of all the
            # factor's merges fails, the parents must part.
            parted = self.prior.with_whole(labels, *(g for g, _ in self.prior.factors[f].above))
            if (parted != labels).any() and self.score.merge_test(best, f).pvalue()[0] < REJECT:
                best = self._step(parted, f)
            self._steps[key] = best
        return self._steps[key]

    def _barred(self, labels: Ints) -> list[Ints]:
        """For each factor whose groups a safeguard bars, return the labelling with it apart."""
        steps = (self._at(labels, f) for f in self.prior.merging)
        return [
            step.apart
            for step in steps
            if (step.apart != labels).any() and step.rate(labels[None])[2][0] == np.inf
        ]

    def _descend(self, labels: Ints, order: list[int]) -> Ints:
        """Cycle over the factors until none changes."""
        visited = set()
        while (key := labels.tobytes()) not in visited:
            visited.add(key)
            for f in order:
                labels = self._step(labels, f)
            if labels.tobytes() == key:
                return labels
        # One factor's merges can fail another's test, and back. Undoing merges always ends.
        while barred := self._barred(labels):
            labels = barred[0]
        return labels

    def _ends(self) -> Iterator[Ints]:
        """Descend from each start."""
        prior = self.prior
        # What is nested must merge before its parents can.
        order = sorted(
            prior.merging,
            key=lambda f: (-len(prior.factors[f].above), -len(prior.factors[f].graph)),
        )
        yield self._descend(prior.whole, order)
        if len(order) > 1 and not self._simple:
            for first in range(1, min(len(order), 3)):
                yield self._descend(prior.whole, order[first:] + order[:first])
            yield self._descend(prior.with_merged(prior.whole, *order), order[::-1])

    def _clear(self, f: int) -> bool:
        """Tell whether the full model leaves no doubt that a factor matters."""
        prior, below = self.prior, [g for g, _ in self.prior.below[f]]
        merged = self.score.merge_test(prior.with_merged(prior.whole, f, *below), f)
        return bool(merged.pvalue()[0] < CLEAR or self._alone(f) < CLEAR)

    def best(self) -> Ints:
        """Return the best labelling found."""
        while True:
            rows = np.array(list({row.tobytes(): row for row in self._ends()}.values()))
            kept, at = self.prior.kept(rows), 0
            if len(rows) > 1:
                score = self.score(rows).score + KEEP * kept.sum(axis=1)
                at = np.lexsort([score, (~kept[:, list(self._required)]).sum(axis=1)])[0]
            dropped = {f for f in self.prior.merging if not kept[at, f]} - self._required
            if self._simple or not (clear := set(filter(self._clear, dropped))):
                return rows[at]
            self._required |= clear
            self._steps.clear()
