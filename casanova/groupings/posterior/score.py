"""The score of a grouping, and the F test of its merges.

A grouping's probability is proportional to ``exp(-score / 2)``. The score is the misfit of the
grouping, plus a penalty for its parameters, less twice the log of its prior weight.

With random terms a model has several error strata. A whole-plot factor is judged against the
whole-plot error, and its interaction with a subplot factor against the residual error. So merging
two levels raises the deviance in both strata, and each stratum scores and tests its own share.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from casanova.arrays import Floats, Ints
from casanova.groupings.posterior.fits import GroupedLeastSquares

# About how many operations it takes to refit a model whose deviance is not quadratic.
REFIT_EFFORT = 5e5
# How many such refits are made between two reports of progress.
REFITS_PER_TICK = 8


class ErrorTerm(Protocol):
    """An error variance against which merges are judged."""

    @property
    def scale(self) -> float:
        """The variance."""

    @property
    def df(self) -> float:
        """Its degrees of freedom: infinite if it is known, and zero if it is borrowed."""

    @property
    def profiled(self) -> bool:
        """Whether each grouping estimates the variance again."""

    def curve(self) -> tuple[float, float]:
        """Return `power` and `base`, such that `misfit` is ``power * log(1 + change / base)``."""

    def misfit(self, change: Floats, /) -> Floats:
        """Return what an increase in deviance over the full model adds to the score."""


class StratumFits(NamedTuple):
    """An error stratum above the residual, with the fits of the effects that belong to it.

    The columns of `fits` also span the effects of coarser strata. Those alone are the columns of
    `coarser`, whose rank is therefore no part of this stratum's. None stands for just a constant.
    """

    error: ErrorTerm
    fits: GroupedLeastSquares
    coarser: GroupedLeastSquares | None

    def __call__(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the sum of squares that each grouping explains in this stratum, and its rank."""
        explained, rank, _ = self.fits.fit(rows)
        return explained, rank - (1 if self.coarser is None else self.coarser.fit(rows)[1])


class Scored(NamedTuple):
    """Some groupings' scores, and how their fits compare with the full model's.

    Attributes
    ----------
    score, delta_deviance, rank : (groupings,) arrays
        `delta_deviance` is the deviance less that of the full model.
    stratum_deviance, stratum_rank : (strata, groupings) arrays
        The share of each error stratum in the last two. The residual stratum comes first.
    """

    score: Floats
    delta_deviance: Floats
    rank: Floats
    stratum_deviance: Floats
    stratum_rank: Floats

    @property
    def residual(self) -> Floats:
        """The share of `delta_deviance` that is judged against the residual error."""
        return self.stratum_deviance[0]


class MergeTest(NamedTuple):
    """For each of some groupings, an F test of an increase in deviance on `df`."""

    delta_deviance: Floats
    df: Floats
    scale: Floats
    df_denom: Floats

    def pvalue(self) -> Floats:
        """Return the p-values, which are NaN where there is no test."""
        df, ratio = np.where(self.df > 0, self.df, np.nan), self.delta_deviance / self.scale
        f_test = special.fdtrc(df, np.where(self.df_denom > 0, self.df_denom, np.nan), ratio / df)
        known = np.isinf(self.df_denom)
        return np.where(known, special.chdtrc(df, ratio), f_test) if known.any() else f_test


class GroupingScore:
    """Scores packed partitions exactly.

    Parameters
    ----------
    fits : GroupedLeastSquares
        The fits of the whole model.
    per_rank : float
        What each degree of freedom adds to the score, besides the penalties of the tables.
    error : ErrorTerm
        The residual error.
    strata : sequence of StratumFits
        The other error strata.
    upper_errors : mapping
        The error of each factor whose main effect belongs to one of those strata.
    refit : callable, optional
        For a deviance that is not quadratic, which `fits` only approximates. It takes the result
        of ``fits.merged_cells``, and returns the least deviance less that of the full model.

    Attributes
    ----------
    effort : float
        About how many operations it takes to score one grouping.
    full : tuple
        The result of ``fits.solve`` for the full model, whose rank is `rank`.
    """

    def __init__(
        self,
        fits: GroupedLeastSquares,
        per_rank: float,
        error: ErrorTerm,
        strata: Sequence[StratumFits],
        upper_errors: Mapping[int, ErrorTerm],
        refit: Callable[[Ints, Ints], float] | None = None,
    ) -> None:
        self.fits, self.prior, self.per_rank = fits, fits.prior, per_rank
        self.error, self.upper_errors, self._refit = error, upper_errors, refit
        self._refitted: dict[bytes, float] = {}
        self.effort = fits.effort + REFIT_EFFORT * (refit is not None)
        self.effort += sum(stratum.fits.effort for stratum in strata)
        self.full = fits.solve(self.prior.whole)
        self._explained, self.rank, _ = self.full[0][:, 0]
        self._strata = [(stratum, stratum(self.prior.whole[None])[0]) for stratum in strata]

    def error_of(self, f: int) -> ErrorTerm:
        """Return the error that the main effect of a factor is judged against."""
        return self.upper_errors.get(f, self.error)

    def _delta_deviance(self, rows: Ints, explained: Floats) -> Floats:
        if self._refit is None:
            return self._explained - explained
        for labels in rows:
            if (key := labels.tobytes()) not in self._refitted:
                self._refitted[key] = self._refit(*self.fits.merged_cells(labels))
        return np.array([self._refitted[labels.tobytes()] for labels in rows])

    def __call__(self, rows: Ints, fitted: Floats | None = None) -> Scored:
        """Score groupings. `fitted` is their ``fits.fit``, if the caller already has it."""
        explained, rank, penalty = self.fits.fit(rows) if fitted is None else fitted
        delta_deviance, score = (
            self._delta_deviance(rows, explained),
            penalty + self.per_rank * rank,
        )
        deviances, ranks = [delta_deviance], [rank]
        for stratum, full in self._strata:
            explained, own_rank = stratum(rows)
            deviances.append(full - explained)
            ranks.append(own_rank)
            deviances[0], ranks[0] = deviances[0] - deviances[-1], ranks[0] - own_rank
            score = score + stratum.error.misfit(deviances[-1])
        return Scored(
            score=score + self.error.misfit(deviances[0]),
            delta_deviance=delta_deviance,
            rank=rank,
            stratum_deviance=np.array(deviances),
            stratum_rank=np.array(ranks),
        )

    def with_progress(self, rows: Ints, tick: Callable[[], object]) -> Scored:
        """Score groupings in batches, and call `tick` after each batch."""
        step = self.fits.batch if self._refit is None else REFITS_PER_TICK
        if len(rows) <= step:
            return self(rows)
        parts = []
        for at in range(0, len(rows), step):
            parts.append(self(rows[at : at + step]))
            tick()
        return Scored._make(map(np.hstack, zip(*parts, strict=True)))

    def _pooled(self, error: ErrorTerm, apart: Scored) -> tuple[float, float]:
        """Return an error's variance and df. The residual takes in the merges made in `apart`."""
        scale, df = error.scale, error.df
        if error is self.error and (error.profiled or not df):
            df += self.rank - apart.rank[0]
            squares = scale * error.df + max(apart.residual[0], 0)
            scale = max(squares / max(df, 1), 1e-9 * scale)
        return scale, df

    def overall_test(self, f: int, delta_deviance: Floats, df: Floats, apart: Scored) -> MergeTest:
        """Test increases in deviance over the grouping `apart`, all against the factor's error."""
        scale, df_denom = self._pooled(self.error_of(f), apart)
        return MergeTest(
            delta_deviance=np.maximum(delta_deviance, 0),
            df=df,
            scale=np.full(len(df), scale),
            df_denom=np.full(len(df), df_denom),
        )

    def test(self, f: int, merged: Scored, apart: Scored) -> MergeTest:
        """Test groupings of factor `f` against the same model with that factor's levels `apart`.

        Where the merges remove degrees of freedom from several error strata, each stratum tests
        its own share, and the test with the smallest p-value is returned.
        """
        change = merged.delta_deviance - apart.delta_deviance
        overall = self.overall_test(f, change, apart.rank - merged.rank, apart)
        if not self._strata:
            return overall
        errors = [self.error, *(stratum.error for stratum, _ in self._strata)]
        df = apart.stratum_rank - merged.stratum_rank
        scale, df_denom = np.array([self._pooled(error, apart) for error in errors]).T[..., None]
        shares = MergeTest(
            delta_deviance=np.maximum(merged.stratum_deviance - apart.stratum_deviance, 0),
            df=df,
            scale=np.broadcast_to(scale, df.shape),
            df_denom=np.broadcast_to(df_denom, df.shape),
        )
        worst = np.nan_to_num(shares.pvalue(), nan=2).argmin(axis=0), np.arange(len(change))
        several = (df > 0).sum(axis=0) > 1
        fields = zip(shares, overall, strict=True)
        return MergeTest._make(np.where(several, each[worst], one) for each, one in fields)

    def merge_test(self, labels: Ints, f: int) -> MergeTest:
        """Test one factor's merges. Those of a nested factor are tested within single parents."""
        labels = self.prior.with_apart(labels, *(g for g, _ in self.prior.factors[f].above))
        return self.test(f, self(labels[None]), self(self.prior.with_apart(labels, f)[None]))
