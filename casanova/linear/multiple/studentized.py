"""The studentized range, and the largest of several t statistics in general.

``scipy.stats.studentized_range`` is not used because it takes 5-10 ms a value, which is minutes
for all pairs of 200 levels, and because it loses the far tail: below about 1e-9 it returns zero
or a constant.

Here a p-value is the raw t p-value times a factor between 1 and the number of comparisons. With
a known variance that factor is a smooth function of the statistic, tabulated once per family.
With an estimated variance it is the average of that function over the estimate, given that the
one comparison exceeds. No small probability is found by subtraction, so the tail keeps its
relative accuracy.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from scipy import special

from casanova.arrays import Floats

_SQRT2 = float(np.sqrt(2))
_DEGREE = 9  # of the polynomial on each panel of a table
_DEPTH = 25.0  # integrals stop where the density has fallen by exp(-_DEPTH)
_CHUNK = 2**15  # quadrature nodes held at once, few enough to stay in cache
_MAX_DF = 1e15  # stands in for infinity


def t_pvalue(statistic: ArrayLike, df: ArrayLike) -> Floats:
    """Return the two-sided p-value of a single t statistic."""
    return np.asarray(2 * special.stdtr(np.minimum(df, _MAX_DF), -np.abs(statistic)))


def t_upper(statistic: ArrayLike, df: ArrayLike) -> Floats:
    """Return the one-sided p-value of a single t statistic."""
    return np.asarray(special.stdtr(np.minimum(df, _MAX_DF), np.negative(statistic)))


def t_critical(alpha: float, df: ArrayLike, one_sided: bool = False) -> Floats:
    """Return the critical value of a single t statistic."""
    return np.asarray(-special.stdtrit(np.minimum(df, _MAX_DF), alpha if one_sided else alpha / 2))


class MaxT:
    """Distribution of the largest absolute value of t statistics with one variance estimate.

    Parameters
    ----------
    ratio : callable
        Maps a vector ``x`` to ``P(max |Z_i| > x) / P(|Z_1| > x)`` for the standard normal
        numerators ``Z``.
    size : int
        Number of statistics, which bounds the ratio.
    end : float
        The ratio is taken as constant beyond this point.
    offset, width : float
        The log ratio is stored as polynomials on panels of this width in ``log(x + offset)``.
    """

    def __init__(
        self,
        ratio: Callable[[Floats], Floats],
        size: int,
        *,
        end: float,
        offset: float,
        width: float,
    ) -> None:
        self.size = size
        self._end, self._offset, self._width = end, offset, width
        panels = int(np.log1p(end / offset) / width) + 1
        # Chebyshev nodes that include the ends, so that neighbouring panels meet.
        nodes = chebyshev.chebpts2(_DEGREE + 1) / 2
        x = offset * np.expm1(width * (np.arange(panels) + 0.5 + nodes[:, None]))
        values = np.log(ratio(x.ravel())).reshape(x.shape)
        self._coefficients = np.linalg.solve(np.vander(nodes), values)

    def sf(self, t: ArrayLike, df: ArrayLike) -> Floats:
        """Return the probability that the largest absolute statistic exceeds ``t``."""
        t, df = np.broadcast_arrays(np.maximum(t, 0.0, dtype=float), np.asarray(df, dtype=float))
        p = t_pvalue(t, df)
        inside = (p > 0) & (p < 1)
        if self.size > 1 and inside.any():
            factor = self.factor(t[inside], np.minimum(df[inside], _MAX_DF))
            p[inside] = np.minimum(p[inside] * np.clip(factor, 1, self.size), 1)
        return p

    def isf(self, alpha: float, df: ArrayLike) -> Floats:
        """Return what the largest absolute statistic exceeds with probability ``alpha``."""
        df = np.minimum(df, _MAX_DF, dtype=float)
        valid = df > 0
        if not 0 < alpha < 1:
            return np.where(valid, {0.0: np.inf, 1.0: 0.0}.get(alpha, np.nan), np.nan)
        distinct, inverse = np.unique(df[valid], return_inverse=True)
        span = np.log(distinct[-1] / distinct[0]) if distinct.size else 0.0
        nodes = min(int(4 + 14 * np.sqrt(span) + 4 * span), 128)
        if distinct.size > nodes and span > 1e-9:
            # Where every pair has its own df, it pays that the quantile is smooth in log df.
            log_t = chebyshev.Chebyshev.interpolate(
                lambda log_df: self._log_quantile(alpha, np.exp(log_df)),
                nodes - 1,
                domain=np.log(distinct[[0, -1]]),
            )(np.log(distinct))
        else:
            log_t = self._log_quantile(alpha, distinct)
        result = np.full(df.shape, np.nan)
        result[valid] = np.exp(log_t)[inverse]
        return result

    def _ratio(self, x: Floats) -> Floats:
        """Look up the tabulated `ratio` for a known variance."""
        position = np.log1p(np.minimum(x, self._end) / self._offset) / self._width
        panel = np.minimum(position.astype(np.intp), self._coefficients.shape[1] - 1)
        position -= panel + 0.5
        value = self._coefficients[0].take(panel)
        for row in self._coefficients[1:]:
            value *= position
            value += row.take(panel)
        return np.exp(value)

    def factor(self, t: Floats, df: Floats) -> Floats:
        """Average the ratio at ``t * s`` over the scale estimate ``s``, given ``|Z_1| > t * s``.

        With ``s = exp(v) * sqrt(df / (df + t**2))``, the density of ``v`` is proportional to
        ``exp(df * (v - expm1(2 * v) / 2)) * erfcx(t * s / sqrt(2))``. It peaks near zero however
        large ``t`` is, and on such a smooth bump the trapezoid rule converges geometrically.
        """
        centre = t / np.hypot(1, t / np.sqrt(df))
        log_size = np.log(self.size)
        # Bounds on the roots of expm1(2 * v) - 2 * v = drop. The upper one lies deeper because
        # the ratio can grow by a factor of `size` on that side.
        drop = 2 * _DEPTH / df
        low = -np.minimum(drop + np.sqrt(2 * drop), drop + 1) / 2
        drop = 2 * (_DEPTH + log_size) / df
        span = np.log1p(drop + np.sqrt(2 * drop)) / 2 - low
        # The step must resolve both the density and the ratio, which steepens with the size.
        needed = span * np.hypot(2 * np.sqrt(df), 5 + 2.5 * log_size)
        # Rounding up to a few counts lets values with different df share an array.
        counts = np.ceil(2 ** (np.ceil(3 * np.log2(needed)) / 3)).astype(int)

        factor = np.empty(t.size)
        for count in np.unique(counts):
            grid = np.linspace(0, 1, count + 1)
            rows = np.flatnonzero(counts == count)
            step = max(_CHUNK // count, 1)
            for start in range(0, rows.size, step):
                at = rows[start : start + step]
                v = low[at, None] + span[at, None] * grid
                x = centre[at, None] * np.exp(v)
                weight = np.exp(df[at, None] * (v - np.expm1(2 * v) / 2))
                weight *= special.erfcx(x / _SQRT2)
                factor[at] = (weight * self._ratio(x)).sum(axis=1) / weight.sum(axis=1)
        return factor

    def _log_quantile(self, alpha: float, df: Floats) -> Floats:
        """Solve ``sf = alpha`` for the log quantile, by the secant method.

        The unadjusted and the Bonferroni quantile bracket the root.
        """

        def excess(log_t: Floats, df: Floats) -> Floats:
            return np.log(np.maximum(self.sf(np.exp(log_t), df), 5e-324)) - np.log(alpha)

        # The margin covers the error of the t quantile in older versions of scipy.
        low = np.log(t_critical(alpha, df)) - 1e-4
        high = np.log(t_critical(alpha / self.size, df)) + 1e-4
        last, f_last = high.copy(), excess(high, df)
        root = high - 0.05 * (high - low)
        at = np.arange(df.size)
        for _ in range(100):
            if not at.size:
                break
            x = root[at]
            f = excess(x, df[at])
            low[at], high[at] = np.where(f > 0, x, low[at]), np.where(f > 0, high[at], x)
            with np.errstate(divide="ignore", invalid="ignore"):
                secant = x - f * (x - last[at]) / (f - f_last[at])
            bracketed = (secant >= low[at]) & (secant <= high[at])
            root[at] = np.where(bracketed, secant, (low[at] + high[at]) / 2)
            last[at], f_last[at] = x, f
            at = at[np.abs(root[at] - x) > 1e-12]
        return root


class SignedMaxT:
    """Distribution of the largest of several t statistics, for one-sided tests.

    The parameters are those of `MaxT`, but `ratio` is defined without absolute values.
    """

    def __init__(self, ratio: Callable[[Floats], Floats], size: int, **table: float) -> None:
        from scipy.interpolate import CubicSpline

        self._positive = MaxT(ratio, size, **table)
        # Below zero a p-value exceeds a half, so a plain table is accurate enough.
        x = -8.5 * np.linspace(1, 0, 200) ** 2
        self._negative = CubicSpline(x, ratio(x) * special.ndtr(-x))

    def sf(self, t: ArrayLike, df: ArrayLike) -> Floats:
        """Return the probability that the largest statistic exceeds ``t``."""
        t, df = np.broadcast_arrays(np.asarray(t, float), np.minimum(df, _MAX_DF, dtype=float))
        p = np.array(special.stdtr(df, -t))
        above, below = (t > 0) & (p > 0), (t <= 0) & (p < 1)
        p[above] *= np.clip(self._positive.factor(t[above], df[above]), 1, self._positive.size)
        # The scale estimate, at the quantiles of evenly spaced normal scores.
        z, half = np.linspace(-6.5, 6.5, 105), np.minimum(df[below, None], 1e7) / 2
        s = np.sqrt(special.gammaincinv(half, special.ndtr(z)) / half)
        tails, weight = self._negative(np.maximum(t[below, None] * s, -8.5)), np.exp(-(z**2) / 2)
        p[below] = np.maximum(tails @ weight / weight.sum(), p[below])
        return np.minimum(p, 1)

    def isf(self, alpha: float, df: ArrayLike) -> Floats:
        """Return the value that the largest statistic exceeds with probability ``alpha``."""
        distinct, inverse = np.unique(np.minimum(df, _MAX_DF, dtype=float), return_inverse=True)
        low, high = (-special.stdtrit(distinct, p) for p in (alpha, alpha / self._positive.size))
        for _ in range(45):
            middle = (low + high) / 2
            short = self.sf(middle, distinct) > alpha
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high[inverse].reshape(np.shape(df))


def range_sf(q: ArrayLike, k: int, df: ArrayLike) -> Floats:
    """Return the upper tail probability of the studentized range.

    Parameters
    ----------
    q : array_like
        Range of the means over the standard error of one mean, that is ``sqrt(2) * |t|``.
    k : int
        Number of means, at least 2.
    df : array_like
        Degrees of freedom, real and at least 1. Broadcast against ``q``.

    Returns
    -------
    ndarray
        Between the raw and the Bonferroni p-value. NaN where ``q`` or ``df`` is NaN.

    Examples
    --------
    >>> range_sf([0.0, 3.5, 30.0], 3, 24).round(5)
    array([1.     , 0.05241, 0.     ])
    """
    return _range(k).sf(np.asarray(q, dtype=float) / _SQRT2, df)


def range_isf(alpha: float, k: int, df: ArrayLike) -> Floats:
    """Return the studentized range of ``k`` means that is exceeded with probability ``alpha``.

    The inverse of `range_sf`, with the shape of ``df``.
    """
    df = np.asarray(df, dtype=float)
    # In a balanced design the pairs' df differ only by rounding error.
    if df.size and df.min() > 0 and df.max() <= df.min() * (1 + 1e-11):
        return np.full(df.shape, _range_quantile(float(alpha), k, float(f"{df.min():.12g}")))
    return np.asarray(_SQRT2 * _range(k).isf(alpha, df))


@lru_cache(maxsize=4096)
def _range_quantile(alpha: float, k: int, df: float) -> float:
    """Return one quantile. Many responses of one trial all ask for the same."""
    return float(_SQRT2 * _range(k).isf(alpha, df))


@lru_cache(maxsize=64)
def _range(k: int) -> MaxT:
    """Return the distribution of the largest t among all pairs of ``k`` independent means."""
    # The ratio is within about k * exp(-x**2 / 6) of its limit, relatively.
    return MaxT(lambda x: _range_ratio(x, k), k * (k - 1) // 2, end=15.5, offset=2.0, width=0.06)


def _range_ratio(x: Floats, k: int) -> Floats:
    """Return the tail of the range of ``k`` normals at ``sqrt(2) * x``, over that of two."""
    w = _SQRT2 * x[:, None]
    # Integrate over the largest value, which lies near its usual place or else near w / 2.
    step = 1 / (3 * np.sqrt(2 * np.log(k) + 2))
    z = np.arange(special.ndtri(np.exp(-30 / k)), w.max() / 2 + 6, step)
    log_cdf = special.log_ndtr(z)
    density = k * np.exp((k - 1) * log_cdf - z**2 / 2) / np.sqrt(2 * np.pi)
    # Chance that one of the others, known to be below z, is also below z - w.
    below = np.minimum(special.ndtr(z - w) / np.exp(log_cdf), 1 - 1e-16)
    tail = (-np.expm1((k - 1) * np.log1p(-below)) * density).sum(axis=1) * step
    return tail / special.erfc(x / _SQRT2)
