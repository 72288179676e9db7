"""Order the random effects so that their cross-products fall into small dense blocks.

Two units meet if they share a row. In ``(1 | subject) + (1 | subject:day)`` only the units of one
subject meet, so Z'WZ has a block for each subject, and the work grows with their number. A crossed
``(1 | rater)`` would join all the blocks into one. Its few units are set aside as a border::

    subject 1   # # #           | # #
                # # .           | # .
                # . #           | . #
    subject 2           # # #   | # #
                        # # .   | # #
                        # . #   | # .
                ----------------+----
    raters      # # .   # # #   | # .
                # . #   # # .   | . #

The same serves a few sites above many subjects. Blocks of one size are stacked, and solved at once.

With slopes, a unit has several columns, and G joins each to the others. G is kept as a sum over
*shifts*: shift d joins a unit's effect e to its effect e + d, counted round. For an intercept and
a slope with variances a and b and covariance c::

    G = | a c | = diag(a, b) + diag(c, c) | 0 1 |
        | c b |                           | 1 0 |
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from casanova.arrays import Floats, Ints
from casanova.exceptions import CasanovaError
from casanova.linear.mixed.clusters import linked_units
from casanova.linear.mixed.random_effects import EffectColumns, RandomEffects
from casanova.linear.sample import Sample

# The numbers in the blocks, the border and the fixed columns. A fit holds about eight such sets.
MAX_ENTRIES = 25_000_000
# Up to this many effects, one block is quicker than looking for several.
FEW = 60


def _split(columns: Sequence[EffectColumns], fixed: int) -> list[Ints]:
    """Choose the cheapest border that fits. Return each unit's block, or -1 in the border."""
    effects, units = np.array([part.shape for part in columns]).T
    sizes = effects * units
    total, order = int(sizes.sum()), np.argsort(sizes, kind="stable")
    if total <= FEW:
        return [np.zeros(count, int) for count in units]
    best, least, smallest = None, np.inf, np.inf
    for cut in range(len(order)):
        inner = order[cut:]
        blocks = linked_units([columns[k].unit for k in inner])
        sides = np.bincount(np.concatenate(blocks), np.repeat(effects[inner], units[inner]))
        width = float(sizes[order[:cut]].sum() + fixed)
        entries = float(sides @ sides + (total + fixed) * width)
        work = float(sides**2 @ (sides + width) + total * width**2)
        smallest = min(smallest, entries)
        if entries <= MAX_ENTRIES and work < least:
            best, least = dict(zip(inner, blocks, strict=True)), work
        if total * (width + sizes[order[cut]]) ** 2 >= least:
            break
    if best is None:
        raise CasanovaError(
            f"The mixed model is too large: its {total:,} random effects and {fixed:,} fixed "
            f"parameters need {smallest:,.0f} cross-products, above the limit of {MAX_ENTRIES:,}. "
            "Drop a crossed random term or a fixed interaction, or average the rows of the "
            "smallest units."
        )
    return [best.get(k, np.full(count, -1)) for k, count in enumerate(units)]


class Layout:
    """The columns of Z, in blocks and then the border. It does not depend on the weights.

    Parameters
    ----------
    random : RandomEffects
    sample : Sample
    fixed : int
        The number of fixed columns, which bears on the best border.

    Attributes
    ----------
    matrix : (rows, size) sparse array
        Z, with its columns in the new order.
    places : list of (effects, units) arrays
        For each set of effects, the places of its columns.
    size, inner : int
        The number of columns, and of those that are in blocks.
    stacks : list of (int, int)
        The first column and the side of each stack of equal blocks.
    partners : (shifts, size) array
        The column that each shift joins to each column.
    members : (shifts, parameters, size) array
        Ones where that entry of G is that parameter.
    """

    def __init__(self, random: RandomEffects, sample: Sample, fixed: int) -> None:
        self.random, columns = random, random.columns(sample)
        shapes = [part.shape for part in columns]
        blocks = zip(_split(columns, fixed), shapes, strict=True)
        block = np.concatenate([np.tile(own, effects) for own, (effects, _) in blocks])
        self.size, self.inner = len(block), int((block >= 0).sum())
        side = np.where(block < 0, self.size + 1, np.bincount(block + 1)[block + 1])
        order = np.lexsort([block, side])
        places = np.split(np.argsort(order), np.cumsum(np.prod(shapes, axis=1))[:-1])
        self.places = [place.reshape(shape) for place, shape in zip(places, shapes, strict=True)]
        sides, starts = np.unique(side[order][: self.inner], return_index=True)
        self.stacks = list(zip(starts.tolist(), sides.tolist(), strict=True))

        pairs = zip(self.places, columns, strict=True)
        index = np.vstack([place[:, part.unit] for place, part in pairs])
        values = np.vstack([part.values for part in columns])
        pointers = np.arange(len(sample.y) + 1) * len(index)
        shape = len(sample.y), self.size
        self.matrix = sparse.csr_array((values.T.ravel(), index.T.ravel(), pointers), shape)

        shifts = max(effects for effects, _ in shapes)
        self.partners = np.tile(np.arange(self.size), (shifts, 1))
        self.members = np.zeros((shifts, random.size, self.size))
        for effects, place in zip(random.sets, self.places, strict=True):
            for e, f in np.ndindex(effects.index.shape):
                shift = (f - e) % len(place)
                self.partners[shift, place[e]] = place[f]
                self.members[shift, effects.index[e, f], place[e]] = 1.0

    def weighted(self, weight: Floats) -> sparse.csr_array:
        """Return WZ."""
        matrix = self.matrix
        values = matrix.data * np.repeat(weight, np.diff(matrix.indptr))
        return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)

    def spans(self) -> Iterator[tuple[slice, int]]:
        """Yield the columns and the side of each stack of blocks."""
        stops = [*(start for start, _ in self.stacks[1:]), self.inner]
        for (start, side), stop in zip(self.stacks, stops, strict=True):
            yield slice(start, stop), side

    def by_block(self, values: Floats) -> Iterator[Floats]:
        """Cut a (size, k) array into one (blocks, side, k) array for each stack."""
        for span, side in self.spans():
            yield values[span].reshape((span.stop - span.start) // side, side, values.shape[1])

    def shifted(self, shift: int, values: Floats, start: int = 0) -> Floats:
        """Give each row of `values` that of its partner. The rows are columns from `start` on."""
        return (
            values[self.partners[shift, start : start + len(values)] - start] if shift else values
        )

    def covariance_times(self, parameters: Floats, values: Floats, start: int = 0) -> Floats:
        """Multiply by G an array whose rows are the columns from `start` on, in whole units."""
        entries = parameters @ self.members[:, :, start : start + len(values)]
        product = entries[0, :, None] * values
        for shift in range(1, len(entries)):
            product += entries[shift, :, None] * self.shifted(shift, values, start)
        return product

    def paired(self, left: Floats, right: Floats) -> Floats:
        """Return ``tr(left' G[k] right)`` for the derivative G[k] of G in each parameter."""
        products = [
            np.einsum("ij,ij->i", left, self.shifted(shift, right))
            for shift in range(len(self.members))
        ]
        return np.einsum("dkq,dq->k", self.members[:, :, : len(left)], products)


def unstack(stacks: Sequence[Floats]) -> Floats:
    """Undo `Layout.by_block`."""
    return np.concatenate([stack.reshape(-1, stack.shape[2]) for stack in stacks])
