"""Tests, scales and letters stay right where two features meet."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.helpers import assert_close, load, quiet

LINKS = sm.families.links


def fit(formula, data, **options):
    return casanova.anova(formula, data, **options).fit()


def lazy(data):
    return pytest.importorskip("polars").DataFrame(pd.DataFrame(data).to_dict("list")).lazy()


def pens():
    i = np.arange(72)
    return pd.DataFrame({"pen": i // 3, "x": 7 * i % 11 + i / 200, "y": 5 * i**2 % 13})


def clustered(formula, data):
    return casanova.anova(formula, data).fit(cov_type="cluster", cov_kwds={"groups": "pen"})


def test_clusters_cannot_be_compared_with_each_other():
    results = clustered("y ~ C(pen) + x", pens())
    with pytest.warns(CasanovaWarning, match="276 of the comparisons of pen have no test"):
        assert results.pairwise("pen")["p_value"].isna().all()
    assert results.doubts.index.tolist() == ["lone_cluster"]
    theirs = smf.ols("y ~ C(pen) + x", pens())
    theirs = theirs.fit(cov_type="cluster", cov_kwds={"groups": pens().pen}, use_t=True)
    with quiet():
        assert results.bse.dropna().to_dict() == pytest.approx({"x": theirs.bse["x"]})
        assert results.anova_table()["F"].isna().tolist() == [True, False]


def test_a_cell_within_one_cluster_spoils_only_its_own_comparisons():
    data = pens().assign(a=lambda d: np.where(d.pen < 12, "p", "q"))
    data["b"] = np.where(data.pen.isin([0, *range(12, 18)]), "u", "v")
    with pytest.warns(CasanovaWarning, match="1 of the comparisons of b have no test"):
        pairs = clustered("y ~ a * b + x", data).pairwise("b", by="a")
    assert pairs["p_value"].isna().tolist() == [True, False]


def test_few_clusters_are_a_doubt_that_is_printed_once():
    results = clustered("y ~ g", pens()[:24].assign(g=list("abc") * 8))
    assert "few_clusters" in results.doubts
    for output in (results.summary(), results.table("g")):
        assert " ".join(str(output).split()).count("With only 8 clusters") == 1


@pytest.mark.parametrize("engine", [pd.DataFrame, lazy])
def test_nesting_is_not_guessed_from_fitted_values(engine):
    y = [1, 3, 2, 4, 5, 7, 4, 6, 9, 8, 7, 10]
    data = {"a": list("AAAABBBBCCCC"), "c": list("uuvv") * 3, "y": y, "e": np.sqrt(y[::-1])}
    rows = engine(data)
    with pytest.raises(CasanovaError, match="cannot reproduce its terms"):
        fit("y ~ a", rows).compare_f_test(fit("y ~ c", rows))
    large = fit("y ~ a + c + offset(e)", rows, family="poisson")
    with pytest.raises(CasanovaError, match="cannot reproduce its terms and offsets"):
        large.compare_lr_test(fit("y ~ a", rows, family="poisson"))
    for family in ("gaussian", "poisson", "gamma"):
        tests = [
            fit("y ~ a + c + offset(e)", each, family=family).compare_f_test(
                fit("y ~ a", each, family=family, offset="e")
            )
            for each in (rows, data)
        ]
        assert_close(*tests, 1e-6)
    other = engine(data | {"y": y[::-1]})
    with pytest.raises(CasanovaError, match="responses or weights differ"):
        fit("y ~ a + c", rows).compare_f_test(fit("y ~ a", other))


@pytest.mark.parametrize(
    ("right", "settings"), [("", {}), ("", {"cov_type": "HC3"}), (" + (1 | pen)", {})]
)
def test_an_offset_is_a_slope_held_at_one(right, settings):
    data = pens().assign(a=list("abc") * 24, y=lambda d: d.y + d.x + d.pen % 5 * 3)
    large = casanova.anova(f"y ~ a + x{right}", data).fit(**settings)
    expected = large.f_test("x = 1")
    found = large.compare_f_test(fit(f"y ~ a + offset(x){right}", data))
    assert_close(found, [expected.fvalue, expected.pvalue, 1])


def test_mixed_models_of_a_lazy_frame_compare():
    oats = load("oats")
    large, small = (
        fit(f"yield ~ nitrogen{x} + (1 | block)", lazy(oats)) for x in ("* variety", "")
    )
    expected = fit(large.formula, oats).compare_f_test(fit(small.formula, oats))
    assert_close(large.compare_f_test(small), expected, 1e-6)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_links_with_other_parameters_are_other_models():
    data = load("warpbreaks")
    one, other = (sm.families.Gamma(LINKS.Power(p), check_link=False) for p in (0.5, -2))
    large = fit("breaks ~ wool + tension", data, family=one)
    with pytest.raises(CasanovaError, match="Fit both alike"):
        large.compare_f_test(fit("breaks ~ wool", data, family=other))


def test_negative_means_under_the_inverse_link():
    data = {"g": list("aaabbbccc"), "y": [-2.1, -2, -1.9, -5.1, -5, -4.9, 2.9, 3, 3.1]}
    results = fit("y ~ g", data, family=sm.families.Gaussian(LINKS.InversePower()))
    means = results.means("g", scale="response")
    assert_close(means["mean"], [-2, -5, 3])
    assert_close(means[["lower", "upper"]].T, [[-2, -5, 3]] * 2, 0.1)
    assert results.letters("g", order="descending").tolist() == ["b", "c", "a"]
    pairs = results.pairwise("g", scale="response")
    assert np.sign(pairs["statistic"]).tolist() == np.sign(pairs["diff"]).tolist() == [1, -1, -1]


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_an_interval_near_zero_under_the_square_root_link_holds_its_mean():
    data = {"g": list("aaaabbbb"), "y": [0, 0, 0, 1, 5, 7, 6, 9]}
    results = fit("y ~ g", data, family=sm.families.Poisson(LINKS.Sqrt()))
    means = results.means("g", alpha=0.01, scale="response")
    assert_close(
        means.loc["a", ["lower", "upper"]], [0, (0.5 + stats.norm.isf(0.005) / 4) ** 2], 1e-6
    )
    predicted = results.get_prediction({"g": ["a", "b"]}).summary_frame(0.01)
    assert_close(predicted, means[["mean", "se", "lower", "upper"]])


@pytest.mark.parametrize(
    ("response", "family"), [("y", sm.families.Gamma()), ("I(1 / y)", "gaussian")]
)
def test_the_first_letter_marks_the_highest_response_everywhere(response, family):
    data = {"g": list("aaabbbccc"), "y": [1, 1.1, 0.9, 2, 2.1, 1.9, 9, 9.5, 8.5]}
    results = fit(f"{response} ~ g", data, family=family)
    found = [
        results.letters("g", order="descending"),
        results.table("g", order="descending").tables[0]["letters"],
        results.table("g", order="descending", scale="response").tables[0]["letters"],
        results.summary(order="descending").tables[2]["tukey"],
    ]
    for letters in found:
        assert letters.to_dict() == {"a": "c", "b": "b", "c": "a"}


def test_a_link_and_a_transform_are_both_undone():
    data = {"g": list("aaabbb"), "y": [10, 16, 22, 60, 81, 110]}
    means = fit("np.sqrt(y) ~ g", data, family="gamma").means("g", scale="response")
    assert_close(means["mean"], np.sqrt(data["y"]).reshape(2, 3).mean(axis=1) ** 2)
    data = {"a": list("aaaabbbb"), "flag": [True, False, False, False, True, True, True, False]}
    means = fit("flag.astype(int) ~ a", data).means("a", scale="response")
    assert_close(means["mean"], [0.25, 0.75])


@pytest.mark.parametrize("engine", [pd.DataFrame, lazy])
def test_the_cv_with_an_offset_is_that_of_the_response(engine):
    data = {"g": list("aaabbb"), "y": [101, 113, 92, 110, 101, 104]}
    results = fit("y ~ g + offset(base)", engine(data | {"base": [100, 110, 90, 105, 95, 100]}))
    assert results.precision("g")[["grand_mean", "cv"]].tolist() == pytest.approx(
        [3.5, 100 / 103.5]
    )
    assert "y net of base" in str(results.table("g"))


@pytest.mark.parametrize("random", ["", " + (1 | block)"])
def test_the_grand_mean_of_counts_is_per_unit_of_exposure(random):
    data = load("oats").assign(k=lambda d: d["yield"] // 8, area=1 + np.arange(72) % 2)
    with quiet():
        results = fit(f"k ~ nitrogen{random}", data, family="poisson", exposure="area")
    assert results.precision("nitrogen")["grand_mean"] == pytest.approx(data.k.sum() / 108)


def test_the_cv_of_a_transformed_response():
    data = load("warpbreaks")
    logs = ["np.log(breaks)", "np.log(1000 * breaks)", "np.log10(breaks)"]
    found = [fit(f"{y} ~ tension", data).precision("tension")["cv"] for y in logs]
    assert_close(found, [100 * np.sqrt(np.expm1(fit("np.log(breaks) ~ tension", data).scale))] * 3)
    for response in ("I(breaks - 28.148)", "center(breaks)", "np.sqrt(breaks)"):
        assert np.isnan(fit(f"{response} ~ tension", data).precision("tension")["cv"])


@pytest.mark.parametrize("engine", [pd.DataFrame, lazy])
def test_bartletts_test_takes_out_the_random_effects(engine):
    results = fit("yield ~ nitrogen + (1 | block)", engine(load("oats")))
    test = results.equal_variance(method="bartlett")
    assert test.statistic == pytest.approx(1.069, abs=5e-4) and "variance=" not in repr(test)


def test_unequal_variances_get_their_remedy():
    test = fit("breaks ~ wool * tension", load("warpbreaks")).equal_variance()
    assert "variance='wool:tension'" in repr(test)


def test_nonadditivity_is_not_robust():
    results = casanova.anova("breaks ~ wool + tension", load("warpbreaks")).fit(cov_type="HC3")
    with pytest.raises(CasanovaError, match="ignores cov_type="):
        results.nonadditivity()


def test_step_down_tests_are_never_weaker_than_tukeys():
    y = [10, 13.1, 15.2, 18, 16.1, 19, 11, 14.2, 9.9, 13, 13.1, 15.9]
    data = {"block": np.repeat([1, 2, 3], 4), "a": list("ppqq") * 3, "b": list("uv") * 6, "y": y}
    results = fit("y ~ a * b + (1 | block:a)", data)
    for method in ("duncan", "snk"):
        letters = results.letters("a:b", method)
        assert not set(letters["p", "u"]) & set(letters["p", "v"])
        assert set(letters["p", "u"]) & set(letters["q", "v"])
    with pytest.raises(CasanovaError, match="by="):
        results.letters("a:b", "scott-knott")
    assert results.letters("b", "scott-knott", by="a").tolist() == ["a", "b"] * 2


def counts(family):
    data = load("warpbreaks").assign(n=100, share=lambda d: d.breaks / 100)
    options = {"trials": "n"} if "binomial" in family and family[0] != "n" else {}
    with quiet():
        return fit(
            f"{'share' if family == 'beta' else 'breaks'} ~ wool + tension",
            data,
            family=family,
            **options,
        )


@pytest.mark.parametrize(
    "family",
    ["binomial", "quasibinomial", "poisson", "quasipoisson", "negativebinomial", "gamma", "beta"],
)
def test_statsmodels_methods_work_for_every_family(family):
    results = counts(family)
    influence = results.get_influence().summary_frame()
    assert np.isfinite(influence.to_numpy()).all() and len(influence) == 54
    theirs = results.to_statsmodels().get_prediction().summary_frame()
    # BetaModel uses the observed information, and normal quantiles.
    tolerance = 0.05 if family == "beta" else 1e-5
    assert_close(influence["hat_diag"].sum(), 4, tolerance)
    assert_close(results.get_prediction().summary_frame(), theirs, tolerance)
    assert_close(results.fittedvalues, theirs.iloc[:, 0], 1e-5)


def test_the_hint_for_response_residuals_allows_for_trials():
    with pytest.raises(AttributeError, match="resid times the trials"):
        _ = counts("binomial").resid_response


def test_looking_for_attributes_never_raises():
    oats = load("oats")
    for results in (
        fit("yield ~ nitrogen", oats),
        fit("yield ~ nitrogen", lazy(oats)),
        fit("yield ~ (1 | block)", oats),
        counts("quasipoisson"),
    ):
        assert "nobs" in dict(inspect.getmembers(results))
        assert hasattr(results, "random_effects") == ("|" in results.formula)
        assert hasattr(results, "HC3_se") == hasattr(results, "outlier_test")


def test_only_random_terms_leave_nothing_to_test():
    table = fit("yield ~ (1 | block)", load("oats")).anova_table(effect_sizes=True)
    assert table.empty and "no fixed term to test" in str(table)


def test_joint_test_lists_its_options():
    results = fit("breaks ~ tension", load("warpbreaks"))
    with pytest.raises(CasanovaError, match=r"no option 'adjust'.*'by'"):
        results.joint_test("tension", {"H": 1, "L": -1}, adjust="holm")
