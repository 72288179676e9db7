"""Set up the posterior rule for one model, and turn its groupings back into effects."""

import itertools
import math
from functools import cached_property

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design import limits
from casanova.exceptions import CasanovaError
from casanova.groupings.partition import Partition
from casanova.groupings.posterior.fits import CellTable, GroupedLeastSquares
from casanova.groupings.posterior.prior import Prior
from casanova.groupings.posterior.score import GroupingScore, StratumFits
from casanova.groupings.posterior.search import GroupingSearch
from casanova.inference.terms import type_two
from casanova.linear.basis import cross_products, times
from casanova.linear.grid import Block
from casanova.linear.least_squares import clean_ssr, widest
from casanova.models.fitted import Test
from casanova.models.strata import ErrorStratum, UpperStratum
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.diagnosis import nearly_collinear
from casanova.penalized.penalty.objective import RESOLVED
from casanova.report.progress import meter


class Rule:
    """The posterior rule for one model.

    Attributes
    ----------
    prior : Prior
    score : GroupingScore
    blocks : list of Block
        The tables of effects that no other table contains. Their cells span the whole model, and
        are the columns in which groupings are fitted.
    """

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.objective = scorer, scorer.objective
        self.space, self.model = space, model = scorer.space, scorer.objective.model
        if not space.merging:
            raise CasanovaError(
                "No factor's levels may merge in this model, so it has no groupings to weigh. "
                'Use penalty="auto", with a factor that is not unpenalized.'
            )
        self.prior, self.blocks = Prior(space), widest(space.effect_tables)
        error, strata = self._errors()
        upper = {Block(factors): own.error for own in strata for factors in own.effect_tables}
        cells, values, sizes = self.objective.columns
        at = [space.effect_tables.index(block) for block in self.blocks]
        self._columns = [cells[i] for i in at], [values[i] for i in at], [sizes[i] for i in at]
        observed = {
            effect_table: np.bincount(cells[i], None, sizes[i]) > 0
            for i, effect_table in enumerate(space.effect_tables)
        }
        widths = sorted(int(observed[block].sum()) for block in self.blocks)
        remedy = "Use fewer interactions, or pool levels."
        what = "cells outside its largest term"
        limits.check_size(what, sum(widths[:-1]), limits.MAX_COLUMNS, model.design.formula, remedy)
        sample_sizes = {
            effect_table: upper.get(effect_table, error).n for effect_table in space.effect_tables
        }
        per_rank, penalty = self._penalties(sample_sizes, observed)
        counted = [
            p for p in space.effect_tables if p not in self.blocks and p.factors and penalty[p]
        ]
        blocks, others = (
            [
                self._table(effect_table, observed[effect_table], penalty[effect_table])
                for effect_table in effect_tables
            ]
            for effect_tables in (self.blocks, counted)
        )
        equations = model.deviance.sparse_curvature(self._columns)
        mains = {f: Block(graph.given) for f, graph in enumerate(space.graphs)}
        self.score = GroupingScore(
            fits=GroupedLeastSquares(self.prior, blocks, others, *equations),
            per_rank=per_rank,
            error=error,
            strata=[self._stratum_fits(own) for own in strata],
            upper_errors={f: upper[main] for f, main in mains.items() if main in upper},
            refit=None if model.deviance.is_quadratic else self._delta_deviance,
        )
        if len(model.design.rows.numerics) > 1 and self.score.rank != self.objective.rank:
            raise nearly_collinear(model.design)

    def _errors(self) -> tuple[ErrorStratum, list[UpperStratum]]:
        """Return the residual error and the strata above it."""
        objective, space = self.objective, self.space
        if self.scorer.fixed_variance:
            error = ErrorStratum(objective.nobs, self.scorer.pooled_error[0], 0, profiled=False)
        else:
            # An exact fit gets a tiny error, so that only equal effects merge.
            deviance = max(objective.full_deviance, RESOLVED * objective.total, 1e-300)
            error = self.model.deviance.error(deviance, objective.rank)
        # An unpenalized term is fitted under every grouping, like the constant. So its degrees of
        # freedom are taken from the stratum that it belongs to.
        free = {
            effect_table: space.df(effect_table)
            for effect_table in space.free
            if effect_table != Block(())
        }
        strata = []
        for own in self.model.deviance.upper_strata():
            df = sum(free.pop(Block(factors), 0) for factors in own.effect_tables)
            strata.append(own._replace(error=own.error.spending(df)))
        return error.spending(sum(free.values())), strata

    def _table(
        self, effect_table: Block, observed: Bools | None = None, penalty: float = 0
    ) -> CellTable:
        """Describe the cells of a table of effects. By default all count as observed."""
        if observed is None:
            observed = np.ones(self.space.grid.n_cells(effect_table.factors), bool)
        levels = [self.space.level_of_cell[effect_table.factors, f] for f in effect_table.factors]
        return CellTable(
            factors=effect_table.factors, levels=levels, observed=observed, penalty=penalty
        )

    def _stratum_fits(self, stratum: UpperStratum) -> StratumFits:
        """Prepare the fits of the effects that are judged against one upper error."""
        grid, tables = self.space.grid, [self._table(block) for block in stratum.blocks]
        fits = GroupedLeastSquares(self.prior, tables, [], stratum.gram, stratum.right)
        spanned = {part for block in stratum.blocks for part in grid.subsets(block.factors)}
        coarser = None
        if lower := widest(
            [Block(part) for part in sorted(spanned - {*stratum.effect_tables}) if part]
        ):
            # Only the rank of these tables is needed, so one row for each cell of the grid will do.
            factors = tuple(sorted({f for block in lower for f in block.factors}))
            cells = [grid.project(factors, block.factors) for block in lower]
            sizes = [grid.n_cells(block.factors) for block in lower]
            gram = cross_products(cells, [None] * len(lower), sizes, np.ones(len(cells[0])))
            tables = [self._table(block) for block in lower]
            coarser = GroupedLeastSquares(self.prior, tables, [], gram, np.zeros(len(gram)))
        return StratumFits(error=stratum.error, fits=fits, coarser=coarser)

    def _penalties(
        self, sample_sizes: dict[Block, float], observed: dict[Block, Bools]
    ) -> tuple[float, dict[Block, float]]:
        """Return a penalty on the model's rank, and one on the merged cells of each table.

        A degree of freedom costs log n in a main effect, and 1 + log(n / cells) in an interaction.
        The loops count only the rank and the cells, so the costs are rewritten in those terms. In
        ``a * b`` with Ka and Kb groups, the interaction has rank - Ka - Kb + 1 df. A cost of 2 for
        each of these and 5 for each df of a main effect is thus 2 rank + 3 Ka + 3 Kb + a constant.
        """
        grid, costs = self.space.grid, dict[Block, float]()
        for effect_table in sorted(
            self.space.effect_tables, key=lambda effect_table: -len(effect_table.factors)
        ):
            n = sample_sizes[effect_table]
            if len(grid.free(effect_table.factors)) + bool(effect_table.product) > 1:
                costs[effect_table] = 1 + math.log(
                    max(n / np.count_nonzero(observed[effect_table]), 1)
                )
            else:
                costs[effect_table] = math.log(max(n, math.e))
        # The df that empty cells remove are counted as those of the highest interaction.
        per_rank = next(iter(costs.values()))
        for at, effect_table in enumerate(costs):
            costs[effect_table] -= per_rank + sum(
                costs[other]
                for other in itertools.islice(costs, at)
                if other.product == effect_table.product
                and set(effect_table.factors) < set(other.factors)
            )
        return per_rank, costs

    def _delta_deviance(self, number: Ints, widths: Ints) -> float:
        """Refit the model on merged cells, and return its deviance less the full model's."""
        (cells, values, _), where = self._columns, self.score.fits.where
        merged = [number[own][cell] for own, cell in zip(where, cells, strict=False)]
        return self.model.deviance.delta((merged, values, widths[: len(cells)].tolist()))

    def best(self) -> Partition:
        """Search for the partition that ``fit("posterior")`` reports."""
        with meter("posterior search") as update:
            return GroupingSearch(self.score, lambda: update(None), self._main_pvalue).best()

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
        """Test the merges of factor `f`, against the same groups with that factor's levels apart.

        If several error strata have a share in the merges, this is the most significant share.
        """
        test = self.score.merge_test(self.prior.pack(partition), f)
        change, df, scale, df_denom = (float(values[0]) for values in test)
        return Test.of_gain(change, round(df), scale, df_denom)

    def over_full(self, partitions: list[Partition]) -> Floats:
        """Return the scores of partitions, less that of the full model."""
        scores = self.score(np.array([self.prior.whole, *map(self.prior.pack, partitions)])).score
        return scores[1:] - scores[0]

    @cached_property
    def _place(self) -> Ints:
        """The position of each column of `blocks` in the vector of all effects."""
        where = self.space.where
        return np.concatenate([np.arange(where[b].start, where[b].stop) for b in self.blocks])

    def effects(self, coefficients: Floats) -> Floats:
        """Turn each row of coefficients into a column of effects, in the covariates' own units."""
        coef = np.zeros((sum(self.space.sizes), len(coefficients)))
        coef[self._place] = coefficients.T
        return self.space.in_raw_units(coef, centred=False)

    def refit(self, partition: Partition) -> tuple[Floats, float, int]:
        """Fit a partition by least squares. Return its sum-to-zero effects, deviance and rank."""
        space, fits, labels = self.space, self.score.fits, self.prior.pack(partition)
        fitted, values = fits.solve(labels)
        coef = np.zeros(sum(space.sizes))
        coef[self._place] = values[0]
        if len(empty := self._place[fits.merged_cells(labels)[0] < 0]):
            coef[empty] = self._fill(coef, empty, partition)
        deviance = self.model.deviance(times(*self._columns, values[0]))
        rank, objective = int(fitted[1, 0]), self.objective
        deviance = clean_ssr(deviance, 1e4 * objective.total) if rank < objective.nobs else 0.0
        return space.sum_to_zero(coef), deviance, rank

    def _fill(self, coef: Floats, empty: Ints, partition: Partition) -> Floats:
        """Return the values for the `empty` cells that minimise the squared interactions."""
        from scipy.sparse.linalg import LinearOperator, cg

        space, joint = self.space, [block for block in self.blocks if len(block.factors) > 1]
        ties = np.append(space.ties(partition)[:-1], np.arange(space.size, len(coef)))
        tie = np.unique(ties[empty], return_inverse=True)[1]

        def gradient(values: Floats, known: float = 0.0) -> Floats:
            table = coef * known
            table[empty] = values[tie]
            for block in joint:
                where = space.where[block]
                table[where] = space.grid.centre(block.factors, table[where])
            return np.asarray(np.bincount(tie, table[empty]), float)

        count = tie.max() + 1
        operator = LinearOperator((count, count), gradient, dtype=float)
        return cg(operator, -gradient(np.zeros(count), 1.0), rtol=1e-13, maxiter=20_000)[0][tie]
