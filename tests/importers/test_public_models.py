"""Real models from many exporters, each against its own runtime or an independent reference."""

import numpy as np
import onnx
import pytest
from onnx import numpy_helper
from scipy import special

from ogojax.importers import ModelError, load
from ogojax.network.heads import Head


def point(network):
    return np.float32(np.random.default_rng(0).random(network.inputs))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize(
    "name",
    [
        *("acasxu_1_1", "cifar_base_conv", "controller_two_inputs", "conv_maxpool", "dronet_residual"),
        *("linear_batchnorm", "mnist_dense", "mnist_example", "mnist_leaky_relu", "reformer_relu"),
        *("sklearn_mlp_regressor", "tora_dense_as_conv"),
    ],
)
def test_onnx_files(name, networks, onnxruntime_outputs):
    if name == "reformer_relu" and not (networks / f"{name}.onnx").exists():
        pytest.skip("the reformer has not been converted to ONNX")
    network = load(networks / f"{name}.onnx")
    found = network(point(network))
    if name == "dronet_residual":
        assert "logits as output 1" in network.description.notes[0]
        assert network.heads == (None, Head("sigmoid"))
        found = network.to_physical(found)
    assert_close(found, onnxruntime_outputs(networks / f"{name}.onnx", point(network)))


def test_a_matlab_export_that_onnxruntime_refuses(networks):
    network, graph = load(networks / "acc_controller.onnx"), onnx.load(networks / "acc_controller.onnx").graph
    weights = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    x = point(network) - weights[graph.node[0].input[1]].ravel()
    for node in graph.node[1:]:
        x = np.maximum(x, 0) if node.op_type == "Relu" else weights[node.input[1]] @ x + weights[node.input[2]]
    assert_close(network(point(network)), x)


def test_hidden_sigmoids_are_refused(networks):
    with pytest.raises(ModelError, match=r"sigmoid at node 3 \(Sigmoid '/Sigmoid'\)"):
        load(networks / "refuse_mnist_sigmoid.onnx")


def test_acas_xu_is_its_onnx_twin_in_physical_units(networks, onnxruntime_outputs):
    x = np.array([9000.0, 1.0, -2.0, 400.0, 700.0])
    scaled = (x - [19791.091, 0, 0, 650, 600]) / [60261, 2 * np.pi, 2 * np.pi, 1100, 1200]
    expected = 373.94992 * onnxruntime_outputs(networks / "acasxu_1_1.onnx", scaled) + 7.518884
    assert_close(load(networks / "acasxu_1_1.nnet")(x), expected)


def test_the_taxi_generator(networks):
    lines = (networks / "taxi_generator.nnet").read_text().splitlines()[8:]
    numbers = np.array("".join(lines).rstrip(",").split(","), float)
    given = np.array([0.3, -0.5, 4.0, -12.0])
    x = given / [2, 2, 6.366468343804353, 17.248858791583547]
    for layer, rows in enumerate([256, 256, 256, 256, 128]):
        weight, bias, numbers = np.split(numbers, [rows * len(x), rows * len(x) + rows])
        x = weight.reshape(rows, -1) @ (np.maximum(x, 0) if layer else x) + bias
    assert_close(load(networks / "taxi_generator.nnet")(given), x + 0.5)


def test_the_steam_surrogate_gives_its_reference_outputs(networks):
    x = np.array([[360, 106391.25], [370, 111457.5], [380, 116523.75]])
    y = load(networks / "steam_relu.keras")((x - [369.983611, 111421.319811]) / [5.836047, 5917.954504])
    expected = [[40138.906, 0.00249734], [48418.030, 0.21177672], [75247.953, 0.99894317]]
    np.testing.assert_allclose(y * [14654.226615, 0.430181] + [54599.629980, 0.403307], expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["steam_relu.keras", "cifar_resnet8.h5", "sound_autoencoder.h5"])
def test_keras_files(name, networks):
    model, network = (
        pytest.importorskip("keras").saving.load_model(networks / name, compile=False),
        load(networks / name),
    )
    found = network(point(network))
    assert network.description.head == ("softmax" if name == "cifar_resnet8.h5" else None)
    expected = model.predict(point(network).reshape(1, *model.input_shape[1:]), verbose=0).ravel()
    assert_close(special.softmax(found) if network.description.head else found, expected)
