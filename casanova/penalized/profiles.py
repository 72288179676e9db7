"""Test whether two levels have the same profile, as the GASH paper's competing methods do.

In ``y ~ a * b``, the levels a1 and a2 can differ in their main effects, and in their interaction
effects at each level of b. Each of these differences is a *component*. Every component gets a t
test, and the two levels are declared different if any test is significant.
"""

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
        For each factor, the first and the second level of every pair.
    rows : Penalty
        The components of all the pairs, one in each row, with those of a pair together.
    factor : array
        The factor that each pair belongs to.
    component, distinct : arrays
        Several rows can hold the same component. `component` numbers the different ones, and
        `distinct` gives one row that holds each.
    """

    def __init__(self, design: Design, options: PenaltyOptions) -> None:
        plain = PenaltyOptions("gash", False, options.coding, unpenalized=options.unpenalized)
        self.space = space = EffectSpace(design, plain)
        self.pairs = {f: space.graphs[f].pairs() for f in space.factors}
        parts = [profile_groups(space, f, *pairs) for f, pairs in self.pairs.items()]
        self.rows = Penalty.join(parts)
        self.factor = np.repeat(space.factors, [len(part.weights) for part in parts])
        # Two rows hold the same component if they are equal, up to sign, whatever the effects are.
        # With two levels of b, that is so for (a1b1 - a2b1) and (a1b2 - a2b2), since interaction
        # effects sum to zero. It is enough to compare the rows at one random set of effects.
        basis = space.basis(space.singletons)
        generic = np.abs(
            self.rows.differences(basis @ np.random.default_rng(0).random(basis.shape[1]))
        )
        order = np.argsort(generic)
        new = np.diff(generic[order], prepend=-1) > 1e-14
        self.distinct, self.component = order[new], (np.cumsum(new) - 1)[np.argsort(order)]

    def by_pair(self, values: Floats | Bools, reduce: np.ufunc) -> Floats:
        """Combine the values of each pair's components into one, with a ufunc such as `fmin`."""
        return reduce.reduceat(values, self.rows.starts[:-1])


def _coded_effects(space: EffectSpace, fit: Fitted) -> Estimates:
    """Return the full model's effects in the layout of `space`, followed by a zero."""
    (centre, scale), basis, parts = space.standard, fit.ls.basis, []
    for factors, own in space.penalized:
        # A covariate is centre + scale * z. Collect what multiplies this table's product of z.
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
    """The t tests of all components. `values` has the estimates, with NaN where there is none."""

    def __init__(self, profiles: Profiles, fit: Fitted) -> None:
        fit.require_error()
        self.profiles, rows = profiles, profiles.rows
        effects = _coded_effects(profiles.space, fit)
        self.values, se, df = fit.differences(effects, rows.plus, rows.minus)
        pairs = Pairs(fit, effects, rows.plus, rows.minus, self.values, se, df)
        self._raw = pairs.pvalues("none")

    def pvalues(self, method: str, f: int | None = None) -> Floats:
        """Return each component's p-value, adjusted over the whole model or over factor `f`."""
        profiles = self.profiles
        tested: Ints = np.unique(
            profiles.component
            if f is None
            else profiles.component[profiles.rows.per_row(profiles.factor) == f]
        )
        adjusted = np.full(len(profiles.distinct), np.nan)
        adjusted[tested] = adjust_pvalues(self._raw[profiles.distinct[tested]], method)
        return adjusted[profiles.component]
