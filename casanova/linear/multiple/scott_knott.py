"""Scott and Knott's (1974) clustering of means into groups that do not overlap.

Take the sorted means 1, 2, 9, each with variance 0.5 on 6 df. The best cut is 1, 2 | 9, with a
sum of squares B = 37.5 between its sides. The pooled variance is (38 + 6 * 0.5) / (3 + 6) = 4.56,
and pi / (2 (pi - 2)) * B / 4.56 = 11.3 exceeds 7.16, the 5% point of chi-squared on 3 / (pi - 2)
df. So the cut stands, and each side is tried in turn: 1 | 2 gives 1.57, and is not cut.
"""

import numpy as np
from scipy import special

from casanova.arrays import Floats, Ints


def scott_knott(means: Floats, variance: Floats, df: float, alpha: float = 0.05) -> Ints:
    """Group means, numbering the groups from the lowest up.

    Parameters
    ----------
    means : (levels,) array
    variance : (levels,) or (levels, levels) array
        The variances of independent means, or their covariance. Only the variances of
        differences count, so what all the means share, such as a block effect, drops out.
    df : float
        The error df, which may be infinite.
    alpha : float
        The level of each test.

    Examples
    --------
    >>> scott_knott(np.array([9.0, 1.0, 2.0]), np.full(3, 0.5), 6).tolist()
    [1, 0, 0]
    """
    order = np.argsort(means, kind="stable")
    starts_group = np.zeros(len(means), bool)
    pending = [(0, len(means))]
    while pending:
        start, stop = pending.pop()
        members, k = order[start:stop], stop - start
        if k < 2 or means[members[0]] == means[members[-1]]:
            continue
        deviation, left = means[members] - means[members].mean(), np.arange(1, k)
        between = np.cumsum(deviation)[:-1] ** 2 * k / (left * (k - left))
        if variance.ndim == 1:
            error = variance[members].mean()
        else:
            own = variance[np.ix_(members, members)]
            error = (np.trace(own) - own.sum() / k) / (k - 1)
        pooled = deviation @ deviation / (k + df) + error / (1 + k / df)
        if np.pi / (2 * (np.pi - 2)) * between.max() > pooled * special.chdtri(
            k / (np.pi - 2), alpha
        ):
            # Of cuts that tie, the lowest, whatever the rounding.
            cut = start + 1 + int(np.argmax(between >= between.max() * (1 - 1e-10)))
            starts_group[cut] = True
            pending += [(start, cut), (cut, stop)]
    return np.cumsum(starts_group)[np.argsort(order)]
