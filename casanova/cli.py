"""The ``cas-anova`` command."""

import argparse
import io
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import casanova
from casanova.design.formula.parse import parse
from casanova.linear.glm.families import LINKS, NAMES, Family
from casanova.models.mixed import DF_METHODS
from casanova.models.robust import COV_TYPES
from casanova.penalized.penalty.options import PENALTIES
from casanova.penalized.tuning.tune import CRITERIA
from casanova.report import escape
from casanova.report.summary import Summary

_READING = ("encoding", "delimiter", "decimal", "header", "sheet", "missing")
# Options of both models, and those of the penalized one alone.
_MODEL = ("weights", "freq_weights")
_AMOUNTS = ("trials", "offset", "exposure")
_PENALTY = (
    "penalty",
    "ordinal",
    "unpenalized",
    "coding",
    "interaction_bound",
    "penalize_covariates",
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cas-anova",
        description="Fit a penalized ANOVA, and print its groups beside the classical tests.",
        epilog='Example: cas-anova trial.csv "yield ~ C(variety) + C(location) * C(year)"',
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV or xlsx file")
    add("formula", metavar="FORMULA", help="a patsy formula; it is run as Python code")
    add("--classical", action="store_true", help="print the classical analysis alone")
    add("--criterion", choices=CRITERIA, help="how to tune (default: bic)")
    add("--order", choices=("ascending", "descending"), help='descending gives "a" to the highest')
    add(
        "--format",
        choices=("text", "html", "latex", "markdown", "csv"),
        default="text",
        help="how to print (default: text)",
    )
    add(
        "--method",
        action="append",
        metavar="NAME",
        help="a criterion or test to show; repeat for more",
    )
    add("--plot", metavar="FILE", help="also save a plot of the means, as PNG, PDF or SVG")
    add("--alpha", type=float, default=0.05, help="the error rate of the letters (default: 0.05)")
    add("--seed", type=int, default=0, help="for cv and fsr (default: 0)")
    add("--version", action="version", version=f"cas-anova {casanova.__version__}")
    add = parser.add_argument_group("model").add_argument
    add("--penalty", choices=("auto", *PENALTIES), help="(default: auto)")
    add("--non-adaptive", action="store_true", help="use fixed weights; fsr implies it")
    add("--ordinal", action="append", metavar="FACTOR", help="merge only successive levels")
    add("--unpenalized", action="append", metavar="FACTOR", help="keep whole, as for blocks")
    add(
        "--adjacency",
        action="append",
        nargs=2,
        metavar=("FACTOR", "FILE"),
        help="merge only the neighbours in the file's two columns",
    )
    add("--coding", choices=("effect", "reference"), help="of the differences (default: effect)")
    add(
        "--interaction-bound", choices=("shared", "separate"), help="also penalize each interaction"
    )
    add("--penalize-covariates", action="store_true", default=None, help="let slopes be dropped")
    add("--weights", metavar="COLUMN", help="precision weights")
    add("--freq-weights", metavar="COLUMN", help="how many equal rows each row stands for")
    add("--family", choices=NAMES, default="gaussian", help="of the response (default: gaussian)")
    add("--link", choices=LINKS, help="in place of the family's own")
    add("--trials", metavar="COLUMN", help="or a number, if a binomial response counts successes")
    add("--offset", metavar="COLUMN", help="a known part of the linear predictor")
    add("--exposure", metavar="COLUMN", help="the area or time of each count")
    add("--df-method", choices=DF_METHODS, help="with random terms (default: satterthwaite)")
    add("--cov-type", choices=COV_TYPES, help="with --classical, a robust covariance")
    add("--cluster", metavar="COLUMN", help="with --classical, allow for these clusters")
    add = parser.add_argument_group("reading the file, where it is ambiguous").add_argument
    add("--encoding", help="such as cp1250")
    add("--delimiter", help='such as ";" or tab')
    add("--decimal", help='"." or ","')
    add("--header", type=int, metavar="LINE", help="the line of the column names, from 1")
    add("--sheet", help="a workbook's sheet, by name or by number from 1")
    add("--missing", action="append", metavar="MARK", help="a further mark for a missing value")
    return parser


def _read(args: argparse.Namespace) -> Any:
    """Read the file, so that the columns inside ``C()`` and random terms keep their spelling."""
    options, path = {name: getattr(args, name) for name in _READING}, Path(args.file)
    with tempfile.TemporaryDirectory() as folder:
        if os.path.exists(path) and path.is_fifo():  # A pipe can be read only once.
            (copy := Path(folder, "input")).write_bytes(path.read_bytes())
            path = copy
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The second reading repeats them.
            columns = [str(name) for name in casanova.read_table(path, **options).columns]
        formula = parse(args.formula, columns)
        slopes = {v.column for v in formula.predictors if not v.categorical}
        labels = [v.column for v in formula.predictors if v.categorical and v.column]
        labels += [name for name in formula.random_columns if name not in slopes]
        labels += [name for name in [args.cluster] if name in columns and name not in slopes]
        data = casanova.read_table(path, labels=labels, **options)
    # Messages then count rows as a person would, from the first under the header.
    return data.set_axis(range(1, len(data) + 1))


def _save_plot(draw: Callable[[], Any], path: str) -> None:
    import matplotlib

    matplotlib.use("agg")
    figure = draw()
    kinds = figure.canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in kinds.keys() - {"pgf"}:
        raise casanova.CasanovaError(
            f"Cannot tell the format of {path!r}. End it in .png, .pdf or .svg."
        )
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise casanova.CasanovaError(
            f"Cannot write {path!r}: {error.strerror}. Choose another place."
        ) from None


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _model(args: argparse.Namespace) -> dict[str, Any]:
    """Return the data, and the options that both models take."""
    data, options = _read(args), _given(args, *_MODEL)
    for name, given in _given(args, *_AMOUNTS).items():
        number = re.fullmatch(r"-?\d+(\.\d*)?", given) and given not in data.columns
        options[name] = float(given) if number else given
    return {"data": data, "family": Family.of(args.family).with_link(args.link), **options}


def _classical(args: argparse.Namespace) -> tuple[Summary, Callable[[], Any]]:
    for name in (*_PENALTY, "adjacency", "criterion", "method", "non_adaptive"):
        if getattr(args, name):
            raise casanova.CasanovaError(
                f"--{name.replace('_', '-')} has no use with --classical. Leave it out."
            )
    model = casanova.anova(args.formula, **_model(args))
    robust: dict[str, Any] = {}
    if args.cluster:
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": args.cluster}}
    if robust and args.cov_type not in (None, "cluster"):
        raise casanova.CasanovaError(f"Give either --cluster or --cov-type {args.cov_type}.")
    if args.cov_type == "cluster" and not robust:
        raise casanova.CasanovaError("--cov-type cluster needs --cluster COLUMN.")
    results = model.fit(**robust | _given(args, "cov_type", "df_method"))
    shown = _given(args, "alpha", "order")
    return results.summary(**shown), partial(results.plot_means, **shown)


def _neighbours(path: str, data: Any, factor: str) -> list[tuple[Any, ...]]:
    """Read pairs of levels, spelled as in the data."""
    names = list(casanova.read_table(path).columns)
    table = casanova.read_table(path, labels=names)
    known = {str(level): level for level in data[factor].unique()} if factor in data else {}
    if len(names) != 2 or known.keys() >= set(map(str, names)):
        raise casanova.CasanovaError(
            f"{path!r} must have two columns of neighbours, under a first line such as from,to."
        )
    return [
        tuple(known.get(str(level), level) for level in pair) for pair in table.to_numpy(object)
    ]


def _penalized(args: argparse.Namespace) -> tuple[Summary, Callable[[], Any]]:
    if args.cov_type or args.cluster:
        raise casanova.CasanovaError(
            "A robust covariance is for the classical analysis. Add --classical."
        )
    options = _model(args) | _given(args, *_PENALTY)
    adjacency = {f: _neighbours(path, options["data"], f) for f, path in args.adjacency or ()}
    adaptive = not (args.non_adaptive or args.criterion == "fsr")
    model = casanova.penalized_anova(
        args.formula, adaptive=adaptive, adjacency=adjacency, **options
    )
    results = model.fit(args.criterion or "bic", seed=args.seed, df_method=args.df_method)
    shown = {"alpha": args.alpha, "methods": args.method}
    return results.summary(**shown, **_given(args, "order")), partial(results.plot_groups, **shown)


def _analyse(args: argparse.Namespace) -> str:
    summary, draw = (_classical if args.classical else _penalized)(args)
    if args.plot:
        _save_plot(draw, args.plot)
    return getattr(summary, f"as_{args.format}")()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args, output, failure = _parser().parse_args(argv), "", None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", casanova.CasanovaWarning)
        try:
            output = _analyse(args)
        except casanova.CasanovaError as error:
            failure = error
        except KeyboardInterrupt:
            return 130
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"cas-anova: warning: {escape.text(message)}", file=sys.stderr)
    if failure:
        print(f"cas-anova: error: {escape.text(str(failure))}", file=sys.stderr)
        return 1
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A legacy code page could not hold every label.
        sys.stdout.reconfigure(
            encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    try:
        print(output, flush=True)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
