"""Repeat a random draw many times, with the same results on one core or on several."""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from casanova.exceptions import CasanovaError, check_choice, check_count
from casanova.report.progress import track

Result = TypeVar("Result")


def _run(
    draw: Callable[[np.random.Generator], Result], seed: tuple[int, ...], numbers: range
) -> list[Result]:
    """Make the draws with these numbers, each from a generator seeded by its number."""
    return [draw(np.random.default_rng([*seed, number])) for number in numbers]


def _in_parallel(
    work: Callable[[range], list[Result]], chunks: list[range], n_jobs: int
) -> Iterator[list[Result]]:
    """Yield the results of the chunks in order, from whichever backend of joblib is active."""
    import joblib

    # Not every backend can return a generator, so the progress bar moves between batches.
    batch = 5 * joblib.effective_n_jobs(n_jobs)
    with joblib.Parallel(n_jobs) as parallel:
        for start in range(0, len(chunks), batch):
            yield from parallel(map(joblib.delayed(work), chunks[start : start + batch]))


def repeat(
    draw: Callable[[np.random.Generator], Result],
    draws: int,
    seed: tuple[int, ...],
    n_jobs: int,
    progress: bool | None,
    title: str,
) -> Iterator[Result]:
    """Yield the result of each draw. Each has its own generator, so the cores do not matter."""
    check_count("draws", draws)
    check_count("seed", seed[0], 0)
    check_choice("progress", progress, (None, True, False))
    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0 or n_jobs < -1:
        raise CasanovaError(
            f"n_jobs={n_jobs!r} is not valid. Use a number of cores, or -1 for all."
        )
    size = 1 if n_jobs == 1 else max(1, draws // 50)
    chunks = [range(start, min(start + size, draws)) for start in range(0, draws, size)]
    work = functools.partial(_run, draw, seed)
    done = map(work, chunks) if n_jobs == 1 else _in_parallel(work, chunks, n_jobs)
    yield from track((result for chunk in done for result in chunk), draws, title, progress)
