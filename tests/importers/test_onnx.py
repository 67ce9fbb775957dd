"""ONNX as exporters write it: the habits that trip other tools, lean results, and refusals."""

import jax.numpy as jnp
import numpy as np
import onnx
import pytest
from onnx.helper import make_node as node

from ogojax.importers import ModelError, load
from ogojax.network.passes import forward

normal = np.random.default_rng(0).standard_normal
ROW, IMAGE = {"x": ["batch", 3]}, {"x": [1, 2, 4, 4]}


def kinds(network):
    return [type(layer).__name__ for layer in network.layers]


HABITS = {
    "transB, alpha and beta": (
        [node("Gemm", ["x", "w", "b"], ["y"], transB=1, alpha=0.5, beta=-2.0)],
        ROW,
        {"w": normal((3, 3)), "b": normal(3)},
        ["Dense"],
    ),
    "weights on the left": (
        [node("Gemm", ["w", "x", "b"], ["y"], transA=1, transB=1)],
        ROW,
        {"w": normal((3, 2)), "b": normal((2, 1))},
        ["Dense"],
    ),
    "no bias after a bias of shape (1, n)": (
        [
            node("MatMul", ["x", "w"], ["h"]),
            node("Add", ["b", "h"], ["z"]),
            node("Relu", ["z"], ["a"]),
            node("Gemm", ["a", "w"], ["y"]),
        ],
        ROW,
        {"w": normal((3, 3)), "b": normal((1, 3))},
        ["Dense", "Relu", "Dense"],
    ),
    "no batch axis": ([node("MatMul", ["w", "x"], ["y"])], {"x": [3]}, {"w": normal((2, 3))}, ["Dense"]),
    "channels last": (
        [node("Transpose", ["x"], ["t"], perm=[0, 3, 1, 2]), node("Conv", ["t", "k"], ["y"])],
        {"x": [None, 2, 2, 3]},
        {"k": normal((4, 3, 2, 2))},
        ["Dense"],
    ),
    "a Cast and a Shape chain": (
        [
            node("Cast", ["x"], ["c"], to=onnx.TensorProto.FLOAT),
            node("Shape", ["c"], ["s"]),
            node("Gather", ["s", "one"], ["g"]),
            node("Div", ["g", "two"], ["d"]),
            node("Cast", ["d"], ["i"], to=onnx.TensorProto.INT64),
            node("Unsqueeze", ["i", "first"], ["u"]),
            node("Concat", ["u", "rest"], ["shape"], axis=0),
            node("Reshape", ["c", "shape"], ["r"]),
            node("MatMul", ["r", "w"], ["y"]),
        ],
        {"x": ["batch", 3, 2]},
        {"one": 1, "two": 2, "first": [0], "rest": [-1], "w": normal((6, 2))},
        ["Dense"],
    ),
    "scalers around the model": (
        [
            node("Scaler", ["x"], ["s"], domain="ai.onnx.ml", offset=[1.0, 2.0, 3.0], scale=[2.0, 0.5, 4.0]),
            node("MatMul", ["s", "w"], ["h"]),
            node("Div", ["h", "b"], ["y"]),
        ],
        ROW,
        {"w": normal((3, 2)), "b": normal(2)},
        ["Dense"],
    ),
    "nodes out of order, and one unused": (
        [node("Relu", ["h"], ["y"]), node("Tanh", ["x"], ["unused"]), node("MatMul", ["x", "w"], ["h"])],
        ROW,
        {"w": normal((3, 2))},
        ["Dense", "Relu"],
    ),
    "batch norm after a convolution": (
        [node("Conv", ["x", "k"], ["c"]), node("BatchNormalization", ["c", "b", "b", "b", "v"], ["y"])],
        IMAGE,
        {"k": normal((3, 2, 2, 2)), "b": normal(3), "v": [1.0, 2.0, 3.0]},
        ["Convolution"],
    ),
    "a backward slice from before the start": (
        [node("Slice", ["x", "start", "end", "axis", "step"], ["y"])],
        ROW,
        {"start": [-9], "end": [-99], "axis": [1], "step": [-1]},
        ["Gather"],
    ),
}


@pytest.mark.parametrize("habit", HABITS)
def test_exporters_habits(habit, write_onnx, onnxruntime_outputs):
    nodes, inputs, weights, layers = HABITS[habit]
    path = write_onnx(nodes, inputs, weights)
    network = load(path)
    x = np.float32(np.random.default_rng(1).normal(size=network.inputs))
    np.testing.assert_allclose(network(x), onnxruntime_outputs(path, x), rtol=1e-5, atol=1e-6)
    assert kinds(network) == layers


def test_several_tensors_lie_end_to_end(write_onnx):
    nodes = [node("Neg", ["b"], ["first"]), node("Transpose", ["a"], ["second"], perm=[0, 2, 1])]
    network = load(write_onnx(nodes, {"a": [None, 2, 2], "b": [None, 1]}, outputs=["first", "second"]))
    assert network([1, 2, 3, 4, 5]).tolist() == [-5, 1, 3, 2, 4]
    assert network.description.inputs == (("a", (2, 2)), ("b", (1,)))
    assert network.description.outputs == (("first", (1,)), ("second", (2, 2)))


def test_opset_6_broadcasts_from_an_axis_and_has_a_slope_for_each_channel(write_onnx):
    nodes = [node("Add", ["x", "b"], ["z"], broadcast=1, axis=1), node("PRelu", ["z", "slope"], ["y"])]
    network = load(write_onnx(nodes, {"x": [1, 2, 2]}, {"b": [-1.0, -2.0], "slope": [0.5, 0.25]}, opset=6))
    assert network(np.zeros(4)).tolist() == [-0.5, -0.5, -0.5, -0.5]


@pytest.mark.parametrize(("opset", "head"), [(11, "softmax"), (13, None)])
def test_softmax_covered_all_later_axes_before_opset_13(opset, head, write_onnx):
    network = load(write_onnx([node("Softmax", ["x"], ["y"], axis=1)], IMAGE, opset=opset))
    assert network.description.head == head
    assert "softmax at node 0" in network.description.notes[0]


def test_a_sigmoid_on_some_outputs_is_named_in_a_note(write_onnx):
    nodes = [node("Sigmoid", ["x"], ["s"]), node("Concat", ["x", "s"], ["y"], axis=1)]
    network = load(write_onnx(nodes, ROW))
    assert network([1, 2, 3]).tolist() == [1, 2, 3, 1, 2, 3]
    assert network.description.head is None
    assert "outputs 3 to 5" in network.description.notes[0]


@pytest.mark.parametrize(
    ("nodes", "neurons"),
    [
        ([node("LeakyRelu", ["x"], ["y"])], 32),
        ([node("Abs", ["x"], ["y"])], 32),
        ([node("Relu", ["x"], ["r"]), node("Relu", ["r"], ["y"])], 32),
        ([node("Clip", ["x"], ["y"], min=0.0)], 32),
        ([node("Clip", ["x"], ["y"], min=0.0, max=6.0)], 64),
        ([node("MaxPool", ["x"], ["y"], kernel_shape=[2, 2], strides=[2, 2])], 8 * 3),
        ([node("MaxPool", ["x"], ["y"], kernel_shape=[2, 1], strides=[2, 1], pads=[1, 0, 1, 0])], 8),
        ([node("Relu", ["x"], ["r"]), node("GlobalMaxPool", ["r"], ["y"])], 2 * 15 + 2),
        ([node("Clip", ["x"], ["r"], min=0.0, max=6.0), node("GlobalMaxPool", ["r"], ["y"])], 2 * 15 + 4),
    ],
)
def test_rewrites_have_one_neuron_a_kink_and_none_stuck_on_it(nodes, neurons, write_onnx):
    network = load(write_onnx(nodes, IMAGE, opset=10))
    assert network.neurons == neurons
    assert all(z.all() for z in forward(network, 5 * np.random.default_rng(0).normal(size=(20, 32))).z)


def test_a_far_limit_costs_no_precision_in_float32(write_onnx):
    network = load(write_onnx([node("Clip", ["x"], ["y"], min=-1e9, max=1e9)], ROW, opset=10))
    np.testing.assert_allclose(network(jnp.array([1e-3, -0.5, 2.0])), [1e-3, -0.5, 2.0], rtol=1e-6)


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([node("Elu", ["x"], ["y"], name="bent")], r"node 0 \(Elu 'bent'\): Elu is not piecewise linear"),
        ([node("Sigmoid", ["x"], ["s"]), node("Relu", ["s"], ["y"])], "sigmoid at node 0"),
        ([node("Softmax", ["x"], ["s"]), node("Softmax", ["s"], ["y"])], "softmax at node 0"),
        ([node("Relu", ["x"], ["y"], domain="vendor")], "vendor.Relu is not supported"),
        ([node("Relu", ["x"], ["y"], ceiling=6.0)], "attribute 'ceiling'"),
        ([node("Mul", ["x", "x"], ["y"])], "multiplies two values"),
        ([node("Div", ["w", "x"], ["y"])], "divides by a value"),
        ([node("Floor", ["x"], ["y"])], "Floor is not supported"),
        ([node("Cast", ["x"], ["y"], to=onnx.TensorProto.INT32)], "INT32 rounds"),
        ([node("ThresholdedRelu", ["x"], ["y"])], "jumps"),
        ([node("Dropout", ["x"], ["y"], is_test=0)], "training mode"),
        ([node("Add", ["x", "bad"], ["y"])], r"node 0 \(Add\).*NaN"),
        ([node("Div", ["x", "zero"], ["y"])], "divide by zero"),
        ([node("MatMul", ["x", "wide"], ["y"])], "do not fit"),
        ([node("Relu", ["y"], ["h"]), node("Add", ["h", "x"], ["y"])], "cycle"),
        ([node("Relu", ["x"], ["y"]), node("Neg", ["x"], ["y"])], "defines 'y' twice"),
        ([node("Identity", ["w"], ["y"])], "no output depends"),
        ([node("Gather", ["x", "far"], ["y"], axis=1)], r"node 0 \(Gather\).*malformed"),
    ],
)
def test_refusals_name_the_cause(nodes, message, write_onnx):
    weights = {"w": normal(3), "bad": [0.0, np.nan, 0.0], "zero": 0.0, "wide": normal((4, 2)), "far": [7]}
    with pytest.raises(ModelError, match=message):
        load(write_onnx(nodes, ROW, weights))


def test_a_pooling_that_runtimes_disagree_on_is_refused(write_onnx):
    pool = node("MaxPool", ["x"], ["y"], kernel_shape=[3, 3], strides=[2, 2], auto_pad="VALID", ceil_mode=1)
    with pytest.raises(ModelError, match="ceil_mode with auto_pad=VALID"):
        load(write_onnx([pool], IMAGE))


def test_gemm_flattens_images_as_matlab_expects(write_onnx):
    weight, x = normal((32, 2)).astype("f"), normal(32)
    network = load(write_onnx([node("Gemm", ["x", "w"], ["y"])], IMAGE, {"w": weight}, opset=6))
    np.testing.assert_allclose(network(x), x @ weight)


@pytest.mark.parametrize("opset", [5, 999])
def test_an_unknown_opset_is_refused(opset, write_onnx):
    with pytest.raises(ModelError, match=f"opset {opset}"):
        load(write_onnx([node("Relu", ["x"], ["y"])], ROW, opset=opset))


def test_open_axes_need_input_shape(write_onnx):
    path = write_onnx([node("Relu", ["x"], ["y"])], {"x": ["batch", 2, "length"]})
    assert load(path, input_shape=(2, 5)).inputs == 10
    for shape, message in [
        (None, "left open"),
        ((3, 5), "does not fit"),
        ((1, 2, 5), "does not fit"),
        ("a", "not a shape"),
    ]:
        with pytest.raises(ModelError, match=message):
            load(path, input_shape=shape)


def test_a_fixed_batch_is_pointed_out(write_onnx):
    network = load(write_onnx([node("Relu", ["x"], ["y"])], {"x": [8, 2]}))
    assert network.inputs == 16
    assert "input_shape [2]" in network.description.notes[0]


@pytest.mark.parametrize(
    "nodes",
    [
        [node("ReduceMean", ["x"], ["m"], axes=[0]), node("Sub", ["x", "m"], ["y"])],
        [node("Softmax", ["x"], ["y"], axis=0)],
        [node("Add", ["x", "rows"], ["y"])],
        [node("Transpose", ["x"], ["y"])],
    ],
)
def test_one_point_is_not_taken_from_a_batch_whose_points_mix(nodes, write_onnx):
    with pytest.raises(ModelError, match=r"one point cannot be taken|softmax"):
        load(write_onnx(nodes, {"x": [3, 2]}, {"rows": normal((3, 2))}), input_shape=(2,))


@pytest.mark.parametrize("operator", ["Softplus", "Sigmoid", "Softmax", "Erf", "ReduceL2", "Exp"])
def test_a_smooth_function_of_a_weight_is_folded(operator, write_onnx, onnxruntime_outputs):
    nodes = [node(operator, ["w"], ["f"]), node("Mul", ["f", "w"], ["v"]), node("MatMul", ["x", "v"], ["y"])]
    path, x = write_onnx(nodes, ROW, {"w": normal((3, 2))}), np.float32([1, -2, 3])
    np.testing.assert_allclose(load(path)(x), onnxruntime_outputs(path, x), rtol=1e-5)


def test_a_list_of_indices_as_newer_exporters_write_it(write_onnx):
    nodes = [node("Transpose", ["x"], ["t"]), node("GatherND", ["t", "columns"], ["y"])]
    assert load(write_onnx(nodes, ROW, {"columns": [[2], [0]]}))([1, 2, 3]).tolist() == [3, 1]


def test_an_assignment_to_a_column_as_newer_exporters_write_it(write_onnx):
    nodes = [node("ReduceSum", ["x"], ["s"]), node("ScatterElements", ["x", "column", "s"], ["y"], axis=1)]
    assert load(write_onnx(nodes, ROW, {"column": [[1]]}))([1, 2, 3]).tolist() == [1, 6, 3]


def test_local_functions_are_unfolded(tmp_path):
    text = """<ir_version: 8, opset_import: ["" : 17, "local" : 1]>
        g (float[1,2] x) => (float[1,2] y) {y = local.Block(x)}
        <domain: "local", opset_import: ["" : 17]> Block (a) => (b) {r = Relu(a) b = Add(r, a)}"""
    onnx.save(onnx.parser.parse_model(text), tmp_path / "m.onnx")
    assert load(tmp_path / "m.onnx")([-1, 2]).tolist() == [-1, 4]
