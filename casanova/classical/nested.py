"""Test one fitted model against another that is nested in it.

Nesting is a property of the two designs, so the fitted values play no part in deciding it. Where
both models hold the same rows, the columns of the smaller must lie in the span of the larger, and
so must the difference of their offsets: ``y ~ a + offset(e)`` is ``y ~ a + e`` with a slope of 1.
A lazy frame is reduced to different cells for each model, so there the formulas decide.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.classical.nested_covariance import missing_covariance
from casanova.design.design import Design, Term
from casanova.design.variables.factor import Covariate, Factor
from casanova.design.variables.observed import reads
from casanova.exceptions import CasanovaError
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample
from casanova.models.fitted import Fitted, Test
from casanova.models.model import Model


def _row_for_row(small: Design, large: Design) -> bool:
    """Tell whether both designs still have their rows, and equally many."""
    known = small.index is not None and large.index is not None
    return known and len(small.rows.y) == len(large.rows.y)


def _offset(design: Design) -> Floats:
    return design.rows.with_offset(np.zeros(len(design.rows.y)))


def _same_rows(small: Design, large: Design) -> bool:
    """Tell whether two designs have the same responses and weights, in the same order."""
    first, second = small.endog, large.endog
    rounding = 1e-13 * max(np.abs(v).max() for v in (first, _offset(small), _offset(large)))
    return (
        np.allclose(first, second, 0, rounding)
        and np.allclose(small.rows.weight, large.rows.weight, 1e-12, 0)
        and np.array_equal(small.rows.count, large.rows.count)
    )


def _projected(design: Design, values: Floats) -> Floats:
    """Return the least-squares fit of the design's columns to a value for each row."""
    rows = Sample.of_rows(design.rows.codes, design.rows.numerics, values, None)
    return LeastSquares(rows, design.grid, design.blocks()).fitted


def _spans_columns(large: Design, small: Design) -> bool:
    """Tell whether the larger design's columns span the smaller's, and the change of offset."""
    # A span that holds a random combination of some columns holds every one of them.
    combination = _projected(small, np.random.default_rng(0).standard_normal(len(small.rows.y)))
    offsets = _offset(small), _offset(large)
    return all(
        np.abs(values - _projected(large, values)).max() <= tolerance
        for values, tolerance in [
            (combination, 1e-7 * np.abs(combination).max()),
            (offsets[0] - offsets[1], 1e-9 * np.abs(offsets).max()),
        ]
        if values.any()
    )


def _identity(variable: Factor | Covariate) -> tuple[Any, ...]:
    """Return what is equal for the same variable in two designs."""
    source = variable.expression.variable
    if isinstance(variable, Covariate):
        return source.code, source.columns
    merged = frozenset((value, variable.levels[i]) for value, i in variable.aliases.items())
    return source.code, source.columns, frozenset(variable.levels), merged


def _term_spans(large: Design, term: Term, variables: list[Factor | Covariate]) -> bool:
    """Tell whether a term of the larger design spans the product of some variables."""
    own = [large.variables[v] for v in term.variables]
    # A factor has a parameter for each value of its column, so it spans any function of that.
    columns = {f.expression.variable.column for f in own if isinstance(f, Factor) and not f.aliases}
    left = {_identity(item) for item in variables if not set(reads(item)) <= columns}
    return {_identity(c) for c in own if isinstance(c, Covariate)} <= left <= {*map(_identity, own)}


def _offset_sources(design: Design) -> Iterator[tuple[str, Any]]:
    """Yield the kind of each offset, with its column or its number; None for an array."""
    yield from (
        ("offset", e.variable.column or e.variable.spelling) for e in design.offsets.written
    )
    yield from design.offsets.options


def _spans_terms(large: Design, small: Design) -> bool:
    """Like `_spans_columns`, going by the names of the columns that each term is made of."""
    columns = {f.expression.variable.column for f in large.factors if not f.aliases}
    for _, source in {*_offset_sources(small)} ^ {*_offset_sources(large)}:
        constant = not isinstance(source, str | None) and large.has_constant
        if not constant and (source is None or source not in columns or not large.has_constant):
            return False
    return large.k_constant >= small.k_constant and all(
        any(
            _term_spans(large, other, [small.variables[v] for v in term.variables])
            for other in large.terms
        )
        for term in small.terms
    )


def _same_totals(small: Design, large: Design) -> bool:
    """Tell whether two designs agree in the totals that cell summaries keep."""
    if small.cells.nobs != large.cells.nobs or small.response != large.response:
        return False
    if {*_offset_sources(small)} != {*_offset_sources(large)}:
        return True  # Their summaries are of different quantities.
    shared = {*map(_identity, small.factors)} & {*map(_identity, large.factors)}

    def totals(design: Design) -> Floats:
        cells, found = design.cells, []
        groups = {
            # The two designs may order the levels differently.
            _identity(factor): np.argsort(np.argsort(factor.labels))[code]
            for factor, code in zip(design.factors, cells.codes, strict=True)
        }
        for group in (np.zeros(len(cells.y), int), *(groups[factor] for factor in shared)):
            weight = np.bincount(group, cells.weight)
            mean = np.bincount(group, cells.weight * cells.y) / weight + design.shift
            found.append([weight, mean])
        return np.hstack(found)

    first, second = totals(small), totals(large)
    return bool((1e-9 * np.abs(first).max(axis=1) >= np.abs(first - second).T).all())


def _extra_parameters(model: Model, restricted: Model) -> tuple[int, int]:
    """Check the nesting, and count the fixed and the covariance parameters that it leaves out."""
    large, small = model.design, restricted.design
    kinds = [(d.family.title, d.family.link) for d in (large, small)]
    if kinds[0] != kinds[1]:
        names = (f"{title} with the {link.name} link" for title, link in kinds)
        raise CasanovaError(f"One model is {' and the other '.join(names)}. Fit both alike.")
    start = f"{small.formula!r} is not nested in {large.formula!r}"
    aligned = _row_for_row(small, large)
    if not (_same_rows if aligned else _same_totals)(small, large):
        raise CasanovaError(
            f"{start}, since their rows, responses or weights differ. Fit both to the same rows, "
            "without those that either model drops, or use test_terms()."
        )
    if lacking := missing_covariance(large, small, aligned):
        raise CasanovaError(f"{start}, which lacks its {lacking}. Compare their BIC.")
    if not (_spans_columns if aligned else _spans_terms)(large, small):
        basis = "" if aligned else " Without the rows, this is judged from the two formulas."
        raise CasanovaError(
            f"{start}, which cannot reproduce its terms and offsets.{basis} Use test_terms(), or "
            "compare their BIC."
        )
    fixed = model.fitted.ls.rank - restricted.fitted.ls.rank
    random = model.n_covariance_parameters - restricted.n_covariance_parameters
    if fixed + random <= 0:
        raise CasanovaError(f"{start} with fewer parameters, so there is nothing to test.")
    return fixed, random


def _wald_test(fit: Fitted, restricted: Fitted) -> Test:
    """Test the restrictions with the larger fit's own covariance."""
    large, small = fit.design, restricted.design
    if _row_for_row(small, large):
        # An offset that only one model has holds a coefficient at some value other than zero.
        ls, held = fit.ls, np.zeros(len(large.cells.y))
        held[large.cell_of_row] = _offset(small) + small.shift - _offset(large) - large.shift
        moved = ls.with_coordinates(ls.coordinates(ls.sample.weight * (ls.fitted - held)))
        return replace(fit, ls=moved).versus(restricted)

    def contents(design: Design, term: Term) -> frozenset[Any]:
        return frozenset(_identity(design.variables[v]) for v in term.variables)

    wanted = {contents(small, term) for term in small.terms}
    kept = [term for term in large.terms if contents(large, term) in wanted]
    same_offsets = {*_offset_sources(small)} == {*_offset_sources(large)}
    if len(kept) < len(wanted) or small.has_constant != large.has_constant or not same_offsets:
        raise CasanovaError(
            "Without the rows, this model can be tested only against one that has some of the "
            "same terms. Fit both to a table of rows in memory."
        )
    return fit.compare(kept, large.terms)


def f_test(model: Model, fit: Fitted, restricted: Model) -> Test:
    """Test the fixed terms that `model` adds to `restricted`, with the covariance of `fit`."""
    fit.require_error()
    if _extra_parameters(model, restricted)[1]:
        raise CasanovaError(
            "An F test needs the same random terms, variance= and correlation= in both models. To "
            "test those, use compare_lr_test()."
        )
    if fit.covariance is None:
        return fit.versus(restricted.fitted, model.deviance_gain(restricted))
    test = _wald_test(fit, restricted.fitted)
    if np.isnan(test.df_denom):
        raise CasanovaError(f"There is no test of these {test.df} df: {fit.why_undefined}.")
    return test


def likelihood_ratio_test(model: Model, restricted: Model) -> tuple[float, float, float]:
    """Return the likelihood-ratio statistic, its p-value and its df."""
    model.fitted.require_error()
    df = float(sum(_extra_parameters(model, restricted)))
    statistic = model.likelihood_ratio(restricted)
    return statistic, float(special.chdtrc(df, statistic)), df
