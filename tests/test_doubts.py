"""The doubts that come from the residuals: each is raised by its fault, and by nothing else."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

import casanova
from casanova.inference.doubts import proxy
from tests.design.engines import convert, lazy
from tests.helpers import ADDITIVE, assert_close, load

WITHIN = "y ~ C(a) * C(b) + (1 | id)"
BLOCKS = "y ~ C(variety) + C(block)"
OVER_TIME = "y ~ C(day) + (1 | subject)"


def trial(sizes, sd=None, replicates=1, seed=0):
    """A factorial about 7 with an effect of its first factor, random terms and errors of sd 0.5."""
    rng = np.random.default_rng(seed)
    codes = np.indices(tuple(sizes.values())).reshape(len(sizes), -1).repeat(replicates, axis=1)
    data = pd.DataFrame(dict(zip(sizes, codes, strict=True)))
    data["y"] = rng.normal(7 + codes[0] % 3, 0.5)
    for term, size in (sd or {}).items():
        unit = data.groupby(term.split(":")).ngroup()
        data["y"] += rng.normal(0, size, unit.max() + 1)[unit]
    return data


def doubts(formula, data, fit=None, **options):
    return casanova.anova(formula, data, **options).fit(**(fit or {})).doubts.to_dict()


def mistyped(data, rows, value=-999):
    return data.assign(y=data["y"].mask(data.index.isin(rows), value))


def within(**sd):
    return trial({"a": 2, "b": 3, "id": 20}, {"id": 1} | {f"id:{f}": s for f, s in sd.items()})


def yields():
    return trial({"variety": 8, "block": 4}, {"block": 0.5})


def noisy():
    data = trial({"g": 4}, replicates=12)
    return data.assign(y=data["y"] + (data["g"] == 2) * 4 * np.cos(np.arange(48)))


def drifting(days=5, subjects=30):
    data = trial({"day": days, "subject": subjects})
    steps = pd.Series(np.random.default_rng(1).normal(0, 1.5, len(data)))
    return data.assign(y=data["y"] + steps.groupby(data["subject"]).cumsum())


FAULTS = {
    "missing_error_term": (WITHIN, within(a=1)),
    "outlier": (BLOCKS, mistyped(yields(), [13])),
    "unequal_variances": ("y ~ C(g)", noisy()),
    "sphericity": (OVER_TIME, drifting()),
}


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        (WITHIN, within()),
        (BLOCKS, yields()),
        (OVER_TIME, trial({"day": 5, "subject": 30}, {"subject": 1})),
        (ADDITIVE, load("barley")),
        ("yield ~ variety * nitrogen + (1 | block / variety)", load("oats")),
        ("weight ~ feed", load("chickwts")),
        ("len ~ supp * C(dose)", load("ToothGrowth")),
    ],
)
def test_a_sound_analysis_has_no_doubt(formula, data):
    assert doubts(formula, data) == {}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_raises_one_doubt_whatever_the_units_order_and_kind_of_fit(name):
    formula, data = FAULTS[name]
    found = doubts(formula, data)
    assert list(found) == [name]
    assert doubts(formula, data.sample(frac=1, random_state=0)) == found
    assert casanova.penalized_anova(formula, data).fit().doubts[name] == found[name]
    renamed = {column: 100 - data[column] for column in data.columns.drop("y")}
    for changed in ({"y": 1e6 * data["y"] + 1e9}, {"y": -1e-6 * data["y"]}, renamed):
        assert list(doubts(formula, data.assign(**changed))) == [name]


@lazy
@pytest.mark.parametrize("name", ["missing_error_term", "unequal_variances", "sphericity"])
def test_a_lazy_frame_raises_the_same_doubt(name, engine):
    formula, data = FAULTS[name]
    assert doubts(formula, convert(engine, data)) == doubts(formula, data)


@lazy
def test_a_lazy_frame_cannot_name_a_row(engine):
    formula, data = FAULTS["outlier"]
    assert "outlier" not in doubts(formula, convert(engine, data))


def test_the_missing_term_is_named_with_the_f_ratio_of_least_squares():
    data = trial({"a": 3, "id": 12}, {"id": 1, "id:a": 0.5}, replicates=4)
    table = anova_lm(smf.ols("y ~ C(a) * C(id)", data).fit())
    message = doubts("y ~ C(a) + (1 | id)", data)["missing_error_term"]
    assert f"F {table['F'].iloc[2]:.1f} on 22 and 108 df" in message
    assert "add (1 | id:a)." in message
    assert doubts("y ~ C(a) + (1 | id) + (1 | id:a)", data) == {}
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    assert "missing_error_term" in doubts("y ~ C(a) + C(id)", data)
    assert "missing_error_term" not in doubts("y ~ C(a) + C(id)", data, clustered)


def test_two_missing_terms_do_not_hide_each_other():
    message = doubts(WITHIN, within(a=2, b=2))["missing_error_term"]
    assert "(1 | id:a)" in message and "(1 | id:b)" in message


@pytest.mark.parametrize("blocks", ["block", "(1 | block)"])
def test_a_split_plot_analysed_as_a_factorial_lacks_its_whole_plots(blocks):
    message = doubts(f"yield ~ variety * nitrogen + {blocks}", load("oats"))["missing_error_term"]
    assert "add (1 | block:variety)." in message


def test_subsamples_of_counts_lack_their_plots():
    data = trial({"a": 4, "block": 5}, {"block:a": 0.6}, replicates=6)
    mean = data.groupby(["a", "block"])["y"].transform("mean")
    data["y"] = np.random.default_rng(0).poisson(np.exp(mean - 5))
    found = doubts("y ~ C(a) + C(block)", data, family="quasipoisson")
    assert "(1 | block:a)" in found["missing_error_term"]


def test_subjects_with_their_own_slopes_lack_a_random_slope():
    data = trial({"t": 3, "id": 25}, {"id": 1}, replicates=2)
    data["y"] += data["t"] * np.cos(data["id"])
    assert "(1 + t | id)" in doubts("y ~ t + (1 | id)", data)["missing_error_term"]


def test_a_large_study_is_checked_on_some_of_its_subjects(monkeypatch):
    monkeypatch.setattr(proxy, "MOST_DENSE_COLUMNS", 60)
    data = within(a=2)
    message = doubts(WITHIN, data)["missing_error_term"]
    assert "(1 | id:a)" in message and "on 19 and" not in message
    assert doubts(WITHIN, data.assign(id=-data["id"]))["missing_error_term"] == message


def test_an_outlier_is_named_with_its_studentized_residual():
    data = mistyped(yields(), [13], 70).rename(index="plot {}".format)
    distance = smf.ols(BLOCKS, data).fit().outlier_test()["student_resid"].max()
    expected = (
        f"y is 70 in row 'plot 13' (variety 3, block 1), about {float(f'{distance:.2g}'):.0f} "
    )
    assert expected in doubts(BLOCKS, data)["outlier"]


@pytest.mark.parametrize("formula", [BLOCKS, "y ~ C(variety) + (1 | block)"])
@pytest.mark.parametrize("rows", [[5], [5, 22], [4, 5], [1, 6, 11, 20]])
def test_outliers_do_not_hide_each_other(formula, rows):
    message = doubts(formula, mistyped(yields(), rows))["outlier"]
    assert message.count(" in row ") == len(rows)
    assert all(f"y is -999 in row {row} " in message for row in rows)


@pytest.mark.parametrize(
    ("response", "family"),
    [("np.log(y)", "gaussian"), ("y", "gamma"), ("y", "poisson"), ("y", "quasipoisson")],
)
def test_an_outlier_is_shown_as_it_was_entered(response, family):
    data = mistyped(yields().round(), [9], 700)
    found = doubts(BLOCKS.replace("y", response, 1), data, family=family)
    assert "Outlier: y is 700 in row 9 " in found["outlier"]


def test_an_outlier_is_found_among_many_rows_and_among_frequencies():
    data = mistyped(trial({"g": 5}, replicates=4000), [123], 70)
    assert "y is 70 in row 123 " in doubts("y ~ C(g)", data)["outlier"]
    counted = data.round().value_counts().rename("n").reset_index()
    counted.loc[counted["y"] == 70, "n"] = 3
    assert "Outlier: y is 70 in " in doubts("y ~ C(g)", counted, freq_weights="n")["outlier"]


def test_an_outlier_within_a_subject_is_found_among_larger_differences_between_subjects():
    data = trial({"day": 4, "subject": 12}, {"subject": 20})
    data.loc[7, "y"] += 10
    assert " in row 7 " in doubts(OVER_TIME, data)["outlier"]


def test_unequal_variances_name_the_level_and_the_remedy():
    data = noisy()
    message, sd = doubts("y ~ C(g)", data)["unequal_variances"], data.groupby("g")["y"].std()
    assert f"at 2 is {sd.max() / sd.min():.1f} times that at {sd.idxmin()}" in message
    assert 'variance="g"' in message
    assert doubts("y ~ C(g)", data, {"cov_type": "HC3"}) == {}
    cells = data.groupby("g")["y"].agg(["mean", "std", "count"]).reset_index()
    summary = casanova.ANOVA.from_summary("mean ~ C(g)", cells, n="count", sd="std").fit()
    assert summary.doubts["unequal_variances"] == message


@pytest.mark.parametrize(
    ("days", "subjects", "remedy"),
    [
        (5, 30, 'correlation="unstructured(day | subject)" in place of (1 | subject)'),
        (12, 10, 'correlation="ar1(day | subject)".'),
    ],
)
def test_sphericity_names_the_correlation_even_with_a_missing_value(days, subjects, remedy):
    assert remedy in doubts(OVER_TIME, drifting(days, subjects).drop(3))["sphericity"]


def test_sphericity_uses_the_complete_subjects():
    data = drifting()
    table, expected = (
        casanova.anova(OVER_TIME, rows).fit().sphericity()
        for rows in (data.drop(3), data[data["subject"] != 3])
    )
    assert_close(table, expected)
    assert "1 of the 30 units of 'subject'" in str(table)


@pytest.mark.parametrize(
    ("factor", "unit", "shape"), [("variety", "site", (5, 30)), ("a", "u", (12, 10))]
)
def test_varieties_at_random_sites_are_not_repeated_measures(factor, unit, shape):
    data = drifting(*shape).rename(columns={"day": factor, "subject": unit})
    assert "sphericity" not in doubts(f"y ~ C({factor}) + (1 | {unit})", data)


@pytest.mark.parametrize(
    ("fault", "formula", "options"),
    [
        ("missing_error_term", "y ~ C(a) * C(b) + (1 + C(a) | id)", {}),
        ("unequal_variances", "y ~ C(g)", {"variance": "g"}),
        ("sphericity", "y ~ C(day)", {"correlation": "unstructured(day | subject)"}),
        ("sphericity", OVER_TIME, {"correlation": "ar1(day | subject)"}),
        ("sphericity", "y ~ C(day) + (1 + day | subject)", {}),
    ],
)
def test_the_remedy_ends_the_doubt(fault, formula, options):
    assert fault not in doubts(formula, FAULTS[fault][1], **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ C(variety) + C(block)", {"variance": "block"}),
        ("y ~ C(variety)", {"correlation": "ar1(variety):ar1(block)"}),
        ("y ~ C(variety) + (1 | block)", {"family": "gamma"}),
        ("y ~ C(variety) + (1 | block)", {"family": "poisson"}),
    ],
)
def test_an_outlier_is_found_under_any_covariance(formula, options):
    data = mistyped(yields().round(), [9], 700)
    assert "Outlier: y is 700 in row 9 " in doubts(formula, data, **options)["outlier"]
