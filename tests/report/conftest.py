import pytest

import casanova
from tests.helpers import BARLEY, load
from tests.report.samples import long_labels, trial


@pytest.fixture(scope="session")
def barley_fit():
    return casanova.penalized_anova(BARLEY, load("barley")).fit()


@pytest.fixture(scope="session")
def large_fit():
    data = trial(long_labels(200))
    return casanova.penalized_anova("y ~ g + block", data, unpenalized="block").fit()


@pytest.fixture
def pyplot():
    from matplotlib import pyplot

    return pyplot
