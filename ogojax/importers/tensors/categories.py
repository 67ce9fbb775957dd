"""Columns that hold labels. The network takes one input for each label, of which the chosen one is 1."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from ogojax.importers.tensors import affine, moves
from ogojax.importers.tensors.trace import Tensor


def width(labels: Sequence[Sequence[Any]]) -> int:
    """The number of inputs for columns with these labels. A column of numbers has no labels, and one input."""
    return sum(len(own) or 1 for own in labels)


def split(x: Tensor, labels: Sequence[Sequence[Any]]) -> tuple[list[Tensor], Tensor]:
    """Each column's inputs, and the row of the table. Where labels are numbers, their column holds the chosen one."""
    edges = np.cumsum([0, *(len(own) or 1 for own in labels)])
    inputs = [moves.take(x, np.arange(start, stop), 1) for start, stop in pairwise(edges)]
    cells = [
        affine.dense(part, [[label if isinstance(label, Real) else 0.0 for label in own]]) if own else part
        for part, own in zip(inputs, labels, strict=True)
    ]
    return inputs, moves.concatenate(cells, 1)


def as_text(label: Any) -> str:
    """A label as a person writes it.

    >>> as_text(3.0), as_text(0.5), as_text("slag")
    ('3', '0.5', 'slag')
    """
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)
