"""Formulas to suggest when a model leaves no residual degrees of freedom."""

import re
from collections.abc import Callable

from casanova.design.design import Design, Term
from casanova.design.formula.parse import quote
from casanova.design.variables.random_terms import spell

_UNIT = re.compile(r"(bloc?k?|rep\w*|subj\w*|participant|patient|animal|plant|plot|id)s?", re.I)


def without_fixed(design: Design, leaves: Callable[[Term], bool]) -> str:
    """Write the formula without the fixed terms for which `leaves` is true."""
    return design.with_terms([t.variables for t in design.terms if not leaves(t)]).formula


def without_random(design: Design, k: int) -> str:
    """Write the formula without random term `k`."""
    return spell(design.fixed_formula, design.random[:k] + design.random[k + 1 :])


def _columns(design: Design, term: Term) -> set[str | None]:
    return {design.variables[v].expression.variable.column for v in term.variables}


def _as_random(design: Design, f: int) -> str:
    """Write the formula with factor `f` and its interactions as random terms.

    The highest interaction is left out, because it is the residual.
    """
    bars = []
    for term in design.terms[:-1]:
        if f in term.variables:
            factors = sorted(term.variables, key=lambda v: v != f)
            columns = (design.factors[v].expression.variable.column for v in factors)
            bars.append(f"(1 | {':'.join(quote(str(column)) for column in columns)})")
    return " + ".join([without_fixed(design, lambda term: f in term.variables), *bars])


def for_saturated(design: Design) -> str:
    """Say what to do about a model with no residual df, besides adding replicates."""
    last = design.terms[-1]
    if len(last.variables) < 2:
        return "remove a term."

    def holds_random(term: Term) -> bool:
        return any(_columns(design, term).issuperset(own.columns) for own in design.random)

    if holds_random(last):
        return f"write {without_fixed(design, holds_random)!r}."
    remedy = f"remove {last.name!r}: write {without_fixed(design, last.__eq__)!r}."
    plain = not design.covariates and all(None not in _columns(design, t) for t in design.terms)
    if plain and design.family.normal and not design.random:
        # Only a name can tell blocks from treatments, so this is offered and never assumed.
        for f in last.variables:
            if _UNIT.fullmatch(name := design.factors[f].name):
                return f"{remedy} If {name} is random, write {_as_random(design, f)!r}."
    return remedy
