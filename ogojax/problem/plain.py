"""Problems as plain data: a structure that JSON can hold, and named NumPy arrays. All is in the user's units.

This is what `ogojax.checker` reads, and it can be stored without pickle.
"""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ogojax.network.convolution import Convolution
from ogojax.network.graph import Description, Network
from ogojax.network.layers import Add, Concatenate, Dense, Gather, Layer, Relu, Scale
from ogojax.problem.losses import Absolute, Convex, CrossEntropy, Linear, Squares
from ogojax.problem.problem import Problem

_WEIGHTS: dict[type, tuple[str, ...]] = {
    Dense: ("weight", "bias"),
    Convolution: ("kernel", "bias"),
    Scale: ("factor", "offset"),
    Gather: ("indices",),
    Add: (),
    Concatenate: (),
    Relu: (),
}
_GEOMETRY = ("input_shape", "strides", "padding", "dilation", "input_dilation", "groups")


class Plain(NamedTuple):
    """A problem as data: a `structure` that JSON can hold, and the NumPy `arrays` that it names."""

    structure: dict[str, Any]
    arrays: dict[str, np.ndarray]


def plain_problem(problem: Problem) -> Plain:
    """Everything that a certificate is about. A `Convex` loss is named, but its function cannot be stored."""
    structure, arrays = plain_network(problem.network)
    loss, domain = problem.loss, problem.domain
    structure["loss"] = "BinaryCrossEntropy" if isinstance(loss, CrossEntropy) and loss.binary else type(loss).__name__
    arrays |= {name: getattr(domain, name) for name in ("lower", "upper", "A_eq", "b_eq", "A_ub", "b_ub")}
    arrays |= {f"target_{name}": np.atleast_2d(end) for name, end in problem.range._asdict().items()}
    arrays |= {f"constraint_{name}": np.asarray(part) for name, part in problem.output_rows._asdict().items()}
    arrays |= {"constraint_spread": problem.scaled.spreads}
    if isinstance(loss, Squares | Absolute | Linear):
        arrays["loss_weights"] = loss.coefficients if isinstance(loss, Linear) else loss.weights
    if isinstance(loss, Convex):
        arrays["loss_floor"] = np.asarray(loss.floor)
    return Plain(structure, arrays)


def plain_network(network: Network) -> Plain:
    layers = []
    arrays: dict[str, np.ndarray] = {}
    for index, (layer, sources, size) in enumerate(
        zip(network.layers, network.sources, network.sizes[1:], strict=True)
    ):
        entry = {"type": type(layer).__name__, "sources": sources, "size": size}
        entry["source_size"] = sum(network.sizes[source] for source in sources)
        if isinstance(layer, Convolution):
            entry |= {name: getattr(layer, name) for name in (*_GEOMETRY, "output_shape")}
        layers.append(entry)
        arrays |= {f"layer{index}_{name}": np.asarray(getattr(layer, name)) for name in _WEIGHTS[type(layer)]}
    structure = {"inputs": network.inputs, "layers": layers, "description": asdict(network.description)}
    return Plain(_nested(structure, list), arrays)


def network_from_plain(structure: dict[str, Any], arrays: Any) -> Network:
    """The inverse of `plain_network`. It also takes the network out of a plain problem."""
    entries = _nested(structure["layers"], tuple)
    sizes = (structure["inputs"], *(entry["size"] for entry in entries))
    layers = tuple(_layer(index, entry, arrays, sizes) for index, entry in enumerate(entries))
    description = Description(**_nested(structure["description"], tuple))
    return Network(layers, tuple(entry["sources"] for entry in entries), sizes, description)


def _layer(index: int, entry: dict[str, Any], arrays: Any, sizes: tuple[int, ...]) -> Layer:
    kind = next((kind for kind in _WEIGHTS if kind.__name__ == entry["type"]), None)
    if kind is None:
        raise ValueError(f"Layer {index} has the unknown type {entry['type']!r}. A newer ogojax may have written it.")
    weights = [arrays[f"layer{index}_{name}"] for name in _WEIGHTS[kind]]
    if kind is Gather:
        return Gather(weights[0].astype(np.int32).tobytes(), sizes[entry["sources"][0]])
    if kind is Concatenate:
        return Concatenate(tuple(sizes[source] for source in entry["sources"]))
    return kind(*weights, **{name: entry[name] for name in _GEOMETRY if name in entry})


def _nested(value: Any, sequence: type) -> Any:
    """The value with every sequence as this type, and every NumPy number as Python's."""
    if isinstance(value, dict):
        return {key: _nested(item, sequence) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return sequence(_nested(item, sequence) for item in value)
    return value.item() if isinstance(value, np.generic) else value
