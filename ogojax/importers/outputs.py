"""The outputs that a user keeps, and the network that gives them."""

import difflib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import prod
from numbers import Integral
from typing import Any, TypeAlias

import jax
import numpy as np

from ogojax.importers.errors import ModelError
from ogojax.importers.tensors import Operand, Tensor, Trace, moves
from ogojax.importers.tensors.tags import describe_heads, listed, of_kind
from ogojax.importers.tensors.trace import finite
from ogojax.network.builder import Builder
from ogojax.network.graph import Description, Network

Kept: TypeAlias = tuple[str | int, ...] | None  # names of tensors, and positions among the flat outputs
HOW = "as outputs={0} in ogojax.load, or `keep_outputs: {0}` in a problem file"


def as_kept(given: Any) -> Kept:
    """The user's `outputs`: a name, a position, or a list of them."""
    if given is None:
        return None
    entries = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not entries or not all(isinstance(entry, str | Integral) and not isinstance(entry, bool) for entry in entries):
        raise ModelError(f"outputs={given!r} is not a list of output tensors' names, or of positions counted from 0.")
    return tuple(str(entry) if isinstance(entry, str) else int(entry) for entry in entries)


def is_needed(name: str, kept: Kept) -> bool:
    """Whether an output tensor must be computed. Positions can be counted only with all of them at hand."""
    return kept is None or name in kept or any(isinstance(entry, int) for entry in kept)


def select(outputs: Mapping[str, Operand], kept: Kept) -> dict[str, Operand]:
    """The kept outputs by name, in the user's order. One that is not needed may be `None` in `outputs`."""
    if kept is None:
        return dict(outputs)
    pairs = [_named(outputs, entry) if isinstance(entry, str) else _at(outputs, entry) for entry in kept]
    if len(dict(pairs)) < len(pairs):
        raise ModelError(f"the outputs to keep, {list(kept)}, name one output twice. Give each once.")
    return dict(pairs)


def _named(outputs: Mapping[str, Operand], name: str) -> tuple[str, Operand]:
    if name not in outputs and f"output.{name}" in outputs:  # a key of the dictionary that a module returns
        name = f"output.{name}"
    if name not in outputs:
        meant = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, outputs, n=1))
        raise ModelError(f"it has no output {name!r}. Keep some of {list(outputs)}, or give positions from 0.{meant}")
    return name, outputs[name]


def _at(outputs: Mapping[str, Operand], position: int) -> tuple[str, Operand]:
    first = 0
    for name, tensor in outputs.items():
        if 0 <= (index := position - first) < tensor.size:
            return name if tensor.size == 1 else f"{name}[{index}]", moves.take(moves.reshape(tensor, [-1]), [index], 0)
        first += tensor.size
    raise ModelError(f"it has no output {position}. Its {first} outputs are counted from 0 to {first - 1}.")


def finish(trace: Trace, outputs: Mapping[str, Operand], kept: Kept, **facts: Any) -> Network:
    """The network that gives the kept outputs, flat and end to end. `facts` are further fields of its description."""
    chosen = select(outputs, kept)
    if not any(isinstance(tensor, Tensor) and tensor.size for tensor in chosen.values()):
        raise ModelError("no output depends on the model's inputs, so there is nothing to solve for.")
    output = trace.join(list(chosen.values()), lambda parts: np.concatenate([part.ravel() for part in parts]))
    _check_readable(output, chosen, advise=kept is None)
    heads, notes = describe_heads(trace.steps, output.tags, output.index)
    if kept is not None:
        notes.insert(0, _only(chosen))
    description = Description(
        inputs=tuple((name, _without_batch(shape)) for name, shape in trace.shapes.items()),
        outputs=tuple((name, _without_batch(tensor.shape)) for name, tensor in chosen.items()),
        notes=(*trace.notes, *notes),
        heads=heads,
        **facts,
    )
    network = trace.graph.finish(trace.gather(output.source, output.index), description)
    for weights in jax.tree.leaves((network, np.array([head[1:3] for head in heads if head]))):
        finite(weights)  # folding finite weights can overflow
    return network


def narrowed(network: Network, kept: Kept) -> Network:
    """A finished network with only the kept outputs."""
    tensors = network.description.outputs or (("output", (network.outputs,)),)
    parts = np.split(np.arange(network.outputs), np.cumsum([prod(shape) for _, shape in tensors])[:-1])
    chosen = select({name: part.reshape(shape) for (name, shape), part in zip(tensors, parts, strict=True)}, kept)
    positions = np.concatenate([part.ravel() for part in chosen.values()])
    heads = network.heads
    before, after = (
        Counter((head.kind, head.group) for head in each if head and not head.elementwise)
        for each in (heads, [heads[position] for position in positions])
    )
    if any(before[softmax] != count for softmax, count in after.items()):
        raise ModelError("Each value of a softmax depends on all its logits. Keep all of them, or none.")
    description = replace(
        network.description,
        outputs=tuple((name, part.shape) for name, part in chosen.items()),
        head=None,
        heads=tuple(heads[position] for position in positions),
        notes=(*network.description.notes, _only(chosen)),
    )
    graph = Builder(network.inputs)
    return graph.finish(graph.gather(graph.network(graph.INPUT, network), positions), description)


def _only(names: Iterable[str]) -> str:
    return f"Of the model's outputs, only these are kept: {', '.join(names)}."


def _check_readable(output: Tensor, tensors: Mapping[str, Operand], *, advise: bool) -> None:
    steps = output.trace.steps
    if output.tags is None or not (refused := of_kind(steps, output.tags, None)).any():
        return
    message = str(steps[output.tags["step"][refused].min()].refusal)
    if advise and not refused.all():
        parts = np.split(refused, np.cumsum([tensor.size for tensor in tensors.values()])[:-1])
        whole = [name for name, part in zip(tensors, parts, strict=True) if not part.any()]
        keep = whole or np.array2string(np.flatnonzero(~refused), separator=", ", threshold=12)
        message += f" This concerns only {listed(np.flatnonzero(refused))}: you can keep the rest, {HOW.format(keep)}."
    raise ModelError(message)


def _without_batch(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[1:] if len(shape) > 1 and shape[0] == 1 else shape or (1,)
