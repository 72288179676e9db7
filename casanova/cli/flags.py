"""The command's flags and their help."""

import argparse
from typing import Any, NoReturn

import casanova
from casanova.linear.glm.families import NAMES
from casanova.linear.glm.links import LINKS
from casanova.models.robust import COV_TYPES
from casanova.penalized.penalty.options import PENALTIES
from casanova.penalized.tuning.tune import CRITERIA
from casanova.results.marks import ADJUSTMENTS

_DESCRIPTION = """\
Analyze an experiment from a spreadsheet. By default, a penalized ANOVA merges the levels that
are alike, and its groups are printed beside the classical tests. Several responses, --by or
--adjust give the classical analysis alone, as --classical does."""
_EXAMPLES = """\
examples:
  cas-anova trial.csv "yield ~ variety + C(block)" --adjust groups
  cas-anova trial.xlsx "yield + height ~ variety + C(block)" --by year --output report.docx
  cas-anova wide.csv "yield ~ variety + rep" --stack rep yield rep1 rep2 rep3 --classical
  cas-anova trial.csv "Q('Yield (t/ha)') ~ variety" --criterion posterior --plot groups.pdf"""


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--output",
        metavar="FILE",
        help="also save the results, as .docx, .xlsx, .html, .tex, .md, .csv or .txt; for a "
        "classical analysis, the first three hold a report with figures and a methods paragraph",
    )
    add(
        "--plot",
        metavar="FILE",
        help="also save a plot of the groups or, for a classical analysis, of the means, as .png, "
        ".pdf or .svg",
    )
    add(
        "--format",
        choices=("text", "html", "latex", "markdown", "csv"),
        default="text",
        help="how to print (default: text)",
    )
    add("--order", choices=("ascending", "descending"), help='descending gives "a" to the highest')
    add("--alpha", type=float, default=0.05, help="the error rate of the letters (default: 0.05)")


def _add_classical(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("classical analysis").add_argument
    add("--classical", action="store_true", help="give the classical analysis alone")
    add(
        "--by",
        action="append",
        metavar="COLUMN",
        help="analyze each of its levels separately; repeat for more columns",
    )
    add(
        "--adjust",
        type=str.lower,
        choices=ADJUSTMENTS,
        metavar="METHOD",
        help=f"how means are compared: {', '.join(ADJUSTMENTS)} (default: tukey)",
    )
    add("--control", metavar="LEVEL", help="the level that --adjust dunnett compares others with")
    add("--typ", "--type", type=int, choices=(1, 2, 3), help="of the tests of terms (default: 2)")
    add(
        "--term",
        action="append",
        help="a factor or interaction to tabulate and draw; repeat for more (default: all the "
        "factors but blocks)",
    )
    add("--scale", choices=("link", "response"), help="response back-transforms the means")
    add(
        "--label",
        action="append",
        nargs=2,
        metavar=("NAME", "TEXT"),
        help="show a column or a level as this text; repeat for more",
    )
    add("--kind", choices=("point", "bar", "box"), help="how figures draw the means")
    add("--error", choices=("ci", "se"), help="what the error bars of figures show (default: ci)")
    add("--cov-type", choices=COV_TYPES, help="a robust covariance")
    add("--cluster", metavar="COLUMN", help="a robust covariance that allows for these clusters")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--family",
        type=str.lower,
        choices=NAMES,
        default="gaussian",
        help="of the response (default: gaussian)",
    )
    add("--link", choices=LINKS, help="a link other than the family's usual one")
    add(
        "--trials",
        metavar="COLUMN",
        help="how many were tried, if a binomial response counts successes; or a number",
    )
    add("--offset", metavar="COLUMN", help="a known part of the linear predictor")
    add("--exposure", metavar="COLUMN", help="the area or time of each count")
    add("--weights", metavar="COLUMN", help="precision weights")
    add("--freq-weights", metavar="COLUMN", help="how many equal rows each row stands for")
    add(
        "--variance", metavar="TERM", help="a residual variance for each level of a, or cell of a:b"
    )
    add(
        "--correlation",
        metavar="STRUCTURE",
        help='of the residuals: "ar1(day | plant)", "unstructured(day | plant)" or '
        '"ar1(row):ar1(col)"',
    )
    add("--nugget", action="store_true", default=None, help="add independent noise to an ar1")
    add(
        "--df-method",
        choices=("satterthwaite", "kenward-roger", "asymptotic"),
        help="how the tests of a mixed model get their error df (default: satterthwaite); "
        "asymptotic gives the Wald chi-squared tests of glmer, for a family",
    )


def _add_penalized(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("penalized analysis").add_argument
    add("--criterion", choices=CRITERIA, help="the rule that chooses the groups (default: bic)")
    add(
        "--method",
        action="append",
        metavar="NAME",
        help="a criterion or test to show beside the groups; repeat for more",
    )
    add("--seed", type=int, default=0, help="for cv and fsr (default: 0)")
    add("--penalty", choices=("auto", *PENALTIES), help="(default: auto)")
    add("--non-adaptive", action="store_true", help="use fixed weights; fsr implies it")
    add("--ordinal", action="append", metavar="FACTOR", help="merge only successive levels")
    add("--unpenalized", action="append", metavar="FACTOR", help="never merge it, as for blocks")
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


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--stack",
        nargs="+",
        metavar=("NAME VALUE COLUMN", "COLUMN"),
        help="read a wide sheet: these columns become the factor NAME and the response VALUE",
    )
    add("--encoding", help="such as cp1250")
    add("--delimiter", help='such as ";" or tab')
    add("--decimal", help='"." or ","')
    add("--header", type=int, metavar="LINE", help="the line of the column names, from 1")
    add("--sheet", help="a workbook's sheet, by name or by number from 1")
    add("--missing", action="append", metavar="MARK", help="a further mark for a missing value")


class _Parser(argparse.ArgumentParser):
    """A parser that explains the two commonest slips with the shell."""

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments") and "--" not in message:
            message += ". Put the formula, and any name that has spaces, in double quotes."
        elif "arguments are required" in message:
            message += '. Give the file and the formula first, as in: trial.csv "yield ~ variety"'
        super().error(message)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the command's arguments."""
    parser = _Parser(
        prog="cas-anova",
        usage="%(prog)s FILE FORMULA [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("file", metavar="FILE", help="a CSV, TSV or xlsx file")
    parser.add_argument(
        "formula",
        metavar="FORMULA",
        help='such as "yield ~ variety + C(block)"; it is run as Python code',
    )
    parser.add_argument("--version", action="version", version=f"cas-anova {casanova.__version__}")
    for add_group in (_add_output, _add_classical, _add_model, _add_penalized, _add_reading):
        add_group(parser)
    return parser


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of some options that the user gave."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def flag(name: str) -> str:
    """Spell an option as a flag."""
    return f"--{name.replace('_', '-')}"
