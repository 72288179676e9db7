"""The GASH paper's competitors: test every component of the difference between two levels."""

from functools import partial

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design
from casanova.inference.comparisons import Pairs
from casanova.linear.estimates import Estimates
from casanova.linear.multiple.adjust import adjust_pvalues
from casanova.models.fitted import Fitted
from casanova.penalized.penalty.effects import EffectSpace
from casanova.penalized.penalty.options import PenaltyOptions
from casanova.penalized.penalty.weights import profile_groups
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

    def __init__(self, design: Design, options: PenaltyOptions) -> None:
        plain = PenaltyOptions("gash", False, options.coding, unpenalized=options.unpenalized)
        self.space = space = EffectSpace(design, plain)
        self.pairs = {f: space.graphs[f].pairs() for f in space.factors}
        parts = [profile_groups(space, f, *pairs) for f, pairs in self.pairs.items()]
        self.rows = Penalty.join(parts)
        self.factor = np.repeat(space.factors, [len(part.weights) for part in parts])
        # Two rows are one component if they agree, up to sign, for all allowed effects. With two
        # levels of b, (a1b1 - a2b1) and (a1b2 - a2b2) do, since each row of a:b sums to zero.
        # Agreeing at one random allowed point proves it, short of a coincidence.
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


def _coded_effects(space: EffectSpace, fit: Fitted) -> Estimates:
    """Return the full model's effects as the penalty sees them, and then the number zero."""
    (centre, scale), basis, parts = space.standard, fit.ls.basis, []
    for factors, own in space.penalized:
        # Each covariate is centre + scale * z; this gathers the coefficient of one product of z.
        multipliers = [
            float(np.prod([(scale if j in own else centre)[j] for j in block.product]))
            * (set(own) <= set(block.product))
            for block in basis.blocks
        ]
        table = fit.ls.estimate(basis.marginal(factors, multipliers))
        parts.append(table.apply(partial(space.grid.centre, factors)))
    effects = Estimates.stack(parts)
    if space.options.coding == "reference":
        coded = space.basis(space.singletons)
        padded = np.pad(coded, ((0, sum(space.sizes) - space.size), (0, 0)))
        summed = np.transpose([space.sum_to_zero(column)[: space.size] for column in padded.T])
        effects = effects.apply(partial(np.matmul, coded @ np.linalg.pinv(summed)))
    return effects.apply(lambda values: np.concatenate([values, 0 * values[:1]]))


class ProfileTests:
    """The t tests of all components, on the full model's error. `values` are NaN if unknown."""

    def __init__(self, profiles: Profiles, fit: Fitted) -> None:
        fit.require_error()
        self.profiles, rows = profiles, profiles.rows
        effects = _coded_effects(profiles.space, fit)
        self.values, se, df = fit.differences(effects, rows.plus, rows.minus)
        pairs = Pairs(fit, effects, rows.plus, rows.minus, self.values, se, df)
        self._raw = pairs.pvalues("none")

    def pvalues(self, method: str, f: int | None = None) -> Floats:
        """Return each row's p-value, adjusted over the whole model or over factor `f`."""
        profiles = self.profiles
        tested: Ints = np.unique(
            profiles.component
            if f is None
            else profiles.component[profiles.rows.per_row(profiles.factor) == f]
        )
        adjusted = np.full(len(profiles.distinct), np.nan)
        adjusted[tested] = adjust_pvalues(self._raw[profiles.distinct[tested]], method)
        return adjusted[profiles.component]
