"""The rewriting into ReLUs keeps the function, and leaves no neuron on its kink over a whole region."""

import numpy as np
import pytest
from onnx.helper import make_node

from ogojax.importers import load
from ogojax.network.passes import flatten, forward

WEIGHTS = {
    **{"gain": [1.5, -0.7], "shift": [0.1, 0.3], "mean": [0.2, -0.1], "variance": [0.5, 2.0]},
    **{"slopes": [[[0.1]], [[0.0]]], "zero": 0.0, "one": 1.0, "border": [0, 0, 1, 1, 0, 0, 1, 1]},
    "varied": np.linspace(-1, 1, 16).reshape(4, 4),
}
RELU, PRELU, CLIP = ("Relu", [], {}), ("PRelu", ["slopes"], {}), ("Clip", ["zero", "one"], {})
NORM = ("BatchNormalization", ["gain", "shift", "mean", "variance"], {})
POOL, AVERAGE = ((name, [], {"kernel_shape": [2, 2], "strides": [2, 2]}) for name in ("MaxPool", "AveragePool"))
WIDE_POOL = ("MaxPool", [], {"kernel_shape": [3, 3], "strides": [2, 2]})
# The steps on 2 channels of 4 x 4, and the neurons that they need. A 2 x 2 pooling of them has 8 windows of 3 pairs.
CHAINS = {
    "batch norm between ReLU and pooling": ([RELU, NORM, POOL], 24 + 8),
    "clip and batch norm": ([CLIP, NORM, POOL], 24 + 16),
    "a slope for each channel": ([PRELU, POOL], 24 + 8),
    "a maximum and a minimum as the activation": ([("Max", ["zero"], {}), ("Min", ["one"], {}), POOL], 24 + 16),
    "zero padding between ReLU and pooling": ([RELU, ("Pad", ["border"], {}), WIDE_POOL], None),
    "reflection before pooling": ([("Pad", ["border"], {"mode": "reflect"}), WIDE_POOL], None),
    "the smallest ReLU": ([RELU, ("ReduceMin", [], {"axes": [2, 3]})], 30 + 2),
    "a ReLU of averaged ReLUs": ([RELU, AVERAGE, RELU], 32),
    "a ReLU of padded ReLUs": ([RELU, ("Pad", ["border"], {}), RELU, ("LeakyRelu", [], {})], 32),
    "a ReLU of a clip": ([CLIP, RELU], 64),
    "scaling that differs within a window stays before it": ([("Abs", [], {}), ("Mul", ["varied"], {}), POOL], 32 + 24),
}


def check(path, neurons, onnxruntime_outputs):
    network, x = load(path), np.float32(np.random.default_rng(0).normal(size=(20, 32)))
    np.testing.assert_allclose(network(x[:4]), [onnxruntime_outputs(path, point) for point in x[:4]], atol=1e-6)
    assert neurons in (None, network.neurons)
    assert abs(flatten(forward(network, np.float64(x)).z, x)).min() > 1e-9


@pytest.mark.parametrize("name", CHAINS)
def test_a_chain(name, write_onnx, onnxruntime_outputs):
    steps, neurons = CHAINS[name]
    values = ["x", *map(str, range(1, len(steps))), "y"]
    nodes = [make_node(kind, [values[k], *rest], [values[k + 1]], **more) for k, (kind, rest, more) in enumerate(steps)]
    check(write_onnx(nodes, {"x": [1, 2, 4, 4]}, WEIGHTS), neurons, onnxruntime_outputs)


def test_pooling_of_joined_branches(write_onnx, onnxruntime_outputs):
    nodes = [
        *(make_node("Relu", ["x"], ["a"]), make_node("Sub", ["one", "x"], ["z"]), make_node("Relu", ["z"], ["b"])),
        make_node("Concat", ["a", "b"], ["both"], axis=1),
        make_node("MaxPool", ["both"], ["y"], **POOL[2]),
    ]
    check(write_onnx(nodes, {"x": [1, 2, 4, 4]}, WEIGHTS), 2 * (24 + 8), onnxruntime_outputs)
