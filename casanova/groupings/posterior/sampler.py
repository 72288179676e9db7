"""The probabilities of groupings: exact where they are few, and from Markov chains where not."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.partition import Partition
from casanova.groupings.posterior import sampler_loop
from casanova.groupings.posterior.levels import LevelSeparator
from casanova.groupings.posterior.score import GroupingScore

# Every grouping is scored if that takes no more than about this many operations.
LISTING_OPERATIONS = 1e8
# About how many operations one chain may spend on exact scores in a sweep over one factor.
SWEEP_OPERATIONS = 1e5
CHAINS = 8
MIN_WARM_UP = 60
# During the warm-up, a proposal that lowers the score by this much is always accepted.
SURE_GAIN = 2.0
# A chain that began with all levels merged is restarted if, halfway through the warm-up, its score
# is this much above the others'.
HOPELESS = 20.0
# With more levels than this, no chain starts with all of them apart: merging would take too long.
MAX_APART = 300
# The chains disagree if two sets of them differ by MAX_GAP in the probability that two levels are
# equal, or if the variance of all their scores is MAX_RATIO times the variance within a chain.
MAX_GAP = 0.25
MAX_RATIO = 1.5
Track = Callable[[range], Iterable[int]]


class WeightedGroupings(NamedTuple):
    """Packed partitions, one in each of `rows`, with their probabilities.

    They are `exact` if every grouping was scored. `disagree` lists the factors about which separate
    chains disagree.
    """

    rows: Ints
    weight: Floats
    exact: bool
    disagree: list[int]


class FactorSampler:
    """Updates the groups of one factor in every chain.

    A few cheap steps under the approximate `LevelEquations` make a proposal, which the exact score
    accepts or rejects (Metropolis-Hastings). So a poor approximation slows the chains, but does not
    bias them.
    """

    def __init__(self, score: GroupingScore, best: Ints, f: int) -> None:
        self.score, separator = score, LevelSeparator(score, f)
        apart = score.prior.with_apart(best, *score.prior.relatives(f))
        fits, coef = score.fits.solve(apart)
        self.levels = separator.equations(apart, coef[0], score(apart[None], fits).residual[0])
        self.state, self.size = separator.state(self.levels), len(self.levels.equations)
        self.moves, self._most = (
            float(self.size),
            max(1, min(int(SWEEP_OPERATIONS / score.effort), 6)),
        )

    def sweep(
        self, rows: Ints, scores: Floats, rng: np.random.Generator, adapt: bool, sweeps_left: int
    ) -> None:
        """Move each level about once, in place. With `adapt`, also tune the size of a step."""
        moves = round(self.moves)
        for _ in range(min(-(-self.size // moves), self._most)):
            splits = int(rng.integers(3))
            chances = rng.random((len(rows), 3 * moves + (4 + 2 * self.size) * splits + 1))
            new, change = rows.copy(), np.empty(len(rows))
            sampler_loop.walk(
                self.levels, self.state, new, moves, splits, chances, change, sweeps_left
            )
            score = np.where(self.score.prior.respect_nesting(new), self.score(new).score, np.inf)
            taken = 2 * np.log1p(-chances[:, -1]) < scores - score + change
            if adapt:
                self.moves = min(max(self.moves * np.exp(taken.mean() - 0.7), 1), self.size)
                # Far from the best grouping, the approximation overstates every gain, and the
                # correction for that would reject even good proposals.
                taken |= score < scores - SURE_GAIN
            rows[taken], scores[taken] = new[taken], score[taken]


def _disagree(score: GroupingScore, chains: Ints, scores: Floats) -> list[int]:
    """List the factors about which (draws, chains, levels) `chains` or their scores disagree."""
    found, prior = [], score.prior
    for f in prior.merging:
        groups = prior.groups(chains, f)
        # To save time, only pairs of levels that are a few places apart are compared.
        steps = range(1, min(groups.shape[2], 1 + max(1, 400 // groups.shape[2])))
        shares = np.hstack([(groups == np.roll(groups, k, 2)).mean(axis=0) for k in (0, *steps)])
        gap = np.abs(shares[::2].mean(axis=0) - shares[1::2].mean(axis=0))
        if np.quantile(gap, 0.99) > MAX_GAP:
            found.append(f)
    stuck = scores.var() > MAX_RATIO * scores.var(axis=0).mean() + 1e-6
    return found or prior.merging * bool(stuck)


def can_list(score: GroupingScore, operations: float | None = None) -> bool:
    """Tell whether every grouping can be scored within the usual, or these, `operations`."""
    return score.prior.count() * score.effort <= (operations or LISTING_OPERATIONS)


def can_list_each(score: GroupingScore, operations: float) -> bool:
    """Tell whether `factorwise` suits the model, and takes no more than these `operations`."""
    additive = all(len(table.factors) < 2 for table in score.fits.blocks)
    groupings = sum(factor.count() for factor in score.prior.factors)
    return additive and groupings * score.effort <= operations


def _probabilities(score: GroupingScore, rows: Ints, track: Track) -> Floats:
    """Return the probability of each grouping, given that it is one of `rows`."""
    step = int(LISTING_OPERATIONS / 50 / score.effort) + 1
    scores = np.hstack(
        [score(rows[at : at + step]).score for at in track(range(0, len(rows), step))]
    )
    weight = np.exp((scores.min() - scores) / 2)
    return weight / weight.sum()


def enumerated(score: GroupingScore, track: Track) -> WeightedGroupings:
    """Score every grouping."""
    rows = score.prior.listing()
    weight = _probabilities(score, rows, track)
    likely = weight > 1e-16 * weight.max()
    return WeightedGroupings(rows=rows[likely], weight=weight[likely], exact=True, disagree=[])


def factorwise(score: GroupingScore, best: Partition, draws: int) -> WeightedGroupings:
    """Score every grouping of each factor, with the other factors grouped as in `best`.

    The factors of an additive model are nearly independent, so this approximates each factor's own
    probabilities. It says nothing about their joint distribution. No random numbers are used: each
    grouping fills its share of the `draws`.
    """
    prior, labels = score.prior, score.prior.pack(best)
    drawn, quantiles = np.tile(labels, (draws, 1)), (np.arange(draws) + 0.5) / draws
    for f in prior.merging:
        own = prior.factors[f].listing()
        rows = np.tile(labels, (len(own), 1))
        rows[:, prior.where[f]] = own
        shares = np.cumsum(_probabilities(score, rows, iter))
        drawn[:, prior.where[f]] = own[shares.searchsorted(quantiles)]
    return WeightedGroupings(rows=drawn, weight=np.full(draws, 1 / draws), exact=False, disagree=[])


def sampled(
    score: GroupingScore, start: Partition, draws: int, rng: np.random.Generator, track: Track
) -> WeightedGroupings:
    """Run chains from the best partition, `start`, and from all levels apart or merged."""
    prior, best = score.prior, score.prior.pack(start)
    small = [f for f in prior.merging if len(prior.factors[f].graph) <= MAX_APART]
    apart = prior.with_apart(best, *(g for f in small for g in prior.relatives(f)))
    # Merged parents lock what is nested in them, so a chain that starts so may never leave.
    merged = prior.with_merged(best, *(f for f in small if prior.relatives(f) == [f]))
    rows = np.tile([best, apart, merged, apart], (CHAINS // 4, 1))
    samplers, scores = [FactorSampler(score, best, f) for f in prior.merging], score(rows).score
    length = -(-draws // CHAINS)
    warm_up = max(MIN_WARM_UP, length // 3)
    chains, trace = np.empty((length, *rows.shape), np.int32), np.empty((length, CHAINS))
    for at in track(range(-warm_up, length)):
        for sampler in samplers:
            sampler.sweep(rows, scores, rng, at < 0, length - at)
        if at == -warm_up // 2:
            # If two factors have only an interaction and both are merged, splitting either one
            # gains nothing, so such a chain may be stuck.
            lost = [k for k in range(2, CHAINS, 4) if scores[k] > scores[1::2].max() + HOPELESS]
            rows[lost], scores[lost] = rows[0], scores[0]
        chains[max(at, 0)], trace[max(at, 0)] = rows, scores
    kept = chains.reshape(-1, len(best))[:draws]
    return WeightedGroupings(
        rows=kept,
        weight=np.full(draws, 1 / draws),
        exact=False,
        disagree=_disagree(score, chains, trace),
    )
