"""Give a fit a heteroskedasticity-consistent or a clustered covariance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.design.columns import native
from casanova.exceptions import CasanovaError, listing
from casanova.linear.sandwich import Sandwich
from casanova.models.fitted import Fitted

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")
# With fewer clusters than this, the tests reject too often.
FEW_CLUSTERS = 20
_CHUNK = 2_000_000


def _check(fit: Fitted, cov_type: str) -> None:
    design, other = fit.design, None
    if design.random:
        other = "random terms, which already allow for the units. Use one or the other"
    elif not design.family.normal:
        other = "a family. For extra variation use a quasi family, or the negative binomial"
    elif design.weighted:
        design.require_rows(f"cov_type={cov_type!r}")
    if other:
        raise CasanovaError(f"cov_type= is for least squares, and this model has {other}.")


def _exact_rows(fit: Fitted, leverage: Floats, cov_type: str) -> list[str]:
    """Name the rows that are fitted exactly whatever their value, so that they show no error."""
    design, exact = fit.design, np.flatnonzero(leverage > 1 - 1e-9)
    if not len(exact):
        return []
    where = (
        ""
        if design.index is None or not design.has_rows
        else f" (index {listing(map(native, design.index[exact]))})"
    )
    rows = f"{len(exact):,} {'row has' if len(exact) == 1 else 'rows have'} leverage 1{where}"
    cause = "alone in a level or cell, such a row is fitted exactly and shows no error"
    if cov_type in ("HC2", "HC3"):
        raise CasanovaError(
            f"{rows}: {cause}, so {cov_type} divides zero by zero. Drop or pool that level, or "
            "use the ordinary covariance."
        )
    return [f"{rows}: {cause}. Standard errors that involve it are too small."]


def _lone_clusters(fit: Fitted, cluster: Ints) -> list[str]:
    """Name the factors, other than the clusters themselves, that have a level within one."""
    found = []
    for factor, code in zip(fit.design.factors, fit.design.units.codes, strict=True):
        spread = np.bincount(
            np.unique(code.astype(int) * (cluster.max() + 1) + cluster) // (cluster.max() + 1)
        )
        if spread.min() == 1 < spread.max():
            found.append(
                f"The level {factor.levels[spread.argmin()]!r} of {factor.name} lies within one "
                "cluster, which shows no error. Standard errors that involve it are too small."
            )
    return found


def _cluster_scores(fit: Fitted, scores: Floats, cluster: Ints) -> Iterator[Floats]:
    """Yield the (coordinates, clusters) sums of the rows' scores, a few clusters at a time."""
    shape = len(fit.design.cells.y), cluster.max() + 1
    totals = sparse.csc_array((scores, (fit.design.cell_of_unit, cluster)), shape)
    step = max(1, _CHUNK // fit.ls.basis.width)
    for start in range(0, shape[1], step):
        yield fit.ls.coordinates(totals[:, start : start + step])


def robust(fit: Fitted, cov_type: str, cluster: Ints | None) -> Fitted:
    """Return the fit with another covariance. `cluster` numbers each row's cluster from zero."""
    _check(fit, cov_type)
    design, ls = fit.design, fit.ls
    units, cell, nobs = design.units, design.cell_of_unit, design.cells.nobs
    each, residual = units.weight / units.count, units.y - ls.fitted[cell]
    leverage = each * ls.leverage()[cell]
    warnings = _exact_rows(fit, leverage, cov_type)
    if cluster is None:
        squares = each * (units.within + units.weight * residual**2)
        squares = squares / (1 - leverage) ** {"HC2": 1, "HC3": 2}.get(cov_type, 0)
        meat = ls.curvature(
            np.bincount(cell, squares) * (nobs / fit.df if cov_type == "HC1" else 1)
        )
        df, why = fit.df, "the rows that it depends on do not vary"
        note = f"Standard errors and tests allow for unequal variances ({cov_type})."
    else:
        count, warnings = int(cluster.max()) + 1, warnings or _lone_clusters(fit, cluster)
        parts = _cluster_scores(fit, units.weight * residual, cluster)
        meat = sum((part @ part.T for part in parts), np.zeros((ls.rank, ls.rank)))
        meat, df = meat * count / (count - 1) * (nobs - 1) / fit.df, count - 1
        why = (
            f"the {count:,} clusters are too few to estimate its variance. A test needs more "
            "clusters than df, and several in each level; a random term may serve instead"
        )
        note = f"Standard errors and tests allow for {count:,} clusters, on {df:,} df."
        note += " With so few, the tests reject too often." * (count < FEW_CLUSTERS)
    covariance = Sandwich(meat, df, fit.scale)
    return replace(
        fit,
        df=df,
        covariance=covariance,
        why_undefined=why,
        notes=(*fit.notes, note),
        warnings=(*fit.warnings, *warnings),
    )
