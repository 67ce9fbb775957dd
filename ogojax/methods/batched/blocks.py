"""Run a phase on any number of starts, in blocks of fixed sizes, so that nothing compiles again as starts end.

On a CPU a block fits in a core's cache and each core takes its own, which is faster than sharing every small matrix
product between cores. With several devices, each takes an equal part of every block.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ogojax.methods.batched.phase import Phase, advance
from ogojax.network.layers import Dense, DenseBothWays
from ogojax.numerics.clocks import ON_DEVICES, span
from ogojax.numerics.compiling import quick_jit
from ogojax.numerics.threads import in_parallel, take
from ogojax.problem.losses import Range
from ogojax.problem.objective import Objective

# A block returns to the host, to be filled again, once this share of its starts has ended.
ENDED_SHARE = 0.5
# What has been compiled. Asking JAX takes a millisecond, and a wrong entry only puts compiling off to the first call.
_READY: set[tuple[int, Any]] = set()


@dataclass(frozen=True, eq=False)
class Blocks:
    """How one phase runs.

    Attributes:
        objective: with a target and a box for each start. Under `sizes`, its weights are on the devices.
        sizes: of the compiled blocks, the largest first. With none, the phase runs on NumPy arrays.
        most_calls: of the phase's `step`, before a block returns to the host, where time limits are checked.
        optimised: False for a phase that runs for less time than optimising its code would take.
    """

    phase: Phase
    objective: Objective
    sizes: tuple[int, ...]
    most_calls: int
    optimised: bool = True

    def advance(self, state: Any) -> None:
        """Advance the rows of `state` that have not ended, in place."""

        def one_block(block: tuple[np.ndarray, int]) -> None:
            rows, arguments = block[0], self._arguments(state, *block)
            if self.sizes:
                with jax.enable_x64(True), span(ON_DEVICES):
                    moved = jax.tree.map(np.asarray, _compiled(self.optimised)(*arguments))
            else:
                with np.errstate(all="ignore"):
                    moved = advance(*arguments)
            for column, values in zip(jax.tree.leaves(state), jax.tree.leaves(moved), strict=True):
                column[rows] = values[: len(rows)]

        blocks = self._cut(np.flatnonzero(~state.clock.ended))
        # Devices work in parallel by themselves, and must all receive their programs in one order.
        list((in_parallel if _mesh() is None or not self.sizes else map)(one_block, blocks))

    def compilations(self, first_state: Callable[[Phase], Any]) -> list[Callable[[], Any]]:
        """Jobs that compile, without running, all that `advance` can need and that no earlier job has compiled."""
        first, (leaves, structure) = np.zeros(1, int), jax.tree.flatten((self.phase, self.objective.take([0])))
        shapes = structure, *map(np.shape, leaves)

        def compile_for(size: int) -> None:
            with jax.enable_x64(True):
                _compiled(self.optimised).lower(*self._arguments(first_state(self.phase), first, size)).compile()
            _READY.add((size, shapes))

        return [partial(compile_for, size) for size in self.sizes if (size, shapes) not in _READY]

    def _cut(self, rows: np.ndarray) -> list[tuple[np.ndarray, int]]:
        """The rows of each block, and its size with padding."""
        if not self.sizes:  # NumPy needs no padding, and its slopes should fit in the cache
            slopes = min(self.objective.domain.inputs, 100) * sum(self.objective.model.sizes)
            return [(part, len(part)) for part in np.array_split(rows, min(1 + len(rows) * slopes // 2**19, len(rows)))]
        # Large blocks come in pairs, so that the small ones can even out the work of the cores.
        large, small, together = self.sizes[0], self.sizes[-1], 2 if _mesh() is None else 1
        end = int(len(rows) / (large * together) + 0.15) * large * together
        cuts = [(first, large) for first in range(0, end, large)] + [
            (first, small) for first in range(end, len(rows), small)
        ]
        return [(rows[first : first + size], size) for first, size in cuts]

    def _arguments(self, state: Any, rows: np.ndarray, size: int) -> Sequence[Any]:
        padded, real = rows[np.minimum(np.arange(size), len(rows) - 1)], np.arange(size) < len(rows)
        block = take(state, padded)
        block = block._replace(clock=block.clock._replace(ended=block.clock.ended | ~real))
        on_a_device = min(len(rows), size // (jax.local_device_count() if self.sizes else 1))
        fewest = math.ceil((1 - ENDED_SHARE) * on_a_device)
        return self.phase, self.objective.take(padded), block, self.most_calls, fewest


def for_each_start(objective: Objective, starts: int) -> Objective:
    """The objective with a target and a box for each start, so that one compilation serves one of them and many."""

    def rows(array: np.ndarray) -> np.ndarray:
        return np.broadcast_to(array, (starts, array.shape[-1]))

    own: dict[str, Any] = {"lower": rows(objective.lower), "upper": rows(objective.upper)}
    own |= {name: np.broadcast_to(getattr(objective, name), starts) for name in ("scale", "tol", "floor_tol")}
    return replace(objective, target=Range(*map(rows, objective.target)), stay_near=False, retry_of=0, **own)


def on_devices(objective: Objective) -> Objective:
    """The objective with all that its starts share copied to every device, once."""
    shared = {name: getattr(objective, name) for name in ("model", "loss", "domain", "output_rows", "penalty")}
    layers = [
        DenseBothWays(each.weight, each.bias, each.weight.T) if isinstance(each, Dense) else each
        for each in objective.model.layers
    ]
    shared["model"] = replace(objective.model, layers=tuple(layers))
    mesh = _mesh()
    with jax.enable_x64(True):
        return replace(objective, **jax.device_put(shared, mesh and NamedSharding(mesh, PartitionSpec())))


@cache
def _mesh() -> Mesh | None:
    return Mesh(np.array(jax.local_devices()), ("starts",)) if jax.local_device_count() > 1 else None


@cache
def _compiled(optimise: bool) -> Any:
    return quick_jit(advance if _mesh() is None else _advance_on_each_device, optimise=optimise)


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
