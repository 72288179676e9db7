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
from casanova.design.formula import parse
from casanova.linear.families import LINKS, NAMES, Family
from casanova.models.mixed import DF_METHODS
from casanova.penalized.penalty.options import PENALTIES
from casanova.penalized.tuning.tune import CRITERIA
from casanova.report import escape
from casanova.report.summary import Summary

_READING = ("encoding", "delimiter", "decimal", "header", "sheet", "missing")
# Options of both models, and those of the penalized one alone.
_MODEL = ("weights", "freq_weights")
_AMOUNTS = ("trials", "offset", "exposure")
_PENALTY = ("penalty", "ordinal", "unpenalized")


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
    add("--plot", metavar="FILE", help="also save a plot of the means, as PNG, PDF or SVG")
    add("--alpha", type=float, default=0.05, help="the error rate of the letters (default: 0.05)")
    add("--seed", type=int, default=0, help="for cv and fsr (default: 0)")
    add("--version", action="version", version=f"cas-anova {casanova.__version__}")
    add = parser.add_argument_group("model").add_argument
    add("--penalty", choices=("auto", *PENALTIES), help="(default: auto)")
    add("--non-adaptive", action="store_true", help="use fixed weights; fsr implies it")
    add("--ordinal", action="append", metavar="FACTOR", help="merge only successive levels")
    add("--unpenalized", action="append", metavar="FACTOR", help="keep whole, as for blocks")
    add("--weights", metavar="COLUMN", help="precision weights")
    add("--freq-weights", metavar="COLUMN", help="how many equal rows each row stands for")
    add("--family", choices=NAMES, default="gaussian", help="of the response (default: gaussian)")
    add("--link", choices=LINKS, help="in place of the family's own")
    add("--trials", metavar="COLUMN", help="or a number, if a binomial response counts successes")
    add("--offset", metavar="COLUMN", help="a known part of the linear predictor")
    add("--exposure", metavar="COLUMN", help="the area or time of each count")
    add("--df-method", choices=DF_METHODS, help="with random terms (default: satterthwaite)")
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
    for name in (*_PENALTY, "criterion", "non_adaptive"):
        if getattr(args, name):
            raise casanova.CasanovaError(
                f"--{name.replace('_', '-')} has no use with --classical. Leave it out."
            )
    model = casanova.anova(args.formula, **_model(args))
    results, shown = model.fit(df_method=args.df_method), _given(args, "alpha", "order")
    return results.summary(**shown), partial(results.plot_means, **shown)


def _penalized(args: argparse.Namespace) -> tuple[Summary, Callable[[], Any]]:
    options = _model(args) | _given(args, *_PENALTY)
    adaptive = not (args.non_adaptive or args.criterion == "fsr")
    model = casanova.penalized_anova(args.formula, adaptive=adaptive, **options)
    results = model.fit(args.criterion or "bic", seed=args.seed, df_method=args.df_method)
    summary = results.summary(**_given(args, "alpha", "order"))
    return summary, partial(results.plot_groups, alpha=args.alpha)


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
