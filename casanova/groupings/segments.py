"""The best way to cut a sequence of weighted means into k runs, for every k."""

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.solvers.compiled import loop
from casanova.solvers.problem import Progress, silent
from casanova.solvers.recording import turns


@loop(
    lambda sums, cost, start, ascending, first, last: (
        (last - first) * len(cost) * (5 if ascending else len(cost))
    )
)
def _fill(sums: Floats, cost: Floats, start: Ints, ascending: bool, first: int, last: int) -> None:
    """Fill the rows `first` to `last` of the tables of the dynamic programme.

    ``cost[k, end]`` is the best value for k runs of the first `end` means, and ``start[k, end]`` is
    where the last of those runs starts. `sums` holds the cumulative weights and weighted means.
    """
    size = cost.shape[1] - 1
    for k in range(first, last):
        for end in range(size, k - 1, -1):
            low, high = k - 1, end - 1
            if ascending:
                # For sorted values the last cut moves right with k and with the end (Knuth).
                low = max(low, start[k - 1, end])
                high = high if end == size else max(low, min(high, start[k, end + 1]))
            for cut in range(low, high + 1):
                total = sums[1, end] - sums[1, cut]
                value = cost[k - 1, cut] - total * total / (sums[0, end] - sums[0, cut])
                if value < cost[k, end]:
                    cost[k, end], start[k, end] = value, cut


class Segments:
    """Dynamic programming over runs of `means`, in the order given.

    Attributes
    ----------
    within : array
        At index k, the smallest weighted sum of squares within k runs.
    """

    def __init__(self, means: Floats, weights: Floats, progress: Progress = silent) -> None:
        size = len(means)
        sums = np.zeros((2, size + 1))
        sums[:, 1:] = np.cumsum([weights, weights * means], axis=1)
        cost = np.full((size + 1, size + 1), np.inf)
        cost[0, 0] = weights @ means**2
        self._start = np.zeros((size + 1, size + 1), np.int32)
        ascending = bool((np.diff(means) >= 0).all())
        step = turns(size if ascending else size**2)
        for first in range(1, size + 1, step):
            _fill(sums, cost, self._start, ascending, first, min(first + step, size + 1))
            progress(None)
        self.within = np.maximum(cost[:, size], 0)

    def labels(self, runs: int) -> Ints:
        """Return the run that each mean is in, when there are this many `runs`."""
        end = len(self._start) - 1
        labels = np.empty(end, int)
        for k in range(runs, 0, -1):
            start = self._start[k, end]
            labels[start:end], end = k, start
        return labels
