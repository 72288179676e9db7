"""Effect sizes for the rows of an ANOVA table: eta squared and its relatives."""

from collections.abc import Sequence

import numpy as np

from casanova.arrays import Floats
from casanova.design.design import Design
from casanova.exceptions import CasanovaError
from casanova.linear.mixed.clusters import constant_within
from casanova.linear.sample import number_cells
from casanova.models.fitted import Fitted, Test


def refusal() -> CasanovaError:
    """Return the error for a table whose tests do not rest on sums of squares."""
    return CasanovaError(
        "Effect sizes are shares of sums of squares, which this table does not have. Leave out "
        "effect_sizes=, and report differences with pairwise()."
    )


def partial_eta_squared(fit: Fitted, tests: Sequence[Test]) -> Floats:
    """Return each term's sum of squares as a share of itself plus that of its own error.

    That share is ``df * F / (df * F + df_denom)``, which also serves where the error is a mixture
    of strata and has no sum of squares.
    """
    df, df_denom, statistic, _ = np.array(tests, float).reshape(-1, 4).T
    if np.isnan(fit.residual_variance) or np.isinf(df_denom).any():
        raise refusal()
    with np.errstate(divide="ignore"):
        return 1 / (1 + df_denom / (df * statistic))


def of_least_squares(fit: Fitted, tests: Sequence[Test]) -> dict[str, Floats]:
    """Return eta squared, partial eta squared and omega squared, for a model with one error."""
    if fit.refits.deviance_name != "sum_sq":
        raise refusal()
    df, _, _, sum_sq = np.array(tests, float).reshape(-1, 4).T
    # Where the terms themselves make up the constant, their sums of squares include the mean.
    total = fit.ls.sample.total_ss(fit.design.has_constant)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "eta_sq": sum_sq / total,
            "partial_eta_sq": sum_sq / (sum_sq + fit.deviance),
            "omega_sq": (sum_sq - df * fit.scale) / (total + fit.scale),
        }


def is_balanced(design: Design) -> bool:
    """Tell whether the sums of squares split into error strata, as in R's ``aov`` with ``Error``.

    Every unit of a random term must have each combination of the factors that vary within units,
    equally often. Groups of subjects may differ in size.
    """
    cells = design.cells
    if design.covariates or np.ptp(cells.weight / cells.count) > 1e-12 * cells.weight.max():
        return False
    for unit in (*cells.random, *([] if cells.series is None else [cells.series])):
        varying = [f for f, code in enumerate(cells.codes) if not constant_within(unit, code)]
        codes, sizes = [cells.codes[f] for f in varying], [design.sizes[f] for f in varying]
        combination, found = number_cells(codes, sizes, len(unit))
        units = np.count_nonzero(np.bincount(unit))
        both, pairs = number_cells([unit, combination], [unit.max() + 1, len(found)], len(unit))
        if len(pairs) < units * len(found) or np.ptp(np.bincount(both, cells.count)):
            return False
    return True
