"""Show, for each pair of levels, whether the fit merged it and what the classical tests say."""

from dataclasses import replace

import numpy as np
import pandas as pd

from casanova.design.estimands.labels import level_index
from casanova.exceptions import warn
from casanova.inference.comparisons import Pairs, decisions, incomparable_note
from casanova.inference.functions import annotated, explain_missing, marginal_means
from casanova.models.fitted import Fitted
from casanova.penalized.groups.grouping import Grouping
from casanova.penalized.labelled import wider_terms
from casanova.penalized.penalty.options import PenaltyOptions
from casanova.penalized.profiles import Profiles, ProfileTests

METHODS = ("tukey", "bonferroni", "bh")
SATURATED = "The full model is saturated, so there is no error term for the classical tests."


def profile_note(grouping: Grouping) -> list[str]:
    """Say that groups and tests answer different questions, if a factor is in an interaction."""
    names = [term.name for term in wider_terms(grouping)]
    note = (
        f"{grouping.factor.name} is in an interaction ({', '.join(names)}): the letters compare "
        "marginal means, while the fit's groups compare whole profiles and are not a ranking."
    )
    return [note] * bool(names)


def untested(fit: Fitted, grouping: Grouping, pairs: Pairs) -> list[str]:
    """Say which of a factor's pairs have no classical test."""
    return incomparable_note(fit, pairs, grouping.factor.name) if fit.df else [SATURATED]


def _notes(fit: Fitted, grouping: Grouping, pairs: Pairs) -> list[str]:
    """Return the notes under a table of pairs, and warn of any pairs that have no test."""
    problems = untested(fit, grouping, pairs)
    for note in problems:
        warn(note)
    return profile_note(grouping) + problems


def _pairs(
    grouping: Grouping, first: np.ndarray, second: np.ndarray, diff: np.ndarray
) -> pd.DataFrame:
    """Start a table of pairs: their levels, their difference, and whether they merged."""
    levels = level_index(grouping.cells.levels(), None)
    merged = grouping.group[first] == grouping.group[second]
    return pd.DataFrame(
        {"level1": levels[first], "level2": levels[second], "diff": diff, "merged": merged}
    )


def by_means(fit: Fitted, grouping: Grouping, alpha: float) -> pd.DataFrame:
    """Compare every pair of marginal means."""
    pairs = Pairs.of(fit, marginal_means(fit, grouping.cells))
    table = _pairs(grouping, pairs.first, pairs.second, pairs.diff)
    for method in METHODS:
        table[f"p_{method}"] = pairs.pvalues(method)
    counts = ", ".join(f"{method} {(table[f'p_{method}'] <= alpha).sum()}" for method in METHODS)
    note = f"Pairs that differ: penalized {(~table['merged']).sum()}; at {alpha:g}, {counts}."
    return annotated(fit, table, [note, *_notes(fit, grouping, pairs)])


def by_profile(
    fit: Fitted, grouping: Grouping, options: PenaltyOptions, alpha: float, family: str
) -> pd.DataFrame:
    """Compare every pair of levels by the most significant component of their difference."""
    f, design = grouping.f, fit.design
    kept = {g for g in options.unpenalized if g != f and f not in design.grid.parents[g]}
    profiles = Profiles(design, replace(options, unpenalized=frozenset(kept)))
    tests, own = ProfileTests(profiles, fit), profiles.factor == f
    high, low = (profiles.by_pair(tests.values, reduce)[own] for reduce in (np.fmax, np.fmin))
    first, second = (np.argsort(grouping.cells.order)[side] for side in profiles.pairs[f])
    table = _pairs(grouping, first, second, np.where(high >= -low, high, low))
    partial = profiles.by_pair(np.isnan(tests.values), np.logical_or)[own].astype(bool)
    smallest = {}
    for method in ("none", "bonferroni", "bh"):
        p = profiles.by_pair(tests.pvalues(method, f if family == "factor" else None), np.fmin)[own]
        # If some components cannot be estimated, the others can show that a pair differs, but
        # cannot show that it does not.
        table[f"p_{method}"] = smallest[method] = np.where(partial & ~(p <= alpha), np.nan, p)
    for method, p in smallest.items():
        table[f"differ_{method}"] = decisions(p, alpha)
    notes = [
        "Two levels are compared in their main effects and in each of their interaction effects, "
        f"under {options.coding} coding. diff is the largest of those differences. p is the "
        f"smallest of their p-values, adjusted over all such differences in the {family}."
    ]
    return annotated(
        fit, table, notes + explain_missing(fit, "comparisons", smallest["bonferroni"])
    )
