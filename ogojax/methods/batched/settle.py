"""Settle, the dual phase: a primal-dual iteration in which the masks θ move with x.

Gradient steps zigzag across a kink. Here each convex neuron's mask is the multiplier of an augmented Lagrangian,

    mask = clip(θ + z / (softness · step · λ · slope²), 0, 1),   θ += rate · (mask - θ),

so x comes to rest on its kinks, and θ becomes its certificate. A step costs one forward and one backward pass.
Where the step exceeds what the loss's curvature allows, ∇L becomes a dual variable in the same way: the backward pass
starts from a seed that follows it only in part.
"""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ogojax.methods.batched.rows import project_roughly
from ogojax.network.bounds import squared_slopes
from ogojax.network.passes import Forward, PerLayer, backward, forward, push
from ogojax.numerics.arrays import Array
from ogojax.optimality.gap import cut_at
from ogojax.problem.objective import Objective

MOMENTUM = 0.92
RATE = 0.06  # x and θ oscillate without end unless this is below 1 - MOMENTUM
FIRST_POWERS = 8  # power iterations in the first round; later ones add one each
SOFTNESS = 4.0
# The step is this share of 1 / curvature, but at most a ceiling, which rises with each round that does not go uphill.
SAFETY, FIRST_CEILING, GROWTH = 0.5, 1.0, 1.4
SHRINK = 0.4
HELD = 0.2  # how much an input on its bound counts in curvatures and slopes
RISE = 0.1  # how much of its gap a round may go uphill
# Within this share of the scale from the loss's floor, gradients shrink, and the step grows to make up for it.
NEAR_FLOOR, MOST_BOOST = 0.3, 100.0


class Settler(NamedTuple):
    x: Annotated[Array, "starts inputs"]
    velocity: Annotated[Array, "starts inputs"]
    masks: PerLayer
    prices: Annotated[Array, "starts rows"]
    seed: Annotated[Array, "starts outputs"]  # the dual variable of ∇L
    stiffest: Annotated[Array, "starts inputs"]  # the direction of greatest curvature, by power iteration
    ceiling: Annotated[Array, "starts"]
    loss: Annotated[Array, "starts"]
    gap: Annotated[Array, "starts"]


def begin_settling(objective: Objective, x: np.ndarray, loss: np.ndarray, prices: np.ndarray) -> Settler:
    """From float32 points. The masks begin as NaN, which the first round replaces by the activation pattern."""
    masks = tuple(np.full((len(x), width), np.nan, np.float32) for width in objective.network.widths)
    stiffest = np.tile(np.random.default_rng(0).standard_normal((1, x.shape[1]), np.float32), (len(x), 1))
    ones, seed = np.ones(len(x), np.float32), np.full((len(x), objective.network.outputs), np.nan, np.float32)
    return Settler(x, np.zeros_like(x), masks, prices, seed, stiffest, FIRST_CEILING * ones, loss, np.inf * ones)


@jax.jit
def settle(objective: Objective, state: Settler, taken: int, steps: int) -> Settler:
    """One round: choose each start's step length, take `steps` steps, and compute the gap."""
    network, domain, scale = objective.network, objective.domain, objective.scale[..., None]
    passed = forward(network, state.x)
    state = state._replace(
        masks=tuple(jnp.where(jnp.isnan(m), z > 0, m) for m, z in zip(state.masks, passed.z, strict=True))
    )
    freedom = jnp.where((state.x > objective.lower) & (state.x < objective.upper), 1.0, HELD) * objective.free
    stiffest = _stiffest(objective, state, passed, freedom, jnp.where(taken == 0, FIRST_POWERS, 1))
    safe = SAFETY / jnp.linalg.norm(stiffest, axis=1)
    boost = jnp.clip(jnp.sqrt(NEAR_FLOOR * objective.scale / abs(state.loss - objective.loss.floor)), 1, MOST_BOOST)
    length = jnp.minimum(safe * boost, state.ceiling)[:, None]
    yielding = jnp.minimum(safe[:, None] / length, 1)
    state = state._replace(seed=jnp.where(jnp.isnan(state.seed), objective.seed(passed.output), state.seed))
    stiffness = [SOFTNESS * length * slope for slope in squared_slopes(network, passed.z, freedom, 0.01)]

    def step(_: int, carry: tuple) -> tuple:
        x, velocity, masks, prices, seed = carry
        ahead = x + MOMENTUM * velocity
        output, z = forward(network, ahead)

        def rule(k: int, adjoint: Array) -> Array:  # a concave neuron's divisor is tiny, so its mask is its sign
            return jnp.clip(masks[k] + z[k] / jnp.maximum(stiffness[k] * adjoint, 1e-20), 0, 1)

        pull = yielding * (objective.seed(output) - seed)
        gradient, adjoints, used = backward(network, (seed + pull) / scale, rule)
        masks = tuple(
            jnp.where(adjoint > 0, mask + RATE * (new - mask), new)
            for adjoint, mask, new in zip(adjoints, masks, used, strict=True)
        )
        moved, prices = project_roughly(objective, ahead - length * gradient, length * objective.free, prices)
        return moved, moved - x, masks, prices, seed + RATE * pull

    x, velocity, masks, prices, seed = jax.lax.fori_loop(0, steps, step, state[:5])
    cut = cut_at(objective, x, masks, prices * scale)
    gap = jnp.minimum(cut.gap, cut.loss - objective.loss.floor)
    loss = cut.loss + (abs(prices) * scale * domain.excess(x)).sum(axis=1)  # a point beyond a row must not win by it
    moved = Settler(x, velocity, masks, prices, seed, stiffest, GROWTH * length[:, 0], loss, gap)
    # The safeguard: a round that went uphill is taken back, and tried again with a shorter step.
    fell = loss <= state.loss + objective.tol + RISE * jnp.minimum(state.gap, objective.scale)
    again = state._replace(velocity=0 * velocity, ceiling=SHRINK * length[:, 0])
    return jax.tree.map(lambda new, old: jnp.where(fell, new.T, old.T).T, moved, again)


def _stiffest(objective: Objective, state: Settler, passed: Forward, freedom: Array, powers: Array) -> Array:
    """The top eigenvector of the Gauss-Newton matrix, with its eigenvalue as its length."""
    network = objective.network

    def power(_: int, direction: Array) -> Array:
        direction = freedom * direction / jnp.linalg.norm(direction, axis=1, keepdims=True)
        bent = objective.curvature(passed.output, push(network, direction, state.masks).output)
        return (
            freedom * backward(network, bent / objective.scale[..., None], lambda k, _: state.masks[k]).gradient + 1e-9
        )

    return jax.lax.fori_loop(0, powers, power, state.stiffest)
