"""What a fit of another family tells its user."""

import numpy as np
from scipy import special

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.linear.glm.families import Family
from casanova.linear.sample import number_cells

_MOST_NAMED = 12


def _named(design: Design, marked: Bools) -> list[str]:
    """Name the levels, and then the cells, all of whose units are marked."""
    cells, left, names = design.cells, marked.copy(), []
    terms = [design.grid.closed(design.term_factors(term)) for term in design.terms]
    for factors in dict.fromkeys(
        [*sorted(filter(None, terms), key=len), tuple(range(len(design.factors)))]
    ):
        codes = [cells.codes[f] for f in factors]
        cell, member = number_cells(codes, [design.sizes[f] for f in factors], len(marked))
        whole = (np.bincount(cell, ~marked) == 0) & (np.bincount(cell, left) > 0)
        for unit in member[whole]:
            levels = [(design.factors[f], cells.codes[f][unit]) for f in factors]
            names.append(" with ".join(f"{f.name} = {f.labels[level]}" for f, level in levels))
        left &= ~whole[cell]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED:,} more"]
    if left.any():
        covariates = ", ".join(covariate.name for covariate in design.covariates)
        names.append(f"{cells.count[left].sum():,.0f} rows that {covariates} sets apart")
    return names


def infinite_at(design: Design, side: Floats) -> str:
    """Name what has an infinite estimate."""
    low = "no successes" if design.family.binomial else "only zeros"
    found = [
        f"{what} at {'; '.join(_named(design, side == sign))}"
        for sign, what in ((-1, low), (1, "no failures"))
        if (side == sign).any()
    ]
    return ", and ".join(found)


def infinite(design: Design, side: Floats) -> str:
    """Name what has an infinite estimate, and say what follows."""
    return (
        f"There are {infinite_at(design, side)}. On the {design.family.link_name} scale their "
        "estimates are infinite and have no standard error, so they are compared by "
        "likelihood-ratio tests."
    ) + (len(design.factors) > 1) * (
        " A marginal mean that averages over them is infinite or undefined too; means(by=) gives "
        "the finite ones."
    )


def unconverged(design: Design, what: str) -> str:
    """Say that a maximum was not reached."""
    return (
        f"The fit of {what} did not converge, so its numbers are not to be trusted. With the "
        f"{design.family.link_name} link a mean may be at the edge of its range: use "
        f"family={design.family.name!r}, or fewer terms."
    )


def dispersion(design: Design, family: Family, ratio: float, df: int) -> tuple[str, ...]:
    """Say how the dispersion was found, or that the data vary more than the family allows."""
    if not family.known_dispersion:
        return ("The dispersion is Pearson's chi-squared over its df. It scales every test.",)
    if family.free_shape and np.isinf(family.shape):
        return ("The counts vary no more than Poisson's, so the shape is infinite: a Poisson fit.",)
    if family.free_shape:
        return ("The variance is mean + mean² / shape. Tests take the estimated shape as known.",)
    # A single trial cannot vary too much.
    single = family.binomial and (design.rows.trials is None or design.rows.trials.max() == 1)
    if single or not ratio > 1.1 or special.chdtrc(df, ratio * df) >= 0.05:
        return ()
    remedy = {
        "binomial": 'family="quasibinomial"',
        "poisson": 'family="quasipoisson" or "negativebinomial"',
    }.get(family.name, 'family="negativebinomial", which estimates the shape')
    return (
        f"The data are overdispersed: Pearson's chi-squared is {ratio:.3g} times its {df:,} df, so "
        f"standard errors and p-values are too small, and levels seem to differ more than they "
        f"do. Use {remedy}.",
    )
