"""Gross outliers, such as -999 for a missing value or 700 for 7.00.

Two outliers can hide each other, since each inflates the variance against which the other is
judged. So the most extreme row is removed several times over, and each is judged against the rows
that remain after it. If the second removed is extreme, then the first two are both outliers. This
is Rosner's (1983) generalized extreme studentized deviate procedure, applied to a linear model.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from casanova.arrays import Floats, Ints
from casanova.design.data.columns import native
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.inference.doubts.proxy import LeastSquaresProxy
from casanova.linear.least_squares import LeastSquares
from casanova.linear.working import deviance_of_row, least_dispersion, working_sample

MOST_OUTLIERS = 8
# Only this many of the rows with the largest residuals are looked at closely.
MOST_SUSPECTS = 200
# In a larger sample a few rows cannot move the fit far.
MOST_ROWS_REFITTED = 5_000
# The chance that normal data have a row beyond the limit, by Bonferroni's inequality.
ALPHA = 0.001
# Real data have heavier tails than that. So an outlier must also add a tenth to the residual sum of
# squares, with the limit on its studentized residual kept within this range.
LIMITS = (7.0, 20.0)
# A fit that ignores the random terms has their effects in its residuals, and needs a wider limit.
MARGINAL_LIMIT = 10.0


class _Removed(NamedTuple):
    """A row, with its studentized residual and its predictor in the fit of the remaining rows."""

    row: int
    distance: float
    predictor: float
    variance: float


def outlier_doubts(proxy: LeastSquaresProxy) -> list[Doubt]:
    """Name the rows that lie very far from what the other rows predict."""
    design = proxy.design
    if not design.has_rows or design.index is None:
        return []
    proxy, found = _undistorted(proxy), []
    if proxy.random_factors:
        found = _outliers(proxy, proxy.marginal, MARGINAL_LIMIT)
    if not found and (ls := proxy.conditional) and len(ls.fitted) == len(proxy.cells.y):
        found = _outliers(proxy, ls, LIMITS[0])
    return [Doubt("outlier", _message(design, found))] if found else []


def _undistorted(proxy: LeastSquaresProxy) -> LeastSquaresProxy:
    """Return a proxy whose working response is not distorted by a few enormous values.

    Such values drag a family's fit far from the other rows, which then look like outliers too. So
    the working response is taken at the fit of data in which those values are trimmed.
    """
    design, rows = proxy.design, proxy.design.rows
    if proxy.is_exact or len(rows.y) > MOST_ROWS_REFITTED:
        return proxy
    high = np.sort(rows.y)[-1 - min(MOST_OUTLIERS, len(rows.y) // 8)]
    mean = proxy.family.mean_of_rows(rows, proxy.predictor[design.cell_of_row])
    enormous = (rows.y > 5 * high) & (rows.y > 1.5 * mean)
    if high <= 0 or not enormous.any():
        return proxy
    trimmed = proxy.model.with_rows(rows.with_response(np.where(enormous, high, rows.y)))
    return LeastSquaresProxy(proxy.model, trimmed.fitted, trimmed.family)


def _limit(df: int, nobs: int) -> float:
    return max(float(np.clip(np.sqrt(df / 10), *LIMITS)), -special.stdtrit(df, ALPHA / 2 / nobs))


def _may_hold_outlier(ls: LeastSquares, df: int) -> bool:
    """Rule out most large samples from their cells alone, which is far quicker than their rows."""
    cells, variance = ls.sample, ls.ssr / df
    squares = (cells.within + cells.weight * (cells.y - ls.fitted) ** 2) / variance
    others = cells.count - 1
    excess = squares - others - 2 * np.sqrt(2 * others)
    # Outliers that hide each other share the residual sum of squares between them.
    least = min(_limit(df, cells.nobs) ** 2, df / MOST_OUTLIERS) * df / cells.nobs
    return cells.nobs < 100 or excess.max() > 0.4 * least


def _outliers(proxy: LeastSquaresProxy, ls: LeastSquares, lowest_limit: float) -> list[_Removed]:
    design, family, nobs = proxy.design, proxy.family, ls.sample.nobs
    df = nobs - ls.rank
    if df < 4 or not ls.rank or not ls.ssr or not _may_hold_outlier(ls, df):
        return []
    removed = list(_remove_extreme_rows(proxy, ls, df))
    for count in range(len(removed), 0, -1):
        last = removed[count - 1]
        if last.distance < lowest_limit:
            continue
        limit, row = (
            max(_limit(df - count, nobs), lowest_limit),
            design.rows.take(np.array([last.row])),
        )
        # A family's working residuals are skewed, so its deviance residual must be extreme too.
        deviance = deviance_of_row(family, row, last.predictor)
        variance = max(last.variance, least_dispersion(family, design.rows))
        shrink = last.variance / variance
        if last.distance**2 * shrink > limit**2 and deviance / variance > limit**2:
            rows = [found.row for found in removed[:count]]
            return [] if _in_noisy_level(proxy, ls, rows, limit) else removed[:count]
    return []


def _working_rows(proxy: LeastSquaresProxy) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the rows with a finite estimate, and their working cells, responses and weights."""
    design, cell = proxy.design, proxy.design.cell_of_row
    rows = working_sample(proxy.family, design.rows, proxy.predictor[cell])
    kept = np.flatnonzero(proxy.finite[cell])
    place = np.cumsum(proxy.finite) - 1
    return kept, place[cell[kept]], rows.y[kept], (rows.weight / rows.count)[kept]


def _remove_extreme_rows(proxy: LeastSquaresProxy, ls: LeastSquares, df: int) -> Iterator[_Removed]:
    """Remove the most extreme row again and again, updating the fit by Sherman and Morrison."""
    row, cell, y, weight = _working_rows(proxy)
    unusual = np.abs(y - np.median(y))
    # Many outliers that hide each other would stand out from the responses themselves.
    most = MOST_OUTLIERS if unusual.max() > 8 * np.median(unusual) else 2
    if len(row) > MOST_SUSPECTS:
        size = weight * (y - ls.fitted[cell]) ** 2
        top = np.argpartition(size, -MOST_SUSPECTS)[-MOST_SUSPECTS:]
        row, cell, y, weight, unusual = row[top], cell[top], y[top], weight[top], unusual[top]
    residual, leverage = y - ls.fitted[cell], weight * ls.leverage()[cell]
    copies, ssr = np.array(proxy.design.rows.count[row]), ls.ssr
    updates: list[Floats] = []
    for left in range(df - 1, df - 1 - min(most, df // 3), -1):
        free = np.where((copies > 0) & (leverage < 1 - 1e-8), 1 - leverage, np.inf)
        fall = weight * residual**2 / free
        if not fall.max() > 1e-13 * ls.ssr:
            return
        # An outlier drags its replicates with it. Of nearly equal residuals, blame the odd value.
        near = np.flatnonzero(fall >= 0.8 * fall.max())
        i = near[np.lexsort([fall[near], unusual[near]])[-1]]
        ssr = max(ssr - fall[i], 1e-13 * ls.ssr)
        yield _Removed(
            row=int(row[i]),
            distance=float(np.sqrt(fall[i] / ssr * left)),
            predictor=float(y[i] - residual[i] / free[i]),
            variance=ssr / left,
        )
        column = ls.influence(int(cell[i]))[cell] + sum(u * u[i] for u in updates)
        updates.append(column * np.sqrt(weight[i] / free[i]))
        residual = residual + column * weight[i] * residual[i] / free[i]
        leverage = leverage + weight * updates[-1] ** 2
        copies[i] -= 1


def _in_noisy_level(
    proxy: LeastSquaresProxy, ls: LeastSquares, rows: list[int], limit: float
) -> bool:
    """Tell whether the rows are ordinary for a level, or a variance group, that varies more."""
    design, (row, cell, y, weight) = proxy.design, _working_rows(proxy)
    outlier = np.isin(row, rows)
    # Fit without the outliers, by giving them the values that the other rows predict.
    total_weight = weight[outlier] * design.rows.count[row[outlier]]
    hat = np.array([ls.influence(int(c))[cell] for c in cell[outlier]]).T * total_weight
    residual = y - ls.fitted[cell]
    change = np.linalg.lstsq(np.eye(len(hat.T)) - hat[outlier], residual[outlier], rcond=None)[0]
    squares = weight * (residual + hat @ change) ** 2
    groups = design.rows.variance_group
    for code in (*design.rows.codes, *([] if groups is None else [groups])):
        levels = np.unique(code[row][outlier])
        others = np.isin(code[row], levels) & ~outlier
        if others.sum() >= 2 and squares[outlier].min() < limit**2 * squares[others].mean():
            return True
    return False


def _describe(design: Design, row: int) -> str:
    """Name a row by its label, its levels, and its response as it was entered."""
    assert design.index is not None
    rows, name, value = design.rows, design.response, design.endog[row : row + 1]
    if rows.trials is not None:
        value = value * rows.trials[row]
    elif design.transform is not None and design.transform.steps:
        name, value = design.transform.name, design.transform.inverse(value)
    levels = zip(design.factors, rows.codes, strict=True)
    where = ", ".join(f"{factor.name} {factor.labels[code[row]]}" for factor, code in levels)
    label = f"row {native(design.index[row])!r}" + (f" ({where})" if where else "")
    return f"{name} is {value[0]:.7g} in {label}"


def _message(design: Design, found: list[_Removed]) -> str:
    rows = sorted({_describe(design, removed.row) for removed in found})
    if len(rows) == 1:
        distance = float(f"{found[-1].distance:.2g}")
        return (
            f"Outlier: {rows[0]}, about {distance:,.0f} standard deviations from what the other "
            "rows predict. One such value can hide real differences. Check it against the "
            "records, and correct it or leave the row out."
        )
    return (
        f"Outliers: {'; '.join(rows)}. They lie far from what the other rows predict, and can hide "
        "real differences. Check them against the records, and correct them or leave the rows out."
    )
