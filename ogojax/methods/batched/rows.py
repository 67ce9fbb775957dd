"""Keep a gradient step near the domain's rows without solving a QP.

The projection of v in the metric 1/step is clip(v - step · Aᵀp) for the right prices p. A few rounds of dual ascent
from the last step's prices track them. The points are projected exactly before anything is concluded from them.
"""

import jax.numpy as jnp

from ogojax.numerics.arrays import Array, matmul
from ogojax.problem.objective import Objective

ASCENTS = 3


def project_roughly(objective: Objective, point: Array, step: Array, prices: Array) -> tuple[Array, Array]:
    """The point within the bounds and near the rows, and the new prices."""
    domain = objective.domain
    if not domain.rows:
        return jnp.clip(point, objective.lower, objective.upper), prices
    A, b = domain.A, domain.b
    # Gershgorin's bound on the dual's curvature makes each ascent safe.
    curvature = matmul(step * abs(A).sum(axis=0), abs(A).T) + 1e-30
    for _ in range(ASCENTS):
        x = jnp.clip(point - step * matmul(prices, A), objective.lower, objective.upper)
        prices = prices + (matmul(x, A.T) - b) / curvature
        prices = jnp.where(domain.is_equality, prices, jnp.maximum(prices, 0))
    return jnp.clip(point - step * matmul(prices, A), objective.lower, objective.upper), prices
