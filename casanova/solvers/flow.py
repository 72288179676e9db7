"""Route a merged group's residual gradients over its pairs, or find the cut that prevents it.

scipy's maximum flow takes integer capacities only, and cannot start from the previous flow.
"""

from casanova.arrays import Floats, Ints
from casanova.solvers.compiled import jit


@jit
def route(
    weights: Floats, flow: Floats, net: Floats, excess: Floats, nodes: Ints, depth: Ints, tol: float
) -> int:
    """Push `excess` towards deficits, keeping ``|flow| <= weights`` and `net` its row sums.

    Returns
    -------
    int
        ``len(nodes)`` on success. Otherwise `nodes` is reordered, and those from the returned
        position on hold more than the pairs leaving them can carry.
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
