"""The best feasible point so far, and a local search for better ones that needs no compilation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.bounding import allowed
from ogojax.bounding.task import Task, Values
from ogojax.network.bounds import Interval
from ogojax.network.passes import backward, by_layer, flatten, forward, push
from ogojax.numerics.interrupts import reason_to_stop
from ogojax.numerics.lp import LinearSolution, Outcome, solve_lp
from ogojax.problem.discrete import Discrete

STEPS_PER_INPUT, FEWEST_STEPS, MOST_STEPS = 5, 20, 300
FIRST_STEP, LAST_STEP = 0.2, 2e-3  # as shares of the box
# The cost of breaking a constraint by its unit, in units of the loss's scale: mild for steps, exact for programs.
PENALTY, EXACT_PENALTY = 3.0, 1e4
MOST_PROGRAMS, LARGEST_PROGRAM = 40, 2**18
PROGRESS = 1e-9  # of the scale: the least gain for which a program is solved again


class Offer(NamedTuple):
    """Points on allowed values, judged."""

    x: Float[np.ndarray, "points inputs"]
    loss: Float[np.ndarray, " points"]  # infinite where a constraint is broken
    merit: Float[np.ndarray, " points"]  # the loss with a penalty, over the scale


@dataclass
class Incumbent:
    """`x` is None and `loss` infinite until a point meets all constraints.

    Attributes:
        units: the size of each constraint's residual.
        slack: the largest residual of each that counts as met.
        scale: the size of the loss.
        depth: how far inside the constraints, in their units, it is still better to be.
        confirm: the last word on a point that would become the incumbent.
        multipliers: the rows' prices and the tangent's point that prove `x` optimal in its region, once it is polished.
    """

    task: Task
    discrete: Discrete
    units: Float[np.ndarray, " constraints"]
    slack: Float[np.ndarray, " constraints"]
    scale: float = 1.0
    depth: float = 0.0
    confirm: Callable[[np.ndarray], bool] = lambda x: True
    x: Float[np.ndarray, " inputs"] | None = None
    loss: float = np.inf
    multipliers: tuple[np.ndarray, np.ndarray] | None = None

    @np.errstate(all="ignore")
    def judge(self, x: Float[np.ndarray, "points inputs"]) -> Offer:
        """Round points to allowed values and evaluate them. It changes nothing, so threads may call it."""
        task = self.task
        x = allowed.rounded(self.discrete, task.box, np.clip(np.nan_to_num(x), *task.box))
        values = task.values(x, task.network(x))
        met = (values.residuals <= self.slack).all(axis=1) & allowed.is_allowed(self.discrete, task.box, x)
        return Offer(x, np.where(met & np.isfinite(values.loss), values.loss, np.inf), self._merit(values, PENALTY))

    def accept(self, offer: Offer) -> bool:
        """Whether one of the points became the incumbent."""
        for best in np.lexsort([offer.merit, offer.loss])[:2]:
            if offer.loss[best] < self.loss and self.confirm(offer.x[best]):
                self.x, self.loss = offer.x[best].copy(), float(offer.loss[best])
                return True
        return False

    def _merit(self, values: Values, penalty: float) -> np.ndarray:
        merit = values.loss / self.scale + penalty * (values.residuals / self.units).max(axis=-1, initial=-self.depth)
        return np.where(np.isnan(merit), np.inf, merit)

    @np.errstate(all="ignore")
    def descend(self, x: Float[np.ndarray, "starts inputs"], boxes: Interval) -> Offer:
        """Shrinking steps against the sign of the merit's gradient, with momentum. Gives each start's best point."""
        task, first, each = self.task, self.task.constraints, np.arange(len(x))
        best, least, direction = x.copy(), np.full(len(x), np.inf), np.zeros(x.shape)
        steps = np.clip(STEPS_PER_INPUT * x.shape[1], FEWEST_STEPS, MOST_STEPS)
        for length in np.geomspace(FIRST_STEP, LAST_STEP, steps):
            y, z = forward(task.network, x)
            merit = self._merit(values := task.values(x, y), PENALTY)
            best[merit < least], least = x[merit < least], np.minimum(merit, least)
            if reason_to_stop():
                break
            prices = np.where(task.rows.residual(x, y) > 0, task.caps, 0) / self.scale
            prices[:, :first] = 0
            if first:
                worst = (broken := values.residuals / self.units).argmax(axis=1)
                prices[each, worst] = PENALTY / self.units[worst] * (broken[each, worst] > -self.depth)
            seed = task.loss.gradient(y, task.target) / self.scale + prices @ task.rows.on_outputs
            gradient = backward(task.network, seed, lambda k, _, z=z: z[k] > 0).gradient  # type: ignore[misc]
            direction = direction / 2 + np.nan_to_num(gradient + prices @ task.rows.on_inputs)
            x = np.clip(x - length * (boxes.upper - boxes.lower) * np.sign(direction), *boxes)
        self.accept(offer := self.judge(best))
        return offer

    @property
    def can_polish(self) -> bool:
        task = self.task
        rows, hinges = task.network.neurons + len(task.caps), len(task.caps) - task.constraints
        return (rows + MOST_PROGRAMS) * (task.network.inputs + hinges) <= LARGEST_PROGRAM

    @np.errstate(all="ignore")
    def polish(self, x: Float[np.ndarray, " inputs"]) -> None:
        """Kelley's cutting planes in the linear region of an allowed point, then across the kinks that hold it up.

        Linear programs land exactly on kinks and constraints, equalities included, which steps only approach.
        """
        task, box = self.task, allowed.cell(self.discrete, self.task.box, x)
        if not self.can_polish or (box.lower == box.upper).all():
            return
        y, z = forward(task.network, x)
        on, touches, least, entered = flatten(z, x) > 0, [y], np.inf, np.inf
        for _ in range(MOST_PROGRAMS):
            result = self._region_program(box, on, np.array(touches))
            if result.outcome is not Outcome.OPTIMAL or reason_to_stop():
                return
            x = np.clip(box.lower + (box.upper - box.lower) * result.x[: len(x)], *box)
            self.accept(self.judge(x[None]))
            touches.append(task.network(x))
            least = min(least, float(self._merit(task.values(x, touches[-1]), EXACT_PENALTY)))
            if result.value >= least - PROGRESS:
                kinks, prices, shares = np.split(result.prices_ub, [len(on), len(on) + len(task.caps)])
                if self.x is not None and least <= self.loss / self.scale + PROGRESS:
                    self.multipliers = prices * self.scale / self._row_units, shares @ touches[:-1]
                holding = kinks > 0
                if least >= entered - PROGRESS or not holding.any():
                    return
                on, entered = on ^ holding, least

    @property
    def _row_units(self) -> Float[np.ndarray, " rows"]:
        return np.append(self.units, self.scale / np.maximum(self.task.caps[self.task.constraints :], 1e-300))

    def _region_program(self, box: Interval, on: np.ndarray, touches: np.ndarray) -> LinearSolution:
        """Its variables are the place in the box, the loss, the worst violation, and the terms of an L1 loss."""
        task, network, width, first = self.task, self.task.network, box.upper - box.lower, self.task.constraints
        masks, hinges = by_layer(network, on), len(task.caps) - first
        (y, z), (dy, dz) = forward(network, box.lower, masks), push(network, np.diag(width), masks)
        z, dz = flatten(z, width), flatten(dz, dy)
        sign = np.where(on, -1, 1) / (abs(dz).sum(axis=0) + abs(z) + 1e-300)
        units = self._row_units
        rows = (task.rows.on_inputs * width + task.rows.on_outputs @ dy.T) / units[:, None]
        slopes = task.loss.gradient(touches, task.target) / self.scale
        heights = task.loss.value(touches, task.target) / self.scale + ((y - touches) * slopes).sum(axis=1)
        others = np.zeros((len(z) + len(rows) + len(touches), 2 + hinges))
        others[len(z) + len(rows) :, 0] = others[len(z) : len(z) + first, 1] = -1
        others[len(z) + first : len(z) + len(rows), 2:] = -np.eye(hinges)
        return solve_lp(
            np.concatenate([0 * width, [1, EXACT_PENALTY], np.ones(hinges)]),
            np.concatenate([0 * width, [-np.inf, -self.depth], np.zeros(hinges)]),
            np.append(width > 0, np.full(2 + hinges, np.inf)),
            np.hstack([np.vstack([(dz * sign).T, rows, slopes @ dy.T]), others]),
            -np.concatenate([z * sign, task.rows.residual(box.lower, y) / units, heights]),
            presolve=False,
        )
