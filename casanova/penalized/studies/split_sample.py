"""Choose groups on one part of the rows, and test them on the other."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats
from casanova.classical.model import results_of
from casanova.classical.results import ANOVAResults
from casanova.exceptions import CasanovaError, check_count, check_fraction, warn
from casanova.inference.terms import HypothesisTest, reported
from casanova.models.model import Model
from casanova.penalized.groups.grouping import collapse
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.penalty.effects import EffectSpace
from casanova.penalized.penalty.objective import Objective
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.tune import tune


@dataclass(frozen=True, repr=False)
class Validation:
    """Groups chosen on training rows, and tested on rows that played no part in the choice.

    Attributes
    ----------
    groups : dict
        The groups from the training rows. They may differ from those of all the rows.
    results : ANOVAResults
        The collapsed model on the test rows. Its p-values need no allowance for selection.
    lack_of_fit : HypothesisTest or None
        The test that merged levels are equal, on the test rows; None if it has no df.
    rsquared_train, rsquared_test : float
        The squared correlation of the response with the training fit's predictions, in each part.
    train : Series
        Whether each row was in the training part.

    Examples
    --------
    >>> import casanova
    >>> kenton = casanova.datasets.load("kenton")
    >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
    >>> check = results.validate(seed=1)
    >>> check.shrinkage == check.rsquared_train - check.rsquared_test
    True
    """

    groups: dict[str, list[list[Any]]]
    results: ANOVAResults
    lack_of_fit: HypothesisTest | None
    rsquared_train: float
    rsquared_test: float
    train: pd.Series

    @property
    def shrinkage(self) -> float:
        """The fall in R² from the training rows to the test rows."""
        return self.rsquared_train - self.rsquared_test

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} {len(groups)}" for name, groups in self.groups.items())
        lines = [
            f"Split-sample validation: {self.train.sum()} training rows, "
            f"{(~self.train).sum()} test rows",
            f"R² {self.rsquared_train:.3f} in training, {self.rsquared_test:.3f} in test; "
            f"shrinkage {self.shrinkage:.3f}",
            f"Groups chosen: {counts}",
            repr(self.results.anova_table()),
        ]
        return "\n".join(lines + ([repr(self.lack_of_fit)] if self.lack_of_fit else []))


def _split(space: EffectSpace, model: Model, fraction: float, seed: int) -> tuple[Bools, Objective]:
    """Choose the training rows, trying again until they can compare all the levels."""
    rng = np.random.default_rng(seed)
    for _ in range(200):
        train = model.sampling.split(fraction, rng)
        if train.all() or not train.any():
            continue
        part = Objective(space, model.take(train))
        if (
            all(space.level_weights(part.cells, f).all() for f in range(len(space.graphs)))
            and not part.unpenalized.confounded.size
            and part.quadratic.free_rank < part.limit
            and not (part.saturated and (space.additive or part.likelihood))
        ):
            return train, part
    raise CasanovaError(
        f"No training part of {fraction:.0%} of the rows compares every level and leaves an error "
        "term. Raise fraction=, or use stability()."
    )


def _squared_correlation(y: Floats, predicted: Floats, weight: Floats) -> float:
    """Return the weighted R² of predictions. It is zero if either side is constant."""
    if np.ptp(predicted) <= 1e-12 * np.ptp(y) or np.ptp(y) == 0:
        return 0.0
    cov = np.cov(y, predicted, aweights=weight)
    return float(cov[0, 1] / cov[0, 0] * cov[0, 1] / cov[1, 1])


def validate(whole: Objective, tuning: TuningOptions, fraction: float, seed: int) -> Validation:
    """Choose the groups on a random part of the rows, and test them on the other part."""
    check_fraction("fraction", fraction)
    check_count("seed", seed, 0)
    space, model = whole.space, whole.model.individuals("validate")
    design, rows = model.design, model.design.rows
    train, part = _split(space, model, fraction, seed)
    tuned = tune(Scorer(part), tuning)
    if not tuned.converged:
        warn("The solver did not converge on the training rows.")
    trained = LabelledFit(tuned, tuning)
    groupings = trained.groupings
    collapsed = model.on(collapse(design, groupings, trained.vanished())).take(~train)
    full = model.take(~train).fitted
    if not collapsed.fitted.df:
        raise CasanovaError("The test rows leave no residual degrees of freedom. Lower fraction=.")
    lack_of_fit = None
    if full.df and full.ls.rank > collapsed.fitted.ls.rank:
        null = "what the fit merged or dropped has no effect"
        lack_of_fit = reported(full, "Lack of fit", null, full.versus(collapsed.fitted))
    predicted = trained.values_at(rows.codes, rows.numerics)
    predicted = design.family.mean_of_rows(rows, predicted)
    before, after = (
        _squared_correlation(rows.y[chosen], predicted[chosen], rows.weight[chosen])
        for chosen in (train, ~train)
    )
    groups = {grouping.factor.name: grouping.lists() for grouping in groupings}
    return Validation(
        groups=groups,
        results=results_of(collapsed),
        lack_of_fit=lack_of_fit,
        rsquared_train=before,
        rsquared_test=after,
        train=pd.Series(train, design.index),
    )
