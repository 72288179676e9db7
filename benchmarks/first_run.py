"""Compare a first run, with nothing in numba's cache, with a later run of the same command.

Run ``python -m benchmarks.first_run``. Each time is the CPU time of a whole process, imports
included, and is the median of three. The exit status is 1 if a target is missed.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import casanova
from benchmarks.measuring import ONE_THREAD, duration, show, verdict

# A first run may take this many times as long as a later one.
MOST_RATIO = 1.5
MOST_POSTERIOR_SECONDS = 3.0
REPEATS = 3

_DATA = Path(casanova.__file__).with_name("datasets")
_BARLEY = "yield ~ C(variety) + C(location) * C(year)"


def _command(name: str, *arguments: str) -> list[str]:
    return ["-m", "casanova", str(_DATA / f"{name}.csv"), *arguments]


def _script(code: str) -> list[str]:
    return ["-c", f"import casanova; from casanova.datasets import load; {code}"]


COMMANDS = {
    "the README's command": _command(
        "barley", _BARLEY, "--adjust", "groups", "--order", "descending"
    ),
    "barley": _command("barley", _BARLEY),
    "kenton": _command("kenton", "cases ~ C(design)"),
    "oats": _command("oats", "yield ~ variety * nitrogen + (1 | block / variety)"),
    "horse_kicks": _command("horse_kicks", "deaths ~ corps + C(year)", "--family", "poisson"),
    "eysenck_summary": _script(
        "print(casanova.PenalizedANOVA.from_summary('mean ~ age * process', "
        "load('eysenck_summary'), n='n', sd='sd').fit().summary())"
    ),
}
POSTERIOR = _script(
    "import time; "
    f"results = casanova.penalized_anova({_BARLEY!r}, load('barley')).fit('posterior'); "
    "start = time.process_time(); results.posterior().pairwise('variety'); "
    "print(time.process_time() - start)"
)


def run(arguments: list[str], cache: str) -> tuple[float, str]:
    """Run Python with numba's cache in the folder `cache`. Return its CPU time and its output."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, variables = used(), {**os.environ, **ONE_THREAD, "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
    return used() - start, done.stdout


def first_and_later(arguments: list[str]) -> tuple[float, float]:
    """Return the times of a first and of a second run, which must print the same."""
    firsts, laters = [], []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            (first, printed), (later, again) = run(arguments, cache), run(arguments, cache)
        assert printed == again
        firsts.append(first)
        laters.append(later)
    return statistics.median(firsts), statistics.median(laters)


def main() -> int:
    """Print the table."""
    rows = []
    for name, arguments in COMMANDS.items():
        first, later = first_and_later(arguments)
        met = verdict(first <= MOST_RATIO * later)
        rows.append([name, duration(first), duration(later), f"{first / later:.2f}", met])
    show("A summary", rows, ["data", "first run", "later run", "ratio", "met"])
    with tempfile.TemporaryDirectory() as cache:
        whole, printed = run(POSTERIOR, cache)
    quick = float(printed) < MOST_POSTERIOR_SECONDS
    print(
        f"In a first run of {duration(whole)}, posterior() on barley took "
        f"{duration(float(printed))}. Met: {verdict(quick)}."
    )
    return int(not quick or any(row[-1] != verdict(True) for row in rows))


if __name__ == "__main__":
    sys.exit(main())
