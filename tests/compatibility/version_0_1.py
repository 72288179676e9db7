"""A broad program against the public names of version 0.1.0."""

import contextlib
import csv
import io
import runpy
import shlex
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import casanova

from . import recording
from .recording import attributes, signature

RECORD = Path(__file__).with_suffix(".json")
CASES = {}
calls = partial(recording.calls_in, globals())


def trial():
    """An unbalanced trial, from the generator whose stream NumPy has frozen."""
    rng = np.random.RandomState(7)
    a, b = np.repeat(np.arange(4), 9), np.tile(np.repeat(np.arange(3), 3), 4)
    x = rng.uniform(1, 5, 36).round(2)
    signal = 10 + np.array([0, 0, 3, 6])[a] + np.array([0, 0, 2])[b] + 3 * (a == 3) * (b == 2)
    frame = pd.DataFrame(
        {
            "a": np.array(list("pqrs"))[a],
            "b": np.array([10, 20, 40])[b],
            "block": np.tile(["I", "II", "III"], 12),
            "x": x,
            "z": rng.normal(size=36).round(2),
            "w": rng.uniform(0.5, 2, 36).round(2),
            "y": (signal + 0.6 * x + rng.normal(size=36)).round(3),
        }
    )
    return frame.drop([4, 20])


DATA = trial()
NEW = DATA.iloc[[0, 12, 31]].assign(x=[2.0, 3.0, 4.5])
HOLED = DATA.assign(y=DATA["y"].mask(DATA.index == 7), a=DATA["a"].mask(DATA.index == 25))
EYSENCK = casanova.datasets.load("eysenck_summary")
MODELS = {
    "one-way": ("y ~ a", HOLED, {}),
    "additive": ("y ~ a + C(b) + block", DATA, {}),
    "interaction": ("y ~ a * C(b)", DATA, {}),
    "nested": ("y ~ a / C(b)", DATA, {}),
    "covariate": ("np.log(y) ~ a + C(b, Sum) + center(x) + z", DATA, {}),
    "weighted": ("y ~ a + C(b)", DATA, {"weights": "w"}),
    "empty-cell": ("y ~ a * C(b)", DATA.query("not (a == 'q' and b == 40)"), {}),
    "saturated": ("y ~ a * C(b)", DATA.query("block == 'I'"), {}),
    "from_summary": ("mean ~ a * b", EYSENCK.rename(columns={"process": "a", "age": "b"}), None),
}

STATISTICS = """aic bic centered_tss df_model df_resid dropped_rows ess fittedvalues formula
    k_constant llf mse_model mse_resid mse_total n_dropped nobs params resid root_mse rsquared
    rsquared_adj scale ssr uncentered_tss"""
CLASSICAL = "bse cov_type f_pvalue fvalue pvalues tvalues use_t"
CLASSICAL_RARE = """normalized_cov_params resid_pearson HC0_se HC1_se HC2_se HC3_se
    condition_number"""
POINT = "groups selected_factors t t2 lam df_model ssr params criterion converged penalty adaptive"
TEST = "statistic pvalue df_num df_denom sum_sq"


def formats(summary):
    texts = [getattr(summary, f"as_{f}")() for f in ("text", "html", "latex", "markdown", "csv")]
    return ["Rows used" in text for text in [*texts, str(summary), summary._repr_html_()]]


def build(kind, name, **options):
    formula, data, given = MODELS[name]
    if given is None:
        return kind.from_summary(formula, data, n="n", sd="sd", **options)
    return kind.from_formula(formula, data, **given, **options)


def classical(name):
    results = build(casanova.ANOVA, name).fit()
    return attributes(results, f"{STATISTICS} {CLASSICAL}") | calls(
        results,
        "r.anova_table(1)",
        "r.anova_table(effect_sizes=True)",
        "r.anova_table(typ=3)",
        "r.means('a')",
        "r.means('b', by='a', alpha=0.1)",
        "r.pairwise('a')",
        "r.letters('a')",
        "r.letters('b', 'bh', 'a')",
        "r.conf_int()",
        "r.predict(NEW)",
        "read(r.nonadditivity(), TEST)",
        "read(r.equal_variance('a', method='bartlett'), TEST)",
        "read(r.normality(), TEST)",
        "tables(r.summary())",
        "copied(r).anova_table()['F']",
    )


def classical_methods():
    results = casanova.anova("y ~ a * C(b) + x", DATA).fit()
    adjustments = ("none", "bonferroni", "holm", "bh", "scheffe")
    codings = ("reference", "cell", "effect", "classical", "polynomial")
    small = "casanova.anova('y ~ a + x', DATA).fit()"
    return calls(
        results,
        *(f"r.pairwise('a', {adjust!r})" for adjust in adjustments),
        *(f"r.coefficients({coding!r})" for coding in codings),
        *(
            f"r.contrast('a', {{'u': {{'p': 1, 'q': -1}}, 'v': {{'r': 1, 's': -1}}}}, adjust={a!r})"
            for a in adjustments
        ),
        "r.pairwise('b', by='a', alpha=0.1)",
        "r.means('a:b')",
        "r.letters('a:b')",
        "r.contrast('a:b', {('p', 10): 1, ('s', 40): -1}, alpha=0.1)",
        "read(r.joint_test('a', [{'p': 1, 'q': -1}, {'q': 1, 'r': -1}]), TEST + ' caveat')",
        "r.coefficients('reference', reference={'a': 's', 'b': 20}, alpha=0.1)",
        "r.coefficients('polynomial', scores={'a': [0, 1, 2, 5]})",
        "read(r.test_terms(['a:b', 'x']), TEST)",
        "r.planned_tests(['x', 'a:b', 'b'])",
        "r.planned_tests(['a:b', 'x'], alpha=1e-9, adjust='bonferroni', against='previous')",
        f"r.compare_f_test({small})",
        f"r.compare_lr_test({small})",
        "r.t_test('x = 0.5').summary_frame()",
        "read(r.f_test(np.eye(13)[1:4]), 'fvalue pvalue df_num df_denom')",
        "r.get_prediction(NEW, weights=2.0).summary_frame(0.1)",
        "r.predict(exog=NEW)",
        "r.predict()",
        "read(r.equal_variance('a'), TEST)",
        "read(r.equal_variance(method='fligner'), TEST)",
        "read(r.normality(method='dagostino'), TEST)",
        "tables(r.summary(0.1, typ=3))",
        "formats(r.summary())",
    )


def one_way_methods():
    results = casanova.anova("y ~ a", DATA).fit()
    return attributes(results, CLASSICAL_RARE) | calls(
        results,
        "r.pairwise('a', 'games-howell')",
        "r.pairwise('a', 'dunnett', control='p')[['level1', 'level2', 'diff', 'se', 'reject']]",
        "r.pairwise('a', 'dunnett', control='p')[['p_value', 'lower', 'upper']].round(3)",
        "r.cov_params()",
        "r.to_statsmodels().params",
        "r.get_robustcov_results('HC3').bse",
        "r.get_influence().cooks_distance[0]",
        "r.outlier_test()",
        "read(r.model, 'formula endog endog_names exog exog_names')",
        "copied(r.model).fit().ssr",
        "casanova.anova('y ~ a * x', DATA).fit().anova_table()",
        "tables(casanova.anova('y ~ a * x', DATA).fit().summary())",
        "casanova.anova('y ~ 0 + a', DATA.to_dict('list'), weights=DATA['w'].values).fit().params",
        "casanova.anova('y ~ a', DATA, missing='raise').fit().nobs",
    )


def penalized(name):
    results = build(casanova.PenalizedANOVA, name).fit()
    return attributes(results, f"{STATISTICS} {POINT} solver effects interactions") | calls(
        results,
        "r.anova_table()",
        "r.ols.ssr",
        "r.compare('a')",
        "r.letters('a', 0.1)",
        "r.predict(NEW)",
        "r.transform(NEW[['a', 'b', 'block']])",
        "r.refit().anova_table()",
        "r.refit().means('a')",
        "tables(r.summary())",
        "copied(r).groups",
    )


def penalized_methods():
    additive = casanova.penalized_anova("y ~ a + C(b)", DATA)
    results = casanova.penalized_anova("y ~ a * C(b)", DATA).fit()
    return calls(
        results,
        "r.compare('a', on='profile')",
        "r.compare('b', 0.1, on='profile', family='factor')",
        "r.anova_table(3, True)",
        "r.predict(exog=NEW)",
        "formats(r.summary(0.1))",
        "read(r.stability(6, 1, progress=False), 'together selected same draws')",
    ) | calls(
        additive,
        "r.formula",
        "copied(r).fit().path",
        "r.fit(grid=[0, 1, 2, 4]).path",
        "read(copied(r.fit('pbic').stability(draws=6, n_jobs=1)), 'together selected same')",
        "read(r.fit().validate(0.6, 2), 'groups rsquared_train rsquared_test shrinkage train')",
        "copied(r.fit().validate(seed=1)).results.anova_table()",
        "read(r.fit().validate().lack_of_fit, TEST)",
        "[r.fit(solver='clarabel', grid=6).groups, r.fit(solver='clarabel', t=2).solver]",
    )


def option(name, model, fit):
    return attributes(build(casanova.PenalizedANOVA, name, **model).fit(**fit), POINT)


OPTIONS = [
    *(
        (name, {}, {"criterion": criterion})
        for name in ("additive", "interaction")
        for criterion in ("aic", "gcv", "cv", "pbic")
    ),
    *((name, {}, {"criterion": "pbic"}) for name in ("nested", "weighted", "from_summary")),
    ("one-way", {"adaptive": False}, {"criterion": "fsr", "rate": 0.1, "seed": 3}),
    ("additive", {}, {"criterion": "cv", "folds": 4, "one_se": True, "seed": 2}),
    ("one-way", {}, {"criterion": "cv", "folds": "loo"}),
    *(("additive", {}, fit) for fit in ({"t": 0}, {"t": 1.5}, {"lam": 0}, {"lam": 2}, {"grid": 8})),
    ("additive", {"penalty": "cas", "adaptive": False}, {}),
    ("additive", {"ordinal": "a", "unpenalized": ["block"]}, {}),
    ("additive", {"ordinal": ["a", "b"]}, {"criterion": "pbic"}),
    *(("interaction", {"penalty": penalty}, {}) for penalty in ("gash", "naive", "interaction")),
    ("interaction", {"adaptive": False}, {}),
    ("interaction", {"coding": "reference"}, {}),
    ("interaction", {"ordinal": "b"}, {}),
    ("interaction", {"unpenalized": "b"}, {}),
    ("interaction", {"interaction_bound": "shared"}, {}),
    ("interaction", {"interaction_bound": "separate"}, {}),
    ("covariate", {"penalize_covariates": True}, {}),
    ("from_summary", {"penalty": "naive"}, {"criterion": "aic"}),
]


def simulations():
    return calls(
        None,
        "casanova.simulate({'u': [0, 0, 3], 'v': [0, 2]}, replicates=[2, 3], draws=4, seed=1)",
        "casanova.simulate([[0, 0], [0, 0], [2, 5]], sd=0.5, methods=['aic', 'holm'], draws=3)",
        "casanova.simulate('y ~ a + block', DATA.assign(y=3.0 * (DATA['a'] > 'q')), "
        "replicates=1, draws=3, progress=False, "
        "methods={'mine': {'criterion': 'gcv'}}, options={'unpenalized': 'block'})",
    )


def selections():
    start = "casanova.select_terms('y ~ a * C(b) + x + z', DATA"
    return calls(
        casanova.anova("y ~ a + block + x", DATA).fit(),
        *(
            f"read({start}, {options}), 'formula terms steps')"
            for options in [
                *(f"criterion={name!r}" for name in ("bic", "aic", "adjr2", "cp", "loo")),
                "criterion='cv', folds=3, seed=1",
                "strategy='forward', keep='z', weights='w'",
                "strategy='stepwise', criterion='f', alpha_enter=0.1, alpha_stay=0.2",
                "strategy='all', groups=[['x', 'z']]",
            ]
        ),
        "copied(casanova.select_terms(r)).results.anova_table()",
    )


def plots():
    results = casanova.penalized_anova("y ~ a * C(b)", DATA).fit()
    return calls(
        results,
        *(f"drawn(r.plot_{kind}())" for kind in ("criterion", "diagnostics", "interaction")),
        *(f"drawn(r.plot_{kind}('a'))" for kind in ("groups", "path")),
        *(f"drawn(r.ols.plot_{kind}('a'))" for kind in ("means", "differences", "diagnostics")),
        "drawn(r.ols.plot_interaction('a:b'))",
        "drawn(r.stability(2).plot('a'))",
    )


@contextlib.contextmanager
def sample_files():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        DATA.to_csv("plain.csv", index=False)
        marked = DATA.assign(a=DATA["a"].replace("p", "č"), y=DATA["y"].mask(DATA.index == 3, -99))
        text = "Trial;2024\n" + marked.to_csv(index=False, sep=";", decimal=",")
        Path("czech.txt").write_text(text, "cp1250")
        with pd.ExcelWriter("book.xlsx") as book:
            DATA.head(20).to_excel(book, sheet_name="first", index=False)
            DATA.to_excel(book, sheet_name="second", index=False)
        yield


def command(line):
    """Run the command as ``python -m casanova`` would, and return its status and its output."""
    output = io.StringIO()
    with (
        sample_files(),
        mock.patch("sys.argv", ["cas-anova", *shlex.split(line)]),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        status = 0
        try:
            runpy.run_module("casanova", run_name="__main__")
        except SystemExit as stop:
            status = stop.code
        return status, output.getvalue(), Path("groups.png").exists()


def printed(line, *words):
    status, output, plotted = command(line)
    return [status, plotted, *(word in output for word in words)]


def levels_printed(line):
    """The released cells of the rows of factor `a` in the CSV output."""
    released = ["level", "n", "mean", "effect", "penalized", "Tukey", "Bonferroni", "BH"]
    found, heads = [], []
    for row in csv.reader(command(line + " --format csv")[1].splitlines()):
        heads = row if row[:1] == ["level"] else heads
        if len(row) >= 8 and row[0] in list("pčqrs"):
            found.append([row[heads.index(name)] for name in released])
    return found


def commands():
    plain, czech = "plain.csv 'y ~ a + C(b)'", "czech.txt 'y ~ a' --encoding cp1250"
    lines = [
        plain,
        f"{plain} --criterion cv --seed 3 --alpha 0.3",
        f"{plain} --criterion fsr",
        f"{plain} --non-adaptive --ordinal a --unpenalized b --weights w",
        "plain.csv 'y ~ a * C(b)' --penalty naive --criterion aic",
        f"{czech} --delimiter ';' --decimal , --header 2 --missing -99",
        "book.xlsx 'y ~ a' --sheet 2",
    ]
    shown = [
        (f"{plain} --plot groups.png", "Penalized ANOVA"),
        (f"{plain} --format html", "<table"),
        (f"{plain} --format latex", r"\begin{tabular}"),
        (f"{plain} --format markdown", "|:--"),
        ("--version", "cas-anova "),
        ("plain.csv 'y ~ nothing'",),
        (f"{plain} --criterion nothing",),
    ]
    return {line: partial(levels_printed, line) for line in lines} | {
        line: partial(printed, line, *words) for line, *words in shown
    }


def table_from(path, **options):
    with sample_files():
        frame = casanova.read_table(path, **options)
    return {"head": frame.head(5), "shape": frame.shape}


def files():
    return calls(
        None,
        "table_from('plain.csv', labels='b')",
        "table_from('czech.txt', encoding='cp1250', delimiter=';', decimal=',', header=2, "
        "missing=[-99])",
        "table_from('book.xlsx', sheet='second')",
        "table_from('book.xlsx', sheet=1)",
        *(
            f"casanova.datasets.load({n!r}).tail(2)"
            for n in ("barley", "kenton", "eysenck_summary")
        ),
        "issubclass(casanova.CasanovaError, ValueError)",
        "issubclass(casanova.CasanovaWarning, UserWarning)",
    )


def signatures():
    model = casanova.penalized_anova("y ~ a", DATA)
    results = model.fit()
    # Returned objects are reached through methods, since their modules are not public.
    objects = [model, results, results.ols, results.ols.model, results.summary()]
    objects += [results.stability(2), results.validate(), results.ols.normality()]
    objects += [casanova.select_terms(results.ols)]
    functions = {"load": casanova.datasets.load} | {
        name: getattr(casanova, name)
        for name in ("anova", "penalized_anova", "read_table", "select_terms", "simulate")
    }
    for value in objects:
        for name in dir(type(value)):
            if not name.startswith("_") and callable(getattr(type(value), name)):
                functions[f"{type(value).__name__}.{name}"] = getattr(value, name)
    return {name: partial(signature, function) for name, function in functions.items()}


for _name in MODELS:
    if _name != "saturated":
        CASES[f"anova {_name}"] = partial(classical, _name)
    CASES[f"penalized {_name}"] = partial(penalized, _name)
for _name, _model, _fit in OPTIONS:
    _given = ",".join(f"{key}={value}" for key, value in (_model | _fit).items())
    CASES[f"option {_name} {_given}"] = partial(option, _name, _model, _fit)
for _case in (classical_methods, one_way_methods, penalized_methods, simulations, selections):
    CASES[_case.__name__] = _case
for _case in (plots, commands, files, signatures):
    CASES[_case.__name__] = _case


if __name__ == "__main__":
    recording.record("0.1.0", CASES, RECORD)
