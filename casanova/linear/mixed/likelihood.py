"""Estimate the variance ratios by REML or by maximum likelihood.

With P the inverse of H less its projection on the fixed columns, r = y'Py and v the residual df,
minus twice the restricted log likelihood is, but for a constant::

    log |H| + log |X'H^-1 X| + v log r

Its derivatives need only Z'Py and the traces of Z'PZ. Far from the optimum the steps are those of
iterated MINQUE, the first of which solves a balanced design; near it they are Newton's.
"""

from functools import cached_property

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.linear.mixed.products import Products, UnitProducts, triangular

MAX_STEPS = 100
# Past this ratio times a unit's weight, cross-products keep too few digits of the residual.
MAX_RATIO = 1e11
# With so few residual df, an unbalanced design's likelihood can have a second peak.
FEW_DF = 50


class Likelihood:
    """The likelihood at given variance `ratios`, with the scale at its best.

    Parameters
    ----------
    ordinary : Products
        Of fixed columns of full rank, and last the response.
    nobs : int
    ratios : (terms,) array
    restricted : bool
        Whether it is REML's.

    Attributes
    ----------
    lower : (rank, rank) array
        The Cholesky factor of X'H^-1 X.
    ssr, df, scale : float
        r, what it is divided by, and the residual variance.
    logdet : float
        The log determinant of WH.
    deviance : float
        Minus twice the log likelihood, less the log weights.
    """

    def __init__(
        self, ordinary: Products, nobs: int, ratios: Floats, restricted: bool = True
    ) -> None:
        self.ordinary, self.nobs, self.ratios, self.restricted = ordinary, nobs, ratios, restricted
        self.layout = ordinary.units.layout
        self._products = products = ordinary.generalized(ratios)
        lower = np.linalg.cholesky(products.gram)
        self.lower, self._explained, self.ssr = lower[:-1, :-1], lower[-1, :-1], lower[-1, -1] ** 2
        self.df = nobs - restricted * len(self.lower)
        self.scale, self.logdet = self.ssr / self.df, products.logdet
        self.deviance = float(
            products.logdet
            + 2 * restricted * np.log(np.diag(self.lower)).sum()
            + self.df * (np.log(2 * np.pi * self.scale) + 1)
        )

    def at(self, ratios: Floats) -> "Likelihood":
        """Return the likelihood at other ratios."""
        return Likelihood(self.ordinary, self.nobs, ratios, self.restricted)

    @property
    def coef(self) -> Floats:
        """The generalized least-squares coefficients."""
        return triangular(self.lower, self._explained, transposed=True)

    @cached_property
    def across(self) -> Floats:
        """Z'H^-1 X, in the coordinates in which X'H^-1 X is the identity."""
        return triangular(self.lower, self._products.across[:, :-1].T).T

    @cached_property
    def projected(self) -> UnitProducts:
        """Z'PZ."""
        return self._products.units.less(self.across)

    @cached_property
    def _left(self) -> Floats:
        """Z'Py."""
        return self._products.across[:, -1] - self.across @ self._explained

    @property
    def effects(self) -> list[Floats]:
        """Each term's predicted effects."""
        pairs = zip(self.ratios, self.layout.places, strict=True)
        return [ratio * self._left[place] + 0.0 for ratio, place in pairs]

    @cached_property
    def expected(self) -> Floats:
        """The expected information on each term's variance, and last on a multiple of H.

        All are in units of the scale. This is a linear map of the variance components, and the df
        of tests do not depend on which such map is used.
        """
        first, second = (self.projected if self.restricted else self._products.units).traces()
        return _bordered(second, first, self.df) / 2

    @cached_property
    def _squares(self) -> Floats:
        return self.layout.member @ self._left**2 / self.scale

    @cached_property
    def observed(self) -> Floats:
        """The observed information on the same."""
        parts = (self.layout.member * self._left).T
        second = parts.T @ self.projected.times(parts) / self.scale
        return _bordered(second, self._squares, self.df) - self.expected

    @property
    def gradient(self) -> Floats:
        """The derivative of half the deviance in the ratios."""
        return self.expected[-1, :-1] - self._squares / 2

    @property
    def stiffness(self) -> float:
        """The largest variance of a unit over that of the mean of its rows' errors."""
        return float((self.ratios[self.layout.term] * self.layout.totals).max())

    @property
    def exact(self) -> bool:
        """Whether the residual variance has all but vanished, or would be as likely smaller."""
        if self.stiffness > MAX_RATIO:
            return True
        return self.stiffness > 1e5 and self.at(4 * self.ratios).deviance < self.deviance + 1e-2


def _bordered(matrix: Floats, edge: Floats, corner: float) -> Floats:
    whole = np.full((len(edge) + 1,) * 2, float(corner))
    whole[:-1, :-1], whole[-1, :-1], whole[:-1, -1] = (matrix + matrix.T) / 2, edge, edge
    return whole


def _profiled(information: Floats) -> Floats:
    """Return the information on the ratios when the scale follows them."""
    edge = information[-1, :-1]
    return information[:-1, :-1] - np.outer(edge, edge) / information[-1, -1]


def inseparable(start: Likelihood) -> Ints:
    """Find variances that the design cannot tell apart, from the likelihood at ratios of zero.

    One term alone lies within the fixed columns. The number after the last term is the residual.
    """
    layout, information = start.layout, start.expected
    within = information[-1, :-1] <= 1e-9 * (layout.member @ layout.totals)
    if within.any():
        return np.flatnonzero(within)[:1]
    size = np.sqrt(np.diag(information))
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    return np.flatnonzero((np.abs(vectors[:, 0]) > 1e-4) & (values[0] < 1e-10))


def _bounded_step(curvature: Floats, gradient: Floats, ratios: Floats) -> Floats:
    """Minimise a quadratic over the steps that leave no ratio negative."""
    if not (np.diag(curvature) > 0).all():
        raise np.linalg.LinAlgError
    size = np.sqrt(np.diag(curvature))
    lower = np.linalg.cholesky(curvature / np.outer(size, size))
    slope = triangular(lower, gradient / size)
    step = -triangular(lower, slope, transposed=True) / size
    if (ratios + step >= 0).all():
        return step
    from scipy.optimize import nnls

    return nnls(lower.T, lower.T @ (ratios * size) - slope)[0] / size - ratios


def _step(point: Likelihood) -> Floats:
    gradient, ratios, expected = point.gradient, point.ratios, point.expected
    curvature = _profiled(expected)
    step = _bounded_step(curvature, gradient, ratios)
    if -gradient @ step > 1:
        # MINQUE divides by the scale that the step leads to, not by the present one.
        shrink = np.clip(1 - expected[-1, :-1] @ step / expected[-1, -1], 1e-3, 10)
        return _bounded_step(curvature * shrink, gradient, ratios)
    free = (ratios > 0) | (step > 0)
    try:
        curvature = _profiled(point.observed)[np.ix_(free, free)]
        step[free] = _bounded_step(curvature, gradient[free], ratios[free])
    except np.linalg.LinAlgError:
        pass  # The likelihood is not concave here, so Fisher's step stands.
    return step


def _climb(point: Likelihood) -> tuple[Likelihood, bool]:
    before = np.inf
    for _ in range(MAX_STEPS):
        if point.stiffness > MAX_RATIO:
            break
        try:
            step = _step(point)
        except np.linalg.LinAlgError:
            break
        # The square of the distance to the optimum, in standard errors.
        gain = -point.gradient @ step
        rounding = 1e-14 * (point.nobs + abs(point.deviance)) * (1 + point.stiffness)
        if gain < 1e-14 or before / 2 < gain < min(rounding, 1e-6):
            return point, True
        for length in 0.25 ** np.arange(12):
            try:
                trial = point.at(np.maximum(point.ratios + length * step, 0))
            except np.linalg.LinAlgError:
                continue
            if trial.deviance <= point.deviance - 1e-2 * length * gain + rounding:
                point, before = trial, float(gain)
                break
        else:
            break
    return point, False


def maximize(start: Likelihood) -> tuple[Likelihood, bool]:
    """Climb from `start`, and in a small design also from large ratios. Tell if that converged."""
    point, converged = _climb(start)
    if start.nobs - len(start.lower) <= FEW_DF:
        large = np.full(len(start.ratios), 1e3 / start.layout.totals.max())
        other, settled = _climb(start.at(large))
        if settled and other.deviance < point.deviance - 1e-6 and not other.exact:
            return other, True
    return point, converged
