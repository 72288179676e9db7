"""Tune by the false selection rate (Bondell and Reich, section 5.2).

Splitting a cell at random adds a difference that is known to be zero. Its column is orthogonal to
the rest of the model and is weighted by its norm, so its estimate is a soft threshold of one
standardised contrast `z`: it is selected when ``|z| > lam``, and then uses ``|z| - lam`` of the
bound. No model has to be solved again.
"""

import numpy as np

from casanova.arrays import Floats
from casanova.exceptions import CasanovaError
from casanova.linear.basis import times
from casanova.linear.sample import Sample, number_cells
from casanova.penalized.loss import Loss
from casanova.penalized.options import Settings
from casanova.penalized.path import Path

SPLITS = 50


def check(loss: Loss, rows: Sample) -> None:
    """Explain why the rule does not apply, if it does not."""
    options = loss.space.options
    if len(number_cells(rows.codes, loss.space.design.sizes, len(rows.y))[1]) == len(rows.y):
        reason = (
            "it splits cells to make differences that are known to be zero, which needs "
            "replication, and every cell here has one row"
        )
    elif options.adaptive:
        reason = (
            "adaptive weights would differ for every split of the cells, and with them the "
            "meaning of t. Build the model with adaptive=False"
        )
    elif options.penalty != "cas":
        reason = "only the CAS weights put the added differences on the scale of the real ones"
    else:
        return
    raise CasanovaError(f'criterion="fsr" does not apply: {reason}. "bic" and "pbic" do apply.')


def _contrasts(loss: Loss, rows: Sample, rng: np.random.Generator) -> Floats:
    """Return |z| for each split (rows) of each replicated cell (columns)."""
    space = loss.space
    residual = rows.y - times(
        *space.columns(rows.codes, rows.numerics), loss.complete(loss.problem.ols)
    )
    cell = number_cells(rows.codes, space.design.sizes, len(rows.y))[0]
    order = np.lexsort([rows.y, cell])
    cell, residual, weight = cell[order], residual[order], rows.weight[order]
    counts = np.bincount(cell)
    # An odd cell splits unequally; the standardised contrast allows for that.
    half = 2 * cell + (np.arange(len(cell)) - np.searchsorted(cell, cell) < counts[cell] // 2)
    found = []
    for _ in range(1 if counts.max() == 2 else SPLITS):
        dealt = np.lexsort([rng.random(len(cell)), cell])
        weights, totals = (
            np.bincount(half, v[dealt], 2 * len(counts)).reshape(-1, 2)[counts > 1]
            for v in (weight, weight * residual)
        )
        found.append(np.abs(np.diff(totals / weights)[:, 0]) / np.sqrt((1 / weights).sum(axis=1)))
    return np.array(found)


def control(path: Path, rows: Sample, settings: Settings) -> int:
    """Add the estimated rate to `path`, and return the largest model that keeps it."""
    trace, penalty = path.trace, path.problem.penalty
    selected = np.zeros(len(trace.t))
    splits = np.sort(_contrasts(path.loss, rows, np.random.default_rng(settings.seed)))
    for z in splits:
        # The bound that the model with the added differences reaches at each lam.
        lam = np.union1d(trace.lam, z)
        above = np.searchsorted(z, lam, side="right")
        tails = np.append(np.cumsum(z[::-1])[::-1], 0.0)
        bound = np.interp(lam, trace.lam, trace.t) + tails[above] - lam * (len(z) - above)
        matched = np.interp(trace.t, bound[::-1], lam[::-1])
        selected += (len(z) - np.searchsorted(z, matched, side="right")) / splits.size
    apart = np.array([(ties[penalty.plus] != ties[penalty.minus]).sum() for ties in trace.ties])
    rate = (len(penalty.plus) - apart) * selected / (1 + apart)
    path.extra["fsr"] = rate
    # Towards the full model the estimate falls to zero only because no pair is left merged.
    start = int(np.argmax(rate)) if rate.max() > settings.rate else 0
    return start + int(np.argmax(np.append(rate[start:-1] <= settings.rate, True)))
