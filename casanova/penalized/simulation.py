"""How often each method finds the true groups, for a design and assumed effects."""

import functools
import string
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Bools, Floats
from casanova.classical.comparisons import Family
from casanova.classical.fit import Fit
from casanova.design import build
from casanova.design.design import Design
from casanova.design.formula import parse, quote
from casanova.design.frames import Table
from casanova.design.labels import Cells, why_not_estimable
from casanova.exceptions import (
    CasanovaError,
    check_choice,
    check_count,
    check_fraction,
    check_options,
    unknown,
    warn,
)
from casanova.penalized import penalties
from casanova.penalized.diagnosis import diagnose
from casanova.penalized.loss import Loss
from casanova.penalized.options import CRITERIA, Options, Settings, fit_settings, model_options
from casanova.penalized.profiles import Profiles, ProfileTests
from casanova.penalized.repeat import repeat
from casanova.penalized.space import EffectSpace
from casanova.penalized.tuning import tune
from casanova.report.noted import noted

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


class _Method:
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
        fit, found = Fit(design), []
        fit.require_error()
        for f, (first, second) in pairs:
            cells = Cells.of(design, (f,))
            family = Family.of(fit, fit.means(cells))
            differ = np.zeros((len(cells), len(cells)), bool)
            differ[cells.order[family.first], cells.order[family.second]] = (
                family.pvalues(self.adjust) <= self.alpha
            )
            found.append((differ | differ.T)[first, second])
        return np.concatenate(found), None

    def score(self, design: Design) -> dict[str, float]:
        """Apply the rule to one data set."""
        profiles, (pairs, rows) = self.profiles, self._declare(design)
        true = np.logical_or.reduceat(self.true, profiles.rows.starts[:-1])[self.scored]
        pairs, factor = pairs[self.scored], profiles.factor[self.scored]
        scores = {
            "exact": float(np.array_equal(pairs, true)),
            "factors": float(set(factor[pairs]) == set(factor[true])),
            **_measures(pairs, true),
        }
        if rows is not None and not self.space.additive:
            components = _measures(rows[profiles.distinct], self.true[profiles.distinct])
            scores.update({f"component_{name}": value for name, value in components.items()})
        return scores


def _draw(
    design: Design, truth: Floats, sd: float, methods: list[_Method], rng: np.random.Generator
) -> list[dict[str, float]]:
    noisy = replace(
        design, units=design.units.with_response(truth + sd * rng.standard_normal(len(truth)))
    )
    return [method.score(noisy) for method in methods]


def _layout(effects: Any, data: Any) -> tuple[str, pd.DataFrame]:
    """Return a formula, and a frame whose response holds the assumed means."""
    if isinstance(effects, str):
        table = Table(data)
        table.require_rows("simulate")
        return effects, pd.DataFrame(table.select(parse(effects, table.names).columns))
    if data is not None:
        raise CasanovaError(
            "data goes with a formula. Effects or cell means are a design in themselves."
        )
    if isinstance(effects, Mapping):
        for name, values in effects.items():
            if isinstance(values, pd.Series) and values.index.nlevels > 1:
                raise CasanovaError(
                    f"{name!r} is an interaction, but a dict holds additive effects. Give a "
                    "formula, and data whose response holds the means, such as fitted values."
                )
    try:
        if isinstance(effects, Mapping):
            names, joiner = [str(name) for name in effects], " + "
            listed = [v.values() if isinstance(v, Mapping) else v for v in effects.values()]
            means = functools.reduce(np.add.outer, [np.array(list(v), float) for v in listed])
        else:
            means, joiner = np.asarray(effects, float), " * "
            names = list(string.ascii_lowercase[: means.ndim])
        frame = pd.DataFrame(
            dict(zip(names, np.indices(means.shape).reshape(means.ndim, -1) + 1, strict=True))
        )
    except (TypeError, ValueError):
        raise CasanovaError(
            "Give {factor: effects}, an array of cell means, or a formula and data."
        ) from None
    response = "_".join(["mean", *names])
    frame[response] = means.ravel()
    return f"{quote(response)} ~ {joiner.join(f'C({quote(name)})' for name in names)}", frame


def _specs(methods: Any, shared: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    if not isinstance(shared, Mapping):
        raise CasanovaError('options= must be a dict, such as {"unpenalized": "block"}.')
    if isinstance(methods, Mapping):
        if not all(isinstance(spec, Mapping) for spec in methods.values()):
            raise CasanovaError('Give each method a dict, as in {"mine": {"criterion": "bic"}}.')
        return {name: {**shared, **spec} for name, spec in methods.items()}
    specs = {}
    for name in np.atleast_1d(np.array(methods, object)).tolist():
        check_choice("methods", name, (*CRITERIA, *TESTS))
        specs[name] = {**shared, "adjust" if name in TESTS else "criterion": name}
        if name == "fsr":
            specs[name]["adaptive"] = False
    return specs


def simulate(
    effects: Any,
    data: Any = None,
    *,
    replicates: int | Sequence[int] = 2,
    sd: float = 1.0,
    methods: Any = ("bic", "pbic", "tukey", "bonferroni", "bh"),
    options: Mapping[str, Any] | None = None,
    draws: int = 400,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
    **extra: Any,
) -> pd.DataFrame:
    """Estimate how often each method finds the true groups, to plan a study or compare methods.

    Parameters
    ----------
    effects : dict, array or str
        ``{factor: effects}`` for an additive full factorial; an array of cell means, one axis per
        factor (``a``, ``b``, ...), for one with all interactions; or a formula for `data`.
    data : table, optional
        With a formula: any design, whose response holds the assumed mean of each row.
    replicates : int or list of int
        How many times the design is repeated. A list compares several.
    sd : float
        The standard deviation of the normal errors.
    methods : list or dict
        Criteria (``"bic"``, ``"aic"``, ``"gcv"``, ``"cv"``, ``"fsr"``, ``"pbic"``) and tests
        (``"tukey"``, ``"bonferroni"``, ``"bh"``, ``"holm"``, ``"none"``). With interactions, the
        tests other than Tukey's compare profiles. For more control give ``{name: options}``, with
        options of the model and of ``fit``, or ``adjust``, ``alpha`` and ``on`` for a test.
    options : dict, optional
        Options for every method, such as ``{"unpenalized": "block"}``.
    draws, seed : int
        The number of data sets, and their seed. Every method sees the same ones.
    n_jobs : int
        The number of cores, or -1 for all. It does not change the answer.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after two seconds.

    Returns
    -------
    DataFrame
        Indexed by replicates and method. ``exact`` is the share of data sets with every pair of
        levels right, and ``factors`` that with the right factors kept. Over pairs: ``power``,
        ``specificity`` (one less the type I error rate), ``fsr`` and ``fcr`` (the shares of
        declared differences, and of merges, that are false), and the numbers ``significant`` and
        ``collapsed``. With interactions, ``component_...`` counts single differences instead.
        For an ordinal factor, only successive pairs count.
        Each has its Monte Carlo standard error in ``..._se``.

    Examples
    --------
    >>> import casanova
    >>> table = casanova.simulate({"dose": [0, 0, 5, 5]}, replicates=20, methods=["pbic"], draws=20)
    >>> float(table.loc[(20, "pbic"), "power"])
    1.0
    """
    check_options(extra, simulate)
    if not isinstance(sd, int | float | np.number) or not 0 < sd < np.inf:
        raise CasanovaError(f"sd={sd!r} is not valid. Use a positive number.")
    check_count("draws", draws, 2)
    formula, frame = _layout(effects, data)
    specs = _specs(methods, options or {})
    if not specs or not np.size(replicates):
        raise CasanovaError("methods= and replicates= must each hold at least one.")
    rows = {}
    for times in np.atleast_1d(replicates).tolist():
        check_count("replicates", times)
        design = build.from_rows(
            formula, pd.concat([frame] * times), missing="raise", varying=False
        )
        truth = design.units.y
        # The methods are set up on noisy data, so that they check what they will meet.
        pilot = replace(
            design,
            units=design.units.with_response(truth + sd * np.cos(np.arange(len(truth)) ** 2)),
        )
        rules = [_Method(pilot, truth, spec) for spec in specs.values()]
        draw = functools.partial(_draw, design, truth, sd, rules)
        outcomes = list(repeat(draw, draws, (seed, times), n_jobs, progress, f"{times} replicates"))
        for name, scores in zip(specs, zip(*outcomes, strict=True), strict=True):
            table = pd.DataFrame(scores)
            rows[times, name] = pd.concat([table.mean(), table.sem().add_suffix("_se")])
    table = pd.DataFrame(
        list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["replicates", "method"])
    )
    notes = [f"{draws} data sets; _se columns are Monte Carlo standard errors."]
    if table.isna().to_numpy().any():
        notes.append("A measure is missing where it has no pairs or components to count.")
    return noted(
        table[[c for name in table if not name.endswith("_se") for c in (name, f"{name}_se")]],
        notes,
    )
