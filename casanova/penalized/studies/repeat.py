"""Run seeded draws, on one core or several, with the same answer."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from casanova.exceptions import CasanovaError, check_choice, check_count
from casanova.report.progress import track

Result = TypeVar("Result")


def _run(
    draw: Callable[[np.random.Generator], Result], seed: tuple[int, ...], numbers: range
) -> list[Result]:
    return [draw(np.random.default_rng([*seed, number])) for number in numbers]


def repeat(
    draw: Callable[[np.random.Generator], Result],
    draws: int,
    seed: tuple[int, ...],
    n_jobs: int,
    progress: bool | None,
    title: str,
) -> Iterator[Result]:
    """Yield `draw` of one generator per draw, so that no draw depends on where it runs."""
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
    done: Any = map(work, chunks)
    if n_jobs != 1:
        import joblib

        done = joblib.Parallel(n_jobs, return_as="generator")(
            joblib.delayed(work)(c) for c in chunks
        )
    yield from track((result for chunk in done for result in chunk), draws, title, progress)
