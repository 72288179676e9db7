"""Give a fit a heteroskedasticity-consistent or a clustered covariance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import native
from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError, listing
from casanova.linear.glm import irls
from casanova.linear.sandwich import Sandwich
from casanova.models.fitted import Fitted, no_error_left
from casanova.models.generalized_fitted import GLMFit
from casanova.models.generalized_notes import infinite_at

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")
# With fewer clusters than this, the tests reject too often.
FEW_CLUSTERS = 20
_CHUNK = 2_000_000


def _check(fit: Fitted, cov_type: str) -> None:
    design = fit.design
    if design.random:
        raise CasanovaError(
            "cov_type= is for a model with one error term, and this model has random terms, which "
            "already allow for the units. Use one or the other."
        )
    if design.weighted or fit.link:
        design.require_rows(f"cov_type={cov_type!r}")
    if not fit.df_resid:
        raise no_error_left(design)
    if isinstance(fit, GLMFit) and fit.sides.any():
        raise CasanovaError(
            f"cov_type= needs finite estimates, but there are {infinite_at(design, fit.sides)}. "
            "Drop or pool those, or leave out cov_type=; a quasi family allows for extra variation."
        )


def _working(fit: Fitted) -> tuple[Floats, Floats]:
    """Return each unit's weight and residual; with a link, those of the fit's last step."""
    units, predictor = fit.design.rows, fit.ls.fitted[fit.design.cell_of_row]
    if isinstance(fit, GLMFit):
        return irls.linearise(fit.family, units, predictor)
    return units.weight, units.y - predictor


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
    for factor, code in zip(fit.design.factors, fit.design.rows.codes, strict=True):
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
    totals = sparse.csc_array((scores, (fit.design.cell_of_row, cluster)), shape)
    step = max(1, _CHUNK // fit.ls.basis.width)
    for start in range(0, shape[1], step):
        yield fit.ls.coordinates(totals[:, start : start + step])


def robust(fit: Fitted, cov_type: str, cluster: Ints | None) -> Fitted:
    """Return the fit with another covariance. `cluster` numbers each row's cluster from zero."""
    _check(fit, cov_type)
    design, ls = fit.design, fit.ls
    units, cell, nobs = design.rows, design.cell_of_row, design.cells.nobs
    weight, residual = _working(fit)
    each, df = weight / units.count, fit.df_resid
    leverage = each * ls.leverage()[cell]
    warnings, caveat = _exact_rows(fit, leverage, cov_type), fit.caveat
    if cluster is None:
        squares = each * (units.within + weight * residual**2)
        squares = squares / (1 - leverage) ** {"HC2": 1, "HC3": 2}.get(cov_type, 0)
        meat = ls.curvature(np.bincount(cell, squares) * (nobs / df if cov_type == "HC1" else 1))
        why = "the rows that it depends on do not vary"
        note = f"Standard errors and tests allow for unequal variances ({cov_type})."
    else:
        count, warnings = int(cluster.max()) + 1, warnings or _lone_clusters(fit, cluster)
        parts = _cluster_scores(fit, weight * residual, cluster)
        meat = sum((part @ part.T for part in parts), np.zeros((ls.rank, ls.rank)))
        meat, df = meat * count / (count - 1) * (nobs - 1) / df, count - 1
        why = (
            f"the {count:,} clusters are too few to estimate its variance. A test needs more "
            "clusters than df, and several in each level; a random term may serve instead"
        )
        note = f"Standard errors and tests allow for {count:,} clusters, on {df:,} df."
        if count < FEW_CLUSTERS:
            caveat = f"With only {count} clusters, tests reject too often, most of all on many df."
    covariance = Sandwich(meat, df, fit.scale)
    return replace(
        fit,
        df=df,
        covariance=covariance,
        # With 10 clusters, estimated correlations made 92% of a 4 x 3 design's null tests reject.
        decorrelates=cluster is None,
        why_undefined=why,
        caveat=caveat,
        # What a family says of its dispersion no longer bears on the tests.
        notes=(note,) if fit.link else (*fit.notes, note),
        doubts=(*fit.doubts, *(Doubt("robust_errors", text, warns=True) for text in warnings)),
    )
