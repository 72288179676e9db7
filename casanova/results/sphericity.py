"""Mauchly's test and the corrected F tests, for complete repeated measures.

The residuals form a table of subjects by occasions. A term's *contrasts* are the part of each row
that belongs to its within-subject factors, and its F test is exact if they have one variance and
no correlation. With 3 days and contrast variances of 9 and 1, for instance, Greenhouse and
Geisser's epsilon is (9 + 1)² / (2 (81 + 1)) = 0.61, and the term's 2 df count as 1.22.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from casanova.arrays import Floats, Ints
from casanova.design.design import Design, Term
from casanova.design.variables.random_terms import RandomTerm
from casanova.exceptions import CasanovaError, listing
from casanova.inference.terms import anova_table
from casanova.linear.grid import Factors
from casanova.linear.mixed.clusters import constant_within
from casanova.linear.sample import cell_keys, number_cells
from casanova.models.mixed import Mixed
from casanova.report import numbers
from casanova.report.noted import noted


class _Subjects(NamedTuple):
    """A random term whose units each have every occasion. `place` is each cell's in their table."""

    term: RandomTerm
    within: Factors
    place: Ints


class _Contrasts(NamedTuple):
    """The eigenvalues of a term's residual cross-products, less any beyond the subjects' number."""

    term: Term
    subject: str
    values: Floats
    size: int
    df: int

    @property
    def greenhouse_geisser(self) -> float:
        return float(self.values.sum() ** 2 / (self.size * self.values @ self.values))

    @property
    def huynh_feldt(self) -> float:
        """With Lecoutre's correction for several groups, and at most 1."""
        kept = self.size * self.greenhouse_geisser
        if self.df < 2:
            return np.nan if self.size > 1 else 1.0
        above, below = (self.df + 1) * kept - 2, self.size * (self.df - kept)
        return above / below if above < below else 1.0

    @property
    def mauchly(self) -> tuple[float, float]:
        """W, and its p-value by Box's series to the second order."""
        p, n = self.size, self.df
        if p == 1 or n < p:
            return 1.0 if p == 1 else np.nan, np.nan
        log_w = np.log(np.maximum(self.values / self.values.mean(), 1e-300)).sum()
        effective = n - (2 * p**2 + p + 2) / (6 * p)
        second = (p + 2) * (p - 1) * (p - 2) * (2 * p**3 + 6 * p**2 + 3 * p + 2)
        tails = special.chdtrc(p * (p + 1) / 2 + np.array([-1, 3]), max(-effective * log_w, 0))
        pvalue = tails[0] + second / (288 * (p * effective) ** 2) * (tails[1] - tails[0])
        return float(np.exp(log_w)), min(float(pvalue), 1.0)

    @property
    def doubtful(self) -> bool:
        """Whether sphericity is rejected, by John's test if subjects are too few for Mauchly's."""
        p, n = self.size, self.df
        if n >= p:
            return self.mauchly[1] < 0.05
        statistic = n * p * (1 / self.greenhouse_geisser - 1) / 2
        return bool(special.chdtrc(p * (p + 1) / 2 - 1, statistic) < 0.05)


def _subjects(design: Design, k: int) -> _Subjects | str:
    """Take the units of random term `k` as the subjects, or say why they are not."""
    cells, term = design.cells, design.random[k]
    unit = np.unique(cells.random[k], return_inverse=True)[1]
    for covariate in design.covariates:
        if not all(constant_within(unit, cells.numerics[j]) for j in covariate.columns):
            return (
                f"the covariate {covariate.name} varies within a {term.name}. If it marks the "
                f"occasions, write C({covariate.expression.variable.spelling})"
            )
    within = tuple(f for f, code in enumerate(cells.codes) if not constant_within(unit, code))
    if not within:
        return f"no factor varies within a {term.name}"
    for other, code in zip(design.random, cells.random, strict=True):
        if not (constant_within(unit, code) or constant_within(code, unit)):
            return f"{other.name} is crossed with {term.name}, so subjects are not independent"
    codes, sizes = [unit, *(cells.codes[f] for f in within)], [design.sizes[f] for f in within]
    shape = [int(unit.max()) + 1, *sizes]
    occasion = ":".join(design.factors[f].name for f in within)
    if lacking := math.prod(shape) - len(number_cells(codes, shape, len(unit))[1]):
        return (
            f"each {term.name} needs every {occasion}, and {lacking:,} of those combinations are "
            "missing. Keep only the complete subjects"
        )
    place = cell_keys(codes, shape, len(unit))
    weight = np.bincount(place, cells.weight)
    if np.ptp(weight) > 1e-9 * weight.max():
        return f"the rows or weights of each {term.name} and {occasion} are unequal. Average them"
    return _Subjects(term, within, place)


def _contrasts(model: Mixed, subjects: _Subjects, term: Term) -> _Contrasts:
    design, ls, within = model.design, model.ordinary.fitted.ls, subjects.within

    def part(factors: Factors) -> set[int]:
        return set(factors) & set(within)

    own = part(term.variables)
    if any(part(p.factors) != own for p, owner in design.effect_tables.items() if owner == term):
        raise CasanovaError(
            f"sphericity() needs the terms that {term.name!r} contains. Cross its factors with *."
        )
    weight = design.cells.weight
    table = np.bincount(subjects.place, weight * (design.cells.y - ls.fitted))
    table = table.reshape(-1, *(design.sizes[f] for f in within))
    table = table / np.sqrt(weight.sum() / table.size)
    for f in within:
        rows = linalg.helmert(design.sizes[f], full=True)
        table = np.tensordot(table, rows[1:] if f in own else rows[:1], (1, 1))
    table = table.reshape(len(table), -1)
    others = [t for t in design.terms if part(t.variables) < own]
    same = [t for t in design.terms if part(t.variables) == own]
    used = model.refits.submodel(others + same).rank - model.refits.submodel(others).rank
    size = table.shape[1]
    values = linalg.svdvals(table) ** 2
    return _Contrasts(term, subjects.term.name, values, size, len(table) - used // size)


def _terms(model: Mixed) -> Iterator[_Contrasts]:
    """Yield each within-subject term's contrasts, in the smallest units within which it varies."""
    design = model.design
    order = sorted(range(len(design.random)), key=lambda k: design.random[k].size)
    found = [_subjects(design, k) for k in order]
    valid = [subjects for subjects in reversed(found) if isinstance(subjects, _Subjects)]
    if not valid:
        raise CasanovaError(f"sphericity() is for complete repeated measures, but {found[0]}.")
    for term in design.terms:
        if subjects := next((s for s in valid if set(s.within) & set(term.variables)), None):
            contrasts = _contrasts(model, subjects, term)
            if contrasts.df and contrasts.values.sum() > 1e-20 * model.ordinary.fitted.total:
                yield contrasts


def sphericity(model: Mixed, typ: Any) -> pd.DataFrame:
    """Return one row for each within-subject term."""
    found = list(_terms(model))
    if not found:
        raise CasanovaError("No within-subject term has an error of its own to examine.")
    # In a complete table, a term's sum of squares is that of least squares.
    squares, rows = anova_table(model.ordinary.fitted, typ, False), []
    for part in found:
        df, mean_sq = squares.loc[part.term.name, ["df", "mean_sq"]]
        df_denom, epsilon = part.df * part.size, [part.greenhouse_geisser, part.huynh_feldt]
        statistic, shares = mean_sq / part.values.sum() * df_denom, np.array([1, *epsilon])
        pvalues = special.fdtrc(df * shares, df_denom * shares, statistic)
        rows.append([*part.mauchly, *epsilon, df, df_denom, statistic, *pvalues])
    names = ["W", "p_mauchly", "eps_gg", "eps_hf", "df", "df_denom", "F", "PR(>F)", "p_gg", "p_hf"]
    subjects = listing(dict.fromkeys(part.subject for part in found))
    notes = [
        f"The subjects are the units of {subjects}. p_gg and p_hf multiply both df by Greenhouse "
        "and Geisser's or by Huynh and Feldt's epsilon."
    ]
    if any(part.df < part.size for part in found):
        notes.append("Mauchly's test is missing where the subjects are too few for the occasions.")
    return noted(pd.DataFrame(rows, [part.term.name for part in found], names, float), notes)


def sphericity_notes(model: Mixed) -> list[str]:
    """Say which terms' tests are too liberal, if the data are complete repeated measures."""
    try:
        doubtful = [part for part in _terms(model) if part.doubtful]
    except CasanovaError:
        return []
    if not doubtful:
        return []
    epsilon = numbers.number(min(part.greenhouse_geisser for part in doubtful), 2)
    return [
        f"Sphericity is rejected for {', '.join(part.term.name for part in doubtful)} "
        f"(Greenhouse-Geisser epsilon down to {epsilon}). If these are repeated measures, their "
        "p-values, letters and groups overstate the evidence; sphericity() corrects the F tests."
    ]
