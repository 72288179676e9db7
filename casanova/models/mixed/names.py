"""Name the parameters of a covariance, and say plainly which are at the edge of their range."""

import itertools
from collections.abc import Iterator

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.design.variables.random_terms import RESIDUAL, RandomTerm
from casanova.design.variables.residuals import Correlation
from casanova.design.variables.slopes import INTERCEPT
from casanova.exceptions import listing
from casanova.linear.mixed.residuals import GroupVariances
from casanova.linear.mixed.structure import Structure
from casanova.models.components import Variance
from casanova.models.mixed.covariance import ErrorCovariance

NUGGET = "Nugget"


def residual_features(design: Design) -> list[str]:
    """Describe the structure of the residuals, for a sentence."""
    groups, correlation, found = design.residuals.groups, design.residuals.correlation, []
    if groups:
        found.append(f"a residual variance for each level of {groups.name}")
    if correlation:
        nugget = " plus a nugget" * correlation.nugget
        found.append(f"residuals correlated as {correlation.spelling}{nugget}")
    return found


def features(design: Design) -> list[str]:
    """Say what gives a design more than one error."""
    return ["random terms"] * bool(design.random) + residual_features(design)


def effect_name(term: RandomTerm, effect: str) -> str:
    """Name a random intercept by its term, and a slope as a formula does: "day | plant"."""
    return term.name if effect == INTERCEPT else f"{effect} | {term.name}"


def group_names(groups: RandomTerm) -> list[str]:
    """Name each group that has a residual variance of its own, as in "site = A, year = 2021"."""
    columns = list(zip(groups.columns, groups.levels, groups.codes, strict=True))
    return [
        ", ".join(f"{name} = {levels[codes[group]]}" for name, levels, codes in columns)
        for group in range(groups.size)
    ]


def _occasion_names(design: Design) -> list[str]:
    correlation = design.residuals.correlation
    if correlation is None:
        return []
    return [f"{correlation.columns[0]} = {label}" for label in correlation.occasions]


def residual_names(design: Design) -> list[str]:
    """Name the residual variances: for each group, those of the occasions or of the nugget."""
    groups, correlation = design.residuals.groups, design.residuals.correlation
    kinds = [RESIDUAL, NUGGET] if correlation and correlation.nugget else [RESIDUAL]
    parts = itertools.product(
        group_names(groups) if groups else [""], _occasion_names(design) or [""]
    )
    places = [", ".join(filter(None, part)) for part in parts]
    return [f"{kind} ({place})" if place else kind for place in places for kind in kinds]


def random_variances(design: Design, covariance: ErrorCovariance) -> list[Variance]:
    """List the variance of each random intercept and slope."""
    found = []
    for effects in covariance.structure.random.sets:
        term = design.random[effects.term]
        units = int(np.count_nonzero(np.bincount(design.cells.random[effects.term])))
        values = np.maximum(np.diag(effects.covariance(covariance.parameters)), 0)
        for effect, value in zip(term.effects[effects.effects], values, strict=True):
            found.append(Variance(effect_name(term, effect), value * covariance.scale, units))
    return found


def residual_variances(design: Design, covariance: ErrorCovariance) -> list[Variance]:
    """List the residual variances."""
    cells, values = design.cells, np.full(1, covariance.scale)
    for part, own in covariance.structure.split(covariance.parameters):
        values = np.outer(values, part.variances(own)).ravel()
    cell = np.zeros(len(cells.y), int) if cells.variance_group is None else cells.variance_group
    groups = design.residuals.groups.size if design.residuals.groups else 1
    if occasions := len(_occasion_names(design)):
        assert cells.positions is not None
        cell = cell * occasions + cells.positions[0].astype(int)
    rows = np.bincount(cell, cells.count, groups * max(occasions, 1)).round().astype(int)
    rows = np.repeat(rows, len(values) // len(rows))
    return list(map(Variance, residual_names(design), values.tolist(), rows.tolist()))


def _pairs(names: list[str]) -> list[str]:
    return [
        f"{names[j]}, {names[i]}" for i, j in zip(*np.tril_indices(len(names), -1), strict=True)
    ]


def correlations(design: Design, covariance: ErrorCovariance) -> dict[str, float]:
    """Name the correlations of the random effects, then those of the residuals."""
    found: dict[str, float] = {}
    structure, parameters = covariance.structure, covariance.parameters
    for effects in structure.random.sets:
        term, matrix = design.random[effects.term], effects.covariance(parameters)
        spread = np.sqrt(np.maximum(np.diag(matrix), 0))
        # Effects that do not vary have no correlation.
        matrix = matrix / np.outer(*[np.where(spread > 0, spread, np.nan)] * 2)
        names = [f"{pair} | {term.name}" for pair in _pairs(list(term.effects[effects.effects]))]
        values = np.clip(matrix[np.tril_indices(len(matrix), -1)], -1, 1)
        found |= zip(names, values.tolist(), strict=True)
    if correlation := design.residuals.correlation:
        names = _pairs(_occasion_names(design)) or [f"ar1({name})" for name in correlation.columns]
        values = np.concatenate(
            [part.correlations(own) for part, own in structure.split(parameters)]
        )
        found |= zip(names, values.tolist(), strict=True)
    return found


def parameter_owners(design: Design, structure: Structure) -> list[str]:
    """Say, for a message, what each parameter belongs to, and last what the scale does."""
    owners = [
        f"the random term {design.random[structure.random.set_of(k).term].name!r}"
        for k in range(structure.random.size)
    ]
    if structure.groups and (groups := design.residuals.groups):
        owners += [f"variance={groups.name!r}"] * structure.groups.domain.size
    if structure.correlation and (correlation := design.residuals.correlation):
        owners += [f"correlation={correlation.spelling!r}"] * structure.correlation.domain.size
        owners[-1] = "nugget=True" if correlation.nugget else owners[-1]
    return [*owners, "the residual"]


def zero_notes(design: Design, covariance: ErrorCovariance, pooled: bool) -> tuple[str, ...]:
    """Say which variances are estimated at zero. If `pooled`, that changes the df of tests."""
    notes = []
    if names := [item.name for item in random_variances(design, covariance) if not item.value]:
        notes.append(
            f"The variance of {listing(names)} is estimated as zero: those units differ no more "
            "than the other sources of error explain."
            + pooled
            * (
                " Satterthwaite's df then pool them with the next error term; Kenward-Roger's "
                "keep the df of the design."
            )
        )
    correlation = design.residuals.correlation
    if correlation and correlation.nugget and not covariance.parameters[-1]:
        notes.append("The nugget is estimated as zero, so the fit is the same without nugget=True.")
    return tuple(notes)


def boundary_doubts(design: Design, covariance: ErrorCovariance) -> Iterator[Doubt]:
    """Name each correlation of 1 or -1, and each residual variance of zero."""
    structure, parameters = covariance.structure, covariance.parameters
    for effects in structure.random.sets:
        if 0 < effects.rank(parameters) < len(effects.index):
            term, matrix = design.random[effects.term], effects.covariance(parameters)
            what = "are perfectly correlated: some combination of them has a variance of zero"
            if len(matrix) == 2:
                what = f"have a correlation of {np.copysign(1, matrix[0, 1]):.0f}"
            yield Doubt(
                "singular_covariance",
                f"The random effects {listing(term.effects[effects.effects])} of {term.name!r} "
                f"{what}. The data cannot support so many variances and correlations, and the df "
                "of tests are rough. Write || for | to drop the correlations, or drop a slope.",
            )
    groups, correlation = design.residuals.groups, design.residuals.correlation
    for part, own in structure.split(parameters):
        extreme = part.domain.room(own) <= 1.01 * part.domain.margins.max(axis=0)
        if extreme.any() and groups and isinstance(part, GroupVariances):
            yield _group_at_zero(groups, np.insert(extreme, part.reference, False))
        elif extreme.any() and correlation:
            yield _correlation_at_limit(correlation, own, int(np.argmax(extreme)))


def _group_at_zero(groups: RandomTerm, marked: Bools) -> Doubt:
    return Doubt(
        "zero_variance",
        f"The residual variance of {listing(itertools.compress(group_names(groups), marked))} is "
        "estimated as zero, so those rows get nearly all the weight, and their standard errors "
        "are too small. Give variance= fewer and larger groups, or leave it out.",
    )


def _correlation_at_limit(correlation: Correlation, parameters: Floats, extreme: int) -> Doubt:
    if extreme == len(correlation.columns):
        return Doubt(
            "zero_variance",
            "The nugget holds all the residual variance, so the correlations mean nothing. "
            "Leave out correlation= and nugget=.",
        )
    return Doubt(
        "singular_covariance",
        f"The correlation along {correlation.columns[extreme]!r} is estimated as "
        f"{np.copysign(1, parameters[extreme]):.0f}, so the variance is not determined. Standard "
        "errors of means, and tests between whole subjects or fields, cannot be trusted. Add a "
        "term for the trend or a random term for the units, or use a simpler correlation.",
    )
