"""Where a fit's groups disagree with the F tests of the full model."""

from collections.abc import Iterator

import numpy as np

from casanova.design.design import Term
from casanova.inference.terms import type_two
from casanova.models.fitted import Test
from casanova.penalized.groups.partitions import is_dropped
from casanova.penalized.labelled import LabelledFit
from casanova.report.numbers import number

CLEAR, UNCLEAR = 0.001, 0.05


def _terms(labelled: LabelledFit, f: int) -> list[Term]:
    """Return the terms that are empty if a factor is dropped, its own first."""
    design = labelled.design
    return [t for t in design.terms if f in design.grid.free(design.term_factors(t))]


def _test(labelled: LabelledFit) -> str:
    return "F test" if np.isfinite(labelled.full.df) else "chi-squared test"


def _remedy(labelled: LabelledFit) -> str:
    if labelled.criterion.needs_path:
        return 'Use fit("posterior"), which guards against that.'
    return "See posterior() for the probability of other groupings."


def _dropped(labelled: LabelledFit) -> Iterator[int]:
    space, partition = labelled.space, labelled.tuned.partition
    return (f for f in space.merging if is_dropped(space, partition, f))


def of_dropped(labelled: LabelledFit, pvalues: dict[Term, float]) -> list[str]:
    """Name each factor that was dropped although one of its terms is clearly significant."""
    found = []
    for f in _dropped(labelled):
        terms = _terms(labelled, f)
        if clear := [t for t in terms if pvalues.get(t, 1) < CLEAR]:
            name, term = labelled.design.factors[f].name, clear[0]
            test = _test(labelled)
            test = f"its {test}" if term.name == name else f"the {test} of {term.name}"
            p = f"p = {number(pvalues[term], 2)}" if pvalues[term] else "p < 1e-300"
            found.append(f"This fit dropped {name}, although {test} has {p}.")
    return [" ".join([*found, _remedy(labelled)])] if found else []


def of_split(labelled: LabelledFit, pvalues: dict[Term, float]) -> list[str]:
    """Name each factor that was split although none of its terms is significant."""
    found = []
    for f in sorted(set(labelled.space.merging).difference(_dropped(labelled))):
        own = [pvalues[term] for term in _terms(labelled, f)]
        # Levels that no chain of neighbours joins stay apart whatever the data.
        forced = len(labelled.groupings[f].members) == labelled.space.graphs[f].component.max() + 1
        if own and np.min(own) > UNCLEAR and not forced:
            found.append(f"{labelled.design.factors[f].name} (p = {number(min(own), 2)})")
    if not found:
        return []
    return [
        f"This fit splits {', '.join(found)} although the {_test(labelled)} finds no effect at "
        f"{UNCLEAR}, so the groups may be noise. {_remedy(labelled)}"
    ]


def _may_be_clear(labelled: LabelledFit, term: Term) -> bool:
    """Screen a term by the cost of zeroing its effects alone, which needs no further fit."""
    objective, space = labelled.objective, labelled.space
    pieces = [p for p in space.penalized if labelled.design.effect_tables[p] == term]
    if objective.likelihood or len(pieces) != 1:
        return True
    if objective.unpenalized.null.size or space.options.coding == "reference":
        return True
    own, left = space.where[pieces[0]], objective.nobs - objective.rank
    effects = objective.unpenalized.effects[own]
    gain = float(effects @ objective.quadratic.hessian[own, own] @ effects)
    test = Test.of_gain(gain, space.df(pieces[0]), objective.full_deviance / left, left)
    return test.statistic > 1 and test.pvalue < 10 * CLEAR


def warnings(labelled: LabelledFit) -> list[str]:
    """Return `of_dropped` for a tuned fit, testing only the terms that might qualify."""
    # The posterior rule has safeguards of its own.
    if labelled.tuning.fixed or labelled.objective.saturated or not labelled.criterion.needs_path:
        return []
    terms = dict.fromkeys(t for f in _dropped(labelled) for t in _terms(labelled, f))
    pvalues = {t: type_two(labelled.full, t).pvalue for t in terms if _may_be_clear(labelled, t)}
    return of_dropped(labelled, pvalues)
