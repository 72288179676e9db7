"""The most probable groups of some means, where each group is a run of the sorted means.

Take the means 10, 11 and 15, each with variance 1 on v = 9 error df, from n = 12 rows. There are
two gaps between neighbours, and a grouping *cuts* some of the gaps and closes the others. With Q
the Wald statistic of the hypothesis that the closed gaps are zero, a grouping of k means scores

    (v + k - 1) log(1 + Q / v) + (groups - 1) log n + 2 [groups > 1] - 2 sum log((size - 1)!)

which gives::

    10  11  15      Q = 14      8.9
    10 | 11  15     Q = 8      11.5
    10  11 | 15     Q = 0.5     5.1     the lowest score, and so the most probable
    10 | 11 | 15    Q = 0       7.0

A grouping is barred if its merges fail their F test, or if it joins two means that must be kept
apart. Cutting every gap is never barred, so there is always an answer.

Up to `MAX_LISTED` gaps that may be either cut or closed, every grouping is scored. With more,
dynamic programming proposes groupings as if the means were independent. The best proposals are
then improved one cut at a time, under the true covariance.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from casanova.arrays import Bools, Floats, Ints
from casanova.groupings.means.differences import independent_variances
from casanova.groupings.safeguards import MERGE_ALPHA, SPLIT_COST

MAX_LISTED = 14
# Means that differ by less than this many standard errors are equal but for rounding error.
TIED = 1e-8
# Proposals are made for these multiples of the Wald statistic, most densely near 1.
_SLOPES = 2 ** np.concatenate(
    [np.arange(-5, -1.5, 0.5), np.arange(-1.5, 2, 0.1), np.arange(2, 8, 0.5)]
)
# This many of the best proposals are improved, each by at most this many single changes.
MAX_STARTS = 4
MAX_CHANGES = 200


def group_sorted_means(
    means: Floats,
    variances: Floats,
    apart: Bools,
    *,
    df: float,
    units: float,
    must_split: Callable[[], bool],
) -> Ints:
    """Return the group of each mean, with the groups numbered from the lowest up.

    Parameters
    ----------
    means : (k,) array
        In ascending order. Equal means always share a group.
    variances : (k, k) array
        The variance of the difference of each pair of means, or NaN where it is not known.
    apart : (k, k) array
        Marks the pairs that may not share a group.
    df : float
        The error degrees of freedom, which may be infinite.
    units : float
        The number of independent observations behind the means.
    must_split : callable
        Tells whether there must be more than one group. Finding that out can be slow, so it is
        called only if a single group has the lowest score.

    Examples
    --------
    >>> means, variances = np.array([10.0, 11, 15]), 2 - 2 * np.eye(3)
    >>> apart = np.zeros((3, 3), bool)
    >>> group_sorted_means(means, variances, apart, df=9, units=12, must_split=lambda: False)
    array([0, 0, 1])
    """
    score = _RunScore(means, variances, apart, df, units)
    cuts = np.empty(0, int)
    if len(score.optional):
        cuts, lowest = (_list_all if len(score.optional) <= MAX_LISTED else _search)(score)
        if not score.required.any() and score(cuts[None, :0])[0] <= lowest and not must_split():
            cuts = cuts[:0]
    return np.searchsorted(score.bounds(cuts[None])[0], np.arange(len(means)), side="right") - 1


class _RunScore:
    """Scores groupings, each given by its *cuts*: the positions of the means that start a group.

    Attributes
    ----------
    earliest : (k,) array
        For each mean, the lowest mean with which a run that ends there may begin.
    required : (k,) array
        Marks the cuts that every grouping makes. Lists of cuts leave these out.
    optional : array
        The positions of the cuts that a grouping may make or not.
    independent : bool
        Whether the means are independent, with these `variances`, but for a part that all share.
    gaps : _Gaps
    """

    def __init__(
        self, means: Floats, variances: Floats, apart: Bools, df: float, units: float
    ) -> None:
        size, position = len(means), np.arange(len(means))
        self.means, self.df, self._group_cost = means, df, np.log(max(units, np.e))
        self.variances = independent_variances(variances)
        pairs = np.add.outer(self.variances, self.variances) * (1 - np.eye(size))
        self.independent = bool((np.abs(pairs - variances) <= 1e-6 * pairs).all())
        gap_variance = np.append(0, self.variances[1:] + self.variances[:-1])
        tied = np.diff(means, prepend=means[0]) <= TIED * np.sqrt(gap_variance)
        # A run starts after any mean that must be apart from a member, and never within a tie.
        after = np.where(np.tril(apart, -1), position + 1, 0).max(axis=1)
        tie = np.cumsum(~tied)
        first_of_tie = np.searchsorted(tie, tie)
        after = np.where(after > 0, np.searchsorted(tie, tie[after - 1], side="right"), 0)
        after = np.maximum.accumulate(after)[np.searchsorted(tie, tie, side="right") - 1]
        self.earliest = np.minimum(after, first_of_tie)
        self.required = ~tied & ((self.earliest == position) | (gap_variance == 0))
        self.optional = np.flatnonzero(~tied & ~self.required)
        self._reward = 2 * special.gammaln(np.maximum(np.arange(size + 1), 1))
        if len(self.optional):
            closable = np.flatnonzero(~self.required)[1:]
            self.gaps = _Gaps(means, variances, pairs, closable)
            self._contrasts = int(self.required.sum()) + self.gaps.rank

    def bounds(self, cuts: Ints) -> Ints:
        """Return where each group starts, and last the number of means, for rows of cuts."""
        always = np.concatenate([[0], np.flatnonzero(self.required), [len(self.means)]])
        return np.sort(np.hstack([np.tile(always, (len(cuts), 1)), cuts]), axis=1)

    def run_cost(self, start: Ints, stop: Ints | int) -> Floats:
        """Return what the prior charges for a group; infinity if the group is not allowed."""
        # The tiny last term settles ties between groupings, which rounding error otherwise would.
        cost = self._group_cost - self._reward[stop - start] + 1e-8 * np.sqrt(start)
        return np.where(start >= self.earliest[stop - 1], cost, np.inf)

    def slope(self) -> float:
        """Return the rate at which the score rises with the Wald statistic, at zero."""
        return 1 + self._contrasts / self.df

    def total(self, wald: Floats, prior_cost: Floats, n_cuts: Ints | int) -> Floats:
        """Return the scores of groupings from their parts; infinity where the merges fail."""
        wald, df = np.maximum(wald, 0), self.df
        closed = np.clip(len(self.gaps.positions) - n_cuts, 1, self.gaps.rank)
        if np.isinf(df):
            misfit, pvalue = wald, special.chdtrc(closed, wald)
        else:
            misfit = (df + self._contrasts) * np.log1p(wald / df)
            pvalue = special.fdtrc(closed, df, wald / closed)
        split = (n_cuts > 0) | self.required.any()
        return np.where(pvalue < MERGE_ALPHA, np.inf, misfit + prior_cost + SPLIT_COST * split)

    def __call__(self, cuts: Ints) -> Floats:
        """Score groupings that have the same number of cuts, one grouping in each row."""
        bounds = self.bounds(cuts)
        prior_cost = self.run_cost(bounds[:, :-1], bounds[:, 1:]).sum(axis=1)
        return self.total(self.gaps.wald(cuts), prior_cost, cuts.shape[1])


class _Gaps:
    """The differences between neighbouring means, as the response of a generalized regression.

    To cut a gap is to give it a coefficient of its own, and the Wald statistic of the other gaps
    is then the residual sum of squares. Gaps that are always cut are left out, so that a huge
    difference costs no digits.

    Attributes
    ----------
    positions : array
        The position of the higher mean of each gap.
    precision, right : arrays
        The two sides of the normal equations.
    rank : int
        The number of independent gaps. The cells of an additive model have fewer than all.
    """

    def __init__(
        self, means: Floats, variances: Floats, independent: Floats, positions: Ints
    ) -> None:
        self.positions = positions
        found = self._invert(means, variances)
        if found is None:
            # There is no joint test, as with fewer clusters than means. The means are then taken
            # as independent, which keeps about the variances of their differences.
            found = self._invert(means, independent)
        assert found is not None
        ratios, self.precision, self.rank = found
        self.right = self.precision @ ratios
        self._total = ratios @ self.right

    def _invert(self, means: Floats, variances: Floats) -> tuple[Floats, Floats, int] | None:
        """Return the gaps' t ratios, their inverse correlation and its rank; None if invalid."""
        below = self.positions - 1
        covariance = -np.diff(np.diff(variances, axis=0), axis=1)[np.ix_(below, below)] / 2
        if np.isnan(covariance).any():
            return None
        # A gap without variance is a tie that the model forces.
        sd = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
        ratios, correlation = np.diff(means)[below] / sd, covariance / np.outer(sd, sd)
        lower, failed = linalg.lapack.dpotrf(correlation, lower=True)
        if not failed and np.diag(lower).min() > 1e-5:
            inverse = linalg.lapack.dpotri(lower, lower=True)[0]
            return ratios, inverse + np.tril(inverse, -1).T, len(ratios)
        sizes, axes = linalg.eigh(correlation)
        kept = sizes > 1e-10
        if sizes[0] < -1e-8 or not kept.any() or np.linalg.norm(ratios @ axes[:, ~kept]) > 1e-4:
            return None
        sizes = np.where(kept, sizes, 1e-6 * sizes[kept].min())
        return ratios, (axes / sizes) @ axes.T, int(kept.sum())

    def wald(self, cuts: Ints) -> Floats:
        """Return the Wald statistic of the closed gaps, for each row of cuts."""
        at = np.searchsorted(self.positions, cuts)
        right = self.right[at][..., None]
        coef = np.linalg.solve(self.precision[at[:, :, None], at[:, None, :]], right)
        return self._total - (coef * right).sum(axis=(1, 2))

    def wald_after_change(self, cuts: Ints, dropped: Ints, added: Ints) -> Floats:
        """Return the Wald statistics after dropping one of `cuts` and adding another.

        These are the updates of stepwise regression. A position of zero stands for no cut.
        """
        at, new = np.searchsorted(self.positions, cuts), np.searchsorted(self.positions, added)
        inverse = np.linalg.inv(self.precision[np.ix_(at, at)])
        coef, alias = inverse @ self.right[at], inverse @ self.precision[at]
        residual = (self.right - coef @ self.precision[at])[new]
        spread = (np.diag(self.precision) - (alias * self.precision[at]).sum(axis=0))[new]
        old = np.searchsorted(cuts, dropped)
        weight = (dropped > 0) / np.diag(inverse)[old]
        residual = residual + weight * alias[old, new] * coef[old]
        spread = spread + weight * alias[old, new] ** 2
        gain = np.divide(residual**2, spread, out=np.zeros(len(new)), where=added * spread > 0)
        return self._total - coef @ self.right[at] + weight * coef[old] ** 2 - gain


def _list_all(score: _RunScore) -> tuple[Ints, float]:
    """Score every grouping of more than one group, and return the best cuts with their score."""
    size = len(score.optional)
    chosen = (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)
    counts, best, lowest = chosen.sum(axis=1), score.optional, np.inf
    for count in range(0 if score.required.any() else 1, size + 1):
        rows = chosen[counts == count]
        cuts = score.optional[np.nonzero(rows)[1].reshape(len(rows), count)]
        scores = score(cuts)
        if scores.min() < lowest:
            best, lowest = cuts[scores.argmin()], float(scores.min())
    return best, lowest


def _search(score: _RunScore) -> tuple[Ints, float]:
    """Search the groupings of more than one group, and return the best cuts with their score."""
    # The score is concave in the Wald statistic, so its minimum also minimises some multiple of
    # that statistic plus the prior's cost. Larger multiples give groups that pass the F test.
    proposals = set(_proposals(score, score.slope() * _SLOPES))
    scores: dict[tuple[int, ...], float] = {}
    for _, alike in itertools.groupby(sorted(proposals, key=len), key=len):
        rows = list(alike)
        scores.update(zip(rows, score(np.array(rows, int)).tolist(), strict=True))
    if not np.isfinite(min(scores.values())):
        scores[tuple(score.optional.tolist())] = float(score(score.optional[None])[0])
    starts = sorted(scores, key=lambda cuts: (scores[cuts], cuts))[:MAX_STARTS]
    if score.independent:
        # The proposals are then nearly exact, and one that is far behind will not catch up.
        starts = [cuts for cuts in starts if scores[cuts] <= scores[starts[0]] + 1]
    found = [_improve(score, np.array(cuts, int), scores[cuts]) for cuts in starts]
    return min(found, key=lambda pair: pair[1])


def _proposals(score: _RunScore, slopes: Floats) -> list[tuple[int, ...]]:
    """For each slope, find the cuts that minimise it times the Wald statistic, plus the prior.

    The means are taken as independent, so that the statistic is a sum over the groups.
    """
    means, size, each = score.means, len(score.means), np.arange(len(slopes))
    # In these tables, row i and column j stand for the run of j + 1 means that ends at mean i.
    last = np.arange(size)[:, None]
    first = np.maximum(last - np.arange((last[:, 0] - score.earliest).max() + 1), 0)
    weight, deviation = 1 / score.variances[first], means[first] - means[last]
    within = np.cumsum(weight * deviation**2, axis=1)
    within -= np.cumsum(weight * deviation, axis=1) ** 2 / np.cumsum(weight, axis=1)
    run_cost = score.run_cost(first, last + 1)
    cost = np.full((size + 1, len(slopes)), np.inf)
    cost[0] = 0
    last_start = np.zeros((len(slopes), size + 1), int)
    for stop in sorted([*score.optional.tolist(), *np.flatnonzero(score.required).tolist(), size]):
        # The run of all the means is left out, because the caller scores a single group.
        i, longest = stop - 1, stop - max(score.earliest[stop - 1], stop == size)
        total = cost[i::-1][:longest] + run_cost[i, :longest, None]
        total += within[i, :longest, None] * slopes
        best = total.argmin(axis=0)
        cost[stop], last_start[:, stop] = total[best, each], i - best
    proposals = []
    for row in last_start.tolist():
        cuts, at = [], size
        while at := row[at]:
            cuts.append(at)
        proposals.append(tuple(cut for cut in reversed(cuts) if not score.required[cut]))
    return proposals


def _improve(score: _RunScore, cuts: Ints, lowest: float) -> tuple[Ints, float]:
    """Add, drop or move one cut at a time, for as long as that lowers the score."""
    for _ in range(MAX_CHANGES):
        if not len(cuts):
            trials = score.optional[:, None]
            scores = score(trials)
            best = trials[scores.argmin()]
        else:
            dropped, added, scores = _changes(score, cuts)
            at = scores.argmin()
            best = np.setdiff1d(np.append(cuts, added[at]), [0, dropped[at]])
        if not scores.min() < lowest - 1e-10:
            break
        cuts, lowest = best, float(scores.min())
    return cuts, lowest


def _changes(score: _RunScore, cuts: Ints) -> tuple[Ints, Ints, Floats]:
    """List the cut that each single change drops and the cut that it adds, with its score."""
    bounds, unused = score.bounds(cuts[None])[0], np.setdiff1d(score.optional, cuts)
    run_costs = score.run_cost(bounds[:-1], bounds[1:])
    holder = np.searchsorted(bounds, unused) - 1
    # A new cut is made alone, or replaces the cut on either side of it. Or a cut is only dropped.
    added = np.concatenate([unused, unused, unused, 0 * cuts])
    dropped = np.concatenate([0 * unused, bounds[holder], bounds[holder + 1], cuts])
    possible = np.isin(dropped, cuts) | (np.arange(len(added)) < len(unused))
    if len(bounds) == 3:
        possible &= added > 0  # To drop the only cut would leave a single group.
    added, dropped = added[possible], dropped[possible]
    # Each change replaces the runs from `first` to `last` by one run or two.
    last = np.searchsorted(bounds, np.where(dropped > 0, dropped, added), side="right") - 1
    first = last - (dropped > 0)
    start, stop = bounds[first], bounds[last + 1]
    middle = np.where(added > 0, added, stop)
    new = score.run_cost(start, middle) + np.where(added > 0, score.run_cost(middle, stop), 0)
    old = run_costs[last] + np.where(dropped > 0, run_costs[first], 0)
    wald = score.gaps.wald_after_change(cuts, dropped, added)
    n_cuts = len(cuts) + (added > 0) - (dropped > 0)
    return dropped, added, score.total(wald, run_costs.sum() + new - old, n_cuts)
