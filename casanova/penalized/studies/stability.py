"""Measure how stable the groups are, by repeating the whole tuned fit on bootstrap samples."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from casanova.exceptions import known_options, warn
from casanova.groupings.partition import Partition, is_dropped
from casanova.models.fitted import no_error_left
from casanova.models.model import Model
from casanova.models.sampling import Resampler
from casanova.penalized.groups.grouping import Grouping
from casanova.penalized.penalty.effects import EffectSpace
from casanova.penalized.studies.repeat import repeat
from casanova.penalized.studies.together import draw_together
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.tune import scorer_for, tune
from casanova.report.noted import noted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Stability:
    """How often a grouping recurs in resampled data.

    Attributes
    ----------
    together : dict of DataFrame
        For each factor, the share of draws in which two levels merged.
    selected : Series
        The share of draws in which each factor was not dropped.
    same : Series
        The share of draws that gave each factor exactly the fitted groups.
    draws : int

    Examples
    --------
    >>> import casanova
    >>> kenton = casanova.datasets.load("kenton")
    >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
    >>> results.stability(draws=20).together["design"].shape
    (4, 4)
    """

    together: dict[str, pd.DataFrame]
    selected: pd.Series
    same: pd.Series
    draws: int
    _groupings: list[Grouping]
    _space: EffectSpace

    @known_options
    def plot(self, factor: Any = None, *, labels: Any = None, ax: "Axes | None" = None) -> "Figure":
        """Plot `together` as a heat map, with the fitted groups outlined.

        Parameters
        ----------
        factor : str, optional
            The default is the penalized factor with the most levels.
        labels : dict, optional
            Names to show for the factor and its levels.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> figure = results.stability(draws=20).plot("design")
        """
        key = f"share of {self.draws:,} draws merged"
        return draw_together(self._space, self._groupings, self.together, factor, key, ax, labels)

    def _table(self) -> pd.DataFrame:
        table = pd.DataFrame({"selected": self.selected, "same groups": self.same}).round(2)
        note = (
            f"Of {self.draws:,} bootstrap samples, these shares kept the factor in the model, and "
            "gave it the same groups as the fit."
        )
        return noted(table, [note])

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str | None:
        return self._table()._repr_html_()


def _draw(
    space: EffectSpace,
    tuning: TuningOptions,
    model: Model,
    resample: Resampler,
    rng: np.random.Generator,
) -> tuple[Partition, bool]:
    """Tune and fit one bootstrap sample. Return its groups, and whether the solver converged."""
    tuned = tune(scorer_for(space, model.with_rows(resample(rng)), tuning), tuning)
    return tuned.partition, tuned.converged


def bootstrap(
    tuned: TunedFit,
    groupings: list[Grouping],
    tuning: TuningOptions,
    draws: int,
    seed: int,
    n_jobs: int,
    progress: bool | None,
) -> Stability:
    """Count how often the groups recur in bootstrap samples.

    The samples are drawn about the fit of the full model. A saturated model leaves no residuals, so
    its samples are drawn about the chosen fit.
    """
    objective, space = tuned.scorer.objective, tuned.scorer.space
    design, about = space.design, tuned.scored() if objective.saturated else objective.unpenalized
    if about.rank >= objective.limit:
        raise no_error_left(design)
    model = objective.model.individuals("stability") if design.frequencies else objective.model
    resample = model.sampling.resampler(
        objective.predictor(about.effects, model.design.rows), about.rank
    )
    together = [np.zeros((len(groups), len(groups))) for groups in tuned.partition]
    selected, same = np.zeros((2, len(together)))
    failed = 0
    draw = functools.partial(_draw, space, tuning, model, resample)
    for partition, converged in repeat(draw, draws, (seed,), n_jobs, progress, "bootstrap"):
        failed += not converged
        for f, groups in enumerate(partition):
            together[f] += groups[:, None] == groups
            selected[f] += not is_dropped(space, partition, f)
            same[f] += np.array_equal(groups, tuned.partition[f])
    if failed:
        warn(f"The solver did not converge in {failed} of the {draws} draws.")
    names = [factor.name for factor in design.factors]
    tables = {
        name: pd.DataFrame(
            counts[np.ix_(g.cells.order, g.cells.order)] / draws, g.cells.index(), g.cells.index()
        )
        for name, counts, g in zip(names, together, groupings, strict=True)
    }
    return Stability(
        together=tables,
        selected=pd.Series(selected / draws, names),
        same=pd.Series(same / draws, names),
        draws=draws,
        _groupings=groupings,
        _space=space,
    )
