"""A proof by patterns, for a point where no one set of masks will do.

Where kinks coincide, a concave neuron on its kink may be cancelled by convex ones, but only on one side at a time. So
branch on it: each branch keeps the neuron on one side, by a constraint with a multiplier of its own, and has its own
masks for the other neurons. A leaf that fixes every kink is the paper's program OC for one pattern of M(x). Most leaves
fix few, and stand for many patterns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.optimality.certificate import PatternProof
from ogojax.optimality.kinks import activations_at
from ogojax.optimality.masks import relax, smallest
from ogojax.optimality.verdict import KINK_DISTANCE, judge
from ogojax.problem.objective import Objective
from ogojax.problem.problem import Problem
from ogojax.problem.units import user_certificate

# The LPs hold at most this many neurons, from within this distance of their kinks in the unit box.
MOST_NEURONS, NEAR = 512, 1e-3


class Branching(NamedTuple):
    proof: PatternProof | None
    gap: float  # the largest of any leaf, and infinite without a proof
    step: Float[np.ndarray, " inputs"] | None = None  # from a leaf that failed: it may lower the loss
    too_many: bool = False  # the limit on leaves ended the search


def prove_by_patterns(
    problem: Problem, objective: Objective, x: np.ndarray, most_leaves: int, stop: Callable[[], Any] = lambda: None
) -> Branching:
    """Branch depth first around a feasible point of the unit box, until every leaf's gap is within the tolerance."""
    at = activations_at(objective, x, 10 * NEAR)
    pattern, on_kink = at.z > 0, activations_at(objective, x).distances <= KINK_DISTANCE
    if not 0 < on_kink.sum() <= MOST_NEURONS:
        return Branching(None, np.inf, too_many=bool(on_kink.any()))
    # Rounding can leave one side of a kink just out of reach. With x exactly on its kinks, every branch holds x.
    centred = at._replace(z=np.where(on_kink, 0, at.z))
    chosen = on_kink | smallest(at.distances, at.distances <= NEAR, MOST_NEURONS)
    leaves: list[tuple[np.ndarray, ...]] = []
    branches = [(np.zeros(len(pattern), np.int8), chosen)]
    while branches:
        if len(leaves) + len(branches) > most_leaves or stop():
            return Branching(None, np.inf, too_many=True)
        sides, chosen = branches.pop()
        found = relax(objective, at, pattern, chosen, sides) or relax(objective, centred, pattern, chosen, sides)
        if found is None:
            return Branching(None, np.inf)
        verdict = judge(
            objective, x[None], found.masks[None], found.prices[None], (sides[None], found.multipliers[None])
        )
        if verdict.certified[0]:
            leaves.append((verdict.gap, verdict.masks, verdict.prices, sides[None], found.multipliers[None]))
            continue
        # A neuron that the LP lets cross further than its ReLU would is concave here.
        loose = (found.surplus > 1e-9) & (sides == 0)
        if (loose & ~on_kink).any():  # off its kink, it may be held on its side
            branches.append((sides, chosen & ~(loose & ~on_kink)))
        elif loose.any():
            neuron = np.arange(len(sides)) == np.where(loose, found.surplus, 0).argmax()
            own = 1 if pattern[neuron][0] else -1
            branches += [(np.where(neuron, np.int8(side), sides), chosen) for side in (own, -own)]
        else:
            return Branching(None, np.inf, found.step)
    gaps, masks, prices, sides, multipliers = map(np.concatenate, zip(*leaves, strict=True))
    masks, prices = user_certificate(problem, objective, masks, prices)
    neurons = problem.network.neurons  # the kinks of the loss and of penalties are convex, and never branched on
    return Branching(PatternProof(masks, prices, sides[:, :neurons], multipliers[:, :neurons]), float(gaps.max()))
