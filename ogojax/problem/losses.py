"""Convex losses of the network's outputs.

Each has a smooth part: its `value`, `gradient` and `curvature` (the Hessian times tangents), over any leading axes.
Its kinks, if any, become ReLUs behind the network, so the certificate covers them with no further case. `floor` is a
value that the loss never goes below.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ogojax.numerics.arrays import Array, in_blocks, namespace, pytree, static


class Range(NamedTuple):
    """A target that any output between `low` and `high` meets. Infinite ends leave that side, or the output, free."""

    low: Float[Array, "*targets outputs"]
    high: Float[Array, "*targets outputs"]


def miss(y: Array, target: Range) -> Array:
    """The signed distance of each output from its range."""
    xp = namespace(y, target.low)
    return y - xp.minimum(xp.maximum(y, target.low), target.high)


@pytree
class Squares:
    """$\\sum_i w_i m_i^2$, where $m_i$ is output i's distance from its target, and $w_i$ its weight.

    The default weights, 1 / outputs, give the mean squared error.

    >>> float(Squares(np.array([1.0, 10.0])).value(np.array([3.0, 1.0]), Range(np.zeros(2), np.array([1.0, 0.0]))))
    14.0
    """

    weights: Float[Array, " outputs"] = None
    floor = 0.0

    def value(self, y: Array, target: Range) -> Array:
        return (self.weights * miss(y, target) ** 2).sum(axis=-1)

    def gradient(self, y: Array, target: Range) -> Array:
        return 2 * self.weights * miss(y, target)

    def curvature(self, y: Array, target: Range, tangents: Array) -> Array:
        return 2 * self.weights * ((y <= target.low) | (y >= target.high)) * tangents


@pytree
class Absolute:
    """$\\sum_i w_i |m_i|$, the L1 loss, where $m_i$ is output i's distance from its target.

    The default weights $w_i$ are 1 / outputs. It is all kinks, so its smooth part, `value`, is zero.
    """

    weights: Float[Array, " outputs"] = None
    floor = 0.0

    def value(self, y: Array, target: Range) -> Array:
        return namespace(y).zeros_like(y[..., 0])

    def gradient(self, y: Array, target: Range) -> Array:
        return namespace(y).zeros_like(y)

    def curvature(self, y: Array, target: Range, tangents: Array) -> Array:
        return namespace(tangents).zeros_like(tangents)


@pytree
class Linear:
    """$\\sum_i c_i y_i$ for the outputs $y_i$, with no target. Negate the coefficients to maximise.

    The coefficients are an array over the outputs, or a dictionary by name, which may hold inputs too.

    >>> import ogojax
    >>> network = ogojax.mlp([([[1.0], [1.0]], [0.0, -2.0]), ([[3.0, -2.5]], [0.0])])  # the gain flattens at x = 2
    >>> problem = ogojax.Problem(network, None, ogojax.Polytope([0], [5]), Linear({"y0": -1, "x0": 1}))
    >>> solution = ogojax.solve(problem, 4)
    >>> solution.x[solution.best].round(3)
    array([2.])
    """

    coefficients: Float[Array, " outputs"]
    floor = -np.inf

    def value(self, y: Array, target: Range) -> Array:
        return (self.coefficients * y).sum(axis=-1)

    def gradient(self, y: Array, target: Range) -> Array:
        return namespace(y, self.coefficients).broadcast_to(self.coefficients, y.shape)

    def curvature(self, y: Array, target: Range, tangents: Array) -> Array:
        return namespace(tangents).zeros_like(tangents)


@pytree
class CrossEntropy:
    r"""$\sum_i p_i \log(p_i / q_i)$, for the target's probabilities $p$ and the softmax $q$ of the outputs.

    This is the cross-entropy less the target's own entropy, so that a match costs 0. With `binary`, each output is
    the logit of a sigmoid of its own.
    """

    binary: bool = static(default=False)
    floor = 0.0

    def value(self, y: Array, target: Range) -> Array:
        xp = namespace(y, target.low)
        wanted = xp.stack([target.low, 1 - target.low], axis=-1) if self.binary else target.low
        terms = wanted * (xp.log(xp.where(wanted > 0, wanted, 1)) - self._log_probabilities(y))
        return terms.sum(axis=(-2, -1) if self.binary else -1)

    def gradient(self, y: Array, target: Range) -> Array:
        return self.probabilities(y) - target.low

    def curvature(self, y: Array, target: Range, tangents: Array) -> Array:
        p = self.probabilities(y)
        return p * (1 - p) * tangents if self.binary else p * (tangents - (p * tangents).sum(axis=-1, keepdims=True))

    def _log_probabilities(self, y: Array) -> Array:
        xp = namespace(y)
        logits = xp.stack([y, xp.zeros_like(y)], axis=-1) if self.binary else y
        shifted = logits - logits.max(axis=-1, keepdims=True)
        return shifted - xp.log(xp.exp(shifted).sum(axis=-1, keepdims=True))

    def probabilities(self, y: Array) -> Array:
        p = namespace(y).exp(self._log_probabilities(y))
        return p[..., 0] if self.binary else p


@pytree
class Convex:
    """Your own JAX `function(output, target)`, from one row of each to a number.

    It must be convex in `output`, which is only spot-checked. Give its `floor` if you know one: a point within the
    tolerance of it is a global optimum, and a loss that is seen below it raises an error.
    """

    function: Callable[[Array, Array], Array] = static()
    floor: Array = -np.inf

    def value(self, y: Array, target: Range) -> Array:
        return _over_rows(_values, self.function, y, target.low)

    def gradient(self, y: Array, target: Range) -> Array:
        if namespace(y, target.low) is np:
            # Exactly on a kink, JAX's gradient may be no subgradient: that of relu(y) - relu(-y) is 0. Proofs need one.
            y = y + np.maximum(np.spacing(np.abs(y)), 1e-100)
        return _over_rows(_gradients, self.function, y, target.low)

    def curvature(self, y: Array, target: Range, tangents: Array) -> Array:
        return _over_rows(_curvatures, self.function, y, target.low, tangents)


Loss: TypeAlias = Squares | Absolute | Linear | CrossEntropy | Convex


def _over_rows(compiled: Callable[..., Array], function: Callable[..., Array], *arrays: Array) -> Array:
    xp = namespace(*arrays)
    arrays = tuple(xp.broadcast_arrays(*arrays))
    rows = [array.reshape(-1, array.shape[-1]) for array in arrays]
    result = in_blocks(partial(compiled, function), *rows, block=128) if xp is np else compiled(function, *rows)
    return result.reshape((*arrays[0].shape[:-1], *result.shape[1:])).astype(arrays[0].dtype)


@partial(jax.jit, static_argnums=0)
def _values(function: Any, y: Array, target: Array) -> Array:
    return jnp.asarray(jax.vmap(function)(y, target))


@partial(jax.jit, static_argnums=0)
def _gradients(function: Any, y: Array, target: Array) -> Array:
    return jax.vmap(jax.grad(function))(y, target)


@partial(jax.jit, static_argnums=0)
def _curvatures(function: Any, y: Array, target: Array, tangents: Array) -> Array:
    return jax.jvp(lambda y: _gradients(function, y, target), (y,), (tangents,))[1]
