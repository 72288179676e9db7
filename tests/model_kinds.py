"""One simulated split plot, and every kind of model that can be fitted to it."""

import functools
import os
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from statsmodels.genmod import families as sm

import casanova
from casanova.linear.glm.families import Family

# Every combination takes about a quarter of an hour, so the tests choose among them by default.
EXHAUSTIVE = bool(os.environ.get("CASANOVA_EXHAUSTIVE"))


def split_plot(blocks, seed):
    """Return a trial in which levels 0 and 1 of `a` are equal, and far below 2 and 3.

    `a` is on whole plots and `b` on subplots. For the models with correlated residuals, the
    subplots are also three days, and the blocks are also the rows of a field.
    """
    rng = np.random.default_rng(seed)
    block, a, b = np.indices((blocks, 4, 3)).reshape(3, -1)
    rows = len(a)
    whole_plot = np.array([rng.permutation(4) for _ in range(blocks)])[block, a]
    col = 3 * whole_plot + b
    x, area = rng.normal(size=rows), rng.uniform(1, 2, rows)
    fixed = 1.6 * (a > 1) + 0.5 * (b > 0)
    random = 0.2 * rng.normal(size=(blocks, 4))[block, a] + 0.2 * rng.normal(size=blocks)[block]
    both = fixed + random
    y = 5 + both + 0.3 * rng.normal(size=rows)
    near = 0.75 ** (abs(block[:, None] - block) + abs(col[:, None] - col))
    soil = np.linalg.cholesky(near) @ rng.normal(size=rows)
    share = 1 / (1 + np.exp(1.2 - both))
    return pd.DataFrame(
        {
            "block": [f"r{i}" for i in block],
            "plot": [f"p{i}{j}" for i, j in zip(block, a, strict=True)],
            "a": [f"a{i}" for i in a],
            "b": [f"b{i}" for i in b],
            "day": np.array([0, 1, 3])[b],
            "row": block,
            "col": col,
            "x": x,
            "w": rng.integers(1, 4, rows),
            "area": area,
            "base": rng.normal(size=rows) / 5,
            "y": y,
            "sloped": y + 0.3 * rng.normal(size=blocks)[block] * x,
            "patchy": 5 + fixed + 0.4 * soil + 0.2 * rng.normal(size=rows),
            "count": rng.poisson(5 * area * np.exp(both)),
            "steep": rng.poisson(9 * np.exp(both + 0.3 * rng.normal(size=blocks)[block] * x)),
            "spread": rng.negative_binomial(12, 12 / (12 + 9 * np.exp(both))),
            "hits": rng.binomial(30, share),
            "size": rng.gamma(15, np.exp(both)),
            "cover": rng.beta(50 * share, 50 * (1 - share)),
        }
    )


@dataclass(frozen=True)
class Kind:
    """A response and any random terms, the model's `options`, and the `settings` of its fit."""

    response: str
    random: str = ""
    options: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)

    @property
    def family(self):
        return Family.of(self.options.get("family", "gaussian"))

    @property
    def robust(self):
        return "cov_type" in self.settings

    @property
    def structured(self):
        """Whether the model has more than one variance."""
        return bool(self.random or {"variance", "correlation"} & set(self.options))

    def formula(self, terms):
        return f"{self.response} ~ {terms}" + f" + {self.random}" * bool(self.random)

    def classical(self, terms, data):
        return casanova.anova(self.formula(terms), data, **self.options).fit(**self.settings)

    def penalized(self, terms, data, **options):
        return casanova.penalized_anova(self.formula(terms), data, **self.options, **options)


SPLIT = "(1 | block / a)"
HC3 = {"cov_type": "HC3"}
BY_BLOCK = {"cov_type": "cluster", "cov_kwds": {"groups": "block"}}
KENWARD_ROGER = {"df_method": "kenward-roger"}
FIELD = "ar1(row):ar1(col)"
POISSON = {"family": "poisson", "exposure": "area"}
BINOMIAL = {"family": "binomial", "trials": 30}
FAMILIES = {
    "poisson": ("count", POISSON),
    "negativebinomial": ("spread", {"family": "negativebinomial"}),
    "binomial": ("hits", BINOMIAL),
    "gamma": ("size", {"family": "gamma"}),
    "beta": ("cover", {"family": "beta"}),
}
KINDS = {
    "normal": Kind("y"),
    "weighted": Kind("y", options={"weights": "w"}),
    "frequencies": Kind("y", options={"freq_weights": "w"}),
    "offset": Kind("y", options={"offset": "base"}),
    "logged": Kind("np.log(size)"),
    "HC3": Kind("y", settings=HC3),
    "cluster": Kind("y", settings=BY_BLOCK),
    "mixed": Kind("y", SPLIT),
    "kenward-roger": Kind("y", SPLIT, settings=KENWARD_ROGER),
    "slopes": Kind("sloped", "(x | block)"),
    "variance": Kind("y", options={"variance": "a"}),
    "weighted mixed variance": Kind("y", "(1 | block)", {"variance": "b", "weights": "w"}),
    "ar1": Kind("y", "(1 | block)", {"correlation": "ar1(day | plot)"}),
    "unstructured": Kind("y", "", {"correlation": "unstructured(day | plot)"}, KENWARD_ROGER),
    "field": Kind("patchy", options={"correlation": FIELD, "nugget": True}),
    **{name: Kind(response, options=options) for name, (response, options) in FAMILIES.items()},
    "quasipoisson": Kind("spread", options={"family": "quasipoisson"}),
    "quasibinomial": Kind("hits", options={"family": "quasibinomial", "trials": 30}),
    "robust poisson": Kind("count", options=POISSON, settings=HC3),
    "clustered binomial": Kind("hits", options=BINOMIAL, settings=BY_BLOCK),
    **{
        f"{label} {name}": Kind(response, SPLIT, options, settings)
        for name, (response, options) in FAMILIES.items()
        for label, settings in [("mixed", {}), ("asymptotic", {"df_method": "asymptotic"})]
    },
    "poisson slopes": Kind("steep", "(x || block)", {"family": "poisson"}),
}


def linked(response, family, link, random="", **options):
    return Kind(response, random, {**options, "family": family(link, check_link=False)})


links = sm.links
OTHER_LINKS = {
    "gaussian log": linked("y", sm.Gaussian, links.Log()),
    "gaussian inverse": linked("y", sm.Gaussian, links.InversePower()),
    "gaussian inverse squared": linked("y", sm.Gaussian, links.InverseSquared()),
    "gamma identity": linked("size", sm.Gamma, links.Identity()),
    "gamma inverse": linked("size", sm.Gamma, links.InversePower()),
    "gamma cube root": linked("size", sm.Gamma, links.Power(1 / 3)),
    "poisson square root": linked("count", sm.Poisson, links.Sqrt()),
    "negative binomial link": linked(
        "spread", functools.partial(sm.NegativeBinomial, alpha=0.1), links.NegativeBinomial(0.1)
    ),
    **{
        f"binomial {name}": linked("hits", sm.Binomial, getattr(links, name)(), trials=30)
        for name in ("Probit", "Cauchy", "CLogLog", "LogLog", "LogC", "Log")
    },
    "mixed probit": linked("hits", sm.Binomial, links.Probit(), SPLIT, trials=30),
    "mixed gamma inverse": linked("size", sm.Gamma, links.InversePower(), "(1 | block)"),
}
