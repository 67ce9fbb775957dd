"""Walk a Keras config: sequential and functional models, nested or not, whose layers may be called many times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from ogojax.importers import limits
from ogojax.importers.errors import ModelError, at, unsupported
from ogojax.importers.keras.config import MODELS, Call, Entry, kind_of, members, name_of, plain, wrapped
from ogojax.importers.keras.layers import IDLE, check_precision, run_layer
from ogojax.importers.outputs import Kept, is_needed
from ogojax.importers.shapes import Shapes, input_shapes
from ogojax.importers.tensors import Operand, Trace, smooth

CONSTANT = "_CONSTANT_VALUE"  # what Keras 2 writes in place of a layer's name where an operand is a constant


class Link(NamedTuple):
    """One result of one call of a layer."""

    layer: str
    call: int
    result: int


@dataclass(frozen=True)
class Context:
    trace: Trace
    version: int
    image_format: str | None
    within: str = ""  # the places of the enclosing models
    depth: int = 0
    training: bool = False


def trace_model(
    model: Entry, version: int, given: Shapes | None, kept: Kept, image_format: str | None = None
) -> tuple[Trace, dict[str, Operand]]:
    """The model's trace, and its outputs by name. One that is not needed may be `None`."""
    if kind_of(model) not in MODELS:
        raise ModelError(
            f"{model['class_name']} is a subclassed model, whose forward pass is code and not a list of layers. "
            "Build it with Sequential or the functional API, or export it to ONNX."
        )
    entries = _input_entries(model)
    trace = Trace(input_shapes({name_of(entry): _declared_shape(entry) for entry in entries}, given))
    for entry in entries:
        with at(f"input {name_of(entry)!r}"):
            check_precision(entry["config"].get("dtype") or "float32", trace)
    # Layers default to the global setting. Explicit channels_first is common under either, but the reverse is not.
    if image_format is None and set(_data_formats(model)) == {"channels_last"}:
        image_format = "channels_last"
    outputs: dict[str, Operand] = {}
    for name, result in _run_model(model, list(trace.inputs), Context(trace, version, image_format), kept):
        outputs[f"{name}:{len(outputs)}" if name in outputs else name] = result
    return trace, outputs


def _data_formats(model: Entry) -> Iterator[str]:
    for layer in members(model):
        if kind_of(layer) in MODELS:
            yield from _data_formats(layer)
        elif layer["config"].get("data_format"):
            yield layer["config"]["data_format"]


def _input_entries(model: Entry) -> list[Entry]:
    layers = members(model)
    if kind_of(model) != "Sequential":
        by_name = {name_of(layer): layer for layer in layers}
        return [by_name[link.layer] for link in _links(model["config"]["input_layers"])]
    if kind_of(layers[0]) in MODELS:
        return _input_entries(layers[0])
    if _declared_shape(layers[0]) is None and isinstance(model["config"], dict):
        shape = model["config"].get("build_input_shape") or model.get("build_config", {}).get("input_shape")
        return [{"name": "input", "config": {"batch_shape": shape}}]
    return layers[:1]


def _declared_shape(entry: Entry) -> list[int | None] | None:
    shape = plain(entry["config"].get("batch_shape") or entry["config"].get("batch_input_shape"))
    if isinstance(shape, dict):  # a TensorShape
        shape = shape["items"]
    return None if shape is None else [None, *shape[1:]]  # the first axis is the batch, even where it is fixed


def _run_model(model: Entry, inputs: list[Operand], context: Context, kept: Kept = None) -> list[tuple[str, Operand]]:
    limits.check(context.depth, limits.NESTING, "levels of nested models")
    context = replace(context, depth=context.depth + 1)
    if kind_of(model) != "Sequential":
        return _run_functional(model, inputs, context, kept)
    layers = members(model)
    for layer in layers:
        inputs = inputs if kind_of(layer) == "InputLayer" else _run(layer, inputs, {}, context)
    return [(name_of(layers[-1]), result) for result in inputs]


def _run(layer: Entry, inputs: list[Operand], options: dict[str, Any], context: Context) -> list[Operand]:
    place = f"layer {name_of(layer)!r} ({layer['class_name']})"
    with at(place):
        context.trace.spend(operations=1)
        context = replace(context, training=context.training or bool(options.get("training")))
        if context.training and kind_of(wrapped(layer).get("layer", layer)) in (*IDLE, "BatchNormalization"):
            raise ModelError("it is called with training=True, so it does not act as at inference. Remove that.")
        if kind_of(layer) in MODELS:
            inner = replace(context, within=f"{context.within}{place}: ")
            results = [result for _, result in _run_model(layer, inputs, inner)]
        else:
            if "constant_values" in options:  # a setting of keras.ops.pad, though it is recorded as an argument
                layer = layer | {"config": layer["config"] | {"constant_values": options.pop("constant_values")}}

            def read(operands: list[Operand]) -> list[Operand]:
                weights = list(layer.get("weights", ()))
                return run_layer(
                    layer, Call(context.trace, context.version, context.image_format, {}, operands, weights)
                )

            results = smooth.attempt(read, inputs, context.trace, context.within + place)
        for name, value in options.items():
            given = plain(value) if isinstance(plain(value), list | tuple) else [value]
            if name not in ("training", "name") and any(part is not None for part in given):
                raise unsupported(f"the argument {name!r}")
        return results


def _run_functional(model: Entry, inputs: list[Operand], context: Context, kept: Kept) -> list[tuple[str, Operand]]:
    layers = {name_of(layer): layer for layer in members(model)}
    calls = {
        (name, number): _arguments(node, layer)
        for name, layer in layers.items()
        for number, node in enumerate(layer.get("inbound_nodes", ()))
    }
    limits.check(len(calls), limits.OPERATIONS, "operations")
    ends = _links(model["config"]["output_layers"])
    inner = [link for arguments, _ in calls.values() for link in arguments if isinstance(link, Link)]

    # A nested model may count its own definition as call 0. Keras 2 does so in every link, and Keras 3 only in the
    # list of outputs. Each listed call is linked to, so in Keras 2 the lowest number is the first real call.
    nested = {name for name, layer in layers.items() if kind_of(layer) in MODELS}
    if context.version < 3:
        first = {name: min((link.call for link in inner + ends if link.layer == name), default=0) for name in nested}
        first_at_end = first
    else:
        first, first_at_end = {}, {name: 1 for name in nested if kind_of(layers[name]) != "Sequential"}

    def call_of(link: Link, offsets: dict[str, int]) -> tuple[str, int]:
        once = link.layer in nested and len(layers[link.layer]["inbound_nodes"]) == 1
        return link.layer, 0 if once else link.call - offsets.get(link.layer, 0)

    results = {(link.layer, 0): [x] for link, x in zip(_links(model["config"]["input_layers"]), inputs, strict=True)}
    needs = {
        key: [call_of(a, first) for a in arguments if isinstance(a, Link)] for key, (arguments, _) in calls.items()
    }
    order = list(TopologicalSorter(needs).static_order())
    # A layer's second result has a number after its name.
    names = None if kept is None else tuple(e.partition(":")[0] if isinstance(e, str) else e for e in kept)
    needed = {call_of(link, first_at_end) for link in ends if is_needed(link.layer, names)}
    for key in reversed(order):
        needed.update(needs.get(key, ()) if key in needed else ())
    for key in order:
        if key in needed and key not in results:
            arguments, options = calls[key]
            operands = [results[call_of(a, first)][a.result] if isinstance(a, Link) else a for a in arguments]
            results[key] = _run(layers[key[0]], operands, options, context)
    found = [results.get(call_of(link, first_at_end)) for link in ends]
    return [(link.layer, result and result[link.result]) for link, result in zip(ends, found, strict=True)]


def _arguments(node: Any, layer: Entry) -> tuple[list[Any], dict[str, Any]]:
    """A call's positional arguments, flattened, and its keyword arguments."""
    if isinstance(node, dict) and "args" in node:  # Keras 3
        options = dict(node.get("kwargs", {}))
        arguments = [*plain(node["args"]), *([options.pop("inputs")] if "inputs" in options else [])]
        if kind_of(layer) == "Functional" and isinstance(arguments[0], dict) and "class_name" not in arguments[0]:
            ports = plain(layer["config"]["input_layers"])  # a list of inputs takes a dictionary by their names
            keys = sorted(ports) if isinstance(ports, dict) else [link.layer for link in _links(ports)]
            arguments[0] = [arguments[0][key] for key in keys]
        return [leaf for argument in arguments for leaf in _leaves(argument)], options
    links = _raw_links(node)
    options = {name: value for link in links if len(link) > 3 for name, value in link[3].items()}
    if "y" in options:  # the second operand of a TensorFlow operator: a link or a constant
        second = plain(options.pop("y"))
        is_link = isinstance(second, list) and isinstance(second[0], str)
        links.append(second if is_link else [CONSTANT, -1, second])
    return [plain(link[2]) if link[0] == CONSTANT else Link(*link[:3]) for link in links], options


def _leaves(value: Any) -> Iterator[Any]:
    """The links in an argument, or else the argument whole: a list of numbers is one constant."""
    value = plain(value)
    if isinstance(value, dict) and value.get("class_name") == "__keras_tensor__":
        yield Link(*plain(value["config"]["keras_history"]))
    elif isinstance(value, dict | list | tuple):
        items = [value[key] for key in sorted(value)] if isinstance(value, dict) else value
        leaves = [leaf for item in items for leaf in _leaves(item)]
        yield from leaves if any(isinstance(leaf, Link) for leaf in leaves) else [value]
    else:
        yield value


def _raw_links(tree: Any) -> list[Any]:
    """The links in lists and dictionaries. Keras takes a dictionary's entries in the order of their keys."""
    tree = plain(tree)
    if isinstance(tree, dict):
        tree = [tree[key] for key in sorted(tree)]
    if isinstance(tree[0], str):
        return [tree]
    return [link for branch in tree for link in _raw_links(branch)]


def _links(tree: Any) -> list[Link]:
    return [Link(*link[:3]) for link in _raw_links(tree)]
