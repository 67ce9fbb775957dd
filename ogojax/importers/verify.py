"""Check an import against the live model's own forward pass, which may have been changed in ways no reader sees."""

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np
from jaxtyping import Float

from ogojax.importers.errors import ModelError
from ogojax.importers.outputs import Kept, finish, select
from ogojax.importers.tensors import Operand, Trace
from ogojax.network.graph import Column, Network

MAGNITUDES = (0.1, 1.0, 10.0, 1000.0)
POINTS = 3  # of each magnitude
SINGLE, HALF = 1e-3, 1e-1  # far above the rounding of a deep model in that precision


def verified(
    trace: Trace,
    outputs: Mapping[str, Operand],
    kept: Kept,
    forward: Callable[[list[np.ndarray]], list[Any]],
    columns: tuple[Column, ...] = (),
) -> Network:
    """The finished network, if it agrees with `forward`, which maps one point's input tensors to all output tensors."""
    network, shapes = finish(trace, outputs, kept, columns=columns), list(trace.shapes.values())
    ends = np.cumsum([prod(shape) for shape in shapes])[:-1]
    tolerance = HALF if trace.half_precision else SINGLE

    def model(point: Float[np.ndarray, " inputs"]) -> Float[np.ndarray, " outputs"]:
        results = forward(list(map(np.reshape, np.split(point.copy(), ends), shapes)))
        if len(results) != len(outputs):
            raise _mismatch()
        chosen = select(dict(zip(outputs, map(np.asarray, results), strict=True)), kept)
        return np.concatenate([part.ravel() for part in chosen.values()], dtype=np.float64)

    draws = np.random.default_rng(0).standard_normal((len(MAGNITUDES), POINTS, network.inputs))
    for magnitude, draw in zip(MAGNITUDES, draws, strict=True):
        points = _with_one_label((magnitude * draw).astype(np.float32).astype(np.float64), columns)
        theirs = np.array([model(point) for point in points])
        if magnitude > 1 and not np.isfinite(theirs).all():
            continue  # the model overflows there in its own precision
        logits = network(points)
        ours, factors = network.to_physical(logits), np.array([head.factor if head else 1 for head in network.heads])
        # An output can be small by cancellation, so the others, and the size of the logits, count a little too.
        allowed = tolerance * abs(ours).max(axis=0) + factors * (
            1e-2 * tolerance * abs(logits).max() + 1e-6 * magnitude
        )
        if theirs.shape != ours.shape or not (abs(theirs - ours) <= allowed).all():
            raise _mismatch()
    return network


def _with_one_label(
    points: Float[np.ndarray, "points inputs"], columns: tuple[Column, ...]
) -> Float[np.ndarray, "points inputs"]:
    """The points with each category's largest input at 1, and its others at 0."""
    first = 0
    for column in columns:
        if column.labels:
            block = points[:, first : first + len(column.labels)]
            block[:] = block == block.max(axis=1, keepdims=True)
        first += len(column.labels) or 1
    return points


def _mismatch() -> ModelError:
    return ModelError(
        "its forward pass does not give what its layers describe. Something else changes the result, such as "
        "a replaced method, a custom function or random noise. Remove that, or export the model to ONNX."
    )
