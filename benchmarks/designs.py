"""Designs whose true groups are known, for measuring how often a rule finds them.

A design is a function of a random generator that returns the cell means. The noise has sd 1.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.workloads import EXAMPLE_1, EXAMPLE_2, THETA_1, THETA_2

Means = Callable[[np.random.Generator], np.ndarray]


class Design(NamedTuple):
    """Cell means, replicates, the operator between factors, and options of the model."""

    means: Means
    replicates: int
    joiner: str = " + "
    options: dict[str, Any] = {}  # noqa: RUF012
    # The share of rows that is lost, though never a cell's first.
    lost: float = 0.0

    def draw(self, rng: np.random.Generator) -> tuple[str, pd.DataFrame, dict[str, np.ndarray]]:
        """Return a formula, data, and each penalized factor's true group of every level."""
        means = self.means(rng)
        cells = np.indices(means.shape).reshape(means.ndim, -1).repeat(self.replicates, axis=1)
        data = pd.DataFrame(dict(zip("abcd", cells, strict=False)))
        first = ~data.duplicated()
        data["y"] = means[tuple(cells)] + rng.standard_normal(len(data))
        truth = {}
        for axis, name in enumerate(data.columns[:-1]):
            profiles = np.moveaxis(means, axis, 0).reshape(means.shape[axis], -1)
            truth[name] = np.unique(profiles, axis=0, return_inverse=True)[1].ravel()
        formula = "y ~ " + self.joiner.join(f"C({name})" for name in truth)
        truth.pop(self.options.get("unpenalized"), None)
        return formula, data[first | (rng.random(len(data)) >= self.lost)], truth


def _sum(*effects: Any) -> Means:
    return lambda rng: sum(np.ix_(*(np.asarray(e, float) for e in effects)))


def _crossed(means: Any, replicates: int) -> Design:
    return Design(lambda rng: np.asarray(means, float), replicates, " * ")


def _spaced(levels: int, groups: int, gap: float) -> Design:
    """One factor in groups of random sizes, each 1 to 1.5 gaps above the last."""

    def means(rng: np.random.Generator) -> np.ndarray:
        heights = np.cumsum(rng.uniform(gap, 1.5 * gap, groups))
        return np.append(heights, rng.choice(heights, levels - groups))

    return Design(means, 4)


def _chain(means: Any, replicates: int = 4) -> Design:
    return Design(_sum(means), replicates, options={"ordinal": "a"})


def _field(side: int, step: float) -> Design:
    """A square of plots whose two opposite corners lie one and two steps above the rest."""
    plot = np.arange(side**2).reshape(side, side)
    lines = [*plot.tolist(), *plot.T.tolist()]
    edges = [pair for line in lines for pair in itertools.pairwise(line)]
    diagonal = np.add.outer(range(side), range(side)).ravel()
    means = step * ((diagonal < side // 2) + 2 * (diagonal > 2 * side - 2 - side // 2))
    return Design(_sum(means), 4, options={"adjacency": {"a": edges}})


_FORTY = np.repeat([-1.5, -0.5, 0.5, 1.5], 10)
ADDITIVE = {
    **{f"CAS example 1, r{r}": Design(_sum(*EXAMPLE_1.values()), r) for r in (1, 2, 4)},
    **{f"CAS example 2, r{r}": Design(_sum(*EXAMPLE_2.values()), r) for r in (1, 2, 4)},
    "null 8 x 4 x 3, r2": Design(_sum([0] * 8, [0] * 4, [0] * 3), 2),
    **{f"null {k}, r4": Design(_sum([0] * k), 4) for k in (5, 20)},
    **{f"40 in 4 x 5, r{r}": Design(_sum(_FORTY, [0] * 5), r) for r in (4, 10)},
    **{f"5 in 3, r{r}": Design(_sum([0, 0, 1.5, 1.5, 3]), r) for r in (4, 12)},
    "5 in 5, r4": Design(_sum(2 * np.arange(5)), 4),
    "8 in 8, r4": Design(_sum(2.5 * np.arange(8)), 4),
    "3 in 2, r6": Design(_sum([0, 0, 1.5]), 6),
    **{
        f"{levels} in {groups}, r4": _spaced(levels, groups, gap)
        for levels, groups, gap in [(4, 3, 2), (6, 4, 2), (10, 3, 2), (10, 6, 2.5), (20, 4, 2.5)]
    },
    "one odd in 12, r4": Design(_sum([2.5] + [0] * 11), 4),
}
CROSSED = {
    **{f"GASH theta 1, r{r}": _crossed(THETA_1, r) for r in (2, 6)},
    **{f"GASH theta 2, r{r}": _crossed(THETA_2, r) for r in (2, 6)},
    "null 8 x 4, r2": _crossed(np.zeros((8, 4)), 2),
    "2 x 5, r8": _crossed([[0, 0, 1.5, 2, 2], [0, 0, 3, 4.5, 4.5]], 8),
    "3 x 4, r4": _crossed([[0, 0, 1, 2], [0, 0, 1, 2], [1, 1, 3, 1]], 4),
    "4 x 3, all apart, r4": _crossed([[0, 1, 2], [2, 1, 4], [4, 2, 1], [1, 4, 3]], 4),
    "6 in 3 x 3, r3": _crossed(np.repeat([0, 0, 0, 1.5, 1.5, 3], 3).reshape(6, 3), 3),
}
_BLOCKS = {"options": {"unpenalized": "b"}}
OTHER = {
    "null 75 in 3 blocks": Design(_sum([0] * 75, range(3)), 1, **_BLOCKS),
    "null 5 in 4 blocks": Design(_sum([0] * 5, range(4)), 1, **_BLOCKS),
    "12 in 3, in 4 blocks": Design(_sum(np.repeat([0, 2.5, 5], 4), range(4)), 1, **_BLOCKS),
    "CAS example 1, r3, unbalanced": ADDITIVE["CAS example 1, r2"]._replace(replicates=3, lost=0.5),
    "null 12, r8, unbalanced": Design(_sum([0] * 12), 8, lost=0.6),
    "GASH theta 2, r8, unbalanced": _crossed(THETA_2, 8)._replace(lost=0.5),
}
GRAPHS = {
    "ordinal, null 8": _chain([0] * 8),
    "ordinal, 6 in 2": _chain([0, 0, 0, 1.5, 1.5, 1.5]),
    "ordinal, 8 in 3": _chain([0, 0, 0, 2, 2, 4, 4, 4]),
    "ordinal, 20 in 4": _chain(np.repeat([0, 2, 4, 6], 5)),
    "ordinal, 5 in 5": _chain(2.5 * np.arange(5)),
    "field of 25, null": _field(5, 0),
    "field of 25 in 3": _field(5, 2.5),
    "field of 100 in 3": _field(10, 3),
}
