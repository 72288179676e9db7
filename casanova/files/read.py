"""The entry point: check the options, open the file and hand it to the right reader."""

import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from casanova.exceptions import (
    READING_NOTES,
    SOURCE_FILE,
    CasanovaError,
    check_choice,
    check_count,
    known_options,
)
from casanova.files.columns import convert
from casanova.files.delimited import split
from casanova.files.encoding import decode
from casanova.files.layout import find_table
from casanova.files.sheet import tidy
from casanova.files.workbook import read_sheet

# A tab is hard to type on a command line.
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


@known_options
def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    labels: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV or xlsx file as people save it.

    The encoding, the delimiter, the decimal mark and the header are found from the file.
    Where it can be read in two ways, the message names the option that settles it.

    Parameters
    ----------
    path : str or path-like
        The file. Its content decides how it is read, not its extension.
    encoding : str, optional
        The encoding of a text file, such as ``"cp1250"``.
    delimiter : str, optional
        The character between the cells of a text file, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    header : int, optional
        The line or row that holds the column names, counted from 1.
    sheet : str or int, optional
        A workbook's sheet, by name or by its place among the visible tabs, counted from 1.
        The default is the first with a table.
    missing : str, number or list of them, optional
        More marks for a missing value, in every column. Columns of numbers always take
        ``NA``, ``n/a``, ``.``, ``*``, ``-`` and the like as missing.
    labels : str or list of str, optional
        Columns that are factors. They become numbers only if no spelling changes, so
        ``1931`` is an integer and ``1.10`` is text. Such text is kept in numeric order, as a
        Categorical if need be. Names not in the file are ignored.

    Returns
    -------
    pandas.DataFrame
        Columns of integers (``Int64`` if some are missing), floats or text. A model fitted
        to it lists in its summary the lines that were skipped.

    Raises
    ------
    CasanovaError
        If the file cannot be opened, holds no table or is ambiguous.

    Warns
    -----
    CasanovaWarning
        If a line other than a title is skipped, or a reading is a guess.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from casanova import read_table
    >>> lines = ["Spring trial", "plot;yield", "007;1.204,5", "008;n/a", "009;987,25"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("\n".join(lines), encoding="utf-16")
    ...     read_table(path)
      plot    yield
    0  007  1204.50
    1  008      NaN
    2  009   987.25
    """
    check_choice("decimal", decimal, [".", ",", None])
    if header is not None:
        check_count("header", header)
    if not isinstance(encoding, str | None):
        raise CasanovaError(f'encoding={encoding!r} is not valid. Use a name such as "cp1252".')
    if delimiter is not None:
        delimiter = _DELIMITERS.get(str(delimiter), delimiter)
        if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n\0':
            raise CasanovaError(
                f'delimiter={delimiter!r} is not valid. Use one character, such as ";", or "tab".'
            )
    marks, factors = _spellings("missing", missing), _spellings("labels", labels)

    data = _load(path)
    if data.startswith(b"PK\x03\x04"):
        cells = read_sheet(data, sheet)
    elif sheet is not None:
        raise CasanovaError(f"sheet={sheet!r} is for xlsx workbooks, and this is a text file.")
    else:
        cells = split(decode(data, encoding), delimiter, header)
    names, rows = find_table(cells, header)
    frame = convert(cells, names, rows, decimal, marks, factors)
    frame.attrs[SOURCE_FILE] = os.path.realpath(os.path.expanduser(path))
    if cells.notes:
        frame.attrs[READING_NOTES] = cells.notes
    return frame


def _spellings(option: str, value: Any) -> set[str]:
    """Return an option's one or many values, tidied as the cells are."""
    if value is None:
        return set()
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(item, str | numbers.Real) for item in items):
        raise CasanovaError(f"{option}={value!r} is not valid. Use a string or a list of strings.")
    return {tidy(str(item)) for item in items}


def _load(path: Any) -> bytes:
    """Return the bytes of a file, or say in plain words why it cannot be read."""
    if not isinstance(path, str | os.PathLike):
        raise CasanovaError(f"Expected the path of a file, not a {type(path).__name__}.")
    file, name = Path(os.path.expanduser(path)), os.fspath(path)
    try:
        if file.is_dir():
            raise CasanovaError(f"{name!r} is a directory. Name a CSV, TSV or xlsx file.")
        data = file.read_bytes()
    except FileNotFoundError:
        raise CasanovaError(f"There is no file {name!r}.") from None
    except OSError as error:
        raise CasanovaError(f"The file {name!r} cannot be opened: {error.strerror}.") from None
    if not data:
        raise CasanovaError(f"The file {name!r} is empty.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise CasanovaError(
            f"{name!r} is an old Excel workbook (.xls) or has a password. "
            "Save it as xlsx without a password, or as CSV."
        )
    return data
