"""Every covariance structure from its definition, on rows-by-rows matrices."""

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.numdiff import approx_fprime, approx_hess


def same(data, *columns):
    unit = data.groupby(list(columns)).ngroup().to_numpy()
    return 1.0 * (unit[:, None] == unit)


def gaps(data, column):
    return np.abs(np.subtract.outer(*[data[column].to_numpy()] * 2))


def symmetric(lower):
    side = int(np.sqrt(2 * len(lower)))
    matrix = np.zeros((side, side))
    matrix[np.tril_indices(side)] = lower
    return matrix + np.tril(matrix, -1).T


def slopes(data, unit, formula, lower):
    z = np.asarray(patsy.dmatrix(formula, data))
    return same(data, unit) * (z @ symmetric(lower) @ z.T)


def residual(data, correlation=None, variances=1.0, by=None):
    """Scale a correlation by each row's variance and weight."""
    variance = np.asarray(variances)[data.groupby(by).ngroup()] if by else variances
    sd = np.sqrt(variance / data["w"].to_numpy())
    return np.outer(sd, sd) * (np.eye(len(data)) if correlation is None else correlation)


def unstructured(data, lower):
    time = np.unique(data["t"], return_inverse=True)[1]
    return same(data, "id") * symmetric(lower)[np.ix_(time, time)]


def field(data, rho_row, rho_col):
    return same(data, "site") * rho_row ** gaps(data, "row") * rho_col ** gaps(data, "col")


def covariances(variances, correlations):
    """Return the lower triangle of a covariance matrix."""
    matrix = np.eye(len(variances))
    matrix[np.tril_indices(len(variances), -1)] = correlations
    return (matrix * np.sqrt(np.outer(variances, variances)))[np.tril_indices(len(variances))]


def repeated(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame([(i, t) for i in range(24) for t in (0, 1, 3, 4)], columns=["id", "t"])
    rows = len(data)
    return data.assign(
        a=np.array(list("pqr"))[data["id"] % 3],
        g=np.where(data["id"] % 2, "even", "odd"),
        b=np.where(data["t"] % 3, "u", "v"),
        rater=rng.integers(6, size=rows),
        x=rng.standard_normal(rows),
        w=rng.uniform(0.5, 2, rows),
    ).sample(frac=0.92, random_state=seed)


def plots(seed):
    rng = np.random.default_rng(seed)
    places = [(s, r, c) for s in "AB" for r in (1, 2, 3, 4, 6, 7, 8) for c in range(6 + (s > "A"))]
    data = pd.DataFrame(places, columns=["site", "row", "col"])
    return data.assign(
        a=rng.permutation(np.resize(list("pqr"), len(data))),
        entry=rng.integers(20, size=len(data)),
        w=rng.uniform(0.5, 2, len(data)),
    ).sample(frac=0.93, random_state=seed)


AR1, FIELD = "ar1(t | id)", "ar1(row):ar1(col) | site"
# name: (data, random terms, options, covariance at parameters p, true p, p from the results' v, c)
STRUCTURES = {
    "nested": (
        repeated,
        "+ (1 | id / b)",
        {},
        lambda d, p: p[0] * same(d, "id") + p[1] * same(d, "id", "b") + residual(d, None, p[2]),
        [2, 2, 1],
        lambda v, c: v,
    ),
    "slopes crossed with intercepts": (
        repeated,
        "+ (1 + t | id) + (1 | rater)",
        {},
        lambda d, p: (
            slopes(d, "id", "t", p[:3]) + p[3] * same(d, "rater") + residual(d, None, p[4])
        ),
        [4, 0.3, 1, 2, 1],
        lambda v, c: [*covariances(v[:2], c), *v[2:]],
    ),
    "two slopes, and slopes in the border": (
        repeated,
        "+ (1 + t + x | id) + (1 + x || rater)",
        {},
        lambda d, p: (
            slopes(d, "id", "t + x", p[:6])
            + slopes(d, "rater", "x", [p[6], 0, p[7]])
            + residual(d, None, p[8])
        ),
        [9, 0.3, 2, 0, 0.2, 4, 4, 4, 0.2],
        lambda v, c: [*covariances(v[:3], c), *v[3:]],
    ),
    "factor slopes": (
        repeated,
        "+ (0 + b | id)",
        {},
        lambda d, p: slopes(d, "id", "0 + b", p[:3]) + residual(d, None, p[3]),
        [4, 1, 6, 1],
        lambda v, c: [*covariances(v[:2], c), *v[2:]],
    ),
    "variances": (
        repeated,
        "",
        {"variance": "a:g"},
        lambda d, p: residual(d, None, p, ["a", "g"]),
        [1, 2, 9, 1, 4, 1],
        lambda v, c: v,
    ),
    "variances with slopes": (
        repeated,
        "+ (1 + t | id)",
        {"variance": "g"},
        lambda d, p: slopes(d, "id", "t", p[:3]) + residual(d, None, p[3:], "g"),
        [4, 0.3, 1, 1, 3],
        lambda v, c: [*covariances(v[:2], c), *v[2:]],
    ),
    "variances with a nested intercept": (
        repeated,
        "+ (1 | id:b)",
        {"variance": "a"},
        lambda d, p: p[0] * same(d, "id", "b") + residual(d, None, p[1:], "a"),
        [3, 1, 4, 2],
        lambda v, c: v,
    ),
    "unstructured": (
        repeated,
        "+ (1 | rater)",
        {"correlation": "unstructured(t | id)"},
        lambda d, p: p[0] * same(d, "rater") + residual(d, unstructured(d, p[1:])),
        [2, 1, 1, 2, 1, 2, 3, 1, 2, 3, 4],
        lambda v, c: [v[0], *covariances(v[1:], c)],
    ),
    "negative ar1 with intercepts": (
        repeated,
        "+ (1 | id)",
        {"correlation": AR1},
        lambda d, p: p[0] * same(d, "id") + residual(d, same(d, "id") * p[2] ** gaps(d, "t"), p[1]),
        [2, 1, -0.5],
        lambda v, c: [*v, *c],
    ),
    "ar1 with variances": (
        repeated,
        "",
        {"correlation": AR1, "variance": "t"},
        lambda d, p: residual(d, same(d, "id") * p[4] ** gaps(d, "t"), p[:4], "t"),
        [1, 2, 3, 4, 0.7],
        lambda v, c: [*v, *c],
    ),
    "fields": (
        plots,
        "+ (1 | entry)",
        {"correlation": FIELD, "variance": "site"},
        lambda d, p: p[0] * same(d, "entry") + residual(d, field(d, *p[3:]), p[1:3], "site"),
        [1, 1, 3, 0.7, -0.3],
        lambda v, c: [*v, *c],
    ),
    "fields with a nugget": (
        plots,
        "",
        {"correlation": FIELD, "nugget": True},
        lambda d, p: residual(d, p[0] * field(d, *p[2:]) + p[1] * np.eye(len(d))),
        [3, 1, 0.8, 0.7],
        lambda v, c: [*v, *c],
    ),
}


def simulated(name, seed=0, weighted=True):
    """Return the formula, data and options of a structure."""
    make, random, options, covariance, truth, _ = STRUCTURES[name]
    data = make(seed) if weighted else make(seed).assign(w=1.0)
    noise = np.random.default_rng(seed + 100).standard_normal(len(data))
    data["y"] = 10 + 3.0 * (data["a"] == "r") + np.linalg.cholesky(covariance(data, truth)) @ noise
    return f"y ~ a {random}", data, options | ({"weights": "w"} if weighted else {})


class Dense:
    """Generalized least squares for the means of `a`, at the parameters that `results` found."""

    def __init__(self, name, data, results):
        *_, covariance, _, read = STRUCTURES[name]
        self.covariance = lambda p: covariance(data, np.asarray(p))
        found = results.variance_components.to_numpy(), results.correlations.to_numpy()
        self.parameters = np.array(read(*found))
        self.x, self.y = pd.get_dummies(data["a"]).to_numpy(float), data["y"].to_numpy()
        self.inverse = np.linalg.inv(self.covariance(self.parameters))
        self.cov = self.cov_at(self.parameters)
        self.means = self.cov @ self.x.T @ self.inverse @ self.y
        self.p = self.inverse - self.inverse @ self.x @ self.cov @ self.x.T @ self.inverse

    def cov_at(self, parameters):
        return np.linalg.inv(self.x.T @ np.linalg.solve(self.covariance(parameters), self.x))

    def loss(self, parameters, restricted=True):
        """Return minus the log likelihood; infinite where the covariance is not valid."""
        try:
            lower = np.linalg.cholesky(self.covariance(parameters))
        except np.linalg.LinAlgError:
            return np.inf
        upper = np.linalg.qr(np.linalg.solve(lower, np.column_stack([self.x, self.y])), "r")
        fixed = np.log(np.abs(np.diag(upper)[:-1])).sum() * restricted
        constant = len(self.y) * np.log(2 * np.pi) / 2
        return np.log(np.diag(lower)).sum() + fixed + upper[-1, -1] ** 2 / 2 + constant

    def df(self, information):
        jacobian = approx_fprime(self.parameters, lambda p: np.diag(self.cov_at(p)), centered=True)
        spread = np.diag(jacobian @ np.linalg.solve(information, jacobian.T))
        return 2 * np.diag(self.cov) ** 2 / spread

    def observed(self):
        return approx_hess(self.parameters, self.loss, 1e-4)

    def kenward_roger(self):
        """Return the adjusted covariance and the df, for a covariance that is linear."""
        base = self.covariance(self.parameters)
        parts = [self.covariance(self.parameters + e) - base for e in np.eye(len(self.parameters))]
        expected = np.array([[np.vdot(self.p @ g, h @ self.p) / 2 for g in parts] for h in parts])
        sides = [self.cov @ self.x.T @ self.inverse @ g for g in parts]
        bias = sum(
            weight * g @ self.p @ h.T
            for row, g in zip(np.linalg.inv(expected), sides, strict=True)
            for weight, h in zip(row, sides, strict=True)
        )
        return self.cov + 2 * bias, self.df(expected)
