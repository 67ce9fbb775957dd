"""Run `bound_nodes` compiled where that pays, and never wait for the compiler.

The function is written for NumPy and JAX alike. A search starts in NumPy, where small problems end before XLA could
compile. Once tasks of one shape have used a second, a thread compiles for that shape, and the search changes over
when it is done. So neither a time limit nor Ctrl-C has a compilation to sit out.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from ogojax.bounding.dual import Aim
from ogojax.bounding.nodes import Bounded, Nodes, bound_nodes
from ogojax.bounding.task import Task
from ogojax.network.layers import Layer
from ogojax.numerics.threads import take

SECONDS_BEFORE_COMPILING = 1.0
# A block of nodes has about this many values of layers for each input, so that its arrays stay in the cache.
# NumPy pays more for each call, and so takes larger blocks.
BLOCK_VALUES, NUMPY_VALUES, LARGEST_BLOCK = 2**17, 2**19, 512
THREAD = "ogojax-compiler"
_AT_ONCE = threading.Event()


@dataclass
class _Program:
    """What is known of all tasks of one shape."""

    seconds: float = 0.0  # spent in NumPy
    begun: Any = field(default_factory=threading.Lock)  # taken for good by whoever starts the compilation
    compiled: Any = None


@lru_cache(maxsize=64)
def _program(structure: Any, shapes: tuple[tuple[int, ...], ...]) -> _Program:
    return _Program()


@lru_cache(maxsize=1)
def _layers_on_device(layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
    return jax.device_put(layers)


def _on_device(task: Task) -> Task:
    """The tasks of one property share one copy of the weights."""
    return jax.device_put(replace(task, network=replace(task.network, layers=_layers_on_device(task.network.layers))))


class Bounder:
    """`bound_nodes` for one task, from NumPy arrays to NumPy arrays, on at most `block` nodes. Threads may share it."""

    def __init__(self, task: Task) -> None:
        leaves, structure = jax.tree.flatten(task)
        self.task, self._program = task, _program(structure, tuple(map(np.shape, leaves)))
        values = sum(task.network.sizes) * max(task.network.inputs, 6)
        self._lanes, self._numpy_lanes = (
            int(np.clip(2 ** np.floor(np.log2(most / values)), 1, LARGEST_BLOCK))
            for most in (BLOCK_VALUES, NUMPY_VALUES)
        )
        self._on_device: Task | None = None

    @property
    def block(self) -> int:
        return self._lanes if self._program.compiled else self._numpy_lanes

    def __call__(self, nodes: Nodes, aim: Aim) -> Bounded:
        program, count = self._program, len(nodes.lower)
        if program.compiled is None or count > self._lanes:
            began = time.perf_counter()
            with np.errstate(all="ignore"):
                bounded = bound_nodes(self.task, nodes, aim)
            program.seconds += time.perf_counter() - began
            worthwhile = program.seconds >= SECONDS_BEFORE_COMPILING or _AT_ONCE.is_set()
            if worthwhile and program.begun.acquire(blocking=False):
                threading.Thread(None, self._compile, THREAD, (self._padded(nodes), aim)).start()
            return bounded
        with jax.enable_x64(True):
            self._on_device = self._on_device or _on_device(self.task)
            bounded = program.compiled(self._on_device, self._padded(nodes), aim)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], bounded)

    def _padded(self, nodes: Nodes) -> Nodes:
        return nodes if len(nodes.lower) == self._lanes else take(nodes, np.arange(self._lanes) % len(nodes.lower))

    def _compile(self, *arguments: Any) -> None:
        with jax.enable_x64(True):
            self._program.compiled = jax.jit(bound_nodes).lower(self.task, *arguments).compile()


@contextmanager
def compiling_at_once() -> Iterator[None]:
    """Searches in this context compile from their first step, and its end waits for them. Later ones are warm."""
    _AT_ONCE.set()
    try:
        yield
    finally:
        _AT_ONCE.clear()
    for thread in threading.enumerate():
        if thread.name == THREAD:
            thread.join()
