"""Recognise blocks, sites and times by their names, to decide what a page shows first.

A formula does not say which factors are the treatments. These guesses only choose which tables a
page shows. The page says what it left out, and every table can still be asked for by name.
"""

from casanova.design.design import Design, Term
from casanova.design.vocabulary import GRID, REPLICATES, SEASONS, SITES, TIMES, is_named
from casanova.report.wrapping import in_words

_BLOCKS = REPLICATES | GRID | {"subject"}
_TIMES = (TIMES | SEASONS) - {"age"}


def blocking_factors(design: Design) -> list[int]:
    """Return the positions of the factors that are named like blocks.

    A factor that interacts with a treatment or a covariate is not counted. If every factor is named
    like a block, none is.
    """
    named = {f for f, factor in enumerate(design.factors) if is_named(_BLOCKS, factor.name)}
    for term in design.terms:
        free = set(design.grid.free(design.term_factors(term)))
        if free - named or max(term.variables) >= len(design.factors):
            named -= free
    return sorted(named) if len(named) < len(design.factors) else []


def blocks_note(names: list[str], remedy: str) -> str:
    """Say why the means of some factors are not shown. `remedy` is the call that shows them."""
    if len(names) == 1:
        start = f"{names[0]} is taken to be a blocking factor, so its means are not shown"
    else:
        start = f"{in_words(names)} are taken to be blocking factors, so their means are not shown"
    return f"{start}; {remedy} gives them."


def is_crossing(design: Design, term: Term) -> bool:
    """Tell whether a term is an interaction of factors, and not one factor nested in another."""
    only_factors = design.term_factors(term) == term.variables
    return only_factors and len(design.grid.free(term.variables)) > 1


def compared_within(design: Design, term: Term) -> tuple[list[str], str]:
    """Split an interaction into the factors to compare, and the one to hold fixed.

    Treatments are compared within a time or a site. Failing that, the factor with the fewest levels
    is held, or of several such the last written.
    """
    free = [f for f in term.variables if f in design.grid.free(term.variables)]
    times, sites = (
        [f for f in free if is_named(words, design.factors[f].name)] for words in (_TIMES, SITES)
    )
    held = (times or sites or sorted(free, key=lambda f: -design.sizes[f]))[-1]
    return [design.factors[f].name for f in free if f != held], design.factors[held].name
