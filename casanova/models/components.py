"""The estimated variances and correlations of a model's errors, with their names."""

from typing import NamedTuple


class Variance(NamedTuple):
    """One variance component, and the number of units or rows that vary by it."""

    name: str
    value: float
    units: int


class Components(NamedTuple):
    """Everything that a model estimated about its covariance.

    Attributes
    ----------
    variances : list of Variance
        Those of the random terms and slopes, then those of the residuals.
    correlations : dict
        Each correlation, by its name.
    method : str
        How they were estimated, such as "REML".
    notes : tuple of str
        What a summary says under their table.
    """

    variances: list[Variance]
    correlations: dict[str, float]
    method: str
    notes: tuple[str, ...] = ()
