"""Seeded designs whose restricted likelihood often has two peaks."""

import numpy as np
import pandas as pd


def augmented(rng):
    """A few similar checks in every block, and many entries with one plot each."""
    blocks, checks, entries = rng.integers(4, 9), rng.integers(2, 5), rng.integers(15, 60)
    u = np.r_[np.tile(np.arange(checks), blocks), checks + np.arange(entries)]
    block = np.r_[np.repeat(np.arange(blocks), checks), np.arange(entries) % blocks]
    sd = np.r_[np.full(checks, rng.uniform(0, 0.3)), np.full(entries, rng.uniform(0.5, 2))]
    y = (sd * rng.standard_normal(len(sd)))[u] + rng.standard_normal(len(u))
    return "y ~ C(block) + (1 | u)", pd.DataFrame({"y": y + block / 3, "u": u, "block": block})


def few_large_units(rng):
    """A few large units that are alike, among small ones that differ, in random blocks."""
    sizes = np.r_[rng.integers(40, 150, rng.integers(2, 5)), rng.integers(1, 3, rng.integers(3, 9))]
    u = np.repeat(np.arange(len(sizes)), sizes)
    effects = rng.standard_normal(len(sizes)) * np.where(sizes > 2, 0.05, rng.uniform(1, 3))
    block = rng.integers(5, size=len(u))
    y = effects[u] + 0.3 * rng.standard_normal(5)[block] + rng.standard_normal(len(u))
    return "y ~ 1 + (1 | u) + (1 | block)", pd.DataFrame({"y": y, "u": u, "block": block})


def tiny_split_plot(rng):
    """Three blocks of two unequal whole plots."""
    block, a, b = np.repeat([0, 1, 2], 3), np.array(list("ppq" * 3)), np.array(list("uvu" * 3))
    u = 2 * block + (a == "q")
    y = rng.standard_normal(6)[u] + rng.standard_normal(9)
    data = pd.DataFrame({"y": y, "u": u, "block": block, "a": a, "b": b})
    return "y ~ a + b + (1 | u) + (1 | block)", data


DESIGNS = {"augmented": augmented, "large units": few_large_units, "tiny": tiny_split_plot}
