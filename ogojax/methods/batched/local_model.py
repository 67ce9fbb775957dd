"""The convex model of the loss around a point, which a Gauss-Newton step minimises.

Let d, λ and θ be the gradient, the adjoints and the masks of the certificate's cut (`optimality/gap.py`), a_j = ∇z_j,
J the network's Jacobian, H the loss's Hessian, and K the convex neurons nearest their kinks. The model is

    ½ sᵀ(JᵀHJ + ρI)s + (d - Σ_K λ_j θ_j a_j)·s + Σ_K λ_j relu(z_j + a_j·s),    x + s in X,

divided by the problem's scale. At its minimum, the multiplier of hinge j is neuron j's new mask. The slopes a_j and J
come from float32 passes: their errors only multiply the step and the change of θ, which both go to zero.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from ogojax.methods.batched.phase import FEW_INPUTS
from ogojax.methods.batched.projection import feasible_steps
from ogojax.network.bounds import squared_slopes
from ogojax.network.graph import Network
from ogojax.network.passes import Forward, backward, flatten, neuron_gradients, push
from ogojax.numerics.arrays import Array, matmul, namespace, single
from ogojax.numerics.newton_systems import cholesky
from ogojax.numerics.qp import Program
from ogojax.optimality.gap import Cut
from ogojax.problem.objective import Objective


def local_model(
    objective: Objective, x: Array, cut: Cut, damping: Array, kinks: int
) -> tuple[Program, Int[Array, "starts kinks"]]:
    """The model as a QP, and the neuron of each hinge: -1 for one that only fills the array."""
    xp, scale, (starts, inputs) = namespace(x), objective.scale[..., None], x.shape
    network, layers, free = single((objective.network, cut.masks, objective.free))
    z, adjoints, masks = (flatten(values, x) for values in (cut.z, cut.adjoints, cut.masks))
    if inputs <= max(FEW_INPUTS, kinks + network.outputs) or not kinks:  # a pass for each input is the fewer passes
        jacobian, by_layer = tangents(network, layers, starts)
        slopes = flatten(by_layer, jacobian) * xp.broadcast_to(free, x.shape).T[..., None]
        neurons = _nearest(z, adjoints, sum(slope * slope for slope in slopes), kinks)
        normals = slopes[:, np.arange(starts)[:, None], neurons].transpose(1, 2, 0)
    else:
        neurons = _nearest(z, adjoints, flatten(squared_slopes(network, single(cut.z), free, 1e-3), x), kinks)
        normals = neuron_gradients(network, layers, neurons.T).transpose(1, 0, 2) * free[..., None, :]
        jacobian = output_jacobian(network, layers, starts)

    z, adjoints, masks = (xp.take_along_axis(values, neurons, axis=1) for values in (z, adjoints, masks))
    normals = normals.astype(x.dtype)
    length = xp.linalg.norm(normals, axis=2)
    matters = (adjoints * length > 1e-14 * scale) & (abs(z) < inputs**0.5 * length)  # else it is beyond the box
    weights = xp.where(matters, adjoints / scale, 0)
    slopes = weights[..., None] * normals
    program = feasible_steps(objective, x)._replace(
        linear=cut.gradient / scale - (masks[..., None] * slopes).sum(axis=1),
        slopes=slopes,
        offsets=weights * z,
        **curvature(objective, cut.output, jacobian, damping),
    )
    return program, xp.where(matters, neurons, -1)


def tangents(network: Network, masks: Sequence[Array], starts: int) -> Forward:
    """The derivatives of the outputs and of every z by each input, as `[inputs, starts, ...]`."""
    moved = push(network, np.eye(network.inputs, dtype=np.float32)[:, None], masks)
    return jax.tree.map(lambda each: namespace(each).broadcast_to(each, (len(each), starts, each.shape[2])), moved)


def output_jacobian(network: Network, masks: Sequence[Array], starts: int) -> Float[Array, "inputs starts outputs"]:
    """By a forward pass for each input, or a backward pass for each output where there are many inputs."""
    if network.inputs <= max(FEW_INPUTS, network.outputs):
        return tangents(network, masks, starts).output
    seeds = np.tile(np.eye(network.outputs, dtype=np.float32)[:, None], (1, starts, 1))
    return backward(network, seeds, lambda k, _: masks[k]).gradient.transpose(2, 1, 0)


def curvature(
    objective: Objective, output: Array, jacobian: Float[Array, "inputs starts outputs"], damping: Array
) -> dict[str, Any]:
    """JᵀHJ + ρI as the fields of a QP: the matrix itself with few inputs, and else its thinner root."""
    xp, (inputs, starts, outputs) = namespace(output), jacobian.shape
    jacobian = jacobian.astype(output.dtype) / xp.sqrt(objective.scale)[..., None]
    if inputs <= max(FEW_INPUTS, outputs):
        matrix = matmul(jacobian.transpose(1, 0, 2), objective.curvature(output, jacobian).transpose(1, 2, 0))
    else:
        axes = xp.broadcast_to(np.eye(outputs)[:, None], (outputs, starts, outputs))
        matrix = objective.curvature(output, axes).transpose(1, 0, 2)
    size = xp.trace(matrix, axis1=1, axis2=2)
    if inputs <= FEW_INPUTS:
        return {"hessian": matrix, "root": None, "damping": damping + 1e-12 * size}
    root = cholesky(matrix + (1e-12 * size + 1e-100)[:, None, None] * np.eye(matrix.shape[1])).transpose(0, 2, 1)
    return {"root": root if inputs <= outputs else matmul(root, jacobian.transpose(1, 2, 0)), "damping": damping}


def _nearest(z: Array, adjoints: Array, squares: Array, count: int) -> Int[Array, "starts count"]:
    """The convex neurons nearest their kinks, from the squares of their slopes."""
    xp = namespace(z)
    distance = xp.where((adjoints > 0) & (squares > 0), z * z / xp.where(squares > 0, squares, 1), np.inf)
    if not count:
        return xp.zeros((len(z), 0), np.int32)
    if xp is np:
        return np.argpartition(distance, count - 1, axis=1)[:, :count]
    return jax.lax.top_k(-distance.astype(np.float32), count)[1]
