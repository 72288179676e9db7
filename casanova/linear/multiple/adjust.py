"""P-values and critical values adjusted for multiple comparisons."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from casanova.arrays import Bools, Floats
from casanova.linear.multiple.dunnett import dunnett_critical, dunnett_pvalues
from casanova.linear.multiple.studentized import range_isf, range_sf, t_critical, t_pvalue, t_upper

ONE_SIDED = ("none", "bonferroni", "holm", "bh", "dunnett")
ADJUSTMENTS = (
    "none",
    "lsd",
    "tukey",
    "bonferroni",
    "holm",
    "bh",
    "scheffe",
    "games-howell",
    "dunnett",
)
# These decide which means go together, but give no p-values or intervals.
LETTERS_ONLY = ("snk", "duncan", "scott-knott", "groups")
LETTER_METHODS = (*(name for name in ADJUSTMENTS if name != "dunnett"), *LETTERS_ONLY)


def usual_name(method: str) -> str:
    """Return the name that a method has here. The least significant difference is "none"."""
    return "none" if method == "lsd" else method


def adjust_pvalues(p: ArrayLike, method: str) -> Floats:
    """Adjust one family of p-values by a method that needs nothing else.

    Parameters
    ----------
    p : array_like
        Raw p-values. NaN stays NaN but counts in the size of the family, as in R's emmeans.
    method : {"none", "bonferroni", "holm", "bh"}
        "bh" is Benjamini and Hochberg's false discovery rate.

    Examples
    --------
    >>> adjust_pvalues([0.01, np.nan, 0.04], "holm")
    array([0.03,  nan, 0.08])
    """
    result = np.array(p, dtype=float)
    size = result.size
    if usual_name(method) == "none":
        return result
    if method == "bonferroni":
        return np.minimum(size * result, 1)
    # NaN sorts last, so the known values take the first ranks.
    order = np.argsort(result, axis=None)[: np.count_nonzero(~np.isnan(result))]
    ascending, rank = result.flat[order], np.arange(1, order.size + 1)
    if method == "holm":
        adjusted = np.maximum.accumulate((size - rank + 1) * ascending)
    elif method == "bh":
        adjusted = np.minimum.accumulate((size / rank * ascending)[::-1])[::-1]
    else:
        raise ValueError(f"{method!r} is not an adjustment of p-values alone")
    result.flat[order] = np.minimum(adjusted, 1)
    return result


def simultaneous_pvalues(
    statistic: ArrayLike,
    df: ArrayLike,
    method: str,
    *,
    levels: int,
    correlation: Floats | None = None,
    seed: int = 0,
    one_sided: bool = False,
) -> Floats:
    """Return adjusted p-values for one family of t statistics.

    Parameters
    ----------
    statistic : array_like
        One t statistic for each comparison, NaN if it is not estimable.
    df : array_like
        Degrees of freedom, one for all or one for each comparison. NaN gives NaN.
    method : str
        One of `ADJUSTMENTS`.
    levels : int
        Number of means compared, for Tukey, Games-Howell and Scheffe.
    correlation : ndarray, optional
        Correlation of the comparisons, which Dunnett requires. Comparisons whose row and column
        are NaN are left out of its family.
    seed : int
        For Dunnett, when the correlation calls for sampling.
    one_sided : bool
        Take the upper tail alone, for the methods in `ONE_SIDED`.
    """
    t, df = np.asarray(statistic, dtype=float), _usable(df)
    t = t if one_sided else np.abs(t)
    if method in ("tukey", "games-howell"):
        return range_sf(np.sqrt(2) * t, max(levels, 2), df)
    if method == "scheffe":
        return _scheffe_pvalues(t, df, max(levels - 1, 1))
    if method == "dunnett":
        assert correlation is not None
        p = dunnett_pvalues(t, df, correlation, seed=seed, one_sided=one_sided)
        return np.where(np.isnan(np.diag(correlation)), np.nan, p)
    return adjust_pvalues((t_upper if one_sided else t_pvalue)(t, df), method)


def critical_value(
    df: ArrayLike,
    method: str,
    alpha: float,
    *,
    levels: int,
    size: int,
    correlation: Floats | None = None,
    seed: int = 0,
    one_sided: bool = False,
) -> Floats | float:
    """Return the half-width of simultaneous ``1 - alpha`` intervals, in standard errors.

    ``size`` is the number of comparisons. The other parameters are those of `simultaneous_pvalues`.

    Returns
    -------
    float or ndarray
        A float if ``df`` is a scalar. NaN for "holm" and "bh", which have no intervals, and the
        plain t quantile for "none".
    """
    df = _usable(df)
    if usual_name(method) == "none":
        value = t_critical(alpha, df, one_sided)
    elif method == "bonferroni":
        value = t_critical(alpha / max(size, 1), df, one_sided)
    elif method in ("holm", "bh"):
        value = np.full(df.shape, np.nan)
    elif method in ("tukey", "games-howell"):
        value = range_isf(alpha, max(levels, 2), df) / np.sqrt(2)
    elif method == "scheffe":
        value = _scheffe_critical(alpha, df, max(levels - 1, 1))
    elif method == "dunnett":
        assert correlation is not None
        value = dunnett_critical(alpha, df, correlation, seed=seed, one_sided=one_sided)
    else:
        raise ValueError(f"{method!r} is not an adjustment")
    return value if df.ndim else float(value)


def within_tukey(statistic: Floats, df: ArrayLike, alpha: float, levels: int) -> Bools:
    """Mark the t statistics that Tukey's test of `levels` means does not call significant.

    Critical values decide nearly all pairs, far sooner than a p-value for each would. They are
    taken at whole df on either side of those given, so that later calls find them in the cache.
    """
    size = np.abs(statistic)
    df = np.broadcast_to(np.asarray(df, float), size.shape)
    if not (tested := df > 0).any():
        return tested
    fewest, most = df[tested].min(), df[tested].max()
    low = critical_value(np.ceil(most), "tukey", alpha, levels=levels, size=1)
    high = critical_value(np.floor(fewest) or fewest, "tukey", alpha, levels=levels, size=1)
    within = tested & (size < low * (1 - 1e-9))
    if (close := tested & ~within & (size < high * (1 + 1e-9))).any():
        within[close] = simultaneous_pvalues(size[close], df[close], "tukey", levels=levels) > alpha
    return within


def _usable(df: ArrayLike) -> Floats:
    """Return degrees of freedom as floats, with NaN where there are none."""
    df = np.asarray(df, dtype=float)
    return np.where(df > 0, df, np.nan)


def _scheffe_pvalues(t: Floats, df: Floats, rank: int) -> Floats:
    """Return the upper tail of F at ``t**2 / rank``."""
    with np.errstate(over="ignore"):
        square = t**2
    return np.where(
        np.isinf(df), special.chdtrc(rank, square), special.fdtrc(rank, df, square / rank)
    )


def _scheffe_critical(alpha: float, df: Floats, rank: int) -> Floats:
    """Return the square root of ``rank`` times the upper quantile of F."""
    # A beta quantile and its complement, each found directly: 1 - alpha would lose a small alpha.
    finite = np.where(np.isinf(df), 1, df)
    between = special.betainccinv(rank / 2, finite / 2, alpha)
    within = special.betaincinv(finite / 2, rank / 2, alpha)
    return np.sqrt(np.where(np.isinf(df), special.chdtri(rank, alpha), finite * between / within))
