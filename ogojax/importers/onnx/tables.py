"""The operators of the domain ai.onnx.ml, with which converters write the steps of a scikit-learn pipeline."""

import numpy as np

from ogojax.importers.errors import ModelError, unsupported
from ogojax.importers.onnx.node import Node, Reader
from ogojax.importers.tensors import Operand, affine, moves
from ogojax.importers.tensors.trace import finite


def scaler(node: Node) -> Operand:
    factor = finite(node.get("scale", 1.0))
    return affine.scale(node.inputs[0], factor, -factor * finite(node.get("offset", 0.0)))


def imputer(node: Node) -> Operand:
    node.ignore("imputed_value_floats", "imputed_value_int64s", "replaced_value_int64")
    if "imputed_value_int64s" in node.attributes or not np.isnan(node.get("replaced_value_float", 0.0)):
        raise ModelError("it replaces a number by another, which is a jump. Mark gaps with NaN.")
    return node.inputs[0]  # a design has no missing value


def extract(node: Node) -> Operand:
    chosen = moves.take(node.inputs[0], np.ravel(node.setting("indices", 1)), -1)
    return chosen if chosen.ndim > 1 else moves.reshape(chosen, (1, -1))


def vectorize(node: Node) -> Operand:
    """Its inputs side by side, each cut or padded to a given width."""
    rows = [moves.reshape(x, (x.shape[0] if x.ndim > 1 else 1, -1)) for x in node.inputs]
    pairs = zip(rows, node.get("inputdimensions"), strict=True)
    return moves.concatenate([moves.pad(row, [(0, 0), (0, width - row.shape[1])]) for row, width in pairs], 1)


def linear_regressor(node: Node) -> Operand:
    if (transform := node.get("post_transform", "NONE")) != "NONE":
        raise unsupported(f"post_transform={transform!r}")
    weight = np.reshape(node.get("coefficients"), (node.get("targets", 1), -1))
    return affine.dense(node.inputs[0], weight, node.get("intercepts"))


def zip_map(node: Node) -> Operand:
    node.ignore("classlabels_strings", "classlabels_int64s")  # they only name the probabilities
    return node.inputs[0]


def encoder(node: Node) -> Operand:
    """Reached only where `ports.find_categories` could not follow its input back to a column."""
    raise ModelError("it encodes a computed value, which jumps. Encode only the table's own columns.")


READERS: dict[str, Reader] = {
    "ai.onnx.ml.Scaler": scaler,
    "ai.onnx.ml.Imputer": imputer,
    "ai.onnx.ml.ArrayFeatureExtractor": extract,
    "ai.onnx.ml.FeatureVectorizer": vectorize,
    "ai.onnx.ml.LinearRegressor": linear_regressor,
    "ai.onnx.ml.ZipMap": zip_map,
    "ai.onnx.ml.OneHotEncoder": encoder,
    "ai.onnx.ml.LabelEncoder": encoder,
}
