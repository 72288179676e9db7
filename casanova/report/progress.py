"""Show the progress of a long procedure."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
# Seconds before a bar appears.
DELAY = 2.0


def _can_write() -> bool:
    # A program without a console, such as one run by pythonw, has no standard error.
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def _is_watched() -> bool:
    """Tell whether standard error is a terminal or a notebook, and not a file or a pipe."""
    if not _can_write():
        return False
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or getattr(sys.stderr, "isatty", bool)()


def track(
    items: Iterable[Item], total: int | None, title: str, show: bool | None = None
) -> Iterable[Item]:
    """Draw a bar on standard error while the items are used.

    If `show` is None, the bar appears after two seconds, and only in a terminal or a notebook.
    """
    if not (_is_watched() if show is None else show and _can_write()):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=title, total=total, delay=0 if show else DELAY, leave=False)


@contextmanager
def meter(title: str) -> Iterator[Callable[[float | None], None]]:
    """Yield a function to call with the share of the work done, or with None if that is unknown.

    The share and the time appear after two seconds, and only in a terminal or a notebook.
    """
    start = time.monotonic()
    bar: Any = None

    def update(share: float | None) -> None:
        nonlocal bar
        if time.monotonic() - start < DELAY or not _is_watched():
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
