"""Split the text of a CSV or TSV file into cells."""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np
import pandas as pd

from casanova.exceptions import CasanovaError, warn
from casanova.files.sheet import Column, Sheet

_QUOTED_CELL = re.compile(r'(?<![^,;\t| \n])"(?:[^"]++|"")*+"(?![^,;\t| \n])')


def split(text: str, delimiter: str | None, header: int | None) -> Sheet:
    """Return the cells, finding the delimiter unless it is given."""
    text = text.replace("\0", "")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r'\s*(<(!doctype|html|\?xml|table)|\{\\rtf|%PDF|(\[\s*)?\{\s*")', text, re.I):
        raise CasanovaError(
            "The file holds HTML, XML, JSON or a document, not a table. Save it as CSV or xlsx."
        )
    first = 1
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.I):
        delimiter, text, first = delimiter or declared[1], text[declared.end() :], 2
    text = text.rstrip("\n")
    if not text or text.isspace():
        raise CasanovaError("The file is empty.")
    text = _standard_quotes(text)
    if delimiter is None:
        start = max((header or 1) - first, 0)
        lines = islice(io.StringIO(text[:1_000_000]), start, start + 300)
        delimiter = _find_delimiter([line for line in lines if line.strip()])
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    if _has_row_names(text, delimiter):
        text = f'""{delimiter}{text}'
    with _cells_up_to(len(text)):
        return _split_regular(text, delimiter, first) or _split_any(text, delimiter, first)


@contextlib.contextmanager
def _cells_up_to(length: int) -> Iterator[None]:
    """Raise the csv module's limit on a cell's length, which is global, and then restore it."""
    before = csv.field_size_limit()
    csv.field_size_limit(max(before, min(length, 2**31 - 1)))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _standard_quotes(text: str) -> str:
    """Convert the escaped quotes of R's write.table to CSV's, if that leaves fewer unmatched."""
    if '\\"' not in text:
        return text
    # R does not escape a backslash, so one may also end a cell.
    readings = [text, text.replace('\\"', '""'), re.sub(r'\\"(?![,;\t|\n]|$)', '""', text)]
    return min(readings, key=lambda reading: _QUOTED_CELL.sub("", reading).count('"'))


def _has_row_names(text: str, delimiter: str) -> bool:
    """Recognise R's write.table, whose header lacks a field for the quoted row names."""
    lines = text[:100_000].split("\n")[:50]
    if len(lines) < 3 or not all(line.startswith('"') for line in lines[:-1]):
        return False
    head, *rows = csv.reader(lines[:-1], delimiter=delimiter, skipinitialspace=True)
    spilt = all(len(row) == len(head) + 1 and row[-1] for row in rows)
    return (
        spilt
        and len({row[0] for row in rows}) == len(rows)
        and all(row[0].isdigit() for row in rows)
    )


def _find_delimiter(lines: list[str]) -> str:
    """Guess the delimiter from the first lines of the file."""
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    marked = [line for line in bare if re.search("[\t;,|]", line)]
    if len(marked) <= len(bare) / 2:
        widths = Counter(len(line.split()) for line in bare if " " in line.strip())
        if max(widths.values(), default=0) > 0.8 * len(bare) or _has_row_names("".join(lines), " "):
            return " "
    # Commas come last: they also occur in numbers and in prose.
    for mark in "\t;|":
        rows = [index for index, line in enumerate(bare) if mark in line]
        if len(rows) > len(marked) / 2:
            # The mark is inside the cells if the line above has as many commas as they have.
            commas = {bare[index].count(",") for index in (rows[0] - 1, *rows)}
            if rows[0] == 0 or len(commas) > 1 or commas == {0}:
                return mark
    return ","


def _split_regular(text: str, delimiter: str, first: int) -> Sheet | None:
    """Split with pandas' fast parser, or return None if the lines differ in length.

    pandas pads a short line without a word, so such files need the slower `_split_any`.
    """
    count = text.count("\n") + 1
    # Runs of spaces could make up for the fields that a line lacks.
    if not delimiter.isascii() or (delimiter == " " and "  " in text):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except ValueError:
        return None
    cells = [frame[name].to_numpy() for name in frame]
    quoted = sum("".join(column).count(delimiter) for column in cells) if '"' in text else 0
    if len(frame) != count or text.count(delimiter) - quoted != count * (len(cells) - 1):
        return None
    return Sheet(
        [Column.of(column) for column in cells], np.arange(first, first + count), delimiter
    )


def _split_any(text: str, delimiter: str, first: int) -> Sheet:
    """Split with the csv module, recording each row's line number and number of fields."""
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, starts = [], [0]
    try:
        for row in reader:
            rows.append(tuple(row))
            starts.append(reader.line_num)
    except csv.Error:
        raise _open_quote(starts[-1] + first) from None
    for index in np.flatnonzero(np.diff(starts) > 1):
        start, end = starts[index : index + 2]
        _check_line_breaks(lines[start:end], delimiter, start + first)
    # The empty last row keeps one column in a file that has no cells.
    columns = [Column.of(cells[:-1]) for cells in zip_longest(*rows, ("",), fillvalue="")]
    lengths = np.fromiter(map(len, rows), dtype=np.intp)
    return Sheet(columns, np.array(starts[:-1]) + first, delimiter, lengths)


def _check_line_breaks(lines: list[str], delimiter: str, line: int) -> None:
    """Tell a cell with a line break from a stray quote that swallows the rows after it."""
    trimmed = [re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', text) for text in lines]
    try:
        cells = next(csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise _open_quote(line) from None
    if len(cells) > 1 and all(text.count(delimiter) >= len(cells) - 1 for text in lines):
        warn(
            f"Quotation marks join lines {line} to {line + len(lines) - 1} into one row. "
            "If they are separate rows, remove the marks."
        )


def _open_quote(line: int) -> CasanovaError:
    return CasanovaError(
        f'A quotation mark (") on line {line} is never closed. Close it or remove it.'
    )
