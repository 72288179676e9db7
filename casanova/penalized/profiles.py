"""The GASH paper's competitors: test every component of the difference between two levels."""

from functools import cached_property

import numpy as np
from scipy import special

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design
from casanova.inference.functions import t_ratio
from casanova.linear.adjust import adjust_pvalues
from casanova.linear.sample import Sample
from casanova.models.fitted import no_error_left
from casanova.penalized.loss import TIE, Loss
from casanova.penalized.options import Options
from casanova.penalized.penalties import profile_groups
from casanova.penalized.space import EffectSpace
from casanova.solvers.problem import Penalty


class Profiles:
    """Every pair of levels of the penalized factors, with the components of its difference.

    Attributes
    ----------
    pairs : dict
        The first and second levels of each factor's pairs.
    rows : Penalty
        One group of components per pair; `factor` says whose pair it is.
    component, distinct : arrays
        A difference can belong to several pairs. These give each row's number among the distinct
        ones, and one row for each of those.
    """

    def __init__(self, design: Design, options: Options) -> None:
        plain = Options("gash", False, options.coding, unpenalized=options.unpenalized)
        self.space = space = EffectSpace(design, plain)
        self.pairs = {f: space.levels[f].pairs(successive=False) for f in space.factors}
        parts = [profile_groups(space, f, *pairs) for f, pairs in self.pairs.items()]
        self.rows = Penalty.join(parts)
        self.factor = np.repeat(space.factors, [len(part.weights) for part in parts])
        basis = space.basis(space.singletons)
        generic = np.abs(
            self.rows.differences(basis @ np.random.default_rng(0).random(basis.shape[1]))
        )
        order = np.argsort(generic)
        new = np.diff(generic[order], prepend=-1) > 1e-14
        self.distinct, self.component = order[new], (np.cumsum(new) - 1)[np.argsort(order)]

    def by_pair(self, values: Floats | Bools, reduce: np.ufunc) -> Floats:
        """Reduce one value per row to one per pair."""
        return reduce.reduceat(values, self.rows.starts[:-1])


class ProfileTests:
    """The t tests of all components, on the full model's error."""

    def __init__(self, profiles: Profiles, sample: Sample) -> None:
        self.profiles = profiles
        self._loss = Loss(profiles.space, sample)
        if self._loss.saturated:
            raise no_error_left(profiles.space.design)

    @cached_property
    def values(self) -> Floats:
        """The estimate of each row; NaN where it has none."""
        estimable = self.profiles.rows.squared_lengths(self._loss.unpenalized.null) < 1e-12
        return np.where(estimable, self.profiles.rows.differences(self._loss.problem.ols), np.nan)

    @cached_property
    def _raw(self) -> Floats:
        loss, factor = self._loss, self._loss.unpenalized.factor
        df = loss.nobs - loss.rank
        variance = (
            self.profiles.rows.squared_lengths(loss.basis @ factor.colour(np.eye(factor.rank)))
            * loss.problem.ssr
            / df
        )
        return 2 * special.stdtr(
            df, -np.abs(t_ratio(self.values, np.sqrt(variance), loss.tie / TIE))
        )

    def pvalues(self, method: str, f: int | None = None) -> Floats:
        """Return each row's p-value, adjusted over the whole model or over factor `f`."""
        profiles = self.profiles
        family: Ints = np.unique(
            profiles.component
            if f is None
            else profiles.component[profiles.rows.per_row(profiles.factor) == f]
        )
        adjusted = np.full(len(profiles.distinct), np.nan)
        adjusted[family] = adjust_pvalues(self._raw[profiles.distinct[family]], method)
        return adjusted[profiles.component]
