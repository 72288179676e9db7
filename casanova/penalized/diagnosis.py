"""Say what the data cannot tell a penalized model, before it is fitted."""

import numpy as np

from casanova.arrays import Floats
from casanova.design.labels import Cells, empty_cells
from casanova.exceptions import CasanovaError, listing
from casanova.linear.grid import Block
from casanova.models.fitted import no_error_left
from casanova.models.kinds import model_for
from casanova.penalized.loss import Loss


def _comparable_sets(loss: Loss, piece: Block, null: Floats) -> str:
    """List the sets of a factor's levels within which differences can be estimated."""
    cells = Cells.of(loss.space.design, piece.factors)
    signature = null[cells.order] @ np.sqrt(np.arange(2, null.shape[1] + 2))
    sets: dict[float, list] = {}
    for level, value in zip(cells.levels(), signature, strict=True):
        key = next((key for key in sets if abs(key - value) < 1e-7), value)
        sets.setdefault(key, []).append(level)
    shown = " | ".join(listing(levels, 8) for levels in list(sets.values())[:6])
    return shown + " | ..." * (len(sets) > 6)


def _refuse_confounded(loss: Loss) -> None:
    """Name what the data cannot separate."""
    space, design, found = loss.space, loss.space.design, []
    for piece in space.penalized:
        null = loss.unpenalized.confounded[space.where[piece]]
        if np.abs(null).max() <= 1e-7:
            continue
        if piece.factors:
            name, sets = design.factors[piece.factors[0]].name, _comparable_sets(loss, piece, null)
            found.append(f"these sets of {name} from each other: {sets}")
        else:
            name = ":".join(design.product_label(piece.product))
            found.append(f"the slope of {name} from other terms")
    raise CasanovaError(
        "The design is disconnected or confounded, so the data cannot separate "
        f"{'; nor '.join(found)}. Any grouping across them would be arbitrary. Fit each set on its "
        "own, remove the confounded term, or write a nested factor as a/b."
    )


def _refuse(loss: Loss) -> None:
    space, design = loss.space, loss.space.design
    if loss.saturated and (
        not space.interactions[: space.size].any() or loss.free_rank >= loss.nobs
    ):
        raise no_error_left(design)
    if loss.unpenalized.confounded.size:
        _refuse_confounded(loss)
    if len(design.units.numerics) > 1 and model_for(design).fitted.ls.rank != loss.rank:
        raise CasanovaError(
            f"The covariates {listing(covariate.name for covariate in design.covariates)} are "
            "nearly collinear. Centre them before taking powers or products."
        )


def _error_notes(loss: Loss) -> list[str]:
    """Say where the error term is missing or thin."""
    left = loss.nobs - loss.rank
    if not loss.saturated:
        thin = (
            f"The full model has only {left} residual df, against {loss.rank} fitted, so the "
            "information criteria tend to keep too many groups."
        )
        return [thin] * (4 * left < loss.rank)
    notes = [
        "The model is saturated, so the weights are not adaptive and shrink the effects hard; "
        "refit() undoes that. The usual BIC cannot rank such fits, so tuning takes the error "
        f"variance from the highest interaction ({loss.pooled_error[1]} df)"
        f"{', and scores each grouping by its refit' * loss.scores_refits}."
    ]
    if loss.space.options.by_partition:
        notes.append(
            "GASH keeps the interactions of levels that stay apart, and here some levels must "
            "merge to leave an error term. To ask whether there is an interaction, use "
            'penalty="interaction".'
        )
    return notes


def diagnose(loss: Loss) -> tuple[list[str], list[str]]:
    """Refuse a model that has no meaningful fit. Return warnings, and notes that need none."""
    _refuse(loss)
    design, warnings = loss.space.design, []
    if loss.unpenalized.null.size:
        cause = (
            "; ".join(empty_cells(design)) or "Some interactions are confounded with other terms"
        )
        weights = (
            " The adaptive weights come from the least-squares fit with the least interaction."
        )
        warnings.append(
            f"{cause}. The penalty fills in what the data leave open.{weights * loss.adaptive}"
        )
    if not loss.saturated and not loss.problem.ssr:
        warnings.append(
            "The model fits the data exactly, so only equal effects merge, and the tests mean "
            "nothing."
        )
    for factor in (design.factors[f] for f in sorted(loss.space.options.ordinal)):
        if not factor.ordered:
            warnings.append(
                f"The ordinal factor {factor.name!r} is text, so its levels are in alphabetical "
                f"order: {listing(factor.levels)}. To set the order, use an ordered Categorical or "
                "C(..., levels=[...])."
            )
    return warnings, _error_notes(loss)
