"""The dual phase for many inputs: a primal-dual iteration in float32, in which the masks θ move with x.

Gradient steps zigzag across a kink. Here each convex neuron's mask is the multiplier of an augmented Lagrangian. With
z its value, λ its adjoint and |∇z| its slope,

    mask = clip(θ + z / (softness · step · λ · slope²), 0, 1),   θ += rate · (mask - θ),

so x, which moves with momentum, comes to rest on its kinks, and θ becomes its certificate. A step costs one forward
and one backward pass. Where the step exceeds what the loss's curvature allows, ∇L becomes a dual variable in the same
way: the backward pass starts from a seed that follows it only in part.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ogojax.methods.batched.phase import Clock, Incumbent, at_floor, first_clock
from ogojax.methods.batched.projection import project_roughly
from ogojax.network.bounds import squared_slopes
from ogojax.network.passes import Forward, PerLayer, backward, by_layer, flatten, forward, push
from ogojax.numerics.arrays import Array, namespace, single
from ogojax.numerics.loops import select
from ogojax.optimality.gap import cut_at, linear_gap
from ogojax.problem.objective import Objective


class Iterate(NamedTuple):
    x: Float[Array, "starts inputs"]
    velocity: Float[Array, "starts inputs"]
    masks: PerLayer  # θ; NaN, before the first step, stands for the activation pattern
    multipliers: Float[Array, "starts rows"]  # in units of the loss's scale
    seed: Float[Array, "starts outputs"]  # the dual variable of ∇L


class Mark(NamedTuple):
    """A start's last clear progress."""

    loss: Float[Array, " starts"]
    gap: Float[Array, " starts"]
    taken: Int[Array, " starts"]


class PrimalDualState(NamedTuple):
    best: Incumbent
    clock: Clock
    iterate: Iterate
    stiffest: Float[Array, "starts inputs"]  # the direction of greatest curvature, by power iteration
    ceiling: Float[Array, " starts"]  # on the step's length
    loss: Float[Array, " starts"]
    gap: Float[Array, " starts"]
    mark: Mark


class PrimalDual(NamedTuple):
    """Rounds of primal-dual steps, each with its own step length and followed by a look at the gap.

    Attributes:
        steps: the most that a start takes. `BatchedOGO` sets it from `settle_steps`.
        interval: steps in a round.
        momentum: of x.
        lookahead: the share of x's last move by which the gradient is taken ahead: 0 gives Polyak's heavy ball, and
            `momentum` Nesterov's method. A little damps the bouncing on a kink, and more would need wider bands.
        rate: of θ. The two oscillate without end unless it is below 1 - `momentum`.
        softness: the width of the band around a kink in which a mask is fractional, in steps.
        safety: the first round's step length, times the greatest curvature.
        boost: how many times that length a later round may take.
        balance: the ratio of the gap's two parts that the length aims at. Longer steps reduce the part that comes
            from the gradient, and shorter ones the part that comes from the masks.
        growth: the most that the length changes by after a good round.
        shrinkage: what the length is multiplied by when a round is taken back.
        rise: the share of its gap by which a round may go uphill.
        held: how much an input on its bound counts in curvatures and slopes.
        near_floor: towards the loss's floor gradients shrink, so the boost is at least the root of this share of the
            scale over the loss's height.
        close_to_floor: within this share, float32 is slow and coarse, and a start goes on to the next phase.
        patience: a start goes on to the next phase after so many steps that did not halve its gap, or lower its loss
            by as much.
    """

    steps: int = 4000
    interval: int = 50
    momentum: float = 0.905
    rate: float = 0.065
    softness: float = 1.85
    safety: float = 1.1
    boost: float = 3.0
    balance: float = 5.0
    growth: float = 3.0
    shrinkage: float = 0.3
    rise: float = 0.3
    held: float = 0.14
    near_floor: float = 0.1
    close_to_floor: float = 1e-6
    patience: int = 1000
    lookahead: float = 0.16

    def init(self, objective: Objective, best: Incumbent) -> PrimalDualState:
        xp, network = namespace(best.x), objective.network
        x, masks, multipliers, loss = single(
            (best.x, best.masks, best.multipliers / objective.scale[..., None], best.loss)
        )
        seed, ones = xp.full((len(x), network.outputs), np.nan, np.float32), xp.ones(len(x), np.float32)
        stiffest = ones[:, None] * np.random.default_rng(0).standard_normal(x.shape[1], np.float32)
        iterate, clock = (
            Iterate(x, 0 * x, by_layer(network, masks), multipliers, seed),
            first_clock(best, at_floor(objective, best.loss)),
        )
        return PrimalDualState(
            best, clock, iterate, stiffest, ones, loss, np.inf * ones, Mark(loss, np.inf * ones, clock.taken)
        )

    def step(self, objective: Objective, state: PrimalDualState) -> PrimalDualState:
        """One round."""
        (best, clock, old), objective = state[:3], single(objective)
        network, scale, floor = objective.network, objective.scale[..., None], objective.loss.floor
        passed = forward(network, old.x)
        masks = tuple(jnp.where(jnp.isnan(mask), z > 0, mask) for mask, z in zip(old.masks, passed.z, strict=True))
        old = old._replace(masks=masks, seed=jnp.where(jnp.isnan(old.seed), objective.seed(passed.output), old.seed))

        freedom = jnp.where((old.x > objective.lower) & (old.x < objective.upper), 1, self.held) * objective.free
        powers = jnp.where(clock.taken.max() == 0, 8, 1)
        stiffest = _stiffest(objective, state.stiffest, passed, masks, freedom, powers)
        safe = self.safety / jnp.linalg.norm(stiffest, axis=1)
        boost = jnp.clip(jnp.sqrt(self.near_floor * objective.scale / abs(state.loss - floor)), self.boost, 100)
        length = jnp.minimum(safe * boost, jnp.where(clock.taken == 0, jnp.minimum(safe, 10), state.ceiling))[:, None]
        widths = [self.softness * length * slope for slope in squared_slopes(network, passed.z, freedom, 0.01)]
        following = jnp.minimum(safe[:, None] / length, 1)
        steps = jnp.minimum(self.interval, self.steps - clock.taken.max())
        new = jax.lax.fori_loop(0, steps, lambda _, now: self._update(objective, now, length, widths, following), old)

        cut = cut_at(objective, new.x, new.masks, new.multipliers * scale)
        gap = jnp.minimum(cut.gap, cut.loss - floor)
        # A point beyond a row must not win by it.
        loss = cut.loss + (abs(new.multipliers) * scale * objective.domain.excess(new.x)).sum(axis=1)
        tol = objective.stopping_gap(cut.loss)
        # The safeguard: a round that went uphill is taken back, and tried again with a shorter step.
        fell = loss <= state.loss + tol + self.rise * jnp.minimum(state.gap, objective.scale)
        stationarity = linear_gap(objective, new.x, cut.gradient, new.multipliers * scale)
        ratio = (stationarity + 1e-3 * tol) / (cut.gap - stationarity + 1e-3 * tol) / self.balance
        moved = new, stiffest, jnp.clip(ratio**0.25, 1 / self.growth, self.growth) * length[:, 0], loss, gap
        again = old._replace(velocity=0 * old.x), stiffest, self.shrinkage * length[:, 0], state.loss, state.gap

        closed = fell & (gap + loss - cut.loss <= 0.95 * tol)
        found = best._replace(x=new.x, loss=loss, masks=flatten(cut.masks, new.x), multipliers=new.multipliers * scale)
        # An optimum above the start is no result: the next phase then begins at the best point, and does not leap.
        taken_over = (closed | (loss < best.loss + tol)) & (loss <= best.start_loss + 0.1 * tol)
        best = select(taken_over, found, best)._replace(evaluations=best.evaluations + steps + 3)
        taken, mark = clock.taken + steps, state.mark
        mark = select(fell & ((gap < mark.gap / 2) | (loss < mark.loss - mark.gap / 2)), Mark(loss, gap, taken), mark)
        hand_on = (taken - mark.taken >= self.patience) | (best.loss - floor < self.close_to_floor * objective.scale)
        clock = Clock(taken, closed | hand_on | (taken >= self.steps))
        return PrimalDualState(best, clock, *select(fell, moved, again), mark)

    def _update(self, objective: Objective, now: Iterate, length: Array, widths: list, following: Array) -> Iterate:
        network = objective.network
        output, z = forward(network, now.x + self.lookahead * now.velocity)

        def rule(k: int, adjoint: Array) -> Array:  # a concave neuron's divisor is tiny, so its mask is its sign
            return jnp.clip(now.masks[k] + z[k] / jnp.maximum(widths[k] * adjoint, 1e-20), 0, 1)

        pull = following * (objective.seed(output) - now.seed)
        gradient, adjoints, used = backward(network, (now.seed + pull) / objective.scale[..., None], rule)
        masks = tuple(
            jnp.where(adjoint > 0, mask + self.rate * (new - mask), new)
            for adjoint, mask, new in zip(adjoints, now.masks, used, strict=True)
        )
        x = now.x + self.momentum * now.velocity - length * gradient
        x, multipliers = project_roughly(objective, x, length * objective.free, now.multipliers)
        return Iterate(x, x - now.x, masks, multipliers, now.seed + self.rate * pull)


def _stiffest(
    objective: Objective, direction: Array, passed: Forward, masks: PerLayer, freedom: Array, powers: Array
) -> Float[Array, "starts inputs"]:
    """The top eigenvector of the Gauss-Newton matrix, with its eigenvalue as its length."""
    network = objective.network

    def power(_: int, direction: Array) -> Array:
        direction = freedom * direction / jnp.linalg.norm(direction, axis=1, keepdims=True)
        bent = objective.curvature(passed.output, push(network, direction, masks).output) / objective.scale[..., None]
        return freedom * backward(network, bent, lambda k, _: masks[k]).gradient + 1e-9

    return jax.lax.fori_loop(0, powers, power, direction)
