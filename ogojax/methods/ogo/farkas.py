"""Feasibility cuts from the paper's Farkas LP.

Let t be the neurons' outputs, so that z = U x + W t + b. A point x is in Y(N) if some t >= 0, zero outside N, has

    t_j - (U x + W t)_j  = b_j   for j in N        (multiplier π_j, free)
        - (U x + W t)_j >= b_j   for j outside N   (π_j >= 0).

Add these rows up with weights π, and let r = Uᵀπ:

    Σ over j in N of t_j (π - Wᵀπ)_j  >=  r·x + b·π.

Where (π - Wᵀπ)_j <= 0 for all j in N, the left side is never positive. So r·x + b·π <= 0 holds on all of Y(N). By
Farkas's lemma, each point outside Y(N) breaks one such cut, and the LP finds it by maximising r·x + b·π up to 1.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from ogojax.methods.ogo.subproblems import LP_TIME_LIMIT, LPFailure
from ogojax.network.graph import Network
from ogojax.network.passes import backward, by_layer, flatten, forward
from ogojax.numerics.lp import Outcome, solve_lp

BLOCK = 128


class Wiring(NamedTuple):
    """z = U x + W t + b, with sparse matrices."""

    on_inputs: sparse.csr_array  # U
    on_neurons: sparse.csr_array  # W
    bias: Float[np.ndarray, " neurons"]  # b


def wiring_of(network: Network) -> Wiring:
    """With every neuron off, a pass goes no further than the next ReLUs, and so reads off the direct weights."""
    neurons, origin = np.arange(network.neurons), np.zeros(network.inputs)
    off = by_layer(network, np.zeros(network.neurons))
    on_inputs, on_neurons = [], []
    for chosen in np.array_split(neurons, len(neurons) // BLOCK + 1):
        seed, picked = np.zeros((len(chosen), network.outputs)), by_layer(network, 1.0 * (chosen[:, None] == neurons))
        gradient, adjoints, _ = backward(network, seed, lambda k, _: off[k], picked)
        on_inputs.append(sparse.csr_array(gradient))
        on_neurons.append(sparse.csr_array(flatten(adjoints, seed)))
    bias = flatten(forward(network, origin, off).z, origin)
    return Wiring(sparse.vstack(on_inputs, format="csr"), sparse.vstack(on_neurons, format="csr"), bias)


def farkas_cut(wiring: Wiring, pattern: Bool[np.ndarray, " neurons"], x: np.ndarray) -> tuple[np.ndarray, float]:
    """r and d of a cut r·x + d <= 0 that holds on Y(N) and that this point, which is outside Y(N), breaks."""
    on_inputs, on_neurons, bias = wiring
    violation = on_inputs @ x + bias  # r·x + b·π = violation·π
    signs = sparse.csr_array(sparse.identity(len(bias)) - on_neurons.T)[np.flatnonzero(pattern)]
    result = solve_lp(
        -violation,
        np.where(pattern, -np.inf, 0),
        np.full(len(bias), np.inf),
        sparse.vstack([sparse.csr_array(violation[None]), signs]),
        np.append(1.0, np.zeros(signs.shape[0])),
        time_limit=LP_TIME_LIMIT,
    )
    if result.outcome is not Outcome.OPTIMAL or result.value > -0.5:  # the optimum is 1 outside Y(N), and 0 inside
        raise LPFailure("The Farkas LP found no cut.")
    slope, offset = on_inputs.T @ result.x, bias @ result.x
    size = np.linalg.norm(slope) or abs(offset)
    return slope / size, float(offset / size)
