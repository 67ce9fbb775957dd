import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jaxtyping import TypeCheckError, jaxtyped
from scipy.optimize import minimize

import ogojax
from conftest import is_array
from ogojax.experiments import instances, public
from ogojax.methods.batched.levenberg_marquardt import LevenbergMarquardt
from ogojax.methods.batched.phase import advance, first_incumbent
from ogojax.problem.starts import DataStarts
from tests.oracles import random_layers

NARROW, WIDE = (6, 40, 40, 5), (40, 30, 20, 12)


def random_problem(sizes, seed, rows=False, width=1.0):
    rng, n = np.random.default_rng(seed), sizes[0]
    A = rng.normal(size=(3, n))
    constraints = (A[:1], [0.1], A[1:], [0.0, 0.2]) if rows else ()
    domain = ogojax.Polytope(np.full(n, -width), width, *constraints)
    return ogojax.Problem(ogojax.mlp(random_layers(sizes, seed)), 3 * rng.normal(size=sizes[-1]), domain)


@pytest.mark.parametrize("rows", [False, True], ids=["box", "rows"])
@pytest.mark.parametrize("sizes", [NARROW, WIDE], ids=["narrow", "wide"])
def test_every_start_is_certified(sizes, rows):
    for seed in range(3):
        assert ogojax.solve(random_problem(sizes, seed, rows), 16, tol=1e-5).certified.all()


@pytest.mark.parametrize(("off", "last"), [("finish_steps", "settle"), ("settle_steps", "finish")])
def test_settle_and_finish_each_certify_wide_starts_alone(off, last):
    solution = ogojax.solve(random_problem(WIDE, 0), 16, ogojax.BatchedOGO(**{off: 0}), tol=1e-3)
    assert set(solution.history.phase) == {"start", "explore", last}
    assert solution.certified.all()


@pytest.mark.parametrize("sizes", [NARROW, WIDE], ids=["narrow", "wide"])
def test_another_problem_of_the_same_shape_compiles_nothing(sizes):
    easy = random_problem(sizes, 0)
    reached = ogojax.Problem(easy.network, easy.network(np.zeros(sizes[0])), easy.domain)
    assert ogojax.solve(reached, 130, tol=1e3).history.evaluations.max() < 60  # it needs few of the phases
    compiled = []

    def listener(event, *_, **__):
        compiled.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        other = random_problem(sizes, 1, width=2.0)
        solution = ogojax.solve(other, 130)
        assert ogojax.solve(other, 7, bounds=(-np.ones((7, sizes[0])), 0.5)).certified.all()
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)
    assert solution.certified.all()
    assert not [event for event in compiled if "backend_compile" in event]


def test_starts_from_data_stay_in_their_basins():
    knots = np.arange(10.0)  # a zigzag with a minimum at every odd number, lower towards the right
    slopes = np.where(knots % 2, 0.8, -1.0)
    network = ogojax.mlp([(np.ones((10, 1)) * [1, 0, 0, 0], -knots), ([np.diff(slopes, prepend=0)], [5.0])])
    problem = ogojax.Problem(network, [0], ogojax.Polytope(np.zeros(4), 10))
    starts = np.array([[1.2], [2.9], [5.3]]) * np.ones(4)
    near, far = ogojax.solve(problem, starts.view(DataStarts)), ogojax.solve(problem, starts)
    np.testing.assert_allclose(near.x[:, 0], [1, 3, 5], atol=1e-3)
    assert far.loss.mean() < near.loss.mean() - 0.1


def test_levenberg_marquardt_finds_the_constrained_least_squares_point_of_a_linear_network():
    weight = np.random.default_rng(0).normal(size=(6, 4))
    target = weight @ [0.7, 0.3, 1.05, 0.5]  # just beyond a bound and a row
    domain = ogojax.Polytope(np.zeros(4), 1, [[1, 1, 0, 0]], [1], [[1, 0, 0, 1]], [1.15])
    objective = ogojax.Problem(ogojax.mlp([(weight, np.zeros(6))]), target, domain).objective()
    phase = LevenbergMarquardt(near_floor=np.inf)
    x = advance(phase, objective, phase.init(objective, first_incumbent(objective, domain.sample(5)))).x
    rows = [{"type": "eq", "fun": lambda x: x[0] + x[1] - 1}, {"type": "ineq", "fun": lambda x: 1.15 - x[0] - x[3]}]
    best = minimize(
        lambda x: np.sum((weight @ x - target) ** 2), x[0] * 0, bounds=[(0, 1)] * 4, constraints=rows, tol=1e-14
    )
    np.testing.assert_allclose(x, [best.x] * 5, atol=1e-4)


def assert_shaped(record):
    for name, value in record._asdict().items():
        if is_array(annotation := type(record).__annotations__[name]):
            assert isinstance(value, annotation), f"{type(record).__name__}.{name} is {value.dtype}{list(value.shape)}"
        elif hasattr(value, "_fields"):
            assert_shaped(value)


def test_every_phase_s_state_has_the_shapes_in_its_annotations():
    objective = random_problem(NARROW, 0, rows=True).objective()
    best = first_incumbent(objective, objective.domain.sample(3))
    phases = ogojax.BatchedOGO(settle_steps=1).phases(objective, NARROW[0])
    assert len(phases) == 5
    for phase in phases:
        with jax.enable_x64(True):
            state = jax.eval_shape(phase.step, objective, phase.init(objective, best))
        with jaxtyped("context"):
            assert_shaped(state)


def test_the_tests_check_shapes_in_the_core():
    with pytest.raises(TypeCheckError):
        first_incumbent(random_problem(NARROW, 0).objective(), np.zeros(NARROW[0]))


def test_a_deep_leaky_network_is_certified(networks):
    instance = public.classifier("leaky", ogojax.load(networks / "mnist_leaky_relu.onnx"), seed=0)
    assert ogojax.solve(instance.problem, 2).certified.all()


EIGHT_DEVICES = """
import sys, jax, numpy as np, ogojax
from ogojax.methods.batched import blocks
from tests.methods.batched.test_method import NARROW, random_problem

calls, compiled = [], blocks._compiled(True)

def spy(phase, objective, state, *limits):
    moved = compiled(phase, objective, state, *limits)
    shards = moved.clock.taken.addressable_shards
    calls.append((len(state.clock.ended), sum(bool(shard.data.any()) for shard in shards)))
    return moved

spy.lower, blocks._compiled = compiled.lower, lambda optimise: spy
first = []
solution = ogojax.solve(random_problem(NARROW, 1, width=2.0), 1000, progress=lambda *_: first.append(len(calls)))
np.savez(sys.argv[1], solution.loss, solution.certified, calls[: next(filter(None, first))])
"""


def test_eight_devices_all_work_and_give_the_results_of_one(tmp_path):
    command = [sys.executable, "-c", EIGHT_DEVICES, tmp_path / "found.npz"]
    subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "8"}, cwd=Path(__file__).parents[3], check=True)
    loss, certified, first_blocks = np.load(tmp_path / "found.npz").values()
    assert 1000 <= first_blocks[:, 0].sum() < 1100 and (first_blocks[:, 1] == 8).all()
    alone = ogojax.solve(random_problem(NARROW, 1, width=2.0), 1000)
    assert certified.all() and np.mean(np.abs(loss - alone.loss) <= alone.tol) > 0.99


@pytest.mark.parametrize("build", [instances.s1_far, instances.s2])
def test_the_paper_s_instances_are_certified(build):
    assert ogojax.solve(build().problem, 32, tol=1e-4).certified.all()


@pytest.mark.parametrize("rows", [False, True], ids=["box", "rows"])
@pytest.mark.parametrize("build", [public.acas_xu, public.taxi])
def test_public_networks_are_certified(networks, build, rows):
    instance = public.constrained(build(networks)) if rows else build(networks)
    assert ogojax.solve(instance.problem, 100, tol=1e-5).certified.mean() >= 0.99


@pytest.mark.parametrize("settings", [{"explore_steps": -1}, {"finish_steps": 2.5}, {"reach": 0}, {"reach": "far"}])
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        ogojax.BatchedOGO(**settings)
