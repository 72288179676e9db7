"""A broad program against the public names that version 0.2.0 added."""

import csv
import shlex
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import casanova

from . import recording, version_0_1
from .recording import attributes, signature

RECORD = Path(__file__).with_suffix(".json")
CASES = {}
calls = partial(recording.calls_in, globals())


def trial():
    """Four levels of `a` on whole plots in five blocks, split by `b`, with several responses."""
    rng = np.random.RandomState(11)
    block, a, b = np.indices((5, 4, 3)).reshape(3, -1)
    x, hours = rng.uniform(1, 5, 60).round(2), rng.uniform(1, 3, 60).round(1)
    effect = np.array([0, 0, 3, 6])[a] + np.array([0, 0, 2])[b]
    units = 2 * rng.normal(size=5)[block] + 1.2 * rng.normal(size=(5, 4))[block, a]
    mean = np.exp(1.5 + effect / 5)
    return pd.DataFrame(
        {
            "block": np.array(["I", "II", "III", "IV", "V"])[block],
            "a": np.array(list("pqrs"))[a],
            "b": np.array(list("uvw"))[b],
            "x": x,
            "hours": hours,
            "log_hours": np.log(hours),
            "times": rng.randint(1, 4, 60),
            "pen": rng.permutation(60) % 20,
            "y": (20 + effect + 0.6 * x + rng.normal(size=60)).round(2),
            "split": (20 + effect + units + rng.normal(size=60)).round(2),
            "count": rng.poisson(mean),
            "events": rng.poisson(mean * hours),
            "clumped": rng.poisson(mean * rng.gamma(4, 1 / 4, 60)),
            "size": (mean * rng.gamma(20, 1 / 20, 60)).round(2),
            "sown": 20,
            "grown": rng.binomial(20, 1 / (1 + np.exp(1 - effect / 3))),
        }
    )


DATA = trial()
NEW = DATA.iloc[[0, 16, 59]]
CHAIN = {"a": [("p", "q"), ("q", "s"), ("s", "r")]}
SPLIT_PLOT = "split ~ a * b + (1 | block / a)"
TEST = version_0_1.TEST
# The formula, the rows, the options of the model, and those of its fit.
MODELS = {
    "normal": ("y ~ a + b + x", DATA, {}, {}),
    "frequencies": ("y ~ a + b", DATA, {"freq_weights": "times"}, {}),
    "split plot": (SPLIT_PLOT, DATA, {}, {}),
    "unbalanced split plot": (
        "split ~ a + b + (1 | block / a)",
        DATA.drop([2, 17, 40]),
        {},
        {"df_method": "kenward-roger"},
    ),
    "poisson": ("count ~ a + b", DATA, {"family": "poisson"}, {}),
    "exposure": ("events ~ a + b", DATA, {"family": "poisson", "exposure": "hours"}, {}),
    "offset": ("events ~ a + b + offset(log_hours)", DATA, {"family": "quasipoisson"}, {}),
    "negative binomial": ("clumped ~ a + b", DATA, {"family": "negativebinomial"}, {}),
    "gamma": ("size ~ a + b", DATA, {"family": "gamma"}, {}),
    "binomial": ("grown ~ a * b", DATA, {"family": "binomial", "trials": "sown"}, {}),
    "quasibinomial": ("grown ~ a + b", DATA, {"family": "quasibinomial", "trials": 20}, {}),
    "HC3": ("y ~ a * b", DATA, {}, {"cov_type": "HC3"}),
    "robust counts": ("clumped ~ a + b", DATA, {"family": "poisson"}, {"cov_type": "HC0"}),
    "clusters": ("y ~ a + b", DATA, {}, {"cov_type": "cluster", "cov_kwds": {"groups": "pen"}}),
}


def panels(text):
    """Read the CSV form: under each panel's title, its columns by their headings.

    Notes are rows of one cell, and are left out. A summary's first panel is left out too, since
    it holds facts and has no headings.
    """
    found = {}
    for block in text.strip().replace("\r", "").split("\n\n"):
        rows = list(csv.reader(block.strip().splitlines()))
        cells = [row for row in rows if len(row) > 1]
        if cells and cells[0][0] != "Rows used":
            title = rows[0][0] if len(rows[0]) == 1 else "untitled"
            found[title] = {head: rest for head, *rest in zip(*cells, strict=True)}
    return found


def paper(table):
    return {"tables": dict(enumerate(table.tables)), "csv": panels(table.as_csv())}


def classical(name):
    formula, data, options, fit = MODELS[name]
    results = casanova.anova(formula, data, **options).fit(**fit)
    # A table of rates must say that they are rates, which 0.2.0 did not.
    table = "r.table('a').tables[0]" if name in ("exposure", "offset") else "paper(r.table('a'))"
    names = "aic bic bse cov_type deviance df_model df_resid llf nobs params pvalues scale use_t"
    return attributes(results, names) | calls(
        results,
        "r.fittedvalues.head(4)",
        "r.resid.head(4)",
        "r.anova_table()",
        "r.anova_table(3)",
        "r.means('a')",
        "r.means('b', scale='response')",
        "r.pairwise('b')",
        "r.pairwise('b', 'holm', scale='response')",
        "r.letters('a', order='descending')",
        "r.contrast('a', {'p': 1, 's': -1})",
        "read(r.joint_test('a', [{'p': 1, 'q': -1}, {'q': 1, 'r': -1}]), TEST)",
        "r.precision('a')",
        "r.conf_int()",
        "r.predict(NEW)",
        table,
        "tables(r.summary())",
        "panels(r.summary().as_csv())",
        "copied(r).params",
    )


def penalized(name):
    formula, data, options, fit = MODELS[name]
    model = casanova.penalized_anova(formula, data, **options)
    results = model.fit(**fit)
    return (
        attributes(results, "groups t df_model deviance bic params converged")
        | calls(
            results,
            "r.anova_table()",
            "r.predict(NEW)",
            "r.refit().means('b')",
            "r.table('a').tables[0]",
            "tables(r.summary())",
        )
        | calls(model, f"read(r.fit('posterior', **{fit}), 'groups criterion params')")
    )


def comparisons():
    return calls(
        casanova.anova("np.log(y) ~ a * b + x", DATA).fit(),
        *(f"r.letters('a', {adjust!r})" for adjust in ("scott-knott", "snk", "duncan")),
        *(f"r.pairwise('a', 'none', alternative={side!r})" for side in ("greater", "less")),
        "r.means('a', at={'x': 2.0}, scale='response')",
        "r.pairwise('a', at={'x': 2.0}, scale='response')",
        "r.contrast('a', {'p': 1, 'q': -1}, at={'x': 2.0})",
        *(
            f"drawn(r.plot_{kind}, scale='response'))"
            for kind in ("means('a', order='descending'", "differences('a'", "interaction('a:b'")
        ),
    ) | calls(
        casanova.anova("y ~ a * b", DATA).fit(),
        "r.precision('a', 0.1, by='b')",
        "paper(r.table('a:b'))",
        "paper(r.table('a', 'none', by='b', order='descending', decimals=1))",
        "panels(r.summary(order='descending').as_csv())",
        "[form in r.table('a').as_latex() for form in ('tabular', 'toprule')]",
    )


def random_terms():
    return calls(
        casanova.anova(SPLIT_PLOT, DATA).fit(),
        "r.variance_components",
        "r.random_effects",
        "r.predict(NEW, random=False)",
        "r.pairwise('a', by='b')",
        "r.sphericity()",
        "r.sphericity(typ=3)",
        "r.compare_lr_test(casanova.anova('split ~ a + b + (1 | block / a)', DATA).fit())",
    ) | calls(
        casanova.penalized_anova(SPLIT_PLOT, DATA).fit(),
        "read(r, 'variance_components random_effects')",
        "r.precision('b')",
        "panels(r.summary().as_csv())",
    )


def posterior():
    results = casanova.penalized_anova("y ~ a + b", DATA).fit("posterior")
    return calls(
        results.posterior(200, 1, progress=False),
        "read(r, 'exact converged selected probability together')",
        "r.top('a', 3)",
        # The intervals come from random draws, whose stream is not promised.
        "r.pairwise('a')[['level1', 'level2', 'p_equal']]",
        "list(r.pairwise('a', 0.1).columns)",
        "drawn(r.plot('a'))",
    ) | calls(
        results,
        "r.letters('a', methods=['bic', 'scott-knott', 'holm'], order='descending')",
        "panels(r.summary(methods=['pbic', 'snk']).as_csv())",
        "paper(r.table('a', 'tukey'))",
        "drawn(r.plot_groups('a', methods=['tukey']))",
        "casanova.penalized_anova('y ~ a + b', DATA, adjacency=CHAIN).fit().groups",
        "casanova.penalized_anova('y ~ a + b', DATA, adjacency=CHAIN).fit('posterior').groups",
        "read(casanova.select_terms('count ~ a * b + x', DATA, family='poisson'), 'terms steps')",
        *(f"casanova.datasets.load({name!r}).tail(2)" for name in ("oats", "horse_kicks")),
    )


def printed(line):
    """Run the command on the trial, and return its status and the first three panels."""
    with tempfile.TemporaryDirectory() as folder:
        DATA.to_csv(Path(folder, "trial.csv"), index=False)
        pd.DataFrame(CHAIN["a"], columns=["from", "to"]).to_csv(
            Path(folder, "chain.csv"), index=False
        )
        for name in ("trial.csv", "chain.csv"):
            line = line.replace(name, shlex.quote(str(Path(folder, name))))
        status, output, _ = version_0_1.command(f"{line} --format csv")
    return {"status": status, **dict(list(panels(output).items())[:3])}


def commands():
    flags = [
        "'y ~ a + b' --classical --order descending",
        "'y ~ a + b' --classical --cov-type HC1 --freq-weights times",
        "'y ~ a + b' --classical --cov-type cluster --cluster pen",
        "'split ~ a + b + (1 | block / a)' --classical --df-method kenward-roger",
        "'events ~ a + b' --classical --family poisson --exposure hours",
        "'events ~ a + b' --classical --family poisson --offset log_hours",
        "'grown ~ a + b' --classical --family binomial --link probit --trials 20",
        "'y ~ a + b' --criterion posterior --method scott-knott --method aic",
        "'y ~ a + b + x' --adjacency a chain.csv --penalize-covariates",
        "'y ~ a * b' --coding reference",
        "'y ~ a * b' --interaction-bound shared",
    ]
    return {line: partial(printed, f"trial.csv {line}") for line in flags}


def signatures():
    drawn = casanova.penalized_anova("y ~ a", DATA).fit().posterior(10)
    return version_0_1.signatures() | {
        f"Posterior.{name}": partial(signature, getattr(drawn, name))
        for name in ("pairwise", "plot", "top")
    }


for _name, (*_, _fit) in MODELS.items():
    CASES[f"anova {_name}"] = partial(classical, _name)
    if "cov_type" not in _fit:
        CASES[f"penalized {_name}"] = partial(penalized, _name)
for _case in (comparisons, random_terms, posterior, commands, signatures):
    CASES[_case.__name__] = _case

if __name__ == "__main__":
    recording.record("0.2.0", CASES, RECORD)
