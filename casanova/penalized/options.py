"""The checked options of a penalized model and of a fit."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from casanova.design.design import Design
from casanova.exceptions import CasanovaError, check_choice, check_count, check_fraction
from casanova.solvers import reference

PENALTIES = {"cas": "CAS", "gash": "GASH", "naive": "Naive", "interaction": "interaction-only"}
CRITERIA = ("bic", "aic", "gcv", "cv", "fsr", "pbic")


@dataclass(frozen=True)
class Options:
    """What is penalized, and how. Factors are given by position."""

    penalty: str
    adaptive: bool = True
    coding: str = "effect"
    ordinal: frozenset[int] = frozenset()
    unpenalized: frozenset[int] = frozenset()
    interaction_bound: str | None = None
    penalize_covariates: bool = False

    @property
    def by_partition(self) -> bool:
        """Whether the groups of levels are all that the penalty decides."""
        plain = not (self.interaction_bound or self.penalize_covariates)
        return plain and self.penalty in ("cas", "gash")


def _factors(design: Design, names: Any) -> frozenset[int]:
    if names is None:
        return frozenset()
    if isinstance(names, str) or not np.iterable(names):
        names = [names]
    return frozenset(f for name in names for f in design.find_factors(name))


def model_options(
    design: Design,
    *,
    penalty: str = "auto",
    adaptive: bool = True,
    coding: str = "effect",
    ordinal: Any = (),
    unpenalized: Any = (),
    interaction_bound: str | None = None,
    penalize_covariates: bool = False,
) -> Options:
    """Check the user's options against a design."""
    check_choice("penalty", penalty, ("auto", *PENALTIES))
    check_choice("adaptive", adaptive, (True, False))
    check_choice("coding", coding, ("effect", "reference"))
    check_choice("interaction_bound", interaction_bound, (None, "shared", "separate"))
    check_choice("penalize_covariates", penalize_covariates, (True, False))
    # Levels merge only if all that is nested in them does, so keeping a factor keeps its parents.
    kept = frozenset(design.grid.closed(list(_factors(design, unpenalized))))
    ordered = _factors(design, ordinal)
    penalized = set(range(len(design.factors))) - kept
    if penalize_covariates and not any(
        piece.product and not piece.factors for piece in design.pieces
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
    return Options(
        penalty, bool(adaptive), coding, ordered, kept, interaction_bound, bool(penalize_covariates)
    )


@dataclass(frozen=True)
class Settings:
    """How one point is chosen and solved; the fields are the arguments of ``fit``."""

    criterion: str = "bic"
    t: float | None = None
    lam: float | None = None
    grid: int | tuple[float, ...] | None = None
    solver: str = "auto"
    seed: int = 0
    t2: float | None = None
    folds: int | str = 10
    one_se: bool = False
    rate: float = 0.05

    @property
    def fixed(self) -> bool:
        """Whether the user gave the point."""
        return self.t is not None or self.lam is not None


def _check_size(option: str, value: Any) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or math.isnan(value)
        or value < 0
    ):
        raise CasanovaError(f"{option}={value!r} is not valid. Use a number from 0 up.")


def fit_settings(options: Options, **given: Any) -> Settings:
    """Check the arguments of ``fit``."""
    if (grid := given.get("grid")) is not None:
        if np.ndim(grid) == 0:
            check_count("grid", grid, 2)
            given["grid"] = int(grid)
        else:
            for value in list(grid) or [None]:
                _check_size("grid", value)
            given["grid"] = tuple(sorted({float(value) for value in grid}))
    s = Settings(**given)
    check_choice("criterion", s.criterion, CRITERIA)
    check_choice("solver", s.solver, ("auto", "ecos", "clarabel"))
    check_choice("one_se", s.one_se, (True, False))
    check_count("seed", s.seed, 0)
    check_fraction("rate", s.rate)
    if isinstance(s.folds, str):
        check_choice("folds", s.folds, ("loo",))
    else:
        check_count("folds", s.folds, 2)
    for option in ("t", "lam", "t2"):
        if getattr(s, option) is not None:
            _check_size(option, getattr(s, option))
    if s.lam == math.inf:
        raise CasanovaError("lam must be finite. To merge everything, use t=0.")
    if s.t is not None and s.lam is not None:
        raise CasanovaError("t and lam name the same point in two ways. Give only one.")
    if s.fixed and s.criterion != "bic":
        raise CasanovaError(
            f"t or lam fixes the point, so criterion={s.criterion!r} has nothing to choose. "
            "Give only one."
        )
    if s.criterion != "cv" and (s.one_se or s.folds != 10):
        raise CasanovaError('folds= and one_se= need criterion="cv".')
    if s.solver != "auto" and s.solver not in reference.available():
        raise CasanovaError(f'{s.solver} is not installed here. Use solver="auto" or "clarabel".')
    two_bounds = options.interaction_bound == "separate"
    if (s.t2 is not None and not two_bounds) or (
        two_bounds and (s.lam is not None or (s.t is None) != (s.t2 is None))
    ):
        raise CasanovaError(
            't2= goes with interaction_bound="separate", which takes both t and t2, or neither.'
        )
    if s.criterion == "pbic" and not options.by_partition:
        raise CasanovaError(
            'criterion="pbic" scores groups of levels, so it needs plain CAS or GASH, without '
            'terms on interactions or covariates. Use criterion="bic".'
        )
    return s
