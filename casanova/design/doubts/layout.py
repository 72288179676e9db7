"""Signs, in the data and in the names of the columns, that the formula misses the design."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.design.estimands.labels import describe_empty_cells
from casanova.design.formula.parse import quote
from casanova.design.variables.observed import reads
from casanova.design.vocabulary import (
    BETWEEN_SUBJECTS,
    CATEGORIES,
    GRID,
    QUANTITIES,
    SUBJECT_NAMES,
    is_named,
    words_of,
)
from casanova.exceptions import listing
from casanova.linear.sample import Sample, number_cells

_LACK_OF_FIT_ALPHA = 0.001


def numeric_codes(design: Design) -> Iterator[Doubt]:
    """Find covariates that look like the numbers of varieties or blocks, written without C()."""
    # Any other use of a column shows that its slope is meant.
    uses = [name for variable in design.variables for name in reads(variable)]
    uses += [name for term in design.random for name in (*term.columns, *term.slope_columns)]
    uses += design.residuals.correlation.columns if design.residuals.correlation else ()
    found = []
    for covariate in design.covariates:
        name, values = covariate.name, design.rows.numerics[covariate.columns[0]]
        plain = covariate.expression.variable.column and uses.count(name) == 1
        if plain and (
            _looks_like_codes(name, values, design.rows.count)
            or _means_are_off_the_line(name, values, design.rows)
        ):
            found.append(covariate)
    if found:
        written = " and ".join(f"C({c.expression.variable.spelling})" for c in found)
        holds = "hold whole numbers, so each is" if found[1:] else "holds whole numbers, so it is"
        message = (
            f"{listing(c.name for c in found)} {holds} fitted as a straight line with one degree "
            f"of freedom. If the numbers are only labels, write {written}."
        )
        yield Doubt(name="numeric_codes", message=message)


def _looks_like_codes(name: str, values: Floats, count: Floats) -> bool:
    """Tell from a column's name and replication whether its whole numbers are only labels."""
    if name.lower().endswith("s") and words_of(name) & SUBJECT_NAMES - {
        "id"
    }:  # A count, such as "plants".
        return False
    is_category = is_named(CATEGORIES, name)
    if (not is_category and words_of(name) & QUANTITIES) or (values[:1000] % 1).any():
        return False
    codes, place = np.unique(values, return_inverse=True)
    rows = np.bincount(place, count)
    # With two values, a line and a factor are the same model.
    if len(codes) < 3 or (codes % 1).any() or np.median(rows) < 2:
        return False
    numbered = codes[0] == 1 and codes[-1] == len(codes)
    if is_category:  # Codes such as 101 and 205 are told from counts by their even replication.
        return bool(numbered or np.percentile(rows, 25) >= 0.5 * np.percentile(rows, 75))
    if words_of(name) & GRID:  # A trend across a field is usual, but not in a Latin square.
        return bool(numbered and (rows == len(codes)).all())
    return bool(numbered and rows.min() >= 0.75 * rows.max())


def _means_are_off_the_line(name: str, values: Floats, rows: Sample) -> bool:
    """Tell whether a column counts 1, 2, 3... and the response clearly does not follow its order.

    This is the lack-of-fit F test of a straight line through the means, and it finds codes under
    any name. The line must also miss most of the variation between the means, as it seldom does for
    a dose or a time.
    """
    if words_of(name) & GRID or values.min() not in (0, 1) or values.max() > len(values):
        return False
    place = (values - values.min()).astype(int)
    weight = np.bincount(place, rows.weight)
    df_line, df_error = len(weight) - 2, rows.nobs - len(weight)
    if (values % 1).any() or not weight.all() or df_line < 1 or df_error < len(weight):
        return False
    means = np.bincount(place, rows.weight * rows.y) / weight
    error = rows.within.sum() + rows.weight @ (rows.y - means[place]) ** 2
    x, y = (v - np.average(v, weights=weight) for v in (np.arange(len(weight)), means))
    between = weight @ y**2
    missed = between - (weight @ (x * y)) ** 2 / (weight @ x**2)
    critical = special.fdtri(df_line, df_error, 1 - _LACK_OF_FIT_ALPHA)
    return bool(missed > 0.5 * between and missed / df_line > critical * error / df_error)


def repeated_ids(design: Design) -> Iterator[Doubt]:
    """Find subjects that appear in several levels of a factor that is usually between subjects."""
    cells = design.cells
    for term, unit in zip(design.random, cells.random, strict=True):
        if len(term.columns) > 1 or not is_named(SUBJECT_NAMES, term.name):
            continue
        for factor, code in zip(design.factors, cells.codes, strict=True):
            # A random slope or interaction shows that the factor is known to be within subjects.
            within = factor.name in term.slope_columns or any(
                {term.name, factor.name} <= {*other.columns} for other in design.random
            )
            if within or not is_named(BETWEEN_SUBJECTS, factor.name):
                continue
            pairs = number_cells([unit, code], [term.size, len(factor.levels)], len(unit))[1]
            if shared := int((np.bincount(unit[pairs]) > 1).sum()):
                which = "Each level" if shared == term.size else f"{shared:,} of the levels"
                verb = "is" if shared in (1, term.size) else "are"
                nested = f"(1 | {quote(factor.name)}:{quote(term.name)})"
                message = (
                    f"{which} of {term.name!r} {verb} in more than one level of {factor.name!r}, "
                    f"so {factor.name!r} is tested within subjects. If those are different "
                    f"subjects with the same number, write {nested}."
                )
                yield Doubt(name="repeated_ids", message=message)


def empty_cell_doubts(design: Design) -> Iterator[Doubt]:
    """Find the interactions that have combinations of levels with no rows."""
    for factors, description in describe_empty_cells(design).items():
        message = (
            f"{description}. Means that average over an empty cell cannot be estimated, and the "
            "interaction is tested on the other cells."
        )
        names = tuple(design.factors[f].name for f in factors)
        yield Doubt(name="empty_cells", message=message, factors=names)
