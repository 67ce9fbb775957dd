import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

from ogojax.design.reading.study import read_study

PROBLEM = """\
model: model.onnx
inputs:
  a: [1, 5]
  b: [1, 5]
outputs: [sum, difference]
target: {sum: 6}
"""
DATA = "label,b,a,sum,difference\nfirst,1,2,3,1\nsecond,4,3,7,-1\nthird,2,7,9,5\n"


@pytest.fixture(scope="session")
def save_model():
    """Write `(weight[out, in], bias)` layers as ONNX, with ReLUs between them."""

    def save(path, layers, head=None):
        nodes, weights, value = [], [], "x"
        for number, arrays in enumerate(layers):
            if number:
                nodes.append(helper.make_node("Relu", [value], [value := f"relu{number}"]))
            names = f"weight{number}", f"bias{number}"
            weights += map(numpy_helper.from_array, (np.array(array, np.float32) for array in arrays), names)
            nodes.append(helper.make_node("Gemm", [value, *names], [value := f"dense{number}"], transB=1))
        if head:
            nodes.append(helper.make_node(head, [value], [value := "probabilities"]))
        ends = ("x", len(layers[0][0][0])), (value, len(layers[-1][1]))
        x, y = (helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None, size]) for name, size in ends)
        graph = helper.make_graph(nodes, "test", [x], [y], weights)
        onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8), path)

    return save


@pytest.fixture
def folder(tmp_path, save_model):
    """A problem file, its data, and a linear model that gives the sum and the difference of two inputs."""
    layers = [([[1, 1], [1, -1]], [0, 0])]
    save_model(tmp_path / "model.onnx", layers)
    save_model(tmp_path / "softmax.onnx", layers, "Softmax")
    (tmp_path / "data.csv").write_text(DATA)
    (tmp_path / "problem.yaml").write_text(PROBLEM)
    return tmp_path


@pytest.fixture
def study(folder, monkeypatch):
    """Read the folder's problem file with overrides, or with other text."""
    monkeypatch.chdir(folder)

    def read(*overrides, text=None):
        if text is not None:
            (folder / "problem.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_study(folder / "problem.yaml", overrides)

    return read
