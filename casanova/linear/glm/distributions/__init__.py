"""The distributions of a response, one in each file.

To add a family, write a subclass of `Distribution` in a new file and list it here.
"""

from casanova.linear.glm.distributions.base import Distribution
from casanova.linear.glm.distributions.beta import Beta
from casanova.linear.glm.distributions.binomial import Binomial, QuasiBinomial
from casanova.linear.glm.distributions.gamma import Gamma
from casanova.linear.glm.distributions.gaussian import Gaussian
from casanova.linear.glm.distributions.negative_binomial import NegativeBinomial
from casanova.linear.glm.distributions.poisson import Poisson, QuasiPoisson

DISTRIBUTIONS: dict[str, Distribution] = {
    kind.name: kind()
    for kind in (
        Gaussian,
        Binomial,
        Poisson,
        QuasiBinomial,
        QuasiPoisson,
        NegativeBinomial,
        Gamma,
        Beta,
    )
}
