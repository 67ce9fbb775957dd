"""The certificate's gap: one outer-approximation cut that holds on all neighbouring regions at once.

Give each neuron j a fractional mask θ_j in [0, 1], and run a backward pass from ∇L with θ in place of the activation
pattern. Let λ_j arrive at neuron j's output and d at the input, and let e_j = relu(z_j) - θ_j z_j, which is never
negative. As L is convex, every x satisfies

    g(x) >= g(x*) + d·(x - x*) + Σ_j λ_j (e_j(x) - e_j(x*)).

A convex neuron (λ_j >= 0) only adds to the right side. A concave one (λ_j < 0) takes θ_j from its sign at x*, so its
e_j stays zero while it keeps its side. No feasible point that keeps the concave neurons on their sides is therefore
below g(x*) - gap, where

    gap = Σ_j λ_j e_j(x*) + max over x in X of d·(x* - x).

Any prices p of the rows A x <= b bound that maximum by p·(b - A x*) plus that of (d + Aᵀp)·(x* - x) over the box.
"""

from collections.abc import Sequence
from typing import NamedTuple

from jaxtyping import Float

from ogojax.network.passes import Forward, PerLayer, backward, forward
from ogojax.numerics.arrays import Array, matmul, namespace
from ogojax.problem.objective import Objective
from ogojax.problem.polytope import Polytope


class Cut(NamedTuple):
    """The cut at x*. Its gap does not yet allow for the loss's floor, or for concave neurons on their kinks."""

    loss: Float[Array, " starts"]
    gap: Float[Array, " starts"]
    gradient: Float[Array, "starts inputs"]  # d
    output: Float[Array, "starts outputs"]
    z: PerLayer
    adjoints: PerLayer  # λ
    masks: PerLayer  # θ as used: a concave neuron has its sign


def cut_at(
    objective: Objective,
    x: Array,
    masks: Sequence[Array] | None = None,
    prices: Array = None,
    passed: Forward | None = None,
    branch: tuple[PerLayer, PerLayer] | None = None,
) -> Cut:
    """The cut from these masks (by default the activation pattern) and prices. `passed` saves the forward pass.

    A `branch` holds sides and multipliers: the cut is then for the points with side · z >= 0 at every neuron.
    """
    xp, network = namespace(x), objective.network
    output, z = passed or forward(network, x)

    def rule(k: int, adjoint: Array) -> Array:
        sign = (z[k] > 0).astype(x.dtype)
        if masks is None:
            return sign
        # Exactly on its kink, a concave neuron may take either side.
        side = xp.where(z[k] == 0, xp.round(masks[k]), sign)
        mask = xp.where(adjoint < 0, side, masks[k])
        return mask if branch is None else xp.where(branch[0][k] == 0, mask, branch[0][k] > 0)

    on_z = None if branch is None else [-side * multiplier for side, multiplier in zip(*branch, strict=True)]
    gradient, adjoints, used = backward(network, objective.seed(output), rule, on_z)
    gap = linear_gap(objective, x, gradient, prices)
    for k, seed in enumerate(on_z or ()):
        gap = gap - (seed * z[k]).sum(axis=-1)
    for adjoint, value, mask in zip(adjoints, z, used, strict=True):
        gap = gap + (adjoint * (xp.maximum(value, 0) - mask * value)).sum(axis=-1)
    return Cut(objective.value(output), gap, gradient, output, z, adjoints, used)


def linear_gap(within: Objective | Polytope, x: Array, gradient: Array, prices: Array = None) -> Array:
    """An upper bound on how far `gradient · x` can fall within the feasible set. On a box it is exact."""
    xp, slack, domain = namespace(x), 0.0, within if isinstance(within, Polytope) else within.domain
    if prices is not None and domain.rows:
        prices = xp.where(domain.is_equality, prices, xp.maximum(prices, 0))
        gradient = gradient + matmul(prices, domain.A)
        # A point just beyond a row earns nothing by it, and huge prices pay for their own rounding.
        slack = (xp.maximum(prices * (domain.b - matmul(x, domain.A.T)), 0) + 1e-14 * abs(prices)).sum(axis=-1)
    return slack + xp.maximum(gradient * (x - within.lower), gradient * (x - within.upper)).sum(axis=-1)
