"""Control flow and row selection that trace under `jit`, and run as plain Python on NumPy arrays."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Bool

from ogojax.numerics.arrays import Array, namespace

State = TypeVar("State")


def while_loop(going: Callable[[State], Array], step: Callable[[State], State], state: State) -> State:
    """`jax.lax.while_loop` if the state holds a JAX array, and else Python's own loop."""
    if namespace(*jax.tree.leaves(state)) is not np:
        return jax.lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def only_if(needed: Array, compute: Callable[[], State], otherwise: State) -> State:
    """`compute()` if it is needed, without its cost if not."""
    if namespace(needed) is not np:
        return jax.lax.cond(needed, compute, lambda: otherwise)
    return compute() if needed else otherwise


def select(condition: Bool[Array, " starts"], chosen: State, other: State) -> State:
    """Of two records with a row for each start, the rows of `chosen` where the condition holds."""

    def rows(first: Array, second: Array) -> Array:
        where = condition.reshape(len(condition), *(1,) * (second.ndim - 1))
        return namespace(condition, first, second).where(where, first, second)

    return jax.tree.map(rows, chosen, other)
