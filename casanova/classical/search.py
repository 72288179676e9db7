"""Search among the submodels of a formula, for `select_terms`.

A submodel is a set of terms. It must respect marginality: an interaction never stays without the
terms that it contains.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design, Term
from casanova.exceptions import CasanovaError
from casanova.inference.terms import find_terms
from casanova.linear import resampling
from casanova.linear.least_squares import LeastSquares
from casanova.models.fitted import Test
from casanova.models.model import Model

Terms = frozenset[Term]
MAX_SUBSETS = 4_096


def _held_out_errors(
    design: Design, criterion: str, folds: int, seed: int
) -> Callable[[Terms], Floats]:
    """Return a function for each row's squared prediction error; NaN if it cannot be predicted."""
    rows = design.individuals(f'criterion="{criterion}"').rows
    fold = resampling.folds(rows, design.sizes, folds, np.random.default_rng(seed))

    def errors(model: Terms) -> Floats:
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
                predicted = ls.estimate(ls.basis.at_rows(test.codes, test.numerics), errors=False)
                residual[fold == k] = test.y - predicted.value
        return rows.weight * residual**2

    return errors


class TermSearch:
    """Scores submodels, for which smaller is better, and lists the steps between them."""

    def __init__(
        self, full: Model, criterion: str, keep: Any, groups: Sequence[Any], folds: int, seed: int
    ) -> None:
        self.full, self.fit, self.criterion = full, (fit := full.fitted), criterion
        self.terms, self.nobs = fit.design.terms, fit.design.cells.nobs
        self.notes: list[str] = []
        # The terms of a bundle enter and leave the model together.
        bundles = [{term} for term in self.terms]
        for group in groups:
            if isinstance(group, str):
                raise CasanovaError(
                    "groups= is a list of lists of terms, as in [['x', 'I(x ** 2)']]."
                )
            members = set(find_terms(fit.design, group))
            touched = [bundle for bundle in bundles if bundle & members]
            bundles = [bundle for bundle in bundles if bundle not in touched] + [
                members.union(*touched)
            ]
        self._bundle = {term: frozenset(bundle) for bundle in bundles for term in bundle}
        self.smallest = self.closure(frozenset(find_terms(fit.design, keep)))
        self.size = functools.cache(full.refits.size)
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

    def closure(self, model: Terms) -> Terms:
        """Add every term that those in `model` contain, or are grouped with."""
        wider = model.union(
            *(self._bundle[t] for t in self.terms if any(t == m or m.contains(t) for m in model))
        )
        return model if wider == model else self.closure(wider)

    def additions(self, model: Terms) -> list[Terms]:
        """Return the models that one step of adding terms can reach."""
        larger = dict.fromkeys(
            self.closure(model | {term}) for term in self.terms if term not in model
        )
        return [one for one in larger if not any(other < one for other in larger)]

    def removals(self, model: Terms) -> list[Terms]:
        """Return the models that one step of dropping terms can reach."""
        smaller = dict.fromkeys(
            frozenset(kept for kept in model if term not in self.closure(frozenset([kept])))
            for term in self.terms
            if term in model - self.smallest
        )
        return [one for one in smaller if not any(other > one for other in smaller)]

    def subsets(self) -> list[Terms]:
        """Return every model, or refuse if there are too many."""
        found = {self.smallest: None}
        for term in self.terms:
            needed = self.closure(frozenset([term]))
            found.update(dict.fromkeys([model | needed for model in found]))
            if len(found) > MAX_SUBSETS:
                raise CasanovaError(
                    f"All subsets of these {len(self.terms)} terms are more than {MAX_SUBSETS:,} "
                    'models. Use strategy="stepwise" or "backward", or fix terms with keep= or '
                    "groups=."
                )
        return list(found)

    def _score(self, model: Terms) -> float:
        fit, (ssr, rank) = self.fit, self.size(model)
        if self.criterion in ("cv", "loo"):
            return float(self._errors(model)[self._usable].mean())
        if self.criterion == "cp":
            return ssr / fit.scale - self.nobs + 2 * rank
        if self.criterion == "adjr2":
            return ssr / (self.nobs - rank) * (self.nobs - fit.design.k_constant) / fit.total - 1
        return float(self.full.information(self.criterion, ssr, rank))

    def best(self, models: Sequence[Terms]) -> Terms:
        """Return the model with the best score. A tie goes to the one with the fewest terms."""
        least = min(map(self.score, models))
        # A confounded term changes the score only by rounding error.
        slack = 1e-10 * (least if self.criterion in ("cv", "loo") else max(abs(least), 1))
        return min((model for model in models if self.score(model) <= least + slack), key=len)

    def test(self, one: Terms, other: Terms) -> tuple[float, float]:
        """Return F and p for two nested models.

        Least squares uses the larger one's error, and a family the full model's dispersion.
        """
        smaller, larger = sorted((one, other), key=len)
        if self.full.deviance.is_quadratic:
            (worse, small), (ssr, large) = self.size(smaller), self.size(larger)
            df = self.nobs - large
            test = Test.of_gain(max(worse - ssr, 0), large - small, ssr / df, df)
        else:
            test = self.fit.compare(smaller, larger)
        return (test.statistic, test.pvalue) if test.df else (0.0, 1.0)

    def names(self, model: Terms) -> str:
        """Join the names of some terms with plus signs."""
        return " + ".join(term.name for term in self.terms if term in model)

    def row(self, model: Terms, other: Terms) -> dict[str, Any]:
        """Describe a model, with its F test against `other` if their df differ."""
        ssr, rank = self.size(model)
        row = {
            "model": self.names(model) or "1",
            "df_model": rank - self.fit.design.has_constant,
            "ssr" if self.full.deviance.is_quadratic else "deviance": ssr,
        }
        if self.criterion != "f":
            row[self.criterion] = self.score(model) * (-1 if self.criterion == "adjr2" else 1)
        tested = self.size(other)[1] != rank
        row["F"], row["PR(>F)"] = self.test(model, other) if tested else (np.nan, np.nan)
        if np.isinf(self.fit.df):
            del row["F"]
            row["PR(>Chi)"] = row.pop("PR(>F)")
        return row

    def _next(
        self, model: Terms, smaller: list[Terms], larger: list[Terms], enter: float, stay: float
    ) -> Terms | None:
        if self.criterion != "f":
            best = self.best([model, *smaller, *larger])
            return None if best == model else best

        def weakness(other: Terms) -> tuple[float, float]:
            statistic, pvalue = self.test(model, other)
            return pvalue, -statistic

        if smaller and weakness(worst := max(smaller, key=weakness))[0] > stay:
            return worst
        return best if larger and weakness(best := min(larger, key=weakness))[0] <= enter else None

    def walk(self, strategy: str, enter: float, stay: float) -> Iterator[Terms]:
        """Yield the starting model, then the one after each step."""
        model: Terms | None = frozenset(self.terms) if strategy == "backward" else self.smallest
        seen = set()
        while model is not None and model not in seen:
            yield model
            seen.add(model)
            smaller = [] if strategy == "forward" else self.removals(model)
            larger = [] if strategy == "backward" else self.additions(model)
            model = self._next(model, smaller, larger, enter, stay)
