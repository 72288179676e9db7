"""Measure a fit's time and memory as its levels grow, up to the limits and past them.

Run ``python -m benchmarks.scaling``.
"""

import functools

import casanova
from benchmarks import workloads
from benchmarks.measuring import duration, isolated, resident_mib, seconds, show

FITS = {
    "BIC": lambda *case: casanova.penalized_anova(*case).fit(),
    "BIC, `adaptive=False`": lambda *case: casanova.penalized_anova(*case, adaptive=False).fit(),
    "pbic": lambda *case: casanova.penalized_anova(*case).fit("pbic"),
}
# The levels of an additive model's large factor, or the shape of a table with interaction.
CASES = [
    *(("BIC", size) for size in [(1_000,), (2_000,), (5_990,), (6_000,)]),
    ("pbic", (1_000,)),
    *(("BIC, `adaptive=False`", size) for size in [(500,), (1_000,)]),
    *(("BIC", size) for size in [(60, 16), (600, 2), (300, 10), (200, 20)]),
    *(("pbic", size) for size in [(40, 12), (60, 16)]),
]


def _case(size: tuple[int, ...]) -> tuple:
    if len(size) == 1:
        return workloads.varieties(*size)
    return workloads.crossed(workloads.tiled(*size), 3)


def measure(fit: str, size: tuple[int, ...]) -> list[str]:
    """Return one row of the table."""
    case = _case(size)
    try:
        time = duration(seconds(functools.partial(FITS[fit], *case), 1.0))
    except casanova.CasanovaError:
        return [workloads.describe(*case), fit, "refused", ""]
    return [workloads.describe(*case), fit, time, f"{resident_mib():,.0f}"]


def main() -> None:
    """Print the table."""
    rows = [isolated(measure, *case) for case in CASES]
    show("Growth with levels", rows, ["design", "fit", "time", "process MiB"])


if __name__ == "__main__":
    main()
