"""The likelihood for residuals with parameters, from the mixed-model equations.

Let T hold the border and the fixed columns, N be the inverse of the equations' matrix in terms of
T, and e be y less its fit by T. The deviance then changes with V as ``log |V| + tr(Q S)`` does,
where ``S = T N T' + e e' / scale``. Only the entries of S where Q has any are needed.

Steps use the average information (Gilmour, Thompson and Cullis 1995), which needs no traces. The
observed information comes from differences of the exact gradient.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from casanova.arrays import Floats, Ints
from casanova.linear.least_squares import LeastSquares
from casanova.linear.mixed.correlated.products import PatternProducts
from casanova.linear.mixed.correlated.system import SparseSystem
from casanova.linear.mixed.domain import triangular
from casanova.linear.mixed.likelihood import Likelihood, bordered
from casanova.linear.mixed.random_effects import EffectSet
from casanova.linear.mixed.residuals import Autoregressive
from casanova.linear.mixed.structure import Structure

_CHUNK = 10_000_000


class CorrelatedProblem:
    """The columns ``[T, y]`` of a least-squares fit, whose fixed part is kept sparse."""

    def __init__(self, ls: LeastSquares, structure: Structure) -> None:
        sample, fixed = ls.sample, ls.independent_columns
        self.system = system = SparseSystem(structure, sample, ls.rank)
        self.nobs, self.rank, self.domain = sample.nobs, ls.rank, structure.domain
        self.columns = system.beside_border(fixed, sample.y - ls.fitted)
        self.products = PatternProducts(system.precision.pattern, self.columns)
        self.to_coordinates = ls.coordinates(fixed.multiply(sample.weight[:, None]).tocsr())
        self.fixed_logdet = 2 * float(np.linalg.slogdet(self.to_coordinates)[1])
        self.is_linear = len(structure.residuals) == 1 and not isinstance(
            structure.correlation, Autoregressive
        )
        entries = len(system.precision.pattern.which)
        self.small = entries * structure.domain.size <= 300_000 and self.columns.shape[1] <= 200


class CorrelatedLikelihood(Likelihood):
    """The likelihood at one value of the parameters."""

    exact_information = False

    def __init__(
        self, problem: CorrelatedProblem, parameters: Floats, restricted: bool = True
    ) -> None:
        self.problem, self.small, system = problem, problem.small, problem.system
        self._inverted = system.precision.at(parameters)
        gram = system.equations(parameters, problem.products.gram(self._inverted.values))
        self._lower, failed = lapack.dpotrf(gram.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError
        self._absorbed = width = system.border.shape[1]
        logs = 2 * np.log(np.diag(self._lower))
        super().__init__(
            parameters,
            restricted=restricted,
            nobs=problem.nobs,
            rank=problem.rank,
            ssr=float(self._lower[-1, -1] ** 2),
            logdet=self._inverted.logdet + float(logs[:width].sum()),
            fixed_logdet=float(logs[width:-1].sum()) - problem.fixed_logdet,
        )

    def at(self, parameters: Floats, restricted: bool | None = None) -> "CorrelatedLikelihood":
        """Return the likelihood at other parameters. Raise `LinAlgError` if H is not valid."""
        restricted = self.restricted if restricted is None else restricted
        return CorrelatedLikelihood(self.problem, parameters, restricted)

    def _times_root(self, matrix: Floats) -> Floats:
        return self.problem.system.times_root(self.parameters, matrix)

    def _solved(self, columns: slice) -> Floats:
        """Return combinations of ``[T, y]``: some columns, less their fit by the earlier ones."""
        places = np.arange(len(self._lower))
        chosen = 1.0 * (places[:, None] == places[columns])
        return self._times_root(np.ascontiguousarray(triangular(self._lower, chosen, True)))

    @cached_property
    def _residual(self) -> Floats:
        """The combination of ``[T, y]`` that is e over the root of the scale."""
        return self._solved(slice(-1, None))[:, 0] * np.sqrt(self.df)

    @cached_property
    def _inverse(self) -> Floats:
        """Q."""
        return self.problem.system.precision.pattern.matrix(self._inverted.values)

    @cached_property
    def _weighted(self) -> Floats:
        """Py over the root of the scale."""
        return self._inverse @ (self.problem.columns @ self._residual)

    @property
    def coef(self) -> Floats:
        """What generalized least squares adds to the coordinates of the least-squares fit."""
        coef = -self._residual[self._absorbed : -1] / self._residual[-1]
        return self.problem.to_coordinates @ coef

    @property
    def unit_totals(self) -> list[Floats]:
        """Z'Py, as an (effects, units) array for each set of effects."""
        return self.problem.system.unit_totals(self._weighted * np.sqrt(self.scale))

    @cached_property
    def _fixed(self) -> Floats:
        return self._solved(slice(self._absorbed, -1))

    @cached_property
    def root(self) -> Floats:
        """A matrix B such that B B' is the inverse of X'H^-1 X."""
        return self.problem.to_coordinates @ self._fixed[self._absorbed : -1]

    @cached_property
    def gradient(self) -> Floats:
        """The derivatives of half the deviance."""
        size = len(self._lower) - 1 if self.restricted else self._absorbed
        middle = np.zeros(self._lower.shape)
        if size:
            half = lapack.dpotri(self._lower[:size, :size], lower=1)[0]
            np.add(half, half.T, out=middle[:size, :size])
            middle[np.diag_indices(size)] /= 2
        outside = self.problem.system.outside
        shrinkage = [middle[at[:, None], at].mean(axis=2) for _, at in outside]
        self._times_root(self._times_root(middle).T)
        border = np.zeros(len(self.parameters))
        for (effects, places), kept in zip(outside, shrinkage, strict=True):
            totals = (self.problem.columns.T @ self._weighted)[places]
            slopes = self._traces(effects, places, kept, middle) - totals @ totals.T
            np.add.at(border, effects.index, slopes)
        middle += np.outer(self._residual, self._residual)
        return (border + self._inverted.gradient(self.problem.products.sums(middle))) / 2

    def _traces(self, effects: EffectSet, places: Ints, kept: Floats, middle: Floats) -> Floats:
        """Sum, over the units of a set of effects in the border, their blocks of Z'PZ."""
        learned = np.eye(len(kept)) - kept
        if np.linalg.eigvalsh(learned)[0] > 1e-5:
            undo = np.linalg.inv(effects.root(self.parameters))
            return places.shape[1] * undo @ learned @ undo
        # Near a variance of zero that is 0 / 0. This way is slower, and poor at a large variance.
        columns = self.problem.columns
        rows = [(columns[:, at].T @ self._inverse @ columns).tocsr() for at in places]
        traces = np.empty(kept.shape)
        for e, f in np.ndindex(kept.shape):
            traces[e, f] = rows[e][:, places[f]].trace() - rows[f].multiply(rows[e] @ middle).sum()
        return traces

    def _changes(self, directions: Floats, matrix: Floats) -> Iterator[Floats]:
        """Multiply a matrix by the derivative of H along each row of `directions`."""
        system = self.problem.system
        totals = system.border.T @ matrix
        for some in np.array_split(directions, 1 + len(directions) * matrix.size // _CHUNK):
            inside = self._inverted.derivatives_times(some, matrix) if len(some) else []
            for direction, changed in zip(some, inside, strict=True):
                if system.outside:
                    mixed = np.zeros(totals.shape)
                    for effects, places in system.outside:
                        mixed[places] = np.tensordot(direction[effects.index], totals[places], 1)
                    changed = changed + system.border @ mixed
                yield changed

    def _in_projection(self, matrix: Floats) -> Floats:
        """Return M'PM."""
        weighted = self._inverse @ matrix
        taken = triangular(self._lower, self._times_root(self.problem.columns.T @ weighted))[:-1]
        return matrix.T @ weighted - taken.T @ taken

    @cached_property
    def scoring(self) -> Floats:
        """The average of the observed and the expected information, if H is linear."""
        changes = np.hstack(
            list(self._changes(np.eye(len(self.parameters)), self._weighted[:, None]))
        )
        return bordered(self._in_projection(changes), self._weighted @ changes, self.df) / 2

    @cached_property
    def observed(self) -> Floats:
        """The observed information."""
        domain, scoring = self.problem.domain, self.scoring
        errors = np.maximum(np.diag(scoring)[:-1], 1e-300) ** -0.5
        reach = np.minimum(np.maximum(np.abs(self.parameters), 1), domain.room(self.parameters))
        # A large sample's likelihood is nearly quadratic, so differences on one side serve.
        steps = np.minimum(errors, reach) * (3e-4 if self.small else 1e-4)
        centre = domain.interior(self.parameters, steps)
        here = self if np.array_equal(centre, self.parameters) else self.at(centre)
        rows = []
        for step, size in zip(np.diag(steps), steps, strict=True):
            below = self.at(centre - step) if self.small else here
            change = self.at(centre + step).gradient - below.gradient
            rows.append(change / size / (1 + self.small))
        edge, corner = scoring[-1, :-1], scoring[-1, -1]
        return bordered(np.array(rows) + np.outer(edge, edge) / corner, edge, corner)

    @cached_property
    def expected(self) -> Floats:
        """The expected information if H is linear. Otherwise the average one stands in."""
        if not self.problem.is_linear:
            return self.scoring
        both = 2 * self.scoring - self.observed
        return bordered(both[:-1, :-1], both[-1, :-1] + self.gradient, both[-1, -1])

    @cached_property
    def _influence(self) -> Floats:
        """H^-1 X B."""
        return self._inverse @ (self.problem.columns @ self._fixed)

    def slopes(self) -> Iterator[Floats]:
        """Yield F'H[k] F for each parameter, where F = H^-1 X B."""
        for changed in self._changes(np.eye(len(self.parameters)), self._influence):
            rows = np.flatnonzero(np.einsum("ij,ij->i", changed, changed))
            yield self._influence[rows].T @ changed[rows]

    def inflation(self, direction: Floats) -> Floats:
        """Return F'D P D F, where D is the derivative of H along a direction of the parameters."""
        return self._in_projection(next(self._changes(direction[None], self._influence)))
