"""The network around one point, as a function of the step s and of how far chosen neurons cross their kinks.

Let w_j be z_j, negated where neuron j is on, so that w_j <= 0 says "on its own side". Its ReLU exceeds the pattern's
linear map by the crossing e_j = relu(w_j). While all other neurons keep their sides, and as the loss is convex,

    w = start + on_step s + on_crossings e,        g(x + s) >= g(x) + gradient·s + adjoints·e.

`on_crossings` is strictly lower triangular. This is Griewank's abs-normal form, with ReLUs for absolute values.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ogojax.network.bounds import squared_slopes
from ogojax.network.passes import backward, by_layer, flatten, forward, push
from ogojax.optimality.verdict import KINK_DISTANCE
from ogojax.problem.objective import Objective

# Backward passes run together until their layers hold about this many values.
BLOCK_VALUES = 2**23
# A slope below this share of what it would be without cancellation is rounding noise.
CANCELLED = 1e-12


class Activations(NamedTuple):
    """What one forward pass says about a point of the unit box."""

    x: Float[np.ndarray, " inputs"]
    output: Float[np.ndarray, " outputs"]
    z: Float[np.ndarray, " neurons"]
    slopes: Float[np.ndarray, " neurons"]  # about |∇z|, and zero for a neuron that is constant around x

    @property
    def distances(self) -> Float[np.ndarray, " neurons"]:
        """How far each neuron is from its kink, in the unit box."""
        return np.divide(np.abs(self.z), self.slopes, out=np.full(len(self.z), np.inf), where=self.slopes > 0)


class AbsNormalForm(NamedTuple):
    """The formulas above. Each w_j and e_j is divided by its neuron's slope, which makes it a distance."""

    start: Float[np.ndarray, " chosen"]
    on_step: Float[np.ndarray, "chosen inputs"]
    on_crossings: Float[np.ndarray, "chosen chosen"]
    gradient: Float[np.ndarray, " inputs"]
    adjoints: Float[np.ndarray, " chosen"]


def activations_at(objective: Objective, x: np.ndarray, reach: float = KINK_DISTANCE) -> Activations:
    """`reach` is how far a neuron may be off and still count as able to switch on."""
    network = objective.network
    output, z = forward(network, x)
    return Activations(x, output, flatten(z, x), np.sqrt(flatten(squared_slopes(network, z, objective.free, reach), x)))


def abs_normal_form(objective: Objective, at: Activations, pattern: np.ndarray, chosen: np.ndarray) -> AbsNormalForm:
    """The model for the `chosen` neurons, in ascending order. `pattern` must be one that holds at the point."""
    network, slopes = objective.network, at.slopes[chosen]
    masks = by_layer(network, pattern * 1.0)
    gradient, adjoints, _ = backward(network, objective.seed(at.output), lambda k, _: masks[k])
    factors = np.where(pattern[chosen], -1.0, 1.0) / slopes
    on_step, on_neurons = neuron_rows(objective, pattern, chosen)
    return AbsNormalForm(
        factors * at.z[chosen],
        factors[:, None] * on_step,
        factors[:, None] * on_neurons * slopes,
        gradient,
        flatten(adjoints, at.x)[chosen] * slopes,
    )


def neuron_rows(objective: Objective, pattern: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of the chosen z under a pattern: by the inputs, and by the outputs of the chosen neurons."""
    network = objective.network
    masks = by_layer(network, pattern * 1.0)
    by_input, by_neuron = np.zeros((len(chosen), network.inputs)), np.zeros((len(chosen), len(chosen)))
    block = max(BLOCK_VALUES // sum(network.sizes), 1)
    for first in range(0, len(chosen), block):
        rows = slice(first, first + block)
        picked = 1.0 * (chosen[rows, None] == np.arange(network.neurons))
        seed = np.zeros((len(picked), network.outputs))
        by_input[rows], adjoints, _ = backward(network, seed, lambda k, _: masks[k], by_layer(network, picked))
        by_neuron[rows] = flatten(adjoints, seed)[:, chosen]
    return by_input, by_neuron


def path_slopes(objective: Objective, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope that each output, and each z, would have under the pattern if no two paths cancelled."""
    network, ones = objective.network, np.ones(objective.domain.inputs)
    output, z = push(jax.tree.map(np.square, network), ones, by_layer(network, pattern * 1.0))
    return np.sqrt(output), np.sqrt(flatten(z, ones))
