"""How far each neuron can move: over a box, by intervals or by linear relaxation, and near one point.

Everything here works on NumPy arrays, and on JAX arrays under `jit`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ogojax.network.graph import Network, sweep
from ogojax.network.layers import Affine, Dense, Relu
from ogojax.network.passes import PerLayer
from ogojax.numerics.arrays import Array, matmul, namespace

# The line below a ReLU is z where high > -low · TIE, and else 0. With 1 in its place, rounding would decide on every
# symmetric box, and a checker that rounds otherwise would draw the other line.
TIE = 1.0001234


class Interval(NamedTuple):
    lower: Array
    upper: Array


def interval_bounds(network: Network, lower: Array, upper: Array) -> tuple[tuple[Interval, ...], Interval]:
    """Bounds on each ReLU layer's z, and on the output, that hold for every input in the box."""
    found: list[Interval] = []

    def at_affine(layer: Affine, *sources: Interval) -> Interval:
        centre = layer.apply(*((high + low) / 2 for low, high in sources))
        radius = jax.tree.map(abs, layer).linear(*((high - low) / 2 for low, high in sources))
        return Interval(centre - radius, centre + radius)

    def at_kink(_: int, z: Interval) -> Interval:
        found.append(z)
        return Interval(*(namespace(end).maximum(end, 0) for end in z))

    output = sweep(network, Interval(lower, upper), at_kink, at_affine)
    return tuple(found), output


class Enclosure(NamedTuple):
    """A value lies within `error + t · skew` of `centre + t · slopes`, where t in [-1, 1] is the place in the box."""

    centre: Float[Array, "boxes size"]
    slopes: Float[Array, "inputs boxes size"]
    error: Float[Array, "boxes size"]
    skew: Float[Array, "inputs boxes size"]
    size: Float[Array, "boxes size"]  # bounds the terms that were summed since the last ReLU, and so their rounding

    @property
    def interval(self) -> Interval:
        fall, rise = (self.error + leading_sum(abs(self.slopes + sign * self.skew)) for sign in (-1, 1))
        return Interval(self.centre - fall, self.centre + rise)

    @property
    def radius(self) -> Float[Array, "boxes size"]:
        return self.error + leading_sum(abs(self.slopes))


class Relaxation(NamedTuple):
    """A layer of ReLUs between two lines: `below · z <= relu(z) <= chord · z + lift` for `low <= z <= high`."""

    z: Enclosure
    low: Float[Array, "boxes width"]
    high: Float[Array, "boxes width"]
    below: Float[Array, "boxes width"]  # any slope in [0, 1] is valid; this one leaves the least area
    chord: Float[Array, "boxes width"]
    lift: Float[Array, "boxes width"]  # above 0 just where the neuron is unstable: low < 0 < high
    centre: Float[Array, "boxes width"]  # of the enclosure of relu(z)
    rounding: Float[Array, "boxes width"]  # how far rounding may have moved z
    refined: Int[Array, "chosen boxes"]  # the neurons that got a backward pass


def relative_rounding(network: Network) -> float:
    """The error of a sum in float64, as a share of the sum of its terms' sizes (Higham, 2002, section 3.1).

    No sum here has more terms than the network has values. The factor covers the few sums that each term enters.
    """
    return 4 * float(np.finfo(np.float64).eps) * (sum(network.sizes) + 4 * len(network.sizes))


def linear_bounds(
    network: Network, boxes: Interval, known: Sequence[Interval], refine: int
) -> tuple[list[Relaxation], Enclosure]:
    """Bounds on every z in each of the `[boxes, inputs]`, at the points where z also keeps the `known` bounds.

    One forward pass carries a linear function below and one above each value. In each layer, the `refine` neurons
    whose relaxation would be loosest also get a backward pass (CROWN; Zhang and others, 2018). The arrays must be
    float64, and the bounds allow for its rounding.
    """
    xp, relative = namespace(boxes.lower), relative_rounding(network)
    half, layers = (boxes.upper - boxes.lower) / 2, list[Relaxation]()
    places = [source[0] for layer, source in zip(network.layers, network.sources, strict=True) if type(layer) is Relu]

    def at_affine(layer: Affine, *sources: Enclosure) -> Enclosure:
        (centres, slopes, errors, skews, sizes), positive = zip(*sources, strict=True), jax.tree.map(abs, layer)
        middle = layer.apply(*centres), layer.linear(*slopes)
        return Enclosure(*middle, positive.linear(*errors), positive.linear(*skews), positive.apply(*sizes))

    def at_kink(k: int, z: Enclosure) -> Enclosure:
        rounding = relative * z.size
        z = z._replace(error=z.error + rounding)
        least, most = z.interval
        low, high = xp.maximum(known[k].lower, least), xp.minimum(known[k].upper, most)
        # Up to the second layer, a backward pass would give what the forward pass gave.
        chosen = _largest(xp.minimum(-low, high), min(refine, low.shape[-1]) if k > 1 else 0)
        if len(chosen):
            place, rows = _rows_of(network, places[k], chosen)
            slopes, constant, _ = substitute(network, place, xp.stack([rows, -rows]), layers)
            falls = constant - inner(abs(slopes), half)
            fall, rise = (_scattered(side, chosen, low.shape[-1]) - rounding for side in falls)
            low, high = xp.maximum(low, z.centre + fall), xp.minimum(high, z.centre - rise)
        unstable = (low < 0) & (high > 0)
        chord = xp.where(unstable, high / xp.where(unstable, high - low, 1), high > 0)
        below, lift = xp.where(unstable, high > -low * TIE, chord), xp.where(unstable, -low * chord, 0)
        mean, apart = (chord + below) / 2, (chord - below) / 2
        centre, error = mean * z.centre + apart * z.error + lift / 2, apart * z.centre + mean * z.error + lift / 2
        layers.append(Relaxation(z, low, high, below, chord, lift, centre, rounding, chosen))
        size = xp.where(high > 0, xp.maximum(abs(least), abs(most)), 0)
        return Enclosure(centre, mean * z.slopes + apart * z.skew, error, apart * z.slopes + mean * z.skew, size)

    slopes, size = xp.eye(network.inputs)[:, None] * half, xp.maximum(abs(boxes.lower), abs(boxes.upper))
    x = Enclosure((boxes.lower + boxes.upper) / 2, slopes, 0 * half, 0 * slopes, size)
    output = sweep(network, x, at_kink, at_affine)
    return layers, output


def substitute(
    network: Network,
    place: int,
    rows: Float[Array, "*rows boxes size"],
    layers: Sequence[Relaxation],
    multipliers: Sequence[Array] | None = None,
) -> tuple[Float[Array, "*rows boxes inputs"], Float[Array, "*rows boxes"], PerLayer]:
    """Replace each ReLU by one of its lines, from the network's value number `place` back to the inputs.

    With every value measured from the centre of its enclosure, `rows · value + Σ multipliers · z` is at least
    `slopes · x + constant`. Gives the slopes, the constant, and the adjoint λ of each ReLU layer that was passed.
    """
    xp = namespace(rows, *jax.tree.leaves(layers[:1]))
    arrived, adjoints = {place: rows}, []
    terms: dict[int, Array] = {}  # by width: XLA sums along an axis slowly, so equal layers share one sum
    k = sum(isinstance(layer, Relu) for layer in network.layers[:place])
    for index in reversed(range(place)):
        layer, adjoint = network.layers[index], arrived.pop(index + 1, None)
        k -= isinstance(layer, Relu)
        if adjoint is None:
            continue
        if isinstance(layer, Relu):
            z, _, high, below, chord, lift, centre, rounding, _ = layers[k]
            rounding = xp.where(high > 0, rounding, 0)
            under, over = below * z.centre - centre - rounding, chord * z.centre + lift - centre + rounding
            if xp is np:  # `where` and temporary arrays are slow in NumPy
                positive = np.maximum(adjoint, 0)
                term = (inner(adjoint, over) + inner(positive, under - over))[..., None]
                passed = adjoint * chord + positive * (below - chord)
            else:
                term, passed = (adjoint * xp.where(adjoint > 0, *line) for line in ((under, over), (below, chord)))
            terms[term.shape[-1]] = terms.get(term.shape[-1], 0) + term
            shares: tuple[Array, ...] = (passed if multipliers is None else passed + multipliers[k],)
            adjoints.append(adjoint)
        else:
            shares = layer.transpose(adjoint)
        for source, share in zip(network.sources[index], shares, strict=True):
            arrived[source] = arrived[source] + share if source in arrived else share
    constant = sum(
        (matmul(term, np.ones((width, 1)))[..., 0] for width, term in terms.items()), xp.zeros(rows.shape[:-1])
    )
    return arrived[0], constant, tuple(reversed(adjoints))


def inner(left: Array, right: Array) -> Array:
    """The inner product along the last axis."""
    if namespace(left, right) is np:
        return np.einsum("...i,...i->...", left, right)
    return (left * right).sum(axis=-1)


def leading_sum(array: Array) -> Array:
    """The sum along the first axis. XLA fuses a few additions into one loop, which is faster than its reduction."""
    return array.sum(axis=0) if namespace(array) is np or len(array) > 32 else sum(array)


def _rows_of(network: Network, place: int, chosen: Int[Array, "chosen boxes"]) -> tuple[int, Array]:
    """These elements of a value as rows on a value. After a dense layer they are its weights, which saves a product."""
    xp, layer = namespace(chosen), network.layers[place - 1]
    if isinstance(layer, Dense) and len(layer.weight) == network.sizes[place]:
        return network.sources[place - 1][0], xp.asarray(layer.weight)[chosen]
    return place, xp.where(chosen[..., None] == xp.arange(network.sizes[place]), 1.0, 0.0)


def _largest(scores: Float[Array, "boxes width"], count: int) -> Int[Array, "count boxes"]:
    if not count:
        return np.zeros((0, len(scores)), np.int32)
    if namespace(scores) is np:
        return np.argsort(-scores, axis=-1)[:, :count].T
    return jax.lax.top_k(scores.astype(np.float32), count)[1].T  # XLA has a fast kernel for float32 alone


def _scattered(values: Float[Array, "chosen boxes"], chosen: Int[Array, "chosen boxes"], width: int) -> Array:
    """`[boxes, width]`, with minus infinity for the neurons that are not chosen."""
    xp, boxes = namespace(values), np.arange(values.shape[1])
    full = xp.full((len(boxes), width), -np.inf)
    if xp is not np:
        return full.at[boxes, chosen].set(values, unique_indices=True, mode="promise_in_bounds")
    full[boxes, chosen] = values
    return full


def squared_slopes(network: Network, z: PerLayer, widths: Array, reach: float) -> PerLayer:
    """An estimate of |∇z|² for every neuron, in one pass: the sum over paths of the squared products of weights.

    `widths` scales the inputs. A path counts unless it runs through a neuron that is off by more than `reach` times
    its own slope. The estimate is exact in the first layer, follows any rescaling of a neuron, and is zero only for a
    neuron that is constant around the point.
    """
    found: list[Array] = []

    def at_kink(k: int, square: Array) -> Array:
        found.append(square)
        return square * ((z[k] >= 0) | (z[k] ** 2 <= reach**2 * square))

    sweep(network, widths**2, at_kink, lambda layer, *squares: jax.tree.map(lambda w: w * w, layer).linear(*squares))
    return tuple(found)
