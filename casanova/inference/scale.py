"""Take means and differences back from the scale on which the model is linear."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from casanova.arrays import Floats
from casanova.design.formula.transform import Transform
from casanova.exceptions import CasanovaError, check_choice
from casanova.inference.comparisons import Pairs
from casanova.models.fitted import Fitted


@dataclass(frozen=True)
class Scale:
    """The scale of a table or a plot, on which the quantity `name` is measured.

    Attributes
    ----------
    back : Transform, statsmodels link or None
        What is undone, which `kind` names. None leaves every value as it is.
    note : str
        Says what the scale is, where there is a choice.
    """

    name: str
    back: Any = None
    kind: str = ""
    note: str = ""

    @classmethod
    def of(cls, fit: Fitted, scale: str = "link") -> "Scale":
        """Look up the option `scale`."""
        check_choice("scale", scale, ("link", "response"))
        name, back = fit.design.response, fit.link or fit.design.transform
        if back is None:
            return cls(name)
        # By name, since statsmodels' probit is a subclass of its logit.
        kind = type(back).__name__.lower() if fit.link else back.kind
        kind = kind.replace("inversepower", "inverse")
        if scale == "link":
            if not fit.link:
                return cls(name)
            return cls(f"{name} ({kind} scale)", note=f"Estimates are on the {kind} scale.")
        if kind == "other":
            raise CasanovaError(
                f'scale="response" undoes a log, a square root or a logit, and {name!r} is none of '
                "them. Leave out scale=, and take the means and their limits back yourself."
            )
        note = f"Back-transformed from the {kind} scale, on which averages and tests are taken."
        return cls(name if fit.link else back.name, back, kind, note)

    @property
    def ratios(self) -> bool:
        """Whether a difference becomes a ratio."""
        return self.kind in ("log", "logit")

    def falls(self, z: Floats) -> bool:
        """Tell whether the scale reverses the order of values, as the inverse link does."""
        return self.back is not None and bool((self._slope(z) < 0).any())

    def values(self, z: Floats) -> Floats:
        """Take values back."""
        if self.back is None:
            return z
        # A limit beyond the range of a link, such as a negative square root, stops at its edge.
        if getattr(self.back, "power", 1) != 1:
            z = np.maximum(z, 0.0)
        elif self.kind == "logc":
            z = np.minimum(z, 0.0)
        with np.errstate(all="ignore"):
            return np.asarray(self.back.inverse(z), float)

    def _slope(self, z: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.back.inverse_deriv(z), float)

    def means(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        """Take back the columns of `t_tests`. Standard errors follow by the delta method."""
        if self.back is None:
            return columns
        z, limits = columns["estimate"], [self.values(columns[k]) for k in ("lower", "upper")]
        return columns | {
            "estimate": self.values(z),
            "se": columns["se"] * np.abs(self._slope(z)),
            "lower": np.minimum(*limits),
            "upper": np.maximum(*limits),
        }

    def pairs(self, pairs: Pairs, multiplier: Any) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each pair's difference or ratio, its standard error, and its two limits."""
        diff, se = pairs.diff, pairs.se
        if self.back is not None and not self.ratios:
            z, (first, second) = pairs.means.value, (pairs.first, pairs.second)
            own = (pairs.fit.errors(pairs.means)[0] if pairs.own_se is None else pairs.own_se) ** 2
            a, b = self._slope(z[first]), self._slope(z[second])
            diff = self.values(z[first]) - self.values(z[second])
            se = np.sqrt(np.abs(a * b * se**2 + (a - b) * (a * own[first] - b * own[second])))
        lower, upper = diff - multiplier * se, diff + multiplier * se
        if not self.ratios:
            return diff, se, lower, upper
        rate = getattr(self.back, "rate", 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            ratio, lower, upper = np.exp(rate * np.array([diff, lower, upper]))
            return ratio, ratio * rate * se, lower, upper

    @property
    def mean(self) -> str:
        """Name what `means` returns."""
        return "mean" if self.back is None else "back-transformed mean"

    @property
    def compared(self) -> str:
        """Name what `pairs` returns."""
        return {"log": "ratio", "logit": "odds ratio"}.get(self.kind, "difference")

    def pair_notes(self) -> list[str]:
        """Say what `pairs` returns, where it is not a plain difference."""
        notes = [self.note] if self.note else []
        if self.ratios:
            added = self.back.added if isinstance(self.back, Transform) else 0.0
            of = f"{self.name} {'+-'[added < 0]} {abs(added):.6g}" if added else self.name
            notes.append(f"Each is the {self.compared} of {of}, the first level over the second.")
        elif self.back is not None:
            notes.append(
                "Standard errors and intervals are by the delta method, so an interval may "
                "disagree with a borderline test."
            )
        return notes
