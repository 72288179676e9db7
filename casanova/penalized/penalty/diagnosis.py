"""Say what the data cannot tell a penalized model, before it is fitted."""

import numpy as np

from casanova.arrays import Floats
from casanova.design.labels import Cells, empty_cells
from casanova.exceptions import CasanovaError, listing
from casanova.linear.grid import Block
from casanova.models.fitted import no_error_left
from casanova.penalized.penalty.objective import Objective


def _comparable_sets(objective: Objective, piece: Block, null: Floats) -> str:
    """List the sets of a factor's levels within which differences can be estimated."""
    cells = Cells.of(objective.space.design, piece.factors)
    signature = null[cells.order] @ np.sqrt(np.arange(2, null.shape[1] + 2))
    sets: dict[float, list] = {}
    for level, value in zip(cells.levels(), signature, strict=True):
        key = next((key for key in sets if abs(key - value) < 1e-7), value)
        sets.setdefault(key, []).append(level)
    shown = " | ".join(listing(levels, 8) for levels in list(sets.values())[:6])
    return shown + " | ..." * (len(sets) > 6)


def _refuse_confounded(objective: Objective) -> None:
    """Name what the data cannot separate."""
    space, design, found = objective.space, objective.space.design, []
    for piece in space.penalized:
        null = objective.unpenalized.confounded[space.where[piece]]
        if np.abs(null).max() <= 1e-7:
            continue
        if piece.factors:
            name, sets = (
                design.factors[piece.factors[0]].name,
                _comparable_sets(objective, piece, null),
            )
            found.append(f"these sets of {name} from each other: {sets}")
        else:
            name = ":".join(design.product_label(piece.product))
            found.append(f"the slope of {name} from other terms")
    raise CasanovaError(
        "The design is disconnected or confounded, so the data cannot separate "
        f"{'; nor '.join(found)}. Any grouping across them would be arbitrary. Fit each set on its "
        "own, remove the confounded term, or write a nested factor as a/b."
    )


def _refuse(objective: Objective) -> None:
    space, design = objective.space, objective.space.design
    if objective.saturated and (
        not space.interactions[: space.size].any()
        or objective.quadratic.free_rank >= objective.nobs
    ):
        raise no_error_left(design)
    if objective.unpenalized.confounded.size:
        _refuse_confounded(objective)
    if len(design.units.numerics) > 1 and objective.model.fitted.ls.rank != objective.rank:
        raise CasanovaError(
            f"The covariates {listing(covariate.name for covariate in design.covariates)} are "
            "nearly collinear. Centre them before taking powers or products."
        )


def diagnose(objective: Objective) -> list[str]:
    """Refuse a model that has no meaningful fit. Return the warnings for any other."""
    _refuse(objective)
    design, warnings = objective.space.design, []
    if objective.unpenalized.null.size:
        cause = (
            "; ".join(empty_cells(design)) or "Some interactions are confounded with other terms"
        )
        weights = (
            " The adaptive weights come from the least-squares fit with the least interaction."
        )
        warnings.append(
            f"{cause}. The penalty fills in what the data leave open.{weights * objective.adaptive}"
        )
    if not objective.saturated and not objective.problem.ssr:
        warnings.append(
            "The model fits the data exactly, so only equal effects merge, and the tests mean "
            "nothing."
        )
    return warnings + objective.space.options.warnings(design)
