"""The scale on which a table or a plot shows means, and the way back to the response.

A model is linear on the scale of its link, and the formula may also have transformed the
response. For ``np.sqrt(y) ~ g`` with a log link, an estimate z stands for ``exp(z) ** 2`` on the
scale of y. ``scale="response"`` undoes the link first and then the transform.
"""

from dataclasses import dataclass

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.design.formula.transform import Transform
from casanova.exceptions import CasanovaError, check_choice
from casanova.linear.estimates import Estimates
from casanova.linear.glm.links import Link
from casanova.models.fitted import Fitted

_COMPARISONS = {"log": "ratio", "logit": "odds ratio"}


def _steps(design: Design) -> tuple[Link | Transform, ...]:
    """Return the link and the transform that can be undone, in the order of undoing."""
    link, transform = design.family.link, design.transform
    steps: list[Link | Transform] = [] if link.is_identity else [link]
    if transform is not None and transform.kind != "other":
        steps.append(transform)
    return tuple(steps)


def _name_of(step: Link | Transform) -> str:
    return step.kind if isinstance(step, Transform) else step.name


def net_of_offsets(design: Design) -> str:
    """Say, in words that follow the response's name, that means leave out the offsets."""
    options = dict(design.offsets.options)
    words = ""
    if "exposure" in options:
        exposure = options.pop("exposure")
        words = f" per unit of {exposure if isinstance(exposure, str) else 'exposure'}"
    names = [expression.variable.name for expression in design.offsets.written]
    names += [given if isinstance(given, str) else "the offset" for given in options.values()]
    return words + (f" net of {' and '.join(names)}" if names else "")


@dataclass(frozen=True, kw_only=True)
class Scale:
    """The scale of a table or a plot.

    Attributes
    ----------
    quantity, qualifier : str
        The two parts of a heading, such as "weeds" and " per unit of area (log scale)".
    back : tuple of Link and Transform
        What is undone to reach this scale from that of the analysis. It may be empty.
    steps : tuple of Link and Transform
        All that lies between the analysis and the response, whether or not it is undone. These
        decide which mean is the highest, so that letters are the same on every scale.
    mean : str
        What one estimate is called, such as "back-transformed mean".
    note : str
        A footnote that names the scale, where there is a choice of scales.
    """

    quantity: str
    qualifier: str = ""
    back: tuple[Link | Transform, ...] = ()
    steps: tuple[Link | Transform, ...] = ()
    mean: str = "mean"
    note: str = ""

    @classmethod
    def of(cls, fit: Fitted, scale: str = "link") -> "Scale":
        """Return the scale that the option `scale` names."""
        check_choice("scale", scale, ("link", "response"))
        design = fit.design
        link, transform, steps = design.family.link, design.transform, _steps(design)
        net = net_of_offsets(design)
        if scale == "link" and not link.is_identity:
            return cls(
                quantity=design.response,
                qualifier=f"{net} ({link.name} scale)",
                steps=steps,
                note=f"Estimates are on the {link.name} scale.",
            )
        if scale == "response" and transform is not None and not steps:
            raise CasanovaError(
                'scale="response" undoes a log, a logit, a square root, an arcsine root, a power '
                f"or a Box-Cox transform. {design.response!r} is none of them, or cannot be "
                "undone for these data. Leave out scale=, and back-transform the means yourself."
            )
        if scale == "link" or not steps:
            return cls(quantity=design.response, qualifier=net, steps=steps)
        undone = " of the ".join(map(_name_of, steps))
        note = f"Back-transformed from the {undone} scale, on which means and tests are taken."
        return cls(
            quantity=steps[-1].name if isinstance(steps[-1], Transform) else design.response,
            qualifier=net,
            back=steps,
            steps=steps,
            mean="back-transformed mean",
            note=f"{note} {fit.back_transform_note}".strip(),
        )

    @staticmethod
    def can_undo(fit: Fitted) -> bool:
        """Tell whether ``scale="response"`` is possible and differs from ``scale="link"``."""
        return bool(_steps(fit.design))

    @property
    def name(self) -> str:
        """The heading of estimates on this scale."""
        return self.quantity + self.qualifier

    @property
    def compared(self) -> str:
        """How two means are compared on this scale: "difference", "ratio" or "odds ratio"."""
        undone = _name_of(self.back[0]) if len(self.back) == 1 else ""
        return _COMPARISONS.get(undone, "difference")

    @property
    def ratios(self) -> bool:
        """Whether a difference on the scale of the analysis becomes a ratio on this one."""
        return self.compared != "difference"

    @property
    def log_base(self) -> float:
        """What turns a difference into the natural logarithm of a ratio, if there are `ratios`."""
        return self.back[0].rate if isinstance(self.back[0], Transform) else 1.0

    def heights(self, means: Estimates) -> Floats:
        """Return values that sort as the means of the response do, even under an inverse link."""
        value = means.value
        # Differences can be estimable where the means are not, so the centred values stand in.
        key = np.where(np.isinf(value), value, means.centred)
        for step in self.steps:
            if isinstance(step, Transform):
                key = -key if step.decreasing else key
            else:
                key = step.sort_key(key)
        return key

    def values(self, z: Floats) -> Floats:
        """Take values from the scale of the analysis to this one."""
        with np.errstate(all="ignore"):
            for step in self.back:
                z = np.asarray(step.inverse(z), float)
        return z

    def derivative(self, z: Floats) -> Floats:
        """Return the derivative of `values`, for the delta method."""
        derivative = np.ones(np.shape(z))
        with np.errstate(all="ignore"):
            for step in self.back:
                derivative, z = derivative * step.inverse_deriv(z), step.inverse(z)
        return derivative

    def means(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        """Take the columns of `t_tests` to this scale, with standard errors by the delta method."""
        if not self.back:
            return columns
        z, lower, upper = (columns[name] for name in ("estimate", "lower", "upper"))
        with np.errstate(all="ignore"):
            se = columns["se"] * np.abs(self.derivative(z))
            for step in self.back:
                if isinstance(step, Transform):
                    limits = step.inverse(lower), step.inverse(upper)
                    lower, upper = np.minimum(*limits), np.maximum(*limits)
                else:
                    lower, upper = step.interval(z, lower, upper)
                z = step.inverse(z)
        return columns | {"estimate": z, "se": se, "lower": lower, "upper": upper}

    def observed(self, design: Design) -> Floats:
        """Return the response of each row on this scale, net of any offset or exposure."""
        z = design.family.link(design.endog)
        return self.values(z if design.rows.offset is None else z - design.rows.offset)

    def pair_notes(self) -> list[str]:
        """Explain a table of pairs whose entries are not plain differences."""
        notes = [self.note] if self.note else []
        if self.ratios:
            added = self.back[0].added if isinstance(self.back[0], Transform) else 0.0
            constant = f" {'+-'[added < 0]} {abs(added):.6g}" if added else ""
            notes.append(
                f"Each is the {self.compared} of {self.quantity}{constant}{self.qualifier}, the "
                "first level over the second."
            )
        elif self.back:
            notes.append(
                "Standard errors and intervals are by the delta method, so an interval may "
                "disagree with a borderline test."
            )
        return notes
