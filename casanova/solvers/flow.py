"""Find a flow over the pairs of a merged group that holds it together, or the cut that splits it.

Say that two merged levels have residual gradients of 2 and -2, and that their pair has a capacity
of 3. A flow of 2 from the first to the second balances them. With a capacity of 1 no flow does, and
the cut between the two levels is where the group splits.

SciPy's maximum flow takes integer capacities only, and cannot start from the previous flow.
"""

from casanova.arrays import Floats, Ints
from casanova.solvers.compiled import jit


@jit
def route(
    weights: Floats, flow: Floats, net: Floats, excess: Floats, nodes: Ints, depth: Ints, tol: float
) -> int:
    """Push each positive `excess` towards the negative ones, keeping ``|flow| <= weights``.

    `net` is kept equal to the row sums of `flow`. `depth` is scratch space.

    Returns
    -------
    int
        ``len(nodes)`` on success. Otherwise `nodes` is reordered, and those from the returned
        position on have more excess than the pairs that leave them can carry.
    """
    size = len(nodes)
    while True:
        reached, surplus = 0, False
        for i in range(size):
            surplus = surplus or excess[nodes[i]] > tol
            if excess[nodes[i]] < -tol:
                nodes[i], nodes[reached] = nodes[reached], nodes[i]
                depth[reached] = 0
                reached += 1
        if reached == 0 or not surplus:
            return size
        # Breadth first, backwards from the deficits. Sorting in place keeps each layer together.
        sinks, head = reached, 0
        while head < reached < size:
            m = nodes[head]
            for i in range(reached, size):
                if flow[m, nodes[i]] > -weights[m, nodes[i]]:
                    nodes[i], nodes[reached] = nodes[reached], nodes[i]
                    depth[reached] = depth[head] + 1
                    reached += 1
            head += 1
        # Push from the farthest layer inwards, one layer at a time.
        moved, below = False, reached - 1
        for i in range(reached - 1, sinks - 1, -1):
            k = nodes[i]
            while below >= 0 and (
                depth[below] >= depth[i] or (below < sinks and excess[nodes[below]] >= 0)
            ):
                below -= 1
            j = below
            while excess[k] > tol and j >= 0 and depth[j] == depth[i] - 1:
                m = nodes[j]
                room = weights[k, m] - flow[k, m]
                amount = min(excess[k], room, -excess[m]) if j < sinks else min(excess[k], room)
                if amount > 0:
                    flow[k, m] = weights[k, m] if amount == room else flow[k, m] + amount
                    flow[m, k] = -flow[k, m]
                    net[k] += amount
                    net[m] -= amount
                    excess[k] -= amount
                    excess[m] += amount
                    moved = True
                j -= 1
        if not moved:
            return reached
