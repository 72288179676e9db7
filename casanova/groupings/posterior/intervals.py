"""Draw a factor's means under sampled groupings, for intervals that allow for their choice."""

from collections.abc import Callable

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.posterior.sampler import WeightedGroupings
from casanova.groupings.posterior.score import GroupingScore


def draw_means(
    score: GroupingScore,
    found: WeightedGroupings,
    f: int,
    means: Callable[[Floats], Floats],
    draws: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Ints]:
    """Draw the means of factor `f` from their posterior distribution.

    `means` maps rows of coefficients to rows of means. Return the posterior mean of each level, the
    (draws, levels) means that were drawn, and the factor's groups in each draw.
    """
    # Evenly spaced picks give each grouping its share of the draws, to within one.
    spots = (np.arange(draws) + rng.random()) / draws * found.weight.sum()
    rows = found.rows[np.cumsum(found.weight)[:-1].searchsorted(spots)].astype(np.int64)
    starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))
    error = score.error_of(f)
    size = len(score.prior.factors[f].graph)
    mean, drawn = np.zeros(size), np.empty((draws, size))
    for start, stop in zip(starts, [*starts[1:], draws], strict=True):
        noise = rng.standard_normal((stop - start + 1, score.fits.n_columns))
        noise[0] = 0
        fits, coef = score.fits.solve(rows[start], noise)
        values, variance = means(coef), np.full(stop - start, error.scale)
        if 0 < error.df < np.inf:
            squares, df = error.scale * error.df, error.df
            if error.profiled and f not in score.upper_errors:
                squares += max(score(rows[start : start + 1], fits).residual[0], 0)
                df += score.rank - fits[1, 0]
            variance = squares / rng.chisquare(df, stop - start)
        drawn[start:stop] = values[0] + (values[1:] - values[0]) * np.sqrt(variance)[:, None]
        mean += values[0] * (stop - start) / draws
    return mean, drawn, score.prior.unpack(rows)[f]


def limits(drawn: Floats, groups: Ints, level: int, alpha: float) -> Floats:
    """Return the lower and upper limits of the difference of `level` from each later level."""
    equal = groups[:, level, None] == groups[:, level + 1 :]
    differences = np.where(equal, 0.0, drawn[:, level, None] - drawn[:, level + 1 :])
    return np.quantile(differences, [alpha / 2, 1 - alpha / 2], axis=0, method="inverted_cdf")
