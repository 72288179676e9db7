"""Tests of a smaller model against the fitted one."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from casanova.classical.fit import f_test
from casanova.classical.regression import Regression
from casanova.classical.tables import HypothesisTest, f_result, find_terms
from casanova.design.design import Design, Term
from casanova.exceptions import CasanovaError, check_choice, check_fraction, check_options


def _without(terms: Sequence[Term], dropped: Sequence[Term]) -> list[Term]:
    """Remove terms, which must not be part of one that stays."""
    kept = [term for term in terms if term not in dropped]
    for term in dropped:
        if holder := next((other for other in kept if other.contains(term)), None):
            raise CasanovaError(
                f"{term.name!r} cannot leave while {holder.name!r} stays. Drop both, or that first."
            )
    return kept


def _same_units(one: Design, other: Design) -> bool:
    """Tell whether two designs hold the same responses, in the same order."""
    first, second = (design.units.y + design.shift for design in (one, other))
    return len(first) == len(second) and np.allclose(first, second, 0, 1e-12 * np.abs(first).max())


def _spanned(small: Design, large: Design) -> bool:
    """Tell whether each term of `small` lies in one of `large`, going by names and levels."""

    def terms(design: Design) -> Iterator[tuple[set[Any], list[str]]]:
        for factors, product in design.blocks():
            named = {(design.factors[f].name, frozenset(design.factors[f].levels)) for f in factors}
            yield named, sorted(design.product_label(product))

    return all(
        any(factors <= others and product == same for others, same in terms(large))
        for factors, product in terms(small)
    )


class NestedTests(Regression):
    """F and likelihood-ratio tests of nested models."""

    def test_terms(self, terms: Any) -> HypothesisTest:
        """Test a candidate model, which lacks `terms`, against this one.

        Parameters
        ----------
        terms : str or list of str
            The terms to drop, with every interaction that holds them.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.anova("yield ~ variety + location * C(year)", barley).fit()
        >>> results.test_terms(["year", "location:year"]).df_num
        6
        """
        fit = self._fit
        fit.require_error()
        dropped = find_terms(fit.design, terms)
        sum_sq, df = fit.gain(_without(fit.design.terms, dropped), fit.design.terms)
        listed = ", ".join(term.name for term in dropped)
        if not df:
            raise CasanovaError(
                f"Dropping [{listed}] removes no degrees of freedom. Name other terms."
            )
        return f_result(fit, "F test against the full model", f"no effect of {listed}", sum_sq, df)

    def planned_tests(
        self,
        sequence: Sequence[Any],
        *,
        alpha: float = 0.05,
        adjust: str = "none",
        against: str = "full",
        **extra: Any,
    ) -> pd.DataFrame:
        """Drop terms in an order fixed beforehand, until one is significant.

        Parameters
        ----------
        sequence : list
            The steps, each a term or a list of terms.
        alpha : float
            The level of each test, which uses the full model's error.
        adjust : {"none", "bonferroni"}
            Whether to divide `alpha` among the steps.
        against : {"full", "previous"}
            Test all the terms dropped so far, or only those of the step.

        Returns
        -------
        DataFrame
            One row per step: ``df``, ``sum_sq``, ``F``, ``PR(>F)``, ``decision``.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.anova("yield ~ (variety + location) * C(year)", barley).fit()
        >>> results.planned_tests(["variety:year", "location:year", "year"])["decision"].tolist()
        ['drop', 'keep', 'not reached']
        """
        check_options(extra, self.planned_tests)
        check_fraction("alpha", alpha)
        check_choice("adjust", adjust, ("none", "bonferroni"))
        check_choice("against", against, ("full", "previous"))
        fit, terms = self._fit, self._design.terms
        fit.require_error()
        steps = [sequence] if isinstance(sequence, str) else sequence
        groups = [find_terms(fit.design, step) for step in steps]
        listed = [term for group in groups for term in group]
        if not groups or not all(groups) or len(set(listed)) < len(listed):
            raise CasanovaError(
                "Every step of the plan must drop a term, and none may drop it twice."
            )
        level = alpha / len(groups) if adjust == "bonferroni" else alpha
        current, rows, stopped = list(terms), {}, False
        for group in groups:
            smaller = _without(current, group)
            name = " + ".join(term.name for term in group)
            if stopped:
                rows[name] = (*[np.nan] * 4, "not reached")
            else:
                sum_sq, df = fit.gain(smaller, terms if against == "full" else current)
                statistic, pvalue = f_test(sum_sq, df, fit.scale, fit.df_resid)
                stopped = pvalue <= level
                rows[name] = (df, sum_sq, statistic, pvalue, "keep" if stopped else "drop")
            current = smaller
        columns = ["df", "sum_sq", "F", "PR(>F)", "decision"]
        table = pd.DataFrame(rows.values(), pd.Index(rows, name="terms"), columns)
        tested = "all the terms dropped so far" if against == "full" else "its own terms"
        note = f"Each step tests {tested} at {level:.4g}, on the full model's error."
        return fit.table(table.astype({"df": float}), [note])

    def _gain_over(self, restricted: Any) -> tuple[float, float]:
        """Return the sum of squares and df that this fit adds, after checking the nesting."""
        if not isinstance(restricted, Regression):
            raise CasanovaError(
                "restricted= must be the results of casanova.anova(...).fit(), or of a penalized "
                f"fit's refit(), not {type(restricted).__name__}."
            )
        self._fit.require_error()
        large, small = self._design, restricted._design
        gain, df = max(restricted.ssr - self.ssr, 0.0), restricted.df_resid - self.df_resid
        nested = restricted.nobs == self.nobs and math.isclose(
            restricted.centered_tss, self.centered_tss
        )
        if _same_units(small, large):
            # The step between nested fits is at right angles to the larger one's residuals.
            resid, weight = large.units.y - self._fitted(), large.units.weight
            step = small.units.y - restricted._fitted() - resid
            gain = float(weight @ step**2)
            slack = 1e-7 * np.sqrt(gain * self.ssr) + 1e-13 * np.sqrt(self._total * restricted.ssr)
            nested = nested and abs(weight @ (step * resid)) <= slack
        else:
            # Each model reduces a lazy frame to cells of its own.
            nested = nested and large.index is None and _spanned(small, large)
        if not nested or df <= 0:
            raise CasanovaError(
                f"{restricted.formula!r} is not nested in {self.formula!r} with fewer parameters "
                "and the same rows. Use test_terms(), or compare their BIC."
            )
        return gain, df

    def compare_f_test(self, restricted: Regression) -> tuple[float, float, float]:
        """Test a fitted model that is nested in this one, as statsmodels does.

        Parameters
        ----------
        restricted : ANOVAResults
            A smaller model of the same rows, such as a penalized fit's ``refit()``.

        Returns
        -------
        tuple
            F, its p-value, and the difference in df.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> line = casanova.anova("cases ~ design", kenton).fit()
        >>> casanova.anova("cases ~ C(design)", kenton).fit().compare_f_test(line)[2]
        2.0
        """
        gain, df = self._gain_over(restricted)
        return *f_test(gain, df, self.scale, self.df_resid), df

    def compare_lr_test(self, restricted: Regression) -> tuple[float, float, float]:
        """Test a nested model by the likelihood ratio, which suits only large samples.

        Parameters
        ----------
        restricted : ANOVAResults
            As in `compare_f_test`, which is exact.

        Returns
        -------
        tuple
            The chi-square statistic, its p-value, and the difference in df.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> line = casanova.anova("cases ~ design", kenton).fit()
        >>> casanova.anova("cases ~ C(design)", kenton).fit().compare_lr_test(line)[2]
        2.0
        """
        df = self._gain_over(restricted)[1]
        statistic = max(2 * (self.llf - restricted.llf), 0.0)
        return statistic, float(special.chdtrc(df, statistic)), df
