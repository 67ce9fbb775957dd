"""The paper's objects, in the unit box: the pattern N(x), its region Y(N), the kinks B(x), the patterns M(x), and OC.

A pattern is a flat boolean array over the neurons of `Objective.network`. The objective has one target.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ogojax.network.passes import backward, by_layer, flatten, forward, push
from ogojax.numerics.lp import LinearSolution, Outcome, solve_lp
from ogojax.optimality.gap import linear_gap
from ogojax.optimality.kinks import CANCELLED, abs_normal_form, activations_at, neuron_rows, path_slopes
from ogojax.optimality.verdict import KINK_DISTANCE
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import Polytope

PATTERN_CAP = 256
# A side of a kink that reaches less deep than this into the domain holds no region of its own.
SHALLOWEST = 1e-9


class Rows(NamedTuple):
    """`A x <= b`, one row for each neuron, of length 1 unless the neuron is constant."""

    A: Float[np.ndarray, "neurons inputs"]
    b: Float[np.ndarray, " neurons"]


class Neighbours(NamedTuple):
    """M(x): the activation `patterns` of the regions around a point."""

    patterns: Bool[np.ndarray, "patterns neurons"]
    complete: bool  # False where the cap cut the list short


class OptimalityCheck(NamedTuple):
    """OC's answer: no point of the region is more than `gap` below g(x), and `x` is where the tangent is lowest.

    The gap is minus infinity for an empty region, and infinity where the LP failed.
    """

    gap: float
    x: Float[np.ndarray, " inputs"]


def pattern_at(objective: Objective, x: np.ndarray) -> Bool[np.ndarray, "... neurons"]:
    """N(x): which neurons are on."""
    return flatten(forward(objective.network, x).z, x) > 0


def boundary(objective: Objective, x: np.ndarray, distance: float = KINK_DISTANCE) -> Int[np.ndarray, " kinks"]:
    """B(x): the numbers of the neurons within `distance` of their kinks. One that is constant around x is not."""
    return np.flatnonzero(activations_at(objective, x, distance).distances <= distance)


def region_rows(objective: Objective, pattern: np.ndarray, neurons: np.ndarray | None = None) -> Rows:
    """Y(N) as rows, for all neurons or for these."""
    network, origin = objective.network, np.zeros(objective.domain.inputs)
    masks = by_layer(network, pattern * 1.0)
    neurons = np.arange(network.neurons) if neurons is None else neurons
    if len(neurons) < network.inputs:
        slopes, _ = neuron_rows(objective, pattern, neurons)
    else:
        tangents = np.eye(network.inputs)
        slopes = flatten(push(network, tangents, masks).z, tangents).T[neurons]
    offsets = flatten(forward(network, origin, masks).z, origin)[neurons]
    # A slope that cancels to rounding noise must not be blown up into a face.
    norms, uncancelled = np.linalg.norm(slopes, axis=1), path_slopes(objective, pattern)[1][neurons]
    norms = np.where(norms > CANCELLED * uncancelled, norms, uncancelled)
    factors = np.where(pattern[neurons], -1.0, 1.0) / np.where(norms > 0, norms, 1.0)
    return Rows(factors[:, None] * slopes, -factors * offsets)


def region(objective: Objective, pattern: np.ndarray) -> Polytope:
    """X ∩ Y(N). An empty one raises `EmptyDomainError`."""
    domain, (A, b) = objective.polytope, region_rows(objective, pattern)
    return Polytope(
        domain.lower, domain.upper, domain.A_eq, domain.b_eq, np.vstack([domain.A_ub, A]), np.append(domain.b_ub, b)
    )


def solve_oc(
    objective: Objective, x: np.ndarray, pattern: np.ndarray, neurons: np.ndarray | None = None
) -> OptimalityCheck:
    """OC(N): how far the tangent at x of the pattern's convex loss falls below g(x) within X ∩ Y(N).

    With `neurons`, only their rows bound the region, which can only widen the gap. The gap comes from prices, so the
    LP's tolerances hide none.
    """
    faces = region_rows(objective, pattern, neurons)
    network, domain = objective.network, objective.polytope
    masks = by_layer(network, pattern * 1.0)
    output = forward(network, x, masks).output
    gradient = backward(network, objective.seed(output), lambda k, _: masks[k]).gradient
    size = min(np.abs(gradient).max(), objective.scale) or 1.0
    result = _lowest(domain, gradient / size, faces)
    if result.outcome is not Outcome.OPTIMAL:
        return OptimalityCheck(-np.inf if result.outcome is Outcome.INFEASIBLE else np.inf, x)
    prices, multipliers = np.split(size * np.append(result.prices_eq, result.prices_ub), [domain.rows])
    fall = linear_gap(domain, x, gradient + multipliers @ faces.A, prices) + multipliers @ (faces.b - faces.A @ x)
    return OptimalityCheck(float(objective(x) - objective.value(output) + fall), result.x)


def neighbours(
    objective: Objective, x: np.ndarray, distance: float = KINK_DISTANCE, cap: int = PATTERN_CAP
) -> Neighbours:
    """M(x): the patterns whose regions surround x within the domain, up to `cap` of them."""
    found = list(islice(each_neighbour(objective, x, distance), cap + 1))
    return Neighbours(np.array(found[:cap], bool), len(found) <= cap)


def each_neighbour(objective: Objective, x: np.ndarray, distance: float = KINK_DISTANCE) -> Iterator[np.ndarray]:
    """M(x), lazily. Each kink splits the cells that it cuts, so they cover X."""
    at, domain = activations_at(objective, x, distance), objective.polytope
    kinks, own = np.flatnonzero(at.distances <= distance), at.z > 0
    model = abs_normal_form(objective, at, own, kinks)
    # Affine maps of the input are rows (slope, offset): `maps` for each w, and `crossings` for each e so far.
    maps = np.column_stack([model.on_step, model.start - model.on_step @ x])
    nothing = np.zeros((0, len(x) + 1))
    stack = [(np.zeros(0, bool), nothing, nothing, x)]
    while stack:
        crossed, crossings, faces, inside = stack.pop()
        if (depth := len(crossed)) == len(kinks):
            pattern = own.copy()
            pattern[kinks] ^= crossed
            yield pattern
            continue
        w = maps[depth] + model.on_crossings[depth, :depth] @ crossings
        sides = [(cross, _witness(domain, faces, w if cross else -w, inside)) for cross in (True, False)]
        reached = [(cross, point) for cross, point in sides if point is not None] or [(False, inside)]
        for cross, point in reached:
            split = np.vstack([faces, -w if cross else w]) if len(reached) == 2 else faces
            stack.append((np.append(crossed, cross), np.vstack([crossings, cross * w]), split, point))


def _witness(domain: Polytope, faces: np.ndarray, w: np.ndarray, inside: np.ndarray) -> np.ndarray | None:
    """A point behind the faces where the affine map w is positive, unless there surely is none."""
    if w[:-1] @ inside + w[-1] > SHALLOWEST:
        return inside
    # A duplicate neuron is a multiple of a face, and needs no LP: behind that face, w is at most what is left of it.
    multiples = np.maximum(faces @ w, 0) / (faces**2).sum(axis=1)
    left = np.vstack([w, w - multiples[:, None] * faces])
    if (
        np.maximum(left[:, :-1] * domain.lower, left[:, :-1] * domain.upper).sum(axis=1) + left[:, -1] <= SHALLOWEST
    ).any():
        return None
    result = _lowest(domain, -w[:-1], Rows(faces[:, :-1], -faces[:, -1]))
    if result.outcome is not Outcome.OPTIMAL:
        return inside  # a pattern too many is harmless, and one too few is not
    return result.x if w[-1] - result.value > SHALLOWEST else None


def _lowest(domain: Polytope, cost: np.ndarray, rows: Rows) -> LinearSolution:
    A_ub, b_ub = np.vstack([domain.A_ub, rows.A]), np.append(domain.b_ub, rows.b)
    return solve_lp(cost, domain.lower, domain.upper, A_ub, b_ub, domain.A_eq, domain.b_eq, presolve=False)
