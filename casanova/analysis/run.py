"""Fit the classical model to each response in each subset."""

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from casanova.analysis.results import Analyses
from casanova.analysis.study import Outcome, Study, attributed, recorded_warnings, warn_briefly
from casanova.analysis.subsets import SubsetData, by_columns, divide
from casanova.classical.model import ANOVA
from casanova.design.data.frames import DataSource
from casanova.design.formula.parse import parse
from casanova.design.formula.responses import split_responses
from casanova.design.sharing import SharedPredictors
from casanova.exceptions import CasanovaError, check_choice, unknown
from casanova.report.display import DisplayNames
from casanova.report.progress import track


def _keywords(function: Callable[..., Any]) -> list[str]:
    """Return the names of a function's keyword-only options."""
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind == parameter.KEYWORD_ONLY]


_MODEL_OPTIONS, _FIT_OPTIONS = _keywords(ANOVA.from_formula), _keywords(ANOVA.fit)


def _check_by(by: Sequence[str], formulas: Sequence[str], table: DataSource) -> None:
    """Refuse a column of `by` that is also in the model, where it could not vary."""
    try:
        used = parse(formulas[0], table.names).columns
    except CasanovaError:  # The fit reports it, and the other responses may still be sound.
        return
    for name in set(by) & set(used):
        raise CasanovaError(
            f"by={name!r} analyzes each level of {name!r} separately, so it cannot also be in the "
            "formula. Take it out of the formula or, for one joint analysis, leave out by=."
        )


def _select(options: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in names}


def _fit(response: str, formula: str, part: SubsetData, shared: SharedPredictors) -> Outcome:
    """Fit one response in one subset, or record why that failed."""
    try:
        design = shared.design(formula)
        model = ANOVA(design, shared.table if design.has_rows else None)
        results = model.fit(**_select(part.options, _FIT_OPTIONS))
    except CasanovaError as refusal:
        return Outcome(response=response, subset=part.subset, reason=str(refusal))
    except Exception as error:  # Even an unforeseen failure must not lose the other fits.
        reason = f"The computation failed ({type(error).__name__}: {error})."
        return Outcome(response=response, subset=part.subset, reason=reason)
    return Outcome(response=response, subset=part.subset, results=results)


def _recorded(value: Any) -> Any:
    """Reduce an option to what a report can state: a name, a number, or None for an array."""
    value = value.get("groups") if isinstance(value, Mapping) else value
    return value if pd.api.types.is_scalar(value) else None


def _nothing_fitted(study: Study, reasons: Sequence[str]) -> CasanovaError:
    """Build the error for a study in which every fit failed, with a hint if the sheet is wide."""
    text = " ".join(reasons[:3]) + " The other fits failed too." * (len(reasons) > 3)
    if len(study.responses) > 1 and "residual degrees of freedom" in text:
        text += (
            " If the responses are replicates of one measurement, the sheet is wide. Make it long, "
            "with pandas.melt or, in the command, with --stack NAME VALUE COLUMN COLUMN ..."
        )
    return CasanovaError(text)


def analyze(
    formula: str,
    data: Any,
    *,
    by: Any = None,
    labels: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Analyses:
    """Fit the classical model to each of several responses, in each subset of the rows.

    Each fit is the one that `anova` gives for that response and those rows, so a missing value of
    one response takes no row from another. A fit that is refused is listed in ``failed``, with a
    warning, and the others go on. It is an error only if no fit succeeds.

    Parameters
    ----------
    formula : str
        As in `anova`, with the responses joined by plus signs:
        ``"yield + np.log(weeds) ~ variety + C(block)"``.
    data : table
        A pandas, Polars, PyArrow, DuckDB or Dask table, or a dict of arrays.
    by : str or list of str, optional
        Columns whose levels are analyzed separately, such as the year. Rows that lack a value are
        left out, with a warning.
    labels : dict, optional
        Names to show in tables, plots and reports, for responses, other columns and levels.
    progress : bool, optional
        Whether to show a progress bar. By default, a long run shows one in a terminal or notebook.
    **options
        Those of `anova`, such as ``family`` and ``variance``, and those of its ``fit``, such as
        ``df_method``. They apply to every fit.

    Returns
    -------
    Analyses
        A mapping from ``response``, or from ``(response, level)`` with `by`, to `ANOVAResults`.

    Examples
    --------
    >>> import casanova
    >>> barley = casanova.datasets.load("barley")
    >>> fits = casanova.analyze("yield + np.log(yield) ~ variety + location", barley, by="year")
    >>> fits["yield", 1932].anova_table()["df"].tolist()
    [4.0, 5.0, 20.0]
    >>> table = fits.table("variety", adjust="groups")
    """
    for name in options.keys() - {*_MODEL_OPTIONS, *_FIT_OPTIONS}:
        raise unknown("option", name, ["by", "labels", "progress", *_MODEL_OPTIONS, *_FIT_OPTIONS])
    check_choice("progress", progress, (None, True, False))
    DisplayNames(labels)
    table = DataSource(data)
    formulas, columns = split_responses(formula, table.names), by_columns(by, table)
    _check_by(columns, list(formulas.values()), table)
    parts, notes = divide(data, table, columns, formula, options)

    outcomes, warned = [], []
    builders = [SharedPredictors(p.data, _select(p.options, _MODEL_OPTIONS)) for p in parts]
    tasks = list(itertools.product(zip(parts, builders, strict=True), formulas))
    for (part, shared), response in track(tasks, len(tasks), "fits", progress):
        with recorded_warnings(messages := list[str]()):
            outcomes.append(_fit(response, formulas[response], part, shared))
        warned += [(outcomes[-1], message) for message in messages]
    study = Study(
        formula=formula,
        by=tuple(columns),
        outcomes=outcomes,
        designs={o.response: o.results._design for o in outcomes if o.results},
        labels=dict(labels or {}),
        options={name: _recorded(value) for name, value in options.items() if value is not None},
        notes=notes,
        source_file=table.source_file,
    )
    lines = attributed(((study.name(o), message) for o, message in warned), len(outcomes))
    warn_briefly(lines, "The report and each fit's summary() have them all.")
    failed = [outcome for outcome in outcomes if outcome.results is None]
    reasons = attributed(((study.name(o), o.reason) for o in failed), len(outcomes))
    if len(failed) == len(outcomes):
        raise _nothing_fitted(study, reasons)
    warn_briefly([f"A fit failed, and the others went on. {r}" for r in reasons], "See .failed.")
    return Analyses(study)
