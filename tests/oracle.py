"""The penalized problem written out over the rows, sharing no code with the package."""

import itertools

import cvxpy as cp
import numpy as np
from scipy.linalg import null_space

from tests.helpers import codes


def _tables(data, factors, terms, coding):
    """Return the model matrix, and each term's table of effects as a map of its coefficients."""
    sizes = {f: data[f].nunique() for f in factors}
    blocks = []
    for term in terms:
        block = np.ones((1, 1))
        for f in term:
            free = null_space(np.ones((1, sizes[f])))
            block = np.kron(block, free if coding == "effect" else np.eye(sizes[f])[:, 1:])
        blocks.append(block)
    ends = np.cumsum([block.shape[1] for block in blocks])
    tables = {
        term: np.pad(block, ((0, 0), (end - block.shape[1], ends[-1] - end))).reshape(
            *(sizes[f] for f in term), -1
        )
        for term, block, end in zip(terms, blocks, ends, strict=True)
    }
    matrix = sum(table[tuple(codes(data[f]) for f in term)] for term, table in tables.items())
    return matrix, tables


class Oracle:
    """Handles complete crossed designs in the factors a, b, c, with a covariate x."""

    def __init__(self, formula, data, **options):
        factors, interactions = [f for f in "abc" if f in data], "*" in formula
        penalty = options.get("penalty", "gash" if interactions else "cas")
        orders = range(1, len(factors) + 1) if interactions else [1]
        every = [term for order in orders for term in itertools.combinations(factors, order)]
        terms = [tuple(term) for term in options.get("terms", every)]
        matrix, tables = _tables(data, factors, terms, options.get("coding", "effect"))
        self.size = matrix.shape[1]
        self.x = np.column_stack(
            [matrix, np.ones(len(data)), *([data["x"]] if "x" in data else [])]
        )
        weights = options.get("weights", np.ones(len(data)))
        covariance = options.get("covariance", np.eye(len(data)) / np.asarray(weights))
        self.y, self.root = data["y"].to_numpy(float), np.linalg.inv(np.linalg.cholesky(covariance))
        ols = np.linalg.lstsq(self.root @ self.x, self.root @ self.y)[0][: self.size]
        self.parts = [[], []]
        for f in set(factors) - set(options.get("unpenalized", ())):
            n = np.bincount(codes(data[f]), weights)
            ordinal = f in options.get("ordinal", ())
            for k, m in itertools.combinations(range(len(n)), 2):
                edges = options.get("adjacency", {}).get(f)
                named = {f"{f}{k:02}", f"{f}{m:02}"}
                if (ordinal and m > k + 1) or (edges is not None and named not in map(set, edges)):
                    continue
                phi = np.vstack(
                    [
                        (table.take(k, term.index(f)) - table.take(m, term.index(f))).reshape(
                            -1, self.size
                        )
                        for term, table in tables.items()
                        if f in term
                    ]
                )
                singles = [(1.0, row[None]) for row in phi if row.any()]
                weight = np.sqrt(n[k] + n[m]) / (len(n) + 1) if penalty == "cas" else 1.0
                by_penalty = {"naive": singles, "interaction": singles[1:]}
                self.parts[0] += by_penalty.get(penalty, [(weight, phi)])
                self.parts[1] += singles[1:] if options.get("interaction_bound") else []
        self.held = []
        if options.get("adaptive", True):
            for part in self.parts:
                norms = [np.abs(rows @ ols).max() for _, rows in part]
                pairs = list(zip(part, norms, strict=True))
                self.held += [rows for (_, rows), norm in pairs if norm < 1e-9]
                part[:] = [(w / norm, rows) for (w, rows), norm in pairs if norm >= 1e-9]

    def fitted(self, t=None, lam=None, t2=None):
        coef = cp.Variable(self.x.shape[1])
        effects = coef[: self.size]
        residual = self.root @ self.y - self.root @ self.x @ coef
        constraints = (
            [null_space(null_space(np.vstack(self.held)).T).T @ effects == 0] if self.held else []
        )
        penalties = []
        for part in self.parts:
            norms = cp.Variable(len(part) + 1, nonneg=True)
            if part:
                owner = np.repeat(np.arange(len(part)), [len(rows) for _, rows in part])
                constraints.append(
                    cp.abs(np.vstack([r for _, r in part]) @ effects) <= norms[owner]
                )
            penalties.append(np.array([w for w, _ in part] + [1.0]) @ norms)
        if t2 is not None:
            constraints += [penalties[0] <= t, penalties[1] <= t2]
        elif t is not None:
            constraints.append(sum(penalties) <= t)
        objective = cp.sum_squares(residual) / 2 + (lam or 0.0) * sum(penalties)
        cp.Problem(cp.Minimize(objective), constraints).solve(
            "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12
        )
        return self.x @ coef.value
