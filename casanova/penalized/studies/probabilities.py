"""The posterior probabilities of groupings, in the user's terms."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.estimands.labels import level_index
from casanova.design.estimands.reference import mean_functions
from casanova.exceptions import (
    CasanovaError,
    check_choice,
    check_count,
    check_fraction,
    known_options,
    listing,
    warn,
)
from casanova.groupings.posterior import intervals, sampler
from casanova.inference.functions import explain_missing, marginal_means
from casanova.inference.scale import Scale
from casanova.linear.basis import ABSENT
from casanova.penalized.groups.grouping import Grouping
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.penalty.diagnosis import UNRESOLVED
from casanova.penalized.studies.together import draw_together
from casanova.report.noted import noted
from casanova.report.progress import track

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The most levels for a level-by-level table.
MAX_TABLE = 2_000
# A summary gives probabilities for up to this many levels in all, from this many draws.
MAX_SUMMARY_LEVELS = 100
SUMMARY_DRAWS = 2_000
# About a second's work, without compiled code.
QUICK_OPERATIONS = 5e7
# This many groupings are quick to score even if each needs an iterative fit. Six levels have 203.
FEW_GROUPINGS = 250


def _too_many(name: str, levels: int) -> CasanovaError:
    return CasanovaError(
        f"{name!r} has {levels:,} levels, too many for a table of all pairs, whose limit is "
        f"{MAX_TABLE:,}. Use top(), or fit a subset of the levels."
    )


class _PairTables(dict):
    """The tables of pairs. Asking for that of a factor with too many levels gives the reason."""

    sizes: dict[str, int]

    def __missing__(self, name: str) -> None:
        raise _too_many(name, self.sizes[name])


def _distinct(rows: Ints, weight: Floats) -> tuple[Ints, Floats]:
    """Return the distinct rows, most probable first, with the total weight of each."""
    # To compare rows by a random hash is far quicker than to sort them.
    keys = rows @ np.random.default_rng(0).integers(2**62, size=rows.shape[1])
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    total = np.bincount(which, weight)
    order = np.lexsort([first, -total])
    return rows[first[order]], np.minimum(total[order], 1.0)


class Posterior:
    """The probability of every way to group the levels, given the data.

    Attributes
    ----------
    selected : Series
        The probability that each factor matters; 1 for one that cannot be dropped, such as an
        unpenalized one.
    probability : Series
        The probability of the fit's grouping of each factor.
    exact : bool
        Whether every grouping was scored. If not, probabilities are shares of `draws`.
    converged : bool
        Whether separate chains agreed.
    draws : int

    Examples
    --------
    >>> import casanova
    >>> kenton = casanova.datasets.load("kenton")
    >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit("posterior")
    >>> results.posterior().selected.round(2).to_dict()
    {'design': 1.0}
    """

    def __init__(
        self,
        labelled: LabelledFit,
        found: sampler.WeightedGroupings,
        draws: int,
        seed: int,
        progress: bool | None,
    ) -> None:
        self._labelled, self.draws, self._seed, self._progress = labelled, draws, seed, progress
        self._found, self.exact, self.converged = found, found.exact, not found.disagree
        rule = labelled.rule
        self._names = names = [factor.name for factor in labelled.design.factors]
        partitions = rule.prior.unpack(found.rows)
        self._tops = [_distinct(groups, found.weight) for groups in partitions]
        selected = np.minimum(found.weight @ rule.prior.kept(found.rows), 1.0)
        self.selected = pd.Series(selected, names, name="selected")
        own = zip(self._tops, labelled.tuned.partition, strict=True)
        same = [weight @ (rows == groups).all(axis=1) for (rows, weight), groups in own]
        self.probability = pd.Series(same, names, name="probability")
        self._notes = [
            f"Separate chains disagree about {listing([names[f] for f in found.disagree])}, so "
            f"these probabilities are rough. Raise draws= from {draws:,}."
        ] * (not self.converged)
        if labelled.objective.unresolved and labelled.objective.full_deviance:
            self._notes.append(UNRESOLVED)

    def _grouping(self, factor: Any) -> Grouping:
        return self._labelled.groupings[self._labelled.design.find_factor(factor)]

    def _together(self, grouping: Grouping) -> Floats:
        if len(grouping.cells) > MAX_TABLE:
            raise _too_many(grouping.factor.name, len(grouping.cells))
        rows, weight = self._tops[grouping.f]
        rows = rows[:, grouping.cells.order].T.astype(np.int16, order="C")
        table = np.eye(len(rows)) / 2
        for i in track(range(len(rows)), len(rows), "pairs", self._progress and None):
            table[i, :i] = np.minimum((rows[:i] == rows[i]) @ weight, 1.0)
        return table + table.T

    @cached_property
    def together(self) -> dict[str, pd.DataFrame]:
        """For each factor, a level-by-level table of the probability that two levels are equal."""
        tables, groupings = _PairTables(), self._labelled.groupings
        tables.sizes = {grouping.factor.name: len(grouping.cells) for grouping in groupings}
        for g in groupings:
            if len(g.cells) <= MAX_TABLE:
                index = g.cells.index()
                tables[g.factor.name] = pd.DataFrame(self._together(g), index, index)
        return tables

    @known_options
    def top(self, factor: Any, n: int = 5) -> pd.DataFrame:
        """Return a factor's most probable groupings.

        Parameters
        ----------
        factor : str
        n : int
            How many to give, at most.

        Returns
        -------
        DataFrame
            ``groups``, as lists of levels in ascending order of mean, and ``probability``. The
            first need not be the fit's grouping. The fit splits a factor only if that is at least
            2.7 times as probable as one group, never keeps merges that fail their F test, and
            chooses the groups of all factors together.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit("posterior")
        >>> results.posterior().top("design", 2)["groups"].tolist()
        [[[1, 2], [3], [4]], [[2], [1], [3], [4]]]
        """
        check_count("n", n)
        grouping = self._grouping(factor)
        (rows, weight), order = self._tops[grouping.f], grouping.cells.order
        means = marginal_means(self._labelled.full, grouping.cells).centred
        levels, listed = grouping.cells.levels(), []
        for groups in rows[:n, order]:
            members = [np.flatnonzero(groups == g) for g in dict.fromkeys(groups.tolist())]
            members.sort(key=lambda own: means[own].mean())
            listed.append([[levels[i] for i in own] for own in members])
        table = pd.DataFrame({"groups": listed, "probability": weight[:n]})
        own, notes = self.probability.iloc[grouping.f], list(self._notes)
        if weight[0] > own + 1e-9 and not self._labelled.criterion.needs_path:
            notes.append(
                f"The fit's own groups have probability {own:.2f}. The fit splits a factor only on "
                "clear evidence, keeps no merges that fail their F test, and chooses the groups of "
                "all factors together."
            )
        return noted(table, notes)

    @known_options
    def pairwise(self, factor: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Compare each pair of levels, allowing for the choice of groups.

        Parameters
        ----------
        factor : str
        alpha : float
            One less the probability within each interval.

        Returns
        -------
        DataFrame
            ``level1``, ``level2``, the probability ``p_equal`` that they are equal, and the
            difference of their marginal means averaged over groupings: ``diff``, ``lower``,
            ``upper``. A limit can be exactly zero, since groupings that merge a pair put it there.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit("posterior")
        >>> results.posterior().pairwise("design")["p_equal"].round(1).tolist()
        [0.7, 0.2, 0.0, 0.1, 0.0, 0.0]
        """
        check_fraction("alpha", alpha)
        grouping, labelled = self._grouping(factor), self._labelled
        together, cells, rule = self._together(grouping), grouping.cells, labelled.rule
        rng = np.random.default_rng([self._seed, 1])
        functions = mean_functions(labelled.design, labelled.basis, cells)[:, :-ABSENT]
        mean, drawn, groups = intervals.draw_means(
            rule.score,
            self._found,
            grouping.f,
            lambda c: (functions @ rule.effects(c)).T,
            self.draws,
            rng,
        )
        groups = groups[:, cells.order]
        first, second = np.triu_indices(len(cells), 1)
        levels = track(range(len(cells) - 1), len(cells) - 1, "pairs", self._progress and None)
        limits = np.hstack([intervals.limits(drawn, groups, i, alpha) for i in levels])
        full = marginal_means(labelled.full, cells).differences(first, second)[0]
        diff, lower, upper = np.where(np.isnan(full), np.nan, [mean[first] - mean[second], *limits])
        index = level_index(cells.levels(), None)
        table = pd.DataFrame({"level1": index[first], "level2": index[second]}).assign(
            p_equal=together[first, second], diff=diff, lower=lower, upper=upper
        )
        notes = [
            f"diff is level1 - level2, with a {1 - alpha:.4g} posterior interval.",
            *self._notes,
        ]
        notes += filter(None, [Scale.of(labelled.full).note])
        if np.isinf(full).any():
            notes.append(
                "Where a level's estimate is infinite, as with only zeros, diff is bias-reduced, "
                "and only the limit nearer to zero means something."
            )
        return noted(table, notes + explain_missing(labelled.full, "differences", diff))

    @known_options
    def plot(self, factor: Any = None, *, ax: "Axes | None" = None, labels: Any = None) -> "Figure":
        """Plot `together` as a heat map, with the fitted groups outlined.

        Parameters
        ----------
        factor : str, optional
            The default is the penalized factor with the most levels.
        ax : matplotlib Axes, optional
        labels : dict, optional
            Names to show for the factor and its levels.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit("posterior")
        >>> figure = results.posterior().plot("design")
        """
        labelled, key = self._labelled, "probability of being equal"
        return draw_together(
            labelled.space, labelled.groupings, self.together, factor, key, ax, labels
        )

    def _table(self) -> pd.DataFrame:
        table = pd.DataFrame({"selected": self.selected, "probability": self.probability}).round(3)
        source = "Every grouping was scored." if self.exact else f"From {self.draws:,} draws."
        note = f"The probabilities that the factor matters, and of the fit's groups. {source}"
        return noted(table, [note, *self._notes])

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str | None:
        return self._table()._repr_html_()


def _weigh(labelled: LabelledFit, draws: int, seed: int, progress: bool | None) -> Posterior:
    """Score every grouping if there are few enough, and otherwise sample them."""
    score = labelled.rule.score

    def shown(steps: range) -> Iterable[int]:
        return track(steps, len(steps), "posterior", progress)

    if sampler.can_list(score):
        found = sampler.enumerated(score, shown)
    else:
        best = labelled.under("posterior").tuned.partition
        found = sampler.sampled(score, best, draws, np.random.default_rng(seed), shown)
    return Posterior(labelled, found, draws, seed, progress)


def posterior(labelled: LabelledFit, draws: int, seed: int, progress: bool | None) -> Posterior:
    """Return the probabilities, with a warning if they are rough."""
    check_count("draws", draws)
    check_count("seed", seed, 0)
    check_choice("progress", progress, (None, True, False))
    found = _weigh(labelled, draws, seed, progress)
    for note in found._notes:
        warn(note)
    return found


def quick_posterior(labelled: LabelledFit) -> Posterior | None:
    """Return each factor's probabilities for a summary, or None if they would take too long.

    They are exact where the groupings are few, and close in an additive model of small factors.
    Beyond that they are sampled, but only for a small model that the posterior rule was asked for.
    """
    space, seed = labelled.space, labelled.tuning.seed
    asked = not labelled.criterion.needs_path
    if not space.merging or not space.small:
        return None
    if sum(len(space.graphs[f]) for f in space.merging) > MAX_SUMMARY_LEVELS:
        return None
    score = labelled.rule.score
    few = score.prior.count() <= FEW_GROUPINGS
    if few or sampler.can_list(score, None if asked else QUICK_OPERATIONS):
        return Posterior(labelled, sampler.enumerated(score, iter), SUMMARY_DRAWS, seed, False)
    if sampler.can_list_each(score, QUICK_OPERATIONS):
        best = labelled.under("posterior").tuned.partition
        found = sampler.factorwise(score, best, SUMMARY_DRAWS)
        return Posterior(labelled, found, SUMMARY_DRAWS, seed, False)
    return _weigh(labelled, SUMMARY_DRAWS, seed, None) if asked else None
