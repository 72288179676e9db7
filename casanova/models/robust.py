"""Give a fit a heteroskedasticity-consistent or a clustered covariance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import native
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, listing
from casanova.linear.sandwich import SLIGHT_LEVERAGE, Absorption, Sandwich
from casanova.models.fitted import Fitted, no_error_left
from casanova.models.model import Model

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")
# With fewer clusters than this, the tests reject too often.
FEW_CLUSTERS = 20
# The number of entries of a dense array that are held at once.
_CHUNK = 2_000_000
# Doubts about the variance that a model assumes, which a sandwich covariance does not rely on.
_SETTLED = ("overdispersion", "underdispersion")


def _exact_rows(fit: Fitted, leverage: Floats, cov_type: str) -> list[Doubt]:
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
    message = f"{rows}: {cause}. Standard errors that involve it are too small."
    return [Doubt("leverage_one", message, warns=True)]


def _by_row(fit: Fitted, weight: Floats, residual: Floats, cov_type: str) -> Fitted:
    """Give the fit a heteroskedasticity-consistent covariance."""
    design, rows, cell = fit.design, fit.design.rows, fit.design.cell_of_row
    each = weight / rows.count
    leverage = each * fit.ls.leverage()[cell]
    doubts = _exact_rows(fit, leverage, cov_type)
    squares = each * (rows.within + weight * residual**2)
    squares = squares / (1 - leverage) ** {"HC2": 1, "HC3": 2}.get(cov_type, 0)
    correction = design.cells.nobs / fit.df_resid if cov_type == "HC1" else 1
    meat = fit.ls.curvature(np.bincount(cell, squares) * correction)
    return replace(
        fit,
        df=fit.df_resid,
        covariance=Sandwich(meat, fit.df_resid, fit.scale),
        decorrelates=True,
        robust_to=("unequal variances",),
        why_undefined="the rows that it depends on do not vary",
        notes=(f"Standard errors and tests allow for unequal variances ({cov_type}).",),
        doubts=(*fit.doubts, *doubts),
    )


def _lone_clusters(fit: Fitted, cluster: Ints) -> Iterator[Doubt]:
    """Name each factor that has a level within a single cluster."""
    count = cluster.max() + 1
    for factor, code in zip(fit.design.factors, fit.design.rows.codes, strict=True):
        clusters = np.bincount(np.unique(code.astype(int) * count + cluster) // count)
        if clusters.min() > 1:
            continue
        # Fitting the clusters themselves as a factor is common, and harms no other comparison.
        every = clusters.max() == 1
        which = "Each level" if every else f"The level {factor.levels[clusters.argmin()]!r}"
        message = (
            f"{which} of {factor.name} lies within one cluster, whose error the residuals cannot "
            "show. Means and comparisons that depend on it have no test."
        )
        yield Doubt("lone_cluster", message, (factor.name,), warns=not every)


def _by_cell_and_cluster(fit: Fitted, values: Floats, cluster: Ints) -> sparse.csc_array:
    """Add up a value for each row, in a table of cells by clusters."""
    shape = len(fit.design.cells.y), cluster.max() + 1
    return sparse.csc_array((values, (fit.design.cell_of_row, cluster)), shape)


def _cluster_meat(fit: Fitted, scores: Floats, cluster: Ints) -> Floats:
    """Add up the outer products of the clusters' total scores."""
    totals, meat = _by_cell_and_cluster(fit, scores, cluster), np.zeros((fit.ls.rank,) * 2)
    step = max(1, _CHUNK // fit.ls.basis.width)
    for start in range(0, totals.shape[1], step):
        part = fit.ls.coordinates(totals[:, start : start + step])
        meat += part @ part.T
    return meat


def _cluster_loadings(fit: Fitted, weight: Floats, cluster: Ints) -> Iterator[Floats]:
    """Yield a root of each cluster's part of X'WX, unless that part is too slight to matter."""
    ls, cells, weights = fit.ls, fit.design.cells, _by_cell_and_cluster(fit, weight, cluster)
    influential = np.flatnonzero(ls.leverage() @ weights > SLIGHT_LEVERAGE)
    columns = ls.basis.at_rows(cells.codes, cells.numerics)
    step = max(1, _CHUNK // ls.basis.width)

    def root(part: slice) -> Floats:
        # A cluster uses few of the columns, so its many cells reduce to a basis of those.
        index, size = weights.indices[part], np.sqrt(weights.data[part])[:, None]
        own = columns[index]
        basis = size * np.linalg.qr(size * own[:, np.unique(own.indices)].toarray())[0]
        count = basis.shape[1]
        entries = basis.T.ravel(), np.tile(index, count), np.arange(count + 1) * len(index)
        return ls.coordinates(sparse.csc_array(entries, (len(cells.y), count))).T

    for start, stop in zip(
        weights.indptr[influential], weights.indptr[influential + 1], strict=True
    ):
        yield np.vstack([root(slice(at, min(at + step, stop))) for at in range(start, stop, step)])


def _by_cluster(fit: Fitted, weight: Floats, residual: Floats, cluster: Ints) -> Fitted:
    """Give the fit a clustered covariance, with the small-sample factor that statsmodels uses."""
    count, nobs = int(cluster.max()) + 1, fit.design.cells.nobs
    meat = _cluster_meat(fit, weight * residual, cluster)
    meat *= count / (count - 1) * (nobs - 1) / fit.df_resid
    absorption = Absorption.of(_cluster_loadings(fit, weight, cluster), fit.ls.rank)
    doubts, caveat = list(_lone_clusters(fit, cluster)), fit.caveat
    if count < FEW_CLUSTERS:
        caveat = f"With only {count} clusters, tests reject too often, most of all on many df."
        doubts.append(Doubt("few_clusters", caveat))
    return replace(
        fit,
        df=count - 1,
        covariance=Sandwich(meat, count - 1, fit.scale, absorption),
        # With 10 clusters, decorrelated type 2 tests in a 4 x 3 design rejected 92% of true nulls.
        decorrelates=False,
        robust_to=("unequal variances", "correlation"),
        why_undefined=(
            f"the {count:,} clusters are too few to estimate its variance, or it rests on a single "
            "cluster. A test needs more clusters than df, and several in each level; a random term "
            "may serve instead"
        ),
        caveat=caveat,
        notes=(f"Standard errors and tests allow for {count:,} clusters, on {count - 1:,} df.",),
        doubts=(*fit.doubts, *doubts),
    )


def robust(model: Model, cov_type: str, cluster: Ints | None) -> Fitted:
    """Return the model's fit with a sandwich covariance. `cluster` numbers the rows' clusters."""
    model.require_one_error("cov_type=")
    fit = model.fitted
    if fit.design.weighted:
        fit.design.require_rows(f"cov_type={cov_type!r}")
    if not fit.df_resid:
        raise no_error_left(fit.design)
    predictor = fit.ls.fitted[fit.design.cell_of_row]
    weight, residual = model.residuals.linearised(predictor, f"cov_type={cov_type!r}")
    fit = replace(fit, doubts=tuple(doubt for doubt in fit.doubts if doubt.name not in _SETTLED))
    if cluster is None:
        return _by_row(fit, weight, residual, cov_type)
    return _by_cluster(fit, weight, residual, cluster)
