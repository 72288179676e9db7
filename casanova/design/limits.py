"""The largest models that are taken. Each check runs before the allocation that it guards."""

from casanova.exceptions import CasanovaError

MAX_LEVELS = 32_000
# Least squares absorbs its largest term. The observed cells of the other widest terms are the side
# of a dense matrix, and each is paired with every cell of the largest.
MAX_COLUMNS = 8_000
MAX_PAIRED = MAX_COLUMNS**2
# All combinations of a term's levels, observed or not; marginal means average over them.
MAX_GRID = 2_000_000
# A covariate with several columns, such as a spline, counts once for each.
MAX_TERMS = 1_000
# The factors of one term, every subset of which has its own effects.
MAX_ORDER = 9
MAX_PAIRS = 5_000_000
# The effects to the left of one bar. Each pair of them has a correlation to estimate.
MAX_CORRELATED = 20


def check_levels(name: str, levels: int, nobs: int) -> None:
    """Refuse a factor that identifies rows, or has more levels than any solver takes."""
    if levels == nobs > 1:
        raise CasanovaError(
            f"No residual degrees of freedom are left: the factor {name!r} has as many levels as "
            f"there are rows ({nobs:,}), like an identifier, so nothing measures the error. "
            "Remove it from the formula, or add replicates."
        )
    check_level_count(name, levels)


def check_level_count(name: str, levels: int) -> None:
    """Refuse a factor once more levels have been seen than any solver takes."""
    if levels > MAX_LEVELS:
        raise CasanovaError(
            f"The factor {name!r} has {levels:,} or more levels, above the limit of "
            f"{MAX_LEVELS:,}, which ordinal= and unpenalized= do not lift. If it is an "
            "identifier, remove it from the formula; if it is a measurement, make it numeric; "
            "otherwise pool or subset its levels."
        )


def check_terms(terms: int, exact: bool = True) -> None:
    """Refuse too many terms. Unless `exact`, the count is an upper bound, and gets some slack."""
    if terms > MAX_TERMS * (1 if exact else 2):
        raise CasanovaError(
            f"The formula expands to {'' if exact else 'as many as '}{terms:,} terms, above the "
            f"limit of {MAX_TERMS:,}. Use fewer interactions, as in (a + b + c)**2."
        )


def check_random_effects(spelling: str, count: int) -> None:
    """Refuse too many correlated random effects."""
    if count > MAX_CORRELATED:
        raise CasanovaError(
            f"To the left of a bar, {spelling!r} gives each unit {count:,} correlated random "
            f"effects, above the limit of {MAX_CORRELATED}. For a factor with many levels, use a "
            "random interaction, as in (1 | site) + (1 | site:variety)."
        )


def check_size(what: str, size: int, limit: int, term: str, remedy: str) -> None:
    """Refuse a model with more than `limit` of something, naming the largest term."""
    if size > limit:
        raise CasanovaError(
            f"The model has {size:,} {what}, above the limit of {limit:,}. "
            f"Most come from {term!r}. {remedy}"
        )
