"""Minimise local models with many inputs by a batched interior-point method that uses their low rank.

A hinge w·relu(t) is the maximum of w·y·t over y in [0, 1], and a row is a hinge of great weight. So the step s and
the multipliers y solve one monotone problem over a box: with v = (s, y) and G the hinges' weighted normals,

    F(v) = (Q s + c + Gᵀy, -G s - h) = α - β,    α (v - lower) = β (upper - v) = μ -> 0.

As Q is ρI plus JᵀHJ, eliminating s leaves a Newton system with one row for each output, hinge and row of the domain.
"""

from typing import Annotated, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ogojax.methods.batched.active_set import Move
from ogojax.methods.batched.local_model import LocalModel
from ogojax.problem.polytope import FEASIBILITY, Polytope

MOST_ITERATIONS = 30
ROW_WEIGHT = 1e4


class Program(NamedTuple):
    """Q = ρI + Jᵀ(HJ), with `left` = [HJ; G] and `right` = [J; G]ᵀ."""

    damping: Annotated[np.ndarray, "starts 1"]
    linear: Annotated[np.ndarray, "starts inputs"]  # c
    left: Annotated[np.ndarray, "starts outputs+hinges inputs"]
    right: Annotated[np.ndarray, "starts inputs outputs+hinges"]
    offset: Annotated[np.ndarray, "starts hinges"]  # h


class Iterate(NamedTuple):
    """The distances to the bounds are carried beside v, since v - lower would lose their digits."""

    v: np.ndarray
    below: np.ndarray
    above: np.ndarray
    alpha: np.ndarray
    beta: np.ndarray


def by_interior_point(
    model: LocalModel, damping: np.ndarray, domain: Polytope, x: np.ndarray, accuracy: np.ndarray
) -> Move:
    """Iterate until the duality gap and the residual together are below `accuracy`."""
    (starts, inputs), kinks = x.shape, model.weight.shape[1]
    first_row = inputs + kinks
    G = np.concatenate([model.weight[..., None] * model.normal, np.tile(domain.A, (starts, 1, 1))], axis=1)
    free = (domain.upper > domain.lower)[:, None]
    G, model = (
        G * free,
        model._replace(linear=model.linear * free[:, 0], bent=model.bent * free, jacobian=model.jacobian * free),
    )
    program = Program(
        damping[:, None],
        model.linear,
        np.concatenate([model.bent, G], axis=1),
        np.concatenate([model.jacobian, G], axis=1).transpose(0, 2, 1).copy(),
        np.hstack([model.weight * model.distance, x @ domain.A.T - domain.b]),
    )
    point = _first_iterate(program, domain, x, kinks)
    for _ in range(MOST_ITERATIONS):
        residual = _field(program, point.v) - point.alpha + point.beta
        error = (point.alpha * point.below + point.beta * point.above + np.abs(residual)).sum(axis=1)
        going = (error > accuracy) | (np.abs(residual[:, first_row:]).sum(axis=1) > 0.01 * FEASIBILITY)
        if not going.any():
            break
        moved = _mehrotra_step(program, point, residual, accuracy[:, None])
        going &= np.isfinite(moved.v).all(axis=1)
        point = Iterate(*(np.where(going[:, None], new, old) for new, old in zip(moved, point, strict=True)))
    return Move(point.v[:, :inputs], point.v[:, inputs:first_row], point.v[:, first_row:])


def _first_iterate(program: Program, domain: Polytope, x: np.ndarray, kinks: int) -> Iterate:
    ones, first_row = np.ones((len(x), 1)), domain.inputs + kinks
    # A fixed input has no gradient, so any interval around it will do.
    fixed = domain.upper == domain.lower
    lower = np.where(fixed, -1, domain.lower - x)
    lower = np.hstack([lower, ones * np.append(np.zeros(kinks), -ROW_WEIGHT * domain.is_equality)])
    upper = np.hstack(
        [np.where(fixed, 1, domain.upper - x), ones * np.append(np.ones(kinks), np.full(domain.rows, ROW_WEIGHT))]
    )
    v = np.clip(0.0, lower + 0.1 * np.minimum(upper - lower, 1), upper - 0.1 * np.minimum(upper - lower, 1))
    v[:, domain.inputs : first_row] = 0.5
    below, above, F = v - lower, upper - v, _field(program, v)
    mu = 0.1 * np.abs(F[:, :first_row]).mean(axis=1, keepdims=True) + 1e-12
    alpha, beta = mu / below + np.maximum(F, 0) * (below < 2), mu / above + np.maximum(-F, 0) * (above < 2)
    return Iterate(v, below, above, alpha, beta)


def _field(program: Program, v: np.ndarray) -> np.ndarray:
    inputs, outputs = program.linear.shape[1], program.left.shape[1] - program.offset.shape[1]
    s, y = v[:, :inputs], v[:, inputs:]
    pushed = _times(program.left, s)
    gradient = program.damping * s + program.linear + _times(program.right, np.hstack([pushed[:, :outputs], y]))
    return np.hstack([gradient, -pushed[:, outputs:] - program.offset])


def _mehrotra_step(program: Program, point: Iterate, residual: np.ndarray, accuracy: np.ndarray) -> Iterate:
    """A predictor and a corrector from one factorisation."""
    v, below, above, alpha, beta = point
    inputs, outputs = program.linear.shape[1], program.left.shape[1] - program.offset.shape[1]
    barrier = alpha / below + beta / above
    inverse = 1 / (program.damping + barrier[:, :inputs])
    systems, diagonal = (program.left * inverse[:, None]) @ program.right, np.arange(program.left.shape[1])
    systems[:, diagonal, diagonal] += np.hstack([np.ones((len(v), outputs)), barrier[:, inputs:] + 1e-14])
    factors = [lapack.dgetrf(system.T, overwrite_a=True)[:2] for system in systems]

    def newton(at_lower: np.ndarray, at_upper: np.ndarray) -> tuple[np.ndarray, ...]:
        wanted = at_lower / below - at_upper / above - residual
        reduced = _times(program.left, inverse * wanted[:, :inputs])
        reduced[:, outputs:] += wanted[:, inputs:]
        u = np.array([lapack.dgetrs(*factor, row, trans=1)[0] for factor, row in zip(factors, reduced, strict=True)])
        dv = np.hstack([inverse * (wanted[:, :inputs] - _times(program.right, u)), u[:, outputs:]])
        d_alpha, d_beta = (at_lower - alpha * dv) / below, (at_upper + beta * dv) / above
        shrink = np.maximum.reduce([-dv / below, dv / above, -d_alpha / alpha, -d_beta / beta])
        return dv, d_alpha, d_beta, 1 / np.maximum(shrink.max(axis=1, keepdims=True) / 0.995, 1)

    dv, d_alpha, d_beta, length = newton(-alpha * below, -beta * above)
    gap = (alpha * below + beta * above).sum(axis=1, keepdims=True)
    mu = ((1 - length) ** 2 * gap / 2 + 1e-3 * accuracy) / v.shape[1]
    dv, d_alpha, d_beta, length = newton(mu - alpha * below - d_alpha * dv, mu - beta * above + d_beta * dv)
    dv = length * dv
    return Iterate(v + dv, below + dv, above - dv, alpha + length * d_alpha, beta + length * d_beta)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
