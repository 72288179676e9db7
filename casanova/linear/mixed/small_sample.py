"""Covariances and degrees of freedom that allow for the variances being estimates.

Both take loadings on the columns of the fit. Inside, they work where X'H^-1 X is the identity.
There the coefficients' covariance is `scale` times the identity, and its derivative in term k's
variance is ``slopes[k] = X'H^-1 Z[k] Z[k]' H^-1 X``. In a balanced split plot, a whole-plot
contrast has a slope on the whole plots only, and its df come out as those of that stratum.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.linear.mixed.likelihood import Likelihood
from casanova.linear.mixed.products import triangular


def _inverse(information: Floats, free: Bools) -> Floats:
    """Return the covariance of the `free` variances, and zero for the others."""
    part = information[np.ix_(free, free)]
    size = np.sqrt(np.abs(np.outer(np.diag(part), np.diag(part))))
    covariance = np.zeros_like(information)
    covariance[np.ix_(free, free)] = np.linalg.pinv(part / size, 1e-13, hermitian=True) / size
    return covariance


class Satterthwaite:
    """The generalized least-squares covariance, with df that match its first two moments."""

    def __init__(self, fit: Likelihood) -> None:
        self.fit = fit
        self._whiten = triangular(fit.lower, np.eye(len(fit.lower))).T

    @cached_property
    def _uncertainty(self) -> Floats:
        """The covariance of the variances. One that is estimated at zero counts as known."""
        free = np.append(self.fit.ratios > 0, True)
        observed = self.fit.observed
        # Short of the optimum, the observed information can be negative.
        concave = np.linalg.slogdet(observed[np.ix_(free, free)])[0] > 0
        return _inverse(observed if concave else self.fit.expected, free)

    @cached_property
    def _slopes(self) -> Floats:
        across, layout = self.fit.across, self.fit.layout
        parts = (across[place] for place in layout.places)
        return np.array([*(part.T @ part for part in parts), np.eye(across.shape[1])])

    def _df(self, slopes: Floats) -> Floats:
        """Return the df of functions, given their variances' derivatives as columns."""
        spread = ((self._uncertainty @ slopes) * slopes).sum(axis=0)
        # A function that is always zero has no variance to be unsure of.
        known = np.full(len(spread), float(self.fit.df))
        return np.divide(2 * slopes[-1] ** 2, spread, out=known, where=spread > 0)

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""
        return loadings @ self._whiten * np.sqrt(self.fit.scale)

    def df(self, form: Callable[[Floats], Floats]) -> Floats:
        """Return each function's df."""
        return self._df(np.array([form(self._whiten @ m @ self._whiten.T) for m in self._slopes]))

    def pooled_df(self, loadings: Floats) -> float:
        """Return the df of the sum of some functions' variances."""
        return float(self.df(lambda m: np.atleast_1d(np.vdot(loadings @ m, loadings)))[0])

    @property
    def residual_df(self) -> float:
        """The df of the residual variance."""
        return float(2 / self._uncertainty[-1, -1])

    def _canonical(self, loadings: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Turn orthonormal loadings into contrasts that are also independent, of variance one.

        Unlike the eigenvectors of some coding's contrasts, these ignore the order of the levels.
        """
        root = loadings @ self._whiten
        variances, turn = np.linalg.eigh(root @ root.T)
        turn = turn.T / np.sqrt(variances)[:, None]
        return turn @ root, turn @ values / np.sqrt(self.fit.scale)

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return F, and the df that give it the mean of its squared t's (Fai and Cornelius)."""
        contrasts, t = self._canonical(loadings, values)
        each = self._df(((contrasts @ self._slopes) * contrasts).sum(axis=2))
        # Up to 2 df that mean is infinite.
        df = each.min() if each.min() <= 2 else 2 + 1 / np.mean(1 / (each - 2))
        return float(np.mean(t**2)), float(df)


class KenwardRoger(Satterthwaite):
    """Kenward and Roger (1997): the covariance is also inflated, and F is scaled."""

    @cached_property
    def _uncertainty(self) -> Floats:
        return _inverse(self.fit.expected, np.ones(len(self.fit.expected), bool))

    @cached_property
    def _inflation(self) -> Floats:
        """A root of the adjusted covariance over `scale`."""
        fit, total = self.fit, np.eye(len(self.fit.lower))
        for member, weights in zip(fit.layout.member, self._uncertainty, strict=False):
            weighted = fit.across * weights[fit.layout.term, None]
            total += 2 * weighted.T @ fit.projected.times(fit.across * member[:, None])
        return np.linalg.cholesky((total + total.T) / 2)

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""
        return super().root(loadings) @ self._inflation

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return the scaled F and its df. The letters are those of the paper."""
        contrasts, t = self._canonical(loadings, values)
        root, q = contrasts @ self._inflation, len(t)
        statistic = float(t @ np.linalg.solve(root @ root.T, t) / q)
        slopes = contrasts @ self._slopes @ contrasts.T
        traces, flat = np.einsum("kii->k", slopes), slopes.reshape(len(slopes), -1)
        a1, a2 = traces @ self._uncertainty @ traces, (self._uncertainty * (flat @ flat.T)).sum()
        # Within one stratum F is exact, and the formulas below can be 0 / 0.
        if a1 < (1 - 1e-8) * q * a2 and a2 < q:
            b = (a1 + 6 * a2) / (2 * q)
            g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
            c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
            rho_q = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b)
            df = 4 + (q + 2) / (rho_q - 1)
            if df > 2:
                return float(statistic * df * (1 - a2 / q) / (df - 2)), float(df)
        return statistic, float(2 * q / a2)
