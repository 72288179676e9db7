"""Dunnett's comparisons with a control, for any correlation between them.

Correlations of product form, ``r[i, j] = loading[i] * loading[j]``, arise in one-way layouts
and balanced blocks and are integrated by quadrature. Others are sampled, from a seed. Either way
the p-values and the critical value come from one tabulated distribution, so they reject the same
comparisons.
"""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from casanova.arrays import Floats
from casanova.linear.multiple.studentized import MaxT, SignedMaxT

_END = 33.0  # the last panel of a table must end before the normal tail underflows, near 37.5
_WORK = 4e8  # the draws times the square of the comparisons, which takes a second or two
_GROUP = 32  # comparisons that share one set of draws
_BITS = 30  # the precision of a Sobol coordinate


def dunnett_pvalues(
    statistic: ArrayLike,
    df: ArrayLike,
    correlation: Floats,
    *,
    seed: int = 0,
    one_sided: bool = False,
) -> Floats:
    """Return the probability that a family's largest absolute t exceeds each statistic given.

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
    one_sided : bool
        Take the largest statistic with its sign.

    Returns
    -------
    ndarray
        Between the raw and the Bonferroni p-values. NaN where ``statistic`` or ``df`` is NaN.
    """
    max_t = _max_t(correlation, seed, one_sided)
    if max_t is None:
        return np.full(np.broadcast(statistic, df).shape, np.nan)
    return max_t.sf(statistic if one_sided else np.abs(statistic), df)


def dunnett_critical(
    alpha: float, df: ArrayLike, correlation: Floats, *, seed: int = 0, one_sided: bool = False
) -> Floats:
    """Return the statistic at which `dunnett_pvalues` equals ``alpha``, in the shape of ``df``."""
    max_t = _max_t(correlation, seed, one_sided)
    return np.full(np.shape(df), np.nan) if max_t is None else max_t.isf(alpha, df)


def _max_t(correlation: Floats, seed: int, one_sided: bool) -> MaxT | SignedMaxT | None:
    """Return the distribution of the largest of the distinct comparisons; None if none is known."""
    r = np.asarray(correlation, dtype=float)
    # A comparison that repeats an earlier one cannot change the maximum.
    repeated = np.tril((r if one_sided else np.abs(r)) > 1 - 1e-12, -1).any(axis=1)
    keep = np.flatnonzero(~np.isnan(np.diag(r)) & ~repeated)
    return (
        _tabulate(r[np.ix_(keep, keep)].tobytes(), keep.size, seed, one_sided)
        if keep.size
        else None
    )


@lru_cache(maxsize=4)
def _tabulate(buffer: bytes, size: int, seed: int, one_sided: bool) -> MaxT | SignedMaxT:
    """Build the distribution, cached so that p-values and intervals pay for it once."""
    r = np.frombuffer(buffer).reshape(size, size)
    kind = SignedMaxT if one_sided else MaxT
    loadings = None if one_sided and r.min() < -1e-9 else _loadings(r)
    if loadings is None:
        thresholds = _thresholds(r, seed, one_sided)
        ratio = partial(_sampled_ratio, thresholds=thresholds, size=size, one_sided=one_sided)
        return kind(ratio, size, end=_END, offset=0.5, width=0.1)
    # Near zero the ratio changes on the scale of the smallest independent part.
    offset = float(np.sqrt(1 - loadings.max() ** 2))
    ratio = partial(_product_ratio, loadings=loadings, one_sided=one_sided)
    return kind(ratio, size, end=_END, offset=offset, width=0.1)


def _loadings(r: Floats) -> Floats | None:
    """Return the absolute loadings, all below 1, if the correlation has product form."""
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


def _product_ratio(x: Floats, loadings: Floats, one_sided: bool) -> Floats:
    """Return the `ratio` of `MaxT`, by integrating over the factor that all comparisons share."""
    # Groups of one size have one loading, up to rounding.
    distinct, counts = np.unique(loadings.round(13), return_counts=True)
    spreads = np.sqrt(1 - distinct**2)
    # The integrand is negligible 7 units from where the loadings put its peaks, and with two sides
    # is even in the factor z. A loading near 1 makes it steep near z = x, so the nodes crowd there.
    scale, peak = 4 * spreads.min(), np.maximum(x, 0)
    start = np.maximum(distinct.min() * peak - 7, -7 if one_sided else 0)
    low = np.arcsinh((start - x) / scale)
    span = np.arcsinh((peak + 7 - x) / scale) - low
    nodes, weights = special.roots_legendre(int(40 * span.max()))
    u = low[:, None] + span[:, None] * (nodes + 1) / 2
    z = x[:, None] + scale * np.sinh(u)
    weight = weights * np.exp(-(z**2) / 2) * np.cosh(u) * (scale / np.sqrt(2 * np.pi))

    log_inside = np.zeros_like(z)
    for loading, spread, count in zip(distinct, spreads, counts, strict=True):
        mean, bound = z * (loading / spread), x[:, None] / spread
        outside = special.ndtr(mean - bound) + (0 if one_sided else special.ndtr(-mean - bound))
        log_inside += count * np.log1p(-np.minimum(outside, 1 - 1e-16))
    tail = span * (-np.expm1(log_inside) * weight).sum(axis=1)
    return tail / special.erfc(x / np.sqrt(2))


def _sampled_ratio(x: Floats, thresholds: Floats, size: int, one_sided: bool) -> Floats:
    """Return the `ratio` of `MaxT`, by sampling.

    The maximum exceeds ``x`` when some ``Z_i`` does and is the largest. Given the part of the
    others that is independent of it, ``Z_i`` is the largest once it passes a threshold, so
    ``P(max |Z| > x) = size * E[P(|Z_i| > max(x, threshold))]``. One sample of thresholds serves
    every ``x``, and the estimate is decreasing and keeps its relative accuracy in the tail.
    The same holds without the absolute values, for one side.
    """
    chance = np.sort(special.erfc(thresholds / np.sqrt(2)))
    # Exactly one comparison is the largest, which fixes the true mean. Regression weights
    # impose that, which removes most of the noise from large p-values.
    centred = chance - chance.mean()
    # Two opposite comparisons leave nothing to chance, and so no variance.
    slope = ((1 + one_sided) / size - chance.mean()) / max(centred.var(), 1e-12)
    weight = np.maximum(1 + slope * centred, 0)
    weight /= weight.sum()

    raw = special.erfc(x / np.sqrt(2))
    split = np.searchsorted(chance, raw)
    below = np.append(0, np.cumsum(weight * chance))[split]
    above = np.append(np.cumsum(weight[::-1])[::-1], 0)[split]
    return size * (below / raw + above)


def _thresholds(r: Floats, seed: int, one_sided: bool) -> Floats:
    """Sample, for every comparison, the value beyond which it is the largest."""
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
        bounds = [1 / (1 - slopes)] if one_sided else [1 / (1 - slopes), -1 / (1 + slopes)]
        for start in range(0, 2**power, step):
            draws = slice(start, start + step)
            z = root @ special.ndtri(((points[:, draws] ^ shift) + 0.5) / 2**_BITS)
            for row, i in enumerate(group):
                # |slope * z_i + rest| <= z_i bounds z_i from below, once for each sign.
                rest = z - slopes[row] * z[i]
                rest[i] = -np.inf if one_sided else 0
                result[i, draws] = np.max([(rest * by[row]).max(axis=0) for by in bounds], axis=0)
    return result.ravel()
