"""Test one fitted model against another that is nested in it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.linear.glm.irls import space_of
from casanova.models.fitted import Fitted, Test
from casanova.models.generalized import Generalized
from casanova.models.generalized_fitted import GLMFit


def _same_units(one: Design, other: Design) -> bool:
    """Tell whether two designs hold the same responses, in the same order."""
    first, second = (design.rows.y + design.shift for design in (one, other))
    return len(first) == len(second) and np.allclose(first, second, 0, 1e-12 * np.abs(first).max())


def _spanned(small: Design, large: Design) -> bool:
    """Tell whether each term of `small` lies in one of `large`, going by names and levels."""

    def terms(design: Design) -> Iterator[tuple[set[Any], list[str]]]:
        for factors, product in design.blocks():
            named = {(design.factors[f].name, frozenset(design.factors[f].levels)) for f in factors}
            yield named, sorted(design.product_label(product))

    return all(
        any(factors <= others and product == same for others, same in terms(large))
        for factors, product in terms(small)
    )


def _extra_random(small: Design, large: Design) -> int:
    """Count the random terms that only `large` has; it must have all those of `small`."""
    own, others = ({frozenset(t.columns): t for t in d.random} for d in (small, large))
    for columns, term in own.items():
        if columns not in others or others[columns].size != term.size:
            raise CasanovaError(
                f"{small.formula!r} is not nested in {large.formula!r}, which lacks its random "
                f"term {term.name!r}. Compare their BIC."
            )
    return len(others) - len(own)


def _holds(large: Design, small: Design) -> bool:
    """Tell whether two models with a link have the same rows, and `large` spans `small`."""
    if large.index is None or small.index is None:
        totals = [
            (d.cells.nobs, d.rows.weight @ d.rows.y, d.rows.weight.sum()) for d in (large, small)
        ]
        return (
            large.offsets.options == small.offsets.options
            and np.allclose(np.array(totals[0]), np.array(totals[1]))
            and _spanned(small, large)
        )
    one, other = large.rows, small.rows
    if not _same_units(small, large) or not np.allclose(one.weight, other.weight):
        return False
    # A model that holds one arbitrary fit of another holds them all.
    ones = np.ones(len(one.y))
    values = space_of(other, small.grid, small.blocks())(ones, np.cos(np.arange(len(ones)) ** 2.0))
    values = other.with_offset(values) - one.with_offset(0 * ones)
    left = values - space_of(one, large.grid, large.blocks())(ones, values)
    return bool(np.abs(left).max() <= 1e-7 * np.abs(values).max())


def _check_offsets(large: Design, small: Design) -> None:
    """Refuse a Wald test of a fit that holds a term at a value other than zero."""
    small.require_rows("A Wald test of another fit")
    zeros = np.zeros(len(large.rows.y))
    if not np.allclose(large.rows.with_offset(zeros), small.rows.with_offset(zeros)):
        raise CasanovaError(
            "With cov_type=, both models need the same offset. Test a slope's value with f_test()."
        )


def _check_nested(fit: Fitted, restricted: Fitted, df: int) -> float | None:
    """Check the fixed terms, and return the fall in deviance."""
    fit.require_error()
    large, small, gain = fit.design, restricted.design, None
    nested = small.cells.nobs == large.cells.nobs and math.isclose(
        small.cells.total_ss(), large.cells.total_ss()
    )
    kinds = [f"{d.family.title} with the {d.family.link_name} link" for d in (large, small)]
    if kinds[0] != kinds[1]:
        raise CasanovaError(f"One model is {' and the other '.join(kinds)}. Fit both alike.")
    if isinstance(fit, GLMFit):
        nested = _holds(large, small)
        if nested and fit.covariance:
            _check_offsets(large, small)
        # The smaller model is judged at the larger one's shape.
        held = Generalized(replace(small, family=replace(fit.family, free_shape=False)))
        gain = max(held.fitted.deviance - fit.deviance, 0.0)
    elif _same_units(small, large):
        # The step between nested fits is at right angles to the larger one's residuals.
        full, part = (one.refits.submodel(one.design.terms) for one in (fit, restricted))
        resid, weight = large.rows.y - full.fitted[large.cell_of_row], large.rows.weight
        step = small.rows.y - part.fitted[small.cell_of_row] - resid
        gain = float(weight @ step**2)
        slack = 1e-7 * np.sqrt(gain * full.ssr) + 1e-13 * np.sqrt(fit.total * part.ssr)
        nested = nested and abs(weight @ (step * resid)) <= slack
    else:
        # Each model reduces a lazy frame to cells of its own.
        nested = nested and large.index is None and _spanned(small, large)
        if nested and fit.covariance:
            large.require_rows("A Wald test of another fit")
    if not nested or restricted.ls.rank > fit.ls.rank or df <= 0:
        raise CasanovaError(
            f"{small.formula!r} is not nested in {large.formula!r} with fewer parameters "
            "and the same rows. Use test_terms(), or compare their BIC."
        )
    return gain


def versus(fit: Fitted, restricted: Fitted) -> Test:
    """Return the F test, after checking the nesting."""
    if _extra_random(restricted.design, fit.design):
        raise CasanovaError(
            "An F test needs the same random terms in both models. To test a random term, use "
            "compare_lr_test()."
        )
    return fit.versus(restricted, _check_nested(fit, restricted, fit.ls.rank - restricted.ls.rank))


def extra_parameters(fit: Fitted, restricted: Fitted) -> int:
    """Return the df of a likelihood-ratio test, after checking the nesting."""
    df = fit.ls.rank - restricted.ls.rank + _extra_random(restricted.design, fit.design)
    _check_nested(fit, restricted, df)
    return df
