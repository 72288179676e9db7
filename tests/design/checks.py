"""Comparisons that hold for either kind of result."""

import pandas as pd
import pytest

from tests.helpers import assert_close


def full(results):
    return getattr(results, "ols", results)


def assert_base(results, factor="g"):
    """Check the answer for `tests.helpers.base`, which can be worked out by hand."""
    table = results.anova_table()
    assert_close(table["sum_sq"], [74, 6])
    assert table["df"].tolist() == [2, 6]
    assert table["F"].iloc[0] == pytest.approx(37)
    tukey = sorted(full(results).pairwise(factor)["p_value"])
    assert_close(tukey, [0.000340, 0.006494, 0.024229], atol=1e-6)
    assert len(results.letters(factor)) == 3
    assert "37.00" in str(results.summary())


def assert_same(ours, theirs, factors, rtol=1e-8):
    """Check that two fits print the same numbers and give the same groups."""
    options = {"rtol": rtol, "atol": 1e-10, "check_index_type": False}
    for typ in (1, 2):
        pd.testing.assert_frame_equal(ours.anova_table(typ), theirs.anova_table(typ), **options)
    for name in ("nobs", "df_model", "ssr", "rsquared", "llf", "bic"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rtol), name
    pd.testing.assert_series_equal(ours.params, theirs.params, **options)
    for factor in factors:
        pd.testing.assert_frame_equal(
            full(ours).means(factor), full(theirs).means(factor), **options
        )
        letters = [pd.DataFrame(results.letters(factor)) for results in (ours, theirs)]
        pd.testing.assert_frame_equal(*letters, **options)
    assert getattr(ours, "groups", None) == getattr(theirs, "groups", None)
