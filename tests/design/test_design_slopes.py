"""Random slopes: which effects a formula gives each unit, and what they multiply."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

import casanova
from casanova.design.build import from_rows, from_summary
from casanova.design.data.frames import DataSource

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "site": np.repeat(list("pqrs"), 36),
        "g": np.repeat(np.arange(12), 12),
        "f": np.tile(list("abc"), 48),
        "h": np.tile(np.repeat(list("uv"), 3), 24),
        "x": RNG.normal(size=144),
        "z": RNG.uniform(1, 2, 144),
        "y": RNG.normal(size=144),
    }
)


# The columns are those of lme4's getME(fit, "cnms"), under patsy's names.
@pytest.mark.parametrize(
    ("bars", "effects", "correlated"),
    [
        ("(1 + x | g)", ["Intercept", "x"], (2,)),
        ("(x | g)", ["Intercept", "x"], (2,)),
        ("(0 + x | g)", ["x"], (1,)),
        ("(x - 1 | g)", ["x"], (1,)),
        ("(1 + x || g)", ["Intercept", "x"], (1, 1)),
        ("(x + z || g)", ["Intercept", "x", "z"], (1, 1, 1)),
        ("(1 | g) + (0 + x + z | g)", ["Intercept", "x", "z"], (1, 2)),
        ("(f | g)", ["Intercept", "f[T.b]", "f[T.c]"], (3,)),
        ("(0 + f | g)", ["f[a]", "f[b]", "f[c]"], (3,)),
        ("(0 + f + h | g)", ["f[a]", "f[b]", "f[c]", "h[T.v]"], (4,)),
        ("(0 + x + f || g)", ["x", "f[a]", "f[b]", "f[c]"], (1, 3)),
        ("(x * h | g)", ["Intercept", "x", "h[T.v]", "x:h[T.v]"], (4,)),
        ("(0 + x:h | g)", ["x:h[u]", "x:h[v]"], (2,)),
        ("(C(h, Sum) | g)", ["Intercept", "h[S.u]"], (2,)),
        ("(np.log(z) + I(x**2) | g)", ["Intercept", "np.log(z)", "I(x ** 2)"], (3,)),
    ],
)
def test_effects_and_their_spelling(bars, effects, correlated):
    design = from_rows(f"y ~ f + {bars}", DATA)
    (term,) = design.random
    assert (list(term.effects), term.correlated) == (effects, correlated)
    reduced = design.with_terms([])
    again = from_rows(reduced.formula, DATA)
    assert (again.random[0].effects, again.random[0].correlated) == (term.effects, correlated)
    np.testing.assert_array_equal(again.rows.slopes[0], reduced.rows.slopes[0])


def test_values_in_the_fit_and_on_new_data():
    data = DATA.assign(x=DATA.x.mask(DATA.index == 5))
    design = from_rows("y ~ 1 + (1 | site) + (center(x) * h | g)", data)
    used = data.dropna()
    x, v = used.x - used.x.mean(), used.h == "v"
    expected = np.array([np.ones(143), x, v, x * v])
    assert design.dropped == 1
    assert design.rows.slopes[0] is None
    np.testing.assert_allclose(design.rows.slopes[1], expected, atol=1e-14)
    first, second = pickle.loads(pickle.dumps(design.random))
    new = DataSource(data.iloc[3:6])
    assert first.slopes_at(new) is None
    np.testing.assert_allclose(second.slopes_at(new)[:, :2], expected[:, 3:5], atol=1e-14)
    assert np.isnan(second.slopes_at(new)[:, 2]).all()


def test_a_nested_grouping_gives_each_level_the_slopes():
    design = from_rows("y ~ x + (x | site / g)", DATA)
    assert [(t.name, t.effects) for t in design.random] == [
        ("site", ("Intercept", "x")),
        ("site:g", ("Intercept", "x")),
    ]


def test_an_intercept_that_a_factor_already_spans_is_left_out_with_a_note():
    design = from_rows("y ~ f + (1 + h || g)", DATA)
    assert design.random[0].effects == ("h[u]", "h[v]")
    assert design.notes == (
        "(1 | g) is left out, because (0 + h | g) already includes it. The fit is the same.",
    )


def test_frequencies_repeat_the_slopes():
    design = from_rows("y ~ f + (x | g)", DATA.assign(n=2), freq_weights="n")
    slopes = design.individuals("This").rows.slopes[0]
    np.testing.assert_array_equal(slopes[1], np.repeat(DATA.x, 2))


def test_summaries_keep_the_slopes_of_a_factor():
    cells = DATA.groupby(["g", "h"]).y.agg(["mean", "std", "size"]).reset_index()
    lazy = from_rows("y ~ 1 + (h | g)", pl.from_pandas(DATA).lazy())
    for design in (lazy, from_summary("mean ~ 1 + (h | g)", cells, "size", "std")):
        rows = design.cells
        order = np.lexsort([rows.slopes[0][1], rows.random[0]])
        np.testing.assert_allclose(rows.y[order] + design.shift, cells["mean"])
    with pytest.raises(casanova.CasanovaError, match="The covariate 'x' needs rows"):
        from_rows("y ~ 1 + (x | g)", pl.from_pandas(DATA).lazy())


@pytest.mark.parametrize(
    ("bars", "message"),
    [
        ("(site | g)", "'site' does not vary within any level of 'g'"),
        ("(f * h | g:half)", "has 144 random effects (6 for each of 24 levels)"),
        ("(0 | g)", "write 1 for a random intercept"),
        ("( | g)", "write 1 for a random intercept"),
        ("(y | g)", "write 1 for a random intercept"),
        ("(x**2 | g)", "write I(x**2)"),
        ("(w | g)", "There is no column 'w'"),
        ("(x | g) + (z | g)", "only one intercept"),
        ("(x + I(2 * x) | g)", "combinations of the others"),
        ("(C(x) | g)", "use a random interaction"),
    ],
)
def test_refusals(bars, message):
    with pytest.raises(casanova.CasanovaError, match=re.escape(message)):
        from_rows(f"y ~ f + {bars}", DATA.assign(half=np.arange(144) // 6 % 2))


def test_only_counts_may_have_a_level_for_each_row():
    data = DATA.assign(plot=range(144), k=np.arange(144) % 4 + 1, n=5, b=DATA.y > 0)
    for options in ({"family": "poisson"}, {"family": "binomial", "trials": "n"}):
        assert from_rows("k ~ f + (1 | plot)", data, **options).random[0].size == 144
    for response, family in (("b", "binomial"), ("k", "gamma"), ("k", "negativebinomial")):
        with pytest.raises(casanova.CasanovaError, match="one row for each of its 144 levels"):
            from_rows(f"{response} ~ f + (1 | plot)", data, family=family)
    with pytest.raises(casanova.CasanovaError, match='use family="negativebinomial"'):
        from_rows("k ~ f + (1 | g)", data, family="quasipoisson")
