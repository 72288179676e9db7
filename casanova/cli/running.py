"""Run the analysis that the command's arguments ask for, and save its files."""

import argparse
import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from casanova.analysis.document import ReportRequest, report
from casanova.analysis.results import Analyses
from casanova.analysis.run import analyze
from casanova.cli.flags import flag, given
from casanova.cli.reading import read_data, read_neighbours
from casanova.design.formula.responses import split_responses
from casanova.exceptions import CasanovaError, unknown, warn
from casanova.linear.glm.families import Family
from casanova.penalized.model import penalized_anova
from casanova.report import saving
from casanova.report.summary import ILLUSTRATED, SUFFIXES, Summary
from casanova.results.marks import Marking

_MODEL = ("weights", "freq_weights", "variance", "correlation", "nugget")
# These name a column, or are one number for every row.
_AMOUNTS = ("trials", "offset", "exposure")
_PENALTY = (
    "penalty",
    "ordinal",
    "unpenalized",
    "coding",
    "interaction_bound",
    "penalize_covariates",
)
_PENALIZED_ONLY = (*_PENALTY, "adjacency", "criterion", "method", "non_adaptive")
_CLASSICAL_ONLY = ("control", "typ", "term", "scale", "label", "kind", "error")


class _Output(NamedTuple):
    """What to print, what ``--output`` saves, and how to draw the figure of ``--plot``."""

    printed: Summary
    saved: Summary
    draw: Callable[[], Any]


def _model_options(args: argparse.Namespace, data: pd.DataFrame) -> dict[str, Any]:
    """Return the options that the classical and the penalized model both take."""
    options = given(args, *_MODEL)
    for name, text in given(args, *_AMOUNTS).items():
        is_number = re.fullmatch(r"-?\d+(\.\d*)?", text) and text not in data.columns
        options[name] = float(text) if is_number else text
    return options | {"family": Family.of(args.family).with_link(args.link)}


def _fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of the classical `fit`, with ``--cluster`` turned into its two."""
    options = given(args, "cov_type", "df_method")
    if args.cluster and args.cov_type not in (None, "cluster"):
        raise CasanovaError(f"Give either --cluster or --cov-type {args.cov_type}.")
    if args.cov_type == "cluster" and not args.cluster:
        raise CasanovaError("--cov-type cluster needs --cluster COLUMN.")
    if args.cluster:
        options |= {"cov_type": "cluster", "cov_kwds": {"groups": args.cluster}}
    return options


def _level_spelled(text: str | None, fits: Analyses) -> Any:
    """Find the level that is printed as `text`, since a flag's value has no type."""
    factors = (factor for results in fits.values() for factor in results._design.factors)
    levels = (
        factor.levels[factor.labels.index(text)] for factor in factors if text in factor.labels
    )
    return next(levels, text)


def _check_labels(labels: dict[str, str], fits: Analyses, data: pd.DataFrame) -> None:
    """Warn of each ``--label`` that names nothing, since it would be ignored."""
    study = fits._study
    known = {*map(str, data.columns), *study.responses}
    known |= {label for subset in study.by_subset() for label in subset.labels}
    for design in (results._design for results in fits.values()):
        known |= {design.response, *(variable.name for variable in design.variables)}
        known |= {label for factor in design.factors for label in factor.labels}
    for name in (name for name in labels if name not in known):
        warn(f"--label is ignored. {unknown('column or level', name, sorted(known))}")


def _classical(args: argparse.Namespace, data: pd.DataFrame, cause: str) -> _Output:
    """Run the classical analysis. `cause` names the flag that asked for it, for messages."""
    for name in _PENALIZED_ONLY:
        if getattr(args, name):
            remedy = "Choose the test with --adjust." if name == "method" else "Leave it out."
            raise CasanovaError(f"{flag(name)} has no use with {cause}. {remedy}")
    if (args.adjust == "dunnett") != (args.control is not None):
        raise CasanovaError("--adjust dunnett and --control LEVEL go together. Give both.")
    labels, options = dict(args.label or ()), _model_options(args, data) | _fit_options(args)
    fits = analyze(args.formula, data, by=args.by, labels=labels, **options)
    _check_labels(labels, fits, data)
    compared = given(args, "adjust", "alpha", "order")
    marking = Marking(control=_level_spelled(args.control, fits), **compared)
    request = ReportRequest(
        marking=marking,
        terms=args.term,
        labels=labels,
        **given(args, "typ", "scale", "kind", "error"),
    )
    study, first = fits._study, next(iter(fits.values()))
    is_single = len(study.outcomes) == 1 and not args.by
    with_figures = Path(args.output or "").suffix.lower() in ILLUSTRATED
    if is_single and not given(args, "term", "scale", "label"):
        printed = first.summary(control=marking.control, **compared, **given(args, "typ"))
        saved = report(study, request, with_figures) if with_figures else printed
    else:
        printed = saved = report(study, request, with_figures)
    drawn: dict[str, Any] = compared | given(args, "scale", "kind", "error") | {"labels": labels}
    drawn["term"] = args.term[0] if args.term else None
    if marking.control is not None:  # Dunnett's test has no letters, so the plot shows Tukey's.
        del drawn["adjust"]
    return _Output(printed, saved, partial((first if is_single else fits).plot_means, **drawn))


def _penalized(args: argparse.Namespace, data: pd.DataFrame) -> _Output:
    """Run the penalized analysis, after refusing the flags that only the classical one has."""
    if args.cov_type or args.cluster:
        raise CasanovaError("A robust covariance is for the classical analysis. Add --classical.")
    for name in given(args, *_CLASSICAL_ONLY):
        raise CasanovaError(f"{flag(name)} is for the classical analysis. Add --classical.")
    model = penalized_anova(
        args.formula,
        data,
        adaptive=not (args.non_adaptive or args.criterion == "fsr"),
        adjacency={name: read_neighbours(path, data, name) for name, path in args.adjacency or ()},
        **_model_options(args, data),
        **given(args, *_PENALTY),
    )
    results = model.fit(args.criterion or "bic", seed=args.seed, df_method=args.df_method)
    shown = {"alpha": args.alpha, "methods": args.method}
    summary = results.summary(**shown, **given(args, "order"))
    return _Output(summary, summary, partial(results.plot_groups, **shown))


def _why_classical(args: argparse.Namespace, data: pd.DataFrame) -> str | None:
    """Name what asks for the classical analysis, if anything does."""
    if args.classical:
        return "--classical"
    causes = [flag(name) for name in given(args, "by", "adjust")]
    if len(split_responses(args.formula, list(map(str, data.columns)))) > 1:
        causes.append("several responses")
    return f"{causes[0]}, which implies --classical" if causes else None


def _plot_suffixes() -> list[str]:
    """List the suffixes that matplotlib can write, and choose a backend that needs no display."""
    import matplotlib
    from matplotlib.backend_bases import FigureCanvasBase

    matplotlib.use("agg")
    kinds = ["png", "pdf", "svg", *FigureCanvasBase.get_supported_filetypes()]
    return [f".{kind}" for kind in dict.fromkeys(kinds) if kind != "pgf"]  # PGF needs LaTeX.


def run(args: argparse.Namespace) -> str:
    """Return the text to print. The files to write are checked before any work is done."""
    inputs = [args.file, *(path for _, path in args.adjacency or ())]
    if args.output is not None:
        saving.check_target(args.output, SUFFIXES, inputs)
    plot = saving.check_target(args.plot, _plot_suffixes(), inputs) if args.plot else None
    data = read_data(args)
    cause = _why_classical(args, data)
    output = _classical(args, data, cause) if cause else _penalized(args, data)
    if plot is not None:
        output.draw().savefig(stream := io.BytesIO(), format=plot.suffix[1:].lower(), dpi=150)
        saving.write_whole(plot, stream.getvalue())
    if args.output is not None:
        output.saved.save(args.output)
    return getattr(output.printed, f"as_{args.format}")()
