"""Train dense ReLU networks with optax, from a seed."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ogojax.experiments.cache import cached
from ogojax.numerics.arrays import Array, matmul, namespace
from ogojax.numerics.compiling import quick_jit

# (weight[out, in], bias[out]) for each layer, as `ogojax.mlp` takes them.
Layers: TypeAlias = list[tuple[Array, Array]]


def initial_layers(sizes: Sequence[int], seed: int) -> Layers:
    """He's initialisation."""
    rng = np.random.default_rng(seed)
    return [(rng.normal(size=(out, wide)) * np.sqrt(2 / wide), np.zeros(out)) for wide, out in pairwise(sizes)]


def predict(layers: Layers, x: Array) -> Array:
    for weight, bias in layers[:-1]:
        x = matmul(x, weight.T) + bias
        x = namespace(x).maximum(x, 0)
    return matmul(x, layers[-1][0].T) + layers[-1][1]


def mean_squared_error(layers: Layers, batch: Sequence[Array], key: Array) -> Array:
    return jnp.mean((predict(layers, batch[0]) - batch[1]) ** 2)


def train(
    parameters: Any,
    data: Sequence[Array],
    *,
    steps: int,
    rate: float,
    batch_size: int = 128,
    seed: int = 0,
    loss: Callable[[Any, Sequence[Array], Array], Array] = mean_squared_error,
) -> Any:
    """Adam with a cosine schedule on `loss(parameters, batch, key)`, where a batch is random rows of `data`'s arrays.

    `parameters` is any pytree, and comes back in float64 NumPy arrays.

    >>> x = np.linspace(-1, 1, 64)[:, None]
    >>> layers = train(initial_layers([1, 32, 1], seed=0), (x, abs(x)), steps=500, rate=0.03)
    >>> bool(abs(predict(layers, x) - abs(x)).max() < 0.05)
    True
    """
    optimiser = optax.adam(optax.cosine_decay_schedule(rate, max(steps, 1)))

    @quick_jit
    def fit(parameters: Any, data: Sequence[Array], batches: Array, keys: Array) -> Any:
        def step(carry: Any, draw: tuple[Array, Array]) -> tuple[Any, None]:
            (parameters, state), (rows, key) = carry, draw
            gradient = jax.grad(loss)(parameters, [array[rows] for array in data], jax.random.wrap_key_data(key))
            update, state = optimiser.update(gradient, state)
            return (optax.apply_updates(parameters, update), state), None

        return jax.lax.scan(step, (parameters, optimiser.init(parameters)), (batches, keys))[0][0]

    rng = np.random.default_rng(seed)  # drawn on the host, which saves compiling a generator
    batches = rng.integers(len(data[0]), size=(steps, batch_size), dtype=np.int32)
    keys = rng.integers(2**32, size=(steps, 2), dtype=np.uint32)
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), fit(parameters, list(data), batches, keys))


def cached_layers(name: str, recipe: object, build: Callable[[], Layers]) -> Layers:
    """`cached`, for the layers of a network."""
    arrays = cached(name, recipe, lambda: [array for layer in build() for array in layer])
    return list(zip(arrays[::2], arrays[1::2], strict=True))
