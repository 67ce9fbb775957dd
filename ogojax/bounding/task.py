"""What branch and bound works on: a convex loss behind a network, over a box and linear rows, in the user's units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ogojax.network.bounds import Interval
from ogojax.network.graph import Description, Network
from ogojax.numerics.arrays import Array, namespace, pytree, static
from ogojax.problem.losses import Absolute, Loss, Range
from ogojax.problem.objective import OutputRows
from ogojax.problem.problem import Problem


class Values(NamedTuple):
    loss: Float[Array, " *points"]
    residuals: Float[Array, "*points constraints"]  # at most 0 where a constraint is met


@pytree
class Task:
    """Minimise `loss(y) + Σ cap · relu(row)` over the box, where y is the network's output.

    The first rows are constraints: their cap is infinite. The others are the two sides of each term of an L1 loss.
    """

    network: Network
    box: Interval
    loss: Loss
    target: Range
    rows: OutputRows
    caps: Float[Array, " rows"]
    constraints: int = static()

    def values(self, x: Array, y: Array) -> Values:
        residuals, first = self.rows.residual(x, y), self.constraints
        kinks = (namespace(residuals).maximum(residuals[..., first:], 0) * self.caps[first:]).sum(axis=-1)
        return Values(self.loss.value(y, self.target) + kinks, residuals[..., :first])


def make_task(network: Network, box: Interval, loss: Loss, target: Range, constraints: OutputRows) -> Task:
    rows, caps = constraints, np.full(len(constraints.bound), np.inf)
    if isinstance(loss, Absolute):
        ends = np.concatenate([target.high, -target.low])
        kept = np.flatnonzero(np.isfinite(ends))
        sides = np.vstack([np.eye(network.outputs), -np.eye(network.outputs)])[kept]
        rows = _stacked(rows, OutputRows(np.zeros((len(kept), network.inputs)), sides, ends[kept]))
        caps = np.append(caps, np.tile(loss.weights, 2)[kept])
    network = replace(network, description=Description())  # networks of one shape then share a compilation
    return Task(network, box, loss, target, rows, caps, len(constraints.bound))


def problem_task(problem: Problem, target: int, widening: float = 0.0) -> Task:
    """The domain's rows come first, an equality as two, each widened by a distance in the unit box."""
    domain, equalities = problem.domain, len(problem.domain.b_eq)
    A, b = np.vstack([-domain.A_eq, domain.A]), np.append(-domain.b_eq, domain.b)
    slack = widening * np.append(domain.row_norms[:equalities], domain.row_norms)
    rows = _stacked(OutputRows(A, np.zeros((len(b), problem.network.outputs)), b + slack), problem.output_rows)
    aim = Range(*(np.atleast_2d(end)[target] for end in problem.range))
    return make_task(problem.network, Interval(domain.lower, domain.upper), problem.loss, aim, rows)


def _stacked(*parts: OutputRows) -> OutputRows:
    return OutputRows(*map(np.concatenate, zip(*parts, strict=True)))
