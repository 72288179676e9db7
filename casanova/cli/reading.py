"""Read the files that the command names."""

import argparse
import os
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from casanova.design.formula.parse import Formula, parse, quote
from casanova.design.formula.residual_options import ResidualOptions, parse_residual_options
from casanova.design.formula.responses import split_responses
from casanova.design.source import ROW_UNDER_HEADER
from casanova.exceptions import CasanovaError, warn
from casanova.files import read_table, stack

_READING = ("encoding", "delimiter", "decimal", "header", "sheet", "missing")


def _long_form(data: pd.DataFrame, args: argparse.Namespace) -> pd.DataFrame:
    """Make a wide sheet long, and label the rows as a person counts them, from 1."""
    rows = pd.RangeIndex(1, len(data) + 1, name=ROW_UNDER_HEADER)
    if not args.stack:
        return data.set_axis(rows)
    if len(args.stack) < 4:
        raise CasanovaError(
            "--stack needs a name for the new factor, a name for the response, and then two or "
            "more columns, as in: --stack rep yield rep1 rep2 rep3."
        )
    name, value, *columns = args.stack
    labels = [f"{row}, column {column}" for row in rows for column in columns]
    return stack(data, name, value, columns).set_axis(pd.Index(labels, name=rows.name))


def _first_formula(args: argparse.Namespace, columns: Sequence[str]) -> Formula:
    """Parse the formula with the first of its responses that can be read."""
    refusals = []
    for text in split_responses(args.formula, columns).values():
        try:
            return parse(text, columns)
        except CasanovaError as refusal:  # The mistake may be in this response alone.
            refusals.append(refusal)
    raise refusals[0]


def _residual_options(args: argparse.Namespace, columns: Sequence[str]) -> ResidualOptions:
    return parse_residual_options(columns, args.variance, args.correlation, bool(args.nugget))


def _check_stacked(data: pd.DataFrame, args: argparse.Namespace) -> None:
    """Check that the model suits the long form of a wide sheet.

    The values from one row of the sheet are usually one subject's. Unless the columns of the model
    tell those rows apart, it would take the values for independent replicates.
    """
    name, value, *stacked = args.stack
    columns = [str(column) for column in data.columns]
    formula = _first_formula(args, columns)
    if formula.response.column == name:
        raise CasanovaError(
            f"--stack names the new factor and then the response: --stack {value} {name} ..."
        )
    residuals = _residual_options(args, columns)
    used = {*formula.columns_on_right, *residuals.columns, args.cluster, *(args.by or ())}
    if name not in formula.columns_on_right:
        return
    sheet = data.iloc[:: len(stacked)].drop(columns=[name, value])
    known = [column for column in sheet.columns if column in used]
    if known and not sheet.duplicated(known).any():
        return
    ids = [c for c in sheet.columns if sheet[c].is_unique and sheet[c].dtype.kind != "f"]
    remedy = f"add (1 | {quote(str(ids[0]))})" if ids else "give it an id, and add (1 | id)"
    warn(
        f"Each row of the sheet gives {len(stacked)} values of {value!r}, which this model takes "
        f"as independent. If a row is one subject or plot, {remedy} to the formula."
    )


def _label_columns(args: argparse.Namespace, columns: Sequence[str]) -> list[str]:
    """List the columns that hold labels, in which 1.1 and 1.10 are different levels."""
    formula = _first_formula(args, columns)
    residuals = _residual_options(args, columns)
    numeric = {v.column for v in formula.predictors if not v.categorical}
    grouping = [*formula.random_columns, *residuals.variance, *residuals.series]
    grouping += [args.cluster, *(args.by or ())]
    factors = [v.column for v in formula.predictors if v.categorical and v.column]
    return factors + [name for name in grouping if name in columns and name not in numeric]


def read_data(args: argparse.Namespace) -> pd.DataFrame:
    """Read the file twice: for its columns, and then with the labels keeping their spelling."""
    options, path = {name: getattr(args, name) for name in _READING}, Path(args.file)
    with tempfile.TemporaryDirectory() as folder:
        if os.path.exists(path) and path.is_fifo():  # A pipe can be read only once.
            (copy := Path(folder, "input")).write_bytes(path.read_bytes())
            path = copy
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The second reading repeats them.
            columns = [str(name) for name in _long_form(read_table(path, **options), args).columns]
        data = _long_form(read_table(path, labels=_label_columns(args, columns), **options), args)
    if args.stack:
        _check_stacked(data, args)
    return data


def read_neighbours(path: str, data: pd.DataFrame, factor: str) -> list[tuple[Any, ...]]:
    """Read the pairs of levels for ``--adjacency``, spelled as in the data."""
    names = list(read_table(path).columns)
    table = read_table(path, labels=names)
    known = {str(level): level for level in data[factor].unique()} if factor in data else {}
    if len(names) != 2 or known.keys() >= set(map(str, names)):
        raise CasanovaError(
            f"{path!r} must have two columns of neighbours, under a first line such as from,to."
        )
    return [
        tuple(known.get(str(level), level) for level in pair) for pair in table.to_numpy(object)
    ]
