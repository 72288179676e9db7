"""Simple effects: tests of each term within each level of another factor.

In ``y ~ a * b``, the simple effect of a at the level b1 says that the means of a1:b1, a2:b1 and so
on are equal. Unlike a separate analysis of the rows at b1, it uses the whole model's error. The
means are marginal means, so the tests are those of ``joint_tests(by=)`` in R's emmeans.
"""

from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.design import Design
from casanova.design.estimands.labels import Cells, level_index, why_not_estimable
from casanova.design.estimands.reference import held_notes
from casanova.exceptions import CasanovaError, warn
from casanova.inference.effect_sizes import partial_eta_squared
from casanova.inference.functions import annotated, marginal_means, slopes
from casanova.inference.terms import columns_of_tests, type_of_table
from casanova.linear.estimates import TOLERANCE, Estimates
from casanova.linear.grid import Block, Factors
from casanova.models.fitted import Fitted, Test


def _terms_within(design: Design, by: Factors) -> dict[str, list[Block]]:
    """Name each term that is left when `by` is held fixed, and list its tables of effects."""
    names: dict[Block, str] = {}
    for (factors, product), term in design.effect_tables.items():
        rest = Block(tuple(f for f in factors if f not in by), product)
        if term is not None and (rest.factors or product):
            name = ":".join(design.variables[v].name for v in term.variables if v not in by)
            names.setdefault(rest, name)
    return {name: [rest for rest in names if names[rest] == name] for name in names.values()}


def _effects_within(fit: Fitted, rest: Block, by: Factors) -> tuple[Estimates, Ints]:
    """Return a table's effects within every cell of `by`, and the cell that each belongs to."""
    grid = fit.design.grid
    factors = grid.closed((*rest.factors, *by))
    if rest.product:
        values = slopes(fit, Block(factors, rest.product))
    else:
        values = marginal_means(fit, Cells.of(fit.design, factors))

    def centre(table: Floats) -> Floats:
        for f in grid.free(factors):
            if f not in by:
                table = table - grid.average(factors, f, table)[grid.siblings(factors, f)]
        return table

    return values.apply(centre), grid.project(factors, by)


def _estimable_part(effects: Estimates) -> Estimates:
    """Return all the combinations of some effects that do not involve an empty cell."""
    if effects.estimable.all():
        return effects
    directions, sizes, _ = np.linalg.svd(effects.defect)
    return effects.combine(directions[:, (sizes > TOLERANCE * effects.size.max()).sum() :].T)


def simple_effects(fit: Fitted, by: Any, typ: Any, effect_sizes: bool) -> pd.DataFrame:
    """Return the test of each term within each level of `by`."""
    if type_of_table(typ) == 1:
        raise CasanovaError(
            "Tests within each level compare marginal means, so the order of the terms plays no "
            "part in them. Leave out typ=1."
        )
    fit.require_error()
    design, cells = fit.design, Cells.of(fit.design, fit.design.find_factors(by))
    terms = _terms_within(design, cells.given)
    if not terms:
        raise CasanovaError(
            f"The model has no other term to test within each level of {cells.name}. Leave out by=."
        )
    tables = {
        name: [_effects_within(fit, rest, cells.given) for rest in rests]
        for name, rests in terms.items()
    }
    tests, reduced, untested = [], [], []
    for cell, label in zip(cells.order, cells.labels(), strict=True):
        for name, parts in tables.items():
            effects = Estimates.stack([e.take(np.flatnonzero(own == cell)) for e, own in parts])
            known = _estimable_part(effects)
            test = fit.test(known) if len(known.size) else Test(0, np.nan, np.nan)
            tests.append(test)
            reduced += [f"{name} within {label}"] * (known is not effects)
            untested += [f"{name} within {label}"] * bool(test.df and np.isnan(test.df_denom))
    levels = [level_index(cells.levels((f,)), design.factors[f].name) for f in cells.shown]
    index = pd.MultiIndex.from_arrays(
        [
            *(each.repeat(len(terms)) for each in levels),
            pd.Index([*terms] * len(cells), name="term"),
        ]
    )
    table = pd.DataFrame(columns_of_tests(fit, tests, error_df=True, mean_squares=True), index)
    if effect_sizes:
        table["partial_eta_sq"] = partial_eta_squared(fit, tests)
    problems = []
    if reduced:
        problems.append(
            f"Only the df that can be estimated are tested for {', '.join(reduced[:12])}"
            f"{' and others' * (len(reduced) > 12)}: {why_not_estimable(design)}."
        )
    if untested:
        problems.append(f"{len(untested):,} of these tests cannot be made: {fit.why_undefined}.")
    for problem in problems:
        warn(problem)
    note = (
        f"Each row compares marginal means within one level of {cells.name}, with the whole "
        "model's error. The p-values are not adjusted for the number of levels."
    )
    return annotated(fit, table, [note, *held_notes(design, cells), *problems])
