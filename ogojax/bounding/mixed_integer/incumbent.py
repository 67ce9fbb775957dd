"""The best feasible point so far, and a local search that needs no compilation."""

import time
from typing import NamedTuple

import numpy as np

from ogojax.network.passes import Forward, backward, forward
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective

ADAM_STEPS, ADAM_STEPS_PER_INPUT = 300, 25
ADAM_RATES = (0.1, 1e-4)


class Incumbent(NamedTuple):
    """A point of the domain in the unit box. The loss is infinite until one meets the output constraints."""

    x: np.ndarray
    loss: float

    def or_better(self, objective: Objective, points: np.ndarray) -> "Incumbent":
        """The best of this and the `points`, which are in the domain."""
        with np.errstate(all="ignore"):
            return self.after_pass(objective, points, forward(objective.network, points))

    def after_pass(self, objective: Objective, points: np.ndarray, passed: Forward) -> "Incumbent":
        penalised, z = objective.value(passed.output), passed.z
        violation = objective.violation(z, penalised)
        loss = penalised - objective.penalty * objective.scale * violation
        loss = np.where(np.isfinite(loss) & (violation <= OUTPUT_FEASIBILITY / 2), loss, np.inf)
        best = loss.argmin()
        return Incumbent(points[best], float(loss[best])) if loss[best] < self.loss else self


def gradient_after(objective: Objective, passed: Forward) -> np.ndarray:
    return backward(objective.network, objective.seed(passed.output), lambda k, _: passed.z[k] > 0).gradient


def descend(objective: Objective, x: np.ndarray, deadline: float) -> Incumbent:
    """Projected Adam from all rows of x, in NumPy. Its steps shrink as the steps or the seconds run out."""
    best, began = Incumbent(x[0], np.inf), time.monotonic()
    mean, square = np.zeros_like(x), np.zeros_like(x)
    steps = min(ADAM_STEPS, ADAM_STEPS_PER_INPUT * objective.domain.inputs)
    for step in range(1, steps + 1):
        passed = forward(objective.network, x)
        best = best.after_pass(objective, x, passed)
        done = max(step / steps, (time.monotonic() - began) / max(deadline - began, 1e-9))
        if done >= 1:
            break
        gradient = np.nan_to_num(gradient_after(objective, passed) / objective.scale)
        mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
        rate = ADAM_RATES[0] * (ADAM_RATES[1] / ADAM_RATES[0]) ** (done**2)
        # On a polytope, only one length for all inputs leaves projected steps their true resting points.
        spread = np.sqrt(square.mean(axis=1, keepdims=True) if objective.domain.rows else square) + 1e-12
        x = objective.domain.project(x - rate * np.sqrt(1 - 0.99**step) / (1 - 0.9**step) * mean / spread)
    return best
