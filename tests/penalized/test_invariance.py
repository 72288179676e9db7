"""What must not change the groups."""

import numpy as np
import pandas as pd
import pytest

import casanova
from tests.helpers import partitions, quiet
from tests.random_designs import KINDS, random_case


@pytest.mark.parametrize("criterion", ["bic", "pbic"])
@pytest.mark.parametrize("interactions", [False, True], ids=["additive", "crossed"])
@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_order_names_and_units(seed, interactions, criterion):
    formula, data, options = random_case(seed, interactions)
    data = data.assign(w=options.get("weights", 1.0)).astype({"a": str})
    rng = np.random.default_rng(seed)

    def groups(frame):
        with quiet():
            model = casanova.penalized_anova(
                formula, frame, weights="w", adaptive=options["adaptive"]
            )
            return partitions(model.fit(criterion))

    expected = groups(data)
    assert groups(data.sample(frac=1, random_state=seed)) == expected
    for scale, shift in [(1e-9, 0), (-1e12, 0), (1, 2.0**20)]:
        assert groups(data.assign(y=data["y"] * scale + shift)) == expected
    assert groups(data.assign(w=data["w"] * 1000)) == expected
    if "x" in data:
        assert groups(data.assign(x=data["x"] * 1e6 - 3e8)) == expected
    levels = rng.permutation(data["b"].unique())
    assert groups(data.assign(b=pd.Categorical(data["b"], levels))) == expected
    names = dict(zip(data["a"].unique(), rng.permutation(20).tolist(), strict=False))
    renamed = groups(data.assign(a=data["a"].map(names).astype(str)))["a"]
    assert renamed == {frozenset(str(names[a]) for a in group) for group in expected["a"]}
