"""A model's deviance plus the penalty, as the solvers' problem, and their answers as whole fits."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.algebra.quadratic import Minimum, Quadratic
from casanova.linear.basis import times
from casanova.linear.least_squares import clean_ssr
from casanova.linear.sample import Sample
from casanova.models.generalized import Generalized
from casanova.models.model import Columns, Model
from casanova.penalized.penalty import weights
from casanova.penalized.penalty.effects import EffectSpace, Partition
from casanova.penalized.penalty.likelihood import Expansion, Likelihood
from casanova.solvers.bordered import Bordered
from casanova.solvers.problem import Penalty, Problem, snap

# Unpenalized effects closer than this, in standard deviations of the response, are equal.
TIE = 1e-9
# The curvature, relative to the average, given to effects that no observation determines.
RIDGE = 1e-7
# Cross-products cannot resolve a deviance below this share of the total.
RESOLVED = 1e-11
# Under two bounds, the ratios of the second multiplier to the first that are searched.
RATIOS = (0.0, 1 / 64, 1 / 16, 1 / 4, 1.0, 4.0)
# The multiples of the one or two penalties that are added.
Shares = tuple[float, float]
EVEN = (1.0, 1.0)


class Objective:
    """The deviance of `model` as a function of the penalized effects, with their penalty.

    `model` may have other rows than the design of `space`. Nothing is computed until it is used.
    Unless `dense`, the full model's rank and deviance come from `model`, not from `quadratic`.
    """

    def __init__(
        self, space: EffectSpace, model: Model, adaptive: bool | None = None, dense: bool = True
    ) -> None:
        self.space, self.model, self._adaptive, self.dense = space, model, adaptive, dense
        self.cells = model.design.cells
        self.nobs = self.cells.nobs
        # The rank at which no error is left to judge a fit by.
        self.limit = np.inf if model.design.family.needs_no_error else self.nobs

    @cached_property
    def likelihood(self) -> Likelihood | None:
        """A deviance that `quadratic` and `problem` only approximate."""
        model = self.model
        return (
            Likelihood(self.space, model, self.columns) if isinstance(model, Generalized) else None
        )

    @cached_property
    def total(self) -> float:
        """The size of the deviance when nothing is fitted."""
        if self.likelihood:
            return self.likelihood.total
        return self.cells.total_ss(self.space.design.has_constant)

    @cached_property
    def tie(self) -> float:
        """The distance within which unpenalized effects are equal."""
        if self.likelihood:
            return TIE * self.likelihood.spread
        return TIE * float(np.sqrt(self.total / self.cells.weight.sum()))

    @cached_property
    def columns(self) -> Columns:
        """The effects' columns over the cells."""
        return self.space.columns(self.cells.codes, self.cells.numerics)

    @cached_property
    def quadratic(self) -> Quadratic:
        """The model's curvature, with the free effects solved for."""
        space = self.space
        weights.check_size(space)
        return Quadratic(*self.model.curvature(self.columns), space.size, space.interactions)

    @cached_property
    def _basis(self) -> Floats:
        return self.space.basis(self.space.singletons)

    @cached_property
    def _bordered(self) -> Bordered | None:
        return Bordered.of(self.quadratic.hessian, self.quadratic.across, self.space.blocks)

    @cached_property
    def unpenalized(self) -> Minimum:
        """The effects of the full model."""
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
        """Whether there is an error to estimate, but too small a one to score groupings by."""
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
        # Cells that pool rates weigh their exposure, but the penalty counts rows.
        design = self.model.design
        parts = weights.unweighted(
            self.space, design.rows if self.likelihood and design.offsets else self.cells
        )
        if not self.adaptive:
            return parts
        return [weights.adapt(part, self.unpenalized.effects, self.tie) for part in parts]

    @cached_property
    def problem(self) -> Problem:
        """What the solvers take."""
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
        """The proportions of the bounds among which tuning chooses."""
        return [(1.0, ratio) for ratio in RATIOS] if self.space.options.two_bounds else [EVEN]

    def mixed(self, shares: Shares) -> Problem:
        """Return the problem with its penalties in given proportions."""
        if shares == EVEN:
            return self.problem
        return self.problem.with_penalty(weights.mix(self._parts, shares))

    def near(self, problem: Problem, local: Expansion) -> Problem:
        """Return `problem` with an expansion of the likelihood for its loss, less a constant."""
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
        """Columns that span the effects which no infinite weight forbids."""
        problem = self.problem
        return (
            problem.tied_basis(problem.held)
            if np.isinf(problem.penalty.weights).any()
            else self._basis
        )

    def is_optimal(self, problem: Problem, effects: Floats, lam: float, force: Floats) -> bool:
        """Check the duality gap, with the gradient of the true deviance."""
        if self.likelihood:
            problem = self.near(problem, self.likelihood.about(effects))
        return problem.is_optimal(effects, lam, force)

    def refit(self, basis: Floats) -> tuple[Floats, float, int]:
        """Return the unpenalized effects, deviance and rank within the span of `basis`."""
        found = self.quadratic.within(basis)
        if self.likelihood:
            best = self.likelihood.within(basis)
            return best.coef[: self.space.size], best.deviance, found.rank
        deviance = clean_ssr(float(self.problem.ssr_at(found.effects)), 100 * self.total)
        return found.effects, deviance, found.rank

    def complete(self, effects: Floats) -> Floats:
        """Append the best free effects to penalized ones, given as one fit or as a row for each."""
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
        """Return a refit's effects and deviance or, if some are infinite, Firth's."""
        if self.likelihood and self.likelihood.unbounded:
            effects = self.likelihood.finite(self.space.basis(partition), effects)
            deviance = self.likelihood.at(self.complete(effects)).deviance
        return effects, deviance

    def predictor(self, effects: Floats, units: Sample) -> Floats:
        """Return the linear predictor of `units`, less the shift."""
        return times(*self.space.columns(units.codes, units.numerics), self.complete(effects))

    def exact(self, effects: Floats, ties: Ints) -> Floats:
        """Make tied effects exactly equal, and rounding noise exactly zero."""
        effects = snap(effects, ties)
        effects[np.abs(effects) <= 1e-2 * self.tie] = 0.0
        return effects

    def rank_of(self, ties: Ints) -> int:
        """Return the dimension of the fits that have these ties."""
        dimension, null = self.problem.tied_dimension(ties), self.unpenalized.null
        if null.size:
            # Directions that keep the ties and change no fitted value do not count.
            padded = np.vstack([null, np.zeros(null.shape[1])])
            member = np.zeros(ties.max() + 1, int)
            member[ties] = np.arange(len(ties))
            sizes = np.linalg.svd(padded - padded[member[ties]], compute_uv=False)
            dimension -= int((sizes < 1e-7).sum())
        return self.quadratic.free_rank + dimension
