"""The methods and the certificate on an imported network with every kind of layer, judged by onnxruntime."""

from typing import get_args

import numpy as np
import pytest
from onnx.helper import make_node

import ogojax
from ogojax.network.layers import Layer
from ogojax.results import check_result, solve_into
from ogojax.solving.plan import make_plan

INPUTS, STARTS, TOL = 8, 4, 1e-4
TARGET = np.array([6.0, -6.0])  # out of reach, so the optima lie on kinks and bounds


@pytest.fixture(scope="module")
def model(write_onnx, tmp_path_factory):
    rng = np.random.default_rng(0)
    shapes = {"kernel": (2, 2, 3), "bias": 2, "spread": (2, 2, 2), "slope": (2, 1), "dense": (2, 8)}
    weights = {name: rng.normal(size=shape) / 2 for name, shape in shapes.items()}
    weights |= {"gain": [1.5, -0.7], "shift": [0.1, 0.3], "mean": [0.2, -0.1], "variance": [0.5, 2.0]}
    weights |= {"low": -0.4, "high": 0.6, "first": [1], "last": [3], "axis": [2], "flat": [1, -1]}
    nodes = [
        make_node("Conv", ["x", "kernel", "bias"], ["conv"], pads=[1, 1]),
        make_node("BatchNormalization", ["conv", "gain", "shift", "mean", "variance"], ["norm"]),
        make_node("LeakyRelu", ["norm"], ["leaky"], alpha=0.1),
        make_node("MaxPool", ["leaky"], ["largest"], kernel_shape=[2], strides=[2]),
        make_node("ConvTranspose", ["largest", "spread"], ["wide"], strides=[2]),
        make_node("Add", ["wide", "x"], ["skip"]),
        make_node("Relu", ["skip"], ["relu"]),
        make_node("AveragePool", ["relu"], ["average"], kernel_shape=[2], strides=[2]),
        make_node("Clip", ["average", "low", "high"], ["clipped"]),
        make_node("Slice", ["skip", "first", "last", "axis"], ["middle"]),
        make_node("PRelu", ["middle", "slope"], ["prelu"]),
        make_node("Sub", ["prelu", "clipped"], ["difference"]),
        make_node("Abs", ["difference"], ["distance"]),
        make_node("Concat", ["clipped", "distance"], ["both"], axis=1),
        make_node("Transpose", ["both"], ["turned"], perm=[0, 2, 1]),
        make_node("Reshape", ["turned", "flat"], ["row"]),
        make_node("Dropout", ["row"], ["kept"]),
        make_node("Gemm", ["kept", "dense"], ["y"], transB=1),
    ]
    return write_onnx(nodes, {"x": [1, 2, 4]}, weights, path=tmp_path_factory.mktemp("layers") / "model.onnx")


@pytest.fixture(scope="module")
def problem(model):
    return ogojax.Problem(ogojax.load(model), TARGET, ogojax.Polytope(-np.ones(INPUTS), np.ones(INPUTS)))


def loss_of(y):
    return np.mean((y - TARGET) ** 2, axis=-1)


def test_the_network_has_every_kind_of_layer(problem):
    assert set(map(type, problem.network.layers)) == set(get_args(Layer))


@pytest.mark.parametrize("method", [ogojax.BatchedOGO(), ogojax.OGO(), ogojax.PGO()], ids=lambda m: type(m).__name__)
def test_every_method_descends_and_its_certificates_hold(problem, model, method, onnxruntime_outputs, tmp_path):
    starts = problem.domain.sample(STARTS, seed=0)
    solution = solve_into(make_plan(problem, starts, method, tol=TOL), tmp_path).solution
    before, after = (loss_of(np.array([onnxruntime_outputs(model, x) for x in each])) for each in (starts, solution.x))
    np.testing.assert_allclose(solution.loss, after, rtol=1e-5)
    assert (after < before - 3).all() and np.abs(solution.x).max() <= 1
    assert check_result(tmp_path).passed
    if isinstance(method, ogojax.PGO):  # it zigzags along kinks, and so ends near an optimum and not on it
        finished = ogojax.solve(problem, solution.x, ogojax.BatchedOGO(explore_steps=0), tol=TOL)
        assert (before - after >= 0.8 * (before - finished.loss)).all()
        return
    assert solution.certified.all()
    for x in solution.x:
        nearby = np.clip(x + 1e-3 * np.random.default_rng(0).normal(size=(500, INPUTS)), -1, 1)
        assert loss_of(problem.network(nearby)).min() >= loss_of(problem.network(x)) - TOL
        assert ogojax.certify(problem, x, tol=TOL).certified


def test_a_start_is_refuted_by_a_direction_that_descends(problem, model, onnxruntime_outputs):
    [x] = problem.domain.sample(1, seed=1)
    certificate = ogojax.certify(problem, x, tol=TOL)
    assert certificate.kind is ogojax.Kind.NOT_OPTIMAL
    moved = x + 1e-3 * certificate.descent / np.abs(certificate.descent).max()
    assert loss_of(onnxruntime_outputs(model, moved)) < loss_of(onnxruntime_outputs(model, x))
