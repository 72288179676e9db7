"""Draw a factor's means under sampled groupings, for intervals that allow for their choice."""

from collections.abc import Callable

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.penalized.posterior.sampler import Draws
from casanova.penalized.posterior.score import Score


def draw_means(
    score: Score,
    found: Draws,
    f: int,
    means: Callable[[Floats], Floats],
    draws: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Ints]:
    """Return the posterior mean of the `means`, a row of them for each draw, and its labelling.

    `means` maps rows of coefficients to rows of means.
    """
    # Evenly spaced picks give each grouping its share of the draws, to within one.
    spots = (np.arange(draws) + rng.random()) / draws * found.weight.sum()
    rows = found.rows[np.cumsum(found.weight)[:-1].searchsorted(spots)].astype(np.int64)
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    error, collapsed = score.error_of(f), score.collapsed
    size = len(score.prior.factors[f].graph)
    mean, drawn = np.zeros(size), np.empty((draws, size))
    for start, stop in zip(starts, [*starts[1:], draws], strict=True):
        noise = rng.standard_normal((stop - start + 1, collapsed.columns))
        noise[0] = 0
        fits, coef = collapsed.coef(rows[start], noise)
        values, variance = means(coef), np.full(stop - start, error.scale)
        if 0 < error.df < np.inf:
            squares, df = error.scale * error.df, error.df
            if error.profiled and f not in score.own:
                squares += max(score(rows[start : start + 1], fits).residual[0], 0)
                df += score.rank - fits[1, 0]
            variance = squares / rng.chisquare(df, stop - start)
        drawn[start:stop] = values[0] + (values[1:] - values[0]) * np.sqrt(variance)[:, None]
        mean += values[0] * (stop - start) / draws
    return mean, drawn, rows


def limits(drawn: Floats, groups: Ints, level: int, alpha: float) -> Floats:
    """Return the lower and the upper limits of one level less each later one."""
    equal = groups[:, level, None] == groups[:, level + 1 :]
    differences = np.where(equal, 0.0, drawn[:, level, None] - drawn[:, level + 1 :])
    return np.quantile(differences, [alpha / 2, 1 - alpha / 2], axis=0, method="inverted_cdf")
