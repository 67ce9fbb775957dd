"""Evidence that a point is not optimal: a feasible step, and the lower loss that was evaluated at its end."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.network.passes import flatten, forward
from ogojax.optimality.kinks import activations_at
from ogojax.optimality.masks import relaxations
from ogojax.optimality.verdict import KINK_DISTANCE, Verdict
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import Polytope

# The shares of a step that are tried. The last stops short, so that rounding cannot carry it past a bound.
SHARES = np.geomspace(1e-11, 1 - 1e-12, 56)
ROUNDING = 1e-13
SINGLE_CROSSINGS = 4


class Descent(NamedTuple):
    fall: float
    step: Float[np.ndarray, " inputs"]  # in the user's units


def best_descent(objective: Objective, domain: Polytope, x: np.ndarray, steps: Iterable[np.ndarray]) -> Descent | None:
    """Search along steps of the unit box from x, which is in the units of `domain`, until one gains the tolerance."""
    best = None
    for step in steps:
        found = _line_search(objective, domain, x, step)
        best = found if found and (best is None or found.fall > best.fall) else best
        if best and best.fall > objective.tol:
            break
    return best


def _line_search(objective: Objective, domain: Polytope, x: np.ndarray, step: np.ndarray) -> Descent | None:
    whole = np.clip(step * (domain.upper - domain.lower), domain.lower - x, domain.upper - x)
    steps = np.append(0.0, SHARES)[:, None] * whole
    output, z = forward(objective.network, domain.to_unit(x + steps))
    loss = objective.value(output)
    feasible = domain.contains(x + steps) & (objective.violation(z, loss) <= 0)
    falls, noise = loss[0] - loss, ROUNDING * (abs(loss[0]) + objective.scale)
    noise += np.abs(objective.seed(output[:1]) * np.spacing(output[:1])).sum()  # large outputs round coarsely
    # A lower point behind a hill says nothing against a local optimum. A kink that x counts as on is no hill.
    beyond_kinks = np.append(0.0, SHARES) * np.linalg.norm(step) > 10 * KINK_DISTANCE
    blocked = np.logical_or.accumulate(beyond_kinks & ~(feasible & (falls >= -noise)))
    best = np.argmax(np.where(feasible & ~blocked, falls, 0))
    return Descent(float(falls[best]), steps[best]) if falls[best] > noise else None


def across_concave_kinks(objective: Objective, x: np.ndarray, verdict: Verdict) -> Iterator[np.ndarray]:
    """Steps that start on the far side of the concave kinks at x: of all at once, then of the steepest alone."""
    at = activations_at(objective, x)
    costs = flatten(verdict.cut.adjoints, x[None])[0] * at.slopes
    concave = np.flatnonzero((at.distances <= KINK_DISTANCE) & (costs < 0))
    sides = np.where(at.z == 0, verdict.masks[0] > 0.5, at.z > 0)
    steepest = concave[np.argsort(costs[concave])[:SINGLE_CROSSINGS]]
    for crossed in [concave] * (len(concave) > 1) + list(steepest):
        pattern = sides.copy()
        pattern[crossed] ^= True
        yield from (found.step for found in relaxations(objective, at, pattern))
