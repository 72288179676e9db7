"""Decide whether one model's covariance structure is a special case of another's.

The random part of a model is a sum of *blocks*: sets of effects that each unit has, with any
variances and correlations among them. ``(1 + x | g)`` is one block, and ``(1 + x || g)`` is two.
An unstructured correlation is a block too, with an effect for each occasion. One block is a special
case of another if its effects are combinations of the other's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.design.design import Design
from casanova.design.variables.random_terms import RandomTerm
from casanova.design.variables.residuals import Correlation


class _Block(NamedTuple):
    """Some correlated effects of `term`, with each row's unit and its (effects, rows) values."""

    term: RandomTerm
    effects: frozenset[str]
    units: Ints
    values: Floats


def _random_blocks(design: Design) -> Iterator[_Block]:
    rows = design.rows
    for k, term in enumerate(design.random):
        slopes = rows.slopes[k] if rows.slopes else None
        values = np.ones((1, len(rows.y))) if slopes is None else slopes
        for stop, length in zip(np.cumsum(term.correlated), term.correlated, strict=True):
            run = slice(stop - length, stop)
            yield _Block(term, frozenset(term.effects[run]), rows.random[k], values[run])


def _occasion_blocks(design: Design) -> Iterator[_Block]:
    """Yield the block of an unstructured correlation, if the design has one."""
    rows, correlation = design.rows, design.residuals.correlation
    if correlation and correlation.kind == "unstructured" and correlation.series:
        assert rows.series is not None and rows.positions is not None
        indicators = np.arange(len(correlation.occasions))[:, None] == rows.positions[0]
        yield _Block(correlation.series, frozenset(), rows.series, 1.0 * indicators)


def _refines(fine: Ints, coarse: Ints) -> bool:
    """Tell whether the rows that share a label in `fine` always share one in `coarse`."""
    label = np.zeros(fine.max() + 1, int)
    label[fine] = coarse
    return bool((label[fine] == coarse).all())


def _holds(large: _Block, small: _Block, aligned: bool) -> bool:
    """Tell whether one block of effects is a special case of another."""
    inner, outer = small.term, large.term
    same_units = inner.size == outer.size
    if not aligned:
        return (
            same_units and {*inner.columns} == {*outer.columns} and small.effects <= large.effects
        )
    if not _refines(small.units, large.units):
        return False
    values = small.values
    if not same_units:
        # (1 | g:a) gives each g an effect for every level of a, as (a | g) does.
        if not {*outer.columns} < {*inner.columns}:
            return False
        pairs = zip(inner.columns, inner.codes, strict=True)
        extra = [codes for column, codes in pairs if column not in outer.columns]
        level = np.unique(extra, axis=1, return_inverse=True)[1].ravel()[small.units]
        if level.max() >= len(large.values):
            return False
        values = np.vstack([values * (level == each) for each in range(level.max() + 1)])
    basis = np.linalg.qr(large.values.T)[0]
    left = values - (values @ basis) @ basis.T
    return bool((np.abs(left).max(axis=1) <= 1e-8 * np.abs(values).max(axis=1)).all())


def _holds_variances(large: Design, small: Design, aligned: bool) -> bool:
    """Tell whether the larger model can give each group of ``variance=`` its own variance."""
    wanted, groups = small.residuals.groups, large.residuals.groups
    if wanted is None:
        return True
    if not aligned:
        return groups is not None and {*wanted.columns} <= {*groups.columns}
    assert small.rows.variance_group is not None
    offered = [block.values.argmax(axis=0) for block in _occasion_blocks(large)]
    offered += [] if large.rows.variance_group is None else [large.rows.variance_group]
    return any(_refines(labels, small.rows.variance_group) for labels in offered)


def _holds_correlation(large: Correlation | None, small: Correlation) -> bool:
    """Tell whether one correlation of the residuals is a special case of another."""
    if large is None or not {*small.columns} <= {*large.columns}:
        return False
    # ar1(row | col) is the field ar1(row):ar1(col) without any correlation between columns.
    series = [set(each.series.columns if each.series else ()) for each in (small, large)]
    if series[0] != series[1] | ({*large.columns} - {*small.columns}):
        return False
    return large.kind == "unstructured" or (small.kind == "ar1" and small.nugget <= large.nugget)


def missing_covariance(large: Design, small: Design, aligned: bool) -> str:
    """Name a part of the smaller model's covariance that the larger lacks; "" if there is none.

    If `aligned`, the two designs have the same rows in the same order. If not, names decide.
    """
    offered = [*_random_blocks(large), *_occasion_blocks(large)]
    for block in _random_blocks(small):
        if not any(_holds(other, block, aligned) for other in offered):
            return f"random term {block.term.name!r}, as in {block.term.spelling}"
    groups, correlation = small.residuals.groups, small.residuals.correlation
    if groups is not None and not _holds_variances(large, small, aligned):
        return f"variance={groups.name!r}"
    if correlation and not _holds_correlation(large.residuals.correlation, correlation):
        return f"correlation={correlation.spelling!r}{' with a nugget' * correlation.nugget}"
    return ""
