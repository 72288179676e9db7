"""Read CSV, TSV and xlsx files as people save them."""

from casanova.files.read import read_table
from casanova.files.wide import stack

__all__ = ["read_table", "stack"]
