"""Tune by the partition BIC: the BIC of the refit, plus twice the log of the ways to group."""

import numpy as np

from casanova.arrays import Floats
from casanova.penalized.groups import partitions, pbic
from casanova.penalized.tuning.criterion import Criterion
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.path import Path


class PartitionBIC(Criterion):
    """The best partition on the path is the start of a local search."""

    def values(self, path: Path) -> Floats:
        """Return its column in the table of a path."""
        return path.refits[0]

    def scores(self, path: Path) -> Floats:
        """Return what is minimised: infinite at the points that may not be selected."""
        return np.where(path.scorer.admissible(*path.refits[1:]), path.refits[0], np.inf)

    def score_of(self, fit: TunedFit) -> float:
        """Return the score of any fit."""
        return fit.scorer.refit(fit.partition).score

    def finish(self, fit: TunedFit) -> TunedFit:
        """Search from the path's best point."""
        return fit.replaced_by(pbic.improve(fit.scorer, fit.partition))

    def notes(self, fit: TunedFit) -> list[str]:
        """Return what a summary should say of its fit."""
        space = fit.scorer.space
        notes = [
            "The effects are least squares on the chosen groups; t is where the search started."
        ]
        whole = [
            space.design.factors[f].name
            for f in space.merging
            if 2 < len(fit.partition[f]) == partitions.count(fit.partition[f])
        ]
        if whole:
            notes.append(
                f"Nothing merged in {', '.join(whole)}. The partition BIC is biased against a few "
                "merges among levels that mostly differ, so compare it with BIC."
            )
        return notes
