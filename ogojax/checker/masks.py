"""Verify certificates against the weights. This needs NumPy alone, and shares no code with the solvers.

The claim: no feasible point that keeps the *held* neurons on their sides has a loss below loss(x) - gap.

1. The loss is convex, so it lies above a tangent at the output of x. Adding price · (left side - bound) for each
   constraint only lowers that tangent at feasible points.
2. Write each ReLU as θ z + e, where θ is its mask in [0, 1], so that e = relu(z) - θ z >= 0. One backward pass turns
   the tangent into d · (input) + Σ λ e + a constant.
3. From x, the first term can fall no further than to a corner of the box. With λ >= 0, λ e can fall only to 0.
   With λ < 0, a neuron that is off its kink, and whose mask is its side, is held: its e stays 0.
   Any other λ e can fall no further than interval bounds on z allow.

The gap is the sum of these falls, or the loss's height above its floor if that is less.

A leaf of a proof by patterns also keeps some neurons on given sides. Their e is then 0, and side · z >= 0 is one more
constraint with a price.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ogojax.checker.patterns import covers

# As distances in the box scaled to [0, 1], with a factor of 2 for rounding against the solver's own limits.
ON_KINK, BEYOND_ROW = 0.5e-7, 2e-9
BEYOND_CONSTRAINT = 2e-7  # of an output constraint's spread over the domain


class Check(NamedTuple):
    """A row for each point: whether it `passed`, the checker's own `gap` and `loss`, and the `reason` for a failure."""

    passed: np.ndarray
    gap: np.ndarray
    loss: np.ndarray
    reason: np.ndarray


class Bound(NamedTuple):
    """What one forward and one backward pass say about each point."""

    y: np.ndarray
    loss: np.ndarray
    floor: Any
    gap: np.ndarray
    gradient: np.ndarray  # d
    residual: np.ndarray  # left side less right side, of the equalities, the inequalities and the output constraints
    in_box: np.ndarray
    on_rows: np.ndarray
    on_constraints: np.ndarray


@np.errstate(all="ignore")  # a NaN fails every comparison
def check(
    structure: dict[str, Any],
    arrays: Any,
    x: Any,
    masks: Any,
    prices: Any,
    tol: Any,
    *,
    loss: Any = None,
    target: Any = None,
    function: Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]] | None = None,
    bounds: Any = None,
    patterns: Any = None,
) -> Check:
    """Check points `[starts, inputs]`, with masks and prices as `Solution` holds them, on `plain_problem`'s data.

    Args:
        loss: the losses claimed, to be compared with the true ones.
        target: the number of each point's target. By default row i has target i, cyclically.
        function: for a `Convex` loss, from one output and one target to the value and the gradient.
        bounds: `(lower, upper)`, the box of each point. The claim is then about the domain within it.
        patterns: `Solution.patterns`, or one point's `Certificate.patterns`. Such a proof stands in for the masks.
    """
    if isinstance(patterns, tuple):  # one proof, whose first leaf has the shapes that are wanted here
        masks, prices, patterns = patterns[0][0], patterns[1][0], [patterns]
    if masks is None:
        raise ValueError("There are no masks to check: they were left out, or the proof is by patterns. Pass those.")
    x, masks, prices = (np.atleast_2d(np.asarray(part, np.float64)) for part in (x, masks, prices))
    target = np.arange(len(x)) % len(arrays["target_low"]) if target is None else np.broadcast_to(target, len(x))
    found = bound(structure, arrays, x, masks, prices, target=target, function=function, bounds=bounds)
    gap, complete, first_inequality = found.gap, np.ones(len(x), bool), len(arrays["b_eq"])
    in_range, signed = ((masks >= 0) & (masks <= 1)).all(axis=1), (prices[:, first_inequality:] >= 0).all(axis=1)
    for row, proof in enumerate(() if patterns is None else patterns):
        if proof is not None:
            masks, prices, sides, multipliers = (np.asarray(part, np.float64) for part in proof)
            box = bounds and [np.broadcast_to(end, x.shape)[row] for end in bounds]
            own: dict[str, Any] = {"target": np.full(len(sides), target[row]), "function": function, "bounds": box}
            leaves = bound(structure, arrays, x[[row] * len(sides)], masks, prices, **own, branch=(sides, multipliers))
            gap[row], complete[row] = leaves.gap.max(initial=0), covers(sides)
            in_range[row] = ((masks >= 0) & (masks <= 1)).all()
            signed[row] = (prices[:, first_inequality:] >= 0).all() and (multipliers >= 0).all()
    true = found.loss
    tests = {
        "The point is outside the bounds.": found.in_box,
        "The point breaks a constraint.": found.on_rows & found.on_constraints,
        "A mask is outside [0, 1].": in_range,
        "An inequality has a negative price.": signed,
        "The proof leaves out some patterns.": complete,
        "The loss is not the one claimed.": np.isclose(
            true, true if loss is None else loss, 1e-9, 1e-3 * np.asarray(tol)
        ),
        "The gap is above the tolerance.": np.isfinite(true) & (gap <= np.asarray(tol) * (1 + 1e-6)),
    }
    reason = np.select([~met for met in tests.values()], list(tests), "")
    return Check(reason == "", gap, true, reason)


def box_within(arrays: Any, bounds: Any) -> tuple[np.ndarray, np.ndarray]:
    """The domain's bounds, cut to each point's own."""
    lower, upper = (-np.inf, np.inf) if bounds is None else bounds
    return np.maximum(arrays["lower"], lower), np.minimum(arrays["upper"], upper)


def bound(
    structure: dict[str, Any],
    arrays: Any,
    x: np.ndarray,
    masks: np.ndarray | None = None,
    prices: np.ndarray | None = None,
    *,
    target: np.ndarray,
    function: Any,
    bounds: Any,
    branch: tuple[np.ndarray, np.ndarray] | None = None,
) -> Bound:
    """The three steps above. Without masks, each neuron's is its side. A `branch` holds sides and their prices."""
    layers, width, (lower, upper) = structure["layers"], arrays["upper"] - arrays["lower"], box_within(arrays, bounds)
    A, b = np.vstack([arrays["A_eq"], arrays["A_ub"]]), np.append(arrays["b_eq"], arrays["b_ub"])
    on_x, on_y, limit = (arrays[f"constraint_{name}"] for name in ("on_inputs", "on_outputs", "bound"))
    neurons = sum(layer["size"] for layer in layers if layer["type"] == "Relu")
    hinges = 2 * on_y.shape[1] * (structure["loss"] == "Absolute")
    wanted = tuple((len(x), size) for size in (len(width), neurons + hinges, len(b) + len(limit)))
    prices = np.zeros(wanted[2]) if prices is None else prices
    if (shapes := (x.shape, wanted[1] if masks is None else masks.shape, prices.shape)) != wanted:
        raise ValueError(f"x, masks and prices have shapes {shapes}. Give {wanted}.")

    # Forward: each value at x, its interval over the box, and its squared slope, which is 0 where it is constant.
    values = [(x, np.atleast_2d(lower), np.atleast_2d(upper), np.broadcast_to(width**2 * (upper > lower), x.shape))]
    maps = [None if layer["type"] == "Relu" else _affine(k, layer, arrays) for k, layer in enumerate(layers)]
    for layer, affine in zip(layers, maps, strict=True):
        z, low, high, square = map(np.hstack, zip(*(values[source] for source in layer["sources"]), strict=True))
        if affine is None:
            live = (z >= 0) | (z**2 <= ON_KINK**2 * square)
            values.append((np.maximum(z, 0), np.maximum(low, 0), np.maximum(high, 0), square * live))
        else:
            weight, offset, times, _ = affine
            centre, radius = times(weight, (high + low) / 2) + offset, times(np.abs(weight), (high - low) / 2)
            values.append((times(weight, z) + offset, centre - radius, centre + radius, times(weight**2, square)))
    y = values[-1][0]

    # Step 1.
    signs = np.hstack([y > arrays["target_high"][target], y < arrays["target_low"][target]]) * 1.0
    of_loss = signs if masks is None else masks[:, neurons:]
    true, slope, gap, floor = _tangent(structure["loss"], arrays, y, target, of_loss, function)
    residual = np.hstack([x @ A.T - b, x @ on_x.T + y @ on_y.T - limit])
    gap = gap + np.maximum(-prices * residual, 0).sum(axis=1)  # lying just beyond a row earns no credit
    adjoints = [np.zeros_like(value[0]) for value in values]
    adjoints[0] += prices @ np.vstack([A, on_x])
    adjoints[-1] += slope + prices[:, len(b) :] @ on_y

    # Steps 2 and 3, backward.
    for k in reversed(range(len(layers))):
        adjoint, sources = adjoints[k + 1], layers[k]["sources"]
        if (affine := maps[k]) is None:
            z, low, high, square = values[sources[0]]
            neurons -= z.shape[1]
            own = slice(neurons, neurons + z.shape[1])
            mask, side, price = (z > 0) * 1.0 if masks is None else masks[:, own], np.zeros(()), np.zeros(())
            if branch is not None:
                side, price = np.sign(branch[0][:, own]), branch[1][:, own]
                mask = np.where(side == 0, mask, side > 0)
            e, e_low, e_high = (np.maximum(end, 0) - mask * end for end in (z, low, high))
            held = (e == 0) & ((mask == 0) | (mask == 1)) & ((z**2 > ON_KINK**2 * square) | (square == 0))
            worst = np.where((adjoint >= 0) | held | (side != 0), 0, np.maximum(e_low, e_high))
            gap += (adjoint * (e - worst) + price * side * z).sum(axis=1)
            passed = adjoint * mask - price * side
        else:
            passed = affine[3](affine[0], adjoint)
        for source in sources:
            share, passed = np.hsplit(passed, [adjoints[source].shape[1]])
            adjoints[source] += share
    gap += np.maximum(adjoints[0] * (x - lower), adjoints[0] * (x - upper)).sum(axis=1)
    gap = np.maximum(np.minimum(gap, true - floor), 0)

    lengths, terms = np.linalg.norm(A * width, axis=1), np.abs(A) @ np.abs(arrays["lower"]) + np.abs(b)
    excess = np.where(np.arange(len(b)) < len(arrays["b_eq"]), np.abs(residual[:, : len(b)]), residual[:, : len(b)])
    on_rows = (excess <= BEYOND_ROW * np.where(lengths > 0, lengths, terms) + 1e-15 * terms).all(axis=1)
    on_constraints = (residual[:, len(b) :] <= BEYOND_CONSTRAINT * arrays["constraint_spread"]).all(axis=1)
    in_box = np.asarray(((x >= lower) & (x <= upper)).all(axis=1))
    return Bound(y, true, floor, gap, adjoints[0], residual, in_box, on_rows, on_constraints)


def _tangent(name: str, arrays: Any, y: np.ndarray, target: np.ndarray, hinges: Any, function: Any) -> Any:
    """The loss at y, the slope of a plane below the loss, how far below it that plane is at y, and the loss's floor."""
    low, high = arrays["target_low"][target], arrays["target_high"][target]
    miss = y - np.clip(y, low, high)
    if name == "Squares":
        return miss**2 @ arrays["loss_weights"], 2 * miss * arrays["loss_weights"], 0, 0
    if name == "Linear":
        return y @ arrays["loss_weights"], arrays["loss_weights"], 0, -np.inf
    if name == "Absolute":  # |miss| = relu(y - high) + relu(low - y), and relu(z) >= θ z
        weights, (above, below) = arrays["loss_weights"], np.hsplit(hinges * np.isfinite(np.hstack([high, low])), 2)
        plane = np.where(above > 0, above * (y - high), 0) + np.where(below > 0, below * (low - y), 0)
        return np.abs(miss) @ weights, (above - below) * weights, (np.abs(miss) - plane) @ weights, 0
    if name == "CrossEntropy":
        shifted = y - y.max(axis=1, keepdims=True)  # a large offset common to all logits would round the sum
        logs = shifted - np.logaddexp.reduce(shifted, axis=1, keepdims=True)
        return _divergence(low, logs), np.exp(logs) - low, 0, 0
    if name == "BinaryCrossEntropy":
        logs, other_logs = -np.logaddexp(0, -y), -np.logaddexp(0, y)
        return _divergence(low, logs) + _divergence(1 - low, other_logs), np.exp(logs) - low, 0, 0
    if name != "Convex" or function is None:
        raise ValueError(f"The loss {name} cannot be checked from stored data. A Convex loss needs its `function`.")
    true, slope = zip(*map(function, y, low), strict=True)
    return np.array(true, np.float64), np.array(slope, np.float64), 0, arrays["loss_floor"]


def _divergence(wanted: np.ndarray, logs: np.ndarray) -> np.ndarray:
    return np.where(wanted > 0, wanted * (np.log(wanted) - logs), 0).sum(axis=1)


def _affine(k: int, layer: dict[str, Any], arrays: Any) -> tuple[Any, Any, Callable[..., Any], Callable[..., Any]]:
    """A layer on its sources, end to end: weights, offset, and products of (weights, rows) plain and transposed."""
    kind, size = layer["type"], layer["size"]
    if kind == "Dense":  # a longer value is a run of vectors
        weight = arrays[f"layer{k}_weight"]
        return weight, np.tile(arrays[f"layer{k}_bias"], size // len(weight)), _dense, lambda w, v: _dense(w.T, v)
    # The others are sparse matrices: element `to` gets `weight` times element `of`.
    to = of = np.arange(size)
    weight, offset = np.ones(1), np.zeros(1)
    if kind == "Scale":
        weight, offset = arrays[f"layer{k}_factor"], arrays[f"layer{k}_offset"]
    elif kind == "Gather":
        of = arrays[f"layer{k}_indices"]
    elif kind == "Add":
        to, of = np.tile(to, 2), np.arange(2 * size)
    elif kind == "Convolution":
        to, of, weight = _convolution(layer, arrays[f"layer{k}_kernel"])
        offset = np.repeat(arrays[f"layer{k}_bias"], size // layer["output_shape"][0])
    elif kind != "Concatenate":
        raise ValueError(f"Layer {k} has the unknown type {kind!r}.")
    return weight, offset, _sparse(to, of, size), _sparse(of, to, layer["source_size"])


def _dense(weight: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (rows.reshape(-1, weight.shape[1]) @ weight.T).reshape(
        len(rows), rows.shape[1] // weight.shape[1] * len(weight)
    )


def _sparse(to: np.ndarray, of: np.ndarray, size: int) -> Callable[..., np.ndarray]:
    return lambda weight, rows: np.reshape([np.bincount(to, weight * row[of], size) for row in rows], (-1, size))


def _convolution(layer: dict[str, Any], kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One entry for each output element and kernel weight that meet an input element, and not padding."""
    channels, *space = layer["output_shape"]
    channel, within, *grid = np.ogrid[tuple(slice(length) for length in (*kernel.shape, *space))]
    window, place = grid[: len(space)], grid[len(space) :]
    to, of, real = channel, channel // (channels // layer["groups"]) * kernel.shape[1] + within, np.array(True)
    for axis, length in enumerate(layer["input_shape"][1:]):
        spot = place[axis] * layer["strides"][axis] + window[axis] * layer["dilation"][axis] - layer["padding"][axis][0]
        spot, between = np.divmod(spot, layer["input_dilation"][axis])
        real = real & (between == 0) & (spot >= 0) & (spot < length)
        to, of = to * space[axis] + place[axis], of * length + spot
    to, of, weight, real = np.broadcast_arrays(to, of, kernel.reshape(kernel.shape + (1,) * len(space)), real)
    return to[real], of[real], weight[real]
