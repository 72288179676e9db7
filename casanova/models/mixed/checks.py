"""Refuse a covariance that the data cannot estimate, and say what to write instead."""

import itertools

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design, Term
from casanova.design.remedies import without_fixed, without_random
from casanova.design.variables.random_terms import RESIDUAL
from casanova.exceptions import CasanovaError, listing
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.blocked.likelihood import BlockedLikelihood
from casanova.linear.mixed.clusters import constant_within
from casanova.linear.mixed.likelihood import Likelihood
from casanova.linear.mixed.optimizer import Peak, fits_exactly, inseparable
from casanova.linear.mixed.residuals import Unstructured, successive_gaps, together
from casanova.linear.mixed.structure import Structure
from casanova.linear.sample import number_cells
from casanova.models.fitted import Fitted
from casanova.models.mixed.names import group_names, parameter_owners


def check_residual(ordinary: Fitted) -> None:
    """Refuse fixed terms that leave nothing for the random ones."""
    ordinary.require_error()
    if not ordinary.deviance:
        raise CasanovaError(
            "The fixed terms fit the data exactly, so there are no variances to estimate. "
            f"Check the response {ordinary.design.response!r}."
        )


def _holder(design: Design, k: int) -> Term | None:
    """Find the first fixed term whose cells tell the units of random term `k` apart."""
    cells = design.cells
    for term in design.terms:
        if max(term.variables) < len(design.factors):
            codes = [cells.codes[f] for f in term.variables]
            sizes = [design.sizes[f] for f in term.variables]
            if constant_within(number_cells(codes, sizes, len(cells.y))[0], cells.random[k]):
                return term
    return None


def _within_fixed(design: Design, k: int) -> CasanovaError:
    term, holder = design.random[k], _holder(design, k)
    fixed = without_random(design, k)
    if holder is None:
        return CasanovaError(
            f"The data cannot separate the random term {term.name!r} from the fixed terms, which "
            f"use up all its degrees of freedom. Remove a fixed term that is constant within each "
            f"{term.name}, or write {fixed!r}, whose tests speak only of these very units."
        )
    random = without_fixed(design, lambda other: other == holder or other.contains(holder))
    start = f"The data cannot separate the random term {term.name!r} from the fixed term"
    if {design.variables[v].name for v in holder.variables} & set(term.columns):
        return CasanovaError(
            f"{start} {holder.name!r}, which leaves it no degrees of freedom. To keep it random, "
            f"write {random!r}. To keep it fixed, write {fixed!r}."
        )
    return CasanovaError(
        f"{start} {holder.name!r}: each level of {holder.name} has a single {term.name}, so "
        f"nothing measures its error. Add replicates, or write {random!r}."
    )


def dependent_slopes(design: Design, k: int) -> CasanovaError:
    """Explain that some effects of random term `k` are combinations of its others."""
    return CasanovaError(
        f"In the rows used, a slope of {design.random[k].spelling} is a combination of its other "
        "effects, so their variances cannot be told apart. Drop that slope."
    )


def check_outside_fixed(design: Design, structure: Structure, start: BlockedLikelihood) -> None:
    """Refuse a random effect whose variation the fixed terms take up entirely."""
    for parameter in start.within_fixed():
        effects = structure.random.set_of(parameter)
        term = design.random[effects.term]
        if not term.runs:
            raise _within_fixed(design, effects.term)
        raise CasanovaError(
            f"The data cannot separate {term.spelling} from the fixed terms, which already give "
            f"each {term.name} an intercept or a slope of its own. Remove that effect from the "
            "random term, or remove the fixed term."
        )


def check_separable(design: Design, structure: Structure, start: Likelihood) -> None:
    """Refuse variances and correlations that no response could tell apart."""
    if not len(found := inseparable(start)):
        return
    owners, random = parameter_owners(design, structure), found[found < structure.random.size]
    involved = list(dict.fromkeys(owners[k] for k in found))
    if len(random):
        term = structure.random.set_of(random[-1]).term
        culprit, remedy = owners[random[-1]], f"Write {without_random(design, term)!r}."
        if len(design.random[term].effects) > 1:
            remedy = "Drop a slope, or write || for | to drop their correlations."
    else:
        culprit = owners[found[found < len(owners) - 1][-1]]
        remedy = "Use a simpler structure, or leave that option out."
    if len(found) >= start.df or involved == [culprit] or not len(random):
        raise CasanovaError(
            f"There are more covariance parameters than the data can support: {culprit} cannot be "
            f"estimated from the {start.df:,} residual degrees of freedom. {remedy}"
        )
    others = " and ".join(owner for owner in involved if owner != culprit)
    raise CasanovaError(
        f"The data cannot separate {culprit} from {others}: after the fixed terms, they vary "
        f"between the same units. {remedy}"
    )


def check_stiffness(design: Design, structure: Structure, point: Likelihood) -> None:
    """Refuse a fit whose residual variance has all but vanished."""
    if fits_exactly(point):
        term = design.random[structure.random.set_of(int(np.argmax(point.parameters))).term]
        raise CasanovaError(
            f"The fixed and random terms fit {design.response!r} all but exactly, so the "
            f"{RESIDUAL.lower()} variance cannot be estimated. If one measurement is repeated in "
            f"the rows of each {term.name}, keep one row for each and remove {term.spelling}. "
            "Otherwise the rows are too few for so many terms."
        )


def group_df(design: Design, ls: LeastSquares) -> Floats:
    """Return each variance group's residual df, and refuse a group that shows no error."""
    cells, groups = ls.sample, design.residuals.groups
    assert groups is not None and cells.variance_group is not None
    df, squares = (
        np.asarray(np.bincount(cells.variance_group, values, groups.size), float)
        for values in (
            cells.count - cells.weight * ls.leverage(),
            cells.within + cells.weight * (cells.y - ls.fitted) ** 2,
        )
    )
    for failed, reason in (
        (df < 1e-6, "too few rows: the fixed terms leave them no residual degrees of freedom"),
        (squares <= 1e-20 * ls.ssr, "rows that the fixed terms fit exactly"),
    ):
        if names := list(itertools.compress(group_names(groups), failed)):
            raise CasanovaError(
                f"variance={groups.name!r} cannot estimate a variance for {listing(names)}, with "
                f"{reason}. Combine such levels with others in a new column and name that in "
                "variance=, or leave variance= out."
            )
    return df


def check_pairs(design: Design) -> None:
    """Refuse a subset of the rows that lacks the pairs from which a correlation is estimated."""
    cells, correlation = design.cells, design.residuals.correlation
    assert correlation and cells.series is not None and cells.positions is not None
    enough = all(len(successive_gaps(cells.series, position)) for position in cells.positions)
    if enough and correlation.occasions:
        enough = bool(together(cells, np.ones(len(cells.y)), len(correlation.occasions)).all())
    if not enough:
        raise CasanovaError(
            f"These rows are too few to estimate correlation={correlation.spelling!r}. Use more."
        )


def check_supported(design: Design, structure: Structure, peak: Peak) -> None:
    """Refuse an unstructured covariance whose likelihood grows without limit."""
    correlation = design.residuals.correlation
    if correlation and isinstance(structure.correlation, Unstructured):
        *_, (_, own) = structure.split(peak.likelihood.parameters)
        matrix = structure.correlation.matrix(own)
        spread = np.sqrt(np.diag(matrix))
        smallest = np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0]
        if min(smallest, spread.min() / spread.max()) < (1e-9 if peak.converged else 1e-4):
            raise CasanovaError(
                f"There are more covariance parameters than the data can support: under "
                f"correlation={correlation.spelling!r}, the residuals at one time follow exactly "
                "from those at the others. Use ar1 in place of unstructured, or fewer times."
            )
