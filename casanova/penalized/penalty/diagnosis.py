"""Check what the data can tell a penalized model, before it is fitted."""

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.design.estimands.labels import Cells, empty_cells
from casanova.exceptions import CasanovaError, listing
from casanova.linear.grid import Block
from casanova.linear.least_squares import LeastSquares
from casanova.models.fitted import no_error_left
from casanova.penalized.penalty.effects import is_interaction
from casanova.penalized.penalty.objective import Objective

_EXACT = "The model fits the data exactly, so only equal effects merge, and the tests mean nothing."
UNRESOLVED = (
    "The error is too small beside the largest effects for the posterior rule, which may then "
    "merge levels that differ. Look for a level on another scale, or transform the response."
)


def _comparable_sets(objective: Objective, table: Block, null: Floats) -> str:
    """List the sets of a factor's levels within which differences can be estimated.

    Two levels are in one set if their rows of the null space are equal. Rows are compared through
    one weighted sum, with irrational weights so that different rows do not agree by chance.
    """
    cells = Cells.of(objective.space.design, table.factors)
    signature = null[cells.order] @ np.sqrt(np.arange(2, null.shape[1] + 2))
    sets: dict[float, list] = {}
    for level, value in zip(cells.levels(), signature, strict=True):
        key = next((key for key in sets if abs(key - value) < 1e-7), value)
        sets.setdefault(key, []).append(level)
    shown = " | ".join(listing(levels, 8) for levels in list(sets.values())[:6])
    return shown + " | ..." * (len(sets) > 6)


def _confounded(objective: Objective) -> list[str]:
    """Name the main effects and slopes that are confounded with other terms."""
    space, design, found = objective.space, objective.space.design, []
    for table in space.penalized:
        null = objective.unpenalized.confounded[space.where[table]]
        if np.abs(null).max(initial=0) <= 1e-7:
            continue
        if table.factors:
            name, sets = (
                design.factors[table.factors[0]].name,
                _comparable_sets(objective, table, null),
            )
            found.append(f"these sets of {name} from each other: {sets}")
        else:
            found.append(
                f"the slope of {':'.join(design.product_label(table.product))} from other terms"
            )
    return found


def _rank(objective: Objective, tables: list[Block]) -> int:
    """Return the rank of a model that has only these tables."""
    return LeastSquares(objective.cells, objective.space.grid, tables).rank


def _deficiency(objective: Objective) -> tuple[bool, list[str]]:
    """Tell whether any penalized effect cannot be estimated, and name such main effects.

    A large model is checked by comparing ranks, which needs no matrix of effects by effects.
    """
    space = objective.space
    if not objective.dense and objective.rank == space.dimension:
        return False, []
    if objective.dense or space.small:
        null = objective.unpenalized.null.size > 0
        return null, _confounded(objective) if null else []
    main = [table for table in space.penalized if not is_interaction(table)]
    free, rank = _rank(objective, space.free), _rank(objective, space.free + main)
    names = [
        f"some levels of {space.design.factors[space.grid.free(table.factors)[0]].name} from others"
        for table in (main if rank - free < sum(map(space.df, main)) else [])
        if rank - _rank(objective, [p for p in space.free + main if p != table]) < space.df(table)
    ]
    if not names and rank - free < sum(map(space.df, main)):
        names = ["some nested levels from others"]
    return objective.rank - free < sum(map(space.df, space.penalized)), names


def diagnose(objective: Objective) -> list[Doubt]:
    """Refuse a model that has no meaningful fit. Return the doubts about any other."""
    space, design, doubts = objective.space, objective.space.design, []
    if objective.saturated and (
        not space.interactions[: space.size].any()
        or _rank(objective, space.free) >= objective.nobs
        or objective.likelihood
    ):
        raise no_error_left(design)
    left_open, confounded = _deficiency(objective)
    if confounded:
        raise CasanovaError(
            "The design is disconnected or confounded, so the data cannot separate "
            f"{'; nor '.join(confounded)}. Any grouping across them would be arbitrary. Fit "
            "each set on its own, remove the confounded term, write a nested factor as a/b, or "
            "keep such factors whole with unpenalized=."
        )
    if len(design.rows.numerics) > 1 and objective.model.fitted.ls.rank != objective.rank:
        raise nearly_collinear(design)
    if left_open:
        cause = (
            "; ".join(empty_cells(design)) or "Some interactions are confounded with other terms"
        )
        filled = "The penalty fills in what the data leave open." + objective.adaptive * (
            " The adaptive weights come from the least-squares fit with the least interaction."
        )
        if not objective.dense:
            filled = (
                "Merged levels, or else the least interaction, fill in what the data leave open."
            )
        doubts.append(Doubt("empty_cells", f"{cause}. {filled}", warns=True))
    if not (objective.saturated or objective.full_deviance or design.family.known_dispersion):
        doubts.append(Doubt("exact_fit", _EXACT, warns=True))
    elif not objective.dense and objective.unresolved:
        doubts.append(Doubt("tiny_error", UNRESOLVED, warns=True))
    return doubts + space.options.doubts(design)


def nearly_collinear(design: Design) -> CasanovaError:
    """Return the error for covariates so collinear that their cross-products lose a rank."""
    return CasanovaError(
        f"The covariates {listing(covariate.name for covariate in design.covariates)} are "
        "nearly collinear. Centre them before taking powers or products."
    )
