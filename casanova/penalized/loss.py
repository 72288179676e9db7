"""Reduce a sample to the solvers' problem, and take their answers back to whole fits."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.linear import criteria
from casanova.linear.basis import cross_products, times, transpose_times
from casanova.linear.cholesky import Cholesky
from casanova.linear.least_squares import clean_ssr
from casanova.linear.sample import Sample
from casanova.models.fitted import no_error_left
from casanova.penalized import partitions, penalties
from casanova.penalized.space import EffectSpace, Partition
from casanova.solvers.problem import Problem, snap

# Least-squares effects closer than this, in standard deviations of the response, are equal.
TIE = 1e-9
# The curvature, relative to the average, given to effects that no observation determines.
RIDGE = 1e-7


class Unpenalized(NamedTuple):
    """Least-squares effects, with orthonormal columns for what the data leave open.

    `confounded` is the part of `null` that making interactions small does not settle.
    """

    effects: Floats
    null: Floats
    confounded: Floats
    factor: Cholesky


def least_squares(
    gram: Floats, right: Floats, basis: Floats, size: Floats, joint: Bools
) -> Unpenalized:
    """Solve within the span of `basis`; of several solutions, take the smallest interactions."""
    factor = Cholesky(basis.T @ gram @ basis, np.sqrt(size @ basis**2))
    effects = basis @ factor.solve(basis.T @ right)
    null = confounded = np.zeros((len(basis), 0))
    if len(factor.aliased):
        null = np.linalg.qr(basis @ factor.null_space())[0]
        shares, turn = np.linalg.eigh(null[joint].T @ null[joint])
        settled, confounded = null @ turn[:, shares > 1e-10], null @ turn[:, shares <= 1e-10]
        effects -= settled / shares[shares > 1e-10] @ (settled[joint].T @ effects[joint])
        effects -= confounded @ (confounded.T @ effects)
    return Unpenalized(effects, null, confounded, factor)


class Refit(NamedTuple):
    """Least squares on a partition, with its partition BIC."""

    partition: Partition
    effects: Floats
    ssr: float
    rank: int
    score: float


class Loss:
    """The residual sum of squares of `sample` as a function of the penalized effects.

    Attributes
    ----------
    problem : Problem
        With the model's penalty; `parts` holds the one or two penalties that it adds.
    rank, free_rank : int
        Of the full model, and of its unpenalized pieces.
    adaptive : bool
        Whether the weights are adaptive. In a saturated model they cannot be.
    scores_refits : bool
        Whether groups are judged by their refit. A saturated model's unit weights shrink so hard
        that real factors would otherwise not pay for their df.
    """

    def __init__(self, space: EffectSpace, sample: Sample, adaptive: bool | None = None) -> None:
        self.space, self.sample, self.nobs = space, sample, sample.nobs
        columns = space.columns(sample.codes, sample.numerics)
        gram = cross_products(*columns, sample.weight)
        right = transpose_times(*columns, sample.weight * sample.y)
        size, cut = np.diag(gram).copy(), space.size
        self._free = gram[cut:, cut:].copy(), gram[cut:, :cut].copy(), right[cut:]
        factor = Cholesky(self._free[0])
        across, known = factor.whiten(self._free[1]), factor.whiten(right[cut:])
        hessian = gram[:cut, :cut] - across.T @ across
        self.basis = space.basis(space.singletons)
        self._size = size[:cut]
        self.unpenalized = least_squares(
            hessian,
            right[:cut] - across.T @ known,
            self.basis,
            self._size,
            space.interactions[:cut],
        )
        ols, null = self.unpenalized[:2]
        self.free_rank = int(factor.rank)
        self.rank = self.free_rank + int(self.unpenalized.factor.rank)
        self.saturated = self.rank >= self.nobs
        self.scores_refits = self.saturated and space.options.by_partition

        fitted = times(*columns, np.concatenate([ols, factor.colour(known - across @ ols)]))
        total = sample.total_ss(space.design.has_constant)
        ssr = clean_ssr(
            float(sample.within.sum() + sample.weight @ (sample.y - fitted) ** 2), 100 * total
        )
        self.tie = TIE * np.sqrt(total / sample.weight.sum())
        ols[np.abs(ols) <= 1e-3 * self.tie] = 0.0
        self.adaptive = (
            space.options.adaptive and not self.saturated if adaptive is None else adaptive
        )
        self.parts = penalties.unweighted(space, sample)
        if self.adaptive:
            self.parts = [penalties.adapt(part, ols, self.tie) for part in self.parts]
        ridge = null * np.sqrt(RIDGE * self._size.mean())
        self.problem = Problem(
            hessian=hessian,
            ridge=ridge,
            basis=self.basis,
            constraints=space.constraints,
            ols=ols,
            ssr=0.0 if self.saturated else ssr,
            total=total,
            penalty=penalties.mix(self.parts, (1.0, 1.0)),
            blocks=space.blocks,
        )
        self._refits: dict[bytes, Refit] = {}

    def complete(self, effects: Floats) -> Floats:
        """Append the best free effects to penalized ones, given as one fit or as a row for each."""
        gram, across, right = self._free
        joint = self.space.interactions[self.space.size :]
        basis = self.space.basis(self.space.singletons, free=True)
        rest = least_squares(gram, (right - effects @ across.T).T, basis, np.diag(gram), joint)
        return np.concatenate([effects, rest.effects.T], axis=-1)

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
            dimension -= int(
                (np.linalg.svd(padded - padded[member[ties]], compute_uv=False) < 1e-7).sum()
            )
        return self.free_rank + dimension

    @cached_property
    def pooled_error(self) -> tuple[float, int]:
        """A saturated model's error variance and its df, from the highest interactions."""
        space, problem, size = self.space, self.problem, self.space.size
        degree = np.array([len(p.factors) + bool(p.product) for p in space.penalized])
        for order in range(degree.max(), 1, -1):
            pooled = (degree >= order)[space.piece_of[:size]]
            ties = np.append(np.where(pooled, size, np.arange(size)), size)
            _, ssr, rank = self._least_squares(problem.tied_basis(ties))
            if rank < self.nobs:
                return max(ssr / (self.nobs - rank), 1e-14 * problem.total), self.nobs - rank
        raise no_error_left(space.design)

    def information(self, name: str, ssr: Floats | float, rank: Ints | int) -> Floats:
        """Return "aic", "bic" or "gcv"."""
        return criteria.information(name, ssr, rank, self.nobs, self.sample.log_weight)

    def score(self, name: str, ssr: Floats | float, rank: Ints | int) -> Floats:
        """Return the criterion that tuning minimises.

        Near interpolation `information` tends to minus infinity. So a saturated model is scored
        at a fixed error variance, where GCV is AIC. The interaction-only penalty picks from many
        interaction df, so its BIC also pays for that choice, which cuts false alarms from about
        30% to 5%.
        """
        if not self.saturated:
            return self.information(name, ssr, rank)
        variance, df = self.pooled_error
        choices = df if self.space.options.penalty == "interaction" else 1
        price = np.log(self.nobs * choices) if name == "bic" else 2.0
        return np.asarray(ssr / variance + price * rank)

    def admissible(self, ssr: Floats | float, rank: Ints | int) -> Bools:
        """Tell whether a criterion may select a fit, which it may not if that interpolates."""
        interpolates = self.saturated & (np.asarray(ssr) <= 1e-10 * self.problem.total)
        return (np.asarray(rank) < self.nobs) & ~interpolates

    def _least_squares(self, basis: Floats) -> tuple[Floats, float, int]:
        """Return the effects, residual sum of squares and rank within the span of `basis`."""
        problem, joint = self.problem, self.space.interactions[: self.space.size]
        right = problem.hessian @ problem.ols
        solution = least_squares(problem.hessian, right, basis, self._size, joint)
        ssr = clean_ssr(float(problem.ssr_at(solution.effects)), 100 * problem.total)
        return solution.effects, ssr, self.free_rank + int(solution.factor.rank)

    def refit(self, partition: Partition) -> Refit:
        """Fit a partition by least squares, and score it."""
        key = b"".join(groups.astype(np.int32).tobytes() for groups in partition)
        if key not in self._refits:
            effects, ssr, rank = self._least_squares(self.space.basis(partition))
            score = self.score("bic", ssr, rank) + 2 * partitions.log_ways(self.space, partition)
            self._refits[key] = Refit(partition, effects, ssr, rank, float(score))
        return self._refits[key]
