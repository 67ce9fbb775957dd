"""A network under construction, and tensors that are views of its values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from ogojax.importers import limits
from ogojax.importers.errors import ModelError
from ogojax.importers.tensors.tags import PLAIN, Step, Tags, uniform
from ogojax.network.builder import Builder
from ogojax.network.layers import Layer


@dataclass(frozen=True, eq=False)
class Tensor:
    """Element i is `source[index[i]]`. Reshapes, transposes and slices change only `index`, and cost no layer."""

    trace: "Trace"
    source: int
    index: Int[np.ndarray, "*shape"]
    tags: Tags | None = None  # for each element, the smooth step that it has passed

    def __post_init__(self) -> None:
        limits.check_shape(self.index.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.index.shape

    @property
    def ndim(self) -> int:
        return self.index.ndim

    @property
    def size(self) -> int:
        return self.index.size

    @property
    def value(self) -> int:
        """The source, for computing with. Nothing can be computed from tagged elements."""
        if self.tags is not None and (step := self.tags["step"].max(initial=PLAIN)) != PLAIN:
            raise self.trace.steps[step].not_final()
        return self.source

    def flat(self) -> int:
        """A value with this tensor's elements in their order."""
        return self.trace.gather(self.value, self.index)

    def compact(self) -> "Tensor":
        """The same tensor, as a view of a value that has no other elements."""
        used = np.zeros(self.trace.graph.sizes[self.value], bool)
        used[self.index] = True
        if used.all():
            return self
        index = np.asarray((np.cumsum(used, dtype=np.int32) - 1)[self.index])
        return Tensor(self.trace, self.trace.gather(self.value, np.flatnonzero(used)), index)

    def is_permutation(self) -> bool:
        size = self.trace.graph.sizes[self.value]
        return self.size == size and bool(np.bincount(self.index.ravel(), minlength=size).all())

    def stored(self, array: Any) -> np.ndarray:
        """An array of this tensor's shape in the order of the source, of which the tensor is a permutation."""
        result = np.empty(self.size, np.asarray(array).dtype)
        result[self.index] = array
        return result

    def over(self, value: int) -> "Tensor":
        """The same view of another value."""
        return Tensor(self.trace, self.trace.counted(value), self.index)


Operand: TypeAlias = Any  # a Tensor, or a constant


class Activation(NamedTuple):
    """A value that is `function(source, *parameters)`, element by element, and monotone in each."""

    source: int
    function: Callable[..., Tensor]
    parameters: tuple[Float[np.ndarray, " size"], ...] = ()
    non_negative: bool = False


class Trace:
    """What an importer has built so far. Input shapes include the batch axis, with length 1."""

    def __init__(self, inputs: Mapping[str, Sequence[int]]) -> None:
        self.shapes = {name: limits.check_shape(shape) for name, shape in inputs.items()}
        sizes = [prod(shape) for shape in self.shapes.values()]
        if not sizes or not all(sizes):
            raise ModelError(f"the model has no inputs to solve for (their shapes are {self.shapes}).")
        self.graph = Builder(*limits.check_shape([sum(sizes)]))
        parts = np.split(np.arange(sum(sizes), dtype=np.int32), np.cumsum(sizes)[:-1])
        self.inputs = [
            Tensor(self, Builder.INPUT, part.reshape(shape))
            for part, shape in zip(parts, self.shapes.values(), strict=True)
        ]
        self.place = "the input"  # what is being read
        self.steps: list[Step] = []
        self.notes: list[str] = []
        self.half_precision = False
        self.relus: dict[int, int] = {}  # from a value to its ReLU, so that no neuron is made twice
        self.activations: dict[int, Activation] = {}  # by the value that they give
        self.non_negative = [False]  # for each value, as far as it has been asked for
        self._gathers: dict[tuple[int, bytes], int] = {}
        self._elements = self._operations = self._counted = 0

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def rounds_to_half(self) -> None:
        self.half_precision = True
        self.note("The model rounds to half precision, and ogojax does not: expect differences of that size.")

    def spend(self, elements: int = 0, operations: int = 0) -> None:
        self._elements += elements
        self._operations += operations
        limits.check(self._elements, limits.GRAPH_ELEMENTS, "elements in all its tensors")
        limits.check(self._operations, limits.OPERATIONS, "operations")

    def counted(self, value: int) -> int:
        """Pass a value on, after counting the values made since the last call against the limit."""
        self.spend(sum(self.graph.sizes[self._counted :]))
        self._counted = len(self.graph.sizes)
        return value

    def tensor(self, value: int, shape: Sequence[int]) -> Tensor:
        shape = limits.check_shape(shape)
        return Tensor(self, self.counted(value), np.arange(self.graph.sizes[value], dtype=np.int32).reshape(shape))

    def gather(self, value: int, index: np.ndarray) -> int:
        key = (value, index.astype(np.int32).tobytes())
        if key not in self._gathers:
            self.spend(index.size)
            self._gathers[key] = self.graph.gather(value, index)
        return self._gathers[key]

    def maker(self, value: int) -> tuple[Layer | None, int]:
        """The layer that made a value, and that layer's first source."""
        return (self.graph.layers[value - 1], self.graph.sources[value - 1][0]) if value else (None, value)

    def constant(self, array: Any) -> Tensor:
        distinct, index = np.unique(finite(array), return_inverse=True)
        anchor = self.gather(Builder.INPUT, np.zeros(len(distinct)))
        return Tensor(self, self.graph.scale(anchor, 0.0, distinct), index.astype(np.int32).reshape(np.shape(array)))

    def join(self, parts: Sequence[Operand], combine: Callable[[list[np.ndarray]], np.ndarray]) -> Tensor:
        """Rearrange the elements of several operands into one tensor, as `combine` does with arrays."""
        limits.check_shape([sum(part.size for part in parts)])
        tensors = [part if isinstance(part, Tensor) else self.constant(part) for part in parts if part.size]
        sources = list(dict.fromkeys(tensor.source for tensor in tensors))
        starts = dict(zip(sources, np.cumsum([0, *(self.graph.sizes[s] for s in sources)]).tolist(), strict=False))
        ends = np.cumsum([tensor.size for tensor in tensors])
        order = combine([np.arange(end - t.size, end).reshape(t.shape) for t, end in zip(tensors, ends, strict=True)])
        self.spend(order.size)
        index = np.asarray(np.concatenate([tensor.index.ravel() + starts[tensor.source] for tensor in tensors])[order])
        tags = None
        if any(tensor.tags is not None for tensor in tensors):
            tags = np.concatenate([uniform([t.size]) if t.tags is None else t.tags.ravel() for t in tensors])
            tags = np.asarray(tags[order])
        return Tensor(self, self.counted(self.graph.concatenate(sources)), index, tags)


def finite(array: Any) -> np.ndarray:
    """Weights as float64, or a refusal."""
    if isinstance(array, Tensor):
        raise ModelError("a weight or a setting depends on the input, which is not piecewise linear. Make it constant.")
    if np.iscomplexobj(array):
        raise ModelError("the weights are complex numbers. Only real networks can be solved.")
    weights = np.asarray(array, np.float64)
    if not np.isfinite(weights).all():
        raise ModelError("the weights include NaN or an infinity, or divide by zero. Check that training converged.")
    return weights
