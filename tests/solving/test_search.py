import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ogojax
from ogojax.checker import check
from ogojax.plain import plain_problem
from tests.methods.batched.test_method import NARROW, WIDE, random_problem
from tests.oracles import random_layers


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def assert_checked(problem, found, tol):
    x, loss, masks, multipliers, converged = map(np.asarray, found)
    assert converged.all()
    assert list(check(*plain_problem(problem), x, masks, multipliers, tol, loss=loss).reason) == [""] * len(x)


def test_infeasible_starts_of_a_wide_problem_end_with_certificates():
    problem = random_problem(WIDE, 0, rows=True)
    starts = np.random.default_rng(0).uniform(-2, 2, (8, WIDE[0]))
    assert_checked(problem, jax.jit(ogojax.make_search(problem, tol=1e-5))(starts), 1e-5)


def test_an_output_constraint_gets_a_penalty_that_holds_it():
    network = ogojax.mlp([(np.eye(2), [1, 1]), ([[1, 1], [1e-3, 1]], [-2, -1.001])])
    problem = ogojax.Problem(
        network, None, ogojax.Polytope([0, 0], 1), ogojax.Linear([-1, 0]), constraints="y1 <= 5e-4"
    )
    found = ogojax.make_search(problem, tol=1e-6)(problem.domain.sample(4))
    assert_checked(problem, found, 1e-6)
    np.testing.assert_allclose(found.x, [[0.5, 0]] * 4, atol=1e-3)
    np.testing.assert_allclose(found.multipliers, 1000, rtol=1e-3)


def test_vmap_over_targets_weights_networks_and_boxes_solves_each_problem():
    sizes, rng = (3, 5, 12), np.random.default_rng(0)  # the last layer is wide enough to be folded
    networks = [ogojax.mlp(random_layers(sizes, seed)) for seed in range(3)]
    targets, weights, uppers = rng.normal(size=(3, 12)), rng.random((3, 12)), rng.random((3, 3))
    search = ogojax.make_search(ogojax.Problem(networks[0], targets[0], ogojax.Polytope([-1] * 3, 1)), tol=1e-6)

    def one(network, target, weights, upper):
        return search(np.zeros((2, 3)), target=target, weights=weights, network=network, bounds=(-np.ones(3), upper))

    found = jax.jit(jax.vmap(one))(jax.tree.map(lambda *each: jnp.stack(each), *networks), targets, weights, uppers)
    for row, network in enumerate(networks):
        problem = ogojax.Problem(
            network, targets[row], ogojax.Polytope([-1] * 3, uppers[row]), ogojax.Squares(weights[row])
        )
        assert_checked(problem, [column[row] for column in found], 1e-6)


@pytest.mark.parametrize("sizes", [NARROW, WIDE], ids=["narrow", "wide"])
def test_the_search_exports_for_accelerators_without_calls_to_the_host(sizes):
    search = ogojax.make_search(random_problem(sizes, 0, rows=True))
    exported = jax.export.export(jax.jit(search), platforms=["cuda", "tpu"])(jax.ShapeDtypeStruct((4, sizes[0]), float))
    text = exported.mlir_module()
    assert "stablehlo.while" in text and "HIGHEST" in text and "callback" not in text and "lapack" not in text


TWO_HOSTS = """
import sys, jax
local = {"coordinator_bind_address": sys.argv[1], "cluster_detection_method": "deactivate"}
jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), **local)
import numpy as np, ogojax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tests.methods.batched.test_method import random_problem

problem = random_problem((2, 6, 2), 0)
starts, sharding = problem.domain.sample(8), NamedSharding(Mesh(jax.devices(), "starts"), PartitionSpec("starts"))
with jax.enable_x64(True):
    spread = jax.make_array_from_callback(starts.shape, sharding, lambda rows: starts[rows])
    found = jax.jit(ogojax.make_search(problem, tol=1e-6), out_shardings=sharding)(spread)
    np.savez(sys.argv[3], *(column.addressable_data(0) for column in found))
"""


def test_two_processes_share_one_search(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    paths = [tmp_path / f"{host}.npz" for host in range(2)]
    commands = [[sys.executable, "-c", TWO_HOSTS, address, str(host), path] for host, path in enumerate(paths)]
    processes = [subprocess.Popen(command, cwd=Path(__file__).parents[2]) for command in commands]
    try:
        assert [process.wait(300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    for path in paths:
        half = list(np.load(path).values())
        assert len(half[0]) == 4
        assert_checked(random_problem((2, 6, 2), 0), half, 1e-6)


@pytest.mark.parametrize(
    ("given", "named"),
    [({"starts": np.zeros(6)}, "starts"), ({"target": np.zeros(2)}, "target"), ({"weights": [[1.0]]}, "weights")],
)
def test_a_wrong_shape_is_named(given, named):
    with pytest.raises(ValueError, match=f"{named} has shape"):
        ogojax.make_search(random_problem(NARROW, 0))(**{"starts": np.zeros((1, 6))} | given)


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(ValueError, match="enable_x64"):
        ogojax.make_search(random_problem(NARROW, 0))(np.zeros((1, 6)))
