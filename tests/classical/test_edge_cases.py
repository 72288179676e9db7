"""Hidden constants, undefined tests, and advice that must fit the case."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import casanova
from casanova import CasanovaWarning
from tests.helpers import assert_close

FIT = ["rsquared", "rsquared_adj", "k_constant", "df_model", "mse_total"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.dirichlet([1, 1, 1], 40), columns=list("pqr"))
    x, z, w = rng.uniform(0.5, 2, (3, 40))
    y = 10 + np.sin(4 * x) + rng.normal(size=40)
    return frame.assign(g=list("abcd") * 10, x=x, z=z, w=w, y=y, three=3.0)


@pytest.mark.parametrize(
    "right",
    [
        *["cr(x, df=4)", "p + q + r", "p + q", "three + x", "g:p + g:q + g:r"],
        "p + q + r + (p + q + r):(x + z + w + x:z)",
    ],
)
def test_a_constant_is_found_by_rank(data, right):
    formula = f"y ~ 0 + {right}"
    ours, theirs = casanova.anova(formula, data).fit(), smf.ols(formula, data).fit()
    for name in (*FIT, "fvalue", "f_pvalue"):
        assert_close(getattr(ours, name), getattr(theirs, name))
    assert ours.summary().tables[0]["value"]["p"] == pytest.approx(theirs.f_pvalue)
    assert ours.anova_table(effect_sizes=True)["eta_sq"].max() < 1


@pytest.mark.parametrize("right", ["cr(x, df=4)", "p + q + r", "g:p + g:q + g:r"])
def test_a_penalized_fit_finds_the_constant_too(data, right):
    formula = f"y ~ 0 + {right}"
    ours = casanova.penalized_anova(formula, data, penalize_covariates=True).fit(lam=0)
    theirs = smf.ols(formula, data).fit()
    assert_close([getattr(ours, name) for name in FIT], [getattr(theirs, name) for name in FIT])


def test_games_howell_has_no_test_of_two_constant_levels():
    results = casanova.anova("y ~ g", {"g": list("aabbccc"), "y": [3, 3, 4, 4, 1, 5, 9]}).fit()
    with pytest.warns(CasanovaWarning, match="do not vary"):
        pairs = results.pairwise("g", "games-howell")
    assert pairs["p_value"].isna().tolist() == pairs["reject"].isna().tolist() == [1, 0, 0]


def test_a_weighted_outlier_test_is_that_of_a_shifted_row(data):
    found = casanova.anova("y ~ g + x", data, weights="w").fit().outlier_test()
    for row in (0, 17):
        shifted = smf.wls(
            "y ~ g + x + own", data.assign(own=1.0 * (data.index == row)), weights=data["w"]
        )
        assert_close(found["student_resid"][row], shifted.fit().tvalues["own"])


@pytest.mark.parametrize("term", ["x", "center(x)", "standardize(x)", "I(x - x.mean())"])
def test_type_3_advises_centring_only_what_is_not_centred(data, term):
    table = casanova.anova(f"y ~ g * {term}", data).fit().anova_table(3)
    assert any("write center" in note for note in table.attrs["notes"]) == (term == "x")


def test_normality_of_many_rows_warns_in_our_own_words():
    data = {"g": list("ab") * 3000, "y": np.random.default_rng(0).normal(size=6000)}
    with pytest.warns(CasanovaWarning, match="dagostino") as caught:
        casanova.anova("y ~ g", data).fit().normality()
    assert len(caught) == 1


def test_a_rate_that_has_no_effect_is_named(data):
    with pytest.warns(CasanovaWarning, match="rate=0.3 has no effect"):
        casanova.penalized_anova("y ~ g", data).fit("bic", rate=0.3)


def test_the_stated_differences_from_patsy_and_emmeans(data):
    gappy = data.assign(y=data["y"].where(data["x"] < 1.5), wet=1 * (data["z"] > 1))
    used = gappy.dropna()
    centred = casanova.anova("y ~ center(x)", gappy).fit()
    assert centred.params["Intercept"] == pytest.approx(used["y"].mean())
    slope, factor = (casanova.anova(f"y ~ g + {t}", gappy).fit() for t in ("wet", "C(wet)"))
    assert_close(slope.means("g"), slope.means("g", at={"wet": used["wet"].mean()}))
    assert_close(slope.means("g", at={"wet": 0.5}), factor.means("g"))


@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
def test_a_summary_before_the_fit_says_to_fit_first(build):
    model = build("cases ~ C(design)", casanova.datasets.load("kenton"))
    assert not hasattr(model, "summary")
    with pytest.raises(casanova.CasanovaError, match=r"fit\(\)"):
        model.summary()
