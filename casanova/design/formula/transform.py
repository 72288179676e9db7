"""A transform of the response, as a chain of steps that can each be undone.

``np.log10(y + 1)`` is three steps: add 1, take the natural logarithm, and divide by log(10). Means
are taken back to y by undoing the steps from the last to the first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from casanova.arrays import Floats


class LinearStep(NamedTuple):
    """The step ``slope * x + shift``."""

    slope: float
    shift: float = 0.0

    @property
    def increasing(self) -> bool:
        """Whether a larger argument gives a larger result."""
        return self.slope > 0

    def undo(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the inverse at `z`, and its derivative."""
        return (z - self.shift) / self.slope, np.full(np.shape(z), 1 / self.slope)


class PowerStep(NamedTuple):
    """The step ``x ** exponent``, for an x that is not negative."""

    exponent: float

    @property
    def increasing(self) -> bool:
        """Whether a larger argument gives a larger result."""
        return self.exponent > 0

    def undo(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the inverse at `z`, and its derivative. A negative `z` counts as zero."""
        z, root = np.maximum(z, 0.0), 1 / self.exponent
        return z**root, root * z ** (root - 1)


class _Inverse(NamedTuple):
    """A function's inverse, the derivative of that inverse, and the range of the function."""

    value: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]
    low: float = -math.inf
    high: float = math.inf


_INVERSES = {
    "log": _Inverse(np.exp, np.exp),
    "exp": _Inverse(np.log, np.reciprocal, low=0.0),
    "arcsin": _Inverse(np.sin, np.cos, low=-math.pi / 2, high=math.pi / 2),
    "arcsinh": _Inverse(np.sinh, np.cosh),
    "arctanh": _Inverse(np.tanh, lambda z: np.cosh(z) ** -2),
    "cbrt": _Inverse(lambda z: z**3, lambda z: 3 * z**2),
    "odds": _Inverse(lambda z: 1 / (1 + 1 / z), lambda z: (1 + z) ** -2, low=0.0),
    "logit": _Inverse(special.expit, lambda z: special.expit(z) * special.expit(-z)),
}


class FunctionStep(NamedTuple):
    """A step that applies an increasing function, such as "log". The "odds" are x / (1 - x)."""

    name: str

    @property
    def increasing(self) -> bool:
        """Whether a larger argument gives a larger result."""
        return True

    def undo(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the inverse at `z`, and its derivative. Beyond its range, `z` stops at the end."""
        inverse = _INVERSES[self.name]
        z = np.clip(z, inverse.low, inverse.high)
        return inverse.value(z), inverse.derivative(z)


Step = LinearStep | PowerStep | FunctionStep
LOG, ODDS, LOGIT, ROOT = (
    FunctionStep("log"),
    FunctionStep("odds"),
    FunctionStep("logit"),
    PowerStep(0.5),
)
_KINDS: dict[tuple[Step, ...], str] = {
    (LOG,): "log",
    (ROOT,): "sqrt",
    (PowerStep(-1.0),): "reciprocal",
    (FunctionStep("cbrt"),): "cube root",
    (LOGIT,): "logit",
    (ROOT, FunctionStep("arcsin")): "arcsine root",
}


@dataclass(frozen=True)
class Transform:
    """What the formula does to a quantity to make the response.

    The methods are named like those of a link.

    Attributes
    ----------
    name : str
        The quantity: a column, or a combination of columns such as ``y / area``.
    steps : tuple
        What is done to the quantity, first step first. Empty if the transform cannot be undone.
    """

    name: str
    steps: tuple[Step, ...] = ()

    @property
    def kind(self) -> str:
        """The name of the scale, such as "log" or "Box-Cox"; "other" if it cannot be undone."""
        curved = tuple(step for step in self.steps if not isinstance(step, LinearStep))
        if len(curved) == 1 and isinstance(curved[0], PowerStep):
            root, last = 1 / curved[0].exponent, self.steps[-1]
            if isinstance(last, LinearStep) and np.allclose(last, (root, -root)):
                return "Box-Cox"
            return _KINDS.get(curved, "power")
        return _KINDS.get(curved, "transformed") if curved else "other"

    @property
    def rate(self) -> float:
        """For a log or a logit, the factor that turns a difference into natural logarithms."""
        return 1 / self.steps[-1].slope if isinstance(self.steps[-1], LinearStep) else 1.0

    @property
    def added(self) -> float:
        """The constant that is added to the quantity first, as the 1 in ``np.log(y + 1)``."""
        first = self.steps[0]
        return first.shift / first.slope if isinstance(first, LinearStep) else 0.0

    @property
    def decreasing(self) -> bool:
        """Whether a larger quantity gives a smaller response, as under ``1 / y``."""
        return sum(not step.increasing for step in self.steps) % 2 == 1

    @property
    def domain(self) -> tuple[float, float]:
        """The lowest and the highest value that the quantity can have."""
        low, high = np.sort(self.inverse(np.array([-np.inf, np.inf])))
        return float(low), float(high)

    def inverse(self, z: Floats) -> Floats:
        """Take values back to the quantity. Those beyond the range stop at the domain's edge."""
        return self._undo(z)[0]

    def inverse_deriv(self, z: Floats) -> Floats:
        """Return the derivative of `inverse`."""
        return self._undo(z)[1]

    def _undo(self, z: Floats) -> tuple[Floats, Floats]:
        """Undo the steps from last to first. Return the result and its derivative in `z`."""
        z = np.asarray(z, float)
        derivative = np.ones(z.shape)
        with np.errstate(all="ignore"):
            for step in reversed(self.steps):
                z, slope = step.undo(z)
                derivative = derivative * slope
        return z, derivative
