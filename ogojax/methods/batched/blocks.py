"""Run a function over any number of starts, in blocks of two fixed sizes.

Fixed sizes mean that nothing compiles again as starts retire.
On a CPU a block fits in a core's cache and each core takes its own, which is faster than sharing every
small matrix product between cores. With several devices, a block is sharded over them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ogojax.numerics.threads import in_slices, take
from ogojax.problem.objective import Objective

# Up to this many inputs a problem is narrow: a dense QP for each start is cheap.
NARROW = 32
# Starts on one device at a time, and the most values of layers that they may hold.
CPU_BLOCK, CPU_VALUES = 128, 2**19
ACCELERATOR_BLOCK, ACCELERATOR_VALUES = 2048, 2**26


def single(tree: Any) -> Any:
    """Every leaf in float32."""
    with np.errstate(over="ignore"):
        return jax.tree.map(lambda leaf: leaf.astype(np.float32), tree)


@dataclass(frozen=True, eq=False)
class Blocks:
    """An objective whose weights are on the devices. With many targets, each block brings its own."""

    objective: Objective
    per_device: int
    by_start: NamedSharding | None

    @property
    def sizes(self) -> tuple[int, int]:
        """The usual block, and a small one for the last few starts."""
        devices = 1 if self.by_start is None else self.by_start.num_devices
        return devices * self.per_device, devices * max(self.per_device // 4, 1)

    def run(self, compiled: Any, starts: np.ndarray, rows: Any, *settings: Any, then: Any = lambda _, x: x) -> Any:
        """`compiled(objective, rows, *settings)` block by block. `rows` holds NumPy arrays, a row for each start.

        `then(part, result)` goes on with a block's result on the host, while other cores compute other blocks.
        """

        def one_block(part: slice) -> Any:
            with jax.enable_x64(self.objective.scale.dtype == np.float64):
                result = compiled(*self._arguments(starts, rows, part), *settings)
            return then(part, jax.tree.map(lambda leaf: np.asarray(leaf)[: len(starts) - part.start], result))

        size = self.sizes[len(starts) <= 1.5 * self.per_device]
        # Devices work in parallel by themselves, and must all receive their programs in one order.
        return in_slices(one_block, len(starts), size, parallel=self.by_start is None)

    def compilations(self, compiled: Any, starts: int, rows: Any, *settings: Any) -> list[Callable[[], Any]]:
        """Jobs that compile, without running, all that `run` can need for this many starts or fewer."""

        def compile_for(size: int) -> None:
            with jax.enable_x64(self.objective.scale.dtype == np.float64):
                compiled.lower(*self._arguments(np.zeros(1, int), rows, slice(0, size)), *settings).compile()

        return [partial(compile_for, size) for size in self.sizes[starts <= 1.5 * self.per_device :]]

    def _arguments(self, starts: np.ndarray, rows: Any, part: slice) -> tuple[Objective, Any]:
        indices = np.minimum(np.arange(part.start, part.stop), len(starts) - 1)
        block = take(rows, indices)
        return self.objective.take(starts[indices]), jax.device_put(block, self.by_start) if self.by_start else block


def place(objective: Objective) -> Blocks:
    devices = jax.local_devices()
    most, values = (CPU_BLOCK, CPU_VALUES) if devices[0].platform == "cpu" else (ACCELERATOR_BLOCK, ACCELERATOR_VALUES)
    most //= 1 + (objective.domain.inputs > NARROW)  # the state of wide starts would crowd the cache
    per_device = min(most, 2 ** int(np.log2(max(values / sum(objective.model.sizes), 4))))
    by_start = everywhere = None
    if len(devices) > 1:
        mesh = Mesh(np.array(devices), ("starts",))
        by_start, everywhere = NamedSharding(mesh, PartitionSpec("starts")), NamedSharding(mesh, PartitionSpec())
    with jax.enable_x64(True):
        model, loss, domain = jax.device_put((objective.model, objective.loss, objective.domain), everywhere)
    return Blocks(replace(objective, model=model, loss=loss, domain=domain, stay_near=False), per_device, by_start)
