"""Every reason that the package knows to distrust an analysis."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from casanova.design.doubt import Doubt
from casanova.exceptions import CasanovaError
from casanova.inference.doubts.error_terms import error_term_doubts
from casanova.inference.doubts.outliers import outlier_doubts
from casanova.inference.doubts.proxy import LeastSquaresProxy
from casanova.inference.doubts.sphericity import sphericity_doubts
from casanova.inference.doubts.variances import variance_doubts
from casanova.models.fitted import Fitted
from casanova.models.model import Model


def find_doubts(model: Model, fit: Fitted) -> list[Doubt]:
    """Gather the doubts about the data and about `fit`, which is the full fit of `model`."""
    with np.errstate(all="ignore"):
        return [*model.design.doubts, *fit.doubts, *_from_residuals(model, fit)]


def concerning(doubts: Iterable[Doubt], factors: Sequence[str]) -> list[str]:
    """Return the messages that belong under a table of these factors."""
    return [d.message for d in doubts if not d.factors or set(d.factors) & set(factors)]


def _from_residuals(model: Model, fit: Fitted) -> list[Doubt]:
    """Check each assumption about the errors that neither the model nor the fit has given up."""
    cells = model.design.cells
    if fit.df_resid < 1 or not np.isfinite(fit.predictor).any():
        return []
    proxy = LeastSquaresProxy(model, fit)
    outliers = _attempt(outlier_doubts, proxy)
    if cells.positions is not None or "correlation" in fit.robust_to:
        return outliers
    doubts = outliers + _attempt(error_term_doubts, proxy)
    # An outlier, or a wrong correlation, makes variances look unequal too. Name only the cause.
    if outliers or cells.variance_group is not None or not np.isfinite(fit.residual_variance):
        return doubts
    if all(slopes is None for slopes in cells.slopes):
        doubts += _attempt(sphericity_doubts, model.design)
    if doubts or "unequal variances" in fit.robust_to:
        return doubts
    return _attempt(variance_doubts, proxy)


def _attempt(check: Callable[[Any], list[Doubt]], subject: Any) -> list[Doubt]:
    """Run a check. One that does not apply to the design, or is too large for it, finds nothing."""
    try:
        return check(subject)
    except (CasanovaError, np.linalg.LinAlgError):
        return []
