"""Term selection, against a search over dense regressions."""

import functools
import itertools

import numpy as np
import pytest
from scipy import stats

import casanova
from casanova.linear import resampling
from tests.classical.dense import columns, holds, random_data, solve
from tests.helpers import assert_close, load

TERMS = ("a", "b", "x", "z", "a:b", "b:x")
FORMULA = "y ~ " + " + ".join(TERMS)


class BruteForce:
    def __init__(self, seed):
        data = random_data(seed, (3, 2, 4))
        self.data = data.assign(
            y=data.y + 0.4 * data.z * (seed % 2) + 0.5 * data.x * (data.b == "b00")
        )
        self.n = len(data)
        self.matrix = functools.cache(lambda model: columns(self.data, sorted(model)))
        self.fit = functools.cache(lambda model: solve(self.matrix(model), self.data.y, data.w))
        self.score = functools.cache(self._score)
        design = casanova.anova(FORMULA, self.data, weights="w")._design
        self.folds = resampling.folds(design.rows, design.sizes, 4, np.random.default_rng(0))

    def models(self, keep=(), groups=()):
        subsets = (set(s) for k in range(7) for s in itertools.combinations(TERMS, k))
        return [
            frozenset(model)
            for model in subsets
            if all(t in model for t in TERMS for larger in model if holds(larger, t))
            and set(keep) <= model
            and all(len({t in model for t in group}) == 1 for group in groups)
        ]

    def _score(self, model, criterion):
        (ssr, rank), (full, most), n = self.fit(model), self.fit(frozenset(TERMS)), self.n
        if criterion in ("cv", "loo"):
            folds = self.folds if criterion == "cv" else np.arange(n)
            root = np.sqrt(self.data.w.to_numpy())
            x, y = self.matrix(model) * root[:, None], self.data.y.to_numpy() * root
            errors = [
                y[out] - x[out] @ np.linalg.lstsq(x[~out], y[~out], rcond=1e-10)[0]
                for out in folds == np.unique(folds)[:, None]
            ]
            return np.mean(np.concatenate(errors) ** 2)
        deviance = n * np.log(2 * np.pi * np.e * ssr / n) - np.log(self.data.w).sum()
        return {
            "aic": deviance + 2 * rank,
            "bic": deviance + np.log(n) * rank,
            "cp": ssr / (full / (n - most)) - n + 2 * rank,
            "adjr2": ssr / (n - rank) / (self.fit(frozenset())[0] / (n - 1)) - 1,
        }[criterion]

    def pvalue(self, one, other):
        (small, low), (large, high) = self.fit(one & other), self.fit(one | other)
        df = high - low, self.n - high
        return stats.f.sf((small - large) / df[0] / (large / df[1]), *df)

    def walk(self, models, strategy, criterion):
        path = [max(models, key=len) if strategy == "backward" else min(models, key=len)]
        while True:
            now = path[-1]
            near = [
                model
                for model in models
                if (model < now or now < model)
                and not any(model < m < now or now < m < model for m in models)
            ]
            smaller = [model for model in near if model < now and strategy != "forward"]
            larger = [model for model in near if model > now and strategy != "backward"]
            if criterion == "f":
                p = functools.partial(self.pvalue, now)
                leave, enter = (
                    [m for m in smaller if p(m) > 0.2],
                    [m for m in larger if p(m) <= 0.15],
                )
                best = max(leave, key=p) if leave else min(enter, key=p, default=now)
            else:
                best = min([now, *smaller, *larger], key=lambda m: self.score(m, criterion))
            if best == now:
                return path
            path.append(best)


brute_force = functools.cache(BruteForce)
RULES = [{}, {"keep": ["a:b"]}, {"groups": [["x", "z"]]}, {"groups": [["a", "b:x"]], "keep": ["z"]}]


def visited(selection):
    return [frozenset(text.split(" + ")) - {"1"} for text in selection.steps["model"]]


def select(truth, **options):
    return casanova.select_terms(FORMULA, truth.data, weights="w", folds=4, **options)


@pytest.mark.parametrize(("seed", "rules"), list(enumerate(RULES)))
@pytest.mark.parametrize("criterion", ["aic", "bic", "adjr2", "cp", "cv", "loo"])
def test_all_subsets(seed, rules, criterion):
    truth = brute_force(seed)
    models = sorted(truth.models(**rules), key=lambda model: truth.score(model, criterion))
    selection = select(truth, strategy="all", criterion=criterion, **rules)
    assert visited(selection) == models
    assert set(selection.terms) == models[0]
    sign = -1 if criterion == "adjr2" else 1
    assert_close(
        sign * selection.steps[criterion], [truth.score(m, criterion) for m in models], atol=1e-12
    )
    full = frozenset(TERMS)
    expected = [np.nan if model == full else truth.pvalue(model, full) for model in models]
    assert_close(selection.steps["PR(>F)"], expected)


@pytest.mark.parametrize(("seed", "rules"), list(enumerate(RULES)))
@pytest.mark.parametrize("criterion", ["aic", "bic", "adjr2", "cp", "cv", "loo", "f"])
@pytest.mark.parametrize("strategy", ["backward", "forward", "stepwise"])
def test_walks(seed, rules, criterion, strategy):
    truth = brute_force(seed)
    path = truth.walk(truth.models(**rules), strategy, criterion)
    levels = {"alpha_enter": 0.15, "alpha_stay": 0.2}
    selection = select(truth, strategy=strategy, criterion=criterion, **levels, **rules)
    assert visited(selection) == path
    assert_close(selection.steps["PR(>F)"][1:], list(map(truth.pvalue, path, path[1:])))
    assert_close(selection.results.ssr, truth.fit(path[-1])[0])


@pytest.mark.parametrize("criterion", ["bic", "f"])
def test_stepwise_drops_a_term_that_later_ones_replace(criterion):
    rng = np.random.default_rng(1)
    u, v, blur, noise = rng.normal(size=(4, 200))
    data = {"u": u, "v": v, "proxy": u + v + blur / 2, "y": u + v + noise / 3}
    selection = casanova.select_terms(
        "y ~ proxy + u + v", data, strategy="stepwise", criterion=criterion
    )
    assert selection.steps["action"].tolist() == ["start", "add", "add", "add", "drop"]
    assert selection.formula == "y ~ u + v"


@pytest.mark.parametrize("strategy", ["backward", "forward", "stepwise", "all"])
@pytest.mark.parametrize("criterion", ["aic", "cp", "loo"])
@pytest.mark.parametrize("seed", range(3))
def test_a_term_that_adds_nothing_is_left_out(strategy, criterion, seed):
    data = random_data(seed).assign(
        y=lambda rows: rows.y + 3 * rows.x, twin=lambda rows: rows.x / 3
    )
    terms = casanova.select_terms(
        "y ~ x + twin + a", data, strategy=strategy, criterion=criterion
    ).terms
    assert len({"x", "twin"} & set(terms)) == 1


def test_every_candidate_uses_the_rows_of_the_full_model():
    data = random_data(0)
    data["z"] = np.where(np.arange(len(data)) < 4, np.nan, data.x / 2)
    selection = casanova.select_terms("y ~ a + x + z", data, keep=["a", "x"])
    assert selection.terms == ["a", "x"]
    assert selection.results.n_dropped == 4
    assert_close(
        selection.results.params, casanova.anova(selection.formula, data.dropna()).fit().params
    )


@pytest.mark.parametrize(("right", "left"), [("a + z", "1"), ("0 + a", "1"), ("0 + z", "0")])
def test_nothing_selected(right, left):
    data = random_data(0).assign(y=lambda rows: np.random.default_rng(3).normal(size=len(rows)))
    selection = casanova.select_terms(f"y ~ {right}", data)
    assert selection.formula == f"y ~ {left}"
    assert_close(selection.results.predict(data), np.full(len(data), data.y.mean() * int(left)))
    assert len(selection.results.params) == int(left)
    assert "Residual" in str(selection.results.summary())


@pytest.mark.parametrize("strategy", ["backward", "all"])
def test_the_output_fits_the_page_and_warns_of_optimism(strategy):
    formula = "yield ~ (variety + location + C(year)) ** 2"
    selection = casanova.select_terms(formula, load("barley"), strategy=strategy)
    assert max(map(len, repr(selection).splitlines())) <= 100
    assert f"{selection.results.bic:.3f}" in repr(selection)
    results = selection.results
    for shown in (
        selection,
        selection.steps,
        results.summary(),
        results.pairwise("year"),
        results.test_terms("variety"),
    ):
        assert "p-values after selection are optimistic" in repr(shown)


def test_too_many_subsets_are_refused():
    data = {
        f"x{i}": column for i, column in enumerate(np.random.default_rng(0).normal(size=(41, 99)))
    }
    with pytest.raises(casanova.CasanovaError, match=r'more than 4,096.*strategy="stepwise"'):
        casanova.select_terms("x0 ~ " + " + ".join(list(data)[1:]), data, strategy="all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "both"}, "'stepwise'"),
        ({"strategy": "all", "criterion": "f"}, "cannot rank"),
        ({"strategy": "stepwise", "criterion": "f", "alpha_enter": 0.2}, "must not exceed"),
        ({"groups": ["a", "b"]}, "list of lists"),
        ({"keep": "c"}, "no factor or term 'c'"),
        ({"folds": 1}, "from 2 up"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(casanova.CasanovaError, match=message):
        casanova.select_terms("y ~ a + b", random_data(0), **options)
