"""Dunnett's two-sided comparisons with a control, for any correlation between them.

Correlations of product form, ``r[i, j] = loading[i] * loading[j]``, arise in one-way layouts
and balanced blocks and are integrated by quadrature. Others are sampled, from a seed. Either way
the p-values and the critical value come from one tabulated distribution, so they reject the same
comparisons.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from casanova.arrays import Floats
from casanova.linear.studentized import MaxT

_END = 33.0  # the last panel of a table must end before the normal tail underflows, near 37.5
_WORK = 4e8  # draws times squared comparisons: a second or two
_GROUP = 32  # comparisons that share one set of draws
_BITS = 30  # of a Sobol coordinate


def dunnett_pvalues(
    statistic: ArrayLike, df: ArrayLike, correlation: Floats, *, seed: int = 0
) -> Floats:
    """Probability that the largest absolute t statistic of a family exceeds each one given.

    Parameters
    ----------
    statistic : array_like
        The t statistics.
    df : array_like
        Degrees of freedom, one for all or one for each statistic.
    correlation : ndarray
        Correlation of the comparisons, which may be singular. Those with NaN on the diagonal
        are not estimable and are left out of the family.
    seed : int
        Used only if the correlation does not have product form.

    Returns
    -------
    ndarray
        Between the raw and the Bonferroni p-values. NaN where ``statistic`` or ``df`` is NaN.
    """
    max_t = _max_t(correlation, seed)
    if max_t is None:
        return np.full(np.broadcast(statistic, df).shape, np.nan)
    return max_t.sf(np.abs(statistic), df)


def dunnett_critical(alpha: float, df: ArrayLike, correlation: Floats, *, seed: int = 0) -> Floats:
    """Absolute t statistic at which `dunnett_pvalues` equals ``alpha``, in the shape of ``df``."""
    max_t = _max_t(correlation, seed)
    return np.full(np.shape(df), np.nan) if max_t is None else max_t.isf(alpha, df)


def _max_t(correlation: Floats, seed: int) -> MaxT | None:
    """Distribution for the distinct estimable comparisons, or None if there are none."""
    r = np.asarray(correlation, dtype=float)
    # A comparison that repeats an earlier one cannot change the maximum.
    repeated = np.tril(np.abs(r) > 1 - 1e-12, -1).any(axis=1)
    keep = np.flatnonzero(~np.isnan(np.diag(r)) & ~repeated)
    return _tabulate(r[np.ix_(keep, keep)].tobytes(), keep.size, seed) if keep.size else None


@lru_cache(maxsize=4)
def _tabulate(buffer: bytes, size: int, seed: int) -> MaxT:
    """Build the distribution, cached so that p-values and intervals pay for it once."""
    r = np.frombuffer(buffer).reshape(size, size)
    loadings = _loadings(r)
    if loadings is None:
        return MaxT(lambda x: _sampled_ratio(x, r, seed), size, end=_END, offset=0.5, width=0.1)
    # Near zero the ratio changes on the scale of the smallest independent part.
    offset = float(np.sqrt(1 - loadings.max() ** 2))
    return MaxT(lambda x: _product_ratio(x, loadings), size, end=_END, offset=offset, width=0.1)


def _loadings(r: Floats) -> Floats | None:
    """Absolute loadings, all below 1, if the correlation has product form."""
    tolerance = 1e-9
    off = r - np.diag(np.diag(r))
    a, b = np.unravel_index(np.abs(off).argmax(), off.shape)
    if abs(off[a, b]) < tolerance:
        return np.zeros(len(r))
    # Three correlated comparisons fix the loadings. Two can share their correlation equally.
    c = np.abs(off[a] * off[b]).argmax()
    third = min(abs(off[a, c]), abs(off[b, c])) > tolerance
    square = abs(off[a, b] * off[a, c] / off[b, c] if third else off[a, b])
    loadings = off[a] / np.sqrt(square)
    loadings[a] = np.sqrt(square)
    misfit = np.outer(loadings, loadings) - np.diag(loadings**2) - off
    if np.abs(misfit).max() > tolerance or np.abs(loadings).max() > 1 - tolerance:
        return None
    return np.abs(loadings)


def _product_ratio(x: Floats, loadings: Floats) -> Floats:
    """Known-variance tail ratio, by integrating over the factor that the comparisons share."""
    # Groups of one size have one loading, up to rounding.
    distinct, counts = np.unique(loadings.round(13), return_counts=True)
    spreads = np.sqrt(1 - distinct**2)
    # The integrand is even in the factor z, and negligible 7 units from where the loadings put
    # its peaks. A loading near 1 makes it steep near z = x, so the nodes crowd there.
    scale = 4 * spreads.min()
    low = np.arcsinh((np.maximum(distinct.min() * x - 7, 0) - x) / scale)
    span = np.arcsinh(7 / scale) - low
    nodes, weights = special.roots_legendre(int(40 * span.max()))
    u = low[:, None] + span[:, None] * (nodes + 1) / 2
    z = x[:, None] + scale * np.sinh(u)
    weight = weights * np.exp(-(z**2) / 2) * np.cosh(u) * (scale / np.sqrt(2 * np.pi))

    log_inside = np.zeros_like(z)
    for loading, spread, count in zip(distinct, spreads, counts, strict=True):
        mean, bound = z * (loading / spread), x[:, None] / spread
        outside = special.ndtr(mean - bound) + special.ndtr(-mean - bound)
        log_inside += count * np.log1p(-np.minimum(outside, 1 - 1e-16))
    tail = span * (-np.expm1(log_inside) * weight).sum(axis=1)
    return tail / special.erfc(x / np.sqrt(2))


def _sampled_ratio(x: Floats, r: Floats, seed: int) -> Floats:
    """Known-variance tail ratio, by sampling.

    The maximum exceeds ``x`` when some ``Z_i`` does and is the largest. Given the part of the
    others that is independent of it, ``Z_i`` is the largest once it passes a threshold, so
    ``P(max |Z| > x) = size * E[P(|Z_i| > max(x, threshold))]``. One sample of thresholds serves
    every ``x``, and the estimate is decreasing and keeps its relative accuracy in the tail.
    """
    size = len(r)
    chance = np.sort(special.erfc(_thresholds(r, seed) / np.sqrt(2)))
    # Exactly one comparison is the largest, so the true mean is 1 / size. Regression weights
    # impose that, which removes most of the noise from large p-values.
    centred = chance - chance.mean()
    slope = (1 / size - chance.mean()) / centred.var()
    weight = np.maximum(1 + slope * centred, 0)
    weight /= weight.sum()

    raw = special.erfc(x / np.sqrt(2))
    split = np.searchsorted(chance, raw)
    below = np.append(0, np.cumsum(weight * chance))[split]
    above = np.append(np.cumsum(weight[::-1])[::-1], 0)[split]
    return size * (below / raw + above)


def _thresholds(r: Floats, seed: int) -> Floats:
    """Sample, for every comparison, the value beyond which it is the largest in magnitude."""
    from scipy.stats import qmc

    size = len(r)
    # The symmetric root exists for a singular matrix, and unlike the eigenvectors themselves it
    # does not jump with rounding errors.
    values, vectors = np.linalg.eigh(r)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    power = int(np.clip(np.log2(_WORK / size**2), 6, 16))
    sobol = qmc.Sobol(size, scramble=False, bits=_BITS).random_base2(power)
    points = (sobol.T * 2**_BITS).astype(np.int32)
    rng = np.random.default_rng(seed)

    result = np.empty((size, 2**power))
    step = max(2**15 // size, 64)  # draws that stay in cache
    for group in np.array_split(np.arange(size), -(-size // _GROUP)):
        # Our own digital shift, since scipy's scrambling is seeded differently across versions.
        shift = rng.integers(2**_BITS, size=(size, 1))
        slopes = r[group, :, None]
        slopes[np.arange(group.size), group] = 0
        up, down = 1 / (1 - slopes), -1 / (1 + slopes)
        for start in range(0, 2**power, step):
            draws = slice(start, start + step)
            z = root @ special.ndtri(((points[:, draws] ^ shift) + 0.5) / 2**_BITS)
            for row, i in enumerate(group):
                # |slope * z_i + rest| <= z_i bounds z_i from below, once for each sign.
                rest = z - slopes[row] * z[i]
                rest[i] = 0
                result[i, draws] = np.maximum(
                    (rest * up[row]).max(axis=0), (rest * down[row]).max(axis=0)
                )
    return result.ravel()
