"""What keeps a mixed model from being fitted, and what its fit must say."""

import numpy as np

from casanova.design.design import Design, Term
from casanova.design.remedies import without_fixed, without_random
from casanova.design.variables.random_terms import RESIDUAL
from casanova.exceptions import CasanovaError, listing
from casanova.linear.mixed.clusters import Clusters, constant_within
from casanova.linear.mixed.likelihood import Likelihood, inseparable
from casanova.linear.sample import number_cells
from casanova.models.fitted import Fitted

NOT_CONVERGED = (
    "The estimates of the variances did not converge, so the tests and intervals cannot be "
    "trusted. Remove a random term that has few levels, or look for extreme values and weights."
)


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


def check_separable(design: Design, start: Likelihood) -> None:
    """Refuse variances that no response could tell apart."""
    found = inseparable(start).tolist()
    if len(found) == 1:
        raise _within_fixed(design, found[0])
    if found:
        last = max(k for k in found if k < len(design.random))
        others = [
            f"the random term {design.random[k].name!r}"
            if k < len(design.random)
            else "the residual"
            for k in found
            if k != last
        ]
        raise CasanovaError(
            f"The data cannot separate the random term {design.random[last].name!r} from "
            f"{' and '.join(others)}: after the fixed terms, they vary between the same units. "
            f"Write {without_random(design, last)!r}."
        )


def check_stiffness(design: Design, point: Likelihood) -> None:
    """Refuse a fit whose residual variance has all but vanished."""
    if point.exact:
        name = design.random[int(np.argmax(point.ratios))].name
        raise CasanovaError(
            f"The fixed and random terms fit {design.response!r} all but exactly, so the "
            f"{RESIDUAL.lower()} variance cannot be estimated. If one measurement is repeated in "
            f"the rows of each {name}, keep one row for each and remove (1 | {name}). "
            "Otherwise the rows are too few for so many terms."
        )


def zero_notes(design: Design, point: Likelihood, df_method: str) -> tuple[str, ...]:
    """Say which variances are estimated at zero, and what that does to the tests."""
    names = [
        term.name for term, ratio in zip(design.random, point.ratios, strict=True) if not ratio
    ]
    if not names:
        return ()
    note = (
        f"The variance of {listing(names)} is estimated as zero: those units differ no more than "
        "the other sources of error explain."
    )
    if df_method == "satterthwaite":
        note += (
            " Satterthwaite's df then pool them with the next error term; Kenward-Roger's keep "
            "the df of the design."
        )
    return (note,)


def _why_few(design: Design, clusters: Clusters, need: str) -> str:
    if clusters.number == 1:
        names = listing(term.name for term in design.random)
        return f"the random terms {names} are crossed, so no rows are independent of the others"
    name = min(design.random, key=lambda term: term.size).name
    return f"the data have only {clusters.number:,} independent sets of {name!r}, and {need}"


def no_folds(design: Design, clusters: Clusters) -> CasanovaError:
    """Explain why whole units cannot be held out."""
    why = _why_few(design, clusters, "holding them out would lose a level of a factor")
    return CasanovaError(f'Cross-validation holds out whole units, but {why}. Use criterion="bic".')


def no_split(design: Design, clusters: Clusters, fraction: float) -> CasanovaError:
    """Explain why whole units cannot be set aside for testing."""
    need = f"a split at {fraction:.0%} leaves one part too few to estimate the variances"
    return CasanovaError(
        f"validate() sets whole units aside, but {_why_few(design, clusters, need)}. "
        "Use stability()."
    )
