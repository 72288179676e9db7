"""No result depends on the response's units or the rows' order, and extremes spoil no others."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families as sm

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.linear.glm.families import Family
from casanova.linear.glm.links import LINKS, Cauchy, LogC, LogLog, Power
from tests.helpers import assert_close, quiet

POSITIVE = [LINKS[name] for name in ("log", "identity", "sqrt", "inverse")] + [Power(-2.0)]
SHARES = [LINKS[name] for name in ("logit", "probit", "cloglog")] + [Cauchy(), LogLog()]


def family(name, link):
    named = Family.of(name)
    return Family(named.distribution, link, named.free_shape)


def two_way(name, seed=0):
    """Return a small factorial, in which the levels p and q are equal, and the model's options."""
    rng = np.random.default_rng(seed)
    a, b, _ = np.indices((4, 2, 3)).reshape(3, -1)
    mean = np.array([0.2, 0.2, 0.35, 0.55])[a] + 0.03 * b
    data = pd.DataFrame({"a": np.array(list("pqrs"))[a], "b": np.array(list("uv"))[b]})
    if name.endswith("binomial") and name != "negativebinomial":
        return data.assign(y=rng.binomial(40, mean)), {"trials": 40}
    if name == "beta":
        return data.assign(y=rng.beta(60 * mean, 60 * (1 - mean))), {}
    amounts = rng.gamma(30, 2 * mean)
    return data.assign(y=amounts if name in ("gamma", "gaussian") else rng.poisson(amounts)), {}


def answers(formula, data, unit, **options):
    """Return the results that have no units, or that are divided by the response's `unit`."""
    with quiet():
        model = casanova.penalized_anova(formula, data, **options)
        fits = model.fit(), model.fit("posterior")
        results = fits[0].ols
        numbers = [
            results.anova_table().iloc[:2, -1],
            results.anova_table(3).iloc[:2, -1],
            results.pairwise("a", "none")["p_value"],
            results.means("a", scale="response")["mean"] / unit,
            *(fit.fittedvalues.sort_index() / unit for fit in fits),
        ]
    assert fits[0].converged
    return np.concatenate(numbers), [fit.groups for fit in fits], list(results.doubts.index)


CASES = [
    *((name, link) for name in ("gamma", "gaussian", "quasipoisson") for link in POSITIVE),
    *((name, link) for name in ("poisson", "negativebinomial") for link in POSITIVE[:3]),
    *(("binomial", link) for link in [*SHARES, LINKS["log"], LINKS["identity"], LogC()]),
    *(("beta", link) for link in SHARES[:3]),
    ("quasibinomial", SHARES[0]),
]


@pytest.mark.parametrize(("name", "link"), CASES, ids=lambda x: getattr(x, "name", x))
def test_units_and_row_order_change_nothing(name, link):
    data, options = two_way(name)
    options["family"] = family(name, link)
    expected = answers("y ~ a + b", data, 1, **options)
    assert expected[0][0] < 1e-3
    for unit in (1e6, 1e-6) if name in ("gamma", "gaussian", "quasipoisson") else (1,):
        changed = data.assign(y=data["y"] * unit).sample(frac=1, random_state=1)
        found = answers("y ~ a + b", changed, unit, **options)
        assert_close(found[0], expected[0], 1e-5, 1e-9)
        assert found[1:] == expected[1:]


def with_zeros(name):
    """Return one level of zeros, two with the very same responses, and a higher one."""
    y = [0, 0, 0, 0, 4, 6, 5, 7, 4, 6, 5, 7, 14, 17, 15, 18]
    data = pd.DataFrame({"a": np.repeat(list("pqrs"), 4), "b": list("uv") * 8, "y": y})
    return data, {"trials": 25} if name == "binomial" else {}


EXTREME = [
    *(("gaussian", link) for link in POSITIVE if not link.is_identity),
    *((name, link) for name in ("poisson", "quasipoisson") for link in POSITIVE[:4]),
    *(("binomial", link) for link in [*SHARES[1:], LINKS["log"], LINKS["identity"], LogC()]),
]


@pytest.mark.parametrize(("name", "link"), EXTREME, ids=lambda x: getattr(x, "name", x))
def test_a_level_of_zeros_is_found_under_any_link_and_spoils_no_other(name, link):
    data, options = with_zeros(name)
    options["family"] = family(name, link)
    with pytest.warns(CasanovaWarning, match="(only zeros|no successes) at a = p"):
        results = casanova.anova("y ~ a", data, **options).fit()
    assert ("infinite" if np.isinf(link(0.0)) else "boundary") in results.doubts
    rest = casanova.anova("y ~ a", data[4:], **options).fit()
    with quiet():
        pairs = results.pairwise("a", "none")
        assert len(set(results.letters("a"))) == 3
        means = results.means("a", scale="response")
        for criterion in ("bic", "posterior"):
            groups = casanova.penalized_anova("y ~ a", data, **options).fit(criterion).groups["a"]
            assert sorted(groups) == [["p"], ["q", "r"], ["s"]]
    assert_close(
        means["mean"], data.groupby("a")["y"].mean() / options.get("trials", 1), 1e-6, 1e-9
    )
    assert pairs["reject"].tolist() == [True, True, True, False, True, True]
    # An estimated dispersion counts the rows of zeros in its df, as R's glm does.
    ours, theirs = pairs["se"][3:] / results.scale**0.5, rest.pairwise("a")["se"] / rest.scale**0.5
    assert_close(ours, theirs, 1e-5)


@pytest.mark.parametrize(("name", "link"), [EXTREME[k] for k in (0, 1, 2, 8, 9)], ids=str)
def test_units_change_nothing_beside_a_level_of_zeros(name, link):
    data, options = with_zeros(name)[0], {"family": family(name, link)}
    expected = answers("y ~ a + b", data, 1, **options)
    for unit in (1e6, 1e-6):
        found = answers("y ~ a + b", data.assign(y=data["y"] * unit), unit, **options)
        assert_close(found[0], expected[0], 1e-3, 1e-5)
        assert found[1:] == expected[1:]


def test_a_boundary_fit_is_the_constrained_maximum():
    import cvxpy as cp

    data = pd.DataFrame({"a": list("ppqqrr"), "b": list("uv") * 3, "y": [0, 1, 2, 9, 4, 12]})
    with pytest.warns(CasanovaWarning, match="only zeros at a = p with b = u"):
        results = casanova.anova("y ~ a + b", data, family=sm.Poisson(sm.links.Identity())).fit()
    mean = pd.get_dummies(data[["a", "b"]]).to_numpy(float) @ cp.Variable(5)
    likelihood = data["y"].to_numpy()[1:] @ cp.log(mean[1:]) - cp.sum(mean)
    cp.Problem(cp.Maximize(likelihood), [mean >= 0]).solve(solver="CLARABEL")
    assert_close(results.fittedvalues, mean.value, 1e-3, 1e-6)


def test_a_square_root_interval_holds_a_mean_of_zero():
    with quiet():
        model = casanova.anova(
            "y ~ a", with_zeros("poisson")[0], family=family("poisson", Power(0.5))
        )
        zero = model.fit().means("a", scale="response").iloc[0]
    assert_close(zero[["lower", "mean", "upper"]], [0, 0, (1.959964 / 4) ** 2], 1e-6, 1e-12)


def test_a_negative_average_is_infinite_under_the_log_link():
    data = {"g": list("aabbcc"), "y": [1, -2, 3, 4, 9, 8]}
    with pytest.warns(CasanovaWarning, match="average 0 or less at g = a"):
        results = casanova.anova("y ~ g", data, family=sm.Gaussian(sm.links.Log())).fit()
    assert_close(results.fittedvalues, [0, 0, 3.5, 3.5, 8.5, 8.5])
    assert_close(results.scale, 6 / 3)


@pytest.mark.parametrize("shift", [-30, -10])
def test_negative_means_are_finite_under_the_inverse_link(shift):
    data = with_zeros("gaussian")[0][4:].assign(y=lambda d: d["y"] + shift)
    options = {"family": sm.Gaussian(sm.links.InversePower())}
    means = casanova.anova("y ~ a", data, **options).fit().means("a", scale="response")
    assert_close(means["mean"], data.groupby("a")["y"].mean())
    assert ((means["lower"] < means["mean"]) & (means["mean"] < means["upper"])).all()
    groups = casanova.penalized_anova("y ~ a", data, **options).fit("posterior").groups["a"]
    assert sorted(groups) == [["q", "r"], ["s"]]


@pytest.mark.filterwarnings("ignore")
def test_a_negative_binomial_with_an_alpha_of_zero_is_poisson():
    data, _ = two_way("poisson")
    ours, plain = (
        casanova.anova("y ~ a", data, family=given).fit()
        for given in (sm.NegativeBinomial(alpha=0), "poisson")
    )
    assert_close([ours.llf, *ours.bse], [plain.llf, *plain.bse])
    with pytest.raises(CasanovaError, match="Use an alpha from 0 up"):
        casanova.anova("y ~ a", data, family=sm.NegativeBinomial(alpha=-1))
