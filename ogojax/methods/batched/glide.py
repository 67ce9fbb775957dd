"""Glide, the end of explore for narrow problems: Levenberg-Marquardt steps that ignore the kinks.

Near the loss's floor, good points lie along flat, curved valleys that kinks only ripple. Adam crawls there, and the
finish stops at the first ripple. These steps follow the valley, cost no QP, and are all taken; the best point counts.
"""

from typing import Annotated, NamedTuple

import jax
import numpy as np

from ogojax.methods.batched.blocks import single
from ogojax.network.passes import forward, push
from ogojax.numerics.arrays import Array, namespace
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import Polytope

STEPS = 16
NEAR_FLOOR = 0.01  # a start glides if its loss is within this share of the scale from the floor
FIRST_DAMPING, LAST_DAMPING = 3.0, 0.1  # times the height above the floor
HOLDS = 3  # how often a step is computed again, with the bounds and rows that it broke held
STIFFNESS = 1e6


class Tangent(NamedTuple):
    loss: Annotated[Array, "starts"]
    gradient: Annotated[Array, "starts inputs"]
    hessian: Annotated[Array, "starts inputs inputs"]  # JᵀHJ


def tangent(objective: Objective, x: Array) -> Tangent:
    """The loss of the linear region around each x, from float32 passes."""
    xp, (network, point) = namespace(x), single((objective.network, x))
    output, z = forward(network, point)
    jacobian = push(network, np.eye(x.shape[1], dtype=np.float32)[:, None], [value > 0 for value in z]).output
    output, jacobian = output.astype(x.dtype), xp.broadcast_to(jacobian, (x.shape[1], *output.shape)).astype(x.dtype)
    hessian = jacobian.transpose(1, 0, 2) @ objective.curvature(output, jacobian).transpose(1, 2, 0)
    return Tangent(objective.value(output), (jacobian * objective.seed(output)).sum(axis=2).T, hessian)


compiled_tangent = jax.jit(tangent)


def glide(objective: Objective, x: np.ndarray, seen: Tangent, taken: int) -> np.ndarray:
    """The feasible points after one step."""
    domain = objective.domain
    height = np.maximum(seen.loss - objective.loss.floor, 0) + objective.tol
    damping = FIRST_DAMPING * (LAST_DAMPING / FIRST_DAMPING) ** (taken / STEPS) * height
    hessian = seen.hessian + damping[:, None, None] * np.eye(domain.inputs)
    hessian += 1e-9 * np.trace(hessian, axis1=1, axis2=2)[:, None, None] * np.eye(domain.inputs)
    finite = np.isfinite(hessian).all(axis=(1, 2)) & np.isfinite(seen.gradient).all(axis=1)
    moved = x.copy()
    moved[finite] += _held_step(objective.take(finite).polytope, x[finite], seen.gradient[finite], hessian[finite])
    return objective.feasible(moved)


def _held_step(domain: Polytope, x: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Newton's step, with stiff springs on the equalities and on each face that it would cross."""
    faces = np.vstack([np.eye(domain.inputs), domain.A])
    springs = (faces[:, :, None] * faces[:, None]).reshape(len(faces), -1)
    position = x @ faces.T
    low = np.hstack([domain.lower, np.tile(np.where(domain.is_equality, domain.b, -np.inf), (len(x), 1))]) - position
    high = np.hstack([domain.upper, np.tile(domain.b, (len(x), 1))]) - position
    stiffness = STIFFNESS * np.trace(hessian, axis1=1, axis2=2)[:, None]
    held, rest = low == high, high
    for _ in range(HOLDS + 1):
        stiff = hessian + (stiffness * held @ springs).reshape(hessian.shape)
        step = np.linalg.solve(stiff, (stiffness * held * rest @ faces - gradient)[..., None])[..., 0]
        along = step @ faces.T
        broken = ~held & ((along < low) | (along > high))
        if not broken.any():
            break
        held, rest = held | broken, np.where(broken, np.clip(along, low, high), rest)
    return step
