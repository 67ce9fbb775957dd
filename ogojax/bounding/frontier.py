"""The nodes that are bounded and split, but whose two halves are not yet bounded."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ogojax.bounding.nodes import Nodes
from ogojax.numerics.threads import take

MEMORY = 2**29  # bytes, beyond which the search goes depth first


class Splits(NamedTuple):
    nodes: Nodes
    number: Int[np.ndarray, " nodes"]  # counts all nodes in the order in which they were bounded
    variable: Int[np.ndarray, " nodes"]
    at: Float[np.ndarray, " nodes"]
    bound: Float[np.ndarray, " nodes"]
    priority: Float[np.ndarray, " nodes"]  # the lowest goes first


class Frontier:
    """Best first, which raises the bound fastest. While its memory is full it is a stack, which finishes subtrees.

    A stack outgrows its memory by at most one batch for each level of the tree.
    """

    def __init__(self, memory: float) -> None:
        self._memory, self._count = memory, 0
        self._store: Splits | None = None

    def __len__(self) -> int:
        return self._count

    @property
    def splits(self) -> Splits:
        """All of them, as views that the next `push` or `pop` overwrites."""
        return take(self._store, slice(self._count))

    @property
    def bound(self) -> float:
        return float(self.splits.bound.min()) if self._count else np.inf

    def push(self, splits: Splits) -> None:
        end = self._count + len(splits.bound)
        if self._store is None or end > len(self._store.bound):
            old = splits if self._store is None else self.splits
            size = max(min(4 * end, self._capacity(splits)), end + end // 8)
            self._store = jax.tree.map(lambda leaf: np.empty((size, *leaf.shape[1:]), leaf.dtype), splits)
            self._write(slice(len(old.bound)), old)
        self._write(slice(self._count, end), splits)
        self._count = end

    def pop(self, most: int) -> Splits:
        held = self.splits
        count = min(most, self._count)
        keys = -held.number if self._count + count > self._capacity(held) else held.priority
        chosen = np.sort(np.argpartition(keys, count - 1)[:count])
        taken, self._count = take(held, chosen), self._count - count
        movers = np.setdiff1d(np.arange(self._count, self._count + count), chosen, assume_unique=True)
        self._write(chosen[: len(movers)], take(held, movers))  # the last ones fill the holes
        return taken

    def _capacity(self, splits: Splits) -> int:
        return int(self._memory / sum(leaf.itemsize * np.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(splits)))

    def _write(self, places: slice | np.ndarray, splits: Splits) -> None:
        for column, values in zip(jax.tree.leaves(self._store), jax.tree.leaves(splits), strict=True):
            column[places] = values
