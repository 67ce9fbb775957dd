"""The one QP solver: Mehrotra's predictor-corrector interior-point method, for a batch of programs at once.

Each program is, for a convex quadratic with the matrix Q,

    minimise  ½ sᵀQs + c·s + Σ_j relu(h_j + g_j·s)    over  lower <= s <= upper,  A s = b or A s <= b.

A hinge relu(t) is the maximum of y·t over y in [0, 1], and a row is a hinge of great weight. So with v = (s, y), the
solution is a saddle point over a box, where the field F(v) = (Qs + c + Gᵀy, -Gs - h) is balanced by the bounds:

    F(v) = α - β,    α (v - lower) = β (upper - v) = μ -> 0.

Each predictor's full step, clipped to the box, is a candidate, and its duality gap decides when to stop. So solutions
lie on their bounds, and not just near them.

S. Mehrotra (1992), "On the implementation of a primal-dual interior point method", SIAM J. Optimization 2(4).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ogojax.numerics.arrays import Array, namespace
from ogojax.numerics.loops import while_loop
from ogojax.numerics.newton_systems import System, newton_system

ROW_WEIGHT = 1e4  # times all other forces: no multiplier of a row is expected to be larger
TO_BOUNDARY = 0.995  # the share of the way to the nearest bound that a step may go


class Program(NamedTuple):
    """Q is `damping` times the identity, plus `hessian` with few inputs, or `root`ᵀ`root` with many."""

    linear: Float[Array, "starts inputs"]  # c
    damping: Float[Array, " starts"]  # above zero
    lower: Float[Array, "starts inputs"]  # s = 0 must lie between the bounds
    upper: Float[Array, "starts inputs"]
    slopes: Float[Array, "starts hinges inputs"]  # g
    offsets: Float[Array, "starts hinges"]  # h
    A: Float[Array, "rows inputs"]  # each row of length 1 at most
    b: Float[Array, "starts rows"]
    is_equality: Bool[np.ndarray, " rows"]
    hessian: Float[Array, "starts inputs inputs"] | None = None
    root: Float[Array, "starts rank inputs"] | None = None


class Minimiser(NamedTuple):
    step: Float[Array, "starts inputs"]  # s
    masks: Float[Array, "starts hinges"]  # y
    multipliers: Float[Array, "starts rows"]
    gap: Float[Array, " starts"]  # infinite if the program overflowed


class Iterate(NamedTuple):
    """The programs lie along the last axis, where a CPU can treat several with one instruction."""

    below: Float[Array, "variables starts"]  # v - lower; carried beside v, which would lose its digits
    above: Float[Array, "variables starts"]
    alpha: Float[Array, "variables starts"]
    beta: Float[Array, "variables starts"]
    v: Float[Array, "variables starts"]
    best: Float[Array, "variables starts"]  # the candidate with the least gap
    gap: Float[Array, " starts"]
    barrier: Float[Array, " starts"]  # the sum of α (v - lower) and β (upper - v) before the last step


def solve_qp(program: Program, accuracy: Float[Array, "#starts"], iterations: int = 30) -> Minimiser:
    """Iterate until each duality gap is below `accuracy`. An infinite accuracy leaves a program unsolved, for free."""
    xp, (starts, inputs), hinges = namespace(*program), program.linear.shape, program.offsets.shape[1]
    # The variable of a fixed input floats in an interval that nothing depends on.
    free = program.upper > program.lower
    weight = _row_weight(program)
    slopes = xp.concatenate([program.slopes, weight[:, None, None] * program.A], axis=1)
    offsets = xp.concatenate([program.offsets, -weight[:, None] * program.b], axis=1)
    system = newton_system(program.hessian, program.root, program.damping, slopes, free)
    constant = xp.concatenate([program.linear * free, -offsets], axis=1).T
    ends = np.append(np.zeros(hinges), -1.0 * program.is_equality), np.ones(offsets.shape[1])
    lower, upper = (
        xp.concatenate([xp.where(free, bound, side).T, xp.broadcast_to(end[:, None], (len(end), starts))])
        for bound, side, end in zip((program.lower, program.upper), (-1, 1), ends, strict=True)
    )

    def unsolved(point: Iterate) -> Bool[Array, " starts"]:
        return (point.gap > accuracy) & (point.barrier > 1e-2 * accuracy)  # below that, only rounding is left

    def step(carry: tuple[Iterate, int]) -> tuple[Iterate, int]:
        point, taken = carry
        moved = _predict_and_correct(system, constant, lower, upper, point)
        kept = {
            name: xp.where(unsolved(point), getattr(moved, name), getattr(point, name)) for name in Iterate._fields[5:]
        }
        return moved._replace(**kept), taken + 1

    first = _first_iterate(system, constant, lower, upper, inputs + hinges)
    last, _ = while_loop(lambda carry: unsolved(carry[0]).any() & (carry[1] < iterations), step, (first, 0))
    s, y = last.best[:inputs].T, last.best[inputs:].T
    return Minimiser(s * free, y[:, :hinges], weight[:, None] * y[:, hinges:], last.gap)


def _row_weight(program: Program) -> Float[Array, " starts"]:
    xp = namespace(*program)
    if not len(program.A):
        return program.damping
    stiffness = program.damping
    if program.hessian is not None:
        stiffness = stiffness + xp.trace(program.hessian, axis1=1, axis2=2)
    if program.root is not None:
        stiffness = stiffness + (program.root**2).sum(axis=(1, 2))
    excess = xp.where(program.is_equality, abs(program.b), xp.maximum(-program.b, 0)).sum(axis=1)
    forces = xp.linalg.norm(program.linear, axis=1) + xp.linalg.norm(program.slopes, axis=2).sum(axis=1)
    return ROW_WEIGHT * (forces + stiffness * (excess + 1e-12))


def _first_iterate(system: System, constant: Array, lower: Array, upper: Array, first_row: int) -> Iterate:
    """A centred point near s = 0, where each hinge has half its weight and each row almost none."""
    xp, variable = namespace(constant), np.arange(len(constant))[:, None]
    inset = (upper - lower) * np.select(
        [variable < system.inputs, variable < first_row], [0.003, 0.5], 0.1 / ROW_WEIGHT
    )
    v = xp.clip(0.0, lower + inset, upper - inset)
    below, above, field = v - lower, upper - v, system.times(v) + constant
    falls = abs(field) * inset
    mu = falls[:first_row].mean(axis=0) + falls[first_row:].sum(axis=0) / ROW_WEIGHT + 1e-30
    alpha, beta = mu / below + xp.maximum(field, 0), mu / above + xp.maximum(-field, 0)
    return Iterate(below, above, alpha, beta, v, xp.clip(0.0, lower, upper), *[xp.full(v.shape[1], np.inf)] * 2)


def _predict_and_correct(system: System, constant: Array, lower: Array, upper: Array, point: Iterate) -> Iterate:
    xp, (below, above, alpha, beta, v, best, gap, _) = namespace(constant), point
    field, per_below, per_above = system.times(v) + constant, 1 / below, 1 / above
    solve = system.factorised(alpha * per_below + beta * per_above)

    dv = solve(-field)
    candidate = xp.clip(v + dv, lower, upper)
    there = system.times(candidate) + constant
    candidate_gap = xp.maximum(there * (candidate - lower), there * (candidate - upper)).sum(axis=0)
    better = candidate_gap < gap

    down, up = dv * per_below, dv * per_above
    length = 1 / xp.maximum(xp.maximum(xp.maximum(-down, up), 1 + xp.maximum(down, -up)).max(axis=0), 1)
    barrier = (alpha * below + beta * above).sum(axis=0)
    mu = ((1 - length) ** 2 + 1e-6) * barrier / (2 * len(v))
    at_lower, at_upper = (mu + alpha * (1 + down) * dv) * per_below, (mu - beta * (1 - up) * dv) * per_above
    dv = solve(at_lower - at_upper - field)
    down, up = dv * per_below, dv * per_above
    d_alpha, d_beta = at_lower - alpha * (1 + down), at_upper - beta * (1 - up)
    shrink = xp.maximum(xp.maximum(-down, up), xp.maximum(-d_alpha / alpha, -d_beta / beta)).max(axis=0)
    length = 1 / xp.maximum(shrink / TO_BOUNDARY, 1)
    dv = length * dv
    moved = below + dv, above - dv, alpha + length * d_alpha, beta + length * d_beta, v + dv
    return Iterate(*moved, xp.where(better, candidate, best), xp.where(better, candidate_gap, gap), barrier)
