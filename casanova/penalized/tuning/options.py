"""The checked options of a fit."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from casanova.exceptions import CasanovaError, check_choice, check_count, check_fraction
from casanova.penalized.penalty.options import PenaltyOptions
from casanova.solvers import reference


@dataclass(frozen=True)
class TuningOptions:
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
    """Refuse a value that is not a number from zero up."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or math.isnan(value)
        or value < 0
    ):
        raise CasanovaError(f"{option}={value!r} is not valid. Use a number from 0 up.")


def checked(penalty: PenaltyOptions, **given: Any) -> TuningOptions:
    """Make those checks of the arguments of ``fit`` that do not depend on the criterion."""
    if (grid := given.get("grid")) is not None:
        if np.ndim(grid) == 0:
            check_count("grid", grid, 2)
            given["grid"] = int(grid)
        else:
            for value in list(grid) or [None]:
                _check_size("grid", value)
            given["grid"] = tuple(sorted({float(value) for value in grid}))
    options = TuningOptions(**given)
    check_choice("solver", options.solver, ("auto", "ecos", "clarabel"))
    check_choice("one_se", options.one_se, (True, False))
    check_count("seed", options.seed, 0)
    check_fraction("rate", options.rate)
    if isinstance(options.folds, str):
        check_choice("folds", options.folds, ("loo",))
    else:
        check_count("folds", options.folds, 2)
    for option in ("t", "lam", "t2"):
        if getattr(options, option) is not None:
            _check_size(option, getattr(options, option))
    if options.lam == math.inf:
        raise CasanovaError("lam must be finite. To merge everything, use t=0.")
    if options.t is not None and options.lam is not None:
        raise CasanovaError("t and lam name the same point in two ways. Give only one.")
    if options.fixed and options.criterion != "bic":
        raise CasanovaError(
            f"t or lam fixes the point, so criterion={options.criterion!r} has nothing to choose. "
            "Give only one."
        )
    if options.solver != "auto" and options.solver not in reference.available():
        raise CasanovaError(
            f'{options.solver} is not installed here. Use solver="auto" or "clarabel".'
        )
    two_bounds = penalty.two_bounds
    if (options.t2 is not None and not two_bounds) or (
        two_bounds and (options.lam is not None or (options.t is None) != (options.t2 is None))
    ):
        raise CasanovaError(
            't2= goes with interaction_bound="separate", which takes both t and t2, or neither.'
        )
    return options
