"""Test whether counts vary more than their family allows.

Pearson's statistic has a chi-squared distribution only if the expected counts are large. With an
expected count of 0.1, a single row with a 2 adds 36 to it. So this test uses Farrington's (1996)
form of the statistic, whose mean and variance hardly depend on the expected counts, and refers it
to a chi-squared distribution that is shifted and scaled to have its skewness as well.
"""

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.linear.glm.distributions.base import Distribution
from casanova.linear.glm.distributions.exponential import ExponentialFamily
from casanova.linear.sample import Sample


def overdispersion_pvalue(own: Distribution, rows: Sample, mean: Floats, df: float) -> float:
    """Return the upper tail of the statistic, given the rows' fitted means and the residual df.

    It is NaN where the data cannot vary too much, as single trials cannot.
    """
    if not isinstance(own, ExponentialFamily) or df < 1:
        return np.nan
    variance, tilt, size = own.variance(mean), own.variance_slope(mean), rows.weight / rows.count
    residual, share = rows.y - mean, df / rows.nobs
    squares = rows.within + rows.weight * residual**2 - rows.count * tilt * residual
    # Each row's term has the variance 2 * room. That is zero for a single binomial trial.
    room = np.maximum(1 + own.polynomial[2] / size, 0.0)
    second = 2 * share * rows.count @ room
    if second < 1e-9:
        return np.nan
    third = 4 * share * rows.count @ (room * (tilt**2 / (size * variance) + 2 * room))
    excess = ((squares / variance - rows.count) * (room > 0)).sum()
    excess += (1 - share) * rows.count @ (room > 0)
    matched = 8 * second**3 / third**2
    return float(special.chdtrc(matched, max(matched + excess * np.sqrt(2 * matched / second), 0)))
