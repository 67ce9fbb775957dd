"""What is left off each output, and the keeping of some outputs, against the model's own values."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from onnx.helper import make_node as node
from scipy import special

import ogojax
from ogojax.design.report.inspection import describe_model
from ogojax.importers import ModelError, load
from ogojax.network.graph import Column, Description
from ogojax.network.heads import Head, join_heads, to_physical
from ogojax.problem.plain import network_from_plain, plain_network

X = np.float32([0.5, -1.0, 2.0])
ROW = {"x": [1, 3]}


@pytest.fixture
def mixed(write_onnx):
    """Plain outputs, a sigmoid and a tanh in one tensor that is then scaled, and two softmaxes."""
    nodes = [
        *(node("Sigmoid", ["x"], ["s"]), node("Tanh", ["x"], ["t"]), node("Concat", ["x", "s", "t"], ["c"], axis=1)),
        *(node("Mul", ["c", "factor"], ["m"]), node("Add", ["m", "offset"], ["values"])),
        *(node("Softmax", ["x"], ["classes"]), node("Neg", ["x"], ["n"]), node("Softmax", ["n"], ["others"])),
    ]
    weights = {"factor": np.tile([50.0, -2.0, 1.0], 3), "offset": np.tile([100.0, 3.0, 0.0], 3)}
    return write_onnx(nodes, ROW, weights, outputs=["values", "classes", "others"])


def test_each_output_has_its_own_head(mixed, onnxruntime_outputs):
    network, expected = load(mixed), onnxruntime_outputs(mixed, X)
    np.testing.assert_allclose(network.predict(X), expected, rtol=1e-5)
    np.testing.assert_allclose(network.to_raw(expected)[:9], network(X)[:9], rtol=1e-4)
    assert [head and head.limits for head in network.heads[2:8]] == [
        None,
        (100, 150),
        (1, 3),
        (0, 1),
        (50, 150),
        (1, 5),
    ]
    assert network.description.head is None
    assert repr(network).endswith("15 outputs, sigmoid and tanh and softmax left off)")


def test_a_value_beyond_a_head_s_range_has_an_infinite_logit(mixed):
    raw = load(mixed, outputs=[3, 6]).to_raw([[100, 151], [np.nan, -np.inf], [np.inf, 100]])
    np.testing.assert_array_equal(raw, [[-np.inf, np.inf], [np.nan, -np.inf], [np.inf, 0]])


def test_rescale_never_scales_a_logit(mixed, onnxruntime_outputs):
    network, factor = load(mixed), np.r_[np.tile([-3.0, -3.0, 50.0], 3), np.full(6, 2.0)]
    with pytest.raises(ValueError, match=r"sigmoid of outputs\[3\].*keep_logits"):
        ogojax.rescale(network, outputs=(100, factor))
    scaled = ogojax.rescale(network, outputs=(100, factor), keep_logits=True)
    np.testing.assert_allclose(scaled.predict(X), 100 + factor * onnxruntime_outputs(mixed, X), rtol=1e-5)
    np.testing.assert_allclose(abs(scaled(X)[3:]), abs(network(X)[3:]))
    with pytest.raises(ValueError, match="softmax cannot be scaled by a negative"):
        ogojax.rescale(network, outputs=(0, -1), keep_logits=True)


def test_a_scaled_sigmoid_is_no_classifier(write_onnx):
    network = load(write_onnx([node("Sigmoid", ["x"], ["y"])], ROW))
    assert ogojax.rescale(network, inputs=(1, 2)).description.head == "sigmoid"
    assert ogojax.rescale(network, outputs=(100, 50), keep_logits=True).description.head is None


def test_heads_are_stored_and_those_of_format_1_are_understood(mixed):
    network = load(mixed)
    structure, arrays = plain_network(network)
    assert network_from_plain(json.loads(json.dumps(structure)), arrays).description == network.description
    old = {name: value for name, value in asdict(Description(outputs=(("y", (2,)),))).items() if name != "heads"}
    assert Description(**old | {"head": "softmax"}).heads == (Head("softmax"),) * 2


def test_inspection_lists_the_heads_and_the_columns(mixed):
    network = load(mixed, outputs=[0, 3, "classes"])
    described = replace(network.description, columns=(Column("age"), Column(None, ("slag", "ash"))))
    assert (
        "  columns     'age'\n"
        "              column 1: one of 'slag', 'ash'\n"
        "  heads       output 1: sigmoid, between 100 and 150\n"
        "              outputs 2 to 4: softmax, between 0 and 1\n"
    ) in describe_model("m", replace(network, description=described))


def test_joined_networks_share_no_softmax():
    heads = join_heads([(Head("softmax"),) * 2, (None, Head("softmax"), Head("softmax"))])
    expected = [*special.softmax([1, 2]), 3, *special.softmax([4, 6])]
    np.testing.assert_allclose(to_physical(heads, [1, 2, 3, 4, 6]), expected)


@pytest.mark.parametrize("finished", [False, True])
def test_outputs_are_kept_by_name_and_by_position(finished, mixed, onnxruntime_outputs):
    source = load(mixed) if finished else mixed
    network = load(source, outputs=["others", 4, 0])
    np.testing.assert_allclose(network.predict(X), onnxruntime_outputs(mixed, X)[[12, 13, 14, 4, 0]], rtol=1e-5)
    assert network.description.outputs == (("others", (3,)), ("values[4]", (1,)), ("values[0]", (1,)))
    assert load(source, outputs="classes").description.head == "softmax"
    for outputs, message in [
        (["valeus"], "Did you mean 'values'"),
        ([15], "counted from 0 to 14"),
        ([-1], "counted from 0 to 14"),
        ([9, 10], "Keep all of them"),
        ([1, 1], "twice"),
        ([], "not a list"),
        ([0.5], "not a list"),
    ]:
        with pytest.raises(ModelError, match=message):
            load(source, outputs=outputs)


def test_a_part_that_no_kept_output_needs_refuses_nothing(write_onnx):
    nodes = [
        *(node("Softplus", ["x"], ["s"]), node("Add", ["s", "x"], ["spread"])),
        *(node("Concat", ["x", "spread"], ["y"], axis=1), node("Mystery", ["x"], ["z"], domain="vendor")),
    ]
    path = write_onnx(nodes, ROW)
    with pytest.raises(ModelError, match=r"Softplus is not piecewise linear.*outputs=\[0, 1, 2\]"):
        load(path)
    assert load(path, outputs=[2, 0])(X).tolist() == [2.0, 0.5]
    assert load(write_onnx(nodes, ROW, outputs=["z", "x"]), outputs=["x"])(X).tolist() == X.tolist()
