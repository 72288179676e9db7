"""A DataFrame that prints its footnotes."""

import textwrap
from collections.abc import Iterable

import pandas as pd

from casanova.report import escape


class NotedFrame(pd.DataFrame):
    """A table that prints ``attrs["notes"]`` beneath it. Operations return a plain DataFrame."""

    def __repr__(self) -> str:
        notes = [textwrap.fill(escape.text(note), 100) for note in self.attrs.get("notes", ())]
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        notes = "".join(f"<p>{escape.html(note)}</p>" for note in self.attrs.get("notes", ()))
        return table and f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def noted(frame: pd.DataFrame, notes: Iterable[str]) -> pd.DataFrame:
    """Attach footnotes to a table."""
    table = NotedFrame(frame)
    table.attrs["notes"] = list(notes)
    return table
