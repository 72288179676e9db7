import dask
import pytest

import casanova


@pytest.fixture(params=[casanova.anova, casanova.penalized_anova], ids=["classical", "penalized"])
def build(request):
    """Each model's constructor, since both must take data in the same way."""
    return request.param


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield
