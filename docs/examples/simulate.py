"""Simulate the example sheets of the manual. Run ``python docs/examples/simulate.py``."""

from pathlib import Path

import numpy as np
import pandas as pd

VARIETIES = ["Alba", "Bruno", "Cora", "Dante", "Elsa", "Falco", "Greta", "Hugo"]


def crossed(**levels: object) -> pd.DataFrame:
    """Return a table with one row for each combination of the levels."""
    return pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)


def effects(rng: np.random.Generator, data: pd.DataFrame, unit: list[str], sd: float) -> np.ndarray:
    """Draw a normal effect for each level of `unit`, and return the effect of each row."""
    number = data.groupby(unit).ngroup()
    return rng.normal(0, sd, number.max() + 1)[number]


def ar1_factor(size: int, rho: float) -> np.ndarray:
    """Return the Cholesky factor of an AR1 correlation matrix."""
    return np.linalg.cholesky(rho ** np.abs(np.subtract.outer(range(size), range(size))))


def trial(rng: np.random.Generator) -> pd.DataFrame:
    """Eight varieties in four blocks in two years, with three traits and one lost yield."""
    data = crossed(year=[2023, 2024], block=[1, 2, 3, 4], variety=range(8))
    data["variety"] = np.concatenate([rng.permutation(8) for _ in range(8)])
    variety, block = data["variety"], effects(rng, data, ["year", "block"], 1)
    tonnes = np.take([6.1, 7.1, 6.1, 5.1, 7.1, 6.1, 5.1, 6.1], variety)
    height = np.take([92, 80, 92, 101, 80, 92, 92, 101], variety)
    weeds = np.take([30, 30, 30, 30, 30, 14, 30, 14], variety)
    data["yield"] = rng.normal(tonnes - 0.6 * (data["year"] - 2023) + 0.2 * block, 0.35).round(2)
    data["height"] = rng.normal(height + block, 3.5).round().astype(int)
    data["weeds"] = rng.lognormal(np.log(weeds), 0.3).round(1)
    data.loc[40, "yield"] = np.nan
    return data.assign(variety=np.take(VARIETIES, variety))


def growth(rng: np.random.Generator) -> pd.DataFrame:
    """Thirty plants under three treatments, each with a growth rate of its own, for five weeks."""
    data = crossed(plant=range(1, 31), week=range(5))
    group = (data["plant"] - 1) // 10
    data.insert(1, "treatment", np.take(["control", "compost", "urea"], group))
    rate = np.take([3.0, 3.2, 4.6], group) + effects(rng, data, ["plant"], 0.6)
    drift = (rng.normal(size=(30, 5)) @ ar1_factor(5, 0.6).T).ravel()
    height = 12 + effects(rng, data, ["plant"], 1.5) + rate * data["week"] + drift
    return data.assign(height=height.round(1))


def field(rng: np.random.Generator) -> pd.DataFrame:
    """Thirty lines that all differ a little, in three replicates on patchy soil."""
    data = crossed(row=range(1, 10), col=range(1, 11))
    data["rep"] = (data["row"] + 2) // 3
    data["line"] = [f"L{i + 1}" for _ in range(3) for i in rng.permutation(30)]
    soil = ar1_factor(9, 0.5) @ rng.normal(size=(9, 10)) @ ar1_factor(10, 0.7).T
    data["yield"] = (6 + effects(rng, data, ["line"], 0.4) + 0.5 * soil.ravel()).round(2)
    return data


def insects(rng: np.random.Generator) -> pd.DataFrame:
    """A split plot with sprays on the whole plots, a count and a proportion."""
    data = crossed(block=range(1, 6), spray=["none", "soap", "oil", "neem"], variety=VARIETIES[:3])
    level = np.where(data["spray"].isin(["oil", "neem"]), -1.1, 0.0)
    level += effects(rng, data, ["block"], 0.3) + effects(rng, data, ["block", "spray"], 0.35)
    data["aphids"] = rng.poisson(30 * np.exp(level))
    data["plants"] = 30
    data["infested"] = rng.binomial(30, 1 / (1 + np.exp(-level)))
    return data


if __name__ == "__main__":
    sheets = {
        make.__name__: make(np.random.default_rng(1)) for make in (trial, growth, field, insects)
    }
    first = sheets["trial"].query("year == 2023")
    wide = first.pivot(index="variety", columns="block", values="yield").add_prefix("rep")
    for name, sheet in {**sheets, "wide": wide.reset_index()}.items():
        sheet.to_csv(Path(__file__).with_name(f"{name}.csv"), index=False)
