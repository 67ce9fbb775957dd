"""One pure function bounds a batch of nodes, clips their boxes, and scores the ways to split them.

A node is a box of inputs together with bounds on every neuron's z. Both lie in one row, inputs first, so splitting
an input and splitting a neuron at 0 are the same operation.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ogojax.bounding.dual import Aim, Bound, Dual, Plane, Relaxed, constraint_planes, maximise
from ogojax.bounding.task import Task
from ogojax.network.bounds import Interval, inner, linear_bounds
from ogojax.network.passes import by_layer
from ogojax.numerics.arrays import Array, namespace

REFINED = 16  # neurons of each layer that get a backward pass
# A checker rounds otherwise. So that it confirms every bound, each is lowered by its allowance for rounding once
# more, and by this share of what varies in the box.
MARGIN = 1e-9
# Splitting a neuron removes its own error. Halving an input also tightens all others, but the less the more inputs
# there are: so a neuron's score is its error times this and the number of inputs, from 6 to 24.
NEURON_WORTH = 0.4
DOMINANT_WORTH = 20.0  # more for a neuron that has nearly all the error: its split ends what halving only shrinks
UPSTREAM_WORTH = 2.0  # halving an input narrows an earlier neuron's range, and its error by as much again
SLOPE_WORTH = 0.1  # of an input's effect on the plane: it decides where the relaxation is exact


class Nodes(NamedTuple):
    lower: Float[Array, "nodes variables"]  # of the inputs, then of the neurons
    upper: Float[Array, "nodes variables"]
    dual: Dual


class Bounded(NamedTuple):
    nodes: Nodes  # clipped to where a point below the level can lie, with tighter neurons and the best dual
    bound: Float[Array, " nodes"]  # infinite where the node holds no feasible point
    rounding: Float[Array, " nodes"]  # how much of the bound went to the allowance; infinite after an overflow
    shortfall: Float[Array, " nodes"]  # of the dual's value from discarding the node
    refined: tuple[Int[Array, "nodes _"], ...]
    scores: Float[Array, "nodes variables"]  # about how much splitting each variable would gain
    points: Float[Array, "nodes 2 inputs"]  # the mean of the relaxation's minimisers, and the best plane's corner


def bound_nodes(task: Task, nodes: Nodes, aim: Aim) -> Bounded:
    """Bound the loss, or without it try to show that the constraints cannot be met together. All is in float64."""
    xp, network, inputs = namespace(nodes.lower), task.network, task.network.inputs
    boxes = Interval(nodes.lower[:, :inputs], nodes.upper[:, :inputs])
    known = list(map(Interval, *(by_layer(network, side[:, inputs:]) for side in nodes[:2])))
    relaxed = Relaxed(boxes, *linear_bounds(network, boxes, known, REFINED))
    low, high = relaxed.flat(lambda layer: layer.low), relaxed.flat(lambda layer: layer.high)
    lift, rounding = relaxed.flat(lambda layer: layer.lift), relaxed.flat(lambda layer: layer.rounding)
    sound = xp.isfinite(high - low).all(axis=1)

    def with_margin(plane: Plane, adjoints: Array) -> Plane:
        total = plane.rounding + inner(abs(adjoints), rounding)
        least = plane.least - total - MARGIN * (inner(abs(plane.slopes), relaxed.half) + inner(abs(adjoints), lift))
        return Plane(xp.where(sound & xp.isfinite(least), least, -np.inf), plane.slopes, total)

    dual, level, with_loss, planes = nodes.dual, aim.level, aim.with_loss, []
    if task.constraints:
        planes.append(each := with_margin(*constraint_planes(task, relaxed)))
        dual = dual._replace(prices=xp.where(with_loss, dual.prices, _first_prices(each, relaxed, dual.prices)))
    best, mean = maximise(task, relaxed, dual, aim)
    plane = with_margin(best.plane, best.adjoints)
    room = xp.concatenate([(level - plane.least)[None], *(-each.least for each in planes)])
    clipped = _clipped(boxes, xp.concatenate([plane.slopes[None], *(each.slopes for each in planes)]), room)
    empty = (room[1:] < 0).any(axis=0) | (~with_loss & (room[0] < 0)) | (sound & (low > high + rounding).any(axis=1))

    blame = _blame(task, relaxed, best, with_loss) * (clipped.upper - clipped.lower) / (2 * relaxed.half + 1e-300)
    errors = xp.maximum(-best.adjoints, 0) * lift  # of the chords: no slope can mend these
    dominance = (errors / (errors.sum(axis=1, keepdims=True) + 1e-300)) ** 2
    gains = errors * (NEURON_WORTH * min(max(inputs, 6), 24) + DOMINANT_WORTH * dominance)
    return Bounded(
        Nodes(xp.hstack([clipped.lower, low]), xp.hstack([clipped.upper, high]), best.dual),
        xp.where(empty, np.inf, xp.where(with_loss, plane.least, -np.inf)),
        xp.where(sound, plane.rounding, np.inf),
        room[0],
        tuple(layer.refined.T for layer in relaxed.layers),
        xp.hstack([blame, gains]),
        xp.stack([mean, xp.where(plane.slopes > 0, *clipped)], axis=1),
    )


def _blame(task: Task, relaxed: Relaxed, best: Bound, with_loss: Array) -> Float[Array, "nodes inputs"]:
    """Share out the error of the tangent and of each neuron among the inputs, by their part in its range."""
    bend = abs(task.loss.curvature(best.dual.touch, task.target, relaxed.output.radius)) * with_loss
    blame = SLOPE_WORTH * abs(best.plane.slopes) * relaxed.half + inner(abs(relaxed.output.slopes), bend).T / 4
    upstream = 0 * blame  # the blame for the errors of earlier layers, which widen a neuron's range too
    for layer, adjoints in zip(relaxed.layers, by_layer(task.network, abs(best.adjoints)), strict=True):
        shares = UPSTREAM_WORTH * upstream / (upstream.sum(axis=1, keepdims=True) + 1e-300)
        error = layer.lift / (layer.z.radius + 1e-300)
        weighted, plain = (
            inner(abs(layer.z.slopes), each).T + shares * inner(layer.z.error, each)[:, None]
            for each in (adjoints * error, error)
        )
        blame, upstream = blame + weighted, upstream + plain
    return blame


def _first_prices(each: Plane, relaxed: Relaxed, prices: Array) -> Float[Array, "nodes rows"]:
    """Where a node inherits no price, the constraint that is nearest to being broken all over its box gets one."""
    xp = namespace(prices)
    nearness = each.least / (inner(abs(each.slopes), relaxed.half) + each.rounding + 1e-300)
    nearest = nearness.argmax(axis=0)[:, None] == xp.arange(prices.shape[1])
    return xp.where((prices[:, : len(each.least)] > 0).any(axis=1, keepdims=True), prices, nearest)


def _clipped(boxes: Interval, slopes: Float[Array, "planes nodes inputs"], room: Array) -> Interval:
    """Each box, without the slabs in which one of the planes has risen from its minimum by more than its room."""
    xp = namespace(slopes)
    reach = xp.maximum(room, 0)[..., None] / (abs(slopes) + 1e-300)
    lower = xp.where((slopes < 0) & xp.isfinite(reach), boxes.upper - reach, boxes.lower).max(axis=0)
    upper = xp.where((slopes > 0) & xp.isfinite(reach), boxes.lower + reach, boxes.upper).min(axis=0)
    return Interval(xp.maximum(lower, boxes.lower), xp.minimum(upper, boxes.upper))
