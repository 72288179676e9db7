"""The posterior rule for one model: its score, its best grouping, and that grouping's effects."""

import itertools
import math
from functools import cached_property

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design import limits
from casanova.exceptions import CasanovaError
from casanova.inference.terms import type_two
from casanova.linear.basis import times
from casanova.linear.grid import Block
from casanova.linear.least_squares import clean_ssr, widest
from casanova.models.fitted import Test
from casanova.models.strata import ErrorStratum, UpperStratum
from casanova.penalized.groups.partitions import canonical
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.diagnosis import nearly_collinear
from casanova.penalized.penalty.effects import Partition
from casanova.penalized.penalty.objective import RESOLVED
from casanova.penalized.posterior.collapsed import Collapsed, Table
from casanova.penalized.posterior.prior import FactorPrior, Prior
from casanova.penalized.posterior.score import Score
from casanova.penalized.posterior.search import Search
from casanova.report.progress import meter


class Rule:
    """Turns a model into a `Score` of labellings, and labellings back into partitions."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.objective = scorer, scorer.objective
        self.space, self.model = space, model = scorer.space, scorer.objective.model
        if not space.merging:
            raise CasanovaError(
                "No factor's levels may merge in this model, so it has no groupings to weigh. "
                'Use penalty="auto", with a factor that is not unpenalized.'
            )
        self.prior = Prior([self._factor(f) for f in range(len(space.graphs))])
        self.blocks, self._rises = widest(space.pieces), dict[bytes, float]()
        error, strata = self._error(), list(model.upper_strata())
        # Like the constant, other terms that every grouping fits cost the error their df.
        free = {piece: space.df(piece) for piece in space.free if piece != Block(())}
        for k, own in enumerate(strata):
            df = sum(free.pop(Block(factors), 0) for factors in own.pieces)
            strata[k] = own._replace(error=own.error.spending(df))
        error = error.spending(sum(free.values()))
        self._own = {Block(factors): own.error for own in strata for factors in own.pieces}
        cells, values, sizes = self.objective.columns
        at = [space.pieces.index(block) for block in self.blocks]
        self._columns = [cells[i] for i in at], [values[i] for i in at], [sizes[i] for i in at]
        seen = {p: np.bincount(cells[i], None, sizes[i]) > 0 for i, p in enumerate(space.pieces)}
        widths = sorted(int(seen[block].sum()) for block in self.blocks)
        remedy = "Use fewer interactions, or pool levels."
        what = "cells outside its largest term"
        limits.check_size(what, sum(widths[:-1]), limits.MAX_COLUMNS, model.design.formula, remedy)
        per_rank, charges = self._charges(error, seen)
        counted = [p for p in space.pieces if p not in self.blocks and p.factors and charges[p]]
        blocks, others = (
            [self._table(p, seen[p], charges[p]) for p in pieces]
            for pieces in (self.blocks, counted)
        )
        collapsed = Collapsed(self.prior, blocks, others, *model.sparse_curvature(self._columns))
        mains = {f: Block(graph.given) for f, graph in enumerate(space.graphs)}
        self.score = Score(
            collapsed,
            per_rank,
            error,
            [(own.error, self._stratum(own)) for own in strata],
            {f: self._own[main] for f, main in mains.items() if main in self._own},
            None if model.deviance_is_quadratic else self._rise,
        )
        if len(model.design.rows.numerics) > 1 and self.score.rank != self.objective.rank:
            raise nearly_collinear(model.design)

    def _table(self, piece: Block, seen: Bools, charge: float = 0.0) -> Table:
        levels = [self.space.level_of_cell[piece.factors, f] for f in piece.factors]
        return Table(piece.factors, levels, seen, charge)

    def _stratum(self, own: UpperStratum) -> Collapsed:
        grid = self.space.grid
        tables = [self._table(p, np.ones(grid.n_cells(p.factors), bool)) for p in own.blocks]
        return Collapsed(self.prior, tables, [], own.gram, own.right)

    def _factor(self, f: int) -> FactorPrior:
        space, graph = self.space, self.space.graphs[f]
        parents = space.grid.parents[f]
        above = [(g, space.grid.project(graph.given, space.graphs[g].given)) for g in parents]
        return FactorPrior(graph, f in space.merging, above)

    def _error(self) -> ErrorStratum:
        objective = self.objective
        if self.scorer.fixed_variance:
            return ErrorStratum(objective.nobs, self.scorer.pooled_error[0], 0, profiled=False)
        # An exact fit gets a tiny error, so that only equal effects merge.
        return self.model.error(
            max(objective.full_deviance, RESOLVED * objective.total, 1e-300), objective.rank
        )

    def _charges(
        self, error: ErrorStratum, seen: dict[Block, Bools]
    ) -> tuple[float, dict[Block, float]]:
        """Spread the charges for df over the rank and the numbers of distinct cells.

        In ``a * b`` with Ka and Kb groups, the interaction has rank - Ka - Kb + 1 df. So a charge
        of 2 for each of those and 5 for each main df is, up to a constant, 2 rank + 3 Ka + 3 Kb.
        """
        grid, charges = self.space.grid, dict[Block, float]()
        for piece in sorted(self.space.pieces, key=lambda piece: -len(piece.factors)):
            free, n = grid.free(piece.factors), self._own.get(piece, error).n
            if len(free) + bool(piece.product) > 1:
                charges[piece] = 1 + math.log(max(n / np.count_nonzero(seen[piece]), 1))
            else:
                charges[piece] = math.log(max(n, math.e))
        # Empty cells take their df from the highest interaction.
        per_rank = next(iter(charges.values()))
        for at, piece in enumerate(charges):
            charges[piece] -= per_rank + sum(
                charges[other]
                for other in itertools.islice(charges, at)
                if other.product == piece.product and set(piece.factors) < set(other.factors)
            )
        return per_rank, charges

    def _rise(self, labels: Ints) -> float:
        if (key := labels.tobytes()) not in self._rises:
            collapsed, (cells, values, _) = self.score.collapsed, self._columns
            number, widths = collapsed.numbers(labels)
            merged = [
                number[where][cell] for where, cell in zip(collapsed.where, cells, strict=False)
            ]
            self._rises[key] = self.model.rise((merged, values, widths[: len(cells)].tolist()))
        return self._rises[key]

    def partitions(self, rows: Ints) -> Partition:
        """Return each factor's groups, with a row for each labelling."""
        return canonical(self.space, [[rows[:, where].astype(int)] for where in self.prior.where])

    def partition(self, labels: Ints) -> Partition:
        """Return the partition of one labelling."""
        if self.space.grid.nested:
            return tuple(groups[0] for groups in self.partitions(labels[None]))
        parts = (labels[where] for where in self.prior.where)
        # Labels rise in the order of their first members.
        return tuple(np.maximum.accumulate(own).searchsorted(own) for own in parts)

    def labels(self, partition: Partition) -> Ints:
        """Return the labelling of a partition."""
        labels = np.empty(len(self.prior.whole), np.int64)
        for groups, graph, where in zip(
            partition, self.space.graphs, self.prior.where, strict=True
        ):
            for parent in range(graph.parent.max() + 1):
                own = graph.parent == parent
                labels[where][own] = np.unique(groups[own], return_inverse=True)[1]
        return labels

    @cached_property
    def best(self) -> Ints:
        """The labelling that ``fit("posterior")`` reports."""
        with meter("posterior search") as update:
            return Search(self.score, lambda: update(None), self._main_pvalue).best()

    def _main_pvalue(self, f: int) -> float:
        """Return the type 2 p-value of a factor that is in an interaction; NaN for any other."""
        design = self.model.design
        term = design.effect_tables.get(Block(self.space.graphs[f].given))
        if (
            term is None
            or self.objective.saturated
            or not any(t.contains(term) for t in design.terms)
        ):
            return np.nan
        return type_two(self.model.fitted, term).pvalue

    def merge_test(self, partition: Partition, f: int) -> Test:
        """Test the merges of factor `f`, against the same groups with that factor's levels apart."""
        test = self.score.merge_test(self.labels(partition), f)
        df = round(test.df[0])
        return Test.of_gain(float(test.rise[0]), df, test.scale, test.df_denom)

    def over_full(self, partitions: list[Partition]) -> Floats:
        """Return the scores of partitions, less that of the full model."""
        scores = self.score(np.array([self.prior.whole, *map(self.labels, partitions)])).score
        return scores[1:] - scores[0]

    @cached_property
    def _place(self) -> Ints:
        """The place of each column among the effects."""
        where = self.space.where
        return np.concatenate([np.arange(where[b].start, where[b].stop) for b in self.blocks])

    def raw(self, values: Floats) -> Floats:
        """Turn rows of coefficients into columns of effects, for the covariates as given."""
        coef = np.zeros((sum(self.space.sizes), len(values)))
        coef[self._place] = values.T
        return self.space.in_raw_units(coef, centred=False)

    def refit(self, labels: Ints) -> tuple[Floats, float, int]:
        """Return a labelling's least-squares fit as sum-to-zero effects, its deviance and rank."""
        space, collapsed = self.space, self.score.collapsed
        fits, values = collapsed.coef(labels)
        place = self._place
        coef = np.zeros(sum(space.sizes))
        coef[place] = values[0]
        if len(empty := place[collapsed.numbers(labels)[0] < 0]):
            coef[empty] = self._fill(coef, empty, self.partition(labels))
        deviance = self.model.deviance(times(*self._columns, values[0]))
        rank, objective = int(fits[1, 0]), self.objective
        deviance = clean_ssr(deviance, 1e4 * objective.total) if rank < objective.nobs else 0.0
        return space.sum_to_zero(coef), deviance, rank

    def _fill(self, coef: Floats, empty: Ints, partition: Partition) -> Floats:
        """Give the cells that stay empty the values that make the interactions least."""
        from scipy.sparse.linalg import LinearOperator, cg

        space, joint = self.space, [block for block in self.blocks if len(block.factors) > 1]
        ties = np.append(space.ties(partition)[:-1], np.arange(space.size, len(coef)))
        tie = np.unique(ties[empty], return_inverse=True)[1]

        def slope(values: Floats, known: float = 0.0) -> Floats:
            table = coef * known
            table[empty] = values[tie]
            for block in joint:
                where = space.where[block]
                table[where] = space.grid.centre(block.factors, table[where])
            return np.asarray(np.bincount(tie, table[empty]), float)

        count = tie.max() + 1
        operator = LinearOperator((count, count), slope, dtype=float)
        return cg(operator, -slope(np.zeros(count), 1.0), rtol=1e-13, maxiter=20_000)[0][tie]
