"""One body of code for two kinds of array: JAX inside `jit`, and float64 NumPy on the host, where nothing compiles."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from numbers import Integral
from types import ModuleType
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

# A NumPy or a JAX array. jaxtyping adds its shape, as in Float[Array, "starts inputs"], which the tests check.
Array: TypeAlias = Any
Record = TypeVar("Record")


def static(**options: Any) -> Any:
    """A dataclass field that belongs to a pytree's structure, not to its leaves."""
    return field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, eq_default=False)
def pytree(cls: type[Record]) -> type[Record]:
    """Make a class a frozen dataclass and a pytree.

    JAX 0.10 takes the structures of two dataclasses with equally many fields for equal, and `jit` may then run one
    loss or layer in place of another. A hidden static field with the class's name keeps them apart.
    """
    cls.__annotations__ = {**cls.__annotations__, "_class": str}
    cls._class = static(default=cls.__qualname__, repr=False, kw_only=True)  # type: ignore[attr-defined]
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


def namespace(*arrays: Any) -> ModuleType:
    """`jax.numpy` if any argument is a JAX array, else `numpy`."""
    for array in arrays:
        if type(array) is not np.ndarray and isinstance(array, jax.Array):  # the second test alone is slow
            return jnp
    return np


def matmul(left: Array, right: Array) -> Array:
    """`left @ right` at full precision: an accelerator would otherwise round to TF32."""
    if namespace(left, right) is jnp:
        return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)
    if left.ndim <= 2 or right.ndim > 2:
        return left @ right
    rows = left.reshape(prod(left.shape[:-1]), left.shape[-1])  # one product, not one for each leading index
    return (rows @ right).reshape(*left.shape[:-1], right.shape[-1])


def single(tree: Any) -> Any:
    """Every leaf in float32."""
    with np.errstate(over="ignore"):
        return jax.tree.map(lambda leaf: leaf.astype(np.float32), tree)


def in_blocks(compiled: Callable[..., Any], *batches: Any, block: int) -> Any:
    """Run a jitted function over NumPy rows in float64, `block` rows at a time, so that one compilation serves all."""
    count = len(jax.tree.leaves(batches)[0])
    pieces = []
    with jax.enable_x64(True), jax.core.eval_context():
        for first in range(0, max(count, 1), block):
            rows = np.minimum(np.arange(first, first + block), count - 1)
            padded = jax.tree.map(lambda a, rows=rows: a[rows] if count else np.zeros((block, *a.shape[1:])), batches)
            pieces.append(compiled(*padded))
        return jax.tree.map(lambda *parts: np.concatenate([np.asarray(part) for part in parts])[:count], *pieces)


def as_floats(value: Any, name: str, *, infinite: bool = False) -> np.ndarray:
    """A user's list or array as a new float64 array, or a `ValueError` that names the first bad entry."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it holds complex numbers")
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}.") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        place = tuple(int(index) for index in np.argwhere(bad)[0])
        where = f"{name}{list(place)}" if place else name
        raise ValueError(f"{where} is {array[place]}. Give a {'' if infinite else 'finite '}number there.")
    return array


def whole_number(value: Any, name: str, least: int) -> int:
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < least:
        raise ValueError(f"{name} is {value!r}. Give a whole number, at least {least}.")
    return int(number)
