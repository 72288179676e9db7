"""What the tests and the probabilities say about one factor's groups."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from casanova.arrays import Ints
from casanova.inference.ranking import ranking
from casanova.models.fitted import Test
from casanova.penalized import doubts
from casanova.penalized.side_by_side import SideBySide
from casanova.penalized.studies.probabilities import Posterior
from casanova.report import numbers
from casanova.report.wrapping import in_words

# A factor with more levels than this is summarised by its groups and its highest levels.
MANY_LEVELS = 30
# A sentence spells groups out only if that takes no more characters than this.
_LONGEST_LISTING = 110
# Ranking more levels than this would take seconds.
_MOST_RANKED = 800


class Rival(NamedTuple):
    """A grouping that is more probable than the fit's: the levels of each of its groups."""

    members: list[Ints]
    probability: float


def p_equals(p: float) -> str:
    """Write a p-value for a sentence, as "p = 0.0123" or "p < 0.0001"."""
    return "p " + numbers.pvalue(p).replace("<", "< ") if p < 1e-4 else f"p = {numbers.pvalue(p)}"


def probability_text(p: float) -> str:
    """Write a probability to two decimals, without claiming certainty."""
    return "under 0.01" if p < 0.01 else "over 0.99" if p > 0.99 else f"{p:.2f}"


class Evidence:
    """One factor's groups, with the tests at `alpha` and any posterior probabilities.

    Attributes
    ----------
    merging : bool
        Whether the factor's levels were allowed to merge.
    large : bool
        Whether there are too many levels to take in from a list.
    profile_terms : list of Term
        The interactions through which the groups are of whole profiles, and not of means.
    lettered : bool
        Whether the groups are a ranking, which letters can show.
    """

    def __init__(self, side: SideBySide, alpha: float, posterior: Posterior | None) -> None:
        self.side, self.labelled, self.grouping = side, side.labelled, side.grouping
        self.alpha, self.f, self.name = alpha, side.grouping.f, side.grouping.factor.name
        self.merging = self.f in self.labelled.space.merging
        self.posterior = posterior if self.merging else None
        self.large = len(side.cells) > MANY_LEVELS
        self.profile_terms = self.labelled.profile_terms(self.f) if self.merging else []
        self.lettered = not self.merging or self.labelled.ranks_levels(self.f)
        self.labels = side.cells.labels()

    @cached_property
    def contradiction(self) -> str:
        """How the groups contradict the tests of the factor's terms; empty if they do not."""
        return doubts.contradiction(self.labelled, self.f, self.alpha)

    @cached_property
    def rival(self) -> Rival | None:
        """The most probable grouping of this factor, if it is not the fit's."""
        if self.posterior is None:
            return None
        members, probability = self.posterior.top(self.name, 1).iloc[0]
        # A smaller lead would not show in two decimals, or could be an accident of sampling.
        lead = 0.01 if self.posterior.exact else 0.03
        if probability < self.posterior.probability[self.name] + lead:
            return None
        place = {level: i for i, level in enumerate(self.side.cells.levels())}
        return Rival([np.array([place[level] for level in own]) for own in members], probability)

    @property
    def kept_by_tests(self) -> bool:
        """Whether one group is the most probable, but the posterior rule's tests forbade it."""
        by_rule = not (self.labelled.criterion.needs_path or self.contradiction)
        return by_rule and self.rival is not None and len(self.rival.members) == 1

    @cached_property
    def merge_test(self) -> Test | None:
        """The test of the merges, against the same fit with this factor's levels all apart."""
        labelled, grouping = self.labelled, self.grouping
        # With one group, this would only repeat the test of the factor.
        if not (self.merging and grouping.merged) or grouping.dropped:
            return None
        if labelled.objective.unresolved:
            return None
        test = labelled.rule.merge_test(labelled.tuned.partition, self.f)
        return None if np.isnan(test.pvalue) else test

    @property
    def merges_fail(self) -> bool:
        """Whether the levels within the groups differ significantly."""
        return self.merge_test is not None and self.merge_test.pvalue <= self.alpha

    @cached_property
    def ranked(self) -> pd.DataFrame | None:
        """The ranking of a large factor's levels, if all of them have a mean and it is quick."""
        fit, means = self.side.fit, self.side.means
        if not (self.large and len(self.labels) <= _MOST_RANKED and fit.df and fit.scale):
            return None
        if not np.isfinite([means.value, fit.errors(means)[0]]).all():
            return None
        return ranking(fit, self.labelled.model, self.name)

    def highest(self, count: int) -> Ints:
        """Return the highest levels: by their shrunken means if those are known, or their means."""
        if self.ranked is None:
            return self.by_mean[self.side.heights[self.by_mean] > -np.inf][::-1][:count]
        return np.asarray(self.side.cells.index().get_indexer(self.ranked.index[:count]))

    @cached_property
    def by_mean(self) -> Ints:
        """The levels that have a mean, from the lowest response to the highest."""
        known = np.flatnonzero(~np.isnan(self.side.heights) & self.side.means.estimable)
        return known[np.argsort(self.side.heights[known], kind="stable")]

    def in_order(self, members: Sequence[Ints] | None = None) -> list[Ints]:
        """Sort groups as the factor's table does. By default they are the fit's."""
        side, place = self.side, np.argsort(self.side.cells.display_order)
        own = self.grouping.members if members is None else members
        if not self.lettered:
            return sorted(own, key=lambda levels: place[levels].min())
        key = side.ranks(self.grouping) if members is None else side.heights
        return sorted(own, key=lambda levels: np.median(key[levels]), reverse=side.descending)

    def listing(self, members: Sequence[Ints] | None = None) -> str:
        """Spell groups out, as "{B, C} < {A}". Return nothing if that would be long."""
        place = np.argsort(self.side.cells.display_order)
        groups = [
            "{" + ", ".join(self.labels[i] for i in levels[np.argsort(place[levels])]) + "}"
            for levels in self.in_order(members)
        ]
        ranked = (" > " if self.side.descending else " < ").join(groups)
        text = ranked if self.lettered else in_words(groups)
        return text if len(text) <= _LONGEST_LISTING else ""

    def probability(self) -> str:
        """Write the probability of the fit's groups; empty if it was not computed."""
        if self.posterior is None:
            return ""
        text = probability_text(self.posterior.probability[self.name])
        return text if self.posterior.converged or text[0].isalpha() else f"roughly {text}"

    def matters(self) -> str:
        """Give the probability that the factor matters, as a sentence; empty if not computed."""
        if self.posterior is None:
            return ""
        probability = probability_text(self.posterior.selected[self.name])
        return f"The probability that {self.name} matters is {probability}."
