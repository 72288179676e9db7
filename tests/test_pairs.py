"""Every kind of model with every feature: it gives the right values, or the refusal listed here.

`estimates` checks each kind's cell means against an independent computation. The other checks reach
one figure by two routes through the package, or compare the groups with the simulated truth.

By default each kind meets its refusals and the features in `FOR_EVERY_KIND`, and `pairs` deals out
the others. Set CASANOVA_EXHAUSTIVE=1 to run all the pairs.
"""

import contextlib
import functools
import inspect
import io
import itertools
import pickle
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import docx
import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import casanova
from casanova import CasanovaError
from casanova.cli import main
from tests import independent
from tests.helpers import assert_close
from tests.model_kinds import EXHAUSTIVE, KINDS, split_plot
from tests.report import reading

pytestmark = pytest.mark.filterwarnings(
    "ignore:This fit dropped", "ignore:cov_type not fully supported with var_weights"
)

DATA = split_plot(8, seed=1)
SHORT_CV = {"folds": 2, "grid": 4}
AGAINST_FIRST = [{"a0": 1, level: -1} for level in ("a1", "a2", "a3")]


class Case:
    """One kind of model, with the fits that its checks share."""

    def __init__(self, name):
        self.kind, self._penalized = KINDS[name], {}

    @cached_property
    def crossed(self):
        return self.kind.classical("a * b", DATA)

    @cached_property
    def additive(self):
        return self.kind.classical("a + b", DATA)

    @cached_property
    def sloped(self):
        return self.kind.classical("a * x + b", DATA)

    def penalized(self, criterion="posterior", terms="a * b", **options):
        key = (criterion, terms, str(options))
        if key not in self._penalized:
            settings = self.kind.settings | (SHORT_CV if criterion == "cv" else {})
            model = self.kind.penalized(terms, DATA, **options)
            self._penalized[key] = model.fit(criterion, **settings)
        return self._penalized[key]

    @property
    def grouped(self):
        return self.penalized()

    @cached_property
    def on_grid(self):
        return self.kind.penalized("a + b", DATA).fit(grid=4, **self.kind.settings)

    def inverse_link(self, predictor):
        return np.exp(predictor) if "log" in self.kind.response else self.link.inverse(predictor)

    @property
    def column(self):
        """The column that holds the response."""
        return self.kind.response.removeprefix("np.log(").removesuffix(")")

    @property
    def link(self):
        return self.kind.family.link

    def fixed_predictor(self, results):
        """Return each row's linear predictor, without its offset and its random effects."""
        plain = DATA.assign(area=1.0, base=0.0)
        return pd.Series(self.link(results.predict(plain, random=False).to_numpy()))

    def command(self, terms, *flags):
        """Run the command with the model's options as flags, and return what it prints."""
        given = {**self.kind.options, **self.kind.settings}
        given |= {"cluster": given.pop("cov_kwds")["groups"]} if "cov_kwds" in given else {}
        own = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
        own = [flag.removesuffix("=True") for flag in own]
        with folder() as place, contextlib.redirect_stdout(io.StringIO()) as printed:
            DATA.to_csv(path := place / "trial.csv", index=False)
            assert main([str(path), self.kind.formula(terms), *own, *flags]) == 0
        return printed.getvalue()


@contextlib.contextmanager
def folder():
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def assert_separates(letters):
    """The levels a0 and a1 share no letter with a2 or a3."""
    assert not set(letters["a0"] + letters["a1"]) & set(letters["a2"] + letters["a3"])


# The classical results.


def estimates(case):
    results, kind = case.crossed, case.kind
    cells = results.means("a:b")
    by_cell = case.fixed_predictor(results).groupby([DATA["a"], DATA["b"]]).mean()
    assert_close(cells["mean"], by_cell)
    assert_close(results.means("a")["mean"], by_cell.groupby("a").mean())
    if kind.random and not kind.family.normal:
        # At the most probable random effects, each one balances the scores of its rows.
        scores = independent.scores(results, kind, DATA).groupby(DATA["block"]).sum()
        effects = pd.DataFrame(results.random_effects["block"]).iloc[:, 0]
        assert_close(effects, results.variance_components["block"] * scores, 1e-4, 1e-6)
        return
    means, covariance = independent.cell_means(results, kind, DATA)
    assert_close(cells["mean"], means, 1e-5, 1e-6)
    difference = np.repeat([1, 0, 0, -1], 3) / 3
    se = np.sqrt(difference @ covariance @ difference)
    assert_close(results.contrast("a", {"a0": 1, "a3": -1})["se"], [se], 1e-4)


def term_tests(case):
    results = case.crossed
    assert all(results.anova_table(typ).iloc[0, -1] < 1e-3 for typ in (1, 2, 3))
    last = results.anova_table().loc["a:b"].iloc[-1]
    assert_close(results.anova_table(3).loc["a:b"].iloc[-1], last, 1e-5)
    assert_close(results.test_terms("a:b").pvalue, last, 1e-5)
    assert_close(results.compare_f_test(case.additive)[1], last, 1e-5)


def comparisons(case):
    results = case.crossed
    for adjust in ("tukey", "holm", "lsd", "snk", "duncan", "scott-knott", "groups"):
        assert_separates(results.letters("a", adjust))
    pairs, contrasts = results.pairwise("a", "lsd"), results.contrast("a", AGAINST_FIRST)
    assert_close(pairs[["diff", "se", "df"]][:3], contrasts[["estimate", "se", "df"]], 1e-6)
    assert_close(pairs["p_value"], 2 * stats.t.sf(abs(pairs["statistic"]), pairs["df"]), 1e-6)
    assert results.pairwise("a", "dunnett", control="a0", alternative="greater")["reject"].iloc[-1]
    precision, tukey = results.precision("a"), results.pairwise("a")
    assert_close(precision["sed"], pairs["se"].mean())
    assert_close(precision["hsd"], (tukey["upper"] - tukey["diff"]).mean())
    back = results.means("a", scale="response")[["mean", "lower", "upper"]]
    assert_close(back, case.inverse_link(results.means("a")[list(back)].to_numpy()))


def within_levels(case):
    results = case.crossed
    cells = [{(a, "b1"): weight for a, weight in each.items()} for each in AGAINST_FIRST]
    within = results.contrast("a", AGAINST_FIRST, by="b").loc["b1"]
    assert_close(within, results.contrast("a:b", cells), 1e-6)
    joint = results.joint_test("a", AGAINST_FIRST, by="b")
    assert_close(joint.loc["b1", "statistic"], results.joint_test("a:b", cells).statistic, 1e-6)
    table = results.anova_table(by="b").xs("a", level="term")
    if "deviance" in table:
        rows = DATA[DATA["b"] == "b1"]
        model = independent.generalized_model(results, case.kind, rows, pd.get_dummies(rows["a"]))
        fit = model.fit()
        assert_close(table.loc["b1", "deviance"], fit.null_deviance - fit.deviance, 1e-5)
    else:
        assert_close(np.log(table.iloc[:, -1]), np.log(joint["pvalue"]), 1e-5)
    assert_separates(results.letters("a", "groups", by="b")["b1"])


def slopes(case):
    results = case.sloped
    along = results.means("x:a", at={"x": [0, 1]})["mean"]
    found = results.means("a", slope="x")
    assert_close(found["mean"], along[1] - along[0], 1e-6)
    step = results.contrast("x", {1: 1, 0: -1}, by="a", at={"x": [0, 1]})
    assert_close(found[["se", "df"]], step[["se", "df"]], 1e-5)
    assert_close(results.table("a", slope="x").tables[0]["mean"], found["mean"])
    differences = results.contrast("a", AGAINST_FIRST, slope="x")["estimate"]
    assert_close(results.pairwise("a", slope="x")["diff"][:3], differences)
    assert len(results.pairwise("a", at={"x": [0, 1]})) == 12


def effect_sizes(case):
    results = case.crossed
    table = results.anova_table(effect_sizes=True)[:3]
    error_df = table.get("df_denom", results.df_resid)
    assert_close(table["partial_eta_sq"], 1 / (1 + error_df / (table["df"] * table["F"])))


def standardized_differences(case):
    results, kind = case.crossed, case.kind
    pairs = results.pairwise("a", effect_size=True)
    weights = DATA["w"] if "weights" in kind.options else np.ones(len(DATA))
    if kind.structured:
        variances = np.diag(independent.covariance_of_rows(results, kind, DATA))
    else:
        variances = results.scale / weights
    assert_close(pairs["d"], pairs["diff"] / np.average(variances, weights=weights) ** 0.5, 1e-6)


def ranking(case):
    ranked, means = case.crossed.ranking("a", top=2), case.crossed.means("a")
    assert_close(ranked[["mean", "se"]], means.sort_values("mean")[["mean", "se"]][::-1])
    assert_close(ranked["p_top"], [1, 1, 0, 0], atol=1e-3)
    assert ranked["contender"].iloc[0] and not ranked["contender"].iloc[2:].any()
    assert 0.8 < np.ptp(ranked["predicted"]) / np.ptp(ranked["mean"]) < 1


def random_ranking(case):
    results = case.crossed
    assert 0 < results.heritability("block") < 1
    ranked = results.ranking("block")["predicted"].sort_index()
    effects = pd.DataFrame(results.random_effects["block"])
    effects = effects @ np.array([1, DATA["x"].mean()][: effects.shape[1]])
    # With a family, the ranking's predictions come from the working linear model.
    error = 1e-8 if case.kind.family.normal else 1e-3 * np.ptp(effects)
    assert_close(ranked - ranked.mean(), effects - effects.mean(), 1e-6, error)


def selection(case):
    assert {"a", "b"} <= set(casanova.select_terms(case.crossed).terms)


def many_fits(case):
    """Each fit of `analyze` is that of its own rows, and its table and report hold that fit."""
    kind, early = case.kind, split_plot(8, seed=2)[3:]
    data = pd.concat([early.assign(year=1), DATA.assign(year=2)], ignore_index=True)
    fits = casanova.analyze(kind.formula("a + b"), data, by="year", **kind.options, **kind.settings)
    assert list(fits) == [(kind.response, 1), (kind.response, 2)]
    assert_close(fits.anova_table().loc[2], case.additive.anova_table(), 1e-6)
    means = case.additive.means("a")["mean"]
    table = pickle.loads(pickle.dumps(fits)).table("a", adjust="groups")
    assert_close(table.tables[0].loc[2]["mean"], means, 1e-6)
    with folder() as place:
        fits.save(place / "report.md", adjust="groups")
        report = (place / "report.md").read_text("utf-8")
    assert f"casanova {casanova.__version__}" in report
    assert report.count("±") > 2 * 7


def assert_same_fit(results, expected):
    assert_close(results.anova_table(), expected.anova_table(), 1e-4)
    assert_close(results.means("a"), expected.means("a"), 1e-4, 1e-6)
    assert_close(getattr(results, "llf", np.nan), getattr(expected, "llf", np.nan), 1e-6)
    assert_close(results.ranking("a")["predicted"], expected.ranking("a")["predicted"], 1e-4, 1e-6)


def frequencies(case):
    """A row with a frequency is the same as that many rows."""
    kind, data = case.kind, DATA.assign(n=DATA["w"][::-1].to_numpy())
    counted = replace(kind, options=kind.options | {"freq_weights": "n"}).classical("a + b", data)
    repeated = data.loc[data.index.repeat(data["n"])].reset_index(drop=True)
    plain = {name: value for name, value in kind.options.items() if name != "freq_weights"}
    assert_same_fit(counted, replace(kind, options=plain).classical("a + b", repeated))


def offsets(case):
    """An offset that the model's own terms could fit only moves the means."""
    results = case.kind.classical("a + b + offset(step)", DATA.assign(step=DATA["b"].eq("b1") / 2))
    assert_close(results.means("b")["mean"] + [0, 0.5, 0], case.additive.means("b")["mean"], 1e-4)
    columns = ["diff", "se", "df"]
    assert_close(results.pairwise("a")[columns], case.additive.pairwise("a")[columns], 1e-3, 1e-6)
    assert_close(results.fittedvalues, case.additive.fittedvalues, 1e-4)


def empty_cell(case):
    """Rows without a response are left out, and so is the mean that needs their cell."""
    lost = DATA["a"].eq("a1") & DATA["b"].eq("b2")
    results = case.kind.classical(
        "a * b", DATA.assign(**{case.column: DATA[case.column].mask(lost)})
    )
    assert results.n_dropped >= lost.sum()
    table = results.anova_table()
    assert_close(table, case.kind.classical("a * b", DATA[~lost]).anova_table(), 1e-5)
    assert table.loc["a:b", "df"] == 5
    with pytest.warns(casanova.CasanovaWarning, match="empty|estima|compared"):
        means, letters = results.means("a")["mean"], results.letters("a", "groups")
        ranked = results.ranking("a")
    assert means.isna().tolist() == letters.isna().tolist() == [False, True, False, False]
    assert letters["a0"] != letters["a3"]
    assert ranked.index[-1] == "a1"


def on_engine(convert):
    def check(case):
        other = case.kind.classical("a + b", convert(DATA))
        pd.testing.assert_frame_equal(other.anova_table(), case.additive.anova_table(), rtol=1e-5)

    return check


# What both classes of results do. `which` names the attribute of `Case` that holds the results.


def prints(which):
    def check(case):
        results = getattr(case, which)
        summary = results.summary(order="descending")
        assert max(map(len, str(summary).splitlines())) <= 100
        for shown in (summary, results.table("a"), results.table("a:b", scale="response")):
            for style in ("text", "html", "latex", "markdown", "csv"):
                assert "a3" in getattr(shown, f"as_{style}")()
        words = " ".join(str(summary).split())
        assert all(" ".join(message.split()) in words for message in results.doubts)
        table = results.table("a").tables[0]
        assert_close(table[["mean", "se"]], case.crossed.means("a")[["mean", "se"]], 1e-6)
        assert_separates(table["letters"])

    return check


def saves(which):
    def check(case):
        table, means = getattr(case, which).table("a"), case.crossed.means("a")["mean"]
        with folder() as place:
            for suffix in ("xlsx", "docx"):
                table.save(place / f"table.{suffix}")
            sheet = openpyxl.load_workbook(place / "table.xlsx").active
            word = docx.Document(str(place / "table.docx")).tables[0]
        assert_close([row[1] for row in sheet.values if row[0] in means.index], means, 1e-6)
        printed = [float(row.cells[1].text.split()[0].replace("−", "-")) for row in word.rows[1:]]
        assert_close(printed, means, atol=0.05)

    return check


def pickles(which):
    def check(case):
        results = getattr(case, which)
        copy = pickle.loads(pickle.dumps(results))
        assert copy.table("a", by="b").as_csv() == results.table("a", by="b").as_csv()
        assert_close(copy.predict(DATA), results.predict(DATA))
        members = dict(inspect.getmembers(copy))
        assert ("variance_components" in members) == case.kind.structured
        assert hasattr(copy, "random_effects") or not case.kind.random
        assert members["doubts"].equals(results.doubts)

    return check


def bars(case):
    results = case.crossed
    (ax,) = results.plot_means("a", "groups", kind="bar", error="ci").axes
    means = results.means("a", scale="response")
    assert_close(reading.upright_means(ax), means["mean"])
    assert_close(reading.error_bars(ax), means[["lower", "upper"]])
    assert reading.letters_of(ax) == results.letters("a", "groups").tolist()
    rows = DATA["w"].sum() if "freq_weights" in case.kind.options else len(DATA)
    points = reading.observations(ax)
    assert sum(map(len, points.values())) == rows
    assert_close([values.mean() for values in points.values()], means["mean"], 0.15)


def interaction_plot(which):
    def check(case):
        ax = getattr(case, which).plot_interaction("a:b", scale="response").axes[0]
        marks = [line.get_ydata() for line in ax.lines if line.get_linestyle() == "None"]
        means = case.crossed.means("a:b", scale="response")["mean"]
        assert_close(np.sort(np.concatenate(marks)), np.sort(means), 1e-6)

    return check


def field_map(which):
    def check(case):
        figure = getattr(case, which).plot_field("row", "col")
        maps = [np.asarray(ax.images[0].get_array()) for ax in figure.axes if ax.images]
        assert len(maps) == 3 and np.isfinite(maps).all()
        response = DATA[case.column]
        assert stats.spearmanr(maps[0][DATA["row"], DATA["col"]], response).statistic > 0.9

    return check


def draws(which, *plots):
    def check(case):
        for name in plots:
            figure = getattr(getattr(case, which), f"plot_{name}")()
            assert any(axes.has_data() for axes in figure.axes)

    return check


def classical_command(case):
    printed = case.command("a + b", "--adjust", "groups")
    assert printed.strip() == str(case.additive.summary(adjust="groups")).strip()


# The penalized results.


def finds(criterion, terms="a * b", **options):
    """The fit converges, keeps the two pairs of `a` apart, and predicts merged levels alike."""

    def check(case):
        results = case.penalized(criterion, terms, **options)
        assert results.converged
        groups = results.groups["a"]
        assert not any({"a0", "a1"} & set(g) and {"a2", "a3"} & set(g) for g in groups)
        predictor = case.fixed_predictor(results)
        assert np.corrcoef(predictor, case.fixed_predictor(case.crossed))[0, 1] > 0.85
        if "x" not in terms and "b" not in options.values() and "/" not in terms:
            means = predictor.groupby(DATA["a"]).mean()
            assert all(np.ptp(means[group]) < 1e-6 for group in groups)
        assert max(map(len, str(results.summary()).splitlines())) <= 100

    return check


def no_penalty(case):
    results = case.kind.penalized("a + b", DATA).fit(lam=0, **case.kind.settings)
    if case.kind.settings.get("df_method") != "asymptotic":
        return assert_close(results.predict(DATA), case.additive.predict(DATA), 1e-5)
    # The penalized fit leaves out the determinant of Laplace's approximation, so it is the joint
    # mode of the fixed and the random effects, where the scores of each level sum to zero.
    scores = independent.scores(results, case.kind, DATA)
    assert_close(scores.groupby(DATA["a"]).sum(), np.zeros(4), atol=1e-4)


def refit(case):
    results = case.grouped
    merged = DATA.assign(
        **{
            factor: DATA[factor].map({level: group[0] for group in groups for level in group})
            for factor, groups in results.groups.items()
        }
    )
    refitted = results.refit()
    assert refitted.df_model == results.df_model
    assert "selection" in refitted.doubts
    assert_close(refitted.predict(DATA), results.predict(DATA), 0.05)
    assert_close(refitted.predict(merged, random=False), refitted.predict(DATA, random=False))


def probabilities(case):
    posterior = case.grouped.posterior(400)
    assert posterior.together["a"].loc["a0", "a3"] < 0.01 < posterior.selected["a"]
    difference = case.crossed.pairwise("a")["diff"].iloc[2]
    interval = posterior.pairwise("a").iloc[2]
    assert 1.3 * difference < interval["lower"] < interval["upper"] < 0.7 * difference
    assert posterior.top("a")["probability"].sum() > 0.5


def side_by_side(case):
    results, tests = case.grouped, ["scott-knott", "snk", "groups", "lsd"]
    letters = results.letters("a", methods=["bic", *tests]).sort_index()
    assert_separates(letters["bic"])
    for test in tests:
        assert letters[test].tolist() == case.crossed.letters("a", test).tolist()
    text = str(results.summary(methods=["bic", *tests, "duncan", "holm", "bonferroni"]))
    assert "Scott-Knott" in text
    assert max(map(len, text.splitlines())) <= 100
    assert results.compare("a", on="profile")["differ_bh"].iloc[2]
    assert_close(results.ranking("a"), case.crossed.ranking("a"), 1e-6)
    assert_close(results.anova_table(by="b"), case.crossed.anova_table(by="b"), 1e-6)


def stability(case):
    assert case.penalized("posterior", "a + b").stability(2).selected["a"] == 1


def validation(case):
    results = case.penalized("posterior", "a + b")
    assert results.validate().results.anova_table().iloc[0, -1] < 0.05


def penalized_command(case):
    printed = case.command("a + b", "--criterion", "posterior")
    assert printed.strip() == str(case.penalized("posterior", "a + b").summary()).strip()


CLASSICAL = {
    "estimates": estimates,
    "tests of terms": term_tests,
    "comparisons": comparisons,
    "within levels": within_levels,
    "slopes": slopes,
    "effect sizes": effect_sizes,
    "standardized differences": standardized_differences,
    "ranking": ranking,
    "random ranking": random_ranking,
    "frequencies": frequencies,
    "offsets": offsets,
    "empty cell": empty_cell,
    "selection": selection,
    "analyze": many_fits,
    "classical summary": prints("crossed"),
    "classical save": saves("crossed"),
    "classical pickle": pickles("crossed"),
    "bars": bars,
    "classical interaction plot": interaction_plot("crossed"),
    "classical field map": field_map("crossed"),
    "classical plots": draws("crossed", "means", "differences", "diagnostics"),
    "classical command": classical_command,
    "pyarrow": on_engine(pa.Table.from_pandas),
    "lazy polars": on_engine(lambda data: pl.from_pandas(data).lazy()),
    "duckdb": on_engine(duckdb.from_df),
}
CHAIN = {"a": [("a0", "a1"), ("a1", "a2"), ("a2", "a3")]}
PENALTIES = {
    **{name: finds(name) for name in ("bic", "aic", "gcv", "pbic")},
    "cv": finds("cv", "a + b"),
    "fsr": finds("fsr", "a + b", adaptive=False),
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
    "path plots": draws("on_grid", "path", "criterion"),
}
PENALIZED = {
    **PENALTIES,
    "posterior": finds("posterior"),
    "cas": finds("bic", "a + b"),
    "no penalty": no_penalty,
    "refit": refit,
    "probabilities": probabilities,
    "side by side": side_by_side,
    "stability": stability,
    "validation": validation,
    "penalized summary": prints("grouped"),
    "penalized save": saves("grouped"),
    "penalized pickle": pickles("grouped"),
    "penalized interaction plot": interaction_plot("grouped"),
    "penalized field map": field_map("grouped"),
    "penalized plots": draws("grouped", "groups", "diagnostics"),
    "penalized command": penalized_command,
}


def where(condition):
    return {name for name, kind in KINDS.items() if condition(kind)}


ROBUST = where(lambda kind: kind.robust)
STRUCTURED = where(lambda kind: kind.structured)
FAMILIES = where(lambda kind: not kind.family.normal)
LAZY = {"lazy polars", "duckdb"}
# The kinds, the features, and the message. The first row that fits a pair applies to it.
REFUSALS = [
    (ROBUST, {"posterior"}, "no robust covariance"),
    (ROBUST, {"selection"}, "ordinary errors"),
    (ROBUST - {"HC3"}, LAZY, "needs the individual rows"),
    ({"logged"}, LAZY, "cannot be computed by a lazy frame's engine"),
    ({"slopes", "poisson slopes"}, LAZY, "The covariate 'x' needs rows"),
    (where(lambda kind: "correlation" in kind.options), LAZY, "uses each row's time or position"),
    (where(lambda kind: kind.family.name == "beta"), LAZY, "cannot be found from cell means"),
    (where(lambda kind: "correlation" in kind.options), {"frequencies"}, "freq_weights"),
    (STRUCTURED, {"selection"}, "one error term"),
    ((STRUCTURED | FAMILIES) - ROBUST, {"fsr"}, "needs a normal response with one error term"),
    (ROBUST | FAMILIES, {"effect sizes"}, "shares of sums of squares"),
    (FAMILIES, {"standardized differences"}, "is for least squares"),
    (where(lambda kind: not kind.random), {"random ranking"}, "random term"),
    ({"field"}, {"cv", "validation"}, "no rows are independent of the others"),
    ({"frequencies"}, {"classical field map", "penalized field map"}, "Several rows of the data"),
]


FOR_EVERY_KIND = {
    *("estimates", "within levels", "effect sizes", "standardized differences"),
    *("ranking", "random ranking", "classical interaction plot"),
}
# Least squares, the families, the covariance structures, and the families with random terms.
CLASSES = [
    [name for name in KINDS if (name in STRUCTURED, name in FAMILIES) == both]
    for both in itertools.product((False, True), repeat=2)
]


def refusal(kind, feature):
    found = (text for kinds, features, text in REFUSALS if kind in kinds and feature in features)
    return next(found, None)


def chosen(feature, turn, candidates):
    """Choose the kinds that meet a feature by default, from the candidates of each class."""
    if EXHAUSTIVE or feature in FOR_EVERY_KIND:
        return [kind for kinds in candidates for kind in kinds]
    candidates = [kinds for kinds in candidates if kinds]
    if feature in PENALTIES:  # A path is slow, and slowest for a family with random terms.
        quick = [kind for kinds in candidates[:3] for kind in kinds]
        return [quick[turn % len(quick)]]
    # Neighbouring features go to one kind, so that they share its fits.
    return [kinds[turn // 4 % len(kinds)] for kinds in candidates]


def pairs():
    for turn, feature in enumerate(CLASSICAL | PENALIZED):
        refused = [kind for kind in KINDS if refusal(kind, feature)]
        # Every penalized fit refuses a robust covariance, as "posterior" shows.
        left_out = {*refused, *(ROBUST if feature in PENALIZED else ())}
        candidates = [[kind for kind in kinds if kind not in left_out] for kinds in CLASSES]
        yield from ((kind, feature) for kind in refused + chosen(feature, turn, candidates))


shared_case = functools.cache(Case)


@pytest.mark.parametrize(("kind", "feature"), sorted(pairs(), key=lambda pair: pair[0]))
def test_each_pair_is_right_or_refused(kind, feature):
    check, case = (CLASSICAL | PENALIZED)[feature], shared_case(kind)
    if not (message := refusal(kind, feature)):
        return check(case)
    with pytest.raises(CasanovaError, match=message):
        check(case)
