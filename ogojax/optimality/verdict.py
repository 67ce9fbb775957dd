"""The verdict on points with masks and prices, in float64 on the host. Nothing else may call a point certified."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ogojax.network.bounds import interval_bounds, squared_slopes
from ogojax.network.passes import PerLayer, by_layer, flatten
from ogojax.optimality.gap import Cut, cut_at
from ogojax.problem.losses import Convex
from ogojax.problem.objective import OUTPUT_FEASIBILITY, Objective
from ogojax.problem.polytope import FEASIBILITY

# A neuron is on its kink within this distance in the unit box.
KINK_DISTANCE = 1e-7
PLATEAU_STEP, PLATEAU_PROBES = 1e-5, 4
RISING = 1e-3  # a slope, as a share of the problem's scale


class Verdict(NamedTuple):
    certified: Bool[np.ndarray, " starts"]
    feasible: Bool[np.ndarray, " starts"]  # in the domain, with every output constraint met
    at_floor: Bool[np.ndarray, " starts"]  # within the tolerance of the loss's floor: a global optimum
    loss: Float[np.ndarray, " starts"]  # without penalties
    gap: Float[np.ndarray, " starts"]  # with concave neurons on their kinks paid for
    masks: Float[np.ndarray, "starts neurons"]  # of `Objective.network`
    prices: Float[np.ndarray, "starts rows"]
    cut: Cut


def judge(
    objective: Objective,
    x: np.ndarray,
    masks: np.ndarray | None,
    prices: np.ndarray | None = None,
    branch: tuple[np.ndarray, np.ndarray] | None = None,
) -> Verdict:
    """Judge points of the unit box. Any masks and prices are safe: poor ones only widen the gap.

    With a `branch` of sides and multipliers `[starts, neurons]`, the verdict is on one leaf of a proof by patterns.
    """
    x, domain, network = np.asarray(x, np.float64), objective.domain, objective.network
    prices = np.zeros((len(x), domain.rows)) if prices is None else np.asarray(prices, np.float64)
    prices = np.where(np.isfinite(prices) & (domain.is_equality | (prices > 0)), prices, 0.0)
    layers = None if masks is None else by_layer(network, np.fmin(np.fmax(np.asarray(masks, np.float64), 0), 1))
    with np.errstate(all="ignore"):  # a start that overflows fails every comparison below
        sided = branch and (by_layer(network, branch[0]), by_layer(network, np.maximum(branch[1], 0)))
        cut = cut_at(objective, x, layers, prices, branch=sided)
        loss = cut.loss - objective.penalty_paid(cut.z, cut.loss)
        above_floor = loss - objective.loss.floor
        gap = cut.gap + _concave_kinks(objective, cut, cut.gap < above_floor, branch and branch[0])
        gap = np.where(np.isfinite(loss), np.maximum(np.fmin(gap, above_floor), 0), np.inf)
        feasible = objective.contains(x) & (objective.violation(cut.z, cut.loss) <= OUTPUT_FEASIBILITY)
    if isinstance(objective.loss, Convex) and (below := above_floor < -objective.tol - 1e-6 * np.abs(loss)).any():
        raise ValueError(
            f"The loss reaches {loss[below].min():g}, below its floor {objective.loss.floor:g}. Correct the floor."
        )
    certified = feasible & (gap <= objective.tol)
    at_floor = certified & (above_floor <= objective.tol)
    return Verdict(certified, feasible, at_floor, loss, gap, flatten(cut.masks, x), prices, cut)


def on_kinks(objective: Objective, z: PerLayer) -> PerLayer:
    """Which neurons are on their kinks. One that is constant around the point is not: it cannot change sides."""
    slopes = squared_slopes(objective.network, z, objective.free, KINK_DISTANCE)
    return tuple((value**2 <= KINK_DISTANCE**2 * slope) & (slope > 0) for value, slope in zip(z, slopes, strict=True))


def _concave_kinks(objective: Objective, cut: Cut, among: np.ndarray, sides: np.ndarray | None) -> np.ndarray:
    """The most that concave neurons on their kinks can take off the loss by crossing them, for the rows `among`."""
    cost, network = np.zeros(len(cut.loss)), objective.network
    # No slope exceeds the one with every neuron on, and that clears most rows without a pass of their own.
    steepest = squared_slopes(network, tuple(np.ones(width) for width in network.widths), objective.domain.upper, 0)
    near = np.zeros(len(cost), bool)
    for z, adjoint, square in zip(cut.z, cut.adjoints, steepest, strict=True):
        near |= ((np.abs(z) <= 2 * KINK_DISTANCE * np.sqrt(square)) & (adjoint < 0)).any(axis=1)
    if not (rows := np.flatnonzero(among & near)).size:
        return cost
    on = on_kinks(objective.take(rows), tuple(z[rows] for z in cut.z))
    crossing = np.hstack([kink & (adjoint[rows] < 0) for kink, adjoint in zip(on, cut.adjoints, strict=True)])
    crossing &= True if sides is None else sides[rows] == 0
    if (some := crossing.any(axis=1)).any():
        rows, objective = rows[some], objective.take(rows[some])
        bounds, _ = interval_bounds(objective.network, objective.lower, objective.upper)
        costs = [
            -adjoint[rows] * np.maximum(np.where(mask[rows] > 0, -low, high), 0)
            for adjoint, mask, (low, high) in zip(cut.adjoints, cut.masks, bounds, strict=True)
        ]
        cost[rows] = np.where(crossing[some], np.hstack(costs), 0).sum(axis=1)
    return cost


def plateau_directions(
    feasible: Callable[[np.ndarray], np.ndarray], x: np.ndarray, samples: np.ndarray
) -> Iterator[np.ndarray]:
    """From each x towards a few of the domain's samples, moved into its box."""
    for point in samples[:PLATEAU_PROBES]:
        yield feasible(np.broadcast_to(point, x.shape)) - x
    # From the edge of a plateau, all those points may lie on the slope. So one direction leads away from them.
    yield x - feasible(np.broadcast_to(samples[0], x.shape))


def on_plateau(objective: Objective, x: np.ndarray, cut: Cut, among: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Those of the certified points numbered `among` from which g is level a short step away."""
    objective, x, gradient, losses = objective.take(among), x[among], cut.gradient[among], cut.loss[among]
    extent = np.minimum(np.ptp(samples, axis=0), objective.upper - objective.lower).max(axis=-1)
    flat, shortest = np.zeros(len(x), bool), np.maximum(1e-3 * extent, FEASIBILITY)
    for direction in plateau_directions(objective.feasible, x, samples):
        probes = x + PLATEAU_STEP * direction
        # The loss lies above the certificate's cut, so it is not level where that rises.
        level = ~flat & ((gradient * direction).sum(axis=1) <= RISING * objective.scale)
        rows = np.flatnonzero(level & objective.contains(probes) & (np.abs(direction).max(axis=1) > shortest))
        if rows.size:
            part, loss = objective.take(rows), losses[rows]
            rows = rows[np.abs(part(probes[rows]) - loss) <= 1e-14 * np.abs(loss) + 1e-9 * part.scale]
        if rows.size:  # the loss alone cannot tell a plateau from the bottom of a bowl, and less so the larger it is
            part = objective.take(rows)
            slopes = (cut_at(part, probes[rows]).gradient * direction[rows]).sum(axis=1)
            flat[rows] = np.abs(slopes) <= 1e-12 * part.scale
    return among[flat]
