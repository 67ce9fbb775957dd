from fractions import Fraction

import jax
import numpy as np
import pytest

import ogojax
from ogojax.bounding import compiled
from ogojax.bounding.dual import Aim, Dual
from ogojax.bounding.nodes import Nodes, bound_nodes
from ogojax.bounding.task import problem_task
from ogojax.network.bounds import Interval, linear_bounds
from ogojax.network.passes import forward
from ogojax.results.proofs import check_proof, save_proof
from tests.optimality.cases import every_layer
from tests.oracles import random_layers


@pytest.mark.parametrize("network", [every_layer(), ogojax.mlp(random_layers((3, 20, 20, 20, 20, 2), 0))])
def test_linear_bounds_hold_at_samples(network):
    rng = np.random.default_rng(0)
    lower = rng.uniform(-1, 0, (6, network.inputs))
    upper = lower + np.geomspace(1e-3, 1, 6)[:, None]
    unknown = [Interval(-np.inf, np.inf)] * len(network.widths)
    (layers, output), (plain, _) = (linear_bounds(network, Interval(lower, upper), unknown, count) for count in (8, 0))
    shares = rng.random((300, 6, network.inputs))
    y, z = forward(network, lower + (upper - lower) * np.vstack([shares, shares.round()]))
    for layer, values in zip(layers, z, strict=True):
        assert (layer.low <= values).all() and (values <= layer.high).all()
    assert (output.interval.lower - 1e-12 <= y).all() and (y <= output.interval.upper + 1e-12).all()
    if len(layers) == 4:
        assert (layers[-1].high - layers[-1].low).sum() < (plain[-1].high - plain[-1].low).sum()


@pytest.mark.parametrize("seed", range(5))
def test_the_allowance_covers_rounding_in_sums_that_cancel(seed):
    layers, x = random_layers((3, 6, 6, 1), seed), 1e9 + np.random.default_rng(seed).random(3)
    layers[0] = layers[0][0], layers[0][1] - layers[0][0] @ np.full(3, 1e9)
    exact = np.array([Fraction(each) for each in x])
    for weight, bias in layers:
        exact = np.vectorize(Fraction)(weight) @ np.maximum(exact, 0) + np.vectorize(Fraction)(bias)
    task = problem_task(ogojax.Problem(ogojax.mlp(layers), None, ogojax.Polytope(x, x), ogojax.Linear([1])), 0)
    free, aim = np.full(12, np.inf), Aim(np.array(np.inf), np.array(True), np.zeros(0), np.zeros(1))
    dual = Dual(np.zeros((1, 12)), np.zeros((1, 0)), np.zeros((1, 1)))
    with np.errstate(all="ignore"):
        (bound,) = bound_nodes(task, Nodes(np.append(x, -free)[None], np.append(x, free)[None], dual), aim).bound
    assert exact[0] - Fraction(1, 100) < Fraction(bound) < exact[0]


def test_the_compiled_search_gives_the_same_answer_and_a_proof(tmp_path, monkeypatch):
    network, domain = ogojax.mlp(random_layers((3, 5, 5, 5, 2), 1)), ogojax.Polytope([-1] * 3, 1)
    problem = ogojax.Problem(network, [3, -3], domain, constraints=["y0 + x1 <= 0.5"])
    with compiled.compiling_at_once():
        first = ogojax.solve_global(problem, 600)
    monkeypatch.setattr(compiled, "bound_nodes", None)  # NumPy would fail now
    second = ogojax.solve_global(problem, 600, proof=True)
    assert second.optimal and second.boxes > 1 and second.loss == pytest.approx(first.loss, abs=first.tol)
    assert check_proof(save_proof(tmp_path, second).parent).passed and not jax.config.jax_enable_x64
