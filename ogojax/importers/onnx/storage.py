"""Parse an ONNX file, and read its stored tensors, from within it or from files beside it."""

from collections.abc import Iterable
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import inliner, numpy_helper

from ogojax.importers import limits
from ogojax.importers.errors import ModelError


def parse(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load_model_from_string(path.read_bytes())
    except DecodeError:
        model = onnx.ModelProto()
    if not model.graph.output or not (model.opset_import or 0 < model.ir_version < 3):
        raise ModelError("the file is cut off or corrupt, or is not ONNX. Copy, download or export it again.")
    if model.functions:  # some exporters write each module as a function
        limits.check(_unfolded(model.graph, model.functions, {}), limits.OPERATIONS, "operations")
        try:
            model = inliner.inline_local_functions(model)
        except RuntimeError as error:
            raise ModelError(f"its functions do not fit their calls ({error}). Export it again.") from error
    limits.check(len(model.graph.node), limits.OPERATIONS, "operations")
    limits.check(sum(prod(map(abs, tensor.dims)) for tensor in model.graph.initializer), limits.WEIGHTS, "weights")
    return model


def _unfolded(body: Any, functions: Iterable[onnx.FunctionProto], counts: dict[tuple[str, str], int]) -> int:
    """The number of nodes in a graph or a function, once each call is replaced by the function's nodes."""
    known, total = {(function.domain, function.name): function for function in functions}, 0
    for node in body.node:
        if (key := (node.domain, node.op_type)) in known and key not in counts:
            counts[key] = _unfolded(known[key], functions, counts)
        inner = (attribute.g for attribute in node.attribute if attribute.HasField("g"))
        total += counts.get(key, 1) + sum(_unfolded(graph, functions, counts) for graph in inner)
    return total


def array_of(tensor: onnx.TensorProto, folder: Path) -> np.ndarray:
    limits.check(prod(map(abs, tensor.dims)), limits.WEIGHTS, "weights")
    if tensor.data_location == onnx.TensorProto.EXTERNAL:
        data = _external_bytes(tensor, folder)
        tensor = onnx.TensorProto(dims=tensor.dims, data_type=tensor.data_type, raw_data=data)
    array = numpy_helper.to_array(tensor)
    return array.astype(np.float32) if tensor.data_type == onnx.TensorProto.BFLOAT16 else array


def _external_bytes(tensor: onnx.TensorProto, folder: Path) -> bytes:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    location = entries["location"]
    path = (folder / location).resolve()
    if not path.is_relative_to(folder.resolve()):
        raise ModelError(
            f"its external data {location!r} lies outside the model's folder, and is not read. Save the model again "
            "with its data beside it, as a file and not a link."
        )
    if not path.is_file():
        raise ModelError(f"its external data {location!r} is missing. Copy that file into the model's folder.")
    length = prod(tensor.dims) * onnx.helper.tensor_dtype_to_np_dtype(tensor.data_type).itemsize
    offset = int(entries.get("offset", 0))
    with path.open("rb") as file:
        if file.read(23) == b"version https://git-lfs":
            raise ModelError(f"its external data {location!r} is a Git LFS pointer. Run `git lfs pull`.")
        if not 0 <= offset <= path.stat().st_size - length or int(entries.get("length", length)) != length:
            raise ModelError(f"its external data {location!r} is cut off, or is another model's. Copy it again.")
        file.seek(offset)
        return file.read(length)
