"""The best levels of a fixed factor or a random term, and a random term's heritability."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.design import Design
from casanova.design.estimands.labels import Cells
from casanova.exceptions import (
    CasanovaError,
    check_choice,
    check_count,
    check_fraction,
    unknown,
    warn,
)
from casanova.groupings.means import best
from casanova.groupings.means.differences import (
    difference_variances,
    finite_stand_ins,
    independent_variances,
)
from casanova.inference.comparisons import Pairs
from casanova.inference.functions import annotated, explain_missing, marginal_means
from casanova.inference.groups import sorted_values
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.estimates import Estimates
from casanova.models.fitted import Fitted
from casanova.models.model import Model

MAX_RANKED = 3_000


class _Candidates(NamedTuple):
    """The levels of a term, with what it takes to rank them.

    Attributes
    ----------
    table : DataFrame
        The `mean` and `se` of every level.
    ranked : array
        The rows of `table` that can be compared. The other attributes are for those alone.
    predicted : Shrunken
        Its values lack `shift`, which is NaN if no mean has a finite estimate.
    statistic, variances, df : square arrays
        As `best.contenders` takes them.
    """

    table: pd.DataFrame
    ranked: Ints
    predicted: best.Shrunken
    shift: float
    statistic: Floats
    variances: Floats
    df: Floats
    notes: list[str]


def ranking(
    fit: Fitted,
    model: Model,
    term: Any,
    top: int = 1,
    alpha: float = 0.05,
    order: str = "descending",
    seed: int = 0,
) -> pd.DataFrame:
    """Return the levels of a term, best first, with how sure their places are."""
    check_count("top", top)
    check_fraction("alpha", alpha)
    check_choice("order", order, ("descending", "ascending"))
    check_count("seed", seed, 0)
    fit.require_error()
    k = _find_random(fit.design, term)
    found = _fixed_levels(fit, term) if k is None else _random_levels(fit, model, k)
    table, ranked, predicted = found.table, found.ranked, found.predicted
    if top > len(table):
        raise CasanovaError(
            f"top={top} is more than the {len(table):,} levels of {term!r}. Use a smaller number."
        )
    highest, scale = order == "descending", Scale.of(fit)
    middle = float(np.median(predicted.values) + np.nan_to_num(found.shift))
    sign = 1 if highest == _rises(scale, middle) else -1
    merit = predicted._replace(values=sign * predicted.values)

    columns = np.full((3, len(table)), np.nan)
    columns[:, ranked] = (
        predicted.values + found.shift,
        best.top_probabilities(merit, top, seed),
        best.contenders(sign * found.statistic, found.variances, found.df, alpha),
    )
    table = table.assign(predicted=columns[0], p_top=columns[1], contender=columns[2] != 0)
    # Where the predictions are equal, as when the variance is zero, the plain means decide.
    plain = np.nan_to_num(sign * table["mean"].to_numpy()[ranked])
    first = ranked[np.lexsort([-plain, -merit.values * (predicted.variance > 0)])]
    table = table.iloc[np.append(first, np.setdiff1d(np.arange(len(table)), ranked))]

    end = "highest" if highest else "lowest"
    notes = [
        "predicted is shrunk towards the average. p_top is the probability that the true mean is "
        + (f"the {end}." if top == 1 else f"among the {top:,} {end}."),
        f"A contender is not significantly worse than the best (Hsu's method, at {alpha:g}).",
        *filter(None, [scale.note]),
        *found.notes,
    ]
    if not predicted.variance:
        notes.append(
            "The means differ no more than their errors would make them, so the variance of the "
            "true means is estimated at zero and every level has the same prediction."
        )
    return annotated(fit, table, notes)


def heritability(model: Model, term: Any) -> float:
    """Return Cullis's heritability of a random term."""
    design = model.design
    if (k := _find_random(design, term)) is None:
        try:
            name = ":".join(design.variables[v].name for v in design.find(term))
        except CasanovaError:
            names = [own.name for own in design.random] + [own.name for own in design.factors]
            raise unknown("random term or factor", term, names) from None
        raise CasanovaError(
            f"Heritability needs a random term, and {term!r} is not one. Write it as "
            f"(1 | {name}) in the formula."
        )
    effects = model.residuals.predicted_effects(k)
    if not effects.variance:
        return 0.0
    size, covariance = len(effects.values), effects.covariance
    difference = 2 * (np.trace(covariance) - covariance.sum() / size) / (size - 1)
    return float(np.clip(1 - difference / (2 * effects.variance), 0, 1))


def _rises(scale: Scale, value: float) -> bool:
    """Tell whether the response rises with the estimates near `value`, as it does not for 1 / y."""
    values, none = value + np.array([0, 1e-6 * (abs(value) or 1)]), np.zeros((2, 0))
    near = Estimates(
        centred=values, mass=0 * values, root=none, defect=none, size=values**2, shift=0
    )
    return bool(np.diff(scale.heights(near))[0] >= 0)


def _find_random(design: Design, name: Any) -> int | None:
    """Return the position of the random term with this name or these columns, if there is one."""
    for k, term in enumerate(design.random):
        parts = name if isinstance(name, list | tuple) else str(name).split(":")
        if name == term.name or sorted(str(p).strip() for p in parts) == sorted(term.columns):
            return k
    return None


def _check_size(name: str, levels: int) -> None:
    """Refuse a term with so many levels that the tables of all their pairs would be too large."""
    if levels > MAX_RANKED:
        raise CasanovaError(
            f"{name} has {levels:,} levels, and a ranking compares all pairs of up to "
            f"{MAX_RANKED:,}. Sort means() or random_effects, or fit a subset of the levels."
        )


def _fixed_levels(fit: Fitted, term: Any) -> _Candidates:
    """Prepare the marginal means of a fixed factor, or of the cells of several."""
    layout = MeansLayout(fit, term)
    means, name = layout.means, layout.name
    _check_size(name, len(layout))
    value, se = means.value, fit.errors(means)[0]
    notes = [*layout.notes, *explain_missing(fit, f"means of {name}", value)]
    # If no mean is estimable, the levels can still be ranked by their differences.
    comparable = np.flatnonzero(means.estimable | (means.comparable() == 0).all())
    values, order = sorted_values(means.take(comparable))
    ranked = comparable[order]
    if len(ranked) < 2:
        raise CasanovaError(
            f"The levels of {name} cannot be ranked, because their means cannot be compared: "
            f"{fit.why_missing}. Drop the interaction, or rank the cells of both factors."
        )
    pairs = Pairs.of(fit, means.take(ranked))
    variances: Floats
    statistic, variances, df = np.zeros((3, len(ranked), len(ranked)))
    upper, lower = (pairs.first, pairs.second), (pairs.second, pairs.first)
    statistic[upper], statistic[lower] = -pairs.statistic, pairs.statistic
    variances[upper] = variances[lower] = pairs.se**2
    df[upper] = df[lower] = pairs.df
    if np.isinf(values).any():
        notes.append(
            "A level with an infinite mean is ranked by its likelihood-ratio test against the "
            "nearest finite level, so its prediction and probability are rough."
        )
        values, variances = finite_stand_ins(values, variances, np.abs(statistic))
    if (untested := np.isnan(variances)).any():
        if untested.sum() == len(ranked) * (len(ranked) - 1):
            raise CasanovaError(f"The levels of {name} cannot be ranked: {fit.why_undefined}.")
        warn(
            note := f"Some differences of {name} have no standard error: {fit.why_undefined}. "
            "The ranking takes them to be as uncertain as the least certain of the others."
        )
        notes.append(note)
        own = independent_variances(variances)
        variances = np.add.outer(own, own) * (1 - np.eye(len(own)))
    own = se[ranked] ** 2
    if (known := ~np.isnan(own)).any():
        # A mean without a standard error is placed by its difference from one that has one.
        own[~known] = (own[known] + variances[np.ix_(~known, known)]).min(axis=1)
    return _Candidates(
        table=pd.DataFrame({"mean": value, "se": se}, layout.index()),
        ranked=ranked,
        predicted=best.shrink(values, np.nan_to_num(own), variances),
        shift=float(means.mass[ranked[0]] * means.shift) if np.isfinite(value).any() else np.nan,
        statistic=statistic,
        variances=variances,
        df=df,
        notes=notes,
    )


def _random_levels(fit: Fitted, model: Model, k: int) -> _Candidates:
    """Prepare the predicted effects of a random term, and the means that they are shrunk from."""
    design, term = fit.design, fit.design.random[k]
    _check_size(term.name, term.size)
    effects = model.residuals.predicted_effects(k)
    size, variance = term.size, effects.variance
    unit, sample = design.cells.random[k], fit.ls.sample
    weight = np.bincount(unit, sample.weight, size)
    if variance * weight.max() > 1e-6 * fit.scale:
        information = (np.eye(size) - effects.covariance / variance) / variance
        score = effects.values / variance
    else:
        # Without variance the BLUPs hold no information, so the units' mean residuals are used.
        residual = sample.weight * (sample.y - fit.ls.fitted - fit.random_part)
        information = (np.diag(weight) - np.outer(weight, weight) / weight.sum()) / fit.scale
        score = np.bincount(unit, residual, size) / fit.scale
    plain, covariance = best.unshrink(information, score, variance)
    variances = difference_variances(covariance)

    # The effects are deviations, and the overall mean turns them into means. In a one-way design
    # the next lines give each level its own average and standard error, whatever its replication.
    share = weight / weight.sum()
    plain -= share @ (plain - effects.values)
    average, average_se = _overall_mean(fit)
    explained = 1 / (weight / (variance * weight + fit.scale)).sum()
    shared = fit.scale / weight.sum() + max(average_se**2 - explained, 0)
    se = np.sqrt(variances @ share - share @ variances @ share / 2 + shared)

    notes = [
        f"predicted is the overall mean plus the BLUP of {term.name}. mean and se treat its levels "
        "as fixed, with the other variances as they were estimated.",
        *design.response_notes,
    ]
    notes += [
        f"The effect of {factor.name} is the same in all the rows of each {term.name}, and is not "
        "part of these means."
        for f, factor in enumerate(design.factors)
        if np.unique([unit, design.cells.codes[f]], axis=1).shape[1] == size
    ]
    if len(term.effects) > 1:
        notes.append(
            f"{term.name} has random slopes, so its levels are compared at the average of the "
            "slopes' covariates. Their order may differ at other values."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = (plain - plain[:, None]) / np.sqrt(variances)
    return _Candidates(
        table=pd.DataFrame({"mean": average + plain, "se": se}, term.index),
        ranked=np.arange(size),
        predicted=best.Shrunken(effects.values, effects.covariance, variance),
        shift=average,
        statistic=statistic,
        variances=variances,
        df=np.broadcast_to(_error_df(fit, k), variances.shape),
        notes=notes,
    )


def _overall_mean(fit: Fitted) -> tuple[float, float]:
    """Return the mean over the levels of the fixed factors, and its standard error.

    Where empty cells leave that without an estimate, the mean over the rows takes its place.
    """
    mean = marginal_means(fit, Cells.of(fit.design, ()))
    if np.isfinite(mean.value[0]):
        return float(mean.value[0]), float(np.nan_to_num(fit.errors(mean)[0][0]))
    return float(np.average(fit.ls.fitted, weights=fit.ls.sample.weight)) + fit.design.shift, 0.0


def _error_df(fit: Fitted, k: int) -> float:
    """Return the df on which the levels of a random term would be compared if they were fixed.

    Their error is the coarsest random term that is nested in them, as variety:site is in variety.
    If there is none, it is the residual.
    """
    units = fit.design.cells.random
    sizes = [term.size for term in fit.design.random]
    others = [j for j in range(len(units)) if j != k]
    nested = [j for j in others if np.unique([units[j], units[k]], axis=1).shape[1] == sizes[j]]
    if not nested and np.isinf(fit.df):
        return np.inf
    replicates = min((sizes[j] for j in nested), default=fit.design.cells.nobs)
    # To count every other term in full understates the df, which is the safe side. With many
    # crossed terms it would leave none, so at least half of the df within the levels are kept.
    spent = fit.ls.rank + sum(sizes[j] - 1 for j in (k, *others) if j not in nested)
    return float(max(replicates - spent, (replicates - sizes[k]) / 2, 1))
