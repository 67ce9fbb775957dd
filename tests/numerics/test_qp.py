import re

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

from ogojax.numerics.qp import Program, solve_qp

STARTS, INPUTS, HINGES = 12, 6, 9
ACCURACY = np.array([1e-10])
A = np.array([[1, 1, 1, 0, 0, 0], [2, 2, 2, 0, 0, 0], [0, 0, 1, 1, -1, 1]]) / 4  # one equality twice


def random_program(form):
    rng = np.random.default_rng(0)
    root, free = rng.normal(size=(STARTS, 2, INPUTS)), np.arange(INPUTS) < 5
    return Program(
        linear=rng.normal(size=(STARTS, INPUTS)),
        damping=np.geomspace(0.01, 10, STARTS),
        lower=-rng.random((STARTS, INPUTS)) * free,
        upper=rng.random((STARTS, INPUTS)) * free,
        slopes=rng.normal(size=(STARTS, HINGES, INPUTS)) * rng.choice([0, 1e-4, 0.5], (STARTS, HINGES, 1)),
        offsets=rng.normal(size=(STARTS, HINGES)) * rng.choice([0, 0.1], HINGES),
        A=A,
        b=np.tile([0.01, 0.02, 0.03], (STARTS, 1)),
        is_equality=np.array([True, True, False]),
        **{form: root if form == "root" else root.transpose(0, 2, 1) @ root},
    )


def slsqp_step(program, row):
    """The same program with a variable above each hinge."""
    c, damping, lower, upper, slopes, offsets = (part[row] for part in program[:6])
    Q, n, b = program.hessian[row] + damping * np.eye(INPUTS), INPUTS, program.b[row]
    constraints = [
        {"type": "ineq", "fun": lambda v: v[n:] - offsets - slopes @ v[:n]},
        {"type": "ineq", "fun": lambda v: b[2] - A[2] @ v[:n]},
        {"type": "eq", "fun": lambda v: b[0] - A[0] @ v[:n]},
    ]
    return minimize(
        lambda v: v[:n] @ Q @ v[:n] / 2 + c @ v[:n] + v[n:].sum(),
        np.append(np.zeros(n), np.ones(HINGES)),
        jac=lambda v: np.append(Q @ v[:n] + c, np.ones(HINGES)),
        bounds=[*zip(lower, upper, strict=True), *[(0, None)] * HINGES],
        constraints=constraints,
        method="SLSQP",
        tol=1e-14,
    ).x[:n]


@pytest.mark.parametrize("compiled", [False, True], ids=["numpy", "jit"])
@pytest.mark.parametrize("form", ["hessian", "root"])
def test_steps_agree_with_slsqp_and_multipliers_prove_them(form, compiled):
    program, dense = random_program(form), random_program("hessian")

    def solve(linear):
        return solve_qp(program._replace(linear=linear), ACCURACY)

    with jax.enable_x64(True):
        step, masks, multipliers, gap = map(np.asarray, (jax.jit(solve) if compiled else solve)(program.linear))
    np.testing.assert_allclose(step, [slsqp_step(dense, row) for row in range(STARTS)], atol=1e-5)
    gradient = np.einsum("sij,sj->si", dense.hessian, step) + dense.damping[:, None] * step + dense.linear
    gradient += np.einsum("sk,ski->si", masks, dense.slopes) + multipliers @ A
    assert np.maximum(gradient * (step - dense.lower), gradient * (step - dense.upper)).sum(axis=1).max() < 1e-9
    assert gap.max() <= 1e-10 and np.abs(step @ A[0] - 0.01).max() < 1e-13


def test_lapack_gets_one_matrix_at_a_time_since_batches_on_every_core_can_deadlock():
    program = random_program("root")
    solve = jax.jit(jax.vmap(lambda damping: solve_qp(program._replace(damping=damping), ACCURACY)))
    with jax.enable_x64(True):
        text = solve.trace(np.ones((2, STARTS))).lower(lowering_platforms=("cpu",)).as_text()
    batch_axes = re.findall(r'@lapack_\w+.*num_batch_dims = "(\d+)"', text)
    assert len(batch_axes) >= 2 and set(batch_axes) == {"0"}


@pytest.mark.parametrize("form", ["hessian", "root"])
def test_a_program_that_overflows_spoils_no_other(form):
    program = random_program(form)
    whole = solve_qp(program, ACCURACY)
    program.linear[3] = np.nan
    with np.errstate(all="ignore"):
        found = solve_qp(program, ACCURACY)
    assert np.isinf(found.gap[3])
    np.testing.assert_allclose(np.delete(found.step, 3, 0), np.delete(whole.step, 3, 0), atol=1e-14)
