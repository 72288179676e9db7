"""The step-down range tests of Student, Newman and Keuls, and of Duncan.

With sorted means A, B, C, D, the range A-D is tested as that of four means. If it is significant,
A-C and B-D are tested as ranges of three, and so on inwards. If A-C is not, then A-B and B-C are
not tested, however large they are.
"""

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.linear.multiple.studentized import range_sf

# Duncan's level for many means is so near 1 that rounding would decide the test.
_LEAST_PROTECTION = 1e-7


def most_for_duncan(alpha: float) -> int:
    """Return the number of means up to which Duncan's test can be computed."""
    return 1 + max(int(np.log(_LEAST_PROTECTION) / np.log1p(-alpha)), 1)


def step_down(statistic: Floats, df: Floats, method: str, alpha: float) -> Bools:
    """Mark the pairs that "snk" or "duncan" does not separate.

    Parameters
    ----------
    statistic, df : (levels, levels) arrays
        Each pair's own t ratio and df, with the levels sorted by mean. A pair with NaN has no
        test, and is marked only if it lies within a wider range that is marked.

    Examples
    --------
    >>> means = np.array([0.0, 2.2, 2.3])
    >>> step_down(means[:, None] - means, np.full((3, 3), 30), "snk", 0.05)[0].tolist()
    [True, True, True]
    >>> step_down(means[:, None] - means, np.full((3, 3), 30), "duncan", 0.05)[0].tolist()
    [True, False, False]
    """
    k = len(statistic)
    same, wider = np.eye(k, dtype=bool), np.zeros(0, bool)
    for size in range(k, 1, -1):
        level = alpha if method == "snk" else -np.expm1((size - 1) * np.log1p(-alpha))
        low = np.arange(k - size + 1)
        high, equal = low + size - 1, np.append(wider, False) | np.append(False, wider)
        if not equal.all():
            pairs = low[~equal], high[~equal]
            equal[~equal] = range_sf(np.sqrt(2) * np.abs(statistic[pairs]), size, df[pairs]) > level
        same[low, high] = same[high, low] = wider = equal
    return same
