"""Find the grouping with the lowest score, one factor at a time.

Each step proposes groupings of one factor from a cheap approximation, scores them exactly, and
keeps the best. Two safeguards apply. A factor's merges must pass their F test, and a factor whose
effect is clear in the full model is not dropped.
"""

from collections.abc import Callable, Iterator

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.partition import Partition
from casanova.groupings.posterior import search_loop as loop
from casanova.groupings.posterior.fits import OPERATIONS_PER_CALL
from casanova.groupings.posterior.levels import LevelSeparator
from casanova.groupings.posterior.levels_loop import LevelEquations
from casanova.groupings.posterior.score import GroupingScore, Scored
from casanova.groupings.safeguards import CLEAR_ALPHA, MERGE_ALPHA, SPLIT_COST

# An ordinal factor with more levels than this is merged greedily, because cutting it into the best
# runs takes time in the square of its length.
MAX_CHAIN = 1_500
# All the neighbours of a grouping are scored exactly if that takes no more operations than this,
# or if there are only a few neighbours.
NEIGHBOUR_OPERATIONS = 2e7
FEW_NEIGHBOURS = 200


class FactorStep:
    """The choice of one factor's groups, with the other factors grouped as in `labels`.

    Attributes
    ----------
    required : bool
        Whether the factor must keep more than one group.
    apart : array
        The same grouping with this factor's levels apart. Its scores are `baseline`.
    accurate : bool
        Whether the approximation has agreed with the exact fits.
    """

    def __init__(
        self, separator: LevelSeparator, labels: Ints, required: bool, tick: Callable[[], object]
    ) -> None:
        self.separator, self.labels, self.required, self.tick = separator, labels, required, tick
        self.score, self.f = score, f = separator.score, separator.f
        self.prior, self.where = prior, where = score.prior, score.prior.where[f]
        self.apart = prior.with_apart(labels, f)
        self._locked = prior.locked(labels[None], f)[0] if separator.factor.above else None
        self._lock(self.apart[None])
        unmerged = self.apart.tobytes() == prior.whole.tobytes()
        fits, coef = score.full if unmerged else score.fits.solve(self.apart)
        self.baseline = score(self.apart[None], fits)
        self.levels = self._equations(coef[0])
        self.state, self.graph = separator.state(self.levels), separator.factor.graph
        self.accurate, self._size = True, where.stop - where.start

    def _lock(self, rows: Ints) -> Ints:
        """In each row, put the levels within a merged parent into one group."""
        if self._locked is not None:
            rows[:, self.where][:, self._locked] = 0
        return rows

    def _equations(self, coef: Floats) -> LevelEquations:
        """Return the equations of the factor's levels, with the other terms held at `coef`."""
        levels = self.separator.equations(self.apart, coef, self.baseline.residual[0])
        if self.prior.below[self.f]:
            # A level that cannot merge gets a class of its own.
            alone = len(levels.merge_class) + np.arange(len(levels.merge_class))
            classes = np.where(self.prior.blocked(self.labels, self.f), alone, levels.merge_class)
            return levels._replace(merge_class=classes)
        return levels

    def _runs(self, levels: LevelEquations, finer: bool) -> Ints:
        """Propose groupings that cut the sorted, or the ordinal, levels into runs."""
        means = levels.equations[:, 0] / levels.equations[:, 1]
        order = np.lexsort([levels.parent] if self.graph.ordinal else [means, levels.merge_class])
        rows = np.empty((loop.MOST_RUNS, len(order)), np.int64)
        work, bins = np.empty((6, len(order) + 1)), np.empty(len(order), np.int64)
        return rows[: loop.runs(levels, order, finer, work, bins, rows)]

    def _merges(self, levels: LevelEquations) -> Ints:
        """Propose the best few groupings from greedy merging, and the best that pass their test."""
        (count, width), state = levels.equations.shape, self.state
        nearest, distance, steps = np.full(count, -2), np.zeros(count), np.zeros((count, 6))
        while not loop.agglomerate(
            levels, state, nearest, distance, steps, OPERATIONS_PER_CALL // (4 + width)
        ):
            self.tick()
        _, _, delta_rss, saved, plain, reward = steps[: count - state.n_groups[0] + 1].T
        test = self.score.overall_test(self.f, delta_rss, saved, self.baseline)
        passing = np.where(test.pvalue() < MERGE_ALPHA, np.inf, plain)
        # Take the two coarsest groupings, the three best, and the best that pass their test.
        chosen = {len(saved) - 1, max(len(saved) - 2, 0), *(plain - reward).argsort()[:3].tolist()}
        chosen.update(
            (passing - np.multiply.outer(loop.REWARD_SHARES, reward)).argmin(axis=1).tolist()
        )
        rows = np.empty((len(chosen), count), np.int64)
        loop.replay(steps, np.array(sorted(chosen)), rows)
        return rows

    def _proposals(self, levels: LevelEquations, finer: bool) -> tuple[Ints, Floats]:
        """Propose groupings, each with the increase in deviance that `levels` predicts for it.

        The first has the factor's levels apart, and the second is the present grouping.
        """
        graph, width = self.graph, levels.equations.shape[1]
        in_line = graph.complete or (graph.ordinal and len(graph) <= MAX_CHAIN)
        if width == 2 and in_line and levels.equations[:, 1].min() > 0:
            found = self._runs(levels, finer)
        else:
            found = self._merges(levels)
        rows = np.empty((2 * len(found) + 3, len(self.labels)), np.int64)
        rows[:], rows[1], expected = self.apart, self.labels, np.empty(len(rows))
        count = loop.improve(
            levels, self.state, found, rows, expected, OPERATIONS_PER_CALL // (80 + 4 * width)
        )
        return self._lock(rows[:count]), expected[:count]

    def _neighbours(self, labels: Ints) -> Ints:
        """List every move of one level, every merge, and every cut of an ordinal group."""
        groups, levels = self.prior.groups(labels, self.f), np.arange(self._size)
        classes = self.levels.merge_class
        used, first = np.unique(groups, return_index=True)
        allowed = classes[:, None] == classes[first]
        level, target = np.nonzero(allowed & (groups[:, None] != used))
        found = [np.where(levels == level[:, None], used[target, None], groups)]
        source, target = np.nonzero(np.triu(allowed[first], 1))
        found.append(np.where(groups == used[source, None], used[target, None], groups))
        found.append(np.where(levels == levels[:, None], self._size, groups))
        if self.graph.ordinal:
            later = (levels > levels[:, None]) & (groups == groups[:, None])
            found.append(np.where(later, self._size, groups))
        own = np.vstack(found)
        own = own[self.graph.connected(own)]
        rows = np.tile(labels, (len(own), 1))
        loop.write_all(self.levels, self.state, own, rows)
        return self._lock(rows)

    def rate(self, rows: Ints) -> tuple[Scored, Floats, Floats]:
        """Score groupings exactly, and return their scores with two ratings.

        The first rating adds the cost of splitting the factor. The second is the same, but is
        infinite where a safeguard bars the grouping.
        """
        scored, kept = self.score.with_progress(rows, self.tick), rows[:, self.where].any(axis=1)
        barred = self.score.test(self.f, scored, self.baseline).pvalue() < MERGE_ALPHA
        if self.required:
            barred |= ~kept
        unbarred = scored.score + SPLIT_COST * kept
        return scored, unbarred, np.where(barred, np.inf, unbarred)

    def best(self) -> Ints:
        """Return the best grouping that the safeguards allow."""
        rows, expected = self._proposals(self.levels, False)
        scored, unbarred, rating = self.rate(rows)
        best, best_is_barred = rows[rating.argmin()], rating[unbarred.argmin()] == np.inf
        # The approximation is accurate if it gives each increase in deviance to within 3%, or a
        # twentieth of a point of score. A grouping does not count if both call it hopeless.
        actual = scored.delta_deviance - self.baseline.delta_deviance
        excess = np.abs(actual - expected) - 0.03 * expected
        power, base = self.levels.power, self.levels.base
        misfits = power * np.log1p(np.maximum([actual, expected], 0) / base)
        hopeful = np.fmin(unbarred, unbarred - misfits[0] + misfits[1])
        self.accurate = (
            excess[hopeful <= rating.min() + 4 * loop.HOPELESS].max() < 0.05 * base / power
        )
        if self.accurate and not best_is_barred:
            return best
        more = [best[None], self._proposals(self.levels, best_is_barred)[0]]
        if not self.accurate:
            # With the other terms held at other fits, the levels may fall in another order.
            for start in (best, rows[scored.rank.argmin()]):
                levels = self._equations(self.score.fits.solve(start)[1][0])
                more.append(self._proposals(levels, False)[0])
        # Move on to the best neighbour for as long as that helps, and is affordable.
        rows, lowest = np.vstack(more), np.inf
        while len(rows) and (rating := self.rate(rows)[2]).min() < lowest - 1e-9:
            best, lowest = rows[rating.argmin()], rating.min()
            size = self._size * (len(np.unique(self.prior.groups(best, self.f))) + 1)
            if size > FEW_NEIGHBOURS and size * self.score.effort > NEIGHBOUR_OPERATIONS:
                break
            rows = self._neighbours(best)
        return best


class GroupingSearch:
    """The search for the best grouping of all the factors.

    Parameters
    ----------
    score : GroupingScore
    tick : callable
        Called now and then, to report progress.
    main_pvalue : callable
        Gives the p-value of a factor's main effect alone. A test of all its merges can miss that
        effect among the many degrees of freedom of its interactions.
    """

    def __init__(
        self, score: GroupingScore, tick: Callable[[], object], main_pvalue: Callable[[int], float]
    ) -> None:
        self.score, self.prior, self.tick, self._main_pvalue = score, score.prior, tick, main_pvalue
        self._separators = {f: LevelSeparator(score, f) for f in self.prior.merging}
        self._steps: dict[tuple[int, bytes], Ints] = {}
        self._required: set[int] = set()
        # Whether the factors' groups hardly depend on each other, so that one start will do.
        self._one_start = all(len(table.factors) < 2 for table in score.fits.blocks)

    def _at(self, labels: Ints, f: int) -> FactorStep:
        return FactorStep(self._separators[f], labels, f in self._required, self.tick)

    def _step(self, labels: Ints, f: int) -> Ints:
        """Return the grouping in which factor `f` has its best groups, given the others'."""
        where = self.prior.where[f]
        key = f, labels[: where.start].tobytes() + labels[where.stop :].tobytes()
        if key not in self._steps:
            step = self._at(labels, f)
            best = step.best()
            self._one_start &= step.accurate
            self.tick()
            # A step does not test the levels within merged parents. If the test of all the factor's
            # merges fails, the parents' merges must be undone.
            parted = self.prior.with_apart(labels, *(g for g, _ in self.prior.factors[f].above))
            if (parted != labels).any() and self.score.merge_test(best, f).pvalue()[
                0
            ] < MERGE_ALPHA:
                best = self._step(parted, f)
            self._steps[key] = best
        return self._steps[key]

    def _undo_barred(self, labels: Ints) -> list[Ints]:
        """For each factor whose groups are barred, return the grouping with its levels apart."""
        steps = (self._at(labels, f) for f in self.prior.merging)
        return [
            step.apart
            for step in steps
            if (step.apart != labels).any() and step.rate(labels[None])[2][0] == np.inf
        ]

    def _descend(self, labels: Ints, order: list[int]) -> Ints:
        """Regroup the factors in this `order`, again and again, until none changes."""
        visited = set()
        while (key := labels.tobytes()) not in visited:
            visited.add(key)
            for f in order:
                labels = self._step(labels, f)
            if labels.tobytes() == key:
                return labels
        # The descent is in a cycle, because one factor's merges make another's fail their test.
        # Undoing merges, unlike making them, must come to an end.
        while barred := self._undo_barred(labels):
            labels = barred[0]
        return labels

    def _local_optima(self) -> Iterator[Ints]:
        """Yield the grouping that a descent reaches from each of a few starts."""
        prior = self.prior
        # Nested factors come first, since they must merge before their parents can.
        order = sorted(
            prior.merging,
            key=lambda f: (-len(prior.factors[f].above), -len(prior.factors[f].graph)),
        )
        yield self._descend(prior.whole, order)
        if len(order) > 1 and not self._one_start:
            for first in range(1, min(len(order), 3)):
                yield self._descend(prior.whole, order[first:] + order[:first])
            yield self._descend(prior.with_merged(prior.whole, *order), order[::-1])

    def _clearly_matters(self, f: int) -> bool:
        """Tell whether the full model leaves no doubt that a factor matters."""
        prior, below = self.prior, [g for g, _ in self.prior.below[f]]
        merged = self.score.merge_test(prior.with_merged(prior.whole, f, *below), f)
        return bool(merged.pvalue()[0] < CLEAR_ALPHA or self._main_pvalue(f) < CLEAR_ALPHA)

    def best(self) -> Partition:
        """Return the best partition found."""
        while True:
            rows = np.array(list({row.tobytes(): row for row in self._local_optima()}.values()))
            kept, at = self.prior.kept(rows), 0
            if len(rows) > 1:
                score = self.score(rows).score + SPLIT_COST * kept.sum(axis=1)
                at = np.lexsort([score, (~kept[:, list(self._required)]).sum(axis=1)])[0]
            dropped = {f for f in self.prior.merging if not kept[at, f]} - self._required
            if self._one_start or not (clear := set(filter(self._clearly_matters, dropped))):
                return self.prior.unpack(rows[at])
            self._required |= clear
            self._steps.clear()
