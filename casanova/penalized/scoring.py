"""Apply one method to a simulated data set, and score its groups against the truth."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.design import Design
from casanova.design.labels import Cells, why_not_estimable
from casanova.exceptions import (
    CasanovaError,
    check_choice,
    check_fraction,
    unknown,
    warn,
)
from casanova.inference.comparisons import Pairs
from casanova.inference.functions import marginal_means
from casanova.models.kinds import model_for
from casanova.penalized import penalties
from casanova.penalized.diagnosis import diagnose
from casanova.penalized.loss import Loss
from casanova.penalized.options import Options, Settings, fit_settings, model_options
from casanova.penalized.profiles import Profiles, ProfileTests
from casanova.penalized.space import EffectSpace
from casanova.penalized.tuning import tune

TESTS = ("tukey", "bonferroni", "bh", "holm", "none")
_MODEL = [field.name for field in fields(Options)]
_FIT = [field.name for field in fields(Settings)]


def _measures(found: Bools, true: Bools) -> dict[str, float]:
    """Score the differences that a method declares against the true ones."""

    def share(part: Bools, whole: Bools, empty: float) -> float:
        return float((part & whole).sum() / whole.sum()) if whole.any() else empty

    return {
        "power": share(found, true, np.nan),
        "specificity": share(~found, ~true, np.nan),
        "fsr": share(~true, found, 0.0),
        "fcr": share(true, ~found, 0.0),
        "significant": float(found.sum()),
        "collapsed": float((~found).sum()),
    }


class Method:
    """One rule, which declares pairs of levels, and perhaps their components, different."""

    def __init__(self, design: Design, truth: Floats, spec: Mapping[str, Any]) -> None:
        for key in spec:
            if key not in (known := [*_MODEL, *_FIT, "adjust", "alpha", "on"]):
                raise unknown("option", key, known)
        self.adjust, self.alpha = spec.get("adjust"), spec.get("alpha", 0.05)
        options = model_options(design, **{key: spec[key] for key in _MODEL if key in spec})
        self.space, self.profiles = EffectSpace(design, options), Profiles(design, options)
        self.on = spec.get(
            "on", "means" if self.space.additive or self.adjust == "tukey" else "profile"
        )
        check_choice("on", self.on, ("means", "profile"))
        check_choice("adjust", self.adjust, (None, *TESTS[self.on == "profile" :]))
        check_fraction("alpha", self.alpha)
        if self.adjust is None:
            penalties.check_size(self.space)
            self.settings = fit_settings(options, **{key: spec[key] for key in _FIT if key in spec})
            for message in diagnose(Loss(self.space, design.cells))[0]:
                warn(message)
        noiseless = Loss(self.profiles.space, design.units.with_response(truth))
        if noiseless.problem.ssr > 1e-16 * noiseless.problem.total:
            raise CasanovaError(
                "The assumed means do not follow the formula. Add the terms that they need."
            )
        if noiseless.unpenalized.null.size:
            raise CasanovaError(
                f"The true groups are not defined, since {why_not_estimable(design)}. "
                "Give every cell a row, or remove the interaction."
            )
        # Equal levels of an ordinal factor need merge only if they are successive.
        self.scored = np.concatenate(
            [
                np.diff(self.space.levels[f].position[np.array(pairs)], axis=0)[0] == 1
                if f in options.ordinal
                else np.ones(len(pairs[0]), bool)
                for f, pairs in self.profiles.pairs.items()
            ]
        )
        self.true = np.abs(self.profiles.rows.differences(noiseless.problem.ols)) > max(
            noiseless.tie, 1e-12
        )
        self.true_pairs = self.profiles.by_pair(self.true, np.logical_or).astype(bool)[self.scored]

    def _declare(self, design: Design) -> tuple[Bools, Bools | None]:
        profiles, pairs = self.profiles, self.profiles.pairs.items()
        if self.adjust is None:
            choice = tune(Loss(self.space, design.cells), design.units, self.settings)
            if not choice.converged:
                raise CasanovaError('A simulated fit did not converge. Try solver="clarabel".')
            apart = np.concatenate(
                [choice.partition[f][i] != choice.partition[f][j] for f, (i, j) in pairs]
            )
            same_layout = self.space.penalized == profiles.space.penalized
            return apart, profiles.rows.differences(choice.effects) != 0 if same_layout else None
        if self.on == "profile":
            rows = ProfileTests(profiles, design.cells).pvalues(self.adjust) <= self.alpha
            return profiles.by_pair(rows, np.logical_or).astype(bool), rows
        fit, found = model_for(design).fitted, []
        fit.require_error()
        for f, (first, second) in pairs:
            cells = Cells.of(design, (f,))
            tests = Pairs.of(fit, marginal_means(fit, cells))
            differ = np.zeros((len(cells), len(cells)), bool)
            differ[cells.order[tests.first], cells.order[tests.second]] = (
                tests.pvalues(self.adjust) <= self.alpha
            )
            found.append((differ | differ.T)[first, second])
        return np.concatenate(found), None

    def score(self, design: Design) -> dict[str, float]:
        """Apply the rule to one data set."""
        profiles, (pairs, rows) = self.profiles, self._declare(design)
        pairs, true, factor = pairs[self.scored], self.true_pairs, profiles.factor[self.scored]
        scores = {
            "exact": float(np.array_equal(pairs, true)),
            "factors": float(set(factor[pairs]) == set(factor[true])),
            **_measures(pairs, true),
        }
        if rows is not None and not self.space.additive:
            components = _measures(rows[profiles.distinct], self.true[profiles.distinct])
            scores.update({f"component_{name}": value for name, value in components.items()})
        return scores
