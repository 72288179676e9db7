"""The score of a grouping, whose probability is in proportion to ``exp(-score / 2)``."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from casanova.arrays import Floats, Ints
from casanova.models.strata import ErrorStratum
from casanova.penalized.posterior.collapsed import Collapsed

# About how many operations a model's own refit takes.
REFIT_EFFORT = 5e5
# How many of those make a stretch of work.
REFITS = 8


class Scored(NamedTuple):
    """Groupings' scores, rises in deviance, ranks, and the rises left to the residual error."""

    score: Floats
    rise: Floats
    rank: Floats
    residual: Floats


class MergeTest(NamedTuple):
    """F tests of rises in deviance, against a `scale` on `df_denom`."""

    rise: Floats
    df: Floats
    scale: float
    df_denom: float

    def pvalue(self) -> Floats:
        """Return the upper tails; NaN where there is no test."""
        df = np.where(self.df > 0, self.df, np.nan)
        if self.df_denom == np.inf:
            return special.chdtrc(df, self.rise / self.scale)
        return special.fdtrc(df, self.df_denom or np.nan, self.rise / self.scale / df)


class Score:
    """Scores labellings exactly.

    Parameters
    ----------
    collapsed : Collapsed
    per_rank : float
        What each df adds to the score, besides the charges of the tables.
    error : ErrorStratum
    strata : sequence
        Each other error, with the fits of the effects that are judged against it.
    own : mapping
        The factors whose main effects have one of those errors.
    rise : callable, optional
        A labelling's deviance over the full model's, where cross-products only approximate it.
    """

    def __init__(
        self,
        collapsed: Collapsed,
        per_rank: float,
        error: ErrorStratum,
        strata: Sequence[tuple[ErrorStratum, Collapsed]],
        own: Mapping[int, ErrorStratum],
        rise: Callable[[Ints], float] | None = None,
    ) -> None:
        self.collapsed, self.prior, self.per_rank = collapsed, collapsed.prior, per_rank
        self.error, self.own, self._rise = error, own, rise
        self.effort = collapsed.effort + REFIT_EFFORT * (rise is not None)
        self.full = collapsed.coef(self.prior.whole)
        self._gain, self.rank, _ = self.full[0][:, 0]
        self._strata = [(e, part, part.fits(self.prior.whole[None])[0, 0]) for e, part in strata]
        self.effort += sum(part.effort for _, part in strata)

    def error_of(self, f: int) -> ErrorStratum:
        """Return the error that a factor is judged against."""
        return self.own.get(f, self.error)

    def __call__(self, rows: Ints, fits: Floats | None = None) -> Scored:
        """Score labellings, whose least-squares `fits` may be known."""
        gain, rank, price = self.collapsed.fits(rows) if fits is None else fits
        rise = self._gain - gain if self._rise is None else np.array(list(map(self._rise, rows)))
        score, residual = price + self.per_rank * rank, rise
        for error, stratum, full in self._strata:
            part = full - stratum.fits(rows)[0]
            score, residual = score + error.misfit(part), residual - part
        return Scored(score + self.error.misfit(residual), rise, rank, residual)

    def paced(self, rows: Ints, tick: Callable[[], object]) -> Scored:
        """Score labellings, calling `tick` between stretches of work."""
        step = self.collapsed.stint if self._rise is None else REFITS
        if len(rows) <= step:
            return self(rows)
        parts = []
        for at in range(0, len(rows), step):
            parts.append(np.array(self(rows[at : at + step])))
            tick()
        return Scored(*np.hstack(parts))

    def test(self, f: int, rise: Floats, rank: Floats, whole: Scored) -> MergeTest:
        """Test groupings of a factor against the same model with that factor `whole`."""
        error = self.error_of(f)
        scale, df = error.scale, error.df
        if f not in self.own and (error.profiled or not df):
            df += self.rank - whole.rank[0]
            left = scale * error.df + max(whole.residual[0], 0)
            scale = max(left / max(df, 1), 1e-9 * scale)
        return MergeTest(np.maximum(rise - whole.rise[0], 0), whole.rank[0] - rank, scale, df)

    def merge_test(self, labels: Ints, f: int) -> MergeTest:
        """Test one factor's merges. Those of a nested factor are tested within single parents."""
        labels = self.prior.with_whole(labels, *(g for g, _ in self.prior.factors[f].above))
        merged = self(labels[None])
        return self.test(f, merged.rise, merged.rank, self(self.prior.with_whole(labels, f)[None]))
