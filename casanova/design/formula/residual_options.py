"""Parse the options ``variance=``, ``correlation=`` and ``nugget=``. No data are read here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from casanova.design.formula.parse import quote
from casanova.design.formula.reader import VariableReader
from casanova.exceptions import CasanovaError

_NAME = r"(?:C\(\w+\)|\w+)"
_CELLS = rf"{_NAME}(?:[:/*]{_NAME})*"
_STRUCTURE = rf"(\w+)\(({_NAME})(?:\|({_CELLS}))?\)"
_CORRELATION = re.compile(rf"{_STRUCTURE}(?:[:*]{_STRUCTURE})?(?:\|({_CELLS}))?")
_FORMS = (
    'Write "ar1(day | plant)", "unstructured(day | plant)", "ar1(row):ar1(col)" or '
    '"ar1(row):ar1(col) | site", with your own columns.'
)


@dataclass(frozen=True)
class ResidualOptions:
    """What the user asked of the residuals, in terms of the table's columns.

    Attributes
    ----------
    variance : tuple of str
        The columns whose combinations of levels each have a residual variance.
    kind : {"ar1", "unstructured"} or None
        The structure of the correlation, if there is one.
    spelling : str
        The ``correlation=`` option as it was written.
    positions : tuple of str
        The column of times, or the two columns of a field's positions.
    series : tuple of str
        The columns that tell one subject or field from another.
    nugget : bool
        Whether independent noise is added to the correlated residuals.
    """

    variance: tuple[str, ...] = ()
    kind: Literal["ar1", "unstructured"] | None = None
    spelling: str = ""
    positions: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    nugget: bool = False

    @property
    def columns(self) -> list[str]:
        """Every column that the options name."""
        return list(dict.fromkeys([*self.variance, *self.positions, *self.series]))

    def with_series(self, series: str) -> str:
        """Write the ``correlation=`` option with other columns to the right of its bar."""
        positions = [quote(name) for name in self.positions]
        if len(positions) == 1:
            return f"{self.kind}({positions[0]} | {series})"
        return f"ar1({positions[0]}):ar1({positions[1]}) | {series}"


def parse_residual_options(
    columns: Sequence[str], variance: Any = None, correlation: Any = None, nugget: Any = False
) -> ResidualOptions:
    """Read the three options, given the names of the table's columns."""
    if not isinstance(nugget, bool | np.bool_):
        raise CasanovaError(f"nugget={nugget!r} is not valid. Use True or False.")
    groups = () if variance is None else _variance_columns(variance, columns)
    parts: tuple[Any, tuple[str, ...], tuple[str, ...]] = None, (), ()
    if correlation is not None:
        parts = _correlation_parts(correlation, columns)
    kind, positions, series = parts
    if nugget and kind != "ar1":
        raise CasanovaError(
            'nugget=True adds independent noise to an "ar1" correlation, such as '
            'correlation="ar1(row):ar1(col)". Give one, or leave nugget= out.'
        )
    if kind == "unstructured" and positions[0] in groups:
        raise CasanovaError(
            f"correlation={correlation!r} already has a variance for each level of "
            f"{positions[0]!r}. Leave {positions[0]!r} out of variance=."
        )
    return ResidualOptions(
        variance=groups,
        kind=kind,
        spelling=correlation or "",
        positions=positions,
        series=series,
        nugget=bool(nugget),
    )


def _without_spaces(reader: VariableReader) -> str:
    """Drop the spaces around punctuation. Column names that hold spaces are placeholders here."""
    return re.sub(r"\s*([()|:/*])\s*", r"\1", reader.safe).strip()


def _columns_in(code: str, reader: VariableReader) -> tuple[str, ...]:
    """Return the columns of an interaction such as ``group:id``."""
    return tuple(dict.fromkeys(str(reader.variable(n).column) for n in re.findall(_NAME, code)))


def _variance_columns(given: Any, columns: Sequence[str]) -> tuple[str, ...]:
    """Return the columns that ``variance=`` names: one, or several joined by colons."""
    if isinstance(given, str):
        if given in columns:
            return (given,)
        reader = VariableReader(given, columns)
        if re.fullmatch(_CELLS, code := _without_spaces(reader)):
            return _columns_in(code, reader)
        reader.refuse_unquoted()
    shown = repr(given) if isinstance(given, str | int) else f"a {type(given).__name__}"
    raise CasanovaError(
        f"variance= cannot be {shown}. Name the factor whose levels each have a residual "
        'variance, as in variance="a", or write variance="a:b" for a variance in each cell.'
    )


def _correlation_parts(
    given: Any, columns: Sequence[str]
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """Return the kind of correlation, the columns of positions, and those of the series."""
    if not isinstance(given, str):
        raise CasanovaError(f"correlation= must be text, not {type(given).__name__}. {_FORMS}")
    reader = VariableReader(given, columns)
    if not (match := _CORRELATION.fullmatch(_without_spaces(reader))):
        reader.refuse_unquoted()
        raise CasanovaError(f"Cannot read correlation={given!r}. {_FORMS}")
    kinds = [kind.lower() for kind in match.group(1, 4) if kind]
    if kinds not in (["ar1"], ["unstructured"], ["ar1", "ar1"]):
        raise CasanovaError(f"correlation={given!r} is not a known structure. {_FORMS}")
    positions = tuple(_columns_in(code, reader)[0] for code in match.group(2, 5) if code)
    written = {_columns_in(code, reader) for code in match.group(3, 6, 7) if code}
    if len(written) > 1:
        raise CasanovaError(f"correlation={given!r} names two different groupings. {_FORMS}")
    series = written.pop() if written else ()
    if len({*positions, *series}) < len(positions) + len(series):
        raise CasanovaError(f"correlation={given!r} names one column twice. {_FORMS}")
    if kinds == ["unstructured"] and not series:
        raise CasanovaError(
            f"correlation={given!r} needs the column that tells the subjects apart, as in "
            f'"unstructured({quote(positions[0])} | subject)".'
        )
    return kinds[0], positions, series
