"""How often each method finds the true groups, for a design and assumed effects."""

import functools
import string
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data.frames import DataSource
from casanova.design.formula.parse import parse, quote
from casanova.design.formula.residual_options import parse_residual_options
from casanova.exceptions import (
    CasanovaError,
    check_choice,
    check_count,
    known_options,
)
from casanova.models.kinds import model_for
from casanova.models.model import Model
from casanova.penalized.studies.assumed import RESPONSE, assumed
from casanova.penalized.studies.methods import TESTS, Method
from casanova.penalized.studies.repeat import repeat
from casanova.penalized.studies.units import deviations, replicate
from casanova.penalized.tuning.tune import CRITERIA
from casanova.report.noted import noted


def _draw(
    model: Model, truth: Floats, sd: Any, methods: list[Method], rng: np.random.Generator
) -> list[dict[str, float]]:
    """Draw one data set, and score every method on it."""
    noisy = model.with_rows(model.sampling.draw(truth, sd, rng))
    return [method.score(noisy) for method in methods]


def _layout(effects: Any, data: Any) -> tuple[str, pd.DataFrame]:
    """Turn the forms of `effects` into a formula, and a frame whose response holds the means."""
    if isinstance(effects, str):
        table = DataSource(data)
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


def _named_columns(options: Mapping[str, Any], table: DataSource) -> dict[str, pd.Series]:
    """Return the columns that options such as ``trials="n"`` or ``variance="a:b"`` name."""
    names = [given for given in options.values() if isinstance(given, str) and given in table.names]
    names += parse_residual_options(table.names, options.get("variance")).variance
    return dict(table.select(names))


def _specs(methods: Any, shared: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the options of each method, by its name, including the `shared` ones."""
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


@known_options
def simulate(
    effects: Any,
    data: Any = None,
    *,
    replicates: int | Sequence[int] = 2,
    sd: float | Mapping[str, float] | pd.Series = 1.0,
    methods: Any = ("bic", "pbic", "tukey", "bonferroni", "bh"),
    options: Mapping[str, Any] | None = None,
    draws: int = 400,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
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
        How many times the design is repeated. A list compares several. Each repeat has new random
        units, so the `data` of a split plot can be one block.
    sd : float or dict
        The standard deviation of the normal errors. With random terms, one for each of
        `variance_components`, as in ``{"block": 2, "block:variety": 1.5, "Residual": 1}``; and
        likewise with the option ``variance``. Binomial and Poisson responses have no residual.
    methods : list or dict
        Criteria (``"posterior"``, ``"bic"``, ``"aic"``, ``"gcv"``, ``"cv"``, ``"fsr"``, ``"pbic"``)
        and tests (``"tukey"``, ``"scott-knott"``, ``"groups"``, ``"bonferroni"``, ``"bh"``,
        ``"holm"``, and ``"lsd"`` or ``"none"``). With interactions, the first three tests compare
        marginal means and the others compare profiles. For more control give ``{name: options}``,
        with options of the model and of ``fit``, or ``adjust``, ``alpha`` and ``on`` for a test.
    options : dict, optional
        Options for every method, such as ``{"unpenalized": "block"}``. With ``family`` (and any
        ``trials``, ``offset`` or ``exposure``) the responses are drawn from it. A dict of effects
        is then on the link scale, while means are counts or proportions, and `sd` is the root of
        the dispersion of a quasi or gamma family, or of ``1 / (1 + precision)`` for the beta.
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
    >>> table = casanova.simulate({"dose": [0, 0, 5, 5]}, replicates=20, methods=["bic"], draws=20)
    >>> float(table.loc[(20, "bic"), "power"])
    1.0
    """
    check_count("draws", draws, 2)
    formula, frame = _layout(effects, data)
    if not isinstance(options := options or {}, Mapping):
        raise CasanovaError('options= must be a dict, such as {"unpenalized": "block"}.')
    if options.get("correlation") or options.get("nugget"):
        raise CasanovaError(
            "simulate() cannot plan for correlation=, since sd= cannot state a correlation. Use a "
            "random term for the subjects or for the rows of the field instead."
        )
    response = {name: options[name] for name in RESPONSE if name in options}
    of_model = (*RESPONSE, "df_method")
    specs = _specs(methods, {name: options[name] for name in options if name not in of_model})
    if data is not None:
        frame = frame.assign(**_named_columns(response, DataSource(data)))
    if not specs or not np.size(replicates):
        raise CasanovaError("methods= and replicates= must each hold at least one.")
    rows = {}
    for times in np.atleast_1d(replicates).tolist():
        check_count("replicates", times)
        repeated = replicate(formula, frame, times)
        design, truth = assumed(formula, repeated, response, isinstance(effects, Mapping))
        model = model_for(design, options.get("df_method"))
        sds = deviations(model, sd)
        # The methods check their options on one simulated data set, like those that they will meet.
        pilot = model.with_rows(model.sampling.draw(truth, sds, np.random.default_rng(0)))
        rules = [Method(pilot, truth, spec) for spec in specs.values()]
        draw = functools.partial(_draw, pilot, truth, sds, rules)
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
