"""The .nnet text format: a header with sizes, input limits and scaling, then each layer's rows and biases."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ogojax.importers import limits
from ogojax.importers.errors import ModelError
from ogojax.importers.files import decode
from ogojax.importers.outputs import Kept, finish
from ogojax.importers.tensors import Trace, affine, kinks
from ogojax.network.graph import Network

Lines = Iterator[tuple[int, str]]


def read_nnet(path: Path, kept: Kept) -> Network:
    lines = _lines(decode(path.read_bytes()))
    sizes = _sizes(lines)
    inputs, outputs = sizes[0], sizes[-1]
    next(lines, None)  # a flag that the format no longer uses
    lower, upper = (_numbers(lines, f"the inputs' {end}", inputs, infinite=True) for end in ("minima", "maxima"))
    means, ranges = (_numbers(lines, f"the {what}", inputs + 1, inputs + outputs) for what in ("means", "ranges"))
    if not ranges.all():
        raise ModelError("the header's ranges include a zero, which cannot scale. Write 1 for no scaling.")
    if (lower > upper).any():
        raise ModelError(f"the header's minimum for input {np.argmax(lower > upper)} is above its maximum. Swap them.")

    trace = Trace({"input": (1, inputs)})
    x = affine.scale(trace.inputs[0], 1 / ranges[:inputs], -means[:inputs] / ranges[:inputs])
    for layer, (columns, rows) in enumerate(pairwise(sizes)):
        weight = np.array([_numbers(lines, f"row {row} of layer {layer}'s weights", columns) for row in range(rows)])
        bias = np.concatenate([_numbers(lines, f"bias {row} of layer {layer}", 1) for row in range(rows)])
        x = affine.dense(kinks.relu(x) if layer else x, weight, bias)
    if extra := next(lines, None):
        raise ModelError(f"line {extra[0]} comes after the last bias. Check the header's layer sizes.")

    if means.any() or (ranges != 1).any():
        trace.note(
            "The .nnet header's scaling is applied: each input has its mean subtracted and is divided by its range, "
            "and each output is multiplied by its range and has its mean added. Give inputs and targets unscaled."
        )
    x = affine.scale(x, ranges[inputs:], means[inputs:])
    lower[lower <= -kinks.UNBOUNDED], upper[upper >= kinks.UNBOUNDED] = -np.inf, np.inf
    if np.isinf([lower, upper]).all():
        return finish(trace, {"output": x}, kept)
    trace.note(
        "The .nnet header limits the inputs. The network does not clip to those limits: keep bounds within them."
    )
    return finish(trace, {"output": x}, kept, lower=tuple(lower.tolist()), upper=tuple(upper.tolist()))


def _lines(text: str) -> Lines:
    """The lines that hold numbers, each with its own number."""
    closed_by_comma = False
    for number, match in enumerate(re.finditer(r"([^\r\n]*)(\r*\n|\r|\Z)", text), start=1):
        line = match[1].partition("//")[0].strip().rstrip("\x1a")
        if not line.replace(",", " ").strip():
            continue
        if closed_by_comma and not match[2] and not line.endswith(","):
            raise ModelError(f"line {number} stops within a number: the file is cut off. Copy or download it again.")
        closed_by_comma = line.endswith(",")
        yield number, line


def _sizes(lines: Lines) -> list[int]:
    layers, inputs, outputs = _counts(lines, "the numbers of layers, inputs and outputs, and the largest size", 4, 3)[
        :3
    ]
    limits.check(layers, limits.OPERATIONS, "layers")
    sizes = _counts(lines, "the layers' sizes", layers + 1)
    if (sizes[0], sizes[-1]) != (inputs, outputs):
        raise ModelError(
            f"the header gives {inputs} inputs and {outputs} outputs, but sizes that run from {sizes[0]} to "
            f"{sizes[-1]}. Correct one of its first two lines."
        )
    limits.check(sum((columns + 1) * rows for columns, rows in pairwise(sizes)), limits.WEIGHTS, "weights")
    return sizes


def _counts(lines: Lines, what: str, *lengths: int) -> list[int]:
    numbers = _numbers(lines, what, *lengths)
    if (numbers < 1).any() or (numbers % 1).any():
        raise ModelError(f"{what} must be positive whole numbers. Correct the header.")
    return [int(number) for number in numbers]


def _numbers(lines: Lines, what: str, *lengths: int, infinite: bool = False) -> np.ndarray:
    number, line = next(lines, (0, ""))
    if not line:
        raise ModelError(f"the file ends before {what}: it is cut off. Copy or download it again.")
    line = line.rstrip(", \t")
    count = line.count(",") + 1
    try:
        values = np.array([float(field.strip().strip('"')) for field in line.split(",", max(lengths))[: max(lengths)]])
    except ValueError:
        raise ModelError(
            f"line {number} should hold {what}, but reads {line[:60]!r}. Write numbers with decimal points and commas "
            "between them, and start comments with //."
        ) from None
    if count not in lengths:
        raise ModelError(
            f"line {number} should hold {what}, {lengths[0]} in all, but holds {count}. Check the header's sizes, and "
            "that the file is not cut off."
        )
    if (np.isnan(values) if infinite else ~np.isfinite(values)).any():
        raise ModelError(f"line {number} has NaN or an infinity in {what}. Check that training did not diverge.")
    return values
