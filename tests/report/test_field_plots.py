"""Maps of fields: where each plot is drawn, and with what value."""

import numpy as np
import pandas as pd
import pytest

import casanova
from casanova import CasanovaError
from tests.helpers import assert_close, quiet
from tests.report.reading import assert_readable, names

pytestmark = pytest.mark.usefixtures("pyplot")


def field(rows=6, cols=4, seed=0):
    """A shuffled field with a trend from row to row."""
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product([range(1, rows + 1), range(1, cols + 1)], names=["r", "c"])
    data = data.to_frame(index=False)
    data["g"] = np.concatenate([rng.permutation(list("pqst"))[:cols] for _ in range(rows)])
    data["y"] = 20 + 2.0 * data["r"] + 3 * (data["g"] == "p") + rng.normal(size=len(data))
    return data.sample(frac=1, random_state=seed)


def maps(figure):
    return [np.ma.filled(ax.images[0].get_array(), np.nan) for ax in figure.axes if ax.images]


def laid_out(data, values):
    table = data.assign(v=values).pivot(index="r", columns="c", values="v")
    return table.reindex(range(1, table.index.max() + 1)).to_numpy()


def test_the_maps_show_the_response_the_trend_and_the_residuals():
    data = field().query("r != 3")
    data.iloc[0, -1] = np.nan
    results = casanova.anova("y ~ g + (1 | r)", data).fit()
    figure = results.plot_field("r", "c", labels={"y": "Yield", "r": "Range"})
    trend = data["r"].map(results.random_effects["r"]).where(data["y"].notna())
    for drawn, values in zip(maps(figure), [data["y"], trend, results.resid], strict=True):
        np.testing.assert_allclose(drawn, laid_out(data, values), atol=1e-8)
        assert np.isnan(drawn).sum() == 5
    assert names(figure.axes[0].yaxis) == list("123456")
    assert (figure.axes[0].get_ylabel(), figure.axes[3].get_xlabel()) == ("Range", "Yield")
    assert_readable(figure)


@pytest.mark.parametrize("build", [casanova.anova, casanova.penalized_anova])
def test_a_model_without_a_trend_maps_its_fitted_values(build):
    data = field()
    results = build("y ~ g + r", data).fit()
    figure = results.plot_field("r", "c")
    assert figure.axes[1].get_title() == "Fitted values"
    assert_close(maps(figure)[1], laid_out(data, results.fittedvalues))
    assert_close(maps(figure)[2], laid_out(data, results.resid))


def test_several_fields_stand_side_by_side_with_the_same_colours():
    first, second = field().assign(site="S10"), field(4, 3, 1).assign(site="S9")
    data = pd.concat([first, second], ignore_index=True)
    results = casanova.anova("y ~ g + site + r", data).fit()
    with pytest.raises(CasanovaError, match=r"Several rows .* by="):
        results.plot_field("r", "c")
    figure = results.plot_field("r", "c", by="site")
    assert [ax.get_title() for ax in figure.axes[:2]] == [f"Response\nsite: S{n}" for n in (9, 10)]
    for ax, drawn, own in zip(figure.axes, maps(figure), [second, first], strict=False):
        assert_close(drawn, laid_out(own, own["y"]))
        assert ax.images[0].get_clim() == (data["y"].min(), data["y"].max())
    assert_readable(figure)


def test_a_field_with_correlated_residuals_needs_no_arguments():
    data = pd.concat([field(8, 4, k).assign(site=k) for k in range(2)], ignore_index=True)
    with quiet():
        results = casanova.anova("y ~ g", data, correlation="ar1(r):ar1(c) | site").fit()
    drawn = maps(results.plot_field())
    for k, own in data.groupby("site"):
        assert_close(drawn[k], laid_out(own, own["y"]))
        # The trend recovers the rise from row to row that the formula leaves out.
        assert np.corrcoef(drawn[2 + k].ravel(), laid_out(own, own["r"]).ravel())[0, 1] > 0.9


def test_positions_may_be_labels():
    data = field(11)
    results = casanova.anova("y ~ g + r", data.assign(name="R" + data["r"].astype(str))).fit()
    assert_close(maps(results.plot_field("name", "c"))[0], laid_out(data, data["y"]))


@pytest.mark.parametrize(
    "columns, message",
    [
        ((), "needs the two columns"),
        (("r", "r"), "needs the two columns"),
        (("r", "cc"), "Did you mean 'c'"),
        (("r", "gap"), "'gap' is missing in 15 of the rows"),
        (("east", "north"), "do not lay the plots out on a grid"),
    ],
)
def test_a_mistake_is_explained_and_opens_no_figure(pyplot, columns, message):
    data, rng = field(15), np.random.default_rng(0)
    data = data.assign(
        gap=data["c"].where(data["c"] > 1), east=rng.random(60), north=rng.random(60)
    )
    with pytest.raises(CasanovaError, match=message):
        casanova.anova("y ~ g + r", data).fit().plot_field(*columns)
    assert not pyplot.get_fignums()


def test_a_random_variety_is_no_part_of_the_trend():
    data = field(rows=8).assign(block=lambda d: (d["r"] - 1) // 2)
    results = casanova.anova("y ~ (1 | g) + (1 | block)", data).fit()
    assert results.variance_components["g"] > 1
    trend = data["block"].map(results.random_effects["block"])
    assert_close(maps(results.plot_field("r", "c"))[1], laid_out(data, trend))
    alone = casanova.anova("y ~ r + (1 | g)", data).fit().plot_field("r", "c")
    assert alone.axes[1].get_title() == "Fitted values"
