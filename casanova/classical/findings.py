"""The sentences that open a classical summary: what the test of each term found."""

import math

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.design import Design, Term
from casanova.inference.terms import term_pvalues
from casanova.report import numbers
from casanova.report.wrapping import in_words
from casanova.results.roles import is_crossing

# A sentence names at most this many levels in a row.
_MOST_NAMED = 5
# Of a factor with more levels than this, the best three are named, and not only the best.
_FEW_LEVELS = 10


def _p(value: float) -> str:
    text = numbers.pvalue(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def _some(labels: list[str]) -> str:
    more = len(labels) - _MOST_NAMED
    return in_words([*labels[:_MOST_NAMED], f"{more:,} more"] if more > 1 else labels)


def best_levels(labels: list[str], means: Floats, groups: list[str] | None) -> str:
    """Name the highest and the lowest levels, given in that order with their means.

    `groups` holds each level's letter, if the letters are groups that do not overlap.
    """
    known = np.flatnonzero(~np.isnan(means))
    if len(known) < 2:
        return ""
    spread = float(np.ptp(means[known])) if np.isfinite(means[known]).all() else 0.0
    printed = numbers.locations(means, 10 * spread) if spread else list(map(numbers.number, means))
    *top, low = (f"{labels[i]} ({printed[i]})" for i in known)
    top = top[: 3 if len(known) > _FEW_LEVELS else 1]
    text = f" The highest {'are' if top[1:] else 'is'} {in_words(top)}, and the lowest is {low}."
    if groups and (count := len({groups[i] for i in known} - {"?"})) > 1:
        best = [labels[i] for i in known if groups[i] == groups[known[0]]]
        text += f" The levels form {count} groups, of which the highest holds {_some(best)}."
    return text


def _subject(design: Design, term: Term) -> tuple[str, int | None]:
    """Name what a term tests. If that is one factor, also return its number."""
    factors = design.term_factors(term)
    if factors != term.variables or is_crossing(design, term):
        return (f"The interaction {term.name}" if term.variables[1:] else term.name), None
    (own,) = design.grid.free(factors)
    parents = [design.factors[f].name for f in factors if f != own]
    return design.factors[own].name + (f" within {in_words(parents)}" if parents else ""), own


def findings(
    design: Design, tests: pd.DataFrame, alpha: float, best: dict[int, str], blocks: list[int]
) -> list[str]:
    """Give each main effect a sentence, then the interactions, and last the blocks.

    `best` holds the sentence of `best_levels` for each factor.
    """
    pvalues = term_pvalues(design, tests)
    test = "F test" if "F" in tests else "chi-squared test"
    main, interactions, absent, last = (list[str]() for _ in range(4))
    for term, p in pvalues.items():
        subject, own = _subject(design, term)
        wider = [other for other, q in pvalues.items() if other.contains(term) and q <= alpha]
        wider = [other for other in wider if _subject(design, other)[1] is None]
        if math.isnan(p):
            main.append(f"{subject} has no test; the notes under the table of tests say why.")
        elif own is None and term.variables[1:]:
            if p <= alpha:
                interactions.append(f"{subject} is significant ({test}, {_p(p)}).")
            else:
                absent.append(f"{term.name} ({_p(p)})")
        else:
            average = " on average" * bool(wider)
            text = f"{subject} has {'a' if p <= alpha else 'no'} significant effect{average}"
            text += f" ({test}, {_p(p)})."
            if wider:
                others = {v for other in wider for v in other.variables} - set(term.variables)
                names = in_words(design.variables[v].name for v in sorted(others))
                text += f" Its effect depends on {names}."
            elif own is not None and own not in blocks and p <= alpha:
                text += best.get(own, "")
            (last if own in blocks else main).append(text)
    if absent:
        subject = "The interactions {} are" if absent[1:] else "The interaction {} is"
        interactions.append(f"{subject.format(_some(absent))} not significant.")
    return [*main, *interactions, *last]
