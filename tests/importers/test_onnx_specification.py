"""The readers against the operator specification: its own test cases, and its lists of attributes."""

import importlib
import inspect
import re
import warnings

import numpy as np
import onnx
import pytest
from onnx import numpy_helper
from onnx.backend.test.case import node as node_cases
from scipy import special

from ogojax.importers import ModelError, load
from ogojax.importers.onnx import arithmetic, constants, shapes, spatial
from ogojax.importers.onnx.graph import OLDEST_OPSET, READERS

MODULES = (
    "abs add averagepool batchnorm clip concat conv convtranspose div dropout expand flatten gather gemm identity "
    "globalaveragepool globalmaxpool hardsigmoid leakyrelu logsoftmax matmul max maxpool mean min mul neg pad prelu "
    "reducel1 reducemax reducemean reducemin reducesum relu reshape resize sigmoid slice softmax split squeeze sub "
    "sum tile transpose unsqueeze upsample depthtospace"
)
# This case counts a window's overhang past the padding, which onnxruntime and PyTorch do not. They are followed.
DISPUTED = "test_averagepool_3d_dilations_large_count_include_pad_is_1_ceil_mode_is_True"
# The cases that must be refused, and the reason that must be given.
REFUSED = {
    r"training_dropout(?!_zero)|training_mode": "training mode",
    r"matmul_(3d|4d|bcast|1d_3d)$": "stack of weight matrices",
    r"resize_(?!upsample_scales_(nearest|linear_align)|.*scales_linear$)": "nearest-neighbour upsampling",
    r"pad_to_empty|start_out_of_bounds": "no output depends",
}


def specification_cases():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in MODULES.split():
            if importlib.util.find_spec(f"{node_cases.__name__}.{name}"):
                importlib.import_module(f"{node_cases.__name__}.{name}")
    return [
        pytest.param(case, id=case.name)
        for case in node_cases._NodeTestCases
        if "expanded" not in case.name
        and getattr(case.data_sets[0][0][0], "dtype", None) in (np.float32, np.float64)
        and np.size(case.data_sets[0][0][0])
    ]


@pytest.mark.parametrize("case", specification_cases())
def test_the_specification_s_own_cases(case, tmp_path, onnxruntime_outputs):
    """The first input is the variable, and the others become weights that are listed as inputs too."""
    (x, *others), expected = case.data_sets[0]
    model = onnx.ModelProto()
    model.CopyFrom(case.model)
    for info, array in zip(model.graph.input[1:], others, strict=True):
        model.graph.initializer.append(numpy_helper.from_array(np.asarray(array), info.name))
    onnx.save(model, tmp_path / "case.onnx")
    for pattern, reason in REFUSED.items():
        if re.search(pattern, case.name):
            with pytest.raises(ModelError, match=reason):
                load(tmp_path / "case.onnx")
            return
    network, node = load(tmp_path / "case.onnx"), model.graph.node[0]
    found = network(np.ravel(x))
    if case.name == DISPUTED:
        expected = [onnxruntime_outputs(tmp_path / "case.onnx", np.ravel(x))]
    if node.op_type == "Sigmoid":
        found = special.expit(found)
    elif node.op_type.endswith("Softmax"):
        function = special.softmax if node.op_type == "Softmax" else special.log_softmax
        found = function(found.reshape(x.shape), axis=node.attribute[0].i if node.attribute else -1).ravel()
    np.testing.assert_allclose(
        found, np.concatenate([np.ravel(y) for y in expected if y.dtype.kind == "f"]), rtol=case.rtol, atol=1e-6
    )


def test_every_attribute_of_every_version_is_read_or_known_to_be_refused():
    source = "".join(inspect.getsource(module) for module in (arithmetic, shapes, spatial))
    schemas = [
        schema
        for schema in onnx.defs.get_all_schemas_with_history()
        if schema.name in READERS.keys() - constants.READERS
    ]
    current = [
        schema
        for schema in schemas
        if schema.since_version
        == onnx.defs.get_schema(schema.name, max(OLDEST_OPSET, schema.since_version)).since_version
    ]
    unread = {(schema.name, name) for schema in current for name in schema.attributes if f'"{name}"' not in source}
    assert unread == {
        *(("Constant", name) for name in ("sparse_value", "value_string", "value_strings")),
        *(("Upsample", name) for name in ("height_scale", "width_scale")),
    }
