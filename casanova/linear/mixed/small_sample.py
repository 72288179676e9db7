"""Covariances and degrees of freedom that allow for the variances being estimates.

Both classes take loadings on the coordinates of the fit. Inside, they work where X'H^-1 X is the
identity. There the coefficients' covariance is the scale times the identity, and its derivative
in parameter k is the scale times ``slopes[k]``. In a balanced split plot, a whole-plot contrast
has a slope only in the whole-plot variance, and its df come out as those of that error stratum.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from casanova.arrays import Floats
from casanova.linear.mixed.domain import Domain
from casanova.linear.mixed.likelihood import Likelihood

# On fewer df than this a test has no power at all, and its critical values cannot be computed.
LEAST_DF = 0.1


def _inverse(information: Floats, directions: Floats, added: Floats | float = 0.0) -> Floats:
    """Return the covariance of estimates that can move only in some directions.

    Raises `LinAlgError` if the information, with the `added` diagonal, is indefinite.
    """
    part = directions.T @ information @ directions + np.eye(directions.shape[1]) * added
    size = np.sqrt(np.abs(np.diag(part)))
    size[size == 0] = 1.0
    values, vectors = np.linalg.eigh(part / np.outer(size, size))
    if values.min(initial=0) < -1e-6:
        raise np.linalg.LinAlgError
    kept = values > 1e-12
    root = directions / size @ vectors[:, kept] / np.sqrt(values[kept])
    return root @ root.T


class Contrasts(NamedTuple):
    """A hypothesis as independent contrasts of variance one.

    Attributes
    ----------
    loadings, t : arrays
        Those contrasts that the covariance parameters affect, and their t ratios.
    others, squares : int, float
        How many more there are, which have the residual error alone, and their sum of t².
    """

    loadings: Floats
    t: Floats
    others: int
    squares: float

    @property
    def df(self) -> int:
        """The number of contrasts."""
        return len(self.t) + self.others

    @property
    def statistic(self) -> float:
        """Wald's F."""
        return float(self.t @ self.t + self.squares) / self.df


class Satterthwaite:
    """The generalized least-squares covariance, with df that match its first two moments.

    Parameters
    ----------
    fit : Likelihood
    domain : Domain
    scale : float, optional
        The scale of a working model, whose parameters come from another likelihood. The expected
        information is then used, since `fit` is not at its own peak.
    scale_is_known : bool
        Whether that scale is no estimate, as a Poisson model's is not.
    """

    def __init__(
        self,
        fit: Likelihood,
        domain: Domain,
        scale: float | None = None,
        scale_is_known: bool = False,
    ) -> None:
        self.fit, self.domain, self.scale_is_known = fit, domain, scale_is_known
        self.scale, self._at_peak = fit.scale if scale is None else scale, scale is None

    def _with_scale(self, directions: Floats) -> Floats:
        return linalg.block_diag(directions, np.ones((1, 0 if self.scale_is_known else 1)))

    @cached_property
    def _uncertainty(self) -> Floats:
        """The covariance of the parameters. One that is estimated at a bound counts as known."""
        fit = self.fit
        directions, added = self.domain.tangent(fit.parameters, fit.gradient * self._at_peak)
        directions = self._with_scale(directions)
        if self._at_peak:
            try:
                return _inverse(fit.observed, directions, np.append(added, 0.0))
            except np.linalg.LinAlgError:
                pass  # Short of a peak, the observed information can be indefinite.
        return _inverse(fit.scoring, directions)

    @cached_property
    def _slopes(self) -> Floats:
        return np.array([*self.fit.slopes(), np.eye(len(self.fit.root))])

    def _df(self, slopes: Floats) -> Floats:
        """Return the df of functions, given the derivatives of their variances as columns."""
        spread = ((self._uncertainty @ slopes) * slopes).sum(axis=0)
        # A function that is always zero has no variance to be unsure of.
        known = np.full(len(spread), np.inf if self.scale_is_known else float(self.fit.df))
        unsure = spread > 1e-12 * slopes[-1] ** 2
        return np.maximum(np.divide(2 * slopes[-1] ** 2, spread, out=known, where=unsure), LEAST_DF)

    def _times(self, loadings: Floats, root: Floats) -> Floats:
        """Multiply by the matrix that is `root` in the fit's subspace, and the identity outside."""
        if (subspace := self.fit.subspace) is None:
            return loadings @ root
        return loadings + loadings @ subspace @ (root - np.eye(len(root))) @ subspace.T

    def whiten(self, loadings: Floats) -> Floats:
        """Return R such that ``scale * R @ R.T`` is the generalized least-squares covariance."""
        return self._times(loadings, self.fit.root)

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""
        return self.whiten(loadings) * np.sqrt(self.scale)

    def df(self, form: Callable[[Floats], Floats]) -> Floats:
        """Return each function's df."""
        subspace = self.fit.subspace
        root = self.fit.root if subspace is None else subspace @ self.fit.root
        slopes = np.array([form(root @ slope @ root.T) for slope in self._slopes])
        if subspace is not None:
            slopes[-1] += form(np.eye(len(subspace)) - subspace @ subspace.T)
        return self._df(slopes)

    def pooled_df(self, loadings: Floats) -> float:
        """Return the df of the sum of some functions' variances."""
        return float(self.df(lambda m: np.atleast_1d(np.vdot(loadings @ m, loadings)))[0])

    @property
    def residual_df(self) -> float:
        """The df of the scale."""
        return np.inf if self.scale_is_known else float(2 / self._uncertainty[-1, -1])

    def _contrasts(self, loadings: Floats, values: Floats) -> Contrasts:
        """Turn orthonormal loadings into contrasts that are also independent, of variance one.

        Unlike the eigenvectors of some coding's contrasts, these ignore the order of the levels.
        """
        values, subspace = values / np.sqrt(self.scale), self.fit.subspace
        count, squares = len(values), 0.0
        outside: Floats | float = 0.0
        if subspace is not None:
            turn, loadings = np.linalg.qr(loadings @ subspace)
            squares = float(np.sum((values - turn @ (turn.T @ values)) ** 2))
            values, outside = turn.T @ values, np.eye(len(loadings)) - loadings @ loadings.T
        root = loadings @ self.fit.root
        variances, turn = np.linalg.eigh(root @ root.T + outside)
        turn = turn.T / np.sqrt(variances)[:, None]
        return Contrasts(turn @ root, turn @ values, count - len(values), squares)

    def _moments(self, contrasts: Contrasts) -> tuple[float, float]:
        """Return Kenward and Roger's A1 and A2, which say how uncertain Wald's F is."""
        slopes = contrasts.loadings @ self._slopes @ contrasts.loadings.T
        slopes[-1] = np.eye(len(contrasts.t))
        traces, flat = np.einsum("kii->k", slopes).copy(), slopes.reshape(len(slopes), -1)
        products = flat @ flat.T
        traces[-1] = products[-1, -1] = contrasts.df
        return traces @ self._uncertainty @ traces, (self._uncertainty * products).sum()

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return F, and the df that give it the mean of its squared t's (Fai and Cornelius)."""
        contrasts = self._contrasts(loadings, values)
        own = ((contrasts.loadings @ self._slopes) * contrasts.loadings).sum(axis=2)
        slopes = np.pad(own, ((0, 0), (0, contrasts.others)))
        slopes[-1] = 1.0
        each = self._df(slopes)
        # Up to 2 df that mean is infinite.
        if not 2 < each.min() < np.inf:
            return contrasts.statistic, float(each.min())
        return contrasts.statistic, float(2 + 1 / np.mean(1 / (each - 2)))


class Welch(Satterthwaite):
    """Satterthwaite's df for single functions, and a corrected F for several.

    With a variance for each group, Wald's F rejects too often even on Fai and Cornelius's df. Here
    its mean and variance are matched to first order. That gives Welch's (1951) test in a one-way
    design, and leaves an exact F test unchanged.
    """

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return the scaled F and its df."""
        contrasts = self._contrasts(loadings, values)
        q, (a1, a2) = contrasts.df, self._moments(contrasts)
        df = 2 * q * (q + 2) / (a1 + 2 * a2)
        return float(contrasts.statistic / (1 + a2 / q - 2 / df)), float(df)


class KenwardRoger(Satterthwaite):
    """Kenward and Roger (1997): the covariance is also inflated, and F is scaled.

    The inflation leaves out the second derivatives of H, which vanish for random effects, group
    variances and an unstructured covariance, and otherwise depend on the choice of parameters.
    """

    @cached_property
    def _uncertainty(self) -> Floats:
        directions = self._with_scale(np.eye(self.domain.size))
        try:
            return _inverse(self.fit.expected, directions)
        except np.linalg.LinAlgError:
            return _inverse(self.fit.scoring, directions)

    @cached_property
    def _inflation(self) -> Floats:
        """A root of the adjusted covariance over the unadjusted one."""
        covariance = self._uncertainty[:-1, :-1]
        size = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
        total = np.eye(len(self.fit.root))
        for direction in (size[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T:
            total += 2 * self.fit.inflation(direction)
        return np.linalg.cholesky((total + total.T) / 2)

    def root(self, loadings: Floats) -> Floats:
        """Return R such that the functions' covariance is ``R @ R.T``."""
        return self._times(loadings, self.fit.root @ self._inflation) * np.sqrt(self.scale)

    def joint(self, loadings: Floats, values: Floats) -> tuple[float, float]:
        """Return the scaled F and its df. The letters are those of the paper."""
        contrasts = self._contrasts(loadings, values)
        q, t, own = contrasts.df, contrasts.t, contrasts.loadings
        root = own @ self._inflation
        adjusted = np.eye(len(t)) + root @ root.T - own @ own.T
        statistic = float(t @ np.linalg.solve(adjusted, t) + contrasts.squares) / q
        a1, a2 = self._moments(contrasts)
        # Within one stratum F is exact, and the formulas below can be 0 / 0.
        if a1 < (1 - 1e-8) * q * a2 and a2 < q:
            b = (a1 + 6 * a2) / (2 * q)
            g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
            c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 * (1 - g))
            rho_q = ((1 - a2 / q) / (1 - c2 * b)) ** 2 * (1 + c1 * b) / (1 - c3 * b)
            df = 4 + (q + 2) / (rho_q - 1)
            if df > 2:
                return float(statistic * df * (1 - a2 / q) / (df - 2)), float(df)
        return statistic, float(2 * q / a2) if a2 > 0 else np.inf
