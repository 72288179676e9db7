"""Open an xlsx archive with openpyxl, first rewriting the parts that openpyxl would misread."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from casanova.exceptions import CasanovaError

# Excel's "Strict Open XML" has the same parts under other names, in which openpyxl finds no sheet.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/(?=\w)")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"


class Archive:
    """The bytes of a workbook.

    Attributes
    ----------
    never_calculated : bool
        Whether its writer asks the spreadsheet program to calculate the formulas on opening.
    """

    def __init__(self, data: bytes) -> None:
        with _damage(), zipfile.ZipFile(io.BytesIO(data)) as old:
            names = [name for name in old.namelist() if name.endswith((".xml", ".rels"))]
            book = b"".join(old.read(name) for name in names if name.endswith("workbook.xml"))
            texts = b"".join(old.read(name) for name in names if "sharedstrings" in name.lower())
            # openpyxl reports this as true for a workbook that does not say.
            self.never_calculated = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", book))
            if _STRICT.search(book) or b"_x005F_" in texts:
                with zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
                    for name in old.namelist():
                        part = old.read(name)
                        new.writestr(name, _mend(part) if name in names else part)
                data = stream.getvalue()
        self._data = data

    def load(self, results: bool) -> Any:
        """Return the workbook, with either its formulas or their stored `results`."""
        import openpyxl

        with _damage(), warnings.catch_warnings():
            # These are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            stream = io.BytesIO(self._data)
            return openpyxl.load_workbook(stream, data_only=results, keep_links=False)


def _mend(part: bytes) -> bytes:
    # openpyxl turns _x005F_ into an underscore, after which the text that follows would look like
    # another escape. In lower case it is left alone, and `workbook._unescape` reads it correctly.
    return _STRICT.sub(_USUAL, part).replace(b"_x005F_", b"_x005f_")


@contextlib.contextmanager
def _damage() -> Iterator[None]:
    """Turn any failure to read a workbook into an error that says how to save it again."""
    try:
        yield
    except Exception as error:  # A damaged archive fails in many ways.
        raise CasanovaError(
            "The file is damaged, or is a zip archive or another kind of workbook than xlsx. "
            "Save the table as xlsx or CSV."
        ) from error
