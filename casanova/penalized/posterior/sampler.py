"""The probabilities of groupings: exact where they are few, and from Markov chains where not."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.penalized.posterior import sampler_loop
from casanova.penalized.posterior.clusters import Clusters
from casanova.penalized.posterior.score import Score

# About how many operations may go to scoring every grouping, and to a factor's step of a chain.
ENUMERATE = 1e8
STEP = 1e5
CHAINS = 8
MIN_WARM_UP = 60
# While warming up, a step that gains this much is always taken.
STUCK = 2.0
# A chain that started merged starts again if, halfway through, it trails the others by this much.
HOPELESS = 20.0
# With more levels than this, no chain starts with all of them apart: merging would take too long.
MAX_APART = 300
# Chains disagree if two halves of them differ by this much in a probability of equality, or if
# their scores vary this much more between chains than within them.
MAX_GAP = 0.25
MAX_RATIO = 1.5
Track = Callable[[range], Iterable[int]]


class Draws(NamedTuple):
    """Labellings with their probabilities, and the factors on which chains `disagree`."""

    rows: Ints
    weight: Floats
    exact: bool
    disagree: list[int]


class Walk:
    """Moves one factor in every chain.

    Cheap steps for its `Levels` make a proposal, which the exact score accepts or rejects
    (Metropolis-Hastings). So poor levels slow the chains, but do not bias them.
    """

    def __init__(self, score: Score, best: Ints, f: int) -> None:
        self.score, clusters = score, Clusters(score, f)
        apart = score.prior.with_whole(best, *score.prior.relatives(f))
        fits, coef = score.collapsed.coef(apart)
        self.levels = clusters.around(apart, coef[0], score(apart[None], fits).residual[0])
        self.state, self.size = clusters.state(self.levels), len(self.levels.stats)
        self.moves, self._most = float(self.size), max(1, min(int(STEP / score.effort), 6))

    def sweep(self, rows: Ints, scores: Floats, rng: np.random.Generator, adapt: bool) -> None:
        """Move each level about once, in place. `adapt` is for the warm-up."""
        moves = round(self.moves)
        for _ in range(min(-(-self.size // moves), self._most)):
            splits = int(rng.integers(3))
            chances = rng.random((len(rows), 3 * moves + (4 + 2 * self.size) * splits + 1))
            new, change = rows.copy(), np.empty(len(rows))
            sampler_loop.wander(self.levels, self.state, new, moves, splits, chances, change)
            score = np.where(self.score.prior.respect_nesting(new), self.score(new).score, np.inf)
            taken = 2 * np.log1p(-chances[:, -1]) < scores - score + change
            if adapt:
                self.moves = min(max(self.moves * np.exp(taken.mean() - 0.7), 1), self.size)
                # Far from the best grouping the levels overstate every gain, which would bar it.
                taken |= score < scores - STUCK
            rows[taken], scores[taken] = new[taken], score[taken]


def _disagree(score: Score, chains: Ints, scores: Floats) -> list[int]:
    """Compare (draws, chains, levels) labellings, and their scores."""
    found, prior = [], score.prior
    for f in prior.merging:
        groups = prior.groups(chains, f)
        # Pairs at a few distances stand for all.
        steps = range(1, min(groups.shape[2], 1 + max(1, 400 // groups.shape[2])))
        shares = np.hstack([(groups == np.roll(groups, k, 2)).mean(axis=0) for k in (0, *steps)])
        gap = np.abs(shares[::2].mean(axis=0) - shares[1::2].mean(axis=0))
        if np.quantile(gap, 0.99) > MAX_GAP:
            found.append(f)
    stuck = scores.var() > MAX_RATIO * scores.var(axis=0).mean() + 1e-6
    return found or prior.merging * bool(stuck)


def is_few(score: Score) -> bool:
    """Tell whether every grouping can be scored."""
    return score.prior.count() * score.effort <= ENUMERATE


def enumerated(score: Score, track: Track) -> Draws:
    """Score every grouping."""
    rows = score.prior.listing()
    step = int(ENUMERATE / 50 / score.effort) + 1
    scores = np.hstack(
        [score(rows[at : at + step]).score for at in track(range(0, len(rows), step))]
    )
    weight = np.exp((scores.min() - scores) / 2)
    likely = weight > 1e-16
    return Draws(rows[likely], weight[likely] / weight.sum(), True, [])


def sampled(score: Score, best: Ints, draws: int, rng: np.random.Generator, track: Track) -> Draws:
    """Run chains from the `best` labelling, and from all levels apart or merged."""
    prior = score.prior
    small = [f for f in prior.merging if len(prior.factors[f].graph) <= MAX_APART]
    apart = prior.with_whole(best, *(g for f in small for g in prior.relatives(f)))
    # Merged parents lock what is nested in them, so a chain that starts so may never leave.
    merged = prior.with_merged(best, *(f for f in small if prior.relatives(f) == [f]))
    rows = np.tile([best, apart, merged, apart], (CHAINS // 4, 1))
    walks, scores = [Walk(score, best, f) for f in prior.merging], score(rows).score
    length = -(-draws // CHAINS)
    warm_up = max(MIN_WARM_UP, length // 3)
    chains, trace = np.empty((length, *rows.shape), np.int32), np.empty((length, CHAINS))
    for at in track(range(-warm_up, length)):
        for walk in walks:
            walk.sweep(rows, scores, rng, at < 0)
        if at == -warm_up // 2:
            # Two factors with only an interaction, once both are merged, gain nothing by parting.
            lost = [k for k in range(2, CHAINS, 4) if scores[k] > scores[1::2].max() + HOPELESS]
            rows[lost], scores[lost] = rows[0], scores[0]
        chains[max(at, 0)], trace[max(at, 0)] = rows, scores
    kept = chains.reshape(-1, len(best))[:draws]
    return Draws(kept, np.full(draws, 1 / draws), False, _disagree(score, chains, trace))
