"""Arrange a design with random subjects as a table of subjects by occasions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from casanova.arrays import Bools
from casanova.design.design import Design, Term
from casanova.design.variables.random_terms import RandomTerm
from casanova.exceptions import CasanovaError
from casanova.linear.grid import Factors
from casanova.linear.mixed.clusters import constant_within
from casanova.linear.sample import cell_keys, number_cells
from casanova.linear.sphericity import ContrastCovariance
from casanova.models.kinds import least_squares
from casanova.models.model import Model


@dataclass(frozen=True)
class Subjects:
    """The units of one random term, taken as subjects that are measured on several occasions.

    Attributes
    ----------
    design : Design
    position : int
        The place of the random term in ``design.random``.
    within : tuple of int
        The factors that vary within a subject. Their combinations are the occasions.
    complete : (cells,) array
        Marks the cells of the subjects that have every occasion. Only those are used.
    """

    design: Design
    position: int
    within: Factors
    complete: Bools

    @property
    def term(self) -> RandomTerm:
        """The random term whose units are the subjects."""
        return self.design.random[self.position]

    @property
    def n_incomplete(self) -> int:
        """The number of subjects that are left out."""
        return len(np.unique(self.design.cells.random[self.position][~self.complete]))

    @cached_property
    def ordinary(self) -> Model:
        """Least squares on the fixed terms, for the cell means of the complete subjects."""
        cells = self.design.cells.take(self.complete)
        return least_squares(replace(self.design, rows=cells, index=None, has_rows=False))

    def contrasts(self, term: Term) -> ContrastCovariance:
        """Return the residual cross-products of the contrasts that belong to a fixed term."""
        design, refits = self.design, self.ordinary.refits

        def within_part(variables: Factors) -> set[int]:
            return set(variables) & set(self.within)

        own = within_part(term.variables)
        tables = design.effect_tables.items()
        if any(within_part(table.factors) != own for table, owner in tables if owner == term):
            raise CasanovaError(
                f"sphericity() needs the terms that {term.name!r} contains. Cross its factors "
                "with *."
            )
        ls = refits.submodel(design.terms)
        cells, sizes = ls.sample, [design.sizes[f] for f in self.within]
        subject = np.unique(cells.random[self.position], return_inverse=True)[1]
        codes = [subject, *(cells.codes[f] for f in self.within)]
        place = cell_keys(codes, [int(subject.max()) + 1, *sizes], len(subject))
        table = np.bincount(place, cells.weight * (cells.y - ls.fitted)).reshape(-1, *sizes)
        table = table / np.sqrt(cells.weight.sum() / table.size)
        for f, size in zip(self.within, sizes, strict=True):
            # The first row of a Helmert matrix averages over a factor, and the others contrast it.
            rows = linalg.helmert(size, full=True)
            table = np.tensordot(table, rows[1:] if f in own else rows[:1], (1, 1))
        table = table.reshape(len(table), -1)
        lower = [t for t in design.terms if within_part(t.variables) < own]
        same = [t for t in design.terms if within_part(t.variables) == own]
        parameters = refits.submodel(lower + same).rank - refits.submodel(lower).rank
        return ContrastCovariance(
            eigenvalues=linalg.svdvals(table) ** 2,
            size=table.shape[1],
            df=len(table) - parameters // table.shape[1],
        )


class WithinTerm(NamedTuple):
    """A fixed term that varies within subjects, with the covariance of its contrasts."""

    term: Term
    subjects: Subjects
    covariance: ContrastCovariance


def _subjects(design: Design, k: int) -> Subjects | str:
    """Take the units of random term `k` as the subjects, or say why they cannot be."""
    cells, term = design.cells, design.random[k]
    unit = cells.random[k]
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
    sizes = [design.sizes[f] for f in within]
    codes = [unit, *(cells.codes[f] for f in within)]
    place, member = number_cells(codes, [term.size, *sizes], len(unit))
    count = np.bincount(place, cells.count)
    # With several rows for each occasion, a subject that lacks one of them is incomplete too.
    usual = count == np.quantile(count, 0.5, method="higher")
    complete = np.bincount(unit[member], usual, term.size) == math.prod(sizes)
    occasion = ":".join(design.factors[f].name for f in within)
    if complete.sum() < 2:
        return (
            f"each {term.name} needs every {occasion} equally often, and {complete.sum()} of the "
            f"{term.size:,} have that. Average any repeated rows, or drop the rare occasions"
        )
    weight = np.bincount(place, cells.weight)[complete[unit[member]]]
    if np.ptp(weight) > 1e-9 * weight.max():
        return f"the weights of each {term.name} and {occasion} are unequal. Leave out weights="
    return Subjects(design=design, position=k, within=within, complete=complete[unit])


def within_terms(design: Design) -> Iterator[WithinTerm]:
    """Yield each term that varies within subjects, taking the smallest such units as subjects."""
    order = sorted(range(len(design.random)), key=lambda k: design.random[k].size)
    found = [_subjects(design, k) for k in order]
    if not found:
        raise CasanovaError(
            "sphericity() needs a random term. Add one to the formula, as in (1 | subject)."
        )
    valid = [subjects for subjects in reversed(found) if isinstance(subjects, Subjects)]
    if not valid:
        raise CasanovaError(f"sphericity() is for complete repeated measures, but {found[0]}.")
    for term in design.terms:
        if subjects := next((s for s in valid if set(s.within) & set(term.variables)), None):
            covariance = subjects.contrasts(term)
            total = subjects.ordinary.fitted.total
            if covariance.df > 0 and covariance.eigenvalues.sum() > 1e-20 * total:
                yield WithinTerm(term=term, subjects=subjects, covariance=covariance)
