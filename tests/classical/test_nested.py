import pytest
import statsmodels.formula.api as smf
from scipy import stats

import casanova
from tests.classical.dense import columns, random_data, solve
from tests.helpers import assert_close

DATA = random_data(3)


def fit(right, data=DATA, **options):
    return casanova.anova(f"y ~ {right}", data, **options).fit()


@pytest.mark.parametrize("smaller", ["a + b", "0 + x", "1", "I(a == 'a00') + x"])
def test_against_statsmodels(smaller):
    ours = [fit(right, weights="w") for right in ("a * b + x", smaller)]
    theirs = [
        smf.wls(f"y ~ {right}", DATA, weights=DATA.w).fit() for right in ("a * b + x", smaller)
    ]
    assert_close(ours[0].compare_f_test(ours[1]), theirs[0].compare_f_test(theirs[1]))
    assert_close(ours[0].compare_lr_test(ours[1]), theirs[0].compare_lr_test(theirs[1]))


def test_terms_against_the_full_model():
    test = fit("a * b + x").test_terms(["b:a", "x"])
    expected = smf.ols("y ~ a * b + x", DATA).fit().compare_f_test(smf.ols("y ~ a + b", DATA).fit())
    assert_close([test.statistic, test.pvalue, test.df_num], expected)
    with pytest.raises(casanova.CasanovaError, match="'a' cannot leave while 'a:b' stays"):
        fit("a * b").test_terms("a")


@pytest.mark.parametrize(
    "other",
    [
        lambda: fit("c"),
        lambda: fit("a * b + c"),
        lambda: fit("a", DATA[1:]),
        lambda: fit("a", weights="w"),
        lambda: fit("a", DATA.assign(y=DATA.y.to_numpy()[::-1])),
    ],
)
def test_models_that_are_not_nested_are_refused(other):
    with pytest.raises(casanova.CasanovaError, match="is not nested"):
        fit("a * b").compare_f_test(other())


def test_nesting_is_judged_on_the_scale_of_the_residuals():
    data = DATA.assign(y=DATA.y + 1e6 * (DATA.a == "a00"))
    assert fit("a * b", data).compare_f_test(fit("a + b", data))[2] == 2
    with pytest.raises(casanova.CasanovaError, match="is not nested"):
        fit("a * b", data).compare_f_test(fit("a + c", data))


def test_lazy_frames_are_compared_by_their_terms():
    lazy = pytest.importorskip("polars").DataFrame(DATA.to_dict("list")).lazy()
    assert_close(
        fit("a * b", lazy).compare_f_test(fit("a", lazy)), fit("a * b").compare_f_test(fit("a"))
    )
    with pytest.raises(casanova.CasanovaError, match="is not nested"):
        fit("a * b", lazy).compare_f_test(fit("c", lazy))


def test_other_results_are_refused():
    with pytest.raises(casanova.CasanovaError, match="restricted= must be"):
        fit("a * b").compare_f_test(smf.ols("y ~ a", DATA).fit())


@pytest.mark.parametrize("against", ["full", "previous"])
def test_planned_tests(against):
    results = fit("c + a * b + x + z")
    models = [
        ["c", "a", "b", "a:b", "x", "z"],
        ["c", "a", "b", "x", "z"],
        ["c", "a", "b", "x"],
        ["b"],
    ]
    fits = [solve(columns(DATA, model), DATA.y) for model in models]
    table = results.planned_tests(["a:b", "z", ["a", "c", "x"], "b"], against=against)
    for step in (1, 2, 3):
        (ssr, rank), (small, low) = fits[0 if against == "full" else step - 1], fits[step]
        statistic = (small - ssr) / (rank - low) / results.scale
        expected = [
            rank - low,
            small - ssr,
            statistic,
            stats.f.sf(statistic, rank - low, results.df_resid),
        ]
        assert_close(table.iloc[step - 1, :4], expected)
    assert table["decision"].tolist() == ["drop", "drop", "keep", "not reached"]


def test_bonferroni_divides_the_level_among_the_steps():
    results = fit("a + b + z")
    alpha = 1.001 * results.pvalues["z"]
    assert results.planned_tests(["z", "b"], alpha=alpha)["decision"].iloc[0] == "keep"
    plan = results.planned_tests(["z", "b"], alpha=alpha, adjust="bonferroni")
    assert plan["decision"].iloc[0] == "drop"


@pytest.mark.parametrize("plan", [[], [[]], ["a", "a"]])
def test_a_plan_needs_distinct_steps(plan):
    with pytest.raises(casanova.CasanovaError, match="Every step"):
        fit("a + b").planned_tests(plan)
