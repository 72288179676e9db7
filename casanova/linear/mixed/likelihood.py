"""The likelihood at given covariance parameters, as the optimizer and the tests of df see it.

Let P be the inverse of H less its projection on the fixed columns X, r = y'Py, and v the residual
degrees of freedom. With the scale at its best value r / v, minus twice the restricted (REML) log
likelihood is, but for a constant::

    log |H| + log |X'H^-1 X| + v log r

Maximum likelihood leaves out the second term, and takes v to be the number of rows. If H[k] is the
derivative of H in parameter k, the derivative of either is ``tr(P H[k]) - y'P H[k] P y / scale``,
with the inverse of H in the trace for maximum likelihood.

Matrices of information have a last row and column for the logarithm of the scale.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy import sparse

from casanova.arrays import Floats


class InverseCovariance(Protocol):
    """The inverse of H, for one sample and one value of the parameters."""

    def cross_products(self, columns: sparse.csr_array, y: Floats) -> Floats:
        """Return the cross-products, in the inverse of H, of some columns and last of `y`."""

    def unit_totals(self, residuals: Floats) -> list[Floats]:
        """Return Z'H^-1 times a vector, as an (effects, units) array for each set of effects."""


class Likelihood(ABC):
    """The likelihood at `parameters`, with the scale at its best value.

    X is the orthonormal coordinates of the least-squares fit, and y is that fit's residual, in
    which large fixed effects cost no digits.

    Attributes
    ----------
    ssr, df, scale : float
        r, v and their ratio.
    logdet : float
        The log determinant of H, plus that of the weights.
    deviance : float
        Minus twice the log likelihood, less the sum of the log weights.
    subspace : (rank, few) array or None
        Orthonormal directions, outside which generalized least squares is ordinary least squares.
        If they are given, `root`, `slopes` and `inflation` are in their coordinates.
    exact_information : bool
        Whether `scoring` is the expected information, and `observed` costs no more.
    small : bool
        Whether many more evaluations cost little.
    stiffness : float
        The largest variance of a unit's effect over that of the mean of its residuals. About as
        many digits as this has are lost.
    """

    subspace: Floats | None = None
    exact_information = True
    small = True
    stiffness = 0.0

    def __init__(
        self,
        parameters: Floats,
        *,
        restricted: bool,
        nobs: int,
        rank: int,
        ssr: float,
        logdet: float,
        fixed_logdet: float,
    ) -> None:
        self.parameters, self.restricted, self.nobs = parameters, restricted, nobs
        self.ssr, self.logdet, self.df = ssr, logdet, nobs - restricted * rank
        self.scale = ssr / self.df
        self.deviance = float(
            logdet + restricted * fixed_logdet + self.df * (np.log(2 * np.pi * self.scale) + 1)
        )

    @abstractmethod
    def at(self, parameters: Floats, restricted: bool | None = None) -> "Likelihood":
        """Return the likelihood at other parameters. Raise `LinAlgError` if H is not valid."""

    @property
    @abstractmethod
    def coef(self) -> Floats:
        """What generalized least squares adds to the coordinates of the least-squares fit."""

    @property
    @abstractmethod
    def root(self) -> Floats:
        """A matrix B such that B B' is the inverse of X'H^-1 X."""

    @property
    @abstractmethod
    def unit_totals(self) -> list[Floats]:
        """Z'Py, as an (effects, units) array for each set of effects. G times it is the BLUPs."""

    @property
    @abstractmethod
    def gradient(self) -> Floats:
        """The derivatives of half the deviance."""

    @property
    @abstractmethod
    def scoring(self) -> Floats:
        """An information matrix that is quick, and positive semi-definite everywhere."""

    @property
    @abstractmethod
    def observed(self) -> Floats:
        """The observed information."""

    @property
    def expected(self) -> Floats:
        """The expected information."""
        return self.scoring

    @abstractmethod
    def slopes(self) -> Iterator[Floats]:
        """Yield F'H[k] F for each parameter, where F = H^-1 X B."""

    @abstractmethod
    def inflation(self, direction: Floats) -> Floats:
        """Return F'D P D F, where D is the derivative of H along a direction of the parameters."""


def bordered(matrix: Floats, edge: Floats, corner: float) -> Floats:
    """Add the row and column of the scale to the information on the parameters."""
    whole = np.full((len(edge) + 1,) * 2, float(corner))
    whole[:-1, :-1], whole[-1, :-1], whole[:-1, -1] = (matrix + matrix.T) / 2, edge, edge
    return whole


def profiled(information: Floats) -> Floats:
    """Return the information on the parameters when the scale follows them."""
    edge = information[-1, :-1]
    return information[:-1, :-1] - np.outer(edge, edge) / information[-1, -1]
