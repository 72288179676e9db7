"""Simulated designs with known groups. The noise is standard normal."""

import numpy as np
import pandas as pd

# GASH paper, Table 1, with factor A in rows and without its repeated rows and columns.
_PATTERN = np.array([[2, 4.5, 3], [4.5, 8.5, 5], [-1, 2.5, 2], [0, 3, 0]])
THETA_1 = _PATTERN[[0, 1, 2, 3, 0, 0, 0, 0]][:, [0, 1, 2, 2]]
THETA_2 = np.array([[7, 15, 3, 3], [-2, 8, 0, 0], *[[2, 8, -1, -1]] * 6], float)
EXAMPLE_1 = {"a": [2, 2, -1, -1, -1, -1, 0, 0], "b": [0] * 4, "c": [0] * 3}
EXAMPLE_2 = {
    "a": [0.75, 0.75, -0.5, -0.5, -0.5, 0],
    "b": [0.25, 0.25, -0.5],
    "c": [0] * 4,
    "d": [0] * 2,
}

_QUARTERS = np.repeat([-1.5, -0.5, 0.5, 1.5], 5)
_WIDE = [np.repeat([-2, -1, 0, 1, 2], 40), np.repeat([-0.5, 0.5], 25), np.zeros(10)]
# Each factor's effects, and the number of rows drawn at random; None is two full replicates.
ADDITIVE = {
    "three small factors": (list(EXAMPLE_1.values()), None),
    "five factors": ([_QUARTERS] * 3 + [np.zeros(20)] * 2, 10_000),
    "260 levels": (_WIDE, 100_000),
    "1,000 varieties": ([np.repeat([-3, -1, 1, 3], 250), np.zeros(10)], 20_000),
    "ten million rows": (_WIDE, 10_000_000),
    "4,000 varieties": ([np.repeat([-3, -1, 1, 3], 1_000), np.zeros(10)], 80_000),
    "20,000 varieties": ([np.repeat([-3, -1, 1, 3], 5_000), np.zeros(10)], 400_000),
}


def tiled(rows: int, columns: int) -> np.ndarray:
    """Return cell means with four distinct rows and three distinct columns."""
    return _PATTERN[np.arange(rows) % 4][:, np.arange(columns) % 3]


# Cell means and replicates.
CROSSED = {
    "8 x 4 table": (THETA_1, 2),
    "20 x 10 table": (tiled(20, 10), 5),
    "40 x 12 table": (tiled(40, 12), 3),
    "100 x 10 table": (tiled(100, 10), 3),
    "500 x 30 table": (tiled(500, 30), 3),
}


def _factorial(shape: tuple[int, ...], replicates: int) -> list[np.ndarray]:
    return list(np.indices(shape).reshape(len(shape), -1).repeat(replicates, axis=1))


def _frame(
    codes: list[np.ndarray], signal: np.ndarray, joiner: str, rng: np.random.Generator
) -> tuple[str, pd.DataFrame]:
    columns = {
        name: pd.Categorical.from_codes(code, [f"{name}{i:04d}" for i in range(code.max() + 1)])
        for name, code in zip("abcde", codes, strict=False)
    }
    formula = "y ~ " + joiner.join(f"C({name})" for name in columns)
    return formula, pd.DataFrame({"y": signal + rng.standard_normal(len(signal)), **columns})


def additive(effects: list, rows: int | None, seed: int = 0) -> tuple[str, pd.DataFrame]:
    """Return a formula and data with additive effects."""
    rng, shape = np.random.default_rng(seed), tuple(map(len, effects))
    codes = [rng.integers(size, size=rows) for size in shape] if rows else _factorial(shape, 2)
    signal = sum(np.asarray(e, float)[code] for e, code in zip(effects, codes, strict=True))
    return _frame(codes, np.asarray(signal), " + ", rng)


def crossed(means: np.ndarray, replicates: int, seed: int = 0) -> tuple[str, pd.DataFrame]:
    """Return a formula and balanced data with given cell means."""
    codes = _factorial(means.shape, replicates)
    return _frame(codes, means[tuple(codes)], " * ", np.random.default_rng(seed))


def varieties(levels: int, rows_each: int = 20) -> tuple[str, pd.DataFrame]:
    """Return a trial of any number of varieties at ten sites."""
    return additive([np.resize([-3, -1, 1, 3], levels), np.zeros(10)], rows_each * levels)


def two_levels(factors: int) -> tuple[str, pd.DataFrame]:
    """Return two-level factors with all their interactions, twice replicated."""
    names = [f"f{i}" for i in range(factors)]
    data = pd.DataFrame(dict(zip(names, _factorial((2,) * factors, 2), strict=True)))
    data["y"] = data["f0"] + np.random.default_rng(0).standard_normal(len(data))
    return "y ~ " + " * ".join(f"C({name})" for name in names), data


def describe(formula: str, data: pd.DataFrame) -> str:
    """Spell out a design, as in "40 x 12, 1,440 rows"; a plus sign means no interaction."""
    sizes = (f"{data[name].nunique():,}" for name in data.columns.drop("y"))
    return f"{(' x ' if '*' in formula else ' + ').join(sizes)}, {len(data):,} rows"


def make(name: str, seed: int = 0) -> tuple[str, pd.DataFrame]:
    """Return a named workload."""
    return crossed(*CROSSED[name], seed) if name in CROSSED else additive(*ADDITIVE[name], seed)


def table(**sizes: int) -> pd.DataFrame:
    """Return one row for each combination of levels, which are numbered from zero."""
    return pd.DataFrame(dict(zip(sizes, _factorial(tuple(sizes.values()), 1), strict=True)))


def effect_of(data: pd.DataFrame, columns: list[str], rng: np.random.Generator) -> np.ndarray:
    """Draw a standard normal effect for each combination of `columns`, and give it to its rows."""
    unit = data.groupby(columns).ngroup().to_numpy()
    return rng.standard_normal(unit.max() + 1)[unit]


def soil(
    rows: int, columns: int, rho: tuple[float, float], rng: np.random.Generator
) -> pd.DataFrame:
    """Return a field whose `y` has variance 1, and is AR1 between rows and between columns."""
    values = rng.standard_normal((rows, columns))
    for lines, correlation in zip((values, values.T), rho, strict=True):
        for i in range(1, len(lines)):
            lines[i] = correlation * lines[i - 1] + np.sqrt(1 - correlation**2) * lines[i]
    return table(row=rows, col=columns).assign(y=values.ravel())
