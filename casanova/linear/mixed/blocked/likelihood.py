"""The likelihood for independent residuals, with exact derivatives from Z'Py and Z'PZ."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.blocked.layout import Layout
from casanova.linear.mixed.blocked.products import Products, UnitProducts
from casanova.linear.mixed.domain import triangular
from casanova.linear.mixed.likelihood import Likelihood, bordered
from casanova.linear.mixed.random_effects import RandomEffects

# With fewer fixed columns than this, reducing them saves nothing.
MANY_FIXED = 50
# With no more random effects than this, a second climb costs little.
FEW_RANDOM = 500


@dataclass(frozen=True)
class BlockedProblem:
    """The cross-products in W of the fixed columns, the response and the random columns.

    With 1,000 varieties at 10 random sites, Z meets only 10 combinations of the fixed columns.
    Those are the `subspace`, and `products` leaves the other 990 out.
    """

    products: Products
    nobs: int
    rank: int
    subspace: Floats | None = None

    @classmethod
    def of(cls, ls: LeastSquares, random: RandomEffects) -> Self:
        """Take the fixed columns and the response from a least-squares fit."""
        sample = ls.sample
        layout = Layout(random, sample, ls.rank + 1)
        weighted, subspace = layout.weighted(sample.weight), None
        across = ls.coordinates(weighted)
        if ls.rank > max(MANY_FIXED, 2 * layout.size):
            subspace, across = np.linalg.qr(across)
        products = Products(
            gram=np.diag([*np.ones(len(across)), ls.ssr]),
            across=np.column_stack([across.T, weighted.T @ (sample.y - ls.fitted)]),
            units=UnitProducts.ordinary(layout, sample.weight),
        )
        return cls(products, sample.nobs, ls.rank, subspace)


class BlockedLikelihood(Likelihood):
    """H is linear in the parameters, and its derivative in parameter k is Z G[k] Z'."""

    def __init__(
        self, problem: BlockedProblem, parameters: Floats, restricted: bool = True
    ) -> None:
        self.problem, self.subspace = problem, problem.subspace
        self.layout = layout = problem.products.units.layout
        self._products = products = problem.products.generalized(parameters)
        lower = np.linalg.cholesky(products.gram)
        self._lower, self._explained = lower[:-1, :-1], lower[-1, :-1]
        super().__init__(
            parameters,
            restricted=restricted,
            nobs=problem.nobs,
            rank=problem.rank,
            ssr=float(lower[-1, -1] ** 2),
            logdet=products.logdet,
            fixed_logdet=2 * float(np.log(np.diag(self._lower)).sum()),
        )
        self.small = layout.size <= FEW_RANDOM
        weights = problem.products.units.unit_entries[0]
        self.stiffness = float((parameters @ layout.members[0] * weights).max())

    def at(self, parameters: Floats, restricted: bool | None = None) -> "BlockedLikelihood":
        """Return the likelihood at other parameters."""
        restricted = self.restricted if restricted is None else restricted
        return BlockedLikelihood(self.problem, parameters, restricted)

    @property
    def coef(self) -> Floats:
        """What generalized least squares adds to the coordinates of the least-squares fit."""
        coef = triangular(self._lower, self._explained, transposed=True)
        return coef if self.subspace is None else self.subspace @ coef

    @cached_property
    def root(self) -> Floats:
        """A matrix B such that B B' is the inverse of X'H^-1 X."""
        return triangular(self._lower, np.eye(len(self._lower))).T

    @cached_property
    def _across(self) -> Floats:
        """Z'H^-1 X B."""
        return triangular(self._lower, self._products.across[:, :-1].T).T

    @cached_property
    def _projected(self) -> UnitProducts:
        """Z'PZ."""
        return self._products.units.less(self._across)

    @property
    def _traced(self) -> UnitProducts:
        return self._projected if self.restricted else self._products.units

    @cached_property
    def _totals(self) -> Floats:
        """Z'Py."""
        return self._products.across[:, -1] - self._across @ self._explained

    @property
    def unit_totals(self) -> list[Floats]:
        """Z'Py, as an (effects, units) array for each set of effects."""
        return [self._totals[place] for place in self.layout.places]

    @property
    def random_part(self) -> Floats:
        """What the predicted random effects add to each row."""
        effects = self.layout.covariance_times(self.parameters, self._totals[:, None])
        return self.layout.matrix @ effects[:, 0]

    @cached_property
    def _changes(self) -> Floats:
        """G[k] Z'Py, as a column for each parameter."""
        layout = self.layout
        return np.einsum("dkq,dq->qk", layout.members, self._totals[layout.partners])

    @cached_property
    def _squares(self) -> Floats:
        return self._totals @ self._changes / self.scale

    @cached_property
    def gradient(self) -> Floats:
        """The derivatives of half the deviance."""
        return (self._traced.traces() - self._squares) / 2

    @cached_property
    def scoring(self) -> Floats:
        """The expected information."""
        return bordered(self._traced.second_traces(), self._traced.traces(), self.df) / 2

    @cached_property
    def observed(self) -> Floats:
        """The observed information."""
        second = self._changes.T @ self._projected.times(self._changes) / self.scale
        return bordered(second, self._squares, self.df) - self.scoring

    def slopes(self) -> Iterator[Floats]:
        """Yield F'H[k] F for each parameter, where F = H^-1 X B."""
        for effects, place in zip(self.layout.random.sets, self.layout.places, strict=True):
            parts = self._across[place]
            for e, f in zip(*np.tril_indices(len(effects.index)), strict=True):
                product = parts[e].T @ parts[f]
                yield product if e == f else product + product.T

    def inflation(self, direction: Floats) -> Floats:
        """Return F'D P D F, where D is the derivative of H along a direction of the parameters."""
        changed = self.layout.covariance_times(direction, self._across)
        return changed.T @ self._projected.times(changed)

    def within_fixed(self) -> Ints:
        """Find the variances whose columns of Z lie within the fixed ones, at a start of zero."""
        member = self.layout.members[0]
        left, whole = (member @ u.unit_entries[0] for u in (self._projected, self._products.units))
        return np.flatnonzero((left <= 2e-9 * whole) & (whole > 0))
