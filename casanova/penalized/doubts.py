"""Find where a fit's groups contradict the tests of the full model."""

import numpy as np

from casanova.design.design import Term
from casanova.design.doubt import Doubt
from casanova.groupings.partition import is_dropped
from casanova.models.fitted import Test
from casanova.penalized.labelled import LabelledFit
from casanova.report.numbers import number

# Dropping a factor is a doubt if one of its terms has a p-value below the first of these, and
# also a warning below the second. At 0.05, sound analyses of several factors would raise it often.
DOUBTFUL, CLEARLY_WRONG = 0.01, 0.001
# Splitting a factor is a doubt if all of its terms have p-values above this. BIC splits about half
# of the null factors of a small trial, so at 0.05 the doubt would be routine. Summaries and tables
# point out every split that is not significant, whether or not it is a doubt.
NO_EVIDENCE = 0.7
# The names of those two doubts.
ABOUT_GROUPS = ("dropped_factor", "unsupported_groups")


def name_of_test(labelled: LabelledFit) -> str:
    """Name the test that the full model's table has for each term."""
    return "F test" if np.isfinite(labelled.full.df) else "chi-squared test"


def _vanishing_terms(labelled: LabelledFit, f: int) -> list[Term]:
    """Return the terms that vanish if factor `f` is dropped, starting with its main effect."""
    design = labelled.design
    return [t for t in design.terms if f in design.grid.free(design.term_factors(t))]


def _remedy(labelled: LabelledFit, name: str) -> str:
    if labelled.criterion.needs_path:
        return 'Use fit("posterior"), which guards against that.'
    return f'The groups of results.ols.table({name!r}, adjust="groups") agree with the test.'


def dropped_despite_test(labelled: LabelledFit, f: int, alpha: float) -> str:
    """Say so if factor `f` was dropped although a term of it is significant at `alpha`."""
    if f not in labelled.space.merging or not labelled.groupings[f].dropped:
        return ""
    term = next((t for t in _vanishing_terms(labelled, f) if labelled.pvalue(t) <= alpha), None)
    if term is None:
        return ""
    name, test, p = labelled.design.factors[f].name, name_of_test(labelled), labelled.pvalue(term)
    test = f"its {test}" if term.name == name else f"the {test} of {term.name}"
    result = f"p = {number(p, 2)}" if p else "p < 1e-300"
    return f"This fit dropped {name}, although {test} has {result}. {_remedy(labelled, name)}"


def split_despite_test(labelled: LabelledFit, f: int, alpha: float) -> str:
    """Say so if factor `f` has several groups although no term of it is significant at `alpha`."""
    grouping = labelled.groupings[f]
    # Levels that no chain of neighbours joins stay apart whatever the data.
    forced = len(grouping.members) == labelled.space.graphs[f].component.max() + 1
    if f not in labelled.space.merging or grouping.dropped or forced:
        return ""
    pvalues = [labelled.pvalue(term) for term in labelled.design.terms if f in term.variables]
    if not np.min(pvalues) > alpha:
        return ""
    return (
        f"This fit splits {grouping.factor.name} (p = {number(min(pvalues), 2)}) although the "
        f"{name_of_test(labelled)} finds no significant effect, so the groups may be noise. "
        + _remedy(labelled, grouping.factor.name)
    )


def about_groups(labelled: LabelledFit, f: int) -> list[Doubt]:
    """Return the doubt about the groups of factor `f`, if there is one."""
    messages = (
        dropped_despite_test(labelled, f, DOUBTFUL),
        split_despite_test(labelled, f, NO_EVIDENCE),
    )
    factors = (labelled.design.factors[f].name,)
    return [
        Doubt(name, text, factors)
        for name, text in zip(ABOUT_GROUPS, messages, strict=True)
        if text
    ]


def contradiction(labelled: LabelledFit, f: int, alpha: float) -> str:
    """Say how the groups of factor `f` contradict the tests of its terms, if they do."""
    if doubts := about_groups(labelled, f):
        return doubts[0].message
    return dropped_despite_test(labelled, f, alpha) or split_despite_test(labelled, f, alpha)


def _may_be_clear(labelled: LabelledFit, term: Term) -> bool:
    """Tell cheaply whether a term's p-value could be below `CLEARLY_WRONG`.

    Setting only this term's effects to zero raises the deviance by at least as much as refitting
    without the term would, and needs no further fit.
    """
    objective, space = labelled.objective, labelled.space
    tables = [p for p in space.penalized if labelled.design.effect_tables[p] == term]
    if objective.likelihood or len(tables) != 1:
        return True
    if objective.unpenalized.null.size or space.options.coding == "reference":
        return True
    where, df_resid = space.where[tables[0]], objective.nobs - objective.rank
    effects = objective.unpenalized.effects[where]
    gain = float(effects @ objective.quadratic.hessian[where, where] @ effects)
    test = Test.of_gain(gain, space.df(tables[0]), objective.full_deviance / df_resid, df_resid)
    return test.statistic > 1 and test.pvalue < 10 * CLEARLY_WRONG


def warnings(labelled: LabelledFit) -> list[str]:
    """Name each factor that tuning dropped against clear evidence, without slowing the fit."""
    # A user who gives the point may mean to drop factors, and the posterior rule has safeguards.
    if labelled.tuning.fixed or labelled.objective.saturated or not labelled.criterion.needs_path:
        return []
    space, partition = labelled.space, labelled.tuned.partition
    messages = [
        dropped_despite_test(labelled, f, CLEARLY_WRONG)
        for f in space.merging
        if is_dropped(space, partition, f)
        and any(_may_be_clear(labelled, term) for term in _vanishing_terms(labelled, f))
    ]
    return list(filter(None, messages))
