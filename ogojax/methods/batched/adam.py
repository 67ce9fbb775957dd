"""The primal phase: projected Adam with a cosine schedule, in float32. Its long early steps skip poor basins.

D. Kingma and J. Ba (2015), "Adam: a method for stochastic optimization".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float

from ogojax.methods.batched.phase import Clock, Incumbent, at_floor, first_clock, keep_better
from ogojax.methods.batched.projection import project_roughly
from ogojax.network.passes import backward, forward
from ogojax.numerics.arrays import Array, matmul, single
from ogojax.numerics.loops import select
from ogojax.problem.objective import Objective


class AdamState(NamedTuple):
    best: Incumbent
    clock: Clock
    x: Float[Array, "starts inputs"]
    mean: Float[Array, "starts inputs"]  # Adam's two moments of the gradient
    square: Float[Array, "starts inputs"]
    multipliers: Float[Array, "starts rows"]  # in units of the loss's scale


class ProjectedAdam(NamedTuple):
    """Two cosine decays of the step. The first is short and local, so that a start sees its own basin before it leaps.

    Attributes:
        steps: of both decays. `BatchedOGO` sets it from `explore_steps`.
        reach: the second decay's first step, as a share of each input's range. `BatchedOGO` sets it too.
        local_share: the first decay's share of the steps. `BatchedOGO` gives none to problems with many inputs.
        local_reach: the first decay's first step. That decay is left out unless `reach` is longer.
        momentum: Adam's β₁. Short memories make the steps noisy, which finds lower basins than 0.9 and 0.999 do.
        memory: Adam's β₂.
        interval: steps between two looks at whether a start has reached the loss's floor.
    """

    steps: int = 100
    reach: float = 0.8
    local_share: float = 0.25
    local_reach: float = 0.05
    momentum: float = 0.5
    memory: float = 0.9
    interval: int = 60

    def init(self, objective: Objective, best: Incumbent) -> AdamState:
        x, multipliers = single((best.x, best.multipliers / objective.scale[..., None]))
        return AdamState(best, first_clock(best, at_floor(objective, best.loss)), x, 0 * x, 0 * x, multipliers)

    def step(self, objective: Objective, state: AdamState) -> AdamState:
        """`interval` steps of Adam."""
        coarse, first = single(objective), state.clock.taken.max()
        last = jnp.minimum(first + self.interval, self.steps)
        seen = state.x, jnp.full(len(state.x), np.inf, np.float32)
        moving, (x, loss) = jax.lax.fori_loop(
            first, last, lambda taken, carry: self._update(coarse, taken, *carry), (state[2:], seen)
        )
        # A start that is an optimum already stays exactly as it was given.
        loss = jnp.where(abs(loss - state.best.start_loss) < 0.1 * objective.stopping_gap(loss), np.inf, loss)
        multipliers = moving[3] * objective.scale[..., None]
        x = jnp.clip(x, objective.lower, objective.upper)  # in float32, a bound may have been rounded outwards
        best = keep_better(state.best, x, loss, last - first, multipliers=multipliers)
        clock = Clock(jnp.full_like(state.clock.taken, last), at_floor(objective, best.loss) | (last >= self.steps))
        return AdamState(best, clock, *moving)

    def _update(self, objective: Objective, taken: Array, moving: tuple, seen: tuple) -> tuple[tuple, tuple]:
        (x, mean, square, multipliers), network, domain = moving, objective.network, objective.domain
        output, z = forward(network, x)
        seed = objective.seed(output) / objective.scale[..., None]
        gradient, loss = backward(network, seed, lambda k, _: z[k] > 0).gradient, objective.value(output)
        if domain.rows:  # a point beyond a row must not win by it
            loss += 2 * objective.scale * jnp.linalg.norm(gradient, axis=1) * domain.excess(x).sum(axis=1)
        seen = select(loss < seen[1], (x, loss), seen)

        # Adam sees the Lagrangian's gradient: what the rows hold back says little about how long a step should be.
        held = matmul(multipliers, domain.A) if domain.rows else 0.0
        least = 1e-24 + (0.01 * gradient**2 if domain.rows else 0.0)
        adam = optax.scale_by_adam(self.momentum, self.memory, eps=0.0, eps_root=least)
        direction, moments = adam.update(gradient + held, optax.ScaleByAdamState(taken.astype(np.int32), mean, square))
        length = self._length(taken).astype(np.float32) * (objective.upper - objective.lower)
        metric = length * jax.lax.rsqrt(moments.nu / (1 - self.memory ** (taken + 1)).astype(np.float32) + least)
        x, multipliers = project_roughly(objective, x - length * direction + metric * held, metric, multipliers)
        return (x, moments.mu, moments.nu, multipliers), seen

    def _length(self, taken: Array) -> Array:
        local_steps = jnp.floor(self.local_share * self.steps) * (self.reach > self.local_reach)
        local = taken < local_steps
        elapsed = jnp.where(local, taken / local_steps, (taken - local_steps) / (self.steps - local_steps))
        return jnp.where(local, self.local_reach, self.reach) * (1 + jnp.cos(jnp.pi * elapsed)) / 2
