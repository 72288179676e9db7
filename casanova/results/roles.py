"""Recognise blocks, sites and times by their names, to decide what a page shows first.

A formula does not say which factors are the treatments. These guesses only arrange the output:
they change no number, and every table can still be asked for by name.
"""

import re

from casanova.design.design import Design, Term
from casanova.report.wrapping import in_words

_BLOCKS = re.compile(
    r"(i?block|bloc|bloque|bloco|blk|rep|replicate|replication|row|col|column|subject|id)s?"
)
_SITES = re.compile(r"(site|loc|location|env|environment)s?")
_TIMES = re.compile(r"(year|season|month|week|day|date|time|visit|hour)s?")


def _is_named(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(re.sub(r"[\W\d_]+(no|id)?$", "", name.casefold())))


def blocking_factors(design: Design) -> list[int]:
    """Return the factors named like blocks, unless they are crossed with a treatment or are all."""
    named = {f for f, factor in enumerate(design.factors) if _is_named(_BLOCKS, factor.name)}
    for term in design.terms:
        free = set(design.grid.free(design.term_factors(term)))
        if free - named or max(term.variables) >= len(design.factors):
            named -= free
    return sorted(named) if len(named) < len(design.factors) else []


def blocks_note(names: list[str]) -> str:
    """Say why the means of some factors are not shown."""
    if len(names) == 1:
        return f"{names[0]} is taken to be a blocking factor, so its means are not shown."
    return f"{in_words(names)} are taken to be blocking factors, so their means are not shown."


def is_crossing(design: Design, term: Term) -> bool:
    """Tell whether a term is an interaction of factors, and not one factor nested in another."""
    only_factors = design.term_factors(term) == term.variables
    return only_factors and len(design.grid.free(term.variables)) > 1


def compared_within(design: Design, term: Term) -> tuple[list[str], str]:
    """Split an interaction into the factors to compare, and the one to hold fixed.

    Treatments are compared within a time or a site. Failing that, the last factor written is held.
    """
    free = [f for f in term.variables if f in design.grid.free(term.variables)]
    times, sites = (
        [f for f in free if _is_named(pattern, design.factors[f].name)]
        for pattern in (_TIMES, _SITES)
    )
    held = (times or sites or free)[-1]
    return [design.factors[f].name for f in free if f != held], design.factors[held].name
