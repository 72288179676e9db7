"""A chosen fit in the user's terms: effects, coefficients, groups and degrees of freedom."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.design import Term
from casanova.design.doubt import Doubt
from casanova.design.estimands.coefficients import Coefficients
from casanova.design.estimands.labels import Cells
from casanova.exceptions import warn
from casanova.groupings.partition import count
from casanova.inference.functions import explain_missing
from casanova.inference.terms import type_two, unrelated
from casanova.linear.basis import ABSENT, Basis, Functions, times
from casanova.linear.grid import Block, Grid
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample, pool
from casanova.models.fitted import Fitted
from casanova.penalized.groups.grouping import Grouping
from casanova.penalized.groups.rule import Rule
from casanova.penalized.penalty.effects import is_interaction
from casanova.penalized.penalty.objective import EVEN
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.path import Path
from casanova.penalized.tuning.solver import PathSolver
from casanova.penalized.tuning.tune import CRITERIA, tune, tuning_options


def wider_terms(grouping: Grouping) -> list[Term]:
    """Return the terms in which a factor meets a variable that does not name its levels."""
    given = set(grouping.cells.given)
    terms = grouping.design.terms
    return [t for t in terms if grouping.f in t.variables and not given.issuperset(t.variables)]


class LabelledFit:
    """A chosen fit with its factors, levels and terms named, for results, summaries and plots.

    Nothing is computed until it is used.

    Attributes
    ----------
    notes, doubts : sequences
        What fitting had to say about how the fit was made, and about why it may be wrong.
    pvalues : dict
        The type 2 p-values of the full model's terms, as far as they have been computed.
    """

    def __init__(
        self,
        tuned: TunedFit,
        tuning: TuningOptions,
        notes: Sequence[str] = (),
        doubts: Sequence[Doubt] = (),
    ) -> None:
        self.tuned, self.tuning, self.notes, self.doubts = tuned, tuning, notes, doubts
        self.pvalues: dict[Term, float] = {}
        self.criterion = CRITERIA[tuning.criterion]
        self.objective, self.space = tuned.scorer.objective, tuned.scorer.space
        self.design, self.model = self.space.design, self.objective.model
        self._others: dict[str, LabelledFit] = {}

    @property
    def full(self) -> Fitted:
        """The unpenalized fit of the full model."""
        return self.model.fitted

    @property
    def column_title(self) -> str:
        """The heading of this fit's groups. It is "penalized" only if a penalty shrank them."""
        return "group" if self.criterion.refits or self.tuning.lam == 0 else "penalized"

    def pvalue(self, term: Term) -> float:
        """Return the p-value of a term's type 2 test in the full model; NaN if it has none."""
        if term not in self.pvalues:
            self.pvalues[term] = type_two(self.full, term).pvalue
        return self.pvalues[term]

    def interaction_terms(self, alpha: float) -> list[Term]:
        """Return the interactions that are significant at `alpha`. Mere nesting is not one."""
        design, found = self.design, []
        for term in design.terms:
            factors = design.term_factors(term)
            crossed = len(design.grid.free(factors)) + (factors != term.variables) > 1
            found += [term] * bool(crossed and self.pvalue(term) <= alpha)
        return found

    def profile_terms(self, f: int) -> list[Term]:
        """Return the interactions of factor `f` that the fit keeps.

        If there are any, levels merged only where those effects agree too. The groups are then
        of whole profiles, and need not follow the order of the means.
        """
        grouping = self.groupings[f]
        if grouping.dropped:
            return []
        return [term for term in wider_terms(grouping) if term not in self.vanished()]

    def ranks_levels(self, f: int) -> bool:
        """Tell whether the groups of factor `f` can be lettered from the lowest to the highest.

        Groups of whole profiles cannot, and nor can those of a nested factor, whose effects are
        measured from the mean of each parent.
        """
        return not (self.profile_terms(f) or self.design.grid.parents[f])

    @cached_property
    def coef(self) -> Floats:
        """All the effects of the fit, summing to zero, with the covariates standardised."""
        coef = self.tuned.complete()
        if self.space.options.coding == "reference":
            coef = self.space.sum_to_zero(coef)
            size, ties = self.space.size, self.space.ties(self.tuned.partition)
            coef[:size] = self.objective.exact(coef[:size], ties)
        return coef

    @cached_property
    def raw(self) -> Floats:
        """Like `coef`, but slopes are per unit of the covariate. Other effects are at its mean."""
        return self.space.in_raw_units(self.coef, centred=True)

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The groups of every factor."""
        return [
            Grouping(self.space, f, self.tuned.partition, self.raw)
            for f in range(len(self.design.factors))
        ]

    def values_at(self, codes: list[Ints] | tuple[Ints, ...], numerics: Floats) -> Floats:
        """Return the linear predictor of some rows, less the design's shift.

        It is NaN for a row that has a nested level under a parent with which it was not fitted.
        """
        columns = self.space.columns(codes, numerics)
        values = times(*columns, self.coef)
        if self.design.grid.nested:
            values[np.any([cell < 0 for cell in columns[0]], axis=0)] = np.nan
        return values

    @cached_property
    def basis(self) -> Basis:
        """A column for every effect, in which means and coefficients can be expressed."""
        grid = self.design.grid
        return Basis(
            grid,
            self.space.effect_tables,
            [grid.keys(p.factors, grid.cells(p.factors)) for p in self.space.effect_tables],
        )

    @cached_property
    def uncentred(self) -> Floats:
        """The coefficient of each column of `basis`, for the data in their own units."""
        coef = self.space.in_raw_units(self.coef, centred=False)
        if self.design.has_constant:
            coef[self.space.where[Block(())]] += self.design.shift
        return coef

    def evaluate(self, functions: Functions) -> Floats:
        """Evaluate linear functions of `basis`. One that needs an absent cell is NaN."""
        absent = np.abs(functions[:, -ABSENT:].toarray()).max(axis=1) > 1e-9
        return np.where(absent, np.nan, functions[:, :-ABSENT] @ self.uncentred)

    def params(self) -> pd.Series:
        """Return the coefficients under the formula's coding."""
        coefficients = Coefficients(self.design)
        values = self.evaluate(coefficients.functions(self.basis))
        if np.isnan(values).any():
            explain_missing(self.full, "coefficients", values)
        return pd.Series(values, coefficients.labels)

    def effects(self, term: Term) -> pd.Series:
        """Return a term's effects, with those of any lower term that the formula left out."""
        design, parts = self.design, {}
        cells = Cells.of(design, design.term_factors(term))
        for block in design.term_blocks(term):
            values = np.zeros(len(cells))
            for effect_table, owner in design.effect_tables.items():
                if owner == term and effect_table.product == block.product:
                    values += self.raw[self.space.where[effect_table]][
                        design.grid.project(block.factors, effect_table.factors)
                    ]
            parts[":".join(design.product_label(block.product))] = values[cells.order]
        if not cells.shown:
            return pd.Series({label: values[0] for label, values in parts.items()}, name=term.name)
        tables = {
            label: pd.Series(values, cells.index(), name=term.name)
            for label, values in parts.items()
        }
        return pd.concat(tables) if len(tables) > 1 else next(iter(tables.values()))

    def interactions(self) -> pd.DataFrame:
        """List the penalized interaction effects that are not zero, largest first."""
        design, rows = self.design, []
        for effect_table in filter(is_interaction, self.space.penalized):
            cells = Cells.of(design, design.written_order(effect_table.factors))
            name = ":".join(cells.names + design.product_label(effect_table.product))
            sizes, values = (
                coef[self.space.where[effect_table]][cells.order] for coef in (self.coef, self.raw)
            )
            rows += [
                (-abs(size), name, cell, label, value)
                for size, cell, label, value in zip(
                    sizes, cells.levels(), cells.labels(), values, strict=True
                )
                if size
            ]
        rows.sort(key=lambda row: row[0])
        return pd.DataFrame([row[1:] for row in rows], columns=["term", "cell", "label", "effect"])

    def slopes(self) -> pd.Series:
        """Return each covariate's slope and, where that varies, its slope in every cell."""
        design, found = self.design, []
        sloped = [effect_table for effect_table in design.effect_tables if effect_table.product]
        for effect_table in sloped:
            same = [other for other in sloped if other.product == effect_table.product]
            if effect_table.factors and any(
                set(p.factors) > set(effect_table.factors) for p in same
            ):
                continue
            total = sum(
                self.raw[self.space.where[p]][design.grid.project(effect_table.factors, p.factors)]
                for p in same
                if set(p.factors) <= set(effect_table.factors)
            )
            name = ":".join(design.product_label(effect_table.product))
            cells = Cells.of(design, design.written_order(effect_table.factors))
            labels = (
                [f"{name} in {label}" for label in cells.labels()]
                if effect_table.factors
                else [name]
            )
            found.append(pd.Series(np.asarray(total)[cells.order], labels))
        return pd.concat(found) if found else pd.Series([], dtype=float)

    def df_after(self, term: Term, df: float) -> float:
        """Return how many of a term's `df` type 2 degrees of freedom remain after merging."""
        design, space, others = self.design, self.space, unrelated(self.design.terms, term)
        if space.options.by_partition and not (space.small and self.objective.dense):
            grid, cells = self._merged
            blocks = (design.blocks(terms) for terms in ([*others, term], others))
            large, small = (LeastSquares(cells, grid, own).rank for own in blocks)
            return min(large - small, df)
        owners = [design.effect_tables[effect_table] for effect_table in space.penalized]

        def gained(ties: Ints) -> int:
            ranks = []
            for terms in ([*others, term], others):
                present = np.array([owner in terms for owner in owners])[
                    space.table_of[: space.size]
                ]
                ranks.append(
                    self.objective.rank_of(np.where(np.append(present, True), ties, ties[-1]))
                )
            return ranks[0] - ranks[1]

        return max(df - gained(np.arange(space.size + 1)) + gained(self.tuned.ties), 0)

    @cached_property
    def _merged(self) -> tuple[Grid, Sample]:
        """The grid and the cells of the design, with each factor's groups as its levels."""
        cells = self.objective.cells
        codes = [g.of([cells.codes[f] for f in g.cells.given]) for g in self.groupings]
        sizes = [len(grouping.members) for grouping in self.groupings]
        sample = Sample.of_rows(codes, cells.numerics, cells.y, None)
        return Grid(sizes, [()] * len(sizes), codes), pool(sample, sizes)

    def vanished(self) -> list[Term]:
        """Return the penalized terms whose effects are all zero."""
        space = self.space
        present = {
            owner
            for effect_table, owner in self.design.effect_tables.items()
            if effect_table in space.free or self.coef[space.where[effect_table]].any()
        }
        return [term for term in self.design.terms if term not in present]

    @cached_property
    def path(self) -> Path:
        """The whole path of the penalty. It is computed here if tuning did not need all of it."""
        own = self.tuned.path
        if own is not None and not (self.tuning.fixed or own.partial):
            return own
        solver = PathSolver(self.tuned.scorer, own.shares if own else EVEN, self.tuned.solver)
        return CRITERIA["bic"].path(solver, self.tuning.grid)

    def path_table(self) -> pd.DataFrame:
        """Return one row per point of the path, with `t` ascending."""
        path, design = self.path, self.design
        columns = {
            **path.bounds(),
            "lam": path.trace.lam,
            "df_model": (path.rank - design.has_constant).astype(float),
            "ssr" if self.model.deviance.is_quadratic else "deviance": path.trace.ssr,
            **{name: rule.values(path) for name, rule in sorted(CRITERIA.items()) if rule.on_knots},
            **path.extra,
        }
        if path.scorer.fixed_variance:
            columns["score"] = self.criterion.scores(path)
        for factor, groups in zip(design.factors, path.groups, strict=True):
            columns[f"groups_{factor.name}"] = count(groups)
        return pd.DataFrame(columns).iloc[::-1].sort_values("t", kind="stable", ignore_index=True)

    @cached_property
    def rule(self) -> Rule:
        """The posterior rule for this model."""
        return Rule(self.tuned.scorer)

    def under(self, name: str) -> "LabelledFit":
        """Return the fit of the same model under another criterion, with its default options."""
        tuning, rule = self.tuning, CRITERIA[name]
        if name == tuning.criterion and not (tuning.fixed or isinstance(tuning.grid, tuple)):
            return self
        if name not in self._others:
            # The posterior rule does not use the penalty, so no penalty rules it out.
            options = (
                tuning_options(self.space.options, criterion=name)
                if rule.needs_path
                else TuningOptions(name)
            )
            # A path that another criterion has already followed can be used again.
            plain = replace(tuning, criterion="bic", seed=0) == TuningOptions()
            known = [
                fit.tuned
                for fit in [self] * plain + [*self._others.values()]
                if fit.criterion.on_knots
            ]
            whole = [(fit.path, fit.solver) for fit in known if fit.path and not fit.path.partial]
            if whole and rule.on_knots and len(self.objective.mixtures) == 1:
                path, solver = whole[0]
                tuned = rule.finish(TunedFit.at(path, rule.best(path), solver))
            else:
                tuned = tune(self.tuned.scorer, options)
            if not tuned.converged:
                warn(f"The solver did not converge under {name}, so those groups may be wrong.")
            self._others[name] = LabelledFit(tuned, options)
        return self._others[name]
