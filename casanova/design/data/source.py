"""Where a design's rows came from."""

from dataclasses import dataclass
from typing import Any

from casanova.design.data.frames import DataSource

# No field has more plots than this, so a larger table is not kept alive for the sake of a map.
MOST_ROWS_KEPT = 200_000


@dataclass(frozen=True)
class Source:
    """The user's table and its file.

    Attributes
    ----------
    table : DataSource or None
        A shallow copy, in which to look up columns that the formula does not name. It is None for
        a lazy or very large table, and after pickling.
    file : str or None
        The real path of the file that the table was read from.
    """

    table: DataSource | None = None
    file: str | None = None

    @classmethod
    def of(cls, table: DataSource) -> "Source":
        """Record where a table came from."""
        keep = not table.lazy and len(table.index) <= MOST_ROWS_KEPT
        return cls(table=table.snapshot() if keep else None, file=table.source_file)

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (None, self.file)
