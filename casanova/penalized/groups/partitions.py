"""Read the groups of levels off the tied effects of a penalized fit."""

import numpy as np

from casanova.arrays import Floats, Ints
from casanova.groupings.partition import Partition, from_keys
from casanova.penalized.penalty.effects import EffectSpace


def from_ties(space: EffectSpace, ties: Ints, effects: Floats) -> Partition:
    """Return the partition at each point of a path, given a row of ties and effects for each.

    Two levels share a group if their effects are tied, and all effects nested in them are zero.
    """
    keys = []
    for f, alone in enumerate(space.singletons):
        if f not in space.merging:
            keys.append([np.broadcast_to(alone, (len(ties), len(alone)))])
            continue
        own, below = space.profile(f)
        keys.append([ties[:, column] for column in own.T])
        if below.size:
            size = np.abs(np.pad(effects, ((0, 0), (0, 1))))
            clear = size[:, below].max(axis=2) <= 1e-9 * size.max()
            keys[-1].append(np.where(clear, -1, alone))
    return from_keys(space, keys)
