"""The order, the letters and the panels of interaction plots, and labels in the other plots."""

import numpy as np
import pandas as pd
import pytest

import casanova
from tests.helpers import assert_close, factorial, load, quiet
from tests.report.reading import assert_readable, letters_of, names

pytestmark = pytest.mark.usefixtures("pyplot")


def noisy(sizes):
    data = factorial(sizes, 3)
    effects = sum(
        (k + 2) * pd.factorize(data[name])[0] for k, name in enumerate("abc"[: len(sizes)])
    )
    return data.assign(y=effects + np.random.default_rng(0).normal(size=len(data)))


@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
@pytest.mark.parametrize(
    "times",
    [
        ["week1", "week2", "week3", "week10", "week11"],
        list(pd.date_range("2021-11-01", periods=5, freq="MS")),
        pd.Categorical(list("qwert"), list("qwert"), ordered=True),
    ],
    ids=["natural", "dates", "ordered"],
)
def test_a_peak_is_drawn_as_a_peak(build, times):
    peak = np.array([1.0, 5, 9, 4, 2])
    data = pd.DataFrame({"t": pd.Series(times).repeat(4).reset_index(drop=True)})
    data = data.assign(g=list("ppqq") * 5, y=peak.repeat(4) + np.tile([-0.1, 0.1, 2.9, 3.1], 5))
    with quiet():
        results = build("y ~ C(t) * g", data.sample(frac=1, random_state=0)).fit()
    (ax,) = results.plot_interaction("t:g").axes
    assert_close(ax.lines[1].get_ydata(), peak)
    assert names(results.plot_diagnostics("t").axes[2].xaxis) == names(ax.xaxis)


@pytest.mark.parametrize("term, by", [("a:b:c", None), ("a:b", "c"), (None, "c")])
def test_a_third_factor_has_panels_with_their_own_letters(term, by):
    data = noisy((4, 2, 3))
    results = casanova.anova("y ~ a * b * c", data).fit()
    figure = results.plot_interaction(term, by=by, adjust="holm", order="descending")
    letters = results.letters("a:b", "holm", by="c", order="descending")
    for ax, (level, rows) in zip(figure.axes, data.groupby("c"), strict=True):
        assert ax.get_title() == f"c: {level}"
        means = rows.groupby(["b", "a"])["y"].mean()
        assert_close(np.ravel([line.get_ydata() for line in ax.lines[::2]]), means)
        assert letters_of(ax) == list(letters[level])
        assert ax.get_ylim() == figure.axes[0].get_ylim()
    if term is None:
        assert_readable(figure)


def test_with_many_cells_letters_compare_the_lines_and_a_footnote_says_so():
    results = casanova.anova("y ~ a * b", noisy((9, 3))).fit()
    figure = results.plot_interaction("a:b")
    assert letters_of(figure.axes[0]) == list(results.letters("b", by="a"))
    assert figure.texts[0].get_text().startswith("Within each a, means")
    assert_readable(figure)
    forced = results.plot_interaction("a:b", letters=True)
    assert letters_of(forced.axes[0]) == list(results.letters("a:b"))
    assert not results.plot_interaction("a:b", letters=False).axes[0].texts


def test_penalized_letters_mark_the_cells_with_one_fitted_mean(barley_fit):
    (ax,) = barley_fit.plot_interaction("location:year", letters=True).axes
    cells = pd.MultiIndex.from_product([names(ax.xaxis), [1931, 1932]], names=["location", "year"])
    fitted = barley_fit.predict(cells.to_frame(index=False).assign(variety="Trebi")).round(8)
    ranks = np.unique(fitted, return_inverse=True)[1]
    assert ranks.max() < len(cells) - 1
    assert letters_of(ax) == [chr(ord("a") + rank) for rank in ranks]


@pytest.mark.parametrize(
    "name",
    ["groups", "path", "interaction", "diagnostics", "ols.means", "ols.differences"],
)
def test_every_plot_takes_labels_and_keeps_captions_off_its_axes(barley_fit, name):
    owner = barley_fit.ols if "." in name else barley_fit
    labels = {"yield": "Harvest", "location": "Site", "Waseca": "South"}
    term = "location:year" if name == "interaction" else "location"
    figure = getattr(owner, f"plot_{name.split('.')[-1]}")(term, labels=labels)
    axis_labels = [text for ax in figure.axes for text in (ax.get_xlabel(), ax.get_ylabel())]
    shown = " ".join(axis_labels)
    for ax in figure.axes:
        shown += " ".join([ax.get_title("left"), *names(ax.xaxis), *names(ax.yaxis)])
        shown += " ".join(letters_of(ax))
    for old, new in labels.items():
        assert new in shown and old not in shown
    assert max(map(len, axis_labels)) < 25 < len(figure.get_label())


def test_diagnostics_subtract_the_random_effects_once():
    data = load("oats")
    results = casanova.anova("yield ~ nitrogen + variety + (1 | block)", data).fit()
    drawn = results.plot_diagnostics().axes[0].lines[0].get_data()
    assert_close(drawn, [results.fittedvalues, data["yield"] - results.fittedvalues])


def test_differences_along_a_covariate_are_named_by_its_values():
    results = casanova.anova("mpg ~ wt", load("mtcars")).fit()
    (ax,) = results.plot_differences("wt", at={"wt": [2, 4]}, labels={"wt": "Weight"}).axes
    assert names(ax.yaxis) == ["Weight = 2 − Weight = 4"]
    assert_close(ax.lines[1].get_xdata(), [-2 * results.params["wt"]])


def test_markers_are_the_models_means_under_correlated_residuals():
    data = noisy((3, 2))
    place = np.random.default_rng(1).permutation(len(data))
    data = data.assign(place=place, y=data["y"] + 3 * np.sin(place / 3))
    results = casanova.anova("y ~ a * b", data, correlation="ar1(place)").fit()
    means = results.means("a:b")["mean"].to_numpy()
    assert np.abs(means - data.groupby(["a", "b"], observed=True)["y"].mean()).max() > 0.1
    (ax,) = results.plot_interaction("a:b").axes
    markers = [line.get_ydata() for line in ax.lines if line.get_marker() not in ("", "None", "_")]
    assert_close(np.sort(np.concatenate(markers).astype(float)), np.sort(means))
