"""What a model says about itself, for summaries, reports and diagnostic plots."""

from typing import NamedTuple

from casanova.arrays import Floats


class Fact(NamedTuple):
    """One line at the head of a summary: a value, to some significant `digits`, and any df."""

    name: str
    value: float | str
    digits: int = 4
    df: int | None = None


class Description(NamedTuple):
    """How a model is named wherever its results are shown.

    Attributes
    ----------
    sentence : str
        The model and its method, to follow "We fitted" in a report.
    headline : str
        The few words that end the ``repr`` of its results.
    facts : tuple of Fact
        The distribution of the response, which every fit of the design shares.
    criteria : tuple of str
        The information criteria that a summary shows.
    """

    sentence: str
    headline: str
    facts: tuple[Fact, ...] = ()
    criteria: tuple[str, ...] = ("bic",)


class Diagnostics(NamedTuple):
    """Residuals that are independent, with one variance, if the model is right.

    Attributes
    ----------
    fitted, residuals : (rows,) arrays
        The fitted mean of each row on the scale of the response, and its residual.
    name : str
        What an axis calls these residuals.
    """

    fitted: Floats
    residuals: Floats
    name: str


class PredictedEffects(NamedTuple):
    """The best linear unbiased predictions (BLUPs) of a random term's intercepts.

    Attributes
    ----------
    values : (units,) array
    covariance : (units, units) array
        The covariance of the errors of prediction. It allows for the estimated fixed effects.
    variance : float
        The variance of the random intercepts.
    """

    values: Floats
    covariance: Floats
    variance: float
