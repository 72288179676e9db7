"""Every reason that the package knows to distrust an analysis."""

from collections.abc import Iterable, Sequence

from casanova.design.doubt import Doubt
from casanova.models.fitted import Fitted
from casanova.models.model import Model


def find_doubts(model: Model, fit: Fitted) -> list[Doubt]:
    """Gather the doubts about the data and about `fit`, which is the full fit of `model`."""
    return [*model.design.doubts, *fit.doubts]


def concerning(doubts: Iterable[Doubt], factors: Sequence[str]) -> list[str]:
    """Return the messages that belong under a table of these factors."""
    return [d.message for d in doubts if not d.factors or set(d.factors) & set(factors)]
