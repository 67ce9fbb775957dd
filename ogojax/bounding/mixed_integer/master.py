"""The master program: the network's encoding, and tangents below the loss.

A loss that is a sum over outputs gets a variable for each term, which takes far fewer tangents than one for the sum.
The outputs are variables too, so that a tangent is a short row.
"""

import time
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from ogojax.bounding.mixed_integer.encoding import Encoding
from ogojax.bounding.mixed_integer.program import Affine, Program
from ogojax.network.bounds import Interval
from ogojax.numerics.lp import MixedSolution, Outcome, solve_milp
from ogojax.problem.losses import Absolute, CrossEntropy, Loss, Range, Squares, miss
from ogojax.problem.objective import Objective

# The first tangents of a square touch it at these shares of the largest miss that could beat the incumbent.
FIRST_MISSES = np.linspace(0, 1, 9)


class Master(NamedTuple):
    """After the encoding's variables come `(output - centre) / spread`, then the loss's terms divided by `unit`."""

    program: Program
    encoding: Encoding
    output: Affine
    loss: Loss
    target: Range
    centre: np.ndarray
    spread: np.ndarray
    unit: float

    @property
    def cost(self) -> np.ndarray:
        return 1.0 * (np.arange(self.program.variables) >= self.encoding.program.variables + len(self.centre))

    def with_tangents(self, y: Float[np.ndarray, "points outputs"]) -> "Master":
        with np.errstate(all="ignore"):
            values, slopes = terms(self.loss, self.target, y)
            drops = slopes * (y - self.centre)
        points, count = values.shape
        term = np.arange(points * count).reshape(points, count)
        entries = np.nan_to_num(slopes * self.spread / self.unit).ravel()
        places = np.broadcast_to(term, y.shape).ravel(), np.indices(y.shape)[1].ravel()
        on_outputs = sparse.coo_array((entries, places), shape=(term.size, len(self.centre)))
        limits = (drops.reshape(points, count, -1).sum(axis=-1) - values).ravel() / self.unit
        skipped = sparse.csr_array((term.size, self.encoding.program.variables))
        rows = sparse.hstack([skipped, on_outputs, -sparse.vstack([sparse.eye_array(count)] * points)], format="csr")
        finite = np.flatnonzero(np.isfinite(limits))
        return self._replace(program=self.program.with_inequalities(rows[finite], limits[finite]))


def terms(loss: Loss, target: Range, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The loss as a term for each output, or as a single one, and a subgradient. NaN marks a y without a tangent."""
    if isinstance(loss, Absolute):
        return loss.weights * np.abs(miss(y, target)), loss.weights * np.sign(miss(y, target))
    if isinstance(loss, Squares):
        return loss.weights * miss(y, target) ** 2, loss.gradient(y, target)
    if isinstance(loss, CrossEntropy) and loss.binary:
        return loss.value(y[..., None], Range(target.low[:, None], target.high[:, None])), loss.gradient(y, target)
    values = loss.value(y, target)[..., None]
    return np.where(np.isfinite(values), values, np.nan), loss.gradient(y, target)


def least_over_box(objective: Objective, outputs: Interval, y: np.ndarray) -> np.ndarray:
    """A bound on the loss from bounds on the outputs, by a tangent near y. It is exact for squares, L1 and linear."""
    if isinstance(objective.loss, Squares | Absolute):
        y = np.clip(np.clip(y, *objective.target), *outputs)
    with np.errstate(all="ignore"):
        values, slopes = terms(objective.loss, objective.target, y)
        falls = np.minimum(slopes * (outputs.lower - y), slopes * (outputs.upper - y))
        return np.fmax(values.sum(axis=-1) + falls.sum(axis=-1), objective.loss.floor)


def make_master(objective: Objective, encoding: Encoding, samples: np.ndarray, ceiling: float) -> Master:
    """The first of the `samples` is the best point known, and `ceiling` is a loss that is known to be reached."""
    output, loss, target = _folded(objective, encoding.output)
    y, unit = output(encoding.lift(samples)), float(objective.scale)
    spread = np.ptp(y, axis=0) + 1e-2 * np.abs(output.slopes).sum(axis=0)
    spread = np.where(spread > 0, spread, 1.0)
    values, _ = terms(loss, target, y)
    lower = np.append(np.full(len(spread), -np.inf), np.full(values.shape[1], -np.inf if loss.floor else 0.0))
    program = encoding.program.with_variables(lower, np.full(len(lower), np.inf))
    rows = sparse.hstack([sparse.csr_array((output.slopes / spread).T), -sparse.eye_array(len(spread))])
    program = program.with_equalities(rows, (y[0] - output.offset) / spread)
    master = Master(program, encoding, output, loss, target, y[0], spread, unit)
    if not isinstance(loss, Squares | Absolute):
        return master.with_tangents(y[np.unique(terms(loss, target, y)[1], axis=0, return_index=True)[1]])
    misses = spread[None]
    if isinstance(loss, Squares):
        largest = np.sqrt(min(ceiling, values.sum(axis=1).max()) / np.where(loss.weights > 0, loss.weights, np.nan))
        misses = FIRST_MISSES[1:, None] * largest
    return master.with_tangents(np.vstack([y[:1], target.low - misses, target.high + misses]))


def _folded(objective: Objective, output: Affine) -> tuple[Affine, Loss, Range]:
    """A sum of many squares of few variables is a sum of few squares, by a rotation."""
    loss, target, used = objective.loss, objective.target, output.slopes.any(axis=1)
    if not isinstance(loss, Squares) or (target.low != target.high).any() or used.sum() + 1 >= len(output.offset):
        return output, loss, target
    misses = np.vstack([output.slopes[used], output.offset - target.low]) * np.sqrt(loss.weights)
    directions, lengths, _ = np.linalg.svd(misses, full_matrices=False)
    rotated, slopes = directions * lengths, np.zeros((len(output.slopes), len(lengths)))
    slopes[used] = rotated[:-1]
    return Affine(slopes, rotated[-1]), Squares(np.ones(len(lengths))), Range(0 * lengths, 0 * lengths)


def solve_master(master: Master, ceiling: float, gap: float, deadline: float) -> MixedSolution:
    """Search for a loss below `ceiling`. The answer's bound is in the loss's units, and `x` is None if there is none.

    SciPy takes no incumbent, and reports no bound unless HiGHS has a point. So the incumbent goes in as a point of the
    program: one more binary p multiplies every constant, and p = 0, with all else 0, costs the ceiling.
    """
    program, cost, known = master.program, master.cost, np.isfinite(ceiling)
    offset = ceiling / master.unit if known else 0.0
    boxed = np.flatnonzero(np.isfinite(program.upper))
    program = program.with_inequalities(sparse.eye_array(len(cost), format="csr")[boxed], program.upper[boxed])
    result = solve_milp(
        np.append(cost, -offset),
        np.append(program.lower, 0.0 if known else 1.0),
        np.append(program.upper, 1.0),
        sparse.hstack([program.A_ub, -program.b_ub[:, None]]),
        0 * program.b_ub,
        sparse.hstack([program.A_eq, -program.b_eq[:, None]]),
        0 * program.b_eq,
        whole=np.append(np.isin(np.arange(len(cost)), master.encoding.binaries), True),
        gap=gap / master.unit,
        time_limit=deadline - time.monotonic(),
    )
    if known and result.outcome is Outcome.INFEASIBLE:  # p = 0 is feasible, so HiGHS has lost its way
        return MixedSolution(Outcome.FAILED, None, -np.inf)
    found = None if result.x is None or result.x[-1] < 0.5 else result.x[:-1]
    return MixedSolution(result.outcome, found, (result.bound + offset) * master.unit)
