"""The same fit as regression coefficients, under any coding."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.design import limits
from casanova.design.data.columns import as_numbers
from casanova.design.design import Design
from casanova.design.estimands.coefficients import Coefficients
from casanova.design.estimands.labels import Cells
from casanova.design.variables.coding import Coding, Contrast, from_contrast, polynomial
from casanova.design.variables.factor import Factor
from casanova.exceptions import CasanovaError, check_choice, check_fraction
from casanova.inference.functions import annotated, effects, explain_missing, slopes, t_tests
from casanova.linear.basis import Functions
from casanova.linear.estimates import Estimates
from casanova.linear.grid import Block
from casanova.models.fitted import Fitted

CODINGS = ("reference", "cell", "effect", "classical", "polynomial")


def coded(fit: Fitted, codings: Mapping[int, Coding] | None = None) -> tuple[list[str], Estimates]:
    """Return the labels and estimates of the coefficients, under `codings` or the formula's."""
    coefficients = Coefficients(fit.design, codings)
    labels, basis = coefficients.labels, fit.ls.basis
    # A model without a constant has no coefficient at all once selection drops its last term.
    functions = coefficients.functions(basis) if labels else Functions((0, basis.width))
    return labels, fit.ls.estimate(functions)


def _per_factor(design: Design, option: str, value: Any) -> dict[int, Any]:
    """Read an option that is a dict by factor, or one value if the model has one factor."""
    if value is None:
        return {}
    value = value.to_dict() if isinstance(value, pd.Series) else value
    if isinstance(value, Mapping) and not (
        option == "scores" and all(isinstance(item, numbers.Real) for item in value.values())
    ):
        return {design.find_factor(name): item for name, item in value.items()}
    if len(design.factors) != 1:
        raise CasanovaError(f"With several factors, write {option}= as a dict by factor.")
    return {0: value}


def _polynomial(factor: Factor, scores: Any) -> Coding:
    """Return orthonormal polynomials in the scores, or in the levels if those are numbers."""
    if scores is None:
        own = as_numbers(factor.levels)
        scores = range(len(factor.levels)) if own is None else own
    try:
        listed = (
            [scores[level] for level in factor.levels] if isinstance(scores, Mapping) else scores
        )
        values = np.array(listed, float)
    except (KeyError, TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != (len(factor.levels),) or len(np.unique(values[np.isfinite(values)])) < len(
        values
    ):
        raise CasanovaError(
            f"scores= must give {factor.name!r} one distinct number for each of its "
            f"{len(factor.levels)} levels."
        )
    return polynomial(values)


def _omitting(factor: Factor, level: Any, effect: bool) -> Coding:
    """Return treatment or sum coding without a column for `level`."""
    omitted = factor.number(level) if level is not None else len(factor.levels) - 1 if effect else 0
    kept = [i for i in range(len(factor.levels)) if i != omitted]
    matrix = np.eye(len(factor.levels))[:, kept]
    matrix[omitted] = -1.0 if effect else 0.0
    suffixes = tuple(f"[{'S' if effect else 'T'}.{factor.levels[i]}]" for i in kept)
    return Coding(Contrast(matrix, suffixes), from_contrast(None, factor.levels, "").full)


def _tables(fit: Fitted, pieces: Sequence[Block], centred: bool) -> tuple[list[str], Estimates]:
    """Return a coefficient for every cell of each piece; if `centred`, as sum-to-zero effects."""
    design, labels, parts = fit.design, [], []
    for piece in pieces:
        size = design.grid.n_cells(piece.factors)
        limits.check_size("cells", size, 2 * limits.MAX_COLUMNS, design.formula, "Use means().")
        cells = Cells.of(design, design.written_order(piece.factors))
        parts.append((effects if centred else slopes)(fit, piece).take(cells.order))
        factors = [design.factors[f] for f in cells.shown]
        for cell in cells.codes.T:
            names = [
                f"{f.expression.variable.spelling}[{f.levels[i]}]"
                for f, i in zip(factors, cell, strict=True)
            ]
            labels.append(":".join(names + design.product_label(piece.product)) or "Intercept")
    return labels, Estimates.stack(parts)


def coefficients(
    fit: Fitted, coding: str | None, reference: Any, scores: Any, alpha: float
) -> pd.DataFrame:
    """Return the table of coefficients."""
    check_choice("coding", coding, (None, *CODINGS))
    check_fraction("alpha", alpha)
    fit.require_error()
    if coding is None and reference is not None:
        coding = "reference"
    if reference is not None and coding not in ("reference", "effect"):
        raise CasanovaError('reference= needs coding="reference" or coding="effect".')
    if scores is not None and coding != "polynomial":
        raise CasanovaError('scores= needs coding="polynomial".')
    design, notes = fit.design, []
    if coding == "classical":
        labels, estimates = _tables(fit, list(design.effect_tables), centred=True)
        notes.append("Each term's effects are constrained to sum to zero.")
    elif coding == "cell":
        spans: dict[tuple[int, ...], set[int]] = {}
        for factors, product in design.effect_tables:
            spans.setdefault(product, set()).update(factors)
        pieces = [Block(tuple(sorted(factors)), product) for product, factors in spans.items()]
        labels, estimates = _tables(fit, pieces, centred=False)
        if design.covariates:
            notes.append("The cells are taken with covariates at zero; means() uses their mean.")
    elif coding == "polynomial":
        given = _per_factor(design, "scores", scores)
        codings = {f: _polynomial(factor, given.get(f)) for f, factor in enumerate(design.factors)}
        labels, estimates = coded(fit, codings)
        notes += [
            f"The levels of {factor.name} are taken as equally spaced, in the order "
            f"{', '.join(factor.labels[:12])}; scores= changes that."
            for f, factor in enumerate(design.factors)
            if f not in given and as_numbers(factor.levels) is None
        ]
    else:
        given = _per_factor(design, "reference", reference)
        codings = {
            f: _omitting(factor, given.get(f), coding == "effect")
            for f, factor in enumerate(design.factors)
            if coding
        }
        labels, estimates = coded(fit, codings)
    columns = t_tests(fit, estimates, alpha)
    notes += explain_missing(fit, "coefficients", columns["estimate"], columns["se"])
    return annotated(fit, pd.DataFrame(columns, labels), notes)
