"""The covariance of the residuals that ``variance=`` and ``correlation=`` ask for."""

from dataclasses import dataclass
from typing import Literal

from casanova.design.variables.random_terms import RandomTerm


@dataclass(frozen=True)
class Correlation:
    """How the residuals of one series are correlated. A series is a subject, or a whole field.

    The rows' series are in ``rows.series``, and their times or places in ``rows.positions``.

    Attributes
    ----------
    kind : {"ar1", "unstructured"}
    spelling : str
        The option, as the user wrote it.
    columns : tuple of str
        The column of times, or the two columns of a field's positions.
    series : RandomTerm or None
        The labels of the series, or None if all the rows are one series.
    occasions : tuple
        For "unstructured", the labels of the times, which `rows.positions` numbers from zero.
    nugget : bool
        Whether independent noise is added to an "ar1" correlation.
    """

    kind: Literal["ar1", "unstructured"]
    spelling: str
    columns: tuple[str, ...]
    series: RandomTerm | None = None
    occasions: tuple[object, ...] = ()
    nugget: bool = False


@dataclass(frozen=True)
class ResidualCovariance:
    """The residuals' covariance. It is false for independent residuals with one variance.

    Attributes
    ----------
    groups : RandomTerm or None
        The labels of the groups with a variance each, which `rows.variance_group` numbers.
    correlation : Correlation or None
    """

    groups: RandomTerm | None = None
    correlation: Correlation | None = None

    def __bool__(self) -> bool:
        return self.groups is not None or self.correlation is not None
