"""Every kind of model with every feature: it works, or gives the refusal listed here."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import casanova
from casanova import CasanovaError
from casanova.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:This fit dropped")


def trial():
    """Levels 0 and 1 of `a` are equal, and far below 2 and 3. `a` is on whole plots."""
    rng = np.random.default_rng(1)
    block, a, b = np.indices((8, 4, 3)).reshape(3, -1)
    x = rng.normal(size=len(a))
    eta = 1.6 * (a > 1) + 0.5 * (b > 0)
    plots = 0.2 * rng.normal(size=(8, 4))[block, a] + 0.2 * rng.normal(size=8)[block]
    area = rng.uniform(1, 2, len(a))
    return pd.DataFrame(
        {
            "block": block,
            "a": [f"a{i}" for i in a],
            "b": [f"b{i}" for i in b],
            "x": x,
            "w": rng.integers(1, 4, len(a)),
            "area": area,
            "y": 5 + eta + plots + 0.3 * rng.normal(size=len(a)),
            "count": rng.poisson(5 * area * np.exp(eta)),
            "spread": rng.negative_binomial(8, 8 / (8 + 9 * np.exp(eta))),
            "hits": rng.binomial(30, 1 / (1 + np.exp(1 - eta))),
            "size": rng.gamma(15, np.exp(eta)),
        }
    )


DATA = trial()
BY_BLOCK = {"cov_type": "cluster", "cov_kwds": {"groups": "block"}}
# The response, any random terms, the options of both models, and those of the classical fit.
KINDS = {
    "normal": ("y", "", {}, {}),
    "weighted": ("y", "", {"weights": "w"}, {}),
    "frequencies": ("y", "", {"freq_weights": "w"}, {}),
    "logged": ("np.log(size)", "", {}, {}),
    "HC3": ("y", "", {}, {"cov_type": "HC3"}),
    "cluster": ("y", "", {}, BY_BLOCK),
    "mixed": ("y", " + (1 | block / a)", {}, {}),
    "kenward-roger": ("y", " + (1 | block / a)", {}, {"df_method": "kenward-roger"}),
    "poisson": ("count", "", {"family": "poisson", "exposure": "area"}, {}),
    "quasipoisson": ("spread", "", {"family": "quasipoisson"}, {}),
    "negativebinomial": ("spread", "", {"family": "negativebinomial"}, {}),
    "binomial": ("hits", "", {"family": "binomial", "trials": 30}, {}),
    "quasibinomial": ("hits", "", {"family": "quasibinomial", "trials": 30}, {}),
    "gamma": ("size", "", {"family": "gamma"}, {}),
    "robust poisson": (
        "spread",
        "",
        {"family": "poisson", "exposure": "area"},
        {"cov_type": "HC3"},
    ),
    "clustered binomial": ("hits", "", {"family": "binomial", "trials": 30}, BY_BLOCK),
}
ROBUST = {name for name, kind in KINDS.items() if "cov_type" in kind[3]}
MIXED = {"mixed", "kenward-roger"}
FAMILIES = {name for name, kind in KINDS.items() if "family" in kind[2]}


class Case:
    def __init__(self, kind, folder):
        self.response, self.random, self.options, self.settings = KINDS[kind]
        self.folder = folder

    def formula(self, terms):
        return f"{self.response} ~ {terms}{self.random}"

    def classical(self, terms="a * b", data=DATA):
        return casanova.anova(self.formula(terms), data, **self.options).fit(**self.settings)

    def penalized(self, criterion="posterior", terms="a * b", data=DATA, **options):
        model = casanova.penalized_anova(self.formula(terms), data, **self.options, **options)
        return model.fit(criterion, **self.settings)

    def command(self, *flags):
        DATA.to_csv(path := self.folder / "trial.csv", index=False)
        given = {**self.options, **self.settings}
        given |= {"cluster": given.pop("cov_kwds")["groups"]} if "cov_kwds" in given else {}
        own = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
        return main([str(path), self.formula("a * b"), *own, *flags])


def finds(*arguments, **options):
    """The fit converges, keeps the two pairs of `a` apart, and can be summarised."""

    def check(case):
        results = case.penalized(*arguments, **options)
        assert results.converged
        assert not any({"a0", "a1"} & set(g) and {"a2", "a3"} & set(g) for g in results.groups["a"])
        assert np.isfinite(results.predict(DATA)).all()
        assert max(map(len, str(results.summary()).splitlines())) <= 100

    return check


def prints(fit):
    def check(case):
        results = pickle.loads(pickle.dumps(fit(case)))
        for shown in (
            results.summary(order="descending"),
            results.table("a"),
            results.table("a:b"),
        ):
            for style in ("text", "html", "latex", "markdown", "csv"):
                assert "a3" in getattr(shown, f"as_{style}")()

    return check


def draws(fit, *plots, **options):
    def check(case):
        results = fit(case)
        for name in plots:
            figure = getattr(results, f"plot_{name}")(**options)
            assert isinstance(figure, Figure)
            assert any(axes.has_data() for axes in figure.axes)

    return check


def on_engine(convert):
    def check(case):
        pandas, other = (case.classical("a + b", data) for data in (DATA, convert(DATA)))
        pd.testing.assert_frame_equal(other.anova_table(), pandas.anova_table(), rtol=1e-5)
        if "cov_type" not in case.settings:
            found = case.penalized("posterior", "a + b", convert(DATA)).groups
            assert found == case.penalized("posterior", "a + b").groups

    return check


def inference(case):
    results = case.classical()
    assert all(results.anova_table(typ).iloc[0, -1] < 1e-3 for typ in (1, 2, 3))
    for adjust in ("tukey", "holm", "snk", "duncan", "scott-knott"):
        letters = results.letters("a", adjust=adjust)
        assert not set(letters["a0"]) & set(letters["a3"])
    assert results.pairwise("a", "dunnett", control="a0", alternative="greater")["reject"].iloc[-1]
    assert results.contrast("a", {"a3": 1, "a0": -1})["lower"].iloc[0] > 0
    assert results.precision("a")["hsd"] > results.precision("a")["lsd"] > 0
    assert results.means("a", scale="response")["mean"].idxmax() in ("a2", "a3")
    assert len(case.classical("a * x").pairwise("a", at={"x": [0, 1]})) == 12


def probabilities(case):
    posterior = case.penalized("bic").posterior(400)
    assert posterior.together["a"].loc["a0", "a3"] < 0.01 < posterior.selected["a"]
    assert posterior.pairwise("a")["upper"].iloc[2] < 0
    assert posterior.top("a")["probability"].sum() > 0.5
    assert posterior.plot().axes


def side_by_side(case):
    methods = ["bic", "aic", "scott-knott", "snk"]
    results = case.penalized()
    assert results.letters("a", methods=methods)[methods].nunique().min() > 1
    text = str(results.summary(methods=[*methods, "gcv", "pbic", "duncan", "holm", "bonferroni"]))
    assert "Scott-Knott" in text
    assert max(map(len, text.splitlines())) <= 100
    assert results.compare("a", on="profile")["differ_bh"].iloc[2]
    assert results.refit().df_model == results.df_model


def stability(case):
    assert case.penalized().stability(4).selected["a"] == 1


def validation(case):
    assert case.penalized().validate().results.anova_table().iloc[0, -1] < 0.05


def selection(case):
    assert "a" in casanova.select_terms(case.classical()).terms


def command(*flags):
    def check(case):
        assert case.command(*flags, "--plot", str(case.folder / "plot.png")) == 0
        assert (case.folder / "plot.png").stat().st_size

    return check


CLASSICAL = {
    "inference": inference,
    "classical summary": prints(Case.classical),
    "classical plots": draws(Case.classical, "means", "differences", "interaction", "diagnostics"),
    "classical command": command("--classical"),
    "selection": selection,
    "polars": on_engine(pl.from_pandas),
    "pyarrow": on_engine(pa.Table.from_pandas),
    "lazy polars": on_engine(lambda data: pl.from_pandas(data).lazy()),
    "duckdb": on_engine(duckdb.from_df),
}
CHAIN = {"a": [("a0", "a1"), ("a1", "a2"), ("a2", "a3")]}
PENALIZED = {
    **{name: finds(name) for name in ("posterior", "bic", "aic", "gcv", "cv", "pbic")},
    "fsr": finds("fsr", "a + b", adaptive=False),
    "cas": finds("bic", "a + b"),
    "fixed weights": finds("bic", adaptive=False),
    "naive": finds("bic", penalty="naive"),
    "interaction": finds("bic", penalty="interaction"),
    "shared bound": finds("bic", interaction_bound="shared"),
    "separate bound": finds("bic", interaction_bound="separate"),
    "covariates": finds("bic", "a + x", penalize_covariates=True),
    **{
        f"{name}, {criterion}": finds(criterion, terms, **options)
        for criterion in ("bic", "posterior")
        for name, terms, options in [
            ("reference coding", "a * b", {"coding": "reference"}),
            ("adjacency", "a * b", {"adjacency": CHAIN}),
            ("ordinal", "C(a, levels=['a0', 'a1', 'a2', 'a3']) + b", {"ordinal": "a"}),
            ("unpenalized", "a * b", {"unpenalized": "b"}),
            ("nested", "a / b", {}),
            ("slopes", "a * x", {}),
        ]
    },
    "probabilities": probabilities,
    "side by side": side_by_side,
    "stability": stability,
    "validation": validation,
    "penalized summary": prints(Case.penalized),
    "penalized plots": draws(
        Case.penalized, "groups", "path", "criterion", "interaction", "diagnostics"
    ),
    "response plots": draws(Case.penalized, "groups", "interaction", scale="response"),
    "penalized command": command("--criterion", "posterior"),
}
REFUSALS = [
    (ROBUST, {"posterior"}, "no robust covariance"),
    (ROBUST, {"selection"}, "ordinary errors"),
    (ROBUST - {"HC3"}, {"lazy polars", "duckdb"}, "needs the individual rows"),
    ({"logged"}, {"lazy polars", "duckdb"}, "cannot be computed by a lazy frame's engine"),
    (MIXED, {"selection"}, "has random terms"),
    (MIXED | FAMILIES, {"fsr"}, "needs a normal response with one error term"),
]


def pairs():
    for kind in KINDS:
        # The penalized fit refuses a robust covariance outright, and ignores the rule for df.
        penalized = ["posterior"] if kind in {*ROBUST, "kenward-roger"} else PENALIZED
        yield from ((kind, feature) for feature in (*CLASSICAL, *penalized))


@pytest.mark.parametrize(("kind", "feature"), list(pairs()))
def test_each_pair_works_or_is_refused(kind, feature, tmp_path):
    check, case = (CLASSICAL | PENALIZED)[feature], Case(kind, tmp_path)
    refusals = [text for kinds, features, text in REFUSALS if kind in kinds and feature in features]
    if not refusals:
        return check(case)
    with pytest.raises(CasanovaError, match=refusals[0]):
        check(case)
