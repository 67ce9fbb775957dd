"""The fractional masks and prices that give a point its smallest gap.

In the model of `kinks`, relax each chosen neuron's crossing from e = relu(w) to e >= w, e >= 0, and minimise
gradient·s + adjoints·e over feasible steps. This LP's dual is the search for masks: the price π of e >= w moves the
neuron's mask off its side by π / λ, where λ = adjoints + on_crossingsᵀ π is its adjoint under the new masks. So one LP
settles the masks of all layers together, and its value is the gap. It keeps every chosen λ from going negative.

The LP starts from the neurons nearest their kinks, and takes in those that its step crosses first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from ogojax.network.bounds import interval_bounds
from ogojax.network.graph import sweep
from ogojax.network.passes import backward, by_layer, flatten
from ogojax.numerics.lp import Outcome, solve_lp
from ogojax.optimality.kinks import Activations, abs_normal_form, activations_at
from ogojax.optimality.verdict import KINK_DISTANCE, Verdict, judge
from ogojax.problem.objective import Objective

# Neurons this near their kinks, in the unit box, are in the first LP.
NEAR = 1e-4
ROUNDS = 16
FEWEST_ADDED = 24
MOST_NEURONS = 4096
# The search ends once its step promises this many tolerances: no masks can certify such a point.
HOPELESS = 10.0
FURTHEST = 100.0  # times the number of inputs: a distance that no neuron crosses within the unit box


class Relaxation(NamedTuple):
    """One LP's dual solution, and its primal one."""

    masks: Float[np.ndarray, " neurons"]
    prices: Float[np.ndarray, " rows"]
    step: Float[np.ndarray, " inputs"]
    crossings: Float[np.ndarray, " neurons"]
    fall: float  # what the step promises
    surplus: Float[np.ndarray, " neurons"]  # by how much each crossing exceeds relu(w), as a distance
    multipliers: Float[np.ndarray, " neurons"]  # of the sides, if the LP was given any


class MaskSearch(NamedTuple):
    verdict: Verdict  # of one row: the smallest gap found
    steps: list[np.ndarray]  # feasible steps that may lower the loss


def search_masks(objective: Objective, x: np.ndarray) -> MaskSearch:
    """Improve the masks of one point until they certify it, or cannot."""
    at = activations_at(objective, x, 10 * NEAR)
    pattern = at.z > 0
    if (tied := at.z == 0).any():
        # Exactly on its kink, a neuron takes the side from which it can cross least.
        bounds, _ = interval_bounds(objective.network, objective.lower, objective.upper)
        pattern |= tied & (flatten([low + high for low, high in bounds], x) > 0)
    best, steps = judge(objective, x[None], pattern[None]), []
    if not best.certified[0] and np.isfinite(best.gap[0]):
        for relaxation in relaxations(objective, at, pattern):
            steps.append(relaxation.step)
            verdict = judge(objective, x[None], relaxation.masks[None], relaxation.prices[None])
            best = verdict if verdict.gap[0] <= best.gap[0] else best
            if best.certified[0]:
                break
    return MaskSearch(best, steps)


def relaxations(objective: Objective, at: Activations, pattern: np.ndarray) -> Iterator[Relaxation]:
    """LPs over a changing set of neurons. All others keep the sides that `pattern` gives them."""
    distances = at.distances
    on_kink, adjoints = distances <= KINK_DISTANCE, _adjoints(objective, at, pattern * 1.0)
    chosen = smallest(distances, (distances <= NEAR) & (adjoints >= 0), MOST_NEURONS)
    released = np.zeros(len(pattern), int)  # how often each neuron was let go
    for _ in range(ROUNDS):
        if (found := relax(objective, at, pattern, chosen)) is None:
            return
        yield found
        # A neuron that is concave under these masks may be convex under better ones. If none are, the LP is unbounded.
        for wider in _distinct(chosen, chosen | ((distances <= NEAR) & (released == 0)), chosen | on_kink):
            if convex := relax(objective, at, pattern, wider):
                chosen, found = wider, convex
                yield found
                break

        adjoints = _adjoints(objective, at, found.masks)
        sides = np.where(pattern, -1.0, 1.0)
        before, after = sides * at.z, sides * _z_after(objective, at, pattern, found)
        # A crossing beyond relu(w) marks a neuron that would rather be concave. Off its kink, it may.
        loose = chosen & ~on_kink & (found.surplus > 1e-7)
        # One that was let go may be convex under later masks, and then gets one more chance.
        crossed = ~chosen & (released <= (adjoints > 0)) & (at.slopes > 0) & (after > 1e-9 * at.slopes)
        if loose.any() or (crossed & (adjoints > 0)).any():  # concave ones are the last resort
            crossed &= adjoints >= 0
        room = min(max(FEWEST_ADDED, chosen.sum()), MOST_NEURONS - chosen.sum())
        added = smallest(-before / np.where(after > before, after - before, 1.0), crossed, room)
        shares = np.geomspace(1e-6, 1, 25)[:, None]
        rises = np.maximum(before[crossed] + shares * (after - before)[crossed], 0) @ np.abs(adjoints[crossed])
        promise = (shares[:, 0] * found.fall - rises).max()
        if not loose.any() and added.any() and promise > HOPELESS * objective.tol:
            return
        if not loose.any() and not added.any():
            # Neurons that were let go one by one may do better all together.
            for wider in _distinct(chosen, chosen | (distances <= distances[found.masks != pattern].max(initial=0))):
                yield from filter(None, [relax(objective, at, pattern, wider)])
            return
        chosen, released = (chosen & ~loose) | added, released + loose


def relax(
    objective: Objective, at: Activations, pattern: np.ndarray, among: np.ndarray, sides: np.ndarray | None = None
) -> Relaxation | None:
    """The LP over the neurons `among`. With `sides`, each is kept on (1) or off (-1), or crosses boundedly (0)."""
    domain, x, chosen = objective.polytope, at.x, np.flatnonzero(among)
    model, count = abs_normal_form(objective, at, pattern, chosen), len(chosen)
    size = min(np.abs(np.append(model.gradient, model.adjoints)).max(), objective.scale) or 1.0
    side = np.zeros(count) if sides is None else sides[chosen] * np.where(pattern[chosen], 1, -1)
    stays, crosses = side > 0, side < 0  # e = 0 for the first, and e = w for the second
    kink_rows = np.hstack([model.on_step, model.on_crossings - np.eye(count)])
    rows = kink_rows, -kink_rows[crosses], np.pad(domain.A_ub, ((0, 0), (0, count)))
    result = solve_lp(
        np.append(model.gradient, model.adjoints) / size,
        np.append(domain.lower - x, np.zeros(count)),
        np.append(domain.upper - x, np.where(stays, 0, np.inf if sides is None else FURTHEST * len(x))),
        sparse.vstack([sparse.csr_matrix(each) for each in rows]),
        np.concatenate([-model.start, model.start[crosses], np.maximum(domain.b_ub - domain.A_ub @ x, 0)]),
        np.pad(domain.A_eq, ((0, 0), (0, count))),
        np.zeros(len(domain.b_eq)),
        presolve=False,
    )
    if result.outcome is not Outcome.OPTIMAL:
        return None
    kink_prices, opposite, row_prices = np.split(size * result.prices_ub, [count, count + crosses.sum()])
    kink_prices[crosses] -= opposite
    adjoints = model.adjoints + kink_prices @ model.on_crossings
    moved = np.minimum(np.divide(kink_prices, adjoints, out=np.zeros(count), where=adjoints > 0), 1)
    masks, (crossings, surplus, multipliers) = pattern * 1.0, np.zeros((3, len(pattern)))
    masks[chosen] = np.where(pattern[chosen], 1 - moved, moved)
    crossings[chosen] = result.x[len(x) :] * at.slopes[chosen]
    surplus[chosen] = np.minimum(result.x[len(x) :], -model.start - kink_rows @ result.x)
    multipliers[chosen] = np.maximum(stays * kink_prices + crosses * (adjoints - kink_prices), 0) / at.slopes[chosen]
    prices = np.append(size * result.prices_eq, row_prices)
    return Relaxation(masks, prices, result.x[: len(x)], crossings, -size * result.value, surplus, multipliers)


def _adjoints(objective: Objective, at: Activations, masks: np.ndarray) -> np.ndarray:
    layers = by_layer(objective.network, masks)
    return flatten(backward(objective.network, objective.seed(at.output), lambda k, _: layers[k]).adjoints, at.x)


def _z_after(objective: Objective, at: Activations, pattern: np.ndarray, found: Relaxation) -> np.ndarray:
    """Every z at the LP's solution."""
    network, z = objective.network, []
    masks, crossings = by_layer(network, pattern), by_layer(network, found.crossings)

    def at_kink(k: int, value: np.ndarray) -> np.ndarray:
        z.append(value)
        return masks[k] * value + crossings[k]

    sweep(network, at.x + found.step, at_kink)
    return flatten(z, at.x)


def _distinct(chosen: np.ndarray, *supersets: np.ndarray) -> list[np.ndarray]:
    """Those of these nested sets that are worth an LP of their own."""
    return list({each.sum(): each for each in supersets if chosen.sum() < each.sum() <= MOST_NEURONS}.values())


def smallest(keys: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    picked, candidates = np.zeros(len(keys), bool), np.flatnonzero(among)
    picked[candidates[np.argsort(keys[candidates])[:count]]] = True
    return picked
