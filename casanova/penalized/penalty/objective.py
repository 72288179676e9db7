"""The function that a penalized fit minimises: the model's deviance plus the penalty.

The solvers know only a quadratic function of the penalized effects. This module builds that
function from a model, with the free effects profiled out, and turns a solver's answer back into a
fit of the whole model.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.partition import Partition
from casanova.linear.algebra.quadratic import Minimum, Quadratic
from casanova.linear.basis import Columns, times
from casanova.linear.least_squares import clean_ssr
from casanova.linear.sample import Sample
from casanova.models.model import Model
from casanova.penalized.penalty import weights
from casanova.penalized.penalty.effects import EffectSpace
from casanova.penalized.penalty.likelihood import EffectDeviance, Expansion
from casanova.solvers.bordered import Bordered
from casanova.solvers.problem import Penalty, Problem, snap

# Effects of the full model that are closer than this many standard deviations count as equal.
TIE = 1e-9
# Effects that no row determines get this share of the average curvature, to make them unique.
RIDGE = 1e-7
# Computed from cross-products, a deviance below this share of the total is lost in rounding.
RESOLVED = 1e-11
# With two bounds, tuning tries these ratios of the second penalty's multiplier to the first's.
RATIOS = (0.0, 1 / 64, 1 / 16, 1 / 4, 1.0, 4.0)
# What the first and any second penalty are multiplied by before they are added.
Shares = tuple[float, float]
EVEN = (1.0, 1.0)


class Objective:
    """The deviance of a model as a function of the penalized effects, with their penalty.

    Nothing is computed until it is used.

    Parameters
    ----------
    space : EffectSpace
    model : Model
        It may hold other rows than ``space.design``, as a bootstrap sample or a fold does.
    adaptive : bool, optional
        Overrides the choice of adaptive weights, so that folds follow the fit of all the rows.
    dense : bool
        Whether matrices of effects by effects may be formed. The posterior rule does without
        them, and then the full model's rank and deviance come from the model's own fit.
    """

    def __init__(
        self, space: EffectSpace, model: Model, adaptive: bool | None = None, dense: bool = True
    ) -> None:
        self.space, self.model, self._adaptive, self.dense = space, model, adaptive, dense
        self.cells = model.design.cells
        self.nobs = self.cells.nobs
        # A fit of this rank leaves no residual df. With a known dispersion, none are needed.
        self.limit = np.inf if model.design.family.needs_no_error else self.nobs

    @cached_property
    def likelihood(self) -> EffectDeviance | None:
        """The exact deviance, if `quadratic` and `problem` only approximate it; else None."""
        deviance = self.model.deviance.curved()
        return EffectDeviance(self.space, deviance, self.columns) if deviance else None

    @cached_property
    def total(self) -> float:
        """About the deviance of the null model. Tolerances are measured against it."""
        if self.likelihood:
            return self.likelihood.total
        return self.cells.total_ss(self.space.design.has_constant)

    @cached_property
    def tie(self) -> float:
        """Effects of the full model that are closer than this count as equal."""
        if self.likelihood:
            return TIE * self.likelihood.spread
        return TIE * float(np.sqrt(self.total / self.cells.weight.sum()))

    @cached_property
    def columns(self) -> Columns:
        """The model matrix of the design's cells, in the form of `EffectSpace.columns`."""
        return self.space.columns(self.cells.codes, self.cells.numerics)

    @cached_property
    def quadratic(self) -> Quadratic:
        """The normal equations of the penalized effects, with the free effects profiled out."""
        space = self.space
        weights.check_size(space)
        return Quadratic(
            *self.model.deviance.curvature(self.columns), space.size, space.interactions
        )

    @cached_property
    def _basis(self) -> Floats:
        return self.space.basis(self.space.singletons)

    @cached_property
    def _bordered(self) -> Bordered | None:
        """A quicker form of the normal equations, which many additive models have."""
        return Bordered.of(self.quadratic.hessian, self.quadratic.across, self.space.blocks)

    @cached_property
    def unpenalized(self) -> Minimum:
        """The fit of the full model, without any penalty."""
        quadratic, size = self.quadratic, self.space.size
        if self._bordered is None:
            found = quadratic.within(self._basis)
        else:
            rank, none = quadratic.free_rank + size - len(self.space.penalized), np.zeros((size, 0))
            found = Minimum(
                self._bordered.solve(quadratic.right, np.arange(size)), rank, none, none
            )
        found.effects[np.abs(found.effects) <= 1e-3 * self.tie] = 0.0
        return found

    @property
    def rank(self) -> int:
        """The rank of the full model."""
        return self.unpenalized.rank if self.dense else self.model.fitted.ls.rank

    @property
    def full_deviance(self) -> float:
        """The deviance of the full model."""
        return self.problem.ssr if self.dense else self.model.fitted.deviance

    @property
    def saturated(self) -> bool:
        """Whether the full model leaves no residual df."""
        return self.rank >= self.limit

    @property
    def unresolved(self) -> bool:
        """Whether the error is so small beside the effects that rounding hides it."""
        estimated = not (self.saturated or self.model.family.known_dispersion)
        return estimated and self.full_deviance < RESOLVED * self.total

    @property
    def adaptive(self) -> bool:
        """Whether the weights are adaptive. In a saturated model they cannot be."""
        if self._adaptive is None:
            return self.space.options.adaptive and not self.saturated
        return self._adaptive

    @cached_property
    def _parts(self) -> list[Penalty]:
        """The weighted penalty, and then any separate one on interaction differences."""
        # With an exposure, a cell's weight is its total exposure, but CAS weights count rows.
        design = self.model.design
        parts = weights.unweighted(
            self.space, design.rows if self.likelihood and design.offsets else self.cells
        )
        if not self.adaptive:
            return parts
        return [weights.adapt(part, self.unpenalized.effects, self.tie) for part in parts]

    @cached_property
    def problem(self) -> Problem:
        """The penalized least-squares problem, in the form that the solvers take."""
        quadratic, full = self.quadratic, self.unpenalized
        deviance = self.model.deviance(times(*self.columns, quadratic.complete(full.effects)))
        return Problem(
            hessian=quadratic.hessian,
            ridge=full.null * np.sqrt(RIDGE * quadratic.size.mean()),
            basis=None if self._bordered else self._basis,
            constraints=self.space.constraints,
            ols=full.effects,
            ssr=0.0 if self.saturated else clean_ssr(deviance, 100 * self.total),
            total=self.total,
            penalty=weights.mix(self._parts, EVEN),
            blocks=self.space.blocks,
            bordered=self._bordered,
        )

    @property
    def bounds(self) -> dict[str, Penalty]:
        """The penalty under each bound: `t` and, if the interactions have their own, `t2`."""
        if self.space.options.two_bounds:
            return dict(zip(("t", "t2"), self._parts, strict=True))
        return {"t": self.problem.penalty}

    @property
    def mixtures(self) -> list[Shares]:
        """The relative multipliers of the two penalties that tuning tries; one if it has one."""
        return [(1.0, ratio) for ratio in RATIOS] if self.space.options.two_bounds else [EVEN]

    def mixed(self, shares: Shares) -> Problem:
        """Return the problem whose penalties are multiplied by `shares` and added."""
        if shares == EVEN:
            return self.problem
        return self.problem.with_penalty(weights.mix(self._parts, shares))

    def near(self, problem: Problem, local: Expansion) -> Problem:
        """Return `problem` with its loss replaced by a local expansion of the deviance."""
        quadratic, bordered = local.quadratic, problem.bordered
        if bordered:
            bordered = Bordered.of(quadratic.hessian, quadratic.across, self.space.blocks)
        if bordered:
            ols = bordered.solve(quadratic.right, problem.held[:-1])
        else:
            ols = quadratic.within(self._unheld).effects
        return replace(problem, hessian=quadratic.hessian, ols=ols, ssr=0.0, bordered=bordered)

    @cached_property
    def _unheld(self) -> Floats:
        """Columns that span the effects which remain when infinite weights force merges."""
        problem = self.problem
        return (
            problem.tied_basis(problem.held)
            if np.isinf(problem.penalty.weights).any()
            else self._basis
        )

    def is_optimal(self, problem: Problem, effects: Floats, lam: float, force: Floats) -> bool:
        """Check that `effects` solve the problem, by the duality gap of the exact deviance."""
        if self.likelihood:
            problem = self.near(problem, self.likelihood.about(effects))
        return problem.is_optimal(effects, lam, force)

    def refit(self, basis: Floats) -> tuple[Floats, float, int]:
        """Fit within the span of `basis`, with no penalty. Return effects, deviance and rank."""
        found = self.quadratic.within(basis)
        if self.likelihood:
            best = self.likelihood.within(basis)
            return best.coef[: self.space.size], best.deviance, found.rank
        deviance = clean_ssr(float(self.problem.ssr_at(found.effects)), 100 * self.total)
        return found.effects, deviance, found.rank

    def complete(self, effects: Floats) -> Floats:
        """Append the best free effects to penalized ones. `effects` may have a row per fit."""
        basis = self.space.basis(self.space.singletons, free=True)
        if (likelihood := self.likelihood) is None:
            return self.quadratic.complete(effects, basis)
        rows = [
            likelihood.about(row).quadratic.complete(row, basis) for row in np.atleast_2d(effects)
        ]
        return np.reshape(rows, (*effects.shape[:-1], -1))

    def finite(
        self, partition: Partition, effects: Floats, deviance: float
    ) -> tuple[Floats, float]:
        """Return the effects and deviance of a refit, made finite.

        If some effects are infinite, as for a level with only zero counts, Firth's bias-reduced
        estimates replace them.
        """
        if self.likelihood and self.likelihood.unbounded:
            effects = self.likelihood.finite(self.space.basis(partition), effects)
            deviance = self.likelihood.at(self.complete(effects)).deviance
        return effects, deviance

    def predictor(self, effects: Floats, rows: Sample) -> Floats:
        """Return the linear predictor of `rows` under penalized effects, less the shift."""
        return times(*self.space.columns(rows.codes, rows.numerics), self.complete(effects))

    def exact(self, effects: Floats, ties: Ints) -> Floats:
        """Make tied effects exactly equal, and rounding noise exactly zero."""
        effects = snap(effects, ties)
        effects[np.abs(effects) <= 1e-2 * self.tie] = 0.0
        return effects

    def rank_of(self, ties: Ints) -> int:
        """Return the rank of the model in which effects with the same label are equal."""
        dimension, null = self.problem.tied_dimension(ties), self.unpenalized.null
        if null.size:
            # Directions that keep the ties and change no fitted value do not count.
            padded = np.vstack([null, np.zeros(null.shape[1])])
            member = np.zeros(ties.max() + 1, int)
            member[ties] = np.arange(len(ties))
            sizes = np.linalg.svd(padded - padded[member[ties]], compute_uv=False)
            dimension -= int((sizes < 1e-7).sum())
        return self.quadratic.free_rank + dimension
