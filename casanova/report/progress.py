"""Show the progress of a long procedure."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def track(
    items: Iterable[Item], total: int, title: str, show: bool | None = None
) -> Iterable[Item]:
    """Draw a bar on standard error: at once, never, or (None) after two seconds."""
    # A program without a console, such as one run by pythonw, has no standard error.
    if show is False or sys.stderr is None or getattr(sys.stderr, "closed", False):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=title, total=total, delay=0 if show else 2, leave=False)
