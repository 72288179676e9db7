"""The checked options of a penalized model."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from casanova.arrays import Ints
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.design.variables.factor import Factor
from casanova.exceptions import CasanovaError, check_choice, listing

PENALTIES = {"cas": "CAS", "gash": "GASH", "naive": "Naive", "interaction": "interaction-only"}


@dataclass(frozen=True)
class PenaltyOptions:
    """What is penalized, and how. Factors are numbered by their position in the design."""

    penalty: str
    adaptive: bool = True
    coding: str = "effect"
    ordinal: frozenset[int] = frozenset()
    unpenalized: frozenset[int] = frozenset()
    interaction_bound: str | None = None
    penalize_covariates: bool = False
    adjacency: Mapping[int, Ints] = field(default_factory=dict)

    @property
    def by_partition(self) -> bool:
        """Whether the fit only merges levels, and never zeroes one interaction or slope."""
        plain = not (self.interaction_bound or self.penalize_covariates)
        return plain and self.penalty in ("cas", "gash")

    @property
    def two_bounds(self) -> bool:
        """Whether the interaction differences have a bound of their own."""
        return self.interaction_bound == "separate"

    @property
    def seeks_interactions(self) -> bool:
        """Whether the penalty is meant to pick out single interaction effects."""
        return self.penalty == "interaction" or bool(self.interaction_bound)

    def describe(self, adaptive: bool) -> str:
        """Name the penalty, as a summary prints it."""
        return (
            f"{'adaptive' if adaptive else 'non-adaptive'} {PENALTIES[self.penalty]}"
            + ", reference coding" * (self.coding == "reference")
            + f", interactions under a {self.interaction_bound} bound"
            * bool(self.interaction_bound)
        )

    def doubts(self, design: Design) -> list[Doubt]:
        """Name the ordinal factors whose order nobody chose."""
        return [
            Doubt(
                name="alphabetical_order",
                message=f"The ordinal factor {factor.name!r} is text, so its levels are in "
                f"alphabetical order: {listing(factor.levels)}. To set the order, use an ordered "
                "Categorical or C(..., levels=[...]).",
                factors=(factor.name,),
                warns=True,
            )
            for factor in (design.factors[f] for f in sorted(self.ordinal))
            if not factor.ordered
        ]


def _factors(design: Design, names: Any) -> frozenset[int]:
    """Look up the factors that an option names: none, one, or a list."""
    if names is None:
        return frozenset()
    if isinstance(names, str) or not np.iterable(names):
        names = [names]
    return frozenset(f for name in names for f in design.find_factors(name))


def _edges(factor: Factor, pairs: Any) -> Ints:
    """Return the distinct pairs of neighbours as a (2, pairs) array of level numbers."""
    if hasattr(pairs, "itertuples"):
        pairs = list(pairs.itertuples(index=False, name=None))
    listed = [pairs] if isinstance(pairs, str | Mapping) or not np.iterable(pairs) else pairs
    edges = set()
    for pair in listed:
        if isinstance(pair, str | Mapping) or not isinstance(pair, Sized) or len(pair) != 2:
            raise CasanovaError(
                f"The adjacency of {factor.name!r} holds {pair!r:.60}, which is not a pair. Give a "
                "list of (level, level)."
            )
        edges.add(tuple(sorted(map(factor.number, pair))))  # type: ignore[call-overload]
    return np.array(sorted(e for e in edges if e[0] != e[1]), np.int64).reshape(-1, 2).T


def _adjacency(design: Design, given: Any, taken: Mapping[str, frozenset[int]]) -> dict[int, Ints]:
    """Check adjacency=. `taken` has the factors that other, conflicting options name."""
    if not isinstance(given, Mapping | None):
        raise CasanovaError('adjacency= must be a dict, such as {"region": [("north", "east")]}.')
    found = {}
    for name, pairs in (given or {}).items():
        factor = design.factors[f := design.find_factor(name)]
        for option, factors in taken.items():
            if f in factors:
                raise CasanovaError(
                    f"{factor.name!r} is {option}, so it cannot be in adjacency=. Give only one."
                )
        if design.grid.parents[f]:
            raise CasanovaError(
                f"adjacency= is for a factor that is not nested, and {factor.name!r} is. Give its "
                "levels unique names, and use it in the formula without its parent."
            )
        found[f] = _edges(factor, pairs)
    return found


def penalty_options(
    design: Design,
    *,
    penalty: str = "auto",
    adaptive: bool = True,
    coding: str = "effect",
    ordinal: Any = (),
    unpenalized: Any = (),
    interaction_bound: str | None = None,
    penalize_covariates: bool = False,
    adjacency: Any = None,
) -> PenaltyOptions:
    """Check the user's options against a design."""
    check_choice("penalty", penalty, ("auto", *PENALTIES))
    check_choice("adaptive", adaptive, (True, False))
    check_choice("coding", coding, ("effect", "reference"))
    check_choice("interaction_bound", interaction_bound, (None, "shared", "separate"))
    check_choice("penalize_covariates", penalize_covariates, (True, False))
    # Two levels can merge only if everything nested in them merges too. So keeping a nested
    # factor whole also keeps whole the factors that it is nested in.
    kept = frozenset(design.grid.closed(list(_factors(design, unpenalized))))
    ordered = _factors(design, ordinal)
    penalized = set(range(len(design.factors))) - kept
    if penalize_covariates and not any(
        table.product and not table.factors for table in design.effect_tables
    ):
        raise CasanovaError("penalize_covariates=True needs a numeric term in the formula.")
    if not penalized and not penalize_covariates:
        if kept:
            raise CasanovaError("Every factor is unpenalized. Free one, or use casanova.anova().")
        numeric = [covariate.expression.variable.spelling for covariate in design.covariates]
        hint = (
            f"{numeric[0]} is numeric; to treat it as a factor, write C({numeric[0]})"
            if numeric
            else "Add one"
        )
        raise CasanovaError(f"The formula has no factor whose levels could merge. {hint}.")
    joint = [t.name for t in design.terms if len(t.variables) > 1 and penalized & set(t.variables)]
    if penalty == "auto":
        penalty = "gash" if joint else "cas"
    if penalty == "cas" and joint:
        raise CasanovaError(
            f'penalty="cas" is for additive models, but the formula has {joint[0]!r}. '
            'Use penalty="gash", or remove that term.'
        )
    if not joint and (penalty == "interaction" or interaction_bound):
        raise CasanovaError(
            "There is no interaction of a penalized factor to penalize. Add one, as in 'y ~ a * b'."
        )
    if interaction_bound and penalty != "gash":
        raise CasanovaError('interaction_bound= adds to GASH. Use penalty="gash".')
    # Without interactions the two codings are the same penalty.
    coding = coding if joint else "effect"
    edges = _adjacency(design, adjacency, {"ordinal": ordered, "unpenalized": kept})
    return PenaltyOptions(
        penalty=penalty,
        adaptive=bool(adaptive),
        coding=coding,
        ordinal=ordered,
        unpenalized=kept,
        interaction_bound=interaction_bound,
        penalize_covariates=bool(penalize_covariates),
        adjacency=edges,
    )
