"""Robust covariances, against statsmodels and R."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.cli import main
from tests.helpers import base, factorial, load


def uneven(seed=0):
    rng = np.random.default_rng(seed)
    data = factorial((4, 3), 9).sample(frac=0.8, random_state=seed)
    size = len(data)
    data = data.assign(
        x=rng.normal(size=size), w=rng.uniform(0.5, 2, size), unit=rng.integers(25, size=size)
    )
    return data.assign(y=data.x + (1 + 2 * (data.a == "a00")) * rng.normal(size=size))


def options(kind, groups):
    return {"cov_type": kind, "cov_kwds": {"groups": groups} if kind == "cluster" else None}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("formula", ["y ~ a * b", "y ~ a * x + b"])
@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3", "cluster"])
def test_tests_and_intervals_are_those_of_statsmodels(kind, formula, weighted):
    data = uneven()
    model = casanova.anova(formula, data, weights="w" if weighted else None)
    ours = model.fit(**options(kind, "unit"))
    peer = smf.wls(formula, data, weights=data.w if weighted else 1.0)
    theirs = peer.fit(**options(kind, data.unit), use_t=True)
    assert ours.cov_type == kind
    labels = ours.params.index
    np.testing.assert_allclose(
        ours.cov_params(), theirs.cov_params().loc[labels, labels], atol=1e-10
    )
    np.testing.assert_allclose(ours.conf_int(), theirs.conf_int().loc[labels])
    assert (ours.fvalue, ours.f_pvalue) == pytest.approx((theirs.fvalue, theirs.f_pvalue))
    table = ours.anova_table()
    assert list(table) == ["df", "df_denom", "F", "PR(>F)"]
    expected = anova_lm(theirs, typ=2).loc[table.index]
    if kind == "cluster":  # They differ for terms that an interaction holds, as tested below.
        table, expected = table[-1:], expected[-1:]
    np.testing.assert_allclose(table[["F", "PR(>F)"]], expected[["F", "PR(>F)"]], rtol=1e-7)
    bands = [fit.get_prediction(data[:5]).summary_frame()["mean_se"] for fit in (ours, theirs)]
    np.testing.assert_allclose(*bands)


def test_the_types_of_a_clustered_table_agree_in_a_balanced_design():
    data = factorial((4, 3), 10)
    data = data.assign(y=np.random.default_rng(0).normal(size=120))
    results = casanova.anova("y ~ a * b", data).fit(
        **options("cluster", data.groupby(["a", "b"]).cumcount())
    )
    for typ in (1, 2):
        np.testing.assert_allclose(results.anova_table(typ), results.anova_table(3))


@pytest.mark.parametrize(
    ("formula", "rows", "typ", "doubted"),
    [
        ("a * b", 3, 2, True),
        ("a * b", 3, 3, False),
        ("a * b", 20, 2, False),
        ("a + b", 3, 2, False),
    ],
)
def test_a_table_says_when_its_type_rejects_too_often(formula, rows, typ, doubted):
    data = factorial((4, 3), rows).assign(y=np.random.default_rng(0).normal(size=12 * rows))
    table = casanova.anova(f"y ~ {formula}", data).fit(cov_type="HC3").anova_table(typ)
    assert ("rejects too often. Use typ=3" in str(table)) == doubted


def counts():
    data, rng = uneven(), np.random.default_rng(1)
    return data.assign(y=rng.poisson(rng.gamma(3, data.w * np.exp(1 + data.x / 3))), n=60)


@pytest.mark.parametrize("terms", ["a * b", "a * x"])
@pytest.mark.parametrize("kind", ["HC0", "cluster"])
@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "binomial"])
def test_a_family_has_the_covariance_of_statsmodels_glm(family, kind, terms):
    data = counts()
    if family == "binomial":
        model = casanova.anova(f"y ~ {terms}", data, family=family, trials="n")
        peer = smf.glm(f"y + I(n - y) ~ {terms}", data, family=sm.families.Binomial())
    else:
        model = casanova.anova(f"y ~ {terms}", data, family=family, exposure="w")
        peer = smf.glm(f"y ~ {terms}", data, family=sm.families.Poisson(), exposure=data.w)
    ours = model.fit(**options(kind, "unit"))
    theirs = peer.fit(**options(kind, data.unit), use_t=True, tol=1e-12)
    np.testing.assert_allclose(ours.conf_int(), theirs.conf_int().loc[ours.params.index], atol=1e-6)
    table = ours.anova_table()
    assert list(table) == ["df", "df_denom", "F", "PR(>F)"]
    last = theirs.f_test(np.eye(len(theirs.params))[theirs.params.index.str.contains(":")])
    assert table.iloc[-1, 1:].tolist() == pytest.approx([last.df_denom, last.fvalue, last.pvalue])
    text = str(ours.summary())
    assert f"and {last.df_denom:.0f} df" in text
    assert "overdispersed" not in text


@pytest.mark.parametrize("kind", ["HC1", "HC2", "HC3"])
@pytest.mark.parametrize("family", ["poisson", "negativebinomial", "gamma"])
def test_a_family_has_the_covariance_of_its_last_weighted_step(family, kind):
    data = counts().assign(y=lambda d: d.y + 1, n=lambda d: 1 + d.unit % 3)
    ours = casanova.anova("y ~ a + b", data, family=family, exposure="w", freq_weights="n")
    rows = data.loc[data.index.repeat(data.n)].reset_index()
    glm = casanova.anova("y ~ a + b", rows, family=family, exposure="w").fit().to_statsmodels()
    step = sm.WLS(glm.resid_working, glm.model.exog, glm.family.weights(glm.mu)).fit(cov_type=kind)
    np.testing.assert_allclose(ours.fit(cov_type=kind).bse, step.bse, rtol=1e-5)


def test_what_a_family_cannot_test_robustly_is_refused():
    def fit(formula, data):
        return casanova.anova(formula, data, family="poisson").fit(cov_type="HC0")

    data = counts()
    full = fit("y ~ a + x", data)
    assert full.compare_f_test(fit("y ~ x", data))[0] == pytest.approx(full.anova_table()["F"]["a"])
    held = full.compare_f_test(fit("y ~ a + offset(x)", data))
    assert held[0] == pytest.approx(full.f_test("x = 1").fvalue)
    with pytest.raises(CasanovaError, match=r"needs finite estimates.*only zeros at a = a00"):
        fit("y ~ a", data.assign(y=data.y * (data.a != "a00")))
    with pytest.raises(CasanovaError, match="No residual degrees of freedom"):
        fit("y ~ a", data[data.y > 0].drop_duplicates("a"))


@pytest.mark.parametrize("name", ["get_influence", "HC3_se"])
def test_random_terms_refuse_under_the_name_that_was_used(name):
    results = casanova.anova("y ~ a + (1 | unit)", uneven()).fit()
    with pytest.raises(CasanovaError, match=f"^{name} is for a model with one error term"):
        getattr(results, name)


def test_warpbreaks_has_the_answers_of_r():
    # R 4.2.2: car::Anova(type = 3) and emmeans, each with vcov. = sandwich::vcovHC(fit, "HC3").
    results = casanova.anova("breaks ~ wool * tension", load("warpbreaks")).fit(cov_type="HC3")
    table, means = results.anova_table(3), results.means("tension")
    assert table["F"].tolist() == pytest.approx([3.346922987661, 6.357597140622, 3.381414503632])
    assert table["PR(>F)"].tolist() == pytest.approx([0.07354573008, 0.0035534676, 0.04227938760])
    assert means["se"].tolist() == pytest.approx([2.011468852467, 3.643153777216, 2.263462809257])
    pairs = results.pairwise("tension")
    assert pairs["se"][0] == pytest.approx(np.hypot(2.011468852467, 3.643153777216))
    assert results.contrast("tension", {"H": 1, "L": -1})["se"].iloc[0] == pytest.approx(
        pairs["se"][0]
    )
    assert "unequal variances (HC3)" in str(results.summary())


@pytest.mark.parametrize("kind", ["HC1", "HC3", "cluster"])
def test_frequencies_and_summaries_stand_for_their_rows(kind):
    data = uneven().assign(n=lambda d: 1 + d.unit % 3)
    rows = data.loc[data.index.repeat(data.n)]
    expected = casanova.anova("y ~ a + b", rows).fit(**options(kind, "unit")).anova_table()
    models = [casanova.anova("y ~ a + b", data, freq_weights="n")]
    if kind != "cluster":
        cells = rows.groupby(["a", "b"], as_index=False).y.agg(["mean", "std", "size"])
        models.append(casanova.ANOVA.from_summary("mean ~ a + b", cells, n="size", sd="std"))
    for model in models:
        pd.testing.assert_frame_equal(model.fit(**options(kind, "unit")).anova_table(), expected)


def test_clusters_follow_their_rows():
    data = uneven().assign(y=lambda d: d.y.mask(d.x > 1), unit=lambda d: d.unit.astype(str))
    used = data.dropna()
    expected = casanova.anova("y ~ a", used).fit(**options("cluster", "unit")).bse
    model, given = casanova.anova("y ~ a", data), data.unit.copy()
    data["unit"] = "changed after the model was built"
    for groups in ("unit", given, given[::-1], given.to_list(), used.unit.to_numpy()):
        pd.testing.assert_series_equal(model.fit(**options("cluster", groups)).bse, expected)
    results = pickle.loads(pickle.dumps(model.fit(**options("cluster", "unit"))))
    pd.testing.assert_series_equal(results.bse, expected)
    with pytest.raises(CasanovaError, match="no longer has its table"):
        results.model.fit(**options("cluster", "unit"))


def test_too_few_clusters_leave_a_test_missing():
    data = uneven().assign(unit=lambda d: d.unit % 3)
    results = casanova.anova("y ~ a + x", data).fit(**options("cluster", "unit"))
    with pytest.warns(
        CasanovaWarning, match="a, with 3 df, has no test: the 3 clusters are too few"
    ):
        table = results.anova_table()
    assert table["F"].isna().tolist() == [True, False]
    assert "only 3 clusters, tests reject too often" in str(table)
    assert results.pairwise("a")["df"].tolist() == [2] * 6
    alone = casanova.anova("y ~ a", data).fit(**options("cluster", "a"))
    with pytest.warns(CasanovaWarning, match="4 clusters are too few"):
        assert alone.pairwise("a")["p_value"].isna().all()
    data["unit"] = np.where(data.a == "a02", -1, np.arange(len(data)))
    with pytest.warns(CasanovaWarning, match="'a02' of a lies within one cluster"):
        casanova.anova("y ~ a", data).fit(**options("cluster", "unit"))


def test_a_row_of_leverage_one_is_named():
    model = casanova.anova("y ~ g", base(g=list("aaaabbbbc")))
    with pytest.raises(CasanovaError, match=r"1 row has leverage 1 \(index 8\).*HC3"):
        model.fit(cov_type="HC3")
    with pytest.warns(CasanovaWarning, match="leverage 1.*too small"):
        model.fit(cov_type="HC1")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cov_type": "hc3"}, "'HC0', 'HC1'"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "g", "df_correction": 0}}, "no other key"),
        ({"cov_type": "HC1", "cov_kwds": {"groups": "g"}}, 'goes with cov_type="cluster"'),
        (options("cluster", "plot"), "column 'plot'"),
        (options("cluster", [1, 2]), "each of the 9 rows"),
        (options("cluster", [1] * 9), "one cluster"),
        (options("cluster", [None, *range(8)]), r"missing in 1 of the rows used \(index 0\)"),
    ],
)
def test_a_wrong_option_is_refused(settings, message):
    with pytest.raises(CasanovaError, match=message):
        casanova.anova("y ~ g", base()).fit(**settings)


def test_what_would_ignore_the_covariance_is_refused():
    results, smaller = (
        casanova.anova(f, uneven()).fit(cov_type="HC3") for f in ("y ~ a + b", "y ~ a")
    )
    assert results.compare_f_test(smaller)[0] == pytest.approx(results.anova_table()["F"]["b"])
    with pytest.raises(CasanovaError, match="ignores cov_type"):
        results.compare_lr_test(smaller)
    with pytest.raises(CasanovaError, match="ordinary errors"):
        casanova.select_terms(results)
    with pytest.raises(CasanovaError, match="no robust covariance"):
        casanova.penalized_anova("y ~ a", uneven()).fit(cov_type="HC3")


def test_the_command_takes_clusters(tmp_path, capsys):
    uneven().to_csv(path := tmp_path / "d.csv", index=False)
    assert main([str(path), "y ~ a", "--classical", "--cluster", "unit"]) == 0
    assert "clusters, on 2" in capsys.readouterr().out
    assert main([str(path), "y ~ a", "--cov-type", "HC3"]) == 1
    assert "Add --classical" in capsys.readouterr().err
    assert main([str(path), "y ~ a", "--classical", "--cov-type", "HC3", "--cluster", "unit"]) == 1
    assert "either --cluster or --cov-type HC3" in capsys.readouterr().err
