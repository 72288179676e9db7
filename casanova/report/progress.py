"""Show the progress of a long procedure."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
# Seconds before a bar appears.
DELAY = 2.0


def _has_console() -> bool:
    # A program without a console, such as one run by pythonw, has no standard error.
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def track(
    items: Iterable[Item], total: int, title: str, show: bool | None = None
) -> Iterable[Item]:
    """Draw a bar on standard error: at once, never, or (None) after two seconds."""
    if show is False or not _has_console():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=title, total=total, delay=0 if show else DELAY, leave=False)


@contextmanager
def meter(title: str) -> Iterator[Callable[[float | None], None]]:
    """Yield a function that takes the share done, or None, and shows it after two seconds."""
    start = time.monotonic()
    bar: Any = None

    def update(share: float | None) -> None:
        nonlocal bar
        if time.monotonic() - start < DELAY or not _has_console():
            return
        done = "" if share is None else f"{min(max(share, 0), 1):.0%}, "
        text = f"{title}: {done}{time.monotonic() - start:.0f} s"
        if bar is None:
            from tqdm import tqdm

            bar = tqdm(desc=text, bar_format="{desc}", leave=False, miniters=0)
        bar.set_description_str(text, refresh=False)
        bar.update(0)

    try:
        yield update
    finally:
        if bar is not None:
            bar.close()
