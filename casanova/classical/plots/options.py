"""The options of a plot of means."""

from dataclasses import dataclass
from typing import Any

from casanova.design.design import Design
from casanova.exceptions import check_choice, check_fraction
from casanova.inference.means import is_descending
from casanova.inference.scale import Scale
from casanova.linear.multiple.adjust import LETTER_METHODS
from casanova.models.fitted import Fitted
from casanova.report.display import DisplayNames
from casanova.results.plots.naming import largest

KINDS = ("interval", "point", "bar", "box")
# With more rows than this, the observations are drawn only on request.
MOST_POINTS = 2_000


class _Default(str):
    """An option's default value, which can be told from the same value when the user gives it."""


# The default is "link", as in `means`, but the upright kinds use "response" unless told otherwise.
DEFAULT_SCALE = _Default("link")


@dataclass(frozen=True, kw_only=True)
class MeansOptions:
    """The options of `ANOVAResults.plot_means`, checked. A `scale` of None is the default."""

    adjust: str = "tukey"
    by: Any = None
    alpha: float = 0.05
    at: Any = None
    scale: str | None = None
    order: str = "ascending"
    kind: str = "point"
    points: bool | None = None
    error: str = "ci"
    labels: Any = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, KINDS)
        check_choice("error", self.error, ("ci", "se"))
        check_choice("adjust", self.adjust, LETTER_METHODS)
        check_fraction("alpha", self.alpha)
        check_choice("points", self.points, (True, False, None))
        is_descending(self.order)
        DisplayNames(self.labels)
        if self.scale is not None:
            check_choice("scale", self.scale, ("link", "response"))

    @property
    def upright(self) -> bool:
        """Whether the levels stand along the bottom, and the response up the side."""
        return self.kind != "interval"

    def scale_for(self, fit: Fitted) -> Scale:
        """Return the scale on which to draw the means of a fit."""
        if self.scale is None or isinstance(self.scale, _Default):
            return Scale.of(fit, "response" if self.upright and Scale.can_undo(fit) else "link")
        return Scale.of(fit, self.scale)

    def shows_points(self, design: Design) -> bool:
        """Tell whether to draw the observations one by one."""
        if self.points is not None:
            return bool(self.points)
        # Means at chosen values of a covariate would stand apart from the data for no clear reason.
        suits = self.upright and self.at is None
        return suits and design.has_rows and design.cells.nobs <= MOST_POINTS


def term_or_default(design: Design, term: Any, by: Any) -> Any:
    """Return the term that the user named, or else the factor with the most levels outside `by`."""
    if term is not None:
        return term
    others = set(range(len(design.factors))) - set(() if by is None else design.find(by))
    return design.factors[largest(design, sorted(others))].name
