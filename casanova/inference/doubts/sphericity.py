"""Repeated measures whose correlation a random intercept for each subject does not describe."""

import math

from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.design.formula.parse import quote
from casanova.design.vocabulary import PLACES, SUBJECTS, TIMES, VARIETIES, suggests
from casanova.inference.repeated_measures import WithinTerm, within_terms

# The chance of a false alarm, which the tests share between them.
ALPHA = 0.025
# Nearer to 1 than this, Greenhouse and Geisser's epsilon hardly changes a test.
MOST_EPSILON = 0.9
# An unstructured correlation is advised up to this many occasions, with enough subjects for each.
MOST_UNSTRUCTURED = 8
SUBJECTS_PER_OCCASION = 3


def sphericity_doubts(design: Design) -> list[Doubt]:
    """Say which terms' tests are too liberal, judging by the subjects that have every occasion."""
    if not any(_may_be_subjects(design, term.columns) for term in design.random):
        return []
    parts = [p for p in within_terms(design) if p.covariance.size > 1 and _is_repeated(design, p)]
    # Terms such as day and group:day have the same contrasts, and so one test.
    tests = len({(part.subjects.position, _occasions(part)) for part in parts})
    rejected = [
        part
        for part in parts
        if part.covariance.pvalue < ALPHA / tests
        and part.covariance.greenhouse_geisser < MOST_EPSILON
    ]
    if not rejected:
        return []
    epsilon = min(part.covariance.greenhouse_geisser for part in rejected)
    message = (
        f"Sphericity is rejected for {', '.join(part.term.name for part in rejected)} "
        f"(Greenhouse-Geisser epsilon {epsilon:.2g}): some occasions are more alike than others, "
        f"so these p-values, letters and groups overstate the evidence. "
        + _remedy(design, rejected[0])
    )
    factors = sorted({f for part in rejected for f in part.term.variables})
    return [Doubt("sphericity", message, tuple(design.variables[f].name for f in factors))]


def _occasions(part: WithinTerm) -> tuple[int, ...]:
    """Return the factors of a term that vary within subjects."""
    return tuple(f for f in part.subjects.within if f in part.term.variables)


def _may_be_subjects(design: Design, columns: tuple[str, ...]) -> bool:
    """Tell whether units may be measured repeatedly. Blocks and sites are so only over time."""
    over_time = suggests(TIMES, *(factor.name for factor in design.factors))
    return over_time or suggests(SUBJECTS, *columns) or not suggests(PLACES, *columns)


def _is_repeated(design: Design, part: WithinTerm) -> bool:
    """Tell repeated measures from treatments that were randomized within blocks or sites."""
    term, occasions = part.subjects.term, _occasions(part)
    factors = [design.factors[f].name for f in occasions]
    if suggests(TIMES, *factors):
        return True
    if suggests(VARIETIES, *factors):
        return False
    if suggests(SUBJECTS, *term.columns):
        return True
    # Studies of subjects mostly have more of them than occasions, and variety trials the reverse.
    many = term.size > math.prod(design.sizes[f] for f in occasions)
    return many and not suggests(PLACES, *term.columns)


def _remedy(design: Design, part: WithinTerm) -> str:
    """Name the ``correlation=`` that suits the data, if one does."""
    subjects, corrected = part.subjects, "sphericity() gives corrected F tests."
    columns = {f: design.factors[f].expression.variable.column for f in subjects.within}
    if None in columns.values():
        return corrected
    time = max(
        _occasions(part),
        key=lambda f: (suggests(TIMES, design.factors[f].name), design.sizes[f]),
    )
    others = [str(column) for f, column in columns.items() if f != time]
    series = ":".join(map(quote, (*subjects.term.columns, *others)))
    inside, size, df = (
        f"({quote(str(columns[time]))} | {series})",
        design.sizes[time],
        part.covariance.df,
    )
    ample = size <= MOST_UNSTRUCTURED and df >= SUBJECTS_PER_OCCASION * size
    if design.factors[time].ordered and not ample:
        advice = f'correlation="ar1{inside}"'
    elif df > size:
        # An unstructured covariance holds the variance between its series.
        held = [
            t.spelling for t in design.random if {*t.columns} == {*subjects.term.columns, *others}
        ]
        advice = f'correlation="unstructured{inside}"' + "".join(f" in place of {t}" for t in held)
    else:
        advice = (
            f'correlation="ar1{inside}", with {columns[time]} as numbers or as an ordered factor'
        )
    if subjects.ordinary.design.cells.count.max() > 1:
        advice += ", after averaging the rows of each occasion"
    return f"Use {advice}. For the F tests alone, sphericity() gives corrections."
