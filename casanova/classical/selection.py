"""Choose whole terms: all subsets, or backward, forward and stepwise search."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from casanova.classical.model import ANOVA, results_of
from casanova.classical.results import ANOVAResults
from casanova.classical.search import TermSearch
from casanova.design import build
from casanova.exceptions import (
    CasanovaError,
    check_choice,
    check_count,
    check_fraction,
    known_options,
)
from casanova.models.kinds import model_for
from casanova.models.model import Model
from casanova.report import numbers
from casanova.report.noted import noted
from casanova.report.progress import track
from casanova.report.summary import Panel, Summary

CRITERIA = ("aic", "bic", "adjr2", "cp", "f", "cv", "loo")
CAVEAT = "The terms were chosen from these data, so p-values after selection are optimistic."
_PRINTED_SUBSETS = 10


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

    def _summary(self) -> Summary:
        steps, notes = self.steps, list(self.steps.attrs["notes"])
        if "action" in steps:
            steps = steps.drop(columns="model")
        elif len(steps) > _PRINTED_SUBSETS:
            notes.insert(0, f"These are the best {_PRINTED_SUBSETS} of {len(steps):,} in steps.")
            steps = steps.head(_PRINTED_SUBSETS)
        text = [(name, list(steps[name])) for name in ("action", "term", "model") if name in steps]
        columns = [
            *text,
            ("df", list(map(numbers.count, steps["df_model"]))),
            *(
                (name, numbers.amounts(steps[name]))
                for name in ("ssr", "deviance", *CRITERIA)
                if name in steps
            ),
            ("F", numbers.amounts(steps.get("F", []), 4)),
            ("p", list(map(numbers.pvalue, steps.iloc[:, -1]))),
        ]
        columns = [(head, cells) for head, cells in columns if any(cells) or head == "term"]
        right = range(len(text), len(columns))
        panel = Panel(f"Selected: {self.formula}", None, columns, right, notes)
        return Summary([panel], source_file=self.results._design.source_file)

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()


def _full_model(formula: Any, data: Any, weights: Any, missing: str, **response: Any) -> Model:
    if not isinstance(formula, ANOVA | ANOVAResults):
        if data is None:
            raise CasanovaError(
                "Give a formula and its data, or a classical model or results, such as a "
                "penalized fit's ols."
            )
        return model_for(build.from_rows(formula, data, weights, missing, **response))
    changed = missing != "drop" or response.pop("family") != "gaussian"
    if changed or any(given is not None for given in (data, weights, *response.values())):
        raise CasanovaError(
            "A model has its rows already. Leave out data and the options of anova()."
        )
    if getattr(formula, "cov_type", "nonrobust") != "nonrobust":
        raise CasanovaError(
            "select_terms() compares models by their ordinary errors. Give it a fit without "
            "cov_type=, or test terms with test_terms() or planned_tests()."
        )
    return formula._model if isinstance(formula, ANOVAResults) else model_for(formula._design)


@known_options
def select_terms(
    formula: str | ANOVA | ANOVAResults,
    data: Any = None,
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
    family: Any = "gaussian",
    trials: Any = None,
    offset: Any = None,
    exposure: Any = None,
    freq_weights: Any = None,
) -> TermSelection:
    """Choose among a model's terms. An interaction never stays without the terms it contains.

    Parameters
    ----------
    formula : str, ANOVA or ANOVAResults
        The full model. Every candidate is fitted to its rows.
    data : table
        The rows, if `formula` is text.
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
        The number of folds, stratified by cell, and the seed that assigns rows to them.
    weights, missing, family, trials, offset, exposure, freq_weights
        As in `anova`. A family takes ``"bic"``, ``"aic"`` or ``"f"``, its tests of deviance.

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
    response = {"family": family, "trials": trials, "freq_weights": freq_weights}
    full = _full_model(
        formula, data, weights, missing, offset=offset, exposure=exposure, **response
    )
    full.require_one_error("select_terms")
    if not full.deviance.is_quadratic and criterion not in ("bic", "aic", "f"):
        raise CasanovaError(
            f'criterion="{criterion}" is built on squared errors. With a family, use "bic", "aic" '
            'or "f".'
        )
    fit = formula._fit if isinstance(formula, ANOVAResults) else full.fitted
    fit.require_error()
    if not fit.scale:
        raise CasanovaError("The full model fits exactly, so no criterion can rank its terms.")
    search = TermSearch(full, criterion, keep, groups, folds, seed)
    if strategy == "all":
        models = search.subsets()
        scores = {model: search.score(model) for model in track(models, len(models), "subsets")}
        chosen = search.best(models)
        models.sort(key=lambda model: (model != chosen, scores[model]))
        rows = [search.row(model, frozenset(search.terms)) for model in models]
        note = "F tests each model against the full one."
    else:
        models = list(search.walk(strategy, alpha_enter, alpha_stay))
        chosen, note = models[-1], "F tests each step, on the error of the larger of its models."
        rows = [{"action": "start", "term": "", **search.row(models[0], models[0])}]
        for before, after in itertools.pairwise(models):
            step = {
                "action": "add" if after > before else "drop",
                "term": search.names(after ^ before),
            }
            rows.append(step | search.row(after, before))
    kept = [term for term in search.terms if term in chosen]
    design = fit.design.with_terms([term.variables for term in kept])
    caveat = " ".join(dict.fromkeys([fit.caveat or CAVEAT, CAVEAT]))
    if not full.deviance.is_quadratic:
        against = "each model against the full one" if strategy == "all" else "each step"
        note = f"The deviance tests {against}. Every model has the full one's dispersion or shape."
    steps = noted(pd.DataFrame(rows), [note, *search.notes, caveat])
    return TermSelection(
        design.formula, [term.name for term in kept], steps, results_of(full.on(design), caveat)
    )
