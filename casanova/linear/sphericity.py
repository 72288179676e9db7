"""Tests of sphericity, and the corrections of Greenhouse and Geisser and of Huynh and Feldt.

The residuals of repeated measures form a table of subjects by occasions. Orthonormal contrasts
between the occasions turn each subject's row into one value for each degree of freedom of a term.
The term's F test is exact if those values are uncorrelated and have one variance, which is called
sphericity. With 3 days, and contrast variances of 9 and 1, Greenhouse and Geisser's epsilon is
(9 + 1)² / (2 (81 + 1)) = 0.61, and the term's 2 df count as 1.22.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from casanova.arrays import Floats


@dataclass(frozen=True)
class ContrastCovariance:
    """The residual cross-products of a term's within-subject contrasts.

    Attributes
    ----------
    eigenvalues : array
        Those that are zero because there are fewer subjects than contrasts may be left out.
    size : int
        The number of contrasts.
    df : int
        The number of subjects, less the number of parameters between subjects.
    """

    eigenvalues: Floats
    size: int
    df: int

    @property
    def greenhouse_geisser(self) -> float:
        """Greenhouse and Geisser's epsilon."""
        values = self.eigenvalues
        return float(values.sum() ** 2 / (self.size * values @ values))

    @property
    def huynh_feldt(self) -> float:
        """Huynh and Feldt's epsilon, with Lecoutre's correction for several groups; at most 1."""
        kept = self.size * self.greenhouse_geisser
        if self.df < 2:
            return np.nan if self.size > 1 else 1.0
        above, below = (self.df + 1) * kept - 2, self.size * (self.df - kept)
        return above / below if above < below else 1.0

    @property
    def mauchly(self) -> tuple[float, float]:
        """Mauchly's W, and its p-value by Box's series to the second order."""
        p, n = self.size, self.df
        if p == 1 or n < p:
            return 1.0 if p == 1 else np.nan, np.nan
        log_w = np.log(np.maximum(self.eigenvalues / self.eigenvalues.mean(), 1e-300)).sum()
        effective = n - (2 * p**2 + p + 2) / (6 * p)
        second = (p + 2) * (p - 1) * (p - 2) * (2 * p**3 + 6 * p**2 + 3 * p + 2)
        tails = special.chdtrc(p * (p + 1) / 2 + np.array([-1, 3]), max(-effective * log_w, 0))
        pvalue = tails[0] + second / (288 * (p * effective) ** 2) * (tails[1] - tails[0])
        return float(np.exp(log_w)), min(float(pvalue), 1.0)

    @property
    def pvalue(self) -> float:
        """The p-value of Mauchly's test or, with few subjects, of John's.

        Box's series rejects too often unless the df are about twice the number of contrasts.
        """
        p, n = self.size, self.df
        if n >= 2 * p:
            return self.mauchly[1]
        statistic = n * p * (1 / self.greenhouse_geisser - 1) / 2
        return float(special.chdtrc(p * (p + 1) / 2 - 1, statistic))
