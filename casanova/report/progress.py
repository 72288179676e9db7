"""Show the progress of a long procedure."""

from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")


def track(
    items: Iterable[Item], total: int, title: str, show: bool | None = None
) -> Iterable[Item]:
    """Draw a bar on standard error: at once, never, or (None) after two seconds."""
    if show is False:
        return items
    from tqdm import tqdm

    return tqdm(items, desc=title, total=total, delay=0 if show else 2, leave=False)
