"""Read CSV, TSV and xlsx files as people save them."""

from casanova.files.read import read_table

__all__ = ["read_table"]
