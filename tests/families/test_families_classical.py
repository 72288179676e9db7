"""The classical analysis of counts, proportions and positive responses."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import casanova
from casanova import CasanovaError, CasanovaWarning
from tests.families.samples import FAMILIES, trial
from tests.helpers import HERE, assert_close, load, quiet, read_reference

REFERENCES = sorted((HERE / "reference" / "families").glob("*.json"))


@pytest.mark.parametrize("path", REFERENCES, ids=lambda path: path.stem)
def test_against_r(path):
    answer = read_reference(path)
    results = casanova.anova(answer["formula"], load(answer["data"]), **answer["options"]).fit()
    assert_close([results.deviance, results.scale], [answer["deviance"], answer["scale"]])
    table, terms = results.anova_table(), pd.DataFrame(answer["terms"])
    assert list(table.index[:-1]) == list(terms["term"])
    assert_close(table.iloc[:-1, [0, -1]], terms[["df", "p"]])
    if answer["shape"]:
        assert_close(results.summary().tables[0].loc["Shape", "value"], answer["shape"])
    for name, found in answer["factors"].items():
        means, pairs = (pd.DataFrame(found[key]).fillna({"df": np.inf}) for key in found)
        # R's Fisher scoring stops within about 3e-8 of the negative binomial's maximum.
        columns = ["se", "df"]
        assert_close(results.means(name)[["mean", *columns]], means[["mean", *columns]], 1e-7)
        assert_close(results.means(name, scale="response")["mean"], means["response"], 1e-7)
        columns = ["diff", "se", "df", "p_value"]
        assert_close(results.pairwise(name)[columns], pairs[columns], 1e-7, 1e-7)


def glm(formula, data, family, shape=None, link=None):
    """Fit in statsmodels, from the formula."""
    kinds, options = sm.families, {"exposure": data["area"]}
    if family in ("binomial", "quasibinomial"):
        data, options = data.assign(y=data["y"] / data["n"]), {"var_weights": data["n"]}
        kind = kinds.Binomial(link)
    elif family == "negativebinomial":
        kind = kinds.NegativeBinomial(alpha=1 / shape)
    else:
        kind = kinds.Gamma(kinds.links.Log()) if family == "gamma" else kinds.Poisson()
    estimated = family.startswith("quasi") or family == "gamma"
    model = smf.glm(formula, data, family=kind, **options)
    return model.fit(scale="X2" if estimated else 1.0, use_t=estimated, tol=1e-13, maxiter=300)


def shape_of(results):
    return results.summary().tables[0]["value"].get("Shape")


@pytest.mark.parametrize("formula", ["y ~ a * b", "y ~ a + b + x"])
@pytest.mark.parametrize("family", FAMILIES)
def test_against_statsmodels(family, formula):
    data, options = trial(family)
    ours = casanova.anova(formula, data, **options).fit()
    theirs = glm(formula, data, family, shape_of(ours))
    for name in ("params", "bse", "tvalues", "pvalues", "fittedvalues", "resid_pearson"):
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-5, 1e-6)
    for name in ("deviance", "scale", "df_model", "df_resid", "nobs", "use_t"):
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-6)
    assert_close(ours.conf_int(), theirs.conf_int(), 1e-5, 1e-6)
    assert_close(ours.cov_params(), theirs.cov_params(), 1e-5, 1e-7)
    assert_close(ours.resid + ours.fittedvalues, ours.model.endog, atol=1e-12)
    new, area = data.iloc[::7], {"exposure": data["area"][::7]} if "exposure" in options else {}
    expected = theirs.get_prediction(new, **area).summary_frame()
    assert_close(ours.predict(new), expected["mean"], 1e-6)
    for table in (
        ours.get_prediction(new).summary_frame(),
        ours.get_prediction().summary_frame()[::7],
    ):
        assert_close(table[["mean", "mean_se"]], expected[["mean", "mean_se"]], 1e-5)
        assert (table["mean_ci_lower"] < table["mean"]).all()
    assert_close(ours.t_test("a[T.a02] = 0.5").pvalue, theirs.t_test("a[T.a02] = 0.5").pvalue, 1e-4)
    both = "a[T.a02] = 0.5, a[T.a01] = 0"
    assert_close(ours.f_test(both).fvalue, theirs.f_test(both).fvalue, 1e-5)
    facts = ours.summary().tables[0]["value"]
    assert_close(
        facts[["Null deviance", "Pearson chi-squared"]],
        [theirs.null_deviance, theirs.pearson_chi2],
        1e-6,
    )
    copy = ours.to_statsmodels()
    assert_close([copy.params, copy.bse], [ours.params, ours.bse], 1e-4, 1e-5)
    if not family.startswith("quasi"):
        assert_close(ours.llf, copy.llf, 1e-7)
        assert_close(ours.aic, copy.aic + 2 * (family == "negativebinomial"), 1e-7)
    assert str(pickle.loads(pickle.dumps(ours)).summary()) == str(ours.summary())


@pytest.mark.parametrize("family", FAMILIES)
def test_tables_of_each_type_are_differences_of_deviances(family):
    data, options = trial(family, size=0.5)
    results = casanova.anova("y ~ a * b", data, **options).fit()

    def deviance(right):
        fit = glm(f"y ~ {right}", data, family, shape_of(results))
        if not fit.converged:  # Fisher scoring can cycle on a gamma model that fits badly.
            fit = fit.model.fit(fit.params, method="newton", max_start_irls=0)
        return fit.deviance

    assert_close(results.anova_table(1).loc["a", "deviance"], deviance("1") - deviance("a"), 1e-7)
    assert_close(results.anova_table(2).loc["a", "deviance"], deviance("b") - deviance("a+b"), 1e-7)
    summed = glm("y ~ C(a, Sum) * C(b, Sum)", data, family, shape_of(results)).model
    others = [not name.startswith("C(a") or ":" in name for name in summed.exog_names]
    data = data.join(pd.DataFrame(summed.exog[:, others], data.index).add_prefix("z"))
    without = deviance("0 + " + " + ".join(data.filter(like="z")))
    assert_close(results.anova_table(3).loc["a", "deviance"], without - results.deviance, 1e-6)
    smaller = casanova.anova("y ~ a + b", data, **options).fit()
    p = results.anova_table().iloc[2, -1]
    assert_close([results.compare_f_test(smaller)[1], results.test_terms("a:b").pvalue], [p, p])
    statistic = (smaller.deviance - results.deviance) / results.scale
    if family == "negativebinomial":
        statistic = 2 * (results.llf - smaller.llf)
    assert_close(results.compare_lr_test(smaller), [statistic, stats.chi2.sf(statistic, 8), 8])


def test_only_nested_models_of_one_family_compare():
    data, options = trial("poisson")
    large = casanova.anova("y ~ a + b", data, **options).fit()
    for formula, changes, message in [
        ("y ~ x", {}, "not nested"),
        ("y ~ a", {"exposure": None}, "not nested"),
        ("y ~ a", {"family": "quasipoisson"}, "Fit both alike"),
    ]:
        with pytest.raises(CasanovaError, match=message):
            large.compare_lr_test(casanova.anova(formula, data, **options | changes).fit())


@pytest.mark.parametrize("link", [sm.families.links.Probit(), sm.families.links.CLogLog()])
def test_another_link(link):
    data, _ = trial("binomial")
    ours = casanova.anova("y ~ a + b", data, family=sm.families.Binomial(link), trials="n").fit()
    theirs = glm("y ~ a + b", data, "binomial", link=link)
    assert_close([ours.params, ours.bse], [theirs.params, theirs.bse], 1e-6, 1e-7)


def test_a_link_that_reverses_the_order():
    data, _ = trial("gamma")
    results = casanova.anova("y ~ a", data, family=sm.families.Gamma()).fit()
    means = results.means("a", scale="response")
    assert_close(means["mean"], data.groupby("a")["y"].mean())
    assert (means["lower"] < means["upper"]).all()
    predicted = results.get_prediction({"a": means.index}).summary_frame()
    assert_close(predicted[["mean_ci_lower", "mean_ci_upper"]], means[["lower", "upper"]])


def test_totals_labels_and_frequencies_are_the_same_data():
    data, options = trial("binomial")
    totals = casanova.anova("y ~ a + b", data, **options).fit()
    tallies = pd.concat(
        [data.assign(r="yes", f=data["y"]), data.assign(r="no", f=data["n"] - data["y"])],
        ignore_index=True,
    )
    rows = tallies.loc[tallies.index.repeat(tallies["f"])]
    single = casanova.anova("r ~ a + b", rows, family="binomial").fit()
    counted = casanova.anova("r ~ a + b", tallies, family="binomial", freq_weights="f").fit()
    for results in (single, counted):
        assert_close(results.anova_table()[:-1], totals.anova_table()[:-1])
        assert_close(results.means("a"), totals.means("a"))
    assert_close([counted.deviance, counted.bic], [single.deviance, single.bic])
    for shown in (single.summary(), single.means("a"), single.pairwise("a"), single.table("a")):
        assert str(shown).count("A success is 'yes'") == 1


def test_one_total_for_each_level_needs_no_residual():
    data = pd.DataFrame({"g": list("abc"), "y": [10, 12, 30]})
    results = casanova.anova("y ~ g", data, family="binomial", trials=40).fit()
    expected = stats.chi2_contingency([data["y"], 40 - data["y"]], lambda_="log-likelihood")
    assert_close(results.anova_table().iloc[0, 1:], expected[:2])
    assert results.letters("g").tolist() == ["a", "a", "b"]
    for family in ("quasipoisson", "negativebinomial", "gamma"):
        with pytest.raises(CasanovaError, match="No residual degrees"):
            casanova.anova("y ~ g", data, family=family).fit()


def test_overdispersion_is_named_with_its_remedy():
    def notes(family, data):
        text = str(casanova.anova("breaks ~ wool * tension", data, family=family).fit().summary())
        return " ".join(text.split())

    data = load("warpbreaks")
    assert "overdispersed: Pearson's chi-squared is 3.76 times" in notes("poisson", data)
    assert '"quasipoisson" or "negativebinomial"' in notes("poisson", data)
    assert "overdispersed" not in notes("quasipoisson", data)
    calm = data.assign(breaks=np.random.default_rng(0).binomial(30, 0.5, len(data)))
    assert "overdispersed" not in notes("poisson", calm)
    assert "shape is infinite" in notes("negativebinomial", calm)


ZEROS = pd.DataFrame({"g": list("aaabbbcccddd"), "y": [0, 0, 0, 0, 0, 0, 1, 0, 1, 9, 7, 12]})


def test_levels_with_only_zeros_are_named_and_tested():
    with pytest.warns(CasanovaWarning, match="only zeros at g = a; g = b"):
        results = casanova.anova("y ~ g", ZEROS, family="poisson").fit()
    with quiet():
        pairs = results.pairwise("g", "none")
        assert results.means("g", scale="response")["mean"].tolist()[:2] == [0, 0]
        assert results.pairwise("g", "dunnett", control="d")["reject"].all()
        assert np.isnan(results.bse).all()
        shifted = results.t_test("Intercept = 1").tvalue
    # Merging a total of zero with one of k, on equal rows, costs 2 k log 2.
    assert_close(pairs["statistic"][:3] ** 2, np.array([0, 4, 56]) * np.log(2), 1e-7)
    assert_close(shifted**2, 2 * 3 * np.e, 1e-7)
    assert_close(results.joint_test("g", [{"a": 1, "d": -1}]).statistic, 56 * np.log(2), 1e-7)
    for adjust in ("tukey", "snk", "scheffe", "holm"):
        assert results.letters("g", adjust).tolist() == ["a", "a", "a", "b"]
    assert results.predict({"g": ["a"]}).iloc[0] == results.fittedvalues[0] == 0
    with pytest.raises(CasanovaError, match="needs finite means"):
        results.letters("g", "scott-knott")


def test_none_and_all_successes_differ():
    data = pd.DataFrame({"g": list("aabbcc"), "y": [0, 0, 4, 6, 10, 10]})
    with pytest.warns(CasanovaWarning, match="no successes at g = a, and no failures at g = c"):
        results = casanova.anova("y ~ g", data, family="binomial", trials=10).fit()
    assert results.letters("g").tolist() == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2, -1, 4], {"family": "poisson"}, "'y' has the value -1 in row 2. A count cannot"),
        ([1, 2, 1.5, 4], {"family": "poisson"}, "1.5 in row 2. A count is a whole number"),
        ([1, 2, 9, 4], {"family": "binomial", "trials": 5}, "9 in row 2. That is more successes"),
        ([0, 0.5, 1, 1], {"family": "binomial"}, "0.5 in row 1. That looks like a .* trials="),
        ([1, 2, 3, 4], {"family": "poisson", "exposure": "e"}, "'e' has the value 0 in row 1"),
        ([1, 0, 3, 4], {"family": "gamma"}, "0 in row 1. A gamma response must be positive"),
        ([0, 0, 0, 0], {"family": "poisson"}, "'y' is constant"),
        ([1, 2, 3, 4], {"family": "poison"}, "family='poison' is not valid"),
        ([1, 2, 3, 4], {"trials": 5}, 'trials= goes with family="binomial"'),
        ([1, 2, 3, 4], {"exposure": 2}, "exposure= needs a log link"),
        ([1, 2, 3, 4], {"freq_weights": [1, 0.5, 1, 1]}, "0.5 in row 1. freq_weights= must be"),
    ],
)
@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
def test_bad_input_names_the_column_the_row_and_the_remedy(build, values, options, message):
    with pytest.raises(CasanovaError, match=message):
        build("y ~ g", {"g": list("aabb"), "y": values, "e": [1, 0, 1, 1]}, **options)


def test_what_needs_least_squares_is_refused():
    data, options = trial("quasipoisson")
    results = casanova.anova("y ~ a + b", data, **options).fit()
    squares = "ssr ess centered_tss uncentered_tss rsquared rsquared_adj mse_model mse_resid"
    for (
        name
    ) in f"{squares} mse_total root_mse HC3_se normality nonadditivity equal_variance".split():
        with pytest.raises(CasanovaError, match="is for least squares"):
            getattr(results, name)()
    for name in ("llf", "aic", "bic"):
        with pytest.raises(CasanovaError, match="has no likelihood"):
            getattr(results, name)


def test_plots_show_quantile_residuals_and_observed_cells():
    data, _ = trial("poisson")
    results = casanova.anova("y ~ a + b", data, family="poisson").fit()
    ax = results.plot_diagnostics().axes[0]
    assert ax.get_ylabel() == "quantile residual"
    fitted, residuals = ax.lines[0].get_data()
    assert_close(fitted, results.fittedvalues, 1e-6)
    assert (stats.norm.cdf(residuals) <= stats.poisson.cdf(data["y"], fitted)).all()
    assert (stats.norm.cdf(residuals) >= stats.poisson.cdf(data["y"] - 1, fitted)).all()
    lines = results.plot_interaction("a:b", scale="response").axes[0].lines
    drawn = np.concatenate([np.asarray(line.get_ydata(), float) for line in lines])
    assert all(np.isclose(drawn, mean).any() for mean in data.groupby(["a", "b"])["y"].mean())


@pytest.mark.parametrize("family", ["binomial", "quasipoisson"])
def test_select_terms_compares_deviances(family):
    data, options = trial(family)
    full = casanova.anova("y ~ a * b", data, **options).fit()
    chosen = casanova.select_terms("y ~ a * b", data, criterion="f", **options)
    assert_close(chosen.steps.iloc[1, -1], full.anova_table().iloc[2, -1])
    best = casanova.select_terms(full, strategy="all")
    assert_close(best.steps["deviance"][0], glm(best.formula, data, family).deviance)
    assert_close(best.results.deviance, best.steps["deviance"][0])
    assert "deviance" in repr(best)
    with pytest.raises(CasanovaError, match="built on squared errors"):
        casanova.select_terms(full, criterion="cv")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(6))
def test_the_statsmodels_copy_converges_with_nested_factors(seed):
    data = trial("poisson")[0].sample(frac=0.9, random_state=seed)
    data = data.assign(site=data.a < "a02", y=data.y * (data.a != "a00"))
    results = casanova.anova("y ~ site + a + b", data, family="poisson").fit()
    assert_close(results.to_statsmodels().deviance, results.deviance, 1e-6)


@pytest.mark.parametrize("response", ["cbind(y, n - y)", "y + I(n - y)"])
def test_successes_and_failures_are_pointed_to_trials(response):
    data = pd.DataFrame({"g": list("aabb"), "y": [1, 2, 5, 6], "n": 9})
    with pytest.raises(CasanovaError, match="the number tried as trials="):
        casanova.anova(f"{response} ~ g", data, family="binomial")
