"""What the plots draw, read back from their artists, and whether it can be read."""

import io
import itertools
import pickle
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import casanova
from casanova import CasanovaError
from casanova.report.plots.labels import shortened
from tests.helpers import ADDITIVE, BARLEY, assert_close, factorial, load, quiet
from tests.report.reading import assert_readable, names
from tests.report.samples import WORSE, long_labels, trial

pytestmark = pytest.mark.usefixtures("pyplot")
PENALIZED = ["plot_groups", "plot_path", "plot_criterion", "plot_interaction", "plot_diagnostics"]
CLASSICAL = ["plot_means", "plot_differences", "plot_interaction", "plot_diagnostics"]


def points(ax):
    """Each row's value, from the lines that are only markers."""
    found = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "None"]
    return pd.Series({names(ax.yaxis)[int(row)]: x for x, row in np.vstack(found)})


def joined(ax, method):
    """The pairs of levels that one bar joins, where no bar has a gap."""
    (bars,) = [item for item in ax.collections if item.get_label() == method]
    levels = names(ax.yaxis)
    spans = [levels[round(a[1]) : round(b[1]) + 1] for a, b in bars.get_segments()]
    return {frozenset(pair) for span in spans for pair in itertools.combinations(span, 2)}


def marked(ax, start):
    (line,) = [line for line in ax.lines if line.get_label().startswith(start)]
    return line.get_xydata()[0]


@pytest.mark.parametrize("alpha", [0.05, 0.35])
def test_group_bars_join_the_pairs_that_do_not_differ(barley_fit, alpha):
    ax = barley_fit.plot_groups("location", alpha).axes[0]
    means = load("barley").groupby("location")["yield"].mean().sort_values()
    assert names(ax.yaxis) == list(means.index)
    assert_close(points(ax)[means.index], means)
    table = barley_fit.compare("location")
    same = {m: table[f"p_{m.lower()}"] > alpha for m in ("Tukey", "Bonferroni", "BH")}
    for method, keep in {"Penalized": table["merged"], **same}.items():
        assert joined(ax, method) == set(map(frozenset, table[keep][["level1", "level2"]].values))


def test_a_bar_skips_a_level_outside_its_group():
    data = pd.DataFrame({"g": np.repeat([1, 2, 3], 4), "y": np.repeat([0, 1.0, 0.5], 4)})
    data = pd.concat([data.assign(k="p"), data.assign(k="q")], ignore_index=True)
    data["y"] += np.tile([-3, 3], 12) + (data["g"] == 3) * np.where(data["k"] == "p", 30, -30)
    results = casanova.penalized_anova("y ~ C(g) * k", data).fit()
    assert [1, 2] in results.groups["g"]
    ax = results.plot_groups("g").axes[0]
    assert names(ax.yaxis) == ["1", "3", "2"]
    (bars,) = [item for item in ax.collections if item.get_label() == "Penalized"]
    lane = {round(a[1]): a[0] for a, b in bars.get_segments() if round(a[1]) == round(b[1])}
    assert lane[0] == lane[2] != lane[1]


def test_default_panels(barley_fit, pyplot):
    blocked = casanova.penalized_anova(ADDITIVE, load("barley"), unpenalized="location").fit()
    for name in ("plot_groups", "plot_path"):
        titles = [ax.get_title("left").split(":")[0] for ax in getattr(blocked, name)().axes]
        assert titles == ["variety", "year"]
        figure, ax = pyplot.subplots()
        assert getattr(barley_fit, name)(ax=ax) is figure
        assert ax.get_title("left").startswith("location")


@pytest.mark.parametrize(
    "formula, options, term",
    [
        (ADDITIVE, {"adaptive": False}, "variety"),
        (BARLEY, {}, "location"),
        (BARLEY, {"coding": "reference"}, "location"),
        (BARLEY, {"penalty": "interaction"}, "location:year"),
        ("yield ~ C(year) / location", {}, "year:location"),
    ],
)
def test_the_path_passes_through_fits_at_given_points(formula, options, term):
    model = casanova.penalized_anova(formula, load("barley").iloc[3:], **options)
    ax = model.fit().plot_path(term).axes[0]
    curves = [line for line in ax.lines if len(line.get_xdata()) > 100]
    t, drawn = curves[0].get_xdata(), np.array([line.get_ydata() for line in curves])
    for k in (0, 20, 77, 130, -1):
        expected = model.fit(t=t[k]).effects[term]
        assert_close(np.sort(drawn[:, k]), np.sort(expected), atol=1e-6)
    ends = {text.get_text(): text.xy[1] for text in ax.texts}
    for level, effect in expected.items():
        label = ":".join(map(str, level)) if isinstance(level, tuple) else level
        assert ends[label] == pytest.approx(effect, abs=1e-6)


@pytest.mark.parametrize("criterion", ["bic", "aic", "gcv", "cv"])
def test_the_criterion_is_the_column_of_the_path(criterion):
    results = casanova.penalized_anova(ADDITIVE, load("barley")).fit(criterion)
    ax = results.plot_criterion().axes[0]
    assert_close(ax.lines[0].get_xydata()[::-1], results.path[["t", criterion]])
    for mark in ("minimum", "this fit"):
        assert_close(marked(ax, mark), [results.t, results.path[criterion].min()])


def test_a_given_point_is_marked_apart_from_the_minimum(barley_fit):
    results = casanova.penalized_anova(BARLEY, load("barley")).fit(t=5)
    ax = results.plot_criterion().axes[0]
    assert_close(marked(ax, "this fit"), [5, results.bic])
    assert_close(marked(ax, "minimum"), [barley_fit.t, barley_fit.bic])


@pytest.mark.parametrize("build", [casanova.penalized_anova, casanova.anova], ids=["cas", "ols"])
@pytest.mark.parametrize("operator", "+*")
def test_interaction_shows_cell_means_and_predictions(build, operator):
    data = load("barley").iloc[3:]
    results = build(f"yield ~ location {operator} C(year)", data).fit()
    ax = results.plot_interaction("location:year").axes[0]
    observed, across = data.groupby(["year", "location"])["yield"].mean(), names(ax.xaxis)
    for k, text in enumerate(ax.get_legend().get_texts()):
        year = int(text.get_text())
        predicted = results.predict(pd.DataFrame({"location": across, "year": year}))
        assert_close(ax.lines[2 * k].get_ydata(), predicted)
        assert_close(ax.lines[2 * k + 1].get_ydata(), observed[year][across])


def test_interaction_lines_hold_covariates_at_their_mean():
    data = load("barley").assign(x=np.cos(np.arange(60)) + 5)
    results = casanova.penalized_anova("yield ~ variety + location + C(year) * x", data).fit()
    ax = results.plot_interaction("location:year").axes[0]
    grid = data[data["year"] == 1931].assign(x=data["x"].mean())
    expected = results.predict(grid).groupby(grid["location"]).mean()
    assert_close(ax.lines[0].get_ydata(), expected[names(ax.xaxis)])


@pytest.mark.parametrize("build", [casanova.penalized_anova, casanova.anova], ids=["cas", "ols"])
def test_diagnostics_show_weighted_residuals(build):
    data = load("barley").assign(w=np.arange(60) % 3 + 1.0)
    results = build(ADDITIVE, data, weights="w").fit()
    fitted, normal, level = results.plot_diagnostics("variety").axes
    residuals = results.resid * np.sqrt(data["w"])
    assert_close(fitted.lines[0].get_xydata().T, [results.fittedvalues, residuals])
    assert_close(normal.lines[0].get_ydata(), np.sort(residuals))
    assert_close(stats.norm.cdf(normal.lines[0].get_xdata()), np.arange(0.5, 60) / 60, atol=0.003)
    assert [names(level.xaxis)[i] for i in level.lines[0].get_xdata()] == list(data["variety"])


def test_means_stand_beside_their_letters(barley_fit):
    ax = barley_fit.ols.plot_means("location", "holm", by="year").axes[0]
    ax.figure.draw_without_rendering()
    letters = barley_fit.ols.letters("location", "holm", by="year")
    drawn = dict(zip(names(ax.yaxis), names(ax.child_axes[0].yaxis), strict=True))
    assert drawn == {f"{year}:{place}": text for (year, place), text in letters.items()}
    means = load("barley").groupby(["year", "location"])["yield"].mean()
    assert_close(points(ax)[[f"{year}:{place}" for year, place in means.index]], means)


def test_differences_are_scipys_tukey_intervals():
    data = load("kenton")
    ax = casanova.anova("cases ~ C(design)", data).fit().plot_differences().axes[0]
    limits = stats.tukey_hsd(*(y for _, y in data.groupby("design")["cases"])).confidence_interval()
    bars = [bar for item in ax.collections for bar in item.get_segments()]
    drawn = {names(ax.yaxis)[int(a[1])]: (a[0], b[0]) for a, b in bars}
    for i, j in itertools.combinations(range(4), 2):
        assert_close(drawn[f"{i + 1} − {j + 1}"], [limits.low[i, j], limits.high[i, j]], 1e-6)
    assert "3 of 6" in ax.get_title("left")


def test_differences_from_a_control_within_each_year(barley_fit):
    figure = barley_fit.ols.plot_differences("location", "dunnett", "year", control="Morris")
    drawn = points(figure.axes[0])
    means = load("barley").groupby(["year", "location"])["yield"].mean()
    assert len(drawn) == 10
    assert_close(drawn["1932: Waseca − Morris"], means[1932, "Waseca"] - means[1932, "Morris"])


def test_the_heat_map_is_the_stability_table(barley_fit):
    stability = barley_fit.stability(10)
    figure = stability.plot()
    ax, levels = figure.axes[0], names(figure.axes[0].yaxis)
    assert_close(ax.images[0].get_array(), stability.together["location"].loc[levels, levels])
    sizes = [len(group) for group in barley_fit.groups["location"]]
    assert [patch.get_width() for patch in ax.patches] == sizes
    assert_readable(figure)


@pytest.mark.parametrize("name", PENALIZED + [f"ols.{name}" for name in CLASSICAL[:2]])
@pytest.mark.parametrize("size", ["barley_fit", "large_fit"])
def test_plots_are_readable(request, size, name):
    results = request.getfixturevalue(size)
    owner = results.ols if "." in name else results
    assert_readable(getattr(owner, name.split(".")[-1])())


def test_200_levels_are_all_named(large_fit):
    figure = large_fit.plot_groups()
    figure.draw_without_rendering()
    assert len(set(names(figure.axes[0].yaxis))) == 200


def test_plots_are_readable_in_small_axes(barley_fit, large_fit, pyplot):
    figure = pyplot.figure(figsize=(12, 11), layout="constrained")
    axes = figure.subfigures(1).subplots(3, 2).ravel()
    plots = [getattr(barley_fit, name) for name in PENALIZED[:4]]
    for plot, ax in zip(
        [*plots, barley_fit.ols.plot_means, large_fit.plot_groups], axes, strict=True
    ):
        assert plot(ax=ax) is figure
    assert_readable(figure)


def test_labels_stay_text():
    data = trial(WORSE, ["_a", "$b$"]).rename(columns={"g": "$g$", "y": "$y^$"})
    results = casanova.penalized_anova('Q("$y^$") ~ Q("$g$") + block', data).fit()
    plots = [getattr(results, name) for name in PENALIZED if name != "plot_criterion"]
    for plot in [*plots, results.ols.plot_means, results.stability(2).plot]:
        stream = io.BytesIO()
        with mpl.rc_context({"svg.fonttype": "none"}):
            plot().savefig(stream, format="svg")
        written = {node.text for node in ElementTree.fromstring(stream.getvalue()).iter()}
        assert set(WORSE) <= written
        assert any("$g$" in text for text in written if text)
        assert plot != results.plot_interaction or {"_a", "$b$"} <= written


def test_shortened_labels_stay_distinct():
    assert all(len(label) <= 36 for label in shortened(long_labels(3)))
    assert len(set(shortened([f"{'x' * 40}{i}{'x' * 40}" for i in range(3)]))) == 3


def odd_data():
    data = factorial((4, 3), 3)
    rng = np.random.default_rng(0)
    data["x"] = rng.normal(size=len(data))
    return data.assign(y=3.0 * (data["a"] > "a01") + data["x"] + rng.normal(size=len(data)))


@pytest.mark.parametrize(
    "formula, rows, options, settings",
    [
        ("y ~ a / b", slice(None), {}, {}),
        ("y ~ a * b", slice(3, None), {}, {}),
        ("y ~ a * b", slice(None, None, 3), {}, {}),
        ("y ~ a * b", slice(None), {}, {"criterion": "pbic"}),
        ("y ~ a * b", slice(None), {"interaction_bound": "separate"}, {"t": 1, "t2": 0.1}),
        ("y ~ a * b", slice(None), {"penalty": "naive"}, {"lam": 1}),
        ("y ~ a * x + b", slice(None), {"penalize_covariates": True}, {"t": 0}),
        ("y ~ a + b", slice(None), {"adaptive": False}, {"criterion": "fsr"}),
        ("y ~ a + b", slice(None), {}, {"criterion": "cv", "one_se": True}),
        ("y ~ a + b", slice(None), {}, {"solver": "clarabel", "grid": [0.5, 2]}),
    ],
    ids=str,
)
def test_every_kind_of_fit_has_every_plot(formula, rows, options, settings):
    with quiet():
        results = casanova.penalized_anova(formula, odd_data()[rows], **options).fit(**settings)
        for name in PENALIZED:
            assert all(
                np.isfinite(ax.dataLim.intervaly).all() for ax in getattr(results, name)().axes
            )


def test_a_mean_that_cannot_be_estimated_is_not_drawn():
    with quiet():
        results = casanova.penalized_anova("y ~ a * b", odd_data()[3:]).fit()
    for plot in (results.plot_groups, results.ols.plot_means):
        with pytest.warns(casanova.CasanovaWarning, match="cannot be"):
            ax = plot("a").axes[0]
        assert np.isnan(points(ax)["a00"])
        assert "not estimable" in [text.get_text() for text in ax.texts]


def test_summaries_give_all_but_the_diagnostics():
    table = load("eysenck_summary")
    results = casanova.PenalizedANOVA.from_summary(
        "mean ~ age * process", table, n="n", sd="sd"
    ).fit()
    means = table.groupby("process")["mean"].mean()
    assert_close(points(results.plot_groups("process").axes[0])[means.index], means)
    for owner, plots in ((results, PENALIZED), (results.ols, CLASSICAL)):
        assert all(getattr(owner, name)().axes for name in plots[:-1])
        with pytest.raises(CasanovaError, match="needs the individual rows"):
            owner.plot_diagnostics()


def test_a_figure_can_be_pickled(barley_fit):
    figure = barley_fit.plot_groups("variety")
    assert names(pickle.loads(pickle.dumps(figure)).axes[0].yaxis)[-1] == "Trebi"


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda r: r.plot_groups("varety"), "Did you mean 'variety'"),
        (lambda r: r.plot_groups(alpha=5), "between 0 and 1"),
        (lambda r: r.plot_groups(axes=None), "no option 'axes'"),
        (lambda r: r.plot_path(ax=[1, 2]), "one matplotlib Axes"),
        (lambda r: r.plot_path("variety:year"), "no term"),
        (lambda r: r.plot_criterion("cv"), "Use one of"),
        (lambda r: r.plot_interaction("year"), "pair of factors"),
        (lambda r: r.ols.plot_means(adjust="dunnett"), "Use one of"),
        (lambda r: r.ols.plot_differences(adjust="bh"), "no simultaneous intervals"),
        (lambda r: r.ols.plot_differences(adjust="dunnett"), "control"),
    ],
)
def test_a_mistake_is_explained_and_opens_no_figure(barley_fit, pyplot, call, message):
    before = pyplot.get_fignums()
    with pytest.raises(CasanovaError, match=message):
        call(barley_fit)
    assert pyplot.get_fignums() == before


def test_a_model_without_factors_has_only_diagnostics():
    results = casanova.anova("y ~ x", odd_data()).fit()
    assert len(results.plot_diagnostics().axes) == 2
    for name in CLASSICAL[:-1]:
        with pytest.raises(CasanovaError, match="factor"):
            getattr(results, name)()
