"""Gauss-Newton steps that know the nearest kinks, in float64. `local_model.py` has the QP that each step solves.

Accepting only improvements stalls at concave kinks. So every step is taken, under the watchdog of R. Chamberlain,
M. Powell, C. Lemaréchal and H. Pedersen (1982): a new best loss lowers the damping ρ, any other raises it, and after
a few bad steps the start returns to its best point with more damping. A start that makes no headway, or that rests on
a concave kink, restarts a little way off.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.methods.batched.local_model import local_model
from ogojax.methods.batched.phase import FEW_INPUTS, Clock, Incumbent, first_clock
from ogojax.methods.batched.projection import take_step
from ogojax.methods.batched.stopping import Outcome, stopping_test
from ogojax.network.passes import flatten
from ogojax.numerics.arrays import Array, namespace
from ogojax.numerics.loops import only_if, select, while_loop
from ogojax.numerics.qp import solve_qp
from ogojax.problem.objective import Objective


class Point(NamedTuple):
    x: Float[Array, "starts inputs"]
    neurons: Int[Array, "starts kinks"]  # those with masks of their own, or -1; all others follow their signs
    masks: Float[Array, "starts kinks"]
    multipliers: Float[Array, "starts rows"]


class Watchdog(NamedTuple):
    point: Point  # the best since the last restart
    loss: Float[Array, " starts"]
    damping: Float[Array, " starts"]  # ρ for the next step; NaN before the first
    bad_steps: Int[Array, " starts"]  # since that point; -1 on the way back to it
    mark: Float[Array, " starts"]  # the best loss when it last fell by the tolerance
    stale: Int[Array, " starts"]  # steps since then


class GaussNewtonState(NamedTuple):
    best: Incumbent
    clock: Clock
    point: Point
    watchdog: Watchdog
    restarts: Int[Array, " starts"]


class GaussNewton(NamedTuple):
    """Steps to the minimum of a convex model with hinges.

    Attributes:
        steps: the most that a start takes. `BatchedOGO` sets it from `finish_steps`.
        most_kinks: hinges in a QP. There are never more than 16 and two for each input.
        kink_share: a large network's optima lie on more kinks, so it gets this share of its neurons instead.
        first_damping: ρ at the first step, over the gradient's length.
        damping_factor: what ρ is divided by after a good step, and multiplied by after a bad one.
        patience: bad steps in a row before a return to the best point.
        most_stale: steps that together gain less than the tolerance, before a restart.
        most_restarts: after so many, a start is left undecided.
        accuracy: a QP's duality gap, as a share of the tolerance. The watchdog compares losses far more finely.
        bisections: of the line search, which only problems with many inputs get: elsewhere it costs more than it saves.
    """

    steps: int = 300
    most_kinks: int = 80
    kink_share: float = 0.05
    first_damping: float = 0.03
    damping_factor: float = 4.0
    patience: int = 4
    most_stale: int = 20
    most_restarts: int = 6
    accuracy: float = 1e-4
    bisections: int = 14

    def kinks(self, objective: Objective) -> int:
        neurons = objective.network.neurons
        return min(neurons, max(self.most_kinks, int(self.kink_share * neurons)), 16 + 2 * objective.domain.inputs)

    def init(self, objective: Objective, best: Incumbent) -> GaussNewtonState:
        """Of the incumbent's masks, those furthest from 0 and 1 are kept."""
        xp, none, kinks = namespace(best.x), 0 * best.evaluations, self.kinks(objective)

        def most_central() -> Array:
            centrality = xp.nan_to_num(abs(best.masks - 0.5), nan=1.0)
            return xp.argpartition(centrality, kinks - 1, axis=1)[:, :kinks].astype(np.int32)

        first = xp.zeros((len(none), kinks), np.int32)
        neurons = only_if(~xp.isnan(best.masks).all(), most_central, first) if kinks else first
        masks = xp.nan_to_num(xp.take_along_axis(best.masks, neurons, axis=1))
        point = Point(best.x, xp.where(abs(masks - 0.5) < 0.499, neurons, -1), masks, best.multipliers)
        return GaussNewtonState(best._replace(loss=none + np.inf), first_clock(best), point, _watch(point), none)

    def step(self, objective: Objective, state: GaussNewtonState) -> GaussNewtonState:
        (best, clock, point, watchdog, restarts), xp = state, namespace(state.point.x)
        masks, ties = _all_masks(point, objective.network.neurons), restarts[:, None] % 2 == 1
        seen = stopping_test(objective, point.x, masks, point.multipliers, best.start_loss, ties)
        found = Incumbent(
            point.x, seen.loss, flatten(seen.cut.masks, point.x), point.multipliers, seen.passed, *best[5:]
        )
        best = select(seen.passed | (seen.loss < best.loss), found, best)
        best = best._replace(evaluations=best.evaluations + passes(objective, point.masks.shape[1]))

        watchdog = self._observe(objective, watchdog, point, seen)
        tol = objective.stopping_gap(seen.cut.loss)
        astray = seen.closed & (seen.loss > watchdog.loss + tol)  # at rest, but in a worse basin than it has seen
        stuck = ~astray & (
            (watchdog.stale >= self.most_stale) | (seen.closed & ~seen.broken & (seen.cut.gap < 0.1 * tol))
        )
        # At rest beyond an output constraint, a start needs a heavier penalty, which is the caller's to give.
        defeated = ~astray & seen.broken & (seen.cut.gap < 0.01 * tol) & seen.closed
        restarts = restarts + (astray | stuck)
        ended = clock.ended | seen.passed | defeated | (restarts > self.most_restarts) | (clock.taken + 1 >= self.steps)

        back = astray | (watchdog.bad_steps >= self.patience) | ~xp.isfinite(seen.cut.loss)
        accuracy = xp.where(ended | back | stuck, np.inf, self.accuracy * tol / objective.scale)
        moved = _minimise_model(objective, point, seen, watchdog.damping, accuracy)
        back |= ~xp.isfinite(moved.x).all(axis=1)
        damping = watchdog.damping * self.damping_factor ** xp.where(astray, 1 + restarts, back)
        if objective.domain.inputs > FEW_INPUTS:
            share = self._line_search(objective, point.x, moved.x - point.x, seen.loss, damping)
            moved = select(share < 1, moved._replace(x=point.x + share[:, None] * (moved.x - point.x)), moved)
            damping = damping * xp.where(share < 1, self.damping_factor / xp.sqrt(share), 1)
        watchdog = watchdog._replace(damping=damping, bad_steps=xp.where(back, -1, watchdog.bad_steps))
        aside = _aside(objective, point, restarts)
        point, watchdog = select(stuck, (aside, _watch(aside)), (select(back, watchdog.point, moved), watchdog))
        return GaussNewtonState(best, Clock(clock.taken + 1, ended), point, watchdog, restarts)

    def _line_search(self, objective: Objective, x: Array, step: Array, loss: Array, damping: Array) -> Array:
        """The share of each step to take: all of it, unless the loss rises clearly.

        Then a kink that the model lacks is in the way. Bisection on Armijo's condition ends just beyond that kink, so
        that the next model sees its other side.
        """
        xp = namespace(x)
        gain = 0.5 * damping * objective.scale * (step * step).sum(axis=1)  # the least that the model promises
        overshot = objective(x + step) > loss + 10 * objective.stopping_gap(loss)

        def bisect(carry: tuple[Array, int]) -> tuple[Array, int]:
            share, taken = carry
            trial = share + 0.5 ** (taken + 1)
            return xp.where(objective(x + trial[:, None] * step) < loss - trial * gain, trial, share), taken + 1

        share, _ = while_loop(lambda carry: overshot.any() & (carry[1] < self.bisections), bisect, (0 * x[:, 0], 0))
        return xp.where(overshot & (share > 0), share + 0.5**self.bisections, 1)

    def _observe(self, objective: Objective, watchdog: Watchdog, point: Point, seen: Outcome) -> Watchdog:
        xp, better = namespace(point.x), seen.loss < watchdog.loss
        bad_steps = xp.where(better, 0, watchdog.bad_steps + 1)  # the best point, seen again, is not a bad step
        # A new best at the end of a detour does not lower the damping, or the same detour would repeat.
        change = xp.where(better, xp.where(watchdog.bad_steps > 0, 0.0, -1.0), bad_steps > 0)
        first = self.first_damping * xp.linalg.norm(seen.cut.gradient, axis=1) / objective.scale + 1e-6
        damping = xp.where(xp.isnan(watchdog.damping), first, watchdog.damping * self.damping_factor**change)
        gained = seen.loss < watchdog.mark - objective.stopping_gap(seen.cut.loss)
        return Watchdog(
            *select(better, (point, seen.loss), watchdog[:2]),
            xp.clip(damping, 1e-9, 1e9),
            bad_steps,
            xp.where(gained, seen.loss, watchdog.mark),
            xp.where(gained, 0, watchdog.stale + 1),
        )


def passes(objective: Objective, kinks: int) -> int:
    """The pairs of a forward and a backward pass that one step is worth."""
    return 1 + min(objective.domain.inputs, kinks + objective.network.outputs) // 2


def _watch(point: Point) -> Watchdog:
    none = namespace(point.x).zeros(len(point.x), int)
    zero = none.astype(point.x.dtype)
    return Watchdog(point, zero + np.inf, zero + np.nan, none, zero + np.inf, none)


def _all_masks(point: Point, neurons: int) -> Float[Array, "starts neurons"]:
    xp = namespace(point.x)
    masks, place = xp.full((len(point.x), neurons + 1), np.nan), (np.arange(len(point.x))[:, None], point.neurons)
    if xp is not np:
        return masks.at[place].set(point.masks)[:, :-1]
    masks[place] = point.masks  # the last column takes the entries of -1
    return masks[:, :-1]


def _minimise_model(objective: Objective, point: Point, seen: Outcome, damping: Array, accuracy: Array) -> Point:
    """x is NaN where the QP could not be solved."""
    xp = namespace(point.x)
    program, neurons = local_model(objective, point.x, seen.cut, damping, point.masks.shape[1])
    step, masks, multipliers, gap = solve_qp(program, accuracy)
    x = xp.where(xp.isfinite(gap)[:, None], take_step(objective, point.x, step), np.nan)
    return Point(x, neurons.astype(np.int32), masks, multipliers * objective.scale[..., None])


def _aside(objective: Objective, point: Point, restarts: Int[Array, " starts"]) -> Point:
    """A nearby point of the box, further at each restart. The next step takes it back to the rows."""
    xp = namespace(point.x)
    # Multiples of irrational numbers spread evenly, as random ones would.
    shares = (restarts[:, None] + 1) * np.sqrt(np.arange(point.x.shape[1]) * np.pi + 2) % 1
    towards = objective.lower + shares * (objective.upper - objective.lower)
    return point._replace(x=point.x + xp.minimum(1e-5 * 4.0**restarts, 0.05)[:, None] * (towards - point.x))
