"""Say what the data cannot tell a penalized model, before it is fitted."""

import numpy as np

from casanova.classical.fit import Fit, no_error_left
from casanova.design.labels import Cells, empty_cells
from casanova.exceptions import CasanovaError, listing
from casanova.penalized.loss import Loss


def _refuse_confounded(loss: Loss) -> None:
    """Name the sets of levels that cannot be compared."""
    space, confounded = loss.space, loss.unpenalized.confounded
    design, found = space.design, []
    for piece in space.penalized:
        rows = confounded[space.where[piece]]
        if np.abs(rows).max() <= 1e-7:
            continue
        if not piece.factors:
            found.append(
                f"the slope of {':'.join(design.product_label(piece.product))} from other terms"
            )
            continue
        cells = Cells.of(design, piece.factors)
        signature = rows[cells.order] @ np.sqrt(np.arange(2, rows.shape[1] + 2))
        sets: dict[float, list] = {}
        for level, value in zip(cells.levels(), signature, strict=True):
            sets.setdefault(
                next((key for key in sets if abs(key - value) < 1e-7), value), []
            ).append(level)
        shown = " | ".join(listing(levels, 8) for levels in list(sets.values())[:6])
        found.append(
            f"these sets of {design.factors[piece.factors[0]].name} from each other: {shown}{' | ...' * (len(sets) > 6)}"
        )
    raise CasanovaError(
        f"The design is disconnected or confounded, so the data cannot separate {'; nor '.join(found)}. "
        "Any grouping across them would be arbitrary. Fit each set on its own, remove the "
        "confounded term, or write a nested factor as a/b."
    )


def diagnose(loss: Loss) -> tuple[list[str], list[str]]:
    """Refuse a model that has no meaningful fit. Return warnings, and notes that need none."""
    space = loss.space
    design, warnings, notes = space.design, [], []
    if loss.saturated and (
        not space.interactions[: space.size].any() or loss.free_rank >= loss.nobs
    ):
        raise no_error_left(design)
    if loss.unpenalized.confounded.size:
        _refuse_confounded(loss)
    if len(design.units.numerics) > 1 and Fit(design).ls.rank != loss.rank:
        names = listing(covariate.name for covariate in design.covariates)
        raise CasanovaError(
            f"The covariates {names} are nearly collinear. Centre them before taking powers or products."
        )
    if loss.unpenalized.null.size:
        cause = (
            "; ".join(empty_cells(design))
            or "Some interaction effects are confounded with other terms"
        )
        start = (
            "The adaptive weights come from the least-squares fit with the smallest interactions, and what"
            if loss.adaptive
            else "What"
        )
        warnings.append(f"{cause}. {start} the data leave open is filled in by the penalty.")
    if loss.saturated:
        notes.append(
            "The model is saturated, so the weights are not adaptive, and tuning keeps at least "
            f"{loss.nobs - loss.most_rank} residual df."
        )
    elif not loss.problem.ssr:
        warnings.append(
            "The model fits the data exactly, so only equal effects merge, and the tests mean nothing."
        )
    for f in sorted(space.options.ordinal):
        if not design.factors[f].ordered:
            warnings.append(
                f"The ordinal factor {design.factors[f].name!r} is text, so its levels are in alphabetical order: "
                f"{listing(design.factors[f].levels)}. To set the order, use a Categorical or C(..., levels=[...])."
            )
    return warnings, notes
