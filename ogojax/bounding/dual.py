"""A lower bound on the loss in each box of a batch, by Lagrangian duality.

Draw a line below or above each ReLU and a tangent below the loss, and add each row times a price. What is left is
linear in the inputs, so its minimum over a box is at a corner. *Any* slopes in [0, 1] (α-CROWN; Xu and others, 2021),
multipliers for the neurons that were split (β-CROWN; Wang and others, 2021) and prices within their caps give a valid
bound. Subgradient steps improve them, and a proof stores the best, so a checker needs no optimiser.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from ogojax.bounding.task import Task
from ogojax.network.bounds import Enclosure, Interval, Relaxation, inner, relative_rounding, substitute
from ogojax.network.graph import sweep
from ogojax.network.passes import by_layer, flatten
from ogojax.numerics.arrays import Array, matmul, namespace
from ogojax.problem.losses import Convex, CrossEntropy

# Each step is this multiple of Polyak's, which would just lift the bound to the level if the bound were linear.
LENGTHS = np.geomspace(1.5, 0.5, 8)
MOMENTUM = 0.5  # of the direction, against zigzags across the bound's kinks, and of the mean of the minimisers
SLOPE_STEP = 0.4  # times the step's length: the most that a slope moves, since its effect is far from linear
DAMPING = 0.1  # of the subgradient's squared length, added to the direction's: a zigzag can cancel that


class Dual(NamedTuple):
    """The free variables of a bound. A slope below 0 stands for none yet."""

    neurons: Float[Array, "boxes neurons"]  # the slope below an unstable neuron; the multiplier of a split one; else 0
    prices: Float[Array, "boxes rows"]
    touch: Float[Array, "boxes outputs"]  # where the tangent touches the loss


class Aim(NamedTuple):
    """What all boxes of a batch are measured against."""

    level: Float[Array, ""]  # the bound that discards a box
    with_loss: Bool[Array, ""]  # false while only infeasibility can discard one; the level is then 0
    prices: Float[Array, " rows"]  # these two are the incumbent's multipliers, which are exact near the optimum
    touch: Float[Array, " outputs"]


class Plane(NamedTuple):
    """A linear function of the inputs that lies below something, all over a box."""

    least: Float[Array, "*planes boxes"]  # its minimum over the box, less the allowance for rounding
    slopes: Float[Array, "*planes boxes inputs"]
    rounding: Float[Array, "*planes boxes"]  # the allowance for the last layer, the rows and the loss


class Bound(NamedTuple):
    plane: Plane
    dual: Dual
    adjoints: Float[Array, "boxes neurons"]


class Relaxed(NamedTuple):
    """A task's network, relaxed over each box."""

    boxes: Interval
    layers: Sequence[Relaxation]
    output: Enclosure

    def flat(self, part: Callable[[Relaxation], Array]) -> Float[Array, "boxes neurons"]:
        return flatten([part(layer) for layer in self.layers], self.boxes.lower)

    @property
    def centre(self) -> Float[Array, "boxes inputs"]:
        return (self.boxes.lower + self.boxes.upper) / 2

    @property
    def half(self) -> Float[Array, "boxes inputs"]:
        return (self.boxes.upper - self.boxes.lower) / 2


def constraint_planes(task: Task, relaxed: Relaxed) -> tuple[Plane, Float[Array, "constraints boxes neurons"]]:
    """A plane below each constraint's residual by itself, and the adjoints that go with it."""
    xp, count, y = namespace(relaxed.boxes.lower), task.constraints, relaxed.output.centre
    on_inputs, on_outputs, _ = (part[:count, None] for part in task.rows)
    rows = xp.broadcast_to(on_outputs, (count, *y.shape))
    slopes, constant, adjoints = substitute(task.network, len(task.network.layers), rows, relaxed.layers)
    slopes, rounding = slopes + on_inputs, _row_rounding(task, relaxed).T[:count]
    least = task.rows.residual(relaxed.centre, y).T[:count] + constant - inner(abs(slopes), relaxed.half) - rounding
    return Plane(xp.where(xp.isfinite(least), least, -np.inf), slopes, rounding), flatten(adjoints, rows)


def dual_bound(task: Task, relaxed: Relaxed, dual: Dual, with_loss: Bool[Array, ""]) -> Bound:
    """The plane below `loss + prices · rows` that this dual gives. Without the loss, above 0 means infeasible."""
    xp, network, y = namespace(dual.touch), task.network, relaxed.output.centre
    layers, multipliers = [], []
    for layer, free in zip(relaxed.layers, by_layer(network, dual.neurons), strict=True):
        layers.append(layer._replace(below=xp.where(layer.lift > 0, free, layer.chord)))
        multipliers.append(xp.where(layer.lift > 0, 0, free))
    height, slope = (xp.where(with_loss, part, 0) for part in _tangent(task, dual.touch))
    rows = slope + matmul(dual.prices, task.rows.on_outputs)
    slopes, constant, adjoints = substitute(network, len(network.layers), rows, layers, multipliers)
    slopes, splits = slopes + matmul(dual.prices, task.rows.on_inputs), flatten(multipliers, y)

    at_centre = height + inner(slope, y - dual.touch) + inner(dual.prices, task.rows.residual(relaxed.centre, y))
    at_centre += inner(splits, relaxed.flat(lambda layer: layer.z.centre))
    absolute = with_loss * isinstance(task.loss, CrossEntropy)  # a small probability has the error of a large one
    terms = abs(height) + absolute + inner(abs(slope) + absolute, relaxed.output.size + abs(dual.touch))
    rounding = relative_rounding(network) * terms + inner(dual.prices, _row_rounding(task, relaxed))
    rounding += inner(abs(splits), relaxed.flat(lambda layer: layer.rounding))
    least = at_centre + constant - inner(abs(slopes), relaxed.half) - rounding
    return Bound(Plane(xp.where(xp.isfinite(least), least, -np.inf), slopes, rounding), dual, flatten(adjoints, y))


def _tangent(task: Task, y: Array) -> tuple[Array, Array]:
    # Exactly on a kink of a user's loss, JAX's gradient may be no subgradient.
    beside = y + (abs(y) * 2.0**-52 + 1e-100) if isinstance(task.loss, Convex) else y
    return task.loss.value(y, task.target), task.loss.gradient(beside, task.target)


def _row_rounding(task: Task, relaxed: Relaxed) -> Float[Array, "boxes rows"]:
    x, (on_inputs, on_outputs, bound) = abs(relaxed.centre) + relaxed.half, map(abs, task.rows)
    terms = matmul(x, on_inputs.T) + matmul(relaxed.output.size, on_outputs.T) + bound
    return relative_rounding(task.network) * terms


def maximise(task: Task, relaxed: Relaxed, dual: Dual, aim: Aim) -> tuple[Bound, Float[Array, "boxes inputs"]]:
    """The best bound on the way from `dual` toward the level, and an estimate of the relaxation's minimiser.

    Without the loss, the bound is proportional to the prices, so they are kept on a simplex.
    """
    xp, network, neurons = namespace(dual.touch), task.network, task.network.neurons
    level, with_loss = aim.level, aim.with_loss
    low, high = relaxed.flat(lambda layer: layer.low), relaxed.flat(lambda layer: layer.high)
    chord, lift = relaxed.flat(lambda layer: layer.chord), relaxed.flat(lambda layer: layer.lift)
    unstable, no_prices = lift > 0, xp.zeros_like(dual.prices)

    # The neurons' variables and the prices lie side by side, each with its limits and the size of its subgradient.
    def beside(*parts: Array) -> Float[Array, "boxes variables"]:
        return xp.concatenate(parts, axis=1)

    (lowest, highest), y = relaxed.output.interval, relaxed.output.centre
    reach, at_centre = xp.maximum(highest - y, y - lowest), task.rows.residual(relaxed.centre, y)
    row_sizes = matmul(relaxed.half, abs(task.rows.on_inputs).T) + matmul(reach, abs(task.rows.on_outputs).T)
    # A row that keeps one sign all over the box has its best price at an end of its range.
    caps = xp.where((with_loss | xp.isinf(task.caps)) & (at_centre > -row_sizes), task.caps, 0)
    least_prices = xp.where(xp.isfinite(caps) & (at_centre > row_sizes), caps, 0)
    least = beside(xp.where((low == 0) & (high > 0), -np.inf, 0), least_prices)
    most = beside(xp.where(unstable, 1, xp.where((high == 0) & (low < 0), np.inf, 0)), caps)
    row_sizes = xp.maximum(row_sizes, abs(at_centre))
    per_size = _reciprocal(beside(relaxed.flat(lambda layer: layer.z.radius), row_sizes))
    is_slope = beside(unstable, no_prices > 0)

    def bound_at(free: Array, touch: Array) -> Bound:
        free = xp.clip(free, least, most)
        total = inner(free[:, neurons:], row_sizes)[:, None]
        free = free / xp.where(with_loss | is_slope | ~(total > 0), 1, total)
        stored = free[:, :neurons].astype(np.float32).astype(np.float64)  # as a proof holds it
        return dual_bound(task, relaxed, Dual(stored, free[:, neurons:], touch), with_loss)

    def minimiser(bound: Bound) -> tuple[Array, Array, Array]:
        """The inputs, neurons and outputs at which the lines attain the bound: its subgradient."""
        x, z, convex = xp.where(bound.plane.slopes > 0, *relaxed.boxes), [], bound.adjoints > 0
        slopes = by_layer(network, xp.where(convex & unstable, bound.dual.neurons, chord))
        lifts = by_layer(network, xp.where(convex, 0, lift))

        def at_kink(k: int, value: Array) -> Array:
            z.append(value)
            return slopes[k] * value + lifts[k]

        y = sweep(network, x, at_kink)
        return x, flatten(z, x), y

    def step(state: Any, schedule: tuple[Array, Array]) -> tuple[Any, None]:
        (now, best, direction, mean), (length, memory) = state, schedule
        (x, z, y), free = minimiser(now), beside(now.dual.neurons, now.dual.prices)
        residuals = task.rows.residual(x, y) - xp.where(with_loss, 0, now.plane.least[:, None] * row_sizes)
        gradient = beside(z, residuals) * per_size
        direction = memory * direction + (1 - memory) * gradient
        # A slope acts through its neuron's adjoint, and only while that is positive.
        effect = beside(xp.where(unstable, now.adjoints, 1), 1 + no_prices)
        moving = (effect > 0) & xp.where(direction > 0, free < most, free > least)
        # The tangent's slope is a variable too, unless the loss is straight on the way to y.
        away, short = y - now.dual.touch, level - now.plane.least
        bend = inner(away, task.loss.curvature(now.dual.touch, task.target, away))
        distance = inner(away * _reciprocal(reach), away * _reciprocal(reach))
        squares = xp.where(moving, direction**2 + DAMPING * gradient**2, 0).sum(axis=1) + distance * (bend > 0)
        size = length * xp.where(xp.isfinite(short) & (short > 0), short, 0) / (squares + 1e-12)
        change = xp.where(moving, size[:, None] * direction * per_size / xp.where(moving, effect, 1), 0)
        change = xp.where(is_slope, xp.clip(change, -SLOPE_STEP * length, SLOPE_STEP * length), change)
        share = size * distance * _reciprocal(2 * size * distance + bend)  # at most half way
        now = bound_at(free + change, now.dual.touch + share[:, None] * away)
        return (now, _better(now, best), direction, memory * mean + (1 - memory) * x), None

    start = xp.where(unstable & (dual.neurons < 0), relaxed.flat(lambda layer: layer.below), dual.neurons)
    first = bound_at(beside(start, dual.prices), xp.clip(dual.touch, lowest, highest))
    if len(task.caps):
        prices = xp.where(with_loss, aim.prices, dual.prices)
        first = _better(bound_at(beside(start, prices), aim.touch + 0 * y), first)
    state, schedule = (first, first, 0 * per_size, relaxed.centre), (LENGTHS, MOMENTUM * (LENGTHS[0] > LENGTHS))
    if xp is np:
        for each in zip(*schedule, strict=True):
            state, _ = step(state, each)
    else:
        state, _ = jax.lax.scan(step, state, schedule)
    return state[1], state[3]


def _better(new: Bound, old: Bound) -> Bound:
    xp, wins = namespace(new.plane.least), new.plane.least > old.plane.least
    return jax.tree.map(lambda new, old: xp.where(wins[:, None] if new.ndim > 1 else wins, new, old), new, old)


def _reciprocal(size: Array) -> Array:
    xp = namespace(size)
    return xp.where(size > 0, 1 / xp.where(size > 0, size, 1), 0)
