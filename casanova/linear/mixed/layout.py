"""Order the random units so that their cross-products fall into small dense blocks.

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
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from casanova.arrays import Floats, Ints
from casanova.exceptions import CasanovaError

# The numbers in the blocks, the border and the fixed columns. A fit holds about eight such sets.
MAX_ENTRIES = 25_000_000
# Up to this many units, one block is quicker than looking for several.
FEW = 60


def _split(units: Sequence[Ints], term: Ints, columns: int) -> Ints:
    """Choose the cheapest border that fits. Return each unit's block, or -1 in the border."""
    if len(term) <= FEW:
        return np.zeros(len(term), int)
    sizes = np.bincount(term)
    order = np.argsort(sizes, kind="stable")
    best, least, smallest = None, np.inf, np.inf
    for cut in range(len(order)):
        # Linking each inner unit of a row to one of them joins them all.
        inner = [units[k] for k in order[cut:]]
        ends = np.concatenate(inner), np.tile(inner[-1], len(inner))
        graph = sparse.coo_array((np.ones(len(ends[0]), bool), ends), (len(term), len(term)))
        block = connected_components(graph, directed=False)[1]
        block[np.isin(term, order[:cut])] = -1
        sides = np.bincount(block[block >= 0]).astype(float)
        width = float(sizes[order[:cut]].sum() + columns)
        entries = sides @ sides + (len(term) + columns) * width
        work = sides**2 @ (sides + width) + len(term) * width**2
        smallest = min(smallest, entries)
        if entries <= MAX_ENTRIES and work < least:
            best, least = block, work
        if len(term) * (width + sizes[order[cut]]) ** 2 >= least:
            break
    if best is None:
        raise CasanovaError(
            f"The mixed model is too large: its {len(term):,} random units and {columns:,} fixed "
            f"parameters need {smallest:,.0f} cross-products, above the limit of {MAX_ENTRIES:,}. "
            "Drop a crossed random term or a fixed interaction, or average the rows of the "
            "smallest units."
        )
    return best


class Layout:
    """The random units of all terms, in blocks and then the border.

    Parameters
    ----------
    units : sequence of (rows,) arrays
        For each term, each row's unit.
    weight : (rows,) array
    columns : int
        The number of fixed columns, which bears on the best border.

    Attributes
    ----------
    matrix, weighted : (rows, units) sparse arrays
        Z, with its columns in the new order, and WZ.
    totals, term : (units,) arrays
        The weight and the term of each column.
    member : (terms, units) array
        `term`, as indicators.
    places : list of arrays
        For each term, the column of each of its units.
    inner : int
        The number of units in blocks.
    blocks : list of (blocks, side, side) arrays
        Z'WZ of those units.
    border : (units, border) array
        The other columns of Z'WZ.
    """

    def __init__(self, units: Sequence[Ints], weight: Floats, columns: int) -> None:
        sizes = [int(unit.max()) + 1 for unit in units]
        starts, count = np.cumsum([0, *sizes]), sum(sizes)
        units = [unit + start for unit, start in zip(units, starts, strict=False)]
        term = np.repeat(np.arange(len(sizes)), sizes)
        block = _split(units, term, columns)
        side = np.where(block < 0, count + 1, np.bincount(block + 1)[block + 1])
        order = np.lexsort([block, side])
        place = np.argsort(order)
        self.term, self.inner = term[order], int((block >= 0).sum())
        self.member = (self.term == np.arange(len(sizes))[:, None]).astype(float)
        self.places = np.split(place, starts[1:-1])

        index = np.column_stack([place[unit] for unit in units]).ravel()
        pointers = np.arange(len(weight) + 1) * len(units)
        shape = len(weight), count
        self.matrix = sparse.csr_array((np.ones(len(index)), index, pointers), shape)
        self.weighted = sparse.csr_array((np.repeat(weight, len(units)), index, pointers), shape)
        self.totals = np.bincount(index, self.weighted.data, count)
        products = (self.matrix.T @ self.weighted).tocoo()
        row, column, value = products.row, products.col, products.data
        self.border = np.zeros((count, count - self.inner))
        edge = column >= self.inner
        self.border[row[edge], column[edge] - self.inner] = value[edge]
        self.blocks, start = list[Floats](), 0
        for width, length in zip(*np.unique(side[block >= 0], return_counts=True), strict=True):
            here = (row >= start) & (row < start + length) & ~edge
            stack = np.zeros((length, width))
            stack[row[here] - start, (column[here] - start) % width] = value[here]
            self.blocks.append(stack.reshape(-1, width, width))
            start += length

    def by_block(self, values: Floats) -> Iterator[Floats]:
        """Cut a (units, k) array into one (blocks, side, k) array for each of `blocks`."""
        start = 0
        for stack in self.blocks:
            stop = start + stack.shape[0] * stack.shape[1]
            yield values[start:stop].reshape(*stack.shape[:2], values.shape[1])
            start = stop


def unstack(stacks: Sequence[Floats]) -> Floats:
    """Undo `Layout.by_block`."""
    return np.concatenate([stack.reshape(-1, stack.shape[2]) for stack in stacks])
