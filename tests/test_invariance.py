"""No public result depends on the units, the order of the rows, the levels' names or the engine.

Each kind of model is fitted to one unbalanced trial, and again after a change that should not
matter. The second set of answers is taken back to the first one's units and names, and compared.
A lazy engine only changes how the rows are summed, so by default it is judged by the ANOVA table,
the means and the variances. Set CASANOVA_EXHAUSTIVE=1 to compare every result in every case.
"""

import functools
import itertools
from dataclasses import dataclass, field

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

from casanova import CasanovaError
from tests.helpers import quiet
from tests.model_kinds import EXHAUSTIVE, KINDS, OTHER_LINKS, split_plot

ALL_KINDS = KINDS | OTHER_LINKS
DATA = split_plot(6, seed=3).drop([4, 29, 50, 51]).reset_index(drop=True)
# The new names sort in another order, so that each factor gets another reference level.
NAMES = {
    "a": {"a0": "Tyne", "a1": "Avon: 2", "a2": "Wye", "a3": "Dee"},
    "b": {"b0": 30, "b1": 100, "b2": 4},
    "block": {f"r{i}": f"site {name}" for i, name in enumerate("DFABEC")},
    "plot": {name: f"n{i * 7 % 24}" for i, name in enumerate(DATA["plot"].unique())},
}
LAZY = {"lazy polars": lambda data: pl.from_pandas(data).lazy(), "duckdb": duckdb.from_df}
ENGINES = {"pandas": lambda data: data, "polars": pl.from_pandas, **LAZY}
# A family with random terms is slow to penalize, so by default two such kinds stand for them all.
SLOW_TO_PENALIZE = {
    name for name, kind in ALL_KINDS.items() if kind.random and not kind.family.normal
} - {"mixed poisson", "asymptotic gamma"}
TESTS = ["df", "df_denom", "F", "chi2", "PR(>F)", "PR(>Chi)"]
MEASUREMENTS = ["y", "sloped", "patchy", "size", "base"]


@dataclass(frozen=True)
class Change:
    """Multiply the measurements by `unit`, shuffle the rows by `seed`, and rename the levels."""

    unit: float = 1.0
    seed: int | None = None
    names: dict = field(default_factory=dict)
    engine: str = "pandas"

    def rows(self):
        data = DATA if self.seed is None else DATA.sample(frac=1, random_state=self.seed)
        renamed = {column: data[column].map(names) for column, names in self.names.items()}
        scaled = {column: data[column] * self.unit for column in [*MEASUREMENTS, "x", "area"]}
        return data.assign(**renamed, **scaled)

    def name(self, factor, level):
        return self.names.get(factor, {}).get(level, level)

    def old(self, label):
        """Take a level, or a tuple of levels, back to its first name."""
        if isinstance(label, tuple):
            return tuple(map(self.old, label))
        return {new: old for each in self.names.values() for old, new in each.items()}.get(
            label, label
        )

    def restored(self, table):
        return table.set_axis([str(self.old(label)) for label in table.index]).sort_index()


CHANGES = {
    "polars": Change(unit=1e6, seed=1, names=NAMES, engine="polars"),
    "lazy polars": Change(unit=1e-6, seed=2, engine="lazy polars"),
    "duckdb": Change(seed=3, names=NAMES, engine="duckdb"),
}
if EXHAUSTIVE:
    CHANGES["pandas"] = Change(unit=1e-6, seed=4)


def refusal(kind):
    """Return why a lazy frame cannot serve this kind of model, or None if it can."""
    reasons = {
        "cannot be computed by a lazy frame's engine": "log" in kind.response,
        "needs the individual rows": kind.robust,
        "The covariate 'x' needs rows": "x |" in kind.random,
        "uses each row's time or position": "correlation" in kind.options,
        "cannot be found from cell means": kind.family.name == "beta",
    }
    # Without a family or clusters, HC3 needs only each cell's sum of squares.
    return None if kind == KINDS["HC3"] else next(filter(reasons.get, reasons), None)


@dataclass(frozen=True)
class Units:
    """The factors by which a change multiplies a row's response, a mean, and an effect."""

    row: float
    mean: float
    effect: float

    @classmethod
    def of(cls, kind, change):
        row = change.unit if any(name in kind.response for name in MEASUREMENTS) else 1.0
        mean = row / change.unit if "exposure" in kind.options else row
        power = 0 if "log" in kind.response else getattr(kind.family.link, "exponent", 0)
        return cls(row, mean, row**power)


def pairs(results, change, unit, **options):
    """Return a table of pairs, with each pair turned to the order of the first names."""
    table = results.pairwise("a", **options)
    first, second = (table[name].map(change.old).to_numpy() for name in ("level1", "level2"))
    sign = np.where(first < second, 1, -1)
    found = {
        "diff": sign * table["diff"] / unit,
        "statistic": sign * table["statistic"],
        "se": table["se"] / unit,
        "width": (table["upper"] - table["lower"]) / unit,
    }
    within = table[options["by"]].map(change.old) if "by" in options else [""] * len(table)
    labels = [f"{b} {sorted(pair)}" for b, *pair in zip(within, first, second, strict=True)]
    return table[["df", "p_value"]].assign(**found).set_axis(labels).sort_index()


def variances(results, change, units):
    found = results.variance_components / units.effect**2
    found[found.index.str.startswith("x |")] *= change.unit**2
    old_names = {
        f"Residual ({factor} = {new})": f"Residual ({factor} = {old})"
        for factor, names in change.names.items()
        for old, new in names.items()
    }
    return found.rename(old_names).sort_index()


def means(results, term, change, units):
    table = change.restored(results.means(term, scale="response"))
    return table / np.where(table.columns == "df", 1, units.mean)


def predictions(results, kind, change, units):
    found = results.predict(change.rows()).sort_index()
    return found - np.log(units.row) if "log" in kind.response else found / units.row


def chief_answers(results, kind, change, units):
    yield "type 2", results.anova_table().filter(TESTS)
    yield "means", means(results, "a", change, units)
    if kind.structured:
        yield "variances", variances(results, change, units)
        yield "correlations", results.correlations


def other_answers(results, kind, change, units):
    for typ in (1, 3):
        yield f"type {typ}", results.anova_table(typ).filter(TESTS)
    yield "simple effects", change.restored(results.anova_table(by="b").filter(TESTS))
    yield "cell means", means(results, "a:b", change, units)
    for term, adjust in itertools.product(("a", "a:b"), ("tukey", "groups")):
        letters = results.letters(term, adjust, order="descending")
        yield f"{adjust} letters of {term}", change.restored(letters)
    yield "groups within b", change.restored(results.letters("a", "groups", by="b"))
    yield "pairs", pairs(results, change, units.effect)
    yield "pairs within b", pairs(results, change, units.effect, by="b", adjust="bonferroni")
    weights = {change.name("a", f"a{i}"): w for i, w in enumerate([1, 1, -2, 0])}
    contrast = results.contrast("a", weights).reset_index(drop=True)
    yield "contrast", contrast[["estimate", "se"]] / units.effect
    yield "test of a contrast", contrast[["df", "p_value"]]
    precision = results.precision("a")
    yield "precision", precision["sed":] / units.effect
    yield "cv", precision[["cv"]]
    ranking = change.restored(results.ranking("a"))
    # Under a log link the units shift the means, so they are compared about their average.
    yield "ranking", (ranking[["mean", "predicted"]] - ranking["mean"].mean()) / units.effect
    yield "contenders", ranking["contender"]
    yield "p_top", ranking["p_top"]
    yield "doubts", sorted(results.doubts.index)
    yield "predictions", predictions(results, kind, change, units)
    if kind.random:
        effects = pd.DataFrame(results.random_effects["block"]).iloc[:, 0]
        yield "random effects", change.restored(effects) / units.effect
        yield "heritability", pd.Series([results.heritability("block")])


def penalized_answers(model, kind, change, units):
    for criterion in ("bic", "posterior"):
        results = model.fit(criterion, **kind.settings)
        groups = {
            factor: sorted(sorted(map(change.old, group)) for group in found)
            for factor, found in results.groups.items()
        }
        yield f"groups by {criterion}", (groups, results.df_model, results.converged)
        yield f"predictions by {criterion}", predictions(results, kind, change, units)
        yield f"doubts by {criterion}", sorted(results.doubts.index)
    if EXHAUSTIVE or kind.family.normal:
        yield "probabilities", results.posterior().probability


def answers(name, terms, in_full, change):
    kind, data = ALL_KINDS[name], ENGINES[change.engine](change.rows())
    given = kind, change, Units.of(kind, change)
    with quiet():
        results = kind.classical(terms, data)
        found = dict(chief_answers(results, *given))
        if in_full:
            found.update(other_answers(results, *given))
        if in_full and not kind.robust and (EXHAUSTIVE or name not in SLOW_TO_PENALIZE):
            found.update(penalized_answers(kind.penalized(terms, data), *given))
    return found


@functools.cache
def first_answers(name, terms, in_full):
    return answers(name, terms, in_full, Change())


def agree(found, expected):
    if not isinstance(expected, pd.DataFrame | pd.Series):
        return found == expected
    found, expected = pd.DataFrame(found), pd.DataFrame(expected)
    if not (found.index.equals(expected.index) and found.columns.equals(expected.columns)):
        return False
    if not all(map(pd.api.types.is_float_dtype, expected.dtypes)):
        return found.equals(expected)
    return np.allclose(found, expected, rtol=2e-4, atol=1e-6, equal_nan=True)


@pytest.mark.parametrize("engine", CHANGES)
@pytest.mark.parametrize("name", ALL_KINDS)
def test_a_change_that_should_not_matter_changes_no_result(name, engine):
    kind, change, lazy = ALL_KINDS[name], CHANGES[engine], engine in LAZY
    # With a mean for each cell, every link would give the same fit, so those models are additive.
    terms = ("C(a) * C(b)" if kind.family.normal else "C(a) + C(b)") + " + x" * (not lazy)
    asked = name, terms, EXHAUSTIVE or not lazy
    if lazy and refusal(kind):
        with pytest.raises(CasanovaError, match=refusal(kind)):
            answers(*asked, change)
        return
    found, expected = answers(*asked, change), first_answers(*asked)
    changed = [key for key in expected if not agree(found[key], expected[key])]
    assert not changed, "\n\n".join(f"{key}\n{found[key]}\n{expected[key]}" for key in changed)
