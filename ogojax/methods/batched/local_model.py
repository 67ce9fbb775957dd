"""The convex model of the loss around a point that the finish minimises.

With a_j = ∇z_j, J the network's Jacobian, H the loss's Hessian, and K the convex neurons nearest their kinks:

    ½ sᵀ(JᵀHJ + ρI)s + (d - Σ_K λ_j θ_j a_j)·s + Σ_K λ_j relu(z_j + a_j·s),    x + s in X.

The multiplier of hinge j, divided by λ_j, is its new mask. Everything here is divided by the loss's scale. The slopes
a_j and J come from float32 passes: their errors only multiply the step and the change of θ, which both go to zero.
"""

from typing import Annotated, NamedTuple

import jax
import numpy as np

from ogojax.methods.batched.blocks import NARROW, single
from ogojax.network.bounds import squared_slopes
from ogojax.network.passes import backward, flatten, neuron_gradients, push
from ogojax.numerics.arrays import Array, namespace
from ogojax.optimality.gap import Cut
from ogojax.problem.objective import Objective


class LocalModel(NamedTuple):
    """`linear · s + Σ weight · relu(distance + normal · s) + ½ sᵀ JᵀHJ s`, where each normal has length 1."""

    linear: Annotated[Array, "starts inputs"]
    neurons: Annotated[Array, "starts kinks"]
    normal: Annotated[Array, "starts kinks inputs"]
    distance: Annotated[Array, "starts kinks"]
    weight: Annotated[Array, "starts kinks"]  # zero for a hinge that only fills the array
    hessian: Annotated[Array, "starts inputs inputs"] = None  # with few inputs; with many, its two thin factors
    jacobian: Annotated[Array, "starts outputs inputs"] = None
    bent: Annotated[Array, "starts outputs inputs"] = None  # H J


def local_model(objective: Objective, x: Array, cut: Cut, kinks: int) -> tuple[LocalModel, Array]:
    """The model, and each start's distance from the nearest concave kink."""
    xp, scale, (starts, inputs) = namespace(x), objective.scale[..., None], x.shape
    network, layers = single((objective.network, cut.masks))
    z, adjoints, masks = (flatten(values, x) for values in (cut.z, cut.adjoints, cut.masks))
    if inputs <= max(NARROW, kinks + network.outputs) or not kinks:  # a tangent for each input is the fewer passes
        moved = push(network, np.eye(inputs, dtype=np.float32)[:, None], layers)
        tangents = xp.broadcast_to(moved.output, (inputs, starts, network.outputs))
        slopes = flatten([xp.broadcast_to(each, (inputs, starts, each.shape[-1])) for each in moved.z], tangents)
        squares = sum(slope * slope for slope in slopes)
        neurons = _nearest(z, adjoints, squares, kinks)
        normal = slopes[:, np.arange(starts)[:, None], neurons].transpose(1, 2, 0)
    else:
        squares = flatten(squared_slopes(network, cut.z, single(objective.domain.upper), 1e-3), x)
        neurons = _nearest(z, adjoints, squares, kinks)
        normal = neuron_gradients(network, layers, neurons.T).transpose(1, 0, 2)
        seeds = np.tile(np.eye(network.outputs, dtype=np.float32)[:, None], (1, starts, 1))
        tangents = backward(network, seeds, lambda k, _: layers[k]).gradient.transpose(2, 1, 0)

    clearance = xp.sqrt(xp.where(adjoints < 0, z * z / (squares + 1e-18), np.inf).min(axis=1, initial=np.inf))
    z, adjoints, masks = (xp.take_along_axis(values, neurons, axis=1) for values in (z, adjoints, masks))
    normal, tangents = normal.astype(x.dtype), tangents.astype(x.dtype)
    length = xp.sqrt((normal * normal).sum(axis=2))
    weight = adjoints * length / scale
    # A hinge of no weight, or beyond the box, cannot matter; scaling it to length 1 would only hurt the solvers.
    matters = (weight > 1e-14) & (abs(z) < inputs**0.5 * length)
    weight, inverse = weight * matters, matters / xp.where(matters, length, 1)
    normal = normal * inverse[..., None]
    linear = cut.gradient / scale - ((weight * masks)[..., None] * normal).sum(axis=1)
    model = LocalModel(linear, neurons, normal, z * inverse, weight)
    bent = objective.curvature(cut.output, tangents) / scale
    if inputs <= NARROW:
        return model._replace(hessian=tangents.transpose(1, 0, 2) @ bent.transpose(1, 2, 0)), clearance
    return model._replace(jacobian=tangents.transpose(1, 2, 0), bent=bent.transpose(1, 2, 0)), clearance


def _nearest(z: Array, adjoints: Array, slopes: Array, count: int) -> Array:
    xp = namespace(z)
    distance = xp.where((adjoints > 0) & (slopes > 0), z * z / xp.where(slopes > 0, slopes, 1), np.inf)
    if not count:
        return np.zeros((len(z), 0), np.int32)
    if xp is np:
        return np.argpartition(distance, count - 1, axis=1)[:, :count].astype(np.int32)
    return jax.lax.top_k(-distance.astype(np.float32), count)[1]
