"""The notes under a factor's table: how to read its groups, and what disagrees with them."""

import itertools
from collections.abc import Sequence

import numpy as np

from casanova.arrays import Bools
from casanova.penalized.groups.grouping import main_effect_table
from casanova.penalized.side_by_side import meaning_of_sets
from casanova.penalized.summary.evidence import Evidence, p_equals, probability_text
from casanova.report.wrapping import in_words


def _splits_a_group(evidence: Evidence, separated: dict[str, Bools]) -> str:
    """Name the tests that separate two levels of one group."""
    group, labels = evidence.grouping.group, evidence.labels
    within = {name: np.triu(own & (group[:, None] == group)) for name, own in separated.items()}
    names = [name for name, own in within.items() if own.any()]
    if not names:
        return ""
    pairs = np.argwhere(np.any([within[name] for name in names], axis=0))
    which = "some levels that share a group"
    if len(pairs) == 1:
        which = f"{labels[pairs[0, 0]]} and {labels[pairs[0, 1]]}, which share a group"
    return f"{in_words(names)} separate{'s' * (len(names) == 1)} {which}."


def _blurs_groups(evidence: Evidence, separated: dict[str, Bools], marks: Sequence[str]) -> str:
    """Name the tests that separate no level of one group from any level of the next."""
    if not evidence.lettered:
        blind = separated and not any(own.any() for own in separated.values())
        if blind and not evidence.grouping.dropped and evidence.side.means.estimable.all():
            return "The letters separate no levels, but they compare only the marginal means."
        return ""
    neighbours = list(itertools.pairwise(evidence.in_order()))
    blurred = {
        name: [(marks[a[0]], marks[b[0]]) for a, b in neighbours if not own[np.ix_(a, b)].any()]
        for name, own in separated.items()
    }
    pairs = next(filter(None, blurred.values()), [])
    names = [name for name, own in blurred.items() if pairs and set(own) >= set(pairs)]
    if not names:
        return ""
    which = ", or ".join(f"{first} from {second}" for first, second in pairs)
    which = f"group {which}" if len(pairs) <= 3 else f"{len(pairs)} of the groups from the next"
    return f"{in_words(names)} {'does' if len(names) == 1 else 'do'} not tell {which}."


def _rival(evidence: Evidence) -> str:
    if (rival := evidence.rival) is None:
        return ""
    groups = evidence.listing(rival.members) or f"see posterior().top({evidence.name!r})"
    groups = "one group" if len(rival.members) == 1 else groups
    odds = f"{probability_text(rival.probability)} against {evidence.probability()}"
    text = f"Another grouping is more probable ({odds}): {groups}."
    if evidence.kept_by_tests:
        return (
            "The levels stay apart because a test rejects merging them. One group is more "
            f"probable ({odds}), but that probability weighs all the effects of {evidence.name} "
            "together, and can overlook a few real ones among many."
        )
    if evidence.grouping.dropped and not evidence.labelled.criterion.needs_path:
        return f"{text} The posterior rule splits a factor only on clearer evidence."
    return text


def _merge_test(evidence: Evidence) -> str:
    if (test := evidence.merge_test) is None:
        return ""
    result = f"chi-squared = {test.statistic * test.df:.2f} on {test.df:,.0f} df"
    if np.isfinite(test.df_denom):
        error_df = f"{round(test.df_denom, 1):,.12g}"
        result = f"F = {test.statistic:.2f} on {test.df:,.0f} and {error_df} df"
    verdict = "differ" if evidence.merges_fail else "do not differ"
    return f"Levels within a group {verdict} significantly ({result}, {p_equals(test.pvalue)})."


def _how_to_read(evidence: Evidence, tested: bool) -> str:
    """Explain groups that do not follow the order of the means."""
    labelled, f = evidence.labelled, evidence.f
    if evidence.profile_terms and not evidence.grouping.merged:
        return ""
    if not evidence.lettered:
        letters = " Here the letters compare marginal means only." * bool(
            tested and evidence.profile_terms
        )
        return meaning_of_sets(labelled, f) + letters
    ranks = evidence.side.ranks(evidence.grouping)[evidence.by_mean]
    heights = evidence.side.heights[evidence.by_mean]
    if not ((np.diff(ranks) < 0) & (heights[1:] > heights[:-1])).any():
        return ""
    if not labelled.space.graphs[f].complete:
        return "The means of different groups overlap, because only neighbouring levels may merge."
    return (
        "The means of different groups overlap, because the groups also allow for how precisely "
        "each mean is known."
    )


def group_notes(evidence: Evidence, separated: dict[str, Bools], marks: Sequence[str]) -> list[str]:
    """Return the notes under a factor's table.

    `separated` has, for each test printed beside the groups, a levels-by-levels table of the pairs
    that it tells apart. `marks` has each level's group, as it is printed.
    """
    notes = []
    if main_effect_table(evidence.labelled.space, evidence.f).product:
        notes.append("This factor has no main effect, so its groups are of slopes.")
    if not evidence.merging:
        return notes
    by_letters = _splits_a_group(evidence, separated), _blurs_groups(evidence, separated, marks)
    disagreements = [
        evidence.contradiction and f"Warning: {evidence.contradiction}",
        _merge_test(evidence) * evidence.merges_fail,
        " ".join(filter(None, by_letters)),
        _rival(evidence),
    ]
    if disagreements := list(filter(None, disagreements)):
        disagreements[-1] = f"{disagreements[-1]} {evidence.matters()}".strip()
    agreement = _merge_test(evidence) * (not evidence.merges_fail)
    return list(
        filter(None, [*notes, _how_to_read(evidence, bool(separated)), *disagreements, agreement])
    )
