"""Tests of terms: ANOVA tables of types 1, 2 and 3, and terms dropped together or in turn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.design import Design, Term
from casanova.design.estimands.labels import why_not_estimable
from casanova.exceptions import CasanovaError, check_choice, check_fraction, warn
from casanova.inference import effect_sizes as sizes
from casanova.inference.functions import annotated, effects
from casanova.linear.estimates import Estimates
from casanova.models.fitted import Fitted, Test
from casanova.models.kinds import least_squares
from casanova.report import numbers

_ROMAN = {"I": 1, "II": 2, "III": 3}
# A robust test of type 1 or 2 becomes liberal when the terms that it leaves out have more than this
# share of the residual df. In a 4 x 3 design, whose interaction has 6 df, HC3's type 2 tests at 5%
# rejected 7% of true nulls with 108 residual df, and 14% with 60.
_MOST_LEFT_OUT = 1 / 15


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
    remedy : str or None
        What to do about an assumption that the test rejects at 5%.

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
    remedy: str | None = None

    def __repr__(self) -> str:
        df = " and ".join(
            f"{round(df, 1):.12g}" for df in (self.df_num, self.df_denom) if df is not None
        )
        df = df and f" on {df} df"
        result = f"statistic {self.statistic:.4g}{df}, p {numbers.pvalue(self.pvalue)}"
        lines = [f"{self.name}: {result}", f"Null hypothesis: {self.null}."]
        return "\n".join([*lines, *filter(None, [self.caveat, self.remedy])])


def reported(fit: Fitted, name: str, null: str, test: Test) -> HypothesisTest:
    """Give a test of `fit` its name and its null hypothesis, or refuse one that cannot be made."""
    if np.isnan(test.df_denom):
        raise CasanovaError(f"There is no test of {null}: {fit.why_undefined}.")
    chi_squared = np.isinf(test.df_denom)
    return HypothesisTest(
        name=name.replace("F test", "chi-squared test") if chi_squared else name,
        null=null,
        statistic=test.statistic * test.df if chi_squared else test.statistic,
        pvalue=test.pvalue,
        df_num=test.df,
        df_denom=None if chi_squared else test.df_denom,
        sum_sq=None if np.isnan(test.gain) else test.gain,
        caveat=fit.caveat,
    )


def columns_of_tests(
    fit: Fitted, tests: Sequence[Test], *, error_df: bool = False, mean_squares: bool = False
) -> dict[str, Floats]:
    """Lay tests out in the columns that suit the fit.

    Wald tests always show their denominator df. Tests that compare deviances share those of the
    residual, and show them only if `error_df` is set.
    """
    df, df_denom, statistic, gain = np.array(tests, float).reshape(-1, 4).T
    pvalues = np.array([test.pvalue for test in tests], float)
    chi_squared = np.isinf(fit.df) and not np.isfinite(df_denom).any()
    columns = {"df": df}
    if not chi_squared and (error_df or fit.covariance):
        columns["df_denom"] = df_denom
    if fit.covariance is None:
        columns[fit.refits.deviance_name] = gain
    elif chi_squared:
        columns["chi2"] = statistic * df
    if mean_squares and "sum_sq" in columns:
        columns["mean_sq"] = gain / np.where(df > 0, df, np.nan)
    return columns | ({"PR(>Chi)": pvalues} if chi_squared else {"F": statistic, "PR(>F)": pvalues})


def unrelated(terms: Sequence[Term], term: Term) -> list[Term]:
    """Return the terms that a type 2 test of `term` adjusts for."""
    return [other for other in terms if other != term and not other.contains(term)]


def type_two(fit: Fitted, term: Term) -> Test:
    """Test a term after adjusting for all the terms that do not contain it."""
    others = unrelated(fit.design.terms, term)
    return fit.compare(others, [*others, term])


def term_pvalues(design: Design, table: pd.DataFrame) -> dict[Term, float]:
    """Return each term's p-value in a table from `anova_table`."""
    # Selecting a column by its name would copy the table's notes, which is slow.
    column = table.to_numpy()[:, list(table).index("PR(>F)" if "PR(>F)" in table else "PR(>Chi)")]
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
    rows, first = design.rows, len(design.factors)

    def centred(columns: tuple[int, ...]) -> bool:
        values = rows.numerics[list(columns)]
        return bool((np.abs(values @ rows.count) <= 1e-9 * np.abs(values) @ rows.count).all())

    numeric = (design.covariates[v - first] for v in sorted(found) if v >= first)
    return [item.name for item in numeric if not centred(item.columns)]


def type_of_table(typ: Any) -> int:
    """Check the option `typ`, and return it as a number."""
    check_choice("typ", typ, (1, 2, 3, *_ROMAN))
    return int(_ROMAN.get(typ, typ))


def _adjusted_for(terms: Sequence[Term], term: Term, typ: int) -> Sequence[Term]:
    """Return the terms that a test of type 1 or 2 fits before `term`."""
    return terms[: terms.index(term)] if typ == 1 else unrelated(terms, term)


def _tests(fit: Fitted, typ: int) -> list[Test]:
    terms = fit.design.terms
    if typ == 3:
        return [_type_three(fit, term) for term in terms]
    earlier = ((_adjusted_for(terms, term, typ), term) for term in terms)
    return [fit.compare(before, [*before, term]) for before, term in earlier]


def _effect_sizes(fit: Fitted, tests: list[Test], typ: int) -> tuple[dict[str, Floats], list[str]]:
    """Return the columns of effect sizes that the fit allows, and notes on them."""
    if fit.covariance is None:
        return sizes.of_least_squares(fit, tests), []
    partial = sizes.partial_eta_squared(fit, tests)
    note = "Partial eta squared sets each term against its own error"
    if sizes.is_balanced(fit.design):
        # The residual of least squares on the fixed terms is the sum of all the error strata.
        ordinary = least_squares(fit.design).fitted
        generalized = sizes.of_least_squares(ordinary, _tests(ordinary, typ))["partial_eta_sq"]
        note += (
            ", and the generalized one against all the errors together, taking every factor as "
            "manipulated (Olejnik and Algina, 2003)."
        )
    else:
        generalized = np.full(len(tests), np.nan)
        note += ". The generalized one is missing: it needs a balanced design without covariates."
    return {"partial_eta_sq": partial, "generalized_eta_sq": generalized}, [note]


def _notes(fit: Fitted, tests: list[Test], typ: int) -> list[str]:
    """Explain the missing tests of a table, and what else a reader should know of it."""
    terms, notes = fit.design.terms, []
    for term, test in zip(terms, tests, strict=True):
        if not test.df:
            notes.append(
                f"{term.name} has no df of its own, so no test: it is confounded with other terms."
            )
        elif np.isnan(test.df_denom):
            notes.append(f"{term.name}, with {test.df} df, has no test: {fit.why_undefined}.")
            warn(notes[-1])
    if fit.decorrelates and fit.robust_to and typ != 3:
        left_out = {
            t for term in terms for t in {*terms} - {term, *_adjusted_for(terms, term, typ)}
        }
        df = sum(test.df for term, test in zip(terms, tests, strict=True) if term in left_out)
        if df > _MOST_LEFT_OUT * fit.df:
            notes.append(
                f"A robust type {typ} test also estimates its correlation with the terms left out. "
                "With so few rows, it then rejects too often. Use typ=3."
            )
    if typ == 3 and (names := _interacting_covariates(fit.design)):
        notes.append(
            f"Type 3 tests the terms that interact with a covariate at {' = '.join(names)} = 0. "
            "To test them at its mean, write center(...) in the formula."
        )
    if not terms:
        notes.append("The model has no fixed term to test.")
    elif not fit.df:
        notes.append("The model is saturated: with no residual df, there are no F tests.")
    elif not fit.scale:
        notes.append("The model fits exactly, so F is infinite, or undefined for a zero effect.")
    return notes


def anova_table(fit: Fitted, typ: Any, effect_sizes: bool) -> pd.DataFrame:
    """Return a row for each term and, if all are tested against one residual, a row for that."""
    typ = type_of_table(typ)
    tests = _tests(fit, typ)
    residual = [Test(fit.df_resid, np.nan, np.nan, fit.deviance)] * (fit.covariance is None)
    columns = columns_of_tests(fit, tests + residual, mean_squares=True)
    notes: list[str] = []
    if effect_sizes:
        found, notes = _effect_sizes(fit, tests, typ)
        columns |= {name: np.append(v, [np.nan] * len(residual)) for name, v in found.items()}
    names = [term.name for term in fit.design.terms] + ["Residual"] * len(residual)
    return annotated(fit, pd.DataFrame(columns, names), [*_notes(fit, tests, typ), *notes])


def find_terms(design: Design, names: Any) -> list[Term]:
    """Look up one term or a list of them."""
    names = list(names) if isinstance(names, list | tuple | set) else [names]
    return [design.find_term(name) for name in names]


def _without(terms: Sequence[Term], dropped: Sequence[Term]) -> list[Term]:
    """Remove terms, and refuse to remove one that is part of an interaction that stays."""
    kept = [term for term in terms if term not in dropped]
    for term in dropped:
        if holder := next((other for other in kept if other.contains(term)), None):
            raise CasanovaError(
                f"{term.name!r} cannot leave while {holder.name!r} stays. Drop the interaction too."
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
    table = pd.DataFrame(columns_of_tests(fit, tests), names[: len(tests)])
    table = table.reindex(pd.Index(names, name="terms"))
    reached = ["keep" if test.pvalue <= level else "drop" for test in tests]
    table["decision"] = reached + ["not reached"] * (len(names) - len(tests))
    tested = "all the terms dropped so far" if against == "full" else "its own terms"
    note = f"Each step tests {tested} at {level:.4g}, on the full model's error."
    return annotated(fit, table, [note])
