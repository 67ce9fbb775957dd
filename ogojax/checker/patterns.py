"""Verify a proof by patterns: several proofs by masks, each with some neurons kept on given sides.

Each leaf is bounded as in `masks`. Together they prove the claim if every choice of sides belongs to one of them.
"""

import numpy as np


def covers(sides: np.ndarray) -> bool:
    """Whether the leaves `[leaves, neurons]` leave out no pattern. A side is 1 for on, -1 for off, 0 for either."""
    waiting = [sides[:, sides.any(axis=0)]]
    while waiting:
        leaves = waiting.pop()
        if not leaves.any(axis=1).all():  # one leaf holds all that is left
            continue
        shared = np.flatnonzero(leaves.all(axis=0))
        if not len(leaves) or not len(shared):
            return False
        waiting += [np.delete(leaves[leaves[:, shared[0]] * side > 0], shared[0], axis=1) for side in (1, -1)]
    return True
