"""Finish: Gauss-Newton steps that know the nearest kinks, in float64, under a watchdog.

Accepting only improvements stalls at concave kinks. So every step is taken. A new best loss lowers the damping ρ, any
other raises it, and after a few bad steps the start returns to its best point with much more damping.
"""

from typing import Annotated, NamedTuple

import jax
import numpy as np

from ogojax.methods.batched.active_set import by_active_set
from ogojax.methods.batched.interior_point import by_interior_point
from ogojax.methods.batched.ledger import MARGIN
from ogojax.methods.batched.local_model import LocalModel, local_model
from ogojax.network.passes import by_layer, flatten, forward
from ogojax.numerics.arrays import Array, namespace
from ogojax.numerics.threads import take
from ogojax.optimality.gap import cut_at
from ogojax.optimality.verdict import KINK_DISTANCE
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective

FIRST_DAMPING = 0.03  # times the gradient's length
EASE, TIGHTEN, RETREAT = 0.25, 4.0, 4.0  # what ρ is multiplied by after a good step, a bad one, and a return
PATIENCE = 4
STALE = 20  # steps that together gain less than the tolerance, after which a start is jammed
MOST_KINKS = 80
CLEAR = 1e3 * KINK_DISTANCE  # with room for the verdict's own estimate of a slope to differ from ours


class Point(NamedTuple):
    """A point with the masks of a few neurons. Every other neuron's mask is its sign."""

    x: Annotated[Array, "starts inputs"]
    neurons: Annotated[Array, "starts kinks"]  # -1 for none
    masks: Annotated[Array, "starts kinks"]
    prices: Annotated[Array, "starts rows"]
    ties: Annotated[Array, "starts"]  # the mask of a neuron whose z is exactly zero


class Look(NamedTuple):
    loss: Annotated[Array, "starts"]
    gap: Annotated[Array, "starts"]  # infinite beyond an output constraint
    stationary: Annotated[Array, "starts"]  # the gap is closed, whether or not an output constraint is broken
    masks: Annotated[Array, "starts neurons"]
    steepness: Annotated[Array, "starts"]
    clear: Annotated[Array, "starts"]  # every concave neuron is far from its kink
    model: LocalModel


class Finisher(NamedTuple):
    point: Point
    best: Point
    best_loss: Annotated[np.ndarray, "starts"]
    best_damping: Annotated[np.ndarray, "starts"]
    damping: Annotated[np.ndarray, "starts"]  # ρ, NaN before the first step
    bad_steps: Annotated[np.ndarray, "starts"]
    mark: Annotated[np.ndarray, "starts"]  # the best loss when it last fell by the tolerance
    stale: Annotated[np.ndarray, "starts"]  # steps since then
    refusals: Annotated[np.ndarray, "starts"]  # how often the start was shaken or sent back


def hinge_count(objective: Objective) -> int:
    return min(objective.network.neurons, MOST_KINKS, 16 + 2 * objective.domain.inputs)


def begin_finishing(objective: Objective, x: np.ndarray, masks: np.ndarray | None = None) -> Finisher:
    """From feasible points. Of `masks`, those furthest from 0 and 1 are kept."""
    shape, zeros = (len(x), hinge_count(objective)), np.zeros(len(x))
    neurons, kept = np.full(shape, -1, np.int32), np.zeros(shape)
    if masks is not None:
        chosen = np.argsort(np.abs(masks - 0.5), axis=1)[:, : shape[1]].astype(np.int32)
        kept = np.take_along_axis(masks, chosen, axis=1).astype(np.float64)
        neurons = np.where(np.abs(kept - 0.5) < 0.49, chosen, neurons)
    point = Point(x, neurons, kept, np.zeros((len(x), objective.domain.rows)), zeros)
    unseen, unset, none = zeros + np.inf, zeros + np.nan, zeros.astype(int)
    return Finisher(point, point, unseen, unset, unset, none, unseen, none, none)


def look(objective: Objective, point: Point) -> Look:
    """The gap at each point, and the local model from which the next step comes."""
    xp, network, x = namespace(point.x), objective.network, point.x
    passed = forward(network, x)
    z = flatten(passed.z, x)
    # The column of padding takes the entries of -1.
    masks = xp.pad(xp.where(z == 0, point.ties[:, None], z > 0), ((0, 0), (0, 1)))
    masks = (
        xp.put_along_axis(masks, point.neurons, point.masks, 1, inplace=False) if xp is not np else _put(masks, point)
    )
    cut = cut_at(objective, x, by_layer(network, masks[:, :-1]), point.prices, passed)
    gap = xp.minimum(cut.gap, cut.loss - objective.loss.floor)
    broken = objective.violation(cut.z, cut.loss) > 0.5 * OUTPUT_FEASIBILITY
    steepness = xp.linalg.norm(cut.gradient, axis=1) / objective.scale
    model, clearance = local_model(objective, x, cut, point.neurons.shape[1])
    stationary = gap <= 1e-3 * objective.stopping_gap(cut.loss)
    gap = xp.where(broken, np.inf, gap)
    return Look(cut.loss, gap, stationary, flatten(cut.masks, x), steepness, clearance > CLEAR, model)


compiled_look = jax.jit(look)


def _put(masks: np.ndarray, point: Point) -> np.ndarray:
    np.put_along_axis(masks, point.neurons, point.masks, axis=1)
    return masks


def advance(objective: Objective, state: Finisher, seen: Look) -> Finisher:
    """Update the watchdog with what `look` saw, and step to the minimum of each local model."""
    point, tol = state.point, objective.stopping_gap(seen.loss)
    better = seen.loss < state.best_loss
    # The best point itself, seen again after a return, is neither a good step nor a bad one.
    bad_steps = np.where(better, 0, state.bad_steps + 1)
    # A new best at the end of a detour does not lower the damping, or the same detour would repeat.
    eased = np.where(state.bad_steps > 0, 1, EASE)
    damping = state.damping * np.where(better, eased, np.where(bad_steps > 0, TIGHTEN, 1))
    damping = np.clip(np.where(np.isnan(damping), FIRST_DAMPING * seen.steepness + 1e-6, damping), 1e-9, 1e9)
    gained = seen.loss < state.mark - tol
    best = choose(better, point, state.best)

    back = (bad_steps >= PATIENCE) | ~np.isfinite(seen.loss)
    going = np.flatnonzero(~back & ~(better & seen.clear & (seen.gap <= MARGIN * tol)))  # others retire
    model, x = take(seen.model, going), point.x[going]
    domain = objective.take(going).polytope
    if model.hessian is not None:
        move = by_active_set(model, damping[going], domain, x)
    else:
        accuracy = np.broadcast_to(0.1 * tol / objective.scale, len(back))[going]
        move = by_interior_point(model, damping[going], domain, x, accuracy)
    solved = np.isfinite(move.step).all(axis=1)
    back[going[~solved]] = True
    moved = Point(*(column.copy() for column in point))
    moved.x[going] = np.clip(x + move.step, domain.lower, domain.upper)
    moved.neurons[going], moved.masks[going] = np.where(model.weight > 0, model.neurons, -1), move.masks
    moved.prices[going] = move.prices * objective.take(going).scale[..., None]
    return Finisher(
        choose(back, best, moved),
        best,
        np.where(better, seen.loss, state.best_loss),
        np.where(better, damping, state.best_damping),
        np.where(back, RETREAT * damping, damping),
        np.where(back, -1, bad_steps),
        np.where(gained, seen.loss, state.mark),
        np.where(gained, 0, state.stale + 1),
        state.refusals,
    )


def shake(state: Finisher, stuck: np.ndarray, towards: np.ndarray) -> Finisher:
    """Begin again a little way towards another feasible point, and further each time.

    This frees a start on a concave kink, and one on nested kinks where the masks keep changing each other's slopes.
    """
    point, refusals = state.point, state.refusals + stuck
    distance = np.minimum(1e-5 * 4.0**refusals, 0.05)
    nudged = point._replace(x=point.x + distance[:, None] * (towards - point.x), ties=1 - point.ties)
    return state._replace(
        point=choose(stuck, nudged, point),
        best_loss=np.where(stuck, np.inf, state.best_loss),
        damping=np.where(stuck, np.nan, state.damping),
        stale=np.where(stuck, 0, state.stale),
        refusals=refusals,
    )


def retreat(state: Finisher, refused: np.ndarray) -> Finisher:
    """Send starts that came to rest in a worse basin than their own back to their best points, with shorter steps."""
    return state._replace(
        point=choose(refused, state.best, state.point),
        damping=np.where(refused, state.best_damping * RETREAT ** (1 + state.refusals), state.damping),
        bad_steps=np.where(refused, -1, state.bad_steps),
        refusals=state.refusals + refused,
    )


def choose(condition: np.ndarray, chosen: Point, other: Point) -> Point:
    return Point(*(np.where(condition, a.T, b.T).T.copy() for a, b in zip(chosen, other, strict=True)))
