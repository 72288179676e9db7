"""Tests of terms: tables of types 1, 2 and 3, and of terms dropped together or in turn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.design import Design, Term
from casanova.design.estimands.labels import why_not_estimable
from casanova.exceptions import CasanovaError, check_choice, check_fraction, warn
from casanova.inference.functions import annotated, effects
from casanova.linear.estimates import Estimates
from casanova.models.fitted import Fitted, Test
from casanova.report import numbers

_ROMAN = {"I": 1, "II": 2, "III": 3}
# In a 4 x 3 design, HC3's type 2 tests at 5% rejected 7% at 6 df in 108, and 14% at 6 in 60.
_MOST_SPENT = 1 / 15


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
        The hypothesis sum of squares of an F test, or the deviance.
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
        df = " and ".join(
            f"{round(df, 1):.12g}" for df in (self.df_num, self.df_denom) if df is not None
        )
        df = df and f" on {df} df"
        result = f"statistic {self.statistic:.4g}{df}, p {numbers.pvalue(self.pvalue)}"
        return "\n".join(
            filter(None, [f"{self.name}: {result}", f"Null hypothesis: {self.null}.", self.caveat])
        )


def reported(fit: Fitted, name: str, null: str, test: Test) -> HypothesisTest:
    """Name a test of `fit`, or refuse one that cannot be made."""
    if np.isnan(test.df_denom):
        raise CasanovaError(f"There is no test of {null}: {fit.why_undefined}.")
    gain = None if np.isnan(test.gain) else test.gain
    if np.isinf(test.df_denom):
        name, chi2 = name.replace("F test", "chi-squared test"), test.statistic * test.df
        return HypothesisTest(name, null, chi2, test.pvalue, test.df, None, gain, fit.caveat)
    return HypothesisTest(
        name, null, test.statistic, test.pvalue, test.df, test.df_denom, gain, fit.caveat
    )


def _columns(fit: Fitted, tests: Sequence[Test]) -> dict[str, Floats]:
    """Lay tests out in the columns that suit the model."""
    df, df_denom, statistic, gain = np.array(tests, float).reshape(-1, 4).T
    size = {"df_denom": df_denom} if fit.covariance else {fit.refits.deviance_name: gain}
    p = np.array([test.pvalue for test in tests])
    return (
        {"df": df} | size | ({"PR(>Chi)": p} if np.isinf(fit.df) else {"F": statistic, "PR(>F)": p})
    )


def unrelated(terms: Sequence[Term], term: Term) -> list[Term]:
    """Return the terms that a type 2 test of `term` adjusts for."""
    return [other for other in terms if other != term and not other.contains(term)]


def type_two(fit: Fitted, term: Term) -> Test:
    """Test a term after all that do not contain it."""
    others = unrelated(fit.design.terms, term)
    return fit.compare(others, [*others, term])


def term_pvalues(design: Design, table: pd.DataFrame) -> dict[Term, float]:
    """Return each term's p-value in a table from `anova_table`."""
    column = table["PR(>F)" if "PR(>F)" in table else "PR(>Chi)"]
    return dict(zip(design.terms, column, strict=False))


def _type_three(fit: Fitted, term: Term) -> Test:
    """Test that the term's sum-to-zero effects are all zero."""
    if fit.covariance is None and (quick := fit.refits.quick_cost(term)):
        return Test.of_gain(*quick, fit.scale, fit.df)
    pieces = [piece for piece, owner in fit.design.effect_tables.items() if owner == term]
    hypothesis = Estimates.stack([effects(fit, piece) for piece in pieces])
    if not hypothesis.estimable.all():
        raise CasanovaError(
            f"Type 3 is undefined for {term.name!r}: it compares unweighted means of cells, but "
            f"{why_not_estimable(fit.design)}. Use typ=2."
        )
    return fit.test(hypothesis)


def _interacting_covariates(design: Design) -> list[str]:
    """Name the uncentred covariates on whose origin the test of a lower term depends."""
    found = {
        v
        for term in design.terms
        for lower in filter(term.contains, design.terms)
        for v in set(term.variables) - set(lower.variables)
    }
    units, first = design.rows, len(design.factors)

    def centred(columns: tuple[int, ...]) -> bool:
        values = units.numerics[list(columns)]
        return bool((np.abs(values @ units.count) <= 1e-9 * np.abs(values) @ units.count).all())

    numeric = (design.covariates[v - first] for v in sorted(found) if v >= first)
    return [item.name for item in numeric if not centred(item.columns)]


def anova_table(fit: Fitted, typ: Any, effect_sizes: bool) -> pd.DataFrame:
    """Return one row per term, then any residual."""
    check_choice("typ", typ, (1, 2, 3, *_ROMAN))
    typ, terms = _ROMAN.get(typ, typ), fit.design.terms
    tests, absent = [], set()
    for position, term in enumerate(terms):
        before = terms[:position] if typ == 1 else unrelated(terms, term)
        tests.append(_type_three(fit, term) if typ == 3 else fit.compare(before, [*before, term]))
        absent |= set(terms) - {*before, term}
    names = [term.name for term in terms]
    residual = [Test(fit.df_resid, np.nan, np.nan, fit.deviance)] * (fit.covariance is None)
    columns = _columns(fit, tests + residual)
    if "sum_sq" in columns:
        df, squares = columns["df"], columns["sum_sq"]
        mean_sq = squares / np.where(df > 0, df, np.nan)
        columns = {"df": df, "sum_sq": squares, "mean_sq": mean_sq} | columns
    table = pd.DataFrame(columns, names + ["Residual"] * len(residual))
    if effect_sizes:
        if "sum_sq" not in table:
            raise CasanovaError(
                "Effect sizes are shares of sums of squares, which this table does not have. "
                "Leave out effect_sizes=, and report differences with pairwise()."
            )
        sum_sq = table["sum_sq"].where(np.arange(len(table)) < len(terms))
        # Where the terms themselves make up the constant, their sums of squares hold the mean.
        total = fit.ls.sample.total_ss(fit.design.has_constant)
        table["eta_sq"] = sum_sq / total
        table["partial_eta_sq"] = sum_sq / (sum_sq + fit.deviance)
        table["omega_sq"] = (sum_sq - table["df"] * fit.scale) / (total + fit.scale)
    notes = []
    for name, test in zip(names, tests, strict=True):
        if not test.df:
            notes.append(
                f"{name} has no df of its own, so no test: it is confounded with other terms."
            )
        elif np.isnan(test.df_denom):
            notes.append(f"{name}, with {test.df} df, has no test: {fit.why_undefined}.")
            warn(notes[-1])
    spent = sum(test.df for term, test in zip(terms, tests, strict=True) if term in absent)
    if fit.decorrelates and typ != 3 and spent > _MOST_SPENT * fit.df:
        notes.append(
            f"A robust type {typ} test also estimates its correlation with the terms left out. "
            "With so few rows, it then rejects too often. Use typ=3."
        )
    if typ == 3 and (names := _interacting_covariates(fit.design)):
        notes.append(
            f"Type 3 tests the terms that interact with a covariate at {' = '.join(names)} = 0. "
            "To test them at its mean, write center(...) in the formula."
        )
    if not fit.df:
        notes.append("The model is saturated: with no residual df, there are no F tests.")
    elif not fit.scale:
        notes.append("The model fits exactly, so F is infinite, or undefined for a zero effect.")
    return annotated(fit, table, notes)


def find_terms(design: Design, names: Any) -> list[Term]:
    """Look up one term or a list of them."""
    names = list(names) if isinstance(names, list | tuple | set) else [names]
    return [design.find_term(name) for name in names]


def _without(terms: Sequence[Term], dropped: Sequence[Term]) -> list[Term]:
    """Remove terms, which must not be part of one that stays."""
    kept = [term for term in terms if term not in dropped]
    for term in dropped:
        if holder := next((other for other in kept if other.contains(term)), None):
            raise CasanovaError(
                f"{term.name!r} cannot leave while {holder.name!r} stays. Drop both, or that first."
            )
    return kept


def test_terms(fit: Fitted, terms: Any) -> HypothesisTest:
    """Test the model without `terms` against the full one."""
    fit.require_error()
    dropped = find_terms(fit.design, terms)
    test = fit.compare(_without(fit.design.terms, dropped), fit.design.terms)
    listed = ", ".join(term.name for term in dropped)
    if not test.df:
        raise CasanovaError(f"Dropping [{listed}] removes no degrees of freedom. Name other terms.")
    return reported(fit, "F test against the full model", f"no effect of {listed}", test)


def planned_tests(
    fit: Fitted, sequence: Sequence[Any], alpha: float, adjust: str, against: str
) -> pd.DataFrame:
    """Drop terms in turn until one is significant."""
    check_fraction("alpha", alpha)
    check_choice("adjust", adjust, ("none", "bonferroni"))
    check_choice("against", against, ("full", "previous"))
    fit.require_error()
    steps = [sequence] if isinstance(sequence, str) else sequence
    groups = [find_terms(fit.design, step) for step in steps]
    listed = [term for group in groups for term in group]
    if not groups or not all(groups) or len(set(listed)) < len(listed):
        raise CasanovaError("Every step of the plan must drop a term, and none may drop it twice.")
    level = alpha / len(groups) if adjust == "bonferroni" else alpha
    names = [" + ".join(term.name for term in group) for group in groups]
    current, tests, stopped = list(fit.design.terms), [], False
    for name, group in zip(names, groups, strict=True):
        smaller = _without(current, group)
        if not stopped:
            tests.append(fit.compare(smaller, fit.design.terms if against == "full" else current))
            if tests[-1].df and np.isnan(tests[-1].df_denom):
                raise CasanovaError(f"There is no test of {name}: {fit.why_undefined}.")
            stopped = tests[-1].pvalue <= level
        current = smaller
    table = pd.DataFrame(_columns(fit, tests), names[: len(tests)])
    table = table.reindex(pd.Index(names, name="terms"))
    reached = ["keep" if test.pvalue <= level else "drop" for test in tests]
    table["decision"] = reached + ["not reached"] * (len(names) - len(tests))
    tested = "all the terms dropped so far" if against == "full" else "its own terms"
    note = f"Each step tests {tested} at {level:.4g}, on the full model's error."
    return annotated(fit, table, [note])
