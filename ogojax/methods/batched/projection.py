"""Projection on the domain's rows within each start's box: roughly at every gradient step, and exactly at the end."""

import numpy as np
from jaxtyping import Float

from ogojax.numerics.arrays import Array, matmul, namespace
from ogojax.numerics.qp import Program, solve_qp
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import FEASIBILITY


def project_roughly(
    objective: Objective,
    point: Float[Array, "starts inputs"],
    metric: Float[Array, "starts inputs"],
    multipliers: Float[Array, "starts rows"],
) -> tuple[Float[Array, "starts inputs"], Float[Array, "starts rows"]]:
    """The point within its box and near the rows, and the rows' new multipliers.

    Where each input steps by `metric` times its gradient, the projection is clip(point - metric · Aᵀp) for the right
    multipliers p. Three steps of dual ascent from the last multipliers keep track of them, at far less cost than a QP.
    """
    xp, domain = namespace(point), objective.domain
    if not domain.rows:
        return xp.clip(point, objective.lower, objective.upper), multipliers

    def moved(multipliers: Array) -> Array:
        return xp.clip(point - metric * matmul(multipliers, domain.A), objective.lower, objective.upper)

    # Gershgorin's bound on the dual's curvature makes each ascent safe.
    curvature = matmul(metric * abs(domain.A).sum(axis=0), abs(domain.A).T)
    rate = xp.where(curvature > 1e-30, 1 / curvature, 0)
    for _ in range(3):
        multipliers = multipliers + rate * (matmul(moved(multipliers), domain.A.T) - domain.b)
        multipliers = xp.where(domain.is_equality, multipliers, xp.maximum(multipliers, 0))
    return moved(multipliers), multipliers


def feasible_steps(objective: Objective, x: Float[Array, "starts inputs"]) -> Program:
    """The QP for the shortest step from x into the feasible set. Other QPs replace its objective."""
    xp, domain, (starts, inputs) = namespace(x), objective.domain, x.shape
    nothing, slack = xp.zeros((starts, 0, inputs)), domain.b - matmul(x, domain.A.T)
    # A row that holds within rounding must not pull, for it may have no free input to pull on.
    slack = xp.where((abs(slack) <= 0.1 * FEASIBILITY) & (domain.is_equality | (slack < 0)), 0, slack)
    limits = objective.lower - x, objective.upper - x, nothing, nothing[..., 0], domain.A, slack, domain.is_equality
    return Program(0 * x, xp.ones(starts), *limits, root=nothing)


def take_step(objective: Objective, x: Array, step: Array) -> Float[Array, "starts inputs"]:
    """x + step, exactly on the bounds that it meets within rounding."""
    xp, moved = namespace(x), x + step
    moved = xp.where(moved < objective.lower + 1e-12, objective.lower, moved)
    return xp.where(moved > objective.upper - 1e-12, objective.upper, moved)


def project(objective: Objective, x: Float[Array, "starts inputs"]) -> Float[Array, "starts inputs"]:
    """The nearest feasible points, in float64."""
    xp = namespace(x)
    x = xp.clip(x, objective.lower, objective.upper)
    if not objective.domain.rows:
        return x
    excess = objective.domain.excess(x).max(axis=1)
    accuracy = xp.where(excess > 0.1 * FEASIBILITY, 1e-3 * FEASIBILITY * excess, np.inf)
    return take_step(objective, x, solve_qp(feasible_steps(objective, x), accuracy).step)
