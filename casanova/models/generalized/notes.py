"""What the fit of a family tells its user: its notes and its doubts."""

from dataclasses import replace

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.linear.glm.families import Family
from casanova.linear.glm.overdispersion import overdispersion_pvalue
from casanova.linear.glm.separation import Extremes
from casanova.linear.sample import number_cells

MOST_NAMED = 12
# Overdispersion is reported if its test is significant at this level, and it is large enough to
# matter: standard errors would then be too small by 5% or more.
OVERDISPERSION_LEVEL = 0.03
OVERDISPERSION_RATIO = 1.1
# With fewer binary trials than this in a random unit, Laplace's approximation is rough.
FEW_TRIALS = 4

TYPICAL_UNIT = (
    "They are those of a typical unit, whose random effects are zero, and not averages over units."
)
SMALL_SAMPLE_TESTS = (
    "The fit is by Laplace's approximation. Each test has its own error df, by Satterthwaite's "
    "method; 10,000 means that its error is as good as known."
)
ASYMPTOTIC_TESTS = (
    "The fit is by Laplace's approximation. Wald chi-squared tests take the variances as known, so "
    "with few units they reject too often; the default df_method allows for that."
)
VARIANCES_NOT_CONVERGED = Doubt(
    "convergence",
    "The estimates of the variances did not converge, so the tests and intervals cannot be "
    "trusted. Remove a random term that has few levels or a slope, or look for extreme values.",
    warns=True,
)


def _named(design: Design, marked: Bools) -> list[str]:
    """Name the levels, and then the combinations of levels, all of whose cells are marked."""
    cells, left, names = design.cells, marked.copy(), []
    terms = [design.grid.closed(design.term_factors(term)) for term in design.terms]
    for factors in dict.fromkeys(
        [*sorted(filter(None, terms), key=len), tuple(range(len(design.factors)))]
    ):
        codes = [cells.codes[f] for f in factors]
        cell, member = number_cells(codes, [design.sizes[f] for f in factors], len(marked))
        whole = (np.bincount(cell, ~marked) == 0) & (np.bincount(cell, left) > 0)
        for example in member[whole]:
            levels = [(design.factors[f], cells.codes[f][example]) for f in factors]
            names.append(" with ".join(f"{f.name} = {f.labels[level]}" for f, level in levels))
        left &= ~whole[cell]
    if len(names) > MOST_NAMED:
        names[MOST_NAMED:] = [f"{len(names) - MOST_NAMED:,} more"]
    if left.any():
        covariates = ", ".join(covariate.name for covariate in design.covariates)
        names.append(f"{cells.count[left].sum():,.0f} rows that {covariates} sets apart")
    return names


def extremes_at(design: Design, extremes: Extremes, chosen: Bools) -> str:
    """Say where some extreme estimates are, as in "only zeros at variety = A"."""
    family, found = design.family, []
    for edge in np.unique(extremes.mean[chosen]):
        here = chosen & (extremes.mean == edge)
        if family.binomial:
            what = "no failures" if edge else "no successes"
        elif not edge and not design.rows.y[here[design.cell_of_row]].any():
            what = "only zeros"
        else:
            what = f"responses that average {edge:g} or {'more' if edge else 'less'}"
        found.append(f"{what} at {'; '.join(_named(design, here))}")
    return ", and ".join(found)


def extreme_estimates(design: Design, extremes: Extremes) -> list[Doubt]:
    """Name the infinite and the boundary estimates, and say what follows from them."""
    link, doubts = design.family.link.name, []
    if (infinite := np.isinf(extremes.predictor)).any():
        message = (
            f"There are {extremes_at(design, extremes, infinite)}. On the {link} scale their "
            "estimates are infinite and have no standard error, so they are compared by "
            "likelihood-ratio tests."
        )
        if len(design.factors) > 1:
            message += (
                " A marginal mean that averages over them is infinite or undefined too; "
                "means(by=) gives the finite ones."
            )
        doubts.append(Doubt("infinite", message, warns=True))
    if (boundary := np.isfinite(extremes.predictor)).any():
        message = (
            f"There are {extremes_at(design, extremes, boundary)}. Under the {link} link their "
            "fitted means are at the edge of their range, where standard errors and tests are "
            f"only rough. The default link of family={design.family.name!r} has no such edge."
        )
        doubts.append(Doubt("boundary", message, warns=True))
    return doubts


def unconverged(design: Design, what: str) -> str:
    """Say that the maximum of the likelihood was not reached."""
    family = design.family
    usual = family.link == family.distribution.default_link
    remedy = "Use fewer terms" if usual else f"Use the default link of family={family.name!r}"
    return (
        f"The fit of {what} did not converge, so its numbers cannot be trusted. {remedy}, or "
        "look for extreme values."
    )


def dispersion_note(family: Family) -> tuple[str, ...]:
    """Say how the dispersion or the shape was estimated, if either was."""
    if not family.known_dispersion:
        return ("The dispersion is Pearson's chi-squared over its df. It scales every test.",)
    if not family.free_shape:
        return ()
    taken_as_known = bool(np.isfinite(family.shape)) and not family.distribution.continuous
    return (
        family.distribution.shape_note
        + " Tests take the estimated shape as known." * taken_as_known,
    )


def matched_df_note(family: Family, df: float, df_resid: int) -> str:
    """Explain why t tests have fewer degrees of freedom than the residuals."""
    return (
        f"Maximum likelihood overestimates the {family.distribution.shape_title.lower()}, so the "
        f"standard errors are a little too small. F tests allow for that, on {df_resid:,} df. So "
        f"do t tests and intervals, by having only {df:.3g} df."
    )


def few_trials(design: Design) -> list[Doubt]:
    """Name the random terms whose units have too few trials for Laplace's approximation."""
    rows = design.rows
    if not design.family.binomial:
        return []
    trials = rows.count.sum() if rows.trials is None else rows.count @ rows.trials
    return [
        Doubt(
            "few_trials_per_unit",
            f"Each level of {term.name!r} has only {trials / term.size:.2g} successes and failures "
            "on average. With so few, Laplace's approximation is rough: it tends to underestimate "
            "that variance and the fixed effects. Treat borderline results with caution.",
        )
        for term in design.random
        if trials / term.size < FEW_TRIALS
    ]


def can_be_overdispersed(design: Design) -> bool:
    """Tell whether the family fixes the variance, and the rows are more than single trials."""
    family = design.family
    return family.needs_no_error and not (family.binomial and design.rows.trials is None)


def overdispersion(
    design: Design, family: Family, mean: Floats, ordinary: Bools, df: float, remedy: str
) -> list[Doubt]:
    """Say if the rows vary about their fitted means more than the family allows.

    Only the `ordinary` rows, whose means are not extreme, are judged. They have `df` residual df.
    """
    rows, own = design.rows, family.distribution
    if df < 1:
        return []
    if not ordinary.all():
        within = rows.within[ordinary]
        rows, mean = replace(rows.take(ordinary), within=within), mean[ordinary]
    squares = rows.within + rows.weight * (rows.y - mean) ** 2
    ratio = float((squares / own.variance(mean)).sum()) / df
    if not ratio > OVERDISPERSION_RATIO:
        return []
    if not overdispersion_pvalue(own, rows, mean, df) < OVERDISPERSION_LEVEL:
        return []
    message = (
        f"The data are overdispersed: Pearson's chi-squared is {ratio:.3g} times its "
        f"{round(df):,} df, so standard errors and p-values are too small, and levels seem to "
        f"differ more than they do. Use {remedy}."
    )
    return [Doubt("overdispersion", message)]
