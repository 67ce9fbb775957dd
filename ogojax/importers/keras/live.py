"""A Keras model in memory, on any backend."""

import json
import sys
from typing import Any

import numpy as np

from ogojax.importers import limits
from ogojax.importers.errors import ModelError, at, unsupported
from ogojax.importers.keras.config import MODELS, PACKAGES, Entry, kind_of, members, name_of
from ogojax.importers.keras.graph import trace_model
from ogojax.importers.outputs import Kept
from ogojax.importers.shapes import Shapes
from ogojax.importers.verify import verified
from ogojax.network.graph import Network


def read_model(model: Any, given: Shapes | None, kept: Kept) -> Network:
    _refuse_custom_classes(model)
    if not hasattr(model, "to_json") or not model.built:
        raise ModelError("it is not a built model. Put its layers after keras.Input in a Sequential, and train that.")
    limits.check(model.count_params(), limits.WEIGHTS, "weights")
    keras = sys.modules[type(model).__module__.partition(".")[0]]
    version = 3 if hasattr(keras, "ops") else 2
    config = json.loads(model.to_json())
    _attach(config, model)
    trace, outputs = trace_model(config, version, given)

    def forward(inputs: list[np.ndarray]) -> list[Any]:
        if version < 3:
            nest = sys.modules["tensorflow"].nest
            return nest.flatten(model(nest.pack_sequence_as(model.input, inputs), training=False))
        structure = inputs[0] if kind_of(config) == "Sequential" else model.input
        results = model(keras.tree.pack_sequence_as(structure, inputs), training=False)
        return [keras.ops.convert_to_numpy(result) for result in keras.tree.flatten(results)]

    return verified(trace, outputs, kept, forward)


def _refuse_custom_classes(layer: Any) -> None:
    if type(layer).__module__.partition(".")[0] not in PACKAGES:
        raise unsupported(f"the custom class {type(layer).__name__}")
    for inner in getattr(layer, "layers", ()):
        with at(f"layer {inner.name!r}"):
            _refuse_custom_classes(inner)


def _attach(entry: Entry, model: Any) -> None:
    layers = {layer.name: layer for layer in model.layers}
    for inner in members(entry):
        if kind_of(inner) in MODELS:
            _attach(inner, layers[name_of(inner)])
        elif name_of(inner) in layers:
            inner["weights"] = layers[name_of(inner)].get_weights()
