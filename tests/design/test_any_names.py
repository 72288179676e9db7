"""What the data can show does not depend on what the columns are called."""

import itertools

import numpy as np
import pandas as pd
import pytest

import casanova


def trial(means, seed=0):
    rng = np.random.default_rng(seed)
    code = np.repeat(np.arange(len(means)), 4)
    return code, np.array(means)[code] + rng.normal(size=len(code))


@pytest.mark.parametrize("name", ["a", "g", "t", "x", "level", "variety", "Sorte"])
@pytest.mark.parametrize("first", [0, 1])
def test_codes_whose_means_are_off_a_line_are_found_under_any_name(name, first):
    code, y = trial([5, 12, 3, 10, 6])
    results = casanova.anova(f"y ~ {name}", {name: code + first, "y": y}).fit()
    assert f"C({name})" in results.doubts["numeric_codes"]


@pytest.mark.parametrize("means", [[1, 3, 5, 7, 9], [0, 8, 12, 13, 13], [5, 5, 5, 5, 5]])
def test_a_dose_with_a_rising_or_flat_response_is_not_taken_for_codes(means):
    code, y = trial(means)
    assert "numeric_codes" not in casanova.anova("y ~ x", {"x": code + 1, "y": y}).fit().doubts


@pytest.mark.parametrize(("group", "unit"), [("group", "id"), ("a", "u"), ("g", "id")])
def test_subjects_numbered_afresh_in_each_group_are_found_under_any_name(group, unit):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(itertools.product("pq", range(6), "uvw"), columns=[group, unit, "b"])
    data["y"] = np.repeat(3 * rng.normal(size=12), 3) + rng.normal(size=36)
    doubts = casanova.anova(f"y ~ {group} * b + (1 | {unit})", data).fit().doubts
    assert f"(1 | {group}:{unit})" in " ".join(doubts)


def test_a_factor_called_id_has_its_table_and_a_block_is_said_to_have_none():
    code, y = trial([5, 12, 3, 10, 6])
    data = {"id": code, "block": np.tile(np.arange(4), 5), "y": y}
    text = " ".join(casanova.anova("y ~ C(id) + C(block)", data).fit().summary().as_text().split())
    assert "id level n mean" in text
    assert "its means are not shown; table() or --term gives them." in text


@pytest.mark.parametrize("names", [("a", "b"), ("year", "variety"), ("variety", "day")])
def test_the_cells_of_an_interaction_have_the_shorter_factor_in_columns(names):
    data = pd.DataFrame(list(itertools.product("pq", "uvw")) * 3, columns=list(names))
    data["y"] = np.tile([0, 5, 9, 9, 5, 0], 3) + np.random.default_rng(0).normal(size=18)
    summary = casanova.anova(f"y ~ {names[0]} * {names[1]}", data).fit().summary()
    assert f'"{names[1]}","p","","q",""' in summary.as_csv()


def test_a_table_of_a_transformed_response_names_it_as_written():
    code, y = trial([5, 12, 8])
    results = casanova.anova("np.log(y) ~ C(g)", {"g": code, "y": y}).fit()
    assert results.table("g").as_csv().startswith('"np.log(y): marginal means ± SE by g"')
