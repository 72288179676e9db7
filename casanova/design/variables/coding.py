"""Coding schemes, and the coefficients and labels that statsmodels would give under them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError


@dataclass(frozen=True)
class Contrast:
    """Columns for the levels of a factor, and the suffix of each column's label."""

    matrix: Floats
    suffixes: tuple[str, ...]


@dataclass(frozen=True)
class Coding:
    """A factor's contrasts for use with an intercept (`reduced`), and without one (`full`)."""

    reduced: Contrast
    full: Contrast

    def weights(self, full: bool) -> Floats:
        """Return each coefficient as weights on the levels' means. Any intercept comes first."""
        matrix = self.full.matrix
        if not full:
            matrix = np.column_stack([np.ones(len(matrix)), self.reduced.matrix])
        inverse = np.linalg.inv(matrix)
        inverse[np.abs(inverse) < 1e-13 * np.abs(inverse).max()] = 0.0
        return inverse


def from_contrast(contrast: Any, levels: Sequence[Any], spelling: str) -> Coding:
    """Turn anything that patsy takes as a contrast into arrays."""
    from patsy.contrasts import Treatment, code_contrast_matrix

    try:
        reduced, full = (
            code_contrast_matrix(constant, list(levels), contrast, default=Treatment)
            for constant in (False, True)
        )
    except Exception as error:
        reason = getattr(error, "message", error)
        raise CasanovaError(f"Cannot use the contrast in {spelling}: {reason}.") from None
    size = len(levels)
    if reduced.matrix.shape != (size, size - 1) or (
        contrast is not None
        and np.linalg.matrix_rank(np.column_stack([np.ones(size), reduced.matrix])) < size
    ):
        raise CasanovaError(
            f"The contrast in {spelling} must have {size} rows and {size - 1} independent "
            "columns. To test fewer, fit the whole factor and use contrast()."
        )
    if full.matrix.shape != (size, size):
        full = Treatment().code_with_intercept(list(levels))
    return Coding(*(Contrast(c.matrix, tuple(c.column_suffixes)) for c in (reduced, full)))


def polynomial(scores: Floats) -> Coding:
    """Return orthonormal polynomials in `scores`.

    patsy's `Poly` factors a Vandermonde matrix, which breaks down with many levels.
    """
    size = len(scores)
    x = (scores - scores.mean()) / scores.std()
    columns = np.full((size, size), size**-0.5)
    for degree in range(1, size):
        column = x * columns[:, degree - 1]
        for _ in range(2):
            column -= columns[:, :degree] @ (columns[:, :degree].T @ column)
        columns[:, degree] = column / np.linalg.norm(column)
    columns[:, 0] = 1.0
    names = [".Constant", ".Linear", ".Quadratic", ".Cubic", *(f"^{d}" for d in range(4, size))]
    suffixes = tuple(names[:size])
    return Coding(Contrast(columns[:, 1:], suffixes[1:]), Contrast(columns, suffixes))


def split_term(factors: Sequence[int], used: set[frozenset[int]]) -> list[dict[int, bool]]:
    """Choose how to code a term's factors so that no column repeats an earlier term, as patsy does.

    `used` holds the sets of factors whose interactions the earlier terms span, and is updated. Each
    dict in the result is one group of columns, and maps its factors to whether they have a column
    for every level (True) or contrasts (False). With only an intercept before it, ``a:b`` gives the
    contrasts of b, and then the contrasts of a within each level of b.
    """
    parts = []
    for size in range(len(factors) + 1):
        for subset in itertools.combinations(factors, size):
            if frozenset(subset) not in used:
                used.add(frozenset(subset))
                parts.append(dict.fromkeys(subset, False))
    while pair := _absorbable(parts):
        small, large = pair
        (extra,) = parts[large].keys() - parts[small].keys()
        parts[large][extra] = True
        del parts[small]
    return parts


def _absorbable(parts: list[dict[int, bool]]) -> tuple[int, int] | None:
    """Find two groups of columns that differ by one factor, and so can be merged into one."""
    for small, large in itertools.combinations(range(len(parts)), 2):
        if (
            len(parts[large]) == len(parts[small]) + 1
            and parts[small].items() <= parts[large].items()
        ):
            return small, large
    return None
