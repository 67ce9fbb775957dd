"""Work on separate starts in a thread for each core. XLA, NumPy and HiGHS release the interpreter's lock."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

# One core takes this many values of layers at a time, and at least this many starts.
SLICE_VALUES, FEWEST = 2**18, 32


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _workers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores(), thread_name_prefix="ogojax")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which BLAS starts no threads of its own: they would spin, idle, on the cores that we use."""
    return _libraries().limit(limits=1, user_api="blas")


def in_parallel(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """`map`, in order. `function` must not call this again."""
    return map(function, items) if len(items) == 1 else _workers().map(function, items)


def slice_size(sizes: Sequence[int]) -> int:
    """How many starts a core should take through layers of these sizes at a time."""
    return max(SLICE_VALUES // sum(sizes), FEWEST)


def in_slices(function: Callable[[slice], Any], count: int, size: int, *, parallel: bool = True) -> Any:
    """`function` of each `size` rows in parallel, with the results stacked. A row that overflows raises no warning."""

    def quietly(first: int) -> Any:
        with np.errstate(all="ignore"):
            return function(slice(first, first + size))

    return stack(list((in_parallel if parallel else map)(quietly, range(0, count, size))))


def take(rows: Any, indices: Any) -> Any:
    """These rows of every array in a record."""
    return jax.tree.map(lambda leaf: leaf[indices], rows)


def stack(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
