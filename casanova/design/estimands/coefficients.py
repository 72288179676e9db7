"""Regression coefficients under a coding, as linear functions with statsmodels' labels."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from casanova.arrays import Floats
from casanova.design import limits
from casanova.design.design import Design
from casanova.design.variables.coding import Coding, from_contrast, split_term
from casanova.linear.basis import Basis, Functions


class _CodedTerm(NamedTuple):
    """The coefficients of one term, for one product of covariate columns.

    `full` maps each factor, the fastest first, to whether it has a column for every level, and not
    contrasts.
    """

    full: dict[int, bool]
    product: tuple[int, ...]
    labels: list[str]


def _check_size(design: Design) -> None:
    """Refuse a sparse interaction, which has a coefficient even for each empty cell."""
    remedy = "Use means() or the effects, or join its factors into one column."
    for term in design.terms:
        cells = math.prod(design.sizes[f] for f in design.term_factors(term))
        size = cells * len(design.term_blocks(term))
        limits.check_size("coefficients in a term", size, 2 * limits.MAX_COLUMNS, term.name, remedy)


class Coefficients:
    """The coefficients of a design; `codings` overrides the formula's, factor by factor."""

    def __init__(self, design: Design, codings: Mapping[int, Coding] | None = None) -> None:
        self.design = design
        _check_size(design)
        self._codings = [
            (codings or {}).get(f) or factor.coding or from_contrast(None, factor.levels, "")
            for f, factor in enumerate(design.factors)
        ]
        # A label such as C(a, Sum)[T.x] would name one coding and show another.
        self._spellings = [
            f"C({item.name})"
            if codings and item.expression.variable.contrast
            else item.expression.variable.spelling
            for item in design.variables
        ]
        self._order: list[int] = []
        self._runs = list(
            self._find_runs(intercept=design.intercept or bool(codings and design.has_constant))
        )
        labels = [label for run in self._runs for label in run.labels]
        self.labels = [labels[i] for i in self._order]

    def _find_runs(self, intercept: bool) -> Iterator[_CodedTerm]:
        """Yield the coded terms in patsy's order: grouped by their covariates, then by degree."""
        design = self.design
        first = len(design.factors)
        buckets: dict[frozenset[int], list[tuple[int, ...]]] = defaultdict(list)
        buckets[frozenset()] = [()] if intercept else []
        for term in sorted(design.terms, key=lambda term: term.written):
            buckets[frozenset(v for v in term.variables if v >= first)].append(term.variables)
        for terms in buckets.values():
            used: set[frozenset[int]] = set()
            for variables in sorted(terms, key=len):
                numeric = [v for v in variables if v >= first]
                for full in split_term([v for v in variables if v < first], used):
                    choices = [design.covariates[v - first].columns for v in numeric]
                    self._add_order(variables, numeric, full)
                    for product in itertools.product(*choices):
                        chosen = dict(zip(numeric, product, strict=True))
                        names = [
                            self._names(v, full, chosen)
                            for v in variables
                            if v in full or v in chosen
                        ]
                        labels = [
                            ":".join(p[::-1]) or "Intercept"
                            for p in itertools.product(*names[::-1])
                        ]
                        yield _CodedTerm(full, tuple(sorted(product)), labels)

    def _add_order(
        self, variables: tuple[int, ...], numeric: list[int], full: dict[int, bool]
    ) -> None:
        """Record the order of a term's columns. In patsy, the first variable varies fastest."""
        first = len(self.design.factors)
        shape = {v: len(self.design.covariates[v - first].columns) for v in numeric}
        shape |= {f: self.design.sizes[f] - (not full[f]) for f in reversed(full)}
        places = np.arange(math.prod(shape.values())).reshape(list(shape.values()))
        axes = [list(shape).index(v) for v in reversed(variables) if v in shape]
        self._order += (len(self._order) + places.transpose(axes).ravel()).tolist()

    def _names(self, v: int, full: dict[int, bool], chosen: dict[int, int]) -> list[str]:
        """Return the labels that variable `v` contributes to a term's coefficients."""
        if v in full:
            contrast = self._codings[v].full if full[v] else self._codings[v].reduced
            return [self._spellings[v] + suffix for suffix in contrast.suffixes]
        columns = self.design.covariates[v - len(self.design.factors)].columns
        return [self._spellings[v] + (f"[{columns.index(chosen[v])}]" if len(columns) > 1 else "")]

    def functions(self, basis: Basis) -> Functions:
        """Return each coefficient as a linear function of the columns of `basis`."""
        weights = functools.cache(lambda f, full: self._codings[f].weights(full))
        rest = {f: weights(f, False)[:1] for f in range(len(self._codings))}
        parts = []
        for run in self._runs:
            rows = {f: weights(f, full)[0 if full else 1 :] for f, full in run.full.items()}
            parts.append(basis.coded(run.product, rows, rest))
        return Functions(sparse.vstack(parts))[self._order]

    def matrix(self) -> Floats:
        """Return the dense design matrix."""
        rows = self.design.rows
        parts = []
        for run in self._runs:
            columns = rows.product(run.product)[:, None]
            for f, full in run.full.items():
                contrast = self._codings[f].full if full else self._codings[f].reduced
                coded = contrast.matrix[rows.codes[f]]
                columns = (coded[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
            parts.append(columns)
        return np.hstack(parts)[:, self._order]
