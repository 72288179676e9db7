"""The sentences that open a summary: each factor's test, its groups, and how sure they are."""

import numpy as np

from casanova.design.design import Term
from casanova.penalized.doubts import name_of_test
from casanova.penalized.groups.grouping import main_effect_table
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.summary.evidence import Evidence, p_equals, probability_text
from casanova.report.wrapping import in_words

# A sentence gives the sizes of up to this many groups, and names this many of the highest levels.
_MOST_SIZES, _HIGHEST = 6, 3
# A finding spells out a more probable grouping only if that takes no more characters than this.
_SHORT = 40


def main_term(labelled: LabelledFit, f: int) -> Term:
    """Return the term that holds the main effect of factor `f`."""
    term = labelled.design.effect_tables[main_effect_table(labelled.space, f)]
    assert term is not None
    return term


def term_test(labelled: LabelledFit, term: Term, name: str) -> str:
    """Write a term's test, as "F test, p = 0.0123". The term is named unless it is `name`."""
    of = "" if term.name == name else f" of {term.name}"
    return f"{name_of_test(labelled)}{of}, {p_equals(labelled.pvalue(term))}"


def _is_significant(evidence: Evidence) -> bool:
    return evidence.labelled.pvalue(main_term(evidence.labelled, evidence.f)) <= evidence.alpha


def _has_highest(evidence: Evidence) -> bool:
    """Tell whether every level has a mean, and one of those is the highest."""
    heights = evidence.side.heights
    return len(evidence.by_mean) == len(heights) and (heights == heights.max()).sum() == 1


def _test_sentence(evidence: Evidence) -> str:
    labelled, name = evidence.labelled, evidence.name
    design, term = labelled.design, main_term(labelled, evidence.f)
    if np.isnan(labelled.pvalue(term)):
        return f"{name} has no test{'' if labelled.full.df else ', since the model is saturated'}."
    if len(design.grid.free(design.term_factors(term))) > 1:
        test = term_test(labelled, term, term.name)
        return f"{name} is tested only as part of {term.name} ({test})."
    verdict = "a" if _is_significant(evidence) else "no"
    interacts = any(
        other.contains(term) and other in labelled.interaction_terms(evidence.alpha)
        for other in design.terms
    )
    parents = ":".join(design.factors[g].name for g in design.grid.parents[evidence.f])
    where = f" within {parents}" * bool(parents) + " on average" * interacts
    return f"{name} has {verdict} significant effect{where} ({term_test(labelled, term, name)})."


def _groups(evidence: Evidence) -> str:
    """Describe the groups, to follow the word "Its"."""
    grouping, levels = evidence.grouping, f"{len(evidence.labels):,} levels"
    count, design = len(grouping.members), evidence.labelled.design
    if grouping.dropped and (parents := design.grid.parents[evidence.f]):
        names = ":".join(design.factors[g].name for g in parents)
        return f"levels are left in one group within each {names}"
    if count == 1:
        return f"{levels} are left in one group"
    if evidence.profile_terms and not grouping.merged:
        return f"{levels} have different profiles"
    kind = "groups of whole profiles" if evidence.profile_terms else "groups"
    text = f"{levels} form {count:,} {kind}"
    if listing := evidence.listing():
        return f"{text}: {listing}"
    if count > _MOST_SIZES:
        return text
    sizes = in_words([f"{len(members):,}" for members in evidence.in_order()])
    start = " from the highest" if evidence.side.descending else " from the lowest"
    return f"{text}, which{start * evidence.lettered} have {sizes} levels"


def _groups_sentence(evidence: Evidence) -> str:
    text = f"{'Yet its' if evidence.contradiction else 'Its'} {_groups(evidence)}"
    if evidence.kept_by_tests:
        return f"{text}, as the tests require."
    if probability := evidence.probability():
        text += f" (probability {probability})"
    if rival := evidence.rival:
        listing = "one group" if len(rival.members) == 1 else evidence.listing(rival.members)
        name = listing if 0 < len(listing) <= _SHORT else "another grouping"
        text += f", but {name} is more probable ({probability_text(rival.probability)})"
    return f"{text}."


def _highest_sentence(evidence: Evidence) -> str:
    groups = evidence.in_order()
    top = groups[0 if evidence.side.descending else -1]
    if (
        evidence.lettered
        and not evidence.large
        and len(top) > 1
        and len(groups) > 1
        and (listing := evidence.listing([top]))
    ):
        return f"The highest group is {listing}."
    names = in_words([evidence.labels[i] for i in evidence.highest(_HIGHEST)])
    if evidence.ranked is None:
        return f"The highest levels are {names}."
    count = int(evidence.ranked["contender"].sum())
    if count == 1:
        return f"The highest levels are {names}, and only one can be the very highest."
    return f"The highest levels are {names}; any of {count:,} could truly be the highest."


def factor_finding(evidence: Evidence) -> str:
    """State what was found for one factor."""
    sentences = [_test_sentence(evidence)]
    if evidence.merging:
        sentences.append(_groups_sentence(evidence))
    if evidence.contradiction:
        sentences.append(evidence.matters())
    if evidence.merge_test and evidence.merges_fail:
        sentences.append(
            f"Levels within a group still differ ({p_equals(evidence.merge_test.pvalue)})."
        )
    unlisted = evidence.large or not (evidence.listing() or evidence.grouping.dropped)
    if unlisted and len(evidence.highest(_HIGHEST + 1)) > _HIGHEST:
        sentences.append(_highest_sentence(evidence))
    elif evidence.profile_terms and _is_significant(evidence) and _has_highest(evidence):
        # Profiles are not ranked, so nothing else gives the direction of the effect.
        sentences.append(
            f"The highest mean is at {evidence.name} = {evidence.labels[evidence.highest(1)[0]]}."
        )
    return " ".join(filter(None, sentences))


def covariate_findings(labelled: LabelledFit, alpha: float) -> list[str]:
    """State which slopes differ between levels, and which covariates the penalty dropped."""
    design, found = labelled.design, []
    for term in design.terms:
        factors = design.term_factors(term)
        if factors == term.variables:
            continue
        slope = ":".join(design.variables[v].name for v in term.variables if v not in factors)
        tested = not np.isnan(labelled.pvalue(term))
        test = f" ({term_test(labelled, term, term.name)})" if tested else ""
        if factors and labelled.pvalue(term) <= alpha:
            names = ":".join(design.factors[f].name for f in factors)
            found.append(f"The slope of {slope} differs between the levels of {names}{test}.")
        elif not factors and labelled.space.options.penalize_covariates:
            fate = "dropped" if term in labelled.vanished() else "kept"
            found.append(f"The covariate {slope}{test} is {fate} by the penalty.")
    return found


def interaction_effects(labelled: LabelledFit) -> list[str]:
    """State which interaction effects remain, if the penalty is meant to pick those out."""
    if not (labelled.space.options.seeks_interactions and labelled.criterion.needs_path):
        return []
    table = labelled.interactions()
    if table.empty:
        return ["The penalty sets every interaction effect to zero, so the fit is additive."]
    return [
        f"The penalty keeps {len(table):,} interaction effects. The largest is that of "
        f"{table['term'].iloc[0]} at {table['label'].iloc[0]}."
    ]


def kept_whole(evidence: Evidence) -> str:
    """Give a factor that the user kept whole its one line."""
    labelled, term = evidence.labelled, main_term(evidence.labelled, evidence.f)
    tested = not np.isnan(labelled.pvalue(term))
    test = f" ({term_test(labelled, term, evidence.name)})" if tested else ""
    return (
        f"{evidence.name}: {len(evidence.labels):,} levels kept whole{test}. "
        f"letters({evidence.name!r}) compares them."
    )
