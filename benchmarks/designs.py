"""Designs whose true groups are known, for measuring how often a rule finds them.

The errors have an sd of 1 unless a design says otherwise. In the names, "5 in 3" is five levels in
three groups, "null 5" is five equal levels, and "r4" is four replicates.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.workloads import EXAMPLE_1, EXAMPLE_2, THETA_1, THETA_2, effect_of, soil, table

# A formula, its data, and the true group of every level of each factor.
Drawn = tuple[str, pd.DataFrame, dict[str, np.ndarray]]
Means = Callable[[np.random.Generator], np.ndarray]


class Design(NamedTuple):
    """Cell means, replicates, the operator between factors, and options of the model."""

    means: Means
    replicates: int
    joiner: str = " + "
    options: dict[str, Any] = {}  # noqa: RUF012
    # The share of rows that is lost, though never a cell's first.
    lost: float = 0.0

    def draw(self, rng: np.random.Generator) -> Drawn:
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


def _groups(effects: Sequence[float]) -> dict[str, np.ndarray]:
    return {"a": np.unique(effects, return_inverse=True)[1]}


def noisy_levels(effects: Sequence[float], rng: np.random.Generator) -> Drawn:
    """Ten rows of each level. The first level, the fourth and so on have an sd of 4."""
    a = np.arange(len(effects)).repeat(10)
    y = rng.normal(np.take(effects, a), np.where(a % 3, 1, 4))
    return "y ~ C(a)", pd.DataFrame({"a": a, "y": y}), _groups(effects)


def patchy_field(effects: Sequence[float], rng: np.random.Generator) -> Drawn:
    """Six columns that each hold every level, on soil correlated 0.85 down and 0.5 across."""
    data = soil(len(effects), 6, (0.85, 0.5), rng).sort_values(["col", "row"])
    data["a"] = rng.permuted(np.tile(np.arange(len(effects)), (6, 1)), axis=1).ravel()
    data["y"] += np.take(effects, data["a"])
    return "y ~ C(a)", data, _groups(effects)


def count_split_plot(effects: Sequence[float], rng: np.random.Generator) -> Drawn:
    """Counts near 7 in 4 blocks, with 3 subplots. Blocks and whole plots have a log sd of 0.4."""
    data = table(block=4, a=len(effects), b=3)
    error = 0.4 * (effect_of(data, ["block"], rng) + effect_of(data, ["block", "a"], rng))
    data["y"] = rng.poisson(np.exp(2 + np.take(effects, data["a"]) + error))
    return "y ~ C(a) + C(b) + (1 | block / a)", data, _groups(effects)


class StructuredDesign(NamedTuple):
    """Effects of the factor `a`, a function that draws data with them, and the model's options."""

    effects: Sequence[float]
    simulate: Callable[[Sequence[float], np.random.Generator], Drawn]
    options: dict[str, Any]

    def draw(self, rng: np.random.Generator) -> Drawn:
        """Return a formula, data, and the true group of every level of `a`."""
        return self.simulate(self.effects, rng)


_NOISY = noisy_levels, {"variance": "a"}
_PATCHY = patchy_field, {"correlation": "ar1(row):ar1(col)"}
_COUNTS = count_split_plot, {"family": "poisson"}
STRUCTURED = {
    "noisy levels, null 6": StructuredDesign([0] * 6, *_NOISY),
    "noisy levels, 6 in 2": StructuredDesign([0, 0, 0, 0, 2, 2], *_NOISY),
    "patchy field, null 12": StructuredDesign([0] * 12, *_PATCHY),
    "patchy field, 12 in 3": StructuredDesign([0] * 4 + [1] * 4 + [2] * 4, *_PATCHY),
    "counts in a split plot, null 4": StructuredDesign([0] * 4, *_COUNTS),
    "counts in a split plot, 4 in 2": StructuredDesign([0, 0, 1.2, 1.2], *_COUNTS),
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
