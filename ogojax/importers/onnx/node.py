"""One node as its operator's reader sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ogojax.importers.errors import ModelError
from ogojax.importers.tensors import Operand, Tensor, Trace


@dataclass(frozen=True)
class Node:
    operator: str
    opset: int
    inputs: list[Operand]  # None where an optional one is left out
    outputs: int
    attributes: dict[str, Any]
    trace: Trace
    batch: int = 1  # the fixed batch that the file was written for, where only one point of it is traced
    unread: set[str] = field(default_factory=set)  # whatever stays here after the reader is refused

    def get(self, name: str, default: Any = None) -> Any:
        self.unread.discard(name)
        return self.attributes.get(name, default)

    def ignore(self, *names: str) -> None:
        """Accept attributes that do not change the function at inference."""
        self.unread.difference_update(names)

    def input(self, position: int) -> Operand:
        return self.inputs[position] if position < len(self.inputs) else None

    def setting(self, name: str, position: int, default: Any = None) -> Any:
        """A constant that older opsets give as an attribute, and newer ones as an input."""
        value = self.input(position)
        if isinstance(value, Tensor):
            raise ModelError(f"its {name} depends on the input, which is not piecewise linear. Make it constant.")
        return self.get(name, default) if value is None else value

    def integers(self, name: str, position: int, default: Any = ()) -> list[int]:
        return [int(number) for number in np.ravel(self.setting(name, position, default))]


Reader: TypeAlias = Callable[[Node], Operand | list[Operand]]
