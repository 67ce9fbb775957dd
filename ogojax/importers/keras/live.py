"""A Keras model in memory, on any backend."""

import json
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from ogojax.importers import limits
from ogojax.importers.errors import MISFITS, ModelError, at, unsupported
from ogojax.importers.keras.config import MODELS, PACKAGES, Entry, kind_of, members, name_of
from ogojax.importers.keras.graph import trace_model
from ogojax.importers.outputs import Kept
from ogojax.importers.shapes import HOW, Shapes
from ogojax.importers.verify import verified
from ogojax.network.graph import Network


def read_model(model: Any, given: Shapes | None, kept: Kept) -> Network:
    if not hasattr(model, "to_json") or not model.built:
        raise ModelError("it is not a built model. Put its layers after keras.Input in a Sequential, and train that.")
    limits.check(model.count_params(), limits.WEIGHTS, "weights")
    keras = sys.modules[next(_package(kind) for kind in type(model).__mro__ if _package(kind) in PACKAGES)]
    version = 3 if hasattr(keras, "ops") else 2
    graph = _as_functional(keras, model, given) if version == 3 and _is_custom(model) else model
    if kept is None or _is_custom(graph):  # a custom layer may lie on the way to outputs that are not kept
        _refuse_custom_classes(graph)
    config = json.loads(graph.to_json())
    _attach(config, graph)
    trace, outputs = trace_model(config, version, given, kept, keras.backend.image_data_format())

    def forward(inputs: list[np.ndarray]) -> list[Any]:
        if version < 3:
            nest = sys.modules["tensorflow"].nest
            return _flat(model(nest.pack_sequence_as(model.input, inputs), training=False))
        by_name = dict(zip(trace.shapes, inputs, strict=True))
        if kind_of(config) == "Sequential":
            feed = inputs[0]
        else:
            feed = keras.tree.map_structure(lambda x: by_name[x._keras_history.operation.name], graph.input)
        return [keras.ops.convert_to_numpy(result) for result in _flat(model(feed, training=False))]

    return verified(trace, outputs, kept, forward)


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _is_custom(layer: Any) -> bool:
    return _package(type(layer)) not in PACKAGES


def _flat(results: Any) -> list[Any]:
    """In the order of a config's outputs: by key, even from an ordered dictionary."""
    if isinstance(results, Mapping):
        results = [results[key] for key in sorted(results)]
    return [leaf for part in results for leaf in _flat(part)] if isinstance(results, list | tuple) else [results]


def _as_functional(keras: ModuleType, model: Any, given: Shapes | None) -> Any:
    """The layers that a subclassed model's `call` runs, as a functional model."""
    built = (model.get_build_config() or {}).get("input_shape") or ()
    if not given and not (built and all(isinstance(length, int) for length in built[1:])):
        raise ModelError(f"a subclassed model does not show the shape of its input. {HOW}")
    inputs = [keras.Input(shape, name=f"input_{number}") for number, shape in enumerate(given or [built[1:]])]
    structure = inputs if len(inputs) > 1 else inputs[0]
    try:
        return keras.Model(structure, model.call(structure))
    except (*MISFITS, RuntimeError) as error:
        raise ModelError(
            f"its call does not run on keras.Input ({type(error).__name__}: {error}). Use only layers and keras.ops "
            "in it, or export it to ONNX."
        ) from error


def _refuse_custom_classes(layer: Any) -> None:
    if _is_custom(layer):
        raise unsupported(f"the custom class {type(layer).__name__}")
    for inner in getattr(layer, "layers", ()):
        with at(f"layer {inner.name!r}"):
            _refuse_custom_classes(inner)


def _attach(entry: Entry, model: Any) -> None:
    layers = {layer.name: layer for layer in model.layers}
    for inner in members(entry):
        if (layer := layers.get(name_of(inner))) is None:
            continue
        inner["module"] = type(layer).__module__  # Keras 2 does not say whose class it is
        if kind_of(inner) in MODELS:
            _attach(inner, layer)
        else:
            inner["weights"] = layer.get_weights()
