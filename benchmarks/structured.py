"""Time models with random slopes, correlated residuals, or random terms for counts.

Run ``python -m benchmarks.structured``. Each time is for the fit and its ANOVA table, and is
compared with a peer's fit in the same run. The peers are lme-python, gpboost, and R's mmrm and
glmmTMB; where one is not installed, the reference fit of `measuring` stands in. The exit status
is 1 if a target is missed.
"""

import argparse
import functools
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import casanova
from benchmarks.measuring import (
    duration,
    isolated,
    reference_seconds,
    resident_mib,
    seconds,
    show,
    verdict,
)
from benchmarks.workloads import effect_of, soil, table

Case = tuple[str, pd.DataFrame, dict[str, Any]]
# Ten times the subjects may take this many times as long, and ten times the varieties that many.
MOST_FOR_SUBJECTS = 13
MOST_FOR_VARIETIES = 25


def _lose(data: pd.DataFrame, share: float, rng: np.random.Generator) -> pd.DataFrame:
    return data[rng.random(len(data)) >= share]


def growth(rng: np.random.Generator, subjects: int = 2_000) -> Case:
    """Ten times for each subject, who has an intercept and a slope. A tenth of the rows is lost."""
    data = table(subject=subjects, time=10).eval("group = subject % 4")
    slope = 0.2 * (data["group"] % 2) + 0.3 * effect_of(data, ["subject"], rng)
    data["y"] = rng.normal(effect_of(data, ["subject"], rng) + slope * data["time"])
    return "y ~ C(group) * time + (1 + time | subject)", _lose(data, 0.1, rng), {}


def visits(rng: np.random.Generator, subjects: int = 1_000) -> Case:
    """Eight visits, at which each subject follows a random walk until dropping out."""
    data = table(subject=subjects, time=8).eval("group = subject % 4")
    walk = pd.Series(rng.standard_normal(len(data))).groupby(data["subject"]).cumsum()
    data["y"] = walk + 0.1 * (data["group"] % 2) * data["time"]
    stays = data["time"] < rng.integers(3, 16, subjects)[data["subject"]]
    return "y ~ C(group) * C(time)", data[stays], {"correlation": "unstructured(time | subject)"}


def field(rng: np.random.Generator, shape: tuple[int, int], varieties: int, formula: str) -> Case:
    """Soil that is correlated 0.7 between rows and 0.4 between columns. 2% of plots are lost."""
    data = soil(*shape, (0.7, 0.4), rng)
    data["variety"] = rng.permutation(len(data)) % varieties
    data["y"] += effect_of(data, ["variety"], rng)
    return formula, _lose(data, 0.02, rng), {"correlation": "ar1(row):ar1(col)"}


def infections(rng: np.random.Generator) -> Case:
    """Infected plants out of 30, in 3 plots of 100 varieties at each of 10 sites."""
    data = table(variety=100, site=10, plot=3)
    sites = 0.7 * effect_of(data, ["site"], rng) + 0.4 * effect_of(data, ["site", "variety"], rng)
    data["y"] = rng.binomial(30, special.expit(data["variety"] % 4 / 2 - 1 + sites))
    formula = "y ~ C(variety) + (1 | site) + (1 | site:variety)"
    return formula, data, {"family": "binomial", "trials": 30}


def answers(rng: np.random.Generator, subjects: int = 1_000) -> Case:
    """Right or wrong answers of subjects to the same 40 items, under four conditions."""
    data = table(subject=subjects, item=40).eval("condition = (subject + item) % 4")
    ability = effect_of(data, ["subject"], rng) + 0.7 * effect_of(data, ["item"], rng)
    data["y"] = rng.binomial(1, special.expit(0.3 * data["condition"] + ability))
    return "y ~ C(condition) + (1 | subject) + (1 | item)", data, {"family": "binomial"}


def random_sites(rng: np.random.Generator, varieties: int = 100) -> Case:
    """Two plots of each variety at 10 random sites. A tenth of the plots is lost."""
    data = table(variety=varieties, site=10, plot=2)
    data["y"] = rng.normal(data["variety"] % 4 + effect_of(data, ["site"], rng))
    return "y ~ C(variety) + (1 | site)", _lose(data, 0.1, rng), {}


def _in_r(package: str, call: str, data: pd.DataFrame) -> float | None:
    """Time a call of an R package on the data frame `d`. Return None if it is not installed."""
    if shutil.which("Rscript") is None:
        return None
    code = (
        f'if (requireNamespace("{package}", quietly = TRUE)) {{ library({package}); '
        'd <- read.csv(commandArgs(TRUE)); for (n in setdiff(names(d), "y")) d[[n]] <- '
        f"factor(d[[n]]); cat(sum(system.time({call})[1:2])) }}"
    )
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        done = subprocess.run(["Rscript", "-e", code, path], capture_output=True, check=True)
    return float(done.stdout.split()[-1]) if done.stdout.strip() else None


def _mmrm(data: pd.DataFrame) -> float | None:
    return _in_r("mmrm", "mmrm(y ~ group * time + us(time | subject), d)", data)


def _glmmtmb(data: pd.DataFrame) -> float | None:
    formula = "cbind(y, 30 - y) ~ variety + (1 | site) + (1 | site:variety)"
    return _in_r("glmmTMB", f"glmmTMB({formula}, d, binomial)", data)


def _lme_python(data: pd.DataFrame) -> float | None:
    try:
        import lme_python
        import polars
    except ImportError:
        return None
    frame = polars.from_pandas(data.astype({"group": str, "subject": str, "time": float}))
    return seconds(lambda: lme_python.lmer("y ~ group * time + (1 + time | subject)", frame))


def _gpboost(data: pd.DataFrame) -> float | None:
    try:
        import gpboost
    except ImportError:
        return None
    units, y = data[["subject", "item"]].to_numpy(), data["y"].to_numpy(float)
    columns = np.eye(4)[data["condition"]]
    columns[:, 0] = 1.0
    return seconds(
        lambda: gpboost.GPModel(group_data=units, likelihood="bernoulli_logit").fit(y, columns)
    )


class Workload(NamedTuple):
    """Data to fit, and the targets for that fit.

    Attributes
    ----------
    make : function of a random generator
    peer, time_peer : str and function of the data
        The peer's name, and its time, which is None if the peer is not installed.
    of_peer, of_reference : float or None
        The most that our fit may take, as a share of the peer's time or else of a reference fit.
    most_mib : float
    """

    make: Callable[..., Case]
    peer: str = ""
    time_peer: Callable[[pd.DataFrame], float | None] = lambda data: None
    of_peer: float = 1.0
    of_reference: float | None = None
    most_mib: float = np.inf


WORKLOADS = {
    "growth": Workload(growth, peer="lme-python", time_peer=_lme_python),
    "visits": Workload(visits, peer="mmrm", time_peer=_mmrm, of_peer=1 / 5, of_reference=1 / 3),
    "field": Workload(lambda rng: field(rng, (40, 25), 250, "y ~ C(variety)"), of_reference=1),
    "large field": Workload(
        lambda rng: field(rng, (100, 50), 2_500, "y ~ 1 + (1 | variety)"),
        of_reference=15,
        most_mib=1536,
    ),
    "infections": Workload(
        infections,
        peer="glmmTMB",
        time_peer=_glmmtmb,
        of_peer=1 / 5,
        of_reference=1 / 2,
        most_mib=1024,
    ),
    "answers": Workload(answers, peer="gpboost", time_peer=_gpboost, of_reference=1, most_mib=1024),
}
# What to draw at a usual size and at ten times that, and how many times as long that may take.
TENFOLD: dict[str, tuple[Callable[..., Case], int, float]] = {
    "growth": (growth, 2_000, MOST_FOR_SUBJECTS),
    "visits": (visits, 1_000, MOST_FOR_SUBJECTS),
    "answers": (answers, 1_000, MOST_FOR_SUBJECTS),
    "random sites": (random_sites, 100, MOST_FOR_VARIETIES),
}


def _time(formula: str, data: pd.DataFrame, options: dict[str, Any]) -> tuple[float, float]:
    """Return the time of a fit with its table, and the process's peak memory."""
    taken = seconds(lambda: casanova.anova(formula, data, **options).fit().anova_table())
    return taken, resident_mib()


def _time_peer(name: str, data: pd.DataFrame) -> float | None:
    return WORKLOADS[name].time_peer(data)


def against_peers(names: list[str]) -> list[list[str]]:
    """Print and return a row for each workload."""
    reference, rows = functools.cache(lambda: isolated(reference_seconds)), []
    for name in names:
        workload = WORKLOADS[name]
        case = workload.make(np.random.default_rng(0))
        (ours, mib), theirs = isolated(_time, *case), isolated(_time_peer, name, case[1])
        peer, most = workload.peer, workload.of_peer if theirs else workload.of_reference
        if theirs is None:
            peer, theirs = "reference fit", reference()
        met = (
            "no target"
            if most is None
            else verdict(ours <= most * theirs and mib < workload.most_mib)
        )
        target = "" if most is None else f"{most:.2g}"
        own = [name, f"{len(case[1]):,}", duration(ours), f"{mib:,.0f}"]
        rows.append([*own, peer, duration(theirs), f"{ours / theirs:.2g}", target, met])
    headers = ["workload", "rows", "casanova", "process MiB", "peer", "peer's time", "ratio"]
    show("The fit and its table, in CPU time", rows, [*headers, "at most", "met"])
    return rows


def tenfold(names: list[str]) -> list[list[str]]:
    """Print and return a row for each workload at ten times its subjects or varieties."""
    rows = []
    for name in names:
        make, size, most = TENFOLD[name]
        (small, _), (large, mib) = (
            isolated(_time, *make(np.random.default_rng(0), count)) for count in (size, 10 * size)
        )
        own = [name, f"{size:,} to {10 * size:,}", duration(small), duration(large), f"{mib:,.0f}"]
        rows.append([*own, f"{large / small:.1f}", str(most), verdict(large <= most * small)])
    headers = ["workload", "size", "time", "at ten times", "process MiB", "ratio", "at most", "met"]
    show("Ten times the subjects or varieties", rows, headers)
    return rows


def main() -> int:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    names = list({**WORKLOADS, **TENFOLD})
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    chosen = parser.parse_args().only
    rows = against_peers([name for name in chosen if name in WORKLOADS])
    rows += tenfold([name for name in chosen if name in TENFOLD])
    return int(any(row[-1] == verdict(False) for row in rows))


if __name__ == "__main__":
    sys.exit(main())
