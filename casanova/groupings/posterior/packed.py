"""The flat arrays on which `fits_loop` and `fits_numpy` do least squares under a grouping."""

from typing import NamedTuple

from casanova.arrays import Bools, Floats, Ints

# A column is aliased if the columns before it leave less than this share of its sum of squares.
ALIASED = 1e-10


class PackedTables(NamedTuple):
    """Tables of cells, end to end. The cells of the first `blocks` are the model's columns."""

    blocks: int
    start: Ints  # The first cell of each table, and last the number of cells.
    factors: Ints  # (tables, most factors): the factors of each table, padded with -1.
    levels: Ints  # (cells, most factors): where each cell's levels are in a packed partition.
    observed: Bools  # Whether each cell has data.
    penalty: Floats  # For each table, what one merged cell with data adds to the score.
    level_start: Ints  # Where each factor's levels start in a packed partition.
    first: Ints  # Added to a level's label, this numbers the groups of all factors together.
    reward: Floats  # At level_start + s - 1: what a group of s levels takes off the score.


class SparseEquations(NamedTuple):
    """The normal equations: the entries of the upper triangle of X'WX, and X'Wy."""

    row: Ints
    column: Ints
    value: Floats
    right: Floats
    diagonal: bool  # Whether the columns within each block are orthogonal.


class FitWorkspace(NamedTuple):
    """Scratch arrays for one fit, since the compiled loops may not allocate."""

    number: Ints  # Each cell's number among its table's merged cells; -1 if that has no data.
    width: Ints  # The number of merged cells with data in each table.
    key: Ints  # For each cell, the labels of its levels combined into one number.
    lookup: Ints  # The merged cell of each key. All are -1 between calls.
    radix: Ints  # The number of labels that each factor uses.
    size: Ints  # The number of levels in each group.
    place: Ints  # The row that each column has in the merged equations.
    matrix: Floats  # The dense columns of the merged equations and their right side, row by row.
    pivot: Floats
    solution: Floats
