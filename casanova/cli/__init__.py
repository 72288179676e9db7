"""The ``cas-anova`` command."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from casanova.cli.flags import flag, make_parser
from casanova.cli.running import run
from casanova.exceptions import CasanovaError, CasanovaWarning
from casanova.report import escape


def _tell(kind: str, message: str, args: argparse.Namespace) -> None:
    """Print a warning or an error. If it names options of Python's, say which flags they are."""
    named = dict.fromkeys(re.findall(r"(?<![\w(-])(\w+)=(?!=)", message))
    # missing= is another option in Python than --missing is here.
    flags = [f"{name}= is {flag(name)}" for name in named if name in args and name != "missing"]
    hint = f" (In the command, {', and '.join(flags)}.)" if flags else ""
    print(f"cas-anova: {kind}: {escape.text(message)}{hint}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args, output, failure = make_parser().parse_args(argv), "", None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CasanovaWarning)
        try:
            output = run(args)
        except CasanovaError as error:
            failure = error
        except KeyboardInterrupt:
            return 130
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _tell("warning", message, args)
    if failure:
        _tell("error", str(failure), args)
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
