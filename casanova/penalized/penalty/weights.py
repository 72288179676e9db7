"""Build each penalty: its sets of differences between effects, and their weights.

Every penalty is a weighted sum, over sets of differences, of the largest absolute difference in the
set. CAS has a set for each pair of levels, which holds the difference of their main effects. GASH
adds the differences of the pair's interaction effects to the same set. The naive penalty gives
every difference a set by itself.
"""

from dataclasses import replace

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.design import limits
from casanova.exceptions import CasanovaError
from casanova.linear.sample import Sample
from casanova.penalized.penalty.effects import EffectSpace
from casanova.solvers.problem import Penalty, Problem

# The most penalized effects for the CAS path, whose memory grows with their square.
MAX_LEVELS = 6_000
# Without adaptive weights, effects cross along the path, so the number of knots grows with the
# number of pairs. This many pairs is one factor of 2,100 levels.
MAX_FIXED_PAIRS = 2_205_000
# The most penalized effects, and differences between them, for a penalty with interactions.
MAX_EFFECTS = 4_500
MAX_DIFFERENCES = 600_000
# The same two limits, where the whole path is needed and not just one point.
MAX_PATH_EFFECTS = 1_500
MAX_PATH_DIFFERENCES = 150_000
_POSTERIOR = 'fit("posterior") needs no path, and takes far larger models.'


def check_size(space: EffectSpace, instead: str = _POSTERIOR) -> None:
    """Refuse a model that is too large for the path solvers. `instead` is the advice to give."""
    design = space.design
    sizes = dict(zip(space.effect_tables, space.sizes, strict=True))

    def largest(tables: list) -> str:
        term = design.effect_tables[max(tables, key=sizes.__getitem__)]
        return term.name if term else "Intercept"

    remedy = "Keep a factor whole with unpenalized=, use fewer interactions, or pool levels."
    limit = MAX_LEVELS if space.additive else MAX_EFFECTS
    limits.check_size(
        "penalized effects",
        space.size,
        limit,
        largest(space.penalized),
        f"{instead} {remedy} ordinal= does not lower this number.",
    )
    limits.check_size(
        "effects",
        sum(space.sizes),
        limits.MAX_COLUMNS,
        largest(space.effect_tables),
        f"{instead} Otherwise use fewer interactions, or pool levels.",
    )
    if space.factors and not (space.additive and space.options.adaptive):
        rows = {}
        for f in space.factors:
            own, below = space.profile(f)
            width = (
                own.shape[1] * (2 if space.options.interaction_bound else 1) + 2 * below.shape[1]
            )
            rows[design.factors[f].name] = space.graphs[f].n_pairs * width
        remedy = f"{instead} If its levels have an order, name it in ordinal=. {remedy}"
        limits.check_size(
            "penalized differences",
            sum(rows.values()),
            MAX_FIXED_PAIRS if space.additive else MAX_DIFFERENCES,
            max(rows, key=rows.__getitem__),
            "Adaptive weights have a higher limit. " * space.additive + remedy,
        )


def check_path(problem: Problem) -> None:
    """Refuse to follow the whole path of a model with interactions if that would take hours."""
    effects, differences = len(problem.ols), len(problem.penalty.plus)
    if problem.blocks is None and (
        effects > MAX_PATH_EFFECTS or differences > MAX_PATH_DIFFERENCES
    ):
        raise CasanovaError(
            f"This needs the penalty's path through {effects:,} effects and {differences:,} "
            f"differences, above the limits of {MAX_PATH_EFFECTS:,} and {MAX_PATH_DIFFERENCES:,}. "
            "A larger model can be fitted only at one t or lam, or by BIC if most levels merge. "
            + _POSTERIOR
        )


def _single(plus: Ints, minus: Ints, weight: float = 1.0) -> Penalty:
    """Penalize each difference ``effects[plus] - effects[minus]`` separately."""
    real = plus != minus
    size = int(real.sum())
    return Penalty(plus[real], minus[real], np.arange(size + 1), np.full(size, weight))


def profile_groups(space: EffectSpace, f: int, first: Ints, second: Ints) -> Penalty:
    """Return a set for each pair of levels: the differences that are zero if the pair merges."""
    own, below = space.profile(f)
    plus, minus = own[first], own[second]
    if below.size:
        plus = np.hstack([plus, below[first], below[second]])
        minus = np.pad(minus, ((0, 0), (0, 2 * below.shape[1])), constant_values=space.size)
    real = plus != minus
    starts = np.concatenate([[0], np.cumsum(real.sum(axis=1))])
    return Penalty(plus[real], minus[real], starts, np.ones(len(first)))


def unweighted(space: EffectSpace, sample: Sample) -> list[Penalty]:
    """Return the penalty, before any adaptive weights.

    With interaction_bound=, the list also holds a second penalty, on single interaction
    differences.
    """
    options, parts, extra = space.options, [], []
    for f in space.factors:
        first, second = space.graphs[f].pairs()
        own = space.profile(f)[0]
        if options.penalty in ("naive", "interaction"):
            parts.append(_single(own[first], own[second]))
            continue
        parts.append(profile_groups(space, f, first, second))
        if options.penalty == "cas":
            n = space.level_weights(sample, f)
            parts[-1] = replace(parts[-1], weights=np.sqrt(n[first] + n[second]) / (len(n) + 1))
        if options.interaction_bound:
            joint = np.where(
                np.append(space.interactions[: space.size], False)[own], own, space.size
            )
            extra.append(_single(joint[first], joint[second]))
    # A covariate counts as a factor of two levels.
    weight = np.sqrt(sample.weight.sum()) / 3 if options.penalty == "cas" else 1.0
    for table in space.penalized:
        if not table.factors:
            parts.append(
                _single(np.array([space.where[table].start]), np.array([space.size]), weight)
            )
    return [Penalty.join(group) for group in (parts, extra) if group]


def adapt(penalty: Penalty, ols: Floats, tie: float) -> Penalty:
    """Make the weights adaptive: divide each by the size of its differences in the full model.

    Differences smaller than `tie` get an infinite weight, which keeps their levels merged along the
    whole path.
    """
    norms = penalty.norms(ols)
    weights = np.divide(penalty.weights, norms, out=np.full(len(norms), np.inf), where=norms > tie)
    return replace(penalty, weights=weights)


def mix(parts: list[Penalty], shares: tuple[float, ...]) -> Penalty:
    """Add penalties together, each multiplied by its share. An infinite weight stays infinite."""
    if len(parts) == 1:
        return parts[0]
    return Penalty.join(
        [
            replace(
                part, weights=np.where(np.isinf(part.weights), np.inf, share * part.finite_weights)
            )
            for part, share in zip(parts, shares, strict=True)
        ]
    )
