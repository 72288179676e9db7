"""The figures that go beneath a table of means: CV, SED, LSD and HSD."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from casanova.exceptions import check_fraction
from casanova.inference.comparisons import Pairs
from casanova.inference.functions import explain_missing
from casanova.inference.layout import MeansLayout
from casanova.inference.scale import Scale
from casanova.models.fitted import Fitted


def grand_mean(fit: Fitted) -> float:
    """Return the weighted mean of the response, as the formula has it."""
    cells = fit.design.cells
    if fit.link and cells.offset is not None:  # As the means are, it is taken at an offset of zero.
        constant = fit.refits.submodel([]).fitted[:1] if fit.design.has_constant else np.nan
        return float(np.mean(fit.link.inverse(constant)))
    return float(np.average(cells.y, weights=cells.weight)) + fit.design.shift


def variation(fit: Fitted) -> float:
    """Return the residual standard deviation of a row of average weight, in per cent of the mean.

    It is missing unless the errors are normal and the mean is clearly above zero.
    """
    cells, mean = fit.design.cells, grand_mean(fit)
    if fit.link or np.isinf(fit.df) or mean <= 1e-9 * fit.spread:
        return np.nan
    return 100 * float(np.sqrt(fit.scale * cells.nobs / cells.weight.sum())) / mean


def figures(fit: Fitted, families: Sequence[Pairs], alpha: float) -> pd.Series:
    """Average each pair's standard error and least significant differences."""
    se = np.concatenate([pairs.se for pairs in families])
    known, found = np.isfinite(se), {"grand_mean": grand_mean(fit), "cv": variation(fit)}
    if known.any():
        found |= {"sed": se[known].mean(), "sed_min": se[known].min(), "sed_max": se[known].max()}
        for name, method in (("lsd", "none"), ("hsd", "tukey")):
            margins = [pairs.se * pairs.multiplier(method, alpha) for pairs in families]
            found[name] = np.concatenate(margins)[known].mean()
    return pd.Series(found, ["grand_mean", "cv", "sed", "sed_min", "sed_max", "lsd", "hsd"], float)


def precision(layout: MeansLayout, alpha: float) -> pd.Series:
    """Return the figures of the pairs within each family."""
    check_fraction("alpha", alpha)
    fit = layout.fit
    fit.require_error()
    families = [layout.pairs(members, "none") for members in layout.slices]
    diff, se = np.hstack([(pairs.diff, pairs.se) for pairs in families])
    missing = explain_missing(fit, f"comparisons of {layout.name}", diff, se)
    series = figures(fit, families, alpha).rename(layout.name)
    series.attrs["notes"] = [*missing, *filter(None, [Scale.of(fit).note, fit.caveat])]
    return series
