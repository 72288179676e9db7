"""Responses that share their coded predictors get the fits that they would get alone."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import casanova


@pytest.fixture(scope="module")
def sheet():
    rng = np.random.default_rng(0)
    cells = itertools.product(range(1, 5), range(1, 6))
    data = pd.DataFrame(cells, columns=["row", "col"])
    data["block"], data["variety"] = data["row"], np.tile(list("ABCDE"), 4)
    data["x"] = rng.normal(size=20)
    for i in range(40):
        data[f"t{i}"] = rng.poisson(20 + 5 * data["row"] + i * data["col"]).astype(float)
    data.loc[3, ["t2", "t3"]] = np.nan
    data.loc[7, "t4"] = np.nan
    return data


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("variety + C(block)", {}),
        ("variety + x + (1 | block)", {}),
        ("0 + variety", {"variance": "variety"}),
        ("variety + C(block)", {"family": "quasipoisson"}),
        ("variety + offset(x)", {}),
        ("variety", {"weights": "row"}),
    ],
)
def test_each_response_gets_its_own_fit(sheet, right, options):
    responses = ["t0", "np.sqrt(t1)", "t2", "t3", "t4", "I(t2 + t5)"]
    fits = casanova.analyze(f"{' + '.join(responses)} ~ {right}", sheet, **options)
    for response in responses:
        alone, found = (
            casanova.anova(f"{response} ~ {right}", sheet, **options).fit(),
            fits[response],
        )
        assert (found.formula, found.n_dropped) == (alone.formula, alone.n_dropped)
        pd.testing.assert_frame_equal(found.anova_table(), alone.anova_table())
        pd.testing.assert_series_equal(found.fittedvalues, alone.fittedvalues)
    pd.testing.assert_frame_equal(
        fits["np.sqrt(t1)"].means("variety", scale="response"),
        casanova.anova(f"np.sqrt(t1) ~ {right}", sheet, **options)
        .fit()
        .means("variety", scale="response"),
    )


def test_a_later_response_is_still_checked(sheet):
    data = sheet.assign(same=1.0, huge=np.where(sheet.index == 2, np.inf, sheet["t0"]))
    with pytest.warns(casanova.CasanovaWarning):
        fits = casanova.analyze("t0 + same + x + huge ~ variety + x", data)
    assert "is constant" in fits.failed["same"]
    assert "also a predictor" in fits.failed["x"]
    assert "in row 2" in fits.failed["huge"]


def test_a_slip_in_the_labels_is_reported_for_every_response(sheet):
    data = sheet.assign(variety=sheet["variety"].mask(sheet.index == 0, "a"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        casanova.analyze("t0 + t1 ~ variety", data)
    assert [str(w.message)[:25] for w in caught] == ["The factor 'variety' has "]


def test_a_fit_from_a_wide_sheet_can_map_columns_outside_its_formula(sheet):
    figure = casanova.analyze("t0 + t1 ~ variety", sheet)["t1"].plot_field("row", "col")
    assert figure.get_label().startswith("Maps of t1")
