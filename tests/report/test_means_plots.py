"""Upright plots of means, for one fit and for many: their heights, letters, order and colours."""

import io
import pickle

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.colors import to_hex
from matplotlib.image import imread
from scipy import stats

import casanova
from casanova import CasanovaError, CasanovaWarning
from casanova.classical.plots import Analysed, MeansOptions, means_grid, means_pages
from casanova.design.data.order import merged_order
from tests.helpers import assert_close, load, quiet
from tests.report.reading import (
    assert_readable,
    error_bars,
    letters_of,
    names,
    observations,
    upright_means,
)
from tests.report.samples import WORSE, long_labels, trial

pytestmark = pytest.mark.usefixtures("pyplot")
UPRIGHT = ["point", "bar", "box"]
COUNTS = pd.DataFrame(
    {"g": list("aaabbb"), "k": [0, 4, 5, 12, 9, 20], "n": [10, 20, 10, 20, 10, 20]}
)


def fit(formula, data, **options):
    with quiet():
        return casanova.anova(formula, data, **options).fit()


@pytest.fixture(scope="module")
def barley():
    return fit("yield ~ variety + location * C(year)", load("barley"))


@pytest.mark.parametrize("kind", UPRIGHT)
@pytest.mark.parametrize("error", ["ci", "se"])
def test_means_errors_and_observations_are_those_of_the_data(kind, error):
    data = load("chickwts")
    results, groups = fit("weight ~ feed", data), data.groupby("feed")["weight"]
    (ax,) = results.plot_means(kind=kind, error=error, alpha=0.1).axes
    means, df = groups.mean(), len(data) - 6
    se = np.sqrt(((data["weight"] - groups.transform("mean")) ** 2).sum() / df / groups.size())
    reach = se * (stats.t.ppf(0.95, df) if error == "ci" else 1)
    assert names(ax.xaxis) == list(means.index)
    assert_close(upright_means(ax), means)
    assert_close(error_bars(ax).T, [means - reach, means + reach])
    assert letters_of(ax) == list(results.letters("feed", alpha=0.1))
    for (level, values), text, top in zip(groups, ax.texts, means + reach, strict=True):
        assert_close(observations(ax)[level], np.sort(values))
        assert max(values.max(), top) < text.get_position()[1] < ax.get_ylim()[1]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("feed", "weight")
    assert ("90% confidence" if error == "ci" else "standard error") in ax.figure.get_label()
    assert (ax.get_ylim()[0] == 0) == (kind == "bar")


def test_boxes_are_the_quartiles_of_the_rows_that_frequencies_stand_for():
    data = COUNTS.assign(times=[1, 2, 5, 3, 1, 1])
    (ax,) = fit("k ~ g", data, freq_weights="times").plot_means(kind="box", points=False).axes
    rows = data.loc[data.index.repeat(data["times"])]
    for box, (_, values) in zip(ax.patches, rows.groupby("g")["k"], strict=True):
        assert_close(box.get_path().get_extents().intervaly, values.quantile([0.25, 0.75]))
    assert "observations" not in [item.get_gid() for item in ax.collections]


@pytest.mark.parametrize(
    "formula, options, observed, mean, label",
    [
        ("k ~ g", {"family": "poisson"}, "k", [3, 41 / 3], "k"),
        ("k ~ g", {"family": "poisson", "exposure": "n"}, "k / n", [0.225, 0.82], "per unit of n"),
        ("k ~ g + offset(np.log(n))", {"family": "poisson"}, "k / n", [0.225, 0.82], "net of"),
        ("k ~ g", {"family": "binomial", "trials": "n"}, "k / n", [0.225, 0.82], "proportion"),
        ("k ~ g + offset(n)", {}, "k - n", [-31 / 3, -3], "k net of n"),
        ("np.log(k + 1) ~ g", {}, "k", np.cbrt([30, 2730]) - 1, "k"),
    ],
)
def test_observations_share_the_scale_of_the_means(formula, options, observed, mean, label):
    (ax,) = fit(formula, COUNTS, **options).plot_means(kind="bar").axes
    assert_close(upright_means(ax), mean, 1e-6)
    for level, values in COUNTS.eval(observed).groupby(COUNTS["g"]):
        assert_close(observations(ax)[level], np.sort(values), atol=1e-12)
    assert label in ax.get_ylabel()
    assert "scale" not in ax.get_ylabel()


def test_the_link_scale_is_drawn_on_request_and_by_the_interval_kind():
    results = fit("k ~ g", COUNTS, family="poisson")
    with pytest.warns(CasanovaWarning, match="1 of the observations"):
        (ax,) = results.plot_means(kind="point", scale="link").axes
    assert_close(upright_means(ax), np.log([3, 41 / 3]), 1e-6)
    assert_close(observations(ax)["a"], np.log([4, 5]))
    assert results.plot_means().axes[0].get_xlabel() == ax.get_ylabel() == "k (log scale)"


def test_a_label_for_a_transform_is_not_put_on_back_transformed_means():
    results = fit("np.log(n) ~ g", COUNTS)
    for labels, scale, expected in [
        ({"n": "Plants"}, "response", "Plants"),
        ({"n": "Plants"}, "link", "log(Plants)"),
        ({"np.log(n)": "Log plants"}, "response", "Log plants, back-transformed"),
    ]:
        (ax,) = results.plot_means(kind="point", scale=scale, labels=labels).axes
        assert ax.get_ylabel().replace("\n", " ") == expected


@pytest.mark.parametrize("adjust", ["snk", "groups"])
def test_each_level_of_by_has_a_panel_on_one_scale(barley, adjust):
    labels = {"year": "Season", 1931: "wet", "location": {"Waseca": "South"}, "yield": "Yield"}
    options = {"by": "year", "order": "descending"}
    figure = barley.plot_means("location", adjust, kind="bar", labels=labels, **options)
    assert [ax.get_title() for ax in figure.axes] == ["Season: wet", "Season: 1932"]
    letters = barley.letters("location", adjust, **options)
    for ax, (year, rows) in zip(figure.axes, load("barley").groupby("year"), strict=True):
        assert_close(upright_means(ax), rows.groupby("location")["yield"].mean())
        assert_close(
            observations(ax)["South"], np.sort(rows.query("location == 'Waseca'")["yield"])
        )
        assert letters_of(ax) == list(letters[year])
        assert ax.get_ylim() == figure.axes[0].get_ylim()
    assert figure.axes[0].get_ylabel() == "Yield"
    assert_readable(figure)


def test_a_factor_keeps_its_colours(barley, barley_fit):
    def lines(figure):
        return [to_hex(line.get_color()) for line in figure.axes[0].lines[::2]]

    def bars(figure):
        return [to_hex(bar.get_facecolor()) for bar in figure.axes[0].patches]

    years = bars(barley.plot_means("year", kind="bar"))
    grouped = barley.plot_means("location:year", kind="bar")
    assert len(set(years)) == 2
    assert bars(grouped) == 6 * years
    assert lines(barley.plot_interaction("location:year")) == years
    assert lines(barley_fit.plot_interaction("location:year")) == years
    (ax,) = grouped.axes
    assert_close(upright_means(ax), load("barley").groupby(["location", "year"])["yield"].mean())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["1931", "1932"]


@pytest.mark.parametrize("kind", ["interval", "point"])
@pytest.mark.parametrize(
    "levels",
    [
        pd.Categorical(["none", "low", "high"], ["none", "low", "high"], ordered=True),
        ["T2", "T9", "T10"],
    ],
    ids=["ordered", "natural"],
)
def test_levels_keep_their_own_order(kind, levels):
    data = pd.DataFrame({"g": pd.Series(levels).repeat(2), "y": [1, 2, 9, 8, 4, 5]})
    (ax,) = fit("y ~ g", data.reset_index()).plot_means(kind=kind).axes
    assert names(ax.yaxis if kind == "interval" else ax.xaxis) == list(levels)
    drawn = ax.lines[0].get_xdata() if kind == "interval" else upright_means(ax)
    assert_close(drawn, [1.5, 8.5, 4.5])


@pytest.mark.parametrize("scale", ["link", "response"])
def test_a_is_the_highest_response_under_an_inverse_link(scale):
    data = pd.DataFrame({"g": list("pppqqqrrr"), "y": [20, 21, 22, 90, 95, 99, 5, 5.2, 5.5]})
    results = fit("y ~ g", data, family=sm.families.Gamma(sm.families.links.InversePower()))
    (ax,) = results.plot_means(kind="point", order="descending", scale=scale).axes
    assert letters_of(ax) == ["b", "a", "c"]
    (ax,) = results.plot_means(order="descending", scale=scale).axes
    ax.figure.draw_without_rendering()
    assert names(ax.yaxis) == ["q", "p", "r"]
    assert names(ax.child_axes[0].yaxis) == ["a", "b", "c"]


def test_a_mean_that_cannot_be_estimated_leaves_its_place_empty():
    data = load("barley").query("location != 'Duluth' or year != 1932")
    with pytest.warns(CasanovaWarning, match="cannot be"):
        figure = fit("yield ~ location * C(year)", data).plot_means(by="year", kind="bar")
    assert [len(ax.patches) for ax in figure.axes] == [6, 5]
    assert letters_of(figure.axes[1])[1] == "n.e."


def test_summaries_give_means_without_observations():
    table = load("eysenck_summary")
    results = casanova.ANOVA.from_summary("mean ~ age * process", table, n="n", sd="sd").fit()
    (ax,) = results.plot_means("process", kind="bar").axes
    assert_close(upright_means(ax), table.groupby("process")["mean"].mean())
    for options in ({"kind": "box"}, {"kind": "bar", "points": True}):
        with pytest.raises(CasanovaError, match="needs the individual rows"):
            results.plot_means("process", **options)


@pytest.mark.parametrize("count", [4, 100])
def test_many_levels_and_long_names_are_legible(count):
    figure = fit("y ~ g + block", trial(long_labels(count))).plot_means("g", kind="point")
    assert_readable(figure)
    (ax,) = figure.axes
    assert len(set(names(ax.xaxis))) == len(ax.texts) == count
    assert min(text.get_size() for text in [*ax.texts, *ax.get_xticklabels()]) >= 7


def test_users_text_stays_text_and_the_figure_can_be_pickled():
    results = fit("y ~ g + block", trial(WORSE, ["_a", "$b$"]))
    labels = {"y": "$ per $ha", "block": "_$k$"}
    figure = pickle.loads(pickle.dumps(results.plot_means("g:block", kind="bar", labels=labels)))
    stream = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(stream, format="svg")
    for text in ["$ per $ha", "_$k$", "_a", "$b$", "$x$", "_u"]:
        assert f">{text}<" in stream.getvalue()


def test_the_users_axes_are_filled(barley, pyplot):
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")
    assert barley.plot_means("location", by="year", kind="box", ax=axes) is figure
    assert [ax.get_title() for ax in axes] == ["year: 1931", "year: 1932"]
    assert "Within each year" in axes[0].get_label()
    assert_readable(figure)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"kind": "violin"}, "'interval', 'point', 'bar', 'box'"),
        ({"error": "sd"}, "'ci', 'se'"),
        ({"points": "yes"}, "True, False"),
        ({"labels": ["Yield"]}, "Use a dict"),
        ({"kind": "bar", "by": "year", "ax": [1, 2]}, "list of 2 matplotlib Axes"),
    ],
)
def test_a_mistake_is_explained_and_opens_no_figure(barley, pyplot, options, message):
    with pytest.raises(CasanovaError, match=message):
        barley.plot_means("location", **options)
    assert not pyplot.get_fignums()


@pytest.fixture(scope="module")
def study():
    """Two responses in two years. One fit failed, and one year lacks the second variety."""
    data = load("barley").query("variety != 'Peatland' or year != 1932").eval("tall = 1000 * year")
    data["tall"] += data["yield"]
    return data, [
        Analysed(response, f"year {year}", None)
        if (response, year) == ("tall", 1931)
        else Analysed(response, f"year {year}", fit(f"{response} ~ variety", rows)._fit)
        for response in ("yield", "tall")
        for year, rows in data.groupby("year")
    ]


def test_many_fits_have_a_panel_each(study):
    data, fits = study
    figure = means_grid(fits, "variety", MeansOptions(kind="bar", labels={"tall": "Height"}))
    first, second, failed, last = figure.axes
    assert [ax.get_title() for ax in figure.axes] == 2 * ["year 1931", "year 1932"]
    assert [ax.get_ylabel() for ax in figure.axes] == ["yield", "", "Height", ""]
    assert_close(upright_means(last), data[data["year"] == 1932].groupby("variety")["tall"].mean())
    assert first.get_ylim() == second.get_ylim() != last.get_ylim()
    assert letters_of(failed) == ["No result"]
    looks = [[(b.get_x(), b.get_facecolor()) for b in ax.patches] for ax in (first, second)]
    assert looks[1] == looks[0][:1] + looks[0][2:]
    assert_readable(figure)


def test_a_term_that_every_fit_refuses_is_an_error(study, pyplot):
    with pytest.raises(CasanovaError, match="Did you mean 'variety'"):
        means_grid(study[1], "varity", MeansOptions())
    assert not list(means_pages(study[1], "varity", MeansOptions()))
    assert not pyplot.get_fignums()


def test_pictures_fit_a_page_and_leave_no_figure_open(pyplot):
    results = fit("y ~ g + block", trial([f"Line {i}" for i in range(50)]))
    fits = [Analysed(name, "", results._fit) for name in "pq"]
    pictures = list(means_pages(fits, "g", MeansOptions()))
    assert not pyplot.get_fignums()
    assert len(pictures) == 2
    assert (pictures[0].responses[0], pictures[1].responses) == ("p", ("q",))
    for picture in pictures:
        assert picture.width <= 6.5 and picture.height <= 8.4
        pixels = imread(io.BytesIO(picture.png)).shape[:2]
        assert_close(pixels, [200 * picture.height, 200 * picture.width], atol=1)
        assert "share a letter" in picture.caption


def test_the_orders_of_several_subsets_are_merged():
    assert merged_order([["T1", "T10"], ["T2", "T10"]]) == ["T1", "T2", "T10"]
    assert merged_order([["low", "mid"], ["none", "low", "high"]]) == ["none", "low", "mid", "high"]


def test_the_interval_kind_names_a_fit_that_failed(study):
    figure = means_grid(study[1], "variety", MeansOptions(kind="interval"))
    assert [ax.get_xlabel() for ax in figure.axes] == ["yield", "yield", "tall"]
    assert figure.get_label().endswith("There is no result for tall, year 1931.")
