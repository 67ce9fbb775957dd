"""Verify a global proof against the weights. This file needs NumPy alone, and shares no code with the search.

A proof is a tree. The root is the domain. A node has a box of inputs and bounds on every neuron's z, and:

1. tightens the neurons' bounds, by linear functions below and above each value;
2. bounds the loss: lines replace the ReLUs, a tangent replaces the loss, and each row is added times its price.
   The stored slopes and prices are forced into their ranges, so no choice of them can make the bound false;
3. may cut slabs off its box, each of which counts with its own bound;
4. is a leaf, or splits one input or neuron in two.

The boxes of the halves are derived here, not read, so they cover their parent. A half that never appears counts
with its parent's bound. The least of all these bounds is what the tree proves. Every sum is widened by a bound on
its rounding error: `relative` times the sum of its terms' sizes.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ogojax.checker.masks import BEYOND_CONSTRAINT, _affine, _tangent

TIE = 1.0001234  # the line below a ReLU is z where high > -low · TIE, and else 0
BLOCK_VALUES, LARGEST_MATRIX = 2**17, 2**20


class FalseProofError(ValueError):
    """The tree is malformed, or a node claims more than its data give."""


class _Map(NamedTuple):
    """An affine layer: its products with rows, plain, with every weight made positive, and transposed."""

    offset: np.ndarray
    times: Callable[[np.ndarray], np.ndarray]
    positive: Callable[[np.ndarray], np.ndarray]
    transposed: Callable[[np.ndarray], np.ndarray]
    matrix: np.ndarray | None = None  # if it is small


class _Lines(NamedTuple):
    """A layer of ReLUs, relaxed for `low <= z <= high`."""

    z: np.ndarray  # the centre of z
    low: np.ndarray
    high: np.ndarray
    below: np.ndarray  # relu(z) >= below · z
    chord: np.ndarray  # relu(z) <= chord · z + lift
    lift: np.ndarray
    h: np.ndarray  # the centre of relu(z)
    rounding: np.ndarray


def proved_bound(
    structure: dict[str, Any], arrays: Any, chunks: Iterable[Mapping[str, np.ndarray]], function: Any = None
) -> float:
    """The loss that no feasible point goes below, according to this tree. Infinity means that no point is feasible.

    Args:
        structure, arrays: the problem, as `ogojax.bounding.proof.statement` gives it.
        chunks: the stored nodes.
        function: for a `Convex` loss, from one output and one target to the value and the gradient.
    """
    problem = _Problem(structure, arrays, function)
    arrays, free = problem.arrays, np.full(sum(problem.widths), np.inf)
    # For each half that is still to come: its parent's bound and split, then its lower and upper ends.
    waiting = {-1: np.concatenate([[problem.floor, -1, 0], arrays["lower"], -free, arrays["upper"], free])}
    least, count = np.inf, 0
    block = 1 + BLOCK_VALUES // (max(6, problem.inputs) * sum(problem.sizes))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as workers:
        for batch in _batches(chunks, problem):
            try:
                batch["parent"] = np.array([waiting.pop(name) for name in batch["name"].tolist()])
            except KeyError:
                raise FalseProofError(f"A node from number {count} on is no half of an earlier split.") from None
            firsts = range(0, len(batch["name"]), block)
            blocks = [{key: column[first : first + block] for key, column in batch.items()} for first in firsts]
            states, slabs = map(np.concatenate, zip(*workers.map(problem.replay, blocks), strict=True))
            for node in np.flatnonzero(~(states[:, 0] >= batch["bound"]))[:1]:
                found, claimed = states[node, 0], batch["bound"][node]
                raise FalseProofError(f"Node {count + node} claims the bound {claimed:.9g}, but has {found:.9g}.")
            least = min(least, slabs.min(), states[states[:, 1] < 0, 0].min(initial=np.inf))
            for node in np.flatnonzero(states[:, 1] >= 0).tolist():
                waiting[2 * (count + node)] = waiting[2 * (count + node) + 1] = states[node].copy()
            count += len(states)
    return float(min([least, *(state[0] for state in waiting.values())]))


@np.errstate(all="ignore")
def checked_loss(structure: dict[str, Any], arrays: Any, x: np.ndarray, function: Any = None) -> float:
    """The loss at a point, which must be feasible."""
    problem = _Problem(structure, arrays, function)
    arrays, x = problem.arrays, exactly("point", x, np.float64, problem.inputs)
    values = [x[None]]
    for k, layer in enumerate(problem.layers):
        z = np.hstack([values[source] for source in layer["sources"]])
        values.append(problem.maps[k].times(z) + problem.maps[k].offset if k in problem.maps else np.maximum(z, 0))
    y, rows = values[-1], problem.constraints - len(spread := arrays["constraint_spread"])
    residuals = (problem.on_x @ x + problem.on_y @ y[0] - problem.bound)[: problem.constraints]
    met = residuals <= np.append(1e-15 * abs(problem.on_x[:rows]) @ abs(x), BEYOND_CONSTRAINT * spread)
    inside = (arrays["lower"] <= x) & (x <= arrays["upper"])
    if not (met.all() and inside.all()) or problem.allowed(x[None].copy(), x[None].copy()).any():
        raise FalseProofError("Its point is not feasible.")
    target, hinges = np.array([structure["target"]]), np.zeros((1, 2 * y.size))
    return float(_tangent(problem.loss, arrays, y, target, hinges, function)[0][0])


def exactly(name: str, array: Any, dtype: type, *shape: int) -> np.ndarray:
    """The array in this type, if it has this shape, where -1 is any length.

    Broadcasting would shift a node's numbers into other places, and the allowance for rounding is that of float64.
    """
    array = np.asarray(array)
    fits = array.ndim == len(shape) and all(want in (-1, has) for want, has in zip(shape, array.shape, strict=True))
    if not (fits and np.can_cast(array.dtype, dtype)):
        raise FalseProofError(f"Its {name} has the wrong shape or type: {array.shape}, {array.dtype}.")
    return array.astype(dtype, copy=False)


def _batches(chunks: Iterable[Mapping[str, np.ndarray]], problem: "_Problem") -> Iterator[dict[str, np.ndarray]]:
    neurons, inputs = sum(problem.widths), problem.inputs
    floats: dict[str, tuple[int, ...]] = {"bound": (), "at": (), "lower": (inputs,), "upper": (inputs,)}
    floats |= {"prices": problem.bound.shape, "touch": (problem.sizes[-1],)}
    wholes = {"name": (), "variable": ()} | {f"refined{k}": (-1,) for k in range(len(problem.widths))}
    kinds: list[Any] = [(np.float64, floats), (np.int64, wholes), (bool, {"with_loss": ()})]
    for stored in chunks:
        sizes = exactly("batches", stored["batches"], np.int64, -1)
        if (sizes < 0).any():
            raise FalseProofError("A batch has a negative number of nodes.")
        ends, count = np.cumsum(sizes), int(sizes.sum())
        chunk = {
            name: exactly(f"column {name}", stored[name], dtype, count, *shape)
            for dtype, shapes in kinds
            for name, shape in shapes.items()
        }
        bits = exactly("column used", stored["used"], np.uint8, count, (neurons + 7) // 8)
        used, chunk["neurons"] = np.unpackbits(bits, axis=1, count=neurons) > 0, np.zeros((count, neurons))
        chunk["neurons"][used] = exactly("column neurons", stored["neurons"], np.float64, used.sum())
        for first, end in zip([0, *ends], ends, strict=False):
            yield {key: column[first:end] for key, column in chunk.items()}


def _in_float64(structure: dict[str, Any], stored: Any, outputs: int) -> dict[str, np.ndarray]:
    """The problem's arrays. All but the layers' have a shape that follows from the network's sizes."""
    inputs, (eq, ub, rows) = structure["inputs"], (len(stored[name]) for name in ("b_eq", "b_ub", "constraint_bound"))
    shapes: dict[str, tuple[int, ...]] = {
        "lower": (inputs,),
        "upper": (inputs,),
        "A_eq": (eq, inputs),
        "A_ub": (ub, inputs),
        "b_eq": (eq,),
    }
    shapes |= {"b_ub": (ub,), "row_slack": (eq + ub,), "constraint_bound": (rows,), "constraint_spread": (rows,)}
    shapes |= {"constraint_on_inputs": (rows, inputs), "constraint_on_outputs": (rows, outputs)}
    shapes |= {"target_low": (-1, outputs), "target_high": (-1, outputs), "loss_weights": (outputs,), "loss_floor": ()}
    if structure["target"] not in range(len(stored["target_low"])):
        raise FalseProofError("Its target does not exist.")
    return {
        name: exactly(name, array, np.int64 if name.endswith("_indices") else float, *shapes.get(name, array.shape))
        for name, array in stored.items()
        if name != "property"
    }


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", left, right)


def _times(rows: np.ndarray, product: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return (result := product(rows.reshape(-1, rows.shape[-1]))).reshape(*rows.shape[:-1], result.shape[-1])


class _Problem:
    def __init__(self, structure: dict[str, Any], arrays: Any, function: Any) -> None:
        self.structure, self.function = structure, function
        self.layers, self.inputs, self.loss = structure["layers"], structure["inputs"], structure["loss"]
        self.sizes = [self.inputs, *(layer["size"] for layer in self.layers)]
        self.widths = [layer["size"] for layer in self.layers if layer["type"] == "Relu"]
        self.arrays = arrays = _in_float64(structure, arrays, self.sizes[-1])
        self.relative = 4 * 2.0**-52 * (sum(self.sizes) + 4 * len(self.sizes))
        self.floor = {"Linear": -np.inf, "Convex": arrays.get("loss_floor")}.get(self.loss, 0.0)
        self.maps = {k: self.affine(k, layer) for k, layer in enumerate(self.layers) if layer["type"] != "Relu"}
        # Rows `on_x x + on_y y <= bound`: the constraints, an equality as two; then the sides of an L1 loss's terms.
        A, b = (np.concatenate([-arrays[f"{v}_eq"], arrays[f"{v}_eq"], arrays[f"{v}_ub"]]) for v in "Ab")
        slack = np.maximum(np.append(arrays["row_slack"][: len(arrays["b_eq"])], arrays["row_slack"]), 0)
        ends = np.append(arrays["target_high"][structure["target"]], -arrays["target_low"][structure["target"]])
        kept, outputs = np.flatnonzero(np.isfinite(ends) & (self.loss == "Absolute")), self.sizes[-1]
        sides = (np.arange(outputs) == kept[:, None] % outputs) * np.where(kept < outputs, 1.0, -1.0)[:, None]
        self.on_x = np.vstack([A, arrays["constraint_on_inputs"], np.zeros((len(kept), self.inputs))])
        self.on_y = np.vstack([np.zeros((len(b), outputs)), arrays["constraint_on_outputs"], sides])
        self.bound = np.concatenate([b + slack, arrays["constraint_bound"], ends[kept]])
        self.constraints = len(self.bound) - len(kept)
        self.caps = np.append(np.full(self.constraints, np.inf), [arrays["loss_weights"][k % outputs] for k in kept])

    def affine(self, k: int, layer: dict[str, Any]) -> _Map:
        weight, offset, times, transposed = _affine(k, layer, self.arrays)
        if layer["size"] * max(layer["size"], layer["source_size"]) > LARGEST_MATRIX:
            return _Map(offset, partial(times, weight), partial(times, abs(weight)), partial(transposed, weight))
        matrix = transposed(weight, np.eye(layer["size"]))
        forward, positive = matrix.T.copy(), abs(matrix.T).copy()
        return _Map(offset, lambda v: v @ forward, lambda v: v @ positive, lambda v: v @ matrix, matrix)

    def allowed(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Draw boxes in to the allowed values of discrete inputs, in place. Gives which boxes are empty."""
        for number, place in enumerate(self.structure["levels"]):
            values = self.arrays[f"levels{number}"]
            inside = (lower[:, [place]] <= values) & (values <= upper[:, [place]])
            lower[:, place] = np.where(inside, values, np.inf).min(axis=1)
            upper[:, place] = np.where(inside, values, -np.inf).max(axis=1)
        for members, most in self.structure["cardinalities"]:
            used = lower[:, members] > self.arrays["lower"][members]
            full = used.sum(axis=1, keepdims=True) - used >= most  # the others have taken all places
            upper[:, members] = np.where(full, self.arrays["lower"][members], upper[:, members])
        return np.asarray((lower > upper).any(axis=1))

    @np.errstate(all="ignore")
    def replay(self, nodes: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each node's state as its halves inherit it, and a bound on the slabs that it cuts off."""
        (inherited, variable, at), n = nodes["parent"][:, :3].T, self.inputs
        low, high = np.hsplit(nodes["parent"][:, 3:], 2)
        for side, ends in enumerate((high, low)):  # the upper half of an input begins at the next float
            rows = np.flatnonzero((nodes["name"] % 2 == side) & (variable >= 0))
            ends[rows, variable[rows].astype(int)] = np.where(side & (variable < n), np.nextafter(at, np.inf), at)[rows]
        lower, upper = low[:, :n], high[:, :n]
        empty = self.allowed(lower, upper)
        lines, y, size = self.relax(low, high, nodes)
        sound = np.isfinite(high - low).all(axis=1)

        # One plane for the loss with all prices, then one for each constraint by itself.
        with_loss, touch, free = nodes["with_loss"], nodes["touch"], nodes["neurons"]
        prices = np.clip(nodes["prices"], 0, np.where(with_loss[:, None] | np.isinf(self.caps), self.caps, 0))
        height, slope = np.zeros(len(y)), np.zeros(y.shape)
        if self.loss != "Absolute" and with_loss.any():
            target = np.full(with_loss.sum(), self.structure["target"])
            tangent = _tangent(self.loss, self.arrays, touch[with_loss], target, None, self.function)
            height[with_loss], slope[with_loss] = tangent[:2]
        centre, half, absolute = (lower + upper) / 2, (upper - lower) / 2, with_loss * ("Entropy" in self.loss)
        terms = (abs(centre) + half) @ abs(self.on_x).T + size @ abs(self.on_y).T + abs(self.bound)
        residuals = centre @ self.on_x.T + y @ self.on_y.T - self.bound - self.relative * terms
        terms = abs(height) + absolute + _dot(abs(slope) + absolute[:, None], size + abs(touch))
        value = height + _dot(slope, y - touch) - self.relative * terms + _dot(prices, residuals)
        chosen, multipliers = {}, {}
        for k, line in lines.items():  # a stable neuron's multiplier β adds β z, less the most that this can be
            own, free = np.hsplit(free, [line.z.shape[1]])
            chosen[k] = line._replace(below=np.where(line.lift > 0, np.clip(own, 0, 1), line.chord))
            multipliers[k] = own = np.where(line.lift > 0, 0, own)
            value += (own * line.z - np.maximum(own * line.low, own * line.high) - abs(own) * line.rounding).sum(axis=1)
        last, first = len(self.layers), self.constraints
        slopes, constant = self.substitute(last, (slope + prices @ self.on_y)[None], chosen, multipliers)
        each = self.substitute(last, np.repeat(self.on_y[:first, None], len(y), axis=1), lines, {})
        slopes = np.concatenate([slopes + prices @ self.on_x, each[0] + self.on_x[:first, None]])
        least = np.vstack([value + constant, residuals.T[:first] + each[1]]) - _dot(abs(slopes), half)
        least = np.where(sound & np.isfinite(least), least, -np.inf)

        def bound_from(least: np.ndarray) -> np.ndarray:  # a plane without the loss can only show infeasibility
            infeasible = (least[1:] > 0).any(axis=0) | (~with_loss & (least[0] > 0)) | empty
            return np.where(infeasible, np.inf, np.fmax(np.where(with_loss, least[0], -np.inf), inherited))

        empty |= sound & (low > high).any(axis=1)
        kept_lower, kept_upper, slabs = np.fmax(nodes["lower"], lower), np.fmin(nodes["upper"], upper), []
        for cut, rise in (
            (kept_lower > lower, np.maximum(-slopes, 0) * np.maximum(upper - kept_lower, 0)),
            (kept_upper < upper, np.maximum(slopes, 0) * np.maximum(kept_upper - lower, 0)),
        ):
            rise = np.where(np.isfinite(rise), rise, 0).swapaxes(1, 2)
            slabs.append(np.where(cut.T, bound_from(least[:, None] + rise), np.inf).min(axis=0))
        bound, lower[:], upper[:] = bound_from(least), kept_lower, kept_upper
        bound[self.allowed(lower, upper)] = np.inf  # nothing but the slabs is left
        if not ((nodes["variable"] < low.shape[1]) & (np.isfinite(nodes["at"]) | (nodes["variable"] < 0))).all():
            raise FalseProofError("A node splits a variable that does not exist, or at no number.")
        return np.column_stack([bound, nodes["variable"], nodes["at"], low, high]), np.minimum(*slabs)

    def relax(self, low: np.ndarray, high: np.ndarray, nodes: Any) -> tuple[dict[int, _Lines], np.ndarray, np.ndarray]:
        """Tighten the neurons' bounds in place. Gives each ReLU layer's lines, and the output's centre and size."""
        first, lines = self.inputs, dict[int, _Lines]()
        lower, upper = low[:, :first], high[:, :first]
        # A value lies within `spread` of `middle`. Their rows are a slope for each input, then the value at the centre.
        middle = np.concatenate([np.eye(first)[:, None] * (half := (upper - lower) / 2), [(lower + upper) / 2]])
        values = [(middle, np.zeros(middle.shape), np.maximum(abs(lower), abs(upper)))]
        for k, layer in enumerate(self.layers):
            parts = zip(*(values[source] for source in layer["sources"]), strict=True)
            middle, spread, size = (part[0] if len(part) == 1 else np.concatenate(part, axis=-1) for part in parts)
            if k in self.maps:
                offset, times, positive, _, _ = self.maps[k]
                middle = _times(middle, times)
                middle[-1] += offset
                values.append((middle, _times(spread, positive), positive(size) + abs(offset)))
                continue
            z, rounding, under, over = middle[-1], self.relative * size, middle - spread, middle + spread
            under[-1] -= rounding
            over[-1] += rounding
            least, most = under[-1] - abs(under[:-1]).sum(axis=0), over[-1] + abs(over[:-1]).sum(axis=0)
            lo, hi = (ends[:, first : first + layer["size"]] for ends in (low, high))
            lo[:], hi[:], first = np.maximum(lo, least), np.minimum(hi, most), first + layer["size"]
            # Only the neurons that are still unstable gain from a backward pass.
            chosen, each = nodes[f"refined{len(lines)}"].T % layer["size"], np.arange(len(z))
            chosen = chosen[((lo <= 0) & (hi >= 0))[each, chosen].any(axis=1)]
            if len(chosen):
                source, rows = self.elements(layer["sources"][0], chosen)
                slopes, constant = self.substitute(source, np.concatenate([rows, -rows]), lines, {})
                fall, rise = np.split(constant - _dot(abs(slopes), half), 2) - rounding[each, chosen]
                lo[each, chosen] = np.maximum(lo[each, chosen], z[each, chosen] + fall)
                hi[each, chosen] = np.minimum(hi[each, chosen], z[each, chosen] - rise)
            unstable = (lo < 0) & (hi > 0)
            chord = np.where(unstable, hi / (hi - lo), hi > 0)
            below, lift = np.where(unstable, hi > -lo * TIE, chord), np.where(unstable, -lo * chord, 0)
            under *= below / 2
            over *= chord / 2
            over[-1] += lift / 2
            values.append((over + under, over - under, np.where(hi > 0, np.maximum(abs(least), abs(most)), 0)))
            lines[k] = _Lines(z, lo, hi, below, chord, lift, values[-1][0][-1], rounding)
        return lines, values[-1][0][-1], values[-1][2]

    def elements(self, value: int, chosen: np.ndarray) -> tuple[int, np.ndarray]:
        """These elements of a value as rows: on its one source, if its matrix is at hand."""
        sources, affine = self.layers[value - 1]["sources"], self.maps.get(value - 1)
        if affine and affine.matrix is not None and len(sources) == 1:
            return sources[0], affine.matrix[chosen]
        return value, 1.0 * (chosen[..., None] == np.arange(self.sizes[value]))

    def substitute(self, value: int, rows: np.ndarray, lines: Any, multipliers: Any) -> tuple[np.ndarray, np.ndarray]:
        """With all values measured from their centres: `rows · value + Σ multipliers · z >= slopes · x + constant`."""
        arrived, constant = {value: rows}, np.zeros(rows.shape[:-1])
        for k in reversed(range(value)):
            if (adjoint := arrived.pop(k + 1, None)) is None:
                continue
            if k in self.maps:
                passed = _times(adjoint, self.maps[k].transposed)
            else:
                z, _, high, below, chord, lift, h, rounding = lines[k]
                positive, rounding = np.maximum(adjoint, 0), rounding * (high > 0)
                constant += _dot(adjoint, chord * z + lift - h + rounding)
                constant += _dot(positive, (below - chord) * z - lift - 2 * rounding)
                positive *= below - chord
                passed = adjoint * chord
                passed += positive if k not in multipliers else positive + multipliers[k]
            for source in self.layers[k]["sources"]:
                share, passed = passed[..., : self.sizes[source]], passed[..., self.sizes[source] :]
                arrived[source] = arrived[source] + share if source in arrived else share
        return arrived[0], constant
