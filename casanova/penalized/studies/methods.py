"""Apply one method to a simulated data set, and score its groups against the truth."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from casanova.arrays import Bools, Floats
from casanova.design.estimands.labels import Cells, why_not_estimable
from casanova.exceptions import (
    CasanovaError,
    check_choice,
    check_fraction,
    unknown,
    warn,
)
from casanova.inference.comparisons import Pairs
from casanova.inference.functions import marginal_means
from casanova.inference.groups import count_replicates
from casanova.models.kinds import least_squares
from casanova.models.model import Model
from casanova.penalized.penalty.diagnosis import diagnose
from casanova.penalized.penalty.effects import EffectSpace
from casanova.penalized.penalty.objective import Objective
from casanova.penalized.penalty.options import PenaltyOptions, penalty_options
from casanova.penalized.profiles import Profiles, ProfileTests
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.tune import scorer_for, tune, tuning_options

# The tests that can compare only marginal means, and those that can also compare profiles.
_OF_MEANS, _OF_PROFILES = (
    ("tukey", "scott-knott", "groups"),
    ("bonferroni", "bh", "holm", "none", "lsd"),
)
TESTS = (*_OF_MEANS, *_OF_PROFILES)
_MODEL = [field.name for field in fields(PenaltyOptions)]
_FIT = [field.name for field in fields(TuningOptions)]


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
    """A criterion or a test, set up for one simulated design whose true predictor is known.

    Attributes
    ----------
    scored : array
        Marks the pairs of levels that count towards the scores.
    true, true_pairs : arrays
        Whether each component of a pair, and each scored pair, truly differs.
    """

    def __init__(self, model: Model, truth: Floats, spec: Mapping[str, Any]) -> None:
        design = model.design
        for key in spec:
            if key not in (known := [*_MODEL, *_FIT, "adjust", "alpha", "on"]):
                raise unknown("option", key, known)
        self.adjust, self.alpha = spec.get("adjust"), spec.get("alpha", 0.05)
        options = penalty_options(design, **{key: spec[key] for key in _MODEL if key in spec})
        self.space, self.profiles = EffectSpace(design, options), Profiles(design, options)
        self.on = spec.get(
            "on", "means" if self.space.additive or self.adjust in _OF_MEANS else "profile"
        )
        check_choice("on", self.on, ("means", "profile"))
        check_choice(
            "adjust", self.adjust, (None, *(TESTS if self.on == "means" else _OF_PROFILES))
        )
        check_fraction("alpha", self.alpha)
        self.adjust = "none" if self.adjust == "lsd" else self.adjust
        if self.adjust is None:
            self.tuning = tuning_options(options, **{key: spec[key] for key in _FIT if key in spec})
            for doubt in diagnose(scorer_for(self.space, model, self.tuning).objective):
                warn(doubt.message)
        exact = least_squares(replace(design, rows=design.rows.with_response(truth)))
        noiseless = Objective(self.profiles.space, exact)
        if noiseless.problem.ssr > 1e-16 * noiseless.problem.total:
            raise CasanovaError(
                "The assumed means do not follow the formula. Add the terms that they need."
            )
        if noiseless.unpenalized.null.size:
            raise CasanovaError(
                f"The true groups are not defined, since {why_not_estimable(design)}. "
                "Give every cell a row, or remove the interaction."
            )
        # Equal levels can merge only if they are neighbours, so only those pairs are scored.
        graphs = self.space.graphs
        self.scored = np.concatenate(
            [graphs[f].neighbours()[pairs] for f, pairs in self.profiles.pairs.items()]
        )
        self.true = np.abs(self.profiles.rows.differences(noiseless.problem.ols)) > max(
            noiseless.tie, 1e-12
        )
        self.true_pairs = self.profiles.by_pair(self.true, np.logical_or).astype(bool)[self.scored]

    def _declare(self, model: Model) -> tuple[Bools, Bools | None]:
        """Mark the pairs that the method calls different and, if it judges them, components."""
        profiles, pairs = self.profiles, self.profiles.pairs.items()
        if self.adjust is None:
            tuned = tune(scorer_for(self.space, model, self.tuning), self.tuning)
            if not tuned.converged:
                raise CasanovaError('A simulated fit did not converge. Try solver="clarabel".')
            apart = np.concatenate(
                [tuned.partition[f][i] != tuned.partition[f][j] for f, (i, j) in pairs]
            )
            same_layout = self.space.penalized == profiles.space.penalized
            return apart, profiles.rows.differences(tuned.effects) != 0 if same_layout else None
        if self.on == "profile":
            rows = ProfileTests(profiles, model.fitted).pvalues(self.adjust) <= self.alpha
            return profiles.by_pair(rows, np.logical_or).astype(bool), rows
        fit, found = model.fitted, []
        fit.require_error()
        for f, (first, second) in pairs:
            cells = Cells.of(self.space.design, (f,))
            replicates = count_replicates(fit, cells.given) if self.adjust == "groups" else None
            compared = Pairs.of(fit, marginal_means(fit, cells), replicates=replicates)
            same = compared.same(self.adjust, self.alpha)
            place = np.argsort(cells.order)
            found.append(~same[place[first], place[second]])
        return np.concatenate(found), None

    def score(self, model: Model) -> dict[str, float]:
        """Apply the method to one data set, and measure how much of the truth it finds."""
        profiles, (pairs, rows) = self.profiles, self._declare(model)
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
