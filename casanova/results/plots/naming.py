"""The names, the order and the colours that a plot gives to factors and their levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from casanova.arrays import Ints
from casanova.design.design import Design
from casanova.design.estimands.labels import Cells
from casanova.design.estimands.reference import spell
from casanova.exceptions import CasanovaError
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.linear.grid import Factors
from casanova.report.display import DisplayNames
from casanova.results.table import response_heading


@dataclass(frozen=True)
class Names:
    """The names to show for the columns and the levels of one design."""

    design: Design
    given: DisplayNames

    @classmethod
    def of(cls, design: Design, labels: Any) -> "Names":
        """Check the option ``labels=``, and return the names to show in plots of this design."""
        return cls(design, DisplayNames(labels))

    def factors(self, factors: Factors) -> str:
        """Name a factor, or several factors as one term."""
        return ":".join(self.given.column(self.design.factors[f].name) for f in factors)

    def levels(self, f: int) -> list[str]:
        """Name each level of factor `f`, in the order of its codes."""
        factor = self.design.factors[f]
        pairs = zip(factor.levels, factor.labels, strict=True)
        return [self.given.level(factor.name, level, printed) for level, printed in pairs]

    def combinations(self, factors: Factors, codes: Ints) -> list[str]:
        """Name each column of `codes`, which has a row of level numbers for each factor."""
        names = [self.levels(f) for f in factors]
        return [
            ":".join(own[code] for own, code in zip(names, column, strict=True))
            for column in codes.T.tolist()
        ]

    def cells(self, cells: Cells) -> list[str]:
        """Name each cell."""
        return self.combinations(cells.shown, cells.codes)

    def response(self, scale: Scale) -> str:
        """Name the response on a scale, for an axis."""
        design = self.design
        heading = response_heading(design, scale, self.given)
        if heading != scale.name or not scale.back:
            return heading
        modelled = self.given.column(design.response, design.response_spelling)
        if modelled != design.response:
            # A label given to np.log(y) would be untrue of y, unless the axis says what was done.
            return f"{modelled}, back-transformed{scale.qualifier}"
        # With trials=, the response's column holds counts, but the means are proportions.
        return heading if design.rows.trials is None else f"{heading} (proportion)"

    def term(self, layout: MeansLayout, joint: str = ":") -> str:
        """Name the term whose means are compared."""
        covariates = map(self.given.column, layout.along)
        return joint.join([*covariates, *(self.factors((f,)) for f in layout.own)])

    def means(self, layout: MeansLayout, columns: Sequence[str], factors: Factors) -> list[str]:
        """Name each mean by its values of some covariates and its levels of some factors."""
        parts = [
            [f"{self.given.column(name)} = {spell(layout.points[p][name])}" for p in layout.point]
            for name in columns
        ]
        parts += [self.combinations(factors, layout.codes(factors))] * bool(factors)
        return [", ".join(row) for row in zip(*parts, strict=True)] or [""] * len(layout)

    def families(self, layout: MeansLayout) -> list[str]:
        """Give each family of means a title, such as "year: 1931". A lone family has none."""
        parts = [self.means(layout, family_columns(layout), ())]
        for f in layout.by:
            parts.append([f"{self.factors((f,))}: {text}" for text in self.means(layout, [], (f,))])
        first = [members[0] for members in layout.slices]
        return [", ".join(part[i] for part in parts if part[i]) for i in first]

    def within(self, layout: MeansLayout) -> str:
        """Name what sets the families of means apart, or nothing if there is one family."""
        columns = map(self.given.column, family_columns(layout))
        return " and ".join([*columns, *(self.factors((f,)) for f in layout.by)])


def family_columns(layout: MeansLayout) -> list[str]:
    """Return the columns of ``at=`` whose values set the families of means apart."""
    return [name for name in layout.listed if name not in layout.along]


def display_ranks(design: Design, factors: Factors, codes: Ints) -> list[Ints]:
    """Replace each factor's level numbers by the levels' places in the order of display."""
    pairs = zip(factors, codes, strict=True)
    return [np.argsort(design.factors[f].display_order)[own] for f, own in pairs]


def family_order(layout: MeansLayout) -> Ints:
    """Return the numbers of the families of means in the order of display."""
    first = np.array([members[0] for members in layout.slices])
    ranks = display_ranks(layout.fit.design, layout.by, layout.codes(layout.by)[:, first])
    return np.lexsort([*ranks[::-1], layout.point[first]])


def largest(design: Design, among: Sequence[int] | None = None) -> int:
    """Return the factor with the most levels, out of all factors or of those in `among`."""
    if not design.factors:
        raise CasanovaError("The model has no factor to plot. Write one as C(name) in the formula.")
    return max(among or range(len(design.factors)), key=lambda f: len(Cells.of(design, (f,))))


def confidence(alpha: float) -> str:
    """Spell out the confidence level, as in "95%"."""
    return f"{100 * (1 - alpha):.10g}%"


def sentences(*parts: str | None) -> str:
    """Join the sentences of a caption, leaving out those that are empty or repeated."""
    return " ".join(dict.fromkeys(filter(None, parts)))
