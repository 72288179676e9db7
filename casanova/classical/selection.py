"""Choose whole terms: all subsets, or backward, forward and stepwise search."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.classical.fit import Fit, f_test
from casanova.classical.results import ANOVAResults
from casanova.classical.tables import find_terms
from casanova.design import build
from casanova.design.design import Design, Term
from casanova.exceptions import (
    CasanovaError,
    check_choice,
    check_count,
    check_fraction,
    check_options,
)
from casanova.linear import criteria, resampling
from casanova.linear.least_squares import LeastSquares
from casanova.report.noted import noted
from casanova.report.progress import track

Model = frozenset[Term]
MAX_SUBSETS = 4_096
CRITERIA = ("aic", "bic", "adjr2", "cp", "f", "cv", "loo")
CAVEAT = "The terms were chosen from these data, so p-values after selection are optimistic."


@dataclass(frozen=True, repr=False)
class TermSelection:
    """The outcome of `select_terms`.

    Attributes
    ----------
    formula : str
        The chosen model.
    terms : list of str
        Its terms.
    steps : DataFrame
        Each step taken or, for all subsets, every model with the best first.
    results : ANOVAResults
        The chosen model, fitted to the rows that the full model used.

    Examples
    --------
    >>> import casanova
    >>> casanova.select_terms("yield ~ variety * C(year)", casanova.datasets.load("barley")).terms
    ['year']
    """

    formula: str
    terms: list[str]
    steps: pd.DataFrame
    results: ANOVAResults

    def __repr__(self) -> str:
        return f"Selected: {self.formula}\n{self.steps!r}"


def _held_out_errors(
    design: Design, criterion: str, folds: int, seed: int
) -> Callable[[Model], Floats]:
    """Return a function for each row's squared prediction error; NaN if it cannot be predicted."""
    design.require_rows(f'criterion="{criterion}"')
    rows = design.units
    fold = resampling.folds(rows, design.sizes, folds, np.random.default_rng(seed))

    def errors(model: Model) -> Floats:
        blocks = design.blocks([term for term in design.terms if term in model])
        residual = np.full(len(rows.y), np.nan)
        if criterion == "loo":
            ls = LeastSquares(rows, design.grid, blocks)
            left = 1 - rows.weight * ls.leverage()
            np.divide(rows.y - ls.fitted, left, out=residual, where=left > 1e-9)
        else:
            for k in np.unique(fold[fold >= 0]):
                ls, test = (
                    LeastSquares(rows.take(fold != k), design.grid, blocks),
                    rows.take(fold == k),
                )
                predicted = ls.estimate(ls.basis.at_units(test.codes, test.numerics), errors=False)
                residual[fold == k] = test.y - predicted.value
        return rows.weight * residual**2

    return errors


class _Search:
    """Scores models, smaller being better, and lists the moves that keep the hierarchy."""

    def __init__(
        self, fit: Fit, criterion: str, keep: Any, groups: Sequence[Any], folds: int, seed: int
    ) -> None:
        self.fit, self.criterion, self.terms = fit, criterion, fit.design.terms
        self.notes = [CAVEAT]
        units = [{term} for term in self.terms]
        for group in groups:
            if isinstance(group, str):
                raise CasanovaError(
                    "groups= is a list of lists of terms, as in [['x', 'I(x ** 2)']]."
                )
            members = set(find_terms(fit.design, group))
            touched = [unit for unit in units if unit & members]
            units = [unit for unit in units if unit not in touched] + [members.union(*touched)]
        self._unit = {term: frozenset(unit) for unit in units for term in unit}
        self.floor = self.closure(frozenset(find_terms(fit.design, keep)))
        self.size = functools.cache(self._size)
        self.score = functools.cache(self._score)
        if criterion in ("cv", "loo"):
            self._errors = _held_out_errors(fit.design, criterion, folds, seed)
            self._usable = ~np.isnan(self._errors(frozenset(self.terms)))
            if not self._usable.any():
                raise CasanovaError(
                    'The full model can predict no held-out row. Use criterion="bic".'
                )
            if unusable := int((~self._usable).sum()):
                self.notes.append(
                    f"{unusable:,} rows cannot be predicted when held out, and are not scored."
                )

    def closure(self, model: Model) -> Model:
        """Add every term that those in `model` contain, or are grouped with."""
        wider = model.union(
            *(self._unit[t] for t in self.terms if any(t == m or m.contains(t) for m in model))
        )
        return model if wider == model else self.closure(wider)

    def additions(self, model: Model) -> list[Model]:
        """Return the smallest larger models."""
        larger = dict.fromkeys(
            self.closure(model | {term}) for term in self.terms if term not in model
        )
        return [one for one in larger if not any(other < one for other in larger)]

    def removals(self, model: Model) -> list[Model]:
        """Return the largest smaller models."""
        smaller = dict.fromkeys(
            frozenset(kept for kept in model if term not in self.closure(frozenset([kept])))
            for term in self.terms
            if term in model - self.floor
        )
        return [one for one in smaller if not any(other > one for other in smaller)]

    def subsets(self) -> list[Model]:
        """Return every model, or refuse if there are too many."""
        found = {self.floor: None}
        for term in self.terms:
            needed = self.closure(frozenset([term]))
            found.update(dict.fromkeys([model | needed for model in found]))
            if len(found) > MAX_SUBSETS:
                raise CasanovaError(
                    f"All subsets of these {len(self.terms)} terms are more than {MAX_SUBSETS:,} "
                    'models. Use strategy="stepwise" or "backward", or fix terms with keep= or groups=.'
                )
        return list(found)

    def _size(self, model: Model) -> tuple[float, int]:
        ls = self.fit.submodel(model)
        return ls.ssr, ls.rank

    def _score(self, model: Model) -> float:
        fit, (ssr, rank) = self.fit, self.size(model)
        if self.criterion in ("cv", "loo"):
            return float(self._errors(model)[self._usable].mean())
        if self.criterion == "cp":
            return ssr / fit.scale - fit.nobs + 2 * rank
        if self.criterion == "adjr2":
            return ssr / (fit.nobs - rank) * (fit.nobs - fit.design.has_constant) / fit.total - 1
        return float(
            criteria.information(self.criterion, ssr, rank, fit.nobs, fit.design.cells.log_weight)
        )

    def test(self, one: Model, other: Model) -> tuple[float, float]:
        """Return F and p for two nested models, on the larger one's error."""
        (low, small), (ssr, large) = self.size(min(one, other)), self.size(max(one, other))
        left = self.fit.nobs - large
        return (
            f_test(max(low - ssr, 0), large - small, ssr / left, left)
            if large > small
            else (0.0, 1.0)
        )

    def names(self, model: Model) -> str:
        """Spell a set of terms."""
        return " + ".join(term.name for term in self.terms if term in model)

    def row(self, model: Model, other: Model | None) -> dict[str, Any]:
        """Describe a model, with its F test against `other`."""
        ssr, rank = self.size(model)
        row = {
            "model": self.names(model) or "1",
            "df_model": rank - self.fit.design.has_constant,
            "ssr": ssr,
        }
        if self.criterion != "f":
            row[self.criterion] = self.score(model) * (-1 if self.criterion == "adjr2" else 1)
        row["F"], row["PR(>F)"] = (
            (np.nan, np.nan) if other in (None, model) else self.test(model, other or frozenset())
        )
        return row

    def _next(
        self, model: Model, smaller: list[Model], larger: list[Model], enter: float, stay: float
    ) -> Model | None:
        if self.criterion != "f":
            best = min(smaller + larger, key=self.score, default=None)
            # A tie goes to the smaller model.
            return (
                best
                if best is not None
                and (self.score(best), len(best)) < (self.score(model), len(model))
                else None
            )

        def weakness(other: Model) -> tuple[float, float]:
            statistic, pvalue = self.test(model, other)
            return pvalue, -statistic

        if smaller and weakness(worst := max(smaller, key=weakness))[0] > stay:
            return worst
        return best if larger and weakness(best := min(larger, key=weakness))[0] <= enter else None

    def walk(self, strategy: str, enter: float, stay: float) -> Iterator[Model]:
        """Yield the starting model, then the one after each step."""
        model: Model | None = frozenset(self.terms) if strategy == "backward" else self.floor
        seen = set()
        while model is not None and model not in seen:
            yield model
            seen.add(model)
            smaller = [] if strategy == "forward" else self.removals(model)
            larger = [] if strategy == "backward" else self.additions(model)
            model = self._next(model, smaller, larger, enter, stay)


def select_terms(
    formula: str,
    data: Any,
    *,
    strategy: str = "backward",
    criterion: str = "bic",
    keep: Any = (),
    groups: Sequence[Any] = (),
    alpha_enter: float = 0.05,
    alpha_stay: float = 0.10,
    folds: int = 10,
    seed: int = 0,
    weights: Any = None,
    missing: str = "drop",
    **extra: Any,
) -> TermSelection:
    """Choose among a model's terms. An interaction never stays without the terms it contains.

    Parameters
    ----------
    formula, data
        The full model, as in `anova`. Every candidate is fitted to its rows.
    strategy : {"backward", "forward", "stepwise", "all"}
        Stepwise search starts small, and may add or drop at each step. ``"all"`` scores every
        subset, up to 4,096 of them.
    criterion : {"bic", "aic", "adjr2", "cp", "f", "cv", "loo"}
        BIC, AIC, adjusted R², Mallows' Cp, F tests, or k-fold or leave-one-out squared error.
    keep : str or list of str
        Terms that always stay.
    groups : list of list of str
        Terms that enter and leave together.
    alpha_enter, alpha_stay : float
        With F tests, the p-value at which a term enters, and that above which it leaves.
    folds, seed : int
        The number of folds, stratified by cell, and the seed that deals them.
    weights, missing
        As in `anova`.

    Returns
    -------
    TermSelection

    Examples
    --------
    >>> import casanova
    >>> barley = casanova.datasets.load("barley")
    >>> casanova.select_terms("yield ~ (variety + location + C(year))**2", barley).formula
    'yield ~ variety + location + C(year) + location:C(year)'
    """
    check_options(extra, select_terms)
    check_choice("strategy", strategy, ("backward", "forward", "stepwise", "all"))
    check_choice("criterion", criterion, CRITERIA)
    check_fraction("alpha_enter", alpha_enter)
    check_fraction("alpha_stay", alpha_stay)
    check_count("folds", folds, 2)
    check_count("seed", seed, 0)
    if criterion == "f" and strategy == "all":
        raise CasanovaError(
            'F tests cannot rank all subsets. Use strategy="backward", or criterion="cp".'
        )
    if criterion == "f" and strategy == "stepwise" and alpha_enter > alpha_stay:
        raise CasanovaError(
            "alpha_enter must not exceed alpha_stay, or a term could enter and leave at once."
        )
    fit = Fit(build.from_rows(formula, data, weights, missing))
    fit.require_error()
    if not fit.ls.ssr:
        raise CasanovaError("The full model fits exactly, so no criterion can rank its terms.")
    search = _Search(fit, criterion, keep, groups, folds, seed)
    if strategy == "all":
        models = search.subsets()
        scores = {model: search.score(model) for model in track(models, len(models), "subsets")}
        models.sort(key=lambda model: (scores[model], len(model)))
        chosen, rows = models[0], [search.row(model, frozenset(search.terms)) for model in models]
        search.notes.insert(0, "F tests each model against the full one.")
    else:
        models = list(search.walk(strategy, alpha_enter, alpha_stay))
        chosen, rows = models[-1], [{"action": "start", "term": "", **search.row(models[0], None)}]
        for before, after in zip(models, models[1:], strict=False):
            step = {
                "action": "add" if after > before else "drop",
                "term": search.names(after ^ before),
            }
            rows.append(step | search.row(after, before))
    kept = [term for term in search.terms if term in chosen]
    design = fit.design.with_terms([term.variables for term in kept])
    steps = noted(pd.DataFrame(rows), search.notes)
    return TermSelection(
        design.formula, [term.name for term in kept], steps, ANOVAResults(Fit(design, CAVEAT))
    )
