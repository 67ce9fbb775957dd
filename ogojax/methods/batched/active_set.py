"""Minimise local models with few inputs by DAQP, whose soft constraints with linear weights are hinges."""

from typing import Annotated, NamedTuple

import daqp
import numpy as np

from ogojax.methods.batched.local_model import LocalModel
from ogojax.problem.polytope import Polytope
from ogojax.problem.projection import DAQP_EQUALITY, DAQP_INFINITY

DAQP_SOFT = 8
# DAQP adds violation² / (2 · this) to each hinge. That does not show in a gap, and far above it DAQP loses accuracy.
SOFTNESS = 1e8


class Move(NamedTuple):
    step: Annotated[np.ndarray, "starts inputs"]  # NaN where the program could not be solved
    masks: Annotated[np.ndarray, "starts kinks"]
    prices: Annotated[np.ndarray, "starts rows"]


def by_active_set(model: LocalModel, damping: np.ndarray, domain: Polytope, x: np.ndarray) -> Move:
    (starts, inputs), kinks = x.shape, model.weight.shape[1]
    hessian = model.hessian + damping[:, None, None] * np.eye(inputs)
    size = np.trace(hessian, axis1=1, axis2=2)[:, None] / inputs  # DAQP's tolerances are absolute
    hessian /= size[..., None]
    # As relu(t) = t + relu(-t), each hinge can face away from s = 0. The solver then meets only those that s crosses.
    active, weight = model.distance > 0, model.weight / size
    linear = model.linear / size + np.einsum("sk,ski->si", weight * active, model.normal)
    kept, A, b, equality = domain.essential
    slack = b - x @ A.T
    rows = np.concatenate([np.where(active[..., None], -model.normal, model.normal), np.tile(A, (starts, 1, 1))], 1)
    upper = np.hstack([domain.upper - x, np.where(weight > 0, np.abs(model.distance), DAQP_INFINITY), slack])
    lower = np.hstack(
        [domain.lower - x, np.full((starts, kinks), -DAQP_INFINITY), np.where(equality, slack, -DAQP_INFINITY)]
    )
    sense = np.concatenate([np.zeros(inputs), np.full(kinks, DAQP_SOFT), equality * DAQP_EQUALITY]).astype(np.intc)
    weights, softness = np.hstack([0 * x, weight, 0 * slack]), np.full(len(sense), SOFTNESS)

    step, multipliers = np.full(x.shape, np.nan), np.zeros(upper.shape)
    hessian, linear, rows = map(np.ascontiguousarray, (hessian, linear, rows))
    program = daqp.Model()
    program.settings = {"primal_tol": 1e-12, "iter_limit": 20 * len(sense)}
    for start in np.flatnonzero(np.isfinite(hessian.sum(axis=(1, 2)) + linear.sum(axis=1))).tolist():
        if program.setup(hessian[start], linear[start], rows[start], upper[start], lower[start], sense.copy())[0] >= 0:
            program.soft_weights(softness, softness, weights[start], weights[start])
            solution, _, flag, report = program.solve()
            if flag > 0:
                step[start], multipliers[start] = solution, report["lam"]

    crossed = np.clip(multipliers[:, inputs : inputs + kinks] / (weight + 1e-300), 0, 1)
    prices = np.zeros((starts, domain.rows))
    prices[:, kept] = multipliers[:, inputs + kinks :] * size
    return Move(step, np.where(active, 1 - crossed, crossed), prices)
