"""A model's variables, terms and data, with the look-ups that results need."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats, Ints
from casanova.design.data.columns import missing_cells
from casanova.design.data.frames import DataSource
from casanova.design.data.offsets import Offsets
from casanova.design.data.source import Source
from casanova.design.data.values import covariate_values, factor_values
from casanova.design.doubt import Doubt
from casanova.design.formula.transform import Transform
from casanova.design.variables.factor import Covariate, Factor
from casanova.design.variables.observed import Observed
from casanova.design.variables.random_terms import RandomTerm, spell
from casanova.design.variables.residuals import ResidualCovariance
from casanova.exceptions import CasanovaError, unknown
from casanova.linear.glm.families import Family
from casanova.linear.grid import Block, Factors, Grid, find_parents
from casanova.linear.least_squares import LeastSquares
from casanova.linear.sample import Sample

MOST_INDIVIDUALS = 20_000_000


@dataclass(frozen=True)
class Term:
    """A fixed term. `variables` are positions in `Design.variables`, in the order written.

    A design sorts its terms by degree. `written` is the term's position in the formula, which
    decides the order of the coefficients.
    """

    name: str
    variables: tuple[int, ...]
    written: int = field(default=0, compare=False)

    def contains(self, other: "Term") -> bool:
        """Tell whether this is an interaction that includes all the variables of `other`."""
        return set(other.variables) < set(self.variables)


@dataclass(frozen=True)
class Design:
    """Everything that a fit needs, free of the user's table.

    Attributes
    ----------
    response, response_spelling : str
        The response's name in tables and in the formula.
    intercept : bool
        Whether the formula has one. It decides only how coefficients are coded.
    rows : Sample
        The rows used. Without `has_rows`, each is a summary of several observations.
    shift : float
        A constant that was subtracted from ``rows.y``, to keep its digits.
    index : Index or None
        The labels of the rows in the user's table.
    dropped, dropped_index
        How many rows were left out and, where known, their labels.
    kept : array or None
        Marks the rows of the user's table that are used; None if all are.
    random : tuple of RandomTerm
        The random terms. `rows.random` holds their codes.
    fixed_formula : str
        The formula without them.
    observed : Observed
        Summaries of the data's columns, from which marginal means choose covariate values.
    transform : Transform or None
        What the formula does to the response.
    offsets : Offsets
        The offsets and the exposure that add up to `rows.offset`.
    frequencies : bool
        Whether a row stands for `rows.count` equal rows.
    response_notes : tuple of str
        Those `notes` that every table of means repeats, such as which label is a success.
    residuals : ResidualCovariance
        What ``variance=`` and ``correlation=`` ask for.
    doubts : tuple of Doubt
        The reasons for distrust that the data and the formula show before any fit.
    source : Source
        The table and the file that the rows came from.
    """

    formula: str
    response: str
    response_spelling: str
    factors: tuple[Factor, ...]
    covariates: tuple[Covariate, ...]
    terms: tuple[Term, ...]
    intercept: bool
    rows: Sample
    shift: float
    index: pd.Index | None
    has_rows: bool = True
    weighted: bool = False
    dropped: int = 0
    dropped_index: pd.Index | None = None
    kept: Bools | None = None
    notes: tuple[str, ...] = ()
    random: tuple[RandomTerm, ...] = ()
    fixed_formula: str = ""
    observed: Observed = field(default_factory=Observed)
    transform: Transform | None = None
    family: Family = field(default_factory=Family)
    offsets: Offsets = field(default_factory=Offsets)
    frequencies: bool = False
    response_notes: tuple[str, ...] = ()
    residuals: ResidualCovariance = field(default_factory=ResidualCovariance)
    doubts: tuple[Doubt, ...] = ()
    source: Source = field(default_factory=Source)

    @property
    def source_file(self) -> str | None:
        """The file that the data were read from, which a report must never overwrite."""
        return self.source.file

    @property
    def variables(self) -> tuple[Factor | Covariate, ...]:
        """The factors, then the covariates."""
        return (*self.factors, *self.covariates)

    @cached_property
    def sizes(self) -> list[int]:
        """The number of levels of each factor."""
        return [len(factor.levels) for factor in self.factors]

    @cached_property
    def cells(self) -> Sample:
        """The `rows` pooled as far as the model allows, which gives the same fits more quickly."""
        return self.family.pool(self.rows, self.sizes)

    @cached_property
    def cell_of_row(self) -> Ints:
        """For each of the `rows`, its position in `cells`."""
        if self.cells is self.rows or not self.rows.can_pool:
            return np.arange(len(self.rows.y))
        return self.rows.cell_numbers(self.sizes)[0]

    @cached_property
    def row_of_cell(self) -> Ints:
        """One row from each of the `cells`."""
        row = np.zeros(len(self.cells.y), int)
        row[self.cell_of_row] = np.arange(len(self.rows.y))
        return row

    @cached_property
    def has_constant(self) -> bool:
        """Whether the model has an intercept, or a factor that spans one, as in ``0 + C(a)``."""
        return self.intercept or any(max(t.variables) < len(self.factors) for t in self.terms)

    @cached_property
    def k_constant(self) -> int:
        """1 if the model spans a constant, even through a spline or shares that sum to 1."""
        if self.has_constant:
            return 1
        rows = self.rows
        ones = Sample.of_rows(rows.codes, rows.numerics, np.ones(len(rows.y)), None)
        return int(LeastSquares(ones, self.grid, self.blocks()).ssr <= 1e-22 * len(rows.y))

    @property
    def null_terms(self) -> tuple[Term, ...]:
        """The terms of the null model, with which R² and the overall test compare the fit."""
        return (Term("Intercept", ()),) if self.k_constant > self.has_constant else ()

    @cached_property
    def grid(self) -> Grid:
        """The reference grid."""
        return Grid(self.sizes, find_parents(len(self.factors), self.blocks()), self.cells.codes)

    def term_factors(self, term: Term) -> Factors:
        """Return a term's factors, in the order written."""
        return tuple(v for v in term.variables if v < len(self.factors))

    def term_blocks(self, term: Term) -> list[Block]:
        """Return a term's blocks of columns. A spline has one for each of its own columns."""
        first = len(self.factors)
        columns = [self.covariates[v - first].columns for v in sorted(term.variables) if v >= first]
        factors = tuple(sorted(self.term_factors(term)))
        return [Block(factors, product) for product in itertools.product(*columns)]

    def blocks(self, terms: Sequence[Term] | None = None) -> list[Block]:
        """Return the blocks of the model, or of a model with only `terms`."""
        chosen = self.terms if terms is None else terms
        constant = [Block(())] if self.has_constant else []
        return constant + [block for term in chosen for block in self.term_blocks(term)]

    @cached_property
    def effect_tables(self) -> dict[Block, Term | None]:
        """Each set of sum-to-zero effects in the model, with the first term that spans it.

        In ``y ~ a:b``, the one term spans the effects of a, of b and of their interaction.
        """
        owner: dict[Block, Term | None] = {Block(()): None} if self.has_constant else {}
        for term in self.terms:
            for factors, product in self.term_blocks(term):
                for subset in self.grid.subsets(factors):
                    owner.setdefault(Block(subset, product), term)
        return owner

    def product_label(self, product: tuple[int, ...]) -> list[str]:
        """Name the covariate columns in a product."""
        return [
            covariate.name + (f"[{i}]" if len(covariate.columns) > 1 else "")
            for covariate in self.covariates
            for i, column in enumerate(covariate.columns)
            if column in product
        ]

    def written_order(self, factors: Factors) -> Factors:
        """Sort factors as they were written in the first term that has them all."""
        for term in self.terms:
            if set(factors) <= set(term.variables):
                return tuple(v for v in term.variables if v in factors)
        return factors

    def find(self, name: Any) -> tuple[int, ...]:
        """Return the positions of the variables in a factor or term that the user names."""
        if isinstance(name, list | tuple) and name:
            return tuple(dict.fromkeys(v for part in name for v in self.find(part)))
        spellings = {}
        for v, variable in enumerate(self.variables):
            written = variable.expression.variable.spelling
            for key in (f"C({variable.name})", "".join(written.split()), written):
                spellings[key] = v
        spellings.update({variable.name: v for v, variable in enumerate(self.variables)})

        def split(text: str) -> tuple[int, ...] | None:
            for key in (text, text.strip(), "".join(text.split())):
                if key in spellings:
                    return (spellings[key],)
            # Only known names are matched, so a column may itself hold a colon.
            for key, v in spellings.items():
                if text.startswith(f"{key}:") and (rest := split(text[len(key) + 1 :])):
                    return (v, *rest)
            return None

        if found := split(str(name)):
            return tuple(dict.fromkeys(found))
        if any(str(name) in (term.name, *term.columns) for term in self.random):
            raise CasanovaError(
                f"{name!r} is random, so it has a variance in place of means and groups. See "
                "variance_components and random_effects, or name a fixed factor."
            )
        names = dict.fromkeys(item.name for item in (*self.variables, *self.terms))
        raise unknown("factor or term", name, names)

    def as_factor(self, covariate: Covariate) -> Factor | None:
        """Return the factor made of the same values, as in ``x + C(x)``, if there is one."""
        code = covariate.expression.variable.code
        return next((f for f in self.factors if f.expression.variable.code == code), None)

    def find_factors(self, name: Any) -> Factors:
        """Like `find`, but refuse a covariate, which has no levels."""
        found = list(self.find(name))
        for i, v in enumerate(found):
            if v >= len(self.factors):
                written = self.variables[v].expression.variable.spelling
                twin = self.as_factor(self.covariates[v - len(self.factors)])
                # In ``C(t) + g:t`` the slope is no term of its own, so "t" can only be the factor.
                if twin and all(term.variables != (v,) for term in self.terms):
                    found[i] = next(f for f, other in enumerate(self.factors) if other is twin)
                    continue
                remedy = f"To treat it as a factor, write C({written}) in the formula."
                raise CasanovaError(
                    f"{self.variables[v].name!r} is numeric, so it has a slope and no levels. "
                    + (f"Ask for the factor {twin.name!r}." if twin else remedy)
                )
        return tuple(dict.fromkeys(found))

    def find_factor(self, name: Any) -> int:
        """Find a single factor."""
        found = self.find_factors(name)
        if len(found) > 1:
            raise unknown("factor", name, [factor.name for factor in self.factors])
        return found[0]

    def find_term(self, name: Any) -> Term:
        """Find one of the model's terms."""
        found = set(self.find(name))
        for term in self.terms:
            if set(term.variables) == found:
                return term
        raise unknown("term", name, [term.name for term in self.terms])

    def with_terms(self, terms: Sequence[Sequence[int]]) -> "Design":
        """Return the design of the same rows and random terms, with other fixed terms."""
        distinct: dict[frozenset[int], Sequence[int]] = {}
        for term in filter(None, terms):
            distinct.setdefault(frozenset(term), term)
        terms = sorted(distinct.values(), key=len)
        used = sorted({v for term in terms for v in term})
        first = len(self.factors)
        covariates, columns = [], list[int]()
        for covariate in (self.covariates[v - first] for v in used if v >= first):
            place = tuple(range(len(columns), len(columns) + len(covariate.columns)))
            covariates.append(replace(covariate, columns=place))
            columns += covariate.columns
        spelled = [
            ":".join(self.variables[v].expression.variable.spelling for v in term) for term in terms
        ]
        # Dropping the only factor of ``0 + C(a)`` must not drop the constant with it.
        intercept = self.intercept or (self.has_constant and all(max(t) >= first for t in terms))
        spelled += self.offsets.spellings
        right = " + ".join(spelled if intercept else ["0", *spelled]) or "1"
        codes = tuple(self.rows.codes[v] for v in used if v < first)
        names = [{self.variables[v].name for v in term} for term in terms]
        doubts = [d for d in self.doubts if not d.factors or any({*d.factors} <= n for n in names)]
        return replace(
            self,
            formula=spell(f"{self.response_spelling} ~ {right}", self.random),
            fixed_formula=f"{self.response_spelling} ~ {right}",
            factors=tuple(self.factors[v] for v in used if v < first),
            covariates=tuple(covariates),
            terms=tuple(
                Term(":".join(self.variables[v].name for v in t), tuple(map(used.index, t)))
                for t in terms
            ),
            intercept=intercept,
            doubts=tuple(doubts),
            rows=replace(self.rows, codes=codes, numerics=self.rows.numerics[columns]),
        )

    def with_doubts(self, doubts: Sequence[Doubt]) -> "Design":
        """Return the design with these doubts. The copy keeps the cells that were pooled."""
        other = copy.copy(self)
        vars(other)["doubts"] = tuple(doubts)
        return other

    def require_rows(self, purpose: str) -> None:
        """Raise an error, saying that `purpose` needs rows, if there are only summaries."""
        if not self.has_rows:
            raise CasanovaError(
                f"{purpose} needs the individual rows, but this model was built from cell "
                "summaries. Fit it to a table of rows in memory."
            )

    def response_at(self, predictor: Floats, offset: Floats | None) -> Floats:
        """Return the mean response for a linear predictor from which `shift` was subtracted."""
        return self.family.inverse(
            predictor + (self.shift if offset is None else self.shift + offset)
        )

    @property
    def endog(self) -> Floats:
        """The response of each row, after any transform in the formula."""
        rows = self.rows
        return self.response_at(rows.y, rows.offset) if self.family.normal else rows.y.copy()

    def response_residuals(self, predictor: Floats) -> Floats:
        """Return each row's response less its mean, at a linear predictor that lacks the shift."""
        if self.family.normal:  # The shift and the offset cancel, so they cost no digits.
            return self.rows.y - predictor
        return self.rows.y - self.response_at(predictor, self.rows.offset)

    def repeated(self, values: np.ndarray) -> np.ndarray:
        """Repeat each row's value by its frequency, to match the rows of `individuals`."""
        return np.repeat(values, self.rows.count.astype(int)) if self.frequencies else values

    def individuals(self, purpose: str) -> "Design":
        """Return the design with each row repeated by its frequency. `purpose` is for errors."""
        self.require_rows(purpose)
        if not self.frequencies:
            return self
        if self.rows.nobs > MOST_INDIVIDUALS:
            raise CasanovaError(
                f"{purpose} needs the {self.rows.nobs:,} rows that freq_weights stands for one "
                f"by one, above the limit of {MOST_INDIVIDUALS:,}. Use a sample of them."
            )
        assert self.index is not None
        row = np.repeat(np.arange(len(self.rows.y)), self.rows.count.astype(int))
        rows = self.rows.take(row)
        ones = np.broadcast_to(1.0, row.shape)
        log_weight = self.rows.log_weight
        rows = replace(rows, weight=rows.weight / rows.count, count=ones, log_weight=log_weight)
        # The user's table has no row for each individual, so its columns cannot be looked up.
        source = Source(file=self.source_file)
        return replace(self, rows=rows, index=self.index[row], frequencies=False, source=source)

    def encode(
        self, table: DataSource, variables: Sequence[int]
    ) -> tuple[list[Ints], Floats, Bools]:
        """Code new data as the fit's were.

        Return the factors' level numbers and the covariates' values in the rows that have all of
        `variables`, and a mask of those rows.
        """
        chosen = [self.variables[v] for v in variables]
        names = [name for item in chosen for _, name in item.expression.variable.columns]
        columns = table.select(names)
        complete = np.ones(len(table.index), bool)
        for column in columns.values():
            complete &= ~missing_cells(column)
        columns = {name: column[complete] for name, column in columns.items()}
        codes: list[Ints] = []
        numerics: list[Floats] = [np.zeros((0, int(complete.sum())))]
        for item in chosen:
            item.expression.require_repeatable()
            if isinstance(item, Factor):
                values = factor_values(item.expression, columns) if complete.any() else None
                codes.append(np.zeros(0, int) if values is None else item.encode(values))
            elif complete.any():
                numerics.append(covariate_values(item.expression, columns))
            else:
                numerics.append(np.zeros((len(item.columns), 0)))
        return codes, np.vstack(numerics), complete
