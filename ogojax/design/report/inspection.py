"""What `ogojax inspect` says about a model."""

from itertools import groupby

import jax
import numpy as np

from ogojax.importers.tensors.tags import listed
from ogojax.network.graph import Column, Network
from ogojax.network.heads import Heads

LISTED_LAYERS = 60
LISTED_ENTRIES = 20


def describe_model(name: str, network: Network) -> str:
    description = network.description
    parameters = sum(leaf.size for leaf in jax.tree.leaves(network))
    lines = [
        name,
        f"  inputs      {network.inputs:,}{_tensors(description.inputs)}",
        f"  outputs     {network.outputs:,}{_tensors(description.outputs)}",
        f"  neurons     {network.neurons:,} in {len(network.widths)} ReLU layer{'s' * (len(network.widths) != 1)}",
        f"  parameters  {parameters:,}",
    ]
    if description.lower is not None and description.upper is not None:
        limits = [f"[{low:g}, {high:g}]" for low, high in zip(description.lower, description.upper, strict=True)]
        lines.append(f"  limits      {' '.join(limits[:8])}{' ...' * (len(limits) > 8)}")
    lines += _labelled("columns", _columns(description.columns)) + _labelled("heads", _heads(network.heads))
    lines += ["", "Layers, as affine maps around ReLUs (0 is the input):", *_layers(network), ""]
    lines += description.notes
    lines.append("It can be solved: it is piecewise linear.")
    return "\n".join(lines)


def _tensors(tensors: tuple[tuple[str, tuple[int, ...]], ...]) -> str:
    parts = [f"{name!r} {'x'.join(map(str, shape)) if shape else 1}" for name, shape in tensors]
    return f"  ({', '.join(parts)})" if parts else ""


def _labelled(label: str, entries: list[str]) -> list[str]:
    if len(entries) > LISTED_ENTRIES:
        entries = [*entries[:LISTED_ENTRIES], f"... {len(entries) - LISTED_ENTRIES} more"]
    return [f"  {'' if row else label:<12}{entry}" for row, entry in enumerate(entries)]


def _columns(columns: tuple[Column, ...]) -> list[str]:
    names = [repr(column.name) if column.name else f"column {place}" for place, column in enumerate(columns)]
    return [
        f"{name}: one of {', '.join(map(repr, column.labels))}" if column.labels else name
        for name, column in zip(names, columns, strict=True)
    ]


def _heads(heads: Heads) -> list[str]:
    """A line for each run of outputs that have the same head."""
    lines = []
    for head, run in groupby(range(len(heads)), heads.__getitem__):
        if head:
            low, high = head.limits
            lines.append(f"{listed(np.array(list(run)))}: {head.kind}, between {low:g} and {high:g}")
    return lines


def _layers(network: Network) -> list[str]:
    lines = []
    for number, (layer, sources) in enumerate(zip(network.layers, network.sources, strict=True), start=1):
        sizes = " + ".join(f"{network.sizes[source]:,}" for source in sources)
        origin = "" if sources == (number - 1,) else f"  from {', '.join(map(str, sources))}"
        lines.append(f"  {number:>4}  {type(layer).__name__:<12} {sizes} -> {network.sizes[number]:,}{origin}")
    if len(lines) > LISTED_LAYERS:
        half = LISTED_LAYERS // 2
        lines[half:-half] = [f"        ... {len(lines) - LISTED_LAYERS} more"]
    return lines
