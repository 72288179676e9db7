"""ANOVA tables of types 1, 2 and 3."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.classical.fit import Fit, f_test
from casanova.design.design import Design, Term
from casanova.design.labels import why_not_estimable
from casanova.exceptions import CasanovaError, check_choice
from casanova.linear.estimates import Estimates
from casanova.linear.least_squares import clean_ssr
from casanova.report import numbers

_ROMAN = {"I": 1, "II": 2, "III": 3}


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of one test.

    Attributes
    ----------
    name, null : str
        The test, and the hypothesis that a small p-value speaks against.
    statistic, pvalue : float
    df_num, df_denom : float or None
        The degrees of freedom, where the statistic has them.
    sum_sq : float or None
        The hypothesis sum of squares of an F test.
    caveat : str or None
        Why the p-value is optimistic, if it is.

    Examples
    --------
    >>> import casanova
    >>> barley = casanova.datasets.load("barley")
    >>> test = casanova.anova("yield ~ variety + location + C(year)", barley).fit().nonadditivity()
    >>> test.df_num, test.df_denom
    (1, 48)
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    df_num: float | None = None
    df_denom: float | None = None
    sum_sq: float | None = None
    caveat: str | None = None

    def __repr__(self) -> str:
        df = " and ".join(f"{df:.0f}" for df in (self.df_num, self.df_denom) if df is not None)
        df = df and f" on {df} df"
        result = f"statistic {self.statistic:.4g}{df}, p {numbers.pvalue(self.pvalue)}"
        return "\n".join(
            filter(None, [f"{self.name}: {result}", f"Null hypothesis: {self.null}.", self.caveat])
        )


def f_result(fit: Fit, name: str, null: str, sum_sq: float, df: int) -> HypothesisTest:
    """Test a sum of squares against the error of `fit`."""
    statistic, pvalue = f_test(sum_sq, df, fit.scale, fit.df_resid)
    return HypothesisTest(name, null, statistic, pvalue, df, fit.df_resid, sum_sq, fit.caveat)


def unrelated(terms: Sequence[Term], term: Term) -> list[Term]:
    """Return the terms that a type 2 test of `term` adjusts for."""
    return [other for other in terms if other != term and not other.contains(term)]


def _type_three(fit: Fit, term: Term) -> tuple[float, int]:
    """Test that the term's sum-to-zero effects are all zero."""
    parts = [fit.effects(piece) for piece, owner in fit.design.pieces.items() if owner == term]
    effects = Estimates.stack(parts)
    if not effects.estimable.all():
        raise CasanovaError(
            f"Type 3 is undefined for {term.name!r}: it compares unweighted means of cells, but "
            f"{why_not_estimable(fit.design)}. Use typ=2."
        )
    sum_sq, df = effects.joint()
    return clean_ssr(sum_sq, fit.total), df


def _interacting_covariates(design: Design) -> list[str]:
    """Name the covariates on whose origin the test of a lower term depends."""
    found = {
        v
        for term in design.terms
        for lower in filter(term.contains, design.terms)
        for v in set(term.variables) - set(lower.variables)
    }
    return [design.variables[v].name for v in sorted(found) if v >= len(design.factors)]


def anova_table(fit: Fit, typ: Any, effect_sizes: bool) -> pd.DataFrame:
    """Return one row per term, then the residual."""
    check_choice("typ", typ, (1, 2, 3, *_ROMAN))
    typ, terms = _ROMAN.get(typ, typ), fit.design.terms
    rows = []
    for position, term in enumerate(terms):
        before = terms[:position] if typ == 1 else unrelated(terms, term)
        sum_sq, df = _type_three(fit, term) if typ == 3 else fit.gain(before, [*before, term])
        mean_sq = sum_sq / df if df else np.nan
        rows.append((df, sum_sq, mean_sq, *f_test(sum_sq, df, fit.scale, fit.df_resid)))
    rows.append((fit.df_resid, fit.ls.ssr, fit.scale, np.nan, np.nan))
    names = [*(term.name for term in terms), "Residual"]
    table = pd.DataFrame(rows, names, ["df", "sum_sq", "mean_sq", "F", "PR(>F)"], dtype=float)
    if effect_sizes:
        sum_sq = table["sum_sq"].where(np.arange(len(table)) < len(terms))
        table["eta_sq"] = sum_sq / fit.total
        table["partial_eta_sq"] = sum_sq / (sum_sq + fit.ls.ssr)
        table["omega_sq"] = (sum_sq - table["df"] * fit.scale) / (fit.total + fit.scale)
    notes = [
        f"{term.name} has no df of its own, so no test: it is confounded with other terms."
        for term, row in zip(terms, rows, strict=False)
        if not row[0]
    ]
    if typ == 3 and (names := _interacting_covariates(fit.design)):
        notes.append(
            f"Type 3 tests the terms that interact with a covariate at {' = '.join(names)} = 0. "
            "To test them at its mean, write center(...) in the formula."
        )
    if not fit.df_resid:
        notes.append("The model is saturated: with no residual df, there are no F tests.")
    elif not fit.ls.ssr:
        notes.append("The model fits exactly, so F is infinite, or undefined for a zero effect.")
    return fit.table(table, notes)


def find_terms(design: Design, names: Any) -> list[Term]:
    """Look up one term or a list of them."""
    names = list(names) if isinstance(names, list | tuple | set) else [names]
    return [design.find_term(name) for name in names]
