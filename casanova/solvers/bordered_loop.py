"""Solve for the groups of the CAS path when the hessian is `Bordered`, inside the path's loop.

Only the Schur complement is carried from knot to knot. A solve costs the number of levels times the
width of the border, which is so little that everything else is computed afresh, and gathers no
rounding error. A compiled loop cannot call `Absorbed`, so the solve is written out here.
"""

from typing import NamedTuple

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.solvers.compiled import axpy, dot, jit


class BorderState(NamedTuple):
    """The blocks of `Bordered`, with arrays that are changed in place.

    The levels inside are numbered `k`, and the entries of the border `i` and `j`. A *vector* has an
    entry for every level, and then for each free column. The unknowns of the border are its groups
    and the free columns, and `slot` gives the unknown of each of its entries.
    """

    first: int  # The first level inside.
    outside: Ints  # Where the border lies in a vector.
    diagonal: Floats
    cross: Floats
    corner: Floats
    schur: Floats
    lower: Floats  # The Cholesky factor of `schur`, added up within the border's groups.
    slot: Ints
    group_slot: Ints
    weight: Floats  # The sum of `diagonal` over each group inside.
    long: Floats  # Scratch space for vectors.
    short: Floats  # Scratch space for the border.


@jit
def regroup(s: BorderState, lower: Ints, upper: Ints, sign: float) -> None:
    """Update the Schur complement as two sets of levels merge (+1) or split (-1)."""
    if not s.first <= lower[0] < s.first + len(s.diagonal):
        return
    gap, below, above = s.short[0], 0.0, 0.0
    for k in lower:
        below += s.diagonal[k - s.first]
    for k in upper:
        above += s.diagonal[k - s.first]
    for i in range(len(gap)):
        gap[i] = 0.0
        for k in lower:
            gap[i] -= s.cross[i, k - s.first] / below
        for k in upper:
            gap[i] += s.cross[i, k - s.first] / above
    for i in range(len(gap)):
        axpy(s.schur[i], sign * below * above / (below + above) * gap[i], gap, len(gap))


@jit
def _factorise(s: BorderState, label: Ints) -> int:
    """Fill `slot`, `weight` and `lower` for the present groups, and count the slots."""
    width, slots = len(s.corner), 0
    for a in range(len(label)):
        s.weight[a], s.group_slot[a] = 0.0, -1
    for k in range(len(s.diagonal)):
        s.weight[label[s.first + k]] += s.diagonal[k]
    for i in range(width):
        if s.outside[i] >= len(label):
            s.slot[i], slots = slots, slots + 1
            continue
        a = label[s.outside[i]]
        if s.group_slot[a] < 0:
            s.group_slot[a], slots = slots, slots + 1
        s.slot[i] = s.group_slot[a]
    for i in range(slots):
        for j in range(slots):
            s.lower[i, j] = 0.0
    for i in range(width):
        for j in range(width):
            s.lower[s.slot[i], s.slot[j]] += s.schur[i, j]
    for i in range(slots):
        for j in range(i + 1):
            left = s.lower[i, j] - dot(s.lower[i, :j], s.lower[j, :j])
            s.lower[i, j] = np.sqrt(left) if i == j else left / s.lower[j, j]
    return slots


@jit
def _times(s: BorderState, vector: Floats, product: Floats) -> None:
    """Fill `product` with the bordered matrix times `vector`."""
    size, border = len(s.diagonal), s.short[0]
    inside, into = vector[s.first : s.first + size], product[s.first : s.first + size]
    for k in range(size):
        into[k] = s.diagonal[k] * inside[k]
    for i in range(len(border)):
        border[i] = vector[s.outside[i]]
    for i in range(len(border)):
        axpy(into, border[i], s.cross[i], size)
        product[s.outside[i]] = dot(s.cross[i], inside) + dot(s.corner[i], border)


@jit
def _average(s: BorderState, label: Ints, values: Floats) -> None:
    """Replace each of the `values` inside by its group's sum, divided by the group's weight."""
    sums = s.long[3]
    for a in range(len(sums)):
        sums[a] = 0.0
    for k in range(len(values)):
        sums[label[k]] += values[k]
    for k in range(len(values)):
        values[k] = sums[label[k]] / s.weight[label[k]]


@jit
def _solve(s: BorderState, label: Ints, slots: int, load: Floats, vector: Floats) -> None:
    """Solve the groups' normal equations for the right side `load`, and fill `vector`."""
    size, z = len(s.diagonal), s.short[1]
    inside, own = vector[s.first : s.first + size], label[s.first : s.first + size]
    for k in range(size):
        inside[k] = load[s.first + k]
    _average(s, own, inside)
    for i in range(slots):
        z[i] = 0.0
    for i in range(len(s.corner)):
        z[s.slot[i]] += load[s.outside[i]] - dot(s.cross[i], inside)
    for i in range(slots):
        z[i] = (z[i] - dot(s.lower[i, :i], z[:i])) / s.lower[i, i]
    for i in range(slots - 1, -1, -1):
        z[i] /= s.lower[i, i]
        axpy(z, -z[i], s.lower[i], i)
    for k in range(size):
        inside[k] = load[s.first + k]
    for i in range(len(s.corner)):
        vector[s.outside[i]] = z[s.slot[i]]
        axpy(inside, -z[s.slot[i]], s.cross[i], size)
    _average(s, own, inside)


@jit
def settle(
    s: BorderState,
    label: Ints,
    head: Ints,
    ols: Floats,
    pull: Floats,
    base: Floats,
    slope: Floats,
    grad0: Floats,
    grad1: Floats,
) -> None:
    """Compute `base`, `slope`, `grad0` and `grad1` of `FusionState` for the present groups."""
    slots, levels = _factorise(s, label), len(label)
    vector, load, product = s.long[0], s.long[1], s.long[2]
    # Subtracting one level of each group keeps the digits of tiny differences within the group.
    for k in range(len(vector)):
        vector[k] = ols[k] - ols[head[label[k]]] if k < levels else 0.0
    _times(s, vector, load)
    _solve(s, label, slots, load, vector)
    _times(s, vector, product)
    for a in range(len(head)):
        base[a] = ols[head[a]] + vector[head[a]]
    for k in range(levels):
        grad0[k] = load[k] - product[k]
    for k in range(len(load)):
        load[k] = pull[k] if k < levels else 0.0
    _solve(s, label, slots, load, vector)
    _times(s, vector, product)
    for a in range(len(head)):
        slope[a] = vector[head[a]]
    for k in range(levels):
        grad1[k] = product[k]
