"""Time `analyze` on a spreadsheet of many traits and years, with its tables.

Run ``python -m benchmarks.analyze``. The exit status is 1 if a target is missed.
"""

import sys

import numpy as np
import pandas as pd

import casanova
from benchmarks.measuring import duration, isolated, resident_mib, show, timed, verdict
from benchmarks.workloads import effect_of, table

TRAITS = (20, 200)
# The most that the larger spreadsheet may take, in seconds and as a multiple of the smaller's time.
MOST_SECONDS = 20
MOST_RATIO = 13


def spreadsheet(traits: int) -> tuple[str, pd.DataFrame]:
    """Return a formula, and a trial of 30 varieties in 3 blocks in each of 5 years."""
    rng, data = np.random.default_rng(0), table(year=5, block=3, variety=30)
    columns = {
        f"trait{i}": rng.normal(
            10 + effect_of(data, ["variety"], rng) + effect_of(data, ["year", "block"], rng)
        )
        for i in range(traits)
    }
    formula = f"{' + '.join(columns)} ~ C(variety) + C(block)"
    return formula, data.join(pd.DataFrame(columns))


def _analyze(formula: str, data: pd.DataFrame) -> None:
    analysis = casanova.analyze(formula, data, by="year")
    assert not len(analysis.failed)
    analysis.anova_table()
    str(analysis.table("variety"))


def measure(traits: int) -> tuple[float, float]:
    """Return the time of the fits with their tables, and the process's peak memory."""
    _analyze(*spreadsheet(2))
    case = spreadsheet(traits)
    return timed(lambda: _analyze(*case))[1], resident_mib()


def main() -> int:
    """Print the table."""
    found = {traits: isolated(measure, traits) for traits in TRAITS}
    rows = [
        [str(traits), f"{5 * traits:,}", duration(taken), f"{mib:,.0f}"]
        for traits, (taken, mib) in found.items()
    ]
    show("Traits in 5 years, in CPU time", rows, ["traits", "fits", "time", "process MiB"])
    (small, _), (large, _) = found.values()
    met = large <= MOST_SECONDS and large <= MOST_RATIO * small
    print(f"Ten times the traits took {large / small:.1f} times as long. Met: {verdict(met)}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
