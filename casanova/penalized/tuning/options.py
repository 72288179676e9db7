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
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or math.isnan(value)
        or value < 0
    ):
        raise CasanovaError(f"{option}={value!r} is not valid. Use a number from 0 up.")


def checked(penalty: PenaltyOptions, **given: Any) -> TuningOptions:
    """Check the arguments of ``fit``, as far as they mean the same under every criterion."""
    if (grid := given.get("grid")) is not None:
        if np.ndim(grid) == 0:
            check_count("grid", grid, 2)
            given["grid"] = int(grid)
        else:
            for value in list(grid) or [None]:
                _check_size("grid", value)
            given["grid"] = tuple(sorted({float(value) for value in grid}))
    s = TuningOptions(**given)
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
    if s.solver != "auto" and s.solver not in reference.available():
        raise CasanovaError(f'{s.solver} is not installed here. Use solver="auto" or "clarabel".')
    two_bounds = penalty.two_bounds
    if (s.t2 is not None and not two_bounds) or (
        two_bounds and (s.lam is not None or (s.t is None) != (s.t2 is None))
    ):
        raise CasanovaError(
            't2= goes with interaction_bound="separate", which takes both t and t2, or neither.'
        )
    return s
