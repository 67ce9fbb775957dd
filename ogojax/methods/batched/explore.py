"""Explore, the primal phase: projected Adam with a cosine schedule. Its large early steps skip poor basins."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ogojax.methods.batched.rows import project_roughly
from ogojax.network.passes import backward, forward
from ogojax.numerics.arrays import Array, matmul
from ogojax.problem.objective import Objective

# Adam's β₁ and β₂. Short memories make the steps noisy, which finds lower basins than the usual 0.9 and 0.999.
MOMENTUM, MEMORY = 0.5, 0.9
LOCAL_REACH = 0.05


class Schedule(NamedTuple):
    """Two cosine decays. The first is short and local, so that a start sees its own basin before it leaps."""

    local_steps: int
    steps: int  # of both
    reach: float  # the length of the second's first step


class Explorer(NamedTuple):
    x: Annotated[Array, "starts inputs"]
    mean: Annotated[Array, "starts inputs"]  # Adam's two moments of the gradient
    square: Annotated[Array, "starts inputs"]
    prices: Annotated[Array, "starts rows"]
    best: Annotated[Array, "starts inputs"]
    best_loss: Annotated[Array, "starts"]


def begin_exploring(objective: Objective, x: np.ndarray) -> Explorer:
    x, prices = x.astype(np.float32), np.zeros((len(x), objective.domain.rows), np.float32)
    return Explorer(x, 0 * x, 0 * x, prices, x, np.full(len(x), np.inf, np.float32))


def _step_length(schedule: Schedule, taken: Array) -> Array:
    local_steps, steps, reach = schedule
    local = taken < local_steps
    elapsed = jnp.where(local, taken / jnp.maximum(local_steps, 1), (taken - local_steps) / (steps - local_steps))
    return jnp.where(local, jnp.minimum(reach, LOCAL_REACH), reach) * (1 + jnp.cos(jnp.pi * elapsed)) / 2


@jax.jit
def explore(objective: Objective, state: Explorer, first: int, last: int, schedule: Schedule) -> Explorer:
    """Steps `first` to `last` of the schedule."""
    network, domain = objective.network, objective.domain

    def step(index: Array, state: Explorer) -> Explorer:
        output, z = forward(network, state.x)
        seed = objective.seed(output) / objective.scale[..., None]
        gradient = backward(network, seed, lambda k, _: z[k] > 0).gradient
        loss = objective.value(output)
        if domain.rows:  # a point beyond a row must not win by it
            loss += 2 * objective.scale * jnp.linalg.norm(gradient, axis=1) * domain.excess(state.x).sum(axis=1)
        better = loss < state.best_loss
        best, best_loss = jnp.where(better[:, None], state.x, state.best), jnp.where(better, loss, state.best_loss)

        count = (index + 1).astype(jnp.float32)
        mean = state.mean + (gradient - state.mean) * (1 - MOMENTUM) / (1 - MOMENTUM**count)
        size = gradient**2
        if domain.rows:  # the part of the gradient that the rows hold back says little about the step's length
            size = jnp.maximum((gradient + matmul(state.prices, domain.A)) ** 2, 0.01 * size)
        square = state.square + (size - state.square) * (1 - MEMORY) / (1 - MEMORY**count)
        length = _step_length(schedule, count - 1) * jax.lax.rsqrt(square + 1e-24)
        x, prices = project_roughly(objective, state.x - length * mean, length, state.prices)
        return Explorer(x, mean, square, prices, best, best_loss)

    return jax.lax.fori_loop(first, last, step, state)
