"""Run a phase on any number of starts, in blocks of fixed sizes, so that nothing compiles again as starts end.

On a CPU a block fits in a core's cache and each core takes its own, which is faster than sharing every small matrix
product between cores. With several devices, each takes an equal part of every block.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Int

from ogojax.methods.batched.phase import Phase, advance
from ogojax.methods.batched.primal_dual import PrimalDual
from ogojax.numerics.compiling import quick_jit
from ogojax.numerics.threads import cores, in_parallel, take
from ogojax.problem.losses import Range
from ogojax.problem.objective import Objective

# A block returns to the host, to be filled again, once this share of its starts has ended.
ENDED_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Blocks:
    """How one phase runs.

    Attributes:
        objective: with a target and a box for each start. Under `sizes`, its weights are on the devices.
        sizes: of the compiled blocks, the largest first. With none, the phase runs on NumPy arrays.
        most_calls: of the phase's `step`, before a block returns to the host, where time limits are checked.
    """

    phase: Phase
    objective: Objective
    sizes: tuple[int, ...]
    most_calls: int

    def run(self, state: Any, starts: Int[np.ndarray, " rows"]) -> list[tuple[Int[np.ndarray, " some"], Any]]:
        """Advance the rows of `state` that have not ended, row i being start `starts[i]`. Each block's rows, and state."""

        def one_block(block: tuple[np.ndarray, int]) -> tuple[np.ndarray, Any]:
            rows, size = block
            with jax.enable_x64(True), np.errstate(all="ignore"):
                moved = (_compiled(type(self.phase)) if self.sizes else advance)(
                    *self._arguments(state, starts, rows, size)
                )
            return rows, jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows)], moved)

        blocks = self.cut(np.flatnonzero(~state.clock.ended))
        # Devices work in parallel by themselves, and must all receive their programs in one order.
        return list((in_parallel if _mesh() is None else map)(one_block, blocks))

    def cut(self, rows: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """The rows of each block, and its size with padding."""
        blocks, sizes = (
            [],
            self.sizes
            or (min(max(-(-len(rows) // cores()), _numpy_block(self.objective)[0]), _numpy_block(self.objective)[1]),),
        )
        while rows.size:
            size = sizes[0] if len(rows) > 0.7 * sizes[0] else sizes[-1]
            blocks.append((rows[:size], size if self.sizes else len(rows[:size])))
            rows = rows[size:]
        return blocks

    def compilations(self, state: Any) -> list[Callable[[], Any]]:
        """Jobs that compile, without running, all that `run` can need."""

        def compile_for(size: int) -> None:
            with jax.enable_x64(True):
                _compiled(type(self.phase)).lower(
                    *self._arguments(state, np.zeros(1, int), np.zeros(1, int), size)
                ).compile()

        return [partial(compile_for, size) for size in self.sizes]

    def _arguments(self, state: Any, starts: np.ndarray, rows: np.ndarray, size: int) -> Sequence[Any]:
        padded, real = rows[np.minimum(np.arange(size), len(rows) - 1)], np.arange(size) < len(rows)
        block = take(state, padded)
        block = block._replace(clock=block.clock._replace(ended=block.clock.ended | ~real))
        on_a_device = min(len(rows), size // (jax.local_device_count() if self.sizes else 1))
        fewest = max(int((1 - ENDED_SHARE) * on_a_device + 0.999), 1)
        return self.phase, self.objective.take(starts[padded]), block, self.most_calls, fewest


def _numpy_block(objective: Objective) -> tuple[int, int]:
    values = min(objective.domain.inputs, 100) * sum(objective.model.sizes)
    return max(2**18 // values, 1), max(2**22 // values, 1)


def for_each_start(objective: Objective, starts: int) -> Objective:
    """The objective with a target and a box for each start, so that one compilation serves one of them and many."""

    def rows(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, (starts, array.shape[-1]))

    numbers = {name: np.broadcast_to(getattr(objective, name), starts) for name in ("scale", "tol", "floor_tol")}
    boxes = {"lower": rows(objective.lower), "upper": rows(objective.upper)}
    return replace(objective, target=Range(*map(rows, objective.target)), stay_near=False, **numbers, **boxes)


def on_devices(objective: Objective) -> Objective:
    """The objective with all that its starts share copied to every device, once."""
    mesh, shared = (
        _mesh(),
        {name: getattr(objective, name) for name in ("model", "loss", "domain", "output_rows", "penalty")},
    )
    with jax.enable_x64(True):
        return replace(objective, **jax.device_put(shared, mesh and NamedSharding(mesh, PartitionSpec())))


@cache
def _mesh() -> Mesh | None:
    return Mesh(np.array(jax.local_devices()), ("starts",)) if jax.local_device_count() > 1 else None


@cache
def _compiled(kind: type) -> Any:
    jit = jax.jit if kind is PrimalDual else quick_jit  # the quicker compiler does not vectorise that phase's divisions
    return jit(advance if _mesh() is None else _advance_on_each_device)


def _advance_on_each_device(phase: Phase, objective: Objective, state: Any, most_calls: int, fewest_live: int) -> Any:
    """Each device loops over its own starts, and never waits for another."""
    shared, split = PartitionSpec(), PartitionSpec("starts")
    own = dict.fromkeys(("target", "scale", "tol", "floor_tol", "lower", "upper"), split)
    specs = shared, replace(jax.tree.map(lambda _: shared, objective), **own), split, shared, shared

    def on_one(phase: Phase, objective: Objective, state: Any, most_calls: int, fewest_live: int) -> Any:
        live = (~state.clock.ended).sum()  # a device that holds padding has fewer than the others
        return advance(phase, objective, state, most_calls, jax.numpy.clip(live, 1, fewest_live))

    sharded = jax.shard_map(on_one, mesh=_mesh(), in_specs=specs, out_specs=split, check_vma=False)
    return sharded(phase, objective, state, most_calls, fewest_live)
