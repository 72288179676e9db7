"""The limits on a model's size. Each is checked before the memory would be allocated."""

from casanova.exceptions import CasanovaError

MAX_LEVELS = 32_000
# Least squares eliminates its largest term cheaply. The columns of the other terms form a dense
# matrix, which has a cross-product with every column of the largest term.
MAX_COLUMNS = 8_000
MAX_PAIRED = MAX_COLUMNS**2
# All combinations of a term's levels, observed or not; marginal means average over them.
MAX_GRID = 2_000_000
# A covariate with several columns, such as a spline, counts once for each.
MAX_TERMS = 1_000
# The factors of one term. Every subset of them has its own effects, so the cost doubles with each.
MAX_ORDER = 9
# Pairwise comparisons in one table.
MAX_PAIRS = 5_000_000
# The effects to the left of one bar. Each pair of them has a correlation to estimate.
MAX_CORRELATED = 20


def check_levels(name: str, levels: int, nobs: int) -> None:
    """Refuse a factor that has a level for each of the `nobs` rows, or too many levels."""
    if levels == nobs > 1:
        raise CasanovaError(
            f"No residual degrees of freedom are left: the factor {name!r} has as many levels as "
            f"there are rows ({nobs:,}), like an identifier, so nothing measures the error. "
            "Remove it from the formula, or add replicates."
        )
    check_level_count(name, levels)


def check_level_count(name: str, levels: int) -> None:
    """Refuse a factor with too many levels. `levels` may be counted on a part of the rows."""
    if levels > MAX_LEVELS:
        raise CasanovaError(
            f"The factor {name!r} has {levels:,} or more levels, above the limit of "
            f"{MAX_LEVELS:,}, which ordinal= and unpenalized= do not lift. If it is an "
            "identifier, remove it from the formula; if it is a measurement, make it numeric; "
            "otherwise pool or subset its levels."
        )


def check_terms(terms: int, exact: bool = True) -> None:
    """Refuse too many terms. A count that is only an upper bound may be twice the limit."""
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
