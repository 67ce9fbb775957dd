"""Make networks from model files and from other libraries' models. A format's library is imported when it is needed."""

import os
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ogojax.importers.errors import ModelError, at
from ogojax.importers.files import FORMATS, format_of
from ogojax.importers.nnet import read_nnet
from ogojax.importers.outputs import Kept, as_kept, narrowed
from ogojax.importers.shapes import Shapes, as_shapes
from ogojax.network.graph import Network

__all__ = ["ModelError", "load"]


def load(source: Any, *, input_shape: Any = None, outputs: Any = None) -> Network:
    """The network that a trained model computes at inference.

    Inputs and outputs are flat, in the model's own element order, with several tensors end to end. A last sigmoid,
    tanh, softmax or log-softmax is left off, with any scaling after it: the network gives the logits, and
    `network.predict` what the model gives. `network.description` has the shapes, and notes on all such changes.

    Args:
        source: The path of an ONNX, .nnet, .keras or .h5 file, or a PyTorch module, a Keras model, or a scikit-learn
            MLP or pipeline.
        input_shape: One shape without the batch axis, or a list with one for each input. It is needed where the model
            leaves it open, as a convolutional PyTorch module does, and to take one point of a fixed batch.
        outputs: The outputs to keep, in this order: names of output tensors, or positions among the flat outputs,
            counted from 0. A smooth part of the model that they do not depend on is no obstacle.

    Raises:
        ModelError: A `ValueError` that names the cause and the place, for whatever cannot be read exactly.
    """
    kept = as_kept(outputs)
    if isinstance(source, Network):
        return source if kept is None else narrowed(source, kept)
    shapes = None if input_shape is None else as_shapes(input_shape)
    is_path = isinstance(source, str | os.PathLike)
    # NumPy need not warn: weights that are not finite are refused by name.
    with at(str(source) if is_path else type(source).__name__), np.errstate(all="ignore"):
        try:
            read = _from_file if is_path else _from_object
            network = read(Path(source).expanduser() if is_path else source, shapes, kept)
        except MemoryError:
            raise ModelError("there is not enough memory to read it. Free some, or use a smaller model.") from None
        if shapes and sum(map(prod, shapes)) != network.inputs:
            raise ModelError(f"input_shape={input_shape!r} does not fit its {network.inputs} inputs. Leave it out.")
    return network


def _from_file(path: Path, shapes: Shapes | None, kept: Kept) -> Network:
    try:
        kind = format_of(path)
        if kind == "nnet":
            return read_nnet(path, kept)
        if kind == "onnx":
            from ogojax.importers.onnx import read_onnx

            return read_onnx(path, shapes, kept)
        from ogojax.importers.keras import read_archive, read_h5

        return (read_archive if kind == "keras" else read_h5)(path, shapes, kept)
    except OSError as error:
        raise ModelError(f"the file cannot be read ({error}). Check its permissions, or copy it again.") from error


def _from_object(model: Any, shapes: Shapes | None, kept: Kept) -> Network:
    libraries = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if libraries & {"keras", "tf_keras"}:  # first: on its PyTorch backend a Keras model is a module too
        from ogojax.importers.keras import read_model

        return read_model(model, shapes, kept)
    if "torch" in libraries:
        from ogojax.importers.torch import read_module

        return read_module(model, shapes, kept)
    if "sklearn" in libraries:
        from ogojax.importers.sklearn import read_estimator

        return read_estimator(model, kept)
    raise ModelError(
        f"this is not a path, a PyTorch module, a Keras model or a scikit-learn estimator. {FORMATS} "
        "For bare weights, use ogojax.mlp."
    )
